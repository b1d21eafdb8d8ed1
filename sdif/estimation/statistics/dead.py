"""Dead meters: a reading of zero, or one far off scale, on a plant that the other readings show to be running.

Such a reading drags a nonlinear fit so far that sound sensors get the blame. So in a row that fails, each is first
tried as missing. It is dead if the others then fit, and put its variable somewhere else altogether; or if they
cannot tell its variable, but its zero would stop flows that read far from zero.
"""

from collections import defaultdict
from collections.abc import Mapping
from itertools import combinations
from typing import NamedTuple

import numpy as np

from sdif.estimation.fit import NO_TIME, Fit
from sdif.estimation.rows.estimator import Estimator, bounds_of
from sdif.estimation.statistics.eliminating import Bias
from sdif.estimation.statistics.thresholds import critical_value, failing_rows
from sdif.model.plant import Model
from sdif.numerics.arrays import Array
from sdif.numerics.pieces import pieces

_READS_ZERO = 3  # Sigmas.
_FAR = 5  # Sigmas: from a bound, and from the estimate that the other readings give.
_FAR_IF_NOISY = 20  # A live meter, too, can read near zero: for one that is not at 0, it takes more.
_FAR_SHARE = 0.5  # Of that estimate. A reading that is nearer is merely biased.
_TIMES_NOMINAL = 10
# What loggers write for no value: nines, the ends of 16-bit numbers, and anything huge.
_FILLERS, _HUGE = (999, 999.9, 9999, 9999.9, 99999, 999999, 32767, 32768, 65535), 1e20
_MOST_ALONE, _MOST_IN_PAIRS = 12, 5  # Readings of one row that are tried so.
_TIED = 1  # Of a chi-square.
_MUCH_BETTER = 0.05  # Of the chi-square, for a row that has another fault too.


class Doubt(NamedTuple):
    """The readings of a row that may be dead, and whether its fit has stopped flows that read far from zero."""

    columns: list[int]
    stops_others: bool


def rows_in_doubt(model: Model, y: Array, sigmas: Array, fit: Fit, alpha: float) -> dict[int, Doubt]:
    """The rows that fail grossly or have no solution, and have a reading that may be dead."""
    gross = (row for row in failing_rows(fit, alpha) if fit.chi_square[row] > fit.redundancy[row] + _FAR**2)
    unsolved = (row for row, why in fit.errors.items() if why != NO_TIME)
    failing, doubts = np.array(sorted({*gross, *unsolved}), int), {}
    for own in (failing[(failing >= piece.start) & (failing < piece.stop)] for piece in pieces(*y.shape)):
        # A reading that the fit has moved, but by little, is in no conflict with the others.
        odd = _odd(model, y[own], sigmas[own]) & (~(abs(fit.adjustment[own]) < _READS_ZERO) | (fit.value[own] == 0))
        stops = ((fit.value[own] == 0) & (abs(y[own]) > _FAR * sigmas[own])).any(axis=1)
        for row, mask, stopping in zip(own.tolist(), odd, stops.tolist(), strict=True):
            if mask.any():
                doubts[row] = Doubt(np.flatnonzero(mask).tolist(), stopping)
    return doubts


def dead_meters(
    estimate: Estimator, y: Array, sigmas: Array, fit: Fit, alpha: float, doubts: Mapping[int, Doubt]
) -> dict[int, tuple[Bias, ...]]:
    """For each row that has any, with how much each reads above what the others give; NaN if they give nothing."""
    trials = [(row, dropped) for row, doubt in doubts.items() for dropped in _sets(doubt.columns)]
    if not trials:
        return {}
    rows = [row for row, _ in trials]
    kept = y[rows]
    for k, (_, dropped) in enumerate(trials):
        kept[k, list(dropped)] = np.nan
    without, verdicts = estimate(kept, sigmas[rows]), defaultdict[int, list[_Verdict]](list)
    for k, (row, dropped) in enumerate(trials):
        columns, chi_square = list(dropped), float(without.chi_square[k])
        reading, value = y[row, columns], without.value[k, columns]
        bias, sigma = reading - value, np.hypot(sigmas[row, columns], without.sigma[k, columns])
        passes = chi_square <= critical_value(int(without.redundancy[k]), alpha)
        noisy = (reading != 0) & (abs(reading) <= _READS_ZERO * sigmas[row, columns])
        far = abs(bias) > np.maximum(np.where(noisy, _FAR_IF_NOISY, _FAR) * sigma, _FAR_SHARE * abs(value))
        far |= np.isnan(value) & (reading == 0) & doubts[row].stops_others & passes
        if far.all() and (passes or not chi_square > _MUCH_BETTER * fit.chi_square[row]):
            found = tuple(map(Bias, estimate.model.names(columns), bias.tolist(), sigma.tolist(), [()] * len(columns)))
            verdicts[row].append(_Verdict(not passes, len(dropped) if passes else 0, chi_square, found))
    return {row: meters for row, own in verdicts.items() if (meters := _clear_best(own))}


class _Verdict(NamedTuple):
    """That these meters are dead. The best comes first when they are sorted."""

    still_fails: bool
    number: int
    chi_square: float
    meters: tuple[Bias, ...]


def _clear_best(verdicts: list[_Verdict]) -> tuple[Bias, ...]:
    """None are named if others would do as well: then the row's suspects are those that cannot be told apart."""
    best, *others = sorted(verdicts)
    tied = any(other[:2] == best[:2] and other.chi_square < best.chi_square + _TIED for other in others)
    return () if tied else best.meters


def _odd(model: Model, y: Array, sigmas: Array) -> Array:
    """A mask of the readings that may be dead."""
    low, high = bounds_of(model)
    nominal = np.array([abs(model.nominal.get(name) or np.nan) for name in model.variables])
    off_scale = (y < low - _FAR * sigmas) | (y > high + _FAR * sigmas) | (abs(y) > _TIMES_NOMINAL * nominal)
    odd: Array = (abs(y) <= _READS_ZERO * sigmas) | off_scale | np.isin(abs(y), _FILLERS) | (abs(y) >= _HUGE)
    return odd


def _sets(columns: list[int]) -> list[tuple[int, ...]]:
    """Each alone, pairs, and all together, as when a cabinet loses its power."""
    alone = [(j,) for j in columns[:_MOST_ALONE]]
    pairs = list(combinations(columns, 2)) if len(columns) <= _MOST_IN_PAIRS else []
    return [*alone, *pairs, *([tuple(columns)] if len(columns) > 2 else [])]
