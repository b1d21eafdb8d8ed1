"""Testing variables that came out as zero: hold them away from it, and see whether the equations still close."""

import numpy as np
from scipy.sparse.csgraph import connected_components

from sdif.witness.descent import NEARLY, Point, descend
from sdif.witness.start import Starts
from sdif.witness.system import Array, System

_STEPS = 30


def escape(system: System, starts: Starts, point: Point, rng: np.random.Generator) -> Point | None:
    """A solution with fewer zeros than this one, if there are any and one is found."""
    best = point
    for sign in (1, -1):
        zero = _zeros(starts, best)
        away = sign * 0.02 * best.size * rng.uniform(0.5, 1, len(zero))
        held = zero & (away > best.low) & (away < best.high)
        if not held.any():
            continue
        # Zeros that share an equation may be tied to each other, so only one of each group is held.
        links = system.matrix(1.0 * zero[system.cell_column])[:, np.flatnonzero(held)]
        groups = connected_components(links.T @ links, directed=False)[1]
        held[np.delete(np.flatnonzero(held), np.unique(groups, return_index=True)[1])] = False
        # A parameter with no value may have either sign, so one beside a zero is tried with the other.
        parameters = system.columns_in(system.rows_with(held)) & (starts.kind == "parameter")
        trial = best.copy()
        trial.x = np.where(held, away, np.where(parameters & (sign > 0), -best.x, best.x))
        trial.release(parameters)
        while held.any():
            trial.reach = np.where(held, 0, best.reach)
            misfit, _ = descend(system, trial, _STEPS)
            if misfit.max() >= NEARLY and parameters.any():
                # W = UA*dT has a saddle where both factors are zero; damped steps creep into it.
                misfit, _ = descend(system, trial, _STEPS, bold=True)
            if misfit.max() < NEARLY:
                trial.reach = best.reach
                if not (_zeros(starts, trial) & ~zero).any():
                    best = trial
                break
            near = system.columns_in(system.rows_with(system.columns_in(misfit >= 0.1 * misfit.max())))
            held &= ~near if (held & near).any() else False
            trial.x = np.where(near, best.x, trial.x)
    return None if best is point else best


def _zeros(starts: Starts, point: Point) -> Array:
    own = (starts.kind == "variable") | (starts.kind == "factor")
    zero: Array = own & (point.reach > 0) & (abs(point.x) < 1e-9 * point.floor)
    return zero
