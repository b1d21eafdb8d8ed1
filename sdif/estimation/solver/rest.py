"""What follows, before any solving, from some variables being zero."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from sdif.estimation.solver.equations import Equations
from sdif.model.expression import find, variables_in
from sdif.numerics.arrays import Array
from sdif.witness.zeros import vanishing_factors


class _Term(NamedTuple):
    """It is zero if one of its `factors` is, and none of its `poles`. With a `sole` factor, it is zero only then."""

    positive: bool
    factors: frozenset[int]
    unknowns: list[int]
    sole: int | None
    poles: frozenset[int]

    def vanishes(self, zero: set[int]) -> bool:
        return not zero.isdisjoint(self.factors) and zero.isdisjoint(self.poles)


class Stillness(NamedTuple):
    """Masks of the unknowns that are `zero`, and of the cells that are still `live`.

    So many nonlinear equations are `emptied`: all of their terms have vanished.
    """

    zero: Array
    live: Array
    emptied: int


class Rest:
    """Follows zeros through the equations of one model."""

    def __init__(self, equations: Equations) -> None:
        self.equations = equations
        self._known: dict[bytes, Stillness] = {}

    @cached_property
    def _terms(self) -> list[list[_Term]]:
        simplified, found = self.equations.problem.simplified, list[list[_Term]]()
        for row in simplified.rows:
            found.append([])
            for coefficient, term in row:
                factors = set(vanishing_factors(term))
                columns = frozenset(simplified.index[factor] for factor in factors if isinstance(factor, str))
                unknowns = [simplified.index[name] for name in variables_in(term)]
                sole = unknowns[0] if len(factors) == len(columns) == len(unknowns) == 1 else None
                divisors = (factor for node in find([term], "/".__eq__) for factor in vanishing_factors(node[2]))
                poles = frozenset(simplified.index[factor] for factor in divisors if isinstance(factor, str))
                found[-1].append(_Term(coefficient > 0, columns, unknowns, sole, poles))
        return found

    def given(self, zero: Array) -> Stillness:
        """For a mask of the unknowns that are zero to begin with."""
        if not zero.any():
            return Stillness(zero, np.ones(len(self.equations.system.cell_row), bool), 0)
        if (key := zero.tobytes()) not in self._known:
            self._known[key] = self._followed(zero)
        return self._known[key]

    def _followed(self, first: Array) -> Stillness:
        system, width = self.equations.system, self.equations.width
        zero, new = first.copy(), first
        left: dict[int, list[_Term]] = {}
        while new.any():
            columns, new = set(np.flatnonzero(zero).tolist()), new.copy()
            rows, new[:] = np.flatnonzero(system.rows_with(new)).tolist(), False
            for i in rows:
                left[i] = [term for term in self._terms[i] if not term.vanishes(columns)]
                new[self._forced(left[i])] = True
            new &= ~zero & ~self.equations.saturation
            new[self.equations.switches] = False
            zero |= new
        standing = [i * width + j for i, terms in left.items() for term in terms for j in term.unknowns]
        live = ~np.isin(system.cell_row, list(left)) | np.isin(system.cell_row * width + system.cell_column, standing)
        empty = (i for i, terms in left.items() if not terms)
        return Stillness(zero, live, sum(any(len(term.unknowns) > 1 for term in self._terms[i]) for i in empty))

    def _forced(self, terms: list[_Term]) -> list[int]:
        """One term that is left must be zero. So must several of one sign, if none can be negative."""
        soles = [term.sole for term in terms if term.sole is not None]
        if len(soles) < len(terms):
            return []
        one_sign = len({term.positive for term in terms}) == 1 and (self.equations.low[soles] >= 0).all()
        return soles if len(soles) == 1 or one_sign else []
