"""Stage 3: damped minimum-norm steps towards any solution, in double precision.

The residual of an equation is log(P/N), for the sums P and N of its positive and negative terms, and a variable
that keeps its sign moves in proportion to its size. Shrinking all flows towards zero then gains nothing, which
keeps the search on the running branch, and a mismatch of many decades closes in a few steps.

Flowsheets have long, curved valleys, in which any useful step raises the residuals. So a step is also taken if the
correction that would follow it is short (Deuflhard's natural monotonicity), since that measures the distance to a
solution in the unknowns, whatever the scaling of the equations.
"""

from typing import NamedTuple

import numpy as np

from sdif.model.runtime import time_is_up
from sdif.numerics.arrays import Array
from sdif.numerics.least_norm import LeastNorm
from sdif.witness.effort import CAUTION, EFFORT
from sdif.witness.problem import Point
from sdif.witness.system import Linearisation, System

_TINY = 1e-290


class Descent(NamedTuple):
    """`misfit` is each row's residual against its scale."""

    misfit: Array
    steps: int

    @property
    def closed(self) -> bool:
        return bool(self.misfit.max(initial=0) < EFFORT.nearly)

    @property
    def stuck(self) -> Array:
        """A mask of the rows at fault."""
        mask: Array = self.misfit >= EFFORT.stuck * self.misfit.max()
        return mask


def row_scale(system: System, point: Point, here: Linearisation) -> Array:
    """What a residual is small against: the terms of its row, and what the unknowns can change in it."""
    moved = np.bincount(system.entry_row, abs(here.partials) * point.size[system.entry_column], system.shape[0])
    scale: Array = np.fmax(system.by_row(abs(here.terms) + here.cancelled), np.where(moved < np.inf, moved, 0)) + _TINY
    return scale


def misfit_at(system: System, point: Point) -> tuple[Linearisation, Array]:
    """The linearisation at a point, and each row's residual against its scale. The floors are adapted first."""
    here = system.linearise(point.x, point.functions)
    adapt_floors(system, point, here)
    return here, np.nan_to_num(abs(system.by_row(here.terms)) / row_scale(system, point, here), nan=np.inf)


def descend(system: System, point: Point, most_steps: int = EFFORT.steps, caution: float = CAUTION) -> Descent:
    """Move the point until the rows close or progress stops."""
    history: list[float] = []
    creeping = 0
    while True:
        here, misfit = misfit_at(system, point)
        worst = misfit.max(initial=0)
        if worst < EFFORT.closed or worst > EFFORT.huge or len(history) == most_steps or time_is_up():
            return Descent(misfit, len(history))
        # Nearly closed, it takes a step or two, unless it creeps along a direction that the quick solver cannot see.
        creeping = creeping + 1 if worst < EFFORT.nearly else 0
        step = Step(system, point, here, careful=creeping > EFFORT.creeping_steps)
        history.append(float(step.residual @ step.residual))
        recent, earlier = history[-EFFORT.patience :], history[: -EFFORT.patience]
        if earlier and min(recent) > EFFORT.progress * min(earlier):
            return Descent(misfit, len(history))
        for attempt in range(EFFORT.tries):
            if (x := step.attempt(caution)) is not None:
                point.x = x
                caution *= 1 if attempt else EFFORT.bolder
                break
            caution = max(caution * EFFORT.warier, EFFORT.least_caution)
        else:
            return Descent(misfit, len(history))


