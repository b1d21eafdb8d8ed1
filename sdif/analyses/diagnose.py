"""`sdif diagnose`: what survives sensor failures."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from math import inf
from typing import Literal, NamedTuple

from sdif.algebra.failures import fewest_failures
from sdif.algebra.motions import Motions
from sdif.analyses.precision import Precision, figures_for, strength_of
from sdif.engine.engine import Engine
from sdif.engine.result import JsonObject, Result, plain, plain_fields, warnings_with_modes
from sdif.model.errors import InputError, counted
from sdif.model.instruments import Installed
from sdif.model.plant import Model
from sdif.model.records import Requirement
from sdif.model.runtime import own_settings, within_time_limit
from sdif.network.graph import GraphMotions

DEFAULT_MAX_DEGREE = 2


class Degree(NamedTuple):
    """The variable is still known after any `degree` sensors fail; None if it is unobservable.

    If not `exact`, the figure is a lower bound. `lost_with` is a smallest set of sensors whose failure loses it,
    a name once for each; a device is one, under its own name. `detectable` and `isolable` are None for an unmeasured
    variable.
    """

    degree: int | Literal["unbounded"] | None
    exact: bool
    lost_with: tuple[str, ...]
    detectable: bool | None
    isolable: bool | None


class Exposure(NamedTuple):
    """Whether a declared fault shows, and can be told from any other one and from any one sensor's failure."""

    detectable: bool
    isolable: bool


class Check(NamedTuple):
    """A `require` statement on one variable."""

    requirement: str
    variable: str
    met: bool
    reason: str


@dataclass(frozen=True, repr=False, eq=False)
class Diagnosis(Result):
    """The degree of each of the `variables`, and whether each of the `requirements` is met.

    Both are for the model as written. `modes` has the requirements of each mode that has any.
    """

    variables: Mapping[str, Degree]
    requirements: tuple[Check, ...]
    max_degree: int | None
    _engine: Engine
    faults: Mapping[str, Exposure]
    _figures: Precision | str
    modes: Mapping[str, tuple[Check, ...]] = field(default_factory=dict)

    def __getitem__(self, variable: object) -> Degree:
        return self._lookup(self.variables, variable)

    @cached_property
    @own_settings()
    def _faults(self) -> tuple[list[list[int]], list[list[int]]]:
        return self._engine.decide(lambda regimes: _groups_and_signature(self.model, regimes))

    @cached_property
    def indistinguishable(self) -> tuple[tuple[str, ...], ...]:
        """Groups of sensors whose failures are detected, but cannot be told apart."""
        return tuple(self.model.names(group) for group in self._faults[0])

    @cached_property
    def signature(self) -> tuple[tuple[str, ...], ...]:
        """The failure signature matrix: the sensors in each of a sparse set of redundancy equations."""
        return tuple(self.model.names(row) for row in self._faults[1])

    @property
    def checks(self) -> list[Check]:
        """All requirements: those of the model as written, and then those of the modes, each with its mode."""
        in_modes = ((mode, check) for mode, checks in self.modes.items() for check in checks)
        return [*self.requirements, *(c._replace(requirement=f"{c.requirement} in {mode}") for mode, c in in_modes)]

    @property
    def ok(self) -> bool:
        return all(check.met for check in self.checks)

    @property
    def summary(self) -> str:
        sensors = [self.variables[name] for name in self.model.sensors]
        text = (
            f"{sum(bool(s.detectable) for s in sensors):,} of {counted(len(sensors), 'measured variable')} detectable, "
            f"{sum(bool(s.isolable) for s in sensors):,} isolable"
        )
        met = sum(check.met for check in self.checks)
        return f"{text}; {met:,} of {counted(len(self.checks), 'requirement')} met" if self.checks else text

    def to_records(self) -> list[JsonObject]:
        return [{"variable": name, **plain_fields(degree)} for name, degree in self.variables.items()]

    def _fields(self) -> dict[str, object]:
        variables = {
            name: {"degree": d.degree, "exact": d.exact, "lost_with": list(d.lost_with)}
            | ({} if d.detectable is None else {"detectable": d.detectable, "isolable": d.isolable})
            for name, d in self.variables.items()
        }
        return {
            "max_degree": self.max_degree,
            "variables": variables,
            "indistinguishable": plain(self.indistinguishable),
            "faults": plain(self.faults),
            "signature": plain(self.signature),
            "requirements": plain(self.requirements),
            "modes": {mode: {"requirements": plain(checks)} for mode, checks in self.modes.items()},
        }


