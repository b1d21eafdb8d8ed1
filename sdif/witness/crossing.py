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
from sdif.witness.descend import Step, misfit_at, response, step_sizes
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
        self.problem = problem = SearchProblem(search.model, True, pliable, frozen=True)
        simplified = problem.simplified
        branches = {simplified.index[switch]: simplified.index[name] for switch, name in simplified.branches.items()}
        # For each switch that can be frozen: its number, the column of its quantity, and that of its branch.
        self._numbers = np.flatnonzero(np.isin(problem.switches, list(branches)))
        self._quantities = problem.switches[self._numbers]
        self._branches = np.array([branches[j] for j in self._quantities.tolist()], int)
        self._curved = problem.curved[problem.unknowns.alias]
        # A side may be narrower than the error that a move of a curved variable leaves behind. Stiff steps spare those.
        self._stiff = np.where(self._curved, EFFORT.curved_give, 1.0)

    def beside(self, origin: Origin) -> Across | None:
        """A solution next to a point that nearly is one, such as a solution with the switches smoothed."""
        with np.errstate(all="ignore"):
            point, _ = self._start({}, origin)
            return self._settled(point.copy(), self._stiff) or self._settled(point)

    def eased(self, origin: Origin) -> Across | None:
        """As `beside`, but switches near their corners take the sides that change the variables least.

        They start as the mean of their branches, where none is flat, and are sharpened by degrees.
        """
        with np.errstate(all="ignore"):
            point, _ = self._start({}, origin)
            near = _near_corners(point, self._quantities)
            for degree in (*EFFORT.sharpness, 1):
                point.x[self._branches[near]] = degree * np.where(point.x[self._quantities[near]] > 0, 1, -1)
                if not self._closes(point, EFFORT.stiff_steps, self._stiff):
                    return None
            return self._settled(point, self._stiff)

    def to(self, sides: Sides, origin: Origin) -> Across | None:
        """A solution on these sides. Other switches follow only where they must."""
        with np.errstate(all="ignore"):
            point, turned = self._start(sides, origin)
            quantities, branches = self.problem.switches[turned], self._branches[turned[self._numbers]]
            before = point.x[quantities]
            # First the new branches are solved with their quantities free, since those can take up any error.
            give = self._stiff if _near_corners(point, quantities).all() else 1.0
            if self._closes(near := point.copy(), EFFORT.stiff_steps, give):
                point = near
            point = self._past_corners(point, quantities, -EFFORT.past_corner * before)
            if not np.isfinite(self.problem.system.residuals(point.x, point.functions)).all():
                # A branch such as sqrt(dP) has no value on the old side. The old branch leads past the corner then.
                point.x[branches] *= -1
                if not self._closes(point, EFFORT.crossing_steps):
                    return None
                point.x[branches] *= -1
            return self._settled(point)

    def frozen_at(self, origin: Origin) -> Point:
        """The origin, with each switch frozen as it is there."""
        with np.errstate(all="ignore"):
            return self._start({}, origin)[0]

    def live_cells(self, point: Point, sides: Sides) -> Array:
        """A mask of the slopes that are not zero at a frozen point, once its branches are on these sides."""
        system, x = self.problem.system, point.x.copy()
        x[self._branches] = [sides.get(k) or 1 for k in self._numbers.tolist()]
        with np.errstate(all="ignore"):
            partials = system.linearise(x, point.functions).partials
            # A slope that is no number, such as that of sqrt(dP) on the old side, counts.
            dead = abs(system.by_cell(partials)) <= EFFORT.vanished * np.nan_to_num(system.by_cell(abs(partials)))
        live: Array = ~dead & ~self.problem.unknowns.constant[system.cell_column]
        return live

    def _settled(self, point: Point, give: Array | float = 1.0) -> Across | None:
        """A solution in which each switch is on the side of its branch."""
        problem, first = self.problem, abs(point.x[self._quantities])
        for _ in range(EFFORT.crossing_rounds):
            if not self._closes(point, EFFORT.crossing_steps, give):
                return None
            wrong = point.x[self._quantities] * point.x[self._branches] < 0
            wrong &= abs(point.x[self._quantities]) > EFFORT.vanished * point.floor[self._quantities]
            if not wrong.any():
                zero = (zeros_at(problem, point) | (point.x == 0)) & problem.unknowns.variable
                return Across(origin_at(problem, point, np.where(zero, 0, point.x)), set(np.flatnonzero(zero).tolist()))
            values = point.x[self._quantities[wrong]]
            starts = -np.sign(values) * np.minimum(first[wrong], abs(values))
            back = self._past_corners(point, self._quantities[wrong], starts)
            if self._closes(back, EFFORT.stiff_steps, self._stiff):
                point = back
            else:
                point.x[self._branches[wrong]] *= -1
        return None

    def _start(self, sides: Sides, origin: Origin) -> tuple[Point, Array]:
        """The origin, with each branch frozen as it is there or as `sides` has it; and a mask of those turned."""
        plain, problem = self._plain, self.problem
        there = draw(plain, EFFORT.as_given, self.search.rng, origin=origin).x[plain.switches]
        signs = np.where(there > 0, 1.0, -1.0)
        signs[list(sides)] = list(sides.values())
        turned = signs * there < 0
        names = [problem.simplified.names[j] for j in self._branches.tolist()]
        values = {**origin.values, **dict(zip(names, signs[self._numbers].tolist(), strict=True))}
        kept = {k: side for k, side in sides.items() if not turned[k]}
        point, _ = self.search.start(problem, EFFORT.as_given, kept, origin._replace(values=values))
        point.x[problem.switches[turned]] = there[turned]
        # The other side may have a phase less or a line shut, and a small flow may have to take over from a large one.
        point.release(problem.unknowns.variable)
        amounts = problem.unknowns.variable & ~self._curved & (point.high > 1)
        point.linear |= amounts & (point.reach > 0)
        misfit_at(problem.system, point)  # For the sizes of the unknowns.
        return point, turned

    def _past_corners(self, point: Point, quantities: Array, values: Array) -> Point:
        """A start with the quantities of these switches at these values, or nearer to zero. They keep those signs."""
        held = point.copy()
        held.x[quantities] = values * self._room(point, quantities, values)
        held.low[quantities[values > 0]] = held.high[quantities[values < 0]] = 0
        held.linear = held.linear.copy()
        held.linear[quantities], held.floor[quantities] = False, 0
        return held

    def _room(self, point: Point, quantities: Array, values: Array) -> float:
        """The share of these values at which the switches can start, so that no unknown has to follow by much.

        The side may be very narrow: a nearly pure stream boils away within a ten-thousandth of a kelvin.
        """
        held, change = point.copy(), np.zeros(len(point.x))
        held.reach[quantities], change[quantities] = 0, values
        try:
            motion = response(self.problem.system, held, change, EFFORT.crossing_damping)
        except RuntimeError:  # The factorisation met a zero pivot.
            return 1
        self.search.steps_left -= EFFORT.crossing_cost_for(self.problem.system.shape[0])
        steepest = np.nan_to_num(abs(motion) / step_sizes(held), posinf=0).max()
        return float(np.fmin(1, EFFORT.followed_past_corner / steepest))

    def _closes(self, point: Point, most_steps: int, give: Array | float = 1.0) -> bool:
        system = self.problem.system
        self.search.steps_left -= 1  # Even a start that is no number takes time.
        for steps in range(most_steps + 1):
            here, misfit = misfit_at(system, point)
            if not EFFORT.closed < misfit.max() < EFFORT.huge or steps == most_steps or time_is_up():
                break
            self.search.steps_left -= EFFORT.crossing_cost_for(system.shape[0])
            step = Step(system, point, here, give=give)
            try:
                u, _ = step.within_bounds(EFFORT.crossing_damping)
            except RuntimeError:  # The factorisation met a zero pivot.
                break
            point.x = _within_domain(step, u * STRIDE / max(abs(u * give).max(), STRIDE))
        return bool(misfit.max() <= EFFORT.closed)


def _within_domain(step: Step, u: Array) -> Array:
    """The point after this step, halved for as long as some equation has no value there."""
    for _ in range(EFFORT.tries):
        x, after = step.outcome(u)
        if np.isfinite(after).all():
            break
        u = u / 2
    return x


def _near_corners(point: Point, quantities: Array) -> Array:
    """Which of these quantities of switches are small against their terms."""
    near: Array = abs(point.x[quantities]) < EFFORT.near_corner * point.floor[quantities]
    return near
