"""Delimited text as a grid."""

import csv
import io
import re
from array import array
from collections import Counter
from collections.abc import Callable, Iterator
from itertools import chain, islice, pairwise

from sdif.model.errors import InputError, Problem
from sdif.model.runtime import progress_bar
from sdif.readers.tables.grid import HEADER_ROWS, Cell, CellRows, Grid, check_size
from sdif.readers.tables.packed import PackedRows

_SEPARATORS = (",", ";", "\t", "|", " ")
_DIGITS = 9  # A longer number counts no rows.
_SAMPLE = 500_000  # Characters from which the separator is told, and that are cut into lines at a time.


def read_delimited(text: str, file: str, score: Callable[[CellRows], int], notes: tuple[str, ...]) -> Grid:
    """The text, cut at the separator that `score` rates highest."""
    start, first_line, separators = 0, 1, list(_SEPARATORS)
    if declared := re.match(r'"?sep=(.)"?[^\w\n]*\n', text, re.IGNORECASE):
        start, first_line, separators = declared.end(), 2, [declared[1], *_SEPARATORS]
    check_size(file, text.count("\n"), max(map(text.count, ",;\t|\n")), len(text))
    sample = text[start : start + _SAMPLE]

    def first_rows(separator: str) -> list[list[Cell]]:
        return [row for _, row in islice(_records(io.StringIO(sample), separator, file, 1), HEADER_ROWS)]

    def rated(separator: str) -> tuple[int, int, int]:
        """Among separators that score alike, the right one cuts the most rows to one width."""
        try:
            rows = first_rows(separator)
        except InputError:
            return 0, 0, 0
        even = max(Counter(len(row) for row in rows if len(row) > 1).values(), default=0)
        return (score(rows), 0, 0) if separator == " " else (score(rows), even, sample.count(separator))

    separator = max([s for s in separators if s not in '"\n' and s in sample] or ",", key=rated)
    records, lines = _records(_lines(text, start), separator, file, first_line), array("i")
    head = list(islice(records, HEADER_ROWS))
    if _has_row_names([row for _, row in head], sample, separator):
        head[0][1].insert(0, "")
        notes += ("the header is one cell short, so the first column is taken as row names, as R writes them",)

    def rows() -> Iterator[list[Cell]]:
        for line, row in chain(head, records):
            lines.append(line)
            yield row

    return Grid(file, PackedRows(rows()), lines, separator, notes, open_ended=not text.endswith("\n"))


def _has_row_names(rows: list[list[Cell]], text: str, separator: str) -> bool:
    """A decimal comma, too, makes every row a cell longer. But R puts its names in quotes, or at least counts the
    rows."""
    if len(rows) < 2 or {len(row) for row in rows[1:]} != {len(rows[0]) + 1} or not all(rows[0]):
        return False
    names = [str(row[0]) for row in rows[1:]]
    if len(set(names)) < len(names) or not any(row[-1] for row in rows[1:]):
        return False
    quoted = all(line.startswith('"') for line in text.split("\n", len(rows))[: len(rows)] if line)
    counted = all(name.isdecimal() and len(name) < _DIGITS for name in names) and all(
        a < b for a, b in pairwise(map(int, names))
    )
    return quoted and counted if separator == "," else quoted or (counted and names[0] == "1")


def _lines(text: str, start: int) -> Iterator[str]:
    while start < len(text):
        progress_bar("reading the file", start, len(text))
        end = text.find("\n", start + _SAMPLE) + 1 or len(text)
        yield from io.StringIO(text[start:end])
        start = end


def _records(lines: Iterator[str], separator: str, file: str, first_line: int) -> Iterator[tuple[int, list[Cell]]]:
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    line = first_line
    try:
        for row in reader:
            if any(row):
                if reader.line_num + first_line - line > 1 and any(
                    cell.count(separator) > 2 and "\n" in cell for cell in row
                ):
                    raise csv.Error("a quotation mark is never closed")
                yield line, list(row)
            line = reader.line_num + first_line
    except csv.Error as error:
        raise InputError(Problem(f"cannot read this row: {error}", file, line)) from None
