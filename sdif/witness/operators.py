"""Values and partial derivatives of the operators, on arrays of doubles or of gmpy2 numbers alike."""

import random
from collections.abc import Callable, Sequence
from typing import Any

import gmpy2
import numpy as np

_PRECISE = {
    name: np.frompyfunc(getattr(gmpy2, name), 1, 1)
    for name in ("exp", "log", "log10", "sqrt", "sin", "cos", "tan", "tanh", "cosh")
}


def call(name: str, a: Any) -> Any:
    return _PRECISE[name](a) if a.dtype == object else getattr(np, name)(a)


def _product_partials(parts: Sequence[Any], _: Any) -> list[Any]:
    if len(parts) == 2:
        return [parts[1], parts[0]]
    before, after = [1, parts[0]], [1, parts[-1]]
    for k in range(1, len(parts) - 1):
        before.append(before[-1] * parts[k])
        after.append(after[-1] * parts[-1 - k])
    return [a * b for a, b in zip(before, reversed(after), strict=True)]


def _product(parts: Sequence[Any]) -> Any:
    total = parts[0]
    for part in parts[1:]:
        total = total * part
    return total


def _either(first: Any) -> list[Any]:
    return [np.where(first, 1, 0), np.where(first, 0, 1)]


Value = Callable[[Sequence[Any]], Any]
Partials = Callable[[Sequence[Any], Any], list[Any]]

# Each operator's value from its operands a, and its partial derivatives from a and its value v.
RULES: dict[str, tuple[Value, Partials]] = {
    "+": (lambda a: sum(a[1:], a[0]), lambda a, v: [1] * len(a)),
    "offset": (lambda a: a[0] + a[1], lambda a, v: [1, 1]),
    "-": (lambda a: -a[0], lambda a, v: [-1]),
    "*": (_product, _product_partials),
    "/": (lambda a: a[0] / a[1], lambda a, v: [1 / a[1], -v / a[1]]),
    "^": (lambda a: a[0] ** a[1], lambda a, v: [a[1] * a[0] ** (a[1] - 1), 0]),
    "exp": (lambda a: call("exp", a[0]), lambda a, v: [v]),
    "log": (lambda a: call("log", a[0]), lambda a, v: [1 / a[0]]),
    "log10": (lambda a: call("log10", a[0]), lambda a, v: [1 / (a[0] * call("log", 0 * a[0] + 10))]),
    "sqrt": (lambda a: call("sqrt", a[0]), lambda a, v: [1 / (2 * v)]),
    "sin": (lambda a: call("sin", a[0]), lambda a, v: [call("cos", a[0])]),
    "cos": (lambda a: call("cos", a[0]), lambda a, v: [-call("sin", a[0])]),
    "tan": (lambda a: call("tan", a[0]), lambda a, v: [1 + v * v]),
    "tanh": (lambda a: call("tanh", a[0]), lambda a, v: [call("cosh", a[0]) ** -2]),
    "abs": (lambda a: abs(a[0]), lambda a, v: [np.where(a[0] < 0, -1, 1)]),
    "min": (lambda a: np.minimum(a[0], a[1]), lambda a, v: _either(a[0] <= a[1])),
    "max": (lambda a: np.maximum(a[0], a[1]), lambda a, v: _either(a[0] >= a[1])),
}


def whole_power(n: int) -> tuple[Value, Partials]:
    return (lambda a: a[0] ** n, lambda a, v: [n * a[0] ** (n - 1) if n else 0])


class RandomFunction:
    """A stand-in for a dependency-only function: generic, positive, and strictly monotone in each argument.

    It is p(g), with p(t) = t + sqrt(1 + t^2) and g a linear term plus (arity + 1) ridges t/sqrt(1 + t^2). Fewer
    ridges, or a sum of functions of one argument each, would make derivatives dependent that in general are not.
    The first arguments that it sees set its centre and width.
    """

    def __init__(self, arity: int, rng: random.Random) -> None:
        self.signs = [rng.choice((-1, 1)) for _ in range(arity)]
        self.slopes = [rng.uniform(0.2, 0.6) / arity**0.5 for _ in range(arity)]
        self.shift = rng.uniform(-0.6, 0.6)
        self.ridges = [
            (rng.uniform(0.3, 0.9) / (arity + 1), rng.uniform(-1, 1), [rng.uniform(0.1, 1.5) for _ in range(arity)])
            for _ in range(arity + 1)
        ]
        self.frame: list[tuple[float, float]] | None = None

    def _inner(self, arguments: Sequence[Any]) -> tuple[Any, list[Any]]:
        if self.frame is None:
            finite = [np.nan_to_num(a, nan=1.0, posinf=1.0, neginf=1.0) for a in arguments]
            self.frame = [
                (float(np.median(a)), sign / (float(max(0.5 * np.median(abs(a)), np.ptp(a) / 4)) or 1.0))
                for a, sign in zip(finite, self.signs, strict=True)
            ]
        u = [(a - centre) * inverse_width for a, (centre, inverse_width) in zip(arguments, self.frame, strict=True)]
        g = sum((slope * v for slope, v in zip(self.slopes, u, strict=True)), self.shift)
        roots = []
        for height, shift, weights in self.ridges:
            t = sum((weight * v for weight, v in zip(weights, u, strict=True)), shift)
            roots.append(call("sqrt", 1 + t * t))
            g = g + height * t / roots[-1]
        return g, roots

    def value(self, arguments: Sequence[Any]) -> Any:
        g, _ = self._inner(arguments)
        large = abs(g) + call("sqrt", 1 + g * g)
        return np.where(g < 0, 1 / large, large)

    def partials(self, arguments: Sequence[Any], value: Any) -> list[Any]:
        g, roots = self._inner(arguments)
        outer = value / call("sqrt", 1 + g * g)
        bends = [height / (root * root * root) for (height, _, _), root in zip(self.ridges, roots, strict=True)]
        return [
            outer * inverse_width * sum((b * ridge[2][k] for b, ridge in zip(bends, self.ridges, strict=True)), slope)
            for k, (slope, (_, inverse_width)) in enumerate(zip(self.slopes, self.frame or (), strict=True))
        ]
