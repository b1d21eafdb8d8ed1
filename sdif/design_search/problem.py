"""A design problem: where sensors can go, and what the requirements ask of each motion."""

import math
import signal
import threading
import time
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import TypeAlias

from sdif.algebra.cuts import Cut
from sdif.algebra.motions import Motions
from sdif.model.plant import Model, Requirement
from sdif.network.graph import GraphMotions

Purchase: TypeAlias = tuple[int, ...]  # The column of each new sensor, sorted.


class DesignProblem:
    """Every motion of a target must disturb at least `needs[target]` sensors. `room` is for new ones.

    Without its equation, a fault is a variable with a sensor that reads zero. `opened` has the motions then, and
    answers for the requirements on faults; `regimes` answers for the others.
    """

    def __init__(self, model: Model, regimes: Sequence[Motions], watched: Iterable[int] = ()) -> None:
        index = model.index
        self.faults = {index[name] for name in model.faults}
        self.model, self.installed = model, model.counts | dict.fromkeys(self.faults, 1)
        room = {
            index[name]: place.max_count - self.installed.get(index[name], 0) for name, place in model.places.items()
        }
        self.room = {j: spare for j, spare in sorted(room.items()) if spare > 0 and j not in self.faults}
        self.costs = {j: model.places[model.variables[j]].cost for j in self.room}
        self.needs: dict[int, int] = {}
        for need in model.requirements:
            self.needs[index[need.variable]] = max(need.degree + 1, self.needs.get(index[need.variable], 0))
        self.compulsory = sorted(
            {index[n.variable] for n in model.requirements if n.needs_sensor} - self.installed.keys()
        )
        kept = [*self.installed, *self.room, *self.needs, *watched]
        self.regimes = [m if isinstance(m, GraphMotions) else m.jacobian.projected(kept) for m in regimes]
        asked = regimes if self.faults & self.needs.keys() else ()
        self.opened = [motions.jacobian.without(model.fault_rows).projected(kept) for motions in asked]

    def _views(self, needs: Mapping[int, int]) -> Iterator[tuple[Motions, dict[int, int]]]:
        for regimes, of_faults in ((self.regimes, False), (self.opened, True)):
            if own := {j: need for j, need in needs.items() if (j in self.faults) == of_faults}:
                yield from ((motions, own) for motions in regimes)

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

    def cuts(self, bought: Mapping[int, float], needs: Mapping[int, int] | None = None) -> list[Cut]:
        """Motions that have too few sensors, given how many, perhaps in fractions, are bought for each place."""
        weights = {j: self.installed.get(j, 0) + bought.get(j, 0) for j in (*self.installed, *self.room)}
        return [cut for motions, own in self._views(needs or self.needs) for cut in motions.cuts(weights, own)]

    def unmet(self, purchase: Iterable[int]) -> list[Requirement]:
        """The requirements that fail after the purchase."""
        counts, index = self.counts(purchase), self.model.index
        fewest = dict.fromkeys(self.needs, math.inf)
        for motions, own in self._views(self.needs):
            lost = motions.moving(counts)
            deep = [j for j, need in own.items() if need > 1 and j not in lost]
            spots = motions.weak_spots(counts, deep, max(own.values()) - 1, False) if deep else {}
            for j in own:
                fewest[j] = min(
                    fewest[j], 0 if j in lost else sum(counts[k] for k in spots[j]) if j in spots else math.inf
                )
        return [
            need
            for need in self.model.requirements
            if fewest[index[need.variable]] <= need.degree or (need.needs_sensor and index[need.variable] not in counts)
        ]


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
