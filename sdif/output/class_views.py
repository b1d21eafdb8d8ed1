"""What `analyse`, `compare` and `explain` show a person."""

from collections import Counter
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, TypeVar

from sdif.analyses.classes import CLASSES, Analysis, Step
from sdif.model.errors import counted, listing
from sdif.model.plant import Model
from sdif.output.terminal import Heading, Section, Table, Verbatim

if TYPE_CHECKING:
    from sdif.analyses.compare import Comparison
    from sdif.analyses.explain import Explanation
    from sdif.engine.tree import Branch

T = TypeVar("T")
ROWS = 40
_FULL_UP_TO = 150
_NAMES_IN_A_MODE = 12
_ROLES = ("assigned", "redundant", "dependent", "unassigned")
_DEFINITIONS, _FORMULA_LENGTH = 12, 160
MEANINGS = {
    "redundant": "the other sensors can check it",
    "nonredundant": "nothing checks it",
    "observable": "can be computed",
    "unobservable": "cannot be computed",
    "unknown": "not decided",
}


def clipped(
    headings: Sequence[str], rows: Sequence[Sequence[object]], everything: bool, most: int = ROWS
) -> Iterator[Section]:
    """A table that, unless everything is asked for, is cut short if it is long."""
    whole = everything or len(rows) <= most + 10
    yield Table(headings, rows if whole else rows[:most])
    if not whole:
        yield f"  ... and {len(rows) - most:,} more; --all lists them."


def method_text(analysis: Analysis) -> str:
    """How the classes were decided, in a line."""
    witness, unverified = analysis.witness, "" if analysis.ok else ". NOT VERIFIED at a solution"
    if analysis.method != "sdif":
        return {
            "cycles": "cycles of the carriage network (exact)",
            "structural": "structure alone: a baseline that misses cancellations. NOT VERIFIED",
            "tree": f"the zero-check tree alone{unverified}",
            "symbolic": f"the zero-check tree, and substitution for what it leaves{unverified}",
        }[analysis.method]
    if witness is None or ("bits" not in witness and "unclosed" not in witness):
        return "exact elimination (the model is linear)"
    if not witness["found"]:
        return "the zero-check tree and substitution, as no solution was found. NOT VERIFIED"
    where = ", beside the guesses" * witness["operating_point"]
    return f"SDIF, verified at {counted(witness['found'], 'solution')} of the equations{where} ({witness['bits']} bits)"


def analysis_view(analysis: Analysis, everything: bool, equations: bool) -> Iterator[Section]:
    """What `analyse` prints. With `everything`, no list is cut short; `equations` adds blocks and roles."""
    model, roles = analysis.model, Counter(analysis.equations.values())
    order = sorted(analysis.to_records(), key=lambda record: CLASSES.index(record["class"]))
    groups = {"Sensors": [r for r in order if r["sensors"]], "Unmeasured": [r for r in order if not r["sensors"]]}

    def tally(counter: Counter[str]) -> str:
        return ", ".join(f"{number:,} {kind}" for kind, number in counter.items() if number) or "none"

    yield Heading(f"{model.name}: {model.size}")
    yield Table((), [
        *((title, tally(Counter(r["class"] for r in records))) for title, records in groups.items()),
        ("Equations", tally(Counter({role: roles[role] for role in _ROLES}))),
        ("Checks", counted(analysis.redundancy, "independent redundancy equation")),
        ("Freedom", f"{counted(analysis.freedom, 'degree')} of freedom left"),
        ("Method", method_text(analysis)),
    ])  # fmt: skip
    if everything or len(order) <= _FULL_UP_TO:
        for title, records in groups.items():
            yield from [Heading(title)] * bool(records)
            yield Table(
                ("variable", "tag", "unit", "class", "evidence", "note"),
                [
                    (r["variable"] + f" (x{r['sensors']})" * (r["sensors"] > 1), r["tag"], r["unit"], r["class"],
                     r["evidence"] + ", unverified" * (not r["verified"]), r["note"])
                    for r in records
                ],
            )  # fmt: skip
    else:
        for kind in ("unknown", "unobservable", "nonredundant", "redundant", "observable"):
            if names := analysis.of_class(kind):
                yield Heading(f"{kind.capitalize()}: {MEANINGS[kind]} ({len(names):,})")
                yield listing(names, 60)
        yield from ("", "--all lists every variable; --csv and --json do too.")
    yield from _modes(analysis, everything)
    yield from _equations(analysis, everything, equations)


