"""Each row's estimate, with the state that it is in: what is at rest, what a bound holds, what sits on a corner.

All of those *pin* an unknown. Rows with the same sensors and pins are solved together. A solution may call for other
pins, or show that an output or an equation that was left out has a say after all; those rows are then solved again.
"""

from collections.abc import Iterator
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from sdif.estimation.correlation import Correlation
from sdif.estimation.fit import ordinary
from sdif.estimation.flows import AT_REST
from sdif.estimation.solver.conditions import DENSE, Conditions
from sdif.estimation.solver.degeneracy import Degeneracy
from sdif.estimation.solver.equations import HOLDS, LEAST_SIZE, sizes
from sdif.estimation.solver.interior import Reached, Rows, minimise
from sdif.estimation.solver.outputs import Peeled, computed, peeled
from sdif.estimation.solver.response import Response
from sdif.estimation.solver.rest import Rest, Stillness
from sdif.estimation.solver.structure import Structure
from sdif.numerics.arrays import Array

# A flow that reads within so many sigmas of zero is tried at rest. With more, a small running flow would too often
# fail the row by its own reading.
_READS_ZERO = 2
_NO_GAIN = 1e-4  # Of a chi-square.
_ROUNDS = 8
_ENTRIES = 500_000  # Of one array, so that it stays in the processor's cache.
_POLISHED = 0.01  # Sigmas. A longer move is no polish, but another solution.
_VANISHING = 1e-3  # Of its typical size: in a row that does not settle, such a flow is on its way to zero.
_NOISE = 1e-11  # Of its typical size: what the steps leave of a zero.


class Pin(IntEnum):
    """Why an unknown stays where it is."""

    NONE = 0
    HELD = 1  # A constant that is fitted to all rows.
    EXACT = 2  # It reads zero, with a sigma of zero.
    FORCED = 3  # The equations pass such a zero on to it.
    IDLE = 4  # A flow within its noise of zero, or what that makes zero.
    BOUND = 5
    CORNER = 6  # A switch on its corner; or any unknown that is held on trial.


class Estimates(NamedTuple):
    """For each row: the unknowns, with NaN for an output that has no value; a `Pin` for each; and the chi-square.

    That is infinite if the row did not settle, and `x` is then where it ended.
    """

    x: Array
    pins: Array
    chi_square: Array

    def at(self, rows: Array) -> "Estimates":
        """Some of the rows."""
        return Estimates(self.x[rows], self.pins[rows], self.chi_square[rows])

    def put(self, rows: Array, other: "Estimates") -> None:
        """Replace some of the rows."""
        for own, new in zip(self, other, strict=True):
            own[rows] = new


def groups(*marks: Array) -> Iterator[Array]:
    """The numbers of the rows that are alike in all of these arrays, of booleans or of pins."""
    packed = np.hstack([np.packbits(mark, axis=1) if mark.dtype == bool else mark.view(np.uint8) for mark in marks])
    found: dict[bytes, list[int]] = {}
    for row, key in enumerate(packed):
        found.setdefault(key.tobytes(), []).append(row)
    return map(np.array, found.values())


