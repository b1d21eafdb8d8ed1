"""Where the units and the streams of a flowsheet stand.

Units stand in the even columns, from left to right. A stream passes a slot of its own in each column between its
ends, and is named in one of them. A recycle runs back in a lane above or below everything that it passes.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field

from sdif.model.flowsheet import Flowsheet, Unit
from sdif.output.diagram.bubbles import Bubble, group_size
from sdif.output.diagram.placing import UNIT, Box, Link, heights
from sdif.output.diagram.ranking import circuits, ranks
from sdif.output.diagram.symbols import Nozzle, Symbol, shape_of, symbol
from sdif.output.svg import LETTER, shortened

STUB = 18  # From an upright port to where its stream turns.
RISER = 30  # An upright feed or product, without its bubbles.
NAME = 22  # The height of a line of text, with its margin.
_LONGEST_SPAN = 10  # In ranks. A longer stream is drawn as two stubs that name each other's unit.


@dataclass
class Route:
    """`ends` are the units, each with the number of its port; `slots` are boxes, of which `named` has the text."""

    stream: str
    text: str
    source: tuple[int, int] | None
    target: tuple[int, int] | None
    bubbles: list[Bubble]
    slots: list[int] = field(default_factory=list)
    named: int | None = None
    backward: bool = False

    @property
    def width(self) -> float:
        return max(LETTER * (len(self.text) + 2) + 8, group_size(self.bubbles)[0] + 4)


class DiagramPlan:
    """The place of each unit and the route of each stream, with room for the sensors' `bubbles`."""

    def __init__(self, sheet: Flowsheet, bubbles: Mapping[tuple[str, str], list[Bubble]]) -> None:
        self.units = sheet.units
        sources = {s: (u, k) for u, unit in enumerate(self.units) for k, s in enumerate(unit.outlets)}
        targets = {s: (u, k) for u, unit in enumerate(self.units) for k, s in enumerate(unit.inlets)}
        inner = [(sources[s][0], targets[s][0]) for s in sources if s in targets and sources[s][0] != targets[s][0]]
        feeds = [u for s, (u, _) in targets.items() if s not in sources]
        self.rank = ranks(len(self.units), inner, feeds)
        self.circuit = circuits(len(self.units), inner)
        self.names = [shortened(unit.name, 18) for unit in self.units]
        self.symbols = [
            self._symbol(unit, name, sources.keys() & targets.keys())
            for unit, name in zip(self.units, self.names, strict=True)
        ]
        self.at_units = [bubbles.get(("unit", unit.name), []) for unit in self.units]
        self.routes = [
            route
            for stream in dict.fromkeys([*sheet.flows, *targets, *sources])
            for route in self._routes(
                stream, sources.get(stream), targets.get(stream), bubbles.get(("stream", stream), [])
            )
        ]
        self.boxes, self.widths = self._unit_boxes()
        self.links = [link for route in self.routes for link in self._slots(route)]
        self.y = heights(self.boxes, self.links)
        self._untangle()

    def _symbol(self, unit: Unit, name: str, linked: set[str]) -> Symbol:
        """The stream that runs level through an exchanger is the one that joins more units."""
        joins = [len(linked.intersection(ends)) for ends in zip(unit.inlets, unit.outlets, strict=False)]
        side = int(len(joins) == 2 and joins[0] > joins[1])
        return symbol(shape_of(unit.kind), name, len(unit.inlets), len(unit.outlets), side)

    def _routes(
        self, stream: str, source: tuple[int, int] | None, target: tuple[int, int] | None, bubbles: list[Bubble]
    ) -> list[Route]:
        text = shortened(stream)
        if source and target and abs(self.rank[source[0]] - self.rank[target[0]]) > _LONGEST_SPAN:
            onward, back = f"{text} to {self.names[target[0]]}", f"{text} from {self.names[source[0]]}"
            return [Route(stream, onward, source, None, bubbles), Route(stream, back, None, target, [])]
        backward = bool(source and target and self.rank[source[0]] >= self.rank[target[0]])
        return [Route(stream, text, source, target, bubbles, backward=backward)]

    def port(self, end: tuple[int, int], outlet: bool) -> Nozzle:
        """Where a stream meets a unit, given the numbers of the unit and of its inlet or outlet."""
        return (self.symbols[end[0]].outlets if outlet else self.symbols[end[0]].inlets)[end[1]]

    def offset(self, end: tuple[int, int], outlet: bool) -> float:
        """From the unit's height to that at which the stream runs level."""
        port = self.port(end, outlet)
        return port.y + (STUB if port.y > 0 else -STUB) * port.upright

    def is_riser(self, route: Route) -> bool:
        """A feed or a product that passes straight through an exchanger from above."""
        end = route.source or route.target
        if end is None or (route.source and route.target) or shape_of(self.units[end[0]].kind) != "exchanger":
            return False
        return self.port(end, route.source is not None).upright

    def _unit_boxes(self) -> tuple[list[Box], list[float]]:
        boxes, widths = [], []
        for u, drawn in enumerate(self.symbols):
            (width, height), (half_width, half_height) = group_size(self.at_units[u]), drawn.half
            turns = [
                any(port.upright and port.y * sign > 0 for port in drawn.inlets + drawn.outlets) for sign in (-1, 1)
            ]
            above, below = (
                half_height + max(height, STUB * turns[0]) + 8,
                half_height + max(NAME * (not drawn.boxed), STUB * turns[1]) + 8,
            )
            name = LETTER * len(self.names[u]) * (not drawn.boxed)
            boxes.append(Box(2 * self.rank[u], above, below, UNIT))
            widths.append(max(2 * half_width, width * (1 + turns[0]), 2 * name + 12 if turns[1] else name))
        for route in filter(self.is_riser, self.routes):
            u = (route.source or route.target or (0, 0))[0]
            reach = self.symbols[u].half[1] + RISER + NAME * (2 if route.source else 1) + group_size(route.bubbles)[1]
            boxes[u] = boxes[u]._replace(below=reach + 8) if route.source else boxes[u]._replace(above=reach + 8)
            widths[u] = max(widths[u], route.width)
        return boxes, widths

    def _slots(self, route: Route) -> list[Link]:
        if route.backward or self.is_riser(route):
            return []
        first = 2 * self.rank[route.source[0]] + 1 if route.source else None
        last = 2 * self.rank[route.target[0]] - 1 if route.target else None
        columns = (
            range(first, last + 1)
            if first is not None and last is not None
            else [-1 if first is last is None else first if last is None else last]
        )
        rank = 2 if route.source and route.target else int(route.source is not None)
        for k, column in enumerate(columns):
            own = k == 0
            route.slots.append(len(self.boxes))
            self.boxes.append(
                Box(column or 0, max(group_size(route.bubbles)[1], 6) + 2 if own else 8, NAME if own else 8, rank)
            )
            self.widths.append(route.width if own else 0)
        route.named = route.slots[0]
        links = [Link(a, b) for a, b in zip(route.slots, route.slots[1:], strict=False)]
        if route.source:
            links.append(Link(route.source[0], route.slots[0], self.offset(route.source, True), 0))
        if route.target:
            links.append(Link(route.slots[-1], route.target[0], 0, self.offset(route.target, False)))
        return links

    def _untangle(self) -> None:
        """Ports on one side of a unit are alike, so the streams take them in the order in which they arrive."""
        for outlet in (False, True):
            ends: dict[int, list[tuple[float, int]]] = {}
            for route in self.routes:
                if (end := route.source if outlet else route.target) and not self.port(end, outlet).upright:
                    slot = route.slots[0 if outlet else -1] if route.slots else None
                    height = self.y[slot] if slot is not None else -1e9 if self.runs_above(route) else 1e9
                    ends.setdefault(end[0], []).append((height, end[1]))
            for u, own in ends.items():
                ports = self.symbols[u].outlets if outlet else self.symbols[u].inlets
                for (_, k), port in zip(sorted(own), sorted(ports[k] for _, k in own), strict=True):
                    ports[k] = port
        del self.boxes[len(self.units) :], self.widths[len(self.units) :]
        for route in self.routes:
            route.slots = []
        self.links = [link for route in self.routes for link in self._slots(route)]
        self.y = heights(self.boxes, self.links)

    def runs_above(self, route: Route) -> bool:
        """A recycle keeps to the side of the main line on which its source is; or else away from other circuits."""
        assert route.source and route.target
        source = self.y[route.source[0]] + self.offset(route.source, True) * self.port(route.source, True).upright
        entry, target = self.port(route.target, False), self.y[route.target[0]]
        if entry.upright or abs(source - target) > STUB:
            return source < target - STUB or entry.y < 0 < entry.upright
        own = self.circuit[route.target[0]]
        beside = [self.y[u] - target for u, circuit in enumerate(self.circuit) if circuit != own]
        return sum(height > 0 for height in beside) > sum(height < 0 for height in beside)
