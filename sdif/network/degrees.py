"""The least-metered cycle through each stream (rule V), by shortest paths between the trees of the forest.

The rules are those of Maquin, Luong and Ragot (see Sources in docs/methods.md).
"""

from bisect import bisect_left
from heapq import heappop, heappush
from itertools import chain, islice
from math import inf

from sdif.model.instruments import Counts
from sdif.network.forest import SpanningForest
from sdif.network.recognise import Network

_BELOW, _GLANCE = -1, 4


class CycleFinder:
    """Unmeasured streams cost nothing, so each tree is one vertex. Taking a bridge away splits its tree in two."""

    def __init__(self, network: Network, forest: SpanningForest, counts: Counts) -> None:
        self.network, self.forest, self.counts = network, forest, counts
        sources, targets, _ = network
        place = forest.place
        ends = sorted((place[a], j, b) for j in counts for a, b in ((sources[j], targets[j]), (targets[j], sources[j])))
        starts = [at for at, _, _ in ends]
        # The measured streams that leave a subtree are a slice of this list.
        self.exits = [(j, counts[j], forest.root[b], place[b]) for _, j, b in ends]
        self.first = [bisect_left(starts, at) for at in range(len(place) + 1)]
        # How far along their own tree the measured streams from each subtree reach.
        self.reach = [[at, at] for at in place]
        for v in reversed(forest.order):
            own = [
                at
                for _, _, root, at in self.exits[self.first[place[v]] : self.first[place[v] + 1]]
                if root == forest.root[v]
            ]
            self.reach[v] = [min(self.reach[v] + own), max(self.reach[v] + own)]
            if (j := forest.up[v]) >= 0:
                self.reach[sources[j] + targets[j] - v] += self.reach[v]

    def lightest(self, j: int) -> list[int] | None:
        """The measured streams on the least-metered cycle through the known stream j; None if it is on no cycle."""
        forest = self.forest
        if j in self.counts:
            a, b = forest.root[self.network.sources[j]], forest.root[self.network.targets[j]]
            path = [] if a == b else self._path(a, b, j, 0, 0)
            return None if path is None else sorted([j, *path])
        below = forest.bridges[j]
        low, high = forest.place[below], forest.end[below]
        # Both halves of a long header are large. A glance at each often finds a cycle that nothing can beat.
        least = 2 if low <= self.reach[below][0] and self.reach[below][1] < high else 1
        path = self._path(_BELOW, forest.root[below], j, low, high, _GLANCE)
        if path and sum([self.counts[k] for k in path]) == least:
            return path
        return self._path(_BELOW, forest.root[below], j, low, high)

    def _path(
        self, start: int, goal: int, barred: int, low: int, high: int, most: int | None = None
    ) -> list[int] | None:
        """Dijkstra from both ends, always on the side whose next step is cheaper, so that hubs are rarely opened."""
        first, place, end = self.first, self.forest.place, self.forest.end

        def span(vertex: int) -> tuple[range, ...]:
            if vertex == _BELOW:
                return (range(first[low], first[high]),)
            if vertex == goal and low < high:
                return range(first[place[vertex]], first[low]), range(first[high], first[end[vertex]])
            return (range(first[place[vertex]], first[end[vertex]]),)

        distance: tuple[dict[int, int], dict[int, int]] = ({start: 0}, {goal: 0})
        back: tuple[dict[int, tuple[int, int]], ...] = ({}, {})
        heaps = ([(0, sum(map(len, span(start))), start)], [(0, sum(map(len, span(goal))), goal)])
        spent, best, meeting = [0, 0], inf, None
        while heaps[0] and heaps[1] and heaps[0][0][0] + heaps[1][0][0] + 1 < min(best, 3 if most else inf):
            side = int(spent[0] + heaps[0][0][1] > spent[1] + heaps[1][0][1])
            here, there, floor = distance[side], distance[1 - side], heaps[0][0][0] + heaps[1][0][0] + 1
            reached, work, vertex = heappop(heaps[side])
            spent[side] += work if most is None else 10**9
            for k in islice(chain(*span(vertex)), most) if reached == here[vertex] else ():
                j, weight, onward, at = self.exits[k]
                if low <= at < high:
                    onward = _BELOW
                if j != barred and reached + weight < here.get(onward, inf):
                    here[onward], back[side][onward] = reached + weight, (vertex, j)
                    if onward in there and reached + weight + there[onward] < best:
                        best, meeting = reached + weight + there[onward], onward
                        if best <= floor:
                            break
                    size = first[high] - first[low] if onward == _BELOW else first[end[onward]] - first[place[onward]]
                    heappush(heaps[side], (reached + weight, size, onward))
        if meeting is None:
            return None
        path = []
        for steps in back:
            vertex = meeting
            while vertex in steps:
                vertex, j = steps[vertex]
                path.append(j)
        return sorted(path)