class Step:
    """The linear model at a point. A step `u` is in units of each unknown's `size`, and rows have unit length.

    An unknown whose `give` is below 1 has so much smaller a unit, and moves only as far as the others cannot.
    """

    def __init__(
        self, system: System, point: Point, here: Linearisation, careful: bool = False, give: Array | float = 1.0
    ) -> None:
        self.system, self.point, self.careful, self.give = system, point, careful, give
        self.cushion = _cushion(system, point, here)
        positive, negative = _sides(system, here.terms, self.cushion)
        self.residual = np.log(positive / negative)
        self.size = step_sizes(point) * give
        self.keeps_sign = (point.floor == 0) & (self.size > 0)
        seeds = 1 / np.where(here.terms > 0, positive[system.term_row], negative[system.term_row])
        size = self.size[system.cell_column]
        cells = np.where(size > 0, system.by_cell(here.partials * seeds[system.entry_term]) * size, 0)
        length = np.sqrt(np.bincount(system.cell_row, cells * cells, len(self.residual)))
        least = np.clip(abs(self.residual) / EFFORT.flat_row, EFFORT.equal, EFFORT.flat_row)
        self.weight = 1 / np.maximum(length, least)
        self.cells, self.wanted = cells * self.weight[system.cell_row], self.residual * self.weight
        self.matrix = system.matrix(self.cells)
        self.low, self.high = (point.x + EFFORT.towards_bound * (bound - point.x) for bound in (point.low, point.high))

    def attempt(self, caution: float) -> Array | None:
        """The next point, if a step with this much damping leads to a better one."""
        worst, before = abs(self.wanted).max(), self.wanted @ self.wanted
        try:
            u, solver = self.within_bounds(caution * min(1.0, worst**2))
        except RuntimeError:  # The factorisation met a zero pivot.
            return None
        x, after = self.outcome(u)
        if after @ after < before:
            return x
        if after @ after < EFFORT.uphill * max(before, EFFORT.nearly) and abs(u).max() < EFFORT.longest_step:
            correction = solver.solve(after - self.wanted - self.matrix @ u)
            if np.linalg.norm(correction) < EFFORT.contraction * np.linalg.norm(u):
                corrected, left = self.outcome(u - correction)
                return corrected if left @ left < after @ after else x
        # Shorten the step only around the equations that it harms, so that one of them cannot hold up all.
        u = np.clip(u, -EFFORT.longest_step, EFFORT.longest_step)
        for _ in range(EFFORT.shortenings):
            if not (harmed := abs(after) > EFFORT.harm * worst).any():
                break
            u = np.where(self.system.columns_in(harmed), EFFORT.shortening * u, u)
            x, after = self.outcome(u)
            if after @ after < before:
                return x
        return None

    def within_bounds(self, damping: float) -> tuple[Array, LeastNorm]:
        """A step, and its solver. An unknown that would pass its bound stops short, and the others make up for it."""
        solver = LeastNorm(self.matrix, damping, self.careful, self.system.solver)
        u = -solver.solve(self.wanted)
        lowest, highest = self._step_to(self.low, -np.inf), self._step_to(self.high, np.inf)
        held, fixed = np.zeros(len(u), bool), np.zeros(len(u))
        for _ in range(EFFORT.bound_rounds):
            if not (beyond := ((u < lowest) | (u > highest)) & ~held).any():
                break
            held, fixed = held | beyond, np.where(beyond, np.clip(u, lowest, highest), fixed)
            matrix = self.system.matrix(self.cells * ~held[self.system.cell_column])
            solver = LeastNorm(matrix, damping, self.careful, self.system.solver)
            u = fixed - solver.solve(self.wanted + self.matrix @ fixed)
        return u, solver

    def _step_to(self, target: Array, never: float) -> Array:
        old = self.point.x
        u = np.where(self.keeps_sign, np.log(target / old) * old, target - old) / self.size
        return np.where(np.isfinite(u), u, never)

    def outcome(self, u: Array) -> tuple[Array, Array]:
        """The point after a step, and the weighted residuals there."""
        longest = EFFORT.longest_step / self.give
        old, change = self.point.x, np.clip(u, -longest, longest) * self.size
        x = np.clip(np.where(self.keeps_sign, old * np.exp(change / old), old + change), self.low, self.high)
        positive, negative = _sides(self.system, self.system.terms(x, self.point.functions), self.cushion)
        after = np.log(positive / negative) * self.weight
        return x, np.where(np.isfinite(after), after, np.inf)


def step_sizes(point: Point) -> Array:
    """The unit of each unknown's step. It shrinks near a bound."""
    size = np.minimum(np.minimum(point.size, point.reach), point.high - point.low)
    room = np.minimum(point.x - point.low, point.high - point.x)
    limited: Array = np.minimum(size, np.maximum(room, EFFORT.at_bound * size))
    return limited


