"""Steps and ramps in the directions of a history, by likelihood ratios from cumulative sums.

The best window is added and taken out of the scores, and so on while any stands out. Events that meet are then
placed again, singly and in pairs, since the first of two faults is often mistaken for a third.
"""

from collections.abc import Iterator, Sequence
from itertools import combinations
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from sdif.history.checks import Whitened, by_frame
from sdif.history.noise import Spread
from sdif.model.runtime import progress, time_is_up
from sdif.numerics.arrays import Array

_GROWTH, _STRIDES = 1.4, 4  # Windows are tried at lengths that grow so, each at this many starts within its length.
_WINDOWS = 10  # For each row and direction, about so many windows count as independent; the seeded study checks that.
_BRIEF, _BRIEF_SIGMAS = 3, 6.0  # Real noise has heavy tails, which only a mean over more rows than this loses.
_AS_GOOD = 9.0  # In chi-square.
_RIVALS = 4  # Directions for which a window is refined.
_MARGIN, _NEAR = 20, 10  # Rows: how far at least a window's ends may move; within how many two events meet.
_DRIFT_GAIN = 4.0  # In chi-square: by how much a ramp must fit better than a step.
_SCANS, _SWEEPS = 8, 2


class Shift(NamedTuple):
    """A fault in one `direction`. If it is a `ramp`, it grows to its `size` in its last row."""

    direction: int
    first: int
    last: int
    ramp: bool
    size: float = 0
    sigmas: float = 0
    or_else: tuple[int, ...] = ()

    @property
    def rows(self) -> slice:
        return slice(self.first, self.last + 1)

    @property
    def shape(self) -> Array:
        length = self.last - self.first + 1
        return np.arange(1, length + 1) / length if self.ramp else np.ones(length)


def threshold_for(rows: int, directions: int, alpha: float) -> float:
    """In sigmas: a sound history has about this chance of an event that passes it."""
    return -NormalDist().inv_cdf(alpha / (2 * _WINDOWS * max(rows * directions, 1)))


def sizes_of(shifts: Sequence[Shift], rows: int, directions: int) -> Array:
    """The size of each fault in each row."""
    sizes = np.zeros((rows, directions))
    for shift in shifts:
        sizes[shift.rows, shift.direction] += shift.size * shift.shape
    return sizes


