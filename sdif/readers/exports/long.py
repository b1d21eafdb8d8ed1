"""A block with a row for each reading, which names its sensor."""

import re
from collections import Counter
from dataclasses import dataclass

from sdif.model.errors import did_you_mean, listing
from sdif.readers.common import unit_conversion
from sdif.readers.common.uncertainty import uncertainty_in
from sdif.readers.exports.names import Mention, without_unit
from sdif.readers.exports.quality import are_codes, are_verdicts
from sdif.readers.exports.sheet import CellKind, Column, Series, Sheet, SheetBlock, TimeColumns, holds, kind_of
from sdif.readers.exports.times import are_counts, number_in
from sdif.readers.exports.words import LABELS, Role, is_statistic, may_be_scatter, role_of
from sdif.readers.tables.grid import key_of, text_of

_SIZE = re.compile(r"(\d*[.,]?\d+(e[-+]?\d+)?|inf)?", re.IGNORECASE)
_UNITS_TRIED = 20


@dataclass
class _Field:
    index: int
    heading: str
    content: Counter[CellKind]
    role: Role | None

    @property
    def column(self) -> Column:
        return Column(self.index, self.heading)


class Long:
    """The sensors are named in the column `tags` of these rows, below the row `header` if there is one."""

    def __init__(self, sheet: Sheet, header: int | None, rows: range, tags: int) -> None:
        self.sheet, self.grid, self.header, self.rows, self.tags = sheet, sheet.grid, header, rows, tags
        self.named = [r for r in rows if tags in sheet.mentions.get(r, ())]
        self.place = self.named[0] if header is None else header
        self.block = SheetBlock("long")

    def read(self) -> SheetBlock:
        """A series for each sensor that the rows name."""
        fields = self._fields()
        value = self._value(fields)
        sigma, times = self._sigma(fields), [field for field in fields if field.role is Role.TIME]
        groups = self._groups(value.index, [field.index for field in times])
        rows = sorted(r for group in groups.values() for r in group)
        if self.header is not None and role_of(value.heading):
            self.grid.check_width(len(self.grid.rows[self.header]), rows)
        clock = TimeColumns(self.grid, [field.column for field in times], rows, written_once=True)
        unit_columns = [field.index for field in fields if field.role is Role.UNIT]
        for mention, own in groups.items():
            series = Series(mention, (own[0], self.tags), clock, own, value.index, listed=True)
            series.unit, series.unit_column = (
                mention.unit or without_unit(value.heading)[1],
                next(iter(unit_columns), None),
            )
            series.qualities = [field.column for field in fields if field.role is Role.QUALITY]
            series.sigma = sigma.column if sigma else None
            series.mode_column = next((field.index for field in fields if field.role is Role.MODE), None)
            self.block.series.append(series)
        self._account(fields, rows)
        return self.block

    def _fields(self) -> list[_Field]:
        sheet, fields = self.sheet, []
        for c in range(max(self.grid.widths[r] for r in (self.place, *self.rows))):
            heading = sheet.heading(self.header, c)
            field = _Field(c, heading, sheet.content(c, self.rows), role_of(heading))
            if c == self.tags:
                field.role = Role.SENSOR
            elif sheet.heads_modes(heading):
                field.role = Role.MODE
            elif field.role is Role.SENSOR or (not field.content and field.role is not Role.VALUE):
                field.role = Role.NOTE
            elif field.role is None or (field.role is Role.TIME and key_of(heading) == "sample"):
                field.role = self._by_content(field) or field.role
            fields.append(field)
        if not any(field.role is Role.TIME for field in fields):
            for field in (field for field in fields if key_of(field.heading) in LABELS and field.content):
                field.role = Role.TIME
        return fields

    def _by_content(self, field: _Field) -> Role | None:
        cells = self.grid.column(field.index, self.named)
        if holds(field.content, CellKind.TIME) and 2 * field.content[CellKind.TIME] >= field.content.total():
            return Role.TIME
        if holds(field.content, CellKind.NUMBER):
            numbers = [n for cell in cells if (n := number_in(cell)) is not None]
            # A serial could as well be a flow, but a count of seconds since 1970 hardly.
            return Role.TIME if not field.heading and min(numbers, default=0) > 1e9 and are_counts(numbers) else None
        if are_verdicts(cells, with_good=True):
            return Role.QUALITY
        named = (self.sheet.mentions[r][self.tags].variables[0] for r in self.named)
        pairs = [
            (text, name) for cell, name in dict.fromkeys(zip(cells, named, strict=True)) if (text := text_of(cell))
        ]
        fitting = sum(self.sheet.fits(text, name) for text, name in pairs[:_UNITS_TRIED])
        return Role.UNIT if 2 * fitting > len(pairs[:_UNITS_TRIED]) else None

    def _value(self, fields: list[_Field]) -> _Field:
        """The column of values: by its heading, or else the only one with numbers."""
        chosen = self._headed(Role.VALUE, fields) or self._headed(Role.AVERAGE, fields) or self._only_numeric(fields)
        chosen.role = Role.VALUE
        return chosen

    def _headed(self, role: Role, fields: list[_Field]) -> _Field | None:
        """The first column with this role that is filled. Its rivals, and the scatter about an average, give way."""
        headed = [field for field in fields if field.role is role]
        if not headed:
            return None
        chosen = next((field for field in headed if any(self.grid.column(field.index, self.named))), headed[0])
        for field in (field for field in fields if field is not chosen):
            if field.role is Role.AVERAGE or (role is Role.AVERAGE and may_be_scatter(field.heading)):
                field.role = Role.STATISTIC
            elif field.role is Role.VALUE:
                field.role = None
        return chosen

    def _only_numeric(self, fields: list[_Field]) -> _Field:
        numeric = [field for field in fields if field.role is None and holds(field.content, CellKind.NUMBER)]
        numeric = [field for field in numeric if field.index > self.tags] or numeric
        if len(numeric) == 2 and not numeric[1].heading:
            second, timed = numeric[1], any(field.role is Role.TIME for field in fields)
            if timed and are_codes(self.grid.column(second.index, self.named)):
                second.role, second.heading = Role.QUALITY, "quality"
            elif not timed and second.index == numeric[0].index + 1:
                second.role, place = Role.SIGMA, self.grid.column_name(second.index)
                self.block.notes.append(f"{place} has no heading, and is taken as each reading's sigma")
        if len(numeric := [field for field in numeric if field.role is None]) != 1:
            cause = "several columns hold numbers" if numeric else "no column holds numbers"
            message = f"{cause}, and no header says which is the value"
            raise self.sheet.refusal(message, self.place, numeric[0].index if numeric else self.tags + 1, Role.VALUE)
        return numeric[0]

    def _sigma(self, fields: list[_Field]) -> _Field | None:
        """Of several, a plain sigma comes first."""
        found = []
        for field in fields:
            if field.role is Role.STATISTIC and may_be_scatter(field.heading):
                has_mean = any(other.role is Role.VALUE and role_of(other.heading) is Role.AVERAGE for other in fields)
                field.role = Role.STATISTIC if has_mean else Role.SIGMA
            if field.role is Role.SIGMA and self._holds_uncertainties(field):
                meaning = uncertainty_in(field.heading or "sigma")
                found.append((bool(meaning and (meaning.variance or meaning.sigmas != 1)), field.index))
        chosen = [fields[c] for _, c in sorted(found)]
        if others := [repr(field.heading) for field in chosen[1:]]:
            self.block.notes.append(
                f"the uncertainties are taken from '{chosen[0].heading}', and not from {listing(others)}"
            )
        for field in chosen[1:]:
            field.role = Role.UNUSED
        return next(iter(chosen), None)

    def _holds_uncertainties(self, field: _Field) -> bool:
        """In a production report, a `variance` is the distance from the plan, and `CI` may be anything."""
        if key_of(field.heading) not in ("variance", "ci", "confidenceinterval"):
            return True
        cells = map(text_of, self.grid.column(field.index, self.rows))
        if odd := next((cell for cell in cells if not _SIZE.fullmatch(cell)), ""):
            self.block.notes.append(f"ignored the column '{field.heading}', as '{odd[:40]}' is no uncertainty")
            field.role = Role.UNUSED
        return not odd

    def _groups(self, value: int, times: list[int]) -> dict[Mention, list[int]]:
        """The rows of each sensor. Where rows have times, a name holds until the next one."""
        sheet, grid, name, mention = self.sheet, self.grid, "", None
        groups: dict[tuple[str, Mention], list[int]] = {}
        unmatched: dict[str, None] = {}
        statistics, loose = [], []
        for r in self.rows:
            labels = [cell for c in times if kind_of(cell := grid.cell(r, c)) is not CellKind.EMPTY]
            own, empty = sheet.text(r, self.tags), kind_of(grid.cell(r, value)) is CellKind.EMPTY
            if own:
                name, mention = own, sheet.mentions.get(r, {}).get(self.tags)
            numeric = kind_of(grid.cell(r, value)) in (CellKind.NUMBER, CellKind.QUANTITY)
            if sheet.stated and sheet.stated.of(grid.row_name(r)) in ("note", "statistic"):
                continue
            if any(kind_of(cell) is CellKind.TEXT and is_statistic(text_of(cell), False) for cell in labels):
                statistics.append(r)
            elif not own and not (labels and name):
                loose += [r] if numeric else []
            elif mention and role_of(mention.aspect) in (None, Role.VALUE, Role.AVERAGE):
                if not (empty and times and not labels and r + 1 in self.rows and not sheet.text(r + 1, self.tags)):
                    groups.setdefault((name, sheet.certain(mention, r, self.tags)), []).append(r)
            elif numeric or mention:
                unmatched[name] = None
        self.block.notes += sheet.unread(statistics, "as they are statistics or limits")
        self.block.notes += sheet.unread(loose, "as they name no sensor")
        merged = self._one_spelling_each(groups, unmatched)
        if unmatched:
            self._note_unmatched(list(unmatched))
        return merged

    def _note_unmatched(self, names: list[str]) -> None:
        model = self.sheet.names.model
        hint = did_you_mean(names[0], model.sensors) if len(names) == 1 and names[0] not in model.index else ""
        named = listing([repr(text[:40]) for text in names], 30)
        self.block.notes.append(f"ignored, as they match no sensor: the rows {named}{hint}")

    def _one_spelling_each(
        self, groups: dict[tuple[str, Mention], list[int]], unmatched: dict[str, None]
    ) -> dict[Mention, list[int]]:
        """An exact name comes before one inside a path. Two paths that end alike may be two instruments."""
        exact = {mention.sensor for _, mention in groups if mention.exact}
        merged: dict[Mention, list[int]] = {}
        spelt: dict[object, str] = {}
        for (name, mention), rows in groups.items():
            if not mention.exact and mention.sensor in exact:
                unmatched[name] = None
                continue
            if not mention.exact and (other := spelt.setdefault(mention.sensor, name)).casefold() != name.casefold():
                message = f"both '{other}' and '{name}' could be {mention.variables[0]}"
                raise self.grid.error(f"{message}; leave one out with --role '{name}=note'", rows[0], self.tags)
            merged[mention] = sorted(merged.get(mention, []) + rows)
        return merged

    def _account(self, fields: list[_Field], rows: list[int]) -> None:
        block, unused = self.block, []
        block.headings = [field.heading for field in fields]
        sensors = listing(list(dict.fromkeys(series.variable for series in block.series)), 6)
        for field in (field for field in fields if field.content or field.heading):
            worded = field.role is None and holds(field.content, CellKind.TEXT) and not self._varies(field)
            role = field.role or (Role.NOTE if worded else Role.UNUSED)
            unit = without_unit(field.heading)[1] if role is Role.VALUE else ""
            unit = "" if unit_conversion.is_blank(unit) else unit
            block.parts.append(
                self.sheet.column_part(field.index, field.heading, role, sensors * (role is Role.SENSOR), unit)
            )
            if field.role is Role.STATISTIC or (field.role is None and not worded):
                unused.append(
                    repr(field.heading[:40])
                    if field.heading
                    else f"with no heading in {self.grid.column_name(field.index)}"
                )
        if unused:
            block.notes.append(f"ignored the columns {listing(unused)}; --role can give each a part")
        block.parts += [self.sheet.rows_part(rows)] if rows else []

    def _varies(self, field: _Field) -> bool:
        """Words that are the same in all rows of a sensor describe it. Others may say something of a reading."""
        pairs = {(self.sheet.text(r, self.tags), self.sheet.text(r, field.index)) for r in self.named}
        return len(pairs) > len({name for name, _ in pairs}) or len(pairs) == len(self.named)
