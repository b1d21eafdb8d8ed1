"""The role of each row of a wide block: a sample, or units, sigmas, a statistic or a note."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field

from sdif.model.readings import Part
from sdif.readers.common import unit_conversion
from sdif.readers.exports.quality import are_verdicts
from sdif.readers.exports.sheet import CellKind, Column, Sheet, kind_of
from sdif.readers.exports.words import Role, is_statistic, may_be_scatter, role_of
from sdif.readers.tables.grid import Cell
from sdif.readers.tables.numbers import is_status, number_parts

_DATED_ROWS = 2  # With so many, a row above or below them that has no time is no sample.
_UNIT_LIKE = re.compile(r"[^ ]*[/%°][^ ]*|[(\[].*[)\]]|.* per .*|deg.*", re.IGNORECASE)


@dataclass
class Lines:
    """The rows of a block by their roles, with the `parts` and `notes` that tell the user."""

    samples: list[int] = field(default_factory=list)
    units: list[int] = field(default_factory=list)
    sigma: Column | None = None
    parts: list[Part] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)


def lines_of(
    sheet: Sheet, rows: list[int], header: int, times: list[int], owners: Mapping[int, str], ragged: bool
) -> Lines:
    """`times` are the columns that label the rows, and `owners` has the variable of each column of values."""
    roles, lines = _Roles(sheet, rows, header, times, owners), Lines()
    skipped: dict[Role, list[int]] = {Role.STATISTIC: [], Role.UNUSED: []}
    for r in rows:
        stated = sheet.stated.of(sheet.grid.row_name(r), roles.labels[r]) if r in roles.labels else ""
        role = roles.role(r, stated, bool(lines.samples))
        if role is Role.SAMPLE:
            lines.samples.append(r)
            continue
        _check_place(sheet, rows, r, role, bool(lines.samples))
        if role is Role.UNIT:
            lines.units.append(r)
        elif role is Role.SIGMA and not lines.sigma:
            lines.sigma = Column(r, stated or roles.labels[r])
        elif not stated and (role is Role.UNUSED or roles.has_number(r)):
            skipped[Role.UNUSED if role in (Role.UNUSED, Role.NOTE) else Role.STATISTIC].append(r)
        if not ragged or roles.labels[r] or any(sheet.text(r, c) for c in owners):
            lines.parts.append(sheet.row_part(r, roles.labels[r], Role.STATISTIC if role is Role.AVERAGE else role))
    lines.notes += sheet.unread(skipped[Role.STATISTIC], "as they are statistics or limits")
    lines.notes += sheet.unread(skipped[Role.UNUSED], "as they have no time (--role 'row N=sample' takes one)")
    lines.parts += [sheet.rows_part(lines.samples)] if lines.samples else []
    return lines


def _check_place(sheet: Sheet, rows: list[int], row: int, role: Role, begun: bool) -> None:
    """Refuse a row that would change the meaning of the samples around it."""
    if role is Role.UNIT and begun and row < rows[-1] and sheet.has_data(rows[rows.index(row) + 1]):
        raise sheet.grid.error("units change here; repeat the header above this row, to start a new block", row)
    if role is Role.QUALITY:
        raise sheet.grid.error("qualities are read beside their values, and not from a line of their own", row)


def _labels(
    sheet: Sheet, rows: list[int], header: int, times: list[int], timed: set[int], first_value: int
) -> dict[int, str]:
    """The label of each row that is not plainly a sample."""
    doubtful = (r for r in rows if r not in timed or r < header or sheet.stated)
    labels = {r: _label(sheet, r, times, first_value) for r in doubtful}
    if len(times) > 1:  # A day's total has the date in one column, and the word in the other.
        labels |= {r: text for r in timed for c in times[:2] if is_statistic(text := sheet.text(r, c), True)}
    return labels


def _label(sheet: Sheet, row: int, times: list[int], first_value: int) -> str:
    texts = [
        text
        for c in (*times, *range(first_value if len(times) < 2 and max(times, default=0) < 3 else 0))
        if (text := sheet.text(row, c))
    ]
    return next((text for text in texts if is_statistic(text, False)), "".join(texts[:1]))


class _Roles:
    """A row is `timed` if a time labels it, and `counted` if a number does. The `dated` ones frame the samples."""

    def __init__(self, sheet: Sheet, rows: list[int], header: int, times: list[int], owners: Mapping[int, str]) -> None:
        self.sheet, self.owners, self.header = sheet, owners, header
        grid = sheet.grid
        self.timed = {
            r
            for c in times
            for r, cell in zip(rows, grid.column(c, rows), strict=True)
            if kind_of(cell) is CellKind.TIME
        }
        untimed = [r for r in rows if r not in self.timed]
        self.counted = {r for c in times[:1] for r in untimed if kind_of(grid.cell(r, c)) is CellKind.NUMBER}
        dated = sorted(r for r in self.timed or self.counted if r > header)
        self.dated = dated if len(dated) >= _DATED_ROWS else []
        self.labels = _labels(sheet, rows, header, times, self.timed, min(owners))
        self.has_means = any(role_of(label) is Role.AVERAGE for label in self.labels.values())

    def has_number(self, row: int) -> bool:
        return any(kind_of(self.sheet.grid.cell(row, c)) is CellKind.NUMBER for c in self.owners)

    def role(self, row: int, stated: str | None, begun: bool) -> Role:
        """What the user has `stated` comes first, then the label, then the cells. The samples have `begun` or not."""
        if row not in self.labels or stated in ("sample", "value"):
            return Role.SAMPLE
        if stated and (role := role_of(stated)):
            return role
        label = self.labels[row]
        if row > self.header and (row in self.counted or (row in self.timed and not is_statistic(label, True))):
            return Role.SAMPLE
        if not label and self.has_number(row):
            return Role.UNUSED if self._is_outside(row) else Role.SAMPLE
        cells = [cell for c in self.owners if kind_of(cell := self.sheet.grid.cell(row, c)) is not CellKind.EMPTY]
        if not cells:
            return Role.NOTE
        return self._by_label(row) or self._by_cells(row, cells, begun)

    def _is_outside(self, row: int) -> bool:
        return row < self.header or (bool(self.dated) and not self.dated[0] < row < self.dated[-1])

    def _by_label(self, row: int) -> Role | None:
        label, said = self.labels[row], role_of(self.labels[row])
        if said in (Role.NOTE, Role.SENSOR) and (self.dated or not self.has_number(row)):
            return Role.NOTE
        if said is Role.SIGMA and not self.has_means and not may_be_scatter(label):
            return Role.SIGMA
        if said is Role.SIGMA or is_statistic(label, bool(self.dated)):
            return Role.STATISTIC
        return Role.UNIT if said is Role.UNIT else None

    def _by_cells(self, row: int, cells: list[Cell], begun: bool) -> Role:
        label, kinds, outside = self.labels[row], list(map(kind_of, cells)), self._is_outside(row)
        if CellKind.NUMBER in kinds:
            return Role.UNUSED if outside else Role.SAMPLE
        named_as_sample = bool(label) and (begun or label[0].isdigit())
        if not named_as_sample and self._has_units(row):
            return Role.UNIT
        if CellKind.TEXT in kinds and begun and not label and are_verdicts(cells, with_good=True):
            return Role.QUALITY
        if 2 * kinds.count(CellKind.QUANTITY) > len(kinds):
            if not outside:
                return Role.SAMPLE
            return Role.UNUSED if row > self.header else Role.NOTE
        if outside or role_of(label):
            return Role.NOTE
        return Role.SAMPLE if named_as_sample or _are_statuses(cells) else Role.NOTE

    def _has_units(self, row: int) -> bool:
        texts = {c: text for c in self.owners if not unit_conversion.is_blank(text := self.sheet.text(row, c))}
        if any(is_status(text) for text in texts.values()) or (row < self.header and len(texts) < len(self.owners) / 2):
            return False
        if any(map(_is_reading, texts.values())):
            return False
        if self.labels[row] and any(text[0].isdigit() for text in texts.values()):
            return False
        if 2 * sum(bool(_UNIT_LIKE.fullmatch(text)) for text in texts.values()) > len(texts):
            return True
        short = {c: text for c, text in texts.items() if self.sheet.unit_of(self.owners[c])}
        if any(unit_conversion.are_alike(text, self.sheet.unit_of(self.owners[c])) for c, text in short.items()):
            return True
        return any(self.sheet.fits(text, self.owners[c]) for c, text in short.items()) or (
            bool(short) and all(map(unit_conversion.is_known, texts.values()))
        )


def _is_reading(text: str) -> bool:
    """While 1000 kg/h is a unit, 1504.5 kg/h is a reading."""
    numbered = bool(number_parts(text)[0]) and text[0].isdigit() and text[:2] != "1/"
    return numbered and unit_conversion.spelling(text).factor == 1


def _are_statuses(cells: list[Cell]) -> bool:
    """A row of statuses, such as Bad Input, is a sample in which nothing was read. A row of dashes is a rule."""
    worded = any(len(text := str(cell)) > 1 and text[0] not in "#-" for cell in cells)
    return worded and all(map(is_status, cells))
