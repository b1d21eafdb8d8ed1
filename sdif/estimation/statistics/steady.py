"""The test of all rows together, for a fault that is the same in each and too small for any one to show."""

from typing import NamedTuple

import numpy as np

from sdif.estimation.fit import Fit, Pool, by_pattern
from sdif.estimation.rows.estimator import Estimator
from sdif.estimation.statistics.causes import Cause, Causes
from sdif.estimation.statistics.pooled import Pooled
from sdif.estimation.statistics.thresholds import critical_value
from sdif.numerics.arrays import Array

# Curvature, and a sigma that is a share of the reading, shift each reading by about this many times its
# relative sigma, in sigmas. Rows do not average that away, so the test allows for it.
_SECOND_ORDER = 2
_LARGEST_RELATIVE_SIGMA = 0.1  # A larger one comes from a reading near zero, and says nothing of curvature.


class Steady(NamedTuple):
    """The test of so many `rows`. If it fails, the fault most likely began in row `since`, from 0."""

    rows: int
    chi_square: float
    redundancy: int
    critical: float
    passed: bool
    explanations: tuple[Cause, ...] | None
    since: int | None


def has_means(y: Array, sigmas: Array, linear: bool) -> bool:
    """Whether the means of the columns will do: the model is linear, and the same sensors can err in every row."""
    missing = np.isnan(y) | (sigmas == 0)
    return linear and bool((missing == missing[0]).all() and (np.isnan(y) == np.isnan(y[0])).all())


def steady_test(y: Array, sigmas: Array, tested: Fit, estimate: Estimator, causes: Causes) -> Steady | None:
    """None if there is nothing to test."""
    if tested.pool:
        return _of_scores(y, sigmas, tested, tested.pool, causes)
    return _of_means(y, sigmas, tested, estimate, causes) if estimate.linear and not estimate.model.constants else None


def _of_means(y: Array, sigmas: Array, tested: Fit, estimate: Estimator, causes: Causes) -> Steady | None:
    """Over the rows with the commonest set of readings."""
    _, rows = max(by_pattern(y), key=lambda group: len(group[1]) * len(group[0]))
    mean, sigma = y[rows].mean(axis=0, keepdims=True), np.linalg.norm(sigmas[rows], axis=0, keepdims=True) / len(rows)
    fit = estimate(mean, sigma)
    if len(rows) < 2 or fit.errors or not fit.redundancy[0]:
        return None
    found = _tested(len(rows), float(fit.chi_square[0]), int(fit.redundancy[0]), causes.alpha)
    if found.passed:
        return found
    return found._replace(explanations=causes.of(mean, sigma, [bool(fit.at_bound)])[0], since=_since(tested, rows))


def _of_scores(y: Array, sigmas: Array, tested: Fit, pool: Pool, causes: Causes) -> Steady | None:
    sensors = np.flatnonzero(np.isfinite(tested.adjustment).any(axis=0) & (pool.unit > 0))
    if pool.rows < 2 or not len(sensors) or not np.isfinite(pool.information).all():
        return None
    linear = causes.engine.kind != "witness"
    read = np.where(np.isnan(y) | (sigmas == 0), np.nan, sigmas)[:, sensors]
    most = len(sensors) if linear else int(tested.redundancy.max())
    curved = (not linear) | (np.nanmax(read, axis=0) > np.nanmin(read, axis=0))
    relative = np.minimum(np.nanmedian(read / abs(y[:, sensors]), axis=0), _LARGEST_RELATIVE_SIGMA)
    allowance = _SECOND_ORDER * relative * curved
    pooled = Pooled(pool, sensors, most, allowance)
    if not len(pooled.residual):  # Only bounds check these sensors.
        return None
    found = _tested(pool.rows, float(pooled.residual @ pooled.residual), len(pooled.residual), causes.alpha)
    if found.passed:
        return found
    rows = np.flatnonzero(np.isfinite(tested.chi_square))
    wider = causes.pool(y[rows], sigmas[rows]) if causes.in_process and causes.available else pool
    explanations = causes.lasting(Pooled(wider, sensors, most, allowance)) if wider and causes.available else None
    return found._replace(explanations=explanations, since=_since(tested, rows))


def _tested(rows: int, chi_square: float, redundancy: int, alpha: float) -> Steady:
    critical = critical_value(redundancy, alpha)
    return Steady(rows, chi_square, redundancy, critical, chi_square <= critical, (), None)


def _since(tested: Fit, rows: Array) -> int:
    """The likeliest start of a lasting shift is the one after which the adjustments, summed, stand out most."""
    adjustments = tested.adjustment[rows[::-1]]
    sums, numbers = np.cumsum(np.nan_to_num(adjustments), axis=0), np.cumsum(np.isfinite(adjustments), axis=0)
    return int(rows[-1 - (sums**2 / np.maximum(numbers, 1)).max(axis=1).argmax()])
