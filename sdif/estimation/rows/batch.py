"""Many rows of readings at once, near one solution of a nonlinear model.

The optimality conditions are factorised once, at that solution, and that one factorisation corrects all rows until
their own exact conditions hold (the chord method). A row that does not settle so is left to `Steps`. An empty cell
takes one unit weight out of the conditions, which is an update of low rank.
"""

from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from sdif.estimation.solver.layout import Layout, Solution
from sdif.estimation.solver.steps import CLOSED, DENSE, HOLDS, ROUNDING, SETTLED, Steps, least_sizes
from sdif.numerics.arrays import Array

_STEPS = 40
# A correction of this many times the first shows that a row is too far away.
_DIVERGING = 4
# The corrections shrink by a constant factor, so the last must be well below the error that is allowed.
_MARGIN = 0.1
_UNCHECKED = 1e-6  # A sensor with less of its variance checked is not made up for: its variable stays where it is.


def _summing(keys: Array, size: int) -> csr_array:
    return csr_array((np.ones(len(keys)), (keys, np.arange(len(keys)))), shape=(size, len(keys)))


class Batch:
    """`anchor` is the solution, and `sigma` typical of the rows. Inside, arrays have the rows last."""

    def __init__(self, steps: Steps, layout: Layout, anchor: Array, sigma: Array) -> None:
        self.steps, self.layout, self.anchor = steps, layout, anchor
        system = self.system = steps.system
        self.least_size = least_sizes(anchor)
        self.scale = np.maximum(abs(anchor), self.least_size)
        cells = steps.linearised(anchor, self.scale)[0]
        self.scale[layout.sensors] = sigma
        weight = steps.weights(layout, firm=True)
        self.still = weight > 1
        self._solve, length = steps.conditions(cells * self.scale[system.cell_column], layout, weight)
        self.length = length[layout.rows, None]
        self._terms = _summing(system.term_row, system.shape[0])[layout.rows]
        self._cells = _summing(system.entry_cell, len(system.cell_row))
        self._by_row = _summing(system.cell_row, system.shape[0])
        self._by_column = _summing(system.cell_column, system.shape[1])
        order = len(anchor) + len(layout.rows)
        self._inverse = self._solve(np.eye(order)) if order <= DENSE else None

    @cached_property
    def sensor_columns(self) -> Array:
        """Those of the inverse of the conditions."""
        sensors = self.layout.sensors
        pull = np.zeros((len(self.anchor) + len(self.layout.rows), len(sensors)), order="F")
        pull[sensors, np.arange(len(sensors))] = 1
        return self._solve(pull)

    def solve(self, y: Array, sigma: Array) -> tuple[Array, Array]:
        """The numbers of the rows that settle within the bounds, and their unknowns, with the row first.

        If the errors are independent, `y` may have empty cells.
        """
        system, layout, scale, width = self.system, self.layout, self.scale[:, None], len(self.anchor)
        found, active = np.full((len(y), width), np.nan), np.arange(len(y))
        x, multipliers = np.repeat(self.anchor[:, None], len(y), 1), np.zeros((system.shape[0], len(y)))
        gaps = _Gaps(np.isnan(y), self) if np.isnan(y).any() else None
        y, sigma, first = y.T, sigma.T, None
        for _ in range(_STEPS):
            here = system.linearise(x, {})
            cells, residual = self._cells @ here.partials, self._terms @ here.terms
            pull = -(self._by_column @ (cells * multipliers[system.cell_row]))
            drawn = layout.correlation.weighted((y - x[layout.sensors]) / sigma) / sigma
            pull[layout.sensors] += np.where(np.isnan(y), 0, drawn) if gaps else drawn
            pull[self.still] = 0
            wrong = np.vstack([pull * scale, -residual / self.length])
            change = self._solve(wrong) if self._inverse is None else self._inverse @ wrong
            if gaps:
                change += gaps.correction(change, active)
            x += change[:width] * scale
            multipliers[layout.rows] += change[width:] / self.length
            size = np.maximum(abs(x), self.least_size[:, None])
            allowed = _MARGIN * SETTLED + ROUNDING * size / scale
            excess, largest = (abs(change[:width]) / allowed).max(axis=0), abs(change[:width]).max(axis=0)
            first = largest if first is None else first
            if (settled := excess <= 1).any():
                extent = (self._by_row @ (abs(cells) * size[system.cell_column]))[layout.rows]
                settled &= (abs(residual) <= CLOSED * extent).all(axis=0)
                found[active[settled]] = x[:, settled].T
            if not (going := ~settled & (largest <= _DIVERGING * first)).all():
                active, first = active[going], first[going]
                x, multipliers, y, sigma = (part[:, going] for part in (x, multipliers, y, sigma))
            if not len(active):
                break
        numbers = np.flatnonzero(((found > self.steps.low) & (found < self.steps.high)).all(axis=1))
        return numbers, found[numbers]

    def concluded(self, x: Array, y: Array, sigma: Array) -> tuple[Array, Solution]:
        """Which of these rows satisfy every equation, and the solutions of all, each with its own factorisation."""
        system, layout, sensors = self.system, self.layout, self.layout.sensors
        here, size = system.linearise(x.T, {}), np.maximum(abs(x), self.least_size)
        cells, terms = (self._cells @ here.partials).T, _summing(system.term_row, system.shape[0])
        extent = self._by_row @ (abs(cells) * size[:, system.cell_column]).T + terms @ abs(here.terms)
        holding = (abs(terms @ here.terms) <= HOLDS * extent).all(axis=0)
        scale = size.copy()
        scale[:, sensors] = sigma
        cells *= scale[:, system.cell_column]
        pull = np.zeros((x.shape[1] + len(layout.rows), len(sensors)), order="F")
        pull[sensors] = layout.correlation.on_errors(np.eye(len(sensors)))
        weight = self.steps.weights(layout)
        if self._inverse is None:
            moved = np.empty((*x.shape, len(sensors)))
            for k, row in enumerate(cells):
                moved[k] = self.steps.conditions(row, layout, weight)[0](pull)[: x.shape[1]]
        else:
            cells /= (np.sqrt(self._by_row @ cells.T**2) + 1e-300)[system.cell_row].T
            moved = np.linalg.solve(self.steps.dense_conditions(cells, layout, weight), pull[None])[:, : x.shape[1]]
        chi_square = (layout.correlation.whitened((y - x[:, sensors]) / sigma, 1) ** 2).sum(axis=1)
        moved *= scale[:, :, None]
        return holding, Solution(x, chi_square, moved, np.zeros(x.shape, bool), size)


