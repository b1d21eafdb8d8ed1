"""Each row of a history as linear checks: how far they miss, and how each bias, leak and fault would move them.

A nonlinear model is linearised at each row's estimate. Rows with the same matrix share a *frame*. A *direction* is a
column of it: first the sensors, then the leaks and the declared faults.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sdif.estimation.fit import softened
from sdif.history.slopes import RowSlopes, filled
from sdif.model import limits
from sdif.model.errors import InputError, Problem
from sdif.numerics.arrays import Array

_ENTRIES_AT_A_TIME = 4_000_000
_RANK = 1e-7  # Of a row of unit length. The estimates of a row solve its equations to about this.
_FRAMES_AT_A_TIME = 50  # With more, one product for all rows is quicker than one for each frame.
_EXACT_ENTRIES = 3_000_000  # Past this, the rows of a linear model share frames whose sigmas differ by up to twofold.
_BLOCK = 32  # Rows: long beside the memory of noise, and short beside a lasting fault.
_LONG_GAP = 10  # Rows. In shared frames, a shorter gap is filled with the estimate, which only weakens that row.


class Rows(NamedTuple):
    """Rows of one mode: their `numbers` in the history, the estimates `x`, and the sensors' readings and sigmas."""

    numbers: Array
    x: Array
    y: Array
    sigma: Array
    redundancy: Array | None  # None for a linear model.


class Whitened(NamedTuple):
    """Checks whose misfits `z` are independent, of unit variance. `matrices` has one for each `frame`."""

    frame: Array
    matrices: Array
    z: Array

    def scores(self) -> tuple[Array, Array]:
        """For each row and direction: the slope of the likelihood by the size of a fault, and its variance."""
        return by_frame(self.matrices.transpose(0, 2, 1), self.frame, self.z), (self.matrices**2).sum(1)[self.frame]


