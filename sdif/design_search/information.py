"""What a set of meters tells of the motions, at an operating point.

Give each meter the weight w = 1/sigma^2. Then 1/variance of a target is the least sum of w*d^2 over the motions d that
move the target by 1. Motions are written in a basis in which a meter on every place gives the identity as information.
"""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy.linalg import eigh, qr, solve_triangular

from sdif.estimation.correlation import Correlation
from sdif.estimation.statistics.covariance import Covariance, Meter
from sdif.numerics.arrays import Array

_PRIOR = 1e-13  # Of the information with every meter. It keeps a design that leaves something unobservable regular.
CHECKED = 1e-9  # A meter with a smaller checked share is taken to have no check.


class Meters:
    """The `fixed` meters that are installed, and then those on offer. Meters of one `instrument` fail together.

    `covariance` is for one meter on each of their columns. `readings` has what each motion shows on each meter, in
    sigmas of independent noise, and `losses` what goes if that meter fails; `motions` has what it does to each
    variable.
    """

    def __init__(
        self, meters: Sequence[Meter], instrument: Array, fixed: int, covariance: Covariance, correlation: Correlation
    ) -> None:
        self.fixed, self.instrument, self.correlation = fixed, instrument, correlation
        self.columns = np.array([meter.column for meter in meters], int)
        sigmas = np.array([meter.sigma for meter in meters])
        response = covariance.columns(covariance.at) / covariance.sigmas
        projector = response[covariance.at] / covariance.sigmas[:, None]
        values, vectors = eigh((projector + projector.T) / 2, driver="evd", check_finite=False)
        self.motions = response @ vectors[:, values > 0.5]  # A basis; the eigenvalues of a projector are 0 and 1.
        self.readings = correlation.whitened(self.motions[self.columns] / sigmas[:, None])
        self.lengths = np.ones(len(meters))
        self.lengths[correlation.at] = np.linalg.norm(self.noise(correlation.at, unit=False), axis=0)
        self.losses = correlation.on_errors(self.readings) / self.lengths[:, None]
        self.sigmas = sigmas / self.lengths  # Of the part of each error that the correlated ones do not foretell.

    def noise(self, meters: Array, unit: bool = True) -> Array:
        """For each of these meters, as a column, the independent noise that an error in it alone looks like."""
        noise = self.correlation.whitened(1.0 * (np.arange(len(self.columns))[:, None] == meters))
        return noise / self.lengths[meters] if unit else noise


class Information:
    """That of the meters with these `weights`, from 0 to 1. A *root* is a linear form in the motions, in the basis that
    makes the information the identity: its squared length is the form's variance."""

    def __init__(self, meters: Meters, weights: Array) -> None:
        self.meters, self.weights, self.active = meters, weights, np.flatnonzero(weights > 0)
        width = meters.motions.shape[1]
        stacked = np.vstack(
            [meters.readings[self.active] * np.sqrt(weights[self.active, None]), _PRIOR**0.5 * np.eye(width)]
        )
        self.triangle = qr(stacked, mode="r", check_finite=False)[0][:width]

    def roots(self, forms: Array) -> Array:
        """Of these rows, as rows."""
        roots: Array = (
            solve_triangular(self.triangle, forms.T, trans="T", check_finite=False).T if forms.size else forms
        )
        return roots

    def motions(self, directions: Array) -> Array:
        """The motion in the direction of each of these rows, as columns."""
        found: Array = (
            solve_triangular(self.triangle, directions.T, check_finite=False) if directions.size else directions.T
        )
        return found

    @cached_property
    def losses(self) -> Array:
        """The root of what goes with each active meter."""
        return self.roots(self.meters.losses[self.active] * np.sqrt(self.weights[self.active, None]))

    @cached_property
    def checked(self) -> Array:
        """For each active meter, the share of its variance that the others check."""
        shares: Array = np.maximum(1 - (self.losses**2).sum(axis=1), _PRIOR / 100)
        return shares

    @cached_property
    def redundancy(self) -> int:
        """The number of checks, if the weights are whole."""
        return round(len(self.active) - float((self.roots(self.meters.readings[self.active]) ** 2).sum()))

    @cached_property
    def failures(self) -> list[Array]:
        """For each instrument, the places of its meters among the active ones."""
        instrument = self.meters.instrument[self.active]
        order = np.argsort(instrument, kind="stable")
        return np.split(order, np.flatnonzero(np.diff(instrument[order])) + 1) if len(order) else []

    def without(self, root: Array, failed: Array) -> Array:
        """The direction of least information for a root, once these active meters are gone. Its product with the
        root is the variance then."""
        own, noise = self.losses[failed], self.meters.noise(self.active[failed])
        checked, mixtures = np.linalg.eigh(noise.T @ noise - own @ own.T)
        own = mixtures.T @ own
        direction: Array = root + (own @ root / np.maximum(checked, _PRIOR / 100)) @ own
        return direction

    def rises(self, root: Array) -> Array:
        """What each of the `failures` adds to the variance of a root."""
        alone = (self.losses @ root) ** 2 / self.checked
        return np.array(
            [alone[own[0]] if len(own) == 1 else (self.without(root, own) - root) @ root for own in self.failures]
        )

    @cached_property
    def _fractions(self) -> tuple[Array, Array, Array]:
        """For the meters with a fraction: their weights, their roots, and the covariance of their checked parts."""
        weights = self.weights[(self.weights > 0) & (self.weights < 1)]
        own = self.roots(self.meters.readings[(self.weights > 0) & (self.weights < 1)] * np.sqrt(weights[:, None]))
        return weights, own, np.eye(len(own)) - own @ own.T

    def detours(self, root: Array, most: int) -> list[Array]:
        """Directions of least information as meters with a fraction go in turn: each time the one that tells most for
        its fraction. Such a motion disturbs those meters much, but a row counts no meter for more than the whole."""
        weights, own, checked = self._fractions
        directions, left, gone, spent = [root], checked.diagonal().copy(), list[tuple[Array, Array]](), 0.0
        for _ in range(min(most, len(weights))):
            variance, shown = directions[-1] @ root, own @ directions[-1]
            lost = 1 - variance / (variance + shown**2 / np.maximum(left, _PRIOR))
            k = int(np.where(weights + spent < 1, lost / weights, 0).argmax())
            if lost[k] < CHECKED or (spent := spent + weights[k]) >= 1:
                break
            # A step of Cholesky's factorisation of the checked parts, with the same step on their roots.
            size = np.sqrt(max(left[k], _PRIOR))
            column = (checked[k] - sum(c * c[k] for c, _ in gone)) / size
            form = (own[k] - sum(f * c[k] for c, f in gone)) / size
            gone.append((column, form))
            left -= column**2
            left[k] = np.inf
            directions.append(directions[-1] + form * shown[k] / size)
        return directions[1:]
