"""Several witnesses, for models whose verdicts may depend on where the plant runs.

A *regime* is a choice of side for each switch. Guesses that solve the equations settle it. Otherwise each side that
can be reached gets a witness, except that a smoothed switch is read on the side where the fewest terms vanish: that
is where every phase is present. A curve is read where it is not flat, if the plant can run there.
"""

from collections.abc import Container
from itertools import product
from typing import NamedTuple

import numpy as np

from sdif.model.runtime import extra_time, time_is_up
from sdif.witness.crossing import Crossing
from sdif.witness.degenerate import meeting_equals
from sdif.witness.effort import EFFORT, Leap
from sdif.witness.operating import sides_at
from sdif.witness.polish import Witness
from sdif.witness.search import Search, Sides, collapsed
from sdif.witness.start import Origin
from sdif.witness.stated import of_one_sign


class Survey(NamedTuple):
    """`one_sided` lists the equations with a switch whose other side no witness covers, though nothing excludes it.

    It is `operating` if the witnesses lie beside the guesses, which solve the equations; and `settled` if those
    chose the side of some switch. It is `unmoved` if the only witness is the very point that the guesses give.
    """

    witnesses: list[Witness]
    one_sided: list[int]
    operating: bool = False
    settled: bool = False
    unmoved: bool = False


def survey(search: Search, origin: Origin | None, smoothed: Container[int], thorough: bool) -> Survey:
    """The witnesses. `smoothed` holds the equations whose switches were smoothed as they were written.

    If `thorough`, there are more from other starts.
    """
    operating = search.operating
    if time_is_up() and not operating:
        return Survey([], [])
    settled = sides_at(search, origin) if origin and operating else {}
    on_curves = search.curve_sides()
    witnesses = _on_curves(search, origin, on_curves) if on_curves and not operating else []
    if not witnesses:
        on_curves = {k: side for k, side in on_curves.items() if not side}
        witnesses = _from_origin(search, origin, settled) if origin else []
    if origin and operating and not witnesses:
        with extra_time(EFFORT.seconds_as_given):
            if witness := search.as_given(origin, settled):
                return Survey([witness], [], True, bool(settled), unmoved=True)
    if not witnesses:
        search.renew()
        operating, settled, witnesses = False, {}, search.find()
    if not witnesses:
        return Survey([], [])
    held = {**{k: side for k, side in on_curves.items() if side}, **settled}
    if thorough:
        _add_from_other_starts(search, witnesses, held)
    problem = witnesses[0].problem
    height, width = len(problem.model.equations), len(problem.model.variables)
    owners = [problem.simplified.auxiliaries[j - width].owner for j in problem.switches.tolist()]
    # A switch that the equations hold on its corner has no sides, and one in an assumption changes no equation.
    open_ = [k for k, side in _sides(witnesses[0]).items() if side and k not in settled and owners[k] < height]
    stated = of_one_sign(problem) if open_ else set()
    open_ = [k for k in open_ if k not in on_curves and problem.simplified.names[problem.switches[k]] not in stated]
    witnesses = _Tour(search, witnesses, held, open_, [k for k in open_ if owners[k] not in smoothed]).complete()
    one_sided = sorted({owners[k] for k in _unseen(witnesses, open_)})
    return Survey(witnesses, one_sided, operating, bool(settled))


def _on_curves(search: Search, origin: Origin | None, on_curves: Sides) -> list[Witness]:
    sides = {k: side for k, side in on_curves.items() if side}
    witnesses = (_from_origin(search, origin, sides) if origin else []) or search.find(
        sides, starts=2 * len(search.styles)
    )
    search.renew()
    return witnesses


def _from_origin(search: Search, origin: Origin, settled: Sides) -> list[Witness]:
    # Stand-ins are not the plant's functions, so the guesses do not quite solve the equations that hold them.
    if search.operating and origin.pliable and (witnesses := search.find(settled, starts=len(search.styles))):
        return witnesses
    # An operating point may be special, and is left for one beside it. Any other origin was drawn at random already.
    witness = None if search.operating else search.at(origin, settled)
    witnesses = [witness] if witness else search.find(settled, origin, starts=len(EFFORT.warm))
    # An origin that the user did not give was found with no tests.
    if witnesses and not search.operating and search.may_be_trivial(witnesses[0]):
        rivals = search.find(starts=2 * len(search.styles))
        return [rival for rival in rivals if rival.special < witnesses[0].special] or witnesses
    return witnesses


def _add_from_other_starts(search: Search, witnesses: list[Witness], settled: Sides) -> None:
    """Each new witness is kept unless it is at a more special point than one that is known."""
    for k in range(1, EFFORT.thorough_witnesses + 1):
        search.renew()
        for other in search.find(settled, first=k, starts=2 * EFFORT.starts_for_a_regime):
            if not any(known.special < other.special or known.tuned < other.tuned for known in witnesses):
                witnesses.append(other)


def _sides(witness: Witness) -> dict[int, int]:
    return dict(enumerate(np.sign(witness.values[witness.problem.switches]).astype(int).tolist()))


def _is_on(sides: Sides, witness: Witness) -> bool:
    """A witness on the very corner belongs to neither side."""
    return sides.items() <= _sides(witness).items()


