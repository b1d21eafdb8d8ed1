"""The cheapest design that is also precise enough: the search of `cheapest.py`, with rows that have fractions.

A design is a number for each meter of `Accuracy`: 1 for those that are installed, and 0 or 1 for each slot.
"""

import math
from collections import Counter
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from sdif.design_search.accuracy import Accuracy, AccuracyRow, Limit
from sdif.design_search.problem import Deadline, DesignProblem
from sdif.design_search.solver import Solver, lp_sum
from sdif.model.errors import printable
from sdif.model.records import Candidate, Requirement
from sdif.model.runtime import progress
from sdif.numerics.arrays import Array

_STALLED_ROUNDS, _STALLED_GAIN = 8, 1e-3
_NEGLIGIBLE = 1e-6  # A smaller share leaves its row, and the right-hand side gives way by as much.
_SLACK = 1e-7
_INCUMBENTS = 4  # Of the designs that a solve passes on its way, so many of the last are repaired too.
_REPAIR_ROUNDS = 200
_FAVOUR = 1.01  # A slot that the relaxation takes whole costs the greedy repair a hundredth of its price.


class Slot(NamedTuple):
    """One sensor that could be bought. `follows` if it is a further copy of the slot before."""

    column: int
    offer: Candidate
    follows: bool


class AccurateOutcome(NamedTuple):
    """`chosen` is None if no further design exists, or none was found in time."""

    chosen: tuple[int, ...] | None
    bound: float
    proved: bool


def slots_of(problem: DesignProblem) -> list[Slot]:
    """Every meter that could be bought: each type on offer, as often as its variable has room."""
    model = problem.model
    return [
        Slot(j, offer, copy > 0)
        for j, room in problem.room.items()
        for offer in model.offers(model.variables[j])
        for copy in range(room)
    ]


