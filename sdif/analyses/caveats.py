"""`sdif caveats`: where the verdicts stop holding."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, NamedTuple

from sdif.engine.engine import Engine, with_notes
from sdif.engine.result import JsonObject, Result, plain
from sdif.model.errors import InputError, NoWitnessError, counted, listing
from sdif.model.expression import variables_in
from sdif.model.notation import expression_text, spelt
from sdif.model.plant import Model
from sdif.model.readings import Readings
from sdif.model.records import Equation
from sdif.model.runtime import own_settings, time_is_up, time_limited

if TYPE_CHECKING:  # These load SciPy, which a linear model does not need.
    from sdif.estimation.statistics.operating_point import Given
    from sdif.validity.blind_spots import Confirmed
    from sdif.validity.nearness import Nearness
    from sdif.witness.start import Origin

_DIGITS = 2  # A bound that settles a second solution has this many digits, or as many more as it needs.


class BlindSpot(NamedTuple):
    """Where the `condition` holds, the variables in `loses` are no longer observable, or no longer checked.

    At the solution that was found there, the variables in `negative` are below zero, though none is at the witness. A
    bound may well rule such a blind spot out.
    """

    condition: str
    variables: tuple[str, ...]
    loses: tuple[str, ...]
    negative: tuple[str, ...] = ()
    nearness: "Nearness | None" = None


class OtherSolution(NamedTuple):
    """With the same readings, these observable variables may have the `values` instead of those in `against`.

    The `bound` is a statement that rules it out, and so would a new sensor on any one of `sensors`.
    """

    values: Mapping[str, float]
    against: Mapping[str, float]
    bound: str
    sensors: tuple[str, ...]


@dataclass(frozen=True, repr=False, eq=False)
class Caveats(Result):
    """`blind_spots` come nearest first, or else shortest first. No running solution was found under the conditions in
    `unreached`. Each observable variable is `unique`, `ambiguous` or `undecided`, for the readings of the `basis`.

    Unless the search was `complete`, the warnings say what it left out.
    """

    blind_spots: tuple[BlindSpot, ...] = ()
    unreached: tuple[str, ...] = ()
    unique: tuple[str, ...] = ()
    ambiguous: tuple[str, ...] = ()
    undecided: tuple[str, ...] = ()
    second_solutions: tuple[OtherSolution, ...] = ()
    basis: str = "any readings"
    notes: tuple[str, ...] = field(default=())
    _columns = ("caveat", "condition", "variables", "gap", "sigmas")

    @property
    def complete(self) -> bool:
        return not self.notes

    @property
    def summary(self) -> str:
        spots = counted(len(self.blind_spots), "blind spot") if self.blind_spots else "no blind spot"
        groups = {"ambiguous": self.ambiguous, "proved unique": self.unique, "undecided": self.undecided}
        tally = ", ".join(f"{len(names):,} {word}" for word, names in groups.items() if names)
        return f"{spots}{' found' * (not self.complete)}" + (f"; of the observable variables, {tally}" if tally else "")

    def to_records(self) -> list[JsonObject]:
        rows = [
            ("blind spot", condition, list(loses), near and near.gap, near and near.sigmas)
            for condition, _, loses, _, near in self.blind_spots
        ]
        rows += [("second solution", "", list(other.values), None, None) for other in self.second_solutions]
        return [dict(zip(self._columns, row, strict=True)) for row in rows]

    def _fields(self) -> dict[str, object]:
        keys = ("blind_spots", "unreached", "ambiguous", "unique", "undecided", "second_solutions", "basis", "complete")
        return {key: plain(getattr(self, key)) for key in (*keys, "notes")}


@own_settings()
def caveats_with(model: Model, engine: Engine, readings: Readings | None = None, row: int | None = None) -> Caveats:
    """`caveats`, with an engine at hand. The operating point is a row of the readings, or else the model's own."""
    found = engine.classify(model.counts)
    moving = set().union(*(verdicts.moving for verdicts in found))
    observable = {j for j in range(len(model.variables)) if j not in moving and j not in model.counts}
    if engine.kind != "witness":
        return Caveats(model, engine.warnings, unique=model.names(observable))
    from sdif.estimation.statistics.operating_point import one_row, stated_values

    given, warnings = one_row(model, readings, row) if readings else (None, [])
    checked = set.intersection(*(verdicts.checked for verdicts in found))
    located = bool(given or stated_values(model))
    result = Caveats(model, (*engine.warnings, *warnings))
    # Each of the two searches gets half of the time, so that neither starves the other.
    with time_limited(engine.time_limit / 2):
        result = _with_blind_spots(result, engine, observable | checked, given, located)
    with time_limited(engine.time_limit / 2):
        return _with_second_solutions(result, engine, observable, given, located)


def _warned(result: Caveats, note: str) -> Caveats:
    return replace(result, warnings=tuple(dict.fromkeys((*result.warnings, *with_notes(result.model, [note])))))


def _why_no_point() -> str:
    return "the time limit came first" if time_is_up() else "no solution was found there"


