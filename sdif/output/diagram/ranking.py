"""The column of each node of a directed graph, from left to right, and the parts that hang together."""

from collections.abc import Sequence

import networkx as nx


def ranks(size: int, edges: Sequence[tuple[int, int]], starts: Sequence[int]) -> list[int]:
    """A column for each node, such that only recycles run leftwards. The search begins at the `starts`."""
    graph: nx.DiGraph[int] = nx.DiGraph()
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


def circuits(size: int, edges: Sequence[tuple[int, int]]) -> list[int]:
    """A number for each node, shared by those that edges join."""
    joined = nx.utils.UnionFind(range(size))
    for edge in edges:
        joined.union(*edge)
    return [joined[node] for node in range(size)]
