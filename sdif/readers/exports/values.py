"""The cells of each series as numbers in the model's units, with none where the quality is bad."""

import math
import re
from collections import Counter, defaultdict
from collections.abc import Sequence
from itertools import chain
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sdif.model.errors import InputError, counted, listing
from sdif.model.plant import Model
from sdif.readers.common import unit_conversion
from sdif.readers.common.dimensions import mixed_units, stated_units
from sdif.readers.common.uncertainty import Uncertainty, uncertainty_in
from sdif.readers.exports import quality
from sdif.readers.exports.names import without_unit
from sdif.readers.exports.options import ReadingOptions
from sdif.readers.exports.sheet import Series, SheetBlock
from sdif.readers.exports.times import number_in
from sdif.readers.tables.grid import Cell, Grid, Percent, Unsaved, key_of, text_of
from sdif.readers.tables.numbers import Numbers, is_status, number_parts

_SWITCHED_OFF = ("inf", "+inf", "infinity", "∞")
_NO_NUMBER = re.compile(
    r"[<>≤≥].*|[-+]?(inf(inity)?|∞|1\.#.*)|[(\[]?-?\d+[)\]]:? \D{3}.*|\D*|[^\W\d]{3}.*|\W+[^\W\d]{3}.*", re.IGNORECASE
)
_LEAST_READING = 1e-6  # A percentage of a reading of zero would be no uncertainty at all.
_CODES = (-999, -999.9, -999.25, -6999, -7999, -9999, -9999.9, -99999, -999999, -32768)
_SAME_CODE = 1e-7  # A code that was stored in single precision is this near to itself.
_OVERFLOW = 1e30  # Instruments write 9.9e37, and floats end at 3.4e38.


class Read(NamedTuple):
    """For each row of a series. `sigmas` is NaN where the model's holds."""

    values: NDArray[np.float64]
    sigmas: NDArray[np.float64] | None


def _codes(missing: Sequence[object]) -> list[float]:
    for code in missing:
        if not math.isfinite(math.nan if (number := number_in(code)) is None else number):
            raise InputError(
                f"'{code}' is no number; --missing takes codes such as -9999, as texts are no readings anyway"
            )
    return [number_in(code) or 0.0 for code in missing]


