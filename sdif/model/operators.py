"""The table of operators. Everything that walks an expression reads it, so a new function is one entry here.

Values and derivatives are written against `Maths`, and so serve arrays of doubles, arrays of high-precision
numbers and, unless an entry has a symbolic form of its own, formulas.
"""

from collections.abc import Callable, Sequence
from enum import Enum, auto
from fractions import Fraction
from functools import cache, reduce
from typing import NamedTuple, Protocol, TypeAlias

from sdif.model import limits
from sdif.model.curves import INTERP, OPAQUE_CURVE, points_of, running_sides

# An operator that starts with one of these marks has a name after it.
FUNCTION, PARAMETER, ROUNDED = "@", "$", "~"


class Quantity(Protocol):
    """An array of numbers, or a formula."""

    def __add__(self, other: "Quantity | int", /) -> "Quantity": ...
    def __radd__(self, other: int, /) -> "Quantity": ...
    def __sub__(self, other: "Quantity | int", /) -> "Quantity": ...
    def __rsub__(self, other: int, /) -> "Quantity": ...
    def __mul__(self, other: "Quantity | int", /) -> "Quantity": ...
    def __rmul__(self, other: int, /) -> "Quantity": ...
    def __truediv__(self, other: "Quantity | int", /) -> "Quantity": ...
    def __rtruediv__(self, other: int, /) -> "Quantity": ...
    def __pow__(self, other: "Quantity | int", /) -> "Quantity": ...
    def __neg__(self) -> "Quantity": ...


class Maths(Protocol):
    """What an operator needs beyond arithmetic."""

    def call(self, name: str, a: Quantity | int) -> Quantity:
        """An elementary function, by its name in Python's `math`."""

    def pi(self) -> Quantity:
        """The number pi."""

    def choose(self, test: Quantity, above: Quantity | int, otherwise: Quantity | int) -> Quantity:
        """`above` where the test is above zero."""

    def resolution(self) -> Quantity:
        """The relative spacing of the numbers."""


class Formulas(Maths, Protocol):
    """`Maths` for formulas, which may also hold dependency-only functions."""

    def opaque(self, name: str, arguments: Sequence[Quantity]) -> Quantity:
        """A function of which only the dependencies are known."""


Operands: TypeAlias = Sequence[Quantity]
Slopes: TypeAlias = Sequence[Quantity | int]
Exact: TypeAlias = int | Fraction


class Domain(Enum):
    """Where an operand must lie, or where a search had better keep it."""

    ANY = auto()
    POSITIVE = auto()
    NONZERO = auto()
    MODERATE = auto()  # Far from zero, the function overflows or is flat.
    ANGLE = auto()
    WITHIN_ONE = auto()
    ABOVE_ONE = auto()


class Sign(Enum):
    """When a value is zero, and when it changes sign."""

    POSITIVE = auto()  # Never.
    SIZE = auto()  # Zero with the first operand, and never negative.
    FIRST = auto()  # With the first operand.
    FACTORS = auto()  # With any operand.
    SUM = auto()  # Where the operands cancel.
    CHOICE = auto()  # With the operand that is chosen.
    CROSSES = auto()  # At some value of the operand.


class Switch(Enum):
    """What selects the side of an operator that has a corner or a jump."""

    FIRST = auto()  # The sign of the first operand.
    DIFFERENCE = auto()  # The sign of the first operand less the second.
    POINTS = auto()  # The sign of the first operand less each x of a curve.


class Operator(NamedTuple):
    """`slopes` gives the partial derivatives from the operands and the value. `domain` repeats its last entry.

    `arity` is the least and the most operands of a function that users can call, and None for any other operator.
    `exact` folds rational operands, where the result is rational too.
    """

    name: str
    value: Callable[[Maths, Operands], Quantity]
    slopes: Callable[[Maths, Operands, Quantity], Slopes]
    sign: Sign
    domain: tuple[Domain, ...] = (Domain.ANY,)
    arity: tuple[int, int] | None = None
    switch: Switch | None = None
    symbolic: Callable[[Formulas, Operands], Quantity] | None = None
    exact: Callable[[Sequence[Exact]], Exact] | None = None

    def domain_of(self, operand: int) -> Domain:
        """Where the operand with this number must lie."""
        return self.domain[min(operand, len(self.domain) - 1)]

    def vanishes_with(self, operand: int) -> bool:
        """Whether the value is zero if this operand is."""
        return self.sign is Sign.FACTORS or (operand == 0 and self.sign in (Sign.SIZE, Sign.FIRST))


def size_of(value: Exact) -> Exact:
    """The absolute value."""
    return -value if value < 0 else value


def _elementary(
    name: str,
    slope: Callable[[Maths, Quantity, Quantity], Quantity],
    sign: Sign,
    domain: Domain = Domain.ANY,
) -> Operator:
    """A function of one operand that every kind of number provides. `slope` takes the operand and the value."""
    return Operator(name, lambda m, a: m.call(name, a[0]), lambda m, a, v: [slope(m, a[0], v)], sign, (domain,), (1, 1))


