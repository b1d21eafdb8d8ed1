"""The flowsheet beside Graphviz's `dot`, on the whole plants: how often streams cross.

Graphviz gets boxes of the size of our symbols, and labels with room for the same instruments. It is run twice: free to
meet a unit anywhere, and with streams that keep to their nozzles, as ours do, so that a column's overhead leaves at the
top.
"""

import re
from itertools import combinations, pairwise
from pathlib import Path

import numpy as np

import sdif
from sdif.analyses.report import outline
from sdif.output.diagram.bubbles import bubbles_of, group_size
from sdif.output.diagram.drawing import flowsheet
from sdif.output.diagram.plan import NAME, DiagramPlan

FOLDER = Path(__file__).parent.parent / "tests/cases/whole_plants"
INCH = 72
SAMPLES = 12  # Straight pieces for each piece of a spline.


def crossings(lines):
    """Of lines given by their corners. Those that only touch do not cross."""

    def side(a, b, c):
        return np.sign((b[0] - a[0]) * (c[1] - a[1]) - (b[1] - a[1]) * (c[0] - a[0]))

    return sum(
        side(a, b, c) * side(a, b, d) < 0 and side(c, d, a) * side(c, d, b) < 0
        for one, other in combinations(lines, 2)
        for a, b in pairwise(one)
        for c, d in pairwise(other)
    )


def lines_in(svg):
    paths = re.findall(r'<path class="line" d="M([^"]+)"', svg)
    return [[tuple(map(float, corner.split())) for corner in path.split("L")] for path in paths]


def _spline(position):
    points = np.array([point.split(",") for point in position.split() if point[0] not in "es"], float)
    t = np.linspace(0, 1, SAMPLES, endpoint=False)[:, None]
    weights = np.hstack([(1 - t) ** 3, 3 * t * (1 - t) ** 2, 3 * t**2 * (1 - t), t**3])
    return np.vstack([*(weights @ points[k : k + 4] for k in range(0, len(points) - 1, 3)), points[-1:]])


def _compass(plan, end, outlet):
    port = plan.port(end, outlet)
    return "ns"[port.y > 0] if port.upright else "we"[outlet]


def by_graphviz(plan, nozzles):
    import pygraphviz

    graph = pygraphviz.AGraph(directed=True, strict=False, rankdir="LR")
    for u, (name, symbol) in enumerate(zip(plan.names, plan.symbols, strict=True)):
        width, height = (2 * half / INCH for half in symbol.half)
        graph.add_node(u, label="", xlabel=name, shape="box", fixedsize=True, width=width, height=height)
    for k, route in enumerate(plan.routes):
        ends = [end[0] if end else f"outside {k}" for end in (route.source, route.target)]
        graph.add_nodes_from([end for end in ends if isinstance(end, str)], shape="point")
        room = f'width="{route.width:.0f}" height="{group_size(route.bubbles)[1] + NAME:.0f}"'
        sides = {"tailport": (route.source, True), "headport": (route.target, False)}
        ports = {key: _compass(plan, *side) for key, side in sides.items() if nozzles and side[0]}
        graph.add_edge(*ends, **ports, label=f'<<table border="0"><tr><td {room}>{route.text}</td></tr></table>>')
    graph.layout("dot")
    return graph


def main(pictures=None):
    """Both drawings of each plant go to the folder `pictures`, if one is given."""
    print("| plant | streams | crossings: sdif | Graphviz, with nozzles | Graphviz, free |\n|---|---|---|---|---|")
    for path in sorted(FOLDER.glob("*.eqn")):
        review = outline(sdif.load(path), 0, False, None)
        plan = DiagramPlan(review.flowsheet, bubbles_of(review, review.flowsheet, {}))
        own, graphs = flowsheet(review, review.flowsheet), [by_graphviz(plan, nozzles) for nozzles in (True, False)]
        drawings = [lines_in(own), *([_spline(edge.attr["pos"]) for edge in graph.edges()] for graph in graphs)]
        print(f"| {' | '.join(map(str, [path.stem, len(plan.routes), *map(crossings, drawings)]))} |", flush=True)
        if pictures:
            (pictures / f"{path.stem}_sdif.svg").write_text(own, encoding="utf-8")
            graphs[0].draw(pictures / f"{path.stem}_graphviz.svg")
