"""Instruments as bubbles: installed, proposed and on offer, and the stream or unit at which each is drawn."""

from collections import defaultdict
from collections.abc import Mapping
from typing import NamedTuple

from sdif.analyses.report import Review
from sdif.model.errors import percent
from sdif.model.flowsheet import Flowsheet
from sdif.model.plant import Model
from sdif.model.records import Candidate, Sensor
from sdif.output.diagram import letters
from sdif.output.svg import COLOURS, INK, MARKS, label, safe, shortened

RADIUS, PITCH, STOREY, PER_ROW = 17, 42, 50, 3
_MOST = 12  # At one place. The table has all.
_PROPOSED, _OFFERED = "#00785a", "#7b8794"
_ALARM = "#cc3311"
_TINTS = {"redundant": "#dcecf7", "nonredundant": "#fdf0dc", "weak": "#fdf0dc"}
_COLOURS = COLOURS | {"proposed": _PROPOSED, "offered": _OFFERED, "weak": COLOURS["nonredundant"]}
_INNER_RINGS = {"redundant": 'stroke-width=".7"', "weak": 'stroke-width="1.2" stroke-dasharray="1 3"'}


class Bubble(NamedTuple):
    """`state` is the class of an installed sensor, or weak if its check is worth little; or proposed or offered."""

    column: int
    name: str
    state: str
    lines: tuple[str, str]
    accuracy: str
    alarm: bool = False


class Reading(NamedTuple):
    """What stands above a sensor in place of its sigma, and whether it is wrong now."""

    text: str
    alarm: bool


def bubbles_of(review: Review, sheet: Flowsheet, latest: Mapping[str, Reading]) -> dict[tuple[str, str], list[Bubble]]:
    """By ("stream", name) or ("unit", name); under ("", "") those that belong nowhere."""
    model, found = review.analysis.model, defaultdict(list)
    proposed, places = set(review.design.add if review.design else ()), _places(model, sheet)
    flows = set(sheet.flows.values())
    offers = {name: reading for own in model.devices_on_offer.values() for name, reading in own.items()} | model.places
    for name in (name for name in model.variables if name not in model.carried):
        states = [review.analysis.variables[name].kind] if name in model.sensors else []
        if states == ["redundant"] and review.precision and review.precision.variables[name].weak:
            states = ["weak"]
        if name in proposed:
            states.append("proposed")
        elif not states and model.has_offers and name in offers:
            states.append("offered")
        for state in states:
            device = model.sensors[name] if name in model.sensors and state != "proposed" else offers[name]
            unit = model.attributes[name].unit if name in model.attributes else ""
            lines = letters.lines(name, device.tag, unit, name in flows, sheet)
            accuracy = _accuracy(review, name, device, state in ("proposed", "offered"))
            above = latest.get(name, Reading(accuracy, False))
            found[places.get(name, ("", ""))].append(Bubble(model.index[name], name, state, lines, *above))
    return {place: own[:_MOST] if place[0] else own for place, own in found.items()}


def _places(model: Model, sheet: Flowsheet) -> dict[str, tuple[str, str]]:
    """A variable of the user's own, such as a flow of steam, goes with what its equations tie it to."""
    places = {name: ("unit", unit) for name, unit in sheet.in_unit.items()}
    places |= {name: ("stream", stream) for name, stream in sheet.on_stream.items()}
    rows = [row for columns in model.occurrence if (row := model.names(columns)) and not places.keys() >= set(row)]
    while True:
        reached: dict[str, tuple[str, str]] = {}
        for row in rows:
            known = sorted((places[name] for name in row if name in places), key=lambda place: place[0] != "unit")
            reached |= {name: known[0] for name in row if known and name not in places and name not in reached}
        if not reached:
            return places
        places |= reached


def _accuracy(review: Review, name: str, device: Sensor | Candidate, new: bool) -> str:
    """Of the estimate where there is an operating point, and else of the sensor."""
    sigma, relative, floor = device.sigma, device.relative, device.floor
    figures = None if new or review.precision is None else review.precision.variables[name]
    if figures and figures.sigma is not None:
        relative, floor = relative and bool(figures.value), 0
        sigma = figures.sigma / abs(figures.value or 1) if relative else figures.sigma
    if sigma is None:
        return ""
    text = f"±{percent(sigma, 2).replace(' ', '')}" if relative else f"±{_two_digits(sigma)}"
    return f"{text}+{_two_digits(floor)}" if floor else text


