"""Which smoothed switches the plant runs clear of.

A solution of the equations as they are written shows that. A switch may be near its corner there by chance, and is
then pushed away. It stays as it is written if the guesses put it there, or if it is an exact tie even with all
switches hard, as the phase switch of a saturated liquid is.
"""

from collections.abc import Sequence
from dataclasses import replace
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from sdif.algebra.evaluation import value_of
from sdif.artefacts.smoothing import Smoothing, at_limits, hardened
from sdif.model.expression import Expr, signed_terms, variables_in
from sdif.model.plant import Model
from sdif.model.records import Assumption
from sdif.witness.descend import descend, tangent
from sdif.witness.effort import EFFORT
from sdif.witness.polish import to_a_double
from sdif.witness.problem import Point, SearchProblem
from sdif.witness.search import Search
from sdif.witness.start import Origin, origin_at

_STARTS = 8
_PUSHED_ALONE = 6
# A switch is held on its corner if the motions of its terms cancel to this share.
_CANCELLING = 0.02
_PROBE = 1e-6
_TIE = 1e-14  # What the rounding of doubles leaves of an exact tie, against its terms.
_KEPT_GUESS = 0.05  # Just above what a start strays from a guess.


class Clear(NamedTuple):
    """The switches that stand for their limits, and a solution of the smoothed equations to start from.

    `on_corner` are those that could leave their corner, but that the guesses put there.
    """

    smoothings: list[Smoothing]
    origin: Origin | None
    on_corner: Sequence[Smoothing] = ()


def clear_of_corners(model: Model, candidates: list[Smoothing], operating: Origin | None, seed: int) -> Clear:
    """Which of the `candidates` may stand for their limits. `operating` is the solution that the guesses give."""
    # Nothing suggests that the plant is far from a wide corner, unless guesses or bounds say where it runs.
    candidates = [s for s in candidates if s.narrow or _is_located(model, s.distance)]
    if not candidates:
        return Clear([], operating)
    # A steep exponential overflows long before the plant is far from its corner.
    steep = [s for s in candidates if s.narrow and s.exponential]
    search = Search(hardened(model, steep), seed)
    found = search.rough(len(EFFORT.warm), operating) if operating else None
    found = found or search.rough(_STARTS)
    if found is None:
        return Clear([s for s in candidates if s.narrow], operating)
    origin = origin_at(*found)
    where = origin._replace(values={**origin.values, **operating.values}) if operating else origin
    cornered = [s for s in candidates if _guessed_on_corner(found[0], s, where)]
    candidates = [s for s in candidates if s not in cornered]
    clear = [s for s in candidates if not abs(_value(s.distance, where)) < s.clearance]
    near = [s for s in candidates if s.narrow and s not in clear]
    cornered = [s for s in cornered if s.narrow]
    on_corner, free = _free(cornered, *found, seed), _free(near, *found, seed)
    held = [s for s in (*cornered, *near) if s not in on_corner and s not in free]
    clear += _pushed_clear(search.model, free, origin, seed)
    untied, where = _untied(model, clear, held, where, seed)
    return Clear(clear + untied, where, on_corner)


def _untied(
    model: Model, clear: list[Smoothing], held: list[Smoothing], origin: Origin, seed: int
) -> tuple[list[Smoothing], Origin]:
    """The switches `held` near their corners that are off them once all are hard, and a solution to start from.

    The bubble and dew points of a nearly pure liquid lie within one width of each other, but they are not equal.
    """
    if not held:
        return [], origin
    search = Search(hardened(model, [*clear, *held]), seed)
    problem = search.problem(True, origin.pliable)
    with np.errstate(all="ignore"):
        point, _ = search.start(problem, EFFORT.as_given, None, origin)
        # Within a width of the corner, a phase that is absent may still be a fifth of the flow. It must reach zero.
        point.release(problem.unknowns.variable)
        x = to_a_double(problem, point) if descend(problem.system, point).closed else None
    if x is None:
        return [], origin
    hard = origin_at(problem, point, x)

    def is_tied(smoothing: Smoothing) -> bool:
        distance = at_limits(smoothing.distance, (s for s in (*clear, *held) if s.label == smoothing.label))
        terms = [float(c) * _value(term, hard) for c, term in signed_terms(distance)]
        return not abs(sum(terms)) > _TIE * max(sum(map(abs, terms)), smoothing.width)

    untied = [smoothing for smoothing in held if not is_tied(smoothing)]
    return untied, hard if len(untied) == len(held) else origin


def _pushed_clear(model: Model, free: list[Smoothing], origin: Origin, seed: int) -> list[Smoothing]:
    """The switches that can leave their corners: all at once, or else the first few, each by itself."""
    if len(free) > 1 and _can_leave(model, free, origin, seed):
        return free
    return [smoothing for smoothing in free[:_PUSHED_ALONE] if _can_leave(model, [smoothing], origin, seed)]


def _is_located(model: Model, distance: Expr) -> bool:
    known = [model.attributes.get(name) for name in variables_in(distance)]
    return all(a is not None and (a.guess, a.min, a.max) != (None, None, None) for a in known)


def _guessed_on_corner(problem: SearchProblem, smoothing: Smoothing, where: Origin) -> bool:
    """Whether the guesses put the switch on its corner, and the solution has not overruled them."""
    guesses = {}
    for name in variables_in(smoothing.distance):
        guess = float(problem.unknowns.guess[problem.model.index[name]])
        if not abs(where.values[name] - guess) <= _KEPT_GUESS * abs(guess):
            return False
        guesses[name] = guess
    return abs(_value(smoothing.distance, where._replace(values=guesses))) < smoothing.clearance


def _value(expr: Expr, origin: Origin) -> float:
    """NaN if it holds a dependency-only function: that could have any value, and so counts as clear."""
    return float(value_of(expr, origin.values.__getitem__))


def _free(near: list[Smoothing], problem: SearchProblem, point: Point, seed: int) -> list[Smoothing]:
    """The switches whose distance from the corner changes as the plant moves."""
    if not near:
        return []
    with np.errstate(all="ignore"):
        motion = tangent(problem.system, point, np.random.default_rng(seed))
    here, there = origin_at(problem, point), origin_at(problem, point, point.x + _PROBE * motion)
    free = []
    for smoothing in near:
        changes = [c * (_value(term, there) - _value(term, here)) for c, term in signed_terms(smoothing.distance)]
        if abs(sum(changes)) > _CANCELLING * sum(map(abs, changes)):
            free.append(smoothing)
    return free


def _can_leave(model: Model, smoothings: list[Smoothing], origin: Origin, seed: int) -> bool:
    far = [Assumption("", ("abs", s.distance), Fraction(s.clearance), strict=False) for s in smoothings]
    search = Search(replace(model, assumptions=(*model.assumptions, *far)), seed)
    small = EFFORT.is_small(len(model.equations))
    return bool(search.rough(1, origin) or (small and search.rough(2)))
