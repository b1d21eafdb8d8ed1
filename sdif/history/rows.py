"""A table of readings, fitted row by row under each row's mode, and turned into checks."""

from collections.abc import Iterable

import numpy as np

from sdif.estimation.fit import Fit
from sdif.estimation.rows.estimator import arrays, bounds_of
from sdif.estimation.rows.periods import best_turns
from sdif.estimation.statistics.by_mode import Options, plants_by_mode
from sdif.estimation.statistics.causes import Causes
from sdif.history.checks import Checks, Rows, checks_of
from sdif.history.screening import Spell
from sdif.history.slopes import RowSlopes, filled
from sdif.model import limits
from sdif.model.errors import InputError, Problem
from sdif.model.plant import Model
from sdif.model.readings import Readings
from sdif.numerics.arrays import Array


class History:
    """`y` and `sigma` have a column for each sensor of the readings. The `directions` are those, and the faults."""

    def __init__(self, model: Model, readings: Readings, options: Options) -> None:
        self.model, self.readings = model, readings
        self.plants = plants_by_mode(model, readings, options)
        self.names = self.plants.names
        if len(self.names) > limits.HISTORY_VARIABLES:
            message = f"a history has a limit of {limits.HISTORY_VARIABLES:,} variables in its model"
            raise InputError(Problem(message, model.file))
        self.columns = [self.names.index(name) for name in readings.sensors]
        self._causes = [Causes(part.plant, part.estimator, options.alpha) for part in self.plants.parts]
        free = self._causes[0].model
        self.faults = [name for name in free.variables if all(name in c.in_process for c in self._causes)]
        self.directions = [*readings.sensors, *self.faults]
        low, high = (bound[[free.index[name] for name in self.faults]] for bound in bounds_of(free))
        self.signs = np.concatenate([np.zeros(len(self.columns)), 1.0 * (low >= 0) - (high <= 0)])
        y, sigma = arrays(self.plants.parts[0].estimator.model, readings)
        for part in self.plants.parts:
            y[part.rows] = best_turns(part.estimator.model, y[part.rows], sigma[part.rows], part.estimator)
        self.y, self.sigma = y[:, self.columns], sigma[:, self.columns]
        # The column of each `previous(x)`, with that of its x.
        place = {name: k for k, name in enumerate(readings.sensors)}
        self.carried = {place[a]: place[b] for a, b in model.carried.items() if a in place and b in place}

    def without(self, spells: Iterable[Spell]) -> Array:
        """The readings, with NaN in these spells."""
        y = self.y.copy()
        for spell in spells:
            y[spell.first : spell.last + 1, spell.column] = np.nan
        for earlier, later in self.carried.items():
            y[1:, earlier] = np.where(np.isnan(y[:-1, later]), np.nan, y[1:, earlier])
        return y

    def widened(self, values: Array) -> Array:
        """From a column for each sensor to one for each variable."""
        wide = np.full((len(values), len(self.names)), np.nan)
        wide[:, self.columns] = values
        return wide

    def fitted(self, y: Array, sigma: Array) -> Fit:
        """The estimates and tests of each row, from these readings."""
        whole, y, sigma = Fit(len(y), len(self.names)), self.widened(y), self.widened(sigma)
        for part in self.plants.parts:
            fit = part.estimator(y[part.rows], sigma[part.rows])
            whole.take(part.rows, fit)
            whole.adjustment[part.rows], whole.bias_sigma[part.rows] = fit.adjustment, fit.bias_sigma
        return whole

    def checks(self, y: Array, fit: Fit) -> Checks:
        """For readings and their fit. A row that was not solved tests nothing."""
        parts, faults = [], [self._causes[0].model.index[name] for name in self.faults]
        for part, causes in zip(self.plants.parts, self._causes, strict=True):
            if len(rows := part.rows[np.isfinite(fit.chi_square[part.rows])]):
                x = filled(fit.value[rows], part.some_solution)
                redundancy = None if part.estimator.linear else fit.redundancy[rows]
                parts.append((RowSlopes(causes.model), Rows(rows, x, y[rows], self.sigma[rows], redundancy)))
        return checks_of(parts, self.columns, faults, len(y), self.readings.file)
