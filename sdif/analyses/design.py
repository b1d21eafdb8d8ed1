"""`sdif design`: which sensors to buy."""

import math
from collections import Counter, defaultdict
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, NamedTuple

from sdif.algebra.motions import Motions
from sdif.analyses.diagnose import diagnose_with
from sdif.analyses.precision import assess
from sdif.analyses.reliability import reliability_with
from sdif.design_search.blockers import Blocker, accuracy_blockers, structural_blocker
from sdif.design_search.cheapest import Cheapest
from sdif.design_search.durable import Durable, Goal
from sdif.design_search.problem import Deadline, DesignProblem, Purchase, less
from sdif.engine.engine import Engine, decide_together, with_notes
from sdif.engine.result import JsonObject, Result, finite, plain, plain_fields
from sdif.lifetime.rates import failure_rates, required_columns
from sdif.model.errors import InputError, Problem, counted, listing
from sdif.model.plant import Model
from sdif.model.records import Requirement
from sdif.model.runtime import own_settings, progress

if TYPE_CHECKING:
    from sdif.design_search.accurate import Accurate

_WITNESS_SECONDS = 3  # There is no design at all without a witness, so the shortest limit leaves time for one.
_RECONSIDERED = 10  # So many of the designs on offer are examined for effects of rounding.
_CUT_SHORT = "stopped before all alternatives were found"
_COSTS_APART = "the costs are too far apart to prove a design optimal: the smallest are lost beside the largest"


class NewSensor(NamedTuple):
    """`needed_for` lists the requirements, or the aim, that would be missed without it."""

    variable: str
    cost: float
    needed_for: tuple[str, ...]
    type: str = ""


class Option(NamedTuple):
    """`types` goes with `add`, in a design for precision."""

    cost: float
    add: tuple[str, ...]
    mttf: float | None = None
    types: tuple[str, ...] = ()


@dataclass(frozen=True, repr=False, eq=False)
class Design(Result):
    """`status` is optimal only when proved; a feasible design may cost up to `cost - bound` too much.

    `add` has a name once for each new sensor. `pareto` is the trade-off between cost and MTTF, and `programme` the
    0/1 programme in LP format.
    """

    status: str
    cost: float | None = None
    bound: float | None = None
    add: tuple[str, ...] = ()
    sensors: tuple[NewSensor, ...] = ()
    alternatives: tuple[Option, ...] = ()
    blockers: tuple[Blocker, ...] = ()
    mttf: float | None = None
    pareto: tuple[Option, ...] = ()
    proved: bool = True
    programme: str = ""
    _columns = NewSensor._fields

    @property
    def gap(self) -> float | None:
        """(cost - bound)/cost."""
        return None if self.cost is None or self.bound is None else (self.cost - self.bound) / (self.cost or 1)

    @property
    def upgraded(self) -> Model:
        """The model with the new sensors."""
        return _with(self.model, self.add, tuple(sensor.type for sensor in self.sensors))

    @property
    def ok(self) -> bool:
        return self.status != "infeasible"

    @property
    def summary(self) -> str:
        if not self.ok:
            return "no design exists" if self.proved else "no design was found, but one may exist"
        text = (
            f"buy {counted(len(self.add), 'sensor')} at a cost of {self.cost:,.10g}" if self.add else "nothing to buy"
        )
        if self.mttf is not None:
            text += f", MTTF {self.mttf:.4g}" if self.mttf < math.inf else ", no failure can lose it"
        if self.proved:
            return text + " (proved optimal)"
        if self.mttf is not None:
            return text + " (heuristic, not proved)"
        return text + f" (not proved optimal: lower bound {self.bound:,.10g}, gap {self.gap:.1%})"

    def to_records(self) -> list[JsonObject]:
        return [plain_fields(sensor) for sensor in self.sensors]

    def _fields(self) -> dict[str, object]:
        keys = ("status", "cost", "add", "bound", "gap", "proved", "sensors", "blockers")
        return {key: plain(getattr(self, key)) for key in keys} | {
            "mttf": finite(self.mttf),
            "alternatives": [{"cost": o.cost, "add": list(o.add), "types": list(o.types)} for o in self.alternatives],
            "pareto": [plain_fields(option) | {"mttf": finite(option.mttf)} for option in self.pareto],
        }


def _limits_precision(model: Model) -> bool:
    return any(need.limit is not None for need in model.all_requirements)


def _engines(model: Model, engine: Engine) -> dict[str, Engine]:
    """For the model as it is given, under "", and for each of its modes that has a requirement."""
    return {"": engine} | {name: engine.for_mode(name) for name, mode in model.modes.items() if mode.requirements}


