"""What the classes would be if rounded constants and smoothed switches were taken as they are written."""

from contextlib import suppress

from sdif.engine.engine import Engine, classes
from sdif.model.errors import NoWitnessError, listing


def literal_classes(engine: Engine) -> dict[str, list[str]]:
    """For rounding and for smoothing, if the model has any: the classes that taking it as written would give.

    They are all unknown if the model then has no solution.
    """
    model, found = engine.model, dict[str, list[str]]()
    for cause in dict.fromkeys(artefact.cause for artefact in engine.artefacts):
        found[cause] = ["unknown"] * len(model.variables)
        if literal := engine.corrected.literal(cause):
            with suppress(NoWitnessError):
                found[cause] = classes(model, literal.decide(lambda regimes: regimes[0].classify(model.counts)))
    return found


def artefact_behind(engine: Engine, literal: dict[str, list[str]], j: int, kind: str) -> tuple[str, str] | None:
    """The cause and the reason, if an artefact would give the variable another class."""
    for cause, kinds in literal.items():
        if kinds[j] != kind:
            own = [artefact for artefact in engine.artefacts if artefact.cause == cause]
            constants = listing([constant for artefact in own for constant in artefact.constants], 5)
            equations = listing([f"'{label}'" for artefact in own for label in artefact.equations], 3)
            effect = "leave no solution" if kinds[j] == "unknown" else f"make it look {kinds[j]}"
            what = f"the rounding of {constants}" if cause == "rounding" else f"the smoothing by {constants}"
            return cause, f"taken as written, {what} in {equations} would {effect}"
    return None
