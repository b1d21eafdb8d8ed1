"""Several witnesses, for models whose verdicts may depend on where the plant runs.

A *regime* is a choice of side for each switch. Guesses that solve the equations settle it. Otherwise each side that
can be reached gets a witness, except that a smoothed switch is read on the side where the fewest terms vanish: that
is where every phase is present. A curve is read where it is not flat, if the plant can run there.
"""

from collections.abc import Container, Sequence
from typing import NamedTuple

from sdif.model.runtime import extra_time, time_is_up
from sdif.witness.effort import EFFORT
from sdif.witness.operating import sides_at
from sdif.witness.polish import Witness
from sdif.witness.search import Search, Sides
from sdif.witness.start import Origin
from sdif.witness.stated import of_one_sign
from sdif.witness.tour import Tour, sides_of, unseen_sides


class Survey(NamedTuple):
    """`one_sided` lists the equations with a switch whose other side no witness covers, though nothing excludes it.

    It is `operating` if the witnesses lie beside the guesses, which solve the equations; and `settled` if those
    chose the side of some switch. It is `unmoved` if the only witness is the very point that the guesses give.
    The variables `in_doubt` may have another class on a combination of sides that was not reached.
    """

    witnesses: list[Witness]
    one_sided: list[int]
    operating: bool = False
    settled: bool = False
    unmoved: bool = False
    in_doubt: Sequence[int] = ()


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
    height, owners = len(problem.model.equations), problem.switch_owners
    # A switch that the equations hold on its corner has no sides, and one in an assumption changes no equation.
    open_ = [k for k, side in sides_of(witnesses[0]).items() if side and k not in settled and owners[k] < height]
    stated = of_one_sign(problem) if open_ else set()
    open_ = [k for k in open_ if k not in on_curves and problem.simplified.names[problem.switches[k]] not in stated]
    tour = Tour(search, witnesses, held, open_, [k for k in open_ if owners[k] not in smoothed])
    witnesses = tour.complete()
    one_sided = sorted({owners[k] for k in unseen_sides(witnesses, open_)})
    return Survey(witnesses, one_sided, operating, bool(settled), in_doubt=sorted(tour.in_doubt))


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
