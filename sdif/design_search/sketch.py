"""The variances of targets while sensors come and go, by updates of rank one.

This is what makes thousands of exchanges affordable. It needs a stronger prior than `Information` to be stable, so it
is a little too hopeful, and only guides the repair.
"""

import numpy as np
from scipy.linalg import cholesky, solve_triangular
from scipy.linalg.blas import dger

from sdif.design_search.information import Meters
from sdif.numerics.arrays import Array

_PRIOR = 1e-7
_UPDATES = 2000  # Then the covariances are worked out afresh, before rounding errors add up,
_CHANGES = 300  # as they are if that is quicker.
_PENDING = 64  # So many updates at once take hardly longer than one.


class Sketch:
    """Of the `targets`, which are rows of forms in the motions. Meters are counted among those on offer.

    The covariance of all forms is `_whole` plus the `_pending` updates. Only its diagonal, and its rows for the
    targets, are kept up to date.
    """

    def __init__(self, meters: Meters, targets: Array) -> None:
        self.meters, self.offered = meters, len(meters.columns) - meters.fixed
        self.forms = np.vstack([meters.readings[meters.fixed :], targets])
        self.there, self._updates = np.zeros(self.offered, bool), _UPDATES
        self._pending, self._factors, self._waiting = np.zeros((_PENDING, len(self.forms))), np.zeros(_PENDING), 0
        self._whole = self._diagonal = self._of_targets = np.zeros(0)

    def move_to(self, there: Array) -> None:
        """Have just the meters of this mask."""
        changes = [*np.flatnonzero(there & ~self.there), *np.flatnonzero(self.there & ~there)]
        self.there, self._updates = there, self._updates + len(changes)
        if self._updates >= _UPDATES or len(changes) > _CHANGES:
            self._afresh()
            return
        for k in changes:
            if self._waiting == _PENDING:
                self._whole += (self._pending.T * self._factors) @ self._pending
                self._waiting = 0
            pending, factors = self._pending[: self._waiting], self._factors[: self._waiting]
            own = self._whole[k] + (factors * pending[:, k]) @ pending
            factor = -1 / (1 + own[k]) if there[k] else 1 / max(1 - own[k], _PRIOR / 100)
            self._pending[self._waiting], self._factors[self._waiting] = own, factor
            self._waiting += 1
            self._diagonal += factor * own**2
            self._of_targets = dger(factor, own, own[self.offered :], a=self._of_targets, overwrite_a=True)

    def _afresh(self) -> None:
        readings, roots = (
            self.meters.readings[np.concatenate([np.ones(self.meters.fixed, bool), self.there])],
            self.forms.T,
        )
        if len(roots):
            triangle = cholesky(readings.T @ readings + _PRIOR * np.eye(len(roots)), check_finite=False)
            roots = solve_triangular(triangle, roots, trans="T", check_finite=False)
        self._whole, self._updates, self._waiting = roots.T @ roots, 0, 0
        self._diagonal, self._of_targets = self._whole.diagonal().copy(), self._whole[:, self.offered :].copy("F")

    @property
    def variances(self) -> Array:
        return self._diagonal[self.offered :]

    def falls(self, targets: Array) -> Array:
        """For each meter that is not there, by how much it would lower the variance of each of these targets."""
        falls: Array = self._of_targets[: self.offered, targets] ** 2 / (1 + self._diagonal[: self.offered, None])
        return falls

    def rises(self) -> Array:
        """For each meter that is there, in order, what its loss would add to the variance of each target."""
        there = np.flatnonzero(self.there)
        rises: Array = self._of_targets[there] ** 2 / np.maximum(1 - self._diagonal[there, None], _PRIOR / 100)
        return rises
