"""A table as a grid of cells, whatever file it came from."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import zip_longest
from typing import NamedTuple, TypeAlias

from sdif.model import limits
from sdif.model.errors import InputError, Problem
from sdif.readers.tables import packed
from sdif.readers.tables.packed import PackedRows

HEADER_ROWS = 100
TOO_LARGE = f"this table is past the limit of {limits.TABLE_CELLS:,} cells"

Cell: TypeAlias = packed.Cell
CellRows: TypeAlias = Sequence[list[Cell]]


class TableOptions(NamedTuple):
    """What settles a file that is ambiguous: its sheet, its decimal mark and its encoding."""

    sheet: str | None = None
    decimal: str | None = None
    encoding: str | None = None


class Percent(float):
    """A spreadsheet number that is shown as a percentage: 0.02 for 2 %."""


class Unsaved(str):
    """A formula for which the workbook holds no value."""


@dataclass(eq=False)
class Grid:
    """`lines[r]` is where row r starts; empty rows are left out. A text file is `open_ended` if its last line is."""

    file: str
    rows: CellRows
    lines: Sequence[int]
    separator: str = ""
    notes: tuple[str, ...] = ()
    sheet: str = ""
    hidden: bool = False
    open_ended: bool = False
    original: "Grid | None" = None  # The grid of which this is the transpose.

    @cached_property
    def widths(self) -> Sequence[int]:
        """The number of cells in each row."""
        return self.rows.widths if isinstance(self.rows, PackedRows) else list(map(len, self.rows))

    def transposed(self) -> "Grid":
        """The grid with its rows as columns. Its errors still name the places of the original."""
        if len(self.rows) * max(self.widths) > limits.TABLE_CELLS:
            raise self.error(TOO_LARGE, 0)
        rows = list(map(list, zip_longest(*self.rows, fillvalue="")))
        return Grid(self.file, rows, [], self.separator, self.notes, self.sheet, original=self)

    def problem(self, message: str, row: int, column: int | None = None, severity: str = "error") -> Problem:
        """A problem at a cell, which the message names as a spreadsheet does."""
        if self.original:
            return self.original.problem(message, column or 0, row, severity)
        if not self.lines:
            return Problem(message, self.file, 1, severity=severity)
        cells = [text_of(cell) if not isinstance(cell, str) else cell for cell in self.rows[row]]
        separator, line = self.separator or " | ", self.lines[row]
        start = sum(len(cell) + len(separator) for cell in cells[: column or 0])
        place = f"sheet '{self.sheet}', " if self.sheet else ""
        place = "" if column is None else f"{place}cell {column_letters(column)}{line}: "
        text = separator.join(cells) if severity == "error" else ""
        return Problem(place + message, self.file, line, start + 1, text, severity)

    def error(self, message: str, row: int, column: int | None = None) -> InputError:
        """An error to raise, at this row or cell."""
        return InputError(self.problem(message, row, column))

    def row_name(self, row: int) -> str:
        """As the user sees it in the file."""
        return self.original.column_name(row) if self.original else f"row {self.lines[row]}"

    def column_name(self, column: int) -> str:
        """The place in the file, such as "column C"."""
        return self.original.row_name(column) if self.original else f"column {column_letters(column)}"

    def cell(self, row: int, column: int | None) -> Cell:
        """The cell; empty past the end of its row."""
        if isinstance(self.rows, PackedRows) and column is not None:
            return self.rows.cell(row, column)
        cells = self.rows[row]
        return cells[column] if column is not None and column < len(cells) else ""

    def column(self, column: int, rows: "list[int] | range") -> list[Cell]:
        """The cells of a column in these rows."""
        every = self.rows
        if isinstance(every, PackedRows):
            return every.column(column, rows)
        try:
            return [every[r][column] for r in rows]
        except IndexError:
            return [self.cell(r, column) for r in rows]

    def check_width(self, width: int, rows: list[int]) -> None:
        """A cell beyond the header means that the row's other cells may have moved too."""
        for r in rows if self.separator else ():
            if self.widths[r] > width and any(map(text_of, self.rows[r][width:])):
                hint = "; a number with a decimal comma needs quotes here" if self.separator == "," else ""
                if set(self.widths[1:]) == {width + 1}:
                    hint += "; if the first column has row names, give it a heading"
                raise self.error(f"this row has more cells than the header{hint}", r, width)


def check_size(file: str, rows: int, cells: int, size: int) -> None:
    """Refuse a text or Parquet table that is past the limits. Its `size` is in bytes."""
    if cells > limits.LONG_CELLS:
        raise InputError(Problem(f"this table is past the limit of {limits.LONG_CELLS:,} cells", file, 1))
    if rows > limits.LONG_ROWS and (cells > limits.TABLE_CELLS or size > limits.FILE_BYTES):
        sizes = f"{limits.TABLE_CELLS:,} cells or {limits.FILE_BYTES // 10**6} MB"
        raise InputError(Problem(f"a table of over {sizes} has a limit of {limits.LONG_ROWS:,} rows", file, 1))


def column_letters(column: int) -> str:
    """A spreadsheet's name for the column, counted from 0."""
    return (column_letters(column // 26 - 1) if column >= 26 else "") + chr(ord("A") + column % 26)


def text_of(cell: Cell) -> str:
    """The cell as text, with stray spaces taken away."""
    if isinstance(cell, float) and cell.is_integer():
        cell = int(cell)
    text = " ".join(str(cell).split())
    return text[1:-1].strip() if len(text) > 1 and text[0] == text[-1] == "'" else text


def key_of(cell: Cell) -> str:
    """A heading with no regard for case, spaces, punctuation or a unit in brackets."""
    return re.sub(r"[\W_]+", "", re.sub(r"\s*[(\[][^()\[\]]*[)\]]$", "", text_of(cell)[:200]).casefold())
