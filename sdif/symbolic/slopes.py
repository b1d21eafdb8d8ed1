"""Gaussian elimination on formulas: from the differentials of equations to the slopes of their variables."""

from collections import defaultdict
from collections.abc import Collection
from heapq import heapify, heappop, heappush
from typing import Protocol, TypeAlias

from sdif.model.runtime import give_up_if_late, time_is_up
from sdif.symbolic.calculus import Form
from sdif.symbolic.graph import Formula, Graph

Rows: TypeAlias = dict[int, Form]

_BLOCK_SHARE = 0.25
# When no more blocks are solved, rows are still formed up to this multiple of the work.
_LAST_EFFORT = 1.5
_NAMED_LENGTH = 10


class Algebra(Protocol):
    """What the elimination needs to know of an entry."""

    def vanishes(self, formula: Formula) -> bool:
        """Whether it is known to be zero."""

    def doubt(self, formula: Formula) -> int:
        """How hard it would be to show that it is not zero. The pivot with the least is taken."""


class _TooHard(Exception):
    """A block has used up its share of the work."""


class Slopes:
    """`slopes[x][v]` is dx/dv, by the equation `pivots[x]`. The `work` is counted in updated entries.

    No pivot is known to be nonzero yet. `rests_on` has, for each equation, the pivots that went into its row, as their
    `bits`. The variables of a block that is too `hard` stay in the rows. Once all the work is spent, a row only notes
    which variables it may hold, and holds `spoilt` as a mark of that.
    """

    def __init__(self, graph: Graph, algebra: Algebra, work: int) -> None:
        self.graph, self.algebra = graph, algebra
        self.slopes: dict[Formula, Form] = {}
        self.pivots: dict[Formula, int] = {}
        self.pivot_entries: Form = {}
        self.bits: dict[Formula, int] = {}
        self.rests_on: defaultdict[int, int] = defaultdict(int)
        self.spoilt = graph.variable("")
        self.deferred: Collection[Formula] = ()
        self.hard: set[Formula] = set()
        self._work, self._most_work = 0, work

    def _is_gone(self, variable: Formula, entry: Formula) -> bool:
        """Whether the entry in this column is known to vanish. Nothing is simplified for the `deferred` columns."""
        return entry is self.graph.zero if variable in self.deferred else self.algebra.vanishes(entry)

    def price(self, variable: Formula, entry: Formula) -> int:
        """Of the entry as a pivot. Among those of one price, the one that causes least fill is taken."""
        return self.algebra.doubt(entry)

    def chained(self, i: int, form: Form) -> Form:
        """A form of equation i, with the chain rule applied for the variables solved so far."""
        row: Form = {variable: entry for variable, entry in form.items() if variable not in self.slopes}
        for variable, entry in form.items():
            if variable in self.slopes and not self.algebra.vanishes(entry):
                self._add(row, entry, self.slopes[variable])
                self.rests_on[i] |= self.rests_on[self.pivots[variable]]
        return row

    def _add(self, row: Form, factor: Formula, source: Form) -> None:
        """An entry that cancels stays in its row, to be shown, but spreads no further."""
        give_up_if_late()
        self._work += len(source)
        if self._work > _LAST_EFFORT * self._most_work:
            row.update(dict.fromkeys([*source, self.spoilt], self.graph.one))
            return
        for variable, entry in source.items():
            before = row.get(variable)
            row[variable] = (
                factor * entry if before is None or self._is_gone(variable, before) else before + factor * entry
            )

    def groups(self, rows: Rows, columns: Collection[Formula]) -> list[tuple[list[int], list[Formula]]]:
        """The rows that hold these variables, in sets that share none of them."""
        where, waiting = self._holders(rows), set(columns)
        groups = []
        for first in columns:
            if first in waiting:
                waiting.remove(first)
                own, reached = [first], dict[int, None]()
                for variable in own:
                    for i in sorted(where[variable] - reached.keys()):
                        reached[i] = None
                        own += [other for other in rows[i] if other in waiting and i in where[other]]
                        waiting.difference_update(other for other in rows[i] if i in where[other])
                groups.append((list(reached), own))
        return groups

    def _holders(self, rows: Rows) -> defaultdict[Formula, set[int]]:
        where = defaultdict(set)
        for i, row in rows.items():
            for variable, entry in row.items():
                if not self._is_gone(variable, entry):
                    where[variable].add(i)
        return where

    def solve(self, rows: Rows, columns: list[Formula]) -> Rows:
        """Solve a block, and return the rows that are left: all of them, if it is too hard."""
        most = min(self._most_work, self._work + _BLOCK_SHARE * self._most_work)
        try:
            return self._eliminate({i: dict(row) for i, row in rows.items()}, columns, most)
        except _TooHard:
            self.hard.update(columns)
            return rows

    def _eliminate(self, rows: Rows, columns: Collection[Formula], most: float) -> Rows:
        where, algebra = self._holders(rows), self.algebra
        solved: dict[Formula, tuple[int, Formula, Form]] = {}
        queue = [((0, 0), variable.index) for variable in columns]
        heapify(queue)
        while queue:
            expected, index = heappop(queue)
            variable = self.graph.nodes[index]
            holders = [i for i in where[variable] if i in rows and not algebra.vanishes(rows[i][variable])]
            if not holders:
                continue
            if self._work > most or time_is_up():
                raise _TooHard
            cost, i = min(
                ((self.price(variable, rows[i][variable]), (len(holders) - 1) * len(rows[i])), i) for i in holders
            )
            if cost > expected:
                heappush(queue, (cost, index))
                continue
            row = rows.pop(i)
            pivot = row.pop(variable)
            slope = {other: -entry / pivot for other, entry in row.items() if not self._is_gone(other, entry)}
            solved[variable] = (i, pivot, slope)
            self.rests_on[i] |= self.bits.setdefault(variable, 1 << len(self.bits))
            for other in holders:
                if other != i:
                    self._add(rows[other], rows[other].pop(variable), slope)
                    self.rests_on[other] |= self.rests_on[i]
                    for added in slope:
                        where[added].add(other)
        for variable, (i, pivot, slope) in reversed(solved.items()):
            self.pivots[variable], self.pivot_entries[variable] = i, pivot
            self.keep(variable, self._substituted(i, slope))
        return rows

    def _substituted(self, i: int, slope: Form) -> Form:
        """The back substitution."""
        return self.chained(i, slope)

    def keep(self, variable: Formula, slope: Form) -> None:
        """Make this the variable's slopes. A long one gets a name."""
        self.slopes[variable] = {
            other: self.graph.named(entry, f"d{variable.name}/d{other.name}") if entry.length > _NAMED_LENGTH else entry
            for other, entry in slope.items()
            if not self._is_gone(other, entry)
        }
