"""Paragraphs and tables on a terminal, in colour; the same without it when piped."""

import sys
from collections.abc import Iterable, Sequence
from typing import NamedTuple, TypeAlias

from rich.cells import cell_len
from rich.console import Console, RenderableType
from rich.table import Table as RichTable
from rich.text import Text

from sdif.engine.result import cell_text
from sdif.model.errors import printable
from sdif.output.stream import emit

_STYLES = {
    "redundant": "blue", "nonredundant": "yellow", "observable": "green", "unobservable": "bold magenta",
    "unknown": "bold red", "UNMET": "bold red", "FAILED": "bold red", "met": "green", "passed": "green",
}  # fmt: skip
_WIDTH, _RICH_ROWS = 100, 400


class Heading(NamedTuple):
    """A bold line, after an empty one."""

    text: str


class Verbatim(NamedTuple):
    """A line that is never wrapped."""

    text: str


class Table(NamedTuple):
    """Columns that are empty in every row are left out. With no headings, it is a list of labelled lines."""

    headings: Sequence[str]
    rows: Sequence[Sequence[object]]


Section: TypeAlias = str | Heading | Verbatim | Table


def show(parts: Iterable[Section]) -> None:
    """Print the sections, wrapped to the terminal's width."""
    terminal = sys.stdout.isatty()
    console = Console(highlight=False, force_terminal=terminal, width=None if terminal else 100_000)
    lines: list[str] = []
    for k, part in enumerate(parts):
        if isinstance(part, Table):
            lines += _table_lines(console, part)
        elif isinstance(part, Heading):
            lines += [""] * bool(k) + _rendered(console, Text(printable(part.text), "bold"))
        elif isinstance(part, Verbatim):
            lines.append(printable(part.text))
        else:
            lines += [
                line.plain.rstrip()
                for line in Text(printable(part)).wrap(
                    console, min(console.width, _WIDTH), overflow="ignore" if len(part) < _WIDTH else "fold"
                )
            ]
    emit("\n".join(lines) + "\n")


def _rendered(console: Console, renderable: RenderableType) -> list[str]:
    with console.capture() as capture:
        console.print(renderable)
    return [line.rstrip() for line in capture.get().splitlines()]


def _table_lines(console: Console, table: Table) -> list[str]:
    if not table.rows:
        return []
    cells = [[printable(cell_text(value)) for value in row] for row in table.rows]
    kept = [c for c in range(len(cells[0])) if any(row[c] for row in cells)]
    numeric = {c for c in kept if any(type(row[c]) in (int, float) for row in table.rows)}
    headings = [printable(heading) for heading in table.headings]
    if len(cells) * len(kept) > 5 * _RICH_ROWS:
        # Rich lays out some thousand cells a second, which is too slow for a whole site.
        rows = [headings, *cells] if headings else cells
        widths = {c: min(max(cell_len(row[c]) for row in rows), 60) for c in kept}
        return [
            "  " + "  ".join([(str.rjust if c in numeric else str.ljust)(row[c], widths[c]) for c in kept]).rstrip()
            for row in rows
        ]
    grid = RichTable(box=None, show_header=bool(headings), header_style="dim", padding=(0, 0, 0, 2))
    for c in kept:
        grid.add_column(
            Text(headings[c] if headings else ""), justify="right" if c in numeric else "left", overflow="fold"
        )
    for row in cells:
        grid.add_row(*(Text(row[c], _STYLES.get(row[c], "") if c else "") for c in kept))
    return _rendered(console, grid)
