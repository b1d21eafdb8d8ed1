"""From `require sigma` and `require bias` to limits on the covariance at the operating point."""

from sdif.design_search.accuracy import Accuracy, Limit
from sdif.design_search.accurate import Slot
from sdif.estimation.correlation import Correlation
from sdif.estimation.statistics.covariance import Meter
from sdif.estimation.statistics.figures import correlation_of, demand_sigmas, installed
from sdif.estimation.statistics.operating_point import OperatingPoint
from sdif.model import limits
from sdif.model.errors import InputError, Problem, listing
from sdif.model.plant import Model
from sdif.model.records import Candidate, Requirement, Sensor


def accuracy_at(model: Model, point: OperatingPoint, slots: list[Slot], needs: list[Requirement]) -> Accuracy:
    """The judge of designs that buy among these slots, for `needs` that have limits.

    Raises `InputError` if the model lacks what that takes.
    """
    sensors, offers = installed(model), [(slot.column, slot.offer) for slot in slots]
    if len(sensors) + len(offers) > limits.PRECISION_PLACES:
        message = f"a design for precision has a limit of {limits.PRECISION_PLACES:,} sensors, installed or on offer"
        raise InputError(Problem(message, model.file))
    demand_sigmas(model, sensors, "measured")
    demand_sigmas(model, offers, "candidate")
    devices: list[tuple[int, Sensor | Candidate]] = [*sensors, *offers]
    percentages = [j for j, device in devices if device.relative]
    point.demand({j for j, _ in devices}, percentages + [model.index[n.variable] for n in needs if n.relative])
    meters = [point.meter(j, device) for j, device in devices]
    finest = dict(sorted(meters, key=lambda meter: -meter.sigma))
    if hidden := model.names(point.moving(finest).intersection(model.index[need.variable] for need in needs)):
        message = f"a sigma for {listing(hidden)} needs a formula or a value in {listing(point.left_out)}"
        raise InputError(Problem(message, model.file))
    correlation = correlation_of(model)
    linked = {model.variables[meters[k].column] for k in correlation.at}
    if biased := [need for need in needs if need.kind == "bias" and need.variable in linked]:
        message = f"a design cannot aim at 'require {biased[0]}', as its sensor is correlated with another"
        raise InputError(Problem(message, model.file))
    covariance = point.covariance([Meter(*entry) for entry in finest.items()], Correlation(model, ()))
    return Accuracy(meters, len(sensors), covariance, correlation, [_limit(need, model, point) for need in needs])


def _limit(need: Requirement, model: Model, point: OperatingPoint) -> Limit:
    j = model.index[need.variable]
    return Limit(need, j, (need.limit or 0) * (abs(float(point.values[j])) if need.relative else 1))
