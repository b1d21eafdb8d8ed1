"""How the errors of the sensors spread into the estimates, for equations that are linear or linearised.

One sparse factorisation of the optimality conditions of least squares gives any column of the covariance C of the
estimates. Everything else follows from C. A meter of sigma s on variable j adds (C[i, j]/s)^2 to the variance of i.
If r is the share of its own variance that the others check, its failure raises that variance by (C[i, j]/s)^2/r.
With correlated errors, C[i, j]/s gives way to the response of the estimate i to one sigma of that meter alone.
"""

from collections.abc import Collection, Iterator, Sequence
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.sparse import block_array, coo_array, csr_array, diags_array
from scipy.special import chdtri, chndtrinc

from sdif.estimation.correlation import Correlation
from sdif.model.runtime import progress
from sdif.numerics.arrays import Array
from sdif.numerics.factorisation import factorised

FALSE_ALARMS, POWER = 0.05, 0.9
_CONTRIBUTORS = 3
_COLUMNS_AT_A_TIME = 64
_REGULAR = 1e-26  # Keeps the factorisation going at a special point, and is too small to pass for information.
_UNDETERMINED = 1e20  # A variance, in units of the unknown's size squared.
_UNCHECKED = 1e-20  # A smaller checked share is rounding noise.
_NO_PART = 1e-14  # So is a smaller share of a variance.


class Meter(NamedTuple):
    """A sensor, installed or on offer, with its sigma in the variable's own units."""

    column: int
    sigma: float


@cache
def detectable_shift(redundancy: int) -> float:
    """How many standard deviations a fault must have for the chi-square test to find it with the stated power."""
    return float(np.sqrt(chndtrinc(chdtri(redundancy, FALSE_ALARMS), redundancy, 1 - POWER)))


class Covariance:
    """The `rows` of the Jacobian are independent, and with the `free` unknowns held the meters fix all others.

    `size` is the order of magnitude of each unknown.
    """

    def __init__(
        self,
        jacobian: csr_array,
        rows: Sequence[int],
        free: Collection[int],
        meters: Sequence[Meter],
        size: Array,
        correlation: Correlation,
    ) -> None:
        self.correlation = correlation
        self.jacobian, self.meters, self.free = jacobian, meters, sorted(free)
        self.at = np.array([meter.column for meter in meters], int)
        self.sigmas = np.array([meter.sigma for meter in meters])
        information = np.bincount(self.at, self.sigmas**-2.0, len(size))
        measured = information > 0
        self.scale = np.where(measured, np.where(measured, information, 1) ** -0.5, size)
        weight = measured + _REGULAR
        weight[self.free] = 1
        scaled = jacobian @ diags_array(self.scale)
        self._equations = diags_array(1 / (np.sqrt(scaled.power(2).sum(axis=1)) + 1e-300)) @ scaled
        used = self._equations[np.array(rows, int)]
        a, b, extra = correlation.coupling(np.arange(len(meters)))
        unit = self.scale[self.at] / self.sigmas
        coupling = coo_array((extra * unit[a] * unit[b], (self.at[a], self.at[b])), shape=(len(size), len(size)))
        blocks = [[diags_array(weight) + coupling, used.T], [used, diags_array(np.full(len(rows), -_REGULAR))]]
        self._matrix = block_array(blocks if rows else [blocks[0][:1]], format="csc")
        self._solve = factorised(self._matrix)

    def columns(self, which: Array) -> Array:
        """The covariance of every estimate with each of these."""
        pull = np.zeros((self._matrix.shape[0], len(which)), order="F")
        pull[which, np.arange(len(which))] = self.scale[which]
        found: Array = self._solve(pull)[: len(self.scale)] * self.scale[:, None]
        return found

    def in_parts(self, which: Array) -> Iterator[tuple[slice, Array]]:
        """`columns`, a few at a time, each lot after its slice of `which`."""
        for first in range(0, len(which), _COLUMNS_AT_A_TIME):
            progress(f"following the error of sensor {first + 1:,} of {len(which):,}")
            part = slice(first, first + _COLUMNS_AT_A_TIME)
            yield part, self.columns(which[part])

    def responses(self, meters: Array, columns: Array) -> Array:
        """How the estimates move with one sigma of each of these meters, given their `columns` of the covariance."""
        response: Array = columns / self.sigmas[meters]
        if (linked := np.isin(meters, self.correlation.at)).any():
            unit = np.arange(len(self.at))[:, None] == meters[linked]
            pull = np.zeros((self._matrix.shape[0], linked.sum()))
            np.add.at(pull, self.at, self.correlation.weighted(unit) * (self.scale[self.at] / self.sigmas)[:, None])
            response[:, linked] = self._solve(pull)[: len(self.scale)] * self.scale[:, None]
        return response

    @property
    def undetermined(self) -> Array:
        """The unknowns that the meters fix in general, but not here: a random force on all moves them without end."""
        pull = np.zeros(self._matrix.shape[0])
        pull[: len(self.scale)] = np.random.default_rng(0).uniform(1, 2, len(self.scale))
        return np.flatnonzero(~(abs(self._solve(pull)[: len(self.scale)]) < _UNDETERMINED))

    @property
    def misfit(self) -> float:
        """Near zero if the choice of rows and free unknowns suits this point: a random error then leaves the free
        unknowns still, and keeps every equation."""
        pull = np.zeros(self._matrix.shape[0])
        pull[self.at] = np.random.default_rng(0).uniform(1, 2, len(self.at))
        step = self._solve(pull)[: len(self.scale)]
        broken = abs(self._equations @ step) / (abs(self._equations) @ abs(step) + 1)
        return float(max(broken.max(initial=0), abs(step[self.free]).max(initial=0)))


