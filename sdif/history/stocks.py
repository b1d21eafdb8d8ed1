"""`previous(x)` in a table of readings, and the fit of all rows that it calls for."""

import numpy as np

from sdif.estimation.fit import softened
from sdif.estimation.statistics.by_mode import PlantsByMode
from sdif.history.period import PeriodFit
from sdif.history.slopes import RowSlopes, filled
from sdif.model import limits
from sdif.model.errors import InputError, Problem
from sdif.model.plant import Model
from sdif.model.readings import Readings
from sdif.numerics.arrays import Array


def with_previous(model: Model, readings: Readings) -> Readings:
    """With a column for each `previous(x)` that has none: the readings of x, one row earlier."""
    place = {name: k for k, name in enumerate(readings.sensors)}
    wanted = {earlier: place[x] for earlier, x in model.carried.items() if x in place and earlier not in place}

    def widened(values: Array) -> Array:
        return np.hstack([values, np.vstack([np.full(len(wanted), np.nan), values[:-1, list(wanted.values())]])])

    if not wanted:
        return readings
    sigmas = None if readings.sigmas is None else widened(readings.sigmas)
    return readings._replace(sensors=[*readings.sensors, *wanted], values=widened(readings.values), sigmas=sigmas)


def fitted_together(model: Model, plants: PlantsByMode, y: Array, sigma: Array, start: Array) -> PeriodFit:
    """The arrays have a column for each variable; `start` has the estimates of each row by itself."""
    if len(y) * len(plants.names) ** 2 > limits.HISTORY_ENTRIES:
        message = f"with 'previous', rows times variables squared has a limit of {limits.HISTORY_ENTRIES:,}"
        raise InputError(Problem(f"{message}; average the rows with --every, or give fewer", model.file))
    column = {name: j for j, name in enumerate(plants.names)}
    links = {column[earlier]: column[x] for earlier, x in model.carried.items()}
    slopes, x, y = dict[int, RowSlopes](), np.zeros(y.shape), y.copy()
    for part in plants.parts:
        slopes |= dict.fromkeys(part.rows.tolist(), RowSlopes(part.estimator.model))
        x[part.rows] = filled(start[part.rows], part.some_solution)
    y[1:, list(links)] = np.nan  # Those are the readings of the row before, and must not count twice.
    return PeriodFit([slopes[t] for t in range(len(y))], links, y, softened(y, sigma), x)
