"""A block with a column for each sensor, and a row for each time."""

from collections import Counter
from dataclasses import dataclass
from itertools import groupby

from sdif.model.errors import did_you_mean, listing
from sdif.readers.common import unit_conversion
from sdif.readers.exports.lines import Lines, lines_of
from sdif.readers.exports.names import Mention, without_unit
from sdif.readers.exports.quality import are_verdicts
from sdif.readers.exports.sheet import CellKind, Column, Series, Sheet, SheetBlock, TimeColumns, holds
from sdif.readers.exports.times import are_counts, number_in
from sdif.readers.exports.words import Role, may_be_scatter, role_of

_ASPECTS = (Role.TIME, Role.VALUE, Role.AVERAGE, Role.QUALITY, Role.UNIT, Role.SIGMA, Role.STATISTIC)


@dataclass
class _Field:
    """A column. `owner` is the sensor that it belongs to, named in the column `named_in`; `aspect` heads its part."""

    index: int
    heading: str
    content: Counter[CellKind]
    aspect: str = ""
    owner: Mention | None = None
    named_in: int = -1
    role: Role = Role.UNUSED

    @property
    def column(self) -> Column:
        return Column(self.index, self.aspect or self.heading)


class Wide:
    """The block runs from row `start` up to `end`, and names its sensors in the row `header`."""

    def __init__(self, sheet: Sheet, start: int, header: int, end: int) -> None:
        self.sheet, self.grid, self.start, self.header = sheet, sheet.grid, start, header
        self.below = range(header + 1, end)
        first = next((r for r in self.below if sheet.has_data(r)), header + 1)
        self.body = range(first, end)
        self.head = [r for r in range(start, min(first, end)) if r != header]
        self.aspects = [r for r in self.head if self._is_of_aspects(r)]
        self.width = max(self.grid.widths[header : max(end, header + 1)])
        self.block = SheetBlock("transposed" if self.grid.original else "wide")

    def read(self) -> SheetBlock:
        """A series for each column of values."""
        fields = self._fields()
        values = self._values(fields)
        clocks = self._clocks(fields, values)
        self.block.headings = [field.aspect or field.heading for field in fields]
        taken = Counter[tuple[str, int]]()
        for clock, group in clocks.items():
            self._add([fields[c] for c in clock], group, fields, taken, len(clocks) > 1)
        self.block.series.sort(key=lambda series: series.column)
        self._account(fields)
        return self.block

    def _fields(self) -> list[_Field]:
        sheet, aspects = self.sheet, self.aspects
        fields: list[_Field] = []
        owner: _Field | None = None
        for c in range(self.width):
            field = _Field(c, sheet.heading(self.header, c), sheet.content(c, self.body))
            stated = field.heading != sheet.text(self.header, c)
            mention = sheet.names.find(field.heading) if stated else sheet.mentions.get(self.header, {}).get(c)
            under = [text for r in aspects if role_of(text := sheet.text(r, c)) in _ASPECTS and not stated]
            if mention:
                field.owner, field.named_in, field.aspect = sheet.certain(mention, self.header, c), c, mention.aspect
                owner = field
            elif role_of(field.heading) in _ASPECTS or not field.heading:
                field.aspect = field.heading
                if owner:
                    field.owner, field.named_in = owner.owner, owner.index
            else:
                owner = None
            field.aspect = next((text for text in under[::-1] if role_of(text) is not Role.VALUE), field.aspect)
            field.aspect = field.aspect or "".join(under[:1])
            fields.append(field)
        for field in fields:
            field.role = self._role(field, fields)
        return fields

    def _is_of_aspects(self, row: int) -> bool:
        """A row such as Min, Avg, Max. The first cell may be a label."""
        texts = [text for c in range(1, len(self.grid.rows[row])) if (text := self.sheet.text(row, c))]
        roles = [role_of(text) for text in texts]
        worded = sum(role in _ASPECTS for role in roles)
        return any(role in (Role.VALUE, Role.AVERAGE, Role.QUALITY) for role in roles) and 2 * worded > len(texts)

    def _role(self, field: _Field, fields: list[_Field]) -> Role:
        said, own = role_of(field.aspect), field.named_in == field.index
        if not own and self.sheet.heads_modes(field.heading):
            return Role.MODE
        if role_of(field.heading) in (Role.NOTE, Role.STATISTIC) and not own and not field.aspect:
            return Role.UNUSED
        if (
            said is Role.TIME
            or _has_times(field)
            or (said in (None, Role.VALUE) and self._holds_serials(field, fields))
        ):
            return Role.TIME
        if said is Role.QUALITY or (not field.heading and self._holds_verdicts(field)):
            return Role.QUALITY
        if not field.owner:
            return Role.UNUSED
        if said is Role.SIGMA and may_be_scatter(field.aspect):
            return self._scatter_or_sigma(field, field.owner.variables[0])
        return _role_for_sensor(field, fields)

    def _scatter_or_sigma(self, field: _Field, variable: str) -> Role:
        """A historian's `sd` is the scatter within an interval. A laboratory's is the uncertainty, and the model has
        none."""
        if self.sheet.names.model.sensors[variable].sigma is not None:
            return Role.STATISTIC
        self.block.notes.append(
            f"'{field.aspect}' is taken as the sigma of the readings for which the model gives none"
        )
        return Role.SIGMA

    def _holds_verdicts(self, field: _Field) -> bool:
        return holds(field.content, CellKind.TEXT) and are_verdicts(self.grid.column(field.index, self.body))

    def _holds_serials(self, field: _Field, fields: list[_Field]) -> bool:
        """Times as bare numbers, in a pair of columns that has one heading."""
        after = fields[field.index + 1 : field.index + 2]
        if not after or bool(field.heading) == bool(after[0].heading) or holds(after[0].content, CellKind.TIME):
            return False
        if any(role_of(other.aspect) is Role.TIME for other in fields) or (after[0].aspect and not after[0].heading):
            return False
        if field.heading and (field.named_in != field.index or not after[0].content):
            return False
        if not field.heading and (field.index and fields[field.index - 1].role is Role.TIME):
            return False
        numbers = [n for cell in self.grid.column(field.index, self.body) if (n := number_in(cell)) is not None]
        return bool(are_counts(numbers)) and numbers == sorted(set(numbers))

    def _values(self, fields: list[_Field]) -> list[_Field]:
        """A name that is given exactly comes before one inside a path, and a value before an average."""
        for field in fields:
            # An empty column under a name, with the values further right.
            if field.role is Role.VALUE and not field.content and field.named_in == field.index:
                later = (f.role is Role.VALUE and f.named_in == field.index for f in fields[field.index + 1 :])
                field.role = Role.UNUSED if any(later) else Role.VALUE
        rivals: dict[object, list[_Field]] = {}
        for field in fields:
            if field.owner and field.role in (Role.VALUE, Role.AVERAGE):
                rivals.setdefault(field.owner.sensor, []).append(field)

        def rank(field: _Field) -> tuple[bool, bool]:
            return field.role is Role.AVERAGE, not (field.owner and field.owner.exact and field.named_in == field.index)

        for group in rivals.values():
            best = min(map(rank, group))
            for field in group:
                field.role = Role.VALUE if rank(field) == best else Role.STATISTIC if rank(field)[0] else Role.UNUSED
        values = [field for field in fields if field.role is Role.VALUE]
        lacking = [f for f in fields if f.named_in == f.index and f.owner and f.owner.sensor not in rivals]
        if lacking and not values:
            message = f"no column holds the value or the average of '{lacking[0].heading}'"
            raise self.sheet.refusal(message, self.header, lacking[0].index, Role.VALUE)
        return values

    def _clocks(self, fields: list[_Field], values: list[_Field]) -> dict[tuple[int, ...], list[_Field]]:
        """The columns of times, each with the sensors that it is for."""
        if not values:
            return {}
        timed = [field for field in fields if field.role is Role.TIME] or self._labelling(fields[: values[0].index])
        runs = _runs(timed)
        if len(runs) == 2:
            runs = [run for run in runs if any(fields[c].content for c in run)]
        leads = bool(runs) and runs[0][0] < values[0].index
        clocks: dict[tuple[int, ...], list[_Field]] = {}
        for value in values:
            clocks.setdefault(_own_times(value, timed) or _nearest(value, runs, leads), []).append(value)
        for field in timed:
            field.role = Role.TIME if any(field.index in clock for clock in clocks) else Role.UNUSED
        return clocks

    def _labelling(self, leading: list[_Field]) -> list[_Field]:
        """Where no column has times, the one before the values that labels the rows, if any."""
        index = self.sheet.names.model.index
        free = [f for f in leading if f.heading not in index and f.role is Role.UNUSED and f.owner is None]
        return [f for f in free if f.heading][:1] or [f for f in free if f.content][-1:]

    def _add(
        self,
        times: list[_Field],
        values: list[_Field],
        fields: list[_Field],
        taken: Counter[tuple[str, int]],
        own: bool,
    ) -> None:
        """The series of the sensors that share some columns of times. If those are their `own`, rows may be ragged."""
        rows = [r for r in range(self.start, self.below.stop) if r != self.header and r not in self.aspects]
        owners = {field.index: field.owner.variables[0] for field in values if field.owner}
        lines = lines_of(self.sheet, rows, self.header, [field.index for field in times], owners, own)
        heads = (len(self.grid.rows[r]) for r in (self.header, *self.head))
        self.grid.check_width(max(*heads, 0, values[-1].index + 1), lines.samples)
        clock = TimeColumns(self.grid, [field.column for field in times], lines.samples, written_once=len(times) > 1)
        about = [field for field in fields if field.role in (Role.QUALITY, Role.UNIT, Role.SIGMA)]
        for field in values:
            assert field.owner
            variable = field.owner.variables[0]
            if not (free := [k for k in field.owner.meters if not taken[variable, k]]):
                message = f"'{variable}' has more readings here than it has sensors (its count)"
                raise self.sheet.refusal(message, self.header, field.index, Role.NOTE)
            taken[variable, free[0]] += 1
            mention = field.owner._replace(meters=(free[0],))
            series = Series(mention, (self.header, field.named_in), clock, lines.samples, field.index)
            series.mode_column = next((other.index for other in fields if other.role is Role.MODE), None)
            self._attach(series, field, about, fields, lines)
            self.block.series.append(series)
        self.block.notes += lines.notes
        self.block.parts += lines.parts

    def _attach(self, series: Series, value: _Field, about: list[_Field], fields: list[_Field], lines: Lines) -> None:
        stated = [series.mention.unit, without_unit(value.aspect)[1]]
        stated += [self.sheet.text(r, value.index) or self.sheet.text(r, value.named_in) for r in lines.units]
        stated = [unit for unit in stated if not unit_conversion.is_blank(unit)]
        if other := next((unit for unit in stated if not unit_conversion.are_alike(unit, stated[0])), None):
            message = f"'{series.variable}' has the two units '{stated[0]}' and '{other}'"
            raise self.grid.error(f"{message}; mark one row with --role 'row N=note'", self.header, value.index)
        series.unit = "".join(stated[:1])
        if lines.sigma:
            series.sigma_row, series.sigma = lines.sigma.at, Column(value.index, lines.sigma.heading)
        for field in about:
            if not self._is_for(field, value, fields):
                continue
            if field.role is Role.QUALITY:
                series.qualities.append(field.column)
            elif field.role is Role.UNIT:
                series.unit_column = field.index
            else:
                series.sigma_row, series.sigma = None, field.column

    def _is_for(self, field: _Field, value: _Field, fields: list[_Field]) -> bool:
        """A column that names no sensor is for the one before it, or after it if it leads. A lone one is for all."""
        if field.named_in == field.index:
            twins = [f for f in fields if f.role is Role.VALUE and _same_sensor(f, field)]
            return value in twins and value is next((f for f in twins[::-1] if f.index < field.index), twins[0])
        alike = [f for f in fields if f.role is field.role and f.heading == field.heading and f.named_in != f.index]
        values = [f for f in fields if f.role is Role.VALUE]
        if (
            len(alike) == 1
            and field.role is Role.QUALITY
            and field.heading
            and not values[0].index < field.index < values[-1].index
        ):
            return len(values) == 1 or are_verdicts(self.grid.column(field.index, self.body))
        if (
            alike[0].index < values[0].index
            and alike[-1].index < values[-1].index
            and alike[0].index == values[0].index - 1
        ):
            return value.index == field.index + 1
        return field.named_in == value.named_in

    def _users(self) -> dict[int, list[Series]]:
        """The series that draw on each column."""
        users: dict[int, list[Series]] = {}
        for series in self.block.series:
            sigma = series.sigma.at if series.sigma and series.sigma_row is None else None
            for c in (series.column, series.unit_column, series.mode_column, sigma, *(q.at for q in series.qualities)):
                if c is not None:
                    users.setdefault(c, []).append(series)
        return users

    def _title(self, field: _Field) -> str:
        named = self.sheet.text(self.header, field.named_in if field.owner and not field.heading else field.index)
        return named if field.aspect in named else f"{named} {field.aspect}".strip()

    def _account(self, fields: list[_Field]) -> None:
        """Record the role of each column, and note those that are ignored."""
        users, parts, unmatched, statistics = self._users(), [], [], []
        for field in fields:
            own, text = users.get(field.index, []), self._title(field)
            role = field.role if own or field.role in (Role.TIME, Role.STATISTIC) else Role.UNUSED
            if field.content or field.heading:
                unit = own[0].unit if role is Role.VALUE else ""
                sensors = "" if role is Role.MODE else listing([series.name for series in own], 3)
                parts.append(self.sheet.column_part(field.index, text, role, sensors, unit))
            if role is Role.STATISTIC:
                statistics.append(repr(text[:40]))
            elif role is Role.UNUSED and (field.content or (field.heading and not field.owner)):
                headless = f"with no heading in {self.grid.column_name(field.index)}"
                unmatched.append(repr(text[:40]) if field.heading and text else headless)
        self.block.parts[:0] = parts
        self._note_ignored(unmatched, statistics)

    def _note_ignored(self, unmatched: list[str], statistics: list[str]) -> None:
        sheet, block = self.sheet, self.block
        across = "rows" if self.grid.original else "columns"
        if unmatched := list(dict.fromkeys(unmatched)):
            lone, model = unmatched[0].strip("'"), sheet.names.model
            hint = did_you_mean(lone, model.sensors) if len(unmatched) == 1 and lone not in model.index else ""
            block.notes.append(f"ignored, as they match no sensor: the {across} {listing(unmatched, 30)}{hint}")
        if statistics:
            block.notes.append(f"ignored, as they are statistics or limits: the {across} {listing(statistics)}")


