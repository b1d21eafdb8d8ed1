"""Tables of plant readings: a column for each sensor, or a row for each."""

import math
import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping
from itertools import chain, zip_longest
from typing import Any

import numpy as np

from sdif.model.errors import InputError, Problem, did_you_mean, listing
from sdif.model.plant import Model, name_of
from sdif.model.readings import Readings
from sdif.readers.grid import HEADER_ROWS, Grid, Rows, TableOptions, key_of, read_grid, text_of
from sdif.readers.numbers import Numbers, is_status
from sdif.readers.uncertainty import Uncertainty, uncertainty_in

_TIME = ("time", "timestamp", "date", "datetime", "dateandtime", "sample", "zeit", "datum", "heure")
_VALUE = ("value", "reading", "measurement", "measured", "measuredvalue", "val", "pv")
_SWITCHED_OFF = ("inf", "+inf", "infinity", "∞")
_SIZE = re.compile(r"(\d*[.,]?\d+(e[-+]?\d+)?|inf)?", re.IGNORECASE)
_TOTALS = ("total", "totals", "sum", "average", "avg", "mean", "min", "max", "minimum", "maximum", "grandtotal")
_UNIT = re.compile(r"(.+?) ?[(\[]([^()\[\]]*)[)\]]")


def _loose(name: str) -> str:
    """A separator between two digits is kept: F1_2 is not F12."""
    return re.sub(r"(?<![0-9])_|_(?![0-9])", "", re.sub(r"[\s_-]+", "_", name.casefold()))


class _Names:
    """Finds the variable that a heading means: by its name or tag, exactly, or else whatever the case and spaces."""

    def __init__(self, model: Model) -> None:
        self.model = model
        tagged = [(sensor.tag, name) for name in model.sensors for sensor in model.meters(name) if sensor.tag]
        self.exact: dict[str, set[str]] = defaultdict(set)
        self.loose: dict[str, set[str]] = defaultdict(set)
        for spelling, name in [*tagged, *((name, name) for name in model.variables)]:
            self.exact[spelling].add(name)
            self.loose[_loose(spelling)].add(name)

    def candidates(self, cell: Any) -> tuple[list[str], str]:
        """The sensors that the cell may name, and the unit that it gives."""
        text = text_of(cell)
        with_unit = _UNIT.fullmatch(text[:300])
        for spelling, unit in [(text, ""), *([(with_unit[1], with_unit[2].strip())] if with_unit else [])]:
            for plain in (spelling, re.sub(r" ?#\d+$", "", spelling)):
                if found := self.exact.get(plain) or self.loose.get(_loose(plain)):
                    return sorted(found & self.model.sensors.keys()), unit
        return [], ""

    def meters(self, name: str, cell: Any) -> list[int]:
        """Which of a variable's sensors, counted from 1, the cell may mean: those whose tag it has, or else any."""
        meters, text = self.model.meters(name), text_of(cell)
        with_unit = _UNIT.fullmatch(text[:300])
        spellings = {_loose(text), _loose(with_unit[1] if with_unit else text)}
        tagged = [k for k, meter in enumerate(meters, 1) if meter.tag and _loose(meter.tag) in spellings]
        return tagged if tagged and name in self.model.sensor_types else list(range(1, len(meters) + 1))

    def across(self, rows: Rows) -> tuple[int, int]:
        """The most sensors that any row names, and the first such row."""
        found = [len({name for cell in row for name in self.candidates(cell)[0][:1]}) for row in rows[:HEADER_ROWS]]
        return (max(found), found.index(max(found))) if found else (0, 0)

    def down(self, rows: Rows) -> tuple[int, int]:
        """The most cells that name sensors in any of the first columns, and that column."""
        found = Counter(
            c
            for row in rows[:HEADER_ROWS]
            for c, cell in enumerate(row[:8])
            if len(row) > 1 and self.candidates(cell)[0]
        )
        return next(((number, c) for c, number in found.most_common(1)), (0, 0))


