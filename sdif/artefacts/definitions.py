"""What the variables of a model stand for, so that a formula is recognised when a part of it has a name."""

from collections import defaultdict
from collections.abc import Iterator
from fractions import Fraction
from functools import cached_property
from itertools import islice, product

from sdif.model import expression as ex
from sdif.model.expression import BadConstant, Expr, Number
from sdif.model.plant import Model
from sdif.model.rounded import folded

_DEEPEST = 3  # Names of names: a part, an alias of it, and the sum that holds it.
_MOST_SPELLINGS = 12


class Definitions:
    """An equation defines each variable that is a term of it and stands nowhere else in it, on whichever side."""

    def __init__(self, model: Model) -> None:
        self.model = model
        self._values: dict[str, list[tuple[int, Expr]]] = {}

    @cached_property
    def _rows(self) -> dict[str, list[int]]:
        rows = defaultdict(list)
        for i, columns in enumerate(self.model.occurrence):
            for j in columns:
                rows[self.model.variables[j]].append(i)
        return rows

    @cached_property
    def _fixed(self) -> dict[str, Expr]:
        occurrence, names = self.model.occurrence, self.model.variables
        alone = {names[columns[0]] for columns in occurrence if len(columns) == 1}
        return {name: value for name in alone for i, value in self.of(name) if len(occurrence[i]) == 1}

    def of(self, name: str) -> list[tuple[int, Expr]]:
        """Each equation that defines the variable, with the value that it gives."""
        if name not in self._values:
            self._values[name] = []
            for i in self._rows[name]:
                terms = ex.signed_terms(*self.model.unfolded_sides(self.model.equations[i]))
                own, rest = sum(c for c, term in terms if term == name), [(c, t) for c, t in terms if t != name]
                if own and name not in ex.variables_in(*(term for _, term in rest)):
                    value = ex.add([ex.multiply([ex.divide(-c, own), term]) for c, term in rest]) if rest else 0
                    self._values[name].append((i, value))
        return self._values[name]

    def number(self, expr: Expr) -> Number | None:
        """The value of a constant, which may hold variables that an equation such as `eps = 1e-6` fixes."""
        if isinstance(expr, int | Fraction):
            return expr
        names = ex.variables_in(expr)
        if not all(name in self._fixed for name in names):
            return None
        values = {name: self._fixed[name] for name in names}
        try:
            value = folded(ex.substitute(expr, values))
        except BadConstant:
            return None
        return None if isinstance(value, str | tuple) else value

    def spellings(self, total: Expr, row: int) -> Iterator[Expr]:
        """A sum in this equation as it is written, and then with definitions in the place of terms that are names."""
        return islice(self._spellings(total, frozenset([row])), _MOST_SPELLINGS)

    def _spellings(self, total: Expr, used: frozenset[int]) -> Iterator[Expr]:
        yield total
        terms = ex.signed_terms(total)
        if len(used) > _DEEPEST or not any(isinstance(term, str) for _, term in terms):
            return
        choices = [[ex.multiply([c, value]) for value in self._meanings(term, used)] for c, term in terms]
        yield from map(ex.add, islice(product(*choices), 1, None))

    def _meanings(self, term: Expr, used: frozenset[int]) -> Iterator[Expr]:
        yield term
        if isinstance(term, str) and self.number(term) is None:
            others = ((i, value) for i, value in self.of(term) if i not in used)
            deeper = (spelling for i, value in others for spelling in self._spellings(value, used | {i}))
            yield from islice(deeper, _MOST_SPELLINGS)

    def spelt_out(self, expr: Expr, row: int) -> Expr:
        """A name that only two equations hold stands for its definition in the other. Anything else is as it is."""
        for _ in range(_DEEPEST):
            if not isinstance(expr, str) or len(self._rows[expr]) != 2:
                break
            others = [(i, value) for i, value in self.of(expr) if i != row]
            if len(others) != 1 or not ex.variables_in(others[0][1]):
                break
            row, expr = others[0]
        return expr