def _product_slopes(_: Maths, factors: Operands, __: Quantity) -> Slopes:
    """Products of all the other factors, with no division: a factor may be zero."""
    if len(factors) == 2:
        return [factors[1], factors[0]]
    before, after = [factors[0]], [factors[-1]]
    for k in range(1, len(factors) - 1):
        before.append(before[-1] * factors[k])
        after.append(after[-1] * factors[-1 - k])
    return [after[-1], *(a * b for a, b in zip(before[:-1], after[-2::-1], strict=True)), before[-1]]


def _either(m: Maths, test: Quantity) -> list[Quantity]:
    return [m.choose(test, 1, 0), m.choose(test, 0, 1)]


def _extreme(name: str, direction: int) -> Operator:
    """The largest of the operands, or with direction -1 the smallest. Slopes are for two operands."""
    return Operator(
        name,
        lambda m, a: reduce(lambda b, c: m.choose(direction * (c - b), c, b), a),
        lambda m, a, v: _either(m, direction * (a[1] - a[0]))[::-1],
        Sign.CHOICE,
        arity=(2, limits.ARGUMENTS),
        switch=Switch.DIFFERENCE,
        exact=max if direction > 0 else min,
    )


def _log_mean(m: Maths, a: Operands) -> Quantity:
    """(a - b)/ln(a/b) is the plain mean times t/atanh(t), for t = (a - b)/(a + b): that stays accurate as a nears b."""
    t = (a[0] - a[1]) / (a[0] + a[1])
    return (a[0] + a[1]) / 2 * m.choose(t * t, t / m.call("atanh", t), 1)


def _log_mean_slopes(m: Maths, a: Operands, value: Quantity) -> Slopes:
    t, ratio = (a[0] - a[1]) / (a[0] + a[1]), 2 * value / (a[0] + a[1])
    # The closed form of d(ratio)/dt cancels near t = 0. Two terms of its series are better where t^6 is lost.
    closed, series = ratio / t * (1 - ratio / (1 - t * t)), -2 * t / 3 - 16 * t**3 / 45
    bend = m.choose(t**6 / m.resolution() - 1, closed, series)
    return [(ratio + bend * (1 - t)) / 2, (ratio - bend * (1 + t)) / 2]


def _on_curve(m: Maths, a: Operands, slope: bool) -> Quantity:
    """The value or the slope, from the lowest stretch up."""
    x, (xs, ys) = a[0], points_of(a)
    found = ys[0] * int(not slope) + 0 * x
    for k in range(len(xs) - 1):
        rise = (ys[k + 1] - ys[k]) / (xs[k + 1] - xs[k])
        found = m.choose(x - xs[k], rise if slope else ys[k] + rise * (x - xs[k]), found)
    return m.choose(x - xs[-1], 0 if slope else ys[-1], found)


def _curve_as_formula(s: Formulas, a: Operands) -> Quantity:
    """Where it runs, such a curve has a slope that is not zero, and no more matters; unless it has a flat stretch."""
    ys = points_of(a)[1]
    return s.opaque(OPAQUE_CURVE, a) if len(running_sides(ys)) == len(ys) else _on_curve(s, a, False)


