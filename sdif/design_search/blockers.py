"""Why no design exists, and what would make one possible."""

from collections import Counter
from typing import TYPE_CHECKING, NamedTuple

from sdif.design_search.problem import DesignProblem
from sdif.model.errors import counted, listing
from sdif.model.records import Requirement

if TYPE_CHECKING:
    from sdif.design_search.accurate import Accurate


class Blocker(NamedTuple):
    """Why a requirement cannot be met: the variables of `motion` can change together, past too few sensors."""

    requirement: str
    motion: tuple[str, ...]
    reason: str
    remedy: str


def structural_blocker(problem: DesignProblem, need: Requirement) -> Blocker:
    """Why a requirement fails even with every candidate bought, and what would mend that."""
    model, j = problem.model, problem.model.index[need.variable]
    counts = problem.counts(problem.everything)
    if need.needs_sensor and j not in counts:
        cause = "is unmeasurable" if need.variable in model.unmeasurable else "is not a candidate"
        reason = f"this needs a sensor on {need.variable}, which {cause}"
        return Blocker(str(need), (), reason, f"allow one: 'candidate {need.variable}'")
    weights = problem.weights(Counter(problem.everything))
    demands = (demand for demand in problem.demands if need in demand.requirements)
    cuts = ((cut.places, d.whole) for d in demands for cut in d.motions.cuts(weights, {j: need.degree + 1}))
    places, motions = min(cuts, key=lambda pair: len(pair[0]))
    held = counts.keys() - places
    motion = model.names(motions.jacobian.relations(held).minimal_motion(j))
    room, faults = sum(counts[k] for k in places), len(places & problem.faults)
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


def accuracy_blockers(search: "Accurate") -> tuple[Blocker, ...]:
    """A blocker for each limit on a sigma or a bias that even the finest sensors on offer would miss."""
    blockers, missed = [], search.unmet(search.finest)
    limits = ((accuracy, limit) for accuracy in search.accuracies for limit in accuracy.limits if limit.need in missed)
    for accuracy, limit in limits:
        need, best = limit.need, accuracy.best_figure(limit, search.design(search.finest))
        what = "smallest detectable bias" if need.kind == "bias" else "sigma" + " after a failure" * need.degree
        share = f" ({100 * best * (need.limit or 0) / limit.size:.3g} %)" if need.relative and limit.size else ""
        reason = f"with the most precise sensor on offer in every place, the {what} is {best:.4g}{share}"
        remedy = "ask for no less than that, offer more precise sensors, or allow duplicates with max_count"
        blockers.append(Blocker(str(need), (), reason, remedy))
    return tuple(blockers)
