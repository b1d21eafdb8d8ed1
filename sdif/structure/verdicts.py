"""What every method of classification gives, by row and column."""

from typing import NamedTuple


class Block(NamedTuple):
    """Equations that together determine these variables, given the sensors and the blocks before.

    There are more equations than variables where unobservable variables must be eliminated on the way.
    """

    rows: list[int]
    columns: list[int]


class Verdicts(NamedTuple):
    """`moving`: the unobservable variables. `checked`: the held ones that the others determine.

    `roles` has one of assigned, redundant, unassigned and dependent for each equation, and `blocks` are in
    calculation order. `freedom` counts the independent motions that are left.
    """

    moving: set[int]
    checked: set[int]
    roles: list[str]
    blocks: list[Block]
    freedom: int
