"""Why no design exists, and what would make one possible."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, NamedTuple

from sdif.algebra.failures import fewest_failures
from sdif.algebra.motions import Motions
from sdif.design_search.problem import DesignProblem
from sdif.model.errors import counted, listing, percent
from sdif.model.instruments import Instruments
from sdif.model.records import Requirement
from sdif.numerics.arrays import Array

if TYPE_CHECKING:
    from sdif.design_search.accuracy import Accuracy


class Blocker(NamedTuple):
    """Why a requirement cannot be met: the variables of `motion` can change together, past too few sensors."""

    requirement: str
    motion: tuple[str, ...]
    reason: str
    remedy: str


def structural_blocker(problem: DesignProblem, need: Requirement) -> Blocker:
    """Why a requirement fails even with every candidate bought, and what would mend that."""
    model, j = problem.model, problem.model.index[need.variable]
    instruments = problem.instruments(problem.everything)
    counts = instruments.readings
    if need.needs_sensor and j not in counts:
        cause = "is unmeasurable" if need.variable in model.unmeasurable else "is not a candidate"
        reason = f"this needs a sensor on {need.variable}, which {cause}"
        return Blocker(str(need), (), reason, f"allow one: 'candidate {need.variable}'")
    failed, motions = min(_weak_spots(problem, instruments, need), key=lambda pair: len(pair[0]))
    places = {k for k, own in instruments.places_on.items() if set(failed).issuperset(own)}
    motion = model.names(motions.jacobian.relations(counts.keys() - places).minimal_motion(j))
    places.intersection_update(model.index[name] for name in motion)
    room, faults = len(failed), len(places & problem.faults)
    reason = (
        f"{listing(motion)} can change {'together ' * (len(motion) > 1)}unseen by any other sensor; this takes "
        f"{counted(need.degree + 1 - faults, 'sensor')} among them, but there is room for {room - faults or 'none'}"
    )
    bare = [name for name in motion if model.index[name] not in counts]
    remedies = [f"allow a sensor on {listing(bare)}"] if bare else []
    if metered := model.names(places - problem.faults):
        remedies.append(f"raise max_count for {listing(metered)}")
    if not remedies:
        return Blocker(str(need), motion, reason, "add an equation that ties it to something that can be measured")
    return Blocker(str(need), motion, reason, f"{', or '.join(remedies)} ({need.degree + 1 - room} more in all)")


def _weak_spots(
    problem: DesignProblem, instruments: Instruments, need: Requirement
) -> Iterator[tuple[list[int], Motions]]:
    """In each regime, the fewest instruments whose failure loses the variable."""
    j = problem.model.index[need.variable]
    for demand in (demand for demand in problem.demands if need in demand.requirements):
        if j in demand.motions.moving(instruments.readings):
            yield [], demand.whole
        elif spots := fewest_failures(demand.motions, instruments, [j], need.degree):
            yield spots[j], demand.whole


def accuracy_blockers(accuracy: "Accuracy", finest: Array) -> list[tuple[Requirement, Blocker]]:
    """A blocker for each limit on a sigma or a bias that even the `finest` design would miss."""
    blockers, missed = [], accuracy.surely_unmet(finest)
    for limit in (limit for limit in accuracy.limits if limit.need in missed):
        need, best = limit.need, accuracy.best_figure(limit, finest)
        what = "smallest detectable bias" if need.kind == "bias" else "sigma" + " after a failure" * need.degree
        share = f" ({percent(best * (need.limit or 0) / limit.size)})" if need.relative and limit.size else ""
        reason = f"with the most precise sensor on offer in every place, the {what} is {best:.4g}{share}"
        remedy = "ask for no less than that, offer more precise sensors, or allow duplicates with max_count"
        blockers.append((need, Blocker(str(need), (), reason, remedy)))
    return blockers
