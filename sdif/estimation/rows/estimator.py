"""From a model and its readings to the arrays and the estimator that fit them."""

from collections.abc import Callable
from copy import copy
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from sdif.algebra.motions import Motions
from sdif.engine.engine import Engine
from sdif.estimation.fit import NO_TIME, Fit, Pool
from sdif.estimation.rows.linear import LinearEstimator
from sdif.estimation.solver.properties import has_true_values
from sdif.model.errors import InputError, Problem, listing
from sdif.model.expression import Expr, find, subtract
from sdif.model.operators import is_open
from sdif.model.plant import Model
from sdif.model.readings import Readings
from sdif.model.records import Attributes, Correlated, Equation, Sensor
from sdif.model.runtime import on_progress, progress_bar, time_is_up
from sdif.numerics.arrays import Array
from sdif.numerics.pieces import blank, is_long, pieces

if TYPE_CHECKING:
    from sdif.estimation.rows.schedule import RowSchedule


def evaluable(model: Model, sensors: list[str]) -> tuple[Model, tuple[str, ...]]:
    """The equations that can be evaluated, with a variable of its own for each further sensor, such as `T#2`."""

    def is_unknown(operator: str) -> bool:
        return is_open(operator) and not has_true_values(model, operator)

    open_ = {eq.label for eq in model.equations if find(eq[1:3], is_unknown)}
    extra = {name: name.rpartition("#")[0] for name in sensors if name not in model.index}
    equations = [eq for eq in model.equations if eq.label not in open_] + [
        Equation(*(name,) * 2, of) for name, of in extra.items()
    ]
    usable = replace(
        model,
        variables=(*model.variables, *extra),
        equations=tuple(equations),
        streams=() if open_ or extra else model.streams,
        assumptions=tuple(a for a in model.assumptions if not find((a.larger, a.smaller), is_open)),
        unfolded={label: sides for label, sides in model.unfolded.items() if label not in open_},
        sensors={name: _meter(model, name) for name in sensors},
        sensor_types={},
        carried={},
        correlations=tuple(Correlated((a, ""), (b, ""), value) for a, b, value in model.correlated),
    )
    return usable, tuple(eq.label for eq in model.equations if eq.label in open_)


def with_margins(model: Model) -> Model:
    """With a variable for its margin in place of each assumption, so that one that binds is a bound like any other."""
    margins: dict[str, Expr] = {}
    for assumption in model.assumptions:
        name = f"assume {assumption.label}"
        while name in margins or name in model.index:
            name += "'"
        margins[name] = subtract(assumption.larger, assumption.smaller)
    return replace(
        model,
        variables=(*model.variables, *margins),
        equations=(*model.equations, *(Equation(name, name, margin) for name, margin in margins.items())),
        attributes={**model.attributes, **dict.fromkeys(margins, Attributes(min=0.0))},
        streams=() if margins else model.streams,
        assumptions=(),
    )


def _meter(model: Model, name: str) -> Sensor:
    variable, number = (name, "1") if name in model.index else name.rsplit("#", 1)
    meters = model.meters(variable)
    return meters[min(int(number), len(meters)) - 1]._replace(number=1)


def arrays(model: Model, readings: Readings) -> tuple[Array, Array]:
    """The readings and their sigmas, each with a row for each time and a column for each variable.

    A sigma of zero marks an exact reading, and so does a percentage of a reading of zero.
    """
    shape, missing = (len(readings.times), len(model.variables)), dict[str, None]()
    y, sigmas = blank(*shape), blank(*shape)
    for piece in pieces(*shape):
        for k, name in enumerate(readings.sensors):
            sensor, column = model.sensors[name], readings.values[piece, k]
            sigma = np.full(len(column), np.nan if sensor.sigma is None else sensor.sigma)
            if sensor.relative:
                sigma = sigma * abs(column) + sensor.floor
            if readings.sigmas is not None:
                sigma = np.where(np.isnan(readings.sigmas[piece, k]), sigma, readings.sigmas[piece, k])
            if (np.isnan(sigma) & ~np.isnan(column)).any():
                missing[name] = None
            y[piece, model.index[name]], sigmas[piece, model.index[name]] = column, sigma
    if missing:
        example = f"measured {next(iter(missing))} with sigma = 2%"
        message = f"no sigma is given for {listing(list(missing))}; add it, as in '{example}'"
        raise InputError(Problem(message, model.file))
    return y, sigmas


