"""Starts for a row of readings when no solution is known, by the means of the search for a witness."""

from collections.abc import Iterator, Mapping
from functools import cached_property

import numpy as np

from sdif.estimation.solver.equations import Equations
from sdif.estimation.solver.sequential import solve_in_order
from sdif.numerics.arrays import Array
from sdif.witness.descend import descend
from sdif.witness.effort import EFFORT, Style
from sdif.witness.polish import Witness
from sdif.witness.problem import Point, SearchProblem
from sdif.witness.simplify import UnknownKind
from sdif.witness.start import Origin, draw

_FITTING_STEPS, _FITTING_CAUTION = 10, 10  # The readings contradict each other, so this descent cannot close.
_NEAR, _SCATTERED = 1e-4, 0.05  # How far a start strays from what is known, as a share of it.
_LEAST_REACH = 0.02  # Of a reading: how far one step of a descent may move it, if that is more than its sigma.


class Starts:
    """For one model. The `witness` is one more start, if there is one.

    If the values given are likely to be `consistent`, as nominal ones are, the first start is sought with them held.
    """

    def __init__(self, equations: Equations, witness: Witness | None, seed: int, consistent: bool = False) -> None:
        self.equations, self.witness, self.seed, self.consistent = equations, witness, seed, consistent

    @cached_property
    def _problem(self) -> SearchProblem:
        """With an unknown for each operand that has a domain, so that no start is out of range."""
        return SearchProblem(self.equations.model, real=self.equations.functions)

    def for_row(self, y: Array, sigma: Array, held: Mapping[int, float]) -> Iterator[Array]:
        """The likeliest first. `held` has the values of the variables that are not to move."""
        equations, model, rng = self.equations, self.equations.model, np.random.default_rng(self.seed)
        sensors = np.flatnonzero(~np.isnan(y))
        readings = {model.variables[j]: value for j, value in zip(sensors.tolist(), y[sensors].tolist(), strict=True)}
        guesses = zip(model.variables, equations.problem.unknowns.guess.tolist(), strict=False)
        plain = {name: guess for name, guess in guesses if not np.isnan(guess)} | model.nominal | readings
        near = EFFORT.unguided[0]._replace(jitter=_NEAR)
        largest = near._replace(scale=float(abs(y[sensors]).max(initial=1)))
        with_properties = [(values, near) for values in equations.properties.starts(plain)]

        def drawn(values: Mapping[str, float], style: Style) -> Point:
            point = draw(self._problem, style, rng, origin=Origin(values, equations.functions, False))
            point.reach[sensors] = np.maximum(sigma[sensors], _LEAST_REACH * abs(y[sensors]))
            point.x[list(held)], point.reach[list(held)] = list(held.values()), 0
            return point

        middling = near._replace(jitter=0, scale=float(np.median(abs(y[sensors]))) if y[sensors].any() else 1.0)
        for values, style in with_properties[:1] or [(plain, middling._replace(scale=middling.scale or 1.0))]:
            yield self._unknowns(self._from_readings(drawn(values, style), sensors, y[sensors]))
        if equations.large:
            yield self._unknowns(drawn(plain, near))
        ways = [*with_properties, (plain, near), (plain, largest)]
        ways += [({**self.witness.origin.values, **readings}, near)] if self.witness else []
        for values, style in [*ways, *((plain, s._replace(jitter=_SCATTERED)) for s in EFFORT.unguided[1:] * 2)]:
            descend(self._problem.system, point := drawn(values, style), caution=style.caution)
            yield self._unknowns(point)

    def _from_readings(self, point: Point, sensors: Array, readings: Array) -> Point:
        """The unmeasured variables as the readings give them: one by one where they can, and the rest together."""
        point.x[sensors] = np.clip(readings, point.low[sensors], point.high[sensors])
        point.reach[sensors] = 0
        known = (point.reach == 0) | self._problem.unknowns.constant
        solve_in_order(self._problem.system, point, known)
        point.reach[known] = 0
        if self.consistent and not known.all():
            descend(self._problem.system, point, caution=EFFORT.unguided[1].caution)
        elif not known.all():
            descend(
                self._problem.system, point, _FITTING_STEPS if self.equations.large else EFFORT.steps, _FITTING_CAUTION
            )
        return point

    def _unknowns(self, point: Point) -> Array:
        """The point in the solver's own formulation, whose further unknowns are outputs or constants."""
        x, own, theirs = np.ones(self.equations.width), self.equations.problem.unknowns, self._problem.unknowns
        x[own.variable] = point.x[theirs.variable]
        inverses = own.of(UnknownKind.INVERSE)
        x[inverses] = np.resize(point.x[theirs.of(UnknownKind.INVERSE)], inverses.sum())
        x[np.isinf(x)] = 1  # What was solved for behind a flow that reads zero.
        return x
