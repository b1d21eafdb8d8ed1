"""Confirming a blind spot: a solution is sought under the condition, and the sensors are classified there.

The condition only chooses the point. Unlike the equation of a mode, it is not known to hold, so it adds no row to the
Jacobian.
"""

import math
from collections.abc import Collection, Iterator
from dataclasses import replace
from itertools import combinations
from typing import NamedTuple

import numpy as np

from sdif.algebra.arithmetic import Undecided
from sdif.engine.engine import Engine
from sdif.model.expression import variables_in
from sdif.model.plant import Model
from sdif.model.records import Equation
from sdif.model.runtime import progress, time_is_up
from sdif.validity.candidates import Candidates
from sdif.validity.points import is_running, misfits
from sdif.witness.descend import descend
from sdif.witness.effort import EFFORT, Style
from sdif.witness.jacobian import motions_at
from sdif.witness.polish import Witness, finish
from sdif.witness.search import Search
from sdif.witness.simplify import UnknownKind
from sdif.witness.start import Origin

_WITNESSES = 3  # Regimes in which each condition is tried.
_STEPS, _BRIEF_STEPS = 40, 16  # Of one descent; and for a condition that is only a guess.
_TRIES, _STRAYED = 3, 2  # From one start; and the logarithm of the factor by which a variable strays.
_STEPS_PER_POLISH = 10
_SMALL, _FRESH_STARTS = 50, 2  # A model of so few equations also gets starts from afresh.
# All conditions together may take this many steps, times rows. A step takes as long as some more rows would.
_WORK, _ROWS_PER_STEP = 5_000_000, 2000
_HOLDS = 1e-9
_SHORT = 40  # Characters. A longer condition is not tried if it holds at a blind spot that is known.


class Confirmed(NamedTuple):
    """Under the `condition`, at the solution `origin`, these variables are no longer observable or checked."""

    condition: Equation
    loses: frozenset[int]
    origin: Origin


class Confirmations(NamedTuple):
    """No running solution was found under the `unreached` conditions. The `untried` were past the limits."""

    confirmed: list[Confirmed]
    unreached: list[Equation]
    untried: list[Equation]


def confirmations(engine: Engine, found: Candidates, kept: Collection[int], flows: Collection[str]) -> Confirmations:
    """`kept` are the variables that are observable or redundant in general."""
    trials, unreached, untried = _Trials(engine, kept, flows), [], []
    for number, condition in enumerate(found.conditions, 1):
        progress(f"blind spots: condition {number} of {len(found.conditions)}")
        met = any(trials.holds(condition, spot) for spot in trials.confirmed)
        if met and len(str(condition)) > _SHORT:
            continue
        if trials.steps_left <= 0 or time_is_up():
            untried.append(condition)
        elif not trials.reaches(condition, condition in found.guessed) and not met:
            unreached += [] if condition in found.guessed else [condition]
    return Confirmations(trials.confirmed, unreached, untried)


class _Start(NamedTuple):
    """Where a descent begins, and whether it holds the shapes of the stand-ins still."""

    style: Style
    origin: Origin | None
    shapes_held: bool = False


