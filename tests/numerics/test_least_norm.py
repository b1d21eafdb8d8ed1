import numpy as np
import pytest
from scipy.sparse import csr_array, diags_array, hstack

from sdif.numerics.least_norm import LeastNorm


def chain_with_shared_variable(length):
    steps = diags_array([-0.37, 0.37], offsets=[0, 1], shape=(length, length + 1))
    return csr_array(hstack([steps, np.full((length, 1), 0.85)]))


def test_a_column_that_is_cut_into_pieces_still_gives_the_shortest_step():
    matrix, wanted = chain_with_shared_variable(160), np.random.default_rng(0).normal(size=160)
    shortest = np.linalg.lstsq(matrix.toarray(), wanted, rcond=None)[0]
    assert LeastNorm(matrix, 0).solve(wanted, 2) == pytest.approx(shortest, abs=1e-6)


def test_a_variable_in_very_many_rows_does_not_drown_the_others():
    length = 100_000
    matrix, wanted = chain_with_shared_variable(length), np.sin(np.linspace(0, 2 * np.pi, length))
    left = wanted - matrix @ LeastNorm(matrix, 0).solve(wanted)
    assert abs(left).max() < 0.01
