"""Other roots of an equation, or of a small block, beside those at one solution.

They are sought with every other unknown held still, which is cheap. Each that is found is only a start, from which
the whole model may or may not reach a second solution.
"""

from collections.abc import Iterator

import numpy as np

from sdif.estimation.correlation import Correlation
from sdif.estimation.solver.conditions import Conditions
from sdif.estimation.solver.equations import HOLDS, Equations, sizes, typical_sizes
from sdif.estimation.solver.interior import Rows, minimise
from sdif.estimation.solver.states import Estimates, Pin, States
from sdif.numerics.arrays import Array
from sdif.structure.verdicts import Block

_FACTORS = np.array([-1, 1 / 30, 4, -4])  # On the known root: across zero, towards it, and away from it.
_MOST_PAIRS, _MOST_BLOCKS, _LARGEST_BLOCK = 60, 4, 8
_MOST_FOLDS, _LOOSE, _PAST_FOLD = 3, 0.05, 8  # Unknowns; of their size, as a sigma; sigmas.
_MOST_ROOTS = 12
_NEWTON_STEPS = 30
_DISTINCT = 1e-3  # Of an unknown's size.


def other_roots(equations: Equations, x: Array, unmeasured: Array, blocks: list[Block]) -> Array:
    """Copies of the solution x, each with one of the masked unknowns, or one of the blocks, at another root."""
    seeking = unmeasured & ~equations.problem.unknowns.angle  # A further turn is no other solution.
    found = [_of_one_equation(equations, x, seeking), *_of_blocks(equations, x, seeking, blocks)]
    roots, size = np.vstack(found), sizes(x, typical_sizes(x))
    roots = roots[((roots >= equations.low) & (roots <= equations.high)).all(axis=1)]
    kept = [x]
    for root in roots:
        if (abs(np.array(kept) - root) > _DISTINCT * size).any(axis=1).all():
            kept.append(root)
    return np.array(kept)[1 : 1 + _MOST_ROOTS]


def past_folds(states: States, found: Estimates, row: Rows, pins: Array, seeking: Array) -> Array:
    """Starts on either side of one row's solution, for the masked unknowns that its readings fix least.

    A sigma is large near a fold, where two roots are about to merge; so the other one may lie a few sigmas away.
    """
    if not seeking.any():
        return found.x[:0]
    [(_, response)] = states.responses(found, row)
    looseness = np.where(seeking, np.nan_to_num(response.sigma / response.size)[0], 0)
    columns = np.repeat([j for j in np.argsort(-looseness)[:_MOST_FOLDS] if looseness[j] > _LOOSE], 2).astype(int)
    same, each = np.zeros(len(columns), int), np.arange(len(columns))
    start, pins = np.nan_to_num(found.x[same], nan=1.0), pins[same]
    start[each, columns] += _PAST_FOLD * np.resize([1, -1], len(columns)) * response.sigma[0, columns]
    pins[each, columns] = Pin.CORNER
    held = states.solve(start, row.at(same), pins)
    starts: Array = np.nan_to_num(held.x[np.isfinite(held.chi_square)], nan=1.0)
    return starts


def _of_one_equation(equations: Equations, x: Array, seeking: Array) -> Array:
    system = equations.system
    bent = ~system.constant_cells & (system.cell_row < len(equations.model.equations))
    cells = np.repeat(
        np.flatnonzero(bent & (seeking & system.curved())[system.cell_column])[:_MOST_PAIRS], len(_FACTORS)
    )
    rows, columns, each = system.cell_row[cells], system.cell_column[cells], np.arange(len(cells))
    points, typical, going = np.tile(x, (len(cells), 1)), typical_sizes(x), each
    points[each, columns] *= np.resize(_FACTORS, len(cells))
    closed = np.zeros(len(cells), bool)
    for _ in range(_NEWTON_STEPS if len(cells) else 0):
        here, own = equations.linearised(points[going], sizes(points[going], typical)), np.arange(len(going))
        closed[going] = here.misfit[own, rows[going]] < HOLDS
        step = np.where(closed[going], np.nan, here.residual[own, rows[going]] / here.cells[own, cells[going]])
        going, step = going[np.isfinite(step)], step[np.isfinite(step)]
        if not len(going):
            break
        points[going, columns[going]] -= step
    roots: Array = points[closed]
    return roots


def _of_blocks(equations: Equations, x: Array, seeking: Array, blocks: list[Block]) -> Iterator[Array]:
    small = [block for block in blocks if 1 < len(block.columns) <= _LARGEST_BLOCK and seeking[block.columns].all()]
    for block in [block for block in small if _is_nonlinear(equations, block)][:_MOST_BLOCKS]:
        columns, none = np.array(sorted(block.columns)), np.zeros(0, int)
        starts = np.tile(x, (len(columns) * len(_FACTORS), 1))
        starts[np.arange(len(starts)), np.repeat(columns, len(_FACTORS))] *= np.resize(_FACTORS, len(starts))
        conditions = Conditions(
            equations, none, Correlation(equations.model, ()), columns, np.array(sorted(block.rows))
        )
        unread = np.full(starts.shape, np.nan)
        rows = Rows(unread, unread, np.tile(typical_sizes(x), (len(starts), 1)), np.zeros(starts.shape, bool))
        reached = minimise(conditions, np.zeros(len(x), bool), starts, rows)
        yield reached.x[reached.settled]


def _is_nonlinear(equations: Equations, block: Block) -> bool:
    """Whether the block's own unknowns meet in a term, or are curved."""
    system = equations.system
    own = np.isin(system.entry_row, block.rows) & np.isin(system.entry_column, block.columns)
    return bool(np.bincount(system.entry_term[own]).max(initial=0) > 1 or system.curved()[block.columns].any())
