"""From `require sigma` and `require bias` to limits on the covariance at the operating point."""

import numpy as np

from sdif.design_search.accuracy import Accuracy, Limit
from sdif.design_search.information import Meters
from sdif.design_search.slots import Slots
from sdif.estimation.correlation import Correlation
from sdif.estimation.statistics.covariance import Meter
from sdif.estimation.statistics.figures import correlation_of, demand_sigmas, installed, meters_of_devices
from sdif.estimation.statistics.operating_point import OperatingPoint
from sdif.model import limits
from sdif.model.errors import InputError, Problem, listing
from sdif.model.plant import Model
from sdif.model.records import Candidate, Requirement, Sensor


def accuracy_at(model: Model, point: OperatingPoint, slots: Slots, needs: list[Requirement]) -> Accuracy:
    """The judge of designs that buy among these slots, for `needs` that have limits.

    Raises `InputError` if the model lacks what that takes.
    """
    readings = [slots.problem.offers[k].readings for k in slots.offer.tolist()]
    sensors, offers = installed(model), [reading for own in readings for reading in own]
    if len(sensors) + len(offers) > limits.PRECISION_PLACES:
        message = f"a design for precision has a limit of {limits.PRECISION_PLACES:,} sensors, installed or on offer"
        raise InputError(Problem(message, model.file))
    demand_sigmas(model, sensors, "measured")
    demand_sigmas(model, offers, "candidate")
    every: list[tuple[int, Sensor | Candidate]] = [*sensors, *offers]
    percentages = [j for j, meter in every if meter.relative]
    point.demand({j for j, _ in every}, percentages + [model.index[n.variable] for n in needs if n.relative])
    meters = [point.meter(j, meter) for j, meter in every]
    finest = dict(sorted(meters, key=lambda meter: -meter.sigma))
    if hidden := model.names(point.moving(finest).intersection(model.index[need.variable] for need in needs)):
        message = f"a sigma for {listing(hidden)} needs a formula or a value in {listing(point.left_out)}"
        raise InputError(Problem(message, model.file))
    covariance = point.covariance([Meter(*entry) for entry in finest.items()], Correlation(model, ()))
    instrument = np.arange(len(meters))
    for own in meters_of_devices([meter for _, meter in every]):
        instrument[own] = own[0]
    owner = np.repeat(np.arange(len(slots)), [len(own) for own in readings])
    table = Meters(meters, instrument, len(sensors), covariance, correlation_of(model))
    return Accuracy(slots, table, owner, [_limit(need, model, point) for need in needs])


def _limit(need: Requirement, model: Model, point: OperatingPoint) -> Limit:
    j = model.index[need.variable]
    return Limit(need, j, (need.limit or 0) * (abs(float(point.values[j])) if need.relative else 1))