class CellValues:
    """Turns the cells of each series into numbers. `notes` say what was left out or assumed."""

    def __init__(self, model: Model, blocks: Sequence[SheetBlock], options: ReadingOptions) -> None:
        self.model, self.good = model, options.good
        self._notes: list[str] = []
        self._own = stated_units(model)
        self._stated = {model.resolve(name): unit for name, unit in (options.units or {}).items()}
        self._first: dict[str, str] = {}  # The file's unit, for a variable that has none in the model.
        self._converted: dict[str, dict[str, None]] = defaultdict(dict)
        self._statuses, self._bad, self._lost_sigmas = Counter[str](), Counter[str](), Counter[str]()
        every = [series for block in blocks for series in block.series]
        self._missing = _codes(options.missing)
        self._numbers = {grid: self._numbers_for(grid, every, options) for grid in {series.grid for series in every}}
        self._verdicts = self._judged(blocks)

    def _numbers_for(self, grid: Grid, every: list[Series], options: ReadingOptions) -> Numbers:
        own = [series for series in every if series.grid is grid]
        spreads = (grid.column(s.sigma.at, s.rows if s.sigma_row is None else [s.sigma_row]) for s in own if s.sigma)
        return Numbers(grid, chain((grid.column(s.column, s.rows) for s in own), spreads), options.table.decimal)

    def _judged(self, blocks: Sequence[SheetBlock]) -> dict[str, dict[Cell, bool]]:
        """Columns with one heading share one convention, so that a sensor that is bad throughout is seen to be."""
        columns: dict[str, list[tuple[Series, int, str]]] = defaultdict(list)
        for series in (series for block in blocks for series in block.series):
            for index, heading in series.qualities:
                columns[key_of(heading)].append((series, index, heading))
        others, judged = {key_of(heading) for block in blocks for heading in block.headings}, {}
        for key, group in columns.items():
            cells = set(chain.from_iterable(series.grid.column(index, series.rows) for series, index, _ in group))
            series, index, heading = group[0]
            try:
                judged[key], notes = quality.verdicts(heading, cells, others, self.good)
            except quality.Ambiguous as codes:
                message = f"the quality '{heading}' has {codes}, and nothing tells which readings are good"
                advice = f"state the good ones with --good, or ignore it with --role '{heading}=note'"
                raise series.grid.error(f"{message}; {advice}", series.rows[0], index) from None
            self._notes += notes
        return judged

    @property
    def notes(self) -> list[str]:
        notes = list(self._notes)
        notes += [f"converted {listing(list(names))} {change}" for change, names in self._converted.items()]
        if self._bad:
            sensors = listing([f"{name} ({number:,})" for name, number in self._bad.items()])
            notes.append(f"left out {counted(self._bad.total(), 'reading')} of bad or doubtful quality: {sensors}")
        if self._statuses:
            words = listing([f"{word[:50]!r} ({number:,})" for word, number in self._statuses.most_common()])
            notes.append(f"taken as no reading: {words}")
        if self._lost_sigmas:
            cells = listing([f"{what} ({number:,})" for what, number in self._lost_sigmas.items()])
            notes.append(f"taken as no sigma, so that the model's holds: {cells}")
        known = {problem.message for problem in self.model.warnings}
        for problem in mixed_units(self.model, self._own | self._first) if self._first else ():
            if problem.message not in known:
                notes.append(f"in this file's units, {problem.message}; give the variables a unit in the model")
        return notes

    def read(self, series: Series) -> Read:
        """The good readings of a series in the model's unit, and their sigmas if the file has any."""
        grid, cells = series.grid, series.grid.column(series.column, series.rows)
        good = np.ones(len(cells), bool)
        for index, heading in series.qualities:
            good &= np.array(
                list(map(self._verdicts[key_of(heading)].__getitem__, grid.column(index, series.rows))), bool
            )
        if not good.all():
            self._bad[series.variable] += sum(text_of(cells[k]) != "" for k in np.flatnonzero(~good).tolist())
            cells = [cell if sound else "" for cell, sound in zip(cells, good.tolist(), strict=True)]
        stated = self._units_by_row(series)
        values, factors = self._numbers_in(series, cells, stated), np.ones(len(cells))
        for code in self._missing:
            if (coded := np.isclose(values, code, rtol=_SAME_CODE, atol=0)).any():
                values[coded] = np.nan
                self._statuses[f"{code:g}"] += int(coded.sum())
        as_written = values.copy()
        self._look_for_codes(series.variable, values)
        if (doubt := series.mention.doubt) and not any(stated) and series.variable not in self._stated:
            self._notes.append(
                f"the tag of {series.variable} has '{doubt}' in it, which is not taken as a unit; if it is one, "
                f"--unit '{series.variable}=UNIT' states the file's"
            )
        for unit in dict.fromkeys(stated):
            at = slice(None) if len(stated) == 1 else np.flatnonzero(np.array(stated, object) == unit)
            if np.isfinite(values[at]).any():
                change = self._conversion(series, unit, series.rows[0 if isinstance(at, slice) else at[0]])
                values[at], factors[at] = values[at] * change.factor + change.offset, change.factor
        return Read(values, self._sigmas(series, values, as_written, factors) if series.sigma else None)

    def _look_for_codes(self, name: str, values: NDArray[np.float64]) -> None:
        """Such a number may be a true reading, as of a duty in watts, so it is only pointed out."""
        codes, numbers = np.unique(values[np.isin(values, _CODES) | (abs(values) >= _OVERFLOW)], return_counts=True)
        for code, number in zip(codes.tolist(), numbers.tolist(), strict=True):
            self._notes.append(
                f"{name} reads {code:g} in {counted(number, 'row')}. Loggers write that for no value, "
                f"but it is taken as a reading; if it is none, give --missing={code:.8g}"
            )

    def _units_by_row(self, series: Series) -> list[str]:
        """One for all rows, or one for each. A unit that is written once holds for the sensor's other rows."""
        if series.unit_column is None:
            return [series.unit]
        texts = list(map(text_of, series.grid.column(series.unit_column, series.rows)))
        last = next(filter(None, (series.unit, *texts)), "")
        return [last := text or series.unit or last for text in texts]

    def _numbers_in(self, series: Series, cells: list[Cell], stated: list[str]) -> NDArray[np.float64]:
        """A unit that a cell gives for itself goes into `stated`."""
        numbers = self._numbers[series.grid]
        plain, others = numbers.plain(cells)
        values = np.array(plain, float)
        for k in others:
            row, cell = series.rows[k], cells[k]
            if self._is_status(cell):
                continue
            suffix = number_parts(cell)[1] if isinstance(cell, str) and not isinstance(cell, Unsaved) else ""
            own = self._own.get(series.variable, "")
            if suffix not in ("", "%") and not self._is_unit(suffix, own, cell):
                suffix = ""
            values[k], percent = numbers.number(row, series.column, suffix)
            if percent and not own and unit_conversion.is_blank(stated[min(k, len(stated) - 1)]):
                if not isinstance(cell, Percent):
                    message = f"'{text_of(cell)}' could mean {values[k]:g} or {values[k] / 100:g}"
                    raise series.grid.error(
                        f'{message}; give {series.variable} the unit "%" or "fraction"', row, series.column
                    )
                values[k] = float(cell)
            elif percent or suffix:
                stated *= len(cells) // len(stated)
                # A cell's % says nothing against a heading's wt%.
                shown = "%" if percent else suffix
                stated[k] = stated[k] if stated[k] and unit_conversion.are_alike(stated[k], shown) else shown
        return values

    def _is_status(self, cell: Cell) -> bool:
        if isinstance(cell, float) and not math.isfinite(cell):
            cell = str(cell)
        if not isinstance(cell, str) or isinstance(cell, Unsaved):
            return False
        text = text_of(cell)
        marked = quality.are_verdicts([rest := number_parts(text)[1].strip("()[] ")]) and not quality.are_verdicts(
            [rest], True
        )
        if not (is_status(text) or marked or _NO_NUMBER.fullmatch(text[:200])):
            return False
        self._statuses.update([text] if text else [])
        return True

    def _is_missing(self, cell: Cell) -> bool:
        return bool(self._missing) and number_in(cell) in self._missing

    def _is_unit(self, suffix: str, own: str, cell: Cell) -> bool:
        """In `7l` the letter is as likely a slip."""
        if own and unit_conversion.are_alike(suffix, own):
            return True
        return (len(suffix) > 1 or text_of(cell).endswith(f" {suffix}")) and unit_conversion.is_known(suffix)

    def _conversion(self, series: Series, unit: str, row: int) -> unit_conversion.Conversion:
        name, unit = series.variable, self._stated.get(series.variable, unit)
        if unit_conversion.is_blank(unit):
            return unit_conversion.Conversion()
        own = self._own.get(name) or self._first.setdefault(name, unit)
        where, option = "in the model" if name in self._own else "elsewhere", f"--unit '{name}=UNIT' states the file's"
        place = (row, series.column) if series.unit != unit else series.place
        try:
            change = unit_conversion.conversion(unit, own)
        except unit_conversion.Incompatible:
            message = f"{name} is in '{unit}' here, which cannot be converted to its unit {where}, '{own}'; {option}"
            raise series.grid.error(message, *place) from None
        if change is None and (unit_conversion.is_doubtful(unit) or unit_conversion.is_doubtful(own)):
            message = f"{name} is in '{unit}' here and in '{own}' {where}, and usage differs on the size of that unit"
            raise series.grid.error(f"{message}; {option}", *place)
        if change is None:
            strange = own if unit_conversion.is_known(unit) else unit
            self._notes.append(
                f"{name} is in '{unit}' here but in '{own}' {where}; "
                f"'{strange}' is no known unit, so nothing is converted; {option}"
            )
        elif change[:2] != (1, 0):
            offset = f", adding {change.offset:.6g} {change.assumption}".rstrip() if change.offset else ""
            factor = f" (times {change.factor:.6g})" * (change.factor != 1)
            self._converted[f"from {unit} to {own}{offset}{factor}"][name] = None
        return change or unit_conversion.Conversion()

    def _sigmas(
        self, series: Series, values: NDArray[np.float64], as_written: NDArray[np.float64], factors: NDArray[np.float64]
    ) -> NDArray[np.float64]:
        """A sigma is in the unit of its reading, unless it says otherwise. One of `inf` takes the reading away."""
        assert series.sigma
        (column, heading), grid, numbers = series.sigma, series.grid, self._numbers[series.grid]
        meaning, sigmas = uncertainty_in(heading or "sigma") or Uncertainty(), np.full(len(values), np.nan)
        self._notes += [meaning.note] if meaning.note else []
        headed = without_unit(heading)[1]
        headed = (
            headed if headed and not re.search(r"[%=]|sigma|^\d", headed) and unit_conversion.is_known(headed) else ""
        )
        for k, row in enumerate(series.rows if series.sigma_row is None else [series.sigma_row] * len(values)):
            cell = grid.cell(row, column)
            if text_of(cell).casefold() in _SWITCHED_OFF:
                values[k] = np.nan
            if math.isnan(values[k]) or cell == "":
                continue
            if is_status(cell) or self._is_missing(cell):
                self._lost_sigmas[f"{text_of(cell)[:30]!r} for {series.variable}"] += 1
                continue
            suffix = number_parts(cell)[1] if isinstance(cell, str) else ""
            suffix = (
                suffix
                if suffix not in ("", "%") and self._is_unit(suffix, self._own.get(series.variable, ""), cell)
                else ""
            )
            spread, percent = numbers.number(row, column, suffix)
            percent |= meaning.percent
            if spread < 0 or (percent and meaning.variance):
                raise grid.error(
                    "a variance cannot be a percentage" if spread >= 0 else "sigma cannot be negative", row, column
                )
            spread = math.sqrt(spread) if meaning.variance else spread / meaning.sigmas
            if percent:
                sigmas[k] = spread * max(abs(as_written[k]), _LEAST_READING) / 100 * factors[k]
            else:
                unit = suffix or headed
                sigmas[k] = spread * (self._conversion(series, unit, row).factor if unit else factors[k])
        return sigmas
