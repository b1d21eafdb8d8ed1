"""Stream tables as models: a row for each stream, with the nodes that it joins and its sensor."""

import math
import re
from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple, TypeVar

from sdif.model import limits
from sdif.model.errors import InputError, Problem, did_you_mean, listing
from sdif.model.plant import Model
from sdif.model.records import Attributes, Candidate, Requirement, Sensor, Stream, node_balances
from sdif.readers.common.attributes import AttributeValue, bounds_cross, check_attribute, record_of
from sdif.readers.common.dimensions import mixed_units, stated_units
from sdif.readers.common.typos import dead_ends
from sdif.readers.streams.unit_columns import UnitColumns, columns_of_units
from sdif.readers.tables.formats import read_sheets
from sdif.readers.tables.grid import HEADER_ROWS, Cell, CellRows, Grid, TableOptions, Unsaved, key_of, text_of
from sdif.readers.tables.numbers import NEVER_SAVED, Numbers

_HEADINGS = {
    "stream": "stream streamname streamid streamno streamnumber streams name id",
    "from": "from source origin fromnode fromunit upstream",
    "to": "to target destination dest tonode tounit downstream",
    "measured": "measured metered meter sensor ismeasured",
    "sigma": "sigma σ sd std stdev stddev standarddeviation uncertainty",
    "cost": "cost price sensorcost",
    "count": "count sensors",
    "max_count": "maxcount",
    "failure_rate": "failurerate",
    "tag": "tag",
    "unit": "unit units",
    "min": "min minimum",
    "max": "max maximum",
    "guess": "guess",
    "nominal": "nominal",
    "unmeasurable": "unmeasurable",
    "require": "require required requirement",
}
_COLUMN_OF = {spelling: column for column, spellings in _HEADINGS.items() for spelling in spellings.split()}
_WITH_FLOOR = re.compile(r"(\d{1,9}(?:\.\d+)?) *% *\+ *(\d{1,15}(?:\.\d+)?)")
_NUMERIC = ("sigma", "cost", "count", "max_count", "failure_rate", "min", "max", "guess")
_ENVIRONMENT = ("", "-", "–", "—", "env", "environment", "outside", "n/a", "na", "none", "null", "nan", "#n/a")
_YES = ("yes", "y", "true", "t", "x", "1", "1.0", "1,0", "✓", "✔", "measured", "ja", "oui", "wahr", "vrai", "si", "sí")
_NO = ("", "no", "n", "false", "f", "0", "0.0", "0,0", "-", "–", "unmeasured", "nein", "non", "falsch", "faux", "n/a")
T = TypeVar("T")
_REQUIREMENT = re.compile(r"(observable|detectable|isolable)|degree ?(\d{1,2})")


class _Flows(NamedTuple):
    """What the rows declare of their streams' flows."""

    sensors: dict[str, Sensor]
    candidates: dict[str, Candidate]
    attributes: dict[str, Attributes]
    unmeasurable: set[str]
    requirements: list[Requirement]


def _header(rows: CellRows) -> tuple[int, int]:
    """The most known headings in any row, and the first such row."""
    found = [len({_COLUMN_OF.get(key_of(cell)) for cell in row[:200]} - {None}) for row in rows[:HEADER_ROWS]]
    return (max(found), found.index(max(found))) if found else (0, 0)


class StreamTable(NamedTuple):
    """A stream table as a `network` of flows, and its `units`: the columns that say what kind each node is."""

    network: Model
    units: UnitColumns


def read_stream_table(file: str, options: TableOptions) -> StreamTable:
    """Read a file with a row for each stream. Raises `InputError` with each fault found."""
    reader = _reader(file, options)
    return StreamTable(reader.model(), reader.kinds)


def _reader(file: str, options: TableOptions) -> "_Reader":
    sheets = read_sheets(file, lambda rows: _header(rows)[0], options)
    scores = [_header(sheet.rows)[0] for sheet in sheets]
    grid = sheets[scores.index(max(scores))]
    if max(scores) and scores.count(max(scores)) > 1:
        grid.notes += (f"read the sheet '{grid.sheet}'; choose another with --sheet",)
    return _Reader(grid, options.decimal)