def _two_digits(value: float) -> str:
    return f"{float(f'{value:.2g}'):g}"


def group_size(bubbles: list[Bubble]) -> tuple[float, float]:
    """The width and the height of a group."""
    return PITCH * min(len(bubbles), PER_ROW), STOREY * -(-len(bubbles) // PER_ROW) + 6 * bool(bubbles)


def group(
    bubbles: list[Bubble], x: float, y: float, joined: bool = True, towards: tuple[float, float] | None = None
) -> str:
    """Standing on the point (x, y). If `joined`, lines lead straight down from the lowest, or `towards` a point."""
    lines, rings = [], []
    for k, bubble in enumerate(bubbles):
        storey, across = divmod(k, PER_ROW)
        at = x + PITCH * (across - (min(len(bubbles), PER_ROW) - 1) / 2)
        middle = y - 9 - RADIUS - STOREY * storey
        if joined and not storey:
            foot = towards or (at, y)
            lines.append(f'<path d="M{at:.0f} {middle:.0f}L{foot[0]:.0f} {foot[1]:.0f}" stroke="{_OFFERED}"/>')
        if bubble.alarm:
            rings.append(f'<circle cx="{at:.0f}" cy="{middle:.0f}" r="{RADIUS + 4}" fill="{_ALARM}"/>')
        rings.append(drawn(bubble, at, middle))
    return "".join(lines + rings)


def drawn(bubble: Bubble, x: float, y: float) -> str:
    """Colour is repeated by the ring: double for checked, with the inner one dotted if weakly; single for
    unchecked, and dashed for not installed."""
    new = bubble.state in ("proposed", "offered")
    colour = _COLOURS[bubble.state]
    fill = "#e0f3ec" if bubble.state == "proposed" else _TINTS.get(bubble.state, "#fff")
    ring = (
        f'stroke="{colour}" stroke-width="{1.1 if bubble.state == "offered" else 2}"' + ' stroke-dasharray="4 3"' * new
    )
    parts = [f'<circle class="ring" cx="{x:.0f}" cy="{y:.0f}" r="{RADIUS}" fill="{fill}" {ring}/>']
    if inner := _INNER_RINGS.get(bubble.state):
        parts.append(f'<circle cx="{x:.0f}" cy="{y:.0f}" r="{RADIUS - 3}" fill="none" stroke="{colour}" {inner}/>')
    (upper, lower), ink = bubble.lines, _OFFERED if bubble.state == "offered" else INK
    parts.append(label(x, y + (-1 if lower else 4), upper, "middle", ink, ' font-size="11" font-weight="bold"'))
    parts.append(label(x, y + 9, lower, "middle", ink, f' font-size="{9 if len(lower) < 6 else 7.5}"') if lower else "")
    parts.append(
        label(x, y - RADIUS - 3, bubble.accuracy, "middle", ink, ' font-size="9.5"') if bubble.accuracy else ""
    )
    if bubble.column < 0:
        return "".join(parts)
    kind = "candidate" if new else "sensor"
    title = f"<title>{safe(bubble.name)}: {bubble.state}</title>"
    return f'<g data-v="{bubble.column}" data-{kind}="" class="bubble">{title}{"".join(parts)}</g>'


def key(states: set[str], classes: set[str], x: float, y: float) -> tuple[str, float]:
    """The legend for these bubbles and classes of stream, and where it ends."""
    meanings = {
        "redundant": "checked sensor", "weak": "weakly checked", "nonredundant": "unchecked sensor",
        "unknown": "undecided sensor", "proposed": "proposed", "offered": "on offer",
    }  # fmt: skip
    parts = []
    for state in (state for state in meanings if state in states):
        small = drawn(Bubble(-1, "", state, ("", ""), ""), 0, 0)
        parts += [
            f'<g transform="translate({x + 9:.0f} {y - 4:.0f}) scale(.55)">{small}</g>',
            label(x + 24, y, meanings[state]),
        ]
        x += 44 + 6.6 * len(meanings[state])
    for kind, text in (("observable", "flow computed"), ("unobservable", "flow not known")):
        if kind in classes:
            parts.append(label(x, y, f"{MARKS[kind]} {text}", fill=COLOURS[kind]))
            x += 34 + 6.6 * len(text)
    return "".join(parts), x


def named(bubble: Bubble, x: float, y: float) -> str:
    """One that stands by itself, with its variable below."""
    return drawn(bubble, x, y) + label(x, y + RADIUS + 13, shortened(bubble.name, 14), "middle", more=' font-size="10"')
