"""What the other analyses learn from `precision`, without its imports where no operating point is given."""

from typing import TYPE_CHECKING

from sdif.analyses.engine import Engine
from sdif.analyses.result import NoWitnessError, Strength
from sdif.model.errors import InputError
from sdif.model.plant import Model

if TYPE_CHECKING:
    from sdif.analyses.precision import Precision

_UNASKED_SENSORS = 2_000  # Past this, the figures would take longer than the analysis that was asked for.
_NO_POINT = "give nominal values, or run `sdif precision --at DATA`"


def figures_for(model: Model, engine: Engine) -> "Precision | str":
    """The precision of the model's sensors, or why there is none."""
    if not any(need.limit is not None for need in model.requirements):
        if not any(a.nominal is not None or a.guess is not None for a in model.attributes.values()):
            return _NO_POINT
        if len(model.sensors) > _UNASKED_SENSORS:
            return "for so many sensors, run `sdif precision`"
        if not all(sensor.sigma for sensor in model.sensors.values()):
            return "give each sensor a sigma, and run `sdif precision`"
    from sdif.analyses.operating import OperatingPoint, stated_values
    from sdif.analyses.precision import precision_with

    if not stated_values(model) and not any(need.limit is not None for need in model.requirements):
        return _NO_POINT
    try:
        return precision_with(model, OperatingPoint(model, engine))
    except InputError as error:
        return error.problems[0].message
    except NoWitnessError:
        return "it needs a solution of the equations"


def strength_of(figures: "Precision | str", engine: Engine, only: str | None = None) -> Strength:
    """The weak verdicts, or that of `only` one variable."""
    if isinstance(figures, str):
        return Strength(False, {}, (f"Strength was not assessed: {figures}.",))
    weak = {name: f.weak for name, f in figures.variables.items() if f.weak and only in (None, name)}
    notes = (note.partition("warning: ")[2] for note in figures.warnings[len(engine.warnings) :])
    return Strength(True, weak, tuple(f"Note: {note}." for note in notes))


def assess(model: Model, engine: Engine, only: str | None = None) -> Strength:
    return strength_of(figures_for(model, engine), engine, only)
