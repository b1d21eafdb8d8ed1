"""`sdif analyse`: the class of each variable."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Literal, cast, get_args

from sdif.algebra.arithmetic import Floating
from sdif.analyses.classes import CLASSES, Analysis, Verdict
from sdif.analyses.precision import assess
from sdif.engine.corrected import without_search
from sdif.engine.engine import Engine, classes, with_notes
from sdif.engine.result import JsonObject, warnings_with_modes
from sdif.engine.tree import (
    MAX_DEPTH,
    MAX_SIZE,
    Opinion,
    beside_witness,
    by_tree,
    second_opinion,
    with_substitution,
)
from sdif.model.errors import InputError, NoWitnessError, did_you_mean, listing
from sdif.model.plant import Model
from sdif.model.runtime import own_settings, time_is_up, time_limited, within_time_limit
from sdif.network.cycle_matrix import MOST_INDEPENDENT_CYCLES, all_cycles
from sdif.network.graph import GraphMotions
from sdif.network.recognise import Network, Obstacle, recognise
from sdif.structure.verdicts import Verdicts

Method = Literal["auto", "symbolic", "tree", "cycles", "structural"]
_BY_STRUCTURE = "the zero-check tree did not finish in time either, so these classes are by structure alone"
WITNESS_NOTE = "These values are not the plant's. They are one solution of the equations, drawn at random."


@own_settings()
@within_time_limit
def analyse(
    model: Model,
    method: Method = "auto",
    *,
    seed: int = 0,
    thorough: bool = False,
    max_depth: int = MAX_DEPTH,
    max_size: int = MAX_SIZE,
    exact: bool = False,
    time_limit: float | None = None,
    witness: bool = False,
) -> Analysis:
    """Which sensors the others can check (redundant), and which unmeasured variables can be computed (observable).

    `auto` takes linear time on a carriage network, uses exact arithmetic on other linear models, and otherwise
    finds a witness. `max_depth` and `max_size` limit the zero-check tree. With `witness`, the result's `witness`
    also has the `values` of a solution, for a linear model too.

    >>> import sdif
    >>> sdif.analyse(sdif.parse("F*z = V*y\\nF = V\\nmeasured F, z, y"))
    <Analysis of '<text>': 2 redundant, 1 nonredundant, 1 observable>
    """
    if method not in get_args(Method):
        raise InputError(f"'{method}' is not a method{did_you_mean(method, get_args(Method))}")
    if witness and method in ("structural", "symbolic", "tree"):
        raise InputError(f"the {method} method uses no witness")
    if method == "cycles":
        _network(model)

    def of(plant: Model) -> Analysis:
        if method == "structural":
            return _structural(plant)
        if method in ("symbolic", "tree"):
            return Symbolic(plant, max_depth, max_size, exact).analysis(None if method == "tree" else seed)
        engine = Engine(plant, seed, thorough, exact, time_limit)
        analysis = classify(plant, engine, max_depth, max_size)
        if plant is not model:
            return analysis
        analysis = replace(analysis, strength=assess(plant, engine))
        return _with_values(analysis, engine) if witness else analysis

    return with_modes(of(model), {name: of(model.in_mode(name)) for name in model.modes})


def with_modes(analysis: Analysis, modes: Mapping[str, Analysis]) -> Analysis:
    """The analysis of a model as written, with those of its modes and their warnings."""
    return replace(analysis, modes=modes, warnings=warnings_with_modes(analysis, modes.values()))


def _with_values(analysis: Analysis, engine: Engine) -> Analysis:
    from sdif.witness.failure import failure_at
    from sdif.witness.search import Search

    witnesses, warnings = engine.solved.witnesses, analysis.warnings
    if engine.kind != "witness":
        search = Search(engine.solved.model, engine.seed)
        with time_limited(engine.time_limit):
            witnesses = search.find()
        if not witnesses and search.setback:
            warnings += with_notes(analysis.model, [failure_at(search.setback).message])[-1:]
    values = dict(zip(analysis.model.variables, witnesses[0].values.tolist(), strict=False)) if witnesses else {}
    facts = {"found": len(witnesses), **(analysis.witness or {}), "values": values}
    return replace(analysis, warnings=warnings, witness=facts | {"note": WITNESS_NOTE})


def _network(model: Model) -> Network:
    found = recognise(model)
    if isinstance(found, Obstacle):
        message = f"the cycle method needs a carriage network, but '{found.equation.label}' is not a node balance"
        raise InputError(model.problem(f"{message}: {found.cause}", found.equation.line))
    return found


def list_cycles(model: Model) -> list[tuple[str, ...]]:
    """The rows of the papers' matrix of all cycles."""
    if (cycles := all_cycles(_network(model))) is None:
        raise InputError(
            model.problem(f"the matrix of all cycles has a limit of {MOST_INDEPENDENT_CYCLES} independent cycles")
        )
    return [model.names(cycle) for cycle in cycles]


