"""Solutions near a known one, in the terms that blind spots and second solutions need."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace

import numpy as np

from sdif.model.plant import Model
from sdif.model.records import Equation
from sdif.numerics.arrays import Array
from sdif.witness.effort import EFFORT
from sdif.witness.problem import Point, SearchProblem
from sdif.witness.start import Origin, draw

_AS_GIVEN = EFFORT.warm[0]._replace(jitter=0)
# A descent keeps inside the bounds, so it only creeps up to a solution that is on one. This is the share of its first
# distance from a bound, or from zero, below which a variable is taken to have got there.
_REACHED = 1e-5
_RUN_AWAY = 1e6  # Rows may also close only because a variable grows without end, by this factor.


def point_at(problem: SearchProblem, origin: Origin) -> Point:
    """The origin itself, with its auxiliaries completed."""
    point = draw(problem, _AS_GIVEN, np.random.default_rng(0), origin=origin)
    known = [j for j, name in enumerate(problem.simplified.names) if name in origin.values]
    point.x[known] = [origin.values[problem.simplified.names[j]] for j in known]
    point.floor = np.where(
        (point.low < 0) & (point.high > 0), np.maximum(point.floor, EFFORT.released * point.typical), point.floor
    )
    return point


def hold(problem: SearchProblem, point: Point, names: Collection[str]) -> None:
    """Keep these variables still from now on, and the functions and parameters too."""
    index = problem.simplified.index
    point.reach[[index[name] for name in names if name in index]] = 0
    point.reach[problem.unknowns.constant] = 0


def is_running(
    problem: SearchProblem, x: Array, before: Mapping[str, float], flows: Collection[str], reached: float = _REACHED
) -> bool:
    """Whether the solution is strictly inside the bounds and assumptions, with no flow stopped, as far as the values
    `before` were."""
    unknowns, names = problem.unknowns, problem.model.variables
    size = len(names)
    new, old = x[:size], np.array([before[name] for name in names])
    for bound in (unknowns.low[:size], unknowns.high[:size], np.where(np.isin(names, list(flows)), 0.0, np.inf)):
        finite = np.isfinite(bound)
        if (abs(new - bound)[finite] < reached * abs(old - bound)[finite]).any():
            return False
    if (abs(new) > _RUN_AWAY * np.maximum(abs(old), 1)).any():
        return False
    # The margin of an assumption is measured against the terms of its own equation.
    margins = np.flatnonzero(unknowns.strict)
    sizes = problem.system.matrix(np.ones(len(problem.system.cell_row))) @ abs(x)
    return not (x[margins] < reached * sizes[margins - size + len(problem.model.equations)]).any()


def misfits(model: Model, equations: Sequence[Equation], origin: Origin) -> Array:
    """How far each equation is from holding at the origin, as a share of its terms."""
    problem = SearchProblem(
        replace(model, equations=tuple(equations), assumptions=(), attributes={}), True, origin.pliable
    )
    point, system = point_at(problem, origin), problem.system
    terms = system.terms(point.x, point.functions)
    shares: Array = abs(system.by_row(terms)) / np.maximum(system.by_row(abs(terms)), np.finfo(float).tiny)
    return shares[: len(equations)]