class Accurate:
    """Each call of `next` gives the cheapest design that is not one already given, or that with more sensors."""

    def __init__(
        self, problem: DesignProblem, accuracies: Sequence[Accuracy], slots: Sequence[Slot], deadline: Deadline
    ) -> None:
        """There is one of `accuracies` for each mode that has a limit. All have the same meters."""
        self.problem, self.accuracies, self.slots, self.deadline = problem, accuracies, slots, deadline
        self.fixed = accuracies[0].fixed
        self.columns = np.array([slot.column for slot in slots], int)
        self.costs = np.array([slot.offer.cost for slot in slots], float)
        self.room = np.array([problem.room[slot.column] for slot in slots], int)
        self.solver = Solver(self.costs.tolist(), deadline, self._show)
        self.best: Array | None = None
        self.bound = 0.0
        self.excluded: list[Array] = []
        # The rows so far: matrix @ bought >= least.
        self._matrix, self._least, self._height = np.zeros((64, len(slots))), np.zeros(64), 0
        self._known: set[bytes] = set()
        self._repaired: set[bytes] = set()
        for k in (k for k, slot in enumerate(slots) if slot.follows):
            self.solver.add_row(0, math.inf, [k - 1, k], [1, -1])
        for j, room in problem.room.items():
            if len(own := np.flatnonzero(self.columns == j)) > room:
                self.solver.add_row(0, room, own.tolist())
        for j in problem.compulsory:
            self._add(1.0 * (self.columns == j), 1)

    def cost(self, chosen: Iterable[int]) -> float:
        """The cost of the chosen slots."""
        return float(f"{math.fsum(self.costs[list(chosen)]):.14g}")

    def bought(self, chosen: Iterable[int]) -> Array:
        """A 1 for each chosen slot, and a 0 for each other."""
        return 1.0 * np.isin(np.arange(len(self.slots)), list(chosen))

    def design(self, bought: Array) -> Array:
        """The installed meters, and then those that are bought."""
        return np.concatenate([np.ones(self.fixed), bought])

    @property
    def finest(self) -> Array:
        """Every place full of its most precise type."""
        order = np.argsort(self.accuracies[0].sigmas[self.fixed :], kind="stable")
        return self.bought(k for j, room in self.problem.room.items() for k in order[self.columns[order] == j][:room])

    def unmet(self, bought: Array) -> list[Requirement]:
        """The requirements that fail with these slots bought."""
        missed = set(self.problem.unmet(self.columns[bought > 0].tolist()))
        missed.update(limit.need for limit, _ in self._broken(bought))
        return [need for need in self.problem.requirements if need in missed]

    def _broken(self, bought: Array) -> list[tuple[Limit, AccuracyRow]]:
        return [row for accuracy in self.accuracies for row in accuracy.rows(self.design(bought))]

    @property
    def proved(self) -> bool:
        cost = math.inf if self.best is None else float(self.costs @ self.best)
        return self.solver.reaches(self.bound, cost)

    def next(self) -> AccurateOutcome:
        """The cheapest design that has not been given yet, or the best found by the deadline."""
        if self.best is not None:
            self.excluded.append(self.best)
            self.solver.add_row(-math.inf, self.best.sum() - 1, np.flatnonzero(self.best).tolist())
            self.best = None
        if any(not other.any() for other in self.excluded):
            return AccurateOutcome(None, math.inf, True)
        if not self.excluded:
            if not self._separate(nothing := self.bought(())) and not self.problem.compulsory:
                self.best = nothing
            elif not len(self.slots):
                self.bound = math.inf
            elif not self.unmet(self.finest):
                self.best = self.finest
        self._relax()
        while not self.proved and self.deadline.left:
            answer = self.solver.solve(True, self.best)
            self._raise_bound(answer.bound)
            for bought in [answer.values] * answer.finished + answer.passed[: -_INCUMBENTS - 1 : -1]:
                if bought is not None and not self.proved:
                    self._repair(bought.round())
            if not answer.finished:
                break
            self._relax()
        chosen = None if self.best is None else tuple(np.flatnonzero(self.best).tolist())
        proved = self.proved and not self.solver.coarse
        return AccurateOutcome(
            chosen, self.cost(chosen) if proved and chosen is not None else self.solver.safe(self.bound), proved
        )

    def _raise_bound(self, bound: float) -> None:
        whole_costs = bool((self.costs == self.costs.round()).all())
        self.bound = max(self.bound, math.ceil(bound - 1e-6) if whole_costs and bound < math.inf else bound)
        self._show(self.bound)

    def _show(self, bound: float) -> None:
        best = "none yet" if self.best is None else f"{self.costs @ self.best:g}"
        progress(f"designing: best cost {best}, lower bound {max(bound, self.bound):g}, {self._height:,} motions")

    def _add(self, shares: Array, least: float) -> None:
        if (key := np.append(shares, least).round(9).tobytes()) in self._known:
            return
        self._known.add(key)
        if self._height == len(self._least):
            self._matrix, self._least = np.vstack([self._matrix] * 2), np.hstack([self._least] * 2)
        self._matrix[self._height], self._least[self._height] = shares, least
        self._height += 1
        at = np.flatnonzero(shares)
        self.solver.add_row(least, math.inf, at.tolist(), shares[at].tolist())

    def _separate(self, bought: Array) -> bool:
        """Add rows that these numbers break. If they are whole, there are none only for a good design."""
        problem, fixed, whole = self.problem, self.fixed, bool((bought == bought.round()).all())
        per_place = Counter[int]()
        for k in np.flatnonzero(bought).tolist():
            per_place[self.slots[k].column] += bought[k]
        shortages = problem.shortages(per_place)
        for places, missing in shortages:
            self._add(1.0 * np.isin(self.columns, list(places)), missing)
        rows = self._broken(bought)
        for _, row in rows:
            shares, given = row.shares[fixed:], [meter - fixed for meter in row.given]
            small = shares < _NEGLIGIBLE
            kept, least = np.where(small, 0, shares), 1 - shares[small].sum() - len(given)
            kept[given] -= 1
            self._add(kept, least)
            if whole and kept @ bought > least - 1000 * _SLACK:
                # The solver would not notice so small a shortfall. It takes some other meter to make it up.
                cover = 1.0 * ((shares > 0) & (bought == 0))
                cover[given] = -1
                self._add(cover, 1 - len(given))
        return bool(shortages or rows)

    def _relax(self) -> None:
        history: list[float] = []
        while not self.proved and self.deadline.left:
            answer = self.solver.solve(False)
            self._raise_bound(answer.bound)
            history.append(answer.bound)
            if answer.values is None:
                return
            bought = np.where(answer.values < _SLACK, 0, np.where(answer.values > 1 - _SLACK, 1, answer.values))
            stalled = len(history) > _STALLED_ROUNDS and history[-1] <= history[-_STALLED_ROUNDS] * (1 + _STALLED_GAIN)
            if stalled or not self._separate(bought):
                self._repair(1.0 * (bought == 1), bought)
                return

    def _shortfalls(self, bought: Array) -> Array:
        short: Array = self._least[: self._height] - self._matrix[: self._height] @ bought
        return short

    def _repair(self, bought: Array, favoured: Array | None = None) -> None:
        """Add sensors greedily until nothing is short, take away what is not needed, and keep the result if best."""
        if bought.tobytes() in self._repaired and favoured is None and self._shortfalls(bought).max(initial=0) > _SLACK:
            return
        self._repaired.add(bought.tobytes())
        prices = self.costs * (1 if favoured is None else _FAVOUR - favoured)
        for _ in range(_REPAIR_ROUNDS):
            if not self._separate(bought) and self._shortfalls(bought).max(initial=0) <= _SLACK:
                break
            if not self.deadline.left or (filled := self._filled(bought, prices)) is None:
                return
            bought = filled
        else:
            return
        bought = self._in_order(self._pruned(bought))
        allowed = not any((other <= bought).all() for other in self.excluded)
        if allowed and (self.best is None or self.costs @ bought < self.costs @ self.best):
            self.best = bought
            self._raise_bound(0)

    def _filled(self, bought: Array, prices: Array) -> Array | None:
        """The design with enough more to meet the rows so far; None if greed runs out of room."""
        bought = bought.copy()
        while (broken := np.flatnonzero((short := self._shortfalls(bought)) > _SLACK)).size:
            taken = np.bincount(self.columns, bought)[self.columns]
            gain = np.minimum(self._matrix[broken], short[broken, None]).sum(axis=0)
            useful = np.flatnonzero((bought == 0) & (taken < self.room) & (gain > 0))
            if not useful.size:
                return None
            bought[useful[np.argmin(prices[useful] / gain[useful])]] = 1
        return bought

    def _pruned(self, bought: Array) -> Array:
        for k in sorted(np.flatnonzero(bought).tolist(), key=lambda k: -self.costs[k]):
            fewer = bought.copy()
            fewer[k] = 0
            if self.deadline.left and self._shortfalls(fewer).max(initial=0) <= _SLACK and not self._separate(fewer):
                bought = fewer
        return bought

    def _in_order(self, bought: Array) -> Array:
        """The same design, in the first of the slots that are copies of each other."""
        first_copy = np.cumsum([not slot.follows for slot in self.slots])
        return bought[np.lexsort((-bought, first_copy))]

    def lp_text(self) -> str:
        """The programme in CPLEX LP format, without the rows that only served to find alternatives."""
        names, slots = self.problem.model.variables, range(len(self.slots))
        lines = ["\\ Sensor design. The rows are the motions that were needed for the bound, not all that exist."]
        for k, (j, offer, _) in enumerate(self.slots):
            lines.append(printable(f"\\ u{k} = 1: a new sensor on {names[j]} {offer.type}").rstrip())
        lines += ["Minimize", " cost: " + lp_sum(f"{self.costs[k]} u{k}" for k in slots), "Subject To"]
        for i, row in enumerate(self._matrix[: self._height]):
            terms = lp_sum(f"{row[k]} u{k}" for k in np.flatnonzero(row)).replace("+ -", "- ")
            lines.append(f" motion{i}: {terms} >= {self._least[i]}")
        for j, room in self.problem.room.items():
            lines.append(f" room{j}: {lp_sum(f'u{k}' for k in np.flatnonzero(self.columns == j))} <= {room}")
        return "\n".join([*lines, "Binary", *(f" u{k}" for k in slots), "End", ""])
