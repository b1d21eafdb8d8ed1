"""Equations that hold only at a double root, as (a - b)^2 = 0 does, and regular ones to take their place.

Two averages of the same densities, one by volume and one by amount, agree only if the densities do, and then to second
order. The Jacobian loses a rank there although the plant gains no freedom, and Newton's steps only halve the distance.
But a slope of the combined equations is zero on the root as well, and to first order. That is deflation.
"""

from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import NamedTuple

import gmpy2
import numpy as np

from sdif.algebra.arithmetic import Arithmetic, Row
from sdif.algebra.elimination import Elimination
from sdif.algebra.evaluation import Real, value_of
from sdif.model import expression as ex
from sdif.model.expression import BadConstant, Expr, Number
from sdif.model.plant import Model
from sdif.model.rounded import constants_in, folded, rounded
from sdif.model.slopes import NotSmooth, slopes_of
from sdif.numerics.arrays import Array
from sdif.numerics.factorisation import factorised_augmented
from sdif.witness.effort import EFFORT
from sdif.witness.polish import DoubleRoot, Witness, polish, scaled_jacobian
from sdif.witness.problem import Point, SearchProblem

_BITS = 192
_IDENTICALLY_ZERO = 2.0**-128
# A descent leaves a double root within this share, so a direction with a smaller singular value counts as lost.
_SINGULAR = 1e-6
_FILTERINGS = 6  # Steps of an inverse iteration, which leave only the lost directions of a residual.
_ASIDE = 0.1  # How far a second point lies from the solution, at random.
# A slope vanishes at the root if it is this much less there than at the second point. One that is less than the last
# digits of a double is zero all over the solutions of the other equations, and says nothing.
_VANISHING, _SAYS_NOTHING = 1e-3, 1e-14
_SAME_ORDER = 1e-3  # A slope that vanishes to second order is smaller than this, against one that does to first.
_WORST_ROWS, _MOST_ROWS, _MOST_NODES = 10, 100, 2000
_HOLDING_BITS = 0.7  # The share of a witness's bits to which the equation that was replaced must hold.


def deflated(model: Model, roots: Collection[DoubleRoot]) -> Model:
    """The model with a regular equation for each double root."""
    equations, unfolded = list(model.equations), dict(model.unfolded)
    for row, _, slope in roots:
        equations[row] = equations[row]._replace(left=folded(slope), right=0)
        unfolded.pop(equations[row].label, None)
        if constants_in([slope]):
            unfolded[equations[row].label] = (slope, 0)
    return replace(model, equations=tuple(equations), unfolded=unfolded) if roots else model


def hold_at(witness: Witness, model: Model, roots: Collection[DoubleRoot]) -> bool:
    """Whether a solution of the deflated model solves the model too. It does not where two branches only cross."""
    aside = _aside(model, witness.x, witness.point)
    with gmpy2.context(precision=witness.bits):
        for root in roots:
            residual = ex.subtract(model.equations[root.row].left, model.equations[root.row].right)
            here, there = (value_of(residual, values.__getitem__) for values in aside)
            if not abs(here) < abs(there) * gmpy2.exp2(-int(_HOLDING_BITS * witness.bits)):
                return False
    return True


def double_roots(problem: SearchProblem, point: Point) -> tuple[DoubleRoot, ...]:
    """What may be double roots at a solution that will not polish."""
    if _assumed_away(problem, point):
        return ()
    model = problem.model
    x, stuck = polish(problem.system, point, problem.unknowns.constant, _BITS)
    with gmpy2.context(precision=_BITS):
        rows = _lagging(problem, point, x) if stuck.any() else []
        if len(rows) > _MOST_ROWS:
            return ()
        arithmetic = _WrittenOut(model, *_aside(model, x, point))
        try:
            matrix = {i: arithmetic.slopes(i, point.reach > 0) for i in rows}
            elimination = Elimination(matrix, arithmetic).eliminate(range(len(model.variables)))
        except BadConstant:
            return ()
        slopes = {i: _first_order(list(row.values())) for i, row in elimination.rest.items()}
        return tuple(
            DoubleRoot(i, tuple(sorted(elimination.origin({i: arithmetic.number(1)}))), slope)
            for i, slope in slopes.items()
            if slope is not None
        )


def _assumed_away(problem: SearchProblem, point: Point) -> bool:
    """Whether the two sides of a strict assumption have met. A trivial root is singular too, but is not wanted."""
    system, strict = problem.system, problem.unknowns.strict
    sizes = system.by_row(abs(system.terms(point.x, point.functions)))
    # A margin stands in one row only, that of its assumption.
    return bool((point.x[strict] < _SINGULAR * sizes[system.rows_with(strict)]).any())


