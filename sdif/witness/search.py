"""The search for a witness: starts, repairs where it stalls, and the choice among the solutions found."""

import random
from collections.abc import Callable, Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np

from sdif.algebra.arithmetic import Undecided
from sdif.algebra.jacobian import JacobianMotions
from sdif.model.plant import Model
from sdif.model.runtime import progress
from sdif.witness.descent import NEARLY, Point, descend
from sdif.witness.escape import escape
from sdif.witness.finish import MOST_BITS, Witness, finish
from sdif.witness.lifting import Lifted
from sdif.witness.polish import polish, precise_jacobian
from sdif.witness.start import Starts, Style
from sdif.witness.sweep import sweep
from sdif.witness.system import Array, System
from sdif.witness.zeros import Forced, Zeros

_STEPS, _SWEPT_ROWS = 60, 20_000
_REPAIRS = ("release fractions", "release all", "redraw", "release all", "redraw")


class Failure(NamedTuple):
    """The equations that would not close, or else the flows that fell to zero."""

    rows: list[int]
    collapsed: list[int]


class Search:
    """`examine` is called once, at the first setback. It gives terms known to vanish, or raises a contradiction."""

    def __init__(
        self, model: Model, seed: int, examine: Callable[[], Iterable[Any]] = tuple, direct: bool = False
    ) -> None:
        self.model, self.seed, self.examine = model, seed, examine
        self.rng = np.random.default_rng(seed)
        self.lifted = Lifted(model, direct)
        self.system = System(self.lifted.rows, self.lifted.index)
        self.starts = Starts(self.lifted, self.system)
        may_be_zero = (self.starts.low <= 0) & (self.starts.high >= 0) & ~self.starts.constant
        self.zeros = Zeros(self.lifted, (may_be_zero & (self.starts.kind != "denominator")).tolist())
        self.failure = Failure([], [])
        self._steps_left = 0
        self._vanishing: list[Any] | None = None

    def find(self, sides: dict[int, int] | None = None, first_style: int = 0, attempts: int = 30) -> list[Witness]:
        """The most generic solutions found: one, unless the plant has several branches. Empty if there is none."""
        found: list[Witness] = []
        height = self.system.shape[0]
        self._steps_left = max(250, 6_000_000 // (height + 2000))
        with np.errstate(all="ignore"):
            for attempt in range(attempts):
                if self._steps_left <= 0 or len(found) >= (6 if height < 500 else 2 if height < 5000 else 1):
                    break
                progress(f"searching for a solution of the equations, start {attempt + 1}")
                # After one success, the next start is of the same style: it is the one known to work.
                style = self.starts.styles[(first_style + attempt - len(found)) % len(self.starts.styles)]
                if witness := self._attempt(style, sides):
                    if not (
                        witness.zero
                        or witness.vanished
                        or witness.tuned
                        or witness.forced.toss_up
                        or self._backwards(witness)
                    ):
                        return [witness]
                    found.append(witness)
        found = [witness for witness in found if not witness.tuned] or found
        found = [witness for witness in found if not self._backwards(witness)] or found
        best = {frozenset(w.special): w for w in found if not any(other.special < w.special for other in found)}
        return list(best.values())

    def _backwards(self, witness: Witness) -> bool:
        """Whether something that was released ended below zero. That may be a branch on which no plant runs."""
        point, starts = witness.point, self.starts
        positive = np.isin(starts.kind, ("variable", "offset")) & ~starts.duties & ~starts.angle & ~(starts.guess <= 0)
        negative = np.flatnonzero(positive & (point.high > 0) & (witness.x < 0).astype(bool))
        return not witness.zero.issuperset(negative.tolist())

    def _attempt(self, style: Style, sides: dict[int, int] | None) -> Witness | None:
        point = self.starts.draw(style, self.rng, sides)
        forced = self._hold_zeros(point)
        if style.swept and self.system.shape[0] < _SWEPT_ROWS:
            self._steps_left -= sweep(self.system, self.starts, point, self.rng) // 4
        for repair in _REPAIRS:
            outcome = self._solve(point, forced)
            if not isinstance(outcome, Witness) and repair == _REPAIRS[0] and forced.columns:
                outcome = self._without_absent(style, sides) or outcome
            if self._vanishing is None and (not isinstance(outcome, Witness) or outcome.zero):
                self._vanishing = list(self.examine())
                if self._vanishing:
                    return self._attempt(style, sides)
            if isinstance(outcome, Witness):
                kind, flows = self.starts.kind, self.zeros.flows if outcome.zero else []
                if collapsed := [j for j in sorted(outcome.zero) if flows[j] and kind[j] == "variable"]:
                    self.failure = Failure([], collapsed)
                return None if collapsed else outcome
            if not self.failure.collapsed and (not self.failure.rows or outcome.sum() < len(self.failure.rows)):
                self.failure = Failure(sorted(set(map(self._owner, np.flatnonzero(outcome).tolist()))), [])
            stuck = self.system.columns_in(outcome) & (self.starts.kind != "scale")
            if self._steps_left <= 0:
                break
            if repair == "release fractions":
                point.release(stuck & ~self.starts.constant & ~self.starts.totals & ~np.array(self.zeros.flows))
            elif repair == "release all":
                point.release(stuck)
            else:
                self._redraw(point, outcome, style)
        return None

    def _without_absent(self, style: Style, sides: dict[int, int] | None) -> Witness | None:
        point = self.starts.draw(style, self.rng, sides)
        forced = self._hold_zeros(point)
        absent, reach = self.zeros.absent(forced), point.reach.copy()
        if not absent:
            return None
        point.x[absent] = point.reach[absent] = 0
        if descend(self.system, point, _STEPS)[0].max() > NEARLY:
            return None
        point.reach, point.floor[absent] = reach, point.typical[absent]
        outcome = self._solve(point, forced)
        return outcome if isinstance(outcome, Witness) else None

    def _solve(self, point: Point, forced: Forced) -> Witness | Array:
        """The witness that the point leads to, or else a mask of the rows at fault."""
        misfit, steps = descend(self.system, point, _STEPS)
        self._steps_left -= steps + 1
        if misfit.max() < NEARLY:
            for candidate in (escape(self.system, self.starts, point, self.rng), point):
                outcome = finish(self.system, self.starts, candidate, forced) if candidate else misfit > 0
                if candidate is point or (isinstance(outcome, Witness) and self._is_running(outcome)):
                    return outcome
        stuck: Array = misfit >= 0.2 * misfit.max()
        return stuck

    def _hold_zeros(self, point: Point) -> Forced:
        forced = self.zeros.forced(random.Random(int(self.rng.integers(2**62))), self._vanishing or ())
        for values in (point.x, point.floor, point.reach, point.linear):
            values[list(forced.columns)] = 0
        return forced

    def _is_running(self, witness: Witness) -> bool:
        """Whether an escape from zero is more than a collapse somewhere else, or a special choice of constants."""
        return not witness.tuned and not any(self.zeros.flows[j] for j in witness.zero)

    def _redraw(self, point: Point, rows: Array, style: Style) -> None:
        """Start afresh around the rows that are stuck, and keep what has been achieved elsewhere."""
        movable = (point.reach > 0) & (self.starts.kind != "offset")
        near = self.system.columns_in(rows) & ~self.starts.constant
        near = self.system.columns_in(rows | self.system.rows_with(near)) & movable
        fresh = self.starts.draw(style, self.rng)
        near &= (fresh.x > point.low) & (fresh.x < point.high)
        point.x, point.floor = np.where(near, fresh.x, point.x), np.where(near, fresh.floor, point.floor)

    def _owner(self, row: int) -> int:
        height = len(self.model.equations)
        return row if row < height else self.lifted.auxiliaries[row - height].owner

    def motions(self, witness: Witness) -> Iterator[JacobianMotions]:
        """The motions at the witness, each time with twice the bits, for as long as the caller needs more."""
        x, bits = witness.x, witness.bits
        while bits <= MOST_BITS:
            progress(f"differentiating at {bits} bits")
            try:
                with np.errstate(all="ignore"):
                    if bits > witness.bits:
                        x, stuck = polish(
                            self.system, witness.point, self.starts.constant & (not witness.tuned), bits, x
                        )
                        if stuck.any():
                            return
                    motions = precise_jacobian(self.lifted, self.system, witness.point, x, bits, self.rng, self.seed)
            except Undecided:
                pass
            else:
                yield motions
            bits *= 2
