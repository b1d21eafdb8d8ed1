"""Writing files: whole or not at all, never over an input, and with text that stays text in a spreadsheet."""

import io
import os
import re
import shutil
from collections.abc import Iterable, Iterator, Sequence
from functools import lru_cache
from itertools import chain
from pathlib import Path

from sdif.engine.long_table import LongTable
from sdif.model.errors import InputError, Problem, printable
from sdif.model.runtime import progress_bar
from sdif.numerics.arrays import Array

_QUOTED = re.compile(r'[,"\r\n]')
_TIME = re.compile(r"[0-9][-0-9:./T ]*")  # Needs neither quotes nor an apostrophe.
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


def write_whole(path: str, data: str | bytes | Iterable[str]) -> None:
    """Write beside the target and then rename, so that a failure leaves what was there."""
    texts = [data] if isinstance(data, str | bytes) else data
    content = (text.encode("utf-8", "replace") if isinstance(text, str) else text for text in texts)
    target = Path(os.path.realpath(path))
    temporary = target.with_name(f".sdif-{os.urandom(6).hex()}.part")
    try:
        if os.path.exists(path) and not os.path.isfile(path):
            with open(path, "wb") as device:  # A device or a pipe must not be replaced.
                device.writelines(content)
            return
        try:
            with temporary.open("xb") as stream:
                stream.writelines(content)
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
    if type(value) is float:
        return _NUMBER % value
    if type(value) is str and _TIME.fullmatch(value):
        return value
    text = "" if value is None else str(_inert(value))
    return '"' + text.replace('"', '""') + '"' if _QUOTED.search(text) else text


_repeated_cell = lru_cache(maxsize=1024, typed=True)(_cell)


def csv_pieces(header: Sequence[str], rows: Sequence[Sequence[object]]) -> Iterator[str]:
    """Text that a spreadsheet would run as a formula gets a leading apostrophe. Numbers have 12 digits."""
    yield ",".join(map(_cell, header)) + "\n"
    if not isinstance(rows, LongTable):
        yield "".join([",".join(map(_cell, row)) + "\n" for row in rows])
        return
    done = 0
    for block in rows.blocks():
        progress_bar("writing", done, len(rows))
        done += len(block.numbers)
        numbers = [_number_lines(block.numbers)] if block.numbers.size else []
        columns = [*map(_cells, block.before), *numbers, *map(_cells, block.after)]
        yield "\n".join(map(",".join, zip(*columns, strict=True))) + "\n"


def _cells(column: Sequence[object]) -> list[str]:
    return [_repeated_cell(value) if type(value) in (str, int, bool) else _cell(value) for value in column]


def _number_lines(numbers: Array) -> list[str]:
    """One format for all rows is much quicker than one for each number. A column that holds one number throughout, as
    the sigmas of a linear model do, is written into the format."""
    fixed = (numbers == numbers[0]).all(axis=0)
    form = ",".join(_NUMBER % value if same else _NUMBER for value, same in zip(numbers[0], fixed, strict=True))
    text = "\n".join([form] * len(numbers)) % tuple(numbers[:, ~fixed].ravel().tolist())
    return text.replace("nan", "").replace("-inf", "").replace("inf", "").split("\n")


class _NotAscii(Exception):
    pass


def _only_ascii(text: str) -> str:
    if not text.isascii():
        raise _NotAscii
    return text


def _can_be_redone(path: str) -> bool:
    """What has gone into a pipe cannot be taken back."""
    return os.path.isfile(path) or not os.path.exists(path)


def write_table(path: str, header: Sequence[str], rows: Sequence[Sequence[object]]) -> None:
    """As xlsx if the name says so, else as CSV."""
    if not path.lower().endswith(".xlsx"):
        try:
            write_whole(
                path, map(_only_ascii, csv_pieces(header, rows)) if _can_be_redone(path) else csv_pieces(header, rows)
            )
        except _NotAscii:  # Without the mark, Excel reads the file in the local code page.
            write_whole(path, chain("\ufeff", csv_pieces(header, rows)))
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

    for row in chain([header], rows):
        sheet.append([cell(value) for value in row])
    stream = io.BytesIO()
    book.save(stream)
    write_whole(path, stream.getvalue())
