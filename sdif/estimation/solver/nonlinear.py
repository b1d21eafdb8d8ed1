"""Nonlinear models, and bounds: the estimate for one row of readings, from a given start or afresh."""

from collections.abc import Sequence

import numpy as np

from sdif.algebra.jacobian import JacobianMotions
from sdif.estimation.fit import Fit, Pattern, by_pattern, no_residuals
from sdif.estimation.solver.degeneracy import Degeneracy
from sdif.estimation.solver.interior import approach
from sdif.estimation.solver.last_resort import nearest_solution
from sdif.estimation.solver.layout import (
    Layout,
    Solution,
    is_gross,
    layout_of,
    record,
    residuals_of,
)
from sdif.estimation.solver.properties import Properties
from sdif.estimation.solver.steps import LEAST_SIZE, Steps
from sdif.model.plant import Equation, Model
from sdif.numerics.arrays import Array
from sdif.witness.descend import descend
from sdif.witness.effort import EFFORT
from sdif.witness.polish import Witness
from sdif.witness.problem import Point, SearchProblem
from sdif.witness.start import Origin, draw

_LAST_RESORTS = 4  # So many starts get a second solver.
_STARTS_IF_LARGE = 3  # Starts far from the readings seldom come back in a large model.
_FITTING_STEPS, _FITTING_CAUTION = 10, 10  # The readings contradict each other, so this descent cannot close.
_ORDINARY = 1.5  # Standard deviations of the chi-square above its mean: less than any usual test allows.
_SAME_FIT, _NO_MISFIT = 1e-6, 1e-9
AGREES = 1e-2  # The chi-square of values that are one solution, but for their last digits.


def _stacked(solution: Solution) -> Solution:
    return Solution._make(np.array(part)[None] for part in solution)


def _is_ordinary(solution: Solution, layout: Layout) -> bool:
    """Whether noise alone explains the misfit, so that a better minimum could change no alarm."""
    if not layout.responding:
        return solution.chi_square < AGREES
    return bool(solution.chi_square <= layout.redundancy + _ORDINARY * np.sqrt(2 * layout.redundancy) + AGREES)


def _agree(found: list[Solution]) -> bool:
    return bool(np.ptp([solution.chi_square for solution in found]) <= _SAME_FIT * found[-1].chi_square)


def _best(found: list[Solution]) -> Solution | None:
    """The first of those that fit best."""
    least = min((solution.chi_square for solution in found), default=0.0)
    return next((solution for solution in found if solution.chi_square <= least * (1 + _SAME_FIT) + _NO_MISFIT), None)