def adapt_floors(system: System, point: Point, here: Linearisation) -> None:
    """A linear unknown, such as a duty, is as large as it takes to matter in its equations."""
    entries = np.flatnonzero(point.linear[system.entry_column])
    if len(entries):
        magnitude = system.by_row(abs(here.terms) + here.cancelled)[system.entry_row[entries]]
        columns, size = system.entry_column[entries], len(point.x)
        logs = np.log(magnitude / abs(here.partials[entries]) + _TINY)
        floor = 2 * np.exp(np.bincount(columns, logs, size) / np.bincount(columns, minlength=size))
        point.floor = np.where(np.isfinite(floor), np.maximum(floor, EFFORT.least_floor * point.typical), point.floor)


def _cushion(system: System, point: Point, here: Linearisation) -> Array:
    """What is added to both P and N where terms may change sign, so that the logarithm lets them."""
    floor = point.floor[system.entry_column] * system.compiled.entry_exposed
    crossing = np.where(floor > 0, abs(here.partials) * floor, 0)
    cushion = np.bincount(system.entry_row, crossing, system.shape[0]) + system.by_row(here.cancelled)
    positive, negative = _sides(system, here.terms, cushion)
    one_sided = (np.minimum(positive, negative) <= _TINY) & (positive != negative)
    return np.where(one_sided, positive + negative, cushion)


def _sides(system: System, terms: Array, cushion: Array) -> tuple[Array, Array]:
    return system.by_row(np.maximum(terms, 0)) + cushion + _TINY, system.by_row(np.maximum(-terms, 0)) + cushion + _TINY


def _random_step(width: int, rng: np.random.Generator) -> Array:
    u: Array = rng.uniform(0.5, 1, width) * rng.choice((-1, 1), width)
    return u


def tangent(system: System, point: Point, rng: np.random.Generator) -> Array:
    """A random motion at a solution, of the variables and their auxiliaries, in which each moves by up to its size."""
    step = Step(system, point, system.linearise(point.x, point.functions))
    u = _random_step(len(point.x), rng)
    motion: Array = (u - LeastNorm(step.matrix, 0).solve(step.matrix @ u, refinements=2)) * step.size
    return motion


def response(system: System, point: Point, change: Array, damping: float) -> Array:
    """How a solution follows a small change in unknowns that are held."""
    here = system.linearise(point.x, point.functions)
    step = Step(system, point, here)
    moved = np.where(change[system.entry_column] == 0, 0, here.partials * change[system.entry_column])
    positive, _ = _sides(system, here.terms, step.cushion)
    wanted = np.bincount(system.entry_row, moved, system.shape[0]) / positive * step.weight
    motion: Array = -LeastNorm(step.matrix, damping).solve(wanted) * step.size
    return motion


class Dependence:
    """The rank of the Jacobian at a solution, as far as doubles can tell it."""

    def __init__(self, system: System, point: Point) -> None:
        step = Step(system, point, system.linearise(point.x, point.functions))
        # The slopes of an equation that is 0 = 0 are rounding errors, which must not be scaled up to a row of its own.
        shrunk = np.minimum(1, 1 / (EFFORT.unequal * step.weight))
        cells = np.nan_to_num(step.cells * shrunk[system.cell_row], posinf=0, neginf=0)  # As under a root of zero.
        self._matrix, self._size = system.matrix(cells), step.size
        self._solver = LeastNorm(self._matrix, EFFORT.equal**2)

    def rows(self, rng: np.random.Generator) -> Array:
        """A mask of the rows that take part in a combination that vanishes."""
        wanted = rng.normal(size=self._matrix.shape[0])
        mask: Array = abs(wanted - self._matrix @ self._solver.solve(wanted, refinements=3)) > EFFORT.dependent
        return mask

    def motion(self, rng: np.random.Generator) -> Array:
        """As `tangent`, but a row that all but follows from the others holds nothing back."""
        u = _random_step(len(self._size), rng)
        motion: Array = (u - self._solver.solve(self._matrix @ u, refinements=3)) * self._size
        return motion
