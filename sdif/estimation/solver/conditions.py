"""The optimality conditions of weighted least squares under linearised equations, for many rows of readings at once.

    [ W  J' ] [ step        ]   [ pull      ]
    [ J  -e ] [ multipliers ] = [ -residual ]

Steps are in sigmas for the measured unknowns, and in sizes for the others; each row of J is scaled to length 1. The
tiny e keeps the matrix regular where equations vanish or repeat each other, as they do where a flow is at rest.
"""

from contextlib import suppress
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.sparse import csc_array, csr_array

from sdif.estimation.correlation import Correlation
from sdif.estimation.solver.curvature import Curvature
from sdif.estimation.solver.equations import Equations, summing
from sdif.numerics.arrays import Array
from sdif.numerics.factorisation import factorised_very_sparse

_REGULAR, _MORE_REGULAR = 1e-22, 1e-14
DENSE = 100  # Up to this order, a dense factorisation is the quicker.
_ENTRIES = 300_000  # Of the matrices that are factorised in one call.


class _Pattern(NamedTuple):
    """The places of a matrix's entries, column by column, and what adds up the parts that share a place."""

    rows: Array
    columns: Array
    adding: csr_array


class Conditions:
    """For one choice of `sensors`, of the unknowns that are `moving`, and of the equations to use, the `rows`."""

    def __init__(
        self, equations: Equations, sensors: Array, correlation: Correlation, moving: Array, rows: Array
    ) -> None:
        self.equations, self.sensors, self.correlation = equations, sensors, correlation
        self.moving, self.rows, self.order = moving, rows, len(moving) + len(rows)
        self.place, row_place = np.full(equations.width, -1), np.full(equations.height, -1)
        self.place[moving], row_place[rows] = np.arange(len(moving)), np.arange(len(rows))
        self.measured = np.isin(moving, sensors)
        i, j = row_place[equations.system.cell_row], self.place[equations.system.cell_column]
        self._used = np.flatnonzero((i >= 0) & (j >= 0))
        self._i, self._j = i[self._used], j[self._used]
        self._by_row = summing(self._i, len(rows))
        a, b, coupling = correlation.coupling(self.place[sensors])
        both, diagonal = (a >= 0) & (b >= 0), np.arange(self.order)
        self._coupling = coupling[both]
        self._at_row = np.concatenate([diagonal, len(moving) + self._i, self._j, a[both]])
        self._at_column = np.concatenate([diagonal, self._j, len(moving) + self._i, b[both]])

    @cached_property
    def curvature(self) -> Curvature:
        return Curvature(self.equations.system, self.equations.functions, self.place, self.rows)

    @cached_property
    def _straight(self) -> _Pattern:
        return self._pattern(self._at_row, self._at_column)

    @cached_property
    def _curved(self) -> _Pattern:
        rows, columns = self.curvature.rows, self.curvature.columns
        return self._pattern(np.concatenate([self._at_row, rows]), np.concatenate([self._at_column, columns]))

    def _pattern(self, rows: Array, columns: Array) -> _Pattern:
        places, which = np.unique(columns * self.order + rows, return_inverse=True)
        return _Pattern(places % max(self.order, 1), places // max(self.order, 1), summing(which, len(places)))

    def scales(self, size: Array, sigma: Array) -> Array:
        """The unit of each moving unknown's steps, given the size and the sigma of every unknown."""
        return np.where(self.measured, sigma[:, self.moving], size[:, self.moving])

    def on_moving(self, values: Array) -> Array:
        """Values for the sensors, along the second axis, as values for the moving unknowns."""
        spread, at = np.zeros((len(values), len(self.moving), *values.shape[2:])), self.place[self.sensors]
        spread[:, at[at >= 0]] = values[:, at >= 0]
        return spread

    def scaled(self, cells: Array, scale: Array) -> tuple[Array, Array]:
        """The entries of J, and the length that each of its rows was divided by."""
        entries = cells[:, self._used] * scale[:, self._j]
        length = np.sqrt(self._by_row @ (entries * entries).T).T
        length = np.where(length > 0, length, np.inf)  # Nothing that moves can help such an equation.
        return entries / length[:, self._i], length

    def _entries(self, jacobian: Array, weight: Array, bending: Array | None) -> tuple[_Pattern, Array]:
        count = len(jacobian)
        parts = [weight + _REGULAR, np.full((count, len(self.rows)), -_REGULAR), jacobian, jacobian]
        parts += [np.tile(self._coupling, (count, 1)), *([] if bending is None else [bending])]
        pattern = self._straight if bending is None else self._curved
        return pattern, (pattern.adding @ np.hstack(parts).T).T

    def matrix(self, jacobian: Array, weight: Array) -> csc_array:
        """The matrix for a single row."""
        return self._side_by_side(*self._entries(jacobian, weight, None))

    def _side_by_side(self, pattern: _Pattern, entries: Array) -> csc_array:
        """One block on the diagonal for each row of entries."""
        count, order = len(entries), self.order
        rows = (pattern.rows + order * np.arange(count)[:, None]).ravel()
        starts = np.concatenate([[0], np.cumsum(np.tile(np.bincount(pattern.columns, minlength=order), count))])
        return csc_array((entries.ravel(), rows, starts), shape=(count * order,) * 2)

    def solve(self, jacobian: Array, weight: Array, sides: Array, bending: Array | None = None) -> Array:
        """The solution for each row's matrix of right-hand `sides`; NaN for a row that has none.

        `weight` is the diagonal of W, and `bending` what the curvature of the equations adds to it.
        """
        (pattern, entries), found = self._entries(jacobian, weight, bending), np.full(sides.shape, np.nan)
        sound = np.flatnonzero(np.isfinite(entries).all(axis=1))
        step = max(1, _ENTRIES // (self.order * min(self.order, DENSE) + 1))
        for part in (sound[first : first + step] for first in range(0, len(sound), step)):
            try:
                found[part] = self._solved(pattern, entries[part], sides[part])
            except (RuntimeError, np.linalg.LinAlgError):  # One singular matrix must not cost the others.
                for k in part[:, None]:
                    found[k] = self._singly(pattern, entries[k], sides[k])
        return found

    def _singly(self, pattern: _Pattern, entries: Array, sides: Array) -> Array:
        """Where equations repeat each other exactly, e is lost in rounding, and a larger one takes its place."""
        corner = (pattern.rows == pattern.columns) & (pattern.rows >= len(self.moving))
        for more in (0, _MORE_REGULAR):
            with suppress(RuntimeError, np.linalg.LinAlgError):
                return self._solved(pattern, entries - more * corner, sides)
        return np.full(sides.shape, np.nan)

    def _solved(self, pattern: _Pattern, entries: Array, sides: Array) -> Array:
        if self.order <= DENSE:
            matrices = np.zeros((len(entries), self.order, self.order))
            matrices[:, pattern.rows, pattern.columns] = entries
            return np.linalg.solve(matrices, sides)
        solve = factorised_very_sparse(self._side_by_side(pattern, entries))
        return solve(sides.reshape(len(entries) * self.order, -1)).reshape(sides.shape)
