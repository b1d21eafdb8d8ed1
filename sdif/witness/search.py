"""The search: the stages in turn, repairs where a descent stalls, and the choice among the solutions found."""

import random
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import replace
from itertools import cycle, islice
from typing import NamedTuple

import numpy as np

from sdif.algebra.arithmetic import Undecided
from sdif.model.expression import Expr
from sdif.model.plant import Model
from sdif.model.runtime import progress, time_is_up
from sdif.numerics.arrays import Array
from sdif.witness.degenerate import (
    coincidences,
    equal_roots,
    learn_units,
    meeting_equals,
    merged_guesses,
    partings,
    some_zero_is_free,
    with_few_zeros_moved,
    without_zeros,
    zeros_at,
)
from sdif.witness.descend import Descent, descend
from sdif.witness.double_roots import deflated, double_roots, hold_at
from sdif.witness.effort import EFFORT, Repair, Style
from sdif.witness.jacobian import motions_at
from sdif.witness.polish import DoubleRoot, Witness, finish
from sdif.witness.problem import Point, SearchProblem
from sdif.witness.simplify import UnknownKind
from sdif.witness.start import Origin, draw, is_guided, origin_at, prepare, styles_for
from sdif.witness.zeros import Forced

Sides = Mapping[int, int]  # For switches, counted in the order of the equations, the sign that each must have.


class Setback(NamedTuple):
    """Where a start ended without a witness: with `stuck` rows left open, or with flows that `collapsed` to zero."""

    problem: SearchProblem
    point: Point
    stuck: Array
    collapsed: list[int]
    misfit: float


