"""The occurrence matrix, the signature matrix and the R(t) curve."""

import math
from collections.abc import Iterator, Sequence
from itertools import groupby
from typing import TYPE_CHECKING, NamedTuple

from sdif.analyses.classes import Analysis
from sdif.output.svg import (
    COLOURS,
    FAINT,
    INK,
    LETTER,
    MARKS,
    PAPER,
    label,
    legend,
    picture,
    rectangle,
    safe,
    shortened,
)

if TYPE_CHECKING:
    from sdif.analyses.diagnose import Diagnosis
    from sdif.analyses.reliability import Reliability

_SIDE, _NAMED_FROM = 860, 7.5


class _Row(NamedTuple):
    name: str
    band: str
    columns: Sequence[int]


def occurrence_matrix(analysis: Analysis) -> str:
    """Permuted as in Figure 1 of the SDIF paper, with the assigned equations in block triangular order."""
    model, roles = analysis.model, analysis.equations
    place = {equation.label: i for i, equation in enumerate(model.equations)}
    rows = []
    for block in analysis.blocks:
        # A block that eliminates unobservable variables on the way has more equations than its square holds.
        unused = sorted(
            filter(place.__contains__, block.equations), key=lambda name: (roles[name] != "assigned", place[name])
        )
        rows += [_Row(name, roles[name], model.occurrence[place.pop(name)]) for name in unused[: len(block.variables)]]
    for role in ("assigned", "redundant", "dependent", "unassigned"):
        members = [i for name, i in place.items() if roles[name] == role]
        members.sort(key=lambda i: all(j in model.counts for j in model.occurrence[i]))
        rows += [_Row(model.equations[i].label, role, model.occurrence[i]) for i in members]
    columns = dict.fromkeys(name for block in analysis.blocks for name in block.variables)
    for kind in ("observable", "unobservable", "unknown", "redundant", "nonredundant"):
        columns |= dict.fromkeys(analysis.of_class(kind))
    sizes = [len(block.variables) for block in analysis.blocks]
    return _matrix("Occurrence matrix", analysis, rows, [model.index[name] for name in columns], sizes)


def signature_matrix(analysis: Analysis, diagnosis: "Diagnosis") -> str:
    """SVG of which sensors stand in each redundancy equation."""
    index = analysis.model.index
    rows = [_Row(f"r{k}", "", [index[name] for name in row]) for k, row in enumerate(diagnosis.signature, 1)]
    columns = dict.fromkeys(j for row in rows for j in row.columns)
    if len(index) < 300:
        columns |= dict.fromkeys(analysis.model.counts)
    return _matrix("Failure signature matrix", analysis, rows, list(columns), [])


def _matrix(title: str, analysis: Analysis, rows: list[_Row], columns: list[int], blocks: list[int]) -> str:
    names = [analysis.model.variables[j] for j in columns]
    kinds = [analysis.variables[name].kind for name in names]
    cell = min(22.0, _SIDE / max(len(rows), len(columns), 1))
    named, font = cell >= _NAMED_FROM, min(12.0, cell * 0.95)
    texts = [f"{MARKS[kind]} {shortened(name, 22)}" for name, kind in zip(names, kinds, strict=True)]

    def room(labels: Sequence[str]) -> float:
        return named * LETTER * font / 12 * max(map(len, labels), default=0)

    left, top = 18 + room([shortened(row.name) for row in rows]), 42 + (room(texts) if named else 16)
    width, height = cell * len(columns), cell * len(rows)
    parts = [legend(12, 20, kinds), *_bands(rows, kinds, left, top, cell, named)]
    place, dot = {j: k for k, j in enumerate(columns)}, max(cell * 0.72, 1.3)
    paths: dict[str, list[str]] = {}
    for r, row in enumerate(rows):
        for k in (place[j] for j in row.columns):
            x, y = left + (k + 0.5) * cell - dot / 2, top + (r + 0.5) * cell - dot / 2
            paths.setdefault(kinds[k], []).append(f"M{x:.1f} {y:.1f}h{dot:.1f}v{dot:.1f}h-{dot:.1f}z")
    parts += [f'<path d="{"".join(path)}" fill="{COLOURS[kind]}"/>' for kind, path in paths.items()]
    start = 0
    for size in blocks:
        if size * cell >= 3:
            parts.append(
                rectangle(
                    left + start * cell,
                    top + start * cell,
                    size * cell,
                    size * cell,
                    f'class="block" fill="none" stroke="{INK}"',
                )
            )
        start += size
    sized = f' font-size="{font:.1f}"'
    for r, row in enumerate(rows if named else ()):
        parts.append(label(left - 5, top + (r + 0.5) * cell + font / 3, shortened(row.name), "end", more=sized))
    for k, j in enumerate(columns if named else ()):
        x = left + (k + 0.5) * cell + font / 3
        text = label(
            x, top - 5, texts[k], fill=COLOURS[kinds[k]], more=f'{sized} transform="rotate(-90 {x:.1f} {top - 5:.1f})"'
        )
        parts.append(f'<g data-v="{j}"><title>{safe(names[k])}</title>{text}</g>')
    frame = f' data-frame="{left} {top} {cell} {height}" data-columns="{" ".join(map(str, columns))}"'
    return picture(title, max(left + width + 96, 480), top + height + 16, parts, frame)


