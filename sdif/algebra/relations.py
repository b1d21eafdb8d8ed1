"""The redundancy equations: what is left of the model once the unmeasured variables are eliminated.

This is the projection of Crowe's method of reconciliation, done by sparse elimination.
"""

from collections import defaultdict
from collections.abc import Hashable, Iterator, Mapping
from functools import cached_property

from sdif.algebra.arithmetic import Arithmetic, Row
from sdif.algebra.elimination import Elimination, transpose

_THINNING_WORK = 2_000_000


class Relations:
    """`checks` are independent redundancy equations over the held variables, under the row that each came from."""

    def __init__(self, independent: Mapping[int, Row], size: int, held: set[int], arithmetic: Arithmetic) -> None:
        self.held, self.arithmetic = held, arithmetic
        self.elimination = Elimination(independent, arithmetic).eliminate(j for j in range(size) if j not in held)
        self.checks = self.elimination.rest

    def express(self, variable: int) -> Row:
        """How the variable moves with the held ones; if it is unobservable, the row has other columns too."""
        return self.elimination.express({variable: self.arithmetic.number(1)})

    def minimal_motion(self, variable: int) -> Row:
        """A motion of an unknown or unchecked variable that leaves the other held ones, and all that it can, still."""
        drivers = [j for j in self.express(variable) if j not in self.held or j == variable]
        return min((self.elimination.motion({j: self.arithmetic.number(1)}) for j in drivers[:20]), key=len)

    @cached_property
    def columns(self) -> dict[int, Row]:
        """The column of the redundancy matrix for each held variable that is checked."""
        return transpose(self.checks)

    @cached_property
    def alike(self) -> list[list[int]]:
        """The checked variables, grouped so that the columns of a group are multiples of each other."""
        return parallel_classes(dict(sorted(self.columns.items())), self.arithmetic)

    @cached_property
    def signature(self) -> list[Row]:
        """Short redundancy equations, such that two variables stand in the same ones only if they are `alike`."""
        rows = _thinned(self.checks, self.arithmetic)
        columns = transpose(rows)
        same: dict[frozenset[int], list[int]] = defaultdict(list)
        for group in self.alike:
            same[frozenset(columns[group[0]])].append(group[0])
        extra: list[Row] = []
        pending = [group for group in same.values() if len(group) > 1]
        while pending:
            group = pending.pop()
            row = next((row for row in extra if 0 < sum(j in row for j in group) < len(group)), None)
            if row is None:
                extra.append(row := next(self._separating(rows, columns[group[0]], group[0], group[1])))
            parts = [j for j in group if j in row], [j for j in group if j not in row]
            pending += [part for part in parts if len(part) > 1]
        return [*rows.values(), *extra]

    def _separating(self, rows: dict[int, Row], column: Row, absent: int, present: int) -> Iterator[Row]:
        first, *others = sorted(column, key=lambda i: len(rows[i]))
        for i in others:
            row = cancelled(rows[i], rows[first], absent, self.arithmetic)
            if present in row:
                yield row


def cancelled(row: Row, source: Row, key: int, arithmetic: Arithmetic) -> Row:
    """The row plus the multiple of `source` that removes `key`."""
    result = dict(row)
    arithmetic.accumulate(result, arithmetic.cancelling(row[key], source[key]), source)
    return result


def direction(vector: Row, arithmetic: Arithmetic) -> Hashable:
    """A key that multiples of the vector share. Entries under negative keys are bookkeeping, and are ignored."""
    last = vector[max(vector)]
    return frozenset([(i, arithmetic.fingerprint(arithmetic.cancelling(v, last))) for i, v in vector.items() if i >= 0])


def parallel_classes(vectors: Mapping[int, Row], arithmetic: Arithmetic) -> list[list[int]]:
    """The keys of nonzero vectors, grouped by direction: found by hashing, then confirmed."""
    buckets: dict[Hashable, list[list[int]]] = defaultdict(list)
    for key, vector in vectors.items():
        bucket = buckets[direction(vector, arithmetic)]
        for group in bucket:
            if max(cancelled(vector, vectors[group[0]], max(vector), arithmetic), default=-1) < 0:
                group.append(key)
                break
        else:
            bucket.append([key])
    return [group for bucket in buckets.values() for group in bucket]


def _thinned(checks: Mapping[int, Row], arithmetic: Arithmetic) -> dict[int, Row]:
    """The same row space, after adding one row to another wherever that shortens it."""
    rows = dict(checks)
    work, improved = 0, True
    while improved and work < _THINNING_WORK:
        improved = False
        columns = transpose(rows)
        for i in sorted(rows, key=lambda i: len(rows[i])):
            source = rows[i]
            work += sum(len(columns[j]) for j in source)
            if work > _THINNING_WORK:
                break
            for other in sorted({k for j in source for k in columns[j]} - {i}):
                row = rows[other]
                shared = [j for j in source if j in row]
                ratios = defaultdict(list)
                for j in shared if 2 * len(shared) > len(source) else ():
                    ratios[arithmetic.fingerprint(arithmetic.cancelling(row[j], source[j]))].append(j)
                work += len(source)
                best = max(ratios.values(), key=len, default=[])
                if len(best) > len(source) - len(shared):
                    shorter = cancelled(row, source, best[0], arithmetic)
                    if len(shorter) < len(row):
                        rows[other], improved = shorter, True
    return rows
