"""From the first witnesses to one on each side of the switches, and the choice among those that smoothed ones give."""

from itertools import product
from typing import NamedTuple

import numpy as np

from sdif.model.runtime import time_is_up
from sdif.numerics.arrays import Array
from sdif.witness.crossing import Crossing
from sdif.witness.degenerate import meeting_equals
from sdif.witness.effort import EFFORT
from sdif.witness.joint_turns import JointTurns
from sdif.witness.polish import Witness
from sdif.witness.search import Search, Sides, collapsed


def sides_of(witness: Witness) -> dict[int, int]:
    """The sign of each switch; 0 on its corner."""
    return dict(enumerate(np.sign(witness.values[witness.problem.switches]).astype(int).tolist()))


def _is_on(sides: Sides, witness: Witness) -> bool:
    """A witness on the very corner belongs to neither side."""
    return sides.items() <= sides_of(witness).items()


def unseen_sides(witnesses: list[Witness], switches: list[int]) -> dict[int, int]:
    """For each of these switches that all witnesses have on one side, the other side."""
    first, *others = map(sides_of, witnesses)
    return {k: -first[k] for k in switches if all(other[k] == first[k] for other in others)}


def _vanishing_terms(witness: Witness) -> int:
    """The number of places in which a variable stands that is zero."""
    return int(np.isin(witness.problem.system.entry_column, list(witness.zero_variables)).sum())


def _links_from_zeros(witness: Witness) -> Array:
    """For each switch, through how many equations it is linked to a variable that is zero with no proof."""
    system = witness.problem.system
    links, reached = np.full(system.shape[1], np.inf), np.isin(np.arange(system.shape[1]), list(witness.zero))
    for ring in range(EFFORT.links_to_a_switch):
        reached = system.columns_in(system.rows_with(reached))
        links[reached] = np.minimum(links[reached], ring)
    return links[witness.problem.switches]


class _Phases(NamedTuple):
    sides: dict[int, int]
    lost: int
    equal: set[int]


def _with_every_phase(witnesses: list[Witness], hard: list[int]) -> list[Witness]:
    """Of the witnesses that differ in smoothed switches alone, those with the fewest terms that vanish.

    Two phases that are equal are one phase too, so a trivial root gives way to a witness in which they are apart.
    """
    if len(witnesses) == 1:
        return witnesses
    facts = [_Phases(sides_of(w), _vanishing_terms(w), meeting_equals(w.problem, w.values)) for w in witnesses]

    def gives_way(own: _Phases, other: _Phases) -> bool:
        alike = other.sides != own.sides and all(other.sides[k] == own.sides[k] for k in hard)
        return alike and (other.lost < own.lost or (other.lost == own.lost and other.equal < own.equal))

    return [w for w, own in zip(witnesses, facts, strict=True) if not any(gives_way(own, other) for other in facts)]


