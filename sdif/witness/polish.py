"""From a solution in double precision to one of hundreds of bits, and the Jacobian there."""

import gmpy2
import numpy as np

from sdif.algebra.arithmetic import Floating, Row, Undecided
from sdif.algebra.jacobian import JacobianMotions
from sdif.witness.descent import Point, row_scale
from sdif.witness.least_norm import LeastNorm
from sdif.witness.lifting import Lifted
from sdif.witness.system import Array, Functions, System

_GUARD_BITS = 32
_to_precise = np.frompyfunc(gmpy2.mpfr, 1, 1)


def polish(system: System, point: Point, still: Array, bits: int, start: Array | None = None) -> tuple[Array, Array]:
    """Newton steps with precise residuals and one factorisation in doubles; each gains up to 50 bits.

    Returns the point, and a mask of the rows that did not close to `bits`. They do not at a singular point, or
    where the equations agree only to within rounding.
    """
    with gmpy2.context(precision=bits + _GUARD_BITS):
        x = _to_precise(point.x) if start is None else start
        movable = ~still & (point.reach > 0)
        for attempt in range(4):
            here = system.linearise(x.astype(float), point.functions)
            scale = row_scale(system, point, here)
            cells = system.by_cell(here.partials) / scale[system.cell_row]
            # A trace, such as the vapour in a cold liquid, may have to change by more than its own size.
            largest = np.zeros(len(x))
            np.maximum.at(largest, system.cell_column, abs(cells))
            size = np.where(movable & (largest > 0), np.clip(1e-3 / largest, point.size, 1e9 * point.size), 0.0)
            cells *= size[system.cell_column]
            length = np.maximum(np.sqrt(np.bincount(system.cell_row, cells * cells, len(scale))), 1e-9)
            solver, last = None, gmpy2.inf()
            while True:
                residual = system.by_row(system.terms(x, point.functions)) / (scale * length)
                sizes = abs(residual)
                worst = sizes.max() if np.isfinite(sizes.astype(float)).all() else gmpy2.inf()
                if worst < gmpy2.exp2(-bits):
                    return x, np.zeros(len(scale), bool)
                if not worst < last / 64:
                    break
                try:
                    solver = solver or LeastNorm(system.matrix(cells / length[system.cell_row]), 0, attempt > 1)
                except RuntimeError:
                    break
                step = solver.solve((residual / worst).astype(float), refinements=6) * size
                x, last = x - step * worst, worst
            if not worst < 1e-5:
                break
        return x, ~(sizes < worst / 100).astype(bool)


def precise_jacobian(
    lifted: Lifted, system: System, point: Point, x: Array, bits: int, rng: np.random.Generator, seed: int
) -> JacobianMotions:
    """The Jacobian at x, with its twin: the same at a point that is off by a little more than x's own error.

    An entry that is zero in truth comes out as noise, and is recognised because the twin's noise differs.
    """
    kept = np.flatnonzero(system.cell_column < len(lifted.model.variables) + len(lifted.auxiliaries))
    arithmetic, twin_arithmetic = Floating(bits), Floating(bits - _GUARD_BITS)
    with gmpy2.context(precision=bits):
        cells = _cells(system, x, point.functions)[kept]
    with gmpy2.context(precision=twin_arithmetic.bits):
        nudge = np.where(point.reach == 0, 0, point.size) * rng.uniform(0.5, 1, len(x)) * rng.choice((-1, 1), len(x))
        twins = _cells(system, x + nudge * gmpy2.exp2(_GUARD_BITS + 8 - bits), point.functions)[kept]
    with gmpy2.context(precision=64):
        drift = abs((cells - twins) / cells)
    sound = (drift < gmpy2.exp2(-int(0.4 * bits))).astype(bool)
    if (drift[~sound] < 1e-6).any():
        raise Undecided
    rows, columns = system.cell_row[kept][sound].tolist(), system.cell_column[kept][sound].tolist()
    size = len(lifted.model.variables)
    twin_rows = _model_rows(lifted, rows, columns, twins[sound], twin_arithmetic)
    twin = JacobianMotions(twin_rows, size, twin_arithmetic, seed)
    return JacobianMotions(_model_rows(lifted, rows, columns, cells[sound], arithmetic), size, arithmetic, seed, twin)


def _cells(system: System, x: Array, functions: Functions) -> Array:
    return system.by_cell(system.linearise(x, functions).partials)


def _model_rows(
    lifted: Lifted, rows: list[int], columns: list[int], cells: Array, arithmetic: Floating
) -> dict[int, Row]:
    """The rows of the model's own equations and variables: the chain rule takes the auxiliaries out again."""
    matrix: dict[int, Row] = {i: {} for i in range(len(lifted.rows))}
    for i, j, value in zip(rows, columns, cells, strict=True):
        matrix[i][j] = value
    height, width = len(lifted.model.equations), len(lifted.model.variables)
    minus_one = arithmetic.number(-1)
    for i in [*range(height, len(matrix)), *range(height)] if lifted.auxiliaries else ():
        row = matrix[i]
        if i >= height:
            del row[i - height + width]
        for j in [j for j in row if j >= width]:
            arithmetic.accumulate(row, arithmetic.context.mul(minus_one, row.pop(j)), matrix[j - width + height])
    return {i: matrix[i] for i in range(height)}
