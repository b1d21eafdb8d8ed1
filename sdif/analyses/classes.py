"""The result of `sdif analyse`."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

from sdif.engine.corrected import Artefact
from sdif.engine.result import JsonObject, Result, plain, plain_fields
from sdif.engine.tree import (
    Trees,
)
from sdif.model.errors import InputError, did_you_mean
from sdif.model.notation import sum_text
from sdif.network.graph import Balance, GraphMotions
from sdif.structure.verdicts import Verdicts

CLASSES = ("redundant", "nonredundant", "observable", "unobservable", "unknown")
_NO_TREES = Trees()


class Verdict(NamedTuple):
    """`kind` is the class. docs/methods.md says what each `evidence` proves."""

    kind: str
    evidence: str
    verified: bool = True
    note: str = ""


class Step(NamedTuple):
    """A block: equations that are solved together, and the variables that they give."""

    equations: tuple[str, ...]
    variables: tuple[str, ...]


class Relation(NamedTuple):
    """A formula that follows from the named equations."""

    formula: str
    equations: tuple[str, ...]


class ModeChanges(NamedTuple):
    """The variables that a mode makes unobservable or nonredundant, observable or redundant, and unknown."""

    loses: tuple[str, ...]
    gains: tuple[str, ...]
    unknown: tuple[str, ...]


@dataclass(frozen=True, repr=False, eq=False)
class Analysis(Result):
    """`equations` gives each one's role. `redundancy` counts the independent redundancy equations, and `freedom`
    the degrees of freedom that the sensors leave. `witness` describes the search, for a nonlinear model.
    `zeros` says of each variable that is forced to zero whether that is proved or tested. `artefacts` are the rounded
    constants and smoothed switches that were kept from giving information. `modes` has the analysis of each mode."""

    method: str
    variables: Mapping[str, Verdict]
    equations: Mapping[str, str]
    redundancy: int
    freedom: int
    witness: JsonObject | None
    _verdicts: Verdicts = field(compare=False)
    _graph: GraphMotions | None = None
    zeros: Mapping[str, str] = field(default_factory=dict)
    artefacts: tuple[Artefact, ...] = ()
    modes: Mapping[str, "Analysis"] = field(default_factory=dict)
    trees: Trees = _NO_TREES

    def __getitem__(self, variable: object) -> Verdict:
        return self._lookup(self.variables, variable)

    def of_class(self, kind: str) -> list[str]:
        """The names of the variables of one class."""
        if kind not in CLASSES:
            raise InputError(f"'{kind}' is not a class{did_you_mean(kind, CLASSES)}")
        return [name for name, verdict in self.variables.items() if verdict.kind == kind]

    @cached_property
    def blocks(self) -> tuple[Step, ...]:
        """The observable variables and their equations, in calculation order."""
        return tuple(
            Step(self.model.labels(rows), self.model.names(columns)) for rows, columns in self._verdicts.blocks
        )

    @cached_property
    def redundancy_equations(self) -> tuple[Relation, ...]:
        """For a carriage network, independent balances that hold measured flows only."""
        checks = self._graph.checks(self.model.counts) if self._graph else {}
        roles = self._verdicts.roles
        return tuple(self._relation(checks[i]) for i in sorted(checks) if i < len(roles) and roles[i] == "redundant")

    @cached_property
    def deductions(self) -> Mapping[str, Relation]:
        """For a carriage network, the balance that gives each observable flow, in calculation order."""
        deductions = self._graph.deductions(self.model.counts) if self._graph else {}
        return {self.model.variables[j]: self._relation(balance, j) for j, balance in deductions.items()}

    def _relation(self, balance: Balance, target: int | None = None) -> Relation:
        names, flows = self.model.variables, balance.flows
        if target is None:
            sides = [sum_text((1, names[j]) for j in flows if flows[j] == sign) for sign in (1, -1)]
        else:
            terms = [(-sign * flows[target], names[j]) for j, sign in flows.items() if j != target]
            sides = [names[target], sum_text(sorted(terms, key=lambda term: term[0] < 0))]
        return Relation(" = ".join(sides), self.model.labels(balance.nodes))

    @property
    def ok(self) -> bool:
        return all(verdict.verified for verdict in self.variables.values()) and all(m.ok for m in self.modes.values())

    def changes_in(self, mode: str) -> ModeChanges:
        """How the classes in a mode differ from those of the model as written."""
        kinds = {name: verdict.kind for name, verdict in self.modes[mode].variables.items()}
        changed = [name for name, verdict in self.variables.items() if verdict.kind != kinds[name]]
        return ModeChanges(
            loses=tuple(name for name in changed if kinds[name] in ("unobservable", "nonredundant")),
            gains=tuple(name for name in changed if kinds[name] in ("observable", "redundant")),
            unknown=tuple(name for name in changed if kinds[name] == "unknown"),
        )

    @cached_property
    def counts(self) -> dict[str, int]:
        """The number of variables in each class."""
        found = Counter(verdict.kind for verdict in self.variables.values())
        return {kind: found[kind] for kind in CLASSES}

    @property
    def summary(self) -> str:
        text = ", ".join(f"{number:,} {kind}" for kind, number in self.counts.items() if number)
        return text if self.ok else text + " (not all verified)"

    def _fields(self) -> dict[str, object]:
        fields = {
            "method": self.method,
            "verified": self.ok,
            "counts": self.counts,
            "redundancy": self.redundancy,
            "freedom": self.freedom,
            "variables": {
                name: {"class": kind, "evidence": evidence, "verified": verified} | ({"note": note} if note else {})
                for name, (kind, evidence, verified, note) in self.variables.items()
            },
            "equations": {label: {"role": role} for label, role in self.equations.items()},
            "blocks": [{"equations": list(step.equations), "variables": list(step.variables)} for step in self.blocks],
            "witness": self.witness,
            "zeros": dict(self.zeros),
            "artefacts": plain(self.artefacts),
            "trees": plain(self.trees),
            "modes": {name: mode._fields() | plain_fields(self.changes_in(name)) for name, mode in self.modes.items()},
        }
        if self._graph:
            fields |= {"redundancy_equations": plain(self.redundancy_equations), "deductions": plain(self.deductions)}
        return fields

    def to_records(self) -> list[JsonObject]:
        sensors, attributes = self.model.sensors, self.model.attributes
        return [
            {
                "variable": name,
                "class": verdict.kind,
                "sensors": sensors[name].number if name in sensors else 0,
                "tag": sensors[name].tag if name in sensors else "",
                "unit": attributes[name].unit if name in attributes else "",
                "evidence": verdict.evidence,
                "verified": verdict.verified,
                "note": verdict.note,
            }
            for name, verdict in self.variables.items()
        ]
