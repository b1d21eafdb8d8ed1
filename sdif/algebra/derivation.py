"""The fewest equations that determine one variable."""

from collections import Counter
from collections.abc import Collection, Container, Iterator, Mapping, Sequence
from functools import cache
from itertools import chain

from sdif.algebra.arithmetic import Arithmetic, Row
from sdif.algebra.elimination import Elimination, columns_of, core, transpose, without

_SEARCH_STEPS = 3000
_PRUNING_WORK = 600  # Rows that are eliminated while looking for a shorter combination among the same ones.


class Deriver:
    """Finds combinations of rows in which a target is the only column that is not held."""

    def __init__(self, rows: Mapping[int, Row], arithmetic: Arithmetic) -> None:
        self.rows, self.arithmetic = rows, arithmetic
        self.where = transpose(rows)

    def shortest(self, target: int, held: Container[int]) -> Row | None:
        """The multiple of each row in such a combination, or None if there is none.

        No row of it can be left out. It is a smallest one whenever a bounded exhaustive search completes.
        """
        nearby: dict[int, Row] = {}
        for ring in self._rings(target, held):
            nearby.update(without({i: self.rows[i] for i in ring}, held))
            if best := self._combination(nearby, target):
                break
        else:
            return None
        kept, work = list(core(nearby, target)), 0
        for i in reversed(kept[:]):
            if i not in kept:
                continue
            work += len(kept)
            if len(kept) <= len(best) or work > _PRUNING_WORK:
                break
            fewer = core({k: nearby[k] for k in kept if k != i}, target)
            if found := self._combination(fewer, target):
                kept = list(fewer)
                best = min(best, found, key=len)
        return self._smaller(target, held, len(best)) or best

    def combine(self, multiples: Row) -> Row:
        """The sum of the rows, each times its entry in `multiples`."""
        total: Row = {}
        for i, multiple in multiples.items():
            self.arithmetic.accumulate(total, multiple, self.rows[i])
        return total

    def _rings(self, target: int, held: Container[int]) -> Iterator[list[int]]:
        """The rows that unknowns link to the target, nearest first, in batches that grow by half."""
        rows, columns, frontier = set[int](), {target}, [target]
        batch: list[int] = []
        while frontier:
            ring = sorted({i for j in frontier for i in self.where.get(j, ())} - rows)
            rows.update(ring)
            batch += ring
            frontier = list({j for i in ring for j in self.rows[i] if j not in held} - columns)
            columns.update(frontier)
            if 3 * len(batch) >= len(rows) or not frontier:
                yield batch
                batch = []

    def _combination(self, rows: Mapping[int, Row], target: int) -> Row | None:
        elimination = Elimination(rows, self.arithmetic).eliminate(columns_of(rows) - {target})
        options = [i for i, row in elimination.rest.items() if row][:10]
        return min((elimination.origin({i: self.arithmetic.number(1)}) for i in options), key=len, default=None)

    def _smaller(self, target: int, held: Container[int], size: int) -> Row | None:
        """Grow sets of rows by one at a time. An unknown that stands in just one of them needs a second row."""
        level: Collection[frozenset[int]] = [frozenset([i]) for i in self.where[target]]
        steps = 0

        @cache
        def unknowns(i: int) -> list[int]:
            return [j for j in self.rows[i] if j != target and j not in held]

        for _ in range(size - 1):
            larger: dict[frozenset[int], None] = {}
            for chosen in level:
                standing = Counter(chain.from_iterable(map(unknowns, sorted(chosen))))
                lone = [j for j, times in standing.items() if times == 1]
                if not lone and (
                    found := self._combination(without({i: self.rows[i] for i in sorted(chosen)}, held), target)
                ):
                    return found
                links: Sequence[int] = [min(lone, key=lambda j: len(self.where[j]))] if lone else list(standing)
                more = [i for j in links for i in self.where[j] if i not in chosen]
                steps += len(more) + len(standing) // 8
                if steps > _SEARCH_STEPS:
                    return None
                larger.update(dict.fromkeys(chosen | {i} for i in more))
            level = larger
        return None
