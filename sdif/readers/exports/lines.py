"""The role of each row of a wide block: a sample, or units, sigmas, a statistic or a note."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field

from sdif.model.readings import Part
from sdif.readers.common import unit_conversion
from sdif.readers.exports.quality import are_verdicts
from sdif.readers.exports.sheet import CellKind, Column, Sheet, kind_of
from sdif.readers.exports.words import Role, is_statistic, may_be_scatter, role_of
from sdif.readers.tables.numbers import is_status, number_parts

_DATED_ROWS = 2  # With so many, a row above or below them that has no time is no sample.
_UNIT_LIKE = re.compile(r"[^ ]*[/%°][^ ]*|[(\[].*[)\]]|.* per .*|deg.*", re.IGNORECASE)


@dataclass
class Lines:
    samples: list[int] = field(default_factory=list)
    units: list[int] = field(default_factory=list)
    sigma: Column | None = None
    parts: list[Part] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)


def lines_of(
    sheet: Sheet, rows: list[int], header: int, times: list[int], owners: Mapping[int, str], ragged: bool
) -> Lines:
    """`times` are the columns that label the rows, and `owners` has the variable of each column of values."""
    grid, lines = sheet.grid, Lines()
    timed = {
        r for c in times for r, cell in zip(rows, grid.column(c, rows), strict=True) if kind_of(cell) is CellKind.TIME
    }
    counted = {r for c in times[:1] for r in rows if r not in timed and kind_of(grid.cell(r, c)) is CellKind.NUMBER}
    dated = sorted(r for r in timed or counted if r > header)
    labels = {r: _label(sheet, r, times, min(owners)) for r in rows if r not in timed or r < header or sheet.stated}
    labels |= {
        r: text for r in timed for c in times[:2] if len(times) > 1 and is_statistic(text := sheet.text(r, c), True)
    }
    reader = _Roles(sheet, owners, header, dated if len(dated) >= _DATED_ROWS else [], labels)
    skipped: dict[Role, list[int]] = {Role.STATISTIC: [], Role.UNUSED: []}
    for r in rows:
        if r not in labels:
            lines.samples.append(r)
            continue
        label = sheet.stated.of(grid.row_name(r), labels[r])
        role = Role.SAMPLE if label in ("sample", "value") else role_of(label) if label else None
        role = role or (Role.SAMPLE if r in timed and r > header and not is_statistic(labels[r], True) else None)
        role = role or reader.role(r, bool(lines.samples), r in counted)
        if role is Role.SAMPLE:
            lines.samples.append(r)
            continue
        if role is Role.UNIT:
            if lines.samples and r < rows[-1] and any(map(sheet.has_data, rows[rows.index(r) + 1 :][:1])):
                raise grid.error("units change here; repeat the header above this row, to start a new block", r)
            lines.units.append(r)
        elif role is Role.SIGMA and not lines.sigma:
            lines.sigma = Column(r, label or labels[r])
        elif role is Role.QUALITY:
            raise grid.error("qualities are read beside their values, and not from a line of their own", r)
        elif any(kind_of(grid.cell(r, c)) is CellKind.NUMBER for c in owners) or (role is Role.UNUSED and not label):
            skipped[Role.UNUSED if role in (Role.UNUSED, Role.NOTE) else Role.STATISTIC] += [] if label else [r]
        if not ragged or labels[r] or any(sheet.text(r, c) for c in owners):
            lines.parts.append(sheet.row_part(r, labels[r], Role.STATISTIC if role is Role.AVERAGE else role))
    lines.notes += sheet.unread(skipped[Role.STATISTIC], "as they are statistics or limits")
    lines.notes += sheet.unread(skipped[Role.UNUSED], "as they have no time (--role 'row N=sample' takes one)")
    lines.parts += [sheet.rows_part(lines.samples)] if lines.samples else []
    return lines


def _label(sheet: Sheet, row: int, times: list[int], first_value: int) -> str:
    texts = [
        text
        for c in (*times, *range(first_value if len(times) < 2 and max(times, default=0) < 3 else 0))
        if (text := sheet.text(row, c))
    ]
    return next((text for text in texts if is_statistic(text, False)), "".join(texts[:1]))


class _Roles:
    def __init__(
        self, sheet: Sheet, owners: Mapping[int, str], header: int, dated: list[int], labels: Mapping[int, str]
    ) -> None:
        self.sheet, self.owners, self.header, self.dated, self.labels = sheet, owners, header, dated, labels
        self.has_means = any(role_of(label) is Role.AVERAGE for label in labels.values())

    def role(self, row: int, begun: bool, counted: bool) -> Role:
        """For a row with no time. It is `counted` if a number labels it, and the samples have `begun` or not."""
        label, said = self.labels[row], role_of(self.labels[row])
        if counted and row > self.header:
            return Role.SAMPLE
        outside = row < self.header or (bool(self.dated) and not self.dated[0] < row < self.dated[-1])
        if not label and any(kind_of(self.sheet.grid.cell(row, c)) is CellKind.NUMBER for c in self.owners):
            return Role.UNUSED if outside else Role.SAMPLE
        cells = [cell for c in self.owners if kind_of(cell := self.sheet.grid.cell(row, c)) is not CellKind.EMPTY]
        kinds = list(map(kind_of, cells))
        if not cells or (said in (Role.NOTE, Role.SENSOR) and (self.dated or CellKind.NUMBER not in kinds)):
            return Role.NOTE
        if said is Role.SIGMA and not self.has_means and not may_be_scatter(label):
            return Role.SIGMA
        if said is Role.SIGMA or is_statistic(label, bool(self.dated)):
            return Role.STATISTIC
        if said is Role.UNIT or (
            CellKind.NUMBER not in kinds and not (label and (begun or label[0].isdigit())) and self._has_units(row)
        ):
            return Role.UNIT
        if (
            CellKind.TEXT in kinds
            and CellKind.NUMBER not in kinds
            and begun
            and not label
            and are_verdicts(cells, with_good=True)
        ):
            return Role.QUALITY
        if CellKind.NUMBER in kinds or 2 * kinds.count(CellKind.QUANTITY) > len(kinds):
            return (
                Role.UNUSED
                if outside and (row > self.header or CellKind.NUMBER in kinds)
                else Role.NOTE
                if outside
                else Role.SAMPLE
            )
        if outside or said:
            return Role.NOTE
        # A row of statuses is a sample in which nothing was read.
        worded = any(len(text := str(cell)) > 1 and text[0] not in "#-" for cell in cells)
        return (
            Role.SAMPLE
            if (label and (begun or label[0].isdigit())) or (worded and all(map(is_status, cells)))
            else Role.NOTE
        )

    def _has_units(self, row: int) -> bool:
        texts = {c: text for c in self.owners if not unit_conversion.is_blank(text := self.sheet.text(row, c))}
        if any(is_status(text) for text in texts.values()) or (row < self.header and len(texts) < len(self.owners) / 2):
            return False
        # "1000 kg/h" is a unit, but "1504.5 kg/h" is a reading.
        if any(
            number_parts(text)[0]
            and text[0].isdigit()
            and text[:2] != "1/"
            and unit_conversion.spelling(text).factor == 1
            for text in texts.values()
        ):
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
