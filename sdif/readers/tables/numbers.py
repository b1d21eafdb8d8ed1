"""Numbers in table cells, in the ways that people and spreadsheets write them."""

import math
import re
from collections.abc import Iterable, Sequence
from contextlib import suppress
from typing import TypeGuard, cast

from sdif.readers.tables.grid import Cell, Grid, Percent, Unsaved, text_of
from sdif.readers.tables.packed import joined

_SHAPE = re.compile(r"([-+]?)([0-9.,]*[0-9][0-9.,]*)([eE][-+]?[0-9]{1,4})?")
_GROUPING = re.compile(r"(?<=[0-9])[ '’_](?=[0-9]{3}(?![0-9]))")
_EITHER = re.compile(r"[1-9][0-9]{0,2}[.,][0-9]{3}")
_GROUPED = {mark: re.compile(rf"[1-9][0-9]{{0,2}}(?:\{mark}[0-9]{{2,3}})*\{mark}[0-9]{{3}}") for mark in ".,"}
_PLAIN = str.maketrans("−–—－．，０１２３４５６７８９", "----.,0123456789")
NEVER_SAVED = "this formula has no saved value; open the workbook, and save it again"
_LARGEST = 1e100
_LEADING = re.compile(r"[$€£]? ?([-+]?[$€£]?[0-9.,]*[0-9][0-9.,]*(?:[eE][-+]?[0-9]{1,4})?) ?(.*?)[$€£ ]*")
_TO_ONES = str.maketrans("23456789", "1" * 8)
# By decimal mark. The lengths keep a number below `_LARGEST`.
_MOST_DIGITS = 50
_DIGITS_AND = {mark: str.maketrans("", "", f"0123456789-\0{mark}") for mark in ".,"}
_BARE = {
    mark: re.compile(r"-?[01]{1,50}" + (rf"(?:\{mark}[01]*)?" if mark else "") + r"(?:[eE](?:-[01]{1,3}|\+?0?[01]))?")
    for mark in (".", ",", None)
}
_OTHER = {".": ",", ",": "."}
_NO_READING = re.compile(
    r"|-+|[?*.]+|#.*|n\.?/?a\.?|nan|null|none|bad.*|.*(?:time ?out|no (?:good )?data|fail(?:ed)?|error).*"
    r"|calc off|scan off|shutdown|pt created|not connect.*|(?:under|over) ?range|out of serv.*|missing|configure",
    re.IGNORECASE,
)


def _bare(cell: Cell) -> str:
    text = text_of(cell).translate(_PLAIN).removeprefix("'")
    text = _GROUPING.sub("", text[2:-1] if text.startswith('="') and text.endswith('"') else text)
    if text[:1] == "(" and text[-1] == ")":
        return "-" + text[1:-1]
    return "-" + text[:-1] if text[-1:] == "-" and text[:1].isdigit() else text


def _mark_of(digits: str) -> str | None:
    """The decimal mark that these digits show: '' if they need none, None if they could have either."""
    marks = [c for c in digits if c in ".,"]
    if not marks:
        return ""
    if len(marks) > 1:
        return _OTHER[marks[0]]
    return None if _EITHER.fullmatch(digits) else marks[0]


def number_parts(text: str) -> tuple[str, str]:
    """The number that a cell begins with, and what follows it.

    >>> number_parts("1 504,5 kg/h"), number_parts("Bad")
    (('1504,5', 'kg/h'), ('', ''))
    """
    found = _LEADING.fullmatch(_bare(text[:200]))
    return (found[1], found[2]) if found else ("", "")


def is_status(cell: Cell) -> bool:
    """Whether the cell is empty, or holds what a historian or a spreadsheet writes in place of a reading."""
    return isinstance(cell, str) and not isinstance(cell, Unsaved) and bool(_NO_READING.fullmatch(_bare(cell)[:200]))


def _is_bare(cell: Cell) -> TypeGuard[float]:
    return (type(cell) is float or type(cell) is int) and abs(cell) < _LARGEST


