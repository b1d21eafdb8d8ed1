"""A 0/1 programme in HiGHS that gains rows between solves, and stops at the deadline."""

from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextvars import copy_context
from typing import TYPE_CHECKING, NamedTuple

import highspy
import numpy as np

from sdif.design_search.problem import Deadline
from sdif.numerics.arrays import Array

if TYPE_CHECKING:
    from highspy.highs import HighsCallbackEvent

_TERMS_ON_A_LINE = 8
_WIDEST = 1e7  # The ratio of two costs that the solver can weigh against each other.
_TOLERANCE = 1e-6  # Of the unit of cost.


class Answer(NamedTuple):
    """`bound` is a proved lower bound on the cost. `values` is None if there is no solution, or none yet.

    `passed` are the solutions that the solver met on its way.
    """

    values: Array | None
    bound: float
    finished: bool
    passed: list[Array]


class Solver:
    """A cost that is too far above the cheapest counts as less, which keeps every bound true. If an answer then needs
    such a sensor, the solver turns `coarse`: the large costs count in full, and the small ones are lost beside them."""

    def __init__(self, costs: Sequence[float], deadline: Deadline, tell: Callable[[float], None]) -> None:
        """`tell` hears the lower bound as it rises during a solve."""
        self.deadline, self.tell = deadline, tell
        self._found: list[Array] = []
        self._costs = np.array(costs, float)
        prices = [cost for cost in costs if cost] or [1.0]
        self._dearest = max(prices)
        # The solver's tolerances are absolute, so the cheapest sensor is made to cost about 1.
        self.unit = 1.0 if all(cost == int(cost) < _WIDEST for cost in prices) else min(prices)
        self.coarse = False
        self.highs = highspy.Highs()  # type: ignore[no-untyped-call]
        for option, value in (("output_flag", False), ("mip_rel_gap", 0.0), ("mip_abs_gap", 1e-7), ("threads", 1)):
            self.highs.setOptionValue(option, value)
        size = len(costs)
        self._all = np.arange(size, dtype=np.int32)
        self.highs.addVars(size, np.zeros(size), np.ones(size))
        self.highs.changeColsCost(size, self._all, np.minimum(self._costs / self.unit, _WIDEST))
        self.highs.cbMipInterrupt.subscribe(self._during_solve)
        self.highs.cbMipImprovingSolution.subscribe(
            lambda event: self._found.append(np.array(event.data_out.mip_solution))
        )

    def _during_solve(self, event: "HighsCallbackEvent") -> None:
        self.tell(event.data_out.mip_dual_bound * self.unit)
        event.interrupt(self.deadline.interrupted)

    def reaches(self, bound: float, cost: float) -> bool:
        """Whether no more can be gained, as far as the solver can tell."""
        return bound >= cost - _TOLERANCE * self.unit

    def safe(self, bound: float) -> float:
        """A lower bound that holds even if small costs were lost."""
        return bound - _TOLERANCE * self.unit if self.coarse else bound

    def add_row(self, low: float, high: float, columns: Sequence[int], factors: Sequence[float] | None = None) -> None:
        """Hold the sum of these columns, times their factors if there are any, from `low` to `high`."""
        values = np.ones(len(columns)) if factors is None else np.array(factors, float)
        self.highs.addRow(low, high, len(columns), np.array(columns, np.int32), values)

    def solve(self, whole: bool, start: Array | None = None) -> Answer:
        """Solve in whole numbers, or the linear relaxation."""
        highs, size = self.highs, len(self._all)
        highs.changeColsIntegrality(size, self._all, np.full(size, int(whole), np.uint8))
        highs.setOptionValue("time_limit", min(self.deadline.left + (0 if whole else highs.getRunTime()), 1e9))
        if whole and start is not None:
            highs.setSolution(size, self._all, start)
        self._found.clear()
        # HiGHS keeps its pool of workers by thread, so in a thread of its own it leaves a host's solves alone.
        with ThreadPoolExecutor(1) as thread:
            if thread.submit(copy_context().run, highs.run).result() == highspy.HighsStatus.kError:
                raise RuntimeError(f"HiGHS failed: {highs.modelStatusToString(highs.getModelStatus())}")
        status, info = highs.getModelStatus(), highs.getInfo()
        if status == highspy.HighsModelStatus.kInfeasible:
            return Answer(None, np.inf, True, [])
        finished = status == highspy.HighsModelStatus.kOptimal
        bound = info.objective_function_value if finished else max(0.0, info.mip_dual_bound) if whole else 0.0
        values = np.array(highs.getSolution().col_value) if finished else None
        if whole and values is not None and (self._costs[values > 0.5] > _WIDEST * self.unit).any() and not self.coarse:
            self.unit, self.coarse = self._dearest / _WIDEST, True
            highs.changeColsCost(size, self._all, self._costs / self.unit)
            return self.solve(whole, start)
        return Answer(values, bound * self.unit, finished, list(self._found))


def lp_sum(terms: Iterable[str]) -> str:
    """A sum in CPLEX LP format."""
    listed, step = list(terms) or ["0 none"], _TERMS_ON_A_LINE
    return "\n   + ".join(" + ".join(listed[k : k + step]) for k in range(0, len(listed), step))
