"""From the readings to the estimate of a large model, by a primal-dual interior-point method.

Far from the estimate, a large plant's linearised problem runs into many bounds at once, and guessing which of them
hold takes rounds without end. Here a logarithmic barrier keeps every unknown inside its bounds, and is lowered whenever
the steps have settled. A large plant also has some corner that its sensors hardly fix, where Gauss-Newton steps swing
to and fro. So once the equations nearly close, the steps take in their curvature.

The outline is that of Wächter and Biegler (Mathematical Programming 106, 2006), with the test of curvature of Chiang
and Zavala (Computational Optimization and Applications 64, 2016). A limit on the length of a step takes the place of
their line search, which held up more of the generated plants than it saved.
"""

from typing import NamedTuple

import numpy as np
from scipy.sparse import coo_array

from sdif.estimation.solver.curvature import Curvature
from sdif.estimation.solver.layout import Layout
from sdif.estimation.solver.steps import CLOSED, STIFF, Steps, least_sizes
from sdif.numerics.arrays import Array

_STEPS = 250
# The barrier is in units of half the chi-square. It falls slowly while it still shapes the estimate.
_BARRIERS = (1, 0.1, 0.01, 1e-3, 1e-5, 1e-7, 1e-9)
_INSET = 0.1  # A start is this many sigmas, or sizes, inside its bounds.
_TOWARDS_BOUND = 0.99  # The share of the way to a bound that one step may go.
_OFF_CENTRE = 1e6  # The most that a bound's force may differ from the barrier's, as a factor.
_DAMPING = 0.1  # Times the barrier, and at most times 0.1: for an unknown with no sensor, in units of its size.
# The curvature counts from this misfit of the equations, or from this step. Before, the multipliers mean little.
_NEARLY_CLOSED, _FIRST_CURVED_STEP = 1e-3, 40
# Along a step, the curvature must leave this share of the stiffness. Else a further stiffness is added, and raised.
_CONVEX, _FIRST_STIFFENING, _STIFFER, _SOFTER, _STIFFENINGS = 0.01, 0.01, 8, 0.25, 20
# Steps have settled once they are taken nearly whole, and their misfit and gain are within these times the barrier.
_NEARLY_WHOLE, _MISFIT, _GAIN = 0.5, 0.1, 30
_ON_BOUND = 1e-7  # Sigmas, or sizes.
_SIDES = np.array([[1.0], [-1.0]])  # How the gaps to the lower and the upper bounds change with an unknown.


class Approach(NamedTuple):
    """Where the steps ended, whether they had `settled`, and a mask of the unknowns that a bound holds there."""

    x: Array
    settled: bool
    held: Array
    size: Array


def approach(steps: Steps, start: Array, y: Array, sigma: Array, layout: Layout) -> Approach | None:
    """None if a step fails."""
    path, barriers = _Path(steps, start, y, sigma, layout), list(_BARRIERS)
    try:
        for number in range(_STEPS):
            if path.advance(barriers[0], number):
                del barriers[0]
                if not barriers:
                    break
    except (RuntimeError, np.linalg.LinAlgError):
        return None
    size, scale = path.sizes()
    return Approach(path.x, not barriers, path.gaps.min(axis=0) < _ON_BOUND * scale, size)


