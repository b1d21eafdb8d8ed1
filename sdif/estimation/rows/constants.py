"""Unknowns that are the same in every row, such as kinetic constants.

With the constants held, each row is a problem of its own, and leaves a vector of whitened adjustments. SciPy's
trust-region method minimises the sum of their squares over the constants, so the work is linear in the rows. If B is
the slope of those adjustments by the constants, the covariance of the constants is the inverse of B'B.

A row has helped to fit the constants, so its own chi-square is too small. It is tested by what it adds to that of
the other rows, which is r'(1 - H)^-1 r for its adjustments r and its leverage H.
"""

from typing import NamedTuple

import numpy as np

from sdif.estimation.fit import Fit, Shared, by_pattern
from sdif.estimation.solver.layout import Layout, Solution
from sdif.estimation.solver.nonlinear import NonlinearEstimator
from sdif.model.runtime import progress
from sdif.numerics.arrays import Array

_PASSES = 300  # Over all rows.
_STARTS = 5  # Rows that are tried for a first value of the constants.
_TOLERANCE = 1e-10
_RANK = 1e-7  # A smaller singular value, or share of a slope, is rounding noise.
_NEEDED = 1 - 1e-6  # With this leverage, a row alone fixes some combination of the constants.


class _Row(NamedTuple):
    number: int
    y: Array
    sigma: Array
    layout: Layout


class _Solved(NamedTuple):
    """`following` is the slope of each unknown by the constants, and `slopes` that of the whitened `misfit`."""

    solution: Solution
    following: Array
    misfit: Array
    slopes: Array