class Tour:
    """Adds a witness for each side of the open switches that can be reached. The `hard` ones were never smoothed.

    By structure, the variables `in_doubt` have another class on some combination of sides that was not reached.
    """

    def __init__(
        self, search: Search, witnesses: list[Witness], settled: Sides, open_: list[int], hard: list[int]
    ) -> None:
        self.search, self.witnesses, self.settled, self.open, self.hard = search, witnesses, settled, open_, hard
        self.in_doubt: set[int] = set()
        self._tried: set[int] = set()  # The switches that were to be turned by themselves.
        self._small = EFFORT.is_small(len(search.model.equations))
        self._cold = self._small and not search.guided
        self._crossings: dict[bool, Crossing] = {}
        self._visits_left = EFFORT.visits

    def complete(self) -> list[Witness]:
        """The witnesses that have every phase."""
        if self._cold:
            self._from_cold()
        else:
            self.search.steps_left = EFFORT.touring_steps_for(len(self.search.model.equations))
            self._from_nearest()
            if self._small:
                self._go_further()
        switches = sorted({*self._two_sided, *(k for k in self.hard if k not in self._tried)})
        if len(switches) > 1 and not self._combinations():
            self._turn_together(switches)
        return _with_every_phase(self.witnesses, self.hard)

    def _from_cold(self) -> None:
        """A small model with few guesses can afford new starts."""
        few = len(self.open) <= EFFORT.every_combination
        if not few:
            self._visit(unseen_sides(self.witnesses, self.open))
        for k, side in list(unseen_sides(self.witnesses, self.open).items())[: EFFORT.single_switches]:
            self._tried.add(k)
            self._visit({k: side})
        for sides in self._combinations():
            self._visit(sides)
        for _ in range(0 if few else EFFORT.thorough_witnesses):
            self.witnesses += self.search.find(self.settled, starts=EFFORT.starts_for_a_regime)

    def _go_further(self) -> None:
        """What is left of a small model's budget goes into new starts on the sides not reached, and combinations."""
        for k, side in unseen_sides(self.witnesses, self.hard).items():
            found = self.search.find({**self.settled, k: side}, starts=len(self.search.styles))
            self.witnesses += [witness for witness in found if _is_on({k: side}, witness)]
        for sides in self._combinations():
            if self._has_budget and not any(_is_on(sides, witness) for witness in self.witnesses):
                self._cross(sides)

    @property
    def _two_sided(self) -> list[int]:
        """A side that is not reached by itself is in no combination."""
        unseen = unseen_sides(self.witnesses if self._cold else _with_every_phase(self.witnesses, self.hard), self.open)
        return [k for k in self.open if k not in unseen]

    def _combinations(self) -> list[dict[int, int]]:
        """Of the sides, if the model is small and its switches are few."""
        two_sided = self._two_sided
        if not self._small or len(self.open if self._cold else two_sided) > EFFORT.every_combination:
            return []
        return [dict(zip(two_sided, sides, strict=True)) for sides in product((1, -1), repeat=len(two_sided))]

    def _turn_together(self, switches: list[int]) -> None:
        """Of too many combinations to visit, those that structure singles out."""
        nearest = self.witnesses[self._nearest]
        turns = JointTurns(self._crossing(nearest), nearest.origin, sides_of(nearest), switches)
        for witness in _with_every_phase(self.witnesses, self.hard):
            turns.cover(sides_of(witness))
        self.search.steps_left = EFFORT.touring_steps_for(len(self.search.model.equations))
        self._visits_left = EFFORT.joint_visits
        for sides in turns.proposals():
            if not self._has_budget:
                break
            if reached := self._cross(sides):
                turns.cover(reached)
        self.in_doubt = turns.in_doubt

    @property
    def _has_budget(self) -> bool:
        return self.search.steps_left > 0 and self._visits_left > 0 and not time_is_up()

    def _visit(self, sides: dict[int, int]) -> None:
        if time_is_up() or any(_is_on(sides, witness) for witness in self.witnesses):
            return
        self.search.renew()
        found = self.search.find({**self.settled, **sides}, starts=EFFORT.starts_for_a_regime)
        self.witnesses += [witness for witness in found if _is_on(sides, witness)]
        if not found:
            self._cross(sides)

    def _from_nearest(self) -> None:
        """One switch after the other, the unseen sides first. From a witness with more phases, all are turned again."""
        tried: set[tuple[int, int]] = set()  # The number of a witness, and that of a switch.
        while self._has_budget:
            number = self._nearest
            unseen = unseen_sides(_with_every_phase(self.witnesses, self.hard), self.open)
            if not (left := [k for k in (*unseen, *self.open) if (number, k) not in tried]):
                break
            # A smoothed switch next to a phase that is lacking is the likeliest to bring it back.
            links = _links_from_zeros(self.witnesses[number])
            k = min(left, key=lambda k: np.inf if k in self.hard else links[k])
            tried.add((number, k))
            self._tried.add(k)
            sides = sides_of(self.witnesses[number])
            if {**sides, k: -sides[k]} not in map(sides_of, self.witnesses):
                self._cross({k: -sides[k]})

    @property
    def _nearest(self) -> int:
        """The number of the first witness with the fewest terms that vanish."""
        return min(range(len(self.witnesses)), key=lambda number: _vanishing_terms(self.witnesses[number]))

    def _crossing(self, witness: Witness) -> Crossing:
        pliable = witness.origin.pliable
        if pliable not in self._crossings:
            self._crossings[pliable] = Crossing(self.search, pliable)
        return self._crossings[pliable]

    def _cross(self, sides: dict[int, int]) -> dict[int, int]:
        """Returns the sides that were reached, if these are among them.

        They get no witness if they stop a flow, or if they are smoothed and only lose a phase.
        """
        nearest = self.witnesses[self._nearest]
        if not (across := self._crossing(nearest).to({**self.settled, **sides}, nearest.origin)):
            return {}
        stopped, started = across.zero - nearest.zero_variables, nearest.zero_variables - across.zero
        loses_a_phase = sides.keys().isdisjoint(self.hard) and stopped and not started
        if loses_a_phase or any(nearest.problem.zeros.flows[j] for j in stopped):
            return {}
        self._visits_left -= 1
        witness = self.search.at(across.origin, {**self.settled, **sides})
        if witness is None or not _is_on(sides, witness):
            return {}
        is_new = sides_of(witness) not in map(sides_of, self.witnesses)
        if is_new and set(collapsed(witness)) <= set(collapsed(nearest)):
            self.witnesses.append(witness)
        return sides_of(witness)
