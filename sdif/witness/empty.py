"""Equations that have lost their meaning at the witness, as a log-mean of two equal differences has."""

import random

import gmpy2
import numpy as np

from sdif.algebra.jacobian import JacobianMotions, TwinnedMotions
from sdif.witness.descend import row_scale
from sdif.witness.polish import Witness
from sdif.witness.simplify import UnknownKind

_MOST_TESTED = 20


def hollow_rows(witness: Witness) -> list[int]:
    """The equations that are 0 = 0 term by term because of an inner sum, or in which a logarithm is a zero factor.

    An equation whose terms vanish with their variables, as the balance of an absent component does, is not hollow.
    """
    problem, system, point = witness.problem, witness.problem.system, witness.point
    factors = problem.unknowns.of(UnknownKind.FACTOR) & (witness.values == 0)
    if not (witness.vanished or factors.any()):
        return []
    with np.errstate(all="ignore"), gmpy2.context(precision=witness.bits):
        scale = row_scale(system, point, system.linearise(witness.values, point.functions))
        sizes = system.by_row(abs(system.terms(witness.x, witness.functions))) / scale
        all_zero = (sizes < gmpy2.exp2(-witness.bits // 2)).astype(bool)
    hollow = all_zero & np.isin(np.arange(len(all_zero)), list(witness.vanished)) & (np.bincount(system.term_row) > 1)
    return np.flatnonzero((hollow | system.rows_with(factors))[: len(problem.model.equations)]).tolist()


def empty_rows(motions: JacobianMotions, hollow: dict[int, list[int]], repeated: set[int]) -> dict[int, list[int]]:
    """Of the hollow rows, each given with its columns, those that say nothing beyond the other equations.

    A row that is `repeated` counts neither as hollow nor among the others.
    """
    hollow = {i: columns for i, columns in hollow.items() if i not in repeated}
    rank = len(motions.independent)
    tested = list(hollow.items())[:_MOST_TESTED]
    meaningful = {i for i, columns in tested if len(filled(motions, {i: columns}, repeated).independent) <= rank}
    return {i: columns for i, columns in hollow.items() if i not in meaningful}


def filled(motions: JacobianMotions, empty: dict[int, list[int]], repeated: set[int]) -> JacobianMotions:
    """The motions that the plant would have if the `empty` equations tied their variables in some generic way."""
    if isinstance(motions, TwinnedMotions):
        return TwinnedMotions(filled(motions.pairs, empty, repeated).rows, motions.size, motions.twinned, motions.seed)
    rng, number = random.Random(motions.seed), motions.arithmetic.random
    rows = {i: {} if i in repeated else row for i, row in motions.rows.items()}
    rows |= {i: {j: number(rng) for j in columns} for i, columns in empty.items()}
    return JacobianMotions(rows, motions.size, motions.arithmetic, motions.seed)
