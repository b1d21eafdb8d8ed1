"""The balances with their rates written out, for a start in which nothing is known of those rates.

Libraries name each rate, extent and generation term, and guess it at zero. Such an unknown may have either sign, so
its rows are cushioned (see `descend.py`), and a cushioned balance gains by shrinking: a culture washes out, or the
feed dries up. With the rate laws in their place, the terms of a balance have signs, and shrinking gains nothing.
"""

from collections import defaultdict
from fractions import Fraction
from heapq import heapify, heappop, heappush

import numpy as np

from sdif.model.expression import Expr, Number
from sdif.numerics.arrays import Array
from sdif.witness.problem import SearchProblem
from sdif.witness.system import System

_LONGEST_LAW = 200  # In terms. Along a chain of sums, writing each into the next would take quadratic room.

Terms = dict[Expr, Number]


def unsized(problem: SearchProblem) -> Array:
    """A mask of the variables of either sign whose guess, zero or none, says nothing of their size."""
    unknowns = problem.unknowns
    mask: Array = unknowns.variable & (np.nan_to_num(unknowns.guess) == 0) & (unknowns.low < 0) & (unknowns.high > 0)
    return mask


class RatesWrittenOut:
    """Two systems in the rows and unknowns of the problem. A row that one leaves out is 0 = 0 there.

    `balances` has the problem's solutions, but for the `outputs`: those stand in it no more, and follow from the rest.
    `transport` also leaves out each row that took a rate law.
    """

    def __init__(self, problem: SearchProblem) -> None:
        simplified, nonlinear = problem.simplified, problem.system.nonlinear
        self._rows = [_collected(terms) for terms in simplified.rows]
        self._open = {simplified.names[j] for j in np.flatnonzero(unsized(problem)).tolist()}
        self._with_laws: set[int] = set()
        defining = {simplified.index[name]: i for name, i in self._write_out().items()}
        spare = {i for j, i in defining.items() if not nonlinear[j]}
        self.outputs = np.isin(np.arange(len(nonlinear)), list(defining)) & ~nonlinear

        def without(left_out: set[int]) -> System:
            kept = ({} if i in left_out else row for i, row in enumerate(self._rows))
            return System([[(c, term) for term, c in row.items() if c] for row in kept], simplified.index)

        self.balances, self.transport = without(spare), without(spare | self._with_laws)

    def _write_out(self) -> dict[str, int]:
        """Put each definition in the place of its name, the shortest first. Returns the row that defines each."""
        rows, holding = self._rows, defaultdict(set)
        for i in range(len(rows)):
            for name in self._open_in(i):
                holding[name].add(i)
        ready = [(len(row), i) for i, row in enumerate(rows) if len(self._open_in(i)) == 1]
        heapify(ready)
        defining: dict[str, int] = {}
        used: set[int] = set()
        while ready:
            i = heappop(ready)[1]
            if i in used or (rate := self._defined_by(i)) is None:
                continue
            defining[rate] = i
            used.add(i)
            self._open.remove(rate)
            for k in holding[rate] - used:
                self._substitute(rate, i, k)
                if len(self._open_in(k)) == 1:
                    heappush(ready, (len(rows[k]), k))
        return defining

    def _open_in(self, i: int) -> list[str]:
        return [term for term, c in self._rows[i].items() if c and isinstance(term, str) and term in self._open]

    def _defined_by(self, i: int) -> str | None:
        names = self._open_in(i)
        return names[0] if len(names) == 1 and len(self._rows[i]) <= _LONGEST_LAW else None

    def _substitute(self, name: str, source: int, target: int) -> None:
        law, row = self._rows[source], self._rows[target]
        factor = Fraction(row.pop(name)) / law[name]
        for term, c in law.items():
            if term != name:
                row[term] = row.get(term, 0) - factor * c
                self._with_laws.add(target)


def _collected(terms: list[tuple[Number, Expr]]) -> Terms:
    row: Terms = {}
    for coefficient, term in terms:
        row[term] = row.get(term, 0) + coefficient
    return row
