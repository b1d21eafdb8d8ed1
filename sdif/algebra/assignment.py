"""Which equations give which observable variables, and in what order."""

import random
from collections.abc import Collection, Mapping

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
    chosen, pivots = _preferring_clean(rows, held, tainted, elimination, seed), elimination.pivots
    pattern = {i: [j for j in rows[i] if j in pivots] for i in sorted(chosen)}
    matching = maximum_matching(pattern)
    roles = dict.fromkeys(rows, "redundant")
    roles |= {i: "unassigned" if j in moving else "assigned" for i, j in matching.items()}
    assigned = {i: j for i, j in matching.items() if j not in moving}
    if tainted.isdisjoint(assigned):
        return roles, triangular_blocks(pattern, assigned)
    combined = {i: rows[i] for i in pattern if i in tainted}
    return roles, _whole_blocks(pattern, combined, held, moving, elimination.arithmetic, seed)


def _preferring_clean(
    rows: Mapping[int, Row], held: Collection[int], tainted: set[int], elimination: Elimination, seed: int
) -> set[int]:
    """The rows to solve. Where there is a choice, one with nothing unobservable is taken before a `tainted` one.

    There is a choice only where a clean row was left over that follows from tainted ones, and only among the rows that
    it follows from. Those are few, and are eliminated again.
    """
    arithmetic, rng = elimination.arithmetic, random.Random(seed)
    passed_over = sorted((elimination.mixed_with(tainted) - tainted).intersection(elimination.rest))
    rivals = elimination.origin({i: arithmetic.random(rng) for i in passed_over}) if passed_over else {}
    again = Elimination({i: rows[i] for i in rivals}, arithmetic, held).eliminate(elimination.pivots, late=tainted)
    return {i for i in elimination.pivots.values() if i not in rivals}.union(again.pivots.values())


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
