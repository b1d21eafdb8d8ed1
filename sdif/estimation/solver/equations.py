"""A model's equations as the solver sees them: evaluated in doubles, at many points at once.

The *unknowns* are the model's variables, and then one for each switch: the quantity whose sign chooses its side. The
distance of a fluid from saturation is such a quantity too, since its properties jump there. Arrays have a row for each
point.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from sdif.estimation.solver.properties import Properties
from sdif.model.errors import listing
from sdif.model.expression import variables_in
from sdif.model.plant import Model
from sdif.numerics.arrays import Array
from sdif.witness.problem import SearchProblem
from sdif.witness.simplify import UnknownKind

HOLDS = 1e-7  # An equation holds if this share of its terms is left.
LEAST_SIZE = 1e-3  # Of its typical size, below which an unknown does not count as smaller.
_BY_DIFFERENCES = 1e2  # Slopes by differences are noisy, and the last steps with them by this much more.
_LARGE = 150  # Unknowns.
_STEEPEST = 1e150  # In the place of an infinite slope, such as that of a root at zero.
_ENTRIES = 500_000  # Of one array, so that it stays in the processor's cache.
# Of its terms: how far from a corner a switch is held. CoolProp refuses a state nearer to saturation than 1e-6.
_OFF_CORNER, _OFF_SATURATION = 1e-9, 1e-5


class Linearised(NamedTuple):
    """The `cells` of the Jacobian, the `residual` of each equation, and the `extent` that it is judged by."""

    cells: Array
    residual: Array
    extent: Array

    @property
    def misfit(self) -> Array:
        """Each residual as a share of its extent; NaN where the equation cannot be evaluated."""
        share: Array = abs(self.residual) / (self.extent + 1e-300)
        return share

    def at(self, points: Array) -> "Linearised":
        """For some of the points."""
        return Linearised._make(array[points] for array in self)


def summing(keys: Array, size: int) -> csr_array:
    """The matrix that adds up the rows with the same key."""
    return csr_array((np.ones(len(keys)), (keys, np.arange(len(keys)))), shape=(size, len(keys)))


def sizes(x: Array, typical: Array) -> Array:
    """The size of each unknown, which its changes are measured against."""
    size: Array = np.fmax(abs(x), LEAST_SIZE * typical)
    return size


def typical_sizes(x: Array) -> Array:
    """Sizes to go by, from a start. A zero says nothing of the size."""
    return np.where(abs(x) > 1e-9, abs(x), 1.0)


class Equations:
    """`low` and `high` are the bounds. `switches` are the columns of the switches, and `switch_rows` their equations.
    `turning` are those of the flows that a law such as Q*abs(Q) lets run either way, and `humps` those of the
    switches at which a curve turns round. `curve_ends` has those at its ends, with the side that is not flat.

    The variables that the equations alone keep `fixed` need no bounds, and a zero among them must not meet one.
    """

    def __init__(self, model: Model, fixed: list[int]) -> None:
        self.model, self.properties = model, Properties(model)
        self.functions = self.properties.operators
        watched = replace(model, assumptions=(*model.assumptions, *self.properties.superheats))
        self.problem = SearchProblem(watched, direct=True, real=self.functions)
        system, unknowns = self.problem.system, self.problem.unknowns
        self.system, (self.height, self.width), self.constant = system, system.shape, unknowns.constant
        self.slack = _BY_DIFFERENCES if self.functions else 1.0
        self.large = self.width > _LARGE
        self.at_a_time = max(1, _ENTRIES // system.compiled.size)
        owners = np.array([auxiliary.owner for auxiliary in self.problem.simplified.auxiliaries], int)
        self.saturation = np.zeros(self.width, bool)
        self.saturation[unknowns.auxiliary] = owners >= len(model.equations) + len(model.assumptions)
        self.saturation &= unknowns.of(UnknownKind.MARGIN)
        self.switches = np.flatnonzero(unknowns.of(UnknownKind.SWITCH) | self.saturation)
        self.switch_rows = self.switches - len(model.variables) + len(model.equations)
        simplified = self.problem.simplified
        named = {j: simplified.names[j] for j in self.switches.tolist()}
        self.humps = [j for j, name in named.items() if name in simplified.curve_turns]
        self.curve_ends = {j: side for j, name in named.items() if (side := simplified.curve_sides.get(name))}
        bounded = unknowns.of(UnknownKind.VARIABLE, UnknownKind.MARGIN) & ~self.saturation
        bounded[fixed] = False
        low, high = unknowns.own_bounds
        self.low, self.high = np.where(bounded, low, -np.inf), np.where(bounded, high, np.inf)
        reversible = [self.problem.simplified.index[name] for name in self.problem.simplified.reversible]
        self.turning = np.array([j for j in sorted(reversible) if self.low[j] < 0 < self.high[j]], int)
        self._terms = summing(system.term_row, self.height)
        self._cells = summing(system.entry_cell, len(system.cell_row))
        self.by_row = summing(system.cell_row, self.height)

    def residuals(self, x: Array) -> Array:
        """The left side less the right, for each equation."""
        residual: Array = (self._terms @ self.system.terms(x.T, self.functions)).T
        return residual

    def linearised(self, x: Array, size: Array) -> Linearised:
        """The equations near these points, whose unknowns have these sizes."""
        here = self.system.linearise(x.T, self.functions)
        cells = (self._cells @ here.partials).clip(-_STEEPEST, _STEEPEST)
        moved = np.where(abs(cells) < _STEEPEST, abs(cells), 0) * size.T[self.system.cell_column]
        extent = self.by_row @ moved + self._terms @ abs(here.terms)
        return Linearised(cells.T, (self._terms @ here.terms).T, extent.T)

    def beside_corner(self, x: Array, typical: Array) -> Array:
        """For each switch, a distance from its corner that is as good as none, yet leaves no doubt of the side."""
        extent = self.linearised(x, sizes(x, typical)).extent[:, self.switch_rows]
        distance: Array = extent * np.where(self.saturation[self.switches], _OFF_SATURATION, _OFF_CORNER)
        return distance

    def lacking(self, x: Array) -> Array:
        """How many variables have no value at each point."""
        count: Array = np.isnan(x[:, : len(self.model.variables)]).sum(axis=1)
        return count

    def crossing(self, a: Array, b: Array) -> str:
        """In words, the first switch that two points are on different sides of; empty if there is none."""
        for k in np.flatnonzero(a[self.switches] * b[self.switches] < 0).tolist():
            owner = self.problem.simplified.owner(int(self.switch_rows[k])) - len(self.model.equations)
            if self.saturation[self.switches[k]]:
                temperature = listing(variables_in(self.problem.model.assumptions[owner].larger))
                return f"{temperature} may be on either side of saturation"
            return f"a switch in '{self.label(int(self.switch_rows[k]))}' may be on either side"
        return ""

    def label(self, row: int) -> str:
        """The label of the model's equation that a row belongs to."""
        owner, model = self.problem.simplified.owner(row), self.problem.model
        count = len(model.equations)
        return model.equations[owner].label if owner < count else model.assumptions[owner - count].label
