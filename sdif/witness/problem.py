"""One formulation of a model for the search, and a place in it."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from sdif.model.plant import Model
from sdif.numerics.arrays import Array
from sdif.witness.effort import EFFORT
from sdif.witness.equals import Equals
from sdif.witness.simplify import Simplified, UnknownKind
from sdif.witness.system import Functions, System
from sdif.witness.unknowns import Unknowns
from sdif.witness.zeros import Zeros


class SearchProblem:
    """A model as a system to solve. The options are those of `Simplified`."""

    def __init__(
        self,
        model: Model,
        direct: bool = False,
        pliable: bool = False,
        real: Collection[str] = (),
        frozen: bool = False,
    ) -> None:
        self.model = model
        self.simplified = Simplified(model, direct, pliable, real, frozen)
        self.system = System(self.simplified.rows, self.simplified.index)
        self.unknowns = Unknowns(self.simplified, self.system)
        self.units = np.ones(self.system.shape[1])  # Values are compared in these: see `degenerate.learn_units`.
        self.equals: dict[tuple[frozenset[str], frozenset[str]], Equals] = {}  # By the forced zeros, and all zeros.

    @cached_property
    def switches(self) -> Array:
        """The column of each switch. Every formulation of a model has the same switches, in the same order."""
        return np.flatnonzero(self.unknowns.of(UnknownKind.SWITCH))

    @cached_property
    def curved(self) -> Array:
        """For the first of each set of aliases, whether any of them stands in a term that is curved in it."""
        system, unknowns = self.system, self.unknowns
        operands = unknowns.auxiliary[~unknowns.of(UnknownKind.SWITCH, UnknownKind.MARGIN)[unknowns.auxiliary]]
        rows = np.isin(np.arange(system.shape[0]), operands - len(self.model.variables) + len(self.model.equations))
        return np.bincount(unknowns.alias, system.curved() | system.columns_in(rows), system.shape[1]) > 0

    @property
    def switch_owners(self) -> list[int]:
        """For each switch, the equation or assumption that holds it."""
        return [self.simplified.auxiliaries[j - len(self.model.variables)].owner for j in self.switches.tolist()]

    @cached_property
    def zeros(self) -> Zeros:
        unknowns = self.unknowns
        may_be_zero = (unknowns.low <= 0) & (unknowns.high >= 0) & ~unknowns.constant & unknowns.may_vanish
        return Zeros(self.simplified, may_be_zero.tolist())


@dataclass
class Point:
    """A place in the search, and how each unknown may move from it.

    An unknown with `floor` 0 keeps its sign; any other may cross zero, and counts as at least that large. One
    that is `linear` in every equation takes its floor from them. `reach` caps the size of a step: 0 holds it still.
    `typical` is its size at the start.
    """

    x: Array
    floor: Array
    reach: Array
    low: Array
    high: Array
    linear: Array
    typical: Array
    functions: Functions

    @property
    def size(self) -> Array:
        size: Array = np.hypot(self.x, self.floor)
        return size

    def copy(self) -> "Point":
        """A point whose arrays can be changed without changing this one's."""
        return replace(self, **{name: getattr(self, name).copy() for name in ("x", "floor", "reach", "low", "high")})

    def with_constant(self, column: int, value: float) -> "Point":
        """The point with one more unknown, which is held still."""
        arrays = (self.x, self.floor, self.reach, self.low, self.high, self.linear, self.typical)
        entries = (value, 0, 0, -np.inf, np.inf, False, value)
        x, floor, reach, low, high, linear, typical = map(np.insert, arrays, [column] * len(arrays), entries)
        return Point(x, floor, reach, low, high, linear, typical, self.functions)

    def release(self, which: Array) -> None:
        """Let these unknowns reach and cross zero."""
        which = which & (self.floor == 0) & (self.reach > 0)
        self.floor = np.where(which, np.maximum(abs(self.x), EFFORT.released * self.typical), self.floor)