def mode_changes(analysis: Analysis, mode: str) -> list[tuple[str, Sequence[str]]]:
    """The variables that a mode changes, in groups under what happens to them."""
    (loses, gains, unknown), sensors = analysis.changes_in(mode), analysis.model.sensors
    groups: list[tuple[str, Sequence[str]]] = [
        ("no longer observable", [name for name in loses if name not in sensors]),
        ("no longer checked", [name for name in loses if name in sensors]),
        ("becomes observable", [name for name in gains if name not in sensors]),
        ("becomes checked", [name for name in gains if name in sensors]),
        ("not decided", unknown),
        ("is zero", [name for name in analysis.modes[mode].zeros if name not in analysis.zeros]),
    ]
    return [(change, names) for change, names in groups if names]


def _modes(analysis: Analysis, everything: bool) -> Iterator[Section]:
    rows: list[tuple[object, ...]] = []
    for name, mode in analysis.modes.items():
        changes = mode_changes(analysis, name) or [("no class changes", [])]
        for k, (change, names) in enumerate(changes):
            first = (name + " (NOT VERIFIED)" * (not mode.ok), mode.redundancy) if k == 0 else ("", "")
            rows.append((*first, change, listing(names, len(names) if everything else _NAMES_IN_A_MODE)))
    if rows:
        yield Heading("Modes, against the model as written (--mode NAME shows one in full)")
        yield from clipped(("mode", "checks", "change", "variables"), rows, everything)


def _equations(analysis: Analysis, everything: bool, equations: bool) -> Iterator[Section]:
    """The relations that were derived; with `equations`, also the model's own."""
    model = analysis.model
    if analysis.redundancy_equations:
        yield Heading("Redundancy equations")
        rows = [(listing(r.equations, 4), _short(r.formula, everything)) for r in analysis.redundancy_equations]
        yield from clipped(("balance over", "equation"), rows, everything, 15)
    if analysis.deductions:
        yield Heading("Observable flows, in calculation order")
        rows = [(listing(r.equations, 4), _short(r.formula, everything)) for r in analysis.deductions.values()]
        yield from clipped(("balance over", "equation"), rows, everything, 15)
    dependent = [label for label, role in analysis.equations.items() if role == "dependent"]
    if dependent and not equations:
        yield from (Heading("Equations that follow from the others"), listing(dependent, 10**9 if everything else 20))
    if equations:
        yield Heading("Blocks, in calculation order")
        blocks = [(k, step.variables, step.equations) for k, step in enumerate(analysis.blocks, 1)]
        yield from clipped(("block", "gives", "from"), blocks, everything, 100)
        yield Heading("Equations")
        listed = [
            (eq.label, analysis.equations[eq.label], _short(model.as_typed(eq), everything)) for eq in model.equations
        ]
        yield from clipped(("label", "role", "equation"), listed, everything, 150)


def witness_view(analysis: Analysis, everything: bool) -> Iterator[Section]:
    """What `analyse --witness` adds."""
    witness, attributes = analysis.witness or {}, analysis.model.attributes
    if witness.get("values"):
        yield from (Heading("Witness"), witness["note"])
        units = {name: attributes[name].unit for name in attributes}
        rows = [(name, value, units.get(name, "")) for name, value in witness["values"].items()]
        yield from clipped(("variable", "value", "unit"), rows, everything, _FULL_UP_TO)


def _short(text: str, everything: bool) -> str:
    return text if everything or len(text) <= 100 else text[:96].rpartition(" ")[0] + " ..."


def cycles_view(model: Model, cycles: Sequence[Sequence[str]]) -> Iterator[Section]:
    """What `analyse --cycle-matrix` adds, given the streams of each cycle."""
    yield Heading(f"Matrix of all {counted(len(cycles), 'cycle')} (* marks a measured stream)")
    yield Table(
        (*(name + "*" * (name in model.sensors) for name in model.variables), "sensors"),
        [
            (
                *("1" if name in cycle else "." for name in model.variables),
                sum(model.counts.get(model.index[n], 0) for n in cycle),
            )
            for cycle in cycles
        ],
    )


