"""A design problem: where sensors can go, and what the requirements ask of each motion."""

import math
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple, TypeAlias

from sdif.algebra.failures import fewest_failures
from sdif.algebra.motions import Motions
from sdif.model.instruments import Installed, Instruments
from sdif.model.plant import Model
from sdif.model.records import Candidate, Requirement
from sdif.network.graph import GraphMotions

Purchase: TypeAlias = tuple[int, ...]  # The number of an offer for each thing that is bought, sorted.


class Offer(NamedTuple):
    """A type of sensor for one variable, or a device. Its `place` (see `Instruments`) has `room` for so many more.

    `readings` has the column of each variable that it reads, with the sensor there.
    """

    place: int
    room: int
    readings: tuple[tuple[int, Candidate], ...]

    @property
    def terms(self) -> Candidate:
        """What has its cost, its failure rate and its device."""
        return self.readings[0][1]


class Demand(NamedTuple):
    """Each of these motions that moves a target must disturb at least `needs[target]` instruments.

    `whole` has the motions of all variables, and `motions` only of those that matter to the design.
    """

    whole: Motions
    motions: Motions
    requirements: list[Requirement]
    needs: dict[int, int]


class DesignProblem:
    """The `demands` of the model as written and of its modes, on one set of sensors, and the `offers` to meet them.

    `regimes` has the motions by mode, with those of the model as written under "". Without its equation, a fault is a
    variable with a sensor that reads zero, so the requirements on faults have motions of their own.
    """

    def __init__(self, model: Model, regimes: Mapping[str, Sequence[Motions]], watched: Iterable[int] = ()) -> None:
        index = model.index
        self.model, self.requirements, self.own = model, model.all_requirements, Installed(model)
        self.faults = {index[name] for name in model.faults}
        self.installed = self.own.with_more(self.faults)
        self.offers = list(self._offers())
        self.room = {k: offer.room for k, offer in enumerate(self.offers)}
        self.costs = {k: offer.terms.cost for k, offer in enumerate(self.offers)}
        self.compulsory = sorted(
            {index[n.variable] for n in self.requirements if n.needs_sensor} - self.installed.readings.keys()
        )
        self.readable = sorted({*self.installed.readings, *(j for offer in self.offers for j, _ in offer.readings)})
        self._kept = [*self.readable, *(index[need.variable] for need in self.requirements), *watched]
        self.regimes = [self._projected(motions) for motions in regimes[""]]
        self.demands = [demand for mode, own in regimes.items() for demand in self._demands(mode, own)]

    def _offers(self) -> Iterator[Offer]:
        """Of a variable's types, only the cheapest matters, unless precision is asked for."""
        model = self.model
        by_type = any(need.limit is not None for need in self.requirements)
        for j, name in sorted((model.index[name], name) for name in model.places):
            room = model.places[name].max_count - model.counts.get(j, 0)
            if room > 0 and j not in self.faults:
                for candidate in model.offers(name) if by_type else (model.places[name],):
                    yield Offer(j, room, ((j, candidate),))
        for device, readings in model.devices_on_offer.items():
            own = sorted((model.index[name], reading) for name, reading in readings.items())
            yield Offer(self.own.device_places[device], 1, tuple(own))

    def _projected(self, motions: Motions) -> Motions:
        return motions if isinstance(motions, GraphMotions) else motions.jacobian.projected(self._kept)

    def _demands(self, mode: str, regimes: Sequence[Motions]) -> Iterator[Demand]:
        model = self.model.in_mode(mode) if mode else self.model
        for of_faults in (False, True):
            own = [n for n in self.requirements if n.mode == mode and (n.variable in model.faults) == of_faults]
            needs = {model.index[need.variable]: 0 for need in own}
            for need in own:
                needs[model.index[need.variable]] = max(need.degree + 1, needs[model.index[need.variable]])
            for motions in regimes if own else ():
                whole = motions.jacobian.without(model.fault_rows) if of_faults else motions
                yield Demand(whole, self._projected(whole), own, needs)

    @property
    def everything(self) -> Purchase:
        """Every place filled, with the first type that is on offer for it."""
        first = {offer.place: k for k, offer in reversed(list(enumerate(self.offers)))}
        return tuple(sorted(Counter({k: self.room[k] for k in first.values()}).elements()))

    def cost(self, purchase: Purchase) -> float:
        """The cost of the new sensors."""
        return float(f"{math.fsum(self.costs[k] for k in purchase):.14g}")

    def instruments(self, purchase: Iterable[int]) -> Instruments:
        """All that there is after the purchase."""
        return self.installed.with_more(self.offers[k].place for k in purchase)

    def unmet(self, purchase: Iterable[int]) -> list[Requirement]:
        """The requirements that fail after the purchase, whatever the sensors' precision."""
        instruments, index = self.instruments(purchase), self.model.index
        read = instruments.readings
        failed = {need for need in self.requirements if need.needs_sensor and index[need.variable] not in read}
        for _, motions, requirements, needs in self.demands:
            lost = motions.moving(read)
            deep = [j for j, need in needs.items() if need > 1 and j not in lost]
            spots = fewest_failures(motions, instruments, deep, max(needs.values()) - 1) if deep else {}
            fewest = {j: len(spot) for j, spot in spots.items()} | dict.fromkeys(lost & needs.keys(), 0)
            failed.update(need for need in requirements if fewest.get(index[need.variable], math.inf) <= need.degree)
        return [need for need in self.requirements if need in failed]


def less(purchase: Purchase, k: int) -> Purchase:
    """The purchase with one fewer of offer k."""
    at = purchase.index(k)
    return purchase[:at] + purchase[at + 1 :]
