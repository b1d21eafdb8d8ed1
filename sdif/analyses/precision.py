"""`sdif precision`: how well each variable is known at an operating point, and how large a bias must be to show."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

from sdif.engine.engine import Engine, with_notes
from sdif.engine.result import Result, Strength, plain
from sdif.model.errors import InputError, NoWitnessError, counted, percent
from sdif.model.plant import Model
from sdif.model.records import Requirement
from sdif.model.runtime import time_is_up

if TYPE_CHECKING:  # These load SciPy, which `assess` must not do for a model with no operating point.
    from sdif.estimation.statistics.figures import Figures
    from sdif.estimation.statistics.operating_point import OperatingPoint
    from sdif.model.readings import Readings

_UNASKED_SENSORS = 2_000  # Past this, the figures would take longer than the analysis that was asked for.
_NO_POINT = "give nominal values, or run `sdif precision --at DATA`"
ROUNDING = 1e-9  # A figure that equals its limit meets it.


@dataclass(frozen=True, repr=False, eq=False)
class Precision(Result):
    """`redundancy` is the degrees of freedom of the chi-square test. `left_out` are the equations that cannot be
    evaluated."""

    variables: Mapping[str, "Figures"]
    redundancy: int
    left_out: tuple[str, ...]

    def __getitem__(self, variable: object) -> "Figures":
        return self._lookup(self.variables, variable)

    @property
    def summary(self) -> str:
        known = sum(figures.sigma is not None for figures in self.variables.values())
        weak = sum(bool(figures.weak) for figures in self.variables.values())
        return f"a sigma for {known:,} of {counted(len(self.variables), 'variable')}; {counted(weak, 'weak verdict')}"

    def to_records(self) -> list[dict[str, object]]:
        return [
            {"variable": name, **figures._asdict()}
            | {
                "contributors": [f"{sensor} {share:.0%}" for sensor, share in figures.contributors],
                "best_candidate": figures.best_candidate.variable if figures.best_candidate else None,
            }
            for name, figures in self.variables.items()
        ]

    def _fields(self) -> dict[str, object]:
        return {"redundancy": self.redundancy, "left_out": list(self.left_out), "variables": plain(self.variables)}

    def reached(self, need: Requirement) -> float | None:
        """The figure that a `require sigma` or `require bias` limits."""
        figures = self.variables[need.variable]
        if need.kind == "bias":
            return figures.smallest_bias
        return figures.sigma_after_failure if need.degree else figures.sigma

    def shortfall(self, need: Requirement) -> str:
        """Why a `require sigma` or `require bias` is unmet; empty if it is met."""
        figure, value = self.reached(need), self.variables[need.variable].value
        what = "smallest detectable bias" if need.kind == "bias" else "sigma" + " after a failure" * need.degree
        if figure is None:
            return f"it has no {what}"
        if need.relative and value is None:
            return "it has no value at the operating point to take a percentage of"
        unit = abs(value or 0) if need.relative else 1
        if figure <= (need.limit or 0) * unit * (1 + ROUNDING):
            return ""
        return f"its {what} is {figure:.4g}" + (f" ({percent(figure / unit)})" if need.relative and unit else "")


def precision_at(
    model: Model,
    readings: "Readings | None",
    row: int | None,
    seed: int,
    thorough: bool,
    exact: bool,
    time_limit: float | None,
) -> Precision:
    """The precision at one row of readings, counted from 1; with no readings, at the model's nominal values."""
    from sdif.estimation.statistics.operating_point import OperatingPoint, one_row

    given, warnings = None, list[str]()
    if readings is not None:
        given, warnings = one_row(model, readings, row)
        if readings.sigmas is not None:
            model = _with_sigmas_of(model, readings.sensors, readings.sigmas[(row or 1) - 1].tolist())
    elif row is not None:
        raise InputError("a row can be chosen only from readings; give them with --at")
    engine = Engine(model, seed, thorough, exact, time_limit)
    result = _precision(model, OperatingPoint(model, engine, given))
    return replace(result, warnings=(*result.warnings, *warnings))


def _with_sigmas_of(model: Model, sensors: list[str], sigmas: list[float]) -> Model:
    """As in `reconcile`, the sigmas of a table come before the model's. Several sensors on a variable keep theirs."""
    alone = {name for name, sensor in model.sensors.items() if sensor.number == 1}
    given = {name: sigma for name, sigma in zip(sensors, sigmas, strict=True) if name in alone and sigma > 0}
    return replace(model.with_sigmas(given), source=model.source)


def _precision(model: Model, point: "OperatingPoint") -> Precision:
    from sdif.estimation.statistics.figures import figures_at

    variables, redundancy = figures_at(model, point)
    warnings = point.whole.warnings + with_notes(model, point.notes)[len(model.warnings) :]
    return Precision(model, warnings, variables, redundancy, point.left_out)


def figures_for(model: Model, engine: Engine) -> Precision | str:
    """The precision of the model's sensors, or why there is none."""
    if not any(need.limit is not None for need in model.requirements):
        if not any(a.nominal is not None or a.guess is not None for a in model.attributes.values()):
            return _NO_POINT
        if len(model.sensors) > _UNASKED_SENSORS:
            return "for so many sensors, run `sdif precision`"
        if not all(sensor.sigma for sensor in model.sensors.values()):
            return "give each sensor a sigma, and run `sdif precision`"
    from sdif.estimation.statistics.operating_point import OperatingPoint, stated_values

    if not stated_values(model) and not any(need.limit is not None for need in model.requirements):
        return _NO_POINT
    try:
        return _precision(model, OperatingPoint(model, engine))
    except InputError as error:
        return error.problems[0].message
    except NoWitnessError:
        return "the time limit came first" if time_is_up() else "it needs a solution of the equations"


def strength_of(figures: Precision | str, engine: Engine, only: str | None = None) -> Strength:
    """The weak verdicts, or that of `only` one variable."""
    if isinstance(figures, str):
        return Strength(False, {}, (f"Strength was not assessed: {figures}.",))
    weak = {name: f.weak for name, f in figures.variables.items() if f.weak and only in (None, name)}
    notes = (note.partition("warning: ")[2] for note in figures.warnings[len(engine.warnings) :])
    return Strength(True, weak, tuple(f"Note: {note}." for note in notes))


def assess(model: Model, engine: Engine, only: str | None = None) -> Strength:
    """Which verdicts are weak at the operating point."""
    return strength_of(figures_for(model, engine), engine, only)
