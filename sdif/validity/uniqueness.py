"""Which observable variables are proved to have one value for the readings.

The proof spreads from the sensors. Equations that are linear in what is not yet known give one value to whatever they
determine. So does a block whose Jacobian is regular all over its bounds: two solutions would make the mean of the
Jacobian between them singular.
"""

import math
from collections.abc import Collection, Iterator, Mapping, Sequence
from functools import cache
from itertools import product

from sdif.algebra.motions import Motions
from sdif.engine.engine import Engine
from sdif.model.expression import Expr, linear_form, subtract, variables_in
from sdif.model.operators import is_function
from sdif.model.runtime import progress, time_is_up
from sdif.structure.partition import partition
from sdif.structure.verdicts import Block
from sdif.validity.ranges import MINUS, NEGATIVE, NOTHING, POSITIVE, UNIT, NoRange, Range, Ranges

_LARGEST_BLOCK = 10  # Its determinant is expanded by minors.
_MOST_SIGNS = 6  # That the model leaves open. Each combination is tried.
_ONE_TO_ONE = ("+", "-", "*", "/", "exp", "log", "log10", "sqrt", "tanh", "sinh", "atan", "asin", "acos", "lmtd")


def proved_unique(engine: Engine, values: Mapping[str, float], observable: Collection[int]) -> set[int]:
    """Those of the observable variables. `values` are a solution, which gives the readings."""
    proof = _Proof(engine, values)
    while not (proof.known.issuperset(observable) or time_is_up()):
        progress(f"proving uniqueness: {len(proof.known):,} variables so far")
        if not (more := proof.by_linear_equations() | proof.by_monotone_blocks()):
            break
        proof.known |= more
    return proof.known.intersection(observable)


class _Proof:
    def __init__(self, engine: Engine, values: Mapping[str, float]) -> None:
        self.engine, self.model, self.values = engine, engine.solved.model, values
        self.known = set(engine.model.counts)
        self.residuals = [subtract(equation.left, equation.right) for equation in self.model.equations]
        self.low, self.high = engine.solved.witnesses[0].problem.unknowns.own_bounds
        self._failed: set[tuple[frozenset[int], frozenset[int]]] = set()

    def _determined(self, rows: Collection[int]) -> set[int]:
        """What these equations alone add to the known variables, in every regime."""
        unknown = sorted({j for i in rows for j in self.model.occurrence[i]} - self.known)

        def moving(regimes: list[Motions]) -> set[int]:
            return {unknown[k] for motions in regimes for k in motions.jacobian.part(rows, unknown).moving(())}

        return set(unknown) - self.engine.decide(moving)

    def by_linear_equations(self) -> set[int]:
        names = set(self.model.names(self.known))
        return self._determined([i for i, residual in enumerate(self.residuals) if _degree(residual, names) == 1])

    def by_monotone_blocks(self) -> set[int]:
        found: set[int] = set()
        for block in self._blocks():
            if time_is_up():
                break
            key = (frozenset(block.rows), frozenset(block.columns))
            if key in self._failed or found.issuperset(block.columns):
                continue
            if self._is_one_to_one(block) and self._determined(block.rows).issuperset(block.columns):
                found.update(block.columns)
            else:
                self._failed.add(key)
        return found

    def _blocks(self) -> Iterator[Block]:
        """Those that need only known variables: each equation with one unknown, and the small blocks of a matching."""
        unknown = [[j for j in row if j not in self.known] for row in self.model.occurrence]
        yield from (Block([i], row) for i, row in enumerate(unknown) if len(row) == 1)
        for rows, columns in partition(unknown, {j for row in unknown for j in row}).blocks:
            if 1 < len(rows) <= _LARGEST_BLOCK and all(set(unknown[i]) <= set(columns) for i in rows):
                yield Block(rows, columns)

    def _is_one_to_one(self, block: Block) -> bool:
        names, residuals = self.model.names(block.columns), [self.residuals[i] for i in block.rows]
        if len(names) == 1 and _can_be_undone(residuals[0], names[0]):
            return True
        box = {name: Range(self.values[name], self.values[name]) for name in variables_in(*residuals)}
        box |= {name: self._bounds(name) for name in names}
        open_signs: dict[object, Range] = {}
        try:
            _determinant(Ranges(box, lambda key: open_signs.setdefault(key, POSITIVE)), residuals, names)
            choices = product((POSITIVE, NEGATIVE), repeat=len(open_signs)) if len(open_signs) <= _MOST_SIGNS else None
            chosen = (dict(zip(open_signs, signs, strict=True)).__getitem__ for signs in choices or ())
            return bool(choices) and all(
                _determinant(Ranges(box, signs), residuals, names).has_one_sign for signs in chosen
            )
        except (NoRange, OverflowError):
            return False

    def _bounds(self, name: str) -> Range:
        """With the assumptions that are linear, and hold no other variable that is not known."""
        model = self.model
        low, high = float(self.low[model.index[name]]), float(self.high[model.index[name]])
        for assumption in model.assumptions:
            form = linear_form(assumption.larger, assumption.smaller) or {}
            others = [other for other in form if isinstance(other, str) and other != name]
            if name in form and all(model.index[other] in self.known for other in others):
                rest = math.fsum([form.get(1, 0), *(form[other] * self.values[other] for other in others)])
                bound = -rest / form[name]
                low, high = (max(low, bound), high) if form[name] > 0 else (low, min(high, bound))
        return Range(low, high)


def _degree(expr: Expr, known: Collection[str]) -> float:
    """In the variables that are not known; infinite if it is no polynomial in them."""
    if not isinstance(expr, tuple):
        return isinstance(expr, str) and expr not in known
    degrees = [_degree(part, known) for part in expr[1:]]
    if not any(degrees):
        return 0
    if expr[0] in ("+", "-") or (expr[0] == "if" and not degrees[0]):
        return max(degrees)
    return sum(degrees) if expr[0] == "*" or (expr[0] == "/" and not degrees[1]) else math.inf


def _can_be_undone(expr: Expr, name: str) -> bool:
    """Whether the variable stands in one place, under operations that are each one to one."""
    while isinstance(expr, tuple):
        holders = [part for part in expr[1:] if name in variables_in(part)]
        # A fractional power takes only a positive base.
        odd = expr[0] == "^" and not isinstance(expr[2], str | tuple) and expr[2] % 2 != 0
        if len(holders) != 1 or not (odd or expr[0] in _ONE_TO_ONE or is_function(expr[0])):
            return False
        expr = holders[0]
    return expr == name


def _determinant(ranges: Ranges, residuals: Sequence[Expr], names: Sequence[str]) -> Range:
    entries = [[ranges.of(residual, name).slope for name in names] for residual in residuals]

    @cache
    def minor(columns: tuple[int, ...]) -> Range:
        total, row = (NOTHING, entries[len(names) - len(columns)]) if columns else (UNIT, [])
        for k, j in enumerate(columns):
            if row[j] != NOTHING:
                total = total.plus(row[j].times(minor(columns[:k] + columns[k + 1 :])).times(MINUS if k % 2 else UNIT))
        return total

    return minor(tuple(range(len(names))))
