"""The cheapest design: branch and cut, with rows from the judges and good designs from the repair."""

import math
import time
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sdif.design_search.coverage import Coverage
from sdif.design_search.deadline import Deadline
from sdif.design_search.judge import Compulsory, Judge, Row, row_of
from sdif.design_search.problem import Purchase, less
from sdif.design_search.programme import Programme
from sdif.design_search.repair import Repair
from sdif.design_search.slots import Slots
from sdif.design_search.solver import Tree
from sdif.model.records import Requirement
from sdif.model.runtime import progress
from sdif.numerics.arrays import Array

_WIDEST = 1e7  # The ratio of two costs that the solver can weigh against each other.
_TOLERANCE = 1e-6  # Of the unit of cost.
_NOTICED = 1e-4  # The solver would pass over a smaller shortfall.
_GRACE_SECONDS = 1.0  # Even if the time is up: for a first design, and for saying what its sensors are needed for.
_EVERY = 10  # Of so many relaxed designs, one is repaired,
_EXCHANGES = 5  # and so many exchanges are tried. That takes about a third of the time.
_WANDER = 0.01  # Exchanges go on from designs this much dearer than the best, to get out of hollows.
_MOST_RESERVED = 0.1  # Of the time, for saying what each sensor is needed for.


class Outcome(NamedTuple):
    """`purchase` is None if no further design exists, or none was found in time."""

    purchase: Purchase | None
    bound: float
    proved: bool


