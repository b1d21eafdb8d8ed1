"""Curves that are given by points, as in `interp(x, xs, ys)`: straight between them, and flat beyond the ends.

The operands of the operator are x, then the x of each point, rising, and then the y of each.
"""

from collections.abc import Sequence
from fractions import Fraction
from itertools import pairwise
from typing import TypeVar

T = TypeVar("T")

INTERP = "interp"
OPAQUE_CURVE = "interp of a table"  # Its name as a dependency-only function, which no model can declare.


def points_of(operands: Sequence[T]) -> tuple[Sequence[T], Sequence[T]]:
    """The xs and the ys."""
    size = len(operands) // 2
    return operands[1 : size + 1], operands[size + 1 :]


def running_sides(ys: Sequence[object]) -> dict[int, int]:
    """For each point, the side of it on which a plant is taken to run: 1 for above, -1 for below, and 0 for either.

    That is between the first and the last point at which the curve turns flat. A point beside a flat stretch in
    between is left out, since the verdicts may differ on its two sides.

    >>> running_sides([5, 5, 4, 3, 3, 2, 1])
    {0: 1, 1: 1, 2: 0, 5: 0, 6: -1}
    """
    sloped = [k for k, (a, b) in enumerate(pairwise(ys)) if a != b]
    inner = {k: 0 for k in sloped if k - 1 in sloped}
    return dict.fromkeys(range(sloped[0] + 1), 1) | inner | dict.fromkeys(range(sloped[-1] + 1, len(ys)), -1)


def turning_points(ys: Sequence[int | Fraction]) -> list[int]:
    """The points at which a curve turns round, or meets a flat stretch that is not at its end.

    >>> turning_points([5, 5, 6, 4, 3, 3, 2])
    [2, 4, 5]
    """
    signs, sides = [(b > a) - (b < a) for a, b in pairwise(ys)], running_sides(ys)
    return [k for k in range(1, len(signs)) if signs[k - 1] != signs[k] and not sides.get(k)]
