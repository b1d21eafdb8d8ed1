"""Workbooks as grids: xlsx by openpyxl, xls by xlrd, and ods by calamine."""

import io
import re
import warnings
import zipfile
from bisect import bisect_right
from collections.abc import Callable, Iterable, Iterator
from datetime import date, datetime
from functools import partial
from typing import TYPE_CHECKING, NamedTuple
from xml.etree import ElementTree

from sdif.model import limits
from sdif.model.errors import InputError, Problem
from sdif.readers.common.text import clean
from sdif.readers.tables.grid import TOO_LARGE, Cell, Grid, Percent, Unsaved

if TYPE_CHECKING:
    from openpyxl.cell.read_only import ReadOnlyCell
    from openpyxl.worksheet._read_only import ReadOnlyWorksheet
    from xlrd.sheet import Sheet

# In a number format, these are shown as they are: text in quotes, an escaped letter, padding, and a currency.
_LITERAL = re.compile(r'"[^"]*"|[\\_*].|\[[^\]]*\]')
_MERGE = re.compile(rb'<(?:\w+:)?mergeCell\s+ref="([A-Z]+\d+:[A-Z]+\d+)"')
_FORMULA = re.compile(rb"<(?:\w+:)?f[ >/]")
_TABLE, _OFFICE = (f"{{urn:oasis:names:tc:opendocument:xmlns:{name}:1.0}}" for name in ("table", "office"))


class _Merge(NamedTuple):
    """Lines count from 1, and columns from 0."""

    first: int
    last: int
    column: int


class _Sheet(NamedTuple):
    name: str
    hidden: bool
    read: Callable[[], tuple[dict[int, list[Cell]], list[_Merge]]]