class Cheapest:
    """The search: `start`, then `solve`; for an alternative, `exclude` the last answer and `solve` again.

    `others` judge what is asked besides observability and degrees. A cost that is too far above the cheapest counts as
    less, which keeps every bound true. If an answer then needs such a sensor, the search turns `coarse`: the large
    costs count in full, and the small ones are lost beside them.
    """

    def __init__(self, slots: Slots, others: Sequence[Judge], deadline: Deadline, seed: int) -> None:
        self.slots, self.deadline, rng = slots, deadline, np.random.default_rng(seed)
        compulsory = [Compulsory(slots)] if slots.problem.compulsory else []
        coverages = [Coverage(slots, demand, rng) for demand in slots.problem.demands]
        self.judges: list[Judge] = [*compulsory, *coverages, *others]
        # A limit on a sigma or a bias says all that its degree does. The rows of that help the bound, but not the
        # repair.
        telling = (c for c in coverages if any(need.limit is None for need in c.demand.requirements))
        self.programme, self.repair = (
            Programme(slots),
            Repair(slots, [*compulsory, *telling, *others], rng, self._may_go_on),
        )
        self.whole_costs = bool((slots.cost == slots.cost.round()).all())
        # The solver's tolerances are absolute, so the cheapest sensor is made to cost about 1.
        plain = self.whole_costs and slots.cost.max(initial=0) < _WIDEST
        self.unit, self.coarse = 1.0 if plain else slots.cost[slots.cost > 0].min(), False
        self.best: Array | None = None
        self.bound, self.excluded = 0.0, list[Row]()
        self._current: Array | None = None
        self._looks, self._grace = 0, 0.0

    def _may_go_on(self) -> bool:
        return bool(self.deadline.left) or time.monotonic() < self._grace

    def _cost(self, design: Array | None) -> float:
        return math.inf if design is None else self.slots.problem.cost(self.slots.purchase(design))

    def _allow_grace(self) -> None:
        self._grace = time.monotonic() + _GRACE_SECONDS

    def start(self, fallback: Purchase | None) -> None:
        """Find a first design. `fallback` is one that is known to be good."""
        self._allow_grace()
        if not self._consider(self.repair.near(np.zeros(len(self.slots)))) and fallback is not None:
            self.best = self.slots.design(fallback)
            self._consider(self.repair.pruned(self.best, self.repair.prices))
        if self.best is not None and self.deadline.left:
            began = time.monotonic()
            self._unmet(self.best)
            estimate = (time.monotonic() - began) * self.best.sum()
            self.deadline.reserved = min(estimate, _MOST_RESERVED * self.deadline.left)

    def exclude(self, purchase: Purchase) -> None:
        """Rule out this design, and all that only add to it."""
        design = self.slots.design(purchase)
        self.excluded.append(row_of(-design, 1 - design.sum()))
        self.best = self._current = None

    def solve(self) -> Outcome:
        """The cheapest design that is not excluded, or the best found by the deadline."""
        finished = self._cost(self.best) <= self.bound or not len(self.slots)
        if not finished and self.deadline.left:
            finished = self._search()
        purchase = None if self.best is None else self.slots.purchase(self.best)
        if finished and (purchase is None or not self.coarse):
            self.bound = self._cost(self.best)
            return Outcome(purchase, self.bound, True)
        return Outcome(purchase, min(self.bound - _TOLERANCE * self.unit * self.coarse, self._cost(self.best)), False)

    def _search(self) -> bool:
        costs = np.minimum(self.slots.cost / self.unit, _WIDEST)
        rows = [*self.programme.fixed, *self.programme.rows, *self.excluded]
        design, bound, finished = Tree(costs, rows, self, self.deadline).solve(self.best)
        if design is not None and self._cost(design) < self._cost(self.best):
            self._allow_grace()
            if not self._consider(self.repair.pruned(design, self.repair.prices)):
                self._consider(design)
        self._raise_bound(bound)
        if (
            finished
            and design is not None
            and (self.slots.cost[design > 0] > _WIDEST * self.unit).any()
            and not self.coarse
        ):
            self.unit, self.coarse = self.slots.cost.max() / _WIDEST, True
            return self._search()
        return finished

    def _raise_bound(self, bound: float) -> None:
        bound *= self.unit
        rounds_up = self.whole_costs and not self.coarse and abs(bound) < math.inf
        self.bound = max(self.bound, math.ceil(bound - _TOLERANCE * self.unit) if rounds_up else bound)
        best = "none yet" if self.best is None else f"{self._cost(self.best):g}"
        progress(f"designing: best cost {best}, lower bound {self.bound:g}, {len(self.programme):,} rows")

    def _consider(self, design: Array | None) -> bool:
        """Keep a design that seems good, if it is the best yet, is new, and passes the exact check."""
        if design is None or self._cost(design) >= self._cost(self.best):
            return False
        design = self.slots.design(self.slots.purchase(design))
        if any(row.shortfall(design) > 0 for row in self.excluded) or self.rows(design, True):
            return False
        self.best = design
        return True

    def rows(self, design: Array, whole: bool) -> list[Row]:
        """See `Judge.rows`."""
        rows = [row for judge in self.judges for row in judge.rows(design, whole)]
        if whole and rows and all(row.shortfall(design) < _NOTICED for row in rows):
            # It takes some other sensor to make up for it, or one fewer of those that count against it.
            slots, shares, _ = rows[0]
            bought = design[slots] > 0
            changes = np.where(bought, -1.0 * (shares < 0), 1.0 * (shares > 0))
            rows.append(Row(slots[changes != 0], changes[changes != 0], 1 + changes[bought].sum()))
        return self.programme.add(rows)

    def better(self, relaxed: Array, bound: float) -> Array | None:
        """See `Guide.better`."""
        self._raise_bound(bound)
        self._looks += 1
        if self._looks % _EVERY:
            return None
        improved = self._visit(self.repair.near(relaxed))
        for _ in range(_EXCHANGES):
            if self._current is not None and self.deadline.left:
                improved |= self._visit(self.repair.exchanged(self._current, relaxed))
        return self.best if improved else None

    def _visit(self, design: Array | None) -> bool:
        improved = self._consider(design)
        if design is not None and self._cost(design) <= max(
            self._cost(self.best) * (1 + _WANDER), self._cost(self._current)
        ):
            self._current = design
        return improved

    def _unmet(self, design: Array) -> list[Requirement]:
        missed = {need for judge in self.repair.judges for need in judge.unmet(design)}
        return [need for need in self.slots.problem.requirements if need in missed]

    def needed_for(self, purchase: Purchase) -> dict[int, list[Requirement]]:
        """For each offer in a good purchase, what would fail with one fewer of it; as far as there is time."""
        self.deadline.reserved, found = 0, {}
        self._allow_grace()
        for k in sorted(set(purchase)):
            if self._may_go_on():
                found[k] = self._unmet(self.slots.design(less(purchase, k)))
        return found