def _unseen(witnesses: list[Witness], switches: list[int]) -> dict[int, int]:
    first, *others = map(_sides, witnesses)
    return {k: -first[k] for k in switches if all(other[k] == first[k] for other in others)}


def _vanishing_terms(witness: Witness) -> int:
    """The number of places in which a variable stands that is zero."""
    return int(np.isin(witness.problem.system.entry_column, list(witness.zero_variables)).sum())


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
    facts = [_Phases(_sides(w), _vanishing_terms(w), meeting_equals(w.problem, w.values)) for w in witnesses]

    def gives_way(own: _Phases, other: _Phases) -> bool:
        alike = other.sides != own.sides and all(other.sides[k] == own.sides[k] for k in hard)
        return alike and (other.lost < own.lost or (other.lost == own.lost and other.equal < own.equal))

    return [w for w, own in zip(witnesses, facts, strict=True) if not any(gives_way(own, other) for other in facts)]


class _Tour:
    """Adds a witness for each side of the open switches that can be reached. The `hard` ones were never smoothed."""

    def __init__(
        self, search: Search, witnesses: list[Witness], settled: Sides, open_: list[int], hard: list[int]
    ) -> None:
        self.search, self.witnesses, self.settled, self.open, self.hard = search, witnesses, settled, open_, hard
        self.small = EFFORT.is_small(len(search.model.equations)) and not search.guided
        self._crossings: dict[bool, Crossing] = {}
        self._smoothed, self._visits = set(open_).difference(hard), 0

    def complete(self) -> list[Witness]:
        """The witnesses that have every phase."""
        if self.small:
            self._from_cold()
        else:
            self.search.steps_left = EFFORT.touring_steps_for(len(self.search.model.equations))
            self._from_nearest()
        return _with_every_phase(self.witnesses, self.hard)

    def _from_cold(self) -> None:
        """A small model can afford new starts, and combinations of sides."""
        few = len(self.open) <= EFFORT.every_combination
        if not few:
            self._visit(_unseen(self.witnesses, self.open))
        for k, side in list(_unseen(self.witnesses, self.open).items())[: EFFORT.single_switches]:
            self._visit({k: side})
        if few:
            # A side that cannot be reached by itself is in no combination either.
            two_sided = [k for k in self.open if k not in _unseen(self.witnesses, self.open)]
            for sides in product((1, -1), repeat=len(two_sided)):
                self._visit(dict(zip(two_sided, sides, strict=True)))
        for _ in range(0 if few else EFFORT.thorough_witnesses):
            self.witnesses += self.search.find(self.settled, starts=EFFORT.starts_for_a_regime)

    def _visit(self, sides: dict[int, int]) -> None:
        if time_is_up() or any(_is_on(sides, witness) for witness in self.witnesses):
            return
        self.search.renew()
        found = self.search.find({**self.settled, **sides}, starts=EFFORT.starts_for_a_regime)
        self.witnesses += [witness for witness in found if _is_on(sides, witness)]
        if not found:
            self._cross(sides, EFFORT.leaps[0])

    def _from_nearest(self) -> None:
        """One switch after the other, the unseen sides first. From a witness with more phases, all are turned again."""
        reached: set[tuple[int, int]] = set()  # The number of a witness, and that of a switch.
        for leap in EFFORT.leaps:
            tried = set(reached)
            while self.search.steps_left > 0 and self._visits < EFFORT.single_switches and not time_is_up():
                number = self._nearest
                sides = _sides(self.witnesses[number])
                unseen = _unseen(_with_every_phase(self.witnesses, self.hard), self.open)
                if (k := next((k for k in (*unseen, *self.open) if (number, k) not in tried), None)) is None:
                    break
                tried.add((number, k))
                if {**sides, k: -sides[k]} in map(_sides, self.witnesses) or self._cross({k: -sides[k]}, leap):
                    reached.add((number, k))

    @property
    def _nearest(self) -> int:
        """The number of the first witness with the fewest terms that vanish."""
        return min(range(len(self.witnesses)), key=lambda number: _vanishing_terms(self.witnesses[number]))

    def _cross(self, sides: dict[int, int], leap: Leap) -> bool:
        """Whether these sides were reached. They get no witness if they stop a flow, or if smoothed, lose a phase."""
        nearest = self.witnesses[self._nearest]
        origin = nearest.origin
        if origin.pliable not in self._crossings:
            self._crossings[origin.pliable] = Crossing(self.search, origin.pliable)
        if not (across := self._crossings[origin.pliable].to({**self.settled, **sides}, origin, leap)):
            return False
        stopped, started = across.zero - nearest.zero_variables, nearest.zero_variables - across.zero
        loses_a_phase = sides.keys() <= self._smoothed and stopped and not started
        if loses_a_phase or any(nearest.problem.zeros.flows[j] for j in stopped):
            return not started
        self._visits += 1
        witness = self.search.at(across.origin, {**self.settled, **sides})
        if witness is None:
            return False
        new = _is_on(sides, witness) and _sides(witness) not in map(_sides, self.witnesses)
        if new and set(collapsed(witness)) <= set(collapsed(nearest)):
            self.witnesses.append(witness)
        # If another smoothed switch has crossed too, a phase may have been lost there for the one gained here.
        return _is_on({k: side for k, side in _sides(nearest).items() if k in self._smoothed} | sides, witness)
