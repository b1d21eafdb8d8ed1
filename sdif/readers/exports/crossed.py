"""A block with streams down and assays across, or the other way: each cell is one member of an indexed variable."""

import re
from collections import defaultdict
from collections.abc import Iterator

from sdif.model.errors import listing
from sdif.model.readings import Part
from sdif.readers.common import unit_conversion
from sdif.readers.exports.names import Mention, loose, without_unit
from sdif.readers.exports.sheet import CellKind, Column, Series, Sheet, SheetBlock, TimeColumns, holds, kind_of
from sdif.readers.exports.words import LABELS, Role, role_of
from sdif.readers.tables.grid import HEADER_ROWS, key_of

_LABEL_COLUMNS = 4


class Crossed:
    """`g[feed,Fe]` is found where `feed` meets `Fe` or `g Fe`, and `m[feed]` where it meets `m`."""

    def __init__(self, sheet: Sheet) -> None:
        self.sheet, self.grid = sheet, sheet.grid
        self._members: dict[tuple[str, ...], list[str]] = defaultdict(list)
        for name in sheet.names.model.sensors:
            if len(parts := _parts(name)) > 1 and name.endswith("]"):
                self._members[tuple(sorted(parts))].append(name)
                if len(parts) > 2:
                    self._members[tuple(sorted(parts[1:]))].append(name)
        self._known = {part for parts in self._members for part in parts}
        self.found, self.header, self.labels = max(self._corners(), key=lambda corner: corner[0], default=(0, 0, 0))

    def _corners(self) -> list[tuple[int, int, int]]:
        """For each row of headings and column of labels, how many sensors they name between them."""
        rows, corners = self.grid.rows[:HEADER_ROWS] if self._members else [], []
        for header in (r for r in range(len(rows)) if not self.sheet.has_data(r) or r == 0):
            heads = [c for c in range(len(rows[header])) if self._known.intersection(self._words(header, c))]
            for labels in range(min(_LABEL_COLUMNS, heads[-1]) if heads else 0):
                below = [r for r in range(header + 1, len(rows)) if self._known.intersection(self._words(r, labels))]
                named = {name for r in below for c in heads if c > labels for name in self._at(r, c, header, labels)}
                corners.append((len(named), header, labels))
        return corners

    def _words(self, row: int, column: int) -> list[str]:
        text = self.sheet.text(row, column)
        text = self.sheet.stated.of(text) or text
        whole = _parts(text)
        return whole if self._known.issuperset(whole) else _parts(re.sub(r" ?%|% ?", "", without_unit(text)[0]))

    def _at(self, row: int, column: int, header: int, labels: int) -> list[str]:
        return self._members.get(tuple(sorted(self._words(row, labels) + self._words(header, column))), [])

    def read(self) -> SheetBlock:
        """A series for each sensor, from each column that has cells of it."""
        sheet, grid, block = self.sheet, self.grid, SheetBlock("crossed")
        block.headings = heads = [sheet.heading(self.header, c) for c in range(len(grid.rows[self.header]))]
        times = [Column(c, head) for c, head in enumerate(heads) if c != self.labels and self._holds_times(c, head)]
        cells, unit_rows, stray = self._cells(heads, {self.labels, *(time.at for time in times)})
        rows = sorted({r for own in cells.values() for r in own})
        grid.check_width(len(heads), rows)
        clock = TimeColumns(grid, times, rows, written_once=True)
        used = {c for _, c in cells}
        qualities = [Column(c, head) for c, head in enumerate(heads) if role_of(head) is Role.QUALITY and c not in used]
        unit_column = next((c for c, head in enumerate(heads) if role_of(head) is Role.UNIT), None)
        for (name, c), own in cells.items():
            meters = tuple(range(1, sheet.names.model.sensors[name].number + 1))
            series = Series(Mention((name,), meters), (own[0], c), clock, own, c, listed=True)
            series.unit = self._unit(name, heads[c], own[0], [sheet.text(r, c) for r in unit_rows])
            series.unit_column, series.qualities = unit_column, list(qualities)
            block.series.append(series)
        block.parts += self._column_parts(heads, times, list(cells))
        block.parts += [sheet.row_part(r, sheet.text(r, self.labels), Role.UNIT) for r in unit_rows]
        block.parts.append(sheet.rows_part(rows))
        if stray:
            block.notes.append(f"ignored, as they match no sensor: {listing(list(dict.fromkeys(stray)), 30)}")
        return block

    @property
    def _below(self) -> range:
        return range(self.header + 1, len(self.grid.rows))

    def _holds_times(self, column: int, heading: str) -> bool:
        said = role_of(heading) is Role.TIME or key_of(heading) in LABELS
        return said or holds(self.sheet.content(column, self._below), CellKind.TIME)

    def _repeats_header(self, row: int, width: int) -> bool:
        sheet, label = self.sheet, self.sheet.text(row, self.labels)
        if label != sheet.text(self.header, self.labels) or sheet.has_data(row):
            return False
        same = all(sheet.text(row, c) == sheet.text(self.header, c) for c in range(width))
        if label and not same:
            raise self.grid.error("this header differs from the first; put each table on a sheet of its own", row)
        return same

    def _cells(
        self, heads: list[str], labelling: set[int]
    ) -> tuple[dict[tuple[str, int], list[int]], list[int], list[str]]:
        """The rows of each sensor in each column; the rows of units; and the numbers that belong to no sensor."""
        cells: dict[tuple[str, int], list[int]] = defaultdict(list)
        unit_rows, stray = [], []
        for r in self._below:
            if self._repeats_header(r, len(heads)):
                continue
            label = self.sheet.text(r, self.labels)
            if role_of(label) is Role.UNIT or (not label and not self.sheet.has_data(r)):
                unit_rows.append(r)
                continue
            for c in (c for c in range(len(heads)) if c not in labelling):
                if len(found := self._at(r, c, self.header, self.labels)) > 1:
                    message = f"this could be {' or '.join(found[:5])}; put the variable's name in the heading"
                    raise self.grid.error(f"{message}, as in '{found[0].partition('[')[0]} {heads[c]}'", r, c)
                if found:
                    cells[found[0], c].append(r)
                elif kind_of(self.grid.cell(r, c)) in (CellKind.NUMBER, CellKind.QUANTITY):
                    stray.append(f"{heads[c][:30]} of {label[:30]}")
        return cells, unit_rows, stray

    def _unit(self, name: str, heading: str, row: int, in_rows: list[str]) -> str:
        stated = (_unit_in(heading, name), _unit_in(self.sheet.text(row, self.labels), name), *in_rows)
        return next((unit for unit in stated if not unit_conversion.is_blank(unit)), "")

    def _column_parts(self, heads: list[str], times: list[Column], found: list[tuple[str, int]]) -> Iterator[Part]:
        for c, head in enumerate(heads):
            names = [name for name, column in found if column == c]
            if any(c == time.at for time in times):
                role = Role.TIME
            elif names:
                role = Role.VALUE
            else:
                role = Role.SENSOR if c == self.labels else role_of(head) or Role.UNUSED
            yield self.sheet.column_part(c, head, role, listing(names, 3))


def _parts(text: str) -> list[str]:
    return [loose(part) for part in re.split(r"[\s\[\](),]+", text[:200]) if part]


def _unit_in(heading: str, variable: str) -> str:
    """In `g[Fe]` the brackets hold an index, and in `Fe (%)` a unit."""
    unit = without_unit(heading)[1] or ("%" if "%" in heading else "")
    return "" if loose(unit) in _parts(variable) else unit
