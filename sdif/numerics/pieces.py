"""Arrays with more rows than should be in memory at once.

Such an array is mapped from a temporary file, and is worked on in pieces. After each piece the system is told that it
may have the pages back; their contents stay in the file. To all other code it is an ordinary array.
"""

import mmap
import tempfile
from collections.abc import Iterator
from weakref import WeakSet

import numpy as np

from sdif.numerics.arrays import Array

CELLS = 500_000  # In a piece.
_LEAST_PIECES = 8  # A table with fewer is taken whole.
_mapped: WeakSet[mmap.mmap] = WeakSet()


def is_long(rows: int, width: int) -> bool:
    """Whether a table of this size is worked on in pieces."""
    return rows * width > _LEAST_PIECES * CELLS


def pieces(rows: int, width: int) -> Iterator[slice]:
    """Slices that cover the rows: one, unless the table `is_long`."""
    step = max(1, CELLS // width if is_long(rows, width) else rows)
    for first in range(0, rows, step):
        yield slice(first, min(first + step, rows))
        for pages in list(_mapped) if hasattr(mmap, "MADV_DONTNEED") else ():
            pages.madvise(mmap.MADV_DONTNEED)


def blank(rows: int, width: int) -> Array:
    """An array of NaN."""
    if not is_long(rows, width):
        return np.full((rows, width), np.nan)
    try:
        with tempfile.TemporaryFile() as file:
            # Written, and not merely sized: a disk that filled up under a mapped page would kill the process.
            for piece in pieces(rows, width):
                file.write(np.full((piece.stop - piece.start, width), np.nan).data)
            file.flush()
            pages = mmap.mmap(file.fileno(), 0)
    except OSError:
        return np.full((rows, width), np.nan)
    _mapped.add(pages)
    return np.frombuffer(pages).reshape(rows, width)


def copied(array: Array) -> Array:
    """A copy that is as light as a `blank` array."""
    copy = blank(*array.shape)
    for piece in pieces(*array.shape):
        copy[piece] = array[piece]
    return copy


def thinned(array: Array) -> Array:
    """The array, or if it is long, about a piece of its rows from all over it: enough for a median."""
    if not is_long(*array.shape):
        return array
    every = array.size // CELLS | 1  # Odd, so as not to keep step with hours or shifts.
    return np.concatenate([array[piece][::every].copy() for piece in pieces(*array.shape)])
