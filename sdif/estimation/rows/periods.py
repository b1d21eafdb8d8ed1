"""Readings that count modulo a `period`, as angles do: which turn each is to be taken in."""

from collections.abc import Callable

import numpy as np

from sdif.estimation.fit import Fit
from sdif.model.plant import Model
from sdif.numerics.arrays import Array

_TURNS = 4  # Rounds of moving one reading of each row by whole turns.
_WHOLE = 0.1  # Of a turn: a bias this near to whole turns is taken for those.


def periods_of(model: Model) -> Array:
    """The period of each variable; NaN where it has none. A further sensor, such as `a#2`, has its variable's."""
    names = (name if name in model.attributes else name.rpartition("#")[0] for name in model.variables)
    return np.array([(name in model.attributes and model.attributes[name].period) or np.nan for name in names])


def unwrapped(model: Model, y: Array) -> Array:
    """The readings, with those of one period as near each other as they can be: the circle is cut at their widest gap.

    Most of them stay as they are. One with a nominal value is taken in the turn nearest to that.
    """
    periods, y = periods_of(model), y.copy()
    nominal = np.array([model.nominal.get(name, np.nan) for name in model.variables])
    stated = ~np.isnan(periods + nominal)
    y[:, stated] += periods[stated] * np.round((nominal - y)[:, stated] / periods[stated])
    for period in np.unique(periods[~np.isnan(periods) & ~stated]).tolist():
        columns = np.flatnonzero((periods == period) & ~stated)
        for row in y:
            if len(read := columns[~np.isnan(row[columns])]) > 1:
                row[read] = _together(row[read], period)
    return y


def _together(angles: Array, period: float) -> Array:
    around = np.sort(angles % period)
    gaps = np.diff(around, append=around[0] + period)
    cut = around[gaps.argmax()] + gaps.max() / 2
    turns = np.floor((angles - cut) / period)
    moved: Array = angles - period * (turns - np.sort(turns)[len(turns) // 2])
    return moved


def best_turns(model: Model, y: Array, sigmas: Array, estimate: Callable[[Array, Array], Fit]) -> Array:
    """The readings as `unwrapped` has them, unless they fit better as they were read, or with one moved by whole turns.

    Equations such as `a + b + c = 180` tie angles that are not near each other.
    """
    periods = periods_of(model)
    if np.isnan(periods).all():
        return y
    best = unwrapped(model, y)
    fit = estimate(best, sigmas)
    least, turns = np.nan_to_num(fit.chi_square, nan=np.inf), fit.adjustment * fit.bias_sigma / periods
    for number in range(1 + _TURNS):
        tried = best.copy() if number else y
        if number:
            whole = (abs(turns - np.round(turns)) < _WHOLE) & (abs(turns) > 1 / 2)
            rows = np.flatnonzero(whole.any(axis=1))
            columns = np.where(whole, abs(turns), np.inf)[rows].argmin(axis=1)
            tried[rows, columns] -= periods[columns] * np.round(turns[rows, columns])
        if len(rows := np.flatnonzero((abs(tried - best) > 0).any(axis=1))):
            fit = estimate(tried[rows], sigmas[rows])
            better = fit.chi_square < least[rows] - 1  # By more than chance in the last digits.
            turns[rows[~better]] *= bool(not number)
            rows = rows[better]
            best[rows], least[rows] = tried[rows], fit.chi_square[better]
            turns[rows] = (fit.adjustment * fit.bias_sigma / periods)[better]
    return best
