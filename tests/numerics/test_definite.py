import numpy as np
import pytest
from scipy.sparse import csr_array

from sdif.numerics.definite import DefiniteSolver


def test_a_series_of_matrices_whose_pattern_grows_shrinks_and_changes_size():
    rng, solver = np.random.default_rng(0), DefiniteSolver()
    for size, share in ((30, 0.05), (30, 0.2), (30, 0.03), (30, 0.0), (12, 0.2), (40, 0.1)):
        pattern = rng.random((size, 2 * size)) < share
        for _ in range(2):
            matrix = csr_array(pattern * rng.normal(size=pattern.shape))
            diagonal, side = rng.uniform(0.1, 1, size), rng.normal(size=size)
            solver.factorise(matrix @ matrix.T, diagonal)
            expected = np.linalg.solve((matrix @ matrix.T).toarray() + np.diag(diagonal), side)
            assert solver.solve(side) == pytest.approx(expected)
