"""A history's rows along a picture: where each lies, and ticks at round times."""

from collections.abc import Iterator, Sequence
from datetime import datetime, timedelta

import numpy as np

from sdif.numerics.arrays import Array
from sdif.output.svg import FAINT, label

_MOST_TICKS = 9
_MINUTES = (1, 5, 15, 30, 60, 180, 360, 720, 1440, 2880, 10080, 20160)
_MONTHS = (1, 2, 3, 6, 12, 24, 60, 120)
_DAY = 1440  # Minutes.


def round_step(span: float, most: int) -> float:
    """The least of 1, 2 or 5 times a power of ten that divides the span into at most so many steps."""
    power = 10.0 ** np.floor(np.log10(span / most))
    return float(next(power * factor for factor in (1, 2, 5, 10) if power * factor * most >= span))


class TimeAxis:
    """`x` is the place of each row between `left` and `right`: by its time if all rows have one, in order."""

    def __init__(self, moments: Sequence[datetime | None], left: float, right: float) -> None:
        self.left, self.right = left, right
        clock = [moment.replace(tzinfo=None) for moment in moments if moment]
        timed = len(clock) == len(moments) > 1 and clock[0] < clock[-1]
        self._first: datetime | None = clock[0] if timed else None
        self._last: datetime | None = clock[-1] if timed else None
        along = (
            np.array([(moment - clock[0]).total_seconds() for moment in clock]) if timed else np.arange(len(moments))
        )
        self._span = max(float(along[-1]), 1)
        self.x: Array = left + (right - left) * along.clip(0, self._span) / self._span

    def ticks(self) -> Iterator[tuple[float, str]]:
        """The share of the way along, and the text, of each."""
        if self._first is None or self._last is None:
            step = max(1, int(round_step(self._span, _MOST_TICKS)))
            yield from (((row - 1) / self._span, f"row {row}") for row in range(step, int(self._span) + 2, step))
            return
        for moment, text in _round_times(self._first, self._last):
            if self._first <= moment <= self._last:
                yield (moment - self._first).total_seconds() / self._span, text

    def drawn(self, top: float, bottom: float) -> Iterator[str]:
        """A faint line and a label for each tick."""
        for share, text in self.ticks():
            x = self.left + share * (self.right - self.left)
            yield f'<path d="M{x:.1f} {top}V{bottom + 4}" stroke="{FAINT}" stroke-width="0.6"/>'
            yield label(x, bottom + 17, text, "middle")


def _round_times(first: datetime, last: datetime) -> Iterator[tuple[datetime, str]]:
    minutes, midnight = (last - first).total_seconds() / 60, datetime(first.year, first.month, first.day)
    if step := next((step for step in _MINUTES if minutes <= step * _MOST_TICKS), None):
        for k in range(int((last - midnight).total_seconds() / 60 / step) + 1):
            moment = midnight + timedelta(minutes=k * step)
            yield moment, f"{moment:%H:%M}" if k * step % _DAY else f"{moment.day} {moment:%b}"
        return
    months = 12 * (last.year - first.year) + last.month - first.month
    step = next((step for step in _MONTHS if months <= step * _MOST_TICKS), _MONTHS[-1])
    for k in range(0, months + first.month, step):
        moment = datetime(first.year + k // 12, 1 + k % 12, 1)
        yield moment, f"{moment:%b %Y}"