class _Reader:
    def __init__(self, grid: Grid, decimal: str | None) -> None:
        self.grid, self.header = grid, _header(grid.rows)[1]
        heads = grid.rows[self.header] if grid.rows else []
        self.columns: dict[str, int] = {}
        ignored, unit_columns = [], columns_of_units(heads)
        # 'name' and 'id' mean the stream only where no column is headed 'stream'.
        for c in sorted(range(len(heads)), key=lambda c: key_of(heads[c]) in ("name", "id")):
            column = _COLUMN_OF.get(key_of(heads[c]))
            if column and column not in self.columns:
                self.columns[column] = c
            elif column and key_of(heads[c]) not in ("name", "id", "nominal"):
                raise grid.error(f"a second column means '{column}'", self.header, c)
            elif text_of(heads[c]) and c not in unit_columns.values():
                ignored.append(text_of(heads[c])[:40])
        if missing := [column for column in ("stream", "from", "to") if column not in self.columns]:
            message = f"a stream table needs the columns stream, from and to, but there is no '{missing[0]}'"
            raise grid.error(message, self.header)
        notes = list(grid.notes)
        if ignored:
            hint = next(
                filter(None, (did_you_mean(name, _HEADINGS.keys() - self.columns.keys()) for name in ignored[:20])), ""
            )
            notes.append(f"ignored the columns {listing(list(map(repr, ignored)))}{hint}")
        self.warnings = [Problem(note, grid.file, severity="warning") for note in notes]
        self.rows = [r for r in range(self.header + 1, len(grid.rows)) if self._is_stream(r, heads)]
        if len(self.rows) > limits.EQUATIONS:
            raise grid.error(f"this is past the limit of {limits.EQUATIONS:,} streams", self.rows[limits.EQUATIONS])
        grid.check_width(len(heads), self.rows)
        cells = (grid.column(self.columns[key], self.rows) for key in _NUMERIC if key in self.columns)
        self.numbers = Numbers(grid, cells, decimal)
        self.kinds = UnitColumns(grid, self.header, self.rows, unit_columns)
        self.nodes: dict[str, str] = {}
        self.nominal = self._nominal(decimal) if "nominal" in self.columns else {}

    def _nominal(self, decimal: str | None) -> dict[int, float]:
        """The value in each row. A line list may well have pipe sizes such as DN100 under this heading."""
        column = self.columns["nominal"]
        try:
            numbers = Numbers(self.grid, [self.grid.column(column, self.rows)], decimal)
            values = {r: numbers.number(r, column) for r in self.rows}
        except InputError as error:
            cause = error.problems[0].message
        else:
            if not any(percent for _, percent in values.values()):
                return {r: value for r, (value, _) in values.items() if not math.isnan(value)}
            cause = "it holds percentages"
        self.warnings.append(Problem(f"ignored the column 'nominal': {cause}", self.grid.file, severity="warning"))
        return {}

    def _text(self, row: int, column: str) -> str:
        if isinstance(cell := self.grid.cell(row, self.columns.get(column)), Unsaved):
            raise self.grid.error(NEVER_SAVED, row, self.columns[column])
        return text_of(cell)

    def _is_stream(self, row: int, heads: list[Cell]) -> bool:
        """False for a repeated header, and for a row of units, a total or a remark: those join no nodes."""
        ends = [self._text(row, column) for column in ("stream", "from", "to")]
        if ends == [text_of(heads[self.columns[column]]) for column in ("stream", "from", "to")]:
            return False
        if all(end.casefold().strip("()[]") in _ENVIRONMENT for end in ends[1:]):
            if ends[0].casefold().strip("()[]") not in _ENVIRONMENT:
                self.warnings.append(
                    self.grid.problem(f"'{ends[0][:40]}' joins no nodes, and is ignored", row, None, "warning")
                )
            return False
        return not (row == self.header + 1 and all(re.fullmatch(r"[(\[].*[)\]]|", end) for end in ends))

    def _node(self, row: int, column: str) -> str | None:
        name = self._text(row, column)
        return None if name.casefold() in _ENVIRONMENT else self.nodes.setdefault(name.casefold(), name)

    def _flag(self, row: int, column: str) -> bool:
        text = self._text(row, column)
        if text.casefold() not in _YES + _NO:
            raise self.grid.error(f"'{text[:40]}' is not yes or no", row, self.columns[column])
        return text.casefold() in _YES

    def _values(self, row: int) -> dict[str, AttributeValue]:
        values: dict[str, AttributeValue] = {key: text for key in ("tag", "unit") if (text := self._text(row, key))}
        for key in (key for key in _NUMERIC if key in self.columns):
            if with_floor := _WITH_FLOOR.fullmatch(self._text(row, key)):
                value, percent, floor = float(with_floor[1]), True, float(with_floor[2])
            else:
                (value, percent), floor = self.numbers.number(row, self.columns[key]), None
                percent |= "%" in self._text(self.header, key)
            try:
                if not math.isnan(value) and not (key == "count" and value == 0):
                    values[key] = check_attribute(key, value, percent, floor)
            except ValueError as error:
                raise self.grid.error(str(error), row, self.columns[key]) from None
        if row in self.nominal:
            values["nominal"] = self.nominal[row]
        if bounds_cross(values):
            raise self.grid.error("min is above max", row, self.columns["min"])
        return values

    def _requirements(self, row: int, name: str) -> list[Requirement]:
        text = self._text(row, "require").casefold()
        found = []
        for part in () if text in _NO else re.split(r" ?[,;] ?", "observable" if text in _YES else text):
            if not (match := _REQUIREMENT.fullmatch(part)):
                message = f"'{part[:40]}' is not observable, detectable, isolable or a degree such as 'degree 1'"
                raise self.grid.error(message, row, self.columns["require"])
            degree = int(match[2]) if match[2] else ("observable", "detectable", "isolable").index(match[1])
            found.append(Requirement(match[1] or "degree", name, degree))
        return found

    def _stream(self, row: int, streams: Mapping[str, Stream]) -> Stream:
        name, column = self._text(row, "stream").replace("`", "'"), self.columns["stream"]
        if name in streams:
            raise self.grid.error(f"'{name}' is already on line {streams[name].line}", row, column)
        if not name or name[0] == "#":
            raise self.grid.error("this stream needs a name that does not start with '#'", row, column)
        return Stream(name, self._node(row, "from"), self._node(row, "to"), self.grid.lines[row])

    def _declare(self, row: int, name: str, found: _Flows) -> None:
        values = self._values(row)
        measured = self._flag(row, "measured") if "measured" in self.columns else "sigma" in values or "count" in values
        if self._flag(row, "unmeasurable"):
            if measured:
                raise self.grid.error(f"'{name}' is both measured and unmeasurable", row, self.columns["unmeasurable"])
            found.unmeasurable.add(name)
        if measured:
            found.sensors[name] = record_of(Sensor, values)
        if "max_count" in values or ("cost" in values and name not in found.unmeasurable):
            found.candidates[name] = record_of(Candidate, values)
        if values.keys() & Attributes._fields:
            found.attributes[name] = record_of(Attributes, values)
        found.requirements.extend(self._requirements(row, name))

    def model(self) -> Model:
        grid, found, errors = self.grid, _Flows({}, {}, {}, set(), []), list[Problem]()
        streams: dict[str, Stream] = {}
        for row in self.rows:
            try:
                stream = self._stream(row, streams)
                streams[stream.name] = stream
                self._declare(row, stream.name, found)
            except InputError as error:
                errors += error.problems
                if len(errors) >= limits.ERRORS_SHOWN:
                    break
        if errors or not streams:
            raise InputError(*errors) if errors else grid.error("there are no streams below this row", self.header)
        listed = tuple(streams.values())
        model = Model(
            variables=tuple(streams),
            equations=tuple(node_balances(listed)),
            streams=listed,
            sensors=found.sensors,
            attributes=found.attributes,
            candidates=found.candidates,
            unmeasurable=frozenset(found.unmeasurable),
            requirements=tuple(found.requirements),
            file=grid.file,
            warnings=(*self.warnings[: limits.ERRORS_SHOWN], *dead_ends(listed, grid.file)),
        )
        return replace(model, warnings=(*model.warnings, *mixed_units(model, stated_units(model))))


def with_table(model: Model, table: Model) -> Model:
    """With what a stream table says of each flow. The model's own statements come first."""

    def of_flows(entries: Mapping[str, T]) -> dict[str, T]:
        return {f"F[{name}]": entry for name, entry in entries.items() if f"F[{name}]" in model.index}

    sensors = of_flows(table.sensors) | dict(model.sensors)
    return replace(
        model,
        sensors=sensors,
        source_sensors=sensors,
        candidates=of_flows(table.candidates) | dict(model.candidates),
        attributes=of_flows(table.attributes) | dict(model.attributes),
        unmeasurable=model.unmeasurable.union(of_flows(dict.fromkeys(table.unmeasurable))),
        requirements=(
            *model.requirements,
            *(need._replace(variable=f"F[{need.variable}]") for need in table.requirements),
        ),
        warnings=(*model.warnings, *table.warnings),
    )
