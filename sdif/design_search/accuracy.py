"""The judge of `require sigma` and `require bias`.

Every motion that moves a target by 1 gives a linear row that any good design meets (see `information.py`), and for a
design that is not good enough, the motion of least information gives a row that it breaks.

A failure leaves one instrument out of the row. So does a limit on bias: the smallest detectable bias is a multiple of
sqrt(sigma^2 + the variance without that meter). With correlated errors, both are of the part of the reading that the
other errors do not foretell.
"""

import math
from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence
from heapq import nlargest
from typing import NamedTuple

import numpy as np

from sdif.design_search.information import CHECKED, Information, Meters
from sdif.design_search.judge import Row, row_of
from sdif.design_search.problem import Purchase
from sdif.design_search.sketch import Sketch
from sdif.design_search.slots import Slots
from sdif.estimation.statistics.covariance import detectable_shift
from sdif.model.records import Requirement
from sdif.numerics.arrays import Array

_TOLERANCE = 1e-9  # Of a variance, in a design.
_WORTH_A_ROW = 1e-2  # The least shortfall at fractional answers.
_FAILURES_AT_A_TIME = 3
_DETOURS = 8  # See `Information.detours`.
_ROWS_FOR_A_LIMIT = 2
_GRANTED = (1.0, 0.9, 0.7, 0.5)  # A row is tried with the slots that have so much taken as bought.
_GIVEN_UP = 0.05  # This share of a row's shortfall may go for leaving out its smallest terms.
_LEAST_LEFT = 1e-6  # If the granted slots leave less of a row than this, rounding would count for too much.


class Limit(NamedTuple):
    """`size` is the largest sigma or bias, in the variable's own units."""

    need: Requirement
    column: int
    size: float


class _Case(NamedTuple):
    """A variance that must be within what is `allowed` once the `failed` meters are gone, in any design that has the
    `given` slots. `direction` is that of the least information."""

    limit: Limit
    variance: float
    allowed: float
    direction: Array
    failed: Array = np.zeros(0, int)
    given: tuple[int, ...] = ()