def classify(model: Model, engine: Engine, max_depth: int = MAX_DEPTH, max_size: int = MAX_SIZE) -> Analysis:
    """The default method, for the model's sensors on the engine's equations."""
    return classify_with_tree(model, engine, max_depth, max_size)[0]


def classify_with_tree(
    model: Model, engine: Engine, max_depth: int = MAX_DEPTH, max_size: int = MAX_SIZE
) -> tuple[Analysis, Opinion | None]:
    """A linear model has no tree."""
    solved = engine.solved
    plant = solved.model if solved.model.sensors is model.sensors else replace(solved.model, sensors=model.sensors)
    zeros = solved.zeros if solved.regimes else {}
    try:
        found = engine.classify(model.counts)
    except NoWitnessError:
        witness = {"found": 0, "unclosed": list(solved.unclosed)}
        with time_limited(engine.time_limit):
            opinion = by_tree(plant, max_depth, max_size)
            # Substitution is slow, and equations that disagree must be mended before any verdict matters.
            if opinion and not solved.in_conflict:
                opinion = with_substitution(opinion, engine.seed)
        if opinion is None:
            warnings = (*engine.warnings, with_notes(model, [_BY_STRUCTURE])[-1])
            return replace(_structural(model), method="sdif", witness=witness, warnings=warnings), None
        analysis = _analysis(model, engine.warnings, "sdif", _of_opinion(model, opinion), opinion.verdicts, witness)
        return replace(analysis, trees=opinion.trees), opinion
    kinds = classes(model, found[0])
    shared = {kind: Verdict(kind, engine.kind) for kind in CLASSES}
    variables = [shared[kind] for kind in kinds]
    beside = None
    if engine.kind == "witness":
        switches = solved.witnesses[0].problem.switch_owners
        beside = beside_witness(plant, found[0], switches, engine.seed, max_depth, max_size)
    if beside:
        for j, (kind, evidence) in second_opinion(plant, beside).items():
            if kind == kinds[j]:
                variables[j] = Verdict(kind, f"{evidence}+witness")
            else:
                who = "the tree" if evidence == "tree" else evidence
                variables[j] = Verdict(kinds[j], "witness", note=f"overrules {who}, which says {kind}")
    how = {j: "proved" if proved else "tested" for j, proved in zeros.items()}
    for j in zeros:
        variables[j] = _with_note(variables[j], f"zero ({how[j]})")
    for j in solved.in_doubt:
        variables[j] = _with_note(variables[j], "may differ on sides of switches that were not reached")
    for other in found[1:]:
        for j, (kind, elsewhere) in enumerate(zip(kinds, classes(model, other), strict=True)):
            if kind != elsewhere and solved.empty and other is found[-1]:
                note = f"{kind} as written, but it depends on {listing(solved.empty, 3)}, which is 0 = 0"
                variables[j] = Verdict("unknown", "empty", False, note)
            elif kind != elsewhere:
                first, second = sorted((kind, elsewhere), key=CLASSES.index)
                variables[j] = Verdict("unknown", "regimes", False, f"{first} in one regime, {second} in another")
    graph = engine.regimes[0] if isinstance(engine.regimes[0], GraphMotions) else None
    facts = _witness_facts(engine) if engine.kind == "witness" else None
    analysis = _analysis(model, engine.warnings, "cycles" if graph else "sdif", variables, found[0], facts, graph)
    analysis = replace(analysis, zeros={model.variables[j]: how[j] for j in zeros}, artefacts=tuple(engine.artefacts))
    return replace(analysis, trees=beside.trees) if beside else analysis, beside


