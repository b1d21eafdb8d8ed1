"""Second solutions: on the other side of a switch or at another root, and fitting about as well as the best."""

from typing import NamedTuple

import numpy as np

from sdif.estimation.fit import Fit, Rival, ordinary
from sdif.estimation.rows.recording import Recorder
from sdif.estimation.solver.equations import sizes
from sdif.estimation.solver.interior import Rows
from sdif.estimation.solver.states import Estimates, Pin
from sdif.numerics.arrays import Array

AS_GOOD = 4  # A chi-square within this of the best: two sigmas.
_ELSEWHERE = 3  # Sigmas from the estimate, at which a value is another.
_NEAR_SWITCH = 3  # Sigmas from its corner, within which the other side is tried.
_SWITCHES_TRIED = 4  # In one row, the nearest.
_SAME = 1e-5  # Of a value's size: the last digits of two runs of the solver.
_MOST_RIVALS = 5


class Candidates(NamedTuple):
    """Solutions for some of the rows; a row may have several."""

    rows: Array
    found: Estimates


class Contest:
    """The solutions found so far for some rows, whose readings call for these first `pins`, and the `best` of each."""

    def __init__(self, recorder: Recorder, rows: Rows, pins: Array) -> None:
        self.recorder, self.equations, self.rows, self.pins = recorder, recorder.equations, rows, pins
        self.best = Estimates(np.nan_to_num(rows.y), pins.copy(), np.full(len(pins), np.inf))
        self._others: list[Candidates] = []
        self._rivals: dict[int, Estimates] = {}

    def enter(self, rows: Array, found: Estimates) -> None:
        """One more outcome for each of these rows."""
        before = self.best.at(rows)
        better = (found.chi_square < before.chi_square * (1 - _SAME) - _SAME**2) | np.isinf(before.chi_square)
        fuller = self.equations.lacking(found.x) < self.equations.lacking(before.x)
        better |= fuller & (found.chi_square <= before.chi_square * (1 + _SAME) + _SAME**2)
        self.best.put(rows[better], found.at(better))
        for loser, lost in ((before, better), (found, ~better)):
            if (
                close := lost
                & (loser.chi_square <= self.best.chi_square[rows] + AS_GOOD)
                & np.isfinite(loser.chi_square)
            ).any():
                self._others.append(Candidates(rows[close], loser.at(close)))

    def _fit(self, rows: Array) -> Fit:
        """The values and sigmas of all unknowns at the best solutions of these rows."""
        fit, solved = Fit(*self.best.x.shape), rows[np.isfinite(self.best.chi_square[rows])]
        self.recorder.record(fit, solved, self.best.at(solved), self.rows.at(solved))
        return fit

    def cross_switches(self, filling: Array) -> None:
        """Hold each switch that is near just past its corner, and then let it go. `filling` stands in for any NaN.

        The loss in a pipe has no corner, but it is flat where the flow turns, so each direction may have a minimum.
        """
        equations, states, everyone = self.equations, self.recorder.states, np.arange(len(self.pins))
        columns = np.concatenate([equations.switches, equations.turning])
        if not len(columns):
            return
        fit, first = self._fit(everyone), self.best.at(everyone)
        quantity, sigma = first.x[:, columns], fit.sigma[:, columns]
        beside = np.pad(equations.beside_corner(first.x, self.rows.typical), ((0, 0), (0, len(equations.turning))))
        beyond = np.where(np.isin(columns, equations.turning), np.maximum(abs(quantity), sigma), beside)
        movable = (sigma > beside) & (first.pins[:, columns] == Pin.NONE)
        distance = np.where(first.pins[:, columns] == Pin.CORNER, 0, np.where(movable, abs(quantity) / sigma, np.nan))
        # A row that fits badly may have been pulled away from the side that it belongs on.
        reach = _NEAR_SWITCH + np.where(first.chi_square <= ordinary(fit.redundancy), 0, np.sqrt(first.chi_square))
        for nearest in np.argsort(distance, axis=1).T[:_SWITCHES_TRIED]:
            if not len(at := np.flatnonzero(distance[everyone, nearest] <= reach)):
                break
            start, pins, places = (
                _filled(first.x[at], filling),
                self.pins[at],
                (everyone[: len(at)], columns[nearest[at]]),
            )
            start[places], pins[places] = np.where(quantity > 0, -beyond, beyond)[at, nearest[at]], Pin.CORNER
            across = states.solve(start, self.rows.at(at), pins)
            if (solved := np.isfinite(across.chi_square)).any():
                at, across = at[solved], across.at(solved)
                self.enter(at, states.solve(_filled(across.x, filling), self.rows.at(at), self.pins[at]))
                on_corner = nearest[at] < len(equations.switches)
                self.enter(at[on_corner], across.at(on_corner))

    def settle(self, expected: Array) -> None:
        """Where solutions fit alike, make the best the one that is nearest to the `expected` values."""
        if not self._others:
            return
        rows = np.concatenate([other.rows for other in self._others])
        others = Estimates(*map(np.concatenate, zip(*(other.found for other in self._others), strict=True)))
        count, best = len(self.equations.model.variables), self.best
        gap = abs(others.x - best.x[rows])[:, :count]
        differs = gap > _SAME * sizes(best.x, self.rows.typical)[rows, :count]
        close = differs.any(axis=1) & (others.chi_square <= best.chi_square[rows] + AS_GOOD)
        fit = self._fit(np.unique(rows[close]))
        elsewhere = differs & (gap > _ELSEWHERE * fit.sigma[rows, :count]) & close[:, None]
        by_row: dict[int, list[int]] = {}
        for k in np.flatnonzero(elsewhere.any(axis=1)).tolist():
            by_row.setdefault(int(rows[k]), []).append(k)
        for row, own in by_row.items():
            field = Estimates(*(np.concatenate([a[row : row + 1], b[own]]) for a, b in zip(best, others, strict=True)))
            disputed = np.flatnonzero(elsewhere[own].any(axis=0))
            ranks = [
                self._rank(field, k, row, disputed, expected, int(fit.redundancy[row])) for k in range(len(own) + 1)
            ]
            self._rivals[row] = field = field.at(np.array(sorted(range(len(ranks)), key=ranks.__getitem__)))
            best.put(np.array([row]), field.at(np.array([0])))

    def _rank(
        self, field: Estimates, k: int, row: int, disputed: Array, expected: Array, redundancy: int
    ) -> tuple[float, ...]:
        """First by the expected values, though not at the price of an alarm; then by the fit. Of equal fits, the one
        with fewer negative values comes first, and then the one whose values are more like the row's readings."""
        x, chi_square, readings = field.x[k, disputed], float(field.chi_square[k]), self.rows.y[row]
        alarming = field.chi_square[0] <= ordinary(np.array(redundancy)) < chi_square
        strange = np.nanmin(_distance(x[:, None], readings[None]), axis=1, initial=1.0).sum()
        away = np.nansum(_distance(x, expected[disputed]))
        return float(alarming), round(float(away), 3), round(chi_square, 3), float((x < 0).sum()), float(strange)

    def record_rivals(self, fit: Fit, numbers: Array) -> None:
        """Add them to a fit that has the best solutions in the rows with these numbers."""
        width = fit.value.shape[1]
        for k, field in self._rivals.items():
            row, seen, rivals = int(numbers[k]), [field.x[0, :width]], list[Rival]()
            margin = np.maximum(_ELSEWHERE * fit.sigma[row], _SAME * sizes(field.x[0], self.rows.typical[k])[:width])
            for x, chi_square in zip(field.x[1:], field.chi_square[1:].tolist(), strict=True):
                if (apart := abs(x[:width] - np.array(seen)) > margin).any(axis=1).all():
                    seen.append(x[:width])
                    values, elsewhere = np.where(np.isnan(margin), np.nan, x[:width]), np.flatnonzero(apart[0]).tolist()
                    rivals.append(Rival(chi_square, values, elsewhere, self.equations.crossing(field.x[0], x)))
            if rivals:
                fit.rivals[row] = rivals[:_MOST_RIVALS]


def _filled(x: Array, filling: Array) -> Array:
    return np.where(np.isnan(x), filling, x)


def _distance(a: Array, b: Array) -> Array:
    """From 0 for equal values to 1 for those of opposite signs, whatever their units."""
    distance: Array = abs(a - b) / (abs(a) + abs(b) + 1e-300)
    return distance
