"""Many rows of readings of a nonlinear model: where each one starts, and which are solved together.

The first row is solved afresh, and its estimate is the *anchor*, from which the others start.
"""

from collections import deque

import numpy as np

from sdif.estimation.fit import Fit, by_pattern
from sdif.estimation.rows.batch import Batch
from sdif.estimation.rows.together import record_together, starts_with_gaps
from sdif.estimation.solver.layout import Layout, Solution, is_gross
from sdif.estimation.solver.nonlinear import NonlinearEstimator
from sdif.model.runtime import progress
from sdif.numerics.arrays import Array

_DOUBTS = 3  # Gross misfits that fresh starts must confirm before such misfits are believed.
_CLEARLY_BETTER = 0.99  # Of a chi-square.
# Rows are solved together until so many batches have each left this share of their rows unsolved.
_FEWEST_TOGETHER, _IDLE_BATCHES, _IDLE_SHARE = 16, 3, 0.9


class RowSchedule:
    """Solves rows of readings and sigmas with a nonlinear estimator, and records them in `fit`."""

    def __init__(self, estimator: NonlinearEstimator, fit: Fit, readings: Array, sigmas: Array) -> None:
        self.estimator, self.fit, self.readings, self.sigmas = estimator, fit, readings, sigmas
        self.batched = not (estimator.functions or estimator.held)
        self.anchor: Array | None = None
        self.doubts_left = _DOUBTS
        self._typical: Array | None = None  # An estimate with a fair fit, and clear of its bounds.
        self._starts: dict[int, Array] = {}
        self._too_early: list[tuple[int, Layout]] = []

    def fill(self, wanted: Array) -> None:
        """Solve the wanted rows."""
        patterns = [(sensors, wanted[rows].tolist()) for sensors, rows in by_pattern(self.readings[wanted])]
        rare = [row for _, rows in patterns if len(rows) <= _FEWEST_TOGETHER for row in rows]
        updating = self.batched and len(rare) >= _FEWEST_TOGETHER and not self.estimator.model.correlations
        for sensors, rows in patterns:
            if updating and self._typical is not None:
                self._starts, updating = self._starts_with_gaps(np.array(rare), self._typical), False
            self._fill_alike(deque(rows), self.estimator.layout(sensors))
        # A row that failed from scratch may converge from another row's estimate.
        for row, layout in self._too_early:
            y, sigma = self._cells(row, layout)
            if self.anchor is not None and (solution := self.estimator.solve(self.anchor, y, sigma, layout)):
                del self.fit.errors[row]
                self.estimator.record(self.fit, row, y, sigma, layout, solution)

    def _cells(self, rows: int | Array, layout: Layout) -> tuple[Array, Array]:
        return self.readings[rows][..., layout.sensors], self.sigmas[rows][..., layout.sensors]

    def _starts_with_gaps(self, rows: Array, anchor: Array) -> dict[int, Array]:
        layout = self.estimator.layout(np.flatnonzero(~np.isnan(self.readings[rows]).all(axis=0)).tolist())
        return starts_with_gaps(self.estimator.steps, layout, anchor, rows, *self._cells(rows, layout))

    def _fill_alike(self, pending: deque[int], layout: Layout) -> None:
        """Rows that have the same sensors."""
        batches_left = _IDLE_BATCHES if self.batched and len(layout.sensors) else 0
        while pending:
            solution = self._alone(pending.popleft(), layout)
            if not (solution and batches_left and len(pending) >= _FEWEST_TOGETHER):
                continue
            # A gross misfit may have ended on another branch, which other rows must not follow.
            centre = solution.x if not is_gross(solution, layout) else None if self.doubts_left else self.anchor
            if centre is not None:
                left = self._together(np.array(pending), layout, centre)
                if len(left) > _IDLE_SHARE * len(pending):
                    batches_left -= 1
                pending = deque(left.tolist())

    def _alone(self, row: int, layout: Layout) -> Solution | None:
        progress(f"reconciling row {row + 1:,} of {len(self.readings):,}")
        estimator, (y, sigma), start = self.estimator, self._cells(row, layout), self._starts.pop(row, self.anchor)
        solution = None if start is None else estimator.solve(start, y, sigma, layout)
        # A gross misfit may be a local minimum, and no fault. Once fresh starts keep confirming it, trust it.
        if solution is None or (is_gross(solution, layout) and self.doubts_left):
            fresh = estimator.from_scratch(y, sigma, layout)
            if fresh and (solution is None or fresh.chi_square < _CLEARLY_BETTER * solution.chi_square):
                solution = fresh
                if len(y) and (self.anchor is None or not is_gross(fresh, layout)):
                    self.anchor = fresh.x
            elif solution:
                self.doubts_left -= 1
        estimator.record(self.fit, row, y, sigma, layout, solution)
        if solution and len(y) and not solution.at_bound.any() and not is_gross(solution, layout):
            self._typical = solution.x
        if solution is None and self.anchor is None:
            self._too_early.append((row, layout))
        return solution

    def _together(self, rows: Array, layout: Layout, centre: Array) -> Array:
        """Record the rows that settle near this solution, and return the others."""
        y, sigma = self._cells(rows, layout)
        try:
            batch = Batch(self.estimator.steps, layout, centre, np.median(sigma, axis=0))
        except (RuntimeError, np.linalg.LinAlgError):  # The centre is a special point.
            return rows
        done = record_together(self.fit, rows, y, sigma, batch, self.estimator.problem.curved, not self.doubts_left)
        left: Array = rows[~done]
        return left
