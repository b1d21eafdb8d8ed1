"""What the search asks of each kind of requirement."""

from collections.abc import Collection
from typing import NamedTuple, Protocol

import numpy as np

from sdif.design_search.slots import Slots
from sdif.model.records import Requirement
from sdif.numerics.arrays import Array

_SHORT = 1e-3


class Row(NamedTuple):
    """Every good design has `shares` @ design[`slots`] >= `least`."""

    slots: Array
    shares: Array
    least: float

    def shortfall(self, design: Array) -> float:
        """By how much the design breaks it."""
        return self.least - float(self.shares @ design[self.slots])

    def depth(self, design: Array) -> float:
        """How far the design lies beyond it."""
        return self.shortfall(design) / (float(np.linalg.norm(self.shares)) or 1)


def row_of(shares: Array, least: float) -> Row:
    """From a share for every slot."""
    slots = np.flatnonzero(shares)
    return Row(slots, shares[slots], least)


class Judge(Protocol):
    """Of some of the requirements. Only `rows` takes a design with fractions."""

    def rows(self, design: Array, whole: bool) -> list[Row]:
        """Rows that the design breaks. If it is `whole`, there are none only if it meets the requirements."""

    def seems_good(self, design: Array) -> bool:
        """Quicker than `rows`, and allowed to err by rounding."""

    def more(self, design: Array, prices: Array) -> Collection[int] | None:
        """Slots that would bring the design nearer, cheaply; None if it seems good. A price may be infinite."""

    def harm(self, design: Array) -> Array:
        """For each slot of a good design, how much of the margin would go with it: infinite if it is surely needed."""

    def unmet(self, design: Array) -> Collection[Requirement]:
        """The requirements that the design seems to miss."""


class Compulsory:
    """Some requirements are about a variable's own sensor, and so need one there."""

    def __init__(self, slots: Slots) -> None:
        self.slots, self.columns = slots, slots.problem.compulsory
        self.reads = slots.reads[np.array(self.columns, int)]

    def rows(self, design: Array, whole: bool) -> list[Row]:
        bare = (self.slots.on(self.columns[i]) for i in np.flatnonzero(self.reads @ design < 1 - _SHORT))
        return [Row(own, np.ones(len(own)), 1) for own in bare]

    def seems_good(self, design: Array) -> bool:
        return not self.rows(design, True)

    def more(self, design: Array, prices: Array) -> Collection[int] | None:
        rows = self.rows(design, True)
        return {row.slots[prices[row.slots].argmin()] for row in rows} if rows else None

    def harm(self, design: Array) -> Array:
        return np.where((self.reads @ design == 1) @ self.reads, np.inf, 0)

    def unmet(self, design: Array) -> Collection[Requirement]:
        problem, bare = self.slots.problem, {self.columns[i] for i in np.flatnonzero(self.reads @ design == 0)}
        return [
            need for need in problem.requirements if need.needs_sensor and problem.model.index[need.variable] in bare
        ]
