"""Stage 2: a random starting point.

A variable starts near its guess, else well inside its bounds, else near the style's scale. Each auxiliary then gets
the value of its expression. Variables with no guess are *settled* first, with the others held: otherwise an
enthalpy that starts at 1 drags a flow that was guessed well into a corner. Smoothed switches start as the mean of
their two sides, which leads to the regime in which every phase is present, and are sharpened by degrees.
"""

import random
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from sdif.model.plant import Model
from sdif.numerics.arrays import Array
from sdif.witness.approach import approach
from sdif.witness.descend import descend
from sdif.witness.effort import CAUTION, EFFORT, Style
from sdif.witness.problem import Point, SearchProblem
from sdif.witness.rates import RatesWrittenOut, unsized
from sdif.witness.simplify import UnknownKind
from sdif.witness.stand_ins import StandIn
from sdif.witness.system import Functions, System
from sdif.witness.unknowns import Unknowns


class Origin(NamedTuple):
    """A solution of this model, or of one much like it, to start from: values by name, and the stand-ins there."""

    values: Mapping[str, float]
    functions: Functions
    pliable: bool


def is_guided(model: Model) -> bool:
    """Whether most variables have a guess."""
    return len(model.guesses) > EFFORT.guided_share * len(model.variables)


def styles_for(model: Model) -> tuple[Style, ...]:
    """The ways to start from the model's own guesses, the likeliest first."""
    if not is_guided(model):
        return EFFORT.unguided
    at_zero = (model.attributes.get(name) for name, guess in model.guesses.items() if guess == 0)
    rates = sum(attributes is None or (attributes.min, attributes.max) == (None, None) for attributes in at_zero)
    if rates >= EFFORT.kinetic_share * len(model.variables):
        return (*EFFORT.kinetic, *EFFORT.guided)
    return (*EFFORT.guided, EFFORT.kinetic[0]) if rates else EFFORT.guided


def origin_at(problem: SearchProblem, point: Point, x: Array | None = None) -> Origin:
    """The values at a point by name, from which another formulation can start. `x` replaces the point's own."""
    values = (point.x if x is None else x).astype(float).tolist()
    kept = np.flatnonzero(
        problem.unknowns.of(UnknownKind.VARIABLE, UnknownKind.INVERSE) | problem.unknowns.constant
    ).tolist()
    names = problem.simplified.names
    return Origin(
        {names[j]: values[j] for j in kept}, point.functions, problem.simplified.pliable and bool(point.functions)
    )


