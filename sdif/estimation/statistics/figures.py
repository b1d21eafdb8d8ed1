"""The figures of `precision` for each variable: its sigma, what a failure adds, and the smallest detectable bias.

They all come from the covariance of the estimates at the operating point: see `covariance.py`.
"""

import math
from collections import defaultdict
from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np

from sdif.engine.engine import Engine
from sdif.estimation.correlation import Correlation
from sdif.estimation.statistics.covariance import (
    Covariance,
    Variances,
    best_offers,
    detectable_shift,
    rise_without,
    variances,
)
from sdif.estimation.statistics.operating_point import SOLVERS_TRACE, OperatingPoint
from sdif.model import limits
from sdif.model.errors import InputError, Problem, listing, percent
from sdif.model.plant import Model
from sdif.model.records import Candidate, Sensor, sensor_name
from sdif.numerics.arrays import Array

WEAK_BIAS = 20  # Sigmas. A check as good as the sensor itself finds about 5.
WEAK_SIGMA = 0.2  # Of the value: the 95 % interval then spans more than a factor of 2.
_NEGLIGIBLE = 0.01  # A share of a variance that is not worth naming.


class Contribution(NamedTuple):
    """The share of a variable's variance that comes from the sensors on `sensor`."""

    sensor: str
    share: float


class Improvement(NamedTuple):
    """The sigma that one more sensor would leave."""

    variable: str
    type: str
    cost: float
    sigma: float


class Figures(NamedTuple):
    """`sigma` is None if the variable is unobservable, `sigma_after_failure` if one failure can lose it, and
    `smallest_bias` if it has no sensor that is checked. `weak` says why a verdict is worth little, if it is."""

    value: float | None
    sigma: float | None
    sigma_after_failure: float | None = None
    smallest_bias: float | None = None
    contributors: tuple[Contribution, ...] = ()
    best_candidate: Improvement | None = None
    weak: str = ""
    note: str = ""


def demand_sigmas(model: Model, meters: Sequence[tuple[int, Sensor | Candidate]], keyword: str) -> None:
    """Raise `InputError` if a meter has no sigma. `keyword` is the statement that would give one."""
    if bare := model.names({j for j, meter in meters if meter.sigma is None}):
        message = f"no sigma is given for {listing(bare)}; add it, as in '{keyword} {bare[0]} with sigma = 2%'"
        raise InputError(Problem(message, model.file))


def installed(model: Model) -> list[tuple[int, Sensor]]:
    """Each sensor on its own, with its column."""
    return [(j, sensor) for j in model.counts for sensor in model.meters(model.variables[j])]


def meters_of_devices(meters: Sequence[Sensor | Candidate]) -> list[Array]:
    """For each device that has several of these meters, where they stand in the list."""
    places = defaultdict(list)
    for k, meter in enumerate(meters):
        places[meter.device].append(k)
    return [np.array(own) for device, own in places.items() if device and len(own) > 1]


def correlation_of(model: Model) -> Correlation:
    """Among the `installed` sensors."""
    names = (sensor_name(model.variables[j], k + 1) for j, number in model.counts.items() for k in range(number))
    return Correlation(model, list(names))


def figures_at(model: Model, point: OperatingPoint) -> tuple[dict[str, Figures], int]:
    """The figures of each variable for the model's sensors, and the degrees of freedom of the chi-square test.

    Raises `InputError` if a sigma or a value that they need is not given.
    """
    sensors, counts = installed(model), model.counts
    if len(sensors) > limits.PRECISION_SENSORS:
        raise InputError(Problem(f"this is past the limit of {limits.PRECISION_SENSORS:,} sensors", model.file))
    demand_sigmas(model, sensors, "measured")
    point.demand(counts, [j for j, sensor in sensors if sensor.relative])
    verdicts = point.local.classify(counts)
    unobservable = _unobservable(point.whole, counts) if point.local is not point.whole else set()
    lost = unobservable.union(*(v.moving for v in verdicts))
    checked = set.intersection(*(set(v.checked) for v in verdicts)) | {j for j, n in counts.items() if n > 1}
    fragile = _unobservable(point.local, checked)
    redundancy = min(v.roles.count("redundant") for v in verdicts) + len(sensors) - len(counts)
    covariance = point.covariance([point.meter(j, sensor) for j, sensor in sensors], correlation_of(model))
    found = variances(covariance, np.isin(covariance.at, list(checked)))
    for meters in meters_of_devices([sensor for _, sensor in sensors]):
        found = found._replace(rise=np.maximum(found.rise, rise_without(covariance, found.variance, meters)))
    advice = _advice(model, point, covariance, found, lost)
    biases = _biases(covariance, found, redundancy)
    # Asking what the equations fix takes an elimination, so only a sigma that may be noise calls for it.
    noisy = set(np.flatnonzero(found.variance < SOLVERS_TRACE**2).tolist()) - lost
    fixed = noisy and noisy - point.moving(())

    variables = {}
    for j, (name, number) in enumerate(zip(model.variables, point.values.tolist(), strict=True)):
        value = _if_finite(number)
        if j in lost:
            needs_formula = point.left_out and j not in unobservable
            note = "needs an equation that was left out" if needs_formula else "unobservable"
            variables[name] = Figures(value, None, note=note)
            continue
        figures = Figures(
            value,
            sigma=math.sqrt(found.variance[j]),
            sigma_after_failure=None if j in fragile else _if_finite(math.sqrt(found.variance[j] + found.rise[j])),
            smallest_bias=_if_finite(biases[j][0]) if j in biases else None,
            contributors=_contributions(model, covariance, found, j),
            best_candidate=advice.get(j),
        )
        if j in fixed:
            figures = Figures(value, 0.0, 0.0, smallest_bias=figures.smallest_bias)
        if j in checked:
            figures = figures._replace(weak=_weak_check(figures, *biases[j]))
        elif j not in counts:
            figures = figures._replace(weak=_weak_estimate(figures))
        variables[name] = figures
    return variables, redundancy


