"""All rows as one test for a fault that is the same in each, where their means obey no equation.

Each row gives a score d, the gradient of its chi-square by a bias on each sensor, whose covariance is W. For a bias b
the score has the mean W b. Summed over the rows, d' W^-1 d is a chi-square, and the best b a linear least squares.
"""

import numpy as np

from sdif.estimation.fit import Fit, Pool
from sdif.numerics.arrays import Array

_RANK = 1e-9  # Of the largest eigenvalue, or of what one check in one row gives.


class Pooled:
    """The test has the `most` strongest directions among the `sensors`; any others come only from the noise in the
    slopes. Each sensor is allowed a lasting bias of about its `allowance`, in sigmas."""

    def __init__(self, pool: Pool, sensors: Array, most: int, allowance: Array) -> None:
        unit = pool.unit[sensors]
        information = pool.information[sensors] * unit[:, None]
        values, vectors = np.linalg.eigh(information[:, sensors] * unit)
        kept = np.flatnonzero(values > _RANK * values.max(initial=1))[::-1][:most]
        whitening = (vectors[:, kept] / np.sqrt(values[kept])).T
        allowed = whitening @ information[:, sensors] * unit * allowance
        whitening = np.linalg.solve(np.linalg.cholesky(np.eye(len(kept)) + allowed @ allowed.T), whitening)
        self.residual, self.signatures = whitening @ (pool.score[sensors] * unit), whitening @ information
        # A slope that is zero at the estimates is rounding noise, which a bias of 1e15 sigmas would make a fault of.
        per_sigma = np.linalg.norm(self.signatures, axis=0) * pool.unit
        self.signatures[:, (pool.unit > 0) & (per_sigma < _RANK * per_sigma.max(initial=0))] = 0

    def fit(self, readings: Array, _: Array) -> Fit:
        """As an estimator: each row reads zero but for the faults that it drops, whose values are minus their sizes."""
        fit, lengths = Fit(*readings.shape), np.linalg.norm(self.signatures, axis=0)
        directions = self.signatures / np.where(lengths > 0, lengths, np.inf)
        for row, dropped in enumerate(np.isnan(readings)):
            both = np.column_stack([self.residual, directions])
            sizes, _, rank, _ = np.linalg.lstsq(directions[:, dropped], both, rcond=_RANK**0.5)
            left = both - directions[:, dropped] @ sizes
            fit.chi_square[row], fit.redundancy[row] = left[:, 0] @ left[:, 0], len(left) - rank
            if rank == dropped.sum():
                fit.value[row, dropped] = -sizes[:, 0] / lengths[dropped]
            seen = np.linalg.norm(left[:, 1:], axis=0)
            fit.adjustment[row] = left[:, 0] @ left[:, 1:] / np.where(seen > _RANK**0.5, seen, np.nan)
        return fit
