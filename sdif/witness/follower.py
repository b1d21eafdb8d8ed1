"""How a precise solution follows a tiny change in its constants: two steps with a factorisation that is kept."""

import numpy as np

from sdif.numerics.arrays import Array
from sdif.numerics.least_norm import LeastNorm
from sdif.witness.polish import REFINEMENTS, scaled_jacobian
from sdif.witness.problem import Point
from sdif.witness.system import System

_FOLLOWED = 1e-10  # What one step of a `Follower` may leave of a change. The next leaves as small a share again.


class Follower:
    """For the solution `x`, in which the unknowns that are `still` do not follow the others."""

    def __init__(self, system: System, point: Point, still: Array, x: Array) -> None:
        self.system, self.functions, self.x = system, point.functions, x
        doubles = x.astype(float)
        cells, self._scale, self._size = scaled_jacobian(system, point, doubles, ~still & (point.reach > 0))
        slopes = system.cells(doubles, point.functions)
        self._by_still = system.matrix(np.where(still[system.cell_column], slopes, 0))
        self._solver = LeastNorm(system.matrix(cells), 0)

    def to(self, moved: Array) -> Array | None:
        """The solution with the still unknowns as in `moved`, good to some 20 digits of the change; or else None."""
        expected = self._by_still @ (moved - self.x).astype(float) / self._scale
        x = moved - self._solver.solve(expected, REFINEMENTS) * self._size
        left = self.system.residuals(x, self.functions).astype(float) / self._scale
        if not abs(left).max() <= _FOLLOWED * abs(expected).max():
            return None
        followed: Array = x - self._solver.solve(left, REFINEMENTS) * self._size
        return followed
