"""The operating point: the values that the user gives, completed and reconciled by the equations."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array, diags_array

from sdif.algebra.motions import Motions
from sdif.engine.engine import Engine
from sdif.estimation.correlation import Correlation
from sdif.estimation.fit import EXACT, softened
from sdif.estimation.rows.estimator import arrays, evaluable
from sdif.estimation.rows.periods import unwrapped
from sdif.estimation.solver.locating import locate
from sdif.estimation.solver.structure import structure_of
from sdif.estimation.statistics.covariance import Covariance, Meter
from sdif.model.errors import InputError, NoWitnessError, Problem, counted, listing
from sdif.model.plant import Model
from sdif.model.readings import Readings
from sdif.model.records import Attributes, Candidate, Sensor
from sdif.model.runtime import time_is_up
from sdif.numerics.arrays import Array
from sdif.witness.operating import operating_point

_LATE = "the time limit came before the operating point was found; --time-limit allows more"
_NOMINAL_SPREAD = 0.01  # Where nominal values conflict, each gives way in proportion to its size.
_ZERO_SPREAD = 1e-6  # A nominal zero is meant: it gives way as if it were this share of the smallest other value.
_NOTABLE_MOVE = 1e-3  # Less is the rounding of a value typed to four digits.
_MOVES_SHOWN = 5
_NOISE = 1e-30  # Of the largest value: what the last step of a solver leaves of a zero.
# What the solver may leave in a variable that the equations fix. More shows a side of a switch that no witness covers.
SOLVERS_TRACE = 1e-9
_LEAST_PART = 1e-3  # Of its equations, that any unknown is taken to make up.
_SUITS = 1e-6  # See `Covariance.misfit`.


class Given(NamedTuple):
    """A value that the user gives, with its sigma if it is a reading."""

    value: float
    sigma: float | None = None


def stated_values(model: Model) -> dict[str, float]:
    """The nominal values; with none, the guesses if they solve the equations."""
    if model.nominal:
        return model.nominal
    origin = operating_point(model)
    return dict(origin.values) if origin else {}


def one_row(model: Model, readings: Readings, row: int | None) -> tuple[dict[str, Given], list[str]]:
    """The readings of a row, counted from 1, and the warnings. Those of one variable's sensors are averaged."""
    rows, warnings = len(readings.times), list(readings.warnings)
    if row is not None and not 1 <= row <= rows:
        raise InputError(Problem(f"there is no row {row}: the readings have {counted(rows, 'row')}", readings.file))
    if row is None and rows > 1:
        warnings.append(f"{readings.file or 'sdif'}: note: the first of {rows:,} rows is taken; --row chooses another")
    usable, _ = evaluable(model, readings.sensors)
    y, sigmas = (array[(row or 1) - 1][None] for array in arrays(usable, readings))
    y, sigmas = unwrapped(usable, y)[0], softened(y, sigmas)[0]
    given: dict[str, Given] = {}
    for name, value, sigma in zip(usable.variables, y.tolist(), sigmas.tolist(), strict=True):
        if np.isfinite(value):
            variable = name if name in model.index else name.rpartition("#")[0]
            before, weight = given.get(variable, Given(0.0)), sigma**-2
            total = weight + (before.sigma**-2 if before.sigma else 0)
            given[variable] = Given(before.value + (value - before.value) * weight / total, total**-0.5)
    return given, warnings