def draw(
    problem: SearchProblem,
    style: Style,
    rng: np.random.Generator,
    sides: Mapping[int, int] | None = None,
    origin: Origin | None = None,
) -> Point:
    """A start. `sides` holds switches, by their column, to a sign; the `origin` takes the place of the guesses."""
    unknowns = problem.unknowns
    of, guess = unknowns.of, unknowns.guess
    if origin:
        guess = np.array([origin.values.get(name, np.nan) for name in problem.simplified.names])
    low, high = unknowns.low.copy(), unknowns.high.copy()
    if origin:
        # A bound that the origin has passed by a solver's hair gives way by that much.
        low = np.where((low == 0) & (guess < 0) & (guess > -EFFORT.solvers_hair), -EFFORT.solvers_hair, low)
        high = np.where((high == 0) & (guess > 0) & (guess < EFFORT.solvers_hair), EFFORT.solvers_hair, high)
        low, high = np.where(unknowns.variable, low, unknowns.low), np.where(unknowns.variable, high, unknowns.high)
    for j, side in (sides or {}).items():
        (low if side > 0 else high)[j] = 0
    x = _near(guess, unknowns.angle, style.jitter * rng.uniform(-1, 1, len(low)), low, high)
    x = np.where(np.isnan(guess), _unguided(unknowns, style, rng, low, high), x)[unknowns.alias]
    x[of(UnknownKind.SCALE, UnknownKind.STRETCH) & np.isnan(guess)] = x[of(UnknownKind.SHARPNESS)] = 1
    x[of(UnknownKind.OFFSET) & np.isnan(guess)] = 0
    low[of(UnknownKind.STRETCH) & (x > 0)], high[of(UnknownKind.STRETCH) & (x < 0)] = (
        EFFORT.least_stretch,
        -EFFORT.least_stretch,
    )
    reach = np.where(
        of(UnknownKind.EXPONENT), EFFORT.exponent_step, np.where(unknowns.angle, EFFORT.angle_step, np.inf)
    )
    reach[(low == high) | of(UnknownKind.SHARPNESS, UnknownKind.ROUNDED, UnknownKind.BRANCH)] = 0
    seeded, known = random.Random(int(rng.integers(2**62))), origin.functions if origin else {}
    stand_ins = [StandIn(name, n, seeded) for name, n in problem.simplified.arities.items() if name not in known]
    functions = {**known, **{stand_in.operator.name: stand_in.operator for stand_in in stand_ins}}
    crosses = (low < 0) & (high > 0)
    # A duty that is guessed on its bound of zero keeps its sign, but starts far too small to grow in proportion.
    idle = unknowns.duties & (guess == 0) & ((low == 0) != (high == 0)) & (origin is None)
    linear = ((unknowns.duties | of(UnknownKind.SWITCH)) & crosses) | idle
    point = Point(x, np.zeros(len(x)), reach, low, high, linear, x, functions)
    _complete(problem, point, stand_ins, np.isnan(guess), style)
    point.typical = np.where(point.x == 0, 1.0, abs(point.x))
    # If all that is drawn from a pipe network had to stay positive, its sum could be zero only with no flow at all.
    either_sign = linear | unknowns.reversible | unknowns.drawn | of(UnknownKind.WITHIN_ONE)
    either_sign |= (guess == 0) | (style.signed & unknowns.variable)
    point.floor = np.where((crosses & either_sign) | idle, np.where(guess == 0, 1.0, point.typical), 0.0)
    # A variable that starts at zero takes its size from its equations. With none, it could not even be seen to be zero.
    at_zero = unknowns.variable & (point.x == 0) & (point.floor == 0)
    point.release(at_zero)
    point.linear |= at_zero
    point.floor[of(UnknownKind.EXPONENT)] = 1.0
    point.floor[unknowns.angle & crosses] = 1.5 * EFFORT.angle
    point.floor[of(UnknownKind.OFFSET)] = EFFORT.released
    if style.kinetic:
        rates = unsized(problem) & (guess == 0) & ~unknowns.angle
        point.linear[rates], point.typical[rates] = True, EFFORT.least_rate
    return point


def _near(guess: Array, angle: Array, noise: Array, low: Array, high: Array) -> Array:
    near = np.clip(np.where(angle | (guess == 0), guess + noise / 2, guess * np.exp(noise)), low, high)
    margin = abs(noise) * np.minimum(np.where(near == 0, 1.0, abs(near)), (high - low) / 2)
    return np.where(near <= low, low + margin, np.where(near >= high, high - margin, near))


def _unguided(unknowns: Unknowns, style: Style, rng: np.random.Generator, low: Array, high: Array) -> Array:
    size, angle = len(low), unknowns.angle
    spread = np.exp(rng.uniform(-EFFORT.spread, EFFORT.spread, size))
    x = np.where(unknowns.of(UnknownKind.VARIABLE, UnknownKind.INVERSE), style.scale, 1.0) * spread
    x = np.where(angle, rng.uniform(-EFFORT.angle, EFFORT.angle, size), x)
    if style.signed:
        x *= np.where(unknowns.of(UnknownKind.VARIABLE, UnknownKind.PARAMETER), rng.choice((-1, 1), size), 1)
    # Past a single bound, go in by a share of the bound's own size.
    inset = abs(x) + EFFORT.middle[0] * spread * np.where(x <= low, abs(low), abs(high))
    x = np.where(x <= low, low + inset, np.where(x >= high, high - inset, x))
    # Between bounds that are decades apart, the middle is the geometric one.
    share = rng.uniform(*EFFORT.middle, size)
    decades = (low > 0) & (high > low * EFFORT.wide_bounds / 10)
    between = np.where(decades, low * (high / low) ** share, low + share * (high - low))
    inside = (x > low) & (x < high)
    telling = np.isfinite(high - low) & (~inside | (high - low < EFFORT.wide_bounds * abs(x)) | (low > 0))
    return np.where(telling & ~(angle & inside) & ~unknowns.of(UnknownKind.EXPONENT), between, x)