class _Trials:
    def __init__(self, engine: Engine, kept: Collection[int], flows: Collection[str]) -> None:
        self.engine, self.model, self.kept, self.flows = engine, engine.solved.model, kept, flows
        self.steps_left = _WORK // (len(self.model.equations) + _ROWS_PER_STEP)
        self.confirmed: list[Confirmed] = []

    def holds(self, condition: Equation, spot: Confirmed) -> bool:
        return bool(misfits(self.model, [condition], spot.origin)[0] < _HOLDS)

    def reaches(self, condition: Equation, briefly: bool) -> bool:
        """Whether the plant can run under the condition. If that is a new blind spot, it is added."""
        reached = False
        for generic in self.engine.solved.witnesses[:_WITNESSES]:
            for spot in self._under(condition, generic, briefly):
                reached = True
                # The condition may hold on several branches, one of which is a blind spot that is known.
                if not any(spot.loses <= old.loses and self.holds(old.condition, spot) for old in self.confirmed):
                    self.confirmed += [self._simplest(spot, generic)] if spot.loses else []
                    if spot.loses:
                        return True
                if not spot.loses:
                    break
        return reached

    def _simplest(self, spot: Confirmed, generic: Witness) -> Confirmed:
        """A long condition may come down to the equality of two variables, as equal enthalpies do."""
        values, before = spot.origin.values, generic.origin.values
        names = variables_in(spot.condition.left, spot.condition.right) if len(str(spot.condition)) > _SHORT else []
        for a, b in combinations(names, 2):
            if math.isclose(values[a], values[b]) and not math.isclose(before[a], before[b]):
                short = next(self._under(spot.condition._replace(left=a, right=b), generic), None)
                if short and short.loses == spot.loses and self.holds(spot.condition, short):
                    return short
        return spot

    def _under(self, condition: Equation, generic: Witness, briefly: bool = False) -> Iterator[Confirmed]:
        """Running solutions in the regime of the generic one, each with what it loses."""
        tied = replace(self.model, equations=(*self.model.equations, condition), streams=())
        search, origin = Search(tied, self.engine.seed), generic.origin
        warm = EFFORT.warm[0]._replace(pliable=origin.pliable)
        starts = [_Start(warm, origin, shapes_held=True)]
        if origin.functions and not briefly:
            starts.append(_Start(warm._replace(pliable=True), origin))
        if len(self.model.equations) <= _SMALL and not briefly:
            starts += [_Start(style, None) for style in search.styles[:_FRESH_STARTS]]
        for start in starts:
            witness = self._solution(search, start, generic, briefly)
            if witness and (loses := self._lost(tied, witness)) is not None:
                yield Confirmed(condition, loses, witness.origin)

    def _solution(self, search: Search, start: _Start, generic: Witness, briefly: bool) -> Witness | None:
        """The easiest way to meet a condition is often to stop a flow, or to let something grow without end. So
        parameters are held still, and after a failure so is the variable that strayed furthest."""
        signs = np.sign(generic.values[generic.problem.switches]).astype(int).tolist()
        problem, before = search.problem(start.style.direct, start.style.pliable), generic.origin.values
        first, forced = search.start(problem, start.style, {k: s for k, s in enumerate(signs) if s}, start.origin)
        unknowns, flows = problem.unknowns, np.isin(problem.simplified.names, list(self.flows))
        first.release(unknowns.variable & ~flows)
        held = unknowns.constant & start.shapes_held
        held |= unknowns.of(UnknownKind.PARAMETER) & (start.origin is not None)
        # What stands in an equation with the condition's variables may rightly vanish with it, as a duty does.
        system, condition = problem.system, np.arange(problem.system.shape[0]) == len(self.model.equations)
        beside = system.columns_in(system.rows_with(system.columns_in(condition)))
        for _ in range(1 if briefly or not start.origin else _TRIES):
            point = replace(first.copy(), reach=np.where(held, 0, first.reach))
            descent = descend(problem.system, point, _BRIEF_STEPS if briefly else _STEPS, start.style.caution)
            self.steps_left -= descent.steps + 1
            if descent.closed and is_running(problem, point.x, before, self.flows):
                self.steps_left -= _STEPS_PER_POLISH
                witness = finish(problem, replace(point, reach=first.reach), forced)
                if isinstance(witness, Witness) and is_running(problem, witness.values, before, self.flows):
                    return witness
            growth = np.nan_to_num(np.log(abs(point.x / first.x)))
            strayed = np.where(flows | ~beside, abs(growth), growth) * (unknowns.variable & ~held)
            if strayed.max() < _STRAYED:
                return None
            held[strayed.argmax()] = True
        return None

    def _lost(self, tied: Model, witness: Witness) -> frozenset[int] | None:
        """None if no precision can tell."""
        counts = self.engine.model.counts
        for motions in motions_at(witness, self.engine.seed):
            try:
                moving, checked = motions.without({len(tied.equations) - 1}).outline(counts)
            except Undecided:
                continue
            return frozenset(j for j in self.kept if j in moving or (counts.get(j) == 1 and j not in checked))
        return None
