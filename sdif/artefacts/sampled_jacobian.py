"""The Jacobian of a nonlinear model as a function of its rounded constants, at a series of random solutions.

An equation that follows from the others but for rounding bends the solutions: it stops a reaction, or reverses one,
or leaves no solution. Such an equation gets a *slack*, which frees the solutions from it. Whether some constants make
the slack vanish everywhere is then the question. The caller names some of these equations; others show because they
will not quite close, or will not polish.
"""

from collections.abc import Collection, Hashable
from dataclasses import replace

import gmpy2
import numpy as np

from sdif.algebra.arithmetic import Floating, Undecided
from sdif.algebra.evaluation import Real
from sdif.artefacts.parametric_matrix import (
    ConstantValues,
    ParametricMatrix,
    Shifted,
    Unsampled,
    as_written,
    sample_key,
)
from sdif.artefacts.traced_elimination import Inputs
from sdif.model import expression as ex
from sdif.model.expression import Expr, Node
from sdif.model.plant import Model
from sdif.model.rounded import folded
from sdif.model.runtime import give_up_if_late, time_is_up
from sdif.numerics.arrays import Array
from sdif.witness.descend import descend, response, tangent
from sdif.witness.effort import EFFORT
from sdif.witness.follower import Follower
from sdif.witness.jacobian import model_rows
from sdif.witness.numbers import to_precise
from sdif.witness.polish import polish
from sdif.witness.problem import Point
from sdif.witness.search import Search
from sdif.witness.simplify import UnknownKind
from sdif.witness.start import Origin, origin_at

SLACK = -1  # In place of a column in the key of an input.

_MOST_SLACKS = 25
_POINTS = 14
_STRIDES = (0.3, 0.05, 0.005)
# Three digits leave an error of 0.5 % in each constant, so a misfit far above that is not due to rounding.
_ROUNDING_MISFIT = 0.03
_RELUCTANCE = 1e-3  # A damping, which leaves out the directions that the equations hold with less than 3 % of a row.
_FOLLOWING_STEPS = 8
# One sample takes about as long as this many steps of a replay, and so many more for each node of the equations.
_SAMPLE_WORK, _NODE_WORK = 3000, 4
_FOLLOWED_FOR_ONE = 4