def _if_finite(number: float) -> float | None:
    return number if math.isfinite(number) else None


def _unobservable(engine: Engine, held: Collection[int]) -> set[int]:
    return engine.decide(lambda regimes: set().union(*(motions.moving(held) for motions in regimes)))


def _biases(covariance: Covariance, found: Variances, redundancy: int) -> dict[int, tuple[float, float]]:
    """For each measured column, the smallest detectable bias and the sigma of its meter that is checked worst."""
    biases: dict[int, tuple[float, float]] = {}
    for (j, sigma), share in zip(covariance.meters, found.checked.tolist(), strict=True):
        bias = sigma * detectable_shift(redundancy) / math.sqrt(share) if share and redundancy else math.inf
        biases[j] = max((bias, sigma), biases.get(j, (0.0, 0.0)))
    return biases


def _contributions(model: Model, covariance: Covariance, found: Variances, j: int) -> tuple[Contribution, ...]:
    shares: dict[str, float] = defaultdict(float)
    for meter, part in zip(found.contributors[j].tolist(), found.parts[j].tolist(), strict=True):
        if part > _NEGLIGIBLE * found.variance[j]:
            shares[model.variables[covariance.meters[meter].column]] += part / float(found.variance[j])
    return tuple(Contribution(*entry) for entry in sorted(shares.items(), key=lambda e: (-round(e[1], 9), e[0])))


def _advice(
    model: Model, point: OperatingPoint, covariance: Covariance, found: Variances, lost: set[int]
) -> dict[int, Improvement]:
    """A sensor on an unobservable variable checks nothing, so it improves no estimate that exists."""
    offers = [
        (j, offer)
        for name in (model.places if model.candidates else ())
        for offer in model.offers(name)
        if (j := model.index[name]) not in lost and offer.sigma and offer.max_count > model.counts.get(j, 0)
        if not offer.relative or offer.floor or abs(point.values[j]) > 0
    ]
    best, gain = best_offers(covariance, found.variance, [point.meter(j, offer) for j, offer in offers])
    advice = {}
    for i in np.flatnonzero(gain > _NEGLIGIBLE * found.variance).tolist():
        j, offer = offers[best[i]]
        left = math.sqrt(max(found.variance[i] - gain[i], 0))
        advice[i] = Improvement(model.variables[j], offer.type, offer.cost, left)
    return advice


def _weak_check(figures: Figures, bias: float, sigma: float) -> str:
    if bias == math.inf:
        return "redundant in general, but nothing checks it at this operating point"
    if bias <= WEAK_BIAS * sigma:
        return ""
    share = f"{percent(bias / abs(figures.value))} of its value, " if figures.value else ""
    return f"its check can miss a bias of up to {bias:.3g} ({share}{bias / sigma:,.0f} sigmas); calibrate it regularly"


def _weak_estimate(figures: Figures) -> str:
    if not figures.value or not figures.sigma or figures.sigma <= WEAK_SIGMA * abs(figures.value):
        return ""
    text, better = f"known only as {figures.value:.4g} +/- {figures.sigma:.3g}", figures.best_candidate
    if better and better.sigma < figures.sigma / 2:
        return f"{text}; a sensor on {better.variable} would give +/- {better.sigma:.3g}"
    return f"{text}; measure it, or improve the sensor on {figures.contributors[0].sensor}"
