"""Sparse Gaussian elimination that reveals rank.

Pivots are chosen by Markowitz's rule, the least product of the entries in their row and column, and in floating point
only among those above a threshold. No entry is dropped for being small: the `Arithmetic` says when a sum is zero.
"""

from collections import defaultdict
from collections.abc import Container, Iterable, Mapping
from functools import cached_property
from heapq import heapify, heappop, heappush
from math import inf
from sys import float_info

from sdif.algebra.arithmetic import Arithmetic, Entry, Row

# High precision can afford small pivots, and a lax threshold keeps the fill low. It is no round number, so that
# rounding never decides a comparison with it.
_THRESHOLD = 0.000731
# A pivot may cause this many times the least fill that is on offer, and a slight fill more: insisting on the least
# costs more than it saves.
_PATIENCE, _SLIGHT_FILL = 2, 6
# A seed with this share of the keys reaches so many that a pass over all is quicker than a queue of them.
_WIDE_SEED = 0.02
_COLUMN_BITS = 32
_COLUMN_MASK = (1 << _COLUMN_BITS) - 1


class Elimination:
    """Rows from which columns are eliminated, lowest fill first.

    `pivots` maps each eliminated column to its pivot row, in order. `rest` holds the other rows, now free of
    those columns; some may be empty. A column that found no pivot is free. The `held` columns are left out.
    """

    def __init__(self, rows: Mapping[int, Row], arithmetic: Arithmetic, held: Container[int] = ()) -> None:
        self.arithmetic = arithmetic
        self.rest = without(rows, held) if held else {i: dict(row) for i, row in rows.items()}
        self.pivots: dict[int, int] = {}
        # Nothing is divided by a pivot until it is needed, since most steps of a plant's matrix need no arithmetic.
        self._entries: dict[int, Entry] = {}  # The pivot in each column.
        self._beside: dict[int, Row] = {}  # By column: the other entries of the pivot's row.
        self._below: dict[int, Row] = {}  # By row: the other entries of the pivot's column, if it had any.
        self._scales: dict[int, float] = {}

    def eliminate(self, *tiers: Iterable[int], late: Container[int] = ()) -> "Elimination":
        """Eliminate, once, the columns of each tier in turn. A `late` row is a pivot only where no other can be."""
        where = self._where()
        for tier in tiers:
            waiting = {j for j in tier if j in where}
            if not self.pivots:
                self._take_singles(waiting, where, late)
            # An entry of the heap is a cost in the high bits and a column in the low ones: quicker than a pair.
            heap = [len(where[j]) - 1 << _COLUMN_BITS | j for j in waiting]
            heapify(heap)
            while heap:
                entry = heappop(heap)
                j = entry & _COLUMN_MASK
                if j not in waiting or not (rows := where[j]):
                    continue
                if len(rows) == 1:
                    (i,) = rows
                else:
                    affordable = _SLIGHT_FILL + _PATIENCE * (max(entry, heap[0]) >> _COLUMN_BITS) if heap else inf
                    fill, i = self._pivot_row(j, rows, late, affordable)
                    if fill > affordable:
                        heappush(heap, fill << _COLUMN_BITS | j)
                        continue
                waiting.discard(j)
                for k in self._pivot(i, j, where):
                    if k in waiting and where[k]:
                        heappush(heap, len(where[k]) - 1 << _COLUMN_BITS | k)
        return self

    def _take_singles(self, waiting: set[int], where: dict[int, set[int]], late: Container[int]) -> None:
        """A row with one entry gives its variable outright, and may leave other rows with one."""
        rest = self.rest
        singles = [i for i, row in rest.items() if len(row) == 1]
        for i in singles:
            if not rest[i] or i in late or (j := next(iter(rest[i]))) not in waiting:
                continue
            waiting.discard(j)
            below = {other: rest[other].pop(j) for other in where.pop(j)}
            self.pivots[j], self._entries[j], self._beside[j] = i, below.pop(i), rest.pop(i)
            if below:
                self._below[i] = below
            for other in below:
                if len(rest[other]) == 1:
                    singles.append(other)

    def _where(self) -> dict[int, set[int]]:
        where: dict[int, set[int]] = defaultdict(set)
        for i, row in self.rest.items():
            for j in row:
                where[j].add(i)
        return where

    def _share(self, i: int, j: int) -> float:
        """The size of an entry against the largest that its row had when it was first on offer as a pivot."""
        row, largest = self.rest[i], self.arithmetic.largest
        if i not in self._scales:
            self._scales[i] = min(max(largest(row.values()), float_info.min), float_info.max)
        return largest([row[j]]) / self._scales[i]

    def _pivot_row(self, j: int, rows: set[int], late: Container[int], affordable: float) -> tuple[int, int]:
        """The fill and the row of the best pivot in a column. Sizes are looked at only if the fill is affordable."""
        rest, others = self.rest, len(rows) - 1
        options = [(others * (len(rest[i]) - 1), i) for i in [i for i in rows if i not in late] or rows]
        fill, shortest = best = min(options)
        if not 0 < fill <= affordable or self.arithmetic.exact or self._share(shortest, j) > _THRESHOLD:
            return best
        sizes = [self._share(i, j) for _, i in options]
        least = _THRESHOLD * max(sizes)
        return min(option for option, size in zip(options, sizes, strict=True) if size >= least)

    def _pivot(self, i: int, j: int, where: dict[int, set[int]]) -> Iterable[int]:
        """Eliminate column j with row i, and update `where`. Returns the columns that now stand in fewer rows."""
        rest, arithmetic, others = self.rest, self.arithmetic, where.pop(j)
        others.discard(i)
        row = self._beside[j] = rest.pop(i)
        pivot = self._entries[j] = row.pop(j)
        self.pivots[j] = i
        if not others:
            for k in row:
                where[k].discard(i)
            return row
        below = self._below[i] = {}
        for other in others:
            target = rest[other]
            entry = below[other] = target.pop(j)
            if row:
                arithmetic.accumulate(target, arithmetic.cancelling(entry, pivot), row)
        thinned = []
        for k in row:
            rows = where[k]
            before = len(rows)
            rows.discard(i)
            for other in others:
                if k in rest[other]:
                    rows.add(other)
                else:
                    rows.discard(other)
            if len(rows) < before:
                thinned.append(k)
        return thinned

    def mixed_with(self, rows: Iterable[int]) -> set[int]:
        """These rows, and those to which any of them has been added, at first hand or through others."""
        mixed = set(rows)
        for i, below in self._below.items():
            if i in mixed:
                mixed.update(below)
        return mixed

    @cached_property
    def _column_order(self) -> dict[int, int]:
        return {j: turn for turn, j in enumerate(self.pivots)}

    @cached_property
    def _by_columns(self) -> "_Triangle":
        return _Triangle(list(self.pivots), list(self._entries.values()), transpose(self._beside))

    @cached_property
    def _by_rows(self) -> "_Triangle":
        return _Triangle(list(self.pivots.values()), list(self._entries.values()), transpose(self._below))

    def motion(self, free: Row) -> Row:
        """The vector that satisfies the pivot rows and has these values, or zero, in the other columns."""
        return self._by_columns.backwards(free, self.arithmetic) if free else {}

    def origin(self, weights: Row) -> Row:
        """The multiples of the original rows that add up to this combination of the `rest` rows."""
        return self._by_rows.backwards(weights, self.arithmetic) if weights else {}

    def express(self, form: Row) -> Row:
        """A linear form with each eliminated column replaced by what the pivot rows make it."""
        order, arithmetic, values = self._column_order, self.arithmetic, dict(form)
        heap, queued = [(order[j], j) for j in values if j in order], set(values)
        heapify(heap)
        while heap:
            if (j := heappop(heap)[1]) in values:
                row = self._beside[j]
                arithmetic.accumulate(values, arithmetic.cancelling(values.pop(j), self._entries[j]), row)
                for k in row:
                    if k not in queued and k in order:
                        queued.add(k)
                        heappush(heap, (order[k], k))
        return values


