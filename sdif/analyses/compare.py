"""`sdif compare`: the methods side by side, and why they differ."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from sdif.analyses.analyse import Symbolic, analyse, classify
from sdif.analyses.classes import Analysis, Verdict
from sdif.engine import assumptions
from sdif.engine.engine import Engine, classes
from sdif.engine.literal import artefact_behind, literal_classes
from sdif.engine.result import JsonObject, Result
from sdif.engine.tree import MAX_DEPTH, MAX_SIZE
from sdif.model.errors import counted
from sdif.model.plant import Model
from sdif.model.runtime import own_settings, within_time_limit


class Disagreement(NamedTuple):
    """`cause` is rounding, smoothing, cancellation, singular block, dependent equation, regime, empty equation,
    undecided or unverified."""

    cause: str
    reason: str


@dataclass(frozen=True, repr=False, eq=False)
class Comparison(Result):
    """`analyses` has structural, tree, symbolic, cycles (for a network), exact (if there are artefacts) and default.

    Where the tree or the symbolic method decides otherwise than the default, `assumptions` has the paper's assumption
    that failed. What the tree alone leaves unknown is no disagreement.
    """

    analyses: Mapping[str, Analysis]
    disagreements: Mapping[str, Disagreement]
    assumptions: Mapping[str, str] = field(default_factory=dict)

    def __getitem__(self, variable: object) -> dict[str, str]:
        return {method: analysis[variable].kind for method, analysis in self.analyses.items()}

    @property
    def ok(self) -> bool:
        return self.analyses["default"].ok

    @property
    def summary(self) -> str:
        if not self.disagreements:
            return "all methods agree"
        return f"the methods differ on {len(self.disagreements):,} of {counted(len(self.model.variables), 'variable')}"

    def to_records(self) -> list[JsonObject]:
        return [
            {
                "variable": name,
                **{method: kind for method, kind in self[name].items() if method != "tree"},
                "agree": name not in self.disagreements,
            }
            | self.disagreements.get(name, Disagreement("", ""))._asdict()
            | {"assumption": self.assumptions.get(name, ""), "tree": self[name]["tree"]}
            for name in self.model.variables
        ]

    def _fields(self) -> dict[str, object]:
        variables = {record.pop("variable"): record for record in self.to_records()}
        return {"methods": list(self.analyses), "disagreements": list(self.disagreements), "variables": variables}


@own_settings()
@within_time_limit
def compare(
    model: Model,
    *,
    seed: int = 0,
    thorough: bool = False,
    max_depth: int = MAX_DEPTH,
    max_size: int = MAX_SIZE,
    exact: bool = False,
    time_limit: float | None = None,
) -> Comparison:
    """Classify by every method that applies, and give the reason for each disagreement with the default.

    >>> import sdif
    >>> sdif.compare(sdif.parse("a = m1 + m2\\na - m2 = m3\\nmeasured m1, m2, m3")).disagreements["m2"].cause
    'cancellation'
    """
    engine = Engine(model, seed, thorough, exact, time_limit)
    default, literal = classify(model, engine, max_depth, max_size), literal_classes(engine)
    symbolic = Symbolic(model, max_depth, max_size, exact)
    analyses = {
        "structural": analyse(replace(model, modes={}), "structural"),
        "tree": symbolic.analysis(None),
        "symbolic": symbolic.analysis(seed),
        **({"cycles": default} if default.method == "cycles" else {}),
        **({"exact": _as_written(default, [*literal.values()][-1])} if literal else {}),
        "default": default,
    }
    reasons = _Reasons(default)
    disagreements, failed = {}, {}
    by_cause = {"rounding": assumptions.EXACT, "smoothing": assumptions.SMOOTH, "empty equation": assumptions.REGULAR}
    for j, name in enumerate(model.variables):
        kinds = {method: analysis.variables[name].kind for method, analysis in analyses.items()}
        if kinds["tree"] == "unknown":
            del kinds["tree"]
        if behind := artefact_behind(engine, literal, j, kinds["default"]):
            disagreements[name] = Disagreement(*behind)
        elif len(set(kinds.values())) > 1:
            disagreements[name] = reasons.of(j, kinds, analyses["symbolic"].variables[name].note)
        wrong = [m for m in ("symbolic", "tree") if kinds.get(m, "unknown") not in ("unknown", kinds["default"])]
        opinion = symbolic.opinion(seed if "symbolic" in wrong else None) if wrong else None
        if opinion and disagreements[name].cause != "unverified":
            source = opinion.source(j)
            cause = disagreements[name].cause
            failed[name] = by_cause.get(cause) or assumptions.failed_assumption(source, default.zeros)
    return Comparison(model, default.warnings, analyses, disagreements, failed)


def _as_written(default: Analysis, kinds: list[str]) -> Analysis:
    """The classes that `exact` gives. They are those of the typing, and so are not verified for the plant."""
    variables = {name: Verdict(kind, "as written", False) for name, kind in zip(default.variables, kinds, strict=True)}
    return replace(default, variables=variables, artefacts=())


class _Reasons:
    def __init__(self, default: Analysis) -> None:
        from sdif.structure.partition import structural_verdicts

        self.default, self.model = default, default.model
        self.roles = list(default.equations.values())
        self.where = defaultdict(list)
        for i, row in enumerate(self.model.occurrence):
            for j in row:
                self.where[j].append(i)
        kept = [row for row, role in zip(self.model.occurrence, self.roles, strict=True) if role != "dependent"]
        self.without_dependent = classes(
            self.model, structural_verdicts(kept, len(self.model.variables), self.model.counts)
        )

    def _nearest(self, start: int, *roles: str) -> str:
        """The closest equation with one of these roles, through unmeasured variables."""
        columns, seen = [start], {start}
        for j in columns:
            for i in self.where[j]:
                if self.roles[i] in roles:
                    return f"'{self.model.equations[i].label}'"
                onward = [k for k in self.model.occurrence[i] if k not in seen and k not in self.model.counts]
                seen.update(onward)
                columns += onward if len(columns) < 2000 else ()
        return "an equation"

    def of(self, j: int, kinds: dict[str, str], tree_note: str) -> Disagreement:
        verdict = self.default.variables[self.model.variables[j]]
        if verdict.evidence == "regimes":
            return Disagreement("regime", verdict.note)
        if verdict.evidence == "empty":
            return Disagreement("empty equation", verdict.note)
        if not verdict.verified:
            return Disagreement("unverified", "no witness was found to settle it")
        if set(kinds.values()) == {verdict.kind, "unknown"}:
            return Disagreement(
                "undecided",
                f"for the zero-check tree, {tree_note}" if tree_note else "the zero-check tree reached its limits",
            )
        if kinds["structural"] != verdict.kind == self.without_dependent[j]:
            reason = f"{self._nearest(j, 'dependent')} follows from the others, and adds nothing"
            return Disagreement("dependent equation", reason)
        if verdict.kind == "nonredundant":
            return Disagreement("cancellation", f"its effects on {self._nearest(j, 'redundant', 'dependent')} cancel")
        if verdict.kind == "observable":
            return Disagreement(
                "cancellation", f"the unobservable variables around {self._nearest(j, 'assigned')} cancel"
            )
        if verdict.kind == "unobservable":
            reason = f"the equations around {self._nearest(j, 'unassigned')} are enough in number, but not independent"
            return Disagreement("singular block", reason)
        reason = f"the unknowns around {self._nearest(j, 'redundant')} drop out together, which leaves a check"
        return Disagreement("singular block", reason)
