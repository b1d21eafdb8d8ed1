"""Rows in which the plant was not steady: several sensors jump, and the balances stay open for a while."""

import numpy as np

from sdif.history.checks import Checks
from sdif.numerics.arrays import Array

_PRESUMED = 12  # Rows after a jump that are set aside until the noise and the lasting faults are known.
_LONGEST = 100
_SLACK, _CLEAR = 2.0, 6.0  # In standard deviations of a row's chi-square: what each row must exceed, and all together.
_TAIL = 2  # Rows, in which a dying upset is too small to see but would add to a mean.


def presumed(jumps: Array) -> Array:
    """A mask of the rows that follow a jump."""
    mask: Array = np.convolve(jumps, np.ones(_PRESUMED))[: len(jumps)] > 0
    return mask


def may_be_upset(jumps: Array, first: int, last: int) -> bool:
    """Whether what looks like a fault in these rows may be the rest of an upset that is longer than was presumed."""
    return last - first < _LONGEST and bool(jumps[max(0, first - _PRESUMED - _TAIL) : first + 1].any())


def upset_rows(jumps: Array, checks: Checks, scale: Array) -> Array:
    """A mask. `checks` are without the faults that were found. After a change of load, the balances close at once."""
    redundancy = checks.redundancy
    excess = ((checks.whitened(scale).z ** 2).sum(axis=1) - redundancy) / np.sqrt(2 * np.maximum(redundancy, 1))
    # A row that cannot be tested neither ends an upset nor prolongs it. One wild row must not outweigh many calm ones.
    evidence = np.where(redundancy > 0, np.minimum(excess, 2 * _CLEAR) - _SLACK, 0)
    upset = np.zeros(len(jumps), bool)
    for row in np.flatnonzero(jumps).tolist():
        sums = np.cumsum(evidence[row : row + _LONGEST])
        calm = np.flatnonzero(sums < np.maximum.accumulate(np.maximum(sums, 0)) - _CLEAR)
        sums = sums[: calm[0] + 1] if len(calm) else sums
        if sums.max() > _CLEAR - _SLACK:
            upset[row : row + int(sums.argmax()) + 1 + _TAIL] = True
    return upset
