"""What a pattern of readings makes of a nonlinear model, and the statistics of a solution."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from sdif.algebra.arithmetic import Undecided
from sdif.algebra.jacobian import JacobianMotions
from sdif.estimation.correlation import Correlation
from sdif.estimation.fit import Fit, Pattern
from sdif.model.plant import Model
from sdif.numerics.arrays import Array

# At a special point, such as a flow of zero, the readings may say nothing of a variable that is observable. Its sigma
# is then past this multiple of its size.
_UNDETERMINED = 1e7
_UNCHECKED = 1e-20  # A smaller checked share of a variance is rounding noise.
_GROSS_TIMES, _GROSS_SPREADS, _GROSS_MARGIN = 2, 6, 20
COLLAPSED = 1e-6  # Of its size at the start.
TRIVIAL = 1e-7  # Values this near each other are equal, and rows this nearly dependent are dependent.


class Layout(NamedTuple):
    """For one pattern of readings in one regime: the equations used, and the variables by their part in them."""

    rows: Array
    sensors: Array
    free: Array
    known: Array
    checked: Array
    redundancy: int
    pattern: Pattern
    correlation: Correlation
    responding: bool = True  # Whether the response to each reading is wanted.
    pinned: tuple[int, ...] = ()  # Variables that are held where they are: constants, and active bounds that check.


class Solution(NamedTuple):
    """One row's estimate `x`, its `response` to the noise of each sensor, and which unknowns are `at_bound`."""

    x: Array
    chi_square: float
    response: Array  # The change in each unknown for one sigma of each independent error.
    at_bound: Array
    size: Array


def is_gross(solution: Solution, layout: Layout) -> bool:
    """Whether the misfit is far past anything that noise gives."""
    mean, spread = layout.redundancy, (2 * layout.redundancy) ** 0.5
    return solution.chi_square > mean + min(_GROSS_TIMES * mean, _GROSS_SPREADS * spread) + _GROSS_MARGIN


def independent_rows(model: Model, motions: JacobianMotions, height: int) -> Array:
    """Of a system of this height, whose rows past the model's define the auxiliaries."""
    return np.array([*motions.independent, *range(len(model.equations), height)], int)


def layout_of(model: Model, motions: JacobianMotions, height: int, sensors: list[int], pinned: Sequence[int]) -> Layout:
    """Which equations are independent, and which variables known, with these sensors and `pinned` variables."""
    held, read = {*sensors, *pinned}, set(sensors).difference(pinned)
    relations = motions.relations(held)
    free = [j for j in range(motions.size) if j not in held and j not in relations.elimination.pivots]
    lost = relations.elimination.motion(motions.random_row(free, "motion"))
    own_checks = [[j] for j in pinned if j in sensors]

    def among_read(parts: Iterable[Iterable[int]]) -> list[list[int]]:
        return [found for part in parts if (found := sorted(read.intersection(part)))]

    def checks() -> list[list[int]]:
        """Few outputs have these, so they are worked out when wanted: too late for more precision."""
        again = motions.relations(held)
        try:
            return among_read(again.signature) + own_checks
        except Undecided:
            return among_read(again.checks.values()) + own_checks

    alike = among_read(relations.alike)
    return Layout(
        rows=independent_rows(model, motions, height),
        sensors=np.array(sensors, int),
        free=np.array(free, int),
        known=np.array([j for j in range(motions.size) if j not in lost], int),
        checked=np.isin(sensors, [*relations.columns, *pinned]),
        redundancy=sum(not read.isdisjoint(row) or not pinned for row in relations.checks.values()) + len(own_checks),
        pattern=Pattern(checks, lambda: alike),
        correlation=Correlation(model, model.names(sensors)),
        pinned=tuple(pinned),
    )


def record(fit: Fit, rows: Array, y: Array, sigma: Array, layout: Layout, found: Solution, pooled: bool) -> None:
    """Write the solutions of rows into the fit, and if `pooled` into its pool. Each array has the row first."""
    sensors, correlation, at = layout.sensors, layout.correlation, rows[:, None]
    spread = np.sqrt(_squares(found.response))
    known = np.zeros(found.x.shape, bool)
    known[:, layout.known] = (spread < _UNDETERMINED * found.size)[:, layout.known]
    known[:, sensors] = True
    width = fit.value.shape[1]
    fit.chi_square[rows], fit.redundancy[rows] = found.chi_square, layout.redundancy
    fit.value[rows], fit.sigma[rows] = (np.where(known, part, np.nan)[:, :width] for part in (found.x, spread))
    followed, misfit = found.response[:, sensors] / sigma[:, :, None], (y - found.x[:, sensors]) / sigma
    left = correlation.on_errors(np.eye(len(sensors)) - correlation.whitened(followed, 1), 1)
    score, share = correlation.weighted(misfit, 1), _squares(left)
    root = np.sqrt(np.where(layout.checked & (share > _UNCHECKED), share, np.nan))
    fit.adjustment[rows] = fit.bias_sigma[rows] = np.nan
    fit.adjustment[at, sensors], fit.bias_sigma[at, sensors] = score / root, sigma / root
    for row in rows.tolist():
        fit.patterns[row] = layout.pattern
    for k in np.flatnonzero((found.at_bound & known).any(axis=1)).tolist():
        fit.at_bound[int(rows[k])] = np.flatnonzero(found.at_bound[k] & known[k]).tolist()
    if pooled and fit.pool:
        # What is left of the noise is a projection of it, and so its own square.
        information = np.einsum("kij,ki,kj->ij", correlation.on_errors(left, 2), 1 / sigma, 1 / sigma)
        fit.pool.add_summed(sensors, score / sigma, information)


def _squares(matrices: Array) -> Array:
    """The sum of the squares in each row of each matrix."""
    sums: Array = np.einsum("kij,kij->ki", matrices, matrices)
    return sums


def residuals_of(y: Array, sigma: Array, layout: Layout, found: Solution) -> Array:
    """Each check is the combination of its sensors that the estimates do not follow. Arrays have the row first."""
    followed, misfit = found.response[:, layout.sensors] / sigma[:, :, None], (y - found.x[:, layout.sensors]) / sigma
    residuals = np.zeros((len(misfit), len(layout.pattern.checks)))
    for k, check in enumerate(layout.pattern.checks):
        at = np.searchsorted(layout.sensors, check)
        direction = np.zeros(misfit.shape)
        direction[:, at] = np.linalg.eigh(followed[:, at] @ followed[:, at].transpose(0, 2, 1))[1][:, :, 0]
        length = np.linalg.norm(layout.correlation.on_noise(direction, 1), axis=1)
        residuals[:, k] = (direction * misfit).sum(axis=1) / np.where(direction[:, at[0]] < 0, -length, length)
    return residuals
