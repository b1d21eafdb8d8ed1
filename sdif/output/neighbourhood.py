"""The equations around one variable."""

from sdif.analyses.classes import Analysis
from sdif.output.diagram.placing import Box, Link, heights
from sdif.output.svg import (
    COLOURS,
    FAINT,
    INK,
    MARKS,
    PAPER,
    label,
    legend,
    picture,
    rectangle,
    shortened,
)

_MARGIN = 16
_AROUND = 12


def neighbourhood(analysis: Analysis, name: str) -> str:
    """The variable, its equations, and their other variables."""
    model, centre = analysis.model, analysis.model.index[name]
    every = [i for i, row in enumerate(model.occurrence) if centre in row]
    rows = every[:_AROUND]
    others = list(dict.fromkeys(j for i in rows for j in model.occurrence[i] if j != centre))[: 3 * _AROUND]
    item = {j: k for k, j in enumerate(others, 1 + len(rows))} | {centre: 0}
    links = [(k, item[j]) for k, i in enumerate(rows, 1) for j in model.occurrence[i] if j in item]
    columns = [0] + [1] * len(rows) + [2] * len(others)
    boxes = [Box(column, *[17 if column == 1 else 11] * 2) for column in columns]
    y = [56 + v for v in heights(boxes, [Link(*sorted(link)) for link in links])]
    parts = [legend(_MARGIN, 22, (analysis.variables[model.variables[j]].kind for j in item))]
    if len(every) > len(rows) or len(links) < sum(len(model.occurrence[i]) for i in rows):
        parts.append(label(_MARGIN, 42, "Only the first equations and variables are shown."))
    for k, other in links:
        x0, x1 = (270, 215) if other == 0 else (530, 620)
        parts.append(f'<path d="M{x0} {y[k]:.0f}L{x1} {y[other]:.0f}" stroke="{FAINT}"/>')
    for k, i in enumerate(rows, 1):
        equation = model.equations[i].label
        parts.append(rectangle(270, y[k] - 13, 260, 26, f'rx="4" fill="{PAPER}" stroke="{INK}"'))
        parts.append(label(400, y[k] + 4, f"{shortened(equation, 22)} ({analysis.equations[equation]})", "middle"))
    for j, k in item.items():
        kind = analysis.variables[model.variables[j]].kind
        text = f"{MARKS[kind]} {shortened(model.variables[j])}"
        parts.append(label(626 if k else 210, y[k] + 4, text, "start" if k else "end", COLOURS[kind]))
    return picture(f"Equations around {name}", 840, max(y) + 30, parts)
