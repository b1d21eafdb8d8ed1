"""Series lined up by their times, as rows of one table."""

import math
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from datetime import datetime, timedelta, tzinfo
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from sdif.model import limits
from sdif.model.errors import counted, listing
from sdif.model.records import sensor_name
from sdif.readers.exports.modes import ModeCells
from sdif.readers.exports.sheet import Series, SheetBlock, TimeColumns
from sdif.readers.exports.stamps import Stamps
from sdif.readers.exports.times import Key, Stamp, instant
from sdif.readers.exports.values import Read
from sdif.readers.exports.zones import is_one_clock, passes
from sdif.readers.tables.grid import text_of

_CLOCK_CHANGE = range(4)  # The hours in which clocks are put back.
_HOUR = timedelta(hours=1)
_ORIGIN = datetime(2001, 1, 1)  # A Monday, so that intervals of seven days are weeks.

# The block, if times mean nothing beyond it; the time; which time it is met; and for an interval, the mode.
_Slot: TypeAlias = tuple[int, Key, int, str]


class _Entries(NamedTuple):
    sensor: str
    rows: Sequence[int]
    values: NDArray[np.float64]
    sigmas: NDArray[np.float64] | None


class Samples:
    """Readings of one time share a row. With a `span`, those of one interval and one mode are averaged."""

    def __init__(
        self,
        blocks: Sequence[SheetBlock],
        read: Mapping[Series, Read],
        stamps: Stamps,
        span: timedelta | None,
        modes: ModeCells,
    ) -> None:
        self.read, self.stamps, self.span, self._mode_cells = read, stamps, span, modes
        self._modes: dict[int, str] = {}
        self.series = [series for block in blocks for series in block.series if series.rows]
        self.notes: list[str] = []
        self.times: list[Stamp] = []
        self._slots: dict[_Slot, int] = {}
        self._repeated: dict[str, None] = {}
        self._twice: dict[str, None] = {}
        self._held: dict[tuple[str, int], float] = {}
        self._placed: dict[tuple[TimeColumns, int], list[int]] = {}
        self._numbers: dict[tuple[str, Key], int] = {}
        in_blocks = Counter(name for block in blocks for name in {series.name for series in block.series})
        self._several = {name for name, number in in_blocks.items() if number > 1}
        self._block = {series: k for k, block in enumerate(blocks) for series in block.series}
        self._of_streams = {series for block in blocks if block.of_one_stream for series in block.series}
        if len({s.clock for s in self._of_streams if not s.listed and not s.clock.columns and len(s.rows) > 1}) > 1:
            self.notes.append("the sheets have no times or labels, so their rows are put together by their order")
        self._starts: dict[tuple[datetime, bool], datetime] = {}
        for clock, series in {series.clock: series for series in self.series if series.listed}.items():
            for row in clock.rows:  # So that the samples keep the order of the file.
                self._first_row(series, row)
        self._entries = self._as_they_stand() or [
            entries for series in self.series for entries in self._entries_of(series)
        ]
        self._check_repeats()

    def _as_they_stand(self) -> list[_Entries]:
        """The quick way, where each row of the file is a sample."""
        clocks = {series.clock for series in self.series}
        if self.span or len(clocks) != 1 or any(s.listed or s.mode_column is not None for s in self.series):
            return []
        times = list(self.stamps.of[clocks.pop()].values())
        if len({stamp.key for stamp in times}) < len(times):
            return []
        self.times, rows = times, list(range(len(times)))
        return [_Entries(series.name, rows, *self.read[series]) for series in self.series]

    def _stamp(self, series: Series, row: int) -> tuple[int, Stamp]:
        stamp = self.stamps.of[series.clock][row]
        scoped = stamp.key is None or (bool(self._several) and not isinstance(stamp.key, datetime))
        apart = scoped and not ((series.listed or series in self._of_streams) and not self._several)
        scope = self._block[series] if apart else -1
        return scope, self._interval(stamp, series, row) if self.span else stamp

    def _interval(self, stamp: Stamp, series: Series, row: int) -> Stamp:
        assert self.span
        column = series.clock.columns[0].at if series.clock.columns else None
        if stamp.doubtful:
            message = f"'{text_of(stamp.label)}' could have the day or the month first; give --dates dmy or --dates mdy"
            raise series.grid.error(message, row, column)
        if isinstance(stamp.key, datetime):
            start = self._start(stamp.key, self.span)
            return Stamp(start, start)
        if isinstance(stamp.key, timedelta):
            return Stamp(str(since := stamp.key - stamp.key % self.span), since)
        cause = "this row has none" if stamp.label is None else f"'{text_of(stamp.label)[:40]}' is none"
        raise series.grid.error(f"--every needs times, but {cause}", row, column)

    @cached_property
    def _common_zone(self) -> tzinfo | None:
        """Where the file mixes zones, the first one: intervals go by its clock."""
        keys = (stamp.key for own in self.stamps.of.values() for stamp in own.values())
        moments = [key for key in keys if isinstance(key, datetime) and key.tzinfo]
        if is_one_clock(moments):
            return None
        self.notes.append(
            f"the times are in several zones, and the intervals go by {moments[0].tzname()}; see --timezone"
        )
        return moments[0].tzinfo

    def _start(self, moment: datetime, span: timedelta) -> datetime:
        """Intervals go by the clock, so a day or a shift is one though the clocks change in it. But an hour that comes
        twice is two."""
        if moment.tzinfo and self._common_zone:
            moment = moment.astimezone(self._common_zone)
        start = moment - (moment.replace(tzinfo=None) - _ORIGIN) % span
        if span <= _HOUR:
            return start
        # Its offset is that of the first reading in it, unless the zone is known.
        clock = start.replace(tzinfo=None)
        if (clock, bool(start.tzinfo)) not in self._starts:
            known = passes(clock, self.stamps.zone) if self.stamps.zone else []
            self._starts[clock, bool(start.tzinfo)] = known[0] if known else start
        return self._starts[clock, bool(start.tzinfo)]

    def _row(self, scope: int, stamp: Stamp, turn: int, mode: str = "") -> int:
        row = self._slots.setdefault((scope, stamp.key, turn, mode), len(self._slots))
        if row == len(self.times):
            self.times.append(stamp)
        return row

    def _first_row(self, series: Series, row: int) -> int:
        if not self.span:
            return self._row(*self._stamp(series, row), 0)
        return self._in_mode(self._row(*self._stamp(series, row), 0, self._mode_cells.of(series, row)), series, row)

    def _in_mode(self, sample: int, series: Series, row: int) -> int:
        """Take note of the mode of the sample that a row of the file belongs to, and return the sample."""
        if (mode := self._mode_cells.of(series, row)) and self._modes.setdefault(sample, mode) != mode:
            message = f"this time has the two modes '{self._modes[sample]}' and '{mode}'"
            raise series.grid.error(message, row, series.mode_column)
        return sample

    @property
    def modes(self) -> list[str]:
        """The mode of each row of `table`; empty if no column names any."""
        return [self._modes.get(sample, "") for sample in self._order()] if self._modes else []

    def _entries_of(self, series: Series) -> list[_Entries]:
        values, sigmas = self.read[series]
        if self.span:
            shared = (series.clock, id(series.rows))
            if shared not in self._placed:
                self._check_order(series)
                self._placed[shared] = [self._first_row(series, r) for r in series.rows]
            return [_Entries(series.name, self._placed[shared], values, sigmas)]
        if series.listed:
            return self._listed(series)
        # The sensors of a block that stand in no other share their rows, which are worked out once.
        key = (series.clock, -1 if series.name not in self._several else series.column)
        if key not in self._placed:
            self._placed[key] = [self._next_row(series, r) for r in series.rows]
        return [_Entries(series.name, self._placed[key], values, sigmas)]

    def _next_row(self, series: Series, row: int) -> int:
        scope, stamp = self._stamp(series, row)
        key = (f"{series.name} {scope}", stamp.key)
        turn = self._numbers[key] = self._numbers.get(key, -1) + 1
        if turn and isinstance(stamp.key, datetime | timedelta):
            self._repeated[text_of(stamp.label)] = None
        return self._in_mode(self._row(scope, stamp, turn), series, row)

    def _listed(self, series: Series) -> list[_Entries]:
        """A second reading at one time is a second meter's, a copy, or in the hour in which the clocks went back."""
        (values, sigmas), found = self.read[series], dict[str, tuple[list[int], list[int]]]()
        meters = [sensor_name(series.variable, k) for k in series.mention.meters]
        for k, (r, value) in enumerate(zip(series.rows, values.tolist(), strict=True)):
            scope, stamp = self._stamp(series, r)
            row = self._row(scope, stamp, 0)
            name = next((name for name in meters if (name, row) not in self._held), meters[0])
            if (before := self._held.get((name, row))) is not None:
                if stamp.key is None:
                    message = f"'{series.variable}' has more readings here than it has sensors (its count)"
                    raise series.grid.error(
                        f"{message}; --role 'column A=time' names a column that tells them apart", r, series.place[1]
                    )
                changed = isinstance(stamp.key, datetime) and not stamp.key.tzinfo and stamp.key.hour in _CLOCK_CHANGE
                if (
                    changed
                    and (name, self._slots.get((scope, stamp.key, 1, ""), -1)) not in self._held
                    and self._is_clock_change(stamp)
                ):
                    row = self._row(scope, stamp, 1)
                    self._repeated[text_of(stamp.label)] = None
                elif before == value or math.isnan(before) or math.isnan(value):
                    self._twice[f"{series.variable} at {text_of(stamp.label)}"] = None
                    if math.isnan(value) or before == value:
                        continue
                else:
                    message = f"'{series.variable}' has two different readings at {text_of(stamp.label)}"
                    raise series.grid.error(f"{message}; --every averages them", r, series.column)
            self._held[name, row] = value
            rows, kept = found.setdefault(name, ([], []))
            rows.append(self._in_mode(row, series, r))
            kept.append(k)
        return [
            _Entries(name, rows, values[kept], None if sigmas is None else sigmas[kept])
            for name, (rows, kept) in found.items()
        ]

    def _is_clock_change(self, stamp: Stamp) -> bool:
        """Clocks go back on a Sunday in spring or autumn."""
        return isinstance(stamp.key, datetime) and stamp.key.weekday() == 6 and stamp.key.month in (3, 4, 9, 10, 11)

    def _check_order(self, series: Series) -> None:
        """Averages must not mix readings that only look as if they were of one time."""
        stamps, seen = self.stamps.of[series.clock], set()
        for stamp in (stamps[r] for r in series.rows):
            if isinstance(stamp.key, datetime) and not stamp.key.tzinfo and stamp.key.hour in _CLOCK_CHANGE:
                if stamp.key in seen and self._is_clock_change(stamp) and len(series.mention.meters) == 1:
                    day = stamp.key.date()
                    self.notes.append(f"the clocks seem to go back on {day}; --timezone keeps the two hours apart")
                seen.add(stamp.key)
        keys = [(r, key) for r in series.rows if isinstance(key := self.stamps.of[series.clock][r].key, timedelta)]
        if keys != sorted(keys, key=lambda pair: pair[1]):
            row = next(r for (_, before), (r, key) in pairwise(keys) if key < before)
            raise series.grid.error("the time of day goes back here, so --every needs the date too", row)

    def _check_repeats(self) -> None:
        if self._repeated:
            self.notes.append(
                f"these times are repeated, and each stands for a row of its own: {listing(list(self._repeated))}"
            )
        if self._twice:
            self.notes.append(f"listed twice, and taken once: {listing(list(self._twice))}")

    def table(self) -> tuple[list[str], list[Stamp], NDArray[np.float64], NDArray[np.float64] | None]:
        """The sensors, the times, the values and the sigmas."""
        place = {name: k for k, name in enumerate(dict.fromkeys(entries.sensor for entries in self._entries))}
        most = limits.LONG_CELLS if len(self.times) <= limits.LONG_ROWS else limits.TABLE_CELLS
        if len(self.times) * len(place) > most:
            message = f"with a row for each time, this table is past the limit of {most:,} cells; --every makes fewer"
            raise self.series[0].grid.error(message, 0)
        order, shape = self._order(), (len(self.times), len(place))
        means, at = np.empty(shape), np.array(order, int)
        spreads = np.empty(shape) if any(entries.sigmas is not None for entries in self._entries) else None
        of_sensor, rows = defaultdict(list), {id(entries.rows): entries.rows for entries in self._entries}
        arrays = {key: np.array(own, int) for key, own in rows.items()}
        for entries in self._entries:
            of_sensor[entries.sensor].append(entries)
        for name, own in of_sensor.items():
            where, values = np.concatenate([arrays[id(e.rows)] for e in own]), np.concatenate([e.values for e in own])
            means[:, place[name]] = _means(where, values, len(at))[at]
            if spreads is not None:
                sigmas = np.concatenate([e.values * np.nan if e.sigmas is None else e.sigmas for e in own])
                # A meter's error is much the same all through an interval, so averaging does not lessen it.
                squares = np.where(np.isnan(values), np.nan, sigmas**2)
                spreads[:, place[name]] = np.sqrt(_means(where, squares, len(at)))[at]
        times = [self.times[k] for k in order]
        self._note_times(times, list(place), ~np.isnan(means))
        return list(place), times, means, spreads

    def _order(self) -> list[int]:
        """The file's own order, if one sensor shows it or it runs backwards; else that of time."""
        given, keys = list(range(len(self.times))), [stamp.key for stamp in self.times]
        if (not self.span and self._entries[0].rows == given) or any(stamp.doubtful for stamp in self.times):
            return given
        moments = [instant(key) for key in keys if isinstance(key, datetime)]
        if len(moments) < len(keys) or (not self.span and moments == sorted(moments, reverse=True)):
            return given
        turns = [turn for _, _, turn, _ in self._slots]
        # The second pass through a repeated hour comes after the whole of the first.
        return sorted(
            given, key=lambda k: (moments[k].replace(minute=0, second=0, microsecond=0), turns[k], moments[k])
        )

    def _note_times(self, times: list[Stamp], sensors: list[str], present: NDArray[np.bool_]) -> None:
        if doubtful := next((stamp for stamp in times if stamp.doubtful), None):
            text = f"'{text_of(doubtful.label)}' could have the day or the month first"
            if len({series.clock for series in self.series}) > 1 and self._mixes_forms():
                raise self.series[0].grid.error(f"{text}; give --dates dmy or --dates mdy", self.series[0].rows[0])
            self.notes.append(f"{text}, so there are no timestamps; --dates dmy or --dates mdy gives them")
        undated = [stamp for stamp in times if not isinstance(stamp.key, datetime)]
        if undated and len(undated) < len(times):
            labels = listing([repr(text_of(stamp.label or "")[:30]) for stamp in undated], 5)
            self.notes.append(
                f"{counted(len(undated), 'row')} among dated ones with no time that can be read: {labels}"
            )
        apart = len({series.clock for series in self.series}) > 1 or any(series.listed for series in self.series)
        company = (present & (present.sum(axis=1) > 1)[:, None]).sum(axis=0)
        lonely = [
            name
            for name, shared, own in zip(sensors, company, present.sum(axis=0), strict=True)
            if own and 2 * shared < own
        ]
        if apart and len(sensors) > 1 and lonely and isinstance(times[0].key, datetime | timedelta):
            advice = "a longer interval for --every" if self.span else "--every 1h, or another interval,"
            self.notes.append(
                f"most readings of {listing(lonely)} share their time with no other sensor's; {advice} aligns them"
            )

    def _mixes_forms(self) -> bool:
        """Whether one clock has doubtful dates and another none, so that the order decides which rows meet."""
        return len({any(stamp.doubtful for stamp in own.values()) for own in self.stamps.of.values() if own}) > 1


def _means(rows: NDArray[np.int_], values: NDArray[np.float64], size: int) -> NDArray[np.float64]:
    """Of the values that belong to each row; NaN where there is none."""
    good = ~np.isnan(values)
    with np.errstate(invalid="ignore"):
        means: NDArray[np.float64] = np.bincount(rows[good], values[good], size) / np.bincount(
            rows[good], minlength=size
        )
    return means