class ShiftSearch:
    """`signs` is 1 or -1 for a direction whose bounds allow only that sign, and else 0."""

    def __init__(self, whitened: Whitened, spread: Spread, threshold: float, signs: Array) -> None:
        self.whitened, self.spread, self.threshold, self.signs = whitened, spread, threshold, signs
        self.scores, self.variances = whitened.scores()
        self._summed_variances = _cumulative(self.variances)

    def found(self) -> list[Shift]:
        """In order of time."""
        shifts: list[Shift] = []
        for _ in range(_SCANS):
            progress(f"searching for events: {len(shifts)} so far")
            before = len(shifts)
            for first, last in self._windows():
                shifts += self._grown(first, last, 1)[0]
            if len(shifts) == before or time_is_up():
                break
            for _ in range(_SWEEPS):
                shifts = self._improved(shifts)
        return sorted(map(self._with_rivals, shifts), key=lambda shift: shift.first)

    def _gains(self, score: Array, variance: Array) -> Array:
        """By how much the chi-square falls, for each direction."""
        gains: Array = np.where(score * self.signs < 0, 0, score**2) / np.where(variance > 0, variance, np.inf)
        return gains

    def _variance(self, rows: int) -> Array:
        """A gap in one row can hand its checks to noisier sensors, so a brief window is not trusted to be quiet."""
        return np.maximum(self.spread.of_mean(rows), rows <= _BRIEF)

    def _limit(self, rows: int) -> float:
        return max(self.threshold, _BRIEF_SIGMAS * (rows <= _BRIEF)) ** 2

    def _windows(self) -> Iterator[tuple[int, int]]:
        """Those that stand out, the clearest first, and no two that overlap."""
        sums, variances, total = _cumulative(self.scores), self._summed_variances, len(self.scores)
        candidates, length = list[tuple[float, int, int]](), 1
        while length <= total:
            stride = max(1, length // _STRIDES)
            ends, starts = slice(length, None, stride), slice(0, total + 1 - length, stride)
            gains = self._gains(sums[ends] - sums[starts], variances[ends] - variances[starts])
            best = (gains / self._variance(length)).max(axis=1) / self._limit(length)
            # A window on the grid catches a little less than the best one near it.
            for k in np.flatnonzero(best > 1 - (length > _BRIEF) / _STRIDES).tolist():
                candidates.append((float(gains[k].max()), k * stride, k * stride + length - 1))
            length = total + 1 if length == total else min(total, max(length + 1, round(length * _GROWTH)))
        taken = np.zeros(total, bool)
        for _, first, last in sorted(candidates, reverse=True):
            if not taken[first : last + 1].any():
                taken[first : last + 1] = True
                yield first, last

    def _sums(self, shift: Shift) -> tuple[Array, Array]:
        return shift.shape @ self.scores[shift.rows], shift.shape**2 @ self.variances[shift.rows]

    def _best(self, first: int, last: int) -> Shift | None:
        """The best fault near this window, if it stands out."""
        gains = self._gains(*self._sums(Shift(0, first, last, False)))
        options = []
        for direction in np.argsort(-gains.round(6), kind="stable")[:_RIVALS].tolist():
            for ramp in (False, True):
                shift = self._refined(Shift(direction, first, last, ramp))
                score, variance = self._sums(shift)
                gain, rows = float(self._gains(score, variance)[direction]), shift.last - shift.first + 1
                squared = gain / float(self._variance(rows)[direction])
                if squared > self._limit(rows):
                    sized = shift._replace(size=float(score[direction] / variance[direction]), sigmas=squared**0.5)
                    options.append((round(gain - _DRIFT_GAIN * ramp, 6), -direction, sized))
        return max(options)[2] if options else None

    def _refined(self, shift: Shift) -> Shift:
        """Each end in turn goes to its best row."""
        margin = max(_MARGIN, 2 * (shift.last - shift.first))
        low, high = max(0, shift.first - margin), min(len(self.scores), shift.last + 1 + margin)
        t, at = np.arange(high - low), (slice(low, high), shift.direction)
        d, td = _cumulative(self.scores[at]), _cumulative(t * self.scores[at])
        v, tv, ttv = (_cumulative(t**power * self.variances[at]) for power in range(3))

        def gain(a: Array | int, b: Array | int) -> Array:
            score, variance, zero = d[b] - d[a], v[b] - v[a], a - 1
            if shift.ramp:
                score = td[b] - td[a] - zero * score
                variance = ttv[b] - ttv[a] - 2 * zero * (tv[b] - tv[a]) + zero**2 * variance
            found: Array = score**2 / np.where((v[b] > v[a]) & (variance > 0), variance, np.inf)
            return found

        start, end = shift.first - low, shift.last + 1 - low
        for _ in range(_SWEEPS + 1):
            # Of equal starts the last is taken, so that an event does not begin among rows that were set aside.
            start = end - 1 - int(gain(np.arange(end)[::-1], end).argmax())
            end = start + 1 + int(gain(start, np.arange(start + 1, high - low + 1)).argmax())
        return shift._replace(first=low + start, last=low + end - 1)

    def _take_out(self, shift: Shift, sign: int = 1) -> float:
        """Take the fault out of the scores, or with a `sign` of -1 put it back. Returns the fall in chi-square."""
        (score, variance), size, j = self._sums(shift), sign * shift.size, shift.direction
        frames, own = np.unique(self.whitened.frame[shift.rows], return_inverse=True)
        matrices = self.whitened.matrices[frames]
        effect = by_frame(matrices.transpose(0, 2, 1), np.arange(len(frames)), matrices[:, :, j])
        self.scores[shift.rows] -= size * shift.shape[:, None] * effect[own]
        return float(2 * size * score[j] - size**2 * variance[j])

    def _grown(self, first: int, last: int, most: int) -> tuple[list[Shift], float]:
        """Up to so many faults near a window, which are taken out; and the fall in chi-square."""
        shifts, fall = list[Shift](), 0.0
        while len(shifts) < most and (shift := self._best(first, last)):
            shifts.append(shift)
            fall += self._take_out(shift)
        return shifts, fall

    def _improved(self, shifts: list[Shift]) -> list[Shift]:
        shifts = [new for shift in shifts for new in self._placed_again([shift])]
        for pair in [
            (a, b) for a, b in combinations(shifts, 2) if max(a.first, b.first) <= min(a.last, b.last) + _NEAR
        ]:
            if all(shift in shifts for shift in pair):
                shifts = [shift for shift in shifts if shift not in pair] + self._placed_again(list(pair))
        return shifts

    def _placed_again(self, old: list[Shift]) -> list[Shift]:
        """One fault is replaced by the best for its window. Two are replaced if fewer or others fit better."""
        fall = sum(self._take_out(shift, -1) for shift in old)
        new, gain = self._grown(min(s.first for s in old), max(s.last for s in old), len(old))
        if len(old) == 1 or fall + gain + self.threshold**2 * (len(old) - len(new)) > 0:
            return new
        for sign, shifts in ((-1, new), (1, old)):
            for shift in shifts:
                self._take_out(shift, sign)
        return old

    def _with_rivals(self, shift: Shift) -> Shift:
        self._take_out(shift, -1)
        gains, j = self._gains(*self._sums(shift)), shift.direction
        self._take_out(shift)
        slack = _AS_GOOD * max(1.0, float(self.spread.variance[j] * self.spread.alike[j]))
        rivals = [k for k in np.argsort(-gains.round(6), kind="stable").tolist() if gains[k] > gains[j] - slack]
        return shift._replace(or_else=tuple(k for k in rivals if k != j and gains[k] > 0))


def _cumulative(values: Array) -> Array:
    return np.concatenate([np.zeros((1, *values.shape[1:])), np.cumsum(values, axis=0)])