def _lagging(problem: SearchProblem, point: Point, x: Array) -> list[int]:
    """The equations that are furthest from closing, and those of any combination that no step closes."""
    system, movable = problem.system, ~problem.unknowns.constant & (point.reach > 0)
    cells, scale, _ = scaled_jacobian(system, point, x.astype(float), movable)
    left = residual = system.residuals(x, point.functions).astype(float) / scale
    try:
        solve = factorised_augmented(system.matrix(cells), _SINGULAR)
    except RuntimeError:  # The factorisation met a zero pivot.
        return []
    for _ in range(_FILTERINGS):
        left = _SINGULAR * solve(np.concatenate([np.zeros(len(x)), left]))[len(x) :]
    lagging = abs(left) > EFFORT.dependent * max(abs(left).max(), EFFORT.dependent * abs(residual).max())
    lagging[np.argsort(-abs(residual))[:_WORST_ROWS]] = True
    owners = {problem.simplified.owner(i) for i in np.flatnonzero(lagging).tolist()}
    return sorted(i for i in owners if i < len(problem.model.equations))


def _aside(model: Model, x: Array, point: Point) -> tuple[dict[str, Real], dict[str, Real]]:
    """The values by name at the solution `x`, and at a point aside from it."""
    step = _ASIDE * np.random.default_rng(0).uniform(0, 1, len(x)) * point.size
    return dict(zip(model.variables, x, strict=False)), dict(zip(model.variables, x + step, strict=False))


class _Slope(NamedTuple):
    """An expression, and its values at the solution and aside from it."""

    expr: Expr
    here: Real
    aside: Real

    @property
    def share(self) -> float:
        return float(abs(self.here / self.aside))


def _first_order(slopes: list[_Slope]) -> Expr | None:
    """The shortest of the slopes that vanish least."""
    least = max(_SAYS_NOTHING, _SAME_ORDER * max((slope.share for slope in slopes), default=0))
    sizes = {k: ex.extent(slope.expr, _MOST_NODES)[0] for k, slope in enumerate(slopes) if slope.share > least}
    usable = [k for k, size in sizes.items() if size <= _MOST_NODES]
    return slopes[min(usable, key=sizes.__getitem__)].expr if usable else None


class _WrittenOut(Arithmetic):
    """Elimination in formulas. An entry that vanishes at the solution moves to a column past the variables'."""

    def __init__(self, model: Model, here: Mapping[str, Real], aside: Mapping[str, Real]) -> None:
        self.model, self.points, self.width = model, (here, aside), len(model.variables)

    def slopes(self, i: int, movable: Array) -> Row:
        """A row of the Jacobian. It is empty if the equation has a switch or an open part."""
        row: Row = {}
        try:
            slopes = slopes_of(ex.subtract(*self.model.unfolded_sides(self.model.equations[i])))
        except NotSmooth:
            return row
        for name, slope in slopes.items():
            constants = {spelling: gmpy2.mpq(rounded(spelling).value) for spelling in constants_in([slope])}
            known = ({**constants, **{v: point[v] for v in ex.variables_in(slope)}} for point in self.points)
            if movable[j := self.model.index[name]]:
                self._put(row, j, _Slope(slope, *(value_of(slope, values.__getitem__) for values in known)))
        return row

    def number(self, value: Number) -> _Slope:
        return _Slope(value, gmpy2.mpfr(gmpy2.mpq(value)), gmpy2.mpfr(gmpy2.mpq(value)))

    def cancelling(self, entry: _Slope, pivot: _Slope) -> _Slope:
        factor = ex.negate(ex.divide(entry.expr, pivot.expr))
        return _Slope(factor, -entry.here / pivot.here, -entry.aside / pivot.aside)

    def accumulate(self, row: Row, factor: _Slope, source: Row) -> None:
        for j, value in source.items():
            old = row.pop(j, self.number(0))
            expr = ex.add([old.expr, ex.multiply([factor.expr, value.expr])])
            total = _Slope(expr, old.here + factor.here * value.here, old.aside + factor.aside * value.aside)
            if abs(total.aside) > _IDENTICALLY_ZERO * abs(old.aside):
                self._put(row, j, total)

    def _put(self, row: Row, j: int, slope: _Slope) -> None:
        if abs(slope.aside) > 0:
            row[j + self.width if j < self.width and slope.share < _VANISHING else j] = slope
