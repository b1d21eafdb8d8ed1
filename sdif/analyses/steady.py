"""The test of all rows together, for a fault that is the same in each and too small for any one to show."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from sdif.analyses.causes import Cause, Causes
from sdif.estimation.fit import Array, Fit, by_pattern
from sdif.estimation.thresholds import critical_value


class Steady(NamedTuple):
    """The test of the means of so many `rows`. If it fails, the fault most likely began in row `since`, from 0."""

    rows: int
    chi_square: float
    redundancy: int
    critical: float
    passed: bool
    explanations: tuple[Cause, ...] | None
    since: int | None


def steady_test(
    y: Array, sigmas: Array, tested: Fit, estimate: Callable[[Array, Array], Fit], causes: Causes
) -> Steady | None:
    """For a linear model, whose means obey its equations. It takes the rows with the commonest set of readings."""
    _, rows = max(by_pattern(y), key=lambda group: len(group[1]) * len(group[0]))
    mean, sigma = y[rows].mean(axis=0, keepdims=True), np.linalg.norm(sigmas[rows], axis=0, keepdims=True) / len(rows)
    fit = estimate(mean, sigma)
    if len(rows) < 2 or fit.errors or not fit.redundancy[0]:
        return None
    chi_square, redundancy = float(fit.chi_square[0]), int(fit.redundancy[0])
    critical = critical_value(redundancy, causes.alpha)
    if chi_square <= critical:
        return Steady(len(rows), chi_square, redundancy, critical, True, (), None)
    explanations = causes.of(mean, sigma, [bool(fit.at_bound)])[0]
    # The likeliest start of a lasting shift is the one after which the adjustments, summed, stand out most.
    sums = np.cumsum(np.nan_to_num(tested.adjustment[rows[::-1]]), axis=0)
    length = int(((sums**2).max(axis=1) / np.arange(1, len(rows) + 1)).argmax()) + 1
    return Steady(len(rows), chi_square, redundancy, critical, False, explanations, int(rows[-length]))
