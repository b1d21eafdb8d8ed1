"""From a file, or from data in Python, to `Readings`."""

import re
from collections.abc import Iterable, Mapping
from datetime import datetime
from typing import NamedTuple

import numpy as np

from sdif.model.errors import InputError, Problem, counted, listing
from sdif.model.plant import Model, name_of
from sdif.model.readings import Readings
from sdif.model.runtime import progress_bar
from sdif.readers.exports.layout import blocks_of, sensors_named
from sdif.readers.exports.modes import ModeCells
from sdif.readers.exports.names import Names
from sdif.readers.exports.options import ReadingOptions, Stated
from sdif.readers.exports.samples import Samples
from sdif.readers.exports.sheet import Sheet, SheetBlock
from sdif.readers.exports.stamps import Stamps
from sdif.readers.exports.times import span_of, written
from sdif.readers.exports.values import CellValues
from sdif.readers.exports.words import Role, role_of
from sdif.readers.exports.zones import zone_named
from sdif.readers.tables.formats import read_sheets
from sdif.readers.tables.grid import HEADER_ROWS, Cell, CellRows, Grid, Unsaved, text_of
from sdif.readers.tables.parquet import plain_cell

_DAY = re.compile(r"(?i)(mon|tue|wed|thu|fri|sat|sun)[a-z]*|(day|tag|jour|shift|week|run|test)[ _-]*\d+|\d+")


class _Read(NamedTuple):
    grid: Grid
    blocks: list[SheetBlock]
    sensors: set[str]
    moments: set[tuple[str, datetime]]


def read_readings(file: str, model: Model, options: ReadingOptions) -> Readings:
    """The readings of the model's sensors in a file. Raises `InputError` where the file is ambiguous."""
    if file.lower().endswith(".eqn"):
        raise InputError(Problem("this is a model; the readings come second, as CSV or a workbook", file))
    reader = _Reader(model, options)
    return reader.read(read_sheets(file, reader.score, options.table))


def readings_from(data: object, model: Model, options: ReadingOptions) -> Readings:
    """From a mapping of sensors to values, a list of those, or a pandas DataFrame."""
    rows: list[list[Cell]]
    if hasattr(data, "itertuples") and hasattr(data, "columns"):
        timed = any(role_of(str(column)) is Role.TIME and str(column) not in model.index for column in data.columns)
        rows = [
            [*([] if timed else ["time"]), *map(name_of, data.columns)],
            *map(list, data.itertuples(index=not timed)),
        ]
    else:
        given = list(data) if isinstance(data, Iterable) and not isinstance(data, Mapping) else [data]
        if not all(isinstance(record, Mapping) for record in given):
            raise InputError(
                "the readings must be a file, a mapping of sensors to values, a list of those, or a DataFrame"
            )
        records = [
            {name_of(key): value for key, value in record.items()} for record in given if isinstance(record, Mapping)
        ]
        header = list(dict.fromkeys(key for record in records for key in record))
        rows = [[*header], *([record.get(key) for key in header] for record in records)]

    def cell(value: object) -> Cell:
        value = plain_cell(value.item() if isinstance(value, np.number | np.bool_) else value)
        return value if isinstance(value, str | int | float) or written(value) else str(value)

    grid = Grid("<readings>", [list(map(cell, row)) for row in rows], list(range(1, len(rows) + 1)))
    return _Reader(model, options._replace(table=options.table._replace(decimal=options.table.decimal or "."))).read(
        [grid]
    )