def _bands(rows: list[_Row], kinds: list[str], left: float, top: float, cell: float, named: bool) -> Iterator[str]:
    width, height, y, x, written = cell * len(kinds), cell * len(rows), top, left, -math.inf
    for k, (band, members) in enumerate(groupby(rows, key=lambda row: row.band)):
        size = cell * len(list(members))
        yield rectangle(left, y, width, size, f'fill="{PAPER if k % 2 else "none"}" stroke="{FAINT}"')
        written = max(y + size / 2 + 4, written + 13)
        yield label(left + width + 8, written, band)
        y += size
    for kind, same in groupby(kinds) if any(row.band for row in rows) else ():
        size = cell * len(list(same))
        yield rectangle(x, top, size, height, f'fill="none" stroke="{FAINT}"')
        if not named and size > 10:
            text = f"{MARKS[kind]} {kind}" if size > 100 else MARKS[kind]
            yield label(x + size / 2, top - 6, text, "middle", COLOURS[kind])
        x += size


def reliability_curve(result: "Reliability") -> str:
    """SVG of R(t)."""
    left, top, width, height = 58, 34, 540, 240
    end = result.curve[-1][0]

    def path(points: Sequence[tuple[float, float]]) -> str:
        return "M" + "L".join(f"{left + width * t / end:.1f} {top + height * (1 - r):.1f}" for t, r in points)

    parts = []
    for r in (0, 0.25, 0.5, 0.75, 1):
        parts += [
            f'<path d="{path([(0, r), (end, r)])}" stroke="{FAINT}"/>',
            label(left - 8, top + height * (1 - r) + 4, f"{r:g}", "end"),
        ]
    decade = 10.0 ** math.floor(math.log10(end / 4))
    step = next(decade * k for k in (1, 2, 5, 10) if end / (decade * k) <= 8)
    parts += [
        label(left + width * k * step / end, top + height + 18, f"{k * step:.4g}", "middle")
        for k in range(int(end / step) + 1)
    ]
    bare = [(t, math.exp(-t / result.mttf_without_redundancy)) for t, _ in result.curve]
    blue = COLOURS["redundant"]
    parts += [
        f'<path d="{path(bare)}" fill="none" stroke="{INK}" stroke-dasharray="6 4"/>',
        f'<path d="{path(result.curve)}" fill="none" stroke="{blue}" stroke-width="2.5"/>',
        f'<path d="{path([(result.mttf, 0), (result.mttf, 1)])}" stroke="{blue}" stroke-dasharray="2 3"/>',
        label(left + width / 3 + 6, top + 16, f"MTTF {result.mttf:.4g}", fill=blue),
        label(left, 18, f"── R(t){', simulated' * bool(result.runs)}", fill=blue),
        label(left + 170, 18, "- - - if the first failure ended it"),
        label(left + width / 2, top + height + 38, "time" + ", in units of 1/rate" * result.per_rate, "middle"),
    ]
    return picture("Reliability over time", left + width + 30, top + height + 50, parts)
