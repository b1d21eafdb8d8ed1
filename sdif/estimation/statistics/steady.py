"""The test of all rows together, for a fault that is the same in each and too small for any one to show."""

from typing import NamedTuple

import numpy as np

from sdif.estimation.fit import Fit, Pool, by_pattern, present_in
from sdif.estimation.rows.estimator import Estimator
from sdif.estimation.statistics.causes import Cause, Causes
from sdif.estimation.statistics.pooled import Pooled
from sdif.estimation.statistics.thresholds import critical_value
from sdif.model.runtime import time_is_up
from sdif.numerics.arrays import Array
from sdif.numerics.pieces import pieces, thinned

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
    unread, exact = np.isnan(y[0]), sigmas[0] == 0
    return linear and all(
        (np.isnan(y[piece]) == unread).all() and (((sigmas[piece] == 0) == exact) | unread).all()
        for piece in pieces(*y.shape)
    )


def steady_test(y: Array, sigmas: Array, tested: Fit, estimate: Estimator, causes: Causes) -> Steady | None:
    """None if there is nothing to test."""
    if tested.pool:
        return _of_scores(y, sigmas, tested, tested.pool, causes)
    return _of_means(y, sigmas, tested, estimate, causes) if estimate.linear and not estimate.model.constants else None


def _of_means(y: Array, sigmas: Array, tested: Fit, estimate: Estimator, causes: Causes) -> Steady | None:
    """Over the rows with the commonest set of readings."""
    _, rows = max(by_pattern(y), key=lambda group: len(group[1]) * len(group[0]))
    width = y.shape[1]
    mean = np.sum([y[rows[piece]].sum(axis=0) for piece in pieces(len(rows), width)], axis=0, keepdims=True) / len(rows)
    squares = [(sigmas[rows[piece]] ** 2).sum(axis=0) for piece in pieces(len(rows), width)]
    sigma = np.sqrt(np.sum(squares, axis=0, keepdims=True)) / len(rows)
    fit = estimate(mean, sigma)
    if len(rows) < 2 or fit.errors or not fit.redundancy[0]:
        return None
    found = _tested(len(rows), float(fit.chi_square[0]), int(fit.redundancy[0]), causes.alpha)
    if found.passed:
        return found
    return found._replace(explanations=causes.of(mean, sigma, [bool(fit.at_bound)])[0], since=_since(tested, rows))


def _of_scores(y: Array, sigmas: Array, tested: Fit, pool: Pool, causes: Causes) -> Steady | None:
    sensors = np.flatnonzero(present_in(tested.adjustment).any(axis=0) & (pool.unit > 0))
    if pool.rows < 2 or not len(sensors) or not np.isfinite(pool.information).all():
        return None
    linear = causes.engine.kind != "witness"
    typical, read = thinned(y)[:, sensors], thinned(sigmas)[:, sensors]
    read = np.where(np.isnan(typical) | (read == 0), np.nan, read)
    most = len(sensors) if linear else int(tested.redundancy.max())
    curved = (not linear) | (np.nanmax(read, axis=0) > np.nanmin(read, axis=0))
    relative = np.fmin(np.nanmedian(read / abs(typical), axis=0), _LARGEST_RELATIVE_SIGMA)
    allowance = _SECOND_ORDER * relative * curved
    pooled = Pooled(pool, sensors, most, allowance)
    if not len(pooled.residual):  # Only bounds check these sensors.
        return None
    found = _tested(pool.rows, float(pooled.residual @ pooled.residual), len(pooled.residual), causes.alpha)
    if found.passed:
        return found
    rows = np.flatnonzero(np.isfinite(tested.chi_square))
    wider = _wider_pool(y, sigmas, rows, causes) if causes.in_process and causes.available else pool
    explanations = causes.lasting(Pooled(wider, sensors, most, allowance)) if wider and causes.available else None
    return found._replace(explanations=explanations, since=_since(tested, rows))


def _wider_pool(y: Array, sigmas: Array, rows: Array, causes: Causes) -> Pool | None:
    whole = None
    for piece in pieces(len(rows), y.shape[1]):
        if (pool := causes.pool(y[rows[piece]], sigmas[rows[piece]])) is None or time_is_up():
            return None
        if whole:
            pool.add(whole)
        whole = pool
    return whole


def _tested(rows: int, chi_square: float, redundancy: int, alpha: float) -> Steady:
    critical = critical_value(redundancy, alpha)
    return Steady(rows, chi_square, redundancy, critical, chi_square <= critical, (), None)


def _since(tested: Fit, rows: Array) -> int:
    """The likeliest start of a lasting shift is the one after which the adjustments, summed, stand out most."""
    width, backwards, heights = tested.adjustment.shape[1], rows[::-1], []
    sums, numbers = np.zeros((1, width)), np.zeros((1, width))
    for piece in pieces(len(rows), width):
        adjustments = tested.adjustment[backwards[piece]]
        sums = sums[-1] + np.cumsum(np.nan_to_num(adjustments), axis=0)
        numbers = numbers[-1] + np.cumsum(np.isfinite(adjustments), axis=0)
        heights.append((sums**2 / np.maximum(numbers, 1)).max(axis=1))
    return int(backwards[np.concatenate(heights).argmax()])