def _decided(engines: Mapping[str, Engine], solve: Callable[[dict[str, list[Motions]]], Design]) -> Design:
    return decide_together(list(engines.values()), lambda regimes: solve(dict(zip(engines, regimes, strict=True))))


def _with(model: Model, add: tuple[str, ...], types: tuple[str, ...]) -> Model:
    if not _limits_precision(model):
        return model.with_sensors(add)
    offers = (
        (name, offer)
        for name, kind in zip(add, types, strict=True)
        for offer in model.offers(name)
        if offer.type == kind
    )
    return model.with_meters((name, offer.sensor) for name, offer in offers)


@own_settings()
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
    clock = Deadline(time_limit)
    engine = Engine(model, seed, thorough, exact, None if time_limit is None else max(time_limit, _WITNESS_SECONDS))
    return design_with(model, engine, alternatives, None if time_limit is None else clock.left, goal, failure_rate)


def design_with(
    model: Model,
    engine: Engine,
    alternatives: int = 0,
    time_limit: float | None = None,
    goal: Goal | None = None,
    failure_rate: float | None = None,
) -> Design:
    """A design must not rest on rounding, nor be dearer for it: that may show only with the new sensors."""
    if stocks := [name for name in model.carried.values() if name in model.places]:
        message = f"a design cannot buy a sensor for {listing(stocks)}, as that would also read its 'previous' value"
        raise InputError(Problem(f"{message}; declare it measured or unmeasurable, and compare", model.file))
    engines = _engines(model, engine).values()
    deadline = Deadline(time_limit)
    for each in engines if model.unfolded else ():
        each.reconsider(model.with_sensors(model.places).counts)
    while True:
        result = _design(model, engine, alternatives, deadline, goal, failure_rate)
        offered = {result.add, *(option.add for option in result.alternatives + result.pareto)} if result.ok else set()
        bought = (model.with_sensors(add).counts for add in sorted(offered)[:_RECONSIDERED])
        if not any(each.reconsider(counts) for counts in bought for each in engines):
            break
    result = replace(result, warnings=tuple(dict.fromkeys(sum((each.warnings for each in engines), result.warnings))))
    chosen = Option(0, result.add, None, tuple(sensor.type for sensor in result.sensors))
    for option in (chosen, *result.alternatives, *result.pareto) if result.ok else ():
        if not diagnose_with(_with(model, option.add, option.types), engine, requirements_only=True).ok:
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
    if not empty.model.candidates:
        return _warned(
            empty,
            "there is no 'candidate' statement, so it is assumed that any unmeasured variable can be metered, at a "
            "cost of 1; list those that can be, as in 'candidate F with cost = 3'",
        )
    return empty


def _design(
    model: Model, engine: Engine, alternatives: int, deadline: Deadline, goal: Goal | None, failure_rate: float | None
) -> Design:
    if _limits_precision(model):
        return _precise_design(model, engine, alternatives, deadline)
    moving = set().union(*(verdicts.moving for verdicts in engine.classify(model.counts)))
    required = required_columns(model, moving) if goal else []
    if goal and not model.requirements and not model.sensors:
        raise InputError(Problem("say what must stay known, as in 'require observable F'", model.file))
    empty = _with_assumptions_stated(Design(model, engine.warnings, "infeasible"), goal)

    def solve(regimes: dict[str, list[Motions]]) -> Design:
        problem = DesignProblem(model, regimes, required)
        search = Cheapest(problem, deadline)
        if unmet := problem.unmet(problem.everything):
            search.programme.add(problem.shortages(Counter(problem.everything)))
            blockers = tuple(structural_blocker(problem, need) for need in unmet)
            return replace(empty, blockers=blockers, programme=search.programme.lp_text())
        with deadline.listening():
            purchase, bound, proved = search.next()
            assert purchase is not None
            found = replace(empty, bound=bound, proved=proved)
            if goal:
                found, purchase = _durable(
                    found, problem, purchase, required, goal, deadline, failure_rate, engine.seed
                )
            found = _with_alternatives(found, search, problem, alternatives)
        found = replace(found, programme=search.programme.lp_text())
        if search.programme.solver.coarse:
            found = _warned(found, _COSTS_APART)
        return found if purchase is None else _with_purchase(found, problem, purchase, goal)

    return _decided(_engines(model, engine), solve)


def _with_alternatives(found: Design, search: Cheapest, problem: DesignProblem, wanted: int) -> Design:
    while found.proved and len(found.alternatives) < wanted:
        other, _, proved = search.next()
        if not proved:
            return _warned(found, _CUT_SHORT)
        if other is None:
            break
        found = replace(
            found, alternatives=(*found.alternatives, Option(problem.cost(other), found.model.names(other)))
        )
    return found


