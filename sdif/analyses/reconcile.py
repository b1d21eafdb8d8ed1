"""`sdif reconcile`: tests of plant readings, the suspects, and the best estimates."""

import math
from copy import copy
from dataclasses import replace

import numpy as np

from sdif.analyses.reconciliation import Overall, Reconciliation, number_or_none
from sdif.estimation.rows.estimator import arrays, bounds_of
from sdif.estimation.statistics.by_mode import Options, PlantsByMode, examined, modes_of, plants_by_mode
from sdif.estimation.statistics.joining import Findings
from sdif.estimation.statistics.thresholds import critical_value
from sdif.history.period import Total
from sdif.history.stocks import fitted_together, with_previous
from sdif.model import limits
from sdif.model.errors import InputError, Problem, listing
from sdif.model.plant import Model
from sdif.model.readings import Readings
from sdif.model.runtime import seconds_left, time_is_up


def reconcile_readings(
    model: Model, readings: Readings, alpha: float, eliminate: bool, seed: int, exact: bool, time_limit: float | None
) -> Reconciliation:
    """`reconcile`, for readings that have been read."""
    if not 1e-12 <= alpha < 1:
        raise InputError("alpha must be above 0 and below 1, such as 0.05")
    if len(readings.sensors) > limits.RECONCILED_SENSORS:
        raise InputError(Problem(f"this is past the limit of {limits.RECONCILED_SENSORS:,} sensors", readings.file, 1))
    if model.carried and (model.constants or model.correlations):
        raise InputError(Problem("'previous' cannot go with 'constant' or 'correlation' in one fit", model.file))
    options, readings = Options(alpha, eliminate, seed, exact, time_limit), with_previous(model, readings)
    plants = plants_by_mode(model, readings, options)
    rows, warnings = examined(plants, readings, options)
    period, totals = None, dict[str, Total]()
    if model.carried:
        rows, period, totals, notes = _over_the_period(model, plants, readings, rows, alpha)
        warnings += tuple(f"{model.file}: warning: {note}" for note in notes)
    result = Reconciliation(
        model, warnings, alpha, plants.left_out, tuple(readings.times), tuple(readings.timestamps), plants.names,
        rows.readings, rows.tested, rows.final, rows.biases, rows.explained, rows.steady, rows.dead, rows.idle,
        modes_of(model, readings), period, totals,
    )  # fmt: skip
    if seconds_left() < math.inf:  # What is else worked out on demand must be within the limit too.
        result.explanations()
        steady = result.steady
        result = replace(result, _steady=lambda: steady)
    if time_is_up():
        late = "the time limit was reached. Some rows may not be solved, or lack an explanation or a better solution"
        return replace(result, warnings=(*warnings, str(Problem(late, readings.file, severity="warning"))))
    return result


def _over_the_period(
    model: Model, plants: PlantsByMode, readings: Readings, rows: Findings, alpha: float
) -> tuple[Findings, Overall | None, dict[str, Total], list[str]]:
    """The findings with the estimates of all rows together, that fit's test, its totals, and warnings."""
    usable = plants.parts[0].estimator.model
    y, sigma = arrays(usable, readings)
    for row, dropped in (*rows.dead.items(), *rows.biases.items()):
        for name in (bias.sensor for bias in dropped):
            earlier = name in model.carried and row > 0
            y[row - earlier, usable.index[model.carried[name] if earlier else name]] = np.nan
    fit = fitted_together(model, plants, y, sigma, rows.final.value)
    if not fit.converged:
        return rows, None, {}, ["the fit of all rows together did not converge, so each row's estimates are its own"]
    final, critical, (low, high) = copy(rows.final), critical_value(fit.redundancy, alpha), bounds_of(usable)
    final.value, final.sigma, final.at_bound = fit.value, fit.sigma, {}
    outside = usable.names(np.flatnonzero(((fit.value < low) | (fit.value > high)).any(axis=0)).tolist())
    notes = [f"the fit of all rows together takes no account of bounds, and breaks those of {listing(outside)}"]
    test = Overall(fit.chi_square, fit.redundancy, number_or_none(critical), fit.chi_square <= critical)
    totals = {plants.names[j]: total for j, total in fit.totals().items() if plants.names[j] in model.index}
    # The test of a lasting fault takes the rows as independent, and `period` is there in its place.
    return rows._replace(final=final, steady=_no_test), test, totals, notes * bool(outside)


def _no_test() -> None:
    return None
