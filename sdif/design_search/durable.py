"""Designs that trade cost against the mean time to failure.

One more sensor never shortens the life, so buying all that is left bounds every design below a branch. A greedy
pass finds good designs, and branch and bound then proves them or improves on them, within a budget of work.
"""

import heapq
import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from sdif.design_search.deadline import Deadline
from sdif.design_search.problem import DesignProblem, Purchase, less
from sdif.lifetime.diagram import Diagram
from sdif.lifetime.life import ExactLife, SimulatedLife, life_of
from sdif.lifetime.parts import split
from sdif.model.instruments import Instruments
from sdif.model.runtime import progress

_WORK = 1_500_000
_CLOSE = 1 - 1e-9


class FrontPoint(NamedTuple):
    """A design, with its cost and its mean time to failure."""

    cost: float
    mttf: float
    purchase: Purchase


class Goal(NamedTuple):
    """What is sought: the cheapest for `min_mttf`, the most reliable within `budget`, or the whole trade-off."""

    min_mttf: float | None
    budget: float | None
    pareto: bool


class _Spent(Exception):
    pass


class Durable:
    """`front` holds the designs found that meet the requirements, and that no other beats on both counts."""

    def __init__(
        self,
        problem: DesignProblem,
        required: Sequence[int],
        rates: Mapping[int, float],
        goal: Goal,
        deadline: Deadline,
        seed: int,
    ) -> None:
        self.problem, self.required, self.rates = problem, required, rates
        self.goal, self.deadline, self.seed = goal, deadline, seed
        self.budget = math.inf if goal.budget is None else goal.budget
        self.front: list[FrontPoint] = []
        self.simulated = False
        self._known: dict[Purchase, float] = {}
        self._diagrams: Sequence[Diagram] | None = None
        self._work = 0.0

    def search(self, cheapest: Purchase) -> bool:
        """Returns whether the answer is proved."""
        everything = self.problem.everything
        with_all = self._life(self.problem.instruments(everything), effort=1)
        self._diagrams = with_all.diagrams if isinstance(with_all, ExactLife) else None
        self.mttf(cheapest, always=True)
        if self.mttf(everything, always=True) < (self.goal.min_mttf or 0) * _CLOSE:
            return not self.simulated
        try:
            order = self._greedy(cheapest)
            self._improve()
            self._branch(order + sorted(self._rest(tuple(sorted(order))), key=self.problem.costs.__getitem__))
        except _Spent:
            return False
        return not self.simulated

    def answers(self) -> list[FrontPoint]:
        """The designs on the front that meet the goal."""
        return [p for p in self.front if p.cost <= self.budget and p.mttf >= (self.goal.min_mttf or 0) * _CLOSE]

    def choice(self) -> FrontPoint | None:
        """The most reliable within the budget if that is the only aim, and otherwise the cheapest."""
        answers = self.answers()
        return answers[-1 if self.goal.min_mttf is None and self.goal.budget is not None else 0] if answers else None

    def mttf(self, purchase: Purchase, always: bool = False) -> float:
        """The life of a design, or -1 if it leaves a requirement unmet."""
        if purchase in self._known:
            return self._known[purchase]
        # A time limit takes the place of the budget of work.
        if not always and (not self.deadline.left or (self._work > _WORK and self.deadline.deadline == math.inf)):
            raise _Spent
        problem, instruments, value = self.problem, self.problem.instruments(purchase), -1.0
        self._work += 40 + len(problem.room) + 4 * len(instruments.counts)
        if not problem.unmet(purchase):
            life = self._life(instruments, effort=0.05)
            self.simulated |= isinstance(life, SimulatedLife)
            value, cost = life.mttf, problem.cost(purchase)
            if not any(p.cost <= cost and p.mttf >= value * _CLOSE for p in self.front):
                kept = [p for p in self.front if p.cost < cost or p.mttf * _CLOSE > value]
                self.front = sorted([*kept, FrontPoint(cost, value, purchase)])
        self._known[purchase] = value
        if len(self._known) % 20 == 0 and (best := self.choice()):
            progress(f"designing: {len(self._known):,} designs tried; so far cost {best.cost:g}, MTTF {best.mttf:.4g}")
        return value

    def _life(self, instruments: Instruments, effort: float) -> ExactLife | SimulatedLife:
        """The diagrams of the plant with every candidate bought, if they were affordable, hold every design."""
        counts = {place: number for place, number in instruments.counts.items() if place not in self.problem.faults}
        if self._diagrams is not None:
            self._work += sum(len(level) + 8 for diagram in self._diagrams for level in diagram.levels) / 15
            return ExactLife(self._diagrams, counts, self.rates)
        instruments = Instruments(counts, instruments.devices)
        relations = [motions.jacobian.relations(instruments.readings) for motions in self.problem.regimes]
        life = life_of(split(relations, self.required, instruments), instruments, self.rates, self.seed, effort)
        self._work += (life.work if effort < 1 else 0) / 25
        return life

    def _rest(self, purchase: Purchase) -> list[int]:
        return [j for j, room in self.problem.room.items() for _ in range(room - purchase.count(j))]

    def _greedy(self, purchase: Purchase) -> list[int]:
        """Buy the best gain for its cost each time; a gain is worked out anew only when it is at the top."""
        problem, order = self.problem, list(purchase)
        target = math.inf if self.goal.pareto or self.goal.min_mttf is None else self.goal.min_mttf
        heap = [(-math.inf, problem.costs[j], j, -1) for j in self._rest(purchase)]
        heapq.heapify(heap)
        while heap and self.mttf(purchase) < target:
            _, cost, j, seen = heapq.heappop(heap)
            more = tuple(sorted((*purchase, j)))
            if problem.cost(more) > self.budget:
                continue
            if seen == len(purchase):
                purchase = more
                order.append(j)
            else:
                gain = (self.mttf(more) - self.mttf(purchase)) / (cost or 1e-30)
                heapq.heappush(heap, (-gain, cost, j, len(purchase)))
        return order

    def _improve(self) -> None:
        """Try each design in question with one sensor fewer, one more, or one moved."""
        seen: set[Purchase] = set()
        while pending := [
            p for p in (self.answers() if self.goal.pareto else [self.choice()]) if p and p.purchase not in seen
        ]:
            purchase = pending[0].purchase
            seen.add(purchase)
            bases = [less(purchase, j) for j in sorted(set(purchase))]
            for base in bases:
                self.mttf(base)
            for base in [purchase, *bases] if self._work < _WORK / 3 else ():
                for j in sorted(set(self._rest(base))):
                    if not self._beaten(self.problem.cost(other := tuple(sorted((*base, j)))), math.inf):
                        self.mttf(other)

    def _beaten(self, cost: float, mttf: float) -> bool:
        """Whether no design of at least this cost and at most this life could change the answer."""
        if cost > self.budget or mttf < (self.goal.min_mttf or 0) * _CLOSE:
            return True
        if not self.goal.pareto and (best := self.choice()):
            if self.goal.min_mttf is not None:
                return cost >= best.cost
            if mttf < best.mttf * _CLOSE:
                return True
        return any(p.cost <= cost and p.mttf >= mttf * _CLOSE for p in self.front)

    def _branch(self, slots: list[int]) -> None:
        problem = self.problem
        stack: list[tuple[Purchase, list[int]]] = [((), slots)]
        while stack:
            chosen, open_ = stack.pop()
            cost = problem.cost(chosen)
            open_ = [j for j in open_ if not self._beaten(float(f"{cost + problem.costs[j]:.14g}"), math.inf)]
            if not open_:
                continue
            nearest = cost + min(problem.costs[j] for j in open_)
            if self._beaten(nearest * _CLOSE, self.mttf(tuple(sorted((*chosen, *open_))))):
                continue
            first, more = open_[0], tuple(sorted((*chosen, open_[0])))
            self.mttf(more)
            stack += [(chosen, [j for j in open_ if j != first]), (more, open_[1:])]
