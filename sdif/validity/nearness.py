"""The operating point, and how near it lies to each blind spot."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from math import isfinite
from typing import NamedTuple

from sdif.engine.engine import Engine
from sdif.estimation.statistics.figures import figures_at
from sdif.estimation.statistics.operating_point import Given, OperatingPoint
from sdif.model.errors import InputError
from sdif.model.expression import subtract
from sdif.model.records import Equation
from sdif.validity.points import hold, point_at
from sdif.witness.descend import descend
from sdif.witness.problem import SearchProblem
from sdif.witness.start import Origin


class Nearness(NamedTuple):
    """The two sides of a condition at the operating point, and their `gap` as a share of the larger.

    `sigmas` is their difference in its own standard deviations, where the sensors tell that.
    """

    left: float
    right: float
    gap: float
    sigmas: float | None


def nearness(
    engine: Engine, conditions: Sequence[Equation], readings: Mapping[str, Given] | None
) -> list[Nearness | None]:
    """None for a condition that has no value at the operating point."""
    model, added = engine.model, []
    for k, condition in enumerate(conditions):
        sides = {"left": condition.left, "right": condition.right, "gap": subtract(condition.left, condition.right)}
        added += [Equation(f"{side} of #{k}", f"{side} of #{k}", value) for side, value in sides.items()]
    names = tuple(equation.label for equation in added)
    wider = replace(model, variables=model.variables + names, equations=(*added, *model.equations), streams=())
    point = OperatingPoint(
        wider, Engine(wider, engine.seed, exact=engine.exact, time_limit=engine.time_limit), readings
    )
    values = point.values[len(model.variables) :].tolist()
    sigmas: list[float | None] = [None] * len(names)
    with suppress(InputError):  # Some sensor has no sigma, or the point is on a blind spot.
        figures = figures_at(wider, point)[0]
        sigmas = [figures[name].sigma for name in names]
    found: list[Nearness | None] = []
    for left, right, gap, sigma in zip(values[::3], values[1::3], values[2::3], sigmas[2::3], strict=True):
        share = abs(gap) / (max(abs(left), abs(right)) or 1.0)
        found.append(
            Nearness(left, right, share, abs(gap) / sigma if sigma else None) if isfinite(left + right) else None
        )
    return found


def at_operating_point(engine: Engine, point: OperatingPoint) -> Origin | None:
    """A solution with the operating point's values, as far as it has any. None if the equations then do not close."""
    witness, model = engine.solved.witnesses[0].origin, engine.solved.model
    given = {name: value for name, value in zip(model.variables, point.values.tolist(), strict=True) if isfinite(value)}
    problem = SearchProblem(model, True, witness.pliable)
    start = point_at(problem, witness._replace(values={**witness.values, **given}))
    hold(problem, start, given)
    if point.left_out or not descend(problem.system, start).closed:
        return None
    return witness._replace(values={**witness.values, **dict(zip(model.variables, start.x.tolist(), strict=False))})
