import random
from fractions import Fraction

import pytest
import sympy

from sdif.algebra.arithmetic import Floating, Modular, Rational, Undecided
from sdif.algebra.elimination import Elimination


@pytest.mark.parametrize("arithmetic", [Rational(), Modular(random.Random(0)), Floating(384)], ids=type)
@pytest.mark.parametrize("seed", range(10))
def test_rank_motion_and_origin(seed, arithmetic):
    rng = random.Random(seed)
    matrix = [[Fraction(rng.choice((0, 0, 0, 1, -1, 2)), 3) for _ in range(7)] for _ in range(5)]
    matrix.append([a + b / 7 for a, b in zip(*matrix[:2], strict=True)])
    rows = {i: {j: arithmetic.number(v) for j, v in enumerate(row) if v} for i, row in enumerate(matrix)}
    elimination = Elimination(rows, arithmetic).eliminate(range(7))
    assert len(elimination.pivots) == sympy.Matrix(matrix).rank()
    motion = elimination.motion({j: arithmetic.random(rng) for j in range(7) if j not in elimination.pivots})
    assert set(motion) == {j for vector in sympy.Matrix(matrix).nullspace() for j in range(7) if vector[j]}
    total = {}
    for i, multiple in elimination.origin({next(iter(elimination.rest)): arithmetic.number(1)}).items():
        arithmetic.accumulate(total, multiple, rows[i])
    assert total == {}


def test_a_sum_in_the_gap_is_not_decided():
    arithmetic = Floating(384)
    with pytest.raises(Undecided):
        arithmetic.accumulate(
            {0: arithmetic.number(1 + Fraction(1, 2**200))}, arithmetic.number(-1), {0: arithmetic.number(1)}
        )


@pytest.mark.parametrize("free", [1, 40])
def test_a_motion_satisfies_every_row_whether_few_or_many_columns_drive_it(free):
    rng, arithmetic = random.Random(free), Modular(random.Random(0))
    rows = {i: {j: arithmetic.random(rng) for j in (i, *rng.sample(range(240), 2))} for i in range(200)}
    elimination = Elimination(rows, arithmetic).eliminate(range(240))
    drivers = sorted(set().union(*rows.values()) - elimination.pivots.keys())[:free]
    motion = elimination.motion({j: arithmetic.random(rng) for j in drivers})
    assert len(motion) > len(drivers)
    assert not any(sum(v * motion.get(j, 0) for j, v in row.items()) % arithmetic.prime for row in rows.values())
    # Only a later call visits no more than the columns that it reaches.
    assert elimination.motion({j: motion[j] for j in drivers}) == motion
