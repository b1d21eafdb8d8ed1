"""Random starting points."""

import random
from typing import NamedTuple

import numpy as np

from sdif.witness.descent import Point
from sdif.witness.lifting import Lifted
from sdif.witness.operators import RandomFunction
from sdif.witness.system import Array, System


class Style(NamedTuple):
    """One way to start.

    `scale` is the size of a variable with no guess, and `jitter` how far others stray from theirs. With `signed`,
    every variable may cross zero at once; with `tuned`, the search may also scale and shift the stand-in functions;
    with `swept`, a sweep in block triangular order comes first.
    """

    scale: float = 1.0
    jitter: float = 0.05
    signed: bool = False
    tuned: bool = False
    swept: bool = False


STYLES = (
    Style(),
    Style(jitter=1e-3, tuned=True),
    Style(300.0, 1e-3, swept=True),
    Style(300.0, 1e-5),
    Style(jitter=0.1, swept=True),
    Style(0.3, 0.3),
    Style(300.0, 0.1, tuned=True),
    Style(jitter=0.01, signed=True),
    Style(20.0, 1e-7, tuned=True),
    Style(3.0, 0.6, signed=True, tuned=True),
    Style(0.02, 0.02, tuned=True),
    Style(1e4, 1.0, tuned=True),
)


_GUESSED = (
    Style(jitter=1e-5),
    Style(jitter=1e-3, swept=True),
    Style(jitter=1e-8),
    *(Style(300.0, jitter, swept=True) for jitter in (0.02, 0.05, 0.003, 0.1, 0.01)),
)


