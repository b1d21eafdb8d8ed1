"""Writing files: whole or not at all, never over an input, and with text that stays text in a spreadsheet."""

import io
import os
import re
import shutil
from collections.abc import Iterable, Sequence
from functools import lru_cache
from itertools import compress
from operator import countOf, itemgetter
from pathlib import Path

from sdif.model.errors import InputError, Problem, printable

_QUOTED = re.compile(r'[,"\r\n]')
_NUMBER = "%.12g"
_WRITABLE = 0o222
_XLSX_ROWS, _XLSX_COLUMNS = 1_048_576, 16_384


def check_target(path: str, inputs: Iterable[str]) -> None:
    """Refuse a path that cannot or must not be written, before any work is done."""
    if os.path.exists(path) and any(os.path.exists(source) and os.path.samefile(path, source) for source in inputs):
        raise InputError(Problem("this is an input, and will not be overwritten; choose another name", path))
    if os.path.isdir(path) or not os.path.basename(path):
        raise InputError(Problem("this is a folder; give the name of a file", path))
    if os.path.isfile(path) and not (os.access(path, os.W_OK) and os.stat(path).st_mode & _WRITABLE):
        raise InputError(Problem("this file is write-protected; choose another name, or lift the protection", path))
    if not os.path.isdir(os.path.dirname(path) or "."):
        raise InputError(Problem("the folder for this file does not exist", path))


def write_whole(path: str, data: str | bytes) -> None:
    """Write beside the target and then rename, so that a failure leaves what was there."""
    content = data.encode("utf-8", "replace") if isinstance(data, str) else data
    target = Path(os.path.realpath(path))
    temporary = target.with_name(f".sdif-{os.urandom(6).hex()}.part")
    try:
        if os.path.exists(path) and not os.path.isfile(path):
            Path(path).write_bytes(content)  # A device or a pipe must not be replaced.
            return
        try:
            with temporary.open("xb") as stream:
                stream.write(content)
                stream.flush()
                os.fsync(stream.fileno())
            if target.exists():
                shutil.copymode(target, temporary)
            temporary.replace(target)
        finally:
            temporary.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(Problem(f"cannot write this file: {error.strerror}", path)) from None


def _flat(value: object) -> object:
    return ", ".join(map(str, value)) if isinstance(value, list | tuple) else value


def _inert(value: object) -> object:
    value = _flat(value)
    value = printable(value) if isinstance(value, str) else value
    if isinstance(value, str) and value.lstrip()[:1] in ("=", "+", "-", "@"):
        try:
            float(value)
        except ValueError:
            return "'" + value
    return str(value).lower() if isinstance(value, bool) else value


def _cell(value: object) -> str:
    text = "" if value is None else str(_inert(value))
    return '"' + text.replace('"', '""') + '"' if _QUOTED.search(text) else text


_repeated_cell = lru_cache(maxsize=1024, typed=True)(_cell)


def csv_text(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    """Text that a spreadsheet would run as a formula gets a leading apostrophe. Numbers have 12 digits."""
    stream = io.StringIO()
    stream.write(",".join(map(_cell, header)) + "\n")
    rows = list(rows)
    fixed = _fixed_numbers(rows)
    layouts: dict[tuple[type, ...], tuple[str, list[int], list[bool]]] = {}
    for row in rows:
        # One format for a whole row is twice as quick as one for each number.
        if (types := tuple(map(type, row))) not in layouts:
            forms = [fixed.get(k, _NUMBER) if kind is float else "%s" for k, kind in enumerate(types)]
            others = [k for k, kind in enumerate(types) if kind is not float]
            layouts[types] = (",".join(forms) + "\n", others, [form[0] == "%" for form in forms])
        (form, others, varying), cells = layouts[types], list(row)
        for k in others:
            cells[k] = (_repeated_cell if types[k] in (str, int, bool) else _cell)(cells[k])
        stream.write(form % tuple(compress(cells, varying)))
    return stream.getvalue()


def _fixed_numbers(rows: Sequence[Sequence[object]]) -> dict[int, str]:
    """The columns that hold one number throughout, as the sigmas of a linear model do, each written out once."""
    first = rows[0] if len(set(map(len, rows))) == 1 else ()
    numbers = {k: value for k, value in enumerate(first) if type(value) is float and value == rows[-1][k]}
    return {k: _NUMBER % value for k, value in numbers.items() if countOf(map(itemgetter(k), rows), value) == len(rows)}


def write_table(path: str, header: Sequence[str], rows: Sequence[Sequence[object]]) -> None:
    """As xlsx if the name says so, else as CSV."""
    if not path.lower().endswith(".xlsx"):
        text = csv_text(header, rows)
        # Without the mark, Excel reads the file in the local code page.
        write_whole(path, text if text.isascii() else "\ufeff" + text)
        return
    from openpyxl import Workbook
    from openpyxl.cell import WriteOnlyCell

    if len(rows) >= _XLSX_ROWS or len(header) > _XLSX_COLUMNS:
        raise InputError(Problem("the results are past the limit of a worksheet; write them as CSV", path))
    book = Workbook(write_only=True)
    sheet = book.create_sheet("results")
    sheet.freeze_panes = "B2"
    sheet.column_dimensions["A"].width = 20

    def cell(value: object) -> object:
        value = str(value) if getattr(value, "tzinfo", None) else _flat(value)
        if not isinstance(value, str) or not value:
            return None if value == "" else value
        text = WriteOnlyCell(sheet, printable(value))
        text.data_type = "s"
        return text

    for row in (header, *rows):
        sheet.append([cell(value) for value in row])
    stream = io.BytesIO()
    book.save(stream)
    write_whole(path, stream.getvalue())
