"""The outline of each kind of unit, around its own centre, with the places where streams meet it."""

import re
from typing import NamedTuple

from sdif.output.svg import INK, LETTER, PAPER

PORT_GAP = 16
_SOLID, _OPEN = f'fill="{PAPER}" stroke="{INK}" stroke-width="1.5"', f'fill="none" stroke="{INK}" stroke-width="1.2"'
# The first word that stands in a unit's kind gives its shape, also for the user's own kinds and those of IDAES.
_SHAPES = {
    "exchanger": r"exchanger|economi[sz]er|\bhx\b", "cooling tower": r"cooling ?tower", "header": r"header|manifold",
    "packed": r"absorber|stripper|scrubber", "column": r"column|stages|tower",
    "reactor": r"reactor|cstr|pfr|gibbs|converter|fermenter", "splitter": r"splitter|divider|\btee\b",
    "drum": r"flash|drum|separator|deaerator|vessel|decanter|evaporator", "tank": r"tank|storage|silo",
    "mixer": r"mixer|junction",
    "cooler": r"cooler|condenser|chiller", "heater": r"heater|furnace|boiler", "valve": r"valve|throttle",
    "pump": r"pump", "compressor": r"compressor|blower|\bfan\b|pressurechanger", "turbine": r"turbine|expander",
}  # fmt: skip
_VESSELS = {"drum": (19, 36), "column": (20, 72), "packed": (20, 64), "reactor": (26, 38)}  # Half the width and height.


class Nozzle(NamedTuple):
    """A stream meets the unit here, from the side; or if `upright`, from above or below."""

    x: float
    y: float
    upright: bool = False


class Symbol(NamedTuple):
    """`half` is half the width and the height. If `boxed`, the name is written inside."""

    svg: str
    half: tuple[float, float]
    inlets: list[Nozzle]
    outlets: list[Nozzle]
    boxed: bool = False


def shape_of(kind: str) -> str:
    """The symbol that the words in a kind of unit suggest; empty for a plain box."""
    words = kind.casefold().replace("_", " ")
    return next((shape for shape, pattern in _SHAPES.items() if re.search(pattern, words)), "")


def _spread(number: int, x: float) -> list[Nozzle]:
    return [Nozzle(x, PORT_GAP * (k - (number - 1) / 2)) for k in range(number)]


def _path(outline: str, style: str = _SOLID) -> str:
    return f'<path d="{outline}" {style}/>'


def _circle(radius: float) -> str:
    return _path(f"M{-radius} 0a{radius} {radius} 0 1 0 {2 * radius} 0a{radius} {radius} 0 1 0 {-2 * radius} 0z")


def _vessel(width: float, height: float) -> str:
    """With dished ends; the sizes are halves."""
    side = height - 12
    return _path(f"M{-width} {-side}a{width} 12 0 0 1 {2 * width} 0V{side}a{width} 12 0 0 1 {-2 * width} 0z")


def _internals(shape: str, height: float) -> str:
    """Trays, packing, a level or a stirrer."""
    return {
        "column": "".join(f"M{-20 + 9 * (k % 2)} {14 * k}h31" for k in range(-3, 4)),
        "packed": "M-20 -38h40L-20 38h40z",
        "drum": "M-19 12h38",
        "reactor": f"M0 {-height - 6}V14m-13 -5v10l26 -10v10z",
    }[shape]


def _inline(shape: str) -> tuple[str, float, float] | None:
    """Units that one stream passes through."""
    coil = _path("M-20 0h7l6 -9l14 18l6 -9h7", _OPEN)
    up, down = (
        _path(f"M{-s * 19} {s * 19}L{s * 21} {-s * 21}m{-s * 8} {s}l{s * 8} {-s}l{-s} {s * 8}", _OPEN) for s in (1, -1)
    )
    return {
        "heater": (_circle(20) + coil + down, 20, 22),
        "cooler": (_circle(20) + coil + up, 20, 22),
        "valve": (_path("M-16 -10V10L16 -10V10z") + _path("M0 0V-14m-7 0h14", _OPEN), 16, 15),
        "pump": (_path("M-10 12L-16 22H16L10 12z") + _circle(17) + _path("M-7 -11L15 0L-7 11", _OPEN), 17, 22),
        "compressor": (_path("M-22 -24L22 -11V11L-22 24z"), 22, 24),
        "turbine": (_path("M-22 -11L22 -24V24L-22 11z"), 22, 24),
    }.get(shape)


