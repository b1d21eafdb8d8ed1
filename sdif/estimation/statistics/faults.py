"""Every smallest set of faults with which a row of readings would pass.

A leak, or a declared fault, is a variable with an exact sensor that reads zero. So every fault is a sensor to drop.
Dropping one lowers the chi-square by its squared normalised adjustment, which says which sets are worth a new fit.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from sdif.estimation.fit import Fit
from sdif.estimation.statistics.thresholds import critical_value
from sdif.numerics.arrays import Array

MOST_FAULTS = 3
# Sets that are carried on to the next size: those that leave least. Up to this many, the search is whole.
_PARENTS = 40
_TRIED = 100  # Sets of one size that are fitted for one row.
_NONLINEAR_PARENTS, _NONLINEAR_TRIED = 5, 15  # Each such fit is a search of its own.
_CURVATURE = 0.25  # The share of the chi-square by which the linear forecast may be off in a nonlinear model.


class FaultSet(NamedTuple):
    """`sizes` is how much each of `columns` reads above its estimate. It is `possible` if no bound is passed."""

    columns: tuple[int, ...]
    sizes: tuple[float, ...]
    chi_square: float
    possible: bool


class _Trial(NamedTuple):
    row: int
    dropped: tuple[int, ...]


class FaultSearch:
    """`estimate` fits rows of readings and sigmas. If not `linear`, its forecasts are trusted less."""

    def __init__(
        self, estimate: Callable[[Array, Array], Fit], alpha: float, linear: bool, low: Array, high: Array
    ) -> None:
        self.estimate, self.alpha, self.low, self.high = estimate, alpha, low, high
        self.doubt = 1e-6 if linear else _CURVATURE
        self.parents, self.tried = (_PARENTS, _TRIED) if linear else (_NONLINEAR_PARENTS, _NONLINEAR_TRIED)

    def explain(self, y: Array, sigmas: Array) -> list[list[FaultSet]]:
        """For each row. Sets that need an impossible value do not end the search, and come last."""
        found: list[list[FaultSet]] = [[] for _ in y]
        parents = [_Trial(row, ()) for row in range(len(y))]
        for size in range(1, MOST_FAULTS + 1):
            if not parents:
                break
            promising, others = self._children(parents, self._fit(parents, y, sigmas))
            fit = self._fit(promising, y, sigmas)
            for k, (row, dropped) in enumerate(promising):
                # With no check left, a misfit may remain: that of an exact reading which no solution can meet.
                passes = fit.chi_square[k] <= critical_value(max(int(fit.redundancy[k]), 1), self.alpha)
                sizes = y[row, list(dropped)] - fit.value[k, list(dropped)]
                smallest = not any(set(other.columns) < set(dropped) for other in found[row])
                if passes and smallest and np.isfinite(sizes).all():
                    possible = not ((fit.value[k] < self.low) | (fit.value[k] > self.high)).any()
                    found[row].append(FaultSet(dropped, tuple(sizes.tolist()), float(fit.chi_square[k]), possible))
            parents = [t for t in others if size < MOST_FAULTS and not any(one.possible for one in found[t.row])]
        return [sorted(each, key=lambda f: (not f.possible, round(f.chi_square, 6), f.columns)) for each in found]

    def _fit(self, trials: Sequence[_Trial], y: Array, sigmas: Array) -> Fit:
        rows = np.array([trial.row for trial in trials], int)
        readings = y[rows]
        for k, trial in enumerate(trials):
            readings[k, list(trial.dropped)] = np.nan
        return self.estimate(readings, sigmas[rows]) if len(rows) else Fit(0, y.shape[1])

    def _children(self, parents: Sequence[_Trial], fit: Fit) -> tuple[list[_Trial], list[_Trial]]:
        """With one more fault: the sets that are forecast to pass, and those to carry on if none does."""
        by_row: dict[int, dict[tuple[int, ...], float]] = {}
        for k, (row, dropped) in enumerate(parents):
            limit = critical_value(max(int(fit.redundancy[k]) - 1, 0), self.alpha) + self.doubt * fit.chi_square[k]
            for j in np.flatnonzero(np.isfinite(fit.adjustment[k])).tolist():
                excess = fit.chi_square[k] - fit.adjustment[k, j] ** 2 - limit
                sets, child = by_row.setdefault(row, {}), tuple(sorted((*dropped, j)))
                sets[child] = min(excess, sets.get(child, np.inf))
        promising, others = [], []
        for row, sets in by_row.items():
            ranked = sorted(sets, key=sets.__getitem__)
            promising += [_Trial(row, dropped) for dropped in ranked[: self.tried] if sets[dropped] <= 0]
            others += [_Trial(row, dropped) for dropped in ranked[: self.parents]]
        return promising, others
