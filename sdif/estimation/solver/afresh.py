"""One row's solutions from many starts, when nothing is known of where they lie."""

from collections.abc import Mapping
from itertools import islice

import numpy as np

from sdif.estimation.solver.equations import typical_sizes
from sdif.estimation.solver.interior import Rows
from sdif.estimation.solver.starts import Starts
from sdif.estimation.solver.states import Estimates, States
from sdif.model.runtime import time_is_up, time_limited
from sdif.numerics.arrays import Array

ROW_SECONDS = 30
_AT_A_TIME, _STARTS_IF_LARGE = 3, 5  # Starts far from the readings seldom come back in a large model.
_CONFIRMING = 3  # So many starts that end in the same best fit are enough.
_SAME_FIT = 1e-6


def afresh(
    states: States, starts: Starts, row: Rows, pins: Array, held: Mapping[int, float], enough: float, fewest: int = 1
) -> Estimates:
    """What each start led to, the best first. It tries the `fewest`, and more until a chi-square is low
    `enough`, or several agree."""
    supply, found = starts.for_row(row.y[0], row.sigma[0], held), list[Estimates]()
    large = states.equations.large
    if large:
        supply, fewest = islice(supply, _STARTS_IF_LARGE), 1

    def solved(x: Array) -> Estimates:
        same = np.zeros(len(x), int)
        return states.solve(x, row.at(same)._replace(typical=np.fmax(typical_sizes(x), abs(row.y))), pins[same])

    with time_limited(ROW_SECONDS):
        while len(x := np.array(list(islice(supply, fewest if large or not found else _AT_A_TIME)))):
            found.append(solved(x))
            every = _ranked(states, found)
            if (pieced := _pieced_together(states, every)) is not None:
                found.append(solved(pieced))
                every = _ranked(states, found)
            best, whole = every.chi_square[0], not states.equations.lacking(every.x[:1])[0]
            agreeing = np.isfinite(every.chi_square) & (every.chi_square <= best * (1 + _SAME_FIT) + _SAME_FIT)
            # An output with no value may only have had a poor start.
            confirmed = agreeing.sum() >= (_CONFIRMING - large if whole else 2 * _CONFIRMING)
            if (whole and best <= enough) or confirmed or time_is_up():
                break
    return every


def _pieced_together(states: States, ranked: Estimates) -> Array | None:
    """The best fit with the values that it lacks from the others, if they have them all.

    Each output needs a start in its own range, as below the critical point, and no one start may suit all of them.
    """
    x = ranked.x[np.isfinite(ranked.chi_square)]
    if not len(x) or not states.equations.lacking(x[:1])[0]:
        return None
    pieced = np.take_along_axis(x, np.isnan(x).argmin(axis=0)[None], axis=0)
    return None if states.equations.lacking(pieced)[0] else np.where(np.isnan(pieced), 1.0, pieced)


def _ranked(states: States, found: list[Estimates]) -> Estimates:
    every = Estimates(*map(np.concatenate, zip(*found, strict=True)))
    return every.at(np.lexsort((states.equations.lacking(every.x), every.chi_square.round(6))))
