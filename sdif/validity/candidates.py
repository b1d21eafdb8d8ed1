"""Conditions that may be blind spots: the factors of the zero-check tree's pivots, and of its entries of R.

A verdict can be lost only where the Jacobian loses rank. Every minor vanishes there, so the one that the tree chose
does too, and that is the product of its pivots; or, for a sensor, of those and one entry of R.
"""

from collections.abc import Collection, Iterator
from fractions import Fraction
from itertools import combinations
from typing import NamedTuple

from gmpy2 import mpq

from sdif.engine.tree import by_tree
from sdif.model import expression as ex
from sdif.model.curves import INTERP, OPAQUE_CURVE
from sdif.model.expression import Expr, Number
from sdif.model.notation import number_text
from sdif.model.operators import FUNCTION, PARAMETER
from sdif.model.plant import Model
from sdif.model.records import Equation
from sdif.symbolic.calculus import POWER
from sdif.symbolic.classes import Classes
from sdif.symbolic.graph import Formula, FormulaKind, parts_of
from sdif.symbolic.rational import Factor, Factored, alone
from sdif.symbolic.signs import LOG_MEAN, Signs

_BUILT_IN = {LOG_MEAN: "lmtd", FUNCTION + OPAQUE_CURVE: INTERP}  # What formulas hold as dependency-only functions.
_LONGEST = 120  # Terms of a condition.
_LABEL = "the condition"
_SIDES = 4
_LONGEST_ROW = 12  # Entries of an equation whose differences are tried.


class Candidates(NamedTuple):
    """The `conditions`, shortest first. Pivots or entries of R for the `unwritten` variables have a factor that could
    not be made a condition: it is too long, or holds the slope of a function. Some are `guessed` instead."""

    conditions: list[Equation]
    unwritten: set[str]
    guessed: set[Equation]


def candidates(model: Model, flows: Collection[str]) -> Candidates:
    """Those that only say that one of the `flows` is zero are left out."""
    exact, guessed, unwritten = list[Equation](), list[Equation](), set[str]()
    if (opinion := by_tree(model)) is None:
        return Candidates([], set(model.variables), set())
    for side in opinion.tree.sides[:_SIDES]:
        finder = _Finder(side, flows)
        exact += [Equation(_LABEL, *finder.sides_of(factor)) for factor in finder.factors()]
        if finder.unwritten:
            guessed += [Equation(_LABEL, *finder.sides_of(f)) for f in finder.differences() if _can_be_written(f)]
        unwritten |= finder.unwritten
    conditions = sorted(dict.fromkeys(exact + guessed), key=lambda condition: len(str(condition)))
    return Candidates(conditions, unwritten, set(guessed).difference(exact))


