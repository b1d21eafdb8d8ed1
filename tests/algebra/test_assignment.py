import random

import numpy as np
import pytest

from sdif.algebra.arithmetic import Rational
from sdif.algebra.jacobian import JacobianMotions


def rank(matrix):
    return np.linalg.matrix_rank(matrix) if matrix.size else 0


@pytest.mark.parametrize("first", range(0, 600, 100))
def test_the_solved_rows_are_a_basis_with_as_many_clean_rows_as_can_be(first):
    for seed in range(first, first + 100):
        rng, arithmetic = random.Random(seed), Rational()
        matrix = np.array([[rng.choice((0, 0, 0, 0, 1, -1)) for _ in range(14)] for _ in range(8)])
        matrix[:, 1] = matrix[:, 0]  # The two can move against each other, so their rows are tainted.
        rows = {i: {j: arithmetic.number(int(v)) for j, v in enumerate(row) if v} for i, row in enumerate(matrix)}
        found = JacobianMotions(rows, 14, arithmetic, seed).classify(range(6, 14))
        unheld, roles = matrix[:, :6], np.array(found.roles)
        solved = np.isin(roles, ("assigned", "unassigned"))
        clean = ~matrix[:, sorted(found.moving)].any(axis=1) & (roles != "dependent")
        assert solved.sum() == rank(unheld[solved]) == rank(unheld)
        assert (solved & clean).sum() == rank(unheld[clean])