class _Gaps:
    """Woodbury's formula for the `empty` cells of each row. Rows with fewer than the most are padded."""

    def __init__(self, empty: Array, batch: Batch) -> None:
        self.columns, self.sensors = batch.sensor_columns, batch.layout.sensors
        self.missing = np.argsort(~empty, axis=1, kind="stable")[:, : empty.sum(axis=1).max()]
        real = np.take_along_axis(empty, self.missing, axis=1)
        followed = self.columns[self.sensors[self.missing][:, :, None], self.missing[:, None, :]]
        checked, directions = np.linalg.eigh((np.eye(real.shape[1]) - followed) * real[:, :, None] * real[:, None, :])
        inverses = 1 / np.where(checked > _UNCHECKED, checked, np.inf)
        self.gains = directions * inverses[:, None, :] @ directions.transpose(0, 2, 1)

    def correction(self, change: Array, rows: Array) -> Array:
        """What to add to the change in these rows, which was worked out as if they had every sensor."""
        missing, each = self.missing[rows], np.arange(len(rows))[:, None]
        pulls = np.zeros((len(self.sensors), len(rows)))
        pulls[missing, each] = np.einsum("kij,kj->ki", self.gains[rows], change[self.sensors[missing], each])
        correction: Array = self.columns @ pulls
        return correction
