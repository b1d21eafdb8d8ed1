"""All rows fitted together, so that each closing stock is the next opening stock; and the totals of the period.

Each Gauss-Newton step is a square-root information smoother (Bierman, 1977). A row's unknowns are the motions that
its equations allow. They are eliminated in order of time, so the work is linear in the rows. What the readings leave
open is held by a very weak prior, and shows by a sigma that is nearly the prior's.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from sdif.history.screening import runs
from sdif.history.slopes import RowSlopes
from sdif.model.runtime import progress, time_is_up
from sdif.numerics.arrays import Array

# In units of about one sigma of each variable: the weights of a link between rows and of the prior; the sigma past
# which a value counts as open; and a step that is as good as none.
_LINK, _PRIOR, _OPEN, _SETTLED = 1e6, 1e-6, 1e4, 1e-7
_RANK = 1e-10
_STEPS = 30
_LONGEST_STRETCH = 1000  # Rows.


class Total(NamedTuple):
    """The sum of a variable over so many `rows`."""

    value: float
    sigma: float
    rows: int


class _Eliminated(NamedTuple):
    """A row's step is `offset + motions @ u`, where `u = alone + onward @ (the next u) + root @ noise`."""

    offset: Array
    motions: Array
    alone: Array
    onward: Array
    root: Array