def _complete(problem: SearchProblem, point: Point, stand_ins: list[StandIn], unguessed: Array, style: Style) -> None:
    """Give each auxiliary the value of its expression where that is allowed and moderate, and centre the stand-ins."""
    unknowns, system, model = problem.unknowns, problem.system, problem.model
    own = unknowns.auxiliary[unknowns.kind[unknowns.auxiliary] != UnknownKind.INVERSE]
    kind, rows = unknowns.kind[own], own - len(model.variables) + len(model.equations)
    unguided = system.rows_with(unguessed & unknowns.of(UnknownKind.VARIABLE, UnknownKind.PARAMETER))[rows]
    fallback = point.x[own]
    for _ in range(EFFORT.completing_rounds):
        for stand_in in stand_ins:
            stand_in.frame.clear()
        before = point.x[own]
        point.x[own] = value = before - system.residuals(point.x, point.functions)[rows]
        accident = unguided & (kind == UnknownKind.EXPONENT) & (abs(value) > EFFORT.unguided_exponent)
        value = np.where(accident, EFFORT.exponent_step * np.sign(value) * fallback, value)
        usable = (value > point.low[own]) & (value < point.high[own]) & (value != 0)
        usable &= ~unguided | (kind != UnknownKind.DENOMINATOR) | (value > 0) | style.signed
        # A switch that is held to its other side starts as far from the corner there.
        mirrored = (kind == UnknownKind.SWITCH) & (abs(value) > 0)
        point.x[own] = np.where(usable, value, np.where(mirrored, -value, fallback))
        if np.allclose(point.x[own], before, rtol=EFFORT.equal, atol=0):
            break


def prepare(problem: SearchProblem, point: Point, style: Style, origin: Origin | None) -> int:
    """Settle the variables with no guess, ease into the switches and keep off the assumptions. Returns the steps."""
    unknowns, system, steps = problem.unknowns, problem.system, 0
    if origin:
        known = np.array([name in origin.values for name in problem.simplified.names])
        unsettled = ~known & (unknowns.variable | unknowns.constant) & (point.reach > 0)
        return _descend_holding(known, system, point, EFFORT.settling_steps) if unsettled.any() else 0
    sharpness = unknowns.of(UnknownKind.SHARPNESS)
    degrees = EFFORT.sharpness if style.eased and sharpness.any() else ()
    point.x[sharpness] = degrees[0] if degrees else 1
    guessed = unknowns.variable & (np.nan_to_num(unknowns.guess) != 0)
    if is_guided(problem.model) and (~guessed & (point.reach > 0)).any():
        steps += _descend_holding(guessed, system, point, EFFORT.settling_steps)
    rates = RatesWrittenOut(problem) if style.kinetic else None
    if rates:
        # A default flow can be a thousand times too large for a rate law, so the flows find their sizes first.
        steps += approach(rates.transport, point, style.stride)
        steps += approach(rates.balances, point, style.stride)
    for degree in degrees:
        point.x[sharpness] = degree
        steps += descend(rates.balances if rates else system, point, caution=style.caution).steps
    point.x[sharpness] = 1
    if rates:
        steps += descend(rates.balances, point, caution=style.caution).steps
        steps += _descend_holding(~rates.outputs, system, point, EFFORT.settling_steps, EFFORT.least_caution)
    if unknowns.strict.any():
        # Left free from the start, a margin shrinks towards the very root that it is to exclude.
        steps += _descend_holding(unknowns.strict, system, point, EFFORT.holding_steps, style.caution)
    return steps


def _descend_holding(held: Array, system: System, point: Point, most_steps: int, caution: float = CAUTION) -> int:
    reach, point.reach = point.reach, np.where(held, 0, point.reach)
    steps = descend(system, point, most_steps, caution).steps
    point.reach = reach
    return steps
