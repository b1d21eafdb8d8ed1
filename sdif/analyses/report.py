"""`sdif report` and `sdif plot`: every analysis of one model, from one engine."""

from itertools import takewhile
from typing import TYPE_CHECKING, NamedTuple

from sdif.analyses.analyse import classify, classify_with_tree, with_modes
from sdif.analyses.caveats import Caveats, caveats_with
from sdif.analyses.classes import Analysis
from sdif.analyses.design import design_with
from sdif.analyses.designs import Design
from sdif.analyses.diagnose import Diagnosis, diagnose_with
from sdif.analyses.explain import Explainer, Explanation
from sdif.analyses.reliability import Reliability, reliability_with
from sdif.engine.engine import Engine
from sdif.engine.tree import Argument, Opinion, argument
from sdif.engine.what_if import WhatIf, what_if
from sdif.model.errors import InputError, NoWitnessError, counted
from sdif.model.flowsheet import Flowsheet, Unit
from sdif.model.plant import Model
from sdif.model.runtime import extra_time, own_settings, progress, time_is_up, within_time_limit
from sdif.network.recognise import Network, recognise

if TYPE_CHECKING:
    from sdif.analyses.monitor import Monitoring
    from sdif.analyses.precision import Precision
    from sdif.analyses.reconciliation import Reconciliation
    from sdif.estimation.statistics.by_mode import Options
    from sdif.model.readings import Readings

# Explanations cost a search each. Larger models get them for the variables in requirements, and outlines for the rest.
EXPLAINED_VARIABLES = 300
_EXPLAINED_REQUIREMENTS = 50
_DESIGN_SECONDS = 60
_OUTLINE_SECONDS = 0.5  # Even past the time limit, since a small model needs no more.
_DEFINITIONS = 8


class Review(NamedTuple):
    """Without a witness there is only the analysis. `notes` say what is missing, and why."""

    analysis: Analysis
    flowsheet: Flowsheet | None
    diagnosis: Diagnosis | None
    reliability: Reliability | None
    design: Design | None
    explanations: dict[str, Explanation]
    outlines: dict[str, Explanation]
    notes: list[str]
    what_if: WhatIf | None = None
    readings: "Reconciliation | None" = None
    trees: dict[str, Argument] | None = None
    caveats: Caveats | None = None
    history: "Monitoring | None" = None

    @property
    def precision(self) -> "Precision | None":
        """None without an operating point."""
        figures = self.diagnosis._figures if self.diagnosis else ""
        return None if isinstance(figures, str) else figures

    @property
    def ok(self) -> bool:
        sound = all(result.ok for result in (self.readings, self.history) if result)
        return self.analysis.ok and self.diagnosis is not None and self.diagnosis.ok and sound

    @property
    def warnings(self) -> list[str]:
        return list(dict.fromkeys((*self.analysis.warnings, *(self.readings.warnings if self.readings else ()))))


@own_settings()
@within_time_limit
def review(
    model: Model,
    *,
    failure_rate: float | None = None,
    seed: int = 0,
    thorough: bool = False,
    exact: bool = False,
    time_limit: float | None = None,
    brief: bool = False,
) -> Review:
    """Every analysis of the model, with the options of `analyse`. With `brief`, only what the pictures need."""
    engine = Engine(model, seed, thorough, exact, time_limit)
    notes: list[str] = []
    if engine.regimes and model.unfolded and model.candidates:  # What a candidate gains must not rest on rounding.
        engine.reconsider(model.with_sensors(model.places).counts)
    # The design comes first, as it may bring more rounding to light.
    design = _design(model, engine, notes) if engine.regimes and model.all_requirements else None
    analysis, tree = classify_with_tree(model, engine)
    modes = {name: classify(model.in_mode(name), engine.for_mode(name)) for name in model.modes}
    analysis = with_modes(analysis, modes)
    sheet = model.flowsheet or _of_network(model, engine.solved.network)
    trees = None if brief else _trees(analysis, tree)
    if not engine.regimes:
        notes = ["Degrees, reliability and design need a solution."]
        return Review(analysis, sheet, None, None, None, {}, {}, notes, trees=trees)
    diagnosis = diagnose_with(model, engine)
    reliability = _reliability(model, engine, design, failure_rate, notes)
    if brief:
        return Review(analysis, sheet, diagnosis, reliability, design, {}, {}, notes)
    explanations, outlines = _explained(analysis, diagnosis, engine)
    if unexplained := len(model.variables) - len(explanations) - len(outlines):
        notes.append(f"No reason is given for {counted(unexplained, 'variable')}: the time limit came first.")
    offered = [name for name in model.places if model.candidates or (design and name in design.add)]
    offered += [name for name in dict.fromkeys(design.add if design else ()) if name not in model.places]
    changes = what_if(model, engine, offered)
    found = Review(analysis, sheet, diagnosis, reliability, design, explanations, outlines, notes, changes, trees=trees)
    if engine.kind == "witness" and len(model.variables) > EXPLAINED_VARIABLES:
        notes.append("For a model of this size, `sdif caveats` gives the blind spots and the second solutions.")
        return found
    return found._replace(caveats=caveats_with(model, engine))