class PeriodFit:
    """`slopes` has one for each row. `links` maps the column of each `previous(x)` to that of x.

    `y` has no readings of the former. `value` and `sigma` are NaN for what is not determined.
    """

    def __init__(
        self, slopes: Sequence[RowSlopes], links: Mapping[int, int], y: Array, sigma: Array, start: Array
    ) -> None:
        self._slopes, self._y, self._sigma = slopes, y, sigma
        self._earlier, self._later = list(links), list(links.values())
        self._x, self.converged = start.copy(), False
        self._unit = self._units()
        for _ in range(_STEPS):
            progress("fitting all rows together")
            self._rows = self._forward()
            step = self._backward()
            self._x += step * self._unit
            self.converged = bool(abs(step[self._spread < _OPEN]).max(initial=0) < _SETTLED * len(y))
            if self.converged or time_is_up() or not np.isfinite(self._x).all():
                break
        self._known = self._spread < _OPEN
        self.value = np.where(self._known, self._x, np.nan)
        self.sigma = np.where(self._known, self._spread * self._unit, np.nan)
        self.chi_square = float(np.nansum(((y - self._x) / sigma) ** 2))
        # The share of a reading's variance that its estimate loses is its share of the checks.
        self.redundancy = round(float(np.nansum(np.where(np.isnan(y), 0, 1 - (self.sigma / sigma) ** 2))))

    def _units(self) -> Array:
        """A sensor's sigma; for any other variable, what moves its equations as much as their sensors do."""
        unit, read = np.zeros(self._y.shape[1]), ~np.isnan(self._y).all(axis=0)
        unit[read] = np.nanmedian(np.where(np.isnan(self._y), np.nan, self._sigma)[:, read], axis=0)
        unit[self._earlier] = unit[self._later]
        slopes = abs(self._slopes[0].at(np.median(self._x, axis=0)[None])[1][0, :, : len(unit)])
        while True:
            reach = (slopes * unit).max(axis=1, keepdims=True)
            needed = np.where(slopes > 0, reach / np.where(slopes > 0, slopes, 1), 0).max(axis=0, initial=0)
            if not (new := (unit == 0) & (needed > 0) & np.isfinite(needed)).any():
                return np.where(unit > 0, unit, 1)
            unit[new] = needed[new]

    def _allowed(self, t: int) -> tuple[Array, Array]:
        """A step that closes the equations of a row, and a basis of those that keep them closed."""
        (residual,), (jacobian,) = self._slopes[t].at(self._x[t : t + 1])
        n = len(self._unit)
        jacobian[:, :n] *= self._unit
        if (switches := jacobian[:, n:]).size:  # Each has an equation of its own, by which it is eliminated.
            basis = np.linalg.qr(switches, mode="complete")[0][:, switches.shape[1] :].T
            residual, jacobian = basis @ residual, basis @ jacobian[:, :n]
        length = np.linalg.norm(jacobian, axis=1)
        length[length == 0] = 1
        left, values, right = np.linalg.svd(np.nan_to_num(jacobian / length[:, None]))
        rank = int((values > _RANK).sum())
        return -right[:rank].T @ (left[:, :rank].T @ (residual / length) / values[:rank]), right[rank:].T

    def _forward(self) -> list[_Eliminated]:
        x, unit, rows = self._x, self._unit, []
        offset, motions = self._allowed(0)
        carried = np.zeros((0, motions.shape[1] + 1))
        for t in range(len(x)):
            final, own = t + 1 == len(x), motions.shape[1]
            next_offset, next_motions = (offset, motions[:, :0]) if final else self._allowed(t + 1)
            read = np.flatnonzero(~np.isnan(self._y[t]))
            misfit = (self._y[t] - x[t]) / unit - offset
            readings = np.column_stack([motions[read], misfit[read]]) * (unit[read] / self._sigma[t, read])[:, None]
            known = np.vstack([carried, readings, _PRIOR * np.eye(own, own + 1)])
            whole = np.insert(known, [own] * next_motions.shape[1], 0, axis=1)
            if not final:
                a, b = self._later, self._earlier
                apart = (x[t + 1, b] - x[t, a]) / unit[a] + next_offset[b] - offset[a]
                whole = np.vstack([_LINK * np.column_stack([motions[a], -next_motions[b], apart]), whole])
            # Householder's method is accurate for rows of very different weight only if the heaviest come first.
            whole = whole[np.argsort(-abs(whole[:, :-1]).max(axis=1, initial=0), kind="stable")]
            triangle = _triangle(whole)
            root = np.linalg.inv(triangle[:own, :own])
            rows.append(_Eliminated(offset, motions, root @ triangle[:own, -1], -root @ triangle[:own, own:-1], root))
            carried, offset, motions = triangle[own:, own:], next_offset, next_motions
        return rows

    def _backward(self) -> Array:
        """The step of every row. It also finds the sigmas, and a square root of each row's covariance."""
        step, self._spread = np.zeros(self._x.shape), np.zeros(self._x.shape)
        u, root, self._roots = np.zeros(0), np.zeros((0, 0)), list[Array]()
        for t, row in reversed(list(enumerate(self._rows))):
            u = row.alone + row.onward @ u
            root = _triangle(np.hstack([row.root, row.onward @ root]).T).T
            step[t], self._spread[t] = row.offset + row.motions @ u, np.linalg.norm(row.motions @ root, axis=1)
            self._roots.append(root)
        self._roots.reverse()
        return step

    def totals(self) -> dict[int, Total]:
        """For each column, the sum over the rows and the stretches in which it is determined."""
        counted = self._known.copy()
        for j in range(counted.shape[1]):
            for first, last in runs(~self._known[:, j]):
                while first < last:
                    end = self._end_of_stretch(j, first, last)
                    counted[first:end, j], first = True, max(end, first + 1)
        weights, variance = np.zeros((self._rows[0].root.shape[0], counted.shape[1])), np.zeros(counted.shape[1])
        for row, own in zip(self._rows, counted, strict=True):
            weights = weights + row.motions.T * own
            variance += ((row.root.T @ weights) ** 2).sum(axis=0)
            weights = row.onward.T @ weights
        sums, sigma = (self._x * counted).sum(axis=0), np.sqrt(variance) * self._unit
        columns = np.flatnonzero(counted.any(axis=0)).tolist()
        return {j: Total(float(sums[j]), float(sigma[j]), int(counted[:, j].sum())) for j in columns}

    def _end_of_stretch(self, j: int, first: int, last: int) -> int:
        """One past the shortest stretch from `first` whose sum is determined; `first` itself if there is none."""
        weights, settled = np.zeros(self._rows[first].root.shape[0]), 0.0
        for t in range(first, min(last + 1, first + _LONGEST_STRETCH)):
            row = self._rows[t]
            weights = weights + row.motions[j]
            if settled + ((weights @ self._roots[t]) ** 2).sum() < _OPEN**2:
                return t + 1
            settled += ((weights @ row.root) ** 2).sum()
            if settled > _OPEN**2:  # No later row can make up for this.
                break
            weights = weights @ row.onward
        return first


def _triangle(matrix: Array) -> Array:
    """The R of a QR factorisation."""
    return np.asarray(np.linalg.qr(matrix, mode="r"))