def read_readings(file: str, model: Model, options: TableOptions) -> Readings:
    if file.lower().endswith(".eqn"):
        raise InputError(Problem("this is a model; the readings come second, as CSV, TSV or xlsx", file))
    names = _Names(model)
    grid = read_grid(file, lambda rows: max(names.across(rows)[0], names.down(rows)[0]), options)
    return _Reader(grid, names, options.decimal).read()


def readings_from(data: Any, model: Model) -> Readings:
    """Readings from a mapping of sensors to values, a list of those, or a pandas DataFrame."""
    if hasattr(data, "itertuples"):
        timed = any(key_of(column) in _TIME for column in data.columns)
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
        records = [{name_of(key): value for key, value in record.items()} for record in given]
        header = list(dict.fromkeys(key for record in records for key in record))
        rows = [header, *([record.get(key) for key in header] for record in records)]

    def cell(value: Any) -> Any:
        value = value.item() if isinstance(value, np.number) else value
        return "" if value is None or str(value) in ("nan", "<NA>", "NaT") else value

    grid = Grid("<readings>", [list(map(cell, row)) for row in rows], list(range(1, len(rows) + 1)))
    return _Reader(grid, _Names(model), ".").read()


class _Reader:
    def __init__(self, grid: Grid, names: _Names, decimal: str | None) -> None:
        self.grid, self.names, self.model, self.decimal = grid, names, names.model, decimal
        self.notes = list(grid.notes)

    def read(self) -> Readings:
        grid = self.grid
        (across, header), (down, column) = self.names.across(grid.rows), self.names.down(grid.rows)
        if not across:
            installed = listing(list(self.model.sensors)) or "none"
            raise grid.error(f"nothing here names a sensor of the model, which has: {installed}", 0)
        beside = any(
            re.fullmatch(r"[-+]?[\d.,]+", text_of(cell)) for cell in grid.rows[header][column + 1 : column + 2]
        )
        sensors, times, values, sigmas, numbers = (
            self._by_rows(column) if down > across or (across == 1 and beside) else self._by_columns(header)
        )
        if not times:
            raise grid.error("there are no readings below this row", header)
        if numbers.words:
            self.notes.append(f"taken as no reading: {listing([repr(word[:30]) for word in numbers.words])}")
        read = {name if name in self.model.index else name.rpartition("#")[0] for name in sensors}
        if unread := [name for name in self.model.sensors if name not in read]:
            self.notes.append(f"there are no readings of {listing(unread)}, which count as unmeasured")
        return Readings(
            sensors, times, values, sigmas, [f"{grid.file}: warning: {note}" for note in self.notes], grid.file
        )

    def _sensor(self, row: int, column: int, taken: Counter[str]) -> str | None:
        """The sensor that a cell names; a variable's further sensors are NAME#2, NAME#3, ..."""
        cell = self.grid.cell(row, column)
        found, unit = self.names.candidates(cell)
        if len(found) > 1:
            raise self.grid.error(
                f"'{text_of(cell)}' could be {' or '.join(found[:5])}; write the exact name", row, column
            )
        if not found:
            return None
        name = found[0]
        free = [k for k in self.names.meters(name, cell) if not taken[f"{name}#{k}"]]
        if not free:
            raise self.grid.error(f"'{name}' has more readings here than it has sensors (its count)", row, column)
        self._check_unit(name, unit)
        taken[f"{name}#{free[0]}"] += 1
        return name if free[0] == 1 else f"{name}#{free[0]}"

    def _unit(self, name: str) -> str:
        attributes = self.model.attributes.get(name if name in self.model.index else name.rpartition("#")[0])
        return attributes.unit if attributes else ""

    def _check_unit(self, name: str, unit: str) -> None:
        own, unit = self._unit(name), unit.strip("()[]")
        if unit and own and unit.casefold().replace(" ", "") != own.casefold().replace(" ", ""):
            note = f"{name} is in '{unit}' here but in '{own}' in the model; nothing is converted"
            self.notes += [note] * (note not in self.notes)

    def _note_unmatched(self, what: str, texts: Iterable[str]) -> None:
        if texts := list(dict.fromkeys(filter(None, texts))):
            hint = (
                did_you_mean(texts[0], self.model.sensors)
                if len(texts) == 1 and texts[0] not in self.model.index
                else ""
            )
            self.notes.append(
                f"ignored, as they match no sensor: the {what} {listing([repr(t[:40]) for t in texts], 30)}{hint}"
            )

    def _time(self, row: int, columns: list[int]) -> Any:
        cells = [cell.strip() if isinstance(cell, str) else cell for cell in (self.grid.cell(row, c) for c in columns)]
        return None if not cells or cells == [""] else cells[0] if len(cells) == 1 else " ".join(map(text_of, cells))

    def _by_columns(self, header: int) -> tuple[list[str], list[Any], Any, None, Numbers]:
        grid, heads, taken = self.grid, self.grid.rows[header], Counter[str]()
        sensors = {c: name for c in range(len(heads)) if (name := self._sensor(header, c, taken))}
        others = [c for c in range(len(heads)) if c not in sensors]
        clock = [c for c in others if key_of(heads[c]) in _TIME]
        if not clock:
            leading = [c for c in others if c < min(sensors) and text_of(heads[c]) not in self.model.index]
            clock = [c for c in leading if text_of(heads[c])][:1] or leading[-1:]
        self._note_unmatched("columns", (text_of(heads[c]) for c in others if c not in clock))
        rows = [r for r in range(header + 1, len(grid.rows)) if self._is_sample(r, heads, sensors, clock)]
        grid.check_width(header, rows)
        columns = list(zip_longest(heads, *(grid.rows[r] for r in rows), fillvalue=""))
        numbers = Numbers(grid, chain.from_iterable(columns[c][1:] for c in sensors), self.decimal)
        values = np.array([numbers.column(columns[c][1:], rows, c, self._unit(name)) for c, name in sensors.items()]).T
        return list(sensors.values()), [self._time(r, clock) for r in rows], values, None, numbers

    def _is_sample(self, row: int, heads: list[Any], sensors: dict[int, str], clock: list[int]) -> bool:
        """False for a row of units or descriptions, a repeated header, a total, or a remark."""
        grid = self.grid
        first = grid.cell(row, clock[0]) if clock else ""
        if not isinstance(first, str) or first[:1].isdigit():
            return True
        if key_of(first) in _TOTALS:
            self.notes.append(f"the row '{text_of(first)}' on line {grid.lines[row]} is not taken as readings")
            return False
        cells = [text_of(grid.cell(row, c)) for c in sensors]
        if cells == [text_of(heads[c]) for c in sensors] or not any(cells):
            return False
        if any(re.match(r"[-+−(='\"]*[.,]?\d(?!/)", cell) for cell in cells):
            return True
        if all(map(is_status, cells)) and any(len(cell) > 1 and cell[0] not in "#-" for cell in cells):
            return True
        for name, cell in zip(sensors.values(), cells, strict=True):
            self._check_unit(name, cell if len(cell) < 12 and not is_status(cell) else "")
        return False

    def _by_rows(self, column: int) -> tuple[list[str], list[Any], Any, Any, Numbers]:
        grid = self.grid
        first = next(r for r in range(len(grid.rows)) if self.names.candidates(grid.cell(r, column))[0])
        header = next((r for r in range(first - 1, -1, -1) if any(key_of(c) in _VALUE for c in grid.rows[r])), None)
        heads = [] if header is None else [key_of(cell) for cell in grid.rows[header]]
        value = next((c for c, key in enumerate(heads) if key in _VALUE), None)
        sigma, meaning = self._uncertainty(header)
        if value is None:
            after = [c for c in range(column + 1, len(grid.rows[first])) if text_of(grid.cell(first, c))]
            named = first > 0 and text_of(grid.cell(first - 1, column + 2))
            if len(after) > 2 or (named and len(after) == 2 and not uncertainty_in(named)):
                raise grid.error(
                    "with a row for each sensor, head the columns 'sensor', 'value' and 'sigma'", max(first - 1, 0)
                )
            value, sigma = column + 1, column + 2
            meaning = uncertainty_in(named or "") or meaning
        self.notes += [meaning.note] * bool(meaning.note)
        clock = [c for c, key in enumerate(heads) if key in _TIME]
        rows = list(range(first if header is None else header + 1, len(grid.rows)))
        samples: dict[Any, tuple[Counter[str], dict[str, int]]] = {}
        unmatched = []
        for r in rows:
            if self.names.candidates(grid.cell(r, column))[0]:
                taken, found = samples.setdefault(self._time(r, clock), (Counter(), {}))
                found[name := self._sensor(r, column, taken) or ""] = r
                self._check_unit(name, text_of(grid.cell(r, heads.index("unit"))) if "unit" in heads else "")
            elif re.search(r"\d", text_of(grid.cell(r, value))):
                unmatched.append(text_of(grid.cell(r, column)))
        self._note_unmatched("rows", unmatched)
        used = [r for _, found in samples.values() for r in found.values()]
        if header is not None:
            grid.check_width(header, used)
        numbers = Numbers(grid, (grid.cell(r, c) for r in used for c in (value, sigma)), self.decimal)
        place = {
            name: k for k, name in enumerate(dict.fromkeys(name for _, found in samples.values() for name in found))
        }
        values, sigmas = (np.full((len(samples), len(place)), np.nan) for _ in range(2))
        for t, (_, found) in enumerate(samples.values()):
            for name, r in found.items():
                reading = values[t, place[name]] = numbers.reading(r, value, self._unit(name))
                if text_of(grid.cell(r, sigma)).casefold() in _SWITCHED_OFF:
                    values[t, place[name]] = np.nan
                    continue
                spread, percent = numbers.number(r, sigma, self._unit(name))
                percent |= meaning.percent
                if spread < 0 or (percent and meaning.variance):
                    raise grid.error(
                        "a variance cannot be a percentage" if spread >= 0 else "sigma cannot be negative", r, sigma
                    )
                spread = math.sqrt(spread) if meaning.variance else spread / meaning.sigmas
                relative = percent and not math.isnan(reading)
                sigmas[t, place[name]] = spread * max(abs(reading), 1e-6) / 100 if relative else spread
        return list(place), list(samples), values, sigmas, numbers

    def _holds_uncertainties(self, header: int, column: int) -> bool:
        """In a production report, a `variance` is the distance from the plan, and `CI` may be anything."""
        grid, head = self.grid, self.grid.cell(header, column)
        if key_of(head) not in ("variance", "ci", "confidenceinterval"):
            return True
        cells = (text_of(grid.cell(r, column)) for r in range(header + 1, len(grid.rows)))
        if odd := next((cell for cell in cells if not _SIZE.fullmatch(cell) and cell != text_of(head)), ""):
            self.notes.append(f"ignored the column '{text_of(head)}', as '{odd[:40]}' is no uncertainty")
        return not odd

    def _uncertainty(self, header: int | None) -> tuple[int | None, Uncertainty]:
        """The column of uncertainties, and what its numbers are. Of several, a plain sigma comes first."""
        heads = [] if header is None else list(map(text_of, self.grid.rows[header]))
        found = [(c, meaning) for c, head in enumerate(heads) if (meaning := uncertainty_in(head))]
        found = [(c, meaning) for c, meaning in found if self._holds_uncertainties(header or 0, c)]
        found.sort(key=lambda entry: entry[1].variance or entry[1].sigmas != 1)
        if found[1:]:
            others = listing([repr(heads[c]) for c, _ in found[1:]])
            self.notes.append(f"the uncertainties are taken from '{heads[found[0][0]]}', and not from {others}")
        return found[0] if found else (None, Uncertainty())
