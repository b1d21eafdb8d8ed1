"""The answer of `sdif design`."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from sdif.design_search.blockers import Blocker
from sdif.engine.result import JsonObject, Result, finite, plain, plain_fields
from sdif.model.errors import counted
from sdif.model.plant import Model


class NewSensor(NamedTuple):
    """`needed_for` lists the requirements, or the aim, that would be missed without it.

    The readings of a `device` all have its `needed_for`, and the first has its cost.
    """

    variable: str
    cost: float
    needed_for: tuple[str, ...]
    type: str = ""
    device: str = ""


class NewDevice(NamedTuple):
    """A purchase that reads all these `variables`."""

    device: str
    cost: float
    variables: tuple[str, ...]
    needed_for: tuple[str, ...]


class Option(NamedTuple):
    """`add` has the single sensors, and then the readings of the `devices`. In a design for precision, `types` goes
    with it."""

    cost: float
    add: tuple[str, ...]
    mttf: float | None = None
    types: tuple[str, ...] = ()
    devices: tuple[str, ...] = ()

    def singles(self, model: Model) -> list[tuple[str, str]]:
        """The variable and the type of each sensor that is bought on its own."""
        number = len(self.add) - sum(len(model.devices_on_offer[device]) for device in self.devices)
        return list(zip(self.add, self.types or ("",) * number, strict=False))[:number]


@dataclass(frozen=True, repr=False, eq=False)
class Design(Result):
    """`status` is optimal only when proved; a feasible design may cost up to `cost - bound` too much.

    `add` has a name once for each new sensor. `pareto` is the trade-off between cost and MTTF.
    """

    status: str
    cost: float | None = None
    bound: float | None = None
    add: tuple[str, ...] = ()
    sensors: tuple[NewSensor, ...] = ()
    alternatives: tuple[Option, ...] = ()
    blockers: tuple[Blocker, ...] = ()
    mttf: float | None = None
    pareto: tuple[Option, ...] = ()
    proved: bool = True
    _write_programme: Callable[[], str] = str
    _columns = NewSensor._fields

    @cached_property
    def programme(self) -> str:
        """The 0/1 programme in LP format."""
        return self._write_programme()

    @cached_property
    def devices(self) -> tuple[NewDevice, ...]:
        """The devices to buy."""
        readings: dict[str, list[NewSensor]] = {}
        for sensor in (sensor for sensor in self.sensors if sensor.device):
            readings.setdefault(sensor.device, []).append(sensor)
        return tuple(
            NewDevice(device, own[0].cost, tuple(sensor.variable for sensor in own), own[0].needed_for)
            for device, own in readings.items()
        )

    @property
    def chosen(self) -> Option:
        """The design itself, in the form of its alternatives."""
        types, devices = tuple(sensor.type for sensor in self.sensors), tuple(own.device for own in self.devices)
        return Option(self.cost or 0, self.add, self.mttf, types, devices)

    @property
    def gap(self) -> float | None:
        """(cost - bound)/cost."""
        return None if self.cost is None or self.bound is None else (self.cost - self.bound) / (self.cost or 1)

    @property
    def upgraded(self) -> Model:
        """The model with the new sensors."""
        return with_option(self.model, self.chosen)

    @property
    def ok(self) -> bool:
        return self.status != "infeasible"

    @property
    def summary(self) -> str:
        if not self.ok:
            return "no design exists" if self.proved else "no design was found in time, but one may exist"
        numbers = {"device": len(self.devices), "sensor": sum(not sensor.device for sensor in self.sensors)}
        things = " and ".join(counted(number, thing) for thing, number in numbers.items() if number)
        text = f"buy {things} at a cost of {self.cost:,.10g}" if self.add else "nothing to buy"
        if self.mttf is not None:
            text += f", MTTF {self.mttf:.4g}" if self.mttf < math.inf else ", no failure can lose it"
        if self.proved:
            return text + " (proved optimal)"
        if self.mttf is not None:
            return text + " (heuristic, not proved)"
        return text + f" (not proved optimal: lower bound {self.bound:,.10g}, gap {self.gap:.1%})"

    def to_records(self) -> list[JsonObject]:
        return [plain_fields(sensor) for sensor in self.sensors]

    def _fields(self) -> dict[str, object]:
        keys = ("status", "cost", "add", "bound", "gap", "proved", "sensors", "devices", "blockers")
        return {key: plain(getattr(self, key)) for key in keys} | {
            "mttf": finite(self.mttf),
            "alternatives": [
                {key: plain(getattr(o, key)) for key in ("cost", "add", "types", "devices")} for o in self.alternatives
            ],
            "pareto": [plain_fields(option) | {"mttf": finite(option.mttf)} for option in self.pareto],
        }


def with_option(model: Model, option: Option) -> Model:
    """The model with these new sensors and devices."""
    singles = option.singles(model)
    if any(need.limit is not None for need in model.all_requirements):
        offers = ((name, offer) for name, kind in singles for offer in model.offers(name) if offer.type == kind)
        model = model.with_meters((name, offer.sensor) for name, offer in offers)
    else:
        model = model.with_sensors([name for name, _ in singles])
    return model.with_devices(option.devices)
