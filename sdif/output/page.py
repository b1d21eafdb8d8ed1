"""The report: one HTML page that needs no network."""

import base64
import hashlib
import json
from collections.abc import Mapping, Sequence
from pathlib import Path

from sdif.analyses.classes import Step
from sdif.analyses.report import Review
from sdif.engine.tree import Branch
from sdif.model.instruments import read_by
from sdif.output import caveat_views, charts
from sdif.output.class_views import MEANINGS, method_text, mode_changes
from sdif.output.diagram.drawing import flowsheet
from sdif.output.history_page import morning
from sdif.output.neighbourhood import neighbourhood
from sdif.output.reading_charts import account
from sdif.output.reading_views import row_text
from sdif.output.sensor_views import degree_text
from sdif.output.stream import inert
from sdif.output.svg import COLOURS, MARKS
from sdif.output.templates import rendered
from sdif.version import VERSION

_EQUATION_LENGTH, _LISTED, _NAMES, _SIDES = 400, 100, 81, 8


def pictures(review: Review, around: str | None = None) -> dict[str, str]:
    """Each picture that applies, as SVG."""
    analysis, found = review.analysis, {}
    if review.flowsheet:
        found["flowsheet"] = flowsheet(review, review.flowsheet)
    if around or not review.flowsheet:
        found["graph"] = neighbourhood(analysis, around or _most_urgent(review))
    found["occurrence"] = charts.occurrence_matrix(analysis)
    if review.diagnosis and review.diagnosis.signature:
        found["signature"] = charts.signature_matrix(analysis, review.diagnosis)
    if review.reliability and review.reliability.curve:
        found["reliability"] = charts.reliability_curve(review.reliability)
    return found


def _flowsheets_of_modes(review: Review) -> dict[str, str]:
    """The same drawing with each mode's classes. The sigmas would not be the mode's, and are left out."""
    modes = review.analysis.modes.items()
    sheet = review.flowsheet
    return {name: flowsheet(review._replace(analysis=mode, diagnosis=None), sheet) for name, mode in modes if sheet}


def _most_urgent(review: Review) -> str:
    unmet = [check.variable for check in review.diagnosis.checks if not check.met] if review.diagnosis else []
    return (unmet or review.analysis.of_class("unobservable") or review.analysis.model.variables)[0]


def _changes(review: Review, name: str) -> dict[str, list[list[int]]]:
    index, tables = review.analysis.model.index, review.what_if._asdict() if review.what_if else {}
    return {
        key: [[index[other] for other in names] for names in table[name]]
        for key, table in tables.items()
        if name in table
    }


def _shortened(text: str) -> str:
    return text if len(text) <= _EQUATION_LENGTH else text[:_EQUATION_LENGTH] + " …"


def _branch(branch: Branch) -> list[object]:
    children = [_branch(child) for child in branch.children if child.verdict != "not needed"]
    return [branch.edge, _shortened(branch.formula), branch.verdict, branch.reason, children]


def _verdict(review: Review, name: str, block: Step | None, rows: Mapping[str, int]) -> dict[str, object]:
    """Why a variable has its class. `block` has the equations that compute it, and `rows` the number of each label."""
    found = review.explanations.get(name) or review.outlines.get(name)
    deduction = review.analysis.deductions.get(name)
    steps = found.steps if found and found.steps else [block] if block else []
    return {
        "reason": found.reason if found else "",
        "formula": (found and found.formula) or (deduction and deduction.formula[:_EQUATION_LENGTH]),
        "whole": name in review.explanations,
        "equations": [rows[label] for step in steps for label in step.equations][:_LISTED],
        "cancellation": [list(effect) for effect in found.cancellation] if found else [],
    }


def _related(review: Review, name: str) -> dict[str, list[int]]:
    """The variables and sensors that the verdict involves."""
    related: dict[str, Sequence[str]] = {}
    if review.diagnosis:
        failed = review.diagnosis.variables[name].lost_with
        related["lost_with"] = [variable for each in failed for variable in read_by(review.analysis.model, each)]
    if found := review.explanations.get(name) or review.outlines.get(name):
        related |= {"uses": found.sensors, "moves_with": found.moves_with, "fixed_by": found.fixed_by}
    index = review.analysis.model.index
    return {key: [index[other] for other in names[:_NAMES]] for key, names in related.items()}


def _tree(review: Review, name: str) -> dict[str, object] | None:
    shown = review.trees.get(name) if review.trees else None
    if not shown or not shown.roots:
        return None
    names = [(short, _shortened(text)) for short, text in shown.definitions.items()]
    return {"roots": [_branch(root) for root in shown.roots], "names": names, "side": shown.side[:_SIDES]}


def _degree(review: Review, name: str) -> str:
    degree = review.diagnosis.variables[name] if review.diagnosis else None
    return degree_text(degree) if degree and degree.degree is not None else ""


def _estimate(review: Review, name: str) -> str:
    figures = review.precision.variables[name] if review.precision else None
    if figures is None or figures.sigma is None:
        return ""
    return f"{'' if figures.value is None else f'{figures.value:.4g} '}± {figures.sigma:.2g}"


def _data(review: Review) -> dict[str, object]:
    """What the page's script needs. Variables and equations are referred to by number."""
    analysis, model = review.analysis, review.analysis.model
    rows = {equation.label: i for i, equation in enumerate(model.equations)}
    blocks = {name: block for block in analysis.blocks for name in block.variables}
    variables = []
    for record in analysis.to_records():
        name = record["variable"]
        entry = {
            **record,
            "degree": _degree(review, name),
            **_verdict(review, name, blocks.get(name), rows),
            **_related(review, name),
            **_changes(review, name),
            "tree": _tree(review, name),
            "in_modes": [mode.variables[name].kind for mode in analysis.modes.values()],
            "estimate": _estimate(review, name),
        }
        variables.append({key: value for key, value in entry.items() if value})
    equations = [
        [
            eq.label,
            analysis.equations[eq.label],
            _shortened(model.as_typed(eq)),
            columns,
        ]
        for eq, columns in zip(model.equations, model.occurrence, strict=True)
    ]
    first = model.index[_most_urgent(review)]
    words = {"marks": MARKS, "meanings": MEANINGS, "modes": list(analysis.modes)}
    return {"variables": variables, "equations": equations, "first": first, **words}


def page(review: Review) -> str:
    """The review as the text of an HTML file."""
    style, script = (Path(__file__).with_name(f"report.{kind}").read_text("utf-8") for kind in ("css", "js"))
    model, drawn = review.analysis.model, pictures(review)
    text = rendered(
        "report.html",
        **review._asdict(),
        model=model,
        precise=review.precision is not None,
        version=VERSION,
        file=model.file.replace("\\", "/").rpartition("/")[2],
        fingerprint=hashlib.sha256(repr((model.equations, sorted(model.sensors.items()))).encode()).hexdigest()[:10],
        warnings=review.warnings,
        account=account(review.readings) if review.readings else None,
        row_text=row_text,
        method=method_text(review.analysis),
        pictures=drawn,
        mode_pictures=_flowsheets_of_modes(review),
        mode_changes=mode_changes,
        caveat_views=caveat_views,
        marks=MARKS,
        meanings=MEANINGS,
        morning=morning(review.history, review) if review.history else None,
        style=style + "".join(f".{kind}{{color:{colour};fill:{colour}}}" for kind, colour in COLOURS.items()),
        script=script,
        # The page's policy lets this script run, and no other.
        script_hash=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
        data=json.dumps(_data(review), separators=(",", ":")).replace("<", "\\u003c"),
    )
    return inert(text)
