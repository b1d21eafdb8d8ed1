"""Nonlinear models, and bounds: Gauss-Newton steps on the equations, one row of readings at a time.

The witness says which equations are independent and which variables are free, so the linear system of each step
is regular although the model has dependent equations and unobservable variables.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.linalg import splu

from sdif.algebra.jacobian import JacobianMotions
from sdif.estimation.fit import Array, Fit, Pattern, by_pattern
from sdif.estimation.last_resort import nearest_solution
from sdif.estimation.properties import Properties
from sdif.estimation.rank import least_singular_value
from sdif.model.plant import Equation, Model
from sdif.model.runtime import progress
from sdif.witness.degenerate import coincidences
from sdif.witness.descend import descend
from sdif.witness.effort import EFFORT
from sdif.witness.polish import Witness
from sdif.witness.problem import Problem
from sdif.witness.simplify import Kind
from sdif.witness.start import Origin, draw

_STEPS, _STIFF, _DENSE, _DOUBTS = 150, 1e12, 120, 3
_BY_DIFFERENCES = 1e2  # Derivatives by differences are noisy, and the last steps with them by this much more.
_LAST_RESORTS = 4  # So many starts get a second solver.
VANISHED = 1e-12  # For a start that has itself collapsed.
_COLLAPSED = 1e-6  # Of its size at the start.
_FIRM = 1e9
_HOLDS = 1e-7  # Of the terms of an equation.
AGREES = 1e-2  # The chi-square of values that are one solution, but for their last digits.
_TRIVIAL = 1e-7  # Values this near each other are equal, and rows this nearly dependent are dependent.


class Layout(NamedTuple):
    """For one pattern of readings in one regime: the equations used, and the variables by their part in them."""

    rows: Array
    sensors: Array
    free: Array
    known: Array
    checked: Array
    redundancy: int
    pattern: Pattern
    responding: bool = True  # Whether the response to each reading is wanted.
    pinned: tuple[int, ...] = ()  # Variables whose active bounds are checks.


class Solution(NamedTuple):
    x: Array
    chi_square: float
    response: Array  # The change in each unknown for one sigma of each reading.
    at_bound: Array
    size: Array


def _gross(solution: Solution, layout: Layout) -> bool:
    return solution.chi_square > 3 * layout.redundancy + 20


class NonlinearEstimator:
    def __init__(self, model: Model, regimes: Sequence[JacobianMotions], seed: int, witness: Witness | None) -> None:
        self.model, self.regimes, self.seed, self.witness = model, regimes, seed, witness
        self._first_estimate: Array | None = None
        self.properties = Properties(model)
        self.functions = self.properties.operators
        self.slack = _BY_DIFFERENCES if self.functions else 1.0
        self.problem = Problem(model, real=self.functions)
        self.system, unknowns = self.problem.system, self.problem.unknowns
        own = unknowns.of(Kind.VARIABLE, Kind.MARGIN)
        low, high = unknowns.own_bounds
        self.low, self.high = np.where(own, low, -np.inf), np.where(own, high, np.inf)

    def fit(self, readings: Array, sigmas: Array, into: Fit | None = None, only: Array | None = None) -> Fit:
        fit = into or Fit(*readings.shape)
        wanted = np.arange(len(readings)) if only is None else only
        anchor: Array | None = None
        too_early, doubts_left = [], _DOUBTS
        for sensors, rows in by_pattern(readings[wanted]):
            layout = self._least_informative(sensors)
            for row in wanted[rows].tolist():
                progress(f"reconciling row {row + 1:,} of {len(readings):,}")
                y, sigma = readings[row, sensors], sigmas[row, sensors]
                solution = None if anchor is None else self._solve(anchor, y, sigma, layout)
                # A gross misfit may be a local minimum, and no fault. Once fresh starts keep confirming it, trust it.
                if solution is None or (_gross(solution, layout) and doubts_left):
                    fresh = self._from_scratch(y, sigma, layout)
                    if fresh and (solution is None or fresh.chi_square < 0.99 * solution.chi_square):
                        solution = fresh
                        if sensors and (anchor is None or not _gross(fresh, layout)):
                            anchor = fresh.x
                    elif solution:
                        doubts_left -= 1
                self._record(fit, row, y, sigma, layout, solution)
                if solution is None and anchor is None:
                    too_early.append((row, y, sigma, layout))
        # A row that failed from scratch may converge from another row's estimate.
        for row, y, sigma, layout in too_early:
            if row in fit.errors and anchor is not None and (solution := self._solve(anchor, y, sigma, layout)):
                del fit.errors[row]
                self._record(fit, row, y, sigma, layout, solution)
        return fit

    def refit(self, readings: Array, sigmas: Array, into: Fit | None = None, only: Array | None = None) -> Fit:
        """As `fit`, for many variations of a few rows: each starts from the first estimate, with no fresh starts."""
        fit = into or Fit(*readings.shape)
        wanted = np.arange(len(readings)) if only is None else only
        for sensors, rows in by_pattern(readings[wanted]):
            layout = self._least_informative(sensors)
            for row in wanted[rows].tolist():
                y, sigma, start = readings[row, sensors], sigmas[row, sensors], self._first_estimate
                if start is None:
                    solution = self._from_scratch(y, sigma, layout)
                    self._first_estimate = solution.x if solution else None
                else:
                    solution = self._solve(start, y, sigma, layout) or self._last_resort(start, y, sigma, layout)
                self._record(fit, row, y, sigma, layout, solution)
        return fit

    def _least_informative(self, sensors: list[int]) -> Layout:
        """Where regimes differ, only what holds in all of them can be trusted."""
        layouts = (self._layout(motions, sensors) for motions in self.regimes)
        return min(layouts, key=lambda layout: (len(layout.known), layout.checked.sum()))

    def out_of_range(self, columns: list[int], y: Array) -> tuple[Equation, str] | None:
        return self.properties.out_of_range(dict(zip(self.model.names(columns), y.tolist(), strict=True)))

    def _layout(self, motions: JacobianMotions, sensors: list[int], pinned: Sequence[int] = ()) -> Layout:
        held, read = {*sensors, *pinned}, set(sensors).difference(pinned)
        relations, lost = motions.relations(held), motions.moving(held)
        own_checks = [[j] for j in pinned if j in sensors]
        checks, alike = (
            [sorted(read.intersection(part)) for part in parts] for parts in (relations.signature, relations.alike)
        )
        return Layout(
            rows=np.array([*motions.independent, *range(len(self.model.equations), self.system.shape[0])], int),
            sensors=np.array(sensors, int),
            free=np.array(sorted(lost - relations.elimination.pivots.keys()), int),
            known=np.array([j for j in range(motions.size) if j not in lost], int),
            checked=np.isin(sensors, [*relations.columns, *pinned]),
            redundancy=sum(not read.isdisjoint(row) or not pinned for row in relations.checks.values())
            + len(own_checks),
            pattern=Pattern([*filter(None, checks), *own_checks], [*filter(None, alike)]),
            pinned=tuple(pinned),
        )

    def _from_scratch(self, y: Array, sigma: Array, layout: Layout) -> Solution | None:
        """The best of several starts, each first brought onto the equations while the readings hardly move."""
        rng, found, names = np.random.default_rng(self.seed), [], self.problem.simplified.names
        guesses = {names[j]: guess for j, guess in enumerate(self.problem.unknowns.guess.tolist()) if guess == guess}
        readings = dict(zip((names[j] for j in layout.sensors), y.tolist(), strict=True))
        plain, near = (
            Origin(guesses | self.model.nominal | readings, self.functions, False),
            EFFORT.unguided[0]._replace(jitter=1e-4),
        )
        starts = [(plain, near), (plain, near._replace(scale=float(abs(y).max(initial=1))))]
        starts[:0] = [(plain._replace(values=values), near) for values in self.properties.starts(plain.values)]
        if self.witness:
            starts.append((plain._replace(values={**self.witness.origin.values, **readings}), near))
        starts += [(plain, style._replace(jitter=0.05)) for style in EFFORT.unguided[1:] * 2]
        for number, (origin, style) in enumerate(starts):
            point = draw(self.problem, style, rng, origin=origin)
            point.reach[layout.sensors] = np.maximum(sigma, 0.02 * abs(y))
            descend(self.system, point, caution=style.caution)
            solution = self._solve(point.x, y, sigma, layout)
            if not solution and number < _LAST_RESORTS:
                solution = self._last_resort(point.x, y, sigma, layout)
            if solution:
                found.append(solution)
                if not layout.responding and (self.witness is None or solution.chi_square < AGREES):
                    break
                agree = np.ptp([other.chi_square for other in found]) <= 1e-6 * solution.chi_square
                if len(found) >= 3 and (agree or not all(_gross(other, layout) for other in found)):
                    break
        least = min((solution.chi_square for solution in found), default=0.0)
        return next((solution for solution in found if solution.chi_square <= least * (1 + 1e-6) + 1e-9), None)

    def _solve(self, x: Array, y: Array, sigma: Array, layout: Layout) -> Solution | None:
        """Unobservable variables first stay where they are. Left to drift, flows that only ratios fix fall to zero,
        where every balance holds. They are let go only if a bound, or having no solution, calls for that."""
        if not len(layout.free) or self.witness is None:
            return self._iterate(x, y, sigma, layout)
        firm = self._iterate(x, y, sigma, layout, firm=True)
        if firm and self._has_collapsed(x, firm.x, layout):
            return None
        if firm and not firm.at_bound.any() and not _gross(firm, layout):
            return firm
        loose = self._iterate(x, y, sigma, layout)
        if loose and self._has_collapsed(x, loose.x, layout):
            return firm
        return loose or (firm if firm and not firm.at_bound.any() else None)

    def _has_collapsed(self, start: Array, x: Array, layout: Layout) -> bool:
        """Whether unobservable variables have fallen to zero, and may have taken a check with them."""
        fallen = abs(x) < np.maximum(_COLLAPSED * abs(start), VANISHED)
        return bool(layout.redundancy and fallen[layout.free].any()) and self._loses_rank(np.where(fallen, 0, x))

    def _last_resort(self, x: Array, y: Array, sigma: Array, layout: Layout) -> Solution | None:
        still = self.problem.unknowns.constant
        bounds = np.where(still, x, self.low), np.where(still, x, self.high)
        found = nearest_solution(self.system, self.functions, layout.rows, x, bounds, layout.sensors, y, sigma)
        if found is None or self._has_collapsed(x, found, layout):
            return None
        # In an idle plant, pressures are equal and equations dependent in truth.
        if (abs(y) > sigma).all() and self._is_trivial_root(found):
            return None
        size = np.maximum(abs(found), 1e-3 * np.where(x == 0, 1, abs(x)))
        held = np.minimum(found - self.low, self.high - found) < 1e-9 * size
        return self._concluded(found, y, sigma, layout, held, size)

    def _concluded(self, x: Array, y: Array, sigma: Array, layout: Layout, held: Array, size: Array) -> Solution | None:
        """The solution at x, if every equation holds there."""
        system, sensors = self.system, layout.sensors
        here = system.linearise(x, self.functions)
        cells, residual = system.by_cell(here.partials), system.by_row(here.terms)
        reach = np.bincount(system.cell_row, abs(cells) * size[system.cell_column], system.shape[0])
        if not (abs(residual) <= _HOLDS * (reach + system.by_row(abs(here.terms)))).all():
            return None
        scale, weight = size.copy(), _STIFF**2 * self.problem.unknowns.constant
        scale[sensors], weight[sensors], weight[layout.free], weight[list(layout.pinned)] = sigma, 1, 1, _STIFF**2
        followed = sensors if layout.responding else sensors[:1]
        unit = np.zeros((len(x), len(followed)))
        unit[followed, np.arange(len(followed))] = 1
        try:
            response = self._factorised(cells * scale[system.cell_column], residual, layout.rows, weight)(unit, False)
        except (RuntimeError, np.linalg.LinAlgError):
            return None
        return Solution(x, float((((y - x[sensors]) / sigma) ** 2).sum()), response * scale[:, None], held, size)

    def _with_bounds(self, y: Array, sigma: Array, layout: Layout, solution: Solution) -> tuple[Layout, Solution]:
        """An active bound is a check, if the readings alone would fix its variable."""
        held, sensors = np.flatnonzero(solution.at_bound[: len(self.model.variables)]).tolist(), layout.sensors.tolist()
        if not held:
            return layout, solution
        motions = next(m for m in self.regimes if self._layout(m, sensors).redundancy == layout.redundancy)
        checked = motions.relations({*sensors, *held}).columns
        bounded = self._layout(motions, sensors, [j for j in held if j in checked or j in sensors])
        again = self._concluded(solution.x, y, sigma, bounded, solution.at_bound, solution.size)
        return (bounded, again) if again else (layout, solution)

    def _iterate(self, x: Array, y: Array, sigma: Array, layout: Layout, firm: bool = False) -> Solution | None:
        system, sensors = self.system, layout.sensors
        bound = np.full(len(x), np.nan)
        least_size = np.where(abs(x) > 1e-9, 1e-3 * abs(x), 1e-3)
        damping, last = 0.0, np.zeros(len(x))
        for number in range(_STEPS):
            here = system.linearise(x, self.functions)
            if not np.isfinite(here.terms).all():
                return None
            size = np.maximum(abs(x), least_size)
            cells = system.by_cell(here.partials)
            reach = np.bincount(system.cell_row, abs(cells) * size[system.cell_column], system.shape[0])
            residual = system.by_row(here.terms)
            closed = (abs(residual) <= 1e-9 * self.slack * (reach + system.by_row(abs(here.terms)))).all()
            scale = size.copy()
            scale[sensors] = sigma
            weight, pull = _STIFF**2 * self.problem.unknowns.constant, np.zeros(len(x))
            weight[sensors], weight[layout.free], pull[sensors] = 1, _FIRM if firm else 1, (y - x[sensors]) / sigma
            try:
                system_for = partial(self._factorised, cells * scale[system.cell_column], residual, layout.rows)
                # A stiff spring holds each variable that would pass its bound; it is let go once it pulls inward.
                for _ in range(30):
                    held = ~np.isnan(bound)
                    step = (
                        system_for(weight + _STIFF * held + damping * (weight == 0) * system.nonlinear)(
                            pull + np.where(held, _STIFF * (bound - x) / scale, 0), True
                        )
                        * scale
                    )
                    beyond = np.where(x + step < self.low, self.low, np.where(x + step > self.high, self.high, np.nan))
                    slack = 1e-15 * np.maximum(abs(x), scale)
                    beyond = np.where(held & (abs(x + step - bound) <= slack), bound, beyond)
                    if (np.isnan(beyond) == ~held).all():
                        break
                    bound = beyond
                if closed and (abs(step) <= 1e-8 * self.slack * scale + 1e-13 * size).all():
                    x = np.clip(x + step, self.low, self.high)
                    return None if self._is_trivial_root(x) else self._concluded(x, y, sigma, layout, held, size)
            except (RuntimeError, np.linalg.LinAlgError):
                return None
            # Near a point where two solutions merge, steps swing to and fro; damping stands in for the curvature.
            wild = np.where(system.nonlinear, step / np.maximum(size, scale), 0)
            if number >= 15:
                damping = max(4 * damping, 1e-3) if wild @ last < 0 else 0.8 * damping
            last, length = wild, min(1.0, 2 / abs(wild).max(initial=1.0))
            while not np.isfinite(system.terms(x + length * step, self.functions)).all():
                length /= 2
                if not length > 1e-6:
                    return None
            x = x + length * step
        return None

    def _is_trivial_root(self, x: Array) -> bool:
        """Whether two curved variables are equal that are not at the witness, so that an equation holds for nothing."""
        problem = self.problem
        if self.witness is None:
            return False
        groups = (group[problem.curved[group]] for group in coincidences(problem, x, _TRIVIAL))
        apart = [
            group
            for group in groups
            if len(group) > 1 and not np.allclose(self.witness.values[group], self.witness.values[group[0]], atol=0)
        ]
        # Two readings may be equal by chance, but then the equations stay independent.
        return bool(apart) and self._loses_rank(x)

    def _loses_rank(self, x: Array) -> bool:
        rows = self._independent_rows
        cells = self.system.by_cell(self.system.linearise(x, self.functions).partials) * abs(x)[self.system.cell_column]
        return not np.isfinite(cells).all() or least_singular_value(self.system.matrix(cells)[rows]) < _TRIVIAL

    @property
    def _independent_rows(self) -> list[int]:
        return [*self.regimes[0].independent, *range(len(self.model.equations), self.system.shape[0])]

    def _factorised(self, cells: Array, residual: Array, rows: Array, weight: Array) -> Callable[[Array, bool], Array]:
        """A solver of the optimality conditions, for a pull on the unknowns, with or without closing the equations."""
        system, width = self.system, len(weight)
        place = np.full(system.shape[0], -1)
        place[rows] = width + np.arange(len(rows))
        length = np.sqrt(np.bincount(system.cell_row, cells * cells, len(place))) + 1e-300
        used = place[system.cell_row] >= 0
        i, j, values = place[system.cell_row[used]], system.cell_column[used], (cells / length[system.cell_row])[used]
        order = width + len(rows)
        diagonal = np.concatenate([weight + 1e-22, np.full(len(rows), -1e-22)])
        solve: Callable[[Array], Array]
        if order <= _DENSE:
            matrix = np.diag(diagonal)
            matrix[i, j] = matrix[j, i] = values
            solve = partial(np.linalg.solve, matrix)
        else:
            k = np.arange(order)
            entries = np.concatenate([values, values, diagonal]), (np.concatenate([i, j, k]), np.concatenate([j, i, k]))
            solve = splu(coo_array(entries, shape=(order, order)).tocsc()).solve

        def solver(pull: Array, closing: bool) -> Array:
            below = -(residual / length)[rows] if closing else np.zeros((len(rows), *pull.shape[1:]))
            return solve(np.concatenate([pull, below]))[:width]

        return solver

    def _record(self, fit: Fit, row: int, y: Array, sigma: Array, layout: Layout, solution: Solution | None) -> None:
        if solution:
            layout, solution = self._with_bounds(y, sigma, layout, solution)
        fit.redundancy[row], fit.patterns[row] = layout.redundancy, layout.pattern
        fit.value[row] = fit.sigma[row] = fit.adjustment[row] = fit.chi_square[row] = np.nan
        if solution is None:
            fit.errors[row] = "the estimate did not converge"
            if found := self.out_of_range(layout.sensors.tolist(), y):
                fit.errors[row] = found[1]
            fit.patterns[row], fit.residuals[row] = Pattern([], []), np.zeros(0)
            return
        sensors, spread = layout.sensors, np.linalg.norm(solution.response, axis=1)
        # At a special point, such as a flow of zero, the readings may say nothing of a variable that is observable.
        known = layout.known[(spread < 1e7 * solution.size)[layout.known] | np.isin(layout.known, sensors)]
        fit.chi_square[row], fit.value[row, known], fit.sigma[row, known] = (
            solution.chi_square,
            solution.x[known],
            spread[known],
        )
        projector, adjustment = solution.response[sensors] / sigma[:, None], (y - solution.x[sensors]) / sigma
        variance = ((np.eye(len(sensors)) - projector) ** 2).sum(axis=1)
        fit.adjustment[row, sensors] = np.where(
            layout.checked & (variance > 1e-20), adjustment / np.sqrt(variance), np.nan
        )
        residuals = []
        for check in layout.pattern.checks:
            at = np.searchsorted(sensors, check)
            direction = np.linalg.eigh(projector[np.ix_(at, at)])[1][:, 0]
            residuals.append(direction @ adjustment[at] * (-1 if direction[0] < 0 else 1))
        fit.residuals[row] = np.array(residuals)
        if solution.at_bound[known].any():
            fit.at_bound[row] = known[solution.at_bound[known]].tolist()
