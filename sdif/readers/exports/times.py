"""Times as they are written: in one column or two, as text, as spreadsheet serials or as epoch numbers."""

import re
from collections.abc import Sequence
from datetime import UTC, date, datetime, time, timedelta, timezone
from functools import lru_cache
from typing import NamedTuple, TypeAlias

from sdif.model.errors import InputError
from sdif.readers.tables.grid import Cell, key_of, text_of

ORDERS = ("dmy", "mdy", "ymd")
_CLOCK = re.compile(
    r"(?<![\d:])(?P<h>[012]?\d):(?P<m>[0-5]\d)(?::(?P<s>[0-5]\d)(?:[.,:](?P<part>\d{1,9}))?)?(?![\d:])"
    r"(?: ?(?P<half>[AaPp])\.?[Mm]\b\.?)?"
    r"(?: ?(?P<zone>Z\b|(?:UTC|GMT)?[+-][01]\d(?::?[0-5]\d)?$|(?:UTC|GMT)[+-]\d$|[A-Z]{2,3}[TZCK]$))?"
)
_NUMERIC = re.compile(r"(\d{4}|\d\d?)([-/.]) ?(\d\d?)\2 ?(\d{4}|\d\d?)\.?")
_DOTTED = re.compile(r"([01]?\d|2[0-3])\.([0-5]\d)\.([0-5]\d)")
_DATE_AND_HOUR = re.compile(
    r"(?P<day>\d{1,4}[-/.]\d\d?[-/.]\d{1,4})[ T](?P<h>[01]?\d|2[0-3])(?:\.(?P<m>[0-5]\d)(?:\.(?P<s>[0-5]\d))?)?"
)
_COMPACT = re.compile(r"(?:19|20)\d{6}[T _]\d{4}(?:\d\d)?Z?")
_MONTHS = {
    name: month
    for month, names in {
        "Jan": "jan january januar janv janvier ene", "Feb": "feb february februar févr février",
        "Mar": "mar march mär märz mrz mars", "Apr": "apr april avr avril abr", "May": "may mai",
        "Jun": "jun june juni juin", "Jul": "jul july juli juil juillet", "Aug": "aug august août ago",
        "Sep": "sep sept september septembre", "Oct": "oct october okt oktober octobre", "Nov": "nov november novembre",
        "Dec": "dec december dez dezember déc décembre dic",
    }.items()
    for name in names.split()
}  # fmt: skip
_IDLE_WORDS = re.compile(r"(?i)\b(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\b\.?,?|(?<=\d)(?:st|nd|rd|th)\b|\bat\b")
PLAIN_ISO = re.compile(r"(\d{4}-\d\d-\d\d)[T ]([01]\d|2[0-3]):([0-5]\d)(?::([0-5]\d))?", re.ASCII)
_LETTERS = re.compile(r"[^\W\d_]+")
_SERIAL_ZERO, _EPOCH = datetime(1899, 12, 30), datetime(1970, 1, 1)
# Counts that fall between about 1980 and 2100: the lowest, the highest, the origin, and the seconds in one.
_COUNTS = (
    (29_000, 73_000, _SERIAL_ZERO, 86_400.0),
    (2.9e10, 7.3e10, _SERIAL_ZERO, 0.0864),  # WinCC's Time_ms is a serial times a million.
    *((3e8 * per, 4.1e9 * per, _EPOCH, 1 / per) for per in (1, 1e3, 1e6, 1e9)),
)
_SPAN = re.compile(r"(\d+(?:\.\d+)?)? ?(s|sec|second|m|min|minute|h|hr|hour|d|day)s?")
_SECONDS = {"s": 1, "m": 60, "h": 3600, "d": 86_400}

Key: TypeAlias = datetime | timedelta | str | None


class Written(NamedTuple):
    """What one cell says. `day` is the text of a date that is yet to be read, and so may `zone` be."""

    day: date | str | None = None
    clock: timedelta | None = None
    zone: timezone | str | None = None


class Stamp(NamedTuple):
    """`label` is the time as given. Readings share a row if they have one `key`: a moment, a time of day, or the label.

    It is `doubtful` if day and month may be the other way round.
    """

    label: Cell
    key: Key
    doubtful: bool = False


