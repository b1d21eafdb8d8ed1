"""Maximum matching of equations with variables."""

from collections.abc import Mapping, Sequence
from itertools import chain
from typing import TypeAlias

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import maximum_bipartite_matching

Occurrence: TypeAlias = Mapping[int, Sequence[int]]


def pattern_matrix(rows: Sequence[Sequence[int]], width: int) -> csr_array:
    """A sparse matrix with a 1 in each of the columns that each row lists."""
    starts = np.cumsum([0, *map(len, rows)], dtype=np.int32)
    columns = np.fromiter(chain.from_iterable(rows), np.int32, starts[-1])
    return csr_array((np.ones(len(columns), np.int8), columns, starts), shape=(len(rows), width))


def maximum_matching(pattern: Occurrence) -> dict[int, int]:
    """A largest set of (row, column) entries that share no row and no column, by Hopcroft and Karp's method.

    >>> maximum_matching({0: [0, 1], 1: [0]})
    {0: 1, 1: 0}
    """
    width = max((max(row) for row in pattern.values() if row), default=-1) + 1
    if not width:
        return {}
    matched = maximum_bipartite_matching(pattern_matrix(list(pattern.values()), width), perm_type="column")
    return {i: j for i, j in zip(pattern, matched.tolist(), strict=True) if j >= 0}
