"""The solution nearest to some given values: an estimate of which neither tests nor sigmas are wanted."""

import numpy as np

from sdif.estimation.fit import AGREES
from sdif.estimation.solver.afresh import afresh
from sdif.estimation.solver.interior import Rows
from sdif.estimation.solver.starts import Starts
from sdif.estimation.solver.states import States
from sdif.estimation.solver.structure import Structure
from sdif.numerics.arrays import Array


def locate(structure: Structure, columns: list[int], values: Array, sigmas: Array, seed: int) -> Array | None:
    """Every unknown at the solution nearest to the values in these columns; None if none is found."""
    equations = structure.equations
    y, sigma = np.full((2, 1, equations.width), np.nan)
    y[0, columns], sigma[0, columns] = values, sigmas
    states = States(structure, np.zeros(equations.width, bool), whole=True)
    starts = Starts(equations, next(iter(structure.witnesses), None), seed, consistent=True)
    found = afresh(states, starts, Rows(y, sigma, y, sigma == 0), np.zeros(y.shape, np.int8), {}, AGREES)
    whole = np.isfinite(found.chi_square) & (equations.lacking(found.x) == 0)
    return found.x[whole][0] if whole.any() else None
