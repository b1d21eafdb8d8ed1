"""The 0/1 programme: a column for each sensor that could be bought, and a row for each motion met so far."""

import math
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

from sdif.design_search.problem import Deadline, DesignProblem, Purchase, Shortage
from sdif.design_search.solver import Solver, lp_sum
from sdif.model.errors import printable
from sdif.numerics.arrays import Array


class ProgrammeSolution(NamedTuple):
    """`bound` is a proved lower bound on the cost. `bought` is None if there is no solution, or none yet."""

    bought: dict[int, float] | None
    bound: float
    finished: bool
    others: list[Purchase]


class Programme:
    """The programme of one design problem. `tell` hears the lower bound as it rises."""

    def __init__(self, problem: DesignProblem, deadline: Deadline, tell: Callable[[float], None]) -> None:
        """`tell` hears the lower bound as it rises during a solve."""
        self.problem = problem
        self.slots = problem.everything
        self.slots_of: dict[int, list[int]] = defaultdict(list)
        for slot, j in enumerate(self.slots):
            self.slots_of[j].append(slot)
        # How many new sensors each set of places needs, and the sets that each place is in.
        self.rows: dict[frozenset[int], int] = {}
        self.rows_of: dict[int, list[frozenset[int]]] = defaultdict(list)
        self.excluded: list[Purchase] = []
        self.solver = Solver([problem.costs[j] for j in self.slots], deadline, tell)
        for slots in self.slots_of.values():
            for slot in slots[1:]:
                self.solver.add_row(0, math.inf, [slot - 1, slot], [1, -1])
        for j in problem.compulsory:
            self._require(frozenset([j]), 1)

    def _require(self, places: frozenset[int], number: int) -> bool:
        if self.rows.get(places, 0) >= number:
            return False
        for j in places if places not in self.rows else ():
            self.rows_of[j].append(places)
        self.rows[places] = number
        self.solver.add_row(number, math.inf, sorted(slot for j in places for slot in self.slots_of[j][:number]))
        return True

    def add(self, shortages: Iterable[Shortage]) -> int:
        """Add them as rows. Returns how many were new."""
        return sum([self._require(*shortage) for shortage in shortages])

    def exclude(self, purchase: Purchase) -> None:
        """Rule out this design, and all that only add to it."""
        self.excluded.append(purchase)
        self.solver.add_row(-math.inf, len(purchase) - 1, sorted(self._slots(purchase)))

    def allows(self, purchase: Purchase) -> bool:
        """Whether the purchase contains none of the designs that have been excluded."""
        return not any(Counter(other) <= Counter(purchase) for other in self.excluded)

    def _slots(self, purchase: Purchase) -> list[int]:
        return [slot for j, number in Counter(purchase).items() for slot in self.slots_of[j][:number]]

    def _purchase(self, values: Array) -> Purchase:
        return tuple(self.slots[slot] for slot in np.flatnonzero(values > 0.5))

    def solve(self, whole: bool, start: Purchase | None = None) -> ProgrammeSolution:
        """Solve in whole numbers, or the linear relaxation."""
        begin = None if start is None else 1.0 * np.isin(np.arange(len(self.slots)), self._slots(start))
        values, bound, finished, passed = self.solver.solve(whole, begin)
        others = [self._purchase(other) for other in passed]
        if values is None:
            return ProgrammeSolution(None, bound, finished, others)
        bought: dict[int, float] = defaultdict(float)
        for j, value in zip(self.slots, values.tolist(), strict=True):
            if value > (0.5 if whole else 1e-7):
                bought[j] += 1 if whole else value
        return ProgrammeSolution(dict(bought), bound, True, others)

    def lp_text(self) -> str:
        """The programme in CPLEX LP format, without the rows that only served to find alternatives."""
        names, costs = self.problem.model.variables, self.problem.costs
        lines = ["\\ Sensor design. The rows are the motions that were needed for the bound, not all that exist."]
        lines += [f"\\ u{slot} = 1: a new sensor on {printable(names[j])}" for slot, j in enumerate(self.slots)]
        lines += [
            "Minimize",
            " cost: " + lp_sum(f"{costs[j]!r} u{slot}" for slot, j in enumerate(self.slots)),
            "Subject To",
        ]
        for k, (places, number) in enumerate(self.rows.items()):
            lines.append(f" motion{k}: {lp_sum(f'u{s}' for j in sorted(places) for s in self.slots_of[j])} >= {number}")
        lines += [f" order{s}: u{s - 1} - u{s} >= 0" for slots in self.slots_of.values() for s in slots[1:]]
        return "\n".join([*lines, "Binary", *(f" u{slot}" for slot in range(len(self.slots))), "End", ""])
