"""The one solver: from a start to the nearest solution of the equations, by a primal-dual interior-point method.

It takes many rows of readings at once, but each row has its own steps, which no other row affects.

From a good start the barrier is negligible, and the steps are those of Gauss and Newton. A row that meets a bound or
does not settle begins again with a high barrier, which keeps it inside its bounds and is lowered by stages. Its steps
also take in the curvature of the equations, without which they swing to and fro where the sensors fix little.

The outline is that of Wächter and Biegler (Mathematical Programming 106, 2006), with the test of curvature of Chiang
and Zavala (Computational Optimization and Applications 64, 2016). A limit on the length of a step takes the place of
their line search, which holds up more plants than it saves.
"""

from typing import NamedTuple

import numpy as np

from sdif.estimation.solver.conditions import Conditions
from sdif.estimation.solver.equations import Linearised, sizes
from sdif.model.runtime import time_is_up
from sdif.numerics.arrays import Array

_STEPS, _STEPS_IF_LARGE = 120, 250
_PATIENCE = 5  # A row is given up once a share of one in so many of those has halved neither its misfit nor its gain.
_STRAIGHT_STEPS, _PLAIN_STEPS = 5, 20  # After so many, the curvature counts; and the barrier is raised.
# The barrier is in units of half the chi-square. It falls slowly while it still shapes the estimate.
_BARRIERS = np.array([1, 0.1, 0.01, 1e-3, 1e-5, 1e-8, 1e-12])
_LAST, _RAISED = len(_BARRIERS) - 1, 1
_INSET, _LEAST_INSET = 0.1, 1e-4  # Sigmas or sizes inside its bounds: where a start is put; where it may stay.
_TOWARDS_BOUND = 0.99  # The share of the way to a bound that one step may go.
_OFF_CENTRE = 1e6  # The most that a bound's force may differ from the barrier's, as a factor.
# A bound that holds keeps this share of its force when the barrier is lowered for the last time. One that is only
# touched keeps a hundredth, and one that a trace is near to even less.
_BINDING = 0.2
_LONGEST, _SHORTEST = 2, 1e-6  # A step, in sizes of a nonlinear unknown; the share of it that is worth taking.
_DAMPING, _LEAST_DAMPING = 0.1, 1e-10  # Of a nonlinear unknown with no sensor; the first is times the barrier.
# Left to drift, flows that only ratios fix fall to zero, where every balance holds. So an unobservable unknown is held
# by a spring for as long as the equations are open, and against the push of the barrier.
_HELD_WHILE_OPEN, _HELD_AGAINST_BARRIER = 1e8, 1e4
# The curvature counts from this misfit of the equations, or from this step. Before, the multipliers mean little.
_NEARLY_CLOSED, _FIRST_CURVED_STEP = 1e-3, 40
# Along a step, the curvature must leave this share of the stiffness. Else a further stiffness is added, and raised.
_CONVEX, _FIRST_STIFFENING, _STIFFER, _SOFTER, _STIFFENINGS = 0.01, 0.01, 8, 0.25, 20
# Steps have settled once they are taken nearly whole, and their misfit and gain are within these times the barrier.
_NEARLY_WHOLE, _MISFIT, _GAIN = 0.5, 0.1, 30
CLOSED, ROUNDING = 1e-9, 1e-13  # Of an equation's terms; of a value.
_FLIPS = 6  # A switch that changes sides this often has the estimate on its corner.
_SIDES = np.array([1.0, -1.0])[:, None]  # How the gaps to the lower and the upper bounds change with an unknown.


class Rows(NamedTuple):
    """For each row and unknown: the reading `y` (NaN if there is none), its `sigma`, and a `typical` size.

    A reading that is `exact` has a sigma that is lost among the others.
    """

    y: Array
    sigma: Array
    typical: Array
    exact: Array

    def at(self, rows: Array) -> "Rows":
        """Some of the rows."""
        return Rows._make(array[rows] for array in self)


