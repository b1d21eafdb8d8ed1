"""Many rows of readings of a nonlinear model: where each one starts.

A typical row is solved afresh, and the other roots of the model are sought there. Each of its solutions is an
*anchor*. Every row starts from each anchor that could matter to it, and keeps the best. A row that is left with no
solution, or with a doubtful one, is solved afresh too. So other rows speed a row up, but do not choose its answer.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sdif.algebra.jacobian import JacobianMotions
from sdif.estimation.fit import AGREES, NO_TIME, Fit, ordinary, softened
from sdif.estimation.rows.chord import accelerated
from sdif.estimation.rows.recording import Recorder
from sdif.estimation.rows.rivals import AS_GOOD, Contest
from sdif.estimation.solver.afresh import ROW_SECONDS, afresh
from sdif.estimation.solver.equations import Equations, sizes, typical_sizes
from sdif.estimation.solver.interior import Rows
from sdif.estimation.solver.roots import other_roots, past_folds
from sdif.estimation.solver.starts import Starts
from sdif.estimation.solver.states import Estimates, Pin, States, groups
from sdif.estimation.solver.structure import Structure, structure_of
from sdif.model.plant import Model
from sdif.model.runtime import progress, time_is_up, time_limited
from sdif.numerics.arrays import Array
from sdif.witness.polish import Witness

_ENTRIES = 400_000  # Of the rows that are solved in one go.
_ROWS_WITH_PROPERTIES = 100  # The values of so many rows are still remembered when their sigmas are worked out.
_TYPICAL_ROWS, _FIRST_STARTS, _MOST_ANCHORS = 3, 3, 8
_DOUBTFUL = 3  # Standard deviations of the chi-square above its mean. Such a misfit may be a local minimum.
_MILD = 3  # Times an ordinary chi-square.
_DOUBTS = 3  # Once fresh starts have confirmed so many such misfits, the others are believed.
_CLEARLY_BETTER = 0.99  # Of a chi-square.
_FEWEST_TOGETHER = 16  # Rows, for the accelerator to pay.
_DISTINCT = 1e-3  # Of a size: between two anchors.


class _Anchor(NamedTuple):
    """A solution `x` for the readings `y`. It is `plain` if it has no pin, and a value for every unknown."""

    x: Array
    y: Array
    chi_square: float
    plain: bool


class RowSchedule:
    """Weighted least squares for any model, within its bounds. `flows` masks the variables that can be at rest."""

    def __init__(
        self, model: Model, regimes: Sequence[JacobianMotions], witnesses: Sequence[Witness], flows: Array, seed: int
    ) -> None:
        self.structure: Structure = structure_of(model, regimes, witnesses)
        self.equations: Equations = self.structure.equations
        self.states = States(self.structure, self._widened(flows[None], False)[0])
        self.starts = Starts(self.equations, next(iter(witnesses), None), seed)
        self.recorder, self.anchors = Recorder(self.states), list[_Anchor]()
        stated = model.guesses | model.nominal
        self.expected = self._widened(np.array([[stated.get(name, np.nan) for name in model.variables]]), np.nan)[0]
        self._curved = self.equations.system.curved()
        self._doubts_left = self._failures_left = 0

    def _widened(self, array: Array, filling: float) -> Array:
        return np.pad(array, ((0, 0), (0, self.equations.width - array.shape[1])), constant_values=filling)

    def rows_of(self, readings: Array, sigmas: Array) -> tuple[Rows, Array]:
        """Readings and sigmas of the model's variables as the solver takes them, and the pins that they call for."""
        y, sigma = self._widened(readings, np.nan), self._widened(softened(readings, sigmas), np.nan)
        rows = Rows(y, sigma, typical_sizes(y), self._widened(sigmas == 0, False))
        return rows, self.states.resting(rows)

    def fill(self, fit: Fit, wanted: Array, readings: Array, sigmas: Array, thorough: bool) -> None:
        """Solve the wanted rows. Unless `thorough`, they are much alike, and only the first starts afresh."""
        self._doubts_left = self._failures_left = _DOUBTS
        wanted = wanted[_typical_first(readings[wanted], sigmas[wanted])]
        step = _ROWS_WITH_PROPERTIES if self.equations.functions else max(1, _ENTRIES // self.equations.width)
        for first in range(0, len(wanted), step):
            if time_is_up():
                fit.leave_unsolved(wanted[first:], NO_TIME)
                return
            progress(f"reconciling row {first + 1:,} of {len(wanted):,}")
            numbers = wanted[first : first + step]
            contest = Contest(self.recorder, *self.rows_of(readings[numbers], sigmas[numbers]))
            self._solve(contest, thorough)
            cut_short = time_is_up()
            self.recorder.record(fit, numbers, contest.best, contest.rows)
            contest.record_rivals(fit, numbers)
            if cut_short:  # A further start might have found a fit that raises no alarm.
                fit.leave_unsolved(numbers[fit.chi_square[numbers] > ordinary(fit.redundancy[numbers])], NO_TIME)

    def _solve(self, contest: Contest, thorough: bool) -> None:
        everyone = np.arange(len(contest.pins))
        fresh = np.zeros(len(everyone), bool)
        for row in everyone[:_TYPICAL_ROWS].tolist() if not self.anchors else ():
            self._afresh(contest, row, thorough)
            fresh[row] = True
            if time_is_up():
                break
            if not self._doubtful(contest, everyone[[row]])[0] and not self.equations.lacking(contest.best.x[[row]])[0]:
                break
        if self.anchors:
            contest.rows.typical[:] = np.fmax(typical_sizes(self.anchors[0].x), abs(contest.rows.y))
        for k, anchor in enumerate(self.anchors):
            wanted = np.isinf(contest.best.chi_square) | (~fresh & (thorough or not k))
            self._from_anchor(contest, everyone[wanted], anchor)
        self._from_expected(contest, everyone[~fresh])
        filling = self.anchors[0].x if self.anchors else np.ones(self.equations.width)
        contest.follow_curves(filling)
        contest.cross_switches(filling)
        if thorough and self._resolve_doubts(contest, everyone[~fresh]):
            contest.cross_switches(filling)
        contest.settle(self.expected)

    def _from_expected(self, contest: Contest, rows: Array) -> None:
        """With other equipment at rest, an anchor may lead to a far root. The model's own values are a second start."""
        if self.anchors and (stated := ~np.isnan(self.expected) & self._curved).any():
            anchor = self.anchors[0]
            rows = rows[((contest.pins[rows] == Pin.EXACT) != (anchor.y == 0)).any(axis=1)]
            self._from_anchor(contest, rows, _Anchor(np.where(stated, self.expected, anchor.x), anchor.y, 0.0, False))

    def _doubtful(self, contest: Contest, rows: Array) -> Array:
        """A mask of those of the rows that have no solution, or one that fits worse than noise would."""
        redundancy = (contest.best.pins[rows] >= Pin.IDLE).sum(axis=1)
        for alike in groups(~np.isnan(contest.rows.y[rows])):
            redundancy[alike] += self._redundancy(contest.rows.y[rows[alike[0]]])
        doubtful: Array = contest.best.chi_square[rows] > redundancy + _DOUBTFUL * np.sqrt(2 * redundancy) + AGREES
        return doubtful

    def _redundancy(self, y: Array) -> int:
        layouts = self.structure.generic(~np.isnan(y), np.zeros(self.equations.width, bool))
        return max(layout.redundancy for layout in layouts)

    def _resolve_doubts(self, contest: Contest, rows: Array) -> bool:
        """Solve doubtful rows afresh, the worst first. Returns whether that bettered any."""
        chi_square, bettered = contest.best.chi_square, False
        rows = rows[self._doubtful(contest, rows)]
        rows = rows[np.argsort(-chi_square[rows], kind="stable")]
        for k, row in enumerate(rows.tolist()):
            if time_is_up():
                break
            before, resting = float(chi_square[row]), bool(contest.pins[row].any())
            if np.isfinite(before) and not (self._doubts_left and self._doubtful(contest, rows[k : k + 1])[0]):
                continue
            # A meter that has dropped to zero leaves no solution to find, and may do so in every row.
            if (resting and not self._failures_left) or self._is_out_of_range(contest.rows.y[row]):
                continue
            known = len(self.anchors)
            self._afresh(contest, row, False)
            if chi_square[row] < _CLEARLY_BETTER * before:
                bettered, later = True, rows[k + 1 :]
                for anchor in self.anchors[known:]:
                    self._from_anchor(contest, later[self._doubtful(contest, later)], anchor)
            elif np.isfinite(before):
                self._doubts_left -= 1
            elif resting:
                self._failures_left -= 1
        return bettered

    def _is_out_of_range(self, y: Array) -> bool:
        read = np.flatnonzero(~np.isnan(y)).tolist()
        values = dict(zip(self.equations.model.names(read), y[read].tolist(), strict=True))
        return self.equations.properties.out_of_range(values) is not None

    def _afresh(self, contest: Contest, row: int, with_roots: bool) -> None:
        at = np.array([row])
        one, pins = contest.rows.at(at), contest.pins[at]
        enough, before = float(ordinary(np.array(self._redundancy(one.y[0])))), float(contest.best.chi_square[row])
        if before < _MILD * enough:  # Chance gives such a misfit now and then, so one start that repeats it will do.
            enough = before + AGREES
        found = afresh(self.states, self.starts, one, pins, {}, enough, _FIRST_STARTS if with_roots else 1)
        if np.isinf(contest.best.chi_square[row]):
            contest.rows.typical[row] = np.fmax(typical_sizes(found.x[0]), abs(one.y[0]))
        self._enter(contest, row, found)
        if with_roots and self.structure.witnesses and np.isfinite(found.chi_square[0]):
            with time_limited(ROW_SECONDS):
                self._seek_roots(contest, row)

    def _seek_roots(self, contest: Contest, row: int) -> None:
        at = np.array([row])
        one, best, read = contest.rows.at(at), contest.best.at(at), ~np.isnan(contest.rows.y[row])
        blocks = self.structure.regimes[0].classify(np.flatnonzero(read).tolist()).blocks
        # A measured variable could be at another root only if its reading leaves its sign in doubt.
        seeking = ~(abs(one.y[0]) > AS_GOOD * one.sigma[0]) & (best.pins[0] == Pin.NONE) & self._known(read)
        roots = other_roots(self.equations, np.nan_to_num(best.x[0], nan=1.0), seeking, blocks)
        roots = np.vstack([roots, past_folds(self.states, best, one, contest.pins[at], seeking & self._curved)])
        if len(roots):
            same = np.full(len(roots), row)
            self._enter(contest, row, self.states.solve(roots, contest.rows.at(same), contest.pins[same]))

    def _known(self, read: Array) -> Array:
        layouts = self.structure.generic(read, np.zeros(self.equations.width, bool))
        known: Array = np.any([layout.known for layout in layouts], axis=0)
        known[len(self.equations.model.variables) :] = False
        return known

    def _enter(self, contest: Contest, row: int, found: Estimates) -> None:
        """Outcomes for one row. Those that are new solutions become anchors."""
        y, known = contest.rows.y[row], self._known(~np.isnan(contest.rows.y[row]))
        for k in np.argsort(found.chi_square.round(6), kind="stable").tolist():
            if k and np.isinf(found.chi_square[k]):
                break
            contest.enter(np.array([row]), found.at(np.array([k])))
            x = np.nan_to_num(found.x[k], nan=1.0)
            margin = _DISTINCT * sizes(x, contest.rows.typical[row])
            new = all((known & (abs(x - anchor.x) > margin)).any() for anchor in self.anchors)
            if new and np.isfinite(found.chi_square[k]) and len(self.anchors) < _MOST_ANCHORS:
                plain = not found.pins[k].any() and not np.isnan(found.x[k]).any()
                self.anchors.append(_Anchor(x, y, float(found.chi_square[k]), plain))

    def _from_anchor(self, contest: Contest, rows: Array, anchor: _Anchor) -> None:
        # In sigmas, the anchor's branch is no nearer to a row than to the anchor's own readings, less their distance.
        y, sigma = contest.rows.y[rows], contest.rows.sigma[rows]
        apart = np.linalg.norm(((y - anchor.y) / sigma)[:, ~np.isnan(anchor.y)], axis=1)
        rows = rows[~(np.sqrt(anchor.chi_square) - apart > np.sqrt(contest.best.chi_square[rows] + AS_GOOD))]
        if not len(rows):
            return
        own, pins = contest.rows.at(rows), contest.pins[rows]
        start = self._accelerated(own, ~pins.any(axis=1), anchor)
        settled = ~np.isnan(start[:, 0])
        start[~settled] = anchor.x
        with time_limited(ROW_SECONDS * len(rows)):
            contest.enter(rows, self.states.solve(start, own, pins, settled))

    def _accelerated(self, rows: Rows, running: Array, anchor: _Anchor) -> Array:
        """Properties cost more than factorisations, so that the few steps of the solver are then the quicker way."""
        equations, found, read = self.equations, np.full(rows.y.shape, np.nan), ~np.isnan(rows.y)
        sensors = read[running].sum(axis=0) > 0
        if equations.model.correlations:
            running = running & (read == sensors).all(axis=1)
        if anchor.plain and not equations.functions and running.sum() >= _FEWEST_TOGETHER and sensors.any():
            x, size = anchor.x[None], sizes(anchor.x[None], rows.typical[:1])
            layout = self.structure.at(x, size, equations.linearised(x, size), sensors, np.zeros(len(sensors), bool))
            y, sigma = (array[running][:, sensors] for array in (rows.y, rows.sigma))
            found[running] = accelerated(equations, layout, anchor.x, y, sigma)
        return found


def _typical_first(y: Array, sigma: Array) -> Array:
    """An order of the rows that does not depend on the one that they came in: the fullest, and nearest the median."""
    read = np.flatnonzero(~np.isnan(y).all(axis=0))
    y, sigma = y[:, read], np.where(np.isnan(y), np.nan, sigma)[:, read]
    unit = np.nanmedian(sigma, axis=0)
    distance = np.nansum(abs(y - np.nanmedian(y, axis=0)) / np.where(unit > 0, unit, np.inf), axis=1)
    lacking = (np.isnan(y) | (y == 0)).sum(axis=1)
    return np.lexsort((np.nansum(y, axis=1), distance.round(6), lacking))
