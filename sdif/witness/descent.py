"""Levenberg-Marquardt steps towards any solution, in double precision.

The residual of an equation is log(P/N), for the sums P and N of its positive and negative terms, and a variable
that keeps its sign moves in proportion to its size. Shrinking all flows towards zero then gains nothing, which
keeps the search on the running branch, and a mismatch of many decades closes in a few steps.
"""

from dataclasses import dataclass, replace

import numpy as np

from sdif.witness.least_norm import LeastNorm
from sdif.witness.system import Array, Functions, Linearisation, System

_CLOSED = 1e-11
NEARLY = 1e-6  # From here, polishing takes over.
_TINY = 1e-290
_LONGEST_STEP = 2.0


@dataclass
class Point:
    """A place in the search, and how each unknown may move from it.

    An unknown with `floor` 0 keeps its sign; any other may cross zero, and counts as at least that large. One
    that is `linear` in every equation takes its floor from them. `reach` caps the size of a step: 0 holds it still.
    """

    x: Array
    floor: Array
    reach: Array
    low: Array
    high: Array
    linear: Array
    typical: Array
    functions: Functions

    @property
    def size(self) -> Array:
        size: Array = np.hypot(self.x, self.floor)
        return size

    def copy(self) -> "Point":
        return replace(self, x=self.x.copy(), floor=self.floor.copy(), reach=self.reach.copy())

    def release(self, which: Array) -> None:
        """Let these unknowns reach and cross zero."""
        which = which & (self.floor == 0) & (self.reach > 0)
        self.floor = np.where(which, np.maximum(abs(self.x), 0.1 * self.typical), self.floor)


def row_scale(system: System, point: Point, here: Linearisation) -> Array:
    """What a residual is small against: the terms of its row, and what the unknowns can change in it."""
    moved = np.bincount(system.entry_row, abs(here.partials) * point.size[system.entry_column], system.shape[0])
    scale: Array = np.maximum(system.by_row(abs(here.terms) + here.cancelled), moved) + _TINY
    return scale


def descend(
    system: System, point: Point, most_steps: int, active: Array | bool = True, bold: bool = False
) -> tuple[Array, int]:
    """Move the point until the `active` rows close or progress stops. Returns each row's misfit and the steps taken.

    If `bold`, these are Newton's steps, taken even uphill: they cross the kinks at which damped steps creep.
    """
    caution, history = 0.1, []
    pinned = np.zeros(len(point.x), bool)
    for steps in range(most_steps + 1):
        here = system.linearise(point.x, point.functions)
        _adapt_floors(system, point, here)
        misfit = np.nan_to_num(abs(system.by_row(here.terms)) / row_scale(system, point, here), nan=np.inf)
        misfit = np.where(active, misfit, 0)
        if misfit.max() < _CLOSED or np.isinf(misfit).any():
            break
        cushion = _cushion(system, point, here)
        positive, negative = _sides(system, here.terms, cushion)
        residual = np.where(active, np.log(positive / negative), 0)
        history.append(residual @ residual)
        if steps == most_steps or (not bold and len(history) > 7 and history[-1] > 0.7 * min(history[:-7])):
            break
        size = _step_sizes(point, pinned)
        seeds = 1 / np.where(here.terms > 0, positive[system.term_row], negative[system.term_row])
        cells = system.by_cell(here.partials * seeds[system.entry_term]) * size[system.cell_column]
        length = np.sqrt(np.bincount(system.cell_row, cells * cells, len(residual)))
        weight = active / np.maximum(length, np.clip(10 * abs(residual), 1e-9, 0.1))
        matrix, wanted = system.matrix(cells * weight[system.cell_row]), residual * weight
        for _ in range(6):
            try:
                u = -LeastNorm(matrix, 1e-13 if bold else caution * min(1.0, abs(wanted).max() ** 2)).solve(wanted)
            except RuntimeError:
                caution *= 100
                continue
            x, after, pinned = _try_step(system, point, u, size, cushion, weight, np.inf if bold else abs(wanted).max())
            if after < (np.inf if bold else wanted @ wanted):
                point.x = x
                caution *= 0.2 if after < 0.5 * (wanted @ wanted) else 0.6
                break
            caution = max(caution * 8, 1e-3)
        else:
            break
    return misfit, steps


def _adapt_floors(system: System, point: Point, here: Linearisation) -> None:
    """A linear unknown, such as a duty, is as large as it takes to matter in its equations."""
    entries = np.flatnonzero(point.linear[system.entry_column])
    if len(entries):
        magnitude = system.by_row(abs(here.terms) + here.cancelled)[system.entry_row[entries]]
        columns, size = system.entry_column[entries], len(point.x)
        logs = np.log(magnitude / abs(here.partials[entries]) + _TINY)
        floor = 2 * np.exp(np.bincount(columns, logs, size) / np.bincount(columns, minlength=size))
        point.floor = np.where(np.isfinite(floor), np.maximum(floor, 1e-3 * point.typical), point.floor)


def _cushion(system: System, point: Point, here: Linearisation) -> Array:
    """What is added to both P and N where terms may change sign, so that the logarithm lets them."""
    crossing = abs(here.partials) * point.floor[system.entry_column] * system.entry_exposed
    signed = np.bincount(system.entry_row, crossing, system.shape[0])
    cushion = signed + system.by_row(here.cancelled)
    positive, negative = _sides(system, here.terms, cushion)
    one_sided = (np.minimum(positive, negative) <= _TINY) & (positive != negative)
    return np.where(one_sided, positive + negative, cushion)


def _sides(system: System, terms: Array, cushion: Array) -> tuple[Array, Array]:
    return system.by_row(np.maximum(terms, 0)) + cushion + _TINY, system.by_row(np.maximum(-terms, 0)) + cushion + _TINY


def _step_sizes(point: Point, pinned: Array) -> Array:
    """Near a bound, steps shrink; they shrink fully only for an unknown that pressed on its bound last time."""
    size = np.minimum(point.size, point.reach)
    room = np.minimum(point.x - point.low, point.high - point.x)
    least = np.where(pinned, 0, 0.1 * np.minimum(size, point.high - point.low))
    limited: Array = np.minimum(size, np.maximum(room, least))
    return limited


def _try_step(
    system: System, point: Point, u: Array, size: Array, cushion: Array, weight: Array, worst: float
) -> tuple[Array, float, Array]:
    """Take the step, shortened only around the equations that it harms, so that one of them cannot hold up all."""
    u = np.clip(u, -_LONGEST_STEP, _LONGEST_STEP)
    old = point.x
    low, high = old + 0.9 * (point.low - old), old + 0.9 * (point.high - old)
    for _ in range(5):
        wanted = np.where((point.floor == 0) & (size > 0), old * np.exp(u * size / old), old + u * size)
        x = np.clip(wanted, low, high)
        positive, negative = _sides(system, system.terms(x, point.functions), cushion)
        after = np.where(weight > 0, np.nan_to_num(np.log(positive / negative) * weight, nan=np.inf, posinf=np.inf), 0)
        harmed = (abs(after) > 1.5 * worst) | np.isinf(after)
        if not harmed.any():
            break
        u = np.where(system.columns_in(harmed), 0.4 * u, u)
    return x, float(after @ after), x != wanted
