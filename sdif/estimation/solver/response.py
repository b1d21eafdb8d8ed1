"""How the estimates of rows in one state follow the errors of the sensors, to first order."""

from functools import cached_property

import numpy as np

from sdif.estimation.solver.conditions import Conditions
from sdif.estimation.solver.equations import Equations, sizes
from sdif.estimation.solver.interior import Rows
from sdif.estimation.solver.structure import Layout
from sdif.numerics.arrays import Array

# At a special point, the readings may say nothing of a variable that the layout counts as known. Its sigma is then
# past this multiple of its size.
_UNDETERMINED = 1e7
_UNCHECKED = 1e-20  # A smaller checked share of a variance is rounding noise.


class Response:
    """At the points `x`, where the Jacobian has these `cells`. Every array has a row for each point."""

    def __init__(self, equations: Equations, layout: Layout, x: Array, cells: Array, rows: Rows) -> None:
        self.layout, self.x, self.cells, self.size = layout, x, cells, sizes(x, rows.typical)
        still = equations.constant | np.isnan(x[0])
        still[layout.pinned] = still[layout.free] = True
        sensors, correlation = layout.sensors, layout.correlation
        self._conditions = Conditions(equations, sensors, correlation, np.flatnonzero(~still), layout.rows)
        self._scale = self._conditions.scales(self.size, rows.sigma)
        self._jacobian, self._length = self._conditions.scaled(cells, self._scale)
        self.sensor_sigma = rows.sigma[:, sensors]
        self.errors = (rows.y - x)[:, sensors] / self.sensor_sigma

    def _moved(self, sides: Array) -> Array:
        conditions, count = self._conditions, len(self.x)
        weight = np.tile(1.0 * conditions.measured, (count, 1))
        found = conditions.solve(self._jacobian, weight, np.broadcast_to(sides, (count, *sides.shape[1:])))
        moved = np.zeros((*self.x.shape, sides.shape[2]))
        moved[:, conditions.moving] = found[:, : len(conditions.moving)] * self._scale[:, :, None]
        return moved

    @cached_property
    def to_noise(self) -> Array:
        """The change in each unknown for one sigma of each independent error."""
        conditions, count = self._conditions, len(self.layout.sensors)
        sides = np.zeros((1, conditions.order, count))
        sides[:, : len(conditions.moving)] = conditions.on_moving(
            self.layout.correlation.on_errors(np.eye(count))[None]
        )
        return self._moved(sides)

    def to_pinned(self, columns: list[int]) -> Array:
        """The slope of each unknown by each of these pinned ones."""
        conditions, system = self._conditions, self._conditions.equations.system
        sides = np.zeros((len(self.x), conditions.order, len(columns)))
        for k, column in enumerate(columns):
            cells = np.flatnonzero((system.cell_column == column) & np.isin(system.cell_row, self.layout.rows))
            at = np.searchsorted(self.layout.rows, system.cell_row[cells])
            sides[:, len(conditions.moving) + at, k] = -self.cells[:, cells] / self._length[:, at]
        moved = self._moved(sides)
        moved[:, columns, np.arange(len(columns))] = 1
        return moved

    @cached_property
    def sigma(self) -> Array:
        """Of each unknown; NaN for one that the readings do not determine."""
        sigma = np.sqrt(_squares(self.to_noise))
        known = self.layout.known & (sigma < _UNDETERMINED * self.size) & ~np.isnan(self.x)
        known[:, self.layout.sensors] = True
        return np.where(known, sigma, np.nan)

    @cached_property
    def _followed(self) -> Array:
        followed: Array = self.to_noise[:, self.layout.sensors] / self.sensor_sigma[:, :, None]
        return followed

    @cached_property
    def _left(self) -> Array:
        """What the estimates do not follow of the noise, as it shows in the score of each sensor."""
        correlation = self.layout.correlation
        return correlation.on_errors(np.eye(len(self.layout.sensors)) - correlation.whitened(self._followed, 1), 1)

    def adjustments(self) -> tuple[Array, Array]:
        """Each sensor's normalised adjustment, and the sigma of its bias; NaN for one that nothing checks."""
        share = _squares(self._left)
        root = np.sqrt(np.where(self.layout.checked & (share > _UNCHECKED), share, np.nan))
        return self.scores[0] / root, self.sensor_sigma / root

    @cached_property
    def scores(self) -> tuple[Array, Array]:
        """Half the slope of each row's least chi-square by a bias of one sigma on each sensor, and their covariance.

        They hold also where the points are the solutions for another layout, such as one with a bound.
        """
        # What is left of the noise is a projection of it, and so its own square.
        information = self.layout.correlation.on_errors(self._left, 2)
        return np.einsum("kij,kj->ki", information, self.errors), information

    def residuals(self) -> Array:
        """The normalised residual of each check: the combination of its sensors that the estimates do not follow."""
        layout, followed = self.layout, self._followed
        residuals = np.zeros((len(self.x), len(layout.pattern.checks)))
        for k, check in enumerate(layout.pattern.checks):
            at = np.searchsorted(layout.sensors, check)
            direction, own = np.zeros(self.errors.shape), np.nan_to_num(followed[:, at])
            direction[:, at] = np.linalg.eigh(own @ own.transpose(0, 2, 1))[1][:, :, 0]
            length = np.linalg.norm(layout.correlation.on_noise(direction, 1), axis=1)
            residuals[:, k] = (direction * self.errors).sum(axis=1) / np.where(direction[:, at[0]] < 0, -length, length)
        return residuals


def _squares(matrices: Array) -> Array:
    """The sum of the squares in each row of each matrix."""
    sums: Array = np.einsum("kij,kij->ki", matrices, matrices)
    return sums