def _shapes(column: str) -> list[str]:
    """The `joined` texts with 1 for each digit but 0. How a number is written depends on no more, and there are few
    such."""
    return column.translate(_TO_ONES).split("\0")


class Numbers:
    """Whether 1,234 and 1.234 have decimals or thousands is learnt from the cells that leave no doubt."""

    def __init__(self, grid: Grid, columns: Iterable[Sequence[Cell]], decimal: str | None) -> None:
        self.grid, self.decimal = grid, decimal
        if decimal is None:
            texts = [joined(cells) or "\0".join([c for c in cells if isinstance(c, str)]) for cells in columns]
            if grid.separator != ";" and not any("," in text for text in texts):
                self.decimal = "."
            else:
                shapes = set[str]().union(*map(_shapes, texts))
                matches = (_SHAPE.match(_bare(text).lstrip("$€£ ")) for text in shapes)
                marks = {mark for match in matches if match and (mark := _mark_of(match[2] + "0" * 4 * bool(match[3])))}
                self.decimal = marks.pop() if len(marks) == 1 else None

    def plain(self, cells: list[Cell]) -> tuple[list[float], list[int]]:
        """The quick way: the bare numbers, with NaN for other cells; and where those others stand, unless empty."""
        if not self.grid.separator or (column := joined(cells)) is None:
            values = [float(cell) if _is_bare(cell) else math.nan for cell in cells]
            return values, [k for k, value in enumerate(values) if math.isnan(value) and cells[k] != ""]
        texts = column.replace(",", ".").split("\0") if self.decimal == "," else cast(list[str], cells)
        if self.decimal and not column.translate(_DIGITS_AND[self.decimal]) and max(map(len, texts)) < _MOST_DIGITS:
            with suppress(ValueError):
                return list(map(float, [text or "nan" for text in texts] if "" in texts else texts)), []
        shapes = _shapes(column)
        odd = {shape for shape in set(shapes) if not _BARE[self.decimal].fullmatch(shape)}
        values = [math.nan if shape in odd else float(text) for shape, text in zip(shapes, texts, strict=True)]
        return values, [k for k, shape in enumerate(shapes) if shape in odd and shape]

    def number(self, row: int, column: int | None, unit: str = "") -> tuple[float, bool]:
        """The number, NaN if there is none, and whether it is a percentage (2 for 2 %)."""
        cell = self.grid.cell(row, column)
        if isinstance(cell, Unsaved):
            raise self.grid.error(NEVER_SAVED, row, column)
        if is_status(cell):
            return math.nan, False
        if isinstance(cell, Percent):
            return float(f"{100 * cell:.15g}"), True
        text = repr(cell) if type(cell) in (int, float) else _bare(cell)
        percent = text.endswith("%")
        text = text.removesuffix("%" if percent else unit).strip("$€£ ")
        shown = text_of(cell)[:40]
        if not (match := _SHAPE.fullmatch(text)):
            raise self.grid.error(f"'{shown}' is not a number", row, column)
        mark = _mark_of(match[2] + "0" * 4 * bool(match[3])) if isinstance(cell, str) else "."
        if mark is None and (mark := self.decimal) is None:
            message = (
                f"'{shown}' could have decimals or thousands; give the decimal mark with --decimal . or --decimal ,"
            )
            raise self.grid.error(message, row, column)
        whole, _, fraction = match[2].partition(mark or ".")
        grouping = _OTHER[mark or "."]
        if (grouping in whole and not _GROUPED[grouping].fullmatch(whole)) or not (fraction or "0").isdigit():
            raise self.grid.error(f"'{shown}' is not a number", row, column)
        value = float(f"{match[1]}{whole.replace(grouping, '')}.{fraction}{match[3] or ''}")
        if not abs(value) < _LARGEST:
            raise self.grid.error(f"'{shown}' is past the limit of 1e100", row, column)
        return value, percent
