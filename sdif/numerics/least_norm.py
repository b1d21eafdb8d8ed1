"""Damped minimum-norm solutions of sparse linear systems whose rows may be dependent.

This is Tikhonov's regularisation, with iterative refinement. Dense columns are removed by matrix stretching.
"""

import numpy as np
from scipy.linalg import solve_triangular
from scipy.sparse import coo_array, csr_array

from sdif.numerics.arrays import Array
from sdif.numerics.definite import DefiniteSolver
from sdif.numerics.factorisation import factorised_augmented

_LEAST_DAMPING = 1e-14  # Less is lost in the rounding of A Aᵀ.
_ROUNDING = 3e-14  # What is left of a residual at best.
_LEAST_ROOT = 1e-13
_DENSE_CELLS = 6000  # Up to here, the upkeep of a sparse matrix costs more than a dense factorisation.
_CAREFUL_ROWS = 2000
_DENSE_COLUMN, _PIECE = 150, 12  # A column with more entries is cut into pieces of this many.
# The copies of a column are scaled up, so that moving all of them costs what moving the one did. More pieces than this
# would drown the rest of their rows in rounding, and the column's step counts as longer than it is instead.
_MOST_SCALED_PIECES = 100


class LeastNorm:
    """Factorises once, for rows of about unit length.

    The quick way, through A Aᵀ + damping·I, cannot see singular values below 1e-7. The `careful` way, through the
    augmented matrix with pivoting, reaches 1e-12 at several times the cost; small systems take it where it matters.
    The smallest are as careful, with a dense QR factorisation. A solver that is `reused` spares work on a series of
    like matrices, but only the last of them can then be solved with, and the caller must test what it gives.
    """

    def __init__(
        self, matrix: csr_array, damping: float, careful: bool = False, reused: DefiniteSolver | None = None
    ) -> None:
        self.width = matrix.shape[1]
        self.dense = matrix.shape[0] * matrix.shape[1] <= _DENSE_CELLS
        root = max(damping**0.5, _LEAST_ROOT)
        self.matrix: Array | csr_array
        if self.dense:
            self.matrix, self.origin, self.weight = matrix.toarray(), np.arange(self.width), np.ones(self.width)
            stacked = np.vstack([self.matrix.T, root * np.eye(matrix.shape[0])])
            if not np.isfinite(stacked).all():
                raise RuntimeError("the matrix is not finite")
            self.basis, self.triangle = np.linalg.qr(stacked)
            return
        if not matrix.data.all():
            matrix = matrix.copy()
            matrix.eliminate_zeros()
        stretched, self.origin, self.weight = _stretched(matrix)
        self.matrix, height = stretched, stretched.shape[0]
        self.careful = careful or (damping < _LEAST_DAMPING and height < _CAREFUL_ROWS)
        if self.careful:
            self._solve = factorised_augmented(stretched, root)
            return
        own_rows = np.arange(height) < matrix.shape[0]  # Those that hold copies equal must not give way.
        solver, self.transposed = reused or DefiniteSolver(), stretched.T.tocsr()
        solver.factorise(stretched @ self.transposed, max(damping, _LEAST_DAMPING) * own_rows)
        self._solve = solver.solve

    def _once(self, wanted: Array) -> Array:
        width = self.matrix.shape[1]
        u: Array
        if self.dense:
            u = self.basis[:width] @ solve_triangular(self.triangle, wanted, "T", check_finite=False)
        elif self.careful:
            u = self._solve(np.concatenate([np.zeros(width), wanted]))[:width]
        else:
            u = self.transposed @ self._solve(wanted)
        return u

    def solve(self, residual: Array, refinements: int = 0) -> Array:
        """The short u with A u near the residual. Each refinement takes away more of the damping's effect."""
        wanted = np.zeros(self.matrix.shape[0])
        wanted[: len(residual)] = residual
        u = self._once(wanted)
        for _ in range(refinements):
            left = wanted - self.matrix @ u
            if abs(left).max() < _ROUNDING * abs(wanted).max():
                break
            u += self._once(left)
        return np.bincount(self.origin, u * self.weight, self.width)


def _stretched(matrix: csr_array) -> tuple[csr_array, Array, Array]:
    """Cut each dense column into copies that extra rows hold equal, since it would fill A Aᵀ.

    Returns the matrix, and for each of its columns the original one and the factor to carry its value back.
    """
    height, width = matrix.shape
    lengths = np.bincount(matrix.indices, minlength=width)
    dense = np.flatnonzero(lengths > _DENSE_COLUMN)
    if not len(dense) or lengths[dense].sum() / _PIECE > 2 * height:
        return matrix, np.arange(width), np.ones(width)
    columns = matrix.tocsc()
    entries = columns.tocoo()
    rows, cols, data = [entries.row], [entries.col.astype(int)], [entries.data]
    origin, weight = [np.arange(width)], [np.where(lengths > _DENSE_COLUMN, 0.0, 1.0)]
    for j in dense:
        span = slice(columns.indptr[j], columns.indptr[j + 1])
        pieces = -(-lengths[j] // _PIECE)
        cols[0][span] = width + np.arange(lengths[j]) // _PIECE
        gain = np.sqrt(pieces) if pieces <= _MOST_SCALED_PIECES else 1.0
        data[0][span] *= gain
        # A tree of links, not a chain, keeps the conditioning mild.
        child = np.arange(1, pieces)
        rows += [height + child - 1] * 2
        cols += [width + child, width + (child - 1) // 4]
        data += [np.full(pieces - 1, gain), np.full(pieces - 1, -gain)]
        origin.append(np.full(pieces, j))
        weight.append(np.full(pieces, gain / pieces))
        height, width = height + pieces - 1, width + pieces
    stretched = coo_array((np.concatenate(data), (np.concatenate(rows), np.concatenate(cols))), shape=(height, width))
    return stretched.tocsr(), np.concatenate(origin), np.concatenate(weight)
