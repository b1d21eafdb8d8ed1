"""Tangent planes in the place of the stand-ins, since those take most of the time in high precision.

A verdict depends only on a function's value and slopes at the arguments that it is called with. So once a solution is
known in doubles, a stand-in may be flattened around each of those arguments, and it is as generic as before, on two
conditions. Calls that share a plane must have the very same arguments, which is tested after polishing. And the
function must stay monotone, so planes lie far enough apart that the rounding of their values cannot change their
order. Wherever either is in doubt, the stand-in itself is kept.
"""

from collections.abc import Sequence

import gmpy2
import numpy as np

from sdif.model.operators import Maths, Operands, Operator, Quantity, Slopes
from sdif.numerics.arrays import Array
from sdif.witness.effort import EFFORT
from sdif.witness.numbers import Doubles, to_precise
from sdif.witness.problem import Point, SearchProblem
from sdif.witness.system import Functions

# Distances are relative to the mean size of each argument.
_RADIUS = 2e-9  # A plane reaches this far.
_APART = 1e-7  # No other call is this close to a plane.
_SAME = 2e-10  # Calls whose arguments differ by less than this share of themselves are taken for one.
# The value and the effect of each argument are within this ratio of each other. Calls that are apart then differ
# by 1e-11 of their value, far more than it is rounded by.
_LEAST_EFFECT = 1e-4
# Far from its centre a stand-in is straight to the last digit of a double. This much noise keeps its planes unrelated.
_NOISE = 2.0**-52


class _Flattened:
    """One function. `calls` has a row for each operand: the first `arity` are arguments, and any others constants.

    Calls are sorted by their `position` along a random line, which brings together those that are close.
    """

    def __init__(self, function: Operator, arity: int, calls: Array, rng: np.random.Generator) -> None:
        self.function, self.arity = function, arity
        self._direction = rng.uniform(0.5, 1, arity) / arity
        self._size = np.maximum(abs(calls[:arity]).mean(axis=1), np.finfo(float).tiny)[:, None]
        anchors = self._isolated(calls[:, np.argsort(self._position(calls[:arity]))])
        value = function.value(Doubles(), list(anchors))
        slopes = function.slopes(Doubles(), list(anchors), value)[:arity]
        numbers = np.array([value, *slopes])
        effects = abs(np.vstack([numbers[:1], numbers[1:] * self._size]))
        sound = effects.min(axis=0) > _LEAST_EFFECT * effects.max(axis=0)
        self._anchors, numbers = anchors[:arity, sound], numbers[:, sound]
        precise = to_precise(numbers) + numbers * rng.uniform(-_NOISE, _NOISE, numbers.shape)
        self._slopes = precise[1:]
        self._intercepts = precise[0] - (self._slopes * self._anchors).sum(axis=0)
        positions = self._position(self._anchors)
        self._borders = (positions[1:] + positions[:-1]) / 2
        self.operator = function._replace(value=self._value, slopes=self._partials) if sound.any() else function

    def _position(self, arguments: Array) -> Array:
        position: Array = self._direction @ (arguments / self._size)
        return position

    def _isolated(self, calls: Array) -> Array:
        """Of sorted calls, the first of each group that is one point, with no other near it."""
        arguments = calls[: self.arity]
        begins = np.diff(self._position(arguments), prepend=-np.inf) > _APART
        first, group = np.flatnonzero(begins), np.cumsum(begins) - 1
        leaders = arguments[:, first[group]]
        strays = (abs(arguments - leaders) > _SAME * abs(leaders)).any(axis=0)
        return calls[:, first[np.bincount(group, strays) == 0]]

    def _nearest(self, operands: Sequence[Array]) -> tuple[Array, Array]:
        """For each call, the nearest plane along the line, and its distance."""
        arguments = np.array([operand.astype(float) for operand in operands[: self.arity]])
        nearest = np.searchsorted(self._borders, self._position(arguments))
        return nearest, (abs(arguments - self._anchors[:, nearest]) / self._size).max(axis=0)

    def _find(self, operands: Sequence[Array]) -> tuple[Array, Array]:
        """A mask of the calls that lie on a plane, and the plane of each of those."""
        nearest, distance = self._nearest(operands)
        return distance < _RADIUS, nearest[distance < _RADIUS]

    def _value(self, m: Maths, quantities: Operands) -> Quantity:
        if isinstance(m, Doubles):
            return self.function.value(m, quantities)
        operands = [np.asarray(quantity) for quantity in quantities]
        on_plane, plane = self._find(operands)
        value = np.empty(len(on_plane), object)
        rises = (slopes[plane] * argument[on_plane] for slopes, argument in zip(self._slopes, operands, strict=False))
        value[on_plane] = sum(rises, self._intercepts[plane])
        if not on_plane.all():
            value[~on_plane] = self.function.value(m, [operand[~on_plane] for operand in operands])
        return value

    def _partials(self, m: Maths, quantities: Operands, result: Quantity) -> Slopes:
        if isinstance(m, Doubles):
            return self.function.slopes(m, quantities, result)
        operands, value = [np.asarray(quantity) for quantity in quantities], np.asarray(result)
        on_plane, plane = self._find(operands)
        partials = np.full((len(operands), len(value)), gmpy2.mpfr(0), object)
        partials[: self.arity, on_plane] = self._slopes[:, plane]
        elsewhere = self.function.slopes(m, [operand[~on_plane] for operand in operands], value[~on_plane])
        for partial, slope in zip(partials, elsewhere, strict=True):
            partial[~on_plane] = slope
        return list(partials)

    def faithful(self, calls: Array, tolerance: gmpy2.mpfr) -> bool:
        """Whether all of these calls that share a plane have the same arguments, and no other is near them."""
        if self.operator is self.function:
            return True
        nearest, distance = self._nearest(list(calls))
        on_plane = distance < _RADIUS
        arguments, plane = calls[: self.arity, on_plane], nearest[on_plane]
        if np.isin(nearest[~on_plane & (distance < _APART / 2)], plane).any():
            return False
        _, first, group = np.unique(plane, return_index=True, return_inverse=True)
        later = np.flatnonzero(first[group] != np.arange(len(plane)))
        own, leaders = arguments[:, later], arguments[:, first[group[later]]]
        return bool((abs(own - leaders) <= abs(leaders) * tolerance).all())


class TangentPlanes:
    """`functions` are those of the point, flattened if they are called often enough for that to pay.

    They are made in gmpy2's current context, and do not follow the constants of a pliable stand-in.
    """

    def __init__(self, problem: SearchProblem, point: Point) -> None:
        self._system, rng = problem.system, np.random.default_rng(0)
        self._flattened: dict[str, _Flattened] = {}
        if self._system.count_calls() >= EFFORT.calls_for_planes:
            for name, calls in self._system.calls(point.x, point.functions).items():
                if np.isfinite(calls).all():
                    self._flattened[name] = _Flattened(
                        point.functions[name], problem.simplified.arities[name], calls, rng
                    )
        self.functions: Functions = {**point.functions, **{name: f.operator for name, f in self._flattened.items()}}

    def __bool__(self) -> bool:
        return bool(self._flattened)

    def faithful(self, x: Array, tolerance: gmpy2.mpfr) -> bool:
        """Whether the planes are a generic function at this precise solution."""
        calls = self._system.calls(x, self.functions)
        return all(flat.faithful(calls[name], tolerance) for name, flat in self._flattened.items())
