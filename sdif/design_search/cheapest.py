"""The cheapest design: solve the programme, add the motions that its answer leaves short, and solve again.

This is row generation for a covering problem: a variable has degree k if each of its motions meets k + 1 sensors. The
condition is that of Luong, Maquin and Ragot for the cycles of a network (see Sources in docs/methods.md).
"""

import math
from collections import Counter
from collections.abc import Mapping
from typing import NamedTuple

from sdif.design_search.problem import Deadline, DesignProblem, Purchase, less
from sdif.design_search.programme import Programme
from sdif.model.runtime import progress

_STALLED_ROUNDS = 8


class Outcome(NamedTuple):
    """`purchase` is None if no further design exists, or none was found in time."""

    purchase: Purchase | None
    bound: float
    proved: bool


class Cheapest:
    """Each call of `next` gives the cheapest design that is not one already given, or that with more sensors."""

    def __init__(self, problem: DesignProblem, deadline: Deadline) -> None:
        self.problem, self.deadline = problem, deadline
        self.programme = Programme(problem, deadline, self._show)
        self.whole_costs = all(cost == int(cost) for cost in problem.costs.values())
        self.best: Purchase | None = None
        self.bound = 0.0
        self._repaired: set[Purchase] = set()

    @property
    def proved(self) -> bool:
        cost = math.inf if self.best is None else self.problem.cost(self.best)
        return self.programme.solver.reaches(self.bound, cost)

    def next(self) -> Outcome:
        """The cheapest design that has not been given yet, or the best found by the deadline."""
        programme = self.programme
        if self.best is not None:
            programme.exclude(self.best)
            self.best = None
        if () in programme.excluded:
            return Outcome(None, math.inf, True)
        if not programme.excluded:
            self._repair(tuple(self.problem.compulsory))
        self._relax()
        while not self.proved and self.deadline.left:
            solution = programme.solve(True, self.best)
            self._raise_bound(solution.bound)
            answer = (
                []
                if solution.bought is None
                else [tuple(sorted(Counter({j: int(n) for j, n in solution.bought.items()}).elements()))]
            )
            for purchase in answer + solution.others[:-4:-1]:
                if not self.proved:
                    self._repair(purchase)
            if not solution.finished:
                break
            self._relax()
        proved = self.proved and not programme.solver.coarse
        exact = proved and self.best is not None
        return Outcome(
            self.best, self.problem.cost(self.best or ()) if exact else programme.solver.safe(self.bound), proved
        )

    def _raise_bound(self, bound: float) -> None:
        self.bound = max(self.bound, math.ceil(bound - 1e-6) if self.whole_costs and bound < math.inf else bound)
        self._show(self.bound)

    def _show(self, bound: float) -> None:
        best = "none yet" if self.best is None else f"{self.problem.cost(self.best):g}"
        progress(
            f"designing: best cost {best}, lower bound {max(bound, self.bound):g}, {len(self.programme.rows):,} motions"
        )

    def _relax(self) -> None:
        """Motions found at fractional answers are cheap, and spare most of the rounds in whole numbers."""
        history = []
        while not self.proved and self.deadline.left:
            solution = self.programme.solve(False)
            self._raise_bound(solution.bound)
            history.append(solution.bound)
            if solution.bought is None:
                return
            stalled = len(history) > _STALLED_ROUNDS and history[-1] <= history[-_STALLED_ROUNDS] * (1 + 1e-3)
            if stalled or not self.programme.add(self.problem.shortages(solution.bought)):
                rounded = Counter({j: int(n + 0.5) for j, n in solution.bought.items()})
                self._repair(tuple(sorted(rounded.elements())), solution.bought)
                return

    def _repair(self, purchase: Purchase, favoured: Mapping[int, float] | None = None) -> None:
        """Add sensors greedily until nothing is short, take away what is not needed, and keep the result if best."""
        problem, programme = self.problem, self.programme
        if purchase in self._repaired and self.best is not None:
            return
        self._repaired.add(purchase)
        bought = Counter(purchase)
        while short := problem.shortages(bought):
            programme.add(short)
            if not self.deadline.left and (self.best is not None or programme.excluded):
                return
            while short := [row for row in short if sum([bought[j] for j in row.places & bought.keys()]) < row.number]:
                covers = Counter(j for places, _ in short for j in places if bought[j] < problem.room[j])
                price = {
                    j: problem.costs[j] * (1.01 - min(1, (favoured or {}).get(j, 0))) / n for j, n in covers.items()
                }
                bought[min(price, key=lambda j: (price[j], j))] += 1
        design = self._pruned(tuple(sorted(bought.elements())))
        if programme.allows(design) and (self.best is None or problem.cost(design) < problem.cost(self.best)):
            self.best = design
            self._raise_bound(0)

    def _pruned(self, purchase: Purchase) -> Purchase:
        problem, programme = self.problem, self.programme
        for j in sorted(purchase, key=lambda j: -problem.costs[j]):
            fewer = Counter(less(purchase, j))
            if not self.deadline.left:
                break
            if all(
                sum([fewer[k] for k in places & fewer.keys()]) >= programme.rows[places]
                for places in programme.rows_of[j]
            ):
                short = problem.shortages(fewer)
                programme.add(short)
                purchase = purchase if short else less(purchase, j)
        return purchase