class Accuracy:
    """The `Judge` of the limits at one operating point. `owner` is the slot of each meter that is on offer."""

    def __init__(self, slots: Slots, meters: Meters, owner: Array, limits: Sequence[Limit]) -> None:
        self.slots, self.meters, self.owner, self.limits = slots, meters, owner, limits
        self.plain = [limit for limit in limits if not limit.need.degree]
        self.others = [limit for limit in limits if limit.need.degree]
        self.allowed = np.array([limit.size**2 for limit in self.plain])
        self.sketch = Sketch(meters, meters.motions[[limit.column for limit in self.plain]])

    @property
    def finest(self) -> Purchase:
        """Every place full of its most precise type."""
        sigmas = self._by_slot(self.meters.sigmas[self.meters.fixed :])
        return self.slots.purchase(self.slots.rounded(1 / sigmas, 0))

    def _information(self, design: Array) -> Information:
        return Information(self.meters, np.concatenate([np.ones(self.meters.fixed), design[self.owner]]))

    def _by_slot(self, values: Array) -> Array:
        return np.bincount(self.owner, values, len(self.slots))

    def _cases(self, state: Information, limits: Sequence[Limit], whole: bool) -> Iterator[_Case]:
        roots = state.roots(self.meters.motions[[limit.column for limit in limits]])
        for limit, root in zip(limits, roots, strict=True):
            if limit.need.kind == "bias":
                yield from self._bias_cases(state, limit, whole)
            elif not limit.need.degree or not state.failures:
                for direction in (root, *state.detours(root, 0 if whole else _DETOURS)):
                    yield _Case(limit, direction @ root, limit.size**2, direction)
            else:
                for k in np.argsort(-state.rises(root))[:_FAILURES_AT_A_TIME]:
                    direction = state.without(root, state.failures[k])
                    yield _Case(limit, direction @ root, limit.size**2, direction, state.active[state.failures[k]])

    def _bias_cases(self, state: Information, limit: Limit, whole: bool) -> Iterator[_Case]:
        """More checks raise the threshold of the test, so a row for many holds only for designs with as many."""
        meters = self.meters
        for k in np.flatnonzero(meters.columns[state.active] == limit.column):
            own = state.active[[k]]
            root = state.roots(meters.losses[own] * meters.sigmas[own])[0]
            direction, tests = state.without(root, np.array([k])), [(1, own)]
            if whole and state.redundancy > 1:
                tests.append((state.redundancy, np.append(own, state.active[state.checked > CHECKED])))
            for checks, keepers in tests:
                allowed = (limit.size / detectable_shift(checks)) ** 2 - meters.sigmas[own[0]] ** 2
                given = sorted(set(self.owner[keepers[keepers >= meters.fixed] - meters.fixed].tolist()))
                yield _Case(limit, direction @ root, allowed, direction, own, tuple(given))

    def _missed(self, design: Array, limits: Sequence[Limit]) -> list[Requirement]:
        cases = self._cases(self._information(design), limits, True) if limits else ()
        return list(dict.fromkeys(case.limit.need for case in cases if _is_missed(case)))

    def surely_unmet(self, design: Array) -> list[Requirement]:
        """The limits that a design misses, with no sketch."""
        return self._missed(design, self.limits)

    def rows(self, design: Array, whole: bool) -> list[Row]:
        meters, state, rows = self.meters, self._information(design), defaultdict(list)
        cases = [case for case in self._cases(state, self.limits, whole) if _is_missed(case) or not whole]
        cases = [case for case in cases if case.variance > 0 or case.allowed <= 0]
        if not cases:
            return []
        motions = state.motions(np.array([case.direction / (case.variance or 1) for case in cases]))
        for case, motion, shown in zip(cases, motions.T, (meters.readings @ motions).T, strict=True):
            shares = shown**2 * max(case.allowed, 0)
            if len(case.failed) and case.allowed > 0:
                lost, noise = meters.losses[case.failed] @ motion, meters.noise(case.failed)
                shares[case.failed] -= lost * np.linalg.solve(noise.T @ noise, lost) * case.allowed
            # The installed meters do their part.
            left, shares = 1 - shares[: meters.fixed].sum(), np.maximum(self._by_slot(shares[meters.fixed :]), 0)
            if left > 0:
                shares, least = tightened(shares / left, design), 1 - len(case.given)
                shares[list(case.given)] -= 1
                rows[case.limit].append(row_of(shares, least))
        if whole:
            return [row for own in rows.values() for row in own]
        best = (row for own in rows.values() for row in nlargest(_ROWS_FOR_A_LIMIT, own, lambda row: row.depth(design)))
        return [row for row in best if row.shortfall(design) > _WORTH_A_ROW]

    def _too_large(self, design: Array) -> Array:
        """Where the `plain` limits stand that the design seems to miss."""
        if not self.plain:
            return np.zeros(0, int)
        self.sketch.move_to(design[self.owner] > 0)
        return np.flatnonzero(self.sketch.variances > self.allowed * (1 + _TOLERANCE))

    def seems_good(self, design: Array) -> bool:
        return not len(self._too_large(design)) and not self._missed(design, self.others)

    def more(self, design: Array, prices: Array) -> Collection[int] | None:
        gain = np.zeros(len(design))
        if len(missed := self._too_large(design)):
            variances = self.sketch.variances[missed]
            after = np.maximum(variances - self.sketch.falls(missed), self.allowed[missed])
            gain = self._by_slot(np.log(variances / after).sum(axis=1))
        elif self.others and (rows := self.rows(design, True)):
            for row in rows:
                gain[row.slots] += np.minimum(row.shares, row.shortfall(design))
        else:
            return None
        return [int((gain / prices).argmax())] if (gain / prices > 0).any() else []

    def harm(self, design: Array) -> Array:
        if not self.plain:
            return np.zeros(len(design))
        self._too_large(design)
        margins = np.maximum(self.allowed * (1 + _TOLERANCE) - self.sketch.variances, _TOLERANCE * self.allowed)
        used = self.sketch.rises() / margins
        harm = np.where(used.max(axis=1) > 1, np.inf, used.sum(axis=1))
        return np.bincount(self.owner[self.sketch.there], harm, len(design))

    def unmet(self, design: Array) -> Collection[Requirement]:
        return [*(self.plain[k].need for k in self._too_large(design)), *self._missed(design, self.others)]

    def best_figure(self, limit: Limit, design: Array) -> float:
        """The sigma or bias that a design reaches."""
        state = self._information(design)
        if limit.need.kind == "sigma":
            return math.sqrt(max(case.variance for case in self._cases(state, [limit], True)))
        own = self.meters.columns[state.active] == limit.column
        shift = detectable_shift(max(1, state.redundancy))
        return shift * float((self.meters.sigmas[state.active] / np.sqrt(state.checked))[own].max())


def _is_missed(case: _Case) -> bool:
    return bool(case.allowed <= 0 or case.variance > case.allowed * (1 + _TOLERANCE))


def tightened(shares: Array, design: Array) -> Array:
    """For a row `shares` @ design >= 1, another that whole designs meet too, and that this one breaks by more.

    Even with some slots granted, the others must make up what is left, and none of them can do more than that. These
    are the knapsack cover rows of Carr, Fleischer, Leung and Phillips.
    """
    rows = [np.minimum(shares, 1)]
    for least in _GRANTED:
        if (left := 1 - shares[design >= least].sum()) > _LEAST_LEFT:
            rows.append(np.where(design >= least, 0, np.minimum(shares / left, 1)))
    best = max(rows, key=lambda row: (1 - row @ design) / (np.linalg.norm(row) or 1))
    # The smallest terms slow the solver and hardly count, so they are granted too.
    order = np.argsort(best)
    small = order[np.cumsum(best[order]) <= _GIVEN_UP * (1 - best @ design)]
    best, left = best.copy(), 1 - best[small].sum()
    best[small] = 0
    tight: Array = np.minimum(best / left, 1)
    return tight
