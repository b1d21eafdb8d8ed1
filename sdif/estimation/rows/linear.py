"""Linear models: exact elimination once for each common pattern of readings, then all of its rows at a time."""

from collections.abc import Iterator, Sequence
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np

from sdif.algebra.arithmetic import Rational, Row
from sdif.algebra.jacobian import JacobianMotions
from sdif.algebra.relations import Relations
from sdif.estimation.correlation import Correlation
from sdif.estimation.fit import NO_TIME, Fit, Pattern, Pool, by_pattern, softened
from sdif.estimation.rows.gaps import Whole, without_sensors
from sdif.model.expression import by_column, linear_form
from sdif.model.plant import Model
from sdif.model.runtime import time_is_up
from sdif.numerics.arrays import Array

_ENTRIES_AT_A_TIME = 4_000_000
# A pattern with this many rows repays an elimination of its own. Rarer ones are updates of the fullest.
_COMMON = 50
_KEPT_SIGNATURES = 4
_SAME_SIGMAS = 1e-12


class _Factors(NamedTuple):
    """What depends on the sigmas alone, for each set of them: an orthonormal `basis` of the checks, the `whitening` of
    their misfits, the `spread` of the estimates, and how those follow the whitened misfit."""

    basis: Array
    whitening: Array
    spread: Array
    through_checks: Array


class _Matrices(NamedTuple):
    """For one set of sensors: the checks, and the `forms` that give the `known` variables. Constants come last."""

    sensors: list[int]
    known: list[int]
    checked: Array
    checks: Array
    forms: Array
    correlation: Correlation
    factorised: list[tuple[Array, _Factors]]  # The last fixed sigmas, and their factors.


class _Projected(NamedTuple):
    """`scores` and `roots` are for a bias of 1. What depends on the sigmas alone may have one row for all."""

    misfit: Array
    value: Array
    spread: Array
    scores: Array
    roots: Array
    lengths: Array
    through_checks: Array


