"""Second solutions: on the other side of a switch or at another root, and fitting about as well as the best."""

from itertools import product
from typing import NamedTuple

import numpy as np

from sdif.estimation.fit import Fit, Rival, ordinary
from sdif.estimation.rows.recording import Recorder
from sdif.estimation.solver.equations import sizes
from sdif.estimation.solver.interior import Rows
from sdif.estimation.solver.states import Estimates, Pin, groups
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

    def follow_curves(self, filling: Array) -> None:
        """No slope leads off the flat end of a curve, so a row that is there, or has no value, starts on the slope.

        Where a curve turns round, either side may hold a root, however far off; so each row starts on both.
        """
        for column, side in self.equations.curve_ends.items():
            self._start_beside(column, side, np.flatnonzero(~(side * self.best.x[:, column] > 0)), filling)
        for column, side in product(self.equations.humps, (-1, 1)):
            self._start_beside(column, side, np.arange(len(self.pins)), filling)

    def _start_beside(self, column: int, side: int, at: Array, filling: Array) -> None:
        if not len(at):
            return
        equations, states = self.equations, self.recorder.states
        start, pins = _filled(self.best.x[at], filling), self.pins[at]
        beside = equations.beside_corner(start, self.rows.typical[at])[:, equations.switches == column]
        start[:, column], pins[:, column] = side * beside[:, 0], Pin.CORNER
        held = states.solve(start, self.rows.at(at), pins)
        if (solved := np.isfinite(held.chi_square)).any():
            at = at[solved]
            self.enter(at, states.solve(_filled(held.x[solved], filling), self.rows.at(at), self.pins[at]))

    def settle(self, expected: Array) -> None:
        """Where solutions fit alike, make the best the one that is nearest to the `expected` values."""
        if not self._others:
            return
        best, rows = self.best, np.concatenate([other.rows for other in self._others])
        others = Estimates(*map(np.concatenate, zip(*(other.found for other in self._others), strict=True)))
        gap = abs(others.x - best.x[rows])
        apart = gap > _SAME * sizes(best.x, self.rows.typical)[rows]
        apart[:, len(self.equations.model.variables) :] = False
        close = apart.any(axis=1) & (others.chi_square <= best.chi_square[rows] + AS_GOOD)
        rows, others, gap, apart = rows[close], others.at(close), gap[close], apart[close]
        # Sigmas are costly, so they are worked out only for the rows whose best solution may have to give way.
        winners = self._winners(Candidates(rows, others), apart, expected, np.full(len(best.x), np.inf))
        if len(winners):
            fit = self._fit(rows[winners])
            elsewhere = apart & (gap > _ELSEWHERE * fit.sigma[rows])
            winners = self._winners(Candidates(rows, others), elsewhere, expected, ordinary(fit.redundancy))
            displaced = best.at(rows[winners])
            best.put(rows[winners], others.at(winners))
            others.put(winners, displaced)
        self._others = [Candidates(rows, others)]

    def _winners(self, others: Candidates, apart: Array, expected: Array, alarm: Array) -> Array:
        """The numbers of the candidates that should replace the best of their rows, from which they lie `apart`.

        They are ranked by the expected values, though not at the price of a chi-square above `alarm`; then by the fit.
        Of equal fits, the one with fewer negative values comes first, and then the one more like the row's readings.
        """
        standing = np.flatnonzero(apart.any(axis=1))
        disputed, contested = np.zeros(self.best.x.shape, bool), np.unique(others.rows[standing])
        at, columns = np.nonzero(apart)
        disputed[others.rows[at], columns] = True
        rows = np.concatenate([contested, others.rows[standing]])
        x = np.concatenate([self.best.x[contested], others.found.x[standing]])
        chi_square = np.concatenate([self.best.chi_square[contested], others.found.chi_square[standing]])
        away, negative, strange = np.zeros((3, len(rows)))
        readings = self.rows.y[:, ~np.isnan(self.rows.y).all(axis=0)]
        for j in np.unique(columns).tolist():
            own = np.flatnonzero(disputed[rows, j])
            away[own] += np.nan_to_num(_distance(x[own, j], expected[j]))
            negative[own] += x[own, j] < 0
            strange[own] += np.fmin.reduce(_distance(x[own, j, None], readings[rows[own]]), axis=1, initial=1.0)
        alarming = (self.best.chi_square <= alarm)[rows] & (alarm[rows] < chi_square)
        order = np.lexsort((strange, negative, chi_square.round(3), away.round(3), alarming, rows))
        first = order[np.unique(rows[order], return_index=True)[1]]
        winners: Array = standing[first[first >= len(contested)] - len(contested)]
        return winners

    def record_rivals(self, fit: Fit, numbers: Array) -> None:
        """Once settled: add them to a fit that has the best solutions in the rows with these numbers."""
        if not self._others:
            return
        [(rows, others)], width, best = self._others, fit.value.shape[1], self.best.x
        order = np.lexsort((others.chi_square.round(3), rows))
        rows, others = rows[order], others.at(order)
        margin = np.maximum(_ELSEWHERE * fit.sigma[numbers], _SAME * sizes(best, self.rows.typical)[:, :width])[rows]
        x = others.x[:, :width]
        apart = abs(x - best[rows, :width]) > margin
        new = apart.any(axis=1)
        for back in range(1, np.bincount(rows).max(initial=0)):  # Each is compared with the better ones of its row.
            same = (rows[back:] == rows[:-back]) & ~(abs(x[back:] - x[:-back]) > margin[back:]).any(axis=1)
            new[back:] &= ~(same & new[:-back])
        values, chi_squares = np.where(np.isnan(margin), np.nan, x), others.chi_square.tolist()
        found: list[Rival | None] = [None] * len(rows)
        for alike in (np.flatnonzero(new)[group] for group in groups(apart[new])):
            elsewhere = np.flatnonzero(apart[alike[0]]).tolist()
            for k in alike.tolist():
                across = self.equations.crossing(best[rows[k]], others.x[k]) if len(self.equations.switches) else ""
                found[k] = Rival(chi_squares[k], values[k], elsewhere, across)
        for row, rival in zip(numbers[rows].tolist(), found, strict=True):
            if rival and len(rivals := fit.rivals.setdefault(row, [])) < _MOST_RIVALS:
                rivals.append(rival)


def _filled(x: Array, filling: Array) -> Array:
    return np.where(np.isnan(x), filling, x)


def _distance(a: Array, b: Array) -> Array:
    """From 0 for equal values to 1 for those of opposite signs, whatever their units."""
    distance: Array = abs(a - b) / (abs(a) + abs(b) + 1e-300)
    return distance
