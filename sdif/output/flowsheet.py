"""The flowsheet of a carriage network, and the equations around one variable of any model."""

from itertools import pairwise

from sdif.analyses.classify import Analysis
from sdif.network.recognise import Network
from sdif.output.layout import heights, ranks
from sdif.output.svg import (
    COLOURS,
    DASHES,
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

_MARGIN, _GAP, _LANE = 16, 26, 26
_LONGEST_SPAN = 10
_AROUND = 12


class _Sheet:
    """Units stand in even columns. A stream passes a slot of its own in each column between, and is named in one."""

    def __init__(self, analysis: Analysis, network: Network) -> None:
        self.analysis, self.model = analysis, analysis.model
        sources, targets, environment = network
        pairs = list(zip(sources, targets, strict=True))
        inner = [(a, b) for a, b in pairs if environment not in (a, b) and a != b]
        self.columns = [2 * rank for rank in ranks(environment, inner, [b for a, b in pairs if a == environment != b])]
        self.texts = [shortened(equation.label, 18) for equation in self.model.equations]
        self.units = environment
        self.routes: list[tuple[int, list[int], int]] = []
        for j, (a, b) in enumerate(pairs):
            if environment not in (a, b) and a != b and abs(self.columns[a] - self.columns[b]) <= 2 * _LONGEST_SPAN:
                low, high = sorted((self.columns[a], self.columns[b]))
                slots = [self._slot(column) for column in range(low + 1, high)] or [self._slot(low + 1)]
                slots = slots if self.columns[a] < self.columns[b] else slots[::-1]
                self._route(j, [a, *slots, b], slots[len(slots) // 2 & ~1])
                continue
            # A stream to the environment, to its own unit or to a distant one is drawn as a stub.
            if a != environment:
                slot = self._slot(self.columns[a] + 1)
                self._route(j, [a, slot], slot, "" if b == environment else f" to {self.texts[b]}")
            if b != environment:
                slot = self._slot(self.columns[b] - 1)
                self._route(j, [slot, b], slot, "" if a == environment else f" from {self.texts[a]}")
            if a == b == environment:
                self._route(j, [slot := self._slot(-1)], slot)

    def _slot(self, column: int) -> int:
        self.columns.append(column)
        self.texts.append("")
        return len(self.columns) - 1

    def _route(self, j: int, items: list[int], named: int, remark: str = "") -> None:
        name = self.model.variables[j]
        self.texts[named] = f"{MARKS[self.analysis.variables[name].kind]} {shortened(name)}{remark}"
        self.routes.append((j, items, named))

    def draw(self) -> str:
        columns, texts, units = self.columns, self.texts, self.units
        links = [pair for _, items, _ in self.routes for pair in pairwise(items)]
        y = [_MARGIN + 34 + v for v in heights(columns, links, [58.0] * units + [_LANE] * (len(columns) - units))]
        widths: dict[int, float] = {}
        for column, text in zip(columns, texts, strict=True):
            widths[column] = max(widths.get(column, 26), LETTER * len(text) + 12)
        left, x = {}, float(_MARGIN)
        for column in sorted(widths):
            left[column], x = x, x + widths[column] + _GAP
        ports = self._ports(links, y)
        parts = [legend(_MARGIN, _MARGIN + 6, (verdict.kind for verdict in self.analysis.variables.values()))]
        for j, items, named in self.routes:
            forward = len(items) == 1 or columns[items[0]] < columns[items[1]]
            points = []
            for k, item in enumerate(items):
                ends = [left[columns[item]], left[columns[item]] + widths[columns[item]]][:: 1 if forward else -1]
                if item >= units:
                    points += [(end, y[item]) for end in ends]
                else:
                    points.append((ends[k == 0], ports[item, items[1 if k == 0 else -2]]))
            middle = left[columns[named]] + widths[columns[named]] / 2
            parts.append(self._stream(j, points, forward, (middle, y[named] - 5, texts[named])))
        for v in range(units):
            box = rectangle(
                left[columns[v]], y[v] - 21, widths[columns[v]], 42, f'rx="5" fill="{PAPER}" stroke="{INK}"'
            )
            name = label(left[columns[v]] + widths[columns[v]] / 2, y[v] + 4, texts[v], "middle")
            parts.append(f"<g><title>{safe(self.model.equations[v].label)}</title>{box}{name}</g>")
        return picture("Flowsheet", max(x - _GAP + _MARGIN, 480), max(y) + 40, parts)

    def _ports(self, links: list[tuple[int, int]], y: list[float]) -> dict[tuple[int, int], float]:
        """Where each stream meets its unit, spread along the side."""
        sides: dict[tuple[int, bool], list[int]] = {}
        for unit, slot in (sorted(link) for link in links if min(link) < self.units):
            sides.setdefault((unit, self.columns[slot] > self.columns[unit]), []).append(slot)
        return {
            (unit, slot): y[unit] + min(12, 34 / len(slots)) * (k - (len(slots) - 1) / 2)
            for (unit, _), slots in sides.items()
            for k, slot in enumerate(sorted(slots, key=y.__getitem__))
        }

    def _stream(self, j: int, points: list[tuple[float, float]], forward: bool, text: tuple[float, float, str]) -> str:
        name = self.model.variables[j]
        kind, back = self.analysis.variables[name].kind, -7 if forward else 7
        tip, height = points[-1]
        path = f"M{points[0][0]:.0f} {points[0][1]:.0f}"
        for (x0, y0), (x1, y1) in pairwise([*points[:-1], (tip + back, height)]):
            middle = (x0 + x1) / 2
            path += f"H{x1:.0f}" if y0 == y1 else f"C{middle:.0f} {y0:.0f} {middle:.0f} {y1:.0f} {x1:.0f} {y1:.0f}"
        dash = f' stroke-dasharray="{DASHES[kind]}"' if kind in DASHES else ""
        return (
            f'<g data-v="{j}"><title>{safe(name)}: {kind}</title><path class="line" d="{path}" fill="none" '
            f'stroke="{COLOURS[kind]}" stroke-width="{2.6 if name in self.model.sensors else 1.4}"{dash}/>'
            f'<path d="M{tip:.0f} {height:.0f}l{back * 1.2} -4.5v9z" fill="{COLOURS[kind]}"/>'
            f"{label(*text, 'middle', COLOURS[kind])}</g>"
        )


def flowsheet(analysis: Analysis, network: Network) -> str:
    return _Sheet(analysis, network).draw()


def neighbourhood(analysis: Analysis, name: str) -> str:
    """The variable, its equations, and their other variables."""
    model, centre = analysis.model, analysis.model.index[name]
    every = [i for i, row in enumerate(model.occurrence) if centre in row]
    rows = every[:_AROUND]
    others = list(dict.fromkeys(j for i in rows for j in model.occurrence[i] if j != centre))[: 3 * _AROUND]
    item = {j: k for k, j in enumerate(others, 1 + len(rows))} | {centre: 0}
    links = [(k, item[j]) for k, i in enumerate(rows, 1) for j in model.occurrence[i] if j in item]
    columns = [0] + [1] * len(rows) + [2] * len(others)
    y = [56 + v for v in heights(columns, links, [34.0 if column == 1 else 22.0 for column in columns])]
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