class LinearEstimator:
    """Weighted least squares for a model whose equations are all linear. It takes no account of bounds."""

    def __init__(self, model: Model) -> None:
        arithmetic, self.one, self.model = Rational(10**9), len(model.variables), model
        rows = {
            i: {j: arithmetic.number(value) for j, value in by_column(form, model.index).items()}
            for i, form in enumerate(linear_form(equation.left, equation.right) or {} for equation in model.equations)
        }
        # The constants are one more column, which is always held.
        self.motions = JacobianMotions(rows, self.one + 1, arithmetic, 0)
        self._last: _Matrices | None = None
        self._signature = lru_cache(_KEPT_SIGNATURES)(self._signature_of)

    def fit(self, readings: Array, sigmas: Array, pooled: bool = False) -> Fit:
        """The estimates for rows of readings and sigmas, in which NaN is no reading.

        Once the time is up, no further factorisation is begun.
        """
        fit, groups = (
            Fit(len(readings), self.one, Pool(readings, sigmas) if pooled else None),
            list(by_pattern(readings)),
        )
        stated, sigmas = sigmas, softened(readings, sigmas)
        rare, done = [rows for _, rows in groups if len(rows) < _COMMON], np.zeros(len(readings), bool)
        if len(rare) > 2:
            done[self._fit_with_gaps(fit, np.concatenate(rare), readings, stated)] = True
        for sensors, rows in groups:
            pattern, residuals = self._pattern(sensors), partial(self._residuals, tuple(sensors), readings, sigmas)
            for row in rows.tolist():
                fit.patterns[row], fit.residuals[row] = pattern, residuals
            if len(rows := rows[~done[rows]]) and not (time_is_up() and done.any()):
                done[self._fit_alike(fit, rows, self._matrices(sensors), readings, stated)] = True
        fit.leave_unsolved(np.flatnonzero(~done), NO_TIME)
        return fit

    def _fit_alike(self, fit: Fit, rows: Array, matrices: _Matrices, readings: Array, sigmas: Array) -> Array:
        """Returns the rows for which there was time."""
        sensors, known, done = matrices.sensors, matrices.known, []
        y, stated = readings[rows[:, None], sensors], sigmas[rows[:, None], sensors]
        for part, found in _projections(y, softened(y, stated), matrices):
            done.append(at := rows[part])
            fit.chi_square[at], fit.redundancy[at] = (found.misfit**2).sum(axis=1), len(matrices.checks)
            fit.value[at[:, None], known], fit.sigma[at[:, None], known] = found.value, found.spread
            bias_sigma = 1 / np.where(matrices.checked, found.lengths, np.nan)
            fit.adjustment[at[:, None], sensors] = found.scores * bias_sigma
            fit.bias_sigma[at[:, None], sensors] = bias_sigma
            if fit.pool:
                columns = np.array(sensors, int)
                counted = fit.pool.counted(columns, y[part], stated[part], fit.value[at[:, None], columns])
                fit.pool.add_roots(columns, found.scores, found.roots, counted)
        return np.concatenate(done)

    def _fit_with_gaps(self, fit: Fit, rows: Array, readings: Array, sigmas: Array) -> list[int]:
        """Returns the rows that could be done so."""
        matrices = self._matrices(np.flatnonzero(~np.isnan(readings[rows]).all(axis=0)).tolist())
        sensors, known, checked = np.array(matrices.sensors, int), np.array(matrices.known, int), matrices.checked
        y, sigma = readings[rows[:, None], sensors], sigmas[rows[:, None], sensors]
        gaps, done = np.isnan(y), []
        y, sigma = (np.where(gaps, np.nanmedian(np.where(gaps, np.nan, a), axis=0), a) for a in (y, sigma))
        for part, found in _projections(y, softened(y, sigma), matrices):
            kept, scores, spent, shared = [], [], [], len(found.roots) == 1
            for k, (row, gap) in enumerate(zip(rows[part].tolist(), gaps[part], strict=True)):
                own, missing = 0 if shared else k, np.flatnonzero(gap & checked)
                whole = Whole(found.roots[own], found.lengths[own] * checked, matrices.forms, found.through_checks[own])
                if (update := without_sensors(whole, found.misfit[k], missing)) is None:
                    continue
                # Nothing stands in for a sensor that nothing checks.
                seen = ~matrices.forms[:, np.flatnonzero(gap & ~checked)].any(axis=1)
                fit.chi_square[row] = update.misfit @ update.misfit
                fit.redundancy[row] = len(matrices.checks) - len(missing)
                fit.value[row, known[seen]] = (found.value[k] + update.shift)[seen]
                fit.sigma[row, known[seen]] = np.sqrt(found.spread[own] ** 2 + update.variance)[seen]
                score, bias_sigma = whole.roots @ update.misfit, 1 / np.where(update.lengths, update.lengths, np.nan)
                fit.adjustment[row, sensors], fit.bias_sigma[row, sensors] = score * bias_sigma, bias_sigma
                done.append(row)
                if fit.pool:
                    kept.append(k)
                    scores.append(score)
                    spent.append(update.spent)
            if fit.pool and kept:
                estimates = fit.value[rows[part][kept, None], sensors]
                counted = fit.pool.counted(sensors, y[part][kept], sigma[part][kept], estimates)
                fit.pool.add_roots(sensors, np.array(scores), found.roots if shared else found.roots[kept], counted)
                fit.pool.take_back(sensors, np.hstack([a * b[:, None] for a, b in zip(spent, counted, strict=True)]))
        return done

    def _relations(self, sensors: Sequence[int]) -> Relations:
        return self.motions.relations([*sensors, self.one])

    def _matrices(self, sensors: list[int]) -> _Matrices:
        if self._last is None or self._last.sensors != sensors:
            self._last = self._matrices_anew(sensors)
        return self._last

    def _matrices_anew(self, sensors: list[int]) -> _Matrices:
        relations = self._relations(sensors)
        forms = {j: form for j in range(self.one) if (form := relations.express(j)).keys() <= relations.held}
        return _Matrices(
            sensors,
            list(forms),
            np.isin(sensors, list(relations.columns)),
            self._dense(list(relations.checks.values()), sensors),
            self._dense(list(forms.values()), sensors),
            Correlation(self.model, self.model.names(sensors)),
            [],
        )

    def _pattern(self, sensors: list[int]) -> Pattern:
        return Pattern(
            lambda: [sorted(row.keys() - {self.one}) for row in self._relations(sensors).signature],
            lambda: [[j for j in group if j != self.one] for group in self._relations(sensors).alike],
        )

    def _signature_of(self, sensors: tuple[int, ...]) -> tuple[Array, Correlation]:
        signature = self._dense(self._relations(sensors).signature, sensors)
        return signature, Correlation(self.model, self.model.names(sensors))

    def _residuals(self, sensors: tuple[int, ...], readings: Array, sigmas: Array, row: int) -> Array:
        (signature, correlation), at = self._signature(sensors), list(sensors)
        spread = np.linalg.norm(correlation.on_noise(signature[:, :-1] * sigmas[row, at], 1), axis=1)
        residuals: Array = _applied(signature, readings[row, at]) / spread
        return residuals

    def _dense(self, rows: Sequence[Row], sensors: Sequence[int]) -> Array:
        place = {j: k for k, j in enumerate([*sensors, self.one])}
        matrix = np.zeros((len(rows), len(place)))
        for i, row in enumerate(rows):
            for j, value in row.items():
                matrix[i, place[j]] = self.motions.arithmetic.approximate(value)
        return matrix


