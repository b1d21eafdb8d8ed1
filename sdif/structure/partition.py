"""The Dulmage-Mendelsohn partition, and the classes that it suggests."""

from collections import defaultdict
from collections.abc import Container, Iterable, Sequence
from typing import NamedTuple

from sdif.algebra.motions import Block, Verdicts
from sdif.structure.matching import maximum_matching
from sdif.structure.triangular import triangular_blocks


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
    matching = maximum_matching(pattern)
    where = defaultdict(list)
    for i, row in pattern.items():
        for j in row:
            where[j].append(i)
    unobservable = list(unknown - set(matching.values()))
    unassigned: set[int] = set()
    for j in unobservable:
        for i in where[j]:
            if i not in unassigned:
                unassigned.add(i)
                unobservable.append(matching[i])
    blocks = triangular_blocks(pattern, {i: j for i, j in matching.items() if i not in unassigned})
    return Partition(blocks, [i for i in pattern if i not in matching], sorted(unassigned), sorted(unobservable))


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