class Reached(NamedTuple):
    """Where each row ended, whether it had `settled`, and if not whether its equations were `nearly` closed.

    `binding` masks the unknowns that a bound holds, and `swinging` the switches that kept changing sides. A row is
    `barred` if the barrier had a part in it.
    """

    x: Array
    settled: Array
    nearly: Array
    binding: Array
    swinging: Array
    barred: Array


def minimise(conditions: Conditions, free: Array, start: Array, rows: Rows, bounded: bool = True) -> Reached:
    """Move the unknowns of each row until its equations hold, with the least chi-square that is within reach.

    `free` masks unobservable unknowns that, if they were held, would fix the rest. Without being `bounded`, it only
    polishes a start that is as good as the solution.
    """
    path, equations = _Path(conditions, free, start, rows, bounded), conditions.equations
    going = np.flatnonzero(~path.settled)
    for number in range((_STEPS_IF_LARGE if equations.large else _STEPS) if bounded else _STRAIGHT_STEPS):
        if not len(going) or time_is_up():
            break
        going = going[path.advance(going, number)]
    binding = np.zeros(start.shape, bool)
    binding[:, conditions.moving] = (path.force > _BINDING * path.earlier_force).any(axis=1) & path.barred[:, None]
    return Reached(path.x, path.settled, path.misfit < _NEARLY_CLOSED, binding, path.flips >= _FLIPS, path.barred)