def _applied(matrix: Array, values: Array) -> Array:
    result: Array = values @ matrix[:, :-1].T + matrix[:, -1]
    return result


def _projections(y: Array, sigma: Array, matrices: _Matrices) -> Iterator[tuple[slice, _Projected]]:
    """Fixed sigmas need one factorisation in all; percentages need one for each row."""
    if (sigma == sigma[0]).all():
        yield slice(None), _projected(y, sigma[:1], matrices, _shared_factors(sigma[:1], matrices))
        return
    step = max(1, _ENTRIES_AT_A_TIME // (matrices.forms.size + 1))
    for first in range(0, len(y), step):
        part = slice(first, first + step)
        yield part, _projected(y[part], sigma[part], matrices, _factors(sigma[part], matrices))
        if time_is_up():
            return


def _shared_factors(sigma: Array, matrices: _Matrices) -> _Factors:
    """The means of rows have the rows' sigmas but for one factor, and so can use their factorisation."""
    for known, factors in matrices.factorised:
        scale = float(sigma.sum() / known.sum()) if sigma.size else 1.0
        if np.allclose(sigma, scale * known, rtol=_SAME_SIGMAS, atol=0):
            basis, whitening, spread, through_checks = factors
            return _Factors(basis, whitening / scale, spread * scale, through_checks * scale)
    matrices.factorised[:] = [(sigma, _factors(sigma, matrices))]
    return matrices.factorised[0][1]


def _factors(sigma: Array, matrices: _Matrices) -> _Factors:
    def on_noise(matrix: Array) -> Array:
        return matrices.correlation.on_noise(matrix[:, :-1] * sigma[:, None, :], 2)

    basis, triangle = np.linalg.qr(on_noise(matrices.checks).transpose(0, 2, 1))
    weights = on_noise(matrices.forms)
    through_checks = weights @ basis
    weights -= through_checks @ basis.transpose(0, 2, 1)
    return _Factors(basis, np.linalg.inv(triangle), np.linalg.norm(weights, axis=2), through_checks)


def _projected(y: Array, sigma: Array, matrices: _Matrices, factors: _Factors) -> _Projected:
    """Project the readings, in units of their sigmas, on the redundancy equations. `sigma` has one row, or all."""
    correlation, checks = matrices.correlation, matrices.checks
    whitened = _applied(checks, y).reshape(len(sigma), len(y) // len(sigma), len(checks)) @ factors.whitening
    noise = (whitened @ factors.basis.transpose(0, 2, 1)).reshape(y.shape)
    roots = correlation.on_errors(factors.basis, 1) / sigma[:, :, None]
    return _Projected(
        whitened.reshape(len(y), len(checks)),
        _applied(matrices.forms, y - correlation.coloured(noise, 1) * sigma),
        factors.spread,
        correlation.on_errors(noise, 1) / sigma,
        roots,
        np.linalg.norm(roots, axis=2),
        factors.through_checks,
    )
