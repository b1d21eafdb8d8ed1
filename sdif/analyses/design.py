"""`sdif design`: which sensors to buy."""

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

from sdif.algebra.motions import Motions
from sdif.analyses.designs import Design, NewSensor, Option, with_option
from sdif.analyses.diagnose import diagnose_with
from sdif.analyses.precision import assess
from sdif.analyses.reliability import reliability_with
from sdif.design_search.blockers import Blocker, accuracy_blockers, structural_blocker
from sdif.design_search.cheapest import Cheapest
from sdif.design_search.deadline import Deadline
from sdif.design_search.durable import Durable, Goal
from sdif.design_search.problem import DesignProblem, Purchase
from sdif.design_search.slots import Slots
from sdif.engine.engine import Engine, decide_together, with_notes
from sdif.lifetime.rates import failure_rates, required_columns
from sdif.model.errors import InputError, Problem, listing
from sdif.model.plant import Model
from sdif.model.records import Requirement
from sdif.model.runtime import extra_time, own_settings, progress, seconds_left, within_time_limit

if TYPE_CHECKING:
    from sdif.design_search.accuracy import Accuracy

_WITNESS_SECONDS = 3  # There is no design at all without a witness, so the shortest limit leaves time for one.
_RECONSIDERED = 10  # So many of the designs on offer are examined for effects of rounding.
_CUT_SHORT = "stopped before all alternatives were found"
_UNEXPLAINED = "there was no time left to say what every sensor is needed for"
_COSTS_APART = "the costs are too far apart to prove a design optimal: the smallest are lost beside the largest"


def _limits_precision(model: Model) -> bool:
    return any(need.limit is not None for need in model.all_requirements)


def _engines(model: Model, engine: Engine) -> dict[str, Engine]:
    """For the model as it is given, under "", and for each of its modes that has a requirement."""
    return {"": engine} | {name: engine.for_mode(name) for name, mode in model.modes.items() if mode.requirements}


def _decided(engines: Mapping[str, Engine], solve: Callable[[dict[str, list[Motions]]], Design]) -> Design:
    return decide_together(list(engines.values()), lambda regimes: solve(dict(zip(engines, regimes, strict=True))))


@own_settings()
@within_time_limit
def design(
    model: Model,
    *,
    alternatives: int = 0,
    time_limit: float | None = None,
    min_mttf: float | None = None,
    budget: float | None = None,
    pareto: bool = False,
    failure_rate: float | None = None,
    seed: int = 0,
    thorough: bool = False,
    exact: bool = False,
) -> Design:
    """The cheapest new sensors that meet the model's `require` statements.

    With `min_mttf`, the cheapest that also reach that mean time to failure; with `budget` alone, the most reliable
    within that cost; with `pareto`, the whole trade-off. At `time_limit` seconds, or on Ctrl-C, the best so far.

    >>> import sdif
    >>> model = sdif.parse("a = b + c\\nmeasured a\\ncandidate b with cost = 3\\ncandidate c\\nrequire observable b")
    >>> sdif.design(model).add
    ('c',)
    """
    numbers = {"alternatives": alternatives, "time limit": time_limit, "MTTF": min_mttf, "budget": budget}
    for name, value in numbers.items():
        if value is not None and not value >= 0:
            raise InputError(f"the {name} must be a number, and not negative")
    goal = Goal(min_mttf, budget, pareto) if pareto or (min_mttf, budget) != (None, None) else None
    if goal and _limits_precision(model):
        raise InputError(Problem("a goal of reliability cannot go with 'require sigma' or 'require bias'", model.file))
    if goal and alternatives:
        raise InputError("alternatives are listed by cost alone; with a goal of reliability, use --pareto")
    with extra_time(_WITNESS_SECONDS):
        engine = Engine(model, seed, thorough, exact, None if time_limit is None else max(time_limit, _WITNESS_SECONDS))
        _engines(model, engine)
    return design_with(model, engine, alternatives, None if time_limit is None else seconds_left(), goal, failure_rate)


