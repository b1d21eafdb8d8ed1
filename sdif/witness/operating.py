"""Guesses that already solve the equations: they are the plant's operating point, and fix its regime."""

from dataclasses import replace

import numpy as np

from sdif.model.expression import find
from sdif.model.operators import is_function, is_open
from sdif.model.plant import Model
from sdif.numerics.arrays import Array
from sdif.structure.partition import partition
from sdif.witness.descend import descend
from sdif.witness.effort import EFFORT
from sdif.witness.polish import to_a_double
from sdif.witness.problem import SearchProblem
from sdif.witness.search import Search
from sdif.witness.simplify import UnknownKind
from sdif.witness.start import Origin, draw

_ROUNDING_ERROR = 1e-14  # Of a sum in doubles, against its terms.
_NOISE_LINKS = 8  # Noise is followed through this many equations.


def operating_point(model: Model) -> Origin | None:
    """The guesses, if they solve every equation that can be evaluated, less the noise of the solver that gave them.

    A few variables may lack a guess, provided that the equations supply their values.
    """
    guesses = model.guesses
    if len(guesses) < EFFORT.operating_share * len(model.variables):
        return None
    evaluable = tuple(eq for eq in model.equations if not find((eq.left, eq.right), is_open))
    if not evaluable:
        return None
    problem = SearchProblem(replace(model, equations=evaluable, assumptions=()), direct=True)
    system, given = problem.system, [model.index[name] for name in guesses]
    missing = {j for row in problem.model.occurrence for j in row}.difference(given)
    if partition(problem.model.occurrence, missing).unobservable:
        return None
    with np.errstate(all="ignore"):
        point = draw(problem, EFFORT.as_given, np.random.default_rng(0))
        point.x[given], point.reach[given] = list(guesses.values()), 0
        point.low[given], point.high[given] = -np.inf, np.inf
        if missing:
            descend(system, point, EFFORT.holding_steps)
        here = system.linearise(point.x, point.functions)
        sizes = system.by_row(abs(here.terms) + here.cancelled)
        allowed = EFFORT.guess_misfit * sizes / 2 + EFFORT.solvers_residual
        holds = (abs(system.by_row(here.terms)) <= allowed)[: len(evaluable)]
        inside = np.clip(point.x, problem.unknowns.low, problem.unknowns.high)
        holds_bounds = np.allclose(inside[given], point.x[given], rtol=EFFORT.guess_misfit, atol=EFFORT.solvers_hair)
        if not (holds.all() and holds_bounds):
            return None
        x = np.where(_noise(problem, here.terms, sizes), 0, inside)
        values = {model.variables[j]: float(x[j]) for j in (*given, *missing)}
        sides = (side for eq in model.equations for side in (eq.left, eq.right))
        origin = Origin(values, {}, pliable=bool(find(sides, is_function)))
        return origin._replace(values=values | _past_zero(problem, origin))


def _noise(problem: SearchProblem, terms: Array, sizes: Array) -> Array:
    """A mask of the linear variables whose guess is a rounding error, such as the 1e-16 of a - b where a = b.

    Taken for its size, that would hold the variable all but still.
    """
    system, unknowns = problem.system, problem.unknowns
    linear = unknowns.variable & ~system.nonlinear & (unknowns.low < 0) & (unknowns.high > 0)
    noise = np.zeros(len(linear), bool)
    for _ in range(_NOISE_LINKS):
        # In an equation whose other terms are all noise, the last one is too.
        real = terms != 0
        real[system.entry_term[noise[system.entry_column]]] = False
        alone = np.bincount(system.term_row, real, system.shape[0]) == 1
        lost = alone[system.term_row] & system.rows_with(noise)[system.term_row]
        lost |= abs(terms) < _ROUNDING_ERROR * sizes[system.term_row]
        found = linear & (np.bincount(system.entry_column, lost[system.entry_term], len(linear)) > 0)
        if not (found & ~noise).any():
            break
        noise |= found
    return noise


def _past_zero(problem: SearchProblem, origin: Origin) -> dict[str, float]:
    """The true values, if a solver has cut a trace off at its bound of zero when it lies a hair beyond.

    Within the bound, the nearest solution may be far away: a washed-out culture would have to come to life.
    """
    unknowns, names = problem.unknowns, problem.simplified.names
    point = draw(problem, EFFORT.as_given, np.random.default_rng(0), origin=origin)
    cut = unknowns.variable & (point.x == 0) & ((point.low == 0) != (point.high == 0))
    if not cut.any() or len(origin.values) < len(problem.model.variables) or unknowns.constant[point.reach > 0].any():
        return {}
    point.low[cut] = np.minimum(point.low[cut], -EFFORT.solvers_hair)
    point.high[cut] = np.maximum(point.high[cut], EFFORT.solvers_hair)
    point.floor[cut] = EFFORT.solvers_residual
    # The traces move first, or the least change would rather be made to the main streams.
    main = unknowns.variable & (abs(point.x) > EFFORT.solvers_residual)
    point.release(unknowns.variable & ~main)
    reach, point.reach = point.reach, np.where(main, 0, point.reach)
    descend(problem.system, point, EFFORT.settling_steps)
    point.reach = reach
    if not descend(problem.system, point, EFFORT.settling_steps).closed:
        return {}
    x = to_a_double(problem, point)
    if x is None or not (cut & ((x < unknowns.low) | (x > unknowns.high))).any():
        return {}
    return {names[j]: float(x[j]) for j in np.flatnonzero(unknowns.variable).tolist()}


def sides_at(search: Search, origin: Origin) -> dict[int, int]:
    """The side of each switch that is not on its corner at the origin, and that can be evaluated."""
    problem = search.problem(True, origin.pliable)
    model, system, switches = problem.model, problem.system, problem.switches
    rows = switches - len(model.variables) + len(model.equations)
    with np.errstate(all="ignore"):
        point = draw(problem, EFFORT.as_given, np.random.default_rng(0), origin=origin)
        point.x[switches] = 0
        here = system.linearise(point.x, point.functions)
    quantity, scale = -system.by_row(here.terms)[rows], system.by_row(abs(here.terms) + here.cancelled)[rows]
    unknown = np.array([name not in origin.values for name in problem.simplified.names]) & (point.reach > 0)
    known = ~system.rows_with(unknown & ~problem.unknowns.of(UnknownKind.SWITCH))[rows]
    clear = known & (abs(quantity) > EFFORT.corner * scale)
    return {k: int(np.sign(quantity[k])) for k in np.flatnonzero(clear).tolist()}