def _has_times(field: _Field) -> bool:
    """A few times are enough in the first column, under no heading, or under a sensor's name."""
    if not holds(field.content, CellKind.TIME):
        return False
    expected = field.named_in == field.index or not field.heading or not field.index
    return expected or 2 * field.content[CellKind.TIME] >= field.content.total()


def _role_for_sensor(field: _Field, fields: list[_Field]) -> Role:
    """Of a column that belongs to a sensor, and holds neither times nor qualities."""
    said = role_of(field.aspect)
    if said in _ASPECTS:
        return said
    if field.named_in == field.index:
        return Role.VALUE if said is None else Role.UNUSED
    # The name stands over the times, and the values are beside them.
    before = fields[field.named_in : field.index]
    beside = before[-1].role is Role.TIME and all(f.role is Role.TIME or not f.content for f in before)
    return Role.VALUE if beside and field.content else Role.UNUSED


def _same_sensor(one: _Field, other: _Field) -> bool:
    return bool(one.owner and other.owner and one.owner.sensor == other.owner.sensor)


def _runs(timed: list[_Field]) -> list[tuple[int, ...]]:
    """The columns of times, grouped where they stand side by side, as a date and a clock time do."""
    groups = groupby(enumerate(timed), lambda pair: pair[1].index - pair[0])
    return [tuple(field.index for _, field in run) for _, run in groups]


def _own_times(value: _Field, timed: list[_Field]) -> tuple[int, ...]:
    """The columns of times whose headings name the sensor."""
    headed = (f for f in timed if f.named_in == f.index and role_of(f.aspect) is Role.TIME)
    return tuple(field.index for field in headed if _same_sensor(field, value))


def _nearest(value: _Field, runs: list[tuple[int, ...]], leads: bool) -> tuple[int, ...]:
    """The times before the value if the first times stand before all values, and else those after it."""
    left, right = [run for run in runs if run[0] < value.index], [run for run in runs if run[0] > value.index]
    if right and not leads:
        return right[0]
    return left[-1] if left else ()