def _with_blind_spots(
    result: Caveats, engine: Engine, kept: set[int], given: "Mapping[str, Given] | None", located: bool
) -> Caveats:
    from sdif.estimation.flows import flows_of
    from sdif.validity.blind_spots import confirmations
    from sdif.validity.candidates import candidates
    from sdif.validity.nearness import nearness

    model, flows = result.model, set(flows_of(result.model))
    offered = candidates(engine.solved.model.with_sensors_of(model), flows)
    lacking = "were not formed within the time" if time_is_up() else "are too long, or hold slopes of functions"
    confirmed, unreached, untried = confirmations(engine, offered, kept, flows)
    spots = [_blind_spot(engine, spot) for spot in confirmed]
    if spots and located:
        try:
            distances = nearness(engine, [spot.condition for spot in confirmed], given)
            spots = [spot._replace(nearness=near) for spot, near in zip(spots, distances, strict=True)]
        except InputError as error:
            result = _warned(result, f"no distance to a blind spot is given: {error.problems[0].message}")
        except NoWitnessError:
            result = _warned(result, f"no distance to a blind spot is given: {_why_no_point()}")
    notes = []
    if offered.unwritten:
        names = listing([name for name in model.variables if name in offered.unwritten], 6)
        notes.append(
            f"The determinants for {names} {lacking}. In their place, the differences "
            "that stand in the equations were tried, so a blind spot with a long condition may be missing"
        )
    if untried:
        notes.append(f"{counted(len(untried), 'further condition')} could not be tried within the effort or the time")
    unreached_texts = tuple(_text(condition) for condition in unreached)
    return replace(
        result, blind_spots=tuple(sorted(spots, key=_distance)), unreached=unreached_texts, notes=tuple(notes)
    )


def _text(condition: Equation) -> str:
    """In the .eqn language."""
    return f"{expression_text(condition.left, spelt)} = {expression_text(condition.right, spelt)}"


def _blind_spot(engine: Engine, spot: "Confirmed") -> BlindSpot:
    witness, names = engine.solved.witnesses[0], variables_in(spot.condition.left, spot.condition.right)
    likely_positive = witness.problem.unknowns.positive & (witness.values > 0)
    negative = (name for name in names if spot.origin.values[name] < 0 and likely_positive[engine.model.index[name]])
    return BlindSpot(_text(spot.condition), tuple(names), engine.model.names(spot.loses), tuple(negative))


def _distance(spot: BlindSpot) -> tuple[bool, float, float]:
    near = spot.nearness
    return (
        bool(spot.negative),
        math.inf if near is None or near.sigmas is None else near.sigmas,
        near.gap if near else 1,
    )


def _base(
    result: Caveats, engine: Engine, given: "Mapping[str, Given] | None", located: bool
) -> tuple[Caveats, "Origin"]:
    """The solution whose readings are kept."""
    from sdif.estimation.statistics.operating_point import OperatingPoint
    from sdif.validity.nearness import at_operating_point

    try:
        if located and (base := at_operating_point(engine, OperatingPoint(result.model, engine, given))):
            return replace(result, basis="the operating point"), base
    except InputError as error:
        result = _warned(result, f"the operating point is not used: {error.problems[0].message}")
    except NoWitnessError:
        result = _warned(result, f"the operating point is not used: {_why_no_point()}")
    return replace(result, basis="a witness"), engine.solved.witnesses[0].origin


def _with_second_solutions(
    result: Caveats, engine: Engine, observable: set[int], given: "Mapping[str, Given] | None", located: bool
) -> Caveats:
    from sdif.estimation.flows import flows_of
    from sdif.validity.second_solutions import SecondSolutions
    from sdif.validity.uniqueness import proved_unique

    model = result.model
    result, base = _base(result, engine, given, located)
    unique = proved_unique(engine, base.values, observable)
    search = SecondSolutions(engine, base, model.names(unique), flows_of(model))
    search.search(engine.classify(model.counts)[0].blocks)
    open_ = model.names(observable - unique)
    differing = ({name: values[name] for name in search.differing(values, open_)} for values in search.found)
    others = tuple(_settled(model, values, base.values) for values in differing if values)
    ambiguous = {model.index[name] for other in others for name in other.values}
    notes = [f"The search for a second solution was past the effort or the time for {listing(search.unsearched, 6)}"]
    return replace(
        result,
        unique=model.names(unique),
        ambiguous=model.names(ambiguous),
        undecided=model.names(observable - unique - ambiguous),
        second_solutions=others,
        notes=result.notes + tuple(notes if search.unsearched else ()),
    )


def _settled(model: Model, values: dict[str, float], base: Mapping[str, float]) -> OtherSolution:
    """The bound goes on a variable that changes sign, if there is one, and else on the one that differs most."""
    name = max(values, key=lambda n: abs(values[n] - base[n]) / (abs(values[n]) + abs(base[n])))
    ours, other = base[name], values[name]
    roundings = (float(f"{(ours + other) / 2:.{digits}g}") for digits in range(_DIGITS, 17))
    between = 0.0 if ours * other < 0 else next(r for r in roundings if min(ours, other) < r < max(ours, other))
    bound = f"variable {spelt(name)} with {'min' if ours > other else 'max'} = {between:.15g}"
    sensors = [name for name in values if name in model.places] or [n for n in values if n not in model.unmeasurable]
    return OtherSolution(values, {name: base[name] for name in values}, bound, tuple(sensors))