def design_with(
    model: Model,
    engine: Engine,
    alternatives: int = 0,
    time_limit: float | None = None,
    goal: Goal | None = None,
    failure_rate: float | None = None,
) -> Design:
    """A design must not rest on rounding, nor be dearer for it: that may show only with the new sensors."""
    offered = {*model.places, *(name for own in model.devices_on_offer.values() for name in own)}
    if stocks := [name for name in model.carried.values() if name in offered]:
        message = f"a design cannot buy a sensor for {listing(stocks)}, as that would also read its 'previous' value"
        raise InputError(Problem(f"{message}; declare it measured or unmeasurable, and compare", model.file))
    engines = _engines(model, engine).values()
    deadline = Deadline(time_limit)
    for each in engines if model.unfolded else ():
        each.reconsider(model.with_sensors(model.places).with_devices(model.devices_on_offer).counts)
    while True:
        result = _design(model, engine, alternatives, deadline, goal, failure_rate)
        options = (result.chosen, *result.alternatives, *result.pareto) if result.ok else ()
        upgraded = [with_option(model, option) for option in options]
        if not any(each.reconsider(plant.counts) for plant in upgraded[:_RECONSIDERED] for each in engines):
            break
    result = replace(result, warnings=tuple(dict.fromkeys(sum((each.warnings for each in engines), result.warnings))))
    progress("checking the design")
    for option, plant in zip(options, upgraded, strict=True):
        with extra_time(_WITNESS_SECONDS):
            if not diagnose_with(plant, engine, requirements_only=True).ok:
                raise RuntimeError(f"the design {listing(option.add)} failed its second check")
    if result.ok:
        result = replace(result, strength=assess(result.upgraded, engine))
    if goal and result.ok and not result.proved and model.requirements:
        result = replace(result, mttf=reliability_with(result.upgraded, engine, None, failure_rate).mttf)
    return result


def _warned(found: Design, warning: str) -> Design:
    return replace(found, warnings=(*found.warnings, f"{found.model.file}: warning: {warning}"))


def _with_assumptions_stated(empty: Design, goal: Goal | None) -> Design:
    """With a warning if the model leaves unsaid what is required, or what can be bought."""
    if not goal and not empty.model.all_requirements:
        return _warned(empty, "there is no 'require' statement, such as 'require observable F'")
    if not empty.model.has_offers:
        return _warned(
            empty,
            "there is no 'candidate' statement, so it is assumed that any unmeasured variable can be metered, at a "
            "cost of 1; list those that can be, as in 'candidate F with cost = 3'",
        )
    return empty


def _design(
    model: Model, engine: Engine, alternatives: int, deadline: Deadline, goal: Goal | None, failure_rate: float | None
) -> Design:
    required = []
    if goal:
        required = required_columns(model, set().union(*(v.moving for v in engine.classify(model.counts))))
        if not model.requirements and not model.sensors:
            raise InputError(Problem("say what must stay known, as in 'require observable F'", model.file))
    accuracies_for, notes = _accuracies(model, engine) if _limits_precision(model) else (lambda _: [], list[str]())
    empty = _with_assumptions_stated(Design(model, engine.warnings, "infeasible"), goal)

    def solve(regimes: dict[str, list[Motions]]) -> Design:
        problem = DesignProblem(model, regimes, required)
        slots, fallback = Slots(problem), problem.everything
        if unmet := problem.unmet(fallback):
            search = Cheapest(slots, [], deadline, engine.seed)
            search.rows(slots.design(fallback), True)
            blockers = tuple(structural_blocker(problem, need) for need in unmet)
            return replace(empty, blockers=blockers, _write_programme=search.programme.lp_text)
        accuracies = accuracies_for(slots)
        search = Cheapest(slots, accuracies, deadline, engine.seed)
        found = replace(empty, warnings=(*empty.warnings, *notes), _write_programme=search.programme.lp_text)
        fallback = accuracies[0].finest if accuracies else fallback
        missed = [blocked for each in accuracies for blocked in accuracy_blockers(each, slots.design(fallback))]
        blockers = tuple(blocker for _, blocker in missed)
        # More and better sensors never raise a sigma. They can raise a smallest bias, by adding checks to the test.
        if any(need.kind == "sigma" for need, _ in missed):
            return replace(found, blockers=blockers)
        with deadline.listening():
            search.start(None if missed else fallback)
            purchase, bound, proved = search.solve()
            if purchase is None:
                return replace(found, proved=proved, blockers=blockers)
            found = _with_alternatives(replace(found, bound=bound, proved=proved), search, purchase, alternatives)
            if goal:
                found, purchase = _durable(
                    found, problem, purchase, required, goal, deadline, failure_rate, engine.seed
                )
        if search.coarse:
            found = _warned(found, _COSTS_APART)
        return found if purchase is None else _with_purchase(found, search, purchase, goal)

    return _decided(_engines(model, engine), solve)


