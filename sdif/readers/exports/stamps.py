"""When each row of each block was read."""

from collections import defaultdict
from collections.abc import Sequence
from datetime import date, datetime, timezone
from itertools import pairwise
from typing import TYPE_CHECKING

from sdif.model.errors import listing
from sdif.readers.exports.sheet import Series, TimeColumns
from sdif.readers.exports.times import Calendar, Stamp, Written, column_of_times, written
from sdif.readers.exports.zones import fixed, passes, repeated_hours, zone_in_heading, zone_of
from sdif.readers.tables.grid import Cell, text_of

if TYPE_CHECKING:
    from zoneinfo import ZoneInfo


class Stamps:
    """`of[clock][row]` is the stamp of that row. With a `zone`, each moment is as the clocks there show it."""

    def __init__(self, every: Sequence[Series], order: str | None, zone: "ZoneInfo | None") -> None:
        self.zone, self.notes = zone, list[str]()
        clocks = list(dict.fromkeys(series.clock for series in every))
        cells = {clock: _cells(clock) for clock in clocks}
        self.of = {clock: found for clock in clocks if (found := _iso(clock, cells[clock])) is not None}
        parts = {
            clock: [
                column_of_times(own, column.heading, bool(zone))
                for own, column in zip(cells[clock], clock.columns, strict=True)
            ]
            for clock in clocks
            if clock not in self.of
        }
        said = [part for columns in parts.values() for own in columns for part in own if part]
        self.calendar = Calendar(order, sorted({part.day for part in said if isinstance(part.day, str)}))
        named = {part.zone for part in said if isinstance(part.zone, str)}
        self._zones = {text: zone_of(text, named) for text in sorted(named)}
        for clock, columns in parts.items():
            self.of[clock] = self._stamps(clock, cells[clock], columns)
        if unknown := [f"'{text}'" for text, found in self._zones.items() if not found and not zone]:
            what = f"{listing(unknown)} could be several zones, or none that is known"
            self.notes.append(f"{what}, so those times are taken as they stand; --timezone names the zone")
        for clock in clocks:
            self._by_heading(clock)
        if zone:
            self._put_in(zone, every)

    def _by_heading(self, clock: TimeColumns) -> None:
        """A heading may have the offset of all its times. A bare UTC matters only if they are to go into another
        zone."""
        said = next(filter(None, (zone_in_heading(column.heading) for column in clock.columns)), "")
        if said and (self.zone or said != "UTC"):
            stamps, zone = self.of[clock], zone_of(said)
            for row, stamp in stamps.items():
                if isinstance(stamp.key, datetime) and not stamp.key.tzinfo:
                    stamps[row] = stamp._replace(key=stamp.key.replace(tzinfo=zone))

    def _put_in(self, zone: "ZoneInfo", every: Sequence[Series]) -> None:
        runs: dict[TimeColumns, list[list[int]]] = defaultdict(list)
        for series in every:
            if series.listed or not runs[series.clock]:
                runs[series.clock].append(series.rows)
        for clock, own in runs.items():
            moments = {row: moment for rows in own for row, moment in self._moments(clock, rows, zone).items()}
            self.of[clock] |= {row: self.of[clock][row]._replace(key=moment) for row, moment in moments.items()}

    def _moments(self, clock: TimeColumns, rows: list[int], zone: "ZoneInfo") -> dict[int, datetime]:
        """For the rows of one sensor. In the hour that comes twice, the second pass begins where the time goes back."""
        stamps = self.of[clock]
        keys = {row: key for row in rows if isinstance(key := stamps[row].key, datetime) and not stamps[row].doubtful}
        clocks = [key.replace(tzinfo=None) for key in keys.values()]
        if sum(a > b for a, b in pairwise(clocks)) > sum(a < b for a, b in pairwise(clocks)):
            keys = dict(reversed(keys.items()))
        rows = list(keys)
        options = [[fixed(key.astimezone(zone))] if key.tzinfo else passes(key, zone) for key in keys.values()]
        if [] in options:
            row = rows[options.index([])]
            message = f"the clocks of {zone} skip '{text_of(stamps[row].label)}'; is the logger's clock another one?"
            raise clock.grid.error(message, row, clock.columns[0].at)
        for run in repeated_hours(options):
            turn = next((b for a, b in pairwise(run) if options[b][0] <= options[a][0]), None)
            if turn is None:
                first = text_of(stamps[rows[run[0]]].label)
                self.notes.append(
                    f"'{first}' is in an hour that comes twice, but stands once; it is taken as the first"
                )
            for k in run:
                options[k] = options[k][turn is not None and k >= turn :]
        return {row: own[0] for row, own in zip(rows, options, strict=True)}

    def _zone_of(self, parts: Sequence[Written | None]) -> timezone | None:
        zone = next((part.zone for part in parts if part and part.zone), None)
        return self._zones[zone] if isinstance(zone, str) else zone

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
            stamp = self.calendar.stamp(_label(labels), [*own, *extra], self._zone_of(own))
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
