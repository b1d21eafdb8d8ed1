"""The two kinds of array that equations are evaluated on: doubles, and gmpy2 numbers in the current context."""

import math
from collections.abc import Callable
from functools import cache

import gmpy2
import numpy as np

from sdif.algebra.evaluation import Real
from sdif.model.operators import Quantity
from sdif.numerics.arrays import Array

_RESOLUTION = 2.0**-52
_NOISE_BITS = 0.6


def to_precise(doubles: Array) -> Array:
    """Doubles as gmpy2 numbers of the current precision."""
    # Several times quicker than gmpy2's constructor.
    precise: Array = doubles.astype(object) * np.array(gmpy2.mpfr(1), object)
    return precise


class Doubles:
    """`Maths` for arrays of doubles."""

    def call(self, name: str, a: Quantity | int) -> Array:
        # NumPy spells asin as arcsin, and so on.
        result: Array = getattr(np, "arc" + name[1:] if name[0] == "a" else name)(a)
        return result

    def pi(self) -> Array:
        return np.array(math.pi)

    def choose(self, test: Quantity, above: Quantity | int, otherwise: Quantity | int) -> Array:
        chosen: Array = np.where(np.asarray(test) > 0, np.asarray(above), np.asarray(otherwise))
        return chosen

    def resolution(self) -> Array:
        return np.array(_RESOLUTION)


class Precise:
    """`Maths` for arrays of gmpy2 numbers."""

    def call(self, name: str, a: Quantity | int) -> Array:
        return _elementwise(getattr(gmpy2, name), a)

    def power(self, base: Array, exponent: Array) -> Array:
        """For exponents that are no whole numbers."""
        return _elementwise(_power, base, exponent)

    def pi(self) -> Array:
        return np.array(gmpy2.const_pi(), object)

    def choose(self, test: Quantity, above: Quantity | int, otherwise: Quantity | int) -> Array:
        # Python's own integers would divide to a double, or raise.
        options = [np.asarray(gmpy2.mpfr(v) if isinstance(v, int) else v, object) for v in (above, otherwise)]
        # A switch that the equations hold on its corner must not take its side from the noise.
        noise = gmpy2.exp2(-int(_NOISE_BITS * gmpy2.get_context().precision))
        return np.where(np.asarray(test) > noise, options[0], options[1])

    def resolution(self) -> Array:
        return np.array(gmpy2.exp2(-gmpy2.get_context().precision), object)


def _elementwise(function: Callable[..., Real], *operands: Quantity | int) -> Array:
    """Each distinct value is worked out once: in a grid, one angle stands in the balances of both its buses."""
    result: Array = np.frompyfunc(cache(function), len(operands), 1)(*operands)
    return result


def _power(base: Real, exponent: Real) -> Real:
    """A square root is ten times quicker than a general power, and halves are the commonest exponents."""
    halves = 2 * exponent
    return gmpy2.sqrt(base) ** int(halves) if halves.is_integer() else base**exponent


def maths_for(x: Array) -> Doubles | Precise:
    """The `Maths` for this kind of array."""
    return Precise() if x.dtype == object else Doubles()


def totals(values: Array, keys: Array, size: int) -> Array:
    """The sum of the values under each key."""
    if values.dtype != object:
        return np.bincount(keys, values, size).astype(float, copy=False)
    sums = np.full(size, gmpy2.mpfr(0), object)
    # Each addition makes a new object, so one value of each key is put in place, and only the others are added.
    places, chosen = np.arange(len(keys)), np.zeros(size, int)
    chosen[keys] = places
    placed = chosen[keys] == places
    sums[keys[placed]] = values[placed]
    np.add.at(sums, keys[~placed], values[~placed])
    return sums