class Search:
    """`examine` is called once, at the first setback. It gives terms known to vanish, or raises a contradiction.

    Before that, `stalled` hears of the first descent of each start that fails, and may raise too. `setback` is the
    most telling one so far. If `operating`, the guesses solve the equations.
    """

    def __init__(
        self,
        model: Model,
        seed: int,
        examine: Callable[[], Iterable[Expr]] = tuple,
        stalled: Callable[[Setback], None] | None = None,
        operating: bool = False,
    ) -> None:
        self.model, self.seed, self.examine, self.stalled = model, seed, examine, stalled
        self.operating, self.rng = operating, np.random.default_rng(seed)
        self.setback: Setback | None = None
        self.steps_left = EFFORT.steps_for(len(model.equations))
        self._problems: dict[tuple[bool, bool], SearchProblem] = {}
        self._parting_rounds: Counter[frozenset[tuple[int, ...]]] = Counter()
        self._parting_steps = EFFORT.parting_steps_for(len(model.equations))
        self._unmoved_zeros: set[frozenset[str]] = set()
        self._vanishing: list[Expr] | None = None
        self.guided = is_guided(model)
        self.styles = styles_for(model)
        self._deflations_left = EFFORT.deflations
        self._deflated: dict[tuple[DoubleRoot, ...], Search] = {}

    def renew(self) -> None:
        """Grant the steps for another search."""
        self.steps_left = EFFORT.steps_for(len(self.model.equations))

    def problem(self, direct: bool, pliable: bool) -> SearchProblem:
        """The model in one formulation, built on first use."""
        if any(not problem.simplified.arities for problem in self._problems.values()):
            pliable = next(iter(self._problems))[1]  # With no stand-ins, it makes no difference.
        if (direct, pliable) not in self._problems:
            self._problems[direct, pliable] = SearchProblem(self.model, direct, pliable)
        return self._problems[direct, pliable]

    def curve_sides(self) -> dict[int, int]:
        """The switches at the points of curves, each with the side on which a plant is taken to run; 0 for either."""
        first = (EFFORT.warm if self.operating else self.styles)[0]
        problem = next(iter(self._problems.values()), None) or self.problem(first.direct, first.pliable)
        names, sides = problem.simplified.names, problem.simplified.curve_sides
        return {k: sides[names[j]] for k, j in enumerate(problem.switches.tolist()) if names[j] in sides}

    def _plan(self, first: int, starts: int, origin: Origin | None) -> Iterator[Style]:
        styles = [s._replace(pliable=origin.pliable) for s in EFFORT.warm] if origin else self.styles
        for number, style in enumerate(islice(cycle(styles), first, first + starts), 1):
            if self.steps_left <= 0 or time_is_up():
                return
            progress(f"searching for a solution of the equations, start {number}")
            yield style

    def find(
        self, sides: Sides | None = None, origin: Origin | None = None, first: int = 0, starts: int = EFFORT.starts
    ) -> list[Witness]:
        """The most generic solutions found: one, unless the plant has several branches. Empty if there is none.

        From an `origin`, the first solution is taken, and flows may be zero there: a switch may have shut them off.
        """
        found: list[Witness] = []
        wanted = 1 if origin else EFFORT.rivals_for(len(self.model.equations))
        with np.errstate(all="ignore"):
            for style in self._plan(first, starts, origin):
                # A style that has worked is used again.
                while len(found) < wanted and (witness := self._attempt(style, sides, origin)):
                    if _is_plain(witness) and (origin or not self.may_be_trivial(witness)):
                        return [witness]
                    found.append(witness)
                    if witness.tuned or _backwards(witness) or time_is_up():
                        break
                if len(found) == wanted:
                    break
        found = [witness for witness in found if witness.values[: len(self.model.variables)].any()] or found
        found = [witness for witness in found if not witness.tuned] or found
        found = [witness for witness in found if not _backwards(witness)] or found
        special = [frozenset(witness.special) for witness in found]
        least = {own: w for w, own in zip(found, special, strict=True) if not any(other < own for other in special)}
        return list(least.values())

    def rough(self, starts: int, origin: Origin | None = None) -> tuple[SearchProblem, Point] | None:
        """A solution in doubles, with no tests: enough to tell where the plant runs."""
        with np.errstate(all="ignore"):
            for style in self._plan(0, starts, origin):
                problem = self.problem(style.direct, style.pliable)
                point, _ = self.start(problem, style, None, origin)
                for repair in (*EFFORT.repairs[:2], None):
                    if (descent := descend(problem.system, point, caution=style.caution)).closed:
                        return problem, point
                    self.steps_left -= descent.steps
                    self._repair(repair, problem, point, descent.stuck, style)
        return None

    def at(self, origin: Origin, sides: Sides) -> Witness | None:
        """A witness from a solution that is generic already. A start that strayed from it might leave its regime."""
        with np.errstate(all="ignore"):
            return self._attempt(EFFORT.as_given._replace(pliable=origin.pliable), sides, origin)

    def as_given(self, origin: Origin, sides: Sides) -> Witness | None:
        """The solution at the origin itself, with no attempt to leave it for a more generic one."""
        style = EFFORT.as_given._replace(pliable=origin.pliable)
        with np.errstate(all="ignore"):
            problem = self.problem(style.direct, style.pliable)
            point, forced = self.start(problem, style, sides, origin)
            closed = descend(problem.system, point, EFFORT.holding_steps).closed
            outcome = finish(problem, point, forced) if closed else None
        return outcome if isinstance(outcome, Witness) else None

    def may_be_trivial(self, witness: Witness) -> bool:
        """Whether its equal values call for rivals. A large flowsheet forces many, which rough guesses do not show."""
        problem = witness.problem
        if self.operating and merged_guesses(problem, witness.values):
            return True
        if not EFFORT.is_small(len(self.model.equations)):
            return False
        return bool(meeting_equals(problem, witness.values) or equal_roots(problem, witness.point, self.rng))

    def unparted(self, witness: Witness) -> tuple[str, ...]:
        """In a small model, the variables that still look like a trivial root at this witness."""
        if not EFFORT.is_small(len(self.model.equations)):
            return ()
        with np.errstate(all="ignore"):
            return self.model.names(equal_roots(witness.problem, witness.point, np.random.default_rng(self.seed)))

    def start(
        self, problem: SearchProblem, style: Style, sides: Sides | None, origin: Origin | None
    ) -> tuple[Point, Forced]:
        """A point to descend from, on these sides and near the origin if there is one; and the forced zeros."""
        columns = {int(problem.switches[k]): side for k, side in (sides or {}).items()}
        point = draw(problem, style, self.rng, columns, origin)
        forced = problem.zeros.forced(random.Random(int(self.rng.integers(2**62))), self._vanishing or ())
        for values in (point.x, point.floor, point.reach, point.linear):
            values[list(forced.columns)] = 0
        self.steps_left -= prepare(problem, point, style, origin)
        return point, forced

    def _attempt(self, style: Style, sides: Sides | None, origin: Origin | None) -> Witness | None:
        problem = self.problem(style.direct, style.pliable)
        point, forced = self.start(problem, style, sides, origin)
        for number, repair in enumerate((*EFFORT.repairs, None)):
            descent = self._descend(problem, point, style)
            if descent.closed:
                point = with_few_zeros_moved(problem, point, self.rng)
            # What can be proved to vanish should not first be searched for at length, away from zero.
            if descent.closed and zeros_at(problem, point).any() and self._learns_zeros():
                return self._attempt(style, sides, origin)
            outcome = self._solve(problem, point, forced, descent, sides, anywhere=not origin)
            if isinstance(outcome, Setback) and number == 0 and forced.columns:
                outcome = self._without_absent(problem, style, sides, origin) or outcome
            if isinstance(outcome, Setback) and number == 0 and self.stalled and not sides:
                self.stalled(outcome)
            if (isinstance(outcome, Setback) or outcome.zero) and self._learns_zeros():
                return self._attempt(style, sides, origin)
            if isinstance(outcome, Witness):
                if origin or not (flows := collapsed(outcome)):
                    return outcome
                self.setback = Setback(problem, point, np.zeros(problem.system.shape[0], bool), flows, 0)
                return None
            if self.setback is None or outcome.misfit < self.setback.misfit:
                self.setback = outcome
            if self.steps_left <= 0 or time_is_up() or (origin and repair is Repair.REDRAW):
                break
            self._repair(repair, problem, point, outcome.stuck, style)
        return None

    def _learns_zeros(self) -> bool:
        """Examine the equations, unless that has been done. Returns whether it showed some terms to vanish."""
        if self._vanishing is not None:
            return False
        self._vanishing = list(self.examine())
        return bool(self._vanishing)

    def _descend(self, problem: SearchProblem, point: Point, style: Style) -> Descent:
        descent = descend(problem.system, point, caution=style.caution)
        self.steps_left -= descent.steps + 1
        return descent

    def _solve(
        self,
        problem: SearchProblem,
        point: Point,
        forced: Forced,
        descent: Descent,
        sides: Sides | None,
        anywhere: bool,
    ) -> Witness | Setback:
        """Leave any degenerate branch, and polish. Unless it may end `anywhere`, it stays near the point."""
        if not descent.closed:
            return Setback(problem, point.copy(), descent.stuck, [], float(descent.misfit.max()))
        outcome = None
        if place := self._without_zeros(problem, point, anywhere):
            outcome = self._finish(problem, place, forced, sides)
        if not (place and _is_running(outcome)):
            place, outcome = point, self._finish(problem, point, forced, sides)
        # A trivial root is often singular: the descent only comes near it, and polishing fails.
        witness = outcome if isinstance(outcome, Witness) else None
        if witness and witness.double_roots:
            return (self._parted(problem, place, forced, None, anywhere) if anywhere else None) or witness
        if witness := self._parted(problem, witness.point if witness else point, forced, witness, anywhere):
            return witness
        assert isinstance(outcome, np.ndarray)
        return Setback(problem, point.copy(), outcome, [], EFFORT.nearly)

    def _without_zeros(self, problem: SearchProblem, point: Point, anywhere: bool) -> Point | None:
        """Zeros that would not move at one solution are tried again beside it only if its slopes let them move."""
        zeros = frozenset(problem.simplified.names[j] for j in np.flatnonzero(zeros_at(problem, point)).tolist())
        if not anywhere and zeros in self._unmoved_zeros and not some_zero_is_free(problem, point, self.seed):
            return None
        if (place := without_zeros(problem, point, self.rng)) is None and zeros:
            self._unmoved_zeros.add(zeros)
        return place

    def _finish(self, problem: SearchProblem, point: Point, forced: Forced, sides: Sides | None) -> Witness | Array:
        """As `finish`. If the point will not polish because it lies on double roots, the deflated model is solved."""
        outcome = finish(problem, point, forced)
        if isinstance(outcome, Witness) or not self._deflations_left or not (found := double_roots(problem, point)):
            return outcome
        # All witnesses had better be of one model, so the equations that served before are tried first.
        for roots in dict.fromkeys([*self._deflated, found]):
            search = self._deflated.get(roots) or self._with_deflated(roots)
            search.steps_left = self.steps_left
            witnesses = search.find(sides, origin_at(problem, point), starts=1)
            self.steps_left = search.steps_left
            if witnesses and hold_at(witnesses[0], self.model, roots):
                self._deflated[roots] = search
                return replace(witnesses[0], double_roots=(*roots, *witnesses[0].double_roots))
        return outcome

    def _with_deflated(self, roots: tuple[DoubleRoot, ...]) -> "Search":
        """A search that stays on these roots: what is equal there is not to be parted."""
        search = Search(deflated(self.model, roots), self.seed, self.examine, operating=self.operating)
        search._deflations_left, search._parting_steps = self._deflations_left - 1, 0
        return search

    def _parted(
        self, problem: SearchProblem, point: Point, forced: Forced, witness: Witness | None, anywhere: bool
    ) -> Witness | None:
        """The witness, or one in which fewer values are equal."""
        styles = cycle(style for style in self.styles if not style.signed)

        def fresh() -> Point:
            start = draw(problem, next(styles), self.rng)
            kept = (point.reach == 0) | problem.unknowns.constant | (start.x <= point.low) | (start.x >= point.high)
            x, floor = np.where(kept, point.x, start.x), np.where(kept, point.floor, start.floor)
            return replace(point.copy(), x=x, floor=floor, typical=start.typical)

        if witness and EFFORT.is_small(len(self.model.equations)):
            learn_units(problem, point, witness.values, self.seed)
        tolerance = EFFORT.equal if witness else EFFORT.unequal / 10
        groups = coincidences(problem, np.where(zeros_at(problem, point), 0, point.x), tolerance)
        key = frozenset(tuple(group.tolist()) for group in groups)
        self._parting_rounds[key] += 1
        rounds = self._parting_rounds[key]
        # An assumption steers every start off the trivial root, so a new start is a better buy than a second round.
        again = anywhere and (witness or not self.model.assumptions) and rounds <= EFFORT.parting_rounds
        if rounds > 1 and not (again and equal_roots(problem, point, self.rng)):
            return witness
        for trial in partings(problem, point, groups, self.rng, fresh if anywhere else None, self._spend_on_parting):
            other = finish(problem, trial, forced)
            if isinstance(other, Witness) and _is_running(other) and (not witness or self._improves(other, witness)):
                self._parting_steps = EFFORT.parting_steps_for(len(self.model.equations))
                return self._parted(problem, other.point, forced, other, anywhere)
        return witness

    def _spend_on_parting(self, steps: int) -> bool:
        self._parting_steps -= steps
        return self._parting_steps > 0 and not time_is_up()

    def _improves(self, other: Witness, witness: Witness) -> bool:
        """In a large flowsheet, the far root of some correlation parts two values too: so ask for more information."""
        if not other.special < witness.special:
            return False
        return EFFORT.is_small(len(self.model.equations)) or self._information(other) > self._information(witness)

    def _information(self, witness: Witness) -> tuple[int, int]:
        """The rank of the Jacobian, and the number of its entries."""
        for motions in motions_at(witness, self.seed):
            try:
                return len(motions.independent), sum(map(len, motions.rows.values()))
            except Undecided:
                continue
        return 0, 0

    def _without_absent(
        self, problem: SearchProblem, style: Style, sides: Sides | None, origin: Origin | None
    ) -> Witness | None:
        """Start again with the fractions at zero that a recycle hides from the proof of zeros."""
        point, forced = self.start(problem, style, sides, origin)
        absent, reach = problem.zeros.absent(forced), point.reach.copy()
        if not absent:
            return None
        point.x[absent] = point.reach[absent] = 0
        if not descend(problem.system, point).closed:
            return None
        point.reach, point.floor[absent] = reach, point.typical[absent]
        outcome = self._solve(problem, point, forced, self._descend(problem, point, style), sides, anywhere=not origin)
        return outcome if isinstance(outcome, Witness) else None

    def _repair(self, repair: Repair | None, problem: SearchProblem, point: Point, rows: Array, style: Style) -> None:
        system, unknowns = problem.system, problem.unknowns
        stuck = system.columns_in(rows)
        flattened = np.flatnonzero(stuck & unknowns.of(UnknownKind.STRETCH) & (abs(point.x) < 2 * EFFORT.least_stretch))
        if len(flattened):
            j = self.rng.choice(flattened)
            point.x[flattened] = np.sign(point.x[flattened])
            point.x[j], point.low[j], point.high[j] = -point.x[j], -point.high[j], -point.low[j]
        elif repair is Repair.RELEASE_FRACTIONS:
            point.release(stuck & ~unknowns.constant & ~unknowns.totals & ~np.array(problem.zeros.flows))
        elif repair is Repair.RELEASE_ALL:
            point.release(stuck & ~unknowns.of(UnknownKind.SCALE, UnknownKind.STRETCH))
        elif repair is Repair.REDRAW:
            near = system.columns_in(rows | system.rows_with(stuck & ~unknowns.constant))
            fresh = draw(problem, style, self.rng)
            near &= (
                (point.reach > 0) & ~unknowns.of(UnknownKind.OFFSET) & (fresh.x > point.low) & (fresh.x < point.high)
            )
            point.x, point.floor = np.where(near, fresh.x, point.x), np.where(near, fresh.floor, point.floor)


def _is_plain(witness: Witness) -> bool:
    """Whether nothing about this solution suggests that there is a more generic one."""
    special = witness.zero or witness.vanished or witness.double_roots
    return not (special or witness.tuned or witness.forced.toss_up or _backwards(witness))


def collapsed(witness: Witness) -> list[int]:
    """The flows that are zero with no proof."""
    problem = witness.problem
    return [j for j in sorted(witness.zero) if problem.unknowns.variable[j] and problem.zeros.flows[j]]


def _is_running(outcome: Witness | Array | None) -> bool:
    """Whether a way off a degenerate branch is more than a collapse elsewhere, or a special choice of constants."""
    return isinstance(outcome, Witness) and not outcome.tuned and not collapsed(outcome)


def _backwards(witness: Witness) -> bool:
    """Whether something that is likely to be positive ended below zero. That may be a branch on which no plant runs."""
    unknowns = witness.problem.unknowns
    return bool((unknowns.positive & (unknowns.low < 0) & (witness.values < 0)).any())