class Starts:
    def __init__(self, lifted: Lifted, system: System) -> None:
        self.lifted, self.system = lifted, system
        size, index = len(lifted.names), lifted.index
        self.low, self.high, self.guess = np.full(size, -np.inf), np.full(size, np.inf), np.full(size, np.nan)
        for name, attributes in lifted.model.attributes.items():
            for values, value in zip((self.low, self.high, self.guess), attributes[:3], strict=True):
                if value is not None:
                    values[index[name]] = value
        for terms in lifted.rows:
            if len(terms) == 2 and {type(term) for _, term in terms} == {str, int}:
                (a, name), (b, _) = terms if terms[1][1] == 1 else terms[::-1]
                if 1e-300 < max(b / a, -b / a) < 1e300:
                    self.guess[index[name]] = -b / a
        first = len(lifted.model.variables)
        self.styles = _GUESSED + STYLES if lifted.direct else STYLES
        self.auxiliary = np.arange(first, first + len(lifted.auxiliaries))
        self.kind = np.array(
            ["variable"] * first
            + [auxiliary.kind for auxiliary in lifted.auxiliaries]
            + ["parameter" if name[1] == "$" else name[1:].partition(" ")[0] for name in lifted.constants]
        )
        self.constant = np.arange(size) >= first + len(self.auxiliary)
        self.angle = np.isin(np.arange(size), [index[name] for name in lifted.angles]) & (self.kind == "variable")
        positive = np.isin(np.arange(size), [index[name] for name in lifted.positive]) | (self.kind == "positive")
        self.low = np.where(positive & (self.high > 0), np.maximum(self.low, 0), self.low)
        self.low[self.kind == "exponent"], self.high[self.kind == "exponent"] = -650, 650
        self.duties, self.totals = self._linear_unknowns()

    def _linear_unknowns(self) -> tuple[Array, Array]:
        """The linear unknowns of which nothing suggests that they are positive, and those that are flows.

        A rate that equals a product of positive things is positive, and so is a flow that stands only in total
        balances beside other flows. Like any other unknown, they are released if the search stalls.
        """
        system = self.system
        linear = ~system.nonlinear
        height, row = system.shape[0], system.term_row
        lone = np.flatnonzero(linear[system.entry_column])
        column, term = system.entry_column[lone], system.entry_term[lone]
        others = np.bincount(row, ~system.definite, height) + np.bincount(row[term], minlength=height)
        above, below = np.bincount(row, system.signs > 0, height), np.bincount(row, system.signs < 0, height)
        alone = np.where(system.signs[term] > 0, above[row[term]], below[row[term]]) == 1
        rate = alone & (others[row[term]] == 1) & (above * below > 0)[row[term]]
        balance = np.bincount(row, ~system.plain, height) == 0
        beside_flows = system.columns_in(balance & system.rows_with(~linear))
        flow = beside_flows & ~system.columns_in(~balance)
        return linear & ~flow & (np.bincount(column, rate, len(linear)) == 0), linear & flow

    def draw(self, style: Style, rng: np.random.Generator, sides: dict[int, int] | None = None) -> Point:
        """A start. `sides` holds auxiliaries to a sign."""
        size, kind = len(self.low), self.kind
        low, high = self.low.copy(), self.high.copy()
        for j, side in (sides or {}).items():
            (low if side > 0 else high)[j] = 0
        x = self.values(style, rng, low, high)
        seeded = random.Random(int(rng.integers(2**62)))
        functions = {name: RandomFunction(arity, seeded) for name, arity in self.system.arities.items()}
        reach = np.where(kind == "exponent", 3.0, np.where(self.angle, 0.5, np.inf))
        reach[(low == high) | (np.isin(kind, ("scale", "offset")) & (not style.tuned))] = 0
        x[kind == "scale"], x[kind == "offset"] = 1, 0
        x[kind == "softening"] = reach[kind == "softening"] = 0
        crosses = (low < 0) & (high > 0)
        linear = self.duties & crosses
        point = Point(x, np.zeros(size), reach, low, high, linear, x, functions)
        self.complete(point, style)
        point.typical = np.where(point.x == 0, 1.0, abs(point.x))
        signed = self.angle | linear | (self.guess == 0) | (style.signed & (kind == "variable")) | (kind == "exponent")
        point.floor = np.where(crosses & signed, np.where(self.guess == 0, 1.0, point.typical), 0.0)
        point.floor[kind == "exponent"] = 1.0
        point.floor[self.angle & crosses] = 0.3
        point.floor[kind == "offset"] = 0.1 * style.tuned
        return point

    def values(self, style: Style, rng: np.random.Generator, low: Array, high: Array) -> Array:
        """Near the guess where there is one, else well inside the bounds, else near the style's scale."""
        size = len(low)
        spread = np.exp(rng.uniform(-0.35, 0.35, size))
        x = np.where(self.kind == "variable", style.scale, 1.0) * spread
        x = np.where(self.angle, rng.uniform(-0.2, 0.2, size), x)
        if style.signed and style.jitter > 0.1:
            x *= rng.choice((-1, 1), size)
        share = rng.uniform(0.3, 0.7, size)
        between = np.where((low > 0) & (high > 100 * low), low * (high / low) ** share, low + share * (high - low))
        x = np.where(x <= 1.05 * low + 0.05 * abs(low), low + abs(x) + 0.3 * spread * abs(low), x)
        x = np.where(x >= high, high - abs(x) - 0.3 * spread * abs(high), x)
        narrow = np.isfinite(high - low) & ((x <= low) | (high - low < 1e3 * abs(x)) | (low > 0))
        x = np.where(narrow & ~(self.angle & (x > low) & (x < high)) & (self.kind != "exponent"), between, x)
        noise = style.jitter * rng.uniform(-1, 1, size)
        near = np.where(self.angle | (self.guess == 0), self.guess + 0.5 * noise, self.guess * np.exp(noise))
        near = np.clip(near, low, high)
        margin = abs(noise) * np.minimum(np.where(near == 0, 1.0, abs(near)), 0.5 * (high - low))
        near = np.where(near <= low, low + margin, np.where(near >= high, high - margin, near))
        return np.where(np.isnan(self.guess), x, near)

    def complete(self, point: Point, style: Style) -> None:
        """Give each auxiliary the value of its expression where that is allowed and moderate, and centre functions."""
        own, kind = self.auxiliary, self.kind[self.auxiliary]
        rows = own - len(self.lifted.model.variables) + len(self.lifted.model.equations)
        unguided = self.system.rows_with(np.isnan(self.guess) & np.isin(self.kind, ("variable", "parameter")))[rows]
        fallback = point.x[own]
        for _ in range(8):
            for function in point.functions.values():
                function.frame = None
            before = point.x[own]
            value = before - self.system.by_row(self.system.terms(point.x, point.functions))[rows]
            value = np.where(unguided & (kind == "exponent") & (abs(value) > 30), 3 * np.sign(value) * fallback, value)
            usable = (value > point.low[own]) & (value < point.high[own]) & (value != 0)
            usable &= ~unguided | (kind != "denominator") | (value > 0) | style.tuned
            point.x[own] = np.where(usable, value, fallback)
            if np.allclose(point.x[own], before, rtol=1e-9, atol=0):
                break
