"""Files to grids. The format is told from the content, and never from the name."""

import gzip
import io
import re
import zlib
from collections.abc import Callable

from sdif.model import limits
from sdif.model.errors import InputError, Problem, did_you_mean, listing
from sdif.readers.common.text import decode, doubts, read_bytes
from sdif.readers.tables.delimited import read_delimited
from sdif.readers.tables.grid import CellRows, Grid, TableOptions
from sdif.readers.tables.parquet import read_parquet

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
_ADVICE = "sdif reads CSV, TSV, xlsx, xls, ods, Parquet and gzip"


def is_binary_table(data: bytes) -> bool:
    """Whether the content begins as a workbook, a gzip file or a Parquet file does."""
    return data.startswith((*_WORKBOOKS, _GZIP, _PARQUET))


def read_sheets(file: str, score: Callable[[CellRows], int], options: TableOptions) -> list[Grid]:
    """Each sheet, or the one that the options name. Text is cut at the separator that `score` rates highest."""
    data = read_bytes(file, limits.LONG_BYTES)
    data = _unpacked(data, file) if data.startswith(_GZIP) else data
    if data.startswith(_PARQUET):
        return [read_parquet(data, file)]
    if not data.startswith(_WORKBOOKS):
        text, notes = _text(data, file, options.encoding), doubts(data, options.encoding)
        del data
        return [read_delimited(text, file, score, notes)]
    if len(data) > limits.FILE_BYTES:
        raise InputError(Problem(f"a workbook has a limit of {limits.FILE_BYTES // 10**6} MB", file, 1))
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
            data = stream.read(limits.LONG_BYTES + 1)
    except (OSError, EOFError, zlib.error):
        raise InputError(Problem("this gzip file is damaged, or cut short", file, 1)) from None
    if len(data) > limits.LONG_BYTES:
        raise InputError(Problem(f"unpacked, this is past the limit of {limits.LONG_BYTES // 10**6} MB", file, 1))
    return data


def _text(data: bytes, file: str, encoding: str | None) -> str:
    if other := next((name for mark, name in _OTHERS.items() if re.match(mark, data)), None):
        raise InputError(Problem(f"this is {other}; {_ADVICE}", file, 1))
    text = decode(data, file, encoding)
    if other := next((name for mark, name in _MARKUP.items() if re.match(mark, text[:1000], re.IGNORECASE)), None):
        raise InputError(Problem(f"this is {other}; {_ADVICE}", file, 1))
    return text