class OperatingPoint:
    """`engine` has the motions of the equations that can be evaluated. `values` is NaN for a variable
    that the given values leave open. Nominal values fill in only what the `readings` do not fix."""

    def __init__(self, model: Model, engine: Engine, readings: Mapping[str, Given] | None = None) -> None:
        usable, self.left_out = evaluable(model, [])
        self.whole, self.notes = engine, list[str]()
        if self.left_out:
            usable = usable.with_sensors_of(model)
            # A witness of all equations is one of fewer too, but would settle the side of any switch.
            if (witness := next(iter(engine.solved.witnesses), None)) and not len(witness.problem.switches):
                usable = _with_guesses(usable, witness.values)
            engine = Engine(usable, engine.seed, exact=engine.exact, time_limit=engine.time_limit)
            self.notes.append(
                f"the sigmas do not count {counted(len(self.left_out), 'equation')} with a dependency-only function or "
                f"a parameter with no value, so the true ones may be smaller: {listing(self.left_out)}"
            )
        self.engine, self.file, self.names = engine, model.file, model.variables
        self.given = {model.index[name]: given for name, given in (readings or {}).items()}
        unread = self.moving(self.given) if readings else range(len(self.names))
        for name, value in stated_values(model).items():
            if model.index[name] in unread:
                self.given[model.index[name]] = Given(value)
        self.given = dict(sorted(self.given.items()))
        self.open = self.moving(self.given)

    def moving(self, held: Collection[int]) -> set[int]:
        """The variables that can move in some regime while these are held."""
        return self.engine.decide(lambda regimes: set().union(*(motions.moving(held) for motions in regimes)))

    def demand(self, columns: Collection[int], percentages: Collection[int]) -> None:
        """Raise an error that names what is missing, unless the sigmas of sensors on `columns` can be followed.

        What is observable is a function of the measured values, so no other value matters. In a linear model only
        those matter of which a percentage is taken.
        """
        needed = self.open.intersection([*percentages, *(columns if self.engine.kind == "witness" else ())])
        if not needed:
            return
        free = self.engine.decide(lambda regimes: {j for m in regimes for j in m.jacobian.free(self.given, needed)})
        names = [self.names[j] for j in sorted(free & needed)]
        start = "the values given do not fix the operating point" if self.given else "no operating point is given"
        advice = f"as in 'variable {names[0]} with nominal = 120', or by readings with `sdif precision --at`"
        raise InputError(Problem(f"{start}; give values for {listing(names)}, {advice}", self.file))

    @cached_property
    def _located(self) -> tuple[Array, csr_array]:
        """The unknowns, auxiliaries included, and the Jacobian there."""
        solved, columns = self.engine.solved, list(self.given)
        y = np.array([given.value for given in self.given.values()])
        least = _ZERO_SPREAD * min(abs(y[y != 0]), default=1.0)
        sigma = np.array([g.sigma or _NOMINAL_SPREAD * max(abs(g.value), least) for g in self.given.values()])

        def located(regimes: list[Motions]) -> tuple[Array, csr_array] | None:
            structure = structure_of(solved.model, [m.jacobian for m in regimes], solved.witnesses)
            equations, x = structure.equations, locate(structure, columns, y, sigma, self.engine.seed)
            if x is None:
                given = dict(zip(solved.model.names(columns), y.tolist(), strict=True))
                if cause := equations.properties.out_of_range(given):
                    raise InputError(self.whole.model.problem(cause[1], cause[0].line))
                return None
            x, system = np.nan_to_num(x), equations.system
            cells = np.where(equations.constant[system.cell_column], 0, system.cells(x, equations.functions))
            # The distance from saturation is no part of the model, and need not have a value.
            unwanted = equations.saturation[system.cell_column]
            cells[system.rows_with(equations.saturation)[system.cell_row] & ~unwanted] = 0
            return x, system.matrix(cells)

        with np.errstate(all="ignore"):
            found = self.engine.decide(located)
        if found is None and time_is_up():
            raise NoWitnessError(str(Problem(_LATE, self.file, severity="warning")))
        if found is None:
            message = "no solution of the equations was found near the values given; check their units and the bounds"
            raise InputError(Problem(message, self.file))
        self._note_moves(found[0])
        return found

    def _note_moves(self, x: Array) -> None:
        moves = []
        for j, (value, sigma) in self.given.items():
            size = max(abs(value), abs(x[j]))
            if abs(x[j] - value) > max(_NOTABLE_MOVE * size, 1e-9 * (not value), 2 * (sigma or 0)):
                moves.append((abs(x[j] - value) / size, f"{self.names[j]} from {value:.6g} to {x[j]:.6g}"))
        if moves:
            largest = listing([text for _, text in sorted(moves, reverse=True)], _MOVES_SHOWN)
            self.notes.append(f"the values given conflict with the equations, and were reconciled: {largest}")

    @cached_property
    def values(self) -> Array:
        values = self._located[0][: len(self.names)].copy()
        values[abs(values) < _NOISE * abs(values).max()] = 0
        values[[j for j in self.engine.solved.zeros if abs(values[j]) < SOLVERS_TRACE]] = 0
        values[list(self.open)] = np.nan
        return values

    @cached_property
    def local(self) -> Engine:
        """`engine`, for the side of each switch that the point is on."""
        engine = self.engine
        if len(engine.regimes) == 1:
            return engine
        model = _with_guesses(engine.model, self._located[0])
        return Engine(model, engine.seed, exact=engine.exact, time_limit=engine.time_limit)

    def meter(self, column: int, device: Sensor | Candidate) -> Meter:
        """A sensor on this variable, with its sigma in the variable's own unit."""
        assert device.sigma is not None
        if not device.sigma:
            return Meter(column, EXACT * self._finest)
        if not device.relative:
            return Meter(column, device.sigma)
        if (sigma := device.sigma * abs(self.values[column]) + device.floor) < 1e-100:
            name, advice = self.names[column], "give it a floor, as in: sigma = 2% + 0.05"
            message = f"'{name}' is zero at the operating point, so its sigma cannot be a percentage; {advice}"
            raise InputError(Problem(message, self.file))
        return Meter(column, float(sigma))

    @cached_property
    def _finest(self) -> float:
        """The least sigma of the model's sensors that are not exact, or 1 if that is less."""
        model = self.whole.model
        meters = ((model.index[name], sensor) for name in model.sensors for sensor in model.meters(name))
        return min([1.0, *(self.meter(j, sensor).sigma for j, sensor in meters if sensor.sigma)])

    def covariance(self, meters: Sequence[Meter], correlation: Correlation) -> Covariance:
        """Which equations are independent, and which variables free, may depend on the side of a switch."""
        jacobian, held = self._located[1], {meter.column for meter in meters}
        auxiliary = range(len(self.engine.model.equations), jacobian.shape[0])
        constants = range(len(self.names) + len(auxiliary), jacobian.shape[1])
        layouts = self.local.decide(
            lambda regimes: [([*m.jacobian.independent, *auxiliary], m.jacobian.free(held)) for m in regimes]
        )
        linear, size = self.engine.kind != "witness", abs(self._located[0])
        size[size < _NOISE * size.max()] = 0
        for j, sigma in meters:
            size[j] = max(size[j], sigma)
        # A linear model has no special points, and its values may be arbitrary.
        size = _sizes(jacobian, np.maximum(size, 1) if linear else size)
        loose: list[str] = []
        for rows, free in layouts:
            try:
                covariance = Covariance(jacobian, rows, [*free, *constants], meters, size, correlation)
            except RuntimeError:
                continue
            undetermined = [] if linear else covariance.undetermined.tolist()
            loose = [self.names[j] for j in undetermined if j < len(self.names)]
            if not undetermined and covariance.misfit < _SUITS:
                return covariance
        message = (
            "the equations are degenerate at this operating point, as at a flow of zero or on the corner of a switch, "
            f"{f'and do not determine {listing(loose)} there' if loose else 'so no sigma there can be trusted'}; "
            "give a point beside it"
        )
        raise InputError(Problem(message, self.file))


def _with_guesses(model: Model, x: Array) -> Model:
    attributes = {
        name: model.attributes.get(name, Attributes())._replace(guess=value)
        for name, value in zip(model.variables, x.tolist(), strict=False)
    }
    return replace(model, attributes=attributes)


def _sizes(jacobian: csr_array, x: Array) -> Array:
    """The size of each unknown. One that is nearly zero, such as a small difference, takes it from its equations."""
    slopes = abs(jacobian)
    reach = slopes @ abs(x)
    leverage = (diags_array(1 / np.where(reach > 0, reach, np.inf)) @ slopes).T @ np.ones(len(reach))
    size: Array = np.maximum(abs(x), _LEAST_PART / np.where(leverage > 0, leverage, 1.0))
    return size
