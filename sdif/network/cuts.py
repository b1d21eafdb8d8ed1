"""Cycles that have too few sensors, for the design programme."""

from collections.abc import Mapping
from heapq import heappop, heappush
from math import inf
from typing import NamedTuple

from sdif.network.recognise import Network

# Of two cycles that weigh the same, the one with fewer places for a sensor is the stronger constraint.
_PER_PLACE = 1e-9
_CYCLES_PER_TARGET = 4


class Cut(NamedTuple):
    """A cycle through `target`, given by those of its streams that can have a sensor."""

    target: int
    places: frozenset[int]


def light_cycles(network: Network, weights: Mapping[int, float], needs: Mapping[int, int]) -> list[Cut]:
    """Cycles through targets that weigh less than they need. `weights` has every stream that can have a sensor.

    After each cycle its streams are made dearer, so that the next one differs.
    """
    sources, targets, environment = network
    around: list[list[tuple[int, int]]] = [[] for _ in range(environment + 1)]
    for j, (a, b) in enumerate(zip(sources, targets, strict=True)):
        around[a].append((j, b))
        around[b].append((j, a))
    base = [weights[j] + _PER_PLACE if j in weights else 0.0 for j in range(len(sources))]
    found: list[Cut] = []
    for target, need in needs.items():
        room = need - weights.get(target, 0) - 1e-4
        lengths = base[:] if room > 0 else []
        for _ in range(_CYCLES_PER_TARGET if lengths else 0):
            lengths[target] = inf
            path = _shortest_path(around, lengths, sources[target], targets[target], room)
            if path is None:
                break
            cut = Cut(target, frozenset(j for j in (target, *path) if j in weights))
            if cut not in found[-_CYCLES_PER_TARGET:]:
                found.append(cut)
            for j in cut.places:
                lengths[j] += 1e-3 / len(cut.places)
    return found


def _shortest_path(
    around: list[list[tuple[int, int]]], lengths: list[float], start: int, goal: int, limit: float
) -> list[int] | None:
    """Dijkstra from both ends, for a path shorter than the limit."""
    distance = ({start: 0.0}, {goal: 0.0})
    back: tuple[dict[int, tuple[int, int]], ...] = ({}, {})
    heaps = ([(0.0, start)], [(0.0, goal)])
    spent = [0, 0]
    best, meeting = (0.0, start) if start == goal else (limit, None)
    while heaps[0] and heaps[1] and heaps[0][0][0] + heaps[1][0][0] < best:
        side = int(spent[0] + len(around[heaps[0][0][1]]) > spent[1] + len(around[heaps[1][0][1]]))
        here, there = distance[side], distance[1 - side]
        reached, v = heappop(heaps[side])
        if reached == here[v]:
            spent[side] += len(around[v])
            for j, w in around[v]:
                length = reached + lengths[j]
                if length < here.get(w, best):
                    here[w], back[side][w] = length, (v, j)
                    heappush(heaps[side], (length, w))
                    if w in there and length + there[w] < best:
                        best, meeting = length + there[w], w
    if meeting is None:
        return None
    path: set[int] = set()
    for steps in back:
        v = meeting
        while v in steps:
            v, j = steps[v]
            path ^= {j}
    return sorted(path)
