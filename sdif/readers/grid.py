"""CSV, TSV and xlsx files as a grid of cells, whatever the separator and wherever the header is."""

import csv
import io
import re
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import islice
from typing import Any, NamedTuple

from sdif.model import limits
from sdif.model.errors import InputError, Problem, did_you_mean, listing
from sdif.readers.text import clean, decode, doubts, read_bytes

HEADER_ROWS = 100
_SEPARATORS = (",", ";", "\t", "|", " ")
_TOO_LARGE = f"this table is past the limit of {limits.TABLE_CELLS:,} cells"

Rows = list[list[Any]]


class TableOptions(NamedTuple):
    """What settles a file that is ambiguous: its sheet, its decimal mark and its encoding."""

    sheet: str | None = None
    decimal: str | None = None
    encoding: str | None = None


class Percent(float):
    """A spreadsheet number that is shown as a percentage: 0.02 for 2 %."""


class Unsaved(str):
    """A formula for which the workbook holds no value."""


@dataclass
class Grid:
    """Cells are text, or from a workbook also numbers, times and booleans. `lines[r]` is where row r starts."""

    file: str
    rows: Rows
    lines: list[int]
    separator: str = ""
    notes: tuple[str, ...] = ()

    def problem(self, message: str, row: int, column: int | None = None, severity: str = "error") -> Problem:
        """A problem at a cell, which the message names as a spreadsheet does."""
        if not self.lines:
            return Problem(message, self.file, 1, severity=severity)
        cells = [text_of(cell) if not isinstance(cell, str) else cell for cell in self.rows[row]]
        separator, line = self.separator or " | ", self.lines[row]
        start = sum(len(cell) + len(separator) for cell in cells[: column or 0])
        place = "" if column is None else f"cell {column_letters(column)}{line}: "
        return Problem(
            place + message, self.file, line, start + 1, separator.join(cells) * (severity == "error"), severity
        )

    def error(self, message: str, row: int, column: int | None = None) -> InputError:
        return InputError(self.problem(message, row, column))

    def cell(self, row: int, column: int | None) -> Any:
        cells = self.rows[row]
        return cells[column] if column is not None and column < len(cells) else ""

    def check_width(self, header: int, rows: list[int]) -> None:
        """A cell beyond the header means that the row's other cells may have moved too."""
        width = len(self.rows[header])
        for r in rows if self.separator else ():
            if len(self.rows[r]) > width and any(map(text_of, self.rows[r][width:])):
                hint = "; a number with a decimal comma needs quotes here" if self.separator == "," else ""
                raise self.error(f"this row has more cells than the header{hint}", r, width)