class _Path:
    """`bounds`, `gaps` and `force` have a row for the lower bounds, and one for the upper."""

    def __init__(self, steps: Steps, start: Array, y: Array, sigma: Array, layout: Layout) -> None:
        self.steps, self.y, self.sigma, self.layout = steps, y, sigma, layout
        self.system, self.curvature = steps.system, Curvature(steps.system, steps.functions)
        self.weight = np.where(steps.low == steps.high, STIFF**2, steps.weights(layout))
        self.bounds = np.where(self.weight > 1, -_SIDES * np.inf, [steps.low, steps.high])
        self.x, self.least_size = start, least_sizes(start)
        inset = np.minimum(_INSET * self.sizes()[1], (self.bounds[1] - self.bounds[0]) / 4)
        self.x = np.clip(start, *(self.bounds + _SIDES * inset))
        self.force, self.multipliers = _BARRIERS[0] / self.gaps, np.zeros(self.system.shape[0])
        self.curved, self.stiffening = False, 0.0

    @property
    def gaps(self) -> Array:
        gaps: Array = _SIDES * (self.x - self.bounds)
        return gaps

    def sizes(self) -> tuple[Array, Array]:
        """The size of each unknown, and the unit of its steps: a sigma if it has one."""
        size = np.maximum(abs(self.x), self.least_size)
        scale = size.copy()
        scale[self.layout.sensors] = self.sigma
        return size, scale

    def advance(self, barrier: float, number: int) -> bool:
        """Take one step. Returns whether the steps have settled at this barrier."""
        x, gaps, rows, sensors, (size, scale) = self.x, self.gaps, self.layout.rows, self.layout.sensors, self.sizes()
        cells, residual, extent = self.steps.linearised(x, size)
        misfit = (abs(residual) / extent)[rows].max(initial=0)
        self.curved |= misfit < _NEARLY_CLOSED or number >= _FIRST_CURVED_STEP
        force = np.clip(self.force, barrier / gaps / _OFF_CENTRE, barrier / gaps * _OFF_CENTRE)
        pull = (_SIDES * barrier / gaps).sum(axis=0) * scale
        pull[sensors] += self.layout.correlation.weighted((self.y - x[sensors]) / self.sigma)
        damping = _DAMPING * min(barrier, _DAMPING) * ((self.weight == 0) & self.system.nonlinear)
        stiffness = self.weight + damping + (force / gaps).sum(axis=0) * scale**2
        step, multipliers, gain = self._newton(cells, residual, stiffness, pull)
        length = self.steps.safe_length(x, step, np.maximum(size, scale), _room(gaps, _SIDES * step))
        if length is None:
            raise RuntimeError("no step leaves the equations defined")
        closed = misfit < max(_MISFIT * barrier, CLOSED * self.steps.slack)
        settled = bool(length > _NEARLY_WHOLE and closed and gain < _GAIN * barrier)
        if settled and barrier == _BARRIERS[-1]:
            return True  # A further step, along what the readings hardly fix, could open the equations again.
        change = (barrier - force * _SIDES * step) / gaps - force
        self.x, self.force = x + length * step, force + _room(force, change) * change
        self.multipliers[rows] += length * (multipliers - self.multipliers[rows])
        return settled

    def _newton(self, cells: Array, residual: Array, stiffness: Array, pull: Array) -> tuple[Array, Array, float]:
        """The step, the multipliers at its end, and about twice what it gains."""
        system, rows, (size, scale) = self.system, self.layout.rows, self.sizes()
        bending = coo_array((len(size), len(size)))
        if self.curved:
            places = self.curvature.rows, self.curvature.columns
            entries = self.curvature.of(self.multipliers, self.x, size) * scale[places[0]] * scale[places[1]]
            bending = coo_array((entries, places), shape=bending.shape)
        in_sizes = system.nonlinear * (scale / np.maximum(size, scale)) ** 2
        self.stiffening *= _SOFTER
        for _ in range(_STIFFENINGS):
            stiffer = stiffness + self.stiffening * in_sizes
            solve, length = self.steps.conditions(cells * scale[system.cell_column], self.layout, stiffer, bending)
            u, multipliers = np.split(solve(np.concatenate([pull, -(residual / length)[rows]])), [len(size)])
            gain = float(u @ (stiffer * u))
            if not gain + u @ (bending @ u) < _CONVEX * gain:
                break
            self.stiffening = max(_FIRST_STIFFENING, _STIFFER * self.stiffening)
        return u * scale, multipliers / length[rows], gain


def _room(positive: Array, change: Array) -> float:
    """The share of a change, up to the whole, that keeps these values positive."""
    falling = change < 0
    return float((_TOWARDS_BOUND * positive[falling] / -change[falling]).min(initial=1.0))
