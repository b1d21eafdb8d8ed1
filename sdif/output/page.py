"""The report: one HTML page that needs no network."""

import base64
import hashlib
import json
from pathlib import Path
from typing import Any

from jinja2 import Environment, FileSystemLoader, StrictUndefined

from sdif.analyses.report import Review
from sdif.engine.tree import Branch
from sdif.model.errors import counted, listing
from sdif.output import charts
from sdif.output.class_views import MEANINGS, method_text
from sdif.output.diagram.drawing import flowsheet
from sdif.output.neighbourhood import neighbourhood
from sdif.output.reading_charts import account
from sdif.output.reading_views import row_text
from sdif.output.sensor_views import degree_text
from sdif.output.stream import inert
from sdif.output.svg import COLOURS, MARKS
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


def _most_urgent(review: Review) -> str:
    unmet = [check.variable for check in review.diagnosis.requirements if not check.met] if review.diagnosis else []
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


def _data(review: Review) -> dict[str, Any]:
    """What the page's script needs. Variables and equations are referred to by number."""
    analysis, model = review.analysis, review.analysis.model
    row = {equation.label: i for i, equation in enumerate(model.equations)}
    blocks = {name: block for block in analysis.blocks for name in block.variables}
    variables = []
    for record in analysis.to_records():
        name = record["variable"]
        degree = review.diagnosis.variables[name] if review.diagnosis else None
        found = review.explanations.get(name) or review.outlines.get(name)
        steps = found.steps if found and found.steps else [blocks[name]] if name in blocks else []
        deduction = analysis.deductions.get(name)
        entry = record | {
            "degree": degree_text(degree) if degree and degree.degree is not None else "",
            "reason": found.reason if found else "",
            "formula": (found and found.formula) or (deduction and deduction.formula[:_EQUATION_LENGTH]),
            "whole": name in review.explanations,
            "equations": [row[label] for step in steps for label in step.equations][:_LISTED],
            "cancellation": [list(effect) for effect in found.cancellation] if found else [],
        }
        related = {
            "lost_with": degree.lost_with if degree else (),
            **({"uses": found.sensors, "moves_with": found.moves_with, "fixed_by": found.fixed_by} if found else {}),
        }
        entry |= {key: [model.index[other] for other in names[:_NAMES]] for key, names in related.items()}
        entry |= _changes(review, name)
        if review.trees and (shown := review.trees.get(name)) and shown.roots:
            names = [(short, _shortened(text)) for short, text in shown.definitions.items()]
            entry["tree"] = {
                "roots": [_branch(root) for root in shown.roots],
                "names": names,
                "side": shown.side[:_SIDES],
            }
        if review.precision and (figures := review.precision.variables[name]).sigma is not None:
            entry["estimate"] = f"{'' if figures.value is None else f'{figures.value:.4g} '}± {figures.sigma:.2g}"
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
    return {"variables": variables, "equations": equations, "first": first, "marks": MARKS, "meanings": MEANINGS}


def page(review: Review) -> str:
    style, script = (Path(__file__).with_name(f"report.{kind}").read_text("utf-8") for kind in ("css", "js"))
    environment = Environment(
        loader=FileSystemLoader(Path(__file__).parent),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    model, drawn = review.analysis.model, pictures(review)
    text = environment.get_template("report.html").render(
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
        marks=MARKS,
        meanings=MEANINGS,
        counted=counted,
        listing=listing,
        style=style + "".join(f".{kind}{{color:{colour};fill:{colour}}}" for kind, colour in COLOURS.items()),
        script=script,
        # The page's policy lets this script run, and no other.
        script_hash=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
        data=json.dumps(_data(review), separators=(",", ":")).replace("<", "\\u003c"),
    )
    return inert(text)