@own_settings()
@within_time_limit
def diagnose(
    model: Model,
    *,
    max_degree: int | None = None,
    seed: int = 0,
    thorough: bool = False,
    exact: bool = False,
    time_limit: float | None = None,
) -> Diagnosis:
    """The degree of redundancy of each variable, which failures can be detected and isolated, and each requirement.

    Degrees are exact for a carriage network, at one shortest path each. Otherwise, or with devices, they are exact
    below `max_degree` (default 2); each step above 2 multiplies the work by the length of a redundancy equation.

    >>> import sdif
    >>> sdif.diagnose(sdif.parse("a = b\\nb = c\\nmeasured a, b"))["c"]
    Degree(degree=1, exact=True, lost_with=('a', 'b'), detectable=None, isolable=None)
    """
    if max_degree is not None and max_degree < 0:
        raise InputError("max_degree cannot be negative")
    return diagnose_with(model, Engine(model, seed, thorough, exact, time_limit), max_degree)


class _Weakness(NamedTuple):
    """At least `size` sensors must fail to lose the variable. If `sensors` is given, those at these places do lose
    it."""

    size: float
    sensors: list[int] | None


def diagnose_with(model: Model, engine: Engine, cap: int | None = None, requirements_only: bool = False) -> Diagnosis:
    """`diagnose`, with an engine at hand. Degrees are sought up to `cap`."""
    if engine.kind == "witness":
        engine.classify(model.counts)  # Confirms that the precision is enough.
    installed = Installed(model)
    if cap is None and (engine.kind != "cycles" or installed.shared):
        cap = DEFAULT_MAX_DEGREE
    wanted = {model.index[need.variable] for need in model.requirements} if requirements_only else None

    def weakest(regimes: list[Motions]) -> list[_Weakness]:
        found = [_weaknesses(installed, motions, max(cap or 0, 2), wanted) for motions in regimes]
        return [min(each, key=lambda w: (w.size, w.sensors is None)) for each in zip(*found, strict=True)]

    weaknesses, counts, names = engine.decide(weakest), model.counts, model.variables
    variables = {}
    for j in range(len(names)) if wanted is None else sorted(wanted):
        size, sensors = weaknesses[j]
        flags = (size > 1, size > 2) if j in counts else (None, None)
        if size in (0, inf):
            variables[names[j]] = Degree("unbounded" if size else None, True, (), *flags)
        elif sensors is None or (cap is not None and size - 1 > cap):
            variables[names[j]] = Degree(cap, False, (), *flags)
        else:
            lost_with = tuple(map(installed.name, sensors))
            variables[names[j]] = Degree(int(size) - 1, True, lost_with, *flags)
    limited = any(need.limit is not None for need in model.requirements)
    figures = figures_for(model, engine) if limited or not requirements_only else ""
    faults = engine.decide(lambda regimes: _exposures(installed, regimes)) if model.faults else {}
    checks = tuple(
        _check_fault(need, faults[need.variable])
        if need.variable in faults
        else _check(installed, need, weaknesses[model.index[need.variable]], figures)
        for need in model.requirements
    )
    notes = engine.warnings
    if len(engine.regimes) > 1:
        notes += (f"{model.file}: note: each degree is the lowest over {len(engine.regimes)} witnesses",)
    found = Diagnosis(
        model, notes, variables, checks, cap, engine, faults, figures, strength=strength_of(figures, engine)
    )
    modes = {
        name: diagnose_with(model.in_mode(name), engine.for_mode(name), cap, requirements_only=True)
        for name, mode in model.modes.items()
        if mode.requirements
    }
    in_modes = {name: diagnosis.requirements for name, diagnosis in modes.items()}
    return replace(found, modes=in_modes, warnings=warnings_with_modes(found, modes.values()))


