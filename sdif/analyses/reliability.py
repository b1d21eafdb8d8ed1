"""`sdif reliability`: how long the required variables stay known."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from sdif.algebra.motions import Motions
from sdif.engine.engine import Engine, with_notes
from sdif.engine.result import JsonObject, Result, finite, plain
from sdif.lifetime.life import ExactLife, SimulatedLife, life_of
from sdif.lifetime.parts import split
from sdif.lifetime.rates import failure_rates, required_columns
from sdif.model.errors import InputError, listing
from sdif.model.instruments import Installed
from sdif.model.plant import Model
from sdif.model.runtime import own_settings, within_time_limit

_CURVE_POINTS = 41


@dataclass(frozen=True, repr=False, eq=False)
class Reliability(Result):
    """Times are in the unit that the failure rates are per, or if `per_rate`, in units of 1/rate.

    A device counts as one sensor, under its own name. `survivors[i]` counts the tolerated sets of i failed sensors.
    `importance` is the chance, highest first, that
    each sensor's failure is the one that loses a required variable. `lost` are required, but unobservable from the
    start. `runs` is 0 if the figures are exact; otherwise they are simulated, and have 95 % intervals.
    """

    required: tuple[str, ...]
    lost: tuple[str, ...]
    mttf: float
    mttf_without_redundancy: float
    time: float | None
    reliability: float | None
    survivors: tuple[int, ...] | None
    importance: Mapping[str, float]
    curve: tuple[tuple[float, float], ...]
    per_rate: bool
    runs: int = 0
    mttf_interval: tuple[float, float] | None = None
    reliability_interval: tuple[float, float] | None = None
    _columns = ("sensor", "importance")

    def __getitem__(self, sensor: object) -> float:
        is_device = isinstance(sensor, str) and sensor in self.importance
        return self.importance[str(sensor)] if is_device else self._lookup(self.importance, sensor)

    @property
    def ok(self) -> bool:
        return not self.lost

    @property
    def summary(self) -> str:
        if self.lost:
            return f"MTTF 0: {listing(self.lost)} cannot be known even while every sensor works"
        if math.isinf(self.mttf):
            return "no failure that can happen loses a required variable"
        return f"MTTF {self.mttf:.4g}{'/rate' * self.per_rate} ({'simulated' if self.runs else 'exact'})"

    def to_records(self) -> list[JsonObject]:
        return [{"sensor": name, "importance": share} for name, share in self.importance.items()]

    def _fields(self) -> dict[str, object]:
        keys = ("time", "reliability", "survivors", "required", "lost", "importance", "curve", "per_rate", "runs")
        return {
            "method": "simulation" if self.runs else "exact",
            "mttf": finite(self.mttf),
            "mttf_without_redundancy": finite(self.mttf_without_redundancy),
            **{key: plain(getattr(self, key)) for key in (*keys, "mttf_interval", "reliability_interval")},
        }


@own_settings()
@within_time_limit
def reliability(
    model: Model,
    *,
    time: float | None = None,
    failure_rate: float | None = None,
    seed: int = 0,
    thorough: bool = False,
    exact: bool = False,
    time_limit: float | None = None,
) -> Reliability:
    """R(t) and the mean time to failure of keeping the required variables known, with no repairs.

    The required variables are those that any `require` names, or with none, all that are known while every sensor
    works. `failure_rate` serves the sensors that have none of their own.

    >>> import sdif
    >>> sdif.reliability(sdif.parse("a = b\\nmeasured a, b")).mttf
    1.5
    """
    if time is not None and not 0 <= time < math.inf:
        raise InputError("the time must be a number, and not negative")
    return reliability_with(model, Engine(model, seed, thorough, exact, time_limit), time, failure_rate)


def reliability_with(model: Model, engine: Engine, time: float | None, failure_rate: float | None) -> Reliability:
    """`reliability`, with an engine at hand."""
    installed = Installed(model)
    counts = installed.counts
    moving = set().union(*(verdicts.moving for verdicts in engine.classify(model.counts)))
    required = required_columns(model, moving)
    names, given = model.names(required), installed.failure_rates
    if lost := model.names(moving.intersection(required)):
        survivors, at_time = (0,) * (sum(counts.values()) + 1), None if time is None else 0.0
        return Reliability(model, engine.warnings, names, lost, 0.0, 0.0, time, at_time, survivors, {}, (), False)

    def solve(regimes: list[Motions]) -> tuple[ExactLife | SimulatedLife, dict[int, float], bool]:
        parts = split([motions.jacobian.relations(model.counts) for motions in regimes], required, installed)
        needed = set(installed.on(j for part in parts for j in part.sensors))
        rates, per_rate = failure_rates(installed, given, sorted(needed), failure_rate)
        return life_of(parts, installed, rates, engine.seed), rates, per_rate

    life, rates, per_rate = engine.decide(solve)
    blame = dict.fromkeys(counts, 0.0) | life.blame()
    total_rate = sum(rate * counts[j] for j, rate in rates.items())
    times = np.linspace(0, 3 * life.mttf, _CURVE_POINTS) if life.mttf < math.inf else np.zeros(0)
    at_time = None if time is None else float(life.curve(np.array([float(time)]))[0])
    tolerated = life.survivors()
    simulated = life if isinstance(life, SimulatedLife) else None
    warnings = engine.warnings
    if simulated and simulated.cut_short:
        late = f"the time limit left room for only {simulated.runs:,} simulated runs; --time-limit allows more"
        warnings += with_notes(model, [late])[-1:]
    return Reliability(
        model,
        warnings,
        required=names,
        lost=(),
        mttf=life.mttf,
        mttf_without_redundancy=1 / total_rate if total_rate else math.inf,
        time=time,
        reliability=at_time,
        survivors=None if tolerated is None else tuple(tolerated),
        importance={installed.name(j): blame[j] for j in sorted(blame, key=lambda j: -blame[j])},
        curve=tuple(zip(times.tolist(), life.curve(times).tolist(), strict=True)),
        per_rate=per_rate,
        runs=simulated.runs if simulated else 0,
        mttf_interval=simulated.mttf_interval() if simulated else None,
        reliability_interval=simulated.interval(at_time) if simulated and at_time is not None else None,
    )
