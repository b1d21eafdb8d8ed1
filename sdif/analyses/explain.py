"""`sdif explain`: why one variable has its class."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from sdif.algebra.motions import Motions
from sdif.analyses.analyse import classify
from sdif.analyses.classes import Analysis, Step, Verdict
from sdif.analyses.precision import assess
from sdif.engine.engine import Engine, with_notes
from sdif.engine.literal import artefact_behind, literal_classes
from sdif.engine.result import JsonObject, Result, plain
from sdif.engine.tree import MAX_DEPTH, MAX_SIZE, Branch, argument, by_tree
from sdif.model.errors import counted, listing
from sdif.model.plant import Model
from sdif.model.runtime import own_settings, within_time_limit


class Effect(NamedTuple):
    """The change in an equation through one variable, for a unit change in the variable explained."""

    equation: str
    through: str
    amount: float


@dataclass(frozen=True, repr=False, eq=False)
class Explanation(Result):
    """`steps`, `sensors` and `formula` compute or check the variable. If nothing does, `moves_with` can change along
    with it unnoticed, and a new sensor on any one of `fixed_by` would stop that. `cancellation` adds up to zero.
    `cause` is rounding or smoothing if that, taken as written, would give the variable another class.
    `definitions` explains the short names in `tree`, which is for the `side` of each switch."""

    variable: str
    verdict: Verdict
    reason: str
    steps: tuple[Step, ...] = ()
    sensors: tuple[str, ...] = ()
    formula: str = ""
    cancellation: tuple[Effect, ...] = ()
    moves_with: tuple[str, ...] = ()
    fixed_by: tuple[str, ...] = ()
    tree: tuple[Branch, ...] | None = None
    cause: str = ""
    definitions: Mapping[str, str] = field(default_factory=dict)
    side: tuple[str, ...] = ()
    _columns = ("step", "gives", "equation", "text")

    @property
    def ok(self) -> bool:
        return self.verdict.verified

    @property
    def summary(self) -> str:
        return f"{self.variable} is {self.verdict.kind}: {self.reason}"

    def to_records(self) -> list[JsonObject]:
        texts = {equation.label: equation for equation in self.model.equations}
        return [
            {"step": k, "gives": list(step.variables), "equation": label, "text": self.model.as_typed(texts[label])}
            for k, step in enumerate(self.steps, 1)
            for label in step.equations
        ]

    def _fields(self) -> dict[str, object]:
        keys = ("reason", "steps", "sensors", "formula", "cancellation", "moves_with", "fixed_by", "tree", "cause")
        return {
            "variable": self.variable,
            "class": self.verdict.kind,
            "evidence": self.verdict.evidence,
            "verified": self.verdict.verified,
            "equations": [label for step in self.steps for label in step.equations],
            **{key: plain(getattr(self, key)) for key in keys},
            **({} if self.tree is None else {"definitions": dict(self.definitions), "side": list(self.side)}),
        }


@own_settings()
@within_time_limit
def explain(
    model: Model,
    variable: object,
    *,
    tree: bool = False,
    seed: int = 0,
    thorough: bool = False,
    max_depth: int = MAX_DEPTH,
    max_size: int = MAX_SIZE,
    exact: bool = False,
    time_limit: float | None = None,
) -> Explanation:
    """Why the variable has its class. With `tree`, the result also holds its zero-check trees.

    >>> import sdif
    >>> sdif.explain(sdif.parse("F = V + L\\nQ = L*h\\nmeasured F, V, h"), "Q").formula
    'Q = (F - V)*h'
    """
    name = model.resolve(variable)
    engine = Engine(model, seed, thorough, exact, time_limit)
    found = Explainer(classify(model, engine, max_depth, max_size), engine).explain(name)
    if found.verdict.kind in ("redundant", "observable"):
        found = replace(found, strength=assess(model, engine, name))
    if behind := artefact_behind(engine, literal_classes(engine), model.index[name], found.verdict.kind):
        found = replace(found, reason=f"{found.reason}; {behind[1]}", cause=behind[0])
    if not tree:
        return found
    if (opinion := by_tree(engine.solved.model, max_depth, max_size)) is None:
        late = with_notes(model, ["the tree was not built within the time limit; --time-limit allows more"])[-1]
        return replace(found, warnings=(*found.warnings, late))
    shown = argument(opinion.tree, name, found.verdict.kind)
    return replace(found, tree=shown.roots, definitions=shown.definitions, side=shown.side)


class Explainer:
    """Explains the classes of one analysis, with the engine that found them."""

    def __init__(self, analysis: Analysis, engine: Engine) -> None:
        from sdif.engine.chains import Chains

        self.analysis, self.engine, self.model = analysis, engine, analysis.model
        self.chains = Chains(engine.solved.model, engine)

    def explain(self, name: str) -> Explanation:
        """Why the variable has its class."""
        model, verdict = self.model, self.analysis.variables[name]
        j = model.index[name]
        base = Explanation(model, self.analysis.warnings, name, verdict, "")
        if verdict.evidence == "regimes":
            return replace(base, reason=f"it depends on where the plant runs ({verdict.note})")
        if verdict.evidence == "empty":
            return replace(base, reason=f"it is {verdict.note}")
        if not self.engine.regimes:
            return replace(base, reason="no solution of the equations was found, so nothing confirms this")
        if verdict.kind in ("nonredundant", "unobservable"):
            return self.engine.decide(lambda regimes: self._unknown(base, j, regimes[0]))
        twins = f"its {model.counts[j]} sensors check each other" if model.counts.get(j, 0) > 1 else ""
        chain = self.chains.of(j)
        if chain is None:
            return replace(base, reason=twins)
        steps = tuple(Step(model.labels(rows), model.names(columns)) for rows, columns in chain.blocks)
        equations = counted(sum(len(step.equations) for step in steps), "equation")
        other = "other sensor" if j in model.counts else "sensor"
        reason = (
            f"it follows from {equations} and {counted(len(chain.sensors), other) if chain.sensors else 'no ' + other}"
        )
        reason = f"{twins}, and {reason}" if twins else reason
        return replace(base, reason=reason, steps=steps, sensors=model.names(chain.sensors), formula=chain.formula)

    def in_brief(self, name: str, check: Sequence[str]) -> Explanation:
        """What can be said with no search, for a large model. `check` is a redundancy equation that holds it."""
        model, verdict = self.model, self.analysis.variables[name]
        base, j = Explanation(model, (), name, verdict, ""), model.index[name]
        if verdict.kind not in ("nonredundant", "unobservable"):
            others = tuple(other for other in check if other != name)
            return replace(
                base, reason=f"{counted(len(others), 'other sensor')} can check it" * bool(others), sensors=others
            )
        motion = self.engine.decide(lambda regimes: regimes[0].jacobian.relations(model.counts).minimal_motion(j))
        reason = f"it can change, and no {'other ' * (j in model.counts)}sensor would notice"
        return replace(base, reason=reason, moves_with=model.names(motion.keys() - {j}))

    def _unknown(self, base: Explanation, j: int, motions: Motions) -> Explanation:
        """Let go of the variable, with every other sensor held: one minimal motion of it, and what would stop all."""
        model, matrix = self.model, motions.jacobian
        arithmetic, relations = matrix.arithmetic, matrix.relations(model.counts)
        motion = relations.minimal_motion(j)
        free = [
            k for k in range(matrix.size) if (k == j or k not in model.counts) and k not in relations.elimination.pivots
        ]
        # A sensor fixes the variable if what it measures moves in step with it in every motion, or only with it.
        first, second = (relations.elimination.motion(matrix.random_row(free, draw)) for draw in ("a", "b"))
        apart = dict(second)
        arithmetic.accumulate(apart, arithmetic.cancelling(second[j], first[j]), first)
        fixes = [k for k in first if k not in apart and model.variables[k] not in model.unmeasurable]
        moves_with = model.names(motion.keys() - {j})
        base = replace(base, moves_with=moves_with, fixed_by=model.names(fixes))
        if j not in model.counts:
            company = f"together with {listing(moves_with, 5)}" if moves_with else "by itself"
            return replace(base, reason=f"it can change {company}, and no sensor would notice")
        if (row := self._cancelling_row(j, motion)) is None:
            return replace(base, reason="it reaches no redundant equation, so a wrong reading would contradict nothing")
        label, scale = model.equations[row].label, motion[j]
        effects = tuple(
            Effect(label, model.variables[k], arithmetic.approximate(matrix.rows[row][k] * motion[k] / scale) or 0.0)
            for k in sorted(matrix.rows[row].keys() & motion.keys(), key=lambda k: k != j)
        )
        if self.analysis.equations[label] == "dependent":
            reason = f"it reaches '{label}', but that equation follows from the others and checks nothing"
        else:
            reason = f"it reaches '{label}', an equation to spare, but its effects there cancel"
        return replace(base, reason=reason, cancellation=effects if all(e.amount for e in effects) else ())

    def _cancelling_row(self, j: int, motion: Collection[int]) -> int | None:
        """An equation too many for the variables that follow this one: it should check it, yet it still holds."""
        from sdif.structure.partition import partition

        roles, occurrence = list(self.analysis.equations.values()), self.model.occurrence
        touched = [i for i, row in enumerate(occurrence) if any(k in motion for k in row)]
        spare = [touched[k] for k in partition([occurrence[i] for i in touched], set(motion) - {j}).redundant]
        return min(spare, key=lambda i: (j not in occurrence[i], roles[i] != "redundant"), default=None)
