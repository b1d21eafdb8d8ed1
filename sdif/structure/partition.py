"""The Dulmage-Mendelsohn partition, and the classes that it suggests."""

from collections import defaultdict
from collections.abc import Container, Iterable, Sequence
from heapq import heappop, heappush
from typing import NamedTuple

from sdif.structure.matching import Occurrence, maximum_matching
from sdif.structure.triangular import triangular_blocks
from sdif.structure.verdicts import Block, Verdicts


class Partition(NamedTuple):
    """The equations, sorted by a maximum matching with the unmeasured variables.

    `unassigned` equations and `unobservable` variables form the underdetermined part: all that alternating paths
    reach from an unmatched variable. `redundant` equations are unmatched. The rest are assigned, in `blocks`.
    """

    blocks: list[Block]
    redundant: list[int]
    unassigned: list[int]
    unobservable: list[int]


def partition(occurrence: Sequence[Sequence[int]], unmeasured: Iterable[int]) -> Partition:
    """Partition the equations. `occurrence` lists the variables of each one.

    >>> partition([[0], [0], [1, 2]], [0, 1, 2])
    Partition(blocks=[Block(rows=[0], columns=[0])], redundant=[1], unassigned=[2], unobservable=[1, 2])
    """
    unknown = set(unmeasured)
    pattern = {i: [j for j in row if j in unknown] for i, row in enumerate(occurrence)}
    where = defaultdict(list)
    for i, row in pattern.items():
        for j in row:
            where[j].append(i)
    matching = _substitutions(pattern, where, occurrence)
    solved = set(matching.values())
    rest = sorted(pattern.keys() - matching.keys(), key=lambda i: (len(occurrence[i]), i))
    matching |= maximum_matching({i: [j for j in pattern[i] if j not in solved] for i in rest})
    unobservable = list(unknown - set(matching.values()))
    unassigned: set[int] = set()
    for j in unobservable:
        for i in where[j]:
            if i not in unassigned:
                unassigned.add(i)
                unobservable.append(matching[i])
    blocks = triangular_blocks(pattern, {i: j for i, j in matching.items() if i not in unassigned})
    return Partition(blocks, [i for i in pattern if i not in matching], sorted(unassigned), sorted(unobservable))


def _substitutions(pattern: Occurrence, where: Occurrence, occurrence: Sequence[Sequence[int]]) -> dict[int, int]:
    """Match each equation that has one unknown left, shortest first. That costs no match, and keeps blocks small."""
    left = {i: len(row) for i, row in pattern.items()}
    ready = sorted((len(occurrence[i]), i) for i in pattern if left[i] == 1)
    matching, solved = dict[int, int](), set[int]()
    while ready:
        i = heappop(ready)[1]
        if left[i] == 1:
            j = matching[i] = next(j for j in pattern[i] if j not in solved)
            solved.add(j)
            for other in where[j]:
                left[other] -= 1
                if left[other] == 1:
                    heappush(ready, (len(occurrence[other]), other))
    return matching


def upstream(occurrence: Sequence[Sequence[int]], blocks: Sequence[Block], rows: Iterable[int]) -> set[int]:
    """The variables of these equations, and of the blocks that compute those, and so on."""
    reached = {j for i in rows for j in occurrence[i]}
    for block in reversed(blocks):
        if not reached.isdisjoint(block.columns):
            reached.update(j for i in block.rows for j in occurrence[i])
    return reached


def structural_verdicts(occurrence: Sequence[Sequence[int]], size: int, held: Container[int]) -> Verdicts:
    """The baseline: a sensor counts as redundant if it reaches a redundant equation, whether or not it cancels."""
    parts = partition(occurrence, (j for j in range(size) if j not in held))
    roles = ["assigned"] * len(occurrence)
    for i in parts.redundant:
        roles[i] = "redundant"
    for i in parts.unassigned:
        roles[i] = "unassigned"
    checked = {j for j in upstream(occurrence, parts.blocks, parts.redundant) if j in held}
    freedom = len(parts.unobservable) - len(parts.unassigned)
    return Verdicts(set(parts.unobservable), checked, roles, parts.blocks, freedom)