def comparison_view(comparison: "Comparison", everything: bool) -> Iterator[Section]:
    """What `compare` prints."""
    methods = list(comparison.analyses)
    yield Heading(f"{comparison.model.name}: {comparison.summary}")
    yield Table(
        ("method", *CLASSES), [(method, *analysis.counts.values()) for method, analysis in comparison.analyses.items()]
    )
    yield Heading("Variables (! marks a disagreement)")
    records = sorted(comparison.to_records(), key=lambda record: (record["agree"], record["cause"] == "undecided"))
    rows = [
        (
            "" if r["agree"] else "!",
            r["variable"],
            *(r[method] for method in methods),
            r["cause"]
            and f"{r['cause']}: {r['reason']}" + (r["assumption"] and f"; the tree assumes that {r['assumption']}"),
        )
        for r in records
    ]
    yield from clipped(("", "variable", *methods, "why they differ"), rows, everything, 100)


def _step_rows(model: Model, steps: Sequence[Step]) -> list[tuple[object, ...]]:
    texts = {equation.label: equation for equation in model.equations}
    return [
        ("" if later else k, "" if later else listing(step.variables, 6), label, model.as_typed(texts[label]))
        for k, step in enumerate(steps, 1)
        for later, label in enumerate(step.equations)
    ]


def explanation_view(explanation: "Explanation", everything: bool) -> Iterator[Section]:
    """What `explain` prints."""
    verdict, most = explanation.verdict, 10**9 if everything else 30
    yield Heading(f"{explanation.variable} is {verdict.kind}")
    yield explanation.reason[0].upper() + explanation.reason[1:] + "."
    note = f" ({verdict.note})" if verdict.note else ""
    yield f"Evidence: {verdict.evidence}{', unverified' * (not verdict.verified)}{note}."
    if explanation.formula:
        yield from ("", Verbatim(f"  {explanation.formula}"))
    if explanation.steps:
        yield Heading("Check" if verdict.kind == "redundant" else "Calculation")
        yield from clipped(
            ("step", "gives", "equation", ""), _step_rows(explanation.model, explanation.steps), everything
        )
        yield from (Heading("Sensors used"), listing(explanation.sensors, most) or "none")
    if explanation.cancellation:
        label = explanation.cancellation[0].equation
        yield Heading(f"Change in '{label}' for a unit change in {explanation.variable}")
        equation = next(eq for eq in explanation.model.equations if eq.label == label)
        yield Verbatim(f"  {explanation.model.as_typed(equation)}")
        rows = [
            ("directly" if e.through == explanation.variable else f"through {e.through}", e.amount)
            for e in explanation.cancellation
        ]
        yield Table((), [*rows, ("in all", 0)])
    if explanation.moves_with:
        yield from (Heading("Moves with it"), listing(explanation.moves_with, most))
    if verdict.verified and verdict.kind in ("unobservable", "nonredundant"):
        aim = "observable" if verdict.kind == "unobservable" else "redundant"
        yield Heading(f"One more sensor on any of these would make it {aim}")
        yield listing(explanation.fixed_by, most) or "No single sensor would; `sdif design` finds a set that does."
    if explanation.tree is not None:
        yield Heading("Zero-check tree (-- derivative edge, .. factor edge)")
        for root in explanation.tree:
            yield from _tree_lines(root, "", "", everything)
        if not explanation.tree:
            yield "There is nothing to check: no entry for it is left after differentiation."
        yield from _tree_legend(explanation, everything)


def _tree_legend(explanation: "Explanation", everything: bool) -> Iterator[Section]:
    names = list(explanation.definitions.items())
    for k, (name, formula) in enumerate(names if everything else names[:_DEFINITIONS]):
        yield Verbatim(f"{'      ' if k else 'where '}{name} = {_cut(formula, everything)}")
    if not everything and len(names) > _DEFINITIONS:
        yield "--all shows more of the names."
    if explanation.side:
        yield f"This is the side on which {listing(explanation.side, len(explanation.side) if everything else 4)}."


def _cut(formula: str, everything: bool) -> str:
    return formula if everything or len(formula) <= _FORMULA_LENGTH else formula[: _FORMULA_LENGTH - 3] + "..."


def _tree_lines(branch: "Branch", lead: str, indent: str, everything: bool) -> Iterator[Section]:
    formula = _cut(branch.formula, everything)
    why = f": {branch.reason}" if branch.reason else ""
    yield Verbatim(
        f"{lead}{branch.edge}{' =' if not lead else ':'} {formula}   [level {branch.level}, {branch.verdict}{why}]"
    )
    children = [child for child in branch.children if everything or child.verdict != "not needed"]
    for k, child in enumerate(children, 1):
        last = k == len(children)
        joint = ("`" if last else "|") + (".. " if child.edge == "factor" else "-- ")
        yield from _tree_lines(child, indent + joint, indent + ("    " if last else "|   "), everything)