def written(cell: Cell) -> Written | None:
    """None if the cell is no date and no time of day."""
    if isinstance(cell, str):
        return _written_text(cell) if 4 <= len(cell) < 60 else None
    if isinstance(cell, datetime):
        zone = None if (offset := cell.utcoffset()) is None else timezone(offset)
        return Written(cell.date() if cell.year > 1900 else None, _since_midnight(cell.time()), zone)
    if isinstance(cell, date):
        return Written(cell)
    if isinstance(cell, time | timedelta):
        return Written(None, _since_midnight(cell) if isinstance(cell, time) else cell)
    return None


def _since_midnight(clock: time) -> timedelta:
    return timedelta(0, 3600 * clock.hour + 60 * clock.minute + clock.second, clock.microsecond)


@lru_cache(maxsize=1 << 16)
def _written_text(cell: str) -> Written | None:
    if iso := PLAIN_ISO.fullmatch(cell):  # By far the commonest.
        return Written(iso[1], timedelta(0, 3600 * int(iso[2]) + 60 * int(iso[3]) + int(iso[4] or 0)))
    text = text_of(cell).removeprefix("'")
    if _COMPACT.fullmatch(text):
        try:
            return written(datetime.fromisoformat(text))
        except ValueError:
            return None
    if dated := _DATE_AND_HOUR.fullmatch(text):
        text = f"{dated['day']} {dated['h']}:{dated['m'] or '00'}:{dated['s'] or '00'}"
    if not (found := _CLOCK.search(text)):
        return Written(text) if _is_date(text) else None
    day = f"{text[: found.start()].removesuffix('T')} {text[found.end() :]}".strip(" ,_-")
    if day and not _is_date(day):
        return None
    hour = int(found["h"]) % 12 + 12 * (found["half"] in "Pp") if found["half"] else int(found["h"])
    clock = timedelta(0, 3600 * hour + 60 * int(found["m"]) + float(f"{found['s'] or 0}.{found['part'] or 0}"))
    # With no date, 08:00-09:00 is an interval.
    return Written(day or None, clock, found["zone"] if day or (found["zone"] or "").isalpha() else None)


@lru_cache(maxsize=1 << 14)
def _is_date(text: str) -> bool:
    text = _IDLE_WORDS.sub("", text).strip()
    words = _LETTERS.findall(text)
    return bool(
        _NUMERIC.fullmatch(text) or (len(words) == 1 and words[0].casefold() in _MONTHS and re.search(r"\d", text))
    )


def are_counts(numbers: Sequence[float]) -> tuple[datetime, float] | None:
    """The origin and the seconds in one, if these numbers all count time from a known origin."""
    low, high = min(numbers, default=0), max(numbers, default=0)
    return next(((origin, unit) for least, most, origin, unit in _COUNTS if least <= low and high <= most), None)


def number_in(cell: Cell) -> float | None:
    """The cell as a number, with either decimal mark; None if it is none."""
    try:
        return None if isinstance(cell, bool) else float(str(cell).replace(",", "."))
    except ValueError:
        return None


def _with_colons(cells: Sequence[Cell]) -> Sequence[Cell]:
    """08.10.12 may be a date. It is a time of day if all cells are like it, and some of them can be no date."""
    texts = [text_of(cell) for cell in cells[:1]]
    if not texts or not _DOTTED.fullmatch(texts[0]):
        return cells
    parts = [_DOTTED.fullmatch(text) for cell in cells if (text := text_of(cell))]
    if not all(parts) or not any(found and (int(found[1]) == 0 or not 0 < int(found[2]) <= 31) for found in parts):
        return cells
    return [text_of(cell).replace(".", ":") for cell in cells]


def column_of_times(cells: Sequence[Cell], heading: str, with_zones: bool = False) -> list[Written | None]:
    """A number is a time only if all numbers of its column are. `with_zones`, one that counts from 1970 says that it is
    UTC."""
    found = list(map(written, _with_colons(cells)))
    numbers = {k: n for k, cell in enumerate(cells) if found[k] is None and (n := number_in(cell)) is not None}
    values, name = list(numbers.values()), key_of(heading)
    if not numbers or name == "sample":
        return found
    counted, of_day = (
        are_counts(values),
        min(values) >= 0 and name in ("hour", "hora", "heure", "time", "uhrzeit", "zeit"),
    )
    for k, number in numbers.items():
        if counted and number == number:
            seconds = number * counted[1]
            moment = counted[0] + timedelta(0, round(seconds, 3 if counted[0] is _EPOCH else 0))
            found[k] = written(moment.replace(tzinfo=UTC) if with_zones and counted[0] is _EPOCH else moment)
        elif re.fullmatch(r"(19|20)\d\d[01]\d[0-3]\d", text := text_of(cells[k])):
            found[k] = Written(f"{text[:4]}-{text[4:6]}-{text[6:]}")
        elif of_day and max(values) <= 24 and name.startswith("h"):
            found[k] = Written(None, timedelta(0, round(3600 * number)))
        elif of_day and max(values) < 1:
            found[k] = Written(None, timedelta(0, round(86_400 * number)))
    return found