def bounds_of(model: Model) -> tuple[Array, Array]:
    """The min and the max of each variable; infinite where there is none."""
    attributes = [model.attributes.get(name, Attributes()) for name in model.variables]
    return (
        np.array([-np.inf if a.min is None else a.min for a in attributes]),
        np.array([np.inf if a.max is None else a.max for a in attributes]),
    )


class Estimator:
    """Fits rows of readings by the quickest means that is right for the model.

    `flows` masks the variables that can be at rest. If `refitting`, the rows are variations of a few, and get less of
    a search.
    """

    def __init__(self, engine: Engine, flows: Array, refitting: bool = False) -> None:
        self.engine, self.model, self.flows, self.refitting = engine, engine.solved.model, flows, refitting
        self.linear = LinearEstimator(self.model) if engine.kind != "witness" else None
        self._made: dict[tuple[Motions, ...], RowSchedule] = {}

    def for_variations(self) -> "Estimator":
        """One that starts from the solutions that this one has found."""
        other = copy(self)
        other.refitting = True
        return other

    def __call__(self, y: Array, sigmas: Array, pooled: bool = False) -> Fit:
        if self.model.constants:
            from sdif.estimation.rows.constants import ConstantFitter

            return self.engine.decide(lambda regimes: ConstantFitter(self._schedule(regimes)).fit_together(y, sigmas))
        if not is_long(*y.shape):
            return self._piece(y, sigmas, pooled)
        fit = Fit(len(y), y.shape[1], Pool(y, sigmas) if pooled else None)
        for piece in pieces(*y.shape):
            if piece.start and time_is_up():
                fit.leave_unsolved(np.arange(piece.start, len(y)), NO_TIME)
                break
            progress_bar("reconciling", piece.start, len(y))
            with on_progress(lambda _: None):
                fit.put(piece, self._piece(y[piece], sigmas[piece], pooled))
        return fit

    def _piece(self, y: Array, sigmas: Array, pooled: bool) -> Fit:
        if not self.linear:
            return self._filled(
                lambda: Fit(len(y), y.shape[1], Pool(y, sigmas) if pooled else None), np.arange(len(y)), y, sigmas
            )
        fit, (low, high) = self.linear.fit(y, sigmas, pooled), bounds_of(self.model)
        # Bounds on unobservable variables can bind too, and only the full problem shows that.
        hidden = np.isnan(fit.value) & (np.isfinite(low) | np.isfinite(high))
        # Two exact zeros may be those of one shut line, and then check nothing.
        shut = ((y == 0) & (sigmas == 0)).sum(axis=1) > 1
        rows = np.flatnonzero(((fit.value < low) | (fit.value > high) | hidden).any(axis=1) | shut)
        for row in np.flatnonzero(~np.isfinite(fit.chi_square)).tolist():
            fit.errors.setdefault(row, "the readings are too large to compute with")
        if len(rows):
            pool, fit.pool = fit.pool, None  # These rows are in it already.
            self._filled(lambda: fit, rows, y, sigmas).pool = pool
        return fit

    def _filled(self, fit: Callable[[], Fit], rows: Array, y: Array, sigmas: Array) -> Fit:
        def fill(regimes: list[Motions]) -> Fit:
            self._schedule(regimes).fill(filled := fit(), rows, y, sigmas, thorough=not self.refitting)
            return filled

        return self.engine.decide(fill)

    def _schedule(self, regimes: list[Motions]) -> "RowSchedule":
        from sdif.estimation.rows.schedule import RowSchedule

        if tuple(regimes) not in self._made:
            matrices, witnesses = [motions.jacobian for motions in regimes], self.engine.solved.witnesses
            self._made[tuple(regimes)] = RowSchedule(self.model, matrices, witnesses, self.flows, self.engine.seed)
        return self._made[tuple(regimes)]