class _Finder:
    def __init__(self, side: Classes, flows: Collection[str]) -> None:
        self.side, self.sdif, self.simplifier, self.flows = side, side.sdif, side.judge.simplifier, flows
        self.signs = Signs(side.judge.calculus, self.simplifier)
        self.unwritten = {variable.name for variable in self.sdif.hard}

    def factors(self) -> Iterator[Factor]:
        """Those of the pivots, and of one entry of R for each sensor."""
        sdif = self.sdif
        sensors = (sdif.variables[j] for j, number in self.side.model.counts.items() if number == 1)
        entries = [*sdif.pivot_entries.items(), *((v, entry) for v in sensors if (entry := self.side.check_of(v)))]
        for variable, entry in entries:
            for factor in self._open(self.simplifier.of(entry)):
                if _can_be_written(factor):
                    yield factor
                else:
                    self.unwritten.add(variable.name)

    def _open(self, value: Factored) -> Iterator[Factor]:
        """The factors that can vanish while the plant runs."""
        for factor in value.numerator:
            call = factor.symbol if factor.symbol and factor.symbol.kind is FormulaKind.CALL else None
            names = {alias.name for alias, _ in self.simplifier.aliases(factor)}
            if call and call.name == POWER:
                yield from self._open(self.simplifier.of(call.arguments[0]))
            elif call and call.name[0] == FUNCTION:  # A property is taken to have no zero.
                continue
            elif self.signs.of_factor(factor) is None and names.isdisjoint(self.flows) and _varies(factor):
                yield factor

    def differences(self) -> Iterator[Factor]:
        """In place of a determinant that is too long: the entries of the Jacobian, and the differences of those that
        multiply flows in one balance. A balance cannot tell two streams apart that carry the same."""
        for gradient in self.sdif.gradients:
            entries = [entry for entry in gradient.values() if entry.varies]
            carried = [entry for variable, entry in gradient.items() if variable.name in self.flows and entry.varies]
            pairs = combinations(carried, 2) if len(carried) <= _LONGEST_ROW else ()
            for formula in (*entries, *(a - b if _is_negated(a) == _is_negated(b) else a + b for a, b in pairs)):
                value = self.simplifier.of(formula)
                yield from (factor for factor in self._open(value) if not factor.symbol and factor.size <= _LONGEST_ROW)

    def sides_of(self, factor: Factor) -> tuple[Expr, Expr]:
        """`factor = 0`, with its negative terms on the right."""
        names = [alias for alias, _ in self.simplifier.aliases(factor) if alias.kind is FormulaKind.VARIABLE]
        if names and (factor.symbol or factor.size > 2):
            return names[0].name, 0
        terms = list(factor.monomials()) or [alone(factor)]
        if len(terms) == 2 and not terms[1].powers:
            single = self.simplifier.formula(terms[0]._replace(scale=mpq(1)))
            return _expression(single), _number(-terms[1].scale / terms[0].scale)
        # Whole coefficients such as 95100 and 7 read better as they were typed, where that is exact.
        lead = min((term.scale for term in terms if term.powers), key=abs)
        if any("/" in number_text(_number(term.scale / lead)) for term in terms):
            lead = mpq(1)
        scaled = [term._replace(scale=term.scale / abs(lead)) for term in terms]
        left = [_expression(self.simplifier.formula(term)) for term in scaled if term.scale > 0]
        right = [
            _expression(self.simplifier.formula(term._replace(scale=-term.scale))) for term in scaled if term.scale < 0
        ]
        return ex.add(left), ex.add(right)


def _is_negated(formula: Formula) -> bool:
    return formula.kind is FormulaKind.SUM and formula.operands[0][1] < 0


def _varies(factor: Factor) -> bool:
    return not factor.plain or any(symbol.symbol and symbol.symbol.varies for symbol in factor.symbols)


def _can_be_written(factor: Factor) -> bool:
    if not factor.plain or factor.size > _LONGEST:
        return False
    return not any(part.by for part in parts_of(symbol.symbol for symbol in factor.symbols if symbol.symbol) or ())


def _number(value: mpq | int) -> Number:
    return ex.checked(Fraction(int(value.numerator), int(value.denominator)))


def _times(weight: Number, part: Expr) -> Expr:
    reciprocal = isinstance(part, tuple) and part[:2] == ("/", 1)
    return ex.divide(weight, part[2]) if isinstance(part, tuple) and reciprocal else ex.multiply([weight, part])


def _expression(formula: Formula) -> Expr:
    """A formula with no slopes in it, as an expression of a model."""
    parts = [(_expression(operand), weight) for operand, weight in formula.operands]
    if formula.kind in (FormulaKind.NUMBER, FormulaKind.SUM):
        return ex.add([*(_times(_number(weight), part) for part, weight in parts), _number(formula.number)])
    if formula.kind is FormulaKind.PRODUCT:
        above, below = (
            [ex.power(part, int(sign * power)) for part, power in parts if sign * power > 0] for sign in (1, -1)
        )
        return ex.divide(ex.multiply(above), ex.multiply(below))
    if formula.kind is FormulaKind.VARIABLE:
        return formula.name
    if formula.kind is FormulaKind.PARAMETER:
        return ("pi",) if formula.name == "pi" else (PARAMETER + formula.name,)
    return (_BUILT_IN.get(formula.name, formula.name), *(part for part, _ in parts))