class ConstantFitter(NonlinearEstimator):
    """The estimator for a model with `constant` statements."""

    def fit_together(self, readings: Array, sigmas: Array) -> Fit:
        """The estimates of all rows, with one value of each constant for all."""
        motions, stated = self.regimes[0], {self.model.index[name] for name in self.model.constants}
        # A constant that follows from the others is not fitted, but computed.
        self.fitted = sorted(motions.free((), stated) & stated)
        self.held = {}
        start = self._start(readings, sigmas)
        self.held = dict(zip(self.fitted, start[self.fitted].tolist(), strict=True))
        fit, rows, solved, checked = Fit(*readings.shape), [], [], set[int]()
        for sensors, numbers in by_pattern(readings):
            layout = self.layout(sensors)
            checked |= motions.relations({*sensors, *self.fitted}).columns.keys() | set(sensors)
            for number in numbers.tolist():
                progress(f"reconciling row {number + 1:,} of {len(readings):,}")
                row = _Row(number, readings[number, sensors], sigmas[number, sensors], layout)
                if found := self._solved(row, start) or self._solved(row, None):
                    rows.append(row)
                    solved.append(found)
                    start = found.solution.x
                else:
                    self.record(fit, *row, None)
        self._checked = np.isin(self.fitted, list(checked))
        if rows and self._checked.any():
            solved = self._minimised(rows, solved)
        for k, row in enumerate(rows):
            self.record(fit, *row, solved[k].solution if solved else None)
        if solved:
            self._share(fit, rows, solved, sorted(stated))
        else:
            fit.errors |= {row.number: "the constants did not converge; give them guesses or bounds" for row in rows}
        return fit

    def _start(self, readings: Array, sigmas: Array) -> Array:
        """A solution for one of the fullest rows, with the constants free."""
        for number in np.argsort(np.isnan(readings).sum(axis=1), kind="stable")[:_STARTS].tolist():
            sensors = np.flatnonzero(~np.isnan(readings[number])).tolist()
            if found := self.from_scratch(readings[number, sensors], sigmas[number, sensors], self.layout(sensors)):
                return found.x
        guesses: Array = np.nan_to_num(self.problem.unknowns.guess, nan=1.0)
        return guesses.clip(self.steps.low, self.steps.high)

    def _solved(self, row: _Row, start: Array | None) -> _Solved | None:
        _, y, sigma, layout = row
        solution = self.from_scratch(y, sigma, layout) if start is None else self.solve(start, y, sigma, layout)
        if solution is None:
            return None
        bounded, _ = self.with_bounds(y, sigma, layout, solution)
        if (following := self.steps.following(solution, sigma, bounded, self.fitted)) is None:
            return None
        whitened = layout.correlation.whitened
        misfit = whitened((y - solution.x[layout.sensors]) / sigma)
        return _Solved(solution, following, misfit, -whitened(following[layout.sensors] / sigma[:, None]))

    def _minimised(self, rows: list[_Row], first: list[_Solved]) -> list[_Solved]:
        """Empty if the constants do not settle."""
        from scipy.optimize import least_squares

        moving = np.array(self.fitted)[self._checked]
        accepted, latest, length = first, first, sum(len(row.y) for row in rows)

        def misfits(values: Array) -> Array:
            nonlocal latest
            self.held |= dict(zip(moving.tolist(), values.tolist(), strict=True))
            latest = []
            for row, before in zip(rows, accepted, strict=True):
                progress(f"fitting the constants: row {row.number + 1:,}")
                if (found := self._solved(row, before.solution.x)) is None:
                    return np.full(length, np.inf)  # The step is then shortened.
                latest.append(found)
            return np.concatenate([found.misfit for found in latest])

        def slopes(_: Array) -> Array:
            nonlocal accepted  # Slopes are asked for only at a point that is kept.
            accepted = latest
            return np.vstack([found.slopes[:, self._checked] for found in accepted])

        low, high = self.steps.low[moving], self.steps.high[moving]
        try:
            result = least_squares(
                misfits, first[0].solution.x[moving].clip(low, high), slopes, (low, high), x_scale="jac",
                ftol=_TOLERANCE, xtol=_TOLERANCE, gtol=_TOLERANCE, max_nfev=_PASSES,
            )  # fmt: skip
        except ValueError:  # A row that was solved at the start fails a hair's breadth inside the bounds.
            return []
        self.held |= dict(zip(moving.tolist(), result.x.tolist(), strict=True))
        return accepted if result.success else []

    def _share(self, fit: Fit, rows: list[_Row], solved: list[_Solved], stated: list[int]) -> None:
        """Bring the uncertainty of the constants into the sigmas and the tests of each row."""
        slopes = np.vstack([found.slopes for found in solved]) * self._checked
        root, blind = _covariance(slopes, solved[0].solution.size[self.fitted])
        chi_square = float(np.nansum(fit.chi_square))
        redundancy = int(fit.redundancy[[row.number for row in rows]].sum()) - root.shape[1]
        width, spread = fit.value.shape[1], solved[0].following[stated] @ root
        others, others_sigma = (np.full((len(fit.value), len(stated)), np.nan) for _ in range(2))
        for row, found in zip(rows, solved, strict=True):
            t, following, own = row.number, found.following[:width], (found.slopes * self._checked) @ root
            hidden = abs(following @ blind).max(axis=1, initial=0) > _RANK * found.solution.size[:width]
            fit.sigma[t] = np.hypot(fit.sigma[t], np.linalg.norm(following @ root, axis=1))
            fit.value[t, hidden] = fit.sigma[t, hidden] = np.nan
            leverage, directions = np.linalg.eigh(own.T @ own)
            spare, drawn = leverage < _NEEDED, directions.T @ own.T @ found.misfit
            fit.chi_square[t] += (drawn[spare] ** 2 / (1 - leverage[spare])).sum()
            fit.redundancy[t] -= (~spare).sum()
            _rescale_adjustments(fit, row, own)
            if spare.all():
                others[t] = fit.value[t, stated] + spread @ directions @ (drawn / (1 - leverage))
                others_sigma[t] = np.linalg.norm(spread @ directions / np.sqrt(1 - leverage), axis=1)
        value, sigma = fit.value[rows[0].number, stated], fit.sigma[rows[0].number, stated]
        fit.shared = Shared(stated, value, sigma, spread @ spread.T, chi_square, redundancy, others, others_sigma)


def _covariance(slopes: Array, size: Array) -> tuple[Array, Array]:
    """A square root of the covariance of the constants, and the changes in them, of their size, that no row shows."""
    length = np.linalg.norm(slopes, axis=0)
    scale = np.where(length > 0, 1 / np.where(length > 0, length, 1), size)
    padded = np.vstack([slopes * scale, np.zeros((len(scale), len(scale)))])
    _, values, directions = np.linalg.svd(padded, full_matrices=False)
    seen = values > _RANK
    blind = scale[:, None] * directions[~seen].T
    return scale[:, None] * directions[seen].T / values[seen], blind / abs(blind / size[:, None]).max(axis=0, initial=0)


def _rescale_adjustments(fit: Fit, row: _Row, own: Array) -> None:
    """The part of an error that went into the constants is missing from the adjustment."""
    t, sensors = row.number, row.layout.sensors
    share = (row.sigma / fit.bias_sigma[t, sensors]) ** 2
    left = 1 - (row.layout.correlation.on_errors(own) ** 2).sum(axis=1) / share
    factor = np.sqrt(np.where(left > 1 - _NEEDED, left, np.nan))
    fit.adjustment[t, sensors] /= factor
    fit.bias_sigma[t, sensors] /= factor
