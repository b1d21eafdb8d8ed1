"""The Jacobian at a witness, with a twin that tells entries from noise.

An entry that is zero in truth comes out as rounding noise. The twin is the same matrix at a lower precision, and at a
point that is off by a little more than the witness's own error. True entries agree in the two, and noise does not.
"""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import islice

import gmpy2
import numpy as np

from sdif.algebra.arithmetic import Arithmetic, Entry, Floating, Row, Twinned, Undecided
from sdif.algebra.jacobian import JacobianMotions, TwinnedMotions
from sdif.model.runtime import progress
from sdif.numerics.arrays import Array
from sdif.witness.effort import EFFORT
from sdif.witness.polish import GUARD_BITS, Witness, polish
from sdif.witness.problem import Point, SearchProblem

_NUDGE_BITS = 8  # The twin's point is off by this many bits more than its precision.
_SOUND_BITS = 0.4  # The share of the bits in which a true entry agrees with its twin.
_DRIFT_BITS = 64
_NOISE = 1e-6  # Noise differs from its twin by at least this.


def motions_at(witness: Witness, seed: int, most_bits: int = EFFORT.most_bits) -> Iterator[JacobianMotions]:
    """The motions at the witness, each time with twice the bits, for as long as the caller needs more."""
    problem, x, bits, rng = witness.problem, witness.x, witness.bits, np.random.default_rng(seed)
    point = replace(witness.point, functions=witness.functions)
    while bits <= most_bits:
        progress(f"differentiating at {bits} bits")
        try:
            with np.errstate(all="ignore"):
                if bits > witness.bits:
                    point, still = witness.point, problem.unknowns.constant & (not witness.tuned)
                    x, stuck = polish(problem.system, point, still, bits, x)
                    if stuck.any():
                        return
                motions = _precise_jacobian(problem, point, x, bits, rng, seed)
        except Undecided:
            pass
        else:
            yield motions
        bits *= 2


def _precise_jacobian(
    problem: SearchProblem, point: Point, x: Array, bits: int, rng: np.random.Generator, seed: int
) -> JacobianMotions:
    system = problem.system
    kept = np.flatnonzero(~problem.unknowns.constant[system.cell_column])
    arithmetic = Twinned(Floating(bits), Floating(bits - GUARD_BITS))
    with gmpy2.context(precision=bits):
        cells = system.cells(x, point.functions)[kept]
    with gmpy2.context(precision=arithmetic.twin.bits):
        nudge = np.where(point.reach == 0, 0, point.size) * rng.uniform(0.5, 1, len(x)) * rng.choice((-1, 1), len(x))
        nudged = x + nudge * gmpy2.exp2(GUARD_BITS + _NUDGE_BITS - bits)
        twins = system.cells(nudged, point.functions)[kept]
    sound = system.constant_cells[kept]
    sound[~sound] = _agree(cells[~sound], twins[~sound], bits)
    pairs = model_rows(problem, kept[sound], zip(cells[sound].tolist(), twins[sound].tolist(), strict=True), arithmetic)
    return TwinnedMotions(pairs, len(problem.model.variables), arithmetic, seed)


def _agree(cells: Array, twins: Array, bits: int) -> Array:
    """A mask of the cells that are true entries, and not noise."""
    tolerance = gmpy2.exp2(-int(_SOUND_BITS * bits))
    with gmpy2.context(precision=_DRIFT_BITS):
        gaps = cells - twins
        # Doubles settle nearly all, and leave the rest, with whatever is out of their range, to the slower numbers.
        allowed = float(tolerance) * abs(cells.astype(float))
        sound: Array = (abs(gaps.astype(float)) < allowed) & np.isfinite(allowed)
        drift = abs(gaps[~sound] / cells[~sound])
    if ((drift >= tolerance) & (drift < _NOISE)).any():
        raise Undecided
    sound[~sound] = drift < tolerance
    return sound


def model_rows(problem: SearchProblem, cells: Array, values: Iterable[Entry], arithmetic: Arithmetic) -> dict[int, Row]:
    """The rows of the model's own equations and variables: the chain rule takes the auxiliaries out again."""
    system = problem.system
    entries = zip(system.cell_column[cells].tolist(), values, strict=True)
    lengths = np.bincount(system.cell_row[cells], minlength=system.shape[0])
    matrix: list[Row] = [dict(islice(entries, length)) for length in lengths.tolist()]
    height, width = len(problem.model.equations), len(problem.model.variables)
    solved: dict[int, Row] = {}

    def in_variables(row: Row) -> Row:
        for j in [j for j in row if j >= width]:
            arithmetic.accumulate(row, row.pop(j), auxiliary(j))
        return row

    def auxiliary(j: int) -> Row:
        if j not in solved:
            row = matrix[j - width + height]
            if (pivot := row.pop(j, None)) is None:
                raise Undecided
            solved[j] = in_variables({k: arithmetic.cancelling(value, pivot) for k, value in row.items()})
        return solved[j]

    with_auxiliaries = system.cell_row[cells[system.cell_column[cells] >= width]]
    for i in np.unique(with_auxiliaries[with_auxiliaries < height]).tolist():
        in_variables(matrix[i])
    return dict(enumerate(matrix[:height]))