class Calendar:
    """The order of day and month is learnt from all dates of the file. With dots between them, the day is first."""

    def __init__(self, order: str | None, days: Sequence[str]) -> None:
        if order not in (None, *ORDERS):
            raise InputError(f"the order of dates must be one of {', '.join(ORDERS)}")
        matches = [found for day in days if (found := _NUMERIC.fullmatch(_IDLE_WORDS.sub("", day).strip()))]
        pairs = [(int(found[1]), int(found[3]), found[2], found[0]) for found in matches if len(found[1]) < 4]
        self.shown = {"dmy": [p[3] for p in pairs if p[0] > 12], "mdy": [p[3] for p in pairs if p[1] > 12]}
        possible = [name for name, proofs in self.shown.items() if proofs] or ["dmy"] * all(p[2] == "." for p in pairs)
        self.order = order or (possible[0] if len(possible) == 1 else None)
        self._days: dict[str, tuple[date | None, bool]] = {}

    def stamp(self, label: Cell, parts: Sequence[Written | None], zone: timezone | None) -> Stamp:
        """The first date among the parts, at the first time of day that is not a date's own midnight."""
        known = [part for part in parts if part]
        dated = next((part for part in known if part.day), Written())
        clock = dated.clock or next((part.clock for part in known if not part.day), dated.clock)
        day, doubtful = self._day(dated.day) if isinstance(dated.day, str) else (dated.day, False)
        if day is not None:
            return Stamp(label, datetime(day.year, day.month, day.day, tzinfo=zone) + (clock or timedelta()), doubtful)
        if clock is not None and not dated.day and len(known) == len(parts):
            return Stamp(label, clock)
        return Stamp(label, None if label is None else text_of(label))

    def _day(self, text: str) -> tuple[date | None, bool]:
        if text not in self._days:
            plain = _IDLE_WORDS.sub("", text).strip()
            numeric = _NUMERIC.fullmatch(plain)
            year_first = bool(numeric and len(numeric[1]) == 4)
            doubtful = bool(numeric and not year_first and not self.order and int(numeric[1]) != int(numeric[3]))
            self._days[text] = _date(plain, "ymd" if year_first else self.order or "dmy", bool(numeric)), doubtful
        return self._days[text]


def _date(text: str, order: str, numeric: bool) -> date | None:
    if numeric:
        parts = dict(zip(order, map(int, re.findall(r"\d+", text)), strict=True))
        try:
            return date(parts["y"] + (parts["y"] < 100) * (2000 if parts["y"] < 70 else 1900), parts["m"], parts["d"])
        except ValueError:
            return None
    from dateutil.parser import parse

    text = _LETTERS.sub(lambda word: f" {_MONTHS[word[0].casefold()]} ", re.sub(r"[-/.,]", " ", text))
    try:  # Whatever the text leaves out would come from the default.
        found = {parse(text, default=datetime(2000 + k, k, k), yearfirst=order == "ymd").date() for k in (1, 3)}
    except (ValueError, OverflowError):
        return None
    return found.pop() if len(found) == 1 else None


def instant(moment: datetime) -> datetime:
    """For sorting: a moment with no zone counts as UTC."""
    return moment.astimezone(UTC).replace(tzinfo=None) if moment.tzinfo else moment


def span_of(text: str) -> timedelta:
    """
    >>> span_of("15min"), span_of("1 day")
    (datetime.timedelta(seconds=900), datetime.timedelta(days=1))
    """
    found = _SPAN.fullmatch(str(text).strip().lower()[:30])
    seconds = float(found[1] or 1) * _SECONDS[found[2][0]] if found else 0
    if not 1 <= seconds <= 366 * 86_400:
        raise InputError(f"'{text}' is no interval from 1s to 366d; write it like 30s, 15min, 1h or 1d")
    return timedelta(0, seconds)
