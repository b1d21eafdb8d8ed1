"""What the plant really made: the rows fitted again, without the readings that are blamed."""

from typing import NamedTuple

import numpy as np

from sdif.history.period import Total
from sdif.history.rows import History
from sdif.history.screening import Spell
from sdif.history.stocks import fitted_together
from sdif.history.survey import Survey
from sdif.numerics.arrays import Array


class Corrected(NamedTuple):
    """`others` has, for each row and sensor, what the other sensors say."""

    totals: dict[str, Total]
    others: Array
    unsolved: list[int]


def corrected(history: History, survey: Survey) -> Corrected:
    """In an upset or a leak the balances do not hold, so such a row counts with its readings as they are.

    The sigmas are those of independent errors that would make a sum as uncertain as the learnt ones do.
    """
    sensors, columns = len(history.columns), history.columns
    wrong = [Spell("", s.direction, s.first, s.last) for s in survey.shifts if s.direction < sensors]
    y, sigma = history.without([*survey.spells, *wrong]), history.sigma * survey.noise.lasting
    fit = history.fitted(y, np.where(np.isnan(y), np.nan, sigma))
    others = np.where(np.isnan(y), fit.value[:, columns], y - (fit.adjustment * fit.bias_sigma)[:, columns])
    unbalanced = survey.upset.copy()
    for shift in (shift for shift in survey.shifts if shift.direction >= sensors):
        unbalanced[shift.rows] = True
    if history.model.carried and not unbalanced.any():
        period = fitted_together(history.model, history.plants, history.widened(y), history.widened(sigma), fit.value)
        totals = period.totals() if period.converged else {}
    elif history.model.carried:  # The rows share their stocks, so their estimates must not be added up as independent.
        totals = _sums(history.widened(y), history.widened(sigma))
    else:
        value = np.where(unbalanced[:, None], history.widened(y), fit.value)
        totals = _sums(value, np.where(unbalanced[:, None], history.widened(sigma), fit.sigma))
    model = history.model
    named = {history.names[j]: total for j, total in totals.items()}
    shown = {name: total for name, total in named.items() if name in model.index and name not in model.faults}
    return Corrected(shown, others, sorted(fit.errors))


def _sums(value: Array, sigma: Array) -> dict[int, Total]:
    there = ~np.isnan(value)
    sums, sigmas = np.nansum(value, axis=0), np.sqrt(np.nansum(np.where(there, sigma, 0) ** 2, axis=0))
    columns = np.flatnonzero(there.any(axis=0)).tolist()
    return {j: Total(float(sums[j]), float(sigmas[j]), int(there[:, j].sum())) for j in columns}
