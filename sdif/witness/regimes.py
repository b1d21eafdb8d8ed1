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
from sdif.witness.degenerate import meeting_equals
from sdif.witness.effort import EFFORT
from sdif.witness.operating import sides_at
from sdif.witness.polish import Witness
from sdif.witness.search import Search, Sides, collapsed
from sdif.witness.start import Origin
from sdif.witness.stated import stated_unknowns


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
    stated = stated_unknowns(problem.simplified) if open_ else set()
    open_ = [k for k in open_ if k not in on_curves and problem.simplified.names[problem.switches[k]] not in stated]
    _Tour(search, witnesses, held, open_).complete()
    witnesses = _with_every_phase(witnesses, [k for k in open_ if owners[k] not in smoothed])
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
    witnesses = search.find(settled, origin, starts=len(EFFORT.warm))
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
    """Adds to the witnesses one for each side of the open switches that can be reached."""

    def __init__(self, search: Search, witnesses: list[Witness], settled: Sides, open_: list[int]) -> None:
        self.search, self.witnesses, self.settled, self.open = search, witnesses, settled, open_
        self.small = EFFORT.is_small(len(search.model.equations)) and not search.guided

    def complete(self) -> None:
        few = len(self.open) <= EFFORT.every_combination
        if not self.small:
            self.search.steps_left = EFFORT.touring_steps_for(len(self.search.model.equations))
        elif not few:
            self._visit(_unseen(self.witnesses, self.open))
        for k, side in list(_unseen(self.witnesses, self.open).items())[: EFFORT.single_switches]:
            self._visit({k: side})
        if self.small and few:
            # A side that cannot be reached by itself is in no combination either.
            two_sided = [k for k in self.open if k not in _unseen(self.witnesses, self.open)]
            for sides in product((1, -1), repeat=len(two_sided)):
                self._visit(dict(zip(two_sided, sides, strict=True)))
        for _ in range(EFFORT.thorough_witnesses if self.small and not few else 0):
            self.witnesses += self.search.find(self.settled, starts=EFFORT.starts_for_a_regime)

    def _visit(self, sides: dict[int, int]) -> None:
        if time_is_up() or any(sides.items() <= _sides(witness).items() for witness in self.witnesses):
            return
        search, sides, nearest = self.search, {**self.settled, **sides}, min(self.witnesses, key=_vanishing_terms)
        if self.small:
            search.renew()
        found = search.find(sides, starts=EFFORT.starts_for_a_regime) if self.small else []
        for witness in [] if found else search.find(sides, nearest.origin, starts=1):
            if set(collapsed(witness)) <= set(collapsed(nearest)):
                found.append(witness)
        # A witness on the very corner belongs to neither side.
        self.witnesses += [witness for witness in found if sides.items() <= _sides(witness).items()]