def symbol(shape: str, name: str, inlets: int, outlets: int, side: int = 0) -> Symbol:
    """A plain box for a kind that is not known, or that has other streams than its shape.

    In an exchanger, the first or the second stream is the one that crosses from the `side`.
    """
    reach = PORT_GAP * max(inlets, outlets) / 2
    if inlets <= 1 >= outlets and (found := _inline(shape)):
        return Symbol(found[0], found[1:], _spread(inlets, -found[1]), _spread(outlets, found[1]))
    if shape == "exchanger" and inlets == outlets == 2:
        ends = [[Nozzle(sign * 22, 0)] * 2 for sign in (-1, 1)]
        ends[0][side], ends[1][side] = Nozzle(0, -22, True), Nozzle(0, 22, True)
        return Symbol(_circle(22) + _path("M0 -22v8l-10 7l20 14l-10 7v8", _OPEN), (22, 22), ends[0], ends[1])
    if (shape == "mixer" and outlets == 1) or (shape == "splitter" and inlets == 1):
        wide, height = -14 if shape == "mixer" else 14, max(reach + 4, 16)
        return Symbol(
            _path(f"M{wide} {-height}V{height}L{-wide} 0z"), (14, height), _spread(inlets, -14), _spread(outlets, 14)
        )
    if shape in _VESSELS:
        width, height = _VESSELS[shape]
        height, ends_out = max(height, reach + 14), _spread(outlets, width)
        if outlets > 1:
            ends_out[0], ends_out[-1] = Nozzle(0, -height, True), Nozzle(0, height, True)
        outline = _vessel(width, height) + _path(_internals(shape, height), _OPEN)
        return Symbol(outline, (width, height), _spread(inlets, -width), ends_out)
    if shape == "header":
        height = max(reach + 10, 26)
        bar = _path(f"M-4 {-height}h8V{height}h-8z", f'fill="{INK}"')
        return Symbol(bar, (4, height), _spread(inlets, -4), _spread(outlets, 4))
    if shape == "tank":
        height = max(reach + 14, 30)
        outline = _path(f"M-30 {10 - height}L0 {-height}L30 {10 - height}V{height}H-30z")
        outline += _path(f"M-30 {20 - height}q7.5 -5 15 0t15 0t15 0t15 0", _OPEN)
        return Symbol(outline, (30, height), _spread(inlets, -30), _spread(outlets, 30))
    if shape == "cooling tower":
        height, ends_out = max(reach + 22, 46), _spread(outlets, 26)
        if outlets > 1:
            ends_out[0] = Nozzle(0, -height, True)
        outline = _path(f"M-15 {-height}h30v8L26 {22 - height}V{height}H-26V{22 - height}L-15 {8 - height}z")
        fan, basin = f"M-11 {4 - height}v8l22 -8v8z", f"M-26 {height - 10}h52"
        rain = "".join(f"M{x} -8l-5 26" for x in range(-14, 20, 11))
        return Symbol(outline + _path(fan + basin + rain, _OPEN), (26, height), _spread(inlets, -26), ends_out)
    across, up = max(LETTER * len(name) / 2 + 9, 18), max(reach + 4, 19)
    box = _path(f"M{-across:.0f} {-up}H{across:.0f}V{up}H{-across:.0f}z")
    return Symbol(box, (across, up), _spread(inlets, -across), _spread(outlets, across), True)
