"""Gauss-Newton steps towards the solution of the equations that is nearest to one row of readings.

Each step solves the optimality conditions of the linearised problem. The layout says which equations are independent
and which variables are free, so that system is regular although the model has dependent equations and unobservable
variables. Whatever must stay put is held by a stiff spring.
"""

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy.sparse import coo_array

from sdif.estimation.solver.layout import Layout, Solution
from sdif.numerics.arrays import Array
from sdif.numerics.factorisation import Solve, factorised_very_sparse
from sdif.witness.problem import SearchProblem
from sdif.witness.simplify import UnknownKind
from sdif.witness.system import Functions

DENSE = 120  # Up to this order, a dense factorisation is the quicker.
STIFF = 1e12  # The spring of a bound. Its square holds what must not move at all.
FIRM = 1e9  # The spring of an unobservable variable that should move only if it must.
REGULAR = 1e-22  # Keeps a factorisation going at a special point.
CLOSED, SETTLED, ROUNDING = 1e-9, 1e-8, 1e-13  # Of an equation's terms; of a sigma; of a value.
LEAST_SIZE = 1e-3  # Of its start, below which an unknown does not count as smaller.
HOLDS = 1e-7  # Of the terms of an equation.
_STEPS, _UNDAMPED_STEPS, _BOUND_ROUNDS = 150, 15, 30
_LARGE = 150  # Unknowns. Past this, `interior.py` is the surer way, so these steps give up soon:
_STEPS_IF_LARGE, _UNSETTLED_BOUNDS = 25, 1  # after so many, or if more than so many use up their rounds.
_BRIEF_STEPS = 6
_BY_DIFFERENCES = 1e2  # Derivatives by differences are noisy, and the last steps with them by this much more.
_LONGEST, _SHORTEST = 2, 1e-6  # A step, in sizes of a nonlinear unknown; the share of it that is worth taking.
_LEAST_DAMPING, _MORE_DAMPING, _LESS_DAMPING = 1e-3, 4, 0.8