class NonlinearEstimator:
    """Weighted least squares for any model, one row at a time, within the bounds."""

    def __init__(self, model: Model, regimes: Sequence[JacobianMotions], seed: int, witness: Witness | None) -> None:
        self.model, self.regimes, self.seed, self.witness = model, regimes, seed, witness
        self._first_estimate: Array | None = None
        self.properties = Properties(model)
        self.functions = self.properties.operators
        self.problem = SearchProblem(model, real=self.functions)
        self.system, self.steps = self.problem.system, Steps(self.problem, self.functions)
        self.degeneracy = Degeneracy(self.problem, self.steps, regimes[0], witness)
        self.held: dict[int, float] = {}  # Variables that keep these values in every row.

    def refit(self, fit: Fit, wanted: Array, readings: Array, sigmas: Array) -> Fit:
        """Fill in the wanted rows, which are variations of a few: each starts from the first estimate, never afresh."""
        for sensors, rows in by_pattern(readings[wanted]):
            layout = self.layout(sensors)
            for row in wanted[rows].tolist():
                y, sigma, start = readings[row, sensors], sigmas[row, sensors], self._first_estimate
                if start is None:
                    solution = self.from_scratch(y, sigma, layout)
                    self._first_estimate = solution.x if solution else None
                else:
                    solution = self.solve(start, y, sigma, layout) or self._last_resort(start, y, sigma, layout)
                self.record(fit, row, y, sigma, layout, solution)
        return fit

    def layout(self, sensors: list[int]) -> Layout:
        """Where regimes differ, only what holds in all of them can be trusted."""
        layouts = (self._layout(motions, sensors) for motions in self.regimes)
        return min(layouts, key=lambda layout: (len(layout.known), layout.checked.sum()))

    def out_of_range(self, columns: list[int], y: Array) -> tuple[Equation, str] | None:
        """An equation with a property that has no value at these readings, and why."""
        return self.properties.out_of_range(dict(zip(self.model.names(columns), y.tolist(), strict=True)))

    def _layout(self, motions: JacobianMotions, sensors: list[int], pinned: Sequence[int] = ()) -> Layout:
        return layout_of(self.model, motions, self.system.shape[0], sensors, sorted({*pinned, *self.held}))

    def from_scratch(self, y: Array, sigma: Array, layout: Layout) -> Solution | None:
        """The best of several starts, each first brought onto the equations while the readings hardly move."""
        rng, found, names = np.random.default_rng(self.seed), list[Solution](), self.problem.simplified.names
        guesses = {names[j]: guess for j, guess in enumerate(self.problem.unknowns.guess.tolist()) if guess == guess}
        readings = dict(zip((names[j] for j in layout.sensors), y.tolist(), strict=True))
        plain, near = (
            Origin(guesses | self.model.nominal | readings, self.functions, False),
            EFFORT.unguided[0]._replace(jitter=1e-4),
        )
        if self.steps.large:
            found = self._from_inside(draw(self.problem, near, rng, origin=plain), y, sigma, layout)
            if any(not is_gross(solution, layout) for solution in found) or (len(found) > 1 and _agree(found)):
                return _best(found)
        starts = [(plain, near), (plain, near._replace(scale=float(abs(y).max(initial=1))))]
        starts[:0] = [(plain._replace(values=values), near) for values in self.properties.starts(plain.values)]
        if self.witness:
            starts.append((plain._replace(values={**self.witness.origin.values, **readings}), near))
        starts += [(plain, style._replace(jitter=0.05)) for style in EFFORT.unguided[1:] * 2]
        for number, (origin, style) in enumerate(starts[: _STARTS_IF_LARGE if self.steps.large else None]):
            point = draw(self.problem, style, rng, origin=origin)
            point.reach[layout.sensors] = np.maximum(sigma, 0.02 * abs(y))
            point.x[list(self.held)], point.reach[list(self.held)] = list(self.held.values()), 0
            descend(self.system, point, caution=style.caution)
            solution = self.solve(point.x, y, sigma, layout)
            if not solution and number < _LAST_RESORTS:
                solution = self._last_resort(point.x, y, sigma, layout)
            if solution:
                found.append(solution)
                if not layout.responding and (self.witness is None or solution.chi_square < AGREES):
                    break
                if len(found) >= 3 and (_agree(found) or not all(is_gross(other, layout) for other in found)):
                    break
        return _best(found)

    def _from_inside(self, point: Point, y: Array, sigma: Array, layout: Layout) -> list[Solution]:
        """Solutions by way of the interior: with the unmeasured variables first fitted to the readings, and without."""
        point.x[list(self.held)] = list(self.held.values())
        fitted, found = point.copy(), []
        fitted.reach[[*layout.sensors, *self.held]] = 0
        descend(self.system, fitted, _FITTING_STEPS, _FITTING_CAUTION)
        for start in (fitted.x, point.x):
            if solution := self._by_interior(start, y, sigma, layout):
                found.append(solution)
                if _is_ordinary(solution, layout):
                    break
        return found

    def _by_interior(self, start: Array, y: Array, sigma: Array, layout: Layout) -> Solution | None:
        near = approach(self.steps, start, y, sigma, layout)
        if near is None or self.degeneracy.has_collapsed(start, near.x, layout):
            return None
        # Steps from there find the fewest bounds that hold, but may fail to settle even on the very solution.
        solution = self.solve(near.x, y, sigma, layout, brief=near.settled)
        if solution or not near.settled or self.degeneracy.is_trivial_root(near.x):
            return solution
        return self.steps.concluded(near.x, y, sigma, layout, near.held, near.size)

    def solve(self, x: Array, y: Array, sigma: Array, layout: Layout, brief: bool = False) -> Solution | None:
        """Unobservable variables first stay where they are. Left to drift, flows that only ratios fix fall to zero,
        where every balance holds. They are let go only if a bound, or having no solution, calls for that."""
        if self.held:
            x = x.copy()
            x[list(self.held)] = list(self.held.values())
        if not len(layout.free) or self.witness is None:
            return self._iterate(x, y, sigma, layout, False, brief)
        firm = self._iterate(x, y, sigma, layout, True, brief)
        if firm is None and self.steps.large:
            return None
        if firm and self.degeneracy.has_collapsed(x, firm.x, layout):
            return None
        if firm and not firm.at_bound.any() and not is_gross(firm, layout):
            return firm
        loose = self._iterate(x, y, sigma, layout, False, brief)
        if loose and self.degeneracy.has_collapsed(x, loose.x, layout):
            return firm
        return loose or (firm if firm and not firm.at_bound.any() else None)

    def _last_resort(self, x: Array, y: Array, sigma: Array, layout: Layout) -> Solution | None:
        if self.steps.large and (solution := self._by_interior(x, y, sigma, layout)):
            return solution
        found = nearest_solution(self.steps, x, layout, y, sigma)
        if found is None or self.degeneracy.has_collapsed(x, found, layout):
            return None
        # In an idle plant, pressures are equal and equations dependent in truth.
        if (abs(y) > sigma).all() and self.degeneracy.is_trivial_root(found):
            return None
        size = np.maximum(abs(found), LEAST_SIZE * np.where(x == 0, 1, abs(x)))
        held = np.minimum(found - self.steps.low, self.steps.high - found) < 1e-9 * size
        return self.steps.concluded(found, y, sigma, layout, held, size)

    def with_bounds(self, y: Array, sigma: Array, layout: Layout, solution: Solution) -> tuple[Layout, Solution]:
        """An active bound is a check, if the readings alone would fix its variable."""
        held, sensors = np.flatnonzero(solution.at_bound[: len(self.model.variables)]).tolist(), layout.sensors.tolist()
        if not held:
            return layout, solution
        motions = next(m for m in self.regimes if self._layout(m, sensors).redundancy == layout.redundancy)
        checked = motions.relations({*sensors, *held}).columns
        bounded = self._layout(motions, sensors, [j for j in held if j in checked or j in sensors])
        again = self.steps.concluded(solution.x, y, sigma, bounded, solution.at_bound, solution.size)
        return (bounded, again) if again else (layout, solution)

    def _iterate(self, x: Array, y: Array, sigma: Array, layout: Layout, firm: bool, brief: bool) -> Solution | None:
        found = self.steps.iterate(x, y, sigma, layout, firm, brief)
        return None if found is None or self.degeneracy.is_trivial_root(found.x) else found

    def record(self, fit: Fit, row: int, y: Array, sigma: Array, layout: Layout, solution: Solution | None) -> None:
        """Put a row's solution in `fit`, or else why there is none."""
        if solution:
            bounded, solution = self.with_bounds(y, sigma, layout, solution)
            # A bound checks from one side only, and so would bias the sums over the rows.
            record(fit, np.array([row]), y[None], sigma[None], bounded, _stacked(solution), pooled=bounded is layout)
            x, held, size = solution.x, solution.at_bound, solution.size

            def residuals(_: int) -> Array:
                """From the response anew, which is too large to keep."""
                again = self.steps.concluded(x, y, sigma, bounded, held, size)
                if again is None:
                    return np.zeros(len(bounded.pattern.checks))
                first: Array = residuals_of(y[None], sigma[None], bounded, _stacked(again))[0]
                return first

            fit.residuals[row] = residuals
            return
        fit.redundancy[row], fit.patterns[row], fit.residuals[row] = layout.redundancy, Pattern(), no_residuals
        fit.value[row] = fit.sigma[row] = fit.adjustment[row] = fit.chi_square[row] = np.nan
        cause = self.out_of_range(layout.sensors.tolist(), y)
        fit.errors[row] = cause[1] if cause else "the estimate did not converge"
