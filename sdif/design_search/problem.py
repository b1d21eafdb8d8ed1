"""A design problem: where sensors can go, and what the requirements ask of each motion."""

import math
import signal
import threading
import time
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import NamedTuple, TypeAlias

from sdif.algebra.motions import Motions
from sdif.model.plant import Model
from sdif.model.records import Requirement
from sdif.network.graph import GraphMotions

Purchase: TypeAlias = tuple[int, ...]  # The column of each new sensor, sorted.


class Shortage(NamedTuple):
    """So many new sensors must stand among these places, or some motion disturbs too few."""

    places: frozenset[int]
    number: int


class Demand(NamedTuple):
    """Each of these motions that moves a target must disturb at least `needs[target]` sensors.

    `whole` has the motions of all variables, and `motions` only of those that matter to the design.
    """

    whole: Motions
    motions: Motions
    requirements: list[Requirement]
    needs: dict[int, int]


class DesignProblem:
    """The `demands` of the model as written and of its modes, on one set of sensors. `room` is for new ones.

    `regimes` has the motions by mode, with those of the model as written under "". Without its equation, a fault is a
    variable with a sensor that reads zero, so the requirements on faults have motions of their own.
    """

    def __init__(self, model: Model, regimes: Mapping[str, Sequence[Motions]], watched: Iterable[int] = ()) -> None:
        index = model.index
        self.faults = {index[name] for name in model.faults}
        self.model, self.installed = model, model.counts | dict.fromkeys(self.faults, 1)
        room = {
            index[name]: place.max_count - self.installed.get(index[name], 0) for name, place in model.places.items()
        }
        self.room = {j: spare for j, spare in sorted(room.items()) if spare > 0 and j not in self.faults}
        self.costs = {j: model.places[model.variables[j]].cost for j in self.room}
        self.requirements = model.all_requirements
        self.compulsory = sorted(
            {index[n.variable] for n in self.requirements if n.needs_sensor} - self.installed.keys()
        )
        self._kept = [*self.installed, *self.room, *(index[need.variable] for need in self.requirements), *watched]
        self.regimes = [self._projected(motions) for motions in regimes[""]]
        self.demands = [demand for mode, own in regimes.items() for demand in self._demands(mode, own)]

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
        return tuple(Counter(self.room).elements())

    def cost(self, purchase: Purchase) -> float:
        """The cost of the new sensors."""
        return float(f"{math.fsum(self.costs[j] for j in purchase):.14g}")

    def counts(self, purchase: Iterable[int]) -> dict[int, int]:
        """The number of sensors on each measured variable after the purchase."""
        counts = Counter(self.installed)
        counts.update(purchase)
        return dict(sorted(counts.items()))

    def weights(self, bought: Mapping[int, float]) -> dict[int, float]:
        """The sensors on each place that can have any, given how many, perhaps in fractions, are bought."""
        return {j: self.installed.get(j, 0) + bought.get(j, 0) for j in (*self.installed, *self.room)}

    def shortages(self, bought: Mapping[int, float]) -> list[Shortage]:
        """What the motions that have too few sensors ask for."""
        weights = self.weights(bought)
        return [
            Shortage(places.intersection(self.room), needs[target] - sum(self.installed.get(j, 0) for j in places))
            for _, motions, _, needs in self.demands
            for target, places in motions.cuts(weights, needs)
        ]

    def unmet(self, purchase: Iterable[int]) -> list[Requirement]:
        """The requirements that fail after the purchase."""
        counts, index = self.counts(purchase), self.model.index
        failed = {need for need in self.requirements if need.needs_sensor and index[need.variable] not in counts}
        for _, motions, requirements, needs in self.demands:
            lost = motions.moving(counts)
            deep = [j for j, need in needs.items() if need > 1 and j not in lost]
            spots = motions.weak_spots(counts, deep, max(needs.values()) - 1, False) if deep else {}
            fewest = {j: sum(counts[k] for k in spot) for j, spot in spots.items()} | dict.fromkeys(
                lost & needs.keys(), 0
            )
            failed.update(need for need in requirements if fewest.get(index[need.variable], math.inf) <= need.degree)
        return [need for need in self.requirements if need in failed]


def less(purchase: Purchase, j: int) -> Purchase:
    """The purchase with one sensor fewer on j."""
    at = purchase.index(j)
    return purchase[:at] + purchase[at + 1 :]


class Deadline:
    """Says when to stop and hand over the best so far: at the time limit, or on Ctrl-C."""

    def __init__(self, seconds: float | None) -> None:
        self.deadline = math.inf if seconds is None else time.monotonic() + seconds
        self.interrupted = False

    @property
    def left(self) -> float:
        return 0.0 if self.interrupted else max(0.0, self.deadline - time.monotonic())

    @contextmanager
    def listening(self) -> Iterator[None]:
        """The first Ctrl-C stops the clock; a second one interrupts as usual."""
        if threading.current_thread() is not threading.main_thread():
            yield
            return

        def stop(*_: object) -> None:
            if self.interrupted:
                raise KeyboardInterrupt
            self.interrupted = True

        previous = signal.signal(signal.SIGINT, stop)
        try:
            yield
        finally:
            signal.signal(signal.SIGINT, previous or signal.SIG_DFL)