def column_letters(column: int) -> str:
    return (column_letters(column // 26 - 1) if column >= 26 else "") + chr(ord("A") + column % 26)


def text_of(cell: Any) -> str:
    """The cell as text, with stray spaces taken away."""
    if isinstance(cell, float) and cell.is_integer():
        cell = int(cell)
    text = " ".join(str(cell).split())
    return text[1:-1].strip() if len(text) > 1 and text[0] == text[-1] == "'" else text


def key_of(cell: Any) -> str:
    """A heading with no regard for case, spaces, punctuation or a unit in brackets."""
    return re.sub(r"[\W_]+", "", re.sub(r"\s*[(\[][^()\[\]]*[)\]]$", "", text_of(cell)[:200]).casefold())


def is_workbook(data: bytes) -> bool:
    return data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0"))


def read_grid(file: str, score: Callable[[Rows], int], options: TableOptions) -> Grid:
    """The grid for the separator or sheet whose first rows `score` rates highest."""
    data = read_bytes(file)
    if is_workbook(data):
        return _read_workbook(data, file, score, options.sheet)
    text = decode(data, file, options.encoding)
    first_line, separators = 1, _SEPARATORS
    if declared := re.match(r'"?sep=(.)"?[^\w\n]*\n', text, re.IGNORECASE):
        text, first_line, separators = text[declared.end() :], 2, (declared[1], *_SEPARATORS)  # type: ignore[assignment]
    if max(map(text.count, ",;\t|\n")) > limits.TABLE_CELLS:
        raise InputError(Problem(_TOO_LARGE, file, 1))

    def rated(separator: str) -> int:
        try:
            return score([row for _, row in islice(_records(text[:2_000_000], separator, file, 1), HEADER_ROWS)])
        except InputError:
            return 0

    separator = max(
        (s for s in separators if s not in '"\n'), key=lambda s: (rated(s), s != " " and text.count(s, 0, 10_000))
    )
    records = list(_records(text, separator, file, first_line))
    return Grid(
        file, [row for _, row in records], [line for line, _ in records], separator, doubts(data, options.encoding)
    )


def _records(text: str, separator: str, file: str, first_line: int) -> Iterator[tuple[int, list[str]]]:
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    line = first_line
    try:
        for row in reader:
            if any(row):
                if reader.line_num + first_line - line > 1 and any(
                    cell.count(separator) > 2 and "\n" in cell for cell in row
                ):
                    raise csv.Error("a quotation mark is never closed")
                yield line, row
            line = reader.line_num + first_line
    except csv.Error as error:
        raise InputError(Problem(f"cannot read this row: {error}", file, line)) from None


def _read_workbook(data: bytes, file: str, score: Callable[[Rows], int], sheet: str | None) -> Grid:
    import zipfile

    if not data.startswith(b"PK"):
        raise InputError(
            Problem("this is an old .xls workbook, or has a password; save it as plain .xlsx or CSV", file, 1)
        )
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive, warnings.catch_warnings():
            warnings.simplefilter("ignore")
            if sum(entry.file_size for entry in archive.infolist()) > 10 * limits.FILE_BYTES:
                raise InputError(
                    Problem(f"unpacked, this is past the limit of {limits.FILE_BYTES // 10**5} MB", file, 1)
                )
            return _best_sheet(data, file, score, sheet)
    except InputError:
        raise
    except Exception as error:  # A damaged workbook can fail in any part of openpyxl.
        raise InputError(Problem(f"this is not a readable .xlsx workbook ({type(error).__name__})", file, 1)) from None


def _best_sheet(data: bytes, file: str, score: Callable[[Rows], int], name: str | None) -> Grid:
    import openpyxl

    book, formulas = (
        openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=only) for only in (True, False)
    )
    sheets = [sheet for sheet in book.worksheets if name is None or sheet.title.casefold() == name.casefold()]
    if not sheets:
        hint = did_you_mean(name or "", book.sheetnames) or f"; there are {listing(book.sheetnames)}"
        raise InputError(Problem(f"there is no sheet '{name}'{hint}", file, 1))
    scores = [score([row for _, row in islice(_cells(sheet, file), HEADER_ROWS)]) for sheet in sheets]
    best = [sheet for sheet, rating in zip(sheets, scores, strict=True) if rating == max(scores)]
    best = [sheet for sheet in best if sheet.sheet_state == "visible"] or best
    rows = dict(_cells(best[0], file))
    if any("" in row for row in rows.values()):
        for line, row in _cells(formulas[best[0].title], file, formulas_only=True):
            for column, formula in enumerate(row):
                if formula and line in rows and rows[line][column] == "":
                    rows[line][column] = Unsaved(formula)
    note = f"read the sheet '{best[0].title}'; choose another with --sheet" if len(best) > 1 and max(scores) else ""
    return Grid(file, list(rows.values()), list(rows), notes=(note,) if note else ())


def _cells(sheet: Any, file: str, formulas_only: bool = False) -> Iterator[tuple[int, list[Any]]]:
    sheet.reset_dimensions()
    total = 0
    for line, cells in enumerate(sheet.iter_rows(), 1):
        total += len(cells) + 1
        if total > limits.TABLE_CELLS:
            raise InputError(Problem(_TOO_LARGE, file, line))
        row = [_value(cell) if not formulas_only or cell.data_type == "f" else "" for cell in cells]
        if any(value != "" for value in row):
            yield line, row


def _value(cell: Any) -> Any:
    value = cell.value
    if value is None:
        # A formula that gives empty text is saved as text with no value; one that was never worked out is not.
        return " " if cell.data_type in ("s", "str") else ""
    if isinstance(value, str):
        return clean(value)
    return Percent(value) if type(value) in (int, float) and "%" in (cell.number_format or "") else value
