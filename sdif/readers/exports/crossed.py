"""A block with streams down and assays across, or the other way: each cell is one member of an indexed variable."""

import re
from collections import defaultdict

from sdif.model.errors import listing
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
        sheet, grid, header, labels, block = self.sheet, self.grid, self.header, self.labels, SheetBlock("crossed")
        below, width = range(header + 1, len(grid.rows)), len(grid.rows[header])
        heads = [sheet.heading(header, c) for c in range(width)]
        times = [
            Column(c, head)
            for c, head in enumerate(heads)
            if c != labels
            and (role_of(head) is Role.TIME or key_of(head) in LABELS or holds(sheet.content(c, below), CellKind.TIME))
        ]
        cells: dict[tuple[str, int], list[int]] = defaultdict(list)
        unit_rows, stray = [], []
        for r in below:
            if (label := sheet.text(r, labels)) == sheet.text(header, labels) and not sheet.has_data(r):
                if [sheet.text(r, c) for c in range(width)] == [sheet.text(header, c) for c in range(width)]:
                    continue
                if label:
                    raise grid.error("this header differs from the first; put each table on a sheet of its own", r)
            if role_of(label) is Role.UNIT or (not label and not sheet.has_data(r)):
                unit_rows.append(r)
                continue
            for c in (c for c in range(width) if c != labels and all(c != time.at for time in times)):
                if len(found := self._at(r, c, header, labels)) > 1:
                    message = f"this could be {' or '.join(found[:5])}; put the variable's name in the heading"
                    raise grid.error(f"{message}, as in '{found[0].partition('[')[0]} {heads[c]}'", r, c)
                if found:
                    cells[found[0], c].append(r)
                elif kind_of(grid.cell(r, c)) in (CellKind.NUMBER, CellKind.QUANTITY):
                    stray.append(f"{heads[c][:30]} of {label[:30]}")
        rows = sorted({r for own in cells.values() for r in own})
        grid.check_width(width, rows)
        clock = TimeColumns(grid, times, rows, written_once=True)
        for (name, c), own in cells.items():
            meters = tuple(range(1, sheet.names.model.sensors[name].number + 1))
            series = Series(Mention((name,), meters), (own[0], c), clock, own, c, listed=True)
            stated = [_unit_in(heads[c], name), _unit_in(sheet.text(own[0], labels), name)]
            series.unit = next(
                (u for u in (*stated, *(sheet.text(r, c) for r in unit_rows)) if not unit_conversion.is_blank(u)), ""
            )
            series.unit_column = next((k for k, head in enumerate(heads) if role_of(head) is Role.UNIT), None)
            series.qualities = [
                Column(k, head)
                for k, head in enumerate(heads)
                if role_of(head) is Role.QUALITY and all(k != used for _, used in cells)
            ]
            block.series.append(series)
        for c, head in enumerate(heads):
            own_names = [name for name, column in cells if column == c]
            role = Role.VALUE if own_names else Role.SENSOR if c == labels else role_of(head) or Role.UNUSED
            role = Role.TIME if any(c == time.at for time in times) else role
            block.parts.append(sheet.column_part(c, head, role, listing(own_names, 3)))
        block.parts += [sheet.row_part(r, sheet.text(r, labels), Role.UNIT) for r in unit_rows] + [
            sheet.rows_part(rows)
        ]
        if stray:
            block.notes.append(f"ignored, as they match no sensor: {listing(list(dict.fromkeys(stray)), 30)}")
        block.headings = heads
        return block


def _parts(text: str) -> list[str]:
    return [loose(part) for part in re.split(r"[\s\[\](),]+", text[:200]) if part]


def _unit_in(heading: str, variable: str) -> str:
    """In `g[Fe]` the brackets hold an index, and in `Fe (%)` a unit."""
    unit = without_unit(heading)[1] or ("%" if "%" in heading else "")
    return "" if loose(unit) in _parts(variable) else unit
