"""A sweep in block triangular order, as a flowsheet simulator makes, for equations too stiff to solve all at once."""

from collections import defaultdict

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import min_weight_full_bipartite_matching

from sdif.structure.matching import maximum_matching
from sdif.structure.triangular import triangular_blocks
from sdif.witness.descent import NEARLY, Point, descend
from sdif.witness.start import Starts
from sdif.witness.system import Array, System

_MOST_LEVELS, _TRIES, _MATCHINGS = 150, 5, 120
_SOFTENINGS = (10, 1, 1e-2, 1e-4, 0)


def sweep(system: System, starts: Starts, point: Point, rng: np.random.Generator) -> int:
    """Hold the free variables where they are, and solve for the others level by level. Returns the steps taken."""
    reach, steps, guess = point.reach, 0, starts.guess
    # A guess that no other variable shares is likely to be a specification, and not a default.
    _, value, sharing = np.unique(guess, return_inverse=True, return_counts=True)
    specified = (sharing[value] == 1) & ~np.isnan(guess)
    # `inlet.T` and `outlet.T` are the same quantity. Those that pass unchanged from unit to unit are the state of a
    # stream, and make good free variables, unless one of the kind is specified already.
    quantity = np.array([name.rpartition(".")[2] for name in starts.lifted.names])
    connections = (np.bincount(system.term_row) == 2) & (np.bincount(system.term_row, system.plain) == 2)
    state = np.isin(quantity, quantity[system.columns_in(connections)]) & ~np.isin(quantity, quantity[specified])
    preference = 20 * specified + 8 * state
    # As a simulator starts an outlet from its inlet, a variable starts from the last of its quantity to be solved.
    latest: dict[str, float] = {}
    done = np.zeros(system.shape[0], bool)
    for rows, columns in _levels(system, reach > 0, preference, rng):
        active, own = np.isin(np.arange(system.shape[0]), rows), np.isin(np.arange(len(reach)), columns)
        point.reach, start = np.where(own, reach, 0), point.x.copy()
        fresh = system.columns_in(active) & ~system.columns_in(done) & (reach > 0)
        done |= active
        for j in np.flatnonzero(fresh).tolist():
            if not specified[j] and point.low[j] < latest.get(quantity[j], np.nan) < point.high[j]:
                start[j] = latest[quantity[j]] if abs(latest[quantity[j]]) > 0.01 * abs(start[j]) else start[j]
        softened = (starts.kind == "softening") & system.columns_in(active)
        for attempt in range(_TRIES):
            moved = start * np.exp(0.02 * attempt * rng.uniform(-1, 1, len(reach)))
            point.x = np.where(own & (moved > point.low) & (moved < point.high), moved, start)
            for softening in _SOFTENINGS if attempt and softened.any() else (0,):
                point.x[softened] = softening
                misfit, taken = descend(system, point, 30, active, bold=attempt in (2, 4))
                steps += taken + 1
            if misfit.max() < NEARLY:
                latest.update((quantity[j], point.x[j]) for j in np.flatnonzero(fresh).tolist())
                break
            point.release(system.columns_in(misfit > NEARLY) & own)
    point.reach = reach
    return steps


def _levels(
    system: System, movable: Array, preference: Array, rng: np.random.Generator
) -> list[tuple[list[int], list[int]]]:
    """The rows and columns of the blocks that can be solved side by side, in order.

    The variables left free are the preferred ones, and those that stand in most equations, as the state of a feed does.
    Of several such choices, the one with the smallest blocks is taken.
    """
    kept = movable[system.cell_column]
    rows, columns = system.cell_row[kept], system.cell_column[kept]
    pattern = defaultdict(list)
    for i, j in zip(rows.tolist(), columns.tolist(), strict=True):
        pattern[i].append(j)
    matched = list(maximum_matching(pattern))
    if not matched:
        return []
    options = []
    for noise in np.geomspace(100, 600, _MATCHINGS if len(matched) < 1000 else 1):
        cost = (np.minimum(np.bincount(columns, minlength=len(movable)), 4) + preference) * 100 + rng.integers(
            1, noise, len(movable)
        )
        weights = csr_array((cost[columns].astype(float), (rows, columns)), shape=system.shape)[matched]
        pairs = zip(*min_weight_full_bipartite_matching(weights), strict=True)
        options.append(triangular_blocks(pattern, {matched[i]: int(j) for i, j in pairs}))
    level_of: dict[int, int] = {}
    levels: dict[int, tuple[list[int], list[int]]] = defaultdict(lambda: ([], []))
    for block in min(options, key=lambda blocks: sum(len(block.rows) ** 2 for block in blocks)):
        level = min(1 + max((level_of.get(j, 0) for i in block.rows for j in pattern[i]), default=0), _MOST_LEVELS)
        level_of.update(dict.fromkeys(block.columns, level))
        levels[level][0].extend(block.rows)
        levels[level][1].extend(block.columns)
    return [levels[level] for level in sorted(levels)]