class _Reader:
    def __init__(self, model: Model, options: ReadingOptions) -> None:
        self.model, self.options, self.names = model, options, Names(model)
        self.stated, self.span = Stated(options.roles or {}, model), span_of(options.every) if options.every else None
        self.zone = zone_named(options.timezone) if options.timezone else None
        self.notes: list[str] = []

    def score(self, rows: CellRows) -> int:
        """How many sensors the first rows name."""
        rows = rows[:HEADER_ROWS]
        grid = Grid("", rows, list(range(1, len(rows) + 1)))
        return sensors_named(Sheet(grid, self.names, self.stated))

    def read(self, grids: list[Grid]) -> Readings:
        chosen = self._chosen(grids)
        blocks, grid = [block for sheet in chosen for block in sheet.blocks], chosen[0].grid
        every = [series for block in blocks for series in block.series]
        if self.stated.unmet:
            raise grid.error(
                f"--role names '{next(iter(self.stated.unmet.values()))}', but no column or row is that", 0
            )
        if not any(series.rows for series in every):
            raise grid.error(
                "there are no readings below this row", next((s.place[0] for s in every if s.grid is grid), 0)
            )
        values, stamps = CellValues(self.model, blocks, self.options), self._stamps(blocks)
        read = {}
        for done, series in enumerate(every):
            progress_bar("reading the numbers", done, len(every))
            read[series] = values.read(series)
        samples = Samples(blocks, read, stamps, self.span, ModeCells(self.model))
        sensors, times, numbers, sigmas = samples.table()
        notes = [*self._sheet_notes(chosen), *values.notes, *stamps.notes, *samples.notes, *self._unread(sensors)]
        return Readings(
            sensors,
            [stamp.label for stamp in times],
            numbers,
            sigmas,
            [str(Problem(note, grid.file, severity="warning")) for note in dict.fromkeys(notes)],
            grid.file,
            [stamp.key if isinstance(stamp.key, datetime) and not stamp.doubtful else None for stamp in times],
            tuple(dict.fromkeys(part for block in blocks for part in block.parts)),
            tuple(block.shape for block in blocks),
            samples.modes,
        )

    def _sheet_notes(self, chosen: list[_Read]) -> list[str]:
        notes = [*(note for sheet in chosen for note in sheet.grid.notes), *self.notes]
        for sheet in chosen:
            where = f"sheet '{sheet.grid.sheet}': " if len(chosen) > 1 else ""
            notes += [where * ("row " in note) + note for block in sheet.blocks for note in block.notes]
        return notes

    def _unread(self, sensors: list[str]) -> list[str]:
        read = {name if name in self.model.index else name.rpartition("#")[0] for name in sensors}
        unread = [name for name in self.model.sensors if name not in read and name not in self.model.carried]
        return [f"there are no readings of {listing(unread)}, which count as unmeasured"] if unread else []

    def _stamps(self, blocks: list[SheetBlock]) -> Stamps:
        return Stamps([series for block in blocks for series in block.series], self.options.dates, self.zone)

    def _chosen(self, grids: list[Grid]) -> list[_Read]:
        """The sheet that fits best, and those that go on from it: with other days, or with other sensors."""
        read, failures = [], []
        for grid in grids:
            _mark_ragged_end(grid)
            sheet = self._sheet(grid)
            try:
                if blocks := blocks_of(sheet):
                    for block in blocks:
                        block.of_one_stream = sheet.names is not self.names
                    read.append(self._summary(grid, blocks, len(grids) > 1))
            except InputError as error:
                failures.append((sensors_named(sheet), grid.sheet, error))
        best = max(read, key=lambda sheet: (len(sheet.sensors), bool(sheet.moments)), default=None)
        if failures and (best is None or max(failure[0] for failure in failures) > len(best.sensors)):
            raise max(failures, key=lambda failure: failure[0])[2]
        if best is None:
            installed = listing(list(self.model.sensors)) or "none"
            raise grids[0].error(f"nothing here names a sensor of the model, which has: {installed}", 0)
        chosen = [best]
        for sheet_read in read:
            if sheet_read is not best and _goes_on(sheet_read, chosen):
                chosen.append(sheet_read)
        chosen.sort(key=lambda sheet: grids.index(sheet.grid))
        left = [sheet.grid.sheet for sheet in read if sheet not in chosen]
        self._note_choice([sheet.grid for sheet in chosen], left + [name for _, name, _ in failures])
        return chosen

    def _sheet(self, grid: Grid) -> Sheet:
        """On a sheet that is named for a stream, a heading need not repeat that name."""
        plain = Sheet(grid, self.names, self.stated)
        if not (names := self.names.within(grid.sheet)):
            return plain
        own = Sheet(grid, names, self.stated)
        return own if sensors_named(own) > sensors_named(plain) else plain

    def _note_choice(self, chosen: list[Grid], left: list[str]) -> None:
        if len(chosen) > 1 or left:
            names = listing([repr(grid.sheet) for grid in chosen])
            but = f", but not {listing(list(map(repr, left)))}" if left else ""
            self.notes.append(f"read the sheet{'s' * (len(chosen) > 1)} {names}{but}; --sheet chooses one")
        for grid in (grid for grid in chosen if grid.sheet):
            if formulas := sum(isinstance(cell, Unsaved) for row in grid.rows for cell in row):
                self.notes.append(f"sheet '{grid.sheet}' has {counted(formulas, 'formula')} with no saved value")

    def _summary(self, grid: Grid, blocks: list[SheetBlock], dated: bool) -> _Read:
        every = [series for block in blocks for series in block.series if series.rows]
        stamps = self._stamps(blocks).of if dated else {}
        keys = ((series.name, stamps[series.clock][r].key) for series in every if dated for r in series.rows)
        return _Read(
            grid, blocks, {series.name for series in every}, {(n, key) for n, key in keys if isinstance(key, datetime)}
        )


def _goes_on(sheet: _Read, chosen: list[_Read]) -> bool:
    """A copy or a summary of the readings is no part of them."""
    if not sheet.sensors or (
        sheet.moments and 2 * len(sheet.moments.difference(*(c.moments for c in chosen))) <= len(sheet.moments)
    ):
        return False
    names = [sheet.grid.sheet, chosen[0].grid.sheet]
    if all(_DAY.fullmatch(name.strip()) or written(name) for name in names):
        return True
    apart = all(sheet.sensors.isdisjoint(other.sensors) for other in chosen)
    if not (sheet.moments and chosen[0].moments):
        return apart and sheet.blocks[0].of_one_stream and chosen[0].blocks[0].of_one_stream
    if apart:
        return True
    return not re.search(r"(?i)summar|total|average|statistic|limit", names[0])


def _mark_ragged_end(grid: Grid) -> None:
    """A last line that is short and has no line end was cut off, perhaps inside its last number."""
    widths = set(grid.widths[-4:-1])
    if not grid.separator or len(grid.rows) < 3 or len(widths) > 1 or not 1 < len(last := grid.rows[-1]) < min(widths):
        return
    note = f"{grid.row_name(len(grid.rows) - 1)} has fewer cells than those above it"
    if grid.open_ended:
        note += f", so the file may be cut short; its last cell, '{text_of(last[-1])[:30]}', is not used"
        last[-1] = ""
    grid.notes += (note,)
