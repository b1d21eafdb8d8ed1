"""Time zones: by abbreviation, by offset, and by name.

A moment always has a fixed offset. Two with one `ZoneInfo` would compare by their clocks alone, and so the hour that
comes twice would be one.
"""

import re
from collections.abc import Collection, Iterator, Sequence
from datetime import datetime, timedelta, timezone
from itertools import groupby, pairwise
from typing import TYPE_CHECKING

from sdif.model.errors import InputError, did_you_mean

if TYPE_CHECKING:
    from zoneinfo import ZoneInfo

# Hours east of Greenwich.
_HOURS = {
    "Z": 0, "UTC": 0, "GMT": 0, "WET": 0, "WEST": 1, "CET": 1, "CEST": 2, "MEZ": 1, "MESZ": 2, "EET": 2, "EEST": 3,
    "MSK": 3, "SAST": 2, "SGT": 8, "HKT": 8, "JST": 9, "KST": 9, "AWST": 8, "ACST": 9.5, "ACDT": 10.5, "AEST": 10,
    "AEDT": 11, "NZST": 12, "NZDT": 13, "NDT": -2.5, "ADT": -3, "EDT": -4, "EST": -5, "CDT": -5, "MDT": -6, "MST": -7,
    "PDT": -7, "AKDT": -8, "AKST": -9, "HST": -10,
}  # fmt: skip
# These stand for other zones too, and are known only beside their other half of the year.
_BESIDE = {
    "CST": ("CDT", -6),
    "PST": ("PDT", -8),
    "AST": ("ADT", -4),
    "NST": ("NDT", -3.5),
    "BST": ("GMT", 1),
    "IST": ("GMT", 1),
}
_OFFSET = re.compile(r"([+-])([01]?\d)(?::?([0-5]\d))?$")
_IN_HEADING = re.compile(r"(?i)(?<![a-z])(?:UTC|GMT) ?([+-][01]?\d(?::?[0-5]\d)?)?(?![a-z\d])")
_SEASON = timedelta(days=20)  # Clocks do not change twice within this.


def zone_named(name: str) -> "ZoneInfo":
    """Raises `InputError` if there is no such zone."""
    from zoneinfo import ZoneInfo, available_timezones

    names = available_timezones()
    if name not in names:
        raise InputError(
            f"'{name[:60]}' is no time zone{did_you_mean(name, names) or '; give one such as Europe/Berlin'}"
        )
    return ZoneInfo(name)


def zone_of(text: str, others: Collection[str] = ()) -> timezone | None:
    """An offset, or an abbreviation in a file that has these `others`. None if it is unknown, or could be several."""
    if offset := _OFFSET.search(text):
        sign, hours, minutes = offset.groups()
        shift = timedelta(hours=int(hours), minutes=int(minutes or 0))
        return timezone(-shift if sign == "-" else shift)
    if text in _BESIDE and _BESIDE[text][0] in others:
        return timezone(timedelta(hours=_BESIDE[text][1]))
    return timezone(timedelta(hours=_HOURS[text])) if text in _HOURS else None


def zone_in_heading(heading: str) -> str:
    """An offset, or "UTC", or nothing."""
    return (found[1] or "UTC") if (found := _IN_HEADING.search(heading[:200])) else ""


def fixed(moment: datetime) -> datetime:
    """The same moment and clock, with its offset in the place of its zone."""
    return moment.replace(tzinfo=timezone(moment.utcoffset() or timedelta()), fold=0)


def passes(clock: datetime, zone: "ZoneInfo") -> list[datetime]:
    """The moments at which the zone's clocks show this: two as they go back, and none in the hour that they skip."""
    first, second = (clock.replace(tzinfo=zone, fold=fold) for fold in (0, 1))
    if first.utcoffset() == second.utcoffset():
        return [fixed(first)]
    return [fixed(first), fixed(second)] if fixed(first) < fixed(second) else []


def repeated_hours(options: Sequence[list[datetime]]) -> Iterator[list[int]]:
    """Where the runs of readings stand that have two `passes`."""
    for twice, run in groupby(range(len(options)), lambda k: len(options[k]) == 2 and options[k][0].date()):
        if twice:
            yield list(run)


def is_one_clock(moments: Collection[datetime]) -> bool:
    """Whether the offsets of these moments change only as a country's clocks do, and not from reading to reading."""
    changes = [later for earlier, later in pairwise(sorted(moments)) if earlier.utcoffset() != later.utcoffset()]
    return all(later - earlier > _SEASON for earlier, later in pairwise(changes))