class SampledJacobian(ParametricMatrix):
    """`rows` are the equations to follow, and `slacks` those that had to be given one. Raises `Unsampled`."""

    points = _POINTS

    def __init__(
        self,
        model: Model,
        rows: Collection[int],
        slacks: Collection[int],
        origin: Origin,
        values: ConstantValues,
        work: int,
    ) -> None:
        super().__init__(model, {}, work)
        self.rows, self.slacks = list(rows), list(slacks)
        self._rng = np.random.default_rng(0)
        self._solutions: dict[Hashable, Array] = {}
        self._followers: dict[int, tuple[Hashable, Follower]] = {}
        with np.errstate(all="ignore"):
            while (row := self._obstacle(origin, values)) is not None:
                if len(self.slacks) == len(slacks) + _MOST_SLACKS or row in self.slacks or time_is_up():
                    raise Unsampled
                self.slacks.append(row)
                origin = self.origin
        self.pattern = {i: model.occurrence[i] for i in self.rows if i not in self.slacks}

    @property
    def origin(self) -> Origin:
        return origin_at(self._problem, self._points[0])

    def _obstacle(self, origin: Origin, values: ConstantValues) -> int | None:
        """Find the first solution from the origin. Returns an equation that needs a slack."""
        give_up_if_late()
        self._search = Search(self._relaxed(), 0)
        problem = self._problem = self._search.problem(True, origin.pliable)
        system, names = problem.system, problem.simplified.names
        self._columns = {
            names[j].partition(" ")[2]: j for j in np.flatnonzero(problem.unknowns.of(UnknownKind.ROUNDED))
        }
        known = {names[j]: float(values.get(spelling, as_written(spelling))) for spelling, j in self._columns.items()}
        origin = origin._replace(values={**dict.fromkeys(self._slack_names, 0.0), **origin.values, **known})
        point, _ = self._search.start(problem, EFFORT.warm[0]._replace(jitter=0), None, origin)
        point.reach[problem.unknowns.constant] = 0
        point.floor[(point.x == 0) & (point.reach > 0) & (point.floor == 0)] = 1
        for j in problem.switches.tolist():
            (point.low if point.x[j] > 0 else point.high)[j] = 0
        self._points = [point]
        corners = np.flatnonzero(system.rows_with(problem.unknowns.of(UnknownKind.SHARPNESS))[: len(self.rows)])
        self.corners = frozenset(self.rows[k] for k in corners.tolist())
        descent = descend(system, point, EFFORT.holding_steps)
        if descent.misfit.max() > (EFFORT.equal if self.corners else _ROUNDING_MISFIT):
            raise Unsampled
        if descent.misfit.max() > EFFORT.equal:
            return self._equation(descent.misfit)
        self._first, stuck = self._polished(point, values)
        if not stuck.any():
            _, stuck = self._polished(point, self.variants(values)[1])
        return self._equation(1.0 * stuck) if stuck.any() else None

    @property
    def _slack_names(self) -> list[str]:
        return [f"#slack {i}" for i in self.slacks]

    def _relaxed(self) -> Model:
        model, slack = self.model, dict(zip(self.slacks, self._slack_names, strict=True))
        equations = []
        for i in self.rows:
            left, right = (ex.rebuilt(side, _with_laws_folded) for side in model.unfolded_sides(model.equations[i]))
            equations.append(model.equations[i]._replace(left=left, right=ex.add([right, slack.get(i, 0)])))
        return replace(model, variables=(*model.variables, *slack.values()), equations=tuple(equations), assumptions=())

    def _equation(self, weights: Array) -> int:
        """Any row of a combination will do. One with rounded constants is the most telling to name."""
        weights = weights[: len(self.rows)]
        telling = np.array([self.model.equations[i].label in self.model.unfolded for i in self.rows])
        return self.rows[int(np.argmax(weights * np.where(telling, 1, EFFORT.stuck)))]

    def _point(self, number: int) -> Point:
        while len(self._points) <= number:
            last, system = self._points[-1], self._problem.system
            motion = tangent(system, last, self._rng)
            for stride in _STRIDES:
                point = last.copy()
                low, high = ((last.x + bound) / 2 for bound in (last.low, last.high))
                onward = np.where(last.floor == 0, last.x * np.exp(stride * motion / last.x), last.x + stride * motion)
                point.x = np.where(motion == 0, last.x, np.clip(onward, low, high))
                if descend(system, point, EFFORT.holding_steps).misfit.max() < EFFORT.equal:
                    break
            else:
                raise Unsampled
            self._points.append(point)
        return self._points[number]

    def _polished(self, point: Point, values: ConstantValues) -> tuple[Array, Array]:
        system = self._problem.system
        self.spend(_SAMPLE_WORK + _NODE_WORK * system.compiled.size)
        point = point.copy()
        for spelling, j in self._columns.items():
            point.x[j] = float(values.get(spelling, as_written(spelling)))
        self.spend(_SAMPLE_WORK * descend(system, point, _FOLLOWING_STEPS).steps)
        x = self._with_constants(to_precise(point.x), values)
        return polish(system, point, self._problem.unknowns.constant, gmpy2.get_context().precision, x)

    def screening(self, values: ConstantValues) -> list[Inputs]:
        """The plant follows the variants' constants, but only where it does so readily. `values` are the first ones.

        At a pinch, or along an equation that nearly follows from the others, the least change in a constant would
        swing the plant, and every slope with it.
        """
        place, base, system, samples = self._point(0), self._first, self._problem.system, []
        with np.errstate(all="ignore"):
            for variant in self.variants(values):
                x = self._with_constants(base, variant)
                samples.append(self._at(x + response(system, place, (x - base).astype(float), _RELUCTANCE), place))
        return samples

    def _sample(self, point: int, values: ConstantValues) -> Inputs:
        with np.errstate(all="ignore"):
            place = self._point(point + 1)  # The origin itself may be the bent solution, where the effect is nil.
            x = self._followed(point, values) if isinstance(values, Shifted) else None
            return self._at(self._solution(point, values) if x is None else x, place)

    def _solution(self, point: int, values: ConstantValues) -> Array:
        key = sample_key(point, values)
        if key not in self._solutions:
            x, stuck = self._polished(self._point(point + 1), values)
            if stuck.any() or time_is_up():
                raise Unsampled
            self._solutions[key] = x
        return self._solutions[key]

    def _followed(self, point: int, values: Shifted) -> Array | None:
        """Most samples are tiny shifts of a few others, and cost a quarter as much from there."""
        problem, key = self._problem, sample_key(point, values.base)
        base = self._solution(point, values.base)
        if point not in self._followers or self._followers[point][0] != key:
            try:
                follower = Follower(problem.system, self._point(point + 1), problem.unknowns.constant, base)
            except RuntimeError:  # The factorisation met a zero pivot.
                return None
            self._followers[point] = key, follower
        self.spend((_SAMPLE_WORK + _NODE_WORK * problem.system.compiled.size) // _FOLLOWED_FOR_ONE)
        return self._followers[point][1].to(self._with_constants(base, values))

    def _with_constants(self, x: Array, values: ConstantValues) -> Array:
        x = x.copy()
        for spelling, j in self._columns.items():
            x[j] = values.get(spelling, as_written(spelling))
        return x

    def _at(self, x: Array, place: Point) -> Inputs:
        problem = self._problem
        with np.errstate(all="ignore"):
            cells = problem.system.cells(x, place.functions)
        kept = np.flatnonzero(~problem.unknowns.constant[problem.system.cell_column] & (cells != 0))
        try:
            matrix = model_rows(problem, kept, cells[kept].tolist(), Floating(gmpy2.get_context().precision))
        except Undecided:
            raise Unsampled from None
        inputs: dict[Hashable, Real] = {(self.rows[k], j): v for k, row in matrix.items() for j, v in row.items()}
        inputs |= {(i, SLACK): x[len(self.model.variables) + k] for k, i in enumerate(self.slacks)}
        zero = gmpy2.mpfr(0)
        return lambda key: inputs.get(key, zero)


def _with_laws_folded(node: Node, parts: list[Expr]) -> Expr:
    """The exponent of Q*abs(Q)^0.852 stays a number, so that the law keeps its slope at Q = 0."""
    if node[0] == "^" and isinstance(parts[0], tuple) and parts[0][0] == "abs":
        return (node[0], parts[0], folded(parts[1]))
    return (node[0], *parts)
