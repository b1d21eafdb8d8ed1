"""The 0/1 programme in HiGHS: a column for each sensor that could be bought, and a row for each motion met so far."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

import highspy
import numpy as np

from sdif.algebra.motions import Cut
from sdif.design_search.problem import Clock, Problem, Purchase
from sdif.model.errors import printable


class Solution(NamedTuple):
    """`bound` is a proved lower bound on the cost. `bought` is None if there is no solution, or none yet."""

    bought: dict[int, float] | None
    bound: float
    finished: bool
    others: list[Purchase]


class Programme:
    def __init__(self, problem: Problem, clock: Clock, tell: Callable[[float], None]) -> None:
        """`tell` hears the lower bound as it rises during a solve."""
        self.problem, self.clock, self.tell = problem, clock, tell
        self.slots = problem.everything
        self.slots_of: dict[int, list[int]] = defaultdict(list)
        for slot, j in enumerate(self.slots):
            self.slots_of[j].append(slot)
        # How many new sensors each set of places needs, and the sets that each place is in.
        self.rows: dict[frozenset[int], int] = {}
        self.rows_of: dict[int, list[frozenset[int]]] = defaultdict(list)
        self.excluded: list[Purchase] = []
        self._found: list[Any] = []
        # The solver's tolerances are absolute, so the cheapest sensor is made to cost about 1.
        prices = [cost for cost in problem.costs.values() if cost] or [1.0]
        self.unit = 1.0 if all(cost == int(cost) < 1e7 for cost in prices) else max(min(prices), 1e-9 * max(prices))
        self.highs: Any = highspy.Highs()
        for option, value in (("output_flag", False), ("mip_rel_gap", 0.0), ("mip_abs_gap", 1e-7), ("threads", 1)):
            self.highs.setOptionValue(option, value)
        size = len(self.slots)
        self._all = np.arange(size, dtype=np.int32)
        self.highs.addVars(size, np.zeros(size), np.ones(size))
        self.highs.changeColsCost(size, self._all, np.array([problem.costs[j] / self.unit for j in self.slots]))
        for slots in self.slots_of.values():
            for slot in slots[1:]:
                self.highs.addRow(0, highspy.kHighsInf, 2, np.array([slot - 1, slot], np.int32), np.array([1.0, -1.0]))
        for j in problem.compulsory:
            self._require(frozenset([j]), 1)
        self.highs.cbMipInterrupt.subscribe(self._during_solve)
        self.highs.cbMipImprovingSolution.subscribe(
            lambda event: self._found.append(np.array(event.data_out.mip_solution))
        )

    def _during_solve(self, event: Any) -> None:
        self.tell(event.data_out.mip_dual_bound * self.unit)
        event.interrupt(self.clock.interrupted)

    def _row(self, low: float, high: float, slots: Sequence[int]) -> None:
        self.highs.addRow(low, high, len(slots), np.array(sorted(slots), np.int32), np.ones(len(slots)))

    def _require(self, places: frozenset[int], number: int) -> bool:
        if self.rows.get(places, 0) >= number:
            return False
        for j in places if places not in self.rows else ():
            self.rows_of[j].append(places)
        self.rows[places] = number
        self._row(number, highspy.kHighsInf, [slot for j in places for slot in self.slots_of[j][:number]])
        return True

    def shortfall(self, cut: Cut) -> tuple[frozenset[int], int]:
        """The places with room on a motion, and how many new sensors they need."""
        problem = self.problem
        return cut.places.intersection(problem.room), problem.needs[cut.target] - sum(
            problem.installed.get(j, 0) for j in cut.places
        )

    def add(self, cuts: Iterable[Cut]) -> int:
        """Add the motions as rows. Returns how many were new."""
        return sum([self._require(*self.shortfall(cut)) for cut in cuts])

    def exclude(self, purchase: Purchase) -> None:
        """Rule out this design, and all that only add to it."""
        self.excluded.append(purchase)
        self._row(-highspy.kHighsInf, len(purchase) - 1, self._slots(purchase))

    def allows(self, purchase: Purchase) -> bool:
        return not any(Counter(other) <= Counter(purchase) for other in self.excluded)

    def _slots(self, purchase: Purchase) -> list[int]:
        return [slot for j, number in Counter(purchase).items() for slot in self.slots_of[j][:number]]

    def _purchase(self, values: Any) -> Purchase:
        return tuple(self.slots[slot] for slot in np.flatnonzero(np.asarray(values) > 0.5))

    def solve(self, whole: bool, start: Purchase | None = None) -> Solution:
        """Solve in whole numbers, or the linear relaxation."""
        highs, size = self.highs, len(self.slots)
        highs.changeColsIntegrality(size, self._all, np.full(size, int(whole), np.uint8))
        highs.setOptionValue("time_limit", min(self.clock.left + (0 if whole else highs.getRunTime()), 1e9))
        if whole and start is not None:
            highs.setSolution(size, self._all, 1.0 * np.isin(self._all, self._slots(start)))
        self._found.clear()
        highs.run()
        status, info = highs.getModelStatus(), highs.getInfo()
        if status == highspy.HighsModelStatus.kInfeasible:
            return Solution(None, np.inf, True, [])
        finished = status == highspy.HighsModelStatus.kOptimal
        bound = info.objective_function_value if finished else max(0.0, info.mip_dual_bound) if whole else 0.0
        others = [self._purchase(values) for values in self._found]
        if not finished:
            return Solution(None, bound * self.unit, False, others)
        values = highs.getSolution().col_value
        bought: dict[int, float] = defaultdict(float)
        for j, value in zip(self.slots, values, strict=True):
            if value > (0.5 if whole else 1e-7):
                bought[j] += 1 if whole else value
        return Solution(dict(bought), bound * self.unit, True, others)

    def lp_text(self) -> str:
        """The programme in CPLEX LP format, without the rows that only served to find alternatives."""

        def total(terms: Iterable[str]) -> str:
            listed = list(terms) or ["0 none"]
            return "\n   + ".join(" + ".join(listed[k : k + 8]) for k in range(0, len(listed), 8))

        names, costs = self.problem.model.variables, self.problem.costs
        lines = ["\\ Sensor design. The rows are the motions that were needed for the bound, not all that exist."]
        lines += [f"\\ u{slot} = 1: a new sensor on {printable(names[j])}" for slot, j in enumerate(self.slots)]
        lines += [
            "Minimize",
            " cost: " + total(f"{costs[j]!r} u{slot}" for slot, j in enumerate(self.slots)),
            "Subject To",
        ]
        for k, (places, number) in enumerate(self.rows.items()):
            lines.append(f" motion{k}: {total(f'u{s}' for j in sorted(places) for s in self.slots_of[j])} >= {number}")
        lines += [f" order{s}: u{s - 1} - u{s} >= 0" for slots in self.slots_of.values() for s in slots[1:]]
        return "\n".join([*lines, "Binary", *(f" u{slot}" for slot in range(len(self.slots))), "End", ""])
