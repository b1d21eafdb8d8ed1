"""Towards a solution near the start, with all residuals falling by the same share in each step.

A descent closes first what is cheapest to close, and wanders freely along the plant's degrees of freedom. From a
library's defaults, that can end with a feed of 1e-12. This follows Newton's homotopy instead, in short steps of least
norm, each with a pull back to the start that leaves the residuals as they are.
"""

import numpy as np

from sdif.model.runtime import time_is_up
from sdif.numerics.arrays import Array
from sdif.numerics.least_norm import LeastNorm
from sdif.witness.descend import Step, adapt_floors
from sdif.witness.effort import EFFORT, STRIDE
from sdif.witness.problem import Point
from sdif.witness.system import System


def approach(system: System, point: Point, stride: float = STRIDE, length: float = EFFORT.longest_approach) -> int:
    """Move the point until it is near enough for a descent, or it has gone this `length`. Returns the steps."""
    start, most_steps = point.x.copy(), int(length / stride)
    for number in range(most_steps):
        here = system.linearise(point.x, point.functions)
        adapt_floors(system, point, here)
        step = Step(system, point, here)
        if not EFFORT.approached < abs(step.wanted).max() < np.inf or time_is_up():
            return number
        strayed = np.where(step.keeps_sign, np.log(point.x / start) * step.size / point.x, 0)
        if (x := _next_point(step, np.nan_to_num(strayed), stride)) is None:
            return number
        point.x = x
    return most_steps


def _next_point(step: Step, strayed: Array, stride: float) -> Array | None:
    try:
        solver = LeastNorm(step.matrix, EFFORT.approaching_damping, reused=step.system.solver)
    except RuntimeError:  # The factorisation met a zero pivot.
        return None
    newton, homeward = -solver.solve(step.wanted), solver.solve(step.matrix @ strayed) - strayed
    # The pull bends the residuals a little, so it fades as they vanish.
    fading = min(1.0, abs(step.wanted).max() / EFFORT.full_pull)
    u = _at_most(newton, stride) + fading * _at_most(EFFORT.pull * homeward, stride / 2)
    for _ in range(EFFORT.tries):
        x, after = step.outcome(u)
        if np.isfinite(after).all():
            return x
        u = u / 2
    return None


def _at_most(u: Array, length: float) -> Array:
    shortened: Array = u * length / max(abs(u).max(), length)
    return shortened
