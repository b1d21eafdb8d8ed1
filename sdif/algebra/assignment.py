"""Which equations give which observable variables, and in what order."""

import random
from collections.abc import Collection, Mapping
from itertools import islice

from sdif.algebra.arithmetic import Arithmetic, Row
from sdif.algebra.elimination import Elimination
from sdif.structure.matching import maximum_matching
from sdif.structure.triangular import triangular_blocks
from sdif.structure.verdicts import Block


def assignment(
    rows: Mapping[int, Row], held: Collection[int], moving: set[int], elimination: Elimination, seed: int
) -> tuple[dict[int, str], list[Block]]:
    """The role of each of the independent rows, and the blocks. `elimination` has removed all that is not held."""
    tainted = {i for i, row in rows.items() if not moving.isdisjoint(row)}
    pivots = _preferring_clean(rows, held, moving, tainted, elimination)
    pattern = {i: [j for j in rows[i] if j in pivots] for i in sorted(pivots.values())}
    matching = maximum_matching(pattern)
    roles = dict.fromkeys(rows, "redundant")
    roles |= {i: "unassigned" if j in moving else "assigned" for i, j in matching.items()}
    assigned = {i: j for i, j in matching.items() if j not in moving}
    if tainted.isdisjoint(assigned):
        return roles, triangular_blocks(pattern, assigned)
    combined = {i: rows[i] for i in pattern if i in tainted}
    return roles, _whole_blocks(pattern, combined, held, moving, elimination.arithmetic, seed)


def _preferring_clean(
    rows: Mapping[int, Row], held: Collection[int], moving: set[int], tainted: set[int], elimination: Elimination
) -> dict[int, int]:
    """The pivots. Where there is a choice, an observable variable comes from an equation with nothing unobservable."""
    pivots = elimination.pivots
    if tainted.isdisjoint(elimination.rest) and len(tainted) <= len(moving & pivots.keys()):
        return pivots
    outright = dict(islice(pivots.items(), elimination.one_by_one))
    used = set(outright.values())
    again = Elimination(
        {i: row for i, row in rows.items() if i not in used}, elimination.arithmetic, {*held, *outright}
    )
    return outright | again.eliminate(pivots.keys() - moving, moving, late=tainted).pivots


def _whole_blocks(
    pattern: Mapping[int, list[int]],
    tainted: Mapping[int, Row],
    held: Collection[int],
    moving: set[int],
    arithmetic: Arithmetic,
    seed: int,
) -> list[Block]:
    """Blocks for when unobservable variables drop out of several equations together: all of those are needed."""
    elimination, rng = Elimination(tainted, arithmetic, held).eliminate(moving), random.Random(seed)
    rest = elimination.rest
    left = {i: list(rest.get(i, columns)) for i, columns in pattern.items() if i in rest or i not in tainted}
    blocks = []
    for rows, columns in triangular_blocks(left):
        weights = {i: arithmetic.random(rng) for i in rows if i in tainted}
        blocks.append(Block(sorted({*rows, *elimination.origin(weights)} if weights else rows), columns))
    return blocks
