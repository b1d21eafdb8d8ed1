"""Guesses that already solve the equations: they are the plant's operating point, and fix its regime."""

from dataclasses import replace

import numpy as np

from sdif.model.expression import find
from sdif.model.operators import is_function, is_open
from sdif.model.plant import Model
from sdif.structure.partition import partition
from sdif.witness.descend import descend
from sdif.witness.effort import EFFORT
from sdif.witness.problem import SearchProblem
from sdif.witness.search import Search
from sdif.witness.simplify import UnknownKind
from sdif.witness.start import Origin, draw

_AS_GIVEN = EFFORT.warm[0]._replace(jitter=0, scale=EFFORT.guided[0].scale)


def operating_point(model: Model) -> Origin | None:
    """The guesses, if they solve every equation that can be evaluated.

    A few variables may lack one, provided that the equations supply their values.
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
        point = draw(problem, _AS_GIVEN, np.random.default_rng(0))
        point.x[given], point.reach[given] = list(guesses.values()), 0
        point.low[given], point.high[given] = -np.inf, np.inf
        if missing:
            descend(system, point, EFFORT.holding_steps)
        here = system.linearise(point.x, point.functions)
        allowed = EFFORT.guess_misfit * system.by_row(abs(here.terms) + here.cancelled) / 2 + EFFORT.solvers_residual
        holds = (abs(system.by_row(here.terms)) <= allowed)[: len(evaluable)]
        inside = np.clip(point.x, problem.unknowns.low, problem.unknowns.high)
        holds_bounds = np.allclose(inside[given], point.x[given], rtol=EFFORT.guess_misfit, atol=EFFORT.solvers_hair)
    if not (holds.all() and holds_bounds):
        return None
    values = guesses | {model.variables[j]: float(point.x[j]) for j in missing}
    return Origin(
        values, {}, pliable=bool(find((side for eq in model.equations for side in (eq.left, eq.right)), is_function))
    )


def sides_at(search: Search, origin: Origin) -> dict[int, int]:
    """The side of each switch that is not on its corner at the origin, and that can be evaluated."""
    problem = search.problem(True, origin.pliable)
    model, system, switches = problem.model, problem.system, problem.switches
    rows = switches - len(model.variables) + len(model.equations)
    with np.errstate(all="ignore"):
        point = draw(problem, _AS_GIVEN, np.random.default_rng(0), origin=origin)
        point.x[switches] = 0
        here = system.linearise(point.x, point.functions)
    quantity, scale = -system.by_row(here.terms)[rows], system.by_row(abs(here.terms) + here.cancelled)[rows]
    unknown = np.array([name not in origin.values for name in problem.simplified.names]) & (point.reach > 0)
    known = ~system.rows_with(unknown & ~problem.unknowns.of(UnknownKind.SWITCH))[rows]
    clear = known & (abs(quantity) > EFFORT.corner * scale)
    return {k: int(np.sign(quantity[k])) for k in np.flatnonzero(clear).tolist()}