class _Triangle:
    """A triangular system: its `keys` in order, the pivot of each, and what each key adds to those before it."""

    def __init__(self, keys: list[int], pivots: list[Entry], edges: Mapping[int, Row]) -> None:
        self.keys, self.pivots, self.edges = keys, pivots, edges
        self._solved_before = False  # Else a pass over all keys costs less than numbering them for a queue.

    @cached_property
    def _turns(self) -> dict[int, int]:
        return {key: turn for turn, key in enumerate(self.keys)}

    def backwards(self, seed: Row, arithmetic: Arithmetic) -> Row:
        """The solution for these values of keys that have no pivot."""
        if self._solved_before and len(seed) < _WIDE_SEED * len(self.keys):
            return self._where_reached(seed, arithmetic)
        self._solved_before = True
        values, edges = dict(seed), self.edges
        for key, value in seed.items():
            arithmetic.accumulate(values, value, edges.get(key, {}))
        for key, pivot in zip(reversed(self.keys), reversed(self.pivots), strict=True):
            if key in values:
                value = values[key] = arithmetic.cancelling(values[key], pivot)
                if key in edges:
                    arithmetic.accumulate(values, value, edges[key])
        return values

    def _where_reached(self, seed: Row, arithmetic: Arithmetic) -> Row:
        """The same, visiting only the keys that the seed reaches."""
        values, edges, turns = dict(seed), self.edges, self._turns
        queued: set[int] = set()
        heap: list[int] = []

        def pass_on(key: int) -> None:
            if onward := edges.get(key):
                arithmetic.accumulate(values, values[key], onward)
                for target in onward:
                    if target not in queued:
                        queued.add(target)
                        heappush(heap, -turns[target])

        for key in seed:
            pass_on(key)
        while heap:
            turn = -heappop(heap)
            if (key := self.keys[turn]) in values:
                values[key] = arithmetic.cancelling(values[key], self.pivots[turn])
                pass_on(key)
        return values


def transpose(rows: Mapping[int, Row]) -> dict[int, Row]:
    """The same sparse matrix by columns."""
    columns: dict[int, Row] = defaultdict(dict)
    for i, row in rows.items():
        for j, value in row.items():
            columns[j][i] = value
    return dict(columns)


def without(rows: Mapping[int, Row], held: Container[int]) -> dict[int, Row]:
    """The rows with the held columns left out."""
    return {i: {j: value for j, value in row.items() if j not in held} for i, row in rows.items()}


def columns_of(rows: Mapping[int, Row]) -> set[int]:
    """The columns that have an entry in any row."""
    return set().union(*rows.values())


def core(rows: dict[int, Row], spared: int | None = None) -> dict[int, Row]:
    """The rows that could be dependent: one that has a variable to itself is not, and may free others in turn.

    The `spared` column, such as that of the constant terms, counts as no variable.
    """
    left, where = dict(rows), defaultdict(set)
    for i, row in rows.items():
        for j in row:
            where[j].add(i)
    lone = [j for j, members in where.items() if len(members) == 1]
    for j in lone:
        for i in list(where[j] if j != spared else ()):
            for k in left.pop(i):
                where[k].discard(i)
                if len(where[k]) == 1:
                    lone.append(k)
    return left
