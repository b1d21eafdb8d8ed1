"""Unknowns that are the same in every row, such as kinetic constants.

With the constants held, each row is a problem of its own, and leaves a vector of whitened adjustments. SciPy's
trust-region method minimises the sum of their squares over the constants, so the work is linear in the rows. If B is
the slope of those adjustments by the constants, the covariance of the constants is the inverse of B'B.

A row has helped to fit the constants, so its own chi-square is too small. It is tested by what it adds to that of
the other rows, which is r'(1 - H)^-1 r for its adjustments r and its leverage H.
"""

from typing import NamedTuple

import numpy as np

from sdif.estimation.correlation import Correlation
from sdif.estimation.fit import NO_TIME, Fit, Shared, by_pattern
from sdif.estimation.rows.schedule import RowSchedule
from sdif.estimation.solver.afresh import afresh
from sdif.estimation.solver.equations import sizes, typical_sizes
from sdif.estimation.solver.interior import Rows
from sdif.estimation.solver.states import Estimates, Pin
from sdif.model.runtime import progress, time_is_up
from sdif.numerics.arrays import Array

_PASSES = 300  # Over all rows.
_STARTS = 5  # Rows that are tried for a first value of the constants.
_ANY = 1e300  # A chi-square: with the constants at a first guess, any solution will do.
_TOLERANCE = 1e-10
_RANK = 1e-7  # A smaller singular value, or share of a slope, is rounding noise.
_NEEDED = 1 - 1e-6  # With this leverage, a row alone fixes some combination of the constants.


class _Solved(NamedTuple):
    """`following` is the slope of each unknown by the constants, and `slopes` that of the whitened `misfit`."""

    sensors: Array
    sigma: Array
    correlation: Correlation
    following: Array
    misfit: Array
    slopes: Array