def _weaknesses(installed: Installed, motions: Motions, most: int, wanted: set[int] | None) -> list[_Weakness]:
    model = installed.model
    counts, size = model.counts, len(model.variables)
    lost, movable = motions.moving(counts), motions.moving(())
    known = (movable if wanted is None else movable & wanted) - lost
    complete = isinstance(motions, GraphMotions) and not installed.shared
    found = [_Weakness(0, []) if j in lost else _Weakness(inf, []) for j in range(size)]
    deeper = {model.index[need.variable] for need in model.requirements if need.degree > most} & known
    highest = max((need.degree for need in model.requirements), default=0)
    for targets, searched in ((known, most), (() if complete else deeper, highest)):
        spots = fewest_failures(motions, installed, targets, searched, wanted is None) if targets else {}
        for j in targets:
            weight = len(spots[j]) if j in spots else inf
            found[j] = (
                _Weakness(weight, spots[j]) if complete or weight <= searched + 1 else _Weakness(searched + 1, None)
            )
    return found


def _check(installed: Installed, need: Requirement, weakness: _Weakness, figures: Precision | str) -> Check:
    reason = ""
    if need.needs_sensor and need.variable not in installed.model.sensors:
        reason = "it has no sensor"
    elif weakness.size == 0:
        reason = "it is unobservable"
    elif weakness.size <= need.degree:
        sensors = map(installed.name, dict.fromkeys(weakness.sensors or ()))
        reason = f"its degree is {int(weakness.size) - 1}: it is lost without {' and '.join(sensors)}"
    elif need.limit is not None:
        reason = f"it could not be checked: {figures}" if isinstance(figures, str) else figures.shortfall(need)
    return Check(str(need), need.variable, not reason, reason)


def _check_fault(need: Requirement, exposure: Exposure) -> Check:
    reason = ""
    if not exposure.detectable:
        reason = "it would upset no check"
    elif need.kind == "isolable" and not exposure.isolable:
        reason = "it would look the same as another fault, or as the failure of a sensor"
    return Check(str(need), need.variable, not reason, reason)


def _exposures(installed: Installed, regimes: list[Motions]) -> dict[str, Exposure]:
    """Without its equation, a fault is a variable with a sensor that reads zero."""
    model = installed.model
    columns = [model.index[name] for name in model.faults]
    instruments, fewest = installed.with_more(columns), dict.fromkeys(columns, inf)
    for motions in regimes:
        for j, failed in fewest_failures(motions.jacobian.without(model.fault_rows), instruments, columns, 2).items():
            fewest[j] = min(fewest[j], len(failed))
    return {model.variables[j]: Exposure(number > 1, number > 2) for j, number in fewest.items()}


def _groups_and_signature(model: Model, regimes: list[Motions]) -> tuple[list[list[int]], list[list[int]]]:
    counts = model.counts
    groups: dict[tuple[int, ...], None] = {}
    for motions in regimes:
        relations = motions.jacobian.relations(counts)
        singles = ([j for j in group if counts[j] == 1] for group in relations.alike)
        twins = ([j, j] for j, number in counts.items() if number == 2 and j not in relations.columns)
        groups |= {tuple(group): None for group in (*singles, *twins) if len(group) > 1}
    signature = [sorted(row) for row in regimes[0].jacobian.relations(counts).signature]
    signature += [[j, j] for j, number in counts.items() for _ in range(number - 1)]
    return sorted(map(list, groups)), sorted(signature)
