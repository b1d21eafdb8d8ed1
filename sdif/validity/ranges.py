"""The range of an expression and of its slope over a box, by interval arithmetic: enough to show that it is monotone.

Bounds are open, as a running plant is strictly inside them. A range that only touches zero therefore has one sign.
"""

import math
from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

from sdif.model.expression import Expr, Node
from sdif.model.identities import SIGNED_POWER, odd_law
from sdif.model.operators import is_open


class NoRange(Exception):
    """The expression may have a pole, a jump or a bend that the rules here do not follow."""


class Range(NamedTuple):
    """From `low` to `high`."""

    low: float
    high: float

    @property
    def has_one_sign(self) -> bool:
        return (self.low >= 0 or self.high <= 0) and self != NOTHING

    def plus(self, other: "Range") -> "Range":
        """The range of a sum."""
        return Range(self.low + other.low, self.high + other.high)

    def times(self, other: "Range") -> "Range":
        """The range of a product. An end at infinity is never reached, so zero times it is zero."""
        products = [a * b if a and b else 0.0 for a in self for b in other]
        return Range(min(products), max(products))

    def power(self, exponent: float) -> "Range":
        """Raises `NoRange` if that is undefined somewhere inside."""
        straddles = self.low < 0 < self.high
        if (self.low < 0 and exponent != int(exponent)) or (exponent < 0 and (straddles or self == NOTHING)):
            raise NoRange
        if not exponent:
            return UNIT
        # The ends are approached from inside, which gives a zero its sign.
        with np.errstate(all="ignore"):
            ends = np.power([self.low or 0.0, self.high or -0.0], float(exponent)).tolist()
        return Range(min(*ends, 0.0) if straddles else min(ends), max(ends))


NOTHING, UNIT, MINUS = Range(0.0, 0.0), Range(1.0, 1.0), Range(-1.0, -1.0)
POSITIVE, NEGATIVE, ANYTHING = Range(0.0, math.inf), Range(-math.inf, 0.0), Range(-math.inf, math.inf)
# Functions that rise wherever they are defined, for all arguments or for positive ones.
_RISING: dict[str, Callable[[float], float]] = {
    "tanh": np.tanh,
    "sinh": np.sinh,
    "atan": np.arctan,
    "asinh": np.arcsinh,
}


class Sloped(NamedTuple):
    """The ranges of a value and of its slope."""

    value: Range
    slope: Range


class Ranges:
    """`box` has a range for each variable; that of a known one is a point.

    The model leaves some signs open: those of a monotone function's slopes, and of a parameter or a function of known
    variables. `sign_of` gives a range for each, by a key.
    """

    def __init__(self, box: Mapping[str, Range], sign_of: Callable[[object], Range]) -> None:
        self.box, self.sign_of = box, sign_of

    def of(self, expr: Expr, by: str) -> Sloped:
        """The slope is by this variable. Raises `NoRange`."""
        if isinstance(expr, str):
            return Sloped(self.box[expr], UNIT if expr == by else NOTHING)
        if not isinstance(expr, tuple):
            return Sloped(Range(float(expr), float(expr)), NOTHING)
        if expr[0] in ("*", "/") and (law := odd_law(expr)) is not None:
            return self.of(law, by)
        parts = [self.of(part, by) for part in expr[1:]]
        found = self._of_open(expr, parts) if is_open(expr[0]) else _of_known(expr[0], parts)
        if math.isnan(sum(map(abs, (*found.value, *found.slope)))):
            raise NoRange
        return found

    def _of_open(self, call: Node, parts: list[Sloped]) -> Sloped:
        if all(part.value.low == part.value.high for part in parts):
            return Sloped(self.sign_of(call), NOTHING)
        slope = NOTHING
        for k, part in enumerate(parts):
            slope = slope if part.slope == NOTHING else slope.plus(self.sign_of((call[0], k)).times(part.slope))
        return Sloped(ANYTHING, slope)


def _of_known(operator: str, parts: list[Sloped]) -> Sloped:
    if operator == "pi":
        return Sloped(Range(math.pi, math.pi), NOTHING)
    first = parts[0]
    if operator in ("+", "*"):
        for part in parts[1:]:
            first = _product(first, part) if operator == "*" else Sloped(*map(Range.plus, first, part))
        return first
    if operator in ("-", "about"):
        return _product(first, Sloped(MINUS if operator == "-" else UNIT, NOTHING))
    if operator == "/":
        return _product(first, _power(parts[1], -1))
    if operator in ("^", SIGNED_POWER, "sqrt"):
        exponent = Range(0.5, 0.5) if operator == "sqrt" else parts[1].value
        if exponent.low != exponent.high:
            raise NoRange
        return _signed_power(first, exponent.low) if operator == SIGNED_POWER else _power(first, exponent.low)
    if operator == "lmtd" and all(part.value.low >= 0 for part in parts):
        return Sloped(POSITIVE, POSITIVE.times(first.slope).plus(POSITIVE.times(parts[1].slope)))
    return _of_function(operator, first)


def _of_function(name: str, argument: Sloped) -> Sloped:
    with np.errstate(all="ignore"):
        if name == "exp":
            value = Range(*np.exp(argument.value).tolist())
            return Sloped(value, value.times(argument.slope))
        if name in ("log", "log10") and argument.value.low >= 0:
            scale = 1 / math.log(10) if name == "log10" else 1.0
            slope = argument.value.power(-1).times(argument.slope).times(Range(scale, scale))
            return Sloped(Range(*(scale * np.log(argument.value)).tolist()), slope)
        if name in _RISING:
            return Sloped(Range(*(float(_RISING[name](end)) for end in argument.value)), POSITIVE.times(argument.slope))
    if name == "abs" and argument.value.has_one_sign:
        return _product(argument, Sloped(UNIT if argument.value.low >= 0 else MINUS, NOTHING))
    if name in ("sin", "cos") and argument.value.low == argument.value.high:
        return Sloped(Range(*[(math.sin if name == "sin" else math.cos)(argument.value.low)] * 2), NOTHING)
    raise NoRange


def _product(a: Sloped, b: Sloped) -> Sloped:
    return Sloped(a.value.times(b.value), a.slope.times(b.value).plus(a.value.times(b.slope)))


def _power(base: Sloped, exponent: float) -> Sloped:
    outer = NOTHING if base.slope == NOTHING else base.value.power(exponent - 1).times(Range(exponent, exponent))
    return Sloped(base.value.power(exponent), outer.times(base.slope))


def _signed_power(base: Sloped, exponent: float) -> Sloped:
    if exponent <= 0:
        raise NoRange
    return Sloped(Range(*(math.copysign(abs(end) ** exponent, end) for end in base.value)), POSITIVE.times(base.slope))