def _with_purchase(found: Design, problem: DesignProblem, purchase: Purchase, goal: Goal | None) -> Design:
    progress("checking the design")
    model, sensors = found.model, []
    for j in purchase:
        name, needed_for = model.variables[j], tuple(map(str, problem.unmet(less(purchase, j))))
        if goal and not needed_for:
            needed_for = ("reliability",)
        sensors.append(NewSensor(name, problem.costs[j], needed_for, model.places[name].type))
    status = "optimal" if found.proved else "feasible"
    return replace(found, status=status, cost=problem.cost(purchase), add=model.names(purchase), sensors=tuple(sensors))


def _precise_design(model: Model, engine: Engine, alternatives: int, deadline: Deadline) -> Design:
    """For a model with `require sigma` or `require bias`."""
    from sdif.design_search.accurate import Accurate, slots_of
    from sdif.design_search.limits import accuracy_at
    from sdif.estimation.statistics.operating_point import OperatingPoint

    limited: defaultdict[str, list[Requirement]] = defaultdict(list)
    for need in (need for need in model.all_requirements if need.limit is not None):
        limited[need.mode].append(need)
    plants = {mode: model.in_mode(mode) if mode else model for mode in limited}
    points = {mode: OperatingPoint(plant, _engines(model, engine)[mode]) for mode, plant in plants.items()}

    def solve(regimes: dict[str, list[Motions]]) -> Design:
        problem, empty = DesignProblem(model, regimes), Design(model, engine.warnings, "infeasible")
        if unmet := problem.unmet(problem.everything):
            return replace(empty, blockers=tuple(structural_blocker(problem, need) for need in unmet))
        slots = slots_of(problem)
        accuracies = [accuracy_at(plants[mode], points[mode], slots, needs) for mode, needs in limited.items()]
        search = Accurate(problem, accuracies, slots, deadline)
        found = _searched_for_precision(empty, search, alternatives)
        notes = tuple(note for mode, plant in plants.items() for note in with_notes(plant, points[mode].notes))
        return replace(found, warnings=found.warnings + notes, programme=search.lp_text())

    return _decided(_engines(model, engine), solve)


def _searched_for_precision(found: Design, search: "Accurate", alternatives: int) -> Design:
    model = found.model
    # More and better sensors never raise a sigma. They can raise a smallest bias, by adding checks to the test.
    hopeless = any(need.kind == "sigma" for need in search.unmet(search.finest))
    with search.deadline.listening():
        chosen, bound, proved = (None, 0.0, True) if hopeless else search.next()
        if chosen is None:
            return replace(found, proved=proved, blockers=accuracy_blockers(search))
        while proved and len(found.alternatives) < alternatives:
            other, _, sure = search.next()
            if not sure:
                found = _warned(found, _CUT_SHORT)
            if other is None or not sure:
                break
            slots = [search.slots[k] for k in other]
            types = tuple(slot.offer.type for slot in slots)
            option = Option(search.cost(other), model.names(slot.column for slot in slots), None, types)
            found = replace(found, alternatives=(*found.alternatives, option))
    if search.solver.coarse:
        found = _warned(found, _COSTS_APART)
    progress("checking the design")
    sensors = []
    for k in chosen:
        (j, offer, _), missed = search.slots[k], search.unmet(search.bought(set(chosen) - {k}))
        sensors.append(NewSensor(model.variables[j], offer.cost, tuple(map(str, missed)), offer.type))
    status, add = "optimal" if proved else "feasible", tuple(sensor.variable for sensor in sensors)
    cost = search.cost(chosen)
    return replace(found, status=status, cost=cost, bound=bound, proved=proved, add=add, sensors=tuple(sensors))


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
    model, least = problem.model, found.bound or 0
    if goal.budget is not None and least > goal.budget:
        blocker = Blocker(
            f"budget {goal.budget:g}", (), f"the requirements alone cost at least {least:g}", "raise the budget"
        )
        return replace(found, status="infeasible", bound=None, proved=True, blockers=(blocker,)), None
    everything = model.with_sensors(model.names(problem.everything))
    given = {model.index[name]: sensor.failure_rate for name, sensor in everything.sensors.items()}
    search = Durable(problem, required, failure_rates(model, given, given, failure_rate)[0], goal, deadline, seed)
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
    front = tuple(Option(p.cost, model.names(p.purchase), p.mttf) for p in search.answers()) if goal.pareto else ()
    return replace(
        found, bound=best.cost if proved else least, proved=proved, mttf=best.mttf, pareto=front
    ), best.purchase