def _with_note(verdict: Verdict, note: str) -> Verdict:
    return verdict._replace(note="; ".join(filter(None, (note, verdict.note))))


def _witness_facts(engine: Engine) -> dict[str, object]:
    numbers = [cast(Floating, motions.jacobian.arithmetic) for motions in engine.regimes]
    return {
        "found": len(engine.solved.witnesses),
        "operating_point": engine.solved.operating,
        "bits": max(arithmetic.bits for arithmetic in numbers),
        "largest_zero": format(max(arithmetic.largest_zero for arithmetic in numbers), ".0e"),
        "smallest_nonzero": format(min(arithmetic.smallest_nonzero for arithmetic in numbers), ".0e"),
    }


def _unverified(model: Model, j: int, kind: str, evidence: str, note: str = "") -> Verdict:
    """Two sensors on one variable check each other whatever the equations are; nothing else is certain."""
    return Verdict(kind, "sensors") if model.counts.get(j, 0) > 1 else Verdict(kind, evidence, False, note)


def _structural(model: Model) -> Analysis:
    from sdif.structure.partition import structural_verdicts

    verdicts = structural_verdicts(model.occurrence, len(model.variables), model.counts)
    variables = [_unverified(model, j, kind, "structure") for j, kind in enumerate(classes(model, verdicts))]
    return _analysis(model, tuple(map(str, model.warnings)), "structural", variables, verdicts)


def _of_opinion(model: Model, opinion: Opinion) -> list[Verdict]:
    variables = []
    for j, kind in enumerate(opinion.kinds):
        source, second = opinion.source(j), opinion.substitution
        confirmed = second is not None and second.kinds[j] == kind and j not in second.presumed
        note = "it depends on the side of a switch" * (j in source.switched)
        note = note or "it takes a block to be regular" * (j in source.presumed and not confirmed)
        variables.append(_unverified(model, j, kind, opinion.evidence(j), note))
    return variables


class Symbolic:
    """The methods that need no solution, within the tree's limits of `depth` and `size`. They share one tree."""

    def __init__(self, model: Model, depth: int, size: int, exact: bool) -> None:
        from sdif.engine.consistency import examine

        self.model = model
        self.plant, self.artefacts = (model, []) if exact else without_search(model)
        examine(self.plant)
        self._opinions: dict[int | None, Opinion | None] = {None: by_tree(self.plant, depth, size)}

    def opinion(self, seed: int | None) -> Opinion | None:
        """With no seed, that of the tree alone. None if the time ran out."""
        if seed is not None and seed not in self._opinions:
            tree = self._opinions[None]
            self._opinions[seed] = tree and with_substitution(tree, seed)
        return self._opinions[seed]

    def analysis(self, seed: int | None) -> Analysis:
        """With no seed, by the tree alone."""
        model, opinion, method = self.model, self.opinion(seed), "tree" if seed is None else "symbolic"
        late = ["the time limit was reached, so more may be unknown than need be; --time-limit allows more"]
        warnings = with_notes(model, [artefact.warning for artefact in self.artefacts] + late * time_is_up())
        if opinion is None:
            variables = [_unverified(model, j, "unknown", "tree") for j in range(len(model.variables))]
            return _analysis(model, warnings, method, variables, _structural(model)._verdicts)
        variables = _of_opinion(model, opinion)
        # On a linear model the method is exact elimination, and assumes nothing.
        if opinion.tree.sides[0].judge.linear:
            variables = [verdict._replace(verified=verdict.kind != "unknown") for verdict in variables]
        analysis = _analysis(model, warnings, method, variables, opinion.verdicts)
        return replace(analysis, artefacts=tuple(self.artefacts), trees=opinion.trees)


def _analysis(
    model: Model,
    warnings: tuple[str, ...],
    method: str,
    variables: list[Verdict],
    verdicts: Verdicts,
    witness: JsonObject | None = None,
    graph: GraphMotions | None = None,
) -> Analysis:
    by_name = dict(zip(model.variables, variables, strict=True))
    roles = {equation.label: role for equation, role in zip(model.equations, verdicts.roles, strict=True)}
    redundancy = verdicts.roles.count("redundant") + sum(model.counts.values()) - len(model.counts)
    return Analysis(model, warnings, method, by_name, roles, redundancy, verdicts.freedom, witness, verdicts, graph)
