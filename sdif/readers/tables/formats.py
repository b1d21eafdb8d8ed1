"""Files to grids. The format is told from the content, and never from the name."""

import csv
import gzip
import io
import re
import zlib
from collections import Counter
from collections.abc import Callable, Iterator
from decimal import Decimal
from itertools import islice

from sdif.model import limits
from sdif.model.errors import InputError, Problem, did_you_mean, listing
from sdif.readers.common.text import decode, doubts, read_bytes
from sdif.readers.tables.grid import HEADER_ROWS, TOO_LARGE, Cell, CellRows, Grid, TableOptions

_SEPARATORS = (",", ";", "\t", "|", " ")
_GZIP, _PARQUET, _WORKBOOKS = b"\x1f\x8b", b"PAR1", (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_OTHERS = {
    rb"%PDF-": "a PDF document", rb"SQLite format": "an SQLite database", rb"\x89HDF": "an HDF5 file",
    rb"ARROW1|FEA1": "an Arrow or Feather file", rb"BZh\d1AY": "compressed with bzip2",
    rb"\xfd7zXZ": "compressed with xz",
    rb"\x28\xb5\x2f\xfd": "compressed with Zstandard", rb"7z\xbc\xaf": "a 7-Zip archive", rb"Rar!\x1a": "a RAR archive",
    rb"\x89PNG|\xff\xd8\xff|GIF8[79]a": "a picture", rb"MATLAB \d": "a MATLAB file",
    rb"\x80[\x02-\x05]": "a Python pickle",
    rb"\0\x01\0\0Standard (Jet|ACE)": "an Access database", rb"Obj\x01": "an Avro file",
}  # fmt: skip
_MARKUP = {
    r"\s*<(!doctype html|html|table)": "a web page", r"\s*<\?xml": "XML", r'\s*(\[\s*)?\{\s*"[^"\n]*"\s*:': "JSON",
    r"\{\\rtf": "an RTF document",
}  # fmt: skip
_SAMPLE = 500_000  # Characters from which the separator is told.
_ADVICE = "sdif reads CSV, TSV, xlsx, xls, ods, Parquet and gzip"


def is_binary_table(data: bytes) -> bool:
    """Whether the content begins as a workbook, a gzip file or a Parquet file does."""
    return data.startswith((*_WORKBOOKS, _GZIP, _PARQUET))


def read_sheets(file: str, score: Callable[[CellRows], int], options: TableOptions) -> list[Grid]:
    """Each sheet, or the one that the options name. Text is cut at the separator that `score` rates highest."""
    data = read_bytes(file)
    data = _unpacked(data, file) if data.startswith(_GZIP) else data
    if data.startswith(_PARQUET):
        return [_parquet(data, file)]
    if not data.startswith(_WORKBOOKS):
        return [_delimited(data, file, score, options.encoding)]
    from sdif.readers.tables.workbooks import read_workbook

    names, sheets = read_workbook(data, file, options.sheet)
    if not sheets:
        hint = did_you_mean(options.sheet or "", names) or f"; there are {listing(names)}"
        raise InputError(Problem(f"there is no sheet '{options.sheet}'{hint}", file, 1))
    if options.sheet:
        return sheets
    visible = [sheet for sheet in sheets if not sheet.hidden]
    fitting = [sheet.sheet for sheet in sheets if sheet.hidden and score(sheet.rows)]
    if fitting and not any(score(sheet.rows) for sheet in visible):
        raise InputError(Problem(f"only the hidden sheet '{fitting[0]}' fits; choose it with --sheet", file, 1))
    for sheet in visible if fitting else ():
        sheet.notes += (f"not read, as they are hidden: the sheets {listing(list(map(repr, fitting)))}",)
    return visible or [Grid(file, [], [])]


def _unpacked(data: bytes, file: str) -> bytes:
    try:
        with gzip.open(io.BytesIO(data)) as stream:
            data = stream.read(limits.FILE_BYTES + 1)
    except (OSError, EOFError, zlib.error):
        raise InputError(Problem("this gzip file is damaged, or cut short", file, 1)) from None
    if len(data) > limits.FILE_BYTES:
        raise InputError(Problem(f"unpacked, this is past the limit of {limits.FILE_BYTES // 10**6} MB", file, 1))
    return data


def _parquet(data: bytes, file: str) -> Grid:
    try:
        from pyarrow import ArrowException, parquet
    except ImportError:
        raise InputError(Problem("reading Parquet needs the pyarrow package: pip install pyarrow", file, 1)) from None
    try:
        stored = parquet.ParquetFile(io.BytesIO(data))
        sizes = stored.metadata
        unpacked = sum(sizes.row_group(k).total_byte_size for k in range(sizes.num_row_groups))
        if sizes.num_rows * sizes.num_columns > limits.TABLE_CELLS or unpacked > limits.UNPACKED_BYTES:
            raise InputError(Problem(TOO_LARGE, file, 1))
        table = stored.read()
        columns = [column.to_pylist() for column in table.columns]
    except InputError:
        raise
    except (ArrowException, OSError, ValueError, OverflowError):
        raise InputError(Problem("this is not a readable Parquet file", file, 1)) from None
    heads: list[Cell] = ["" if name.startswith("__index_level_") else name for name in table.column_names]
    rows = [heads, *(list(map(plain_cell, row)) for row in zip(*columns, strict=True))]
    return Grid(file, rows, list(range(1, len(rows) + 1)))


def plain_cell(value: object) -> Cell:
    """Of a data frame."""
    if type(value) is float:
        return value if value == value else ""
    if isinstance(value, Decimal):
        return float(value)
    return "" if value is None or str(value) in ("nan", "<NA>", "NaT") else value


def _delimited(data: bytes, file: str, score: Callable[[CellRows], int], encoding: str | None) -> Grid:
    if other := next((name for mark, name in _OTHERS.items() if re.match(mark, data)), None):
        raise InputError(Problem(f"this is {other}; {_ADVICE}", file, 1))
    text = decode(data, file, encoding)
    if other := next((name for mark, name in _MARKUP.items() if re.match(mark, text[:1000], re.IGNORECASE)), None):
        raise InputError(Problem(f"this is {other}; {_ADVICE}", file, 1))
    first_line, separators = 1, list(_SEPARATORS)
    if declared := re.match(r'"?sep=(.)"?[^\w\n]*\n', text, re.IGNORECASE):
        text, first_line, separators = text[declared.end() :], 2, [declared[1], *_SEPARATORS]
    if max(map(text.count, ",;\t|\n")) > limits.TABLE_CELLS:
        raise InputError(Problem(TOO_LARGE, file, 1))

    def rated(separator: str) -> tuple[int, int, int]:
        """Among separators that score alike, the right one cuts the most rows to one width."""
        try:
            rows = [row for _, row in islice(_records(text[:_SAMPLE], separator, file, 1), HEADER_ROWS)]
        except InputError:
            return 0, 0, 0
        even = max(Counter(len(row) for row in rows if len(row) > 1).values(), default=0)
        return (score(rows), 0, 0) if separator == " " else (score(rows), even, text.count(separator, 0, _SAMPLE))

    present = [s for s in separators if s not in '"\n' and s in text[:_SAMPLE]]
    separator = max(present or ",", key=rated)
    records = list(_records(text, separator, file, first_line))
    rows, lines = [row for _, row in records], [line for line, _ in records]
    return Grid(file, rows, lines, separator, doubts(data, encoding), open_ended=not text.endswith("\n"))


def _records(text: str, separator: str, file: str, first_line: int) -> Iterator[tuple[int, list[Cell]]]:
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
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
