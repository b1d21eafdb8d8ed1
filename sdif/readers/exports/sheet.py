"""One sheet as the layouts see it, and what they make of it: blocks, each with a series of cells for each sensor."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from enum import Enum, auto
from functools import cached_property, lru_cache
from itertools import compress
from typing import NamedTuple

from sdif.model.errors import InputError, listing
from sdif.model.readings import Part
from sdif.model.records import sensor_name
from sdif.readers.common import unit_conversion
from sdif.readers.exports.names import Mention, Names
from sdif.readers.exports.options import Stated
from sdif.readers.exports.times import PLAIN_ISO, written
from sdif.readers.exports.words import Role, role_of
from sdif.readers.tables.grid import Cell, Grid, Unsaved, key_of, text_of
from sdif.readers.tables.numbers import number_parts
from sdif.readers.tables.packed import PackedRows

_LETTER = re.compile(r"[^\W\d](?<!\d{4}-\d\d-\d\dT)")  # The T of a timestamp would make every row worth a look.
_PLAIN_ROW = re.compile(r"[-+.,:/ 0-9]*+(?:(?<=\d{4}-\d\d-\d\d)T[-+.,:/ 0-9]*+)?")
_PLAIN_NUMBERS = re.compile(r"-?\d+(?:\.\d*)?(?:\0-?\d+(?:\.\d*)?)*+")
_IN_TIMES = re.compile(r"T(?<=-\d\dT)|Z(?<=:\d\dZ)")
_NO_LETTERS = str.maketrans("", "", "-+.,:/ 0123456789\0")
_PROFILED = 300  # Cells of a column, spread over all of it, that show what it holds.


class CellKind(Enum):
    """What a cell holds. A quantity is a number with text after it."""

    EMPTY = auto()
    NUMBER = auto()
    QUANTITY = auto()  # A number and then more: a unit, or a slip of the finger.
    TIME = auto()
    TEXT = auto()


def _has_letter(text: str) -> bool:
    return not _PLAIN_ROW.fullmatch(text) and bool(_LETTER.search(text))  # The first test is much the quicker.


def _is_plain(column: str) -> bool:
    """Whether all that is joined in this text is numbers and times."""
    return not column.translate(_NO_LETTERS) or not _IN_TIMES.sub("", column).translate(_NO_LETTERS)


def kind_of(cell: Cell) -> CellKind:
    """What the cell holds."""
    if isinstance(cell, Unsaved):
        return CellKind.NUMBER
    if isinstance(cell, str):
        return _kind_of_text(cell)
    if isinstance(cell, int | float):
        return CellKind.TEXT if isinstance(cell, bool) else CellKind.NUMBER
    return CellKind.TIME if written(cell) else CellKind.TEXT


@lru_cache(maxsize=1 << 16)
def _kind_of_text(text: str) -> CellKind:
    if text.removeprefix("-").replace(".", "", 1).isdigit():
        return CellKind.NUMBER
    if not text.strip():
        return CellKind.EMPTY
    if PLAIN_ISO.fullmatch(text) or written(text):
        return CellKind.TIME
    number, rest = number_parts(text)
    return (
        CellKind.TEXT if not number or rest[:1] == "/" else CellKind.NUMBER if rest in ("", "%") else CellKind.QUANTITY
    )


class Column(NamedTuple):
    """The number of a column, with its heading."""

    at: int
    heading: str


@dataclass(eq=False)
class TimeColumns:
    """The `columns` that say when each of some rows was read. A cell that is `written_once` holds for those below."""

    grid: Grid
    columns: list[Column]
    rows: list[int]
    written_once: bool = False


@dataclass(eq=False)
class Series:
    """The cells of one sensor, which the cell at `place` names. `sigma_cell` is for all of them.

    If `listed`, each row names the sensor, so a second reading at one time may be that of a second meter.
    """

    mention: Mention
    place: tuple[int, int]
    clock: TimeColumns
    rows: list[int]
    column: int
    unit: str = ""
    unit_column: int | None = None
    qualities: list[Column] = field(default_factory=list)
    sigma: Column | None = None
    sigma_row: int | None = None
    listed: bool = False
    mode_column: int | None = None

    @property
    def grid(self) -> Grid:
        return self.clock.grid

    @property
    def variable(self) -> str:
        return self.mention.variables[0]

    @property
    def name(self) -> str:
        return sensor_name(self.variable, self.mention.meters[0])


@dataclass(eq=False)
class SheetBlock:
    """`headings` are those of all its columns, which may show whose export it is.

    Blocks `of_one_stream` each have some sensors of the same samples.
    """

    shape: str
    series: list[Series] = field(default_factory=list)
    parts: list[Part] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    headings: list[str] = field(default_factory=list)
    of_one_stream: bool = False


class Sheet:
    """A grid, with the sensors that its cells name and the roles that the user has `stated`."""

    def __init__(self, grid: Grid, names: Names, stated: Stated) -> None:
        self.grid, self.names, self.stated = grid, names, stated

    def text(self, row: int, column: int | None) -> str:
        """The cell as text."""
        return text_of(self.grid.cell(row, column))

    def heads_modes(self, heading: str) -> bool:
        """Whether a column with this heading, which names no sensor, gives each row's operating mode."""
        return bool(self.names.model.declared_modes) and key_of(heading) in ("mode", "operatingmode")

    def heading(self, row: int | None, column: int) -> str:
        """The cell above a column, or what the user has stated in its place."""
        text = "" if row is None else self.text(row, column)
        return self.stated.of(self.grid.column_name(column), text) or text

    def mention(self, cell: Cell) -> Mention | None:
        """A number names a sensor only as its very name."""
        text = text_of(cell)
        if kind_of(cell) in (CellKind.TEXT, CellKind.QUANTITY) or text in self.names.exact:
            return self.names.find(self.stated.of(text) or text)
        return None

    @cached_property
    def mentions(self) -> dict[int, dict[int, Mention]]:
        """By row and column."""
        numbered = any(not _LETTER.search(name) for name in self.names.exact)
        known: dict[Cell, Mention | None] = {}
        found = {}
        rows = self.grid.rows
        for r, row in (
            rows.unless_plain(_is_plain) if isinstance(rows, PackedRows) and not numbered else enumerate(rows)
        ):
            if numbered or not self.grid.separator or _has_letter(",".join(map(str, row))):
                texts = [(c, cell) for c, cell in enumerate(row) if numbered or isinstance(cell, str)]
                if self.grid.separator and not (numbered or self.stated):
                    texts = list(compress(texts, map(_LETTER.search, map(str, row))))
                known.update((cell, self.mention(cell)) for _, cell in texts if cell not in known)
                if here := {c: mention for c, cell in texts if (mention := known[cell])}:
                    found[r] = here
        return self._where_names_stand(found) if numbered and found else found

    def _where_names_stand(self, found: dict[int, dict[int, Mention]]) -> dict[int, dict[int, Mention]]:
        """Where streams are numbered, any reading may equal a name. A number is one only in one row, or one column."""
        grid = self.grid

        def is_number(r: int, c: int) -> bool:
            return kind_of(grid.cell(r, c)) is CellKind.NUMBER

        first = next(iter(found))
        heads = {role_of(text_of(cell)): c for row in grid.rows[:first] for c, cell in reversed(list(enumerate(row)))}
        down = Counter(c for r, row in found.items() for c in row if not is_number(r, c))
        down = down or Counter(c for c, _ in {(c, m.sensor) for row in found.values() for c, m in row.items()})
        column = heads.get(Role.SENSOR, min(down, key=lambda c: (-down[c], c)))
        listed = Role.SENSOR in heads or Role.VALUE in heads or down[column] > len(found[first])
        kept = {
            r: {c: m for c, m in row.items() if not is_number(r, c) or (c == column if listed else r == first)}
            for r, row in found.items()
        }
        return {r: row for r, row in kept.items() if row}

    def has_data(self, row: int, apart_from: "Sequence[int] | dict[int, Mention]" = ()) -> bool:
        """Whether the row holds a number or a time, `apart_from` some columns."""
        cells = enumerate(self.grid.rows[row])
        return any(kind_of(cell) in (CellKind.NUMBER, CellKind.TIME) and c not in apart_from for c, cell in cells)

    def content(self, column: int, rows: Sequence[int]) -> Counter[CellKind]:
        """How many cells of each kind the column has, in a sample of its rows; none if it is empty in all."""
        cells = self.grid.column(column, list(rows[:: len(rows) // _PROFILED + 1]))
        if self.grid.separator and _PLAIN_NUMBERS.fullmatch("\0".join(map(str, cells))):
            return Counter({CellKind.NUMBER: len(cells)})
        kinds = Counter(map(kind_of, cells))
        if kinds[CellKind.EMPTY] == len(cells):
            kinds = Counter(
                map(kind_of, [cell for cell in self.grid.column(column, list(rows)) if cell != ""][:_PROFILED])
            )
        del kinds[CellKind.EMPTY]
        return kinds

    def unit_of(self, variable: str) -> str:
        """The variable's unit in the model; empty if it has none."""
        attributes = self.names.model.attributes.get(variable)
        return attributes.unit if attributes else ""

    def fits(self, unit: str, variable: str) -> bool:
        """Whether the text is a unit that the variable can be given in."""
        own = self.unit_of(variable)
        try:
            return bool(own and not unit_conversion.is_blank(unit) and unit_conversion.conversion(unit, own))
        except unit_conversion.Incompatible:
            return False

    def certain(self, mention: Mention, row: int, column: int) -> Mention:
        """The mention, if it names just one variable. Else raises `InputError` at this cell."""
        if len(mention.variables) > 1:
            message = f"'{self.text(row, column)}' could be {' or '.join(mention.variables[:5])}; write the exact name"
            raise self.grid.error(message, row, column)
        return mention

    def refusal(self, message: str, row: int, column: int, role: Role) -> InputError:
        """An error at this cell, with the --role option that would settle it."""
        option = f"--role '{self.grid.column_name(column)}={role}'"
        return self.grid.error(f"{message}; settle it as in {option}", row, column)

    def column_part(self, column: int, heading: str, role: Role, sensor: str = "", unit: str = "") -> Part:
        """The record of a column's role."""
        return Part(self.grid.sheet, self.grid.column_name(column), heading, role.value, sensor, unit)

    def row_part(self, row: int, label: str, role: Role) -> Part:
        """The record of a row's role."""
        return Part(self.grid.sheet, self.grid.row_name(row), label, role.value)

    def rows_part(self, rows: Sequence[int]) -> Part:
        """The record of the rows that are samples."""
        first, last = self.grid.row_name(rows[0]), self.grid.row_name(rows[-1])
        place = first if len(rows) == 1 else f"{first.replace(' ', 's ')} to {last.split()[1]}"
        return Part(self.grid.sheet, place, "", Role.SAMPLE.value)

    def unread(self, rows: Sequence[int], cause: str) -> list[str]:
        """A note for rows that hold data, and are not taken as readings."""
        labels = (next(filter(None, map(text_of, self.grid.rows[r])), "")[:30] for r in rows)
        named = listing([f"{self.grid.row_name(r)} ('{label}')" for r, label in zip(rows, labels, strict=True)])
        return [f"not taken as readings, {cause}: {named}"] if rows else []


def holds(content: Counter[CellKind], kind: CellKind) -> bool:
    """Whether this is what a column is for. Words among numbers and times are statuses and labels."""
    numbers = content[CellKind.NUMBER] + content[CellKind.QUANTITY] * (
        content[CellKind.QUANTITY] >= content[CellKind.TEXT]
    )
    if kind is CellKind.TIME:
        return content[CellKind.TIME] >= max(numbers, 1)
    return (
        numbers > content[CellKind.TIME]
        if kind is CellKind.NUMBER
        else bool(content) and not numbers and not content[CellKind.TIME]
    )
