"""How nearly the rows of a sparse matrix depend on each other."""

import math

import numpy as np
from scipy.sparse import csr_array, diags_array

from sdif.numerics.factorisation import factorised_augmented

_SHIFT = 1e-9  # Keeps the system regular, and is the least value that can be told from zero.
_ITERATIONS = 4


def least_singular_value(matrix: csr_array) -> float:
    """Of the rows scaled to length 1: an estimate from above, by inverse iteration, that is sharp if it is small.

    >>> rows = [[1.0, 0, 0], [1, 1e-6, 0], [0, 0, 5]]
    >>> f"{least_singular_value(csr_array(rows)):.2g}"
    '7.1e-07'
    """
    height, width = matrix.shape
    rows = diags_array(1 / (np.sqrt(matrix.power(2).sum(axis=1)) + 1e-300)) @ matrix
    solve, weights = factorised_augmented(rows, _SHIFT), np.random.default_rng(0).normal(size=height)
    for _ in range(_ITERATIONS):
        weights = solve(np.concatenate([np.zeros(width), weights / np.linalg.norm(weights)]))[width:]
    return math.sqrt(_SHIFT / float(np.linalg.norm(weights)))
