import random

import numpy as np
import pytest

from sdif.structure.partition import partition


@pytest.mark.parametrize("seed", range(60))
def test_agrees_with_ranks_of_a_random_matrix(seed):
    rng = random.Random(seed)
    width = rng.randint(2, 9)
    occurrence = [rng.sample(range(width), rng.randint(1, min(3, width))) for _ in range(rng.randint(1, 9))]
    matrix = np.array([[rng.uniform(1, 2) * (j in row) for j in range(width)] for row in occurrence])
    rank, parts = np.linalg.matrix_rank(matrix), partition(occurrence, range(width))
    assert len(parts.redundant) == len(occurrence) - rank
    assert parts.unobservable == [j for j in range(width) if np.linalg.matrix_rank(np.delete(matrix, j, 1)) == rank]
    known = set()
    for rows, columns in parts.blocks:
        known.update(columns)
        assert len(rows) == len(columns) and all(known.issuperset(occurrence[i]) for i in rows)
