"""A sweep in block triangular order, as a flowsheet simulator makes, for equations too stiff to solve all at once."""

from collections import defaultdict

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import min_weight_full_bipartite_matching

from sdif.structure.matching import maximum_matching
from sdif.structure.triangular import triangular_blocks
from sdif.witness.descent import NEARLY, Point, descend
from sdif.witness.system import Array, System

_MOST_LEVELS, _TRIES, _MATCHINGS = 150, 5, 40


def sweep(system: System, point: Point, guess: Array, rng: np.random.Generator) -> int:
    """Hold the free variables where they are, and solve for the others level by level. Returns the steps taken."""
    reach, steps = point.reach, 0
    # A guess that no other variable shares is likely to be a specification, and not a default.
    _, value, sharing = np.unique(guess, return_inverse=True, return_counts=True)
    preference = 20 * ((sharing[value] == 1) & ~np.isnan(guess)) + 3 * np.isfinite(point.low)
    # What passes from unit to unit unchanged is the state of a stream.
    connections = (np.bincount(system.term_row) == 2) & (np.bincount(system.term_row, system.plain) == 2)
    preference += 8 * system.columns_in(connections)
    for rows, columns in _levels(system, reach > 0, preference, rng):
        active, own = np.isin(np.arange(system.shape[0]), rows), np.isin(np.arange(len(reach)), columns)
        point.reach = np.where(own, reach, 0)
        start = point.x
        for attempt in range(_TRIES):
            misfit, taken = descend(system, point, 30, active, bold=attempt % 2 == 1)
            steps += taken + 1
            if misfit.max() < NEARLY or attempt == _TRIES - 1:
                break
            stuck = system.columns_in(misfit > NEARLY) & own
            point.release(stuck)
            moved = start * np.exp(0.05 * attempt * rng.uniform(-1, 1, len(reach)))
            point.x = np.where(stuck & (moved > point.low) & (moved < point.high), moved, point.x)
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
    for noise in np.geomspace(100, 3000, _MATCHINGS if len(matched) < 2000 else 1):
        cost = (np.bincount(columns, minlength=len(movable)) + preference) * 100 + rng.integers(1, noise, len(movable))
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
