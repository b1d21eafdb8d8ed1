"""Left-to-right layout of a directed graph, in columns."""

from collections import defaultdict
from collections.abc import Sequence
from statistics import fmean

import networkx as nx
import numpy as np
from scipy.optimize import isotonic_regression


def ranks(size: int, edges: Sequence[tuple[int, int]], starts: Sequence[int]) -> list[int]:
    """A column for each node, such that only recycles run leftwards. The search begins at the `starts`."""
    graph = nx.DiGraph()
    graph.add_node(-1)
    graph.add_edges_from((-1, node) for node in (*starts, *range(size)))
    graph.add_edges_from(edges)
    order = list(nx.dfs_postorder_nodes(graph, -1))[-2::-1]
    place = {node: k for k, node in enumerate(order)}
    rank = [0] * size
    for a in order:
        for b in graph[a]:
            if place[b] > place[a]:
                rank[b] = max(rank[b], rank[a] + 1)
    for a in reversed(order):
        onward = [rank[b] for b in graph[a] if place[b] > place[a]]
        if onward and len(onward) > sum(0 <= place.get(b, -1) < place[a] for b in graph.predecessors(a)):
            rank[a] = min(onward) - 1
    return rank


def heights(columns: Sequence[int], links: Sequence[tuple[int, int]], sizes: Sequence[float]) -> list[float]:
    """The middle of each item, near those it is linked to in the neighbouring columns, and with no overlap."""
    members, beside = defaultdict(list), defaultdict(list)
    for item, column in enumerate(columns):
        members[column].append(item)
    for a, b in links:
        beside[a].append(b)
        beside[b].append(a)
    y = [0.0] * len(columns)
    order = sorted(members)
    for sweep in range(13 if len(columns) < 3000 else 5):
        # Early sweeps look only backwards, which untangles; later ones look both ways, which straightens.
        side = 0 if sweep > 8 or (sweep > 2 and len(columns) >= 3000) else 1 if sweep % 2 else -1
        for column in order[:: -1 if sweep % 2 else 1]:
            wanted = {
                item: fmean([y[b] for b in beside[item] if not side or columns[b] - column == side] or [y[item]])
                for item in members[column]
            }
            items = members[column] = sorted(wanted, key=wanted.__getitem__)
            room = np.array([sizes[item] for item in items])
            offsets = np.cumsum(room) - room / 2
            placed = isotonic_regression(np.array([wanted[item] for item in items]) - offsets).x + offsets
            for item, value in zip(items, placed.tolist(), strict=True):
                y[item] = value
    top = min(value - size / 2 for value, size in zip(y, sizes, strict=True))
    return [value - top for value in y]
