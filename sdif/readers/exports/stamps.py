"""When each row of each block was read."""

from collections.abc import Sequence
from datetime import date, datetime
from itertools import pairwise

from sdif.readers.exports.sheet import TimeColumns
from sdif.readers.exports.times import Calendar, Stamp, Written, column_of_times, written
from sdif.readers.tables.grid import Cell, text_of


class Stamps:
    """`of[clock][row]` is the stamp of that row."""

    def __init__(self, clocks: Sequence[TimeColumns], order: str | None) -> None:
        cells = {clock: _cells(clock) for clock in clocks}
        self.of = {clock: found for clock in clocks if (found := _iso(clock, cells[clock])) is not None}
        parts = {
            clock: [
                column_of_times(own, column.heading) for own, column in zip(cells[clock], clock.columns, strict=True)
            ]
            for clock in clocks
            if clock not in self.of
        }
        days = {
            part.day
            for columns in parts.values()
            for own in columns
            for part in own
            if part and isinstance(part.day, str)
        }
        self.calendar = Calendar(order, sorted(days))
        for clock, columns in parts.items():
            self.of[clock] = self._stamps(clock, cells[clock], columns)

    def _stamps(
        self, clock: TimeColumns, cells: list[list[Cell]], parts: list[list[Written | None]]
    ) -> dict[int, Stamp]:
        if not cells:
            return dict.fromkeys(clock.rows, Stamp(None, None))
        # A second column that has whole times too, such as the end of an interval, adds nothing.
        whole = next((k for k, own in enumerate(parts) if any(part and part.day and part.clock for part in own)), None)
        shown = [
            own
            for k, own in enumerate(cells)
            if whole in (None, k) or not any(parts[k]) or not any(p and p.day for p in parts[k])
        ]
        tab = written(clock.grid.sheet)
        extra = [tab] if tab and not any(part and part.day for own in parts for part in own) else []
        stamps = {}
        for row, own, labels in zip(clock.rows, zip(*parts, strict=True), zip(*shown, strict=True), strict=True):
            stamp = self.calendar.stamp(_label(labels), [*own, *extra])
            typed = (
                len(labels) > 1 and any(isinstance(cell, date) for cell in labels) and isinstance(stamp.key, datetime)
            )
            stamps[row] = stamp._replace(label=stamp.key) if typed else stamp
        return stamps


def _cells(clock: TimeColumns) -> list[list[Cell]]:
    """A date that is written once holds for the rows below; so does a whole time, if each is written only once."""
    raw = (clock.grid.column(column.at, clock.rows) for column in clock.columns)
    columns = [[cell.strip() if isinstance(cell, str) else cell for cell in cells] for cells in raw]
    if not clock.written_once or not any("" in cells for cells in columns):
        return columns
    labelled = [k for k, row in enumerate(zip(*columns, strict=True)) if any(cell != "" for cell in row)]
    for cells in columns if len(columns) > 1 else ():
        for before, k in pairwise(labelled):
            if cells[k] == "" and (part := written(cells[before])) and part.day and not part.clock:
                cells[k] = cells[before]
    given = [tuple(cells[k] for cells in columns) for k in labelled]
    if labelled[:1] == [0] and len(set(given)) == len(given):
        for k in sorted(set(range(len(clock.rows))).difference(labelled)):
            for cells in columns:
                cells[k] = cells[k - 1]
    return columns


def _iso(clock: TimeColumns, cells: list[list[Cell]]) -> dict[int, Stamp] | None:
    """The quick way, for one column that is all in ISO 8601."""
    if len(cells) != 1 or not all(isinstance(cell, str) and cell[4:5] == "-" for cell in cells[0]):
        return None
    try:
        return {r: Stamp(cell, datetime.fromisoformat(str(cell))) for r, cell in zip(clock.rows, cells[0], strict=True)}
    except ValueError:
        return None


def _label(cells: Sequence[Cell]) -> Cell:
    if len(cells) == 1:
        return None if cells[0] == "" else cells[0]
    return " ".join(map(text_of, cells)).strip() or None
