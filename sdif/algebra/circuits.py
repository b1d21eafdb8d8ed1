"""Degrees of redundancy from the redundancy matrix R.

The sensors that a motion disturbs have dependent columns in R, so the least-metered motions are the smallest
dependent sets (circuits). One sensor: a zero column. Two: parallel columns, found by hashing. More: eliminate
all but two, following the rows that they share, and hash again.
"""

from collections import defaultdict
from collections.abc import Collection, Hashable, Iterator

from sdif.algebra.arithmetic import Row
from sdif.algebra.relations import Relations, cancelled, direction, parallel_classes
from sdif.model.instruments import Counts
from sdif.model.runtime import progress

_SPARE_WORK = 1_000_000


def weak_spots(
    relations: Relations, counts: Counts, targets: Collection[int], most: int, spare: bool
) -> dict[int, list[int]]:
    """See `Motions.weak_spots`."""
    search = _Search(relations, counts)
    best: dict[int, tuple[int, list[int]]] = {}
    open_ = set(targets)
    for size in range(1, min(most + spare, len(relations.checks) + 1) + 1):
        if size > 2:
            progress(f"looking for sets of {size} sensors that lose a variable")
        search.work = 0
        for circuit in search.circuits(size) if open_ else ():
            weight = sum(counts[j] for j in circuit)
            if weight <= most + spare or size == 1:
                motion = relations.elimination.motion(circuit)
                search.work += len(motion)
                for j in open_.intersection(motion):
                    if j not in best or weight < best[j][0]:
                        best[j] = (weight, sorted(circuit))
                        if weight <= size:
                            open_.discard(j)
            if not open_ or (size > most and search.work > _SPARE_WORK):
                break
        open_ -= {j for j, (weight, _) in best.items() if weight <= size + 1}
    return {j: sensors for j, (_, sensors) in best.items()}


class _Search:
    """Each column carries, under the key -1 - j, how much of sensor j's column it holds."""

    def __init__(self, relations: Relations, counts: Counts) -> None:
        self.relations, self.counts, self.arithmetic = relations, counts, relations.arithmetic
        self.work = 0
        one = self.arithmetic.number(1)
        self.tagged = {j: {**relations.columns.get(j, {}), -1 - j: one} for j in counts}
        # A circuit through one of several parallel columns is no lighter than those through the least metered.
        self.leaders = {min(group, key=counts.__getitem__) for group in relations.alike}
        self.by_direction: dict[Hashable, list[int]] = defaultdict(list)
        self.by_row: dict[int, list[int]] = defaultdict(list)
        for j in sorted(self.leaders):
            self.by_direction[direction(self.tagged[j], self.arithmetic)].append(j)
            for i in relations.columns[j]:
                self.by_row[i].append(j)

    def circuits(self, size: int) -> Iterator[Row]:
        """Motions over `size` sensors, enough to stand for all of them. An empty one only lets the caller look up."""
        if size == 1:
            yield from (self._sensors(self.tagged[j]) for j in self.counts if j not in self.relations.columns)
        elif size == 2:
            for group in self.relations.alike:
                yield from self._pairs(group, self.tagged)
        else:
            for first in sorted(self.leaders):
                yield from self._extend([first], {}, size)
                yield {}

    def _extend(self, chosen: list[int], changed: dict[int, Row], size: int) -> Iterator[Row]:
        """Eliminate the last chosen column. Some other member of the circuit stands in its pivot row."""
        column = changed.get(chosen[-1]) or self.tagged[chosen[-1]]
        row = min((i for i in column if i >= 0), key=lambda i: len(self.by_row[i]))
        changed = dict(changed)
        sharing = []
        for j in sorted({*self.by_row[row], *changed}):
            other = changed.get(j) or self.tagged[j]
            if j > chosen[0] and j not in chosen and row in other:
                changed[j] = cancelled(other, column, row, self.arithmetic)
                self.work += 3 * len(changed[j])
                if max(changed[j]) >= 0:
                    sharing.append(j)
        if len(chosen) < size - 2:
            for j in sharing:
                yield from self._extend([*chosen, j], changed, size)
            return
        live = {j: vector for j, vector in changed.items() if j not in chosen and max(vector) >= 0}
        for j in sharing:
            for k in self.by_direction.get(direction(changed[j], self.arithmetic), ()):
                if k > chosen[0] and k not in changed:
                    live[k] = self.tagged[k]
        for group in parallel_classes(live, self.arithmetic):
            yield from (circuit for circuit in self._pairs(group, live) if len(circuit) == size)

    def _pairs(self, group: list[int], columns: dict[int, Row]) -> Iterator[Row]:
        leader = columns[min(group, key=self.counts.__getitem__)]
        for j in group:
            if columns[j] is not leader:
                yield self._sensors(cancelled(columns[j], leader, max(leader), self.arithmetic))

    @staticmethod
    def _sensors(column: Row) -> Row:
        return {-1 - key: value for key, value in column.items()}
