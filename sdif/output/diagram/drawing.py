"""A plan as SVG, with streams that run level and upright."""

from collections import defaultdict
from collections.abc import Mapping
from itertools import pairwise

from sdif.analyses.report import Review
from sdif.model.flowsheet import Flowsheet
from sdif.output.diagram import bubbles
from sdif.output.diagram.plan import NAME, RISER, DiagramPlan, Route
from sdif.output.svg import COLOURS, DASHES, INK, MARKS, label, picture, safe

_MARGIN, _GAP, _TRACK, _KEY = 16, 10, 9, 40
_LEVEL = 1.5  # A smaller step in a line is not drawn.
_LANE = 14
_LOOSE_PITCH = 84

Point = tuple[float, float]


def flowsheet(review: Review, sheet: Flowsheet, latest: Mapping[str, bubbles.Reading] | None = None) -> str:
    """SVG of the units and streams, with the class of each sensor, and its `latest` reading if that is given."""
    return _Drawing(review, sheet, latest or {}).svg()


class _Drawing:
    def __init__(self, review: Review, sheet: Flowsheet, latest: Mapping[str, bubbles.Reading]) -> None:
        self.analysis, self.model, self.sheet = review.analysis, review.analysis.model, sheet
        self.bubbles = bubbles.bubbles_of(review, sheet, latest)
        self.plan = plan = DiagramPlan(sheet, self.bubbles)
        self.y = plan.y
        self.top, self.bottom = defaultdict[int, float](lambda: 1e9), defaultdict[int, float](lambda: -1e9)
        for box, y in zip(plan.boxes, self.y, strict=True):
            self._occupy([box.column], y - box.above, y + box.below)
        recycles = sorted(
            (route for route in plan.routes if route.backward), key=lambda route: len(self._passed(route))
        )
        self.lanes = {id(route): self._lane(route) for route in recycles}
        self.steps = {id(route): self._steps(route) for route in plan.routes}
        self._columns()
        self.on_stream = defaultdict(list)
        for name, stream in sheet.on_stream.items():
            self.on_stream[stream].append(self.model.index[name])

    def _occupy(self, columns: list[int], top: float, bottom: float) -> None:
        for column in columns:
            self.top[column], self.bottom[column] = min(self.top[column], top), max(self.bottom[column], bottom)

    def _passed(self, route: Route) -> list[int]:
        assert route.source and route.target
        return list(range(2 * self.plan.rank[route.target[0]], 2 * self.plan.rank[route.source[0]] + 1))

    def _lane(self, route: Route) -> float:
        columns, above = self._passed(route), bubbles.group_size(route.bubbles)[1]
        if self.plan.runs_above(route):
            y = min(self.top[column] for column in columns) - NAME - _LANE / 2
        else:
            y = max(self.bottom[column] for column in columns) + above + _LANE
        self._occupy(columns, y - above - _LANE / 2, y + NAME)
        return y

    def _steps(self, route: Route) -> list[tuple[int, float, float]]:
        """Where a stream changes height: the column after which it does, from what, and to what."""
        plan, levels = self.plan, list[tuple[int, float]]()
        if route.source:
            levels.append((2 * plan.rank[route.source[0]], self.y[route.source[0]] + plan.offset(route.source, True)))
        levels += [(plan.boxes[slot].column, self.y[slot]) for slot in route.slots]
        if route.target:
            levels.append((2 * plan.rank[route.target[0]], self.y[route.target[0]] + plan.offset(route.target, False)))
        if route.backward:
            lane = self.lanes[id(route)]
            return [(levels[0][0], levels[0][1], lane), (levels[1][0] - 1, lane, levels[1][1])]
        return [(column, a, b) for (column, a), (_, b) in pairwise(levels) if abs(a - b) > _LEVEL]

    def _columns(self) -> None:
        """Each upright piece has a track of its own in the gap after a column, unless it overlaps no other."""
        pieces, widths = defaultdict(list), defaultdict[int, float](float)
        for route in self.plan.routes:
            for k, (column, start, end) in enumerate(self.steps[id(route)]):
                # Pieces that go up nest one way, and those that go down the other; recycles stay nearest to their unit.
                side = (k * 2 - 1) if route.backward else 0
                pieces[column].append(
                    (side, start if end < start else -start, min(start, end), max(start, end), id(route), k)
                )
        for box, width in zip(self.plan.boxes, self.plan.widths, strict=True):
            widths[box.column] = max(widths[box.column], width)
        self.left, self.middle, self.right, self.tracks, x = {}, {}, {}, {}, float(_MARGIN)
        for column in range(min([*widths, *pieces]), max(widths) + 1):
            self.left[column], self.middle[column], self.right[column] = x, x + widths[column] / 2, x + widths[column]
            x += widths[column] + _GAP
            placed: list[tuple[float, float, int]] = []
            for *_, low, high, route_id, k in sorted(pieces[column], key=lambda piece: piece[:4]):
                track = 1 + max((t for a, b, t in placed if a < high + _TRACK and low < b + _TRACK), default=-1)
                placed.append((low, high, track))
                self.tracks[route_id, k] = x + _TRACK * track
            x += _TRACK * max((track for _, _, track in placed), default=0) + (_GAP + 4) * bool(placed)
        self.width = x + _MARGIN

    def _centre(self, unit: int) -> Point:
        return self.middle[2 * self.plan.rank[unit]], self.y[unit]

    def _end(self, end: tuple[int, int], outlet: bool) -> list[Point]:
        """From the port outwards."""
        (x, y), port = self._centre(end[0]), self.plan.port(end, outlet)
        return [(x + port.x, y + port.y), *([(x, y + self.plan.offset(end, outlet))] if port.upright else [])]

    def _course(self, route: Route) -> tuple[list[Point], Point, Point]:
        """The corners of a stream, the point on which its bubbles stand, and that of its name."""
        plan = self.plan
        if plan.is_riser(route):
            end = route.source or route.target
            assert end
            x, y = self._end(end, route.source is not None)[0]
            if route.source:
                tip, height = y + RISER, bubbles.group_size(route.bubbles)[1]
                return [(x, y), (x, tip)], (x, tip + NAME + height + 2), (x, tip + 14)
            return [(x, y - RISER), (x, y)], (x, y - RISER - 12), (x, y - RISER - 6)
        points = (
            self._end(route.source, True)
            if route.source
            else [(self.left[plan.boxes[route.slots[0]].column], self.y[route.slots[0]])]
        )
        for k, (_, _, height) in enumerate(self.steps[id(route)]):
            points += [(self.tracks[id(route), k], points[-1][1]), (self.tracks[id(route), k], height)]
        if route.target:
            last = self._end(route.target, False)[::-1]
            points += [(last[0][0], points[-1][1]), *last[1:]]
        else:
            points.append((self.right[plan.boxes[route.slots[-1]].column], points[-1][1]))
        if route.named is None:
            x, y = (self.tracks[id(route), 0] + self.tracks[id(route), 1]) / 2, self.lanes[id(route)]
        else:
            x, y = self.middle[plan.boxes[route.named].column], self.y[route.named]
        return points, (x, y), (x, y + 15)

    def _stream(self, route: Route) -> tuple[str, str]:
        """Its line and name, and its bubbles."""
        points, foot, (x, y) = self._course(route)
        flow = self.sheet.flows.get(route.stream)
        kind = self.analysis.variables[flow].kind if flow else ""
        colour, (before, tip) = (
            COLOURS.get(kind, INK),
            [p for k, p in enumerate(points) if not k or p != points[k - 1]][-2:],
        )
        dx, dy = ((b > a) - (b < a) for a, b in zip(before, tip, strict=True))
        path = "M" + "L".join(f"{a:.0f} {b:.0f}" for a, b in [*points[:-1], (tip[0] - 6 * dx, tip[1] - 6 * dy)])
        head = f"M{tip[0]:.0f} {tip[1]:.0f}l{-9 * dx - 4.5 * dy} {-9 * dy - 4.5 * dx}l{9 * dy} {9 * dx}z"
        dash = f' stroke-dasharray="{DASHES[kind]}"' if kind in DASHES else ""
        own = self.on_stream[route.stream]
        chosen = (
            f' data-v="{self.model.index[flow] if flow else own[0]}" data-on="{" ".join(map(str, own))}"' if own else ""
        )
        text = label(x, y, f"{MARKS[kind]} {route.text}" if kind else route.text, "middle", colour)
        line = (
            f"<g{chosen}><title>{safe(route.stream)}{f': flow {kind}' if kind else ''}</title>"
            f'<path class="line" d="{path}" fill="none" stroke="{colour}" stroke-width="1.8"{dash}/>'
            f'<path d="{head}" fill="{colour}"/>{text}</g>'
        )
        return line, bubbles.group(route.bubbles, *foot, joined=not self.plan.is_riser(route))

    def _unit(self, u: int) -> str:
        plan, (x, y) = self.plan, self._centre(u)
        unit, drawn, bold = plan.units[u], plan.symbols[u], ' font-weight="bold"'
        turns = [any(port.upright and port.y * sign > 0 for port in drawn.inlets + drawn.outlets) for sign in (-1, 1)]
        if drawn.boxed:
            name = label(x, y + 4, plan.names[u], "middle", more=bold)
        else:
            name = label(
                x - 6 * turns[1], y + drawn.half[1] + 14, plan.names[u], "end" if turns[1] else "middle", more=bold
            )
        shift = (bubbles.group_size(plan.at_units[u])[0] / 2 + 2) * turns[0]
        own = bubbles.group(plan.at_units[u], x - shift, y - drawn.half[1], towards=(x, y))
        title = safe(f"{unit.name}: {unit.kind.replace('_', ' ')}" if unit.kind else unit.name)
        return f'{own}<g><title>{title}</title><g transform="translate({x:.0f} {y:.0f})">{drawn.svg}</g>{name}</g>'

    def svg(self) -> str:
        streams = [self._stream(route) for route in self.plan.routes]
        parts = (
            [line for line, _ in streams]
            + [self._unit(u) for u in range(len(self.plan.units))]
            + [own for _, own in streams]
        )
        top, bottom = min(self.top.values()), max(self.bottom.values())
        states = {bubble.state for own in self.bubbles.values() for bubble in own}
        classes = {self.analysis.variables[flow].kind for flow in self.sheet.flows.values()}
        key, reach = bubbles.key(states, classes, _MARGIN, _MARGIN + 6)
        width = max(self.width, reach)
        if loose := self.bubbles.get(("", ""), []):
            across = int((width - 2 * _MARGIN) // _LOOSE_PITCH)
            parts.append(label(_MARGIN, bottom + NAME, "Tied to no stream or unit:"))
            for k, bubble in enumerate(loose):
                row, place = divmod(k, across)
                parts.append(
                    bubbles.named(
                        bubble, _MARGIN + _LOOSE_PITCH * (place + 0.5), bottom + 3 * NAME + _LOOSE_PITCH * row
                    )
                )
            bottom += NAME + _LOOSE_PITCH * -(-len(loose) // across)
        body = f'<g transform="translate(0 {_KEY - top:.0f})">{"".join(parts)}</g>'
        return picture("Flowsheet", width, bottom - top + _KEY + _MARGIN, [key, body])
