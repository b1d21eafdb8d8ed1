"""The judge of observability and degrees: a variable has degree g if each of its motions meets g + 1 instruments.

The condition is that of Luong, Maquin and Ragot for the cycles of a network (see Sources in docs/methods.md). With the
measured variables free in a `Tableau`, its motions are enough to decide degrees 0 and 1 among single sensors.
"""

from collections import defaultdict
from collections.abc import Collection, Iterable
from functools import cached_property
from math import inf
from typing import NamedTuple

import numpy as np

from sdif.algebra.failures import fewest_failures
from sdif.algebra.tableau import Tableau
from sdif.design_search.judge import Row, row_of
from sdif.design_search.problem import Demand
from sdif.design_search.slots import Slots
from sdif.design_search.unions import Unions
from sdif.model.records import Requirement
from sdif.network.cuts import light_cycles
from sdif.network.graph import GraphMotions
from sdif.numerics.arrays import Array

_TIE = 1e-7  # Among variables with as many sensors, the cheapest are free: less than any weight that counts.
_NOISE = 0.2  # In the order of fractional weights, so that a second look at one answer finds other rows.
# What had weight in the last few answers is likely to have it again, so rows should avoid it.
_FADING, _REMEMBERED, _FORGOTTEN = 0.2, 0.3, 1e-4
_DOUBTED = 0.5  # The preference for a variable that failures leave unread: below those that are read, above the rest.
_SHORT = 1e-3


class _Motion(NamedTuple):
    """That of the `free` variable. It must meet `need` instruments, and meets those `met`."""

    free: int
    need: int
    met: set[int]


