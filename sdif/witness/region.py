"""A descent in one part of a large model, at the cost of that part alone.

The unknowns that also stand in equations outside the part are held still, so those equations stay as they are.
"""

from dataclasses import replace

import numpy as np

from sdif.numerics.arrays import Array
from sdif.witness.descend import Descent, descend
from sdif.witness.effort import EFFORT
from sdif.witness.problem import Point, SearchProblem
from sdif.witness.system import System

_ARRAYS = ("x", "floor", "reach", "low", "high", "linear", "typical")


class Region:
    """The `rows` around the unknowns that `centres` masks."""

    def __init__(self, problem: SearchProblem, centres: Array) -> None:
        whole, linking = problem.system, ~problem.unknowns.constant
        self._height, inside = whole.shape[0], whole.rows_with(centres)
        for _ in range(EFFORT.region_rings):
            if inside.sum() >= EFFORT.region_rows * centres.sum():
                break
            inside = whole.rows_with(whole.columns_in(inside) & linking)
        self.rows, self._columns = np.flatnonzero(inside), np.flatnonzero(whole.columns_in(inside))
        self._border = whole.columns_in(~inside)[self._columns]
        names = problem.simplified.names
        index = {names[j]: k for k, j in enumerate(self._columns.tolist())}
        self._system = System([problem.simplified.rows[i] for i in self.rows.tolist()], index)

    def descend(self, point: Point) -> Descent:
        """As `descend`, for a point that solves the equations outside."""
        part = replace(point, **{name: getattr(point, name)[self._columns] for name in _ARRAYS})
        part.reach[self._border] = 0
        descent, misfit = descend(self._system, part, EFFORT.region_steps), np.zeros(self._height)
        point.x[self._columns], point.floor[self._columns], misfit[self.rows] = part.x, part.floor, descent.misfit
        return Descent(misfit, descent.steps)