def _accuracies(model: Model, engine: Engine) -> tuple[Callable[[Slots], Sequence["Accuracy"]], list[str]]:
    """What makes the judges of `require sigma` and `require bias`, one for each mode; and notes on the operating
    points."""
    from sdif.design_search.limits import accuracy_at
    from sdif.estimation.statistics.operating_point import OperatingPoint

    limited: defaultdict[str, list[Requirement]] = defaultdict(list)
    for need in (need for need in model.all_requirements if need.limit is not None):
        limited[need.mode].append(need)
    plants = {mode: model.in_mode(mode) if mode else model for mode in limited}
    with extra_time(_WITNESS_SECONDS):
        points = {mode: OperatingPoint(plant, _engines(model, engine)[mode]) for mode, plant in plants.items()}
    notes: list[str] = []

    def judges(slots: Slots) -> list["Accuracy"]:
        with extra_time(_WITNESS_SECONDS):
            found = [accuracy_at(plants[mode], points[mode], slots, needs) for mode, needs in limited.items()]
        notes.extend(note for mode, plant in plants.items() for note in with_notes(plant, points[mode].notes))
        return found

    return judges, notes


def _with_alternatives(found: Design, search: Cheapest, last: Purchase, wanted: int) -> Design:
    while last and found.proved and len(found.alternatives) < wanted:
        search.exclude(last)
        other, _, proved = search.solve()
        if not proved:
            return _warned(found, _CUT_SHORT)
        if other is None:
            break
        last, found = other, replace(found, alternatives=(*found.alternatives, _option(search.slots.problem, other)))
    return found


def _option(problem: DesignProblem, purchase: Purchase, mttf: float | None = None) -> Option:
    model, offers = problem.model, [problem.offers[k] for k in purchase]
    readings = [reading for offer in offers for reading in offer.readings]
    types = tuple(reading.type for _, reading in readings) if _limits_precision(model) else ()
    devices = tuple(offer.terms.device for offer in offers if offer.terms.device)
    return Option(problem.cost(purchase), tuple(model.variables[j] for j, _ in readings), mttf, types, devices)


def _with_purchase(found: Design, search: Cheapest, purchase: Purchase, goal: Goal | None) -> Design:
    progress("finding what each sensor is needed for")
    problem, needs, sensors = search.slots.problem, search.needed_for(purchase), []
    if needs.keys() != set(purchase):
        found = _warned(found, _UNEXPLAINED)
    for k in purchase:
        needed_for = tuple(map(str, needs.get(k, ()))) or (("reliability",) if goal and k in needs else ())
        for turn, (j, reading) in enumerate(problem.offers[k].readings):
            cost = 0.0 if turn else reading.cost
            sensors.append(NewSensor(found.model.variables[j], cost, needed_for, reading.type, reading.device))
    status, add = "optimal" if found.proved else "feasible", tuple(sensor.variable for sensor in sensors)
    return replace(found, status=status, cost=problem.cost(purchase), add=add, sensors=tuple(sensors))


def _durable(
    found: Design,
    problem: DesignProblem,
    cheapest: Purchase,
    required: list[int],
    goal: Goal,
    deadline: Deadline,
    failure_rate: float | None,
    seed: int,
) -> tuple[Design, Purchase | None]:
    least = found.bound or 0
    if goal.budget is not None and least > goal.budget:
        blocker = Blocker(
            f"budget {goal.budget:g}", (), f"the requirements alone cost at least {least:g}", "raise the budget"
        )
        return replace(found, status="infeasible", bound=None, proved=True, blockers=(blocker,)), None
    # A further sensor on a measured variable has the failure rate of the installed one.
    given = {offer.place: offer.terms.failure_rate for offer in problem.offers} | problem.own.failure_rates
    search = Durable(problem, required, failure_rates(problem.own, given, given, failure_rate)[0], goal, deadline, seed)
    proved = search.search(cheapest)
    if search.simulated:
        found = _warned(found, "some of the MTTFs are simulated")
    if (best := search.choice()) is None:
        reach = max((point.mttf for point in search.front if point.cost <= search.budget), default=0.0)
        most = search.front[-1].mttf
        reason = f"with every candidate bought, the MTTF is {most:.4g}"
        remedy = "add candidates, allow duplicates with max_count, or use sensors that fail less often"
        if most >= (goal.min_mttf or 0):
            reason, remedy = f"the best MTTF found within the budget is {reach:.4g}", "raise the budget"
        blocker = Blocker(f"MTTF {goal.min_mttf or 0:g}", (), reason, remedy)
        return replace(found, status="infeasible", bound=None, proved=proved, blockers=(blocker,)), None
    front = tuple(_option(problem, p.purchase, p.mttf) for p in search.answers()) if goal.pareto else ()
    return replace(
        found, bound=best.cost if proved else least, proved=proved, mttf=best.mttf, pareto=front
    ), best.purchase