def outline(model: Model, seed: int, exact: bool, time_limit: float | None) -> Review | None:
    """Just enough of a review to draw the flowsheet. None if the model has none."""
    sheet = model.flowsheet or _of_network(model, recognise(model))
    if sheet is None:
        return None
    return Review(classify(model, Engine(model, seed, False, exact, time_limit)), sheet, None, None, None, {}, {}, [])


def with_readings(found: Review, readings: "Readings", options: "Options") -> Review:
    """The review with a test of each row, and with the events of a history that is long enough to learn from."""
    from sdif.analyses.monitor import monitor_readings
    from sdif.analyses.reconcile import reconcile_readings
    from sdif.history.survey import LEAST_ROWS

    model = found.analysis.model
    with own_settings():
        found = found._replace(readings=reconcile_readings(model, readings, *options))
    if len(readings.times) < LEAST_ROWS:
        return found
    try:
        return found._replace(history=monitor_readings(model, readings, None, options))
    except InputError as error:
        return found._replace(notes=[*found.notes, f"No events are given: {error.problems[0].message}."])


def _design(model: Model, engine: Engine, notes: list[str]) -> Design | None:
    if time_is_up():
        notes.append("No design is given: the time limit came first.")
        return None
    try:
        return design_with(model, engine, time_limit=min(_DESIGN_SECONDS, engine.time_limit))
    except InputError as error:
        notes.append(f"No design is given: {error.problems[0].message}.")
    except NoWitnessError:
        notes.append("No design is given: a solution that it needs was not found, or not in time.")
    return None


def _reliability(
    model: Model, engine: Engine, design: Design | None, failure_rate: float | None, notes: list[str]
) -> Reliability | None:
    """Of the plant as it is; or with the design's sensors, if it needs those to know the required variables at all."""
    if time_is_up():
        notes.append("No reliability is given: the time limit came first.")
        return None
    reliability = None
    try:
        reliability = reliability_with(model, engine, None, failure_rate)
        if reliability.lost and design and design.ok:
            reliability = reliability_with(design.upgraded, engine, None, failure_rate)
    except InputError as error:
        notes.append(f"No reliability is given: {error.problems[0].message}.")
    return reliability


def _explained(
    analysis: Analysis, diagnosis: Diagnosis, engine: Engine
) -> tuple[dict[str, Explanation], dict[str, Explanation]]:
    """Whole explanations for some variables and outlines for the rest, as far as time allows."""
    model = analysis.model
    named = list(dict.fromkeys(need.variable for need in model.requirements))
    chosen = model.variables if len(model.variables) <= EXPLAINED_VARIABLES else named[:_EXPLAINED_REQUIREMENTS]
    explainer, explanations = Explainer(analysis, engine), {}
    for done, name in enumerate(chosen):
        if time_is_up():
            break
        progress(f"explaining variable {done + 1} of {len(chosen)}")
        explanations[name] = explainer.explain(name)
    checks = {name: row for row in sorted(diagnosis.signature, key=len, reverse=True) for name in row}
    with extra_time(_OUTLINE_SECONDS):
        rest = takewhile(lambda _: not time_is_up(), (name for name in model.variables if name not in explanations))
        return explanations, {name: explainer.in_brief(name, checks.get(name, ())) for name in rest}


def _trees(analysis: Analysis, opinion: Opinion | None) -> dict[str, Argument] | None:
    if opinion is None or len(analysis.variables) > EXPLAINED_VARIABLES:
        return None
    tree = opinion.tree
    return {name: argument(tree, name, analysis.variables[name].kind, _DEFINITIONS) for name in tree.model.variables}


def _of_network(model: Model, network: object) -> Flowsheet | None:
    """A box for each balance of a carriage network."""
    if not isinstance(network, Network):
        return None
    sides: list[tuple[list[str], list[str]]] = [([], []) for _ in range(network.environment + 1)]
    for name, source, target in zip(model.variables, network.sources, network.targets, strict=True):
        sides[target][0].append(name)
        sides[source][1].append(name)
    units = (
        Unit(eq.label, "", tuple(ins), tuple(outs))
        for eq, (ins, outs) in zip(model.equations, sides[:-1], strict=False)
    )
    flows = dict(zip(model.variables, model.variables, strict=True))
    return Flowsheet(tuple(units), flows, {}, flows)
