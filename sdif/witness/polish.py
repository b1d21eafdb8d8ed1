"""Stage 5: from a solution in doubles to a witness of hundreds of bits, and the checks that it must pass.

Newton steps use residuals in high precision and one factorisation in doubles, and gain up to 50 bits each. They fail
at a singular point, and where the equations agree only to within rounding: neither is a witness.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import gmpy2
import numpy as np

from sdif.model.expression import Expr
from sdif.model.runtime import progress
from sdif.numerics.arrays import Array
from sdif.numerics.least_norm import LeastNorm
from sdif.witness.degenerate import coincidences
from sdif.witness.descend import row_scale
from sdif.witness.effort import EFFORT
from sdif.witness.numbers import to_precise
from sdif.witness.problem import Point, SearchProblem
from sdif.witness.simplify import UnknownKind
from sdif.witness.start import Origin, origin_at
from sdif.witness.system import Functions, System
from sdif.witness.tangent_planes import TangentPlanes
from sdif.witness.zeros import Forced

GUARD_BITS = 32
_ZERO_BITS = 0.75  # A value is zero if this share of the bits is lost against its size.
REFINEMENTS = 6
_BITS_FOR_DOUBLES = 160  # Enough to tell a trace of 1e-20 from zero.
_CLEAR_OF_UNDERFLOW = 1e-270
_FADING = 1e-7  # The share of its row below which a term is on its way to zero.


class DoubleRoot(NamedTuple):
    """The equations `rows` have a double root. `slope` = 0, with its constants unfolded, stands for the one `row`."""

    row: int
    rows: tuple[int, ...]
    slope: Expr


@dataclass
class Witness:
    """A solution `x` of `bits` bits; `values` has it in doubles, with exact zeros.

    `zero` holds the unknowns that came out as zero without a proof that they must, and `vanished` the inner sums
    that did. It is `tuned` if the equations close only for special values of the constants that have none given.
    `x` is precise for these `functions`, which agree with those of the point as far as doubles can tell.
    On `double_roots`, the problem is that of the deflated model.
    """

    problem: SearchProblem
    point: Point
    x: Array
    values: Array
    bits: int
    forced: Forced
    zero: frozenset[int]
    vanished: frozenset[int]
    tuned: bool
    functions: Functions
    double_roots: tuple[DoubleRoot, ...] = ()

    @property
    def origin(self) -> Origin:
        return origin_at(self.problem, self.point, self.values)

    @property
    def zero_variables(self) -> set[int]:
        return {j for j in self.zero | self.forced.columns if j < len(self.problem.model.variables)}

    @property
    def past_bounds(self) -> list[int]:
        """The variables that lie a hair outside their bounds."""
        unknowns = self.problem.unknowns
        low, high = unknowns.own_bounds
        outside: list[int] = np.flatnonzero(unknowns.variable & ((self.values < low) | (self.values > high))).tolist()
        return outside

    @property
    def special(self) -> set[tuple[str, int]]:
        """What makes this point less than generic, in terms that hold for any formulation of the model."""
        groups = coincidences(self.problem, self.values, EFFORT.identical)
        equal = [j for group in groups for j in group.tolist()]
        owners = [*map(self.problem.simplified.owner, self.vanished), *(i for r in self.double_roots for i in r.rows)]
        return {("zero", j) for j in self.zero_variables} | {("sum", i) for i in owners} | {("equal", j) for j in equal}


def polish(system: System, point: Point, still: Array, bits: int, start: Array | None = None) -> tuple[Array, Array]:
    """The point in high precision, and a mask of the rows that did not close to `bits`."""
    with gmpy2.context(precision=bits + GUARD_BITS):
        x = to_precise(point.x) if start is None else start
        movable, left = ~still & (point.reach > 0), system.residuals(x, point.functions)
        for attempt in range(EFFORT.factorisations):
            cells, scale, size = scaled_jacobian(system, point, x.astype(float), movable)
            # Doubles are quicker for the residuals and the steps, unless those could underflow.
            in_doubles = min(scale.min(), size[size > 0].min(initial=1)) * 2.0**-bits > _CLEAR_OF_UNDERFLOW
            solver, last = None, gmpy2.inf()
            while True:
                residual = (left.astype(float) if in_doubles else left) / scale
                sizes = abs(residual)
                worst = sizes.max() if np.isfinite(sizes.astype(float)).all() else gmpy2.inf()
                if worst < gmpy2.exp2(-bits):
                    return x, np.zeros(len(scale), bool)
                if not worst < last / EFFORT.gain:
                    break
                try:
                    solver = solver or LeastNorm(system.matrix(cells), 0, attempt > 1, system.solver)
                except RuntimeError:
                    break
                step = solver.solve((residual / worst).astype(float), REFINEMENTS) * size
                x, last = x - step * worst, worst
                left = system.residuals(x, point.functions)
            if not worst < EFFORT.astray:
                break
        return x, ~(sizes < worst * EFFORT.stuck**3).astype(bool)


def to_a_double(problem: SearchProblem, point: Point) -> Array | None:
    """A solution to the last digit, with exact zeros and none of the tests. None if it will not close."""
    precise, stuck = polish(problem.system, point, problem.unknowns.constant, _BITS_FOR_DOUBLES)
    x: Array = precise.astype(float)
    x[abs(x) < point.size * 2.0 ** (-_ZERO_BITS * _BITS_FOR_DOUBLES)] = 0
    return None if stuck.any() else x


def scaled_jacobian(system: System, point: Point, x: Array, movable: Array) -> tuple[Array, Array, Array]:
    """The cells, in rows of unit length; the unit of each row; and that of each unknown, which is 0 if it is held."""
    here = system.linearise(x, point.functions)
    scale = row_scale(system, point, here)
    cells = np.where(movable[system.cell_column], system.by_cell(here.partials) / scale[system.cell_row], 0)
    # A trace, such as the vapour in a cold liquid, may have to change by more than its own size.
    largest = np.zeros(len(x))
    np.maximum.at(largest, system.cell_column, abs(cells))
    size = np.clip(EFFORT.trace_leverage / largest, point.size, EFFORT.trace_growth * point.size)
    size = np.where(largest > 0, size, 0.0)
    cells *= size[system.cell_column]
    length = np.maximum(np.sqrt(np.bincount(system.cell_row, cells * cells, len(scale))), EFFORT.equal)
    return cells / length[system.cell_row], scale * length, size


def finish(problem: SearchProblem, point: Point, forced: Forced) -> Witness | Array:
    """Polish a solution and check it. Returns a mask of the rows at fault if that fails."""
    progress("polishing the solution")
    system, unknowns = problem.system, problem.unknowns
    here = system.linearise(point.x, point.functions)
    undefined = ~np.isfinite(here.partials) & (point.reach > 0)[system.entry_column]
    if undefined.any():
        return np.bincount(system.entry_row, undefined, system.shape[0]) > 0
    if problem.simplified.direct and system.largest_exponent(point.x, point.functions) > EFFORT.largest_exponent:
        return np.ones(system.shape[0], bool)
    bits = _bits_for(system, point.x, point.functions)
    # The equations must also close for open constants that are a little off, or those are special, and not generic.
    point, open_ = point.copy(), unknowns.constant & (point.reach > 0)
    point.x[open_] *= 1 + EFFORT.constants_nudge * np.sin(np.arange(1, open_.sum() + 1))
    if system.shape[0] > EFFORT.rows_for_last_step:
        point.x = _to_the_last_digit(system, point, ~open_ & (point.reach > 0))
    x, stuck, functions = _polish_flattened(problem, point, open_, bits)
    tuned = bool(stuck.any() and open_.any())
    still = open_ & (not tuned)
    if tuned:
        x, stuck = polish(system, point, still, bits)
    while not stuck.any():
        with gmpy2.context(precision=bits):
            slack = point.size * gmpy2.exp2(-int(_ZERO_BITS * bits))
            below, above = (slack + _give(problem, bound) for bound in (point.low, point.high))
            outside = ((x < point.low - below) | (x > point.high + above)).astype(bool)
            zero = (abs(x) < slack).astype(bool) & (point.reach > 0)
        # Polishing may have uncovered a trace that was lost in the rounding of doubles.
        values = np.where(zero, 0, x.astype(float))
        if (needed := _bits_for(system, values, point.functions)) <= bits:
            break
        bits, functions = needed, point.functions
        x, stuck = polish(system, point, still, bits, x)
    if stuck.any():
        fading = np.bincount(system.term_row, _shares(system, here.terms) < _FADING, system.shape[0]) > 0
        return stuck | (fading & system.rows_with(system.columns_in(stuck)))
    if (singular := outside | (zero & ~unknowns.may_vanish)).any():
        return system.rows_with(singular)
    unproved = frozenset(np.flatnonzero(zero & unknowns.of(UnknownKind.VARIABLE, UnknownKind.FACTOR)).tolist())
    vanished = frozenset(system.term_row[system.hollow_terms(values, point.functions, EFFORT.vanished)].tolist())
    point.x = np.where(zero, point.x, values)
    return Witness(problem, point, x, values, bits, forced, unproved, vanished, tuned, functions)


def _give(problem: SearchProblem, bound: Array) -> Array:
    """How far a solution may lie past each bound. Where the bounds leave no room, none lies strictly within them.

    A bound of zero parts a running plant from an idle one, so it gives way only if the guess lies on it.
    """
    unknowns = problem.unknowns
    guessed_there = abs(unknowns.guess - bound) < EFFORT.solvers_hair
    size = np.where(bound == 0, 1.0 * guessed_there, abs(bound))
    return np.where(unknowns.variable & np.isfinite(bound), EFFORT.pinned * size, 0)


def _to_the_last_digit(system: System, point: Point, movable: Array) -> Array:
    """One more step in doubles. Each precise step gains about as many bits as the factorised point has."""
    cells, scale, size = scaled_jacobian(system, point, point.x, movable)
    residual = system.residuals(point.x, point.functions) / scale
    if not abs(residual).max() > EFFORT.last_digit:
        return point.x
    try:
        x: Array = point.x - LeastNorm(system.matrix(cells), 0, reused=system.solver).solve(residual, 1) * size
    except RuntimeError:
        return point.x
    left = abs(system.residuals(x, point.functions) / scale).max()
    return x if left < max(abs(residual).max() / EFFORT.gain, EFFORT.last_digit) else point.x


def _polish_flattened(problem: SearchProblem, point: Point, still: Array, bits: int) -> tuple[Array, Array, Functions]:
    """Like `polish`, but with planes for the stand-ins if that serves. Also returns the functions that it used."""
    with gmpy2.context(precision=bits + GUARD_BITS):
        if planes := TangentPlanes(problem, point):
            x, stuck = polish(problem.system, replace(point, functions=planes.functions), still, bits)
            if not stuck.any() and planes.faithful(x, gmpy2.exp2(-int(_ZERO_BITS * bits))):
                return x, stuck, planes.functions
    return (*polish(problem.system, point, still, bits), point.functions)


def _shares(system: System, terms: Array) -> Array:
    return np.where(terms == 0, 1.0, abs(terms) / system.by_row(abs(terms))[system.term_row])


def _bits_for(system: System, x: Array, functions: Functions) -> int:
    """A term that is a tiny share of its sum must still stand clear of the rounding noise."""
    least_share = max(_shares(system, system.terms(x, functions)).min(), np.finfo(float).smallest_subnormal)
    spread = max(-np.log2(least_share), np.log2(system.widest_sum(x, functions)), system.longest_number)
    bits = EFFORT.first_bits
    while bits < min(EFFORT.bits_for_spread * spread, EFFORT.most_bits):
        bits *= 2
    return bits
