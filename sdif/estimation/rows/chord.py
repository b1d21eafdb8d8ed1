"""An accelerator for the solver: many rows near one known solution, by the chord method.

The optimality conditions are factorised once, at that solution, and that one factorisation corrects all rows until
their own exact conditions hold. A row that does not settle so is left to the solver. An empty cell takes one unit
weight out of the conditions, which is an update of low rank.
"""

import numpy as np

from sdif.estimation.solver.conditions import DENSE, Conditions
from sdif.estimation.solver.equations import LEAST_SIZE, Equations, sizes, summing, typical_sizes
from sdif.estimation.solver.interior import CLOSED, ROUNDING
from sdif.estimation.solver.structure import Layout
from sdif.numerics.arrays import Array
from sdif.numerics.factorisation import factorised_very_sparse

_STEPS = 40
_DIVERGING = 4  # A correction of this many times the first shows that a row is too far away.
_SETTLED = (
    1e-9  # Sigmas. The corrections shrink by a constant factor, so the last must be well below the error allowed.
)
_UNCHECKED = 1e-6  # A sensor with less of its variance checked is not made up for: its variable stays where it is.
_MOST_GAPS = 60  # In one row. An update for more costs as much as the steps that it spares.


def accelerated(equations: Equations, layout: Layout, anchor: Array, y: Array, sigma: Array) -> Array:
    """The unknowns of each row that settles inside its bounds, and NaN for the others.

    `y` and `sigma` have a column for each of the layout's sensors. If the errors are independent, `y` may have gaps.
    """
    found = np.full((len(y), len(anchor)), np.nan)
    try:
        chord = _Chord(equations, layout, anchor, np.nanmedian(np.where(np.isnan(y), np.nan, sigma), axis=0))
        few = np.flatnonzero(np.isnan(y).sum(axis=1) <= _MOST_GAPS)
        for first in range(0, len(few), equations.at_a_time):
            at = few[first : first + equations.at_a_time]
            found[at] = chord.solve(y[at], sigma[at])
    except (RuntimeError, np.linalg.LinAlgError):  # The anchor is a special point.
        pass
    return np.where(((found > equations.low) & (found < equations.high)).all(axis=1, keepdims=True), found, np.nan)


class _Chord:
    """`sigma` is typical of the rows. Inside, arrays have the rows last."""

    def __init__(self, equations: Equations, layout: Layout, anchor: Array, sigma: Array) -> None:
        self.equations, self.layout, self.anchor, system = equations, layout, anchor, equations.system
        self.moving = np.setdiff1d(np.flatnonzero(~equations.constant), layout.free)
        conditions = Conditions(equations, layout.sensors, layout.correlation, self.moving, layout.rows)
        self.sensors, self.typical = conditions.place[layout.sensors], typical_sizes(anchor)
        size = sizes(anchor, self.typical)[None]
        self.scale = size[0, self.moving, None]
        self.scale[self.sensors, 0] = sigma
        jacobian, length = conditions.scaled(equations.linearised(anchor[None], size).cells, self.scale.T)
        self.length, self.order = length.T, conditions.order
        self.correct = factorised_very_sparse(conditions.matrix(jacobian, 1.0 * conditions.measured[None]))
        if self.order <= DENSE:
            self.correct = self.correct(np.eye(self.order)).__matmul__
        self._terms = summing(system.term_row, equations.height)[layout.rows]
        self._cells = summing(system.entry_cell, len(system.cell_row))
        self._by_column = summing(system.cell_column, equations.width)[self.moving]

    def solve(self, y: Array, sigma: Array) -> Array:
        system, layout, scale, moving = self.equations.system, self.layout, self.scale, self.moving
        found, active = np.full((len(y), len(self.anchor)), np.nan), np.arange(len(y))
        x, multipliers = np.repeat(self.anchor[:, None], len(y), 1), np.zeros((system.shape[0], len(y)))
        gaps = _Gaps(np.isnan(y), self) if np.isnan(y).any() else None
        y, sigma, first = y.T, sigma.T, None
        for _ in range(_STEPS):
            here = system.linearise(x, {})
            cells, residual = self._cells @ here.partials, self._terms @ here.terms
            pull = -(self._by_column @ (cells * multipliers[system.cell_row]))
            drawn = layout.correlation.weighted((y - x[layout.sensors]) / sigma) / sigma
            pull[self.sensors] += np.where(np.isnan(y), 0, drawn) if gaps else drawn
            change = self.correct(np.vstack([pull * scale, -residual / self.length]))
            if gaps:
                change += gaps.correction(change, active)
            step, size = abs(change[: len(moving)]), np.maximum(abs(x), LEAST_SIZE * self.typical[:, None])
            x[moving] += change[: len(moving)] * scale
            multipliers[layout.rows] += change[len(moving) :] / self.length
            largest = step.max(axis=0)
            first = largest if first is None else first
            if (settled := (step <= _SETTLED + ROUNDING * size[moving] / scale).all(axis=0)).any():
                extent = (self.equations.by_row @ (abs(cells) * size[system.cell_column]))[layout.rows]
                settled &= (abs(residual) <= CLOSED * extent).all(axis=0)
                found[active[settled]] = x[:, settled].T
            if not (going := ~settled & (largest <= _DIVERGING * first)).all():
                active, first = active[going], first[going]
                x, multipliers, y, sigma = (part[:, going] for part in (x, multipliers, y, sigma))
            if not len(active):
                break
        return found


class _Gaps:
    """Woodbury's formula for the `empty` cells of each row. Rows with fewer than the most are padded."""

    def __init__(self, empty: Array, chord: _Chord) -> None:
        self.sensors, pull = chord.sensors, np.zeros((chord.order, len(chord.sensors)), order="F")
        pull[self.sensors, np.arange(len(self.sensors))] = 1
        self.columns = chord.correct(pull)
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
