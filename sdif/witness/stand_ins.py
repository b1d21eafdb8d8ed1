"""Stand-ins for dependency-only functions: generic, and strictly monotone in each argument.

A stand-in is p(g), with p(t) = t + sqrt(1 + t^2), which is positive, and g a linear term plus (arity + 1) ridges
t/sqrt(1 + t^2). Fewer ridges, or a sum of functions of one argument each, would make derivatives dependent that in
general are not. The first arguments that it sees set its centre and width.

Honest bounds, such as those of a gas that cools as it expands, rule out most such functions. So a *pliable* call has
further operands, which the search may move: a stretch for each argument, of either sign, a scale and an offset.
"""

import random
from collections.abc import Sequence
from typing import cast

import numpy as np

from sdif.model.operators import Maths, Operands, Operator, Quantity, Sign, Slopes
from sdif.numerics.arrays import Array

# Ranges of the random coefficients, for arguments in units of their width: each bends the function noticeably,
# and none flattens it.
_SLOPE, _SHIFT, _HEIGHT, _WEIGHT = (0.2, 0.6), (-0.6, 0.6), (0.3, 0.9), (0.1, 1.5)


def _combinations(weights: Array, arrays: Sequence[Array] | Array, constants: Array) -> Array:
    """For each row of weights, its constant plus that combination of the arrays.

    All rows are worked on at once, since a small model spends its time on the number of operations, not their size.
    """
    total = _across(constants, arrays[0])
    for column, array in zip(weights.T, arrays, strict=True):
        total = total + _across(column, array) * array
    return total


def _across(numbers: Array, like: Array) -> Array:
    """The numbers on an axis of their own, before those of such an array."""
    return numbers.reshape(-1, *[1] * like.ndim)


def _hypotenuse(m: Maths, t: Array) -> Array:
    return cast(Array, m.call("sqrt", 1 + t * t))


class StandIn:
    """A random function of `arity` arguments, as an `operator` on arrays."""

    def __init__(self, name: str, arity: int, rng: random.Random) -> None:
        self.arity = arity
        self.signs = [rng.choice((-1, 1)) for _ in range(arity)]
        slopes, shift = [rng.uniform(*_SLOPE) / arity**0.5 for _ in range(arity)], rng.uniform(*_SHIFT)
        ridges = [
            (rng.uniform(*_HEIGHT) / (arity + 1), rng.uniform(-1, 1), [rng.uniform(*_WEIGHT) for _ in self.signs])
            for _ in range(arity + 1)
        ]
        heights, shifts, weights = zip(*ridges, strict=True)
        self._heights = np.array(heights)
        # The linear term comes first, and then each ridge.
        self._shifts, self._weights = np.array([shift, *shifts]), np.array([slopes, *weights])
        self.frame: list[tuple[float, float]] = []  # The centre of each argument, and one over its signed width.
        self.operator = Operator(name, self._value, self._slopes, Sign.POSITIVE)

    def _scaled(self, arguments: Sequence[Array]) -> list[Array]:
        if not self.frame:
            for argument, sign in zip(arguments, self.signs, strict=True):
                values = np.nan_to_num(argument, nan=1.0, posinf=1.0, neginf=1.0)
                width = max(np.median(abs(values)) / 2, np.ptp(values) / 4)
                self.frame.append((float(np.median(values)), sign / (float(width) or 1.0)))
        return [(a - centre) * inverse_width for a, (centre, inverse_width) in zip(arguments, self.frame, strict=True)]

    def _inner(self, m: Maths, operands: Sequence[Array]) -> tuple[Array, Array]:
        """g, and the root in each ridge."""
        u = self._scaled(operands[: self.arity])
        if stretches := operands[self.arity : 2 * self.arity]:
            u = [v * stretch for v, stretch in zip(u, stretches, strict=True)]
        lines = _combinations(self._weights, u, self._shifts)
        linear, t = lines[0], lines[1:]
        roots = _hypotenuse(m, t)
        return sum(_across(self._heights, linear) * t / roots, linear), roots

    @staticmethod
    def _outer(m: Maths, g: Array) -> Array:
        large = abs(g) + _hypotenuse(m, g)
        return cast(Array, m.choose(g, large, 1 / large))

    def _value(self, m: Maths, given: Operands) -> Quantity:
        operands = cast(Sequence[Array], given)
        value = self._outer(m, self._inner(m, operands)[0])
        return value if len(operands) == self.arity else operands[-2] * value + operands[-1]

    def _slopes(self, m: Maths, given: Operands, value: Quantity) -> Slopes:
        operands = cast(Sequence[Array], given)
        g, roots = self._inner(m, operands)
        pliable = len(operands) > self.arity
        plain = self._outer(m, g) if pliable else cast(Array, value)
        outer = plain / _hypotenuse(m, g)
        bends = _across(self._heights, g) / (roots * roots * roots)
        by_u = outer * _combinations(self._weights[1:].T, bends, self._weights[0])
        by_argument = [slope * inverse_width for slope, (_, inverse_width) in zip(by_u, self.frame, strict=True)]
        if not pliable:
            return by_argument
        stretches, scale = operands[self.arity : -2], operands[-2]
        return [
            *(scale * slope * stretch for slope, stretch in zip(by_argument, stretches, strict=True)),
            *(scale * slope * u for slope, u in zip(by_u, self._scaled(operands[: self.arity]), strict=True)),
            plain,
            1,
        ]