def read_workbook(data: bytes, file: str, wanted: str | None) -> tuple[list[str], list[Grid]]:
    """The names of all sheets, and the grids of those that are wanted."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            sheets = list(_packed(data, file) if data.startswith(b"PK") else _xls(data, file))
            grids, cells = [], 0
            for sheet in (sheet for sheet in sheets if wanted is None or sheet.name.casefold() == wanted.casefold()):
                rows = _merged(*sheet.read())
                if (cells := cells + sum(map(len, rows.values()))) > limits.TABLE_CELLS:
                    raise InputError(Problem(TOO_LARGE, file, 1))
                grids.append(Grid(file, list(rows.values()), list(rows), sheet=sheet.name, hidden=sheet.hidden))
            return [sheet.name for sheet in sheets], grids
    except InputError:
        raise
    except Exception as error:  # A damaged workbook can fail in any part of its library.
        cause = type(error).__name__ if data.startswith(b"PK") else "it is damaged, or has a password"
        raise InputError(Problem(f"this is not a readable workbook ({cause})", file, 1)) from None


def _merged(rows: dict[int, list[Cell]], merges: list[_Merge]) -> dict[int, list[Cell]]:
    """A merged cell stands in each of its rows. Across columns it is left as written once, for it may be a title."""
    lines = list(rows)
    for first, last, column in merges:
        value = rows[first][column] if first in rows and column < len(rows[first]) else ""
        for line in lines[bisect_right(lines, first) : bisect_right(lines, last)] if value != "" else ():
            rows[line] += [""] * (column + 1 - len(rows[line]))
            rows[line][column] = value
    return rows


def _filled(rows: Iterable[list[Cell]], file: str) -> dict[int, list[Cell]]:
    found, total = {}, 0
    for line, row in enumerate(rows, 1):
        if (total := total + len(row) + 1) > limits.TABLE_CELLS:
            raise InputError(Problem(TOO_LARGE, file, line))
        if any(cell != "" for cell in row):
            found[line] = row
    return found


def _shown(value: Cell, number_format: str) -> Cell:
    if isinstance(value, str):
        return clean(value)
    scaled = "%" in number_format and "%" in _LITERAL.sub("", number_format)
    return Percent(value) if scaled and isinstance(value, int | float) and not isinstance(value, bool) else value


def _packed(data: bytes, file: str) -> Iterator[_Sheet]:
    archive = zipfile.ZipFile(io.BytesIO(data))
    if sum(entry.file_size for entry in archive.infolist()) > limits.UNPACKED_BYTES:
        raise InputError(Problem(f"unpacked, this is past the limit of {limits.UNPACKED_BYTES // 10**6:,} MB", file, 1))
    names = set(archive.namelist())
    if "mimetype" in names and b"spreadsheet" in archive.read("mimetype"):
        return _ods(data, archive, file)
    others = {"xl/workbook.bin": "a binary .xlsb workbook", "word/document.xml": "a Word document"}
    other = next((kind for name, kind in others.items() if name in names), None)
    if other or "[Content_Types].xml" not in names:
        raise InputError(Problem(f"this is {other or 'a zip archive'}; save the table as .xlsx or CSV", file, 1))
    return _xlsx(data, archive, file)


def _xlsx(data: bytes, archive: zipfile.ZipFile, file: str) -> Iterator[_Sheet]:
    import openpyxl
    from openpyxl.utils import range_boundaries

    def value(cell: "ReadOnlyCell", formula: "ReadOnlyCell | None" = None) -> Cell:
        if cell.value is not None:
            return _shown(cell.value, cell.number_format or "")
        # A formula that gives empty text is saved as text with no value; one that was never worked out is not.
        unsaved = formula is not None and formula.data_type == "f" and cell.data_type not in ("s", "str")
        return Unsaved(formula.value) if formula is not None and unsaved else ""

    def read(sheet: "ReadOnlyWorksheet") -> tuple[dict[int, list[Cell]], list[_Merge]]:
        # A sheet that is only read does not give its merged cells, so they are looked up in its XML.
        source = archive.read(sheet._worksheet_path)  # type: ignore[attr-defined]
        views = [sheet]
        if _FORMULA.search(source):
            views.append(openpyxl.load_workbook(io.BytesIO(data), read_only=True)[sheet.title])
        for view in views:
            view.reset_dimensions()
        rows = (list(map(value, *cells)) for cells in zip(*(view.rows for view in views), strict=True))
        ranges = (range_boundaries(found.decode()) for found in _MERGE.findall(source))
        return _filled(rows, file), [
            _Merge(top, bottom, left - 1) for left, top, _, bottom in ranges if left and top and bottom
        ]

    for sheet in openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True).worksheets:
        yield _Sheet(sheet.title, sheet.sheet_state != "visible", partial(read, sheet))


def _xls(data: bytes, file: str) -> Iterator[_Sheet]:
    import xlrd

    book = xlrd.open_workbook(file_contents=data, formatting_info=True, ragged_rows=True, logfile=io.StringIO())

    def value(cell: "xlrd.sheet.Cell") -> Cell:
        if cell.ctype == xlrd.XL_CELL_DATE:
            moment = xlrd.xldate_as_datetime(float(cell.value), book.datemode)
            return moment.time() if float(cell.value) < 1 else moment
        if cell.ctype == xlrd.XL_CELL_NUMBER:
            return _shown(cell.value, book.format_map[book.xf_list[cell.xf_index or 0].format_key].format_str)
        if cell.ctype == xlrd.XL_CELL_ERROR:
            return xlrd.error_text_from_code.get(int(cell.value), "#N/A")
        return bool(cell.value) if cell.ctype == xlrd.XL_CELL_BOOLEAN else _shown(cell.value, "")

    def read(sheet: "Sheet") -> tuple[dict[int, list[Cell]], list[_Merge]]:
        merges = [_Merge(top + 1, bottom, left) for top, bottom, left, _ in sheet.merged_cells]
        return _filled((list(map(value, row)) for row in sheet.get_rows()), file), merges

    for sheet in book.sheets():
        yield _Sheet(sheet.name, bool(sheet.visibility), partial(read, sheet))


def _ods(data: bytes, archive: zipfile.ZipFile, file: str) -> Iterator[_Sheet]:
    """Calamine gives the values, but not which are percentages, merged or never worked out."""
    from python_calamine import CalamineWorkbook, SheetVisibleEnum

    tables = ElementTree.fromstring(archive.read("content.xml")).iter(_TABLE + "table")
    marked = {table.get(_TABLE + "name"): list(_marked_cells(table, file)) for table in tables}
    book = CalamineWorkbook.from_filelike(io.BytesIO(data))

    def value(cell: Cell) -> Cell:
        return datetime(cell.year, cell.month, cell.day) if type(cell) is date else _shown(cell, "")

    def read(name: str) -> tuple[dict[int, list[Cell]], list[_Merge]]:
        values = book.get_sheet_by_name(name).to_python(skip_empty_area=False)
        rows, merges = _filled((list(map(value, row)) for row in values), file), []
        for line, column, cell in marked[name]:
            row, kind = rows.setdefault(line, []), cell.get(_OFFICE + "value-type")
            row += [""] * (column + 1 - len(row))
            if kind == "percentage":
                row[column] = _shown(row[column], "%")
            elif (formula := cell.get(_TABLE + "formula")) and kind is None and not len(cell):
                row[column] = Unsaved(formula)
            merges.append(_Merge(line, line + int(cell.get(_TABLE + "number-rows-spanned", 1)) - 1, column))
        return dict(sorted(rows.items())), merges

    for sheet in book.sheets_metadata:
        yield _Sheet(sheet.name, sheet.visible != SheetVisibleEnum.Visible, partial(read, sheet.name))


def _marked_cells(table: ElementTree.Element, file: str) -> Iterator[tuple[int, int, ElementTree.Element]]:
    """Each cell that is more than its value, with its line and column. One element may stand for many cells."""
    line, width = 1, 0
    for row in table.iter(_TABLE + "table-row"):
        lines, column = range(line, line := line + int(row.get(_TABLE + "number-rows-repeated", 1))), 0
        for cell in row:
            columns = range(column, column := column + int(cell.get(_TABLE + "number-columns-repeated", 1)))
            kind, formula = cell.get(_OFFICE + "value-type"), cell.get(_TABLE + "formula")
            if (kind or formula or len(cell)) and (width := max(width, column)) * line > limits.TABLE_CELLS:
                raise InputError(Problem(TOO_LARGE, file, 1))
            if kind == "percentage" or formula or (kind and cell.get(_TABLE + "number-rows-spanned")):
                yield from ((r, c, cell) for r in lines for c in columns)