class Coverage:
    """The `Judge` of one demand. Instruments are numbered as their slots, and those that are installed come after.

    For the `deep` targets, the motions of one tableau are not enough.
    """

    def __init__(self, slots: Slots, demand: Demand, rng: np.random.Generator) -> None:
        problem = slots.problem
        self.slots, self.demand, self.needs, self.rng = slots, demand, demand.needs, rng
        size, installed = len(problem.model.variables), problem.installed
        self.given = np.zeros(size)
        self.given[list(installed.readings)] = list(installed.readings.values())
        self.readers = {j: set(slots.on(j).tolist()) for j in problem.readable}
        places = installed.on(installed.readings)
        for number, place in enumerate(places, len(slots)):
            for j in installed.columns(place):
                self.readers[j].add(number)
        self.installed = set(range(len(slots), len(slots) + len(places)))
        self.in_devices = any(len(columns) > 1 for columns in installed.devices.values())
        self.deep = [j for j, need in self.needs.items() if need > (1 if self.in_devices else 2)]
        self.ties = np.full(size, -1.0)
        prices = self._prices_by_column(slots.cost)[problem.readable]
        self.ties[problem.readable] = _TIE * np.argsort(np.lexsort((rng.random(len(prices)), -prices))) / size
        self.preference = np.minimum(self.given, 1) + self.ties
        self.lately = np.zeros(size)
        self._seen: tuple[bytes, list[_Motion]] | None = None

    @cached_property
    def tableau(self) -> Tableau:
        kept = sorted({*self.readers, *self.needs})
        return Tableau(self.demand.motions.jacobian, kept, self.preference.tolist())

    @cached_property
    def unions(self) -> Unions:
        return Unions(self.tableau, self.needs, self.rng)

    def _prices_by_column(self, prices: Array) -> Array:
        reads, least = self.slots.reads, np.full(len(self.given), inf)
        offered = np.flatnonzero(np.diff(reads.indptr))
        least[offered] = np.minimum.reduceat(prices[reads.indices], reads.indptr[offered]) if len(offered) else ()
        return least

    def _prefer(self, weights: Array) -> None:
        preference = weights + self.ties
        changed = np.flatnonzero(preference != self.preference).tolist()
        self.preference, self._seen = preference, None
        self.tableau.reorder(preference.tolist(), changed)

    def _weights(self, design: Array) -> Array:
        weights: Array = self.given + self.slots.reads @ design
        return weights

    def _critical(self, design: Array) -> list[_Motion]:
        """The motions of the tableau that have no instrument to spare. Some have too few, unless the design is good."""
        if self._seen and self._seen[0] == design.tobytes():
            return self._seen[1]
        read = np.minimum(self._weights(design), 1)
        self._prefer(read)
        found = self._without_spare(design, read)
        if self.deep and not _short(found):
            instruments = self.slots.problem.instruments(self.slots.purchase(design))
            spots = fewest_failures(self.demand.motions, instruments, self.deep, max(self.needs.values()) - 1)
            if failed := next((set(spot) for j, spot in spots.items() if len(spot) < self.needs[j]), None):
                doubted = read.copy()
                doubted[[j for j, places in instruments.places_on.items() if failed.issuperset(places)]] = _DOUBTED
                self._prefer(doubted)
                found = self._without_spare(design, read)
        self._seen = design.tobytes(), found
        return found

    def _without_spare(self, design: Array, read: Array) -> list[_Motion]:
        there, columns = self.installed.union(np.flatnonzero(design).tolist()), set(np.flatnonzero(read).tolist())
        moved, readers, found = self.tableau.moved, self.readers, []
        for free, need in self.unions.needs_by_motion().items():
            disturbed = moved[free] & columns
            if len(disturbed) <= need or self.in_devices:
                met = there.intersection([number for j in disturbed for number in readers[j]])
                if len(met) <= need:
                    found.append(_Motion(free, need, met))
        return found

    def seems_good(self, design: Array) -> bool:
        return not _short(self._critical(design))

    def harm(self, design: Array) -> Array:
        harm = np.zeros(len(design))
        harm[list(set().union(*(motion.met for motion in self._critical(design))) - self.installed)] = inf
        return harm

    def more(self, design: Array, prices: Array) -> Collection[int] | None:
        """A sensor on a variable that is not free tells of a motion only together with the other free ones it is in."""
        if not (short := {motion.free: motion for motion in _short(self._critical(design))}):
            return None
        slots, rows, unread = self.slots, self.tableau.rows, self._weights(design) == 0
        if self.in_devices:  # A device's price is spread over the readings that are new.
            prices = prices / np.maximum(1, unread @ slots.reads)
        price = self._prices_by_column(prices).tolist()
        unknown = [free for free in short if unread[free]]
        idle = {free for free in self.tableau.moved if unread[free]}.difference(short)
        best, chosen = inf, []
        for free in [max(unknown, key=price.__getitem__)] if unknown else short:
            for j in self.tableau.moved[free]:
                gain = 1 if unknown else len(short.keys() & rows[j].keys())
                if price[j] < best * gain:
                    together = [j, *(k for k in idle.intersection(rows[j]) if price[k] < inf)]
                    if (each := sum([price[k] for k in together]) / gain) < best:
                        best, chosen = each, together
        return {own[prices[own].argmin()] for own in map(slots.on, chosen)}

    def unmet(self, design: Array) -> Collection[Requirement]:
        problem, requirements = self.slots.problem, self.demand.requirements
        if self.deep:
            return set(requirements).intersection(problem.unmet(self.slots.purchase(design)))
        fewest: dict[int, float] = defaultdict(lambda: inf)
        for motion in _short(self._critical(design)):
            for j in self.needs.keys() & self.tableau.moved[motion.free]:
                fewest[j] = min(fewest[j], len(motion.met))
        return [need for need in requirements if fewest[problem.model.index[need.variable]] <= need.degree]

    def rows(self, design: Array, whole: bool) -> list[Row]:
        weights = self._weights(design)
        if whole:
            if not (short := _short(self._critical(design))):
                return []
            rows = [self._row(self.tableau.moved[motion.free], 1, motion.need) for motion in short]
        else:
            self.lately += _FADING * (weights - self.lately)
            self.lately[self.lately < _FORGOTTEN] = 0
            blend = weights + _REMEMBERED * self.lately
            self._prefer(blend * (1 + _NOISE * self.rng.random(len(weights))))
            rows = self._light_cycles(weights)
        devices = self._devices(design) if self.in_devices else []
        rows += [self._row(*union) for union in self.unions.light(weights, devices)]
        return [row for row in rows if row.shortfall(design) > _SHORT]

    def _light_cycles(self, weights: Array) -> list[Row]:
        """In a network, the lightest single motion of each target is a shortest path."""
        if not isinstance(motions := self.demand.motions, GraphMotions):
            return []
        cycles = light_cycles(motions.network, {j: weights[j] for j in self.readers}, self.needs)
        return [self._row(cycle.places, 1, self.needs[cycle.target]) for cycle in cycles]

    def _devices(self, design: Array) -> list[tuple[Collection[int], float]]:
        """What each device reads, and how much of it there is."""
        installed = self.slots.problem.installed
        shares = dict(zip(self.slots.place.tolist(), design.tolist(), strict=True)) | dict(installed.counts)
        return [(columns, shares[place]) for place, columns in installed.devices.items() if shares[place] > 0]

    def _row(self, moved: Iterable[int], rank: int, need: int) -> Row:
        """The rank row of so many motions, which move these variables, and a target that needs `need` instruments."""
        slots, installed, mask = self.slots, self.slots.problem.installed, np.zeros(len(self.given))
        mask[list(moved)] = 1
        least = rank + need - 1
        for place in dict.fromkeys(installed.on(np.flatnonzero(mask * self.given).tolist())):
            readings = min(rank, int(mask[list(installed.columns(place))].sum()))
            least -= readings * min(installed.counts[place], need)
        # Further sensors on one variable add no rank: they help only against failures.
        useful = slots.copy + slots.before < need
        return row_of(np.minimum(slots.read_by @ mask, max(0, min(rank, least))) * useful, least)


def _short(motions: list[_Motion]) -> list[_Motion]:
    return [motion for motion in motions if len(motion.met) < motion.need]
