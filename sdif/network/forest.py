"""A depth-first forest of the unmeasured streams, from which rules I to IV follow in linear time.

An unmeasured stream is observable if it is on no unmeasured cycle (rules III and IV): a bridge. A measured stream
is redundant if no unmeasured path joins its ends (rules I and II): it runs between two trees.

The rules are those of Maquin, Luong and Ragot (see Sources in docs/methods.md). The bridges are found by Tarjan's
method.
"""

from collections.abc import Container

from sdif.network.recognise import Network


class SpanningForest:
    """`order` lists the nodes so that node v and those below it are `order[place[v] : end[v]]`.

    `root[v]` is the root of v's tree, and the environment is a root. `up[v]` is the stream to v's parent, or -1.
    `bridges` maps each bridge to the node below it, deepest first.
    """

    def __init__(self, network: Network, held: Container[int]) -> None:
        sources, targets, environment = network
        streams: list[list[int]] = [[] for _ in range(environment + 1)]
        for j, (a, b) in enumerate(zip(sources, targets, strict=True)):
            if j not in held:
                streams[a].append(j)
                streams[b].append(j)
        place, end, low, root, up = ([-1] * len(streams) for _ in range(5))
        order: list[int] = []
        self.bridges: dict[int, int] = {}
        for top in (environment, *range(environment)):
            stack = [top] if place[top] < 0 else []
            while stack:
                v = stack[-1]
                if place[v] < 0:
                    place[v] = low[v] = len(order)
                    root[v] = top
                    order.append(v)
                pending = streams[v]
                while pending:
                    j = pending.pop()
                    w = sources[j] + targets[j] - v
                    if place[w] < 0:
                        up[w] = j
                        stack.append(w)
                        break
                    if j != up[v] and place[w] < low[v]:
                        low[v] = place[w]
                else:
                    stack.pop()
                    end[v] = len(order)
                    if stack and low[v] == place[v]:
                        self.bridges[up[v]] = v
                    elif stack and low[v] < low[stack[-1]]:
                        low[stack[-1]] = low[v]
        self.order, self.place, self.end, self.root, self.up = order, place, end, root, up