class Steps:
    """`low` and `high` are the bounds of the variables, and of the margins of the assumptions."""

    def __init__(self, problem: SearchProblem, functions: Functions) -> None:
        self.system, self.functions, self.constant = problem.system, functions, problem.unknowns.constant
        self.slack = _BY_DIFFERENCES if functions else 1.0
        self.large = self.system.shape[1] > _LARGE
        own = problem.unknowns.of(UnknownKind.VARIABLE, UnknownKind.MARGIN)
        low, high = problem.unknowns.own_bounds
        self.low, self.high = np.where(own, low, -np.inf), np.where(own, high, np.inf)

    def weights(self, layout: Layout, firm: bool = False) -> Array:
        """The weight with which a step holds each unknown where it is."""
        weight: Array = STIFF**2 * self.constant
        weight[layout.sensors], weight[layout.free], weight[list(layout.pinned)] = 1, FIRM if firm else 1, STIFF**2
        return weight

    def iterate(
        self, x: Array, y: Array, sigma: Array, layout: Layout, firm: bool = False, brief: bool = False
    ) -> Solution | None:
        """If `brief`, the start is as good as the solution, and only a few steps are tried."""
        system, sensors, weight = self.system, layout.sensors, self.weights(layout, firm)
        bound, least_size = np.full(len(x), np.nan), least_sizes(x)
        damping, last, unsettled_bounds = 0.0, np.zeros(len(x)), 0
        for number in range(_BRIEF_STEPS if brief else _STEPS_IF_LARGE if self.large else _STEPS):
            size = np.maximum(abs(x), least_size)
            cells, residual, extent = self.linearised(x, size)
            if not np.isfinite(residual).all():
                return None
            scale, pull = size.copy(), np.zeros(len(x))
            scale[sensors], pull[sensors] = sigma, layout.correlation.weighted((y - x[sensors]) / sigma)
            system_for = partial(self._factorised, cells * scale[system.cell_column], residual, layout)
            damped = weight + damping * (weight == 0) * system.nonlinear
            try:
                step, bound, agreed = self._bounded_step(system_for, x, scale, damped, pull, bound)
            except (RuntimeError, np.linalg.LinAlgError):
                return None
            unsettled_bounds += not agreed
            if self.large and unsettled_bounds > _UNSETTLED_BOUNDS:
                return None
            closed = (abs(residual) <= CLOSED * self.slack * extent).all()
            if closed and (abs(step) <= SETTLED * self.slack * scale + ROUNDING * size).all():
                return self.concluded(np.clip(x + step, self.low, self.high), y, sigma, layout, ~np.isnan(bound), size)
            # Near a point where two solutions merge, steps swing to and fro; damping stands in for the curvature.
            wild = np.where(system.nonlinear, step / np.maximum(size, scale), 0)
            if number >= _UNDAMPED_STEPS:
                damping = max(_MORE_DAMPING * damping, _LEAST_DAMPING) if wild @ last < 0 else _LESS_DAMPING * damping
            if (length := self.safe_length(x, step, np.maximum(size, scale))) is None:
                return None
            x, last = x + length * step, wild
        return None

    def safe_length(self, x: Array, step: Array, size: Array, most: float = 1.0) -> float | None:
        """The share of a step that is moderate against these sizes, and leaves every term defined."""
        length = min(most, _LONGEST / abs(step / size)[self.system.nonlinear].max(initial=1.0))
        while not np.isfinite(self.system.terms(x + length * step, self.functions)).all():
            length /= 2
            if not length > _SHORTEST:
                return None
        return float(length)

    def _bounded_step(
        self,
        system_for: Callable[[Array], Callable[[Array, bool], Array]],
        x: Array,
        scale: Array,
        weight: Array,
        pull: Array,
        bound: Array,
    ) -> tuple[Array, Array, bool]:
        """The step, the bounds that hold, and whether those two agree.

        A spring holds each unknown that would pass its bound, and is let go once it pulls inward.
        """
        slack = 1e-15 * np.maximum(abs(x), scale)
        for _ in range(_BOUND_ROUNDS):
            held = ~np.isnan(bound)
            springs = np.where(held, STIFF * (bound - x) / scale, 0)
            step = system_for(weight + STIFF * held)(pull + springs, True) * scale
            beyond = np.where(x + step < self.low, self.low, np.where(x + step > self.high, self.high, np.nan))
            beyond = np.where(held & (abs(x + step - bound) <= slack), bound, beyond)
            if (np.isnan(beyond) == ~held).all():
                return step, bound, True
            bound = beyond
        return step, bound, False

    def concluded(self, x: Array, y: Array, sigma: Array, layout: Layout, held: Array, size: Array) -> Solution | None:
        """The solution at x, if every equation holds there."""
        cells, residual, extent = self.linearised(x, size)
        if not (abs(residual) <= HOLDS * extent).all():
            return None
        sensors, correlation = layout.sensors, layout.correlation
        pull = np.zeros((len(x), len(sensors) if layout.responding else 0))
        if layout.responding:
            pull[sensors] = correlation.on_errors(np.eye(len(sensors)))
        response = self._moved(cells, sigma, layout, size, pull)
        chi_square = float((correlation.whitened((y - x[sensors]) / sigma) ** 2).sum())
        return None if response is None else Solution(x, chi_square, response, held, size)

    def following(self, found: Solution, sigma: Array, layout: Layout, columns: list[int]) -> Array | None:
        """The slope of each unknown by each of these pinned ones."""
        scale = found.size.copy()
        scale[layout.sensors] = sigma
        pull = np.zeros((len(scale), len(columns)))
        pull[columns, np.arange(len(columns))] = STIFF**2 / scale[columns]
        return self._moved(self.linearised(found.x, found.size)[0], sigma, layout, found.size, pull)

    def _moved(self, cells: Array, sigma: Array, layout: Layout, size: Array, pull: Array) -> Array | None:
        scale = size.copy()
        scale[layout.sensors] = sigma
        scaled, closed = cells * scale[self.system.cell_column], np.zeros(self.system.shape[0])
        try:
            moved: Array = self._factorised(scaled, closed, layout, self.weights(layout))(pull, False) * scale[:, None]
        except (RuntimeError, np.linalg.LinAlgError):
            return None
        return moved

    def linearised(self, x: Array, size: Array) -> tuple[Array, Array, Array]:
        """The cells of the Jacobian, the residuals, and the size that each residual is judged by."""
        system = self.system
        here = system.linearise(x, self.functions)
        cells = system.by_cell(here.partials)
        reach = np.bincount(system.cell_row, abs(cells) * size[system.cell_column], system.shape[0])
        return cells, system.by_row(here.terms), reach + system.by_row(abs(here.terms))

    def _places(self, layout: Layout, weight: Array) -> tuple[Array, Array, Array, Array]:
        """Which cells are in the optimality conditions, their rows and columns there, and the diagonal."""
        system, rows = self.system, layout.rows
        place = np.full(system.shape[0], -1)
        place[rows] = len(weight) + np.arange(len(rows))
        used = place[system.cell_row] >= 0
        diagonal = np.concatenate([weight + REGULAR, np.full(len(rows), -REGULAR)])
        return used, place[system.cell_row[used]], system.cell_column[used], diagonal

    def dense_conditions(self, cells: Array, layout: Layout, weight: Array) -> Array:
        """The matrix of the optimality conditions; one for each row of `cells`, if that has several."""
        used, i, j, diagonal = self._places(layout, weight)
        a, b, coupling = layout.correlation.coupling(layout.sensors)
        shared = np.diag(diagonal)
        shared[a, b] += coupling
        matrix = np.tile(shared, (*cells.shape[:-1], 1, 1))
        matrix[..., i, j] = matrix[..., j, i] = cells[..., used]
        return matrix

    def conditions(
        self, cells: Array, layout: Layout, weight: Array, curvature: coo_array | None = None
    ) -> tuple[Solve, Array]:
        """A solver of the optimality conditions, and the length that each equation is divided by in them."""
        system, order = self.system, len(weight) + len(layout.rows)
        length = np.sqrt(np.bincount(system.cell_row, cells * cells, system.shape[0])) + 1e-300
        cells = cells / length[system.cell_row]
        if order <= DENSE and curvature is None:
            return partial(np.linalg.solve, self.dense_conditions(cells, layout, weight)), length
        (used, i, j, diagonal), k = self._places(layout, weight), np.arange(order)
        a, b, coupling = layout.correlation.coupling(layout.sensors)
        if curvature is not None:
            a, b, coupling = (
                np.concatenate(both) for both in ((a, curvature.row), (b, curvature.col), (coupling, curvature.data))
            )
        places = np.concatenate([i, j, k, a]), np.concatenate([j, i, k, b])
        entries = np.concatenate([cells[used], cells[used], diagonal, coupling])
        return factorised_very_sparse(coo_array((entries, places), shape=(order, order)).tocsc()), length

    def _factorised(
        self, cells: Array, residual: Array, layout: Layout, weight: Array
    ) -> Callable[[Array, bool], Array]:
        """The step for a pull on the unknowns, with or without closing the equations."""
        (solve, length), width, rows = self.conditions(cells, layout, weight), len(weight), layout.rows

        def solver(pull: Array, closing: bool) -> Array:
            below = -(residual / length)[rows] if closing else np.zeros((len(rows), *pull.shape[1:]))
            return solve(np.concatenate([pull, below]))[:width]

        return solver


def least_sizes(start: Array) -> Array:
    """For each unknown, the size below which it counts as zero."""
    return LEAST_SIZE * np.where(abs(start) > 1e-9, abs(start), 1)
