"""What `caveats` shows a person."""

from collections.abc import Iterator

from sdif.analyses.caveats import BlindSpot, Caveats
from sdif.model.errors import counted, listing
from sdif.model.plant import Model
from sdif.output.class_views import clipped
from sdif.output.terminal import Heading, Section, Verbatim

_SPOTS, _SOLUTIONS, _NAMES, _VALUES = 8, 3, 10, 8
_LONGEST = 100  # Characters of a condition.


def condition_text(spot: BlindSpot) -> str:
    """The condition; or if it is too long to read, what it is about."""
    return (
        spot.condition
        if len(spot.condition) <= _LONGEST
        else f"a long relation among {listing(spot.variables, 8)} holds"
    )


def losses(model: Model, spot: BlindSpot) -> list[tuple[str, list[str]]]:
    """What is lost at the blind spot, in groups under what happens to them."""
    groups = {
        "not observable": [name for name in spot.loses if name not in model.sensors],
        "not checked": [name for name in spot.loses if name in model.sensors],
    }
    return [(what, names) for what, names in groups.items() if names]


def nearness_text(spot: BlindSpot) -> str:
    """How far from the blind spot the plant runs; empty if that is not known."""
    if (near := spot.nearness) is None:
        return ""
    apart = f", {near.sigmas:.3g} sigmas apart" if near.sigmas is not None else ""
    return f"the two sides are {near.left:.4g} and {near.right:.4g}{apart}"


def caveats_view(result: Caveats, everything: bool) -> Iterator[Section]:
    """What `caveats` prints."""
    most = len(result.model.variables) if everything else _NAMES
    yield Heading(f"{result.model.name}: {result.summary}")
    yield from _blind_spots(result, everything, most)
    for other in result.second_solutions[: None if everything else _SOLUTIONS]:
        yield Heading(f"A second solution has the same readings as {result.basis}")
        rows = [(name, other.against[name], value) for name, value in other.values.items()]
        yield from clipped(("variable", "first", "second"), rows, everything, _VALUES)
        sensor = f", or a sensor on {'any of ' * (len(other.sensors) > 1)}{listing(other.sensors, most)}"
        yield f"This would rule it out: '{other.bound}'{sensor * bool(other.sensors)}."
    if result.unique:
        yield from (Heading("Proved unique, away from blind spots"), listing(result.unique, 2 * most))
    if result.undecided:
        yield from (Heading("Not proved unique, but no second solution was found"), listing(result.undecided, 2 * most))
    yield from [Heading("Not examined")] * bool(result.notes)
    yield from (f"{note}." for note in result.notes)
    if result.model.modes:
        yield from ("", "This is the model as written; --mode NAME gives the caveats of a mode.")


def _blind_spots(result: Caveats, everything: bool, most: int) -> Iterator[Section]:
    shown = result.blind_spots if everything else [spot for spot in result.blind_spots if not spot.negative][:_SPOTS]
    for spot in shown:
        yield Heading(f"Where {spot.condition if everything else condition_text(spot)}")
        yield from (Verbatim(f"  {what}: {listing(names, most)}") for what, names in losses(result.model, spot))
        yield from [Verbatim(f"  at the operating point, {nearness_text(spot)}")] if spot.nearness else []
    if others := [spot for spot in result.blind_spots if spot not in shown]:
        yield from ("", f"--all lists {counted(len(others), 'further blind spot')}.")
        if negative := list(dict.fromkeys(name for spot in others for name in spot.negative)):
            number = sum(bool(spot.negative) for spot in others)
            yield f"Bounds may rule out {number:,}, found with a negative value of: {listing(negative, most)}."
    if result.unreached:
        yield Heading("Taken as out of range")
        yield f"No running solution could be confirmed under {counted(len(result.unreached), 'other condition')}."
        yield from (Verbatim(f"  {text}") for text in result.unreached if everything)