_ENTRIES = (
    Operator("+", lambda m, a: sum(a[1:], a[0]), lambda m, a, v: [1] * len(a), Sign.SUM),
    Operator("-", lambda m, a: -a[0], lambda m, a, v: [-1], Sign.FIRST),
    Operator("*", lambda m, a: reduce(lambda b, c: b * c, a), _product_slopes, Sign.FACTORS),
    Operator(
        "/", lambda m, a: a[0] / a[1], lambda m, a, v: [1 / a[1], -v / a[1]], Sign.FIRST, (Domain.ANY, Domain.NONZERO)
    ),
    # The slope by the exponent is left out: the search writes a varying exponent with exp and log.
    Operator(
        "^",
        lambda m, a: a[0] ** a[1],
        lambda m, a, v: [a[1] * a[0] ** (a[1] - 1), 0],
        Sign.SIZE,
        (Domain.POSITIVE, Domain.ANY),
    ),
    Operator("pi", lambda m, a: m.pi(), lambda m, a, v: [], Sign.POSITIVE),
    # An irrational number, given by a long fraction that exact arithmetic must not take for the number itself.
    Operator("about", lambda m, a: a[0], lambda m, a, v: [0], Sign.POSITIVE),
    _elementary("exp", lambda m, a, v: v, Sign.POSITIVE, Domain.MODERATE),
    _elementary("log", lambda m, a, v: 1 / a, Sign.CROSSES, Domain.POSITIVE),
    _elementary("log10", lambda m, a, v: 1 / (a * m.call("log", 10)), Sign.CROSSES, Domain.POSITIVE)._replace(
        symbolic=lambda s, a: s.call("log", a[0]) / s.call("log", 10)
    ),
    _elementary("sqrt", lambda m, a, v: 1 / (2 * v), Sign.SIZE, Domain.POSITIVE),
    _elementary("sin", lambda m, a, v: m.call("cos", a), Sign.CROSSES, Domain.ANGLE),
    _elementary("cos", lambda m, a, v: -m.call("sin", a), Sign.CROSSES, Domain.ANGLE),
    _elementary("tan", lambda m, a, v: 1 + v * v, Sign.CROSSES, Domain.ANGLE),
    _elementary("asin", lambda m, a, v: 1 / m.call("sqrt", 1 - a * a), Sign.FIRST, Domain.WITHIN_ONE),
    _elementary("acos", lambda m, a, v: -1 / m.call("sqrt", 1 - a * a), Sign.POSITIVE, Domain.WITHIN_ONE),
    _elementary("atan", lambda m, a, v: 1 / (1 + a * a), Sign.FIRST),
    _elementary("sinh", lambda m, a, v: m.call("cosh", a), Sign.FIRST, Domain.MODERATE),
    _elementary("cosh", lambda m, a, v: m.call("sinh", a), Sign.POSITIVE, Domain.MODERATE),
    _elementary("tanh", lambda m, a, v: m.call("cosh", a) ** -2, Sign.CROSSES, Domain.MODERATE),
    _elementary("asinh", lambda m, a, v: 1 / m.call("sqrt", a * a + 1), Sign.FIRST),
    _elementary("acosh", lambda m, a, v: 1 / m.call("sqrt", a * a - 1), Sign.POSITIVE, Domain.ABOVE_ONE),
    _elementary("atanh", lambda m, a, v: 1 / (1 - a * a), Sign.FIRST, Domain.WITHIN_ONE),
    Operator(
        "lmtd",
        _log_mean,
        _log_mean_slopes,
        Sign.POSITIVE,
        (Domain.POSITIVE,),
        arity=(2, 2),
        symbolic=lambda s, a: a[0] if a[0] == a[1] else s.opaque("lmtd", a),
    ),
    Operator(
        "abs",
        lambda m, a: m.choose(-a[0], -a[0], a[0]),
        lambda m, a, v: [m.choose(-a[0], -1, 1)],
        Sign.SIZE,
        arity=(1, 1),
        switch=Switch.FIRST,
        exact=lambda a: size_of(a[0]),
    ),
    Operator(
        "sign",
        lambda m, a: m.choose(a[0], 1, m.choose(-a[0], -1, 0)),
        lambda m, a, v: [0],
        Sign.FIRST,
        arity=(1, 1),
        switch=Switch.FIRST,
        exact=lambda a: (a[0] > 0) - (a[0] < 0),
    ),
    Operator(
        INTERP,
        lambda m, a: _on_curve(m, a, False),
        lambda m, a, v: [_on_curve(m, a, True), *[0] * (len(a) - 1)],
        Sign.CROSSES,
        switch=Switch.POINTS,
        symbolic=_curve_as_formula,
    ),
    _extreme("min", -1),
    _extreme("max", 1),
    # The second operand where the first is above zero, and else the third.
    Operator(
        "if",
        lambda m, a: m.choose(a[0], a[1], a[2]),
        lambda m, a, v: [0, *_either(m, a[0])],
        Sign.CHOICE,
        switch=Switch.FIRST,
    ),
)

OPERATORS = {entry.name: entry for entry in _ENTRIES}
BUILT_IN = {entry.name: entry for entry in _ENTRIES if entry.arity}
# A variable with one of these names must be declared, which catches a call that lacks its brackets. The names of
# other built-in functions are free for any use, since models had them as variables before they were built in.
GUARDED_NAMES = frozenset(("exp", "log", "ln", "log10", "sqrt", "sin", "cos", "tan", "tanh", "abs", "min", "max"))


@cache
def whole_power(n: int) -> Operator:
    """A power that, unlike `^`, takes a base of either sign."""
    return Operator(
        f"^{n}",
        lambda m, a: a[0] ** n,
        lambda m, a, v: [n * a[0] ** (n - 1) if n else 0],
        Sign.POSITIVE if n <= 0 else Sign.FIRST if n % 2 else Sign.SIZE,
        (Domain.NONZERO if n < 0 else Domain.ANY,),
    )


def is_switch(name: str) -> bool:
    """Whether the operator has a corner or a jump, as abs and if do."""
    return name in OPERATORS and OPERATORS[name].switch is not None


def is_function(name: str) -> bool:
    """Whether the operator is a dependency-only function."""
    return name[0] == FUNCTION


def is_open(name: str) -> bool:
    """Whether this is a dependency-only function or a parameter with no value, which cannot be evaluated."""
    return name[0] in (FUNCTION, PARAMETER)
