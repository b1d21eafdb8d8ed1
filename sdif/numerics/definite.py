"""Symmetric, positive definite systems, by QDLDL's sparse LDLᵀ factorisation.

Those need no pivoting, so the order can aim at least fill. Finding that order costs several times as much as the
numbers do, and is spared for a further matrix of the same pattern.
"""

import numpy as np
import qdldl
from scipy.sparse import csc_array, csr_array

from sdif.numerics.arrays import Array


class DefiniteSolver:
    """Solves with the matrix that it factorised last.

    >>> solver = DefiniteSolver()
    >>> solver.factorise(csr_array([[1.0, 1], [1, 1]]), np.ones(2))
    >>> solver.solve(np.array([3.0, 3])).tolist()
    [1.0, 1.0]
    """

    def __init__(self) -> None:
        self._size = 0
        self._keys = np.zeros(0, np.int64)  # Of the entries in one triangle, sorted: row * size + column.
        self._last: csr_array | None = None
        self._factors: qdldl.Solver | None = None

    def factorise(self, matrix: csr_array, diagonal: Array) -> None:
        """Factorise the sum of the matrix and the diagonal.

        A pivot of zero raises RuntimeError the first time. Later QDLDL is silent on it, and the solutions are wrong.
        """
        if self._last is None or not _same_pattern(matrix, self._last):
            self._place(matrix)
        self._last, values = matrix, self._triangle.data
        values[:] = 0
        values[self._places] = matrix.data[self._in_triangle]
        values[self._triangle.indptr[1:] - 1] += diagonal
        if self._factors is None:
            self._factors = qdldl.Solver(self._triangle, upper=True)
        else:
            self._factors.update(self._triangle, upper=True)

    def solve(self, side: Array) -> Array:
        """The solution for one right-hand side."""
        assert self._factors is not None
        solution: Array = self._factors.solve(side)
        return solution

    def _place(self, matrix: csr_array) -> None:
        """Find each entry in the triangle, which grows if it lacks some."""
        size = matrix.shape[0]
        rows = np.repeat(np.arange(size, dtype=np.int64), np.diff(matrix.indptr))
        self._in_triangle = np.flatnonzero(matrix.indices <= rows)
        keys = (rows * size + matrix.indices)[self._in_triangle]
        if size != self._size:
            self._size = size
            self._lay_out(np.arange(size, dtype=np.int64) * (size + 1), keys)
        self._places = np.searchsorted(self._keys, keys)
        if (self._keys[self._places] != keys).any():
            self._lay_out(self._keys, keys)
            self._places = np.searchsorted(self._keys, keys)

    def _lay_out(self, known: Array, new: Array) -> None:
        keys = np.sort(np.concatenate([known, new]))
        self._keys, self._factors = keys[np.diff(keys, prepend=-1) > 0], None
        rows, columns = np.divmod(self._keys, self._size)
        starts = np.searchsorted(rows, np.arange(self._size + 1))
        # The lower triangle by rows is the upper one by columns.
        self._triangle = csc_array((np.zeros(len(columns)), columns, starts), shape=(self._size, self._size))


def _same_pattern(a: csr_array, b: csr_array) -> bool:
    return np.array_equal(a.indptr, b.indptr) and np.array_equal(a.indices, b.indices)
