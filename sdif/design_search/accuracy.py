"""What a required sigma or bias asks of the motions.

Give each meter the weight w = 1/sigma^2. Then 1/variance of a target is the least sum of w*d^2 over the motions d
that move the target by 1. So every such motion gives a linear row that any good design meets, and for a design that
is not good enough, the motion at which the least is taken gives a row that it breaks.

A failure leaves one meter out of the row. So does a limit on bias: the smallest detectable bias is a multiple of
sqrt(sigma^2 + the variance without that meter).
"""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg import qr, solve_triangular

from sdif.estimation.correlation import Correlation
from sdif.estimation.statistics.covariance import Covariance, Meter, detectable_shift
from sdif.model.records import Requirement
from sdif.numerics.arrays import Array

_PRIOR = 1e-13  # Of the information with every meter. It keeps a design that leaves something unobservable regular.
_CHECKED = 1e-9  # A meter with a smaller checked share is taken to have no check.
_TOLERANCE = 1e-9  # Of a variance, in a design.
_WORTH_A_ROW = 1e-3  # The least shortfall at fractional answers.
_FAILURES_AT_A_TIME = 3


class Limit(NamedTuple):
    """`size` is the largest sigma or bias, in the variable's own units."""

    need: Requirement
    column: int
    size: float


class AccuracyRow(NamedTuple):
    """The meters of a design must have `shares` that sum to 1 or more, provided that it has all of `given`."""

    shares: Array
    given: tuple[int, ...] = ()


class _State(NamedTuple):
    """For the `active` meters: the factors of the information, and the checked share of each meter's variance."""

    active: Array
    basis: Array
    triangle: Array
    checked: Array
    redundancy: int


class Accuracy:
    """`meters` are the `fixed` ones that are installed, then one for each sensor that could be bought.

    `covariance` is for one meter on each of their columns. A design is a number from 0 to 1 for each meter.
    """

    def __init__(
        self,
        meters: Sequence[Meter],
        fixed: int,
        covariance: Covariance,
        correlation: Correlation,
        limits: Sequence[Limit],
    ) -> None:
        self.fixed, self.limits = fixed, limits
        self.columns = np.array([meter.column for meter in meters], int)
        self.sigmas = np.array([meter.sigma for meter in meters])
        response = covariance.columns(covariance.at) / covariance.sigmas
        projector = response[covariance.at] / covariance.sigmas[:, None]
        values, vectors = np.linalg.eigh((projector + projector.T) / 2)
        self.motions = response @ vectors[:, values > 0.5]  # A basis; the eigenvalues of a projector are 0 and 1.
        # What each motion shows on each meter, in sigmas of independent noise; and what goes if that meter fails.
        self.readings = correlation.whitened(self.motions[self.columns] / self.sigmas[:, None])
        self.correlation, self.lengths = correlation, np.ones(len(meters))
        self.lengths[:fixed] = np.linalg.norm(correlation.whitened(np.eye(fixed)), axis=0)
        self.losses = correlation.on_errors(self.readings) / self.lengths[:, None]

    def _state(self, design: Array) -> _State:
        active, width = np.flatnonzero(design > 0), self.motions.shape[1]
        stacked = np.vstack([self.readings[active] * np.sqrt(design[active, None]), _PRIOR**0.5 * np.eye(width)])
        basis, triangle = qr(stacked, mode="economic", check_finite=False)
        redundancy = round(len(active) - float((basis[: len(active)] ** 2).sum()))
        basis = self.correlation.on_errors(basis[: len(active)]) / self.lengths[active, None]
        return _State(active, basis, triangle, np.maximum(1 - (basis**2).sum(axis=1), _PRIOR / 100), redundancy)

    def rows(self, design: Array) -> list[tuple[Limit, AccuracyRow]]:
        """Rows that the design breaks. If its numbers are whole, there is one for each limit that it misses."""
        whole = bool((design == design.round()).all())
        state, found = self._state(design), []
        columns = [limit.column for limit in self.limits]
        roots = solve_triangular(state.triangle, self.motions[columns].T, trans="T", check_finite=False)
        for limit, root in zip(self.limits, roots.T, strict=True):
            for without, variance, given in self._cases(limit, root, state, whole):
                row = self._row(limit, root, state, without, variance, given, design, whole)
                if row and (whole or row.shares @ design < 1 - _WORTH_A_ROW - sum(1 - design[k] for k in row.given)):
                    found.append((limit, row))
        return found

    def _cases(
        self, limit: Limit, root: Array, state: _State, whole: bool
    ) -> Iterator[tuple[int | None, float, tuple[int, ...]]]:
        """The active meter to leave out, the variance that is allowed then, and the meters that this is given."""
        if not limit.need.degree:
            yield None, limit.size**2, ()
        elif limit.need.kind == "sigma":
            rises = (state.basis @ root) ** 2 / state.checked
            for k in np.argsort(-rises)[:_FAILURES_AT_A_TIME].tolist() or [None]:
                yield k, limit.size**2, ()
        else:
            # More checks raise the threshold of the test, so a row for many holds only for designs with as many.
            checked = state.checked > _CHECKED
            redundancy, keepers = state.redundancy, state.active[checked].tolist()
            for k in np.flatnonzero(self.columns[state.active] == limit.column).tolist():
                own = int(state.active[k])
                for checks, given in [(1, [own])] + [(redundancy, [own, *keepers])] * (whole and redundancy > 1):
                    variance = (limit.size / detectable_shift(checks)) ** 2 - self.sigmas[own] ** 2
                    yield k, variance, tuple(sorted({meter for meter in given if meter >= self.fixed}))

    def _row(
        self,
        limit: Limit,
        root: Array,
        state: _State,
        without: int | None,
        allowed: float,
        given: tuple[int, ...],
        design: Array,
        whole: bool,
    ) -> AccuracyRow | None:
        direction = root
        if without is not None:
            own = state.basis[without]
            direction = root + own * (own @ root) / state.checked[without]
        variance = float(direction @ root)
        if allowed <= 0:
            return AccuracyRow(np.zeros(len(design)), given)
        if variance <= (allowed * (1 + _TOLERANCE) if whole else 0):
            return None
        motion = solve_triangular(state.triangle, direction, check_finite=False) / variance
        shares = (self.readings @ motion) ** 2 * allowed
        if without is not None:
            shares[state.active[without]] -= (self.losses[state.active[without]] @ motion) ** 2 * allowed
        # The installed meters do their part, and no one meter can do more than what is left.
        left = 1 - shares[: self.fixed].sum()
        if left <= 0:
            return None
        shares[: self.fixed] = 0
        return AccuracyRow(np.clip(shares / left, 0, 1), given)

    def best_figure(self, limit: Limit, design: Array) -> float:
        """The sigma or bias that a design reaches."""
        state = self._state(design)
        root = solve_triangular(state.triangle, self.motions[limit.column], trans="T", check_finite=False)
        if limit.need.kind == "sigma":
            rises = (state.basis @ root) ** 2 / state.checked
            return math.sqrt(root @ root + limit.need.degree * rises.max(initial=0))
        own = self.columns[state.active] == limit.column
        shift = detectable_shift(max(1, state.redundancy))
        return shift * float((self.sigmas[state.active] / np.sqrt(state.checked))[own].max())
