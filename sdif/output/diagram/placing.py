"""Heights for things that stand in columns, so that the lines between them cross little and run straight.

The order in a column comes from barycentre sweeps, as in Sugiyama's method for layered graphs.
The heights in that order that are nearest to those wanted, with no overlap, are an isotonic regression.
"""

from collections import defaultdict
from collections.abc import Sequence
from statistics import fmean
from typing import NamedTuple

import numpy as np
from scipy.optimize import isotonic_regression

_SWEEPS, _SWEEPS_IF_LARGE, _LARGE = 6, 2, 2000
_PRIORITY = 300.0  # Of two things that want one place, the one of higher rank moves this much less.
UNIT = 3  # The highest rank.


class Box(NamedTuple):
    """It reaches so far `above` and `below` its height. One of higher `rank` gives way less."""

    column: int
    above: float
    below: float
    rank: int = 1


class Link(NamedTuple):
    """From left to right. It is level if each end is at its offset from its box's height."""

    left: int
    right: int
    left_offset: float = 0
    right_offset: float = 0


def heights(boxes: Sequence[Box], links: Sequence[Link]) -> list[float]:
    """The height of each box, measured down from the top of the picture."""
    columns = _Columns(boxes, links)
    columns.sweep()
    columns.follow_main_lines()
    columns.pull_loose_boxes()
    top = min(value - box.above for value, box in zip(columns.y, boxes, strict=True))
    return [value - top for value in columns.y]


class _Columns:
    """`before` and `after` have each box's neighbours, with the shift in height at which the link would be level."""

    def __init__(self, boxes: Sequence[Box], links: Sequence[Link]) -> None:
        self.boxes, self.y = boxes, [0.0] * len(boxes)
        self.members: dict[int, list[int]] = defaultdict(list)
        for k, box in enumerate(boxes):
            self.members[box.column].append(k)
        self.order = sorted(self.members)
        self.before: dict[int, list[tuple[int, float]]] = defaultdict(list)
        self.after: dict[int, list[tuple[int, float]]] = defaultdict(list)
        for left, right, left_offset, right_offset in links:
            self.before[right].append((left, left_offset - right_offset))
            self.after[left].append((right, right_offset - left_offset))

    def _place(self, column: int, wanted: dict[int, float], weights: dict[int, float], reorder: bool) -> None:
        items = self.members[column]
        if reorder:
            items.sort(key=wanted.__getitem__)
        room = np.array([self.boxes[k].above + self.boxes[k].below for k in items])
        offsets = np.cumsum(room) - np.array([self.boxes[k].below for k in items])
        fitted = isotonic_regression(
            np.array([wanted[k] for k in items]) - offsets, weights=[weights.get(k, 1) for k in items]
        )
        for k, value in zip(items, (fitted.x + offsets).tolist(), strict=True):
            self.y[k] = value

    def sweep(self) -> None:
        """Find the order in each column, by going to and fro."""
        y = self.y
        for sweep in range(_SWEEPS if len(self.boxes) < _LARGE else _SWEEPS_IF_LARGE):
            near, order = (self.after, self.order[::-1]) if sweep % 2 else (self.before, self.order)
            for column in order:
                members = self.members[column]
                wanted = {k: fmean([y[other] + shift for other, shift in near[k]] or [y[k]]) for k in members}
                self._place(column, wanted, {}, True)

    def follow_main_lines(self) -> None:
        """Put each box level with the longest line that leads to it."""
        y, before, depth = self.y, self.before, dict[int, int]()
        for column in self.order:
            wanted, weights = {}, {}
            for k in self.members[column]:
                depth[k] = 1 + max((depth[other] for other, _ in before[k]), default=0)
                main = sorted(y[other] + shift for other, shift in before[k] if depth[other] == depth[k] - 1)
                wanted[k] = fmean(main) if len(main) > 1 and depth[k] > 2 else main[len(main) // 2] if main else y[k]
                weights[k] = _PRIORITY ** (self.boxes[k].rank if main else 0)
            reorder = column == self.order[0] and any(not before[k] for k in self.members[column])
            self._place(column, wanted, weights, reorder)

    def _is_loose(self, k: int) -> bool:
        """A feed, or a stream that has a step before it anyway."""
        if len(self.after[k]) != 1 or self.boxes[k].rank == UNIT:
            return False
        return all(abs(self.y[other] + shift - self.y[k]) > 1 for other, shift in self.before[k])

    def pull_loose_boxes(self) -> None:
        """Put each loose box level with the unit that it feeds."""
        for column in self.order[::-1]:
            members = self.members[column]
            loose = {k: self.y[other] + shift for k in members if self._is_loose(k) for other, shift in self.after[k]}
            if loose:
                weights = {k: 1 if k in loose else _PRIORITY ** (UNIT + 1) for k in members}
                self._place(column, {k: loose.get(k, self.y[k]) for k in members}, weights, True)