class States:
    """Solves rows of one model. `flows` masks the unknowns that can be at rest.

    If the solution must be `whole`, no output is left without a value: it has a say in the fit instead.
    """

    def __init__(self, structure: Structure, flows: Array, whole: bool = False) -> None:
        self.structure, self.equations, self.flows, self.whole = structure, structure.equations, flows, whole
        self.rest, self.degeneracy = Rest(self.equations), Degeneracy(structure)

    def resting(self, rows: Rows) -> Array:
        """The pins that the readings call for."""
        equations, (y, sigma, _, exact) = self.equations, rows
        idle = self.flows & (abs(y) <= _READS_ZERO * sigma) & equations.system.nonlinear.any()
        pins = np.where(exact & (y == 0), Pin.EXACT, np.where(idle, Pin.IDLE, Pin.NONE))
        return np.where((equations.low <= 0) & (equations.high >= 0), pins, Pin.NONE).astype(np.int8)

    def core(self, read: Array) -> Array:
        """A mask of the equations that have a say in the fit of a running plant with these sensors."""
        live = self.rest.given(np.zeros(len(read), bool)).live
        return peeled(self.equations, self.structure.independent, live, read | self.equations.constant).rows

    def solve(self, start: Array, rows: Rows, pins: Array, settled: Array | None = None) -> Estimates:
        """From these starts and first pins. A start that is already `settled` is only checked.

        A flow that reads about zero stays at rest if that changes what is determined or checked, unless the other
        readings show that it runs. Otherwise its reading counts as any other does.
        """
        found, pins = self._pinned(start, rows, pins, settled), pins.copy()

        def without(kind: Array, at: Array) -> Estimates:
            pins[at] = np.where(kind, Pin.NONE, pins[at])
            return self._pinned(start[at], rows.at(at), pins[at], None)

        def take(at: Array, other: Estimates, wanted: Array) -> None:
            found.put(at[wanted & np.isfinite(other.chi_square)], other.at(wanted & np.isfinite(other.chi_square)))

        if len(at := np.flatnonzero((pins == Pin.IDLE).any(axis=1))):
            matters, redundancy = self._rest_matters(found.at(at), rows.at(at))
            doubted = ~matters | (found.chi_square[at] > ordinary(redundancy))
            at, matters, idle = at[doubted], matters[doubted], pins[at[doubted]] == Pin.IDLE
            free = without(idle, at)
            running = idle & self._far_from_zero(free, rows.at(at), matters)
            # Let go, a flow may only sink back, and leave a vast number where at rest there is none.
            sunk = self.equations.lacking(free.x) < self.equations.lacking(found.x[at])
            sunk &= free.chi_square > found.chi_square[at] - _NO_GAIN
            take(at, free, (~matters & ~sunk) | running.any(axis=1))
            if (mixed := running.any(axis=1) & (idle & ~running).any(axis=1)).any():
                pins[at[mixed]] = np.where(idle & ~running, Pin.IDLE, pins[at])[mixed]
                found.put(at[mixed], self.solve(start[at[mixed]], rows.at(at[mixed]), pins[at[mixed]]))
        if len(at := np.flatnonzero((pins == Pin.EXACT).any(axis=1) & np.isinf(found.chi_square))):
            take(at, without(pins[at] == Pin.EXACT, at), np.ones(len(at), bool))
        return found

    def responses(self, found: Estimates, rows: Rows) -> Iterator[tuple[Array, Response]]:
        """For each lot of solved rows that are in one state: their numbers, and their response."""
        equations, solved = self.equations, np.flatnonzero(np.isfinite(found.chi_square))
        order, read = equations.width + equations.height, ~np.isnan(rows.y)
        portion = max(1, _ENTRIES // (order * min(order, DENSE + read.any(axis=0).sum())))
        for first in range(0, len(solved), equations.at_a_time):
            part = solved[first : first + equations.at_a_time]
            x, size = found.x[part], sizes(found.x[part], rows.typical[part])
            here = equations.linearised(x, size)
            for alike in groups(read[part], found.pins[part], self.structure.states(x, here)):
                one, pins = alike[:1], found.pins[part[alike[0]]]
                sensors = read[part[alike[0]]] & (pins != Pin.EXACT)
                layout = self.structure.at(x[one], size[one], here.at(one), sensors, pins > 0)
                for at in np.array_split(alike, -(-len(alike) // portion)):
                    yield part[at], Response(equations, layout, x[at], here.cells[at], rows.at(part[at]))

    def loosened(self, found: Estimates, rows: Rows) -> Response:
        """For rows in one state: the response with only the pins that are certain, just off the zeros of the others."""
        equations, pins = self.equations, found.pins[0]
        x = np.where((pins >= Pin.IDLE) & (found.x == 0), LEAST_SIZE * rows.typical, found.x)
        size, sensors = sizes(x, rows.typical), ~np.isnan(rows.y[0]) & (pins != Pin.EXACT)
        here = equations.linearised(x, size)
        layout = self.structure.at(x, size, here, sensors, (pins > 0) & (pins < Pin.IDLE), self.structure.independent)
        return Response(equations, layout, found.x, here.cells, rows)

    def _rest_matters(self, found: Estimates, rows: Rows) -> tuple[Array, Array]:
        """A mask of the rows whose idle flows change what is known, or empty an equation; and each row's checks."""
        matters, redundancy = np.zeros(len(found.x), bool), np.zeros(len(found.x), int)
        for at, response in self.responses(found, rows):
            pins, x = found.pins[at[0]], found.x[at[0]]
            running = self.loosened(found.at(at[:1]), rows.at(at[:1])).layout
            changed = ((running.known != response.layout.known) & ~np.isnan(x))[: len(self.equations.model.variables)]
            exact, all_zeros = (self.rest.given(zero) for zero in (pins == Pin.EXACT, (pins > Pin.HELD) & (x == 0)))
            matters[at] = changed.any() or all_zeros.emptied > exact.emptied
            redundancy[at] = response.layout.redundancy
        return matters, redundancy

    def _far_from_zero(self, found: Estimates, rows: Rows, wanted: Array) -> Array:
        """A mask of the unknowns that are beyond their noise of zero, in the wanted rows."""
        far = np.zeros(found.x.shape, bool)
        for at, response in self.responses(found._replace(chi_square=np.where(wanted, found.chi_square, np.inf)), rows):
            far[at] = abs(response.x) > AT_REST * np.maximum(response.sigma, _NOISE * rows.typical[at])
        return far

    def _pinned(self, start: Array, rows: Rows, first_pins: Array, settled: Array | None) -> Estimates:
        equations, read = self.equations, ~np.isnan(rows.y)
        attempt = _Attempt(start, first_pins, equations.height)
        found = Estimates(start.copy(), first_pins.copy(), np.full(len(start), np.inf))
        settled = np.zeros(len(start), bool) if settled is None else settled
        pending = np.arange(len(start))
        for _ in range(_ROUNDS):
            before = attempt.marks(pending)
            for alike in groups(read[pending], settled[pending, None], *before):
                for at in np.array_split(pending[alike], -(-len(alike) // equations.at_a_time)):
                    estimates = self._round(attempt, at, rows.at(at), bool(settled[at[0]]))
                    kept = np.isfinite(estimates.chi_square) | np.isinf(found.chi_square[at])
                    found.put(at[kept], estimates.at(kept))
            changed = [(old != new).any(axis=1) for old, new in zip(before, attempt.marks(pending), strict=True)]
            pending, settled = pending[np.any(changed, axis=0)], np.zeros(len(start), bool)
            if not len(pending):
                break
        return found

    def _round(self, attempt: "_Attempt", at: Array, rows: Rows, settled: bool) -> Estimates:
        """Solve rows that are alike, and change the attempt for those that need another."""
        equations, read = self.equations, ~np.isnan(rows.y[0])
        pins, still = self._with_forced(attempt.pins[at[0]])
        generic = self.structure.generic(read, pins == Pin.HELD)
        free = np.all([np.isin(np.arange(equations.width), layout.free) for layout in generic], axis=0)
        used, correlation = self.structure.independent | attempt.added[at[0]], generic[0].correlation
        x, all_pins, good = (
            np.where(still.zero, 0, attempt.start[at]),
            np.tile(pins, (len(at), 1)),
            np.ones(len(at), bool),
        )
        if not settled:
            fixed = (pins > 0) | equations.constant
            core = peeled(equations, used, still.live, read | fixed | attempt.needed[at[0]])
            x = np.clip(np.where(read & ~core.columns & ~fixed, rows.y, x), equations.low, equations.high)
            reached = self._minimised(core, (core.columns | read) & ~fixed, correlation, free, x, rows)
            x, good = reached.x, reached.settled.copy()
            all_pins[reached.binding & good[:, None]] = Pin.BOUND
            self._pin_further(attempt, at[~good], Reached._make(a[~good] for a in reached), rows.typical[~good])
            if reached.settled.any():
                x[good], good[good] = self._with_outputs(
                    attempt, at[good], core, x[good], all_pins[good], rows.typical[good]
                )
        x[(abs(x) < _NOISE * rows.typical) & (all_pins > Pin.HELD).any(axis=1, keepdims=True) & (all_pins == 0)] = 0
        # Where a flow is at rest, an equation may no longer follow from the others.
        unmet = (equations.linearised(x, sizes(x, rows.typical)).misfit > HOLDS) & good[:, None]
        attempt.added[at] |= unmet & ~used
        good &= ~unmet.any(axis=1)
        if not still.zero.any():
            good[good] = ~self.degeneracy.suspect(x[good], rows.typical[good], free & bool(generic[0].redundancy))
        errors = correlation.whitened(((rows.y - x) / rows.sigma)[:, read], 1)
        return Estimates(x, all_pins, np.where(good, (errors**2).sum(axis=1), np.inf))

    def _with_outputs(
        self, attempt: "_Attempt", at: Array, core: Peeled, x: Array, pins: Array, typical: Array
    ) -> tuple[Array, Array]:
        """The points, and a mask of those that stand. An output that a bound could hold has a say in the fit."""
        low, high = self.equations.low, self.equations.high
        x, flat, rootless = computed(self.equations, core.levels, x, typical)
        refuted = flat | (x < low - _NOISE * typical) | (x > high + _NOISE * typical)
        needed = refuted | (rootless & (np.isfinite(low) | np.isfinite(high) | self.whole))
        attempt.needed[at] |= needed
        # A flow that a bound holds at zero would be let go again by what only it determines.
        shut = (pins == Pin.BOUND) & (x == 0) & self.flows & flat.any(axis=1, keepdims=True)
        attempt.pins[at] = np.where(shut, Pin.IDLE, attempt.pins[at])
        return np.clip(x, low, high), refuted.sum(axis=1) == 0

    def _with_forced(self, first: Array) -> tuple[Array, Stillness]:
        """The pins of one row, with those that follow from them."""
        exact, still = self.rest.given(first == Pin.EXACT), self.rest.given((first == Pin.EXACT) | (first == Pin.IDLE))
        pins = first.copy()
        pins[still.zero & (first == Pin.NONE)] = Pin.IDLE
        pins[exact.zero & (pins == Pin.IDLE)] = Pin.FORCED
        pins[(self.equations.low == self.equations.high) & (pins == Pin.NONE)] = Pin.BOUND
        return pins, still

    def _minimised(
        self, core: Peeled, moving: Array, correlation: Correlation, free: Array, start: Array, rows: Rows
    ) -> Reached:
        """The barrier leaves a row a little inside its bounds. It is then put on those that bind, and solved anew."""
        equations, sensors = self.equations, np.flatnonzero(~np.isnan(rows.y[0]))

        def conditions(mask: Array) -> Conditions:
            return Conditions(equations, sensors, correlation, np.flatnonzero(mask), np.flatnonzero(core.rows))

        reached = minimise(conditions(moving), free, start, rows)
        x, low, high = reached.x, equations.low, equations.high
        barred = np.flatnonzero(reached.barred & reached.settled & np.isfinite([low, high])[:, moving].any())
        for at in (barred[group] for group in groups(reached.binding[barred])):
            bound = np.where(reached.binding[at], np.where(x[at] - low < high - x[at], low, high), x[at])
            exact = minimise(conditions(moving & ~reached.binding[at[0]]), free, bound, rows.at(at), bounded=False)
            inside = np.clip(exact.x, low, high)
            kept = exact.settled & (abs(inside - exact.x) <= _NOISE * rows.typical[at]).all(axis=1)
            kept &= ~(abs(inside - x[at]) > _POLISHED * rows.sigma[at]).any(axis=1)
            x[at[kept]] = inside[kept]
        return reached

    def _pin_further(self, attempt: "_Attempt", at: Array, reached: Reached, typical: Array) -> None:
        """For rows that did not settle: pin a switch that kept changing sides, or else a flow that was vanishing."""
        equations, before = self.equations, attempt.pins[at]
        if not len(at):
            return
        beside = equations.beside_corner(reached.x, typical)
        vanishing = self.flows & (abs(reached.x) < _VANISHING * typical) & (equations.low <= 0)
        for k, row in enumerate(at.tolist()):
            if reached.swinging[k].any():
                switch = reached.swinging[k].argmax()
                column = equations.switches[switch]
                attempt.pins[row, column], attempt.start[row, column] = Pin.CORNER, beside[k, switch]
            elif reached.nearly[k]:
                attempt.pins[row, vanishing[k] & (before[k] == Pin.NONE)] = Pin.IDLE


class _Attempt:
    """How each row is to be solved next: its `start` and `pins`, the outputs that are `needed` in the fit, and the
    equations that are `added` to those that are independent in a running plant."""

    def __init__(self, start: Array, pins: Array, height: int) -> None:
        self.start, self.pins = start.copy(), pins.copy()
        self.needed, self.added = np.zeros(start.shape, bool), np.zeros((len(start), height), bool)

    def marks(self, rows: Array) -> tuple[Array, Array, Array]:
        """All that is said of these rows but their starts."""
        return self.pins[rows], self.needed[rows], self.added[rows]
