"""From a solution to one on another side of some switches.

Seen from the old side, a switch shows the slopes of the wrong branch, and a descent only creeps up to the corner, or
goes to and fro across it. So this is an active-set method: each switch is frozen to one branch, which makes the
equations smooth, and is only turned once they are solved. The way is often a narrow valley, along which the residuals
are tiny and any damping would stall. The steps are therefore Newton's, and are only kept short.
"""

from typing import NamedTuple

import numpy as np

from sdif.model.runtime import time_is_up
from sdif.numerics.arrays import Array
from sdif.witness.degenerate import zeros_at
from sdif.witness.descend import Step, misfit_at
from sdif.witness.effort import EFFORT, STRIDE
from sdif.witness.problem import Point, SearchProblem
from sdif.witness.search import Search, Sides
from sdif.witness.start import Origin, draw, origin_at


class Across(NamedTuple):
    """A solution in doubles, with no tests; and the variables that are `zero` there."""

    origin: Origin
    zero: set[int]


class Crossing:
    """Crosses the switches of a search's model, from origins that are `pliable` or not. Its steps are the search's."""

    def __init__(self, search: Search, pliable: bool) -> None:
        self.search, self._plain = search, search.problem(True, pliable)
        self._problem = problem = SearchProblem(search.model, True, pliable, frozen=True)
        simplified = problem.simplified
        branches = {simplified.index[switch]: simplified.index[name] for switch, name in simplified.branches.items()}
        # For each switch that can be frozen: its number, the column of its quantity, and that of its branch.
        self._numbers = np.flatnonzero(np.isin(problem.switches, list(branches)))
        self._quantities = problem.switches[self._numbers]
        self._branches = np.array([branches[j] for j in self._quantities.tolist()], int)

    def to(self, sides: Sides, origin: Origin) -> Across | None:
        """A solution on these sides. Other switches follow only where they must."""
        with np.errstate(all="ignore"):
            point, turned = self._start(sides, origin)
            if not np.isfinite(self._problem.system.residuals(point.x, point.functions)).all():
                # A branch such as sqrt(dP) has no value on the old side. The old branch leads past the corner then.
                point.x[turned] *= -1
                if not self._closes(point, EFFORT.crossing_steps):
                    return None
                point.x[turned] *= -1
            return self._settled(point)

    def eased(self, origin: Origin) -> Origin | None:
        """A solution in which the switches near their corners are on the sides that change the variables least.

        They start as the mean of their branches, where none is flat, and are sharpened by degrees.
        """
        with np.errstate(all="ignore"):
            point, _ = self._start({}, origin)
            near = abs(point.x[self._quantities]) < EFFORT.near_corner * self._sizes(point)
            for degree in (*EFFORT.sharpness, 1):
                point.x[self._branches[near]] = degree * np.where(point.x[self._quantities[near]] > 0, 1, -1)
                if not self._closes(point, EFFORT.pushing_steps):
                    return None
            across = self._settled(point)
        return across.origin if across else None

    def _settled(self, point: Point) -> Across | None:
        """A solution in which each switch is on the side of its branch."""
        problem, first = self._problem, abs(point.x[self._quantities])
        for _ in range(EFFORT.crossing_rounds):
            if not self._closes(point, EFFORT.crossing_steps):
                return None
            wrong = point.x[self._quantities] * point.x[self._branches] < 0
            wrong &= abs(point.x[self._quantities]) > EFFORT.vanished * point.floor[self._quantities]
            if not wrong.any():
                zero = (zeros_at(problem, point) | (point.x == 0)) & problem.unknowns.variable
                return Across(origin_at(problem, point, np.where(zero, 0, point.x)), set(np.flatnonzero(zero).tolist()))
            back = _pushed_back(point, self._quantities[wrong], first[wrong])
            if self._closes(back, EFFORT.pushing_steps):
                point = back
            else:
                point.x[self._branches[wrong]] *= -1
        return None

    def _start(self, sides: Sides, origin: Origin) -> tuple[Point, Array]:
        """Each switch is frozen as it is at the origin, or else as `sides` has it, and just past its corner then.

        Also returns the columns of the branches that are so turned.
        """
        plain, problem = self._plain, self._problem
        there = draw(plain, EFFORT.as_given, self.search.rng, origin=origin).x[plain.switches]
        signs = np.where(there > 0, 1.0, -1.0)
        signs[list(sides)] = list(sides.values())
        names = [problem.simplified.names[j] for j in self._branches.tolist()]
        values = {**origin.values, **dict(zip(names, signs[self._numbers].tolist(), strict=True))}
        point, _ = self.search.start(problem, EFFORT.as_given, sides, origin._replace(values=values))
        turned = signs * there < 0
        point.x[problem.switches[turned]] = -EFFORT.past_corner * there[turned]
        # The other side may have a phase less, or a line shut.
        point.release(problem.unknowns.variable)
        return point, self._branches[turned[self._numbers]]

    def _sizes(self, point: Point) -> Array:
        """Of the terms in the quantity of each switch that can be frozen."""
        problem, model = self._problem, self._problem.model
        rows = self._quantities - len(model.variables) + len(model.equations)
        sizes: Array = problem.system.by_row(abs(problem.system.terms(point.x, point.functions)))[rows]
        return sizes

    def _closes(self, point: Point, most_steps: int) -> bool:
        system = self._problem.system
        self.search.steps_left -= 1  # Even a start that is no number takes time.
        for steps in range(most_steps + 1):
            here, misfit = misfit_at(system, point)
            if not EFFORT.closed < misfit.max() < EFFORT.huge or steps == most_steps or time_is_up():
                break
            self.search.steps_left -= EFFORT.crossing_cost_for(system.shape[0])
            step = Step(system, point, here)
            try:
                u, _ = step.within_bounds(EFFORT.crossing_damping)
            except RuntimeError:  # The factorisation met a zero pivot.
                break
            point.x = _within_domain(step, u * STRIDE / max(abs(u).max(), STRIDE))
        return bool(misfit.max() <= EFFORT.closed)


def _within_domain(step: Step, u: Array) -> Array:
    """The point after this step, halved for as long as some equation has no value there."""
    for _ in range(EFFORT.tries):
        x, after = step.outcome(u)
        if np.isfinite(after).all():
            break
        u = u / 2
    return x


def _pushed_back(point: Point, quantities: Array, distances: Array) -> Point:
    """A start with these quantities on the other side, where they must stay; within these distances of zero."""
    back = point.copy()
    wrong = point.x[quantities]
    back.x[quantities] = -np.sign(wrong) * np.minimum(distances, abs(wrong))
    back.low[quantities[back.x[quantities] > 0]] = back.high[quantities[back.x[quantities] < 0]] = 0
    back.linear = back.linear.copy()
    back.linear[quantities], back.floor[quantities] = False, 0
    return back