class Checks(NamedTuple):
    """`matrices` are padded with rows of zeros; the last frame is all zeros, for rows that test nothing.

    `errors` has, for each row and direction, the reading less its estimate.
    """

    frame: Array
    matrices: Array
    sigma: Array
    misfit: Array
    errors: Array

    @property
    def sensors(self) -> int:
        return int(self.sigma.shape[1])

    @property
    def redundancy(self) -> Array:
        number: Array = self.matrices.any(axis=2).sum(axis=1)[self.frame]
        return number

    def without(self, rows: Array) -> "Checks":
        """With the rows of this mask set aside."""
        frame = np.where(rows, len(self.matrices) - 1, self.frame)
        return self._replace(frame=frame, misfit=np.where(rows[:, None], 0, self.misfit))

    def less(self, sizes: Array) -> "Checks":
        """With faults of these sizes, for each row and direction, taken out."""
        return self._replace(misfit=self.misfit - by_frame(self.matrices, self.frame, sizes))

    def levelled(self) -> "Checks":
        """With the median error of each block of rows taken out, so that no lasting fault is left."""
        blocks = np.array_split(self.errors, max(1, len(self.errors) // _BLOCK))
        levels = np.vstack([np.tile(np.median(block, axis=0), (len(block), 1)) for block in blocks])
        return self._replace(misfit=by_frame(self.matrices, self.frame, self.errors - levels))

    def whitened(self, scale: Array) -> Whitened:
        """For sigmas that are `scale` times the stated ones."""
        spread = self.matrices[:, :, : self.sensors] * (self.sigma * scale)[:, None, :]
        padding = np.all(self.matrices == 0, axis=2, keepdims=True) * np.eye(spread.shape[1])
        triangle = np.linalg.qr(np.concatenate([spread, padding], axis=2).transpose(0, 2, 1), mode="r")
        whitening = np.linalg.inv(triangle).transpose(0, 2, 1)
        return Whitened(self.frame, whitening @ self.matrices, by_frame(whitening, self.frame, self.misfit))


def by_frame(matrices: Array, frame: Array, vectors: Array) -> Array:
    """The vector of each row, times the matrix of its frame."""
    products = np.zeros((len(frame), matrices.shape[1]))
    if len(matrices) > _FRAMES_AT_A_TIME and matrices[0].size * len(frame) < _ENTRIES_AT_A_TIME:
        products[:] = (matrices[frame] @ vectors[:, :, None])[:, :, 0]
        return products
    order = np.argsort(frame, kind="stable")
    for rows in np.split(order, np.flatnonzero(np.diff(frame[order])) + 1):
        products[rows] = vectors[rows] @ matrices[frame[rows[0]]].T
    return products


def checks_of(
    parts: Sequence[tuple[RowSlopes, Rows]], sensors: list[int], faults: list[int], length: int, file: str
) -> Checks:
    """`sensors` and `faults` are columns of the slopes. Of the `length` rows, those in no part test nothing."""
    frame, matrices, sigmas = np.full(length, -1), list[Array](), list[Array]()
    errors, entries = np.zeros((length, len(sensors) + len(faults))), 0
    for slopes, rows in parts:
        errors[rows.numbers, : len(sensors)] = np.nan_to_num(rows.y - rows.x[:, sensors])
        first, own, sigma = _frames(rows, slopes.height * slopes.width)
        frame[rows.numbers] = own + sum(map(len, matrices))
        step = max(1, _ENTRIES_AT_A_TIME // (slopes.height * slopes.width + 1))
        for start in range(0, len(first), step):
            at, part = first[start : start + step], sigma[start : start + step]
            most = None if rows.redundancy is None else rows.redundancy[at]
            matrices.append(_reduced(slopes, rows.x[at], part, sensors, faults, most))
            sigmas.append(np.nan_to_num(part, nan=1.0))
            if (entries := entries + matrices[-1].size) > limits.HISTORY_ENTRIES:
                message = f"rows times checks times sensors is past the limit of {limits.HISTORY_ENTRIES:,}"
                raise InputError(Problem(f"{message}; average the rows with --every, or give fewer", file))
    matrices.append(np.zeros((1, 1, errors.shape[1])))
    height = max(part.shape[1] for part in matrices)
    padded = np.concatenate([np.pad(part, ((0, 0), (0, height - part.shape[1]), (0, 0))) for part in matrices])
    frame[frame < 0] = len(padded) - 1
    return Checks(frame, padded, np.vstack([*sigmas, np.ones(len(sensors))]), by_frame(padded, frame, errors), errors)


def _frames(rows: Rows, entries: int) -> tuple[Array, Array, Array]:
    """The first row of each frame, the frame of each row, and each frame's sigmas: NaN where it has no reading."""
    sigma = np.where(np.isnan(rows.y), np.nan, softened(rows.y, rows.sigma))
    if rows.redundancy is not None:
        return np.arange(len(sigma)), np.arange(len(sigma)), sigma
    if len(sigma) * entries > _EXACT_ENTRIES:
        from scipy.ndimage import binary_opening

        gaps, usual = np.isnan(sigma), np.median(filled(sigma, np.ones(sigma.shape[1])), axis=0)
        sigma = usual * 4.0 ** np.round(np.log2(np.where(gaps, usual, sigma) / usual) / 2)
        sigma[binary_opening(gaps, np.ones((_LONG_GAP, 1), bool))] = np.nan
    known: dict[bytes, int] = {}
    own = np.array([known.setdefault(row.tobytes(), len(known)) for row in np.nan_to_num(sigma, nan=-1)])
    first = np.unique(own, return_index=True)[1]
    return first, own, sigma[first]


def _reduced(
    slopes: RowSlopes, x: Array, sigma: Array, sensors: list[int], faults: list[int], most: Array | None
) -> Array:
    """What is left of the equations once all that has no reading is eliminated."""
    jacobian = np.nan_to_num(slopes.at(x)[1], posinf=0, neginf=0)
    size = np.ones((len(x), slopes.width))
    size[:, : x.shape[1]] = np.where(x == 0, 1, abs(x))
    size[:, sensors] = np.fmax(size[:, sensors], sigma)
    size[:, faults] = 0
    jacobian /= _lengths(jacobian * size[:, None, :], 2)
    free = np.ones(size.shape, bool)
    free[:, sensors], free[:, faults] = np.isnan(sigma), False
    unread = (jacobian * free[:, None, :])[:, :, free.any(axis=0)]
    left = whole = jacobian[:, :, [*sensors, *faults]]
    if unread.size:
        basis, values, _ = np.linalg.svd(unread / _lengths(unread, 1), full_matrices=False)
        basis = basis * (values > _RANK)[:, None, :]
        left = whole - basis @ (basis.transpose(0, 2, 1) @ whole)
    basis, values, _ = np.linalg.svd(left[:, :, : len(sensors)] * size[:, None, sensors], full_matrices=False)
    rank = (values > _RANK).sum(axis=1)
    kept = np.arange(rank.max(initial=0)) < (rank if most is None else np.minimum(rank, most))[:, None]
    reduced = (basis[:, :, : kept.shape[1]] * kept[:, None, :]).transpose(0, 2, 1) @ left
    seen: Array = reduced * (np.linalg.norm(reduced, axis=1, keepdims=True) > _RANK * _lengths(whole, 1))
    return seen


def _lengths(matrices: Array, axis: int) -> Array:
    lengths = np.linalg.norm(matrices, axis=axis, keepdims=True)
    return np.where(lengths > 0, lengths, 1)
