"""Motions of a carriage network: its cycles."""

from collections import defaultdict
from collections.abc import Collection
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

from sdif.model.instruments import Counts
from sdif.network.degrees import CycleFinder
from sdif.network.forest import SpanningForest
from sdif.network.recognise import Network
from sdif.structure.verdicts import Block, Verdicts

if TYPE_CHECKING:
    from sdif.algebra.jacobian import JacobianMotions


class Balance(NamedTuple):
    """The sum of the balances of `nodes`: +1 for each stream that enters them, -1 for each that leaves."""

    nodes: list[int]
    flows: dict[int, int]


class GraphMotions:
    """The `Motions` of a carriage network, from its graph."""

    def __init__(self, network: Network, seed: int) -> None:
        self.network, self.seed = network, seed
        self._forest: tuple[set[int], SpanningForest] | None = None

    def forest(self, held: Collection[int]) -> SpanningForest:
        """A spanning forest of the streams that are not held. The latest is kept."""
        key = set(held)
        if self._forest is None or self._forest[0] != key:
            self._forest = (key, SpanningForest(self.network, key))
        return self._forest[1]

    @cached_property
    def jacobian(self) -> "JacobianMotions":
        from sdif.algebra.arithmetic import Rational
        from sdif.algebra.jacobian import JacobianMotions

        arithmetic = Rational()
        sources, _, environment = self.network
        balances = self._balances(list(range(environment + 1)))
        rows = {i: {j: arithmetic.number(sign) for j, sign in balances[i].flows.items()} for i in range(environment)}
        return JacobianMotions(rows, len(sources), arithmetic, self.seed)

    def moving(self, held: Collection[int]) -> set[int]:
        bridges = self.forest(held).bridges
        return {j for j in range(len(self.network.sources)) if j not in held and j not in bridges}

    def outline(self, held: Collection[int]) -> tuple[set[int], set[int]]:
        verdicts = self.classify(held)
        return set(verdicts.moving), set(verdicts.checked)

    def classify(self, held: Collection[int]) -> Verdicts:
        sources, targets, environment = self.network
        forest = self.forest(held)
        root, bridges = forest.root, forest.bridges
        checked = {j for j in held if root[sources[j]] != root[targets[j]]}
        roles = ["redundant" if j < 0 else "assigned" if j in bridges else "unassigned" for j in forest.up[:-1]]
        # In a part that no stream joins to the environment, the last balance is the sum of the others.
        leader = list(range(environment + 1))
        for j in checked:
            a, b = sorted((_find(leader, root[sources[j]]), _find(leader, root[targets[j]])))
            leader[a] = b
        for v in range(environment):
            if root[v] == v == leader[v]:
                roles[v] = "dependent"
        # A bridge follows from the balance over all nodes that cycles of unmeasured streams join to its end.
        nodes = defaultdict(list)
        for v, top in enumerate(self._tops(forest)):
            nodes[top].append(v)
        blocks = [Block(nodes[v], [j]) for j, v in bridges.items()]
        freedom = len(sources) - len(held) - sum(j >= 0 for j in forest.up)
        return Verdicts(self.moving(held), checked, roles, blocks, freedom)

    def checks(self, held: Collection[int]) -> dict[int, Balance]:
        """The balance over each tree of unmeasured streams, under its root: only measured streams are left in it."""
        return self._balances(self.forest(held).root)

    def deductions(self, held: Collection[int]) -> dict[int, Balance]:
        """For each observable stream, in calculation order, a balance in which it is the only one not yet known."""
        forest = self.forest(held)
        balances = self._balances(self._tops(forest))
        return {j: balances[v] for j, v in forest.bridges.items()}

    def _tops(self, forest: SpanningForest) -> list[int]:
        """For each node, the one nearest to the root among those that it reaches without crossing a bridge."""
        sources, targets, environment = self.network
        top = list(range(environment + 1))
        for v in forest.order:
            if (j := forest.up[v]) >= 0 and j not in forest.bridges:
                top[v] = top[sources[j] + targets[j] - v]
        return top

    def _balances(self, group: list[int]) -> dict[int, Balance]:
        balances: dict[int, Balance] = defaultdict(lambda: Balance([], {}))
        for v, top in enumerate(group):
            balances[top].nodes.append(v)
        for j, (a, b) in enumerate(zip(self.network.sources, self.network.targets, strict=True)):
            if group[a] != group[b]:
                balances[group[a]].flows[j], balances[group[b]].flows[j] = -1, 1
        return balances

    def weak_spots(self, counts: Counts, targets: Collection[int], most: int, spare: bool) -> dict[int, list[int]]:
        finder = CycleFinder(self.network, self.forest(counts), counts)
        return {j: sensors for j in targets if (sensors := finder.lightest(j)) is not None}


def _find(leader: list[int], v: int) -> int:
    while leader[v] != v:
        leader[v] = leader[leader[v]]
        v = leader[v]
    return v
