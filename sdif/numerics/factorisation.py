"""Sparse LU factorisation, by SuperLU through SciPy.

Each function takes a square matrix and returns a `Solve`. It raises RuntimeError if it meets a pivot of zero.
"""

from collections.abc import Callable
from functools import partial
from typing import TypeAlias

import numpy as np
from scipy.sparse import csc_array, csr_array
from scipy.sparse.linalg import splu

from sdif.numerics.arrays import Array

# Takes a right-hand side, or a matrix with one in each column, and returns the solution in the same shape.
Solve: TypeAlias = Callable[[Array], Array]

_COLUMNS_AT_A_TIME = 32  # More would not stay in the processor's cache.


def factorised(matrix: csc_array) -> Solve:
    """Factorise any square matrix, with partial pivoting.

    >>> factorised(csc_array([[0.0, 2], [4, 0]]))(np.array([2.0, 8])).tolist()
    [2.0, 1.0]
    """
    return splu(matrix).solve


def factorised_very_sparse(matrix: csc_array) -> Solve:
    """As `factorised`, for a matrix whose factors are too sparse for SuperLU's dense blocks to pay."""
    return partial(_in_parts, splu(matrix, relax=1, panel_size=1).solve)


def factorised_augmented(matrix: csr_array, shift: float) -> Solve:
    """Factorise [[s I, A'], [A, -s I]], for a matrix A of any shape and rank, and a small shift s above zero.

    Its condition is that of A, where the condition of A A' is the square of that.
    """
    height, width = matrix.shape
    diagonal, below = np.arange(width + height), width + np.repeat(np.arange(height), np.diff(matrix.indptr))
    rows, columns = np.concatenate([diagonal, below, matrix.indices]), np.concatenate([diagonal, matrix.indices, below])
    entries = np.concatenate([np.where(diagonal < width, shift, -shift), matrix.data, matrix.data])
    return factorised_very_sparse(csc_array((entries, (rows, columns)), shape=(width + height, width + height)))


def _in_parts(solve: Solve, sides: Array) -> Array:
    if sides.ndim == 1:
        return solve(sides)
    found = np.empty(sides.shape, order="F")
    for first in range(0, sides.shape[1], _COLUMNS_AT_A_TIME):
        part = slice(first, first + _COLUMNS_AT_A_TIME)
        found[:, part] = solve(sides[:, part])
    return found