class _Path:
    """`bounds`, gaps and `force` have an axis for the lower and the upper bounds, before that of the unknowns."""

    def __init__(self, conditions: Conditions, free: Array, start: Array, rows: Rows, bounded: bool) -> None:
        self.conditions, self.rows, self.x = conditions, rows, start.copy()
        self.equations = equations = conditions.equations
        count, moving = len(start), conditions.moving
        self.free, self.nonlinear = free[moving], equations.system.nonlinear[moving]
        self.bounds = np.array([equations.low, equations.high])[:, moving] if bounded else -_SIDES * np.inf
        self.stage, self.barred = np.full(count, _LAST), np.zeros(count, bool)
        self.curved, self.stiffening = np.zeros(count, bool), np.zeros(count)
        self.multipliers, self.force = np.zeros((count, len(conditions.rows))), np.zeros((count, 2, len(moving)))
        self.sides, self.flips = np.zeros((2, count, len(equations.switches)), int)
        everyone, size = np.arange(count), sizes(start, rows.typical)
        self.misfit = misfit = self._misfit(equations.linearised(start, size))
        self.patience = (_STEPS_IF_LARGE if equations.large else _STEPS) // _PATIENCE
        self.records, self.idle_steps = np.full((count, 2), np.inf), np.zeros(count, int)
        self.earlier_force = np.full(self.force.shape, np.inf)
        gaps = (self._gaps(start) / conditions.scales(size, rows.sigma)[:, None]).min(axis=(1, 2), initial=np.inf)
        self.settled = (misfit < ROUNDING) & (gaps >= 0) & ~(abs(self._errors(everyone)) > CLOSED).any(axis=1)
        # Far from its estimate, a large plant runs into many bounds at once.
        far = (misfit > _NEARLY_CLOSED) & equations.large & bounded
        self._raise_barrier(everyone[~self.settled & (far | (gaps < _LEAST_INSET))], 0 if equations.large else _RAISED)

    def _gaps(self, x: Array) -> Array:
        gaps: Array = _SIDES * (x[:, None, self.conditions.moving] - self.bounds)
        return gaps

    def _misfit(self, here: Linearised) -> Array:
        worst: Array = here.misfit[:, self.conditions.rows].max(axis=1, initial=0)
        return worst

    def _errors(self, at: Array) -> Array:
        errors: Array = ((self.rows.y[at] - self.x[at]) / self.rows.sigma[at])[:, self.conditions.sensors]
        return errors

    def _raise_barrier(self, at: Array, stage: int) -> None:
        x, moving = self.x[at], self.conditions.moving
        scale = self.conditions.scales(sizes(x, self.rows.typical[at]), self.rows.sigma[at])
        (low, high), inset = self.bounds, np.minimum(_INSET * scale, (self.bounds[1] - self.bounds[0]) / 4)
        x[:, moving] = np.clip(x[:, moving], low + inset, high - inset)
        self.x[at], self.stage[at], self.barred[at], self.force[at] = x, stage, True, _BARRIERS[stage] / self._gaps(x)

    def advance(self, at: Array, number: int) -> Array:
        """Take one step in these rows. Returns a mask of those that should go on."""
        conditions, x, stage, sigma = self.conditions, self.x[at], self.stage[at], self.rows.sigma[at]
        size, gaps, barrier = sizes(x, self.rows.typical[at]), self._gaps(x), _BARRIERS[stage][:, None]
        scale, here = conditions.scales(size, sigma), self.equations.linearised(x, size)
        misfit, span = self._misfit(here), np.maximum(size[:, conditions.moving], scale)
        self._count_flips(at, here)
        self.curved[at] |= ((misfit < _NEARLY_CLOSED) & (number >= _STRAIGHT_STEPS)) | (number >= _FIRST_CURVED_STEP)
        central = barrier[:, None] / gaps
        force = np.clip(self.force[at], central / _OFF_CENTRE, central * _OFF_CENTRE)
        pull = conditions.on_moving(conditions.correlation.weighted(self._errors(at), 1))
        pull += (_SIDES * central).sum(axis=1) * scale
        stiffness = self._weights(barrier, misfit[:, None]) + (force / gaps).sum(axis=1) * scale**2
        step, multipliers, gain = self._newton(at, here, size, scale, span, stiffness, pull)
        room = _room(gaps, _SIDES * step[:, None])
        length = self._safe_length(x, step, span, room)
        slack = self.equations.slack
        closed = misfit < np.maximum(_MISFIT * barrier[:, 0], CLOSED * slack)
        settled = (length > _NEARLY_WHOLE) & closed & (gain < _GAIN * np.maximum(barrier[:, 0], _BARRIERS[-1] * slack))
        done = settled & (stage == _LAST)
        # A long last step, along what the readings hardly fix, would open the equations again. Nor is a short one worth
        # a further round of properties.
        length[done & ((abs(step) > _SHORTEST * span).any(axis=1) | bool(self.equations.functions))] = 0
        moved = np.isfinite(length)
        x[:, conditions.moving] += np.where(moved[:, None], length[:, None] * step, 0)
        change = central - force * _SIDES * step[:, None] / gaps - force
        self.x[at], self.force[at] = x, force + _room(force, change)[:, None, None] * change
        self.multipliers[at] += length[:, None] * (multipliers - self.multipliers[at])
        self.earlier_force[at[settled & ~done]], self.misfit[at] = self.force[at[settled & ~done]], misfit
        self.stage[at], self.settled[at] = np.minimum(stage + settled, _LAST), done
        held_up = moved & ~done & ~self.barred[at] & ((room < 1) | (number == _PLAIN_STEPS))
        self._raise_barrier(at[held_up], _RAISED)
        hopeful = self._is_hopeful(at, np.column_stack([misfit, gain]), settled | held_up)
        going: Array = moved & ~done & hopeful & (self.flips[at] < _FLIPS).all(axis=1)
        return going

    def _is_hopeful(self, at: Array, figures: Array, anew: Array) -> Array:
        """Whether one of the figures has been halved lately. They are judged `anew` for each barrier."""
        halved = figures < self.records[at] / 2
        self.records[at] = np.where(anew[:, None], np.inf, np.where(halved, figures, self.records[at]))
        self.idle_steps[at] = np.where(halved.any(axis=1), 0, self.idle_steps[at] + 1)
        hopeful: Array = self.idle_steps[at] < self.patience
        return hopeful

    def _count_flips(self, at: Array, here: Linearised) -> None:
        equations = self.equations
        quantity = self.x[at][:, equations.switches] - here.residual[:, equations.switch_rows]
        clear = abs(quantity) > CLOSED * here.extent[:, equations.switch_rows]
        sides = np.where(clear, np.sign(quantity), 0).astype(int)
        self.flips[at] += sides * self.sides[at] < 0
        self.sides[at] = sides

    def _weights(self, barrier: Array, misfit: Array) -> Array:
        """With which a step holds each unknown where it is."""
        damping = np.maximum(_DAMPING * np.minimum(barrier, _DAMPING), _LEAST_DAMPING) * self.nonlinear
        spring = _HELD_WHILE_OPEN * misfit + _HELD_AGAINST_BARRIER * barrier
        return np.where(self.conditions.measured, 1, damping + spring * self.free)

    def _newton(
        self, at: Array, here: Linearised, size: Array, scale: Array, span: Array, stiffness: Array, pull: Array
    ) -> tuple[Array, Array, Array]:
        """The step, the multipliers at its end, and about twice what it gains."""
        conditions, curved, bending = self.conditions, self.curved[at], None
        jacobian, length = conditions.scaled(here.cells, scale)
        sides = np.hstack([pull, -here.residual[:, conditions.rows] / length])[:, :, None]
        if curved.any():
            curvature = conditions.curvature
            bending = np.zeros((len(at), len(curvature.rows)))
            bending[curved] = curvature.of(self.multipliers[at[curved]], self.x[at[curved]], size[curved])
            bending *= scale[:, curvature.rows] * scale[:, curvature.columns]
        stiffening, in_sizes = _SOFTER * self.stiffening[at], self.nonlinear * (scale / span) ** 2
        found, left = np.empty(sides.shape[:2]), np.arange(len(at))
        for _ in range(_STIFFENINGS):
            stiffer = stiffness[left] + stiffening[left, None] * in_sizes[left]
            own = None if bending is None else bending[left]
            found[left] = conditions.solve(jacobian[left], stiffer, sides[left], own)[:, :, 0]
            if own is None:
                break
            u = found[left, : len(conditions.moving)]
            gain = (stiffer * u * u).sum(axis=1)
            left = left[gain + (own * u[:, curvature.rows] * u[:, curvature.columns]).sum(axis=1) < _CONVEX * gain]
            if not len(left):
                break
            stiffening[left] = np.maximum(_FIRST_STIFFENING, _STIFFER * stiffening[left])
        self.stiffening[at] = stiffening
        u, multipliers = np.split(found, [len(conditions.moving)], axis=1)
        beyond_rounding = np.maximum(abs(u) - ROUNDING * span / scale, 0)
        gain = ((stiffness + stiffening[:, None] * in_sizes) * beyond_rounding**2).sum(axis=1)
        return u * scale, multipliers / length, gain

    def _safe_length(self, x: Array, step: Array, span: Array, most: Array) -> Array:
        """The share of each step that is moderate, and leaves every equation defined; NaN if there is none."""
        conditions = self.conditions
        length: Array = np.minimum(most, _LONGEST / abs(step / span)[:, self.nonlinear].max(axis=1, initial=1.0))
        length[~np.isfinite(step).all(axis=1)] = np.nan
        left = np.flatnonzero(np.isfinite(length))
        while len(left):
            tried = x[left]
            tried[:, conditions.moving] += length[left, None] * step[left]
            left = left[~np.isfinite(self.equations.residuals(tried)[:, conditions.rows]).all(axis=1)]
            length[left] = np.where(length[left] > _SHORTEST, length[left] / 2, np.nan)
            left = left[np.isfinite(length[left])]
        return length


def _room(positive: Array, change: Array) -> Array:
    """The share of each row's change, up to the whole, that keeps these values positive."""
    shares = np.where(change < 0, _TOWARDS_BOUND * positive / -change, 1.0)
    room: Array = shares.min(axis=(1, 2), initial=1.0)
    return room