class ConstantFitter:
    """The estimator for a model with `constant` statements, whose rows the `schedule` can solve."""

    def __init__(self, schedule: RowSchedule) -> None:
        self.schedule, self.states, self.equations = schedule, schedule.states, schedule.equations
        model, self.motions = self.equations.model, schedule.structure.regimes[0]
        self.stated = sorted(model.index[name] for name in model.constants)
        # A constant that follows from the others is not fitted, but computed.
        self.fitted = sorted(self.motions.free((), self.stated).intersection(self.stated))

    def fit_together(self, readings: Array, sigmas: Array) -> Fit:
        """The estimates of all rows, with one value of each constant for all."""
        fit, (rows, pins) = Fit(*readings.shape), self.schedule.rows_of(readings, sigmas)
        start, everyone = self._start(rows, pins), np.arange(len(readings))
        rows.typical[:], pins[:, self.fitted] = np.fmax(typical_sizes(start), abs(rows.y)), Pin.HELD
        found = self.states.solve(np.tile(start, (len(pins), 1)), rows, pins)
        for at in everyone[np.isinf(found.chi_square), None]:
            if time_is_up():
                break
            progress(f"reconciling row {at[0] + 1:,} of {len(readings):,}")
            held = dict(zip(self.fitted, start[self.fitted].tolist(), strict=True))
            found.put(at, afresh(self.states, self.schedule.starts, rows.at(at), pins[at], held, _ANY).at(everyone[:1]))
        good, checked = everyone[np.isfinite(found.chi_square)], set[int]()
        for sensors, _ in by_pattern(readings):
            checked |= self.motions.relations({*sensors, *self.fitted}).columns.keys() | set(sensors)
        self._checked = np.isin(self.fitted, list(checked))
        if len(good) and self._checked.any():
            found.put(good, self._minimised(found.at(good), rows.at(good), pins[good], start))
        if time_is_up():  # Every row rests on the constants, which may not have settled.
            fit.leave_unsolved(everyone, NO_TIME)
            return fit
        self.schedule.recorder.record(fit, everyone, found, rows)
        if np.isfinite(found.chi_square).any():
            size = sizes(found.x, rows.typical)[good]
            self._share(fit, good.tolist(), self._solved(found.at(good), rows.at(good)), size)
        else:
            fit.errors |= dict.fromkeys(good.tolist(), "the constants did not converge; give them guesses or bounds")
        return fit

    def _start(self, rows: Rows, pins: Array) -> Array:
        """A solution for one of the fullest rows, with the constants free."""
        for at in np.argsort(np.isnan(rows.y).sum(axis=1), kind="stable")[:_STARTS, None]:
            found = afresh(self.states, self.schedule.starts, rows.at(at), pins[at], {}, self.equations.width)
            if np.isfinite(found.chi_square[0]):
                solution: Array = np.nan_to_num(found.x[0], nan=1.0)
                return solution
        guesses: Array = np.nan_to_num(self.equations.problem.unknowns.guess, nan=1.0)
        return guesses.clip(self.equations.low, self.equations.high)

    def _solved(self, found: Estimates, rows: Rows) -> list[_Solved]:
        solved = {}
        for at, response in self.states.responses(found, rows):
            sensors, correlation = response.layout.sensors, response.layout.correlation
            following, sigma = response.to_pinned(self.fitted), response.sensor_sigma
            slopes = -correlation.whitened(following[:, sensors] / sigma[:, :, None], 1)
            for k, (row, misfit) in enumerate(zip(at.tolist(), correlation.whitened(response.errors, 1), strict=True)):
                solved[row] = _Solved(sensors, sigma[k], correlation, following[k], misfit, slopes[k])
        return [solved[row] for row in sorted(solved)]

    def _minimised(self, first: Estimates, rows: Rows, pins: Array, filling: Array) -> Estimates:
        """With no row solved, if the constants do not settle."""
        from scipy.optimize import least_squares

        moving, failed = np.array(self.fitted)[self._checked], first._replace(chi_square=first.chi_square + np.inf)
        accepted, latest, solved = first, first, self._solved(first, rows)
        length = sum(len(row.misfit) for row in solved)

        def misfits(values: Array) -> Array:
            nonlocal latest, solved
            progress("fitting the constants")
            start = np.where(np.isnan(accepted.x), filling, accepted.x)
            start[:, moving] = values
            latest = self.states.solve(start, rows, pins)
            solved = self._solved(latest, rows)
            found = np.concatenate([np.zeros(0), *(row.misfit for row in solved)])
            return found if len(found) == length else np.full(length, np.inf)  # The step is then shortened.

        def slopes(_: Array) -> Array:
            nonlocal accepted  # Slopes are asked for only at a point that is kept.
            accepted = latest
            return np.vstack([row.slopes[:, self._checked] for row in solved])

        low, high = self.equations.low[moving], self.equations.high[moving]
        try:
            result = least_squares(
                misfits, first.x[0, moving].clip(low, high), slopes, (low, high), x_scale="jac",
                ftol=_TOLERANCE, xtol=_TOLERANCE, gtol=_TOLERANCE, max_nfev=_PASSES,
            )  # fmt: skip
        except ValueError:  # A row that was solved at the start fails a hair's breadth inside the bounds.
            return failed
        return accepted if result.success else failed

    def _share(self, fit: Fit, rows: list[int], solved: list[_Solved], size: Array) -> None:
        """Bring the uncertainty of the constants into the sigmas and the tests of each row."""
        slopes, stated = np.vstack([found.slopes for found in solved]) * self._checked, self.stated
        root, blind = _covariance(slopes, size[0, self.fitted])
        chi_square = float(np.nansum(fit.chi_square))
        redundancy = int(fit.redundancy[rows].sum()) - root.shape[1]
        width, spread = fit.value.shape[1], solved[0].following[stated] @ root
        others, others_sigma = (np.full((len(fit.value), len(stated)), np.nan) for _ in range(2))
        for t, found, own_size in zip(rows, solved, size, strict=True):
            following, own = found.following[:width], (found.slopes * self._checked) @ root
            hidden = abs(following @ blind).max(axis=1, initial=0) > _RANK * own_size[:width]
            fit.sigma[t] = np.hypot(fit.sigma[t], np.linalg.norm(following @ root, axis=1))
            fit.value[t, hidden] = fit.sigma[t, hidden] = np.nan
            leverage, directions = np.linalg.eigh(own.T @ own)
            spare, drawn = leverage < _NEEDED, directions.T @ own.T @ found.misfit
            fit.chi_square[t] += (drawn[spare] ** 2 / (1 - leverage[spare])).sum()
            fit.redundancy[t] -= (~spare).sum()
            _rescale_adjustments(fit, t, found, own)
            if spare.all():
                others[t] = fit.value[t, stated] + spread @ directions @ (drawn / (1 - leverage))
                others_sigma[t] = np.linalg.norm(spread @ directions / np.sqrt(1 - leverage), axis=1)
        value, sigma = fit.value[rows[0], stated], fit.sigma[rows[0], stated]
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


def _rescale_adjustments(fit: Fit, t: int, row: _Solved, own: Array) -> None:
    """The part of an error that went into the constants is missing from the adjustment."""
    sensors = row.sensors
    share = (row.sigma / fit.bias_sigma[t, sensors]) ** 2
    left = 1 - (row.correlation.on_errors(own) ** 2).sum(axis=1) / share
    factor = np.sqrt(np.where(left > 1 - _NEEDED, left, np.nan))
    fit.adjustment[t, sensors] /= factor
    fit.bias_sigma[t, sensors] /= factor