class Variances(NamedTuple):
    """For each unknown: its `variance`, the most that the failure of a checked meter adds (`rise`), and the meters
    that contribute most, with their `parts`. For each meter: the `checked` share of its variance."""

    variance: Array
    rise: Array
    contributors: Array
    parts: Array
    checked: Array


def variances(covariance: Covariance, redundant: Array) -> Variances:
    """`redundant` masks the meters that the others check at a generic point."""
    at, sigmas, size = covariance.at, covariance.sigmas, len(covariance.scale)
    variance, rise, at_risk, checked = np.zeros(size), np.zeros(size), np.zeros(size), np.zeros(len(at))
    contributors, parts = np.zeros((size, _CONTRIBUTORS), int), np.zeros((size, _CONTRIBUTORS))
    for part, columns in covariance.in_parts(at):
        meters = np.arange(len(at))[part]
        response = covariance.responses(meters, columns)
        # As a sum of squares, a tiny share keeps its digits; as 1 less the leverage it would not.
        adjustment = response[at] / sigmas[:, None]
        adjustment[meters, np.arange(len(meters))] -= 1
        share = (covariance.correlation.whitened(adjustment) ** 2).sum(axis=0)
        sound = redundant[part] & (share > _UNCHECKED)
        checked[part], squares = np.where(sound, share, 0), response**2
        owed = response * columns / sigmas[part]
        variance += owed.sum(axis=1)
        rise = np.maximum(rise, (squares[:, sound] / share[sound]).max(axis=1, initial=0))
        at_risk += squares[:, redundant[part] & ~sound].sum(axis=1)
        _keep_largest(contributors, parts, meters, owed)
    variance = np.maximum(variance, 0)
    return Variances(variance, np.where(at_risk > _NO_PART * variance, np.inf, rise), contributors, parts, checked)


def rise_without(covariance: Covariance, variance: Array, meters: Array) -> Array:
    """What the failure of all these meters at once adds to each variance. Infinite for what it loses.

    Their errors are combined into independent ones, each of which counts as the failure of one meter does.
    """
    response = covariance.responses(meters, covariance.columns(covariance.at[meters]))
    adjustment = response[covariance.at] / covariance.sigmas[:, None]
    adjustment[meters, np.arange(len(meters))] -= 1
    _, sizes, combinations = np.linalg.svd(covariance.correlation.whitened(adjustment), full_matrices=False)
    squares, sound = (response @ combinations.T) ** 2, sizes**2 > _UNCHECKED
    lost = squares[:, ~sound].sum(axis=1) > _NO_PART * variance
    return np.where(lost, np.inf, (squares[:, sound] / sizes[sound] ** 2).sum(axis=1))


def _keep_largest(contributors: Array, parts: Array, meters: Array, squares: Array) -> None:
    rows = np.flatnonzero(squares.max(axis=1) > parts[:, -1])
    both = np.hstack([parts[rows], squares[rows]])
    owners = np.hstack([contributors[rows], np.broadcast_to(meters, (len(rows), len(meters)))])
    for rank in range(_CONTRIBUTORS):
        largest = np.arange(len(rows)), both.argmax(axis=1)
        contributors[rows, rank], parts[rows, rank] = owners[largest], both[largest]
        both[largest] = 0


def best_offers(covariance: Covariance, variance: Array, offers: Sequence[Meter]) -> tuple[Array, Array]:
    """For each unknown, the offer that lowers its variance most, and by how much. Offers are on observable ones."""
    at, sigmas = np.array([offer.column for offer in offers], int), np.array([offer.sigma for offer in offers])
    best, gain = np.zeros(len(variance), int), np.zeros(len(variance))
    for part, columns in covariance.in_parts(at):
        gains = columns**2 / (variance[at[part]] + sigmas[part] ** 2)
        best = np.where(gains.max(axis=1) > gain, part.start + gains.argmax(axis=1), best)
        gain = np.maximum(gain, gains.max(axis=1))
    return best, gain
