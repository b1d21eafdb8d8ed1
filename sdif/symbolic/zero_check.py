"""The zero-check tree: is a formula identically zero, given that observable variables depend on the measured ones?

This is the second half of the SDIF method (see Sources in docs/methods.md). A product is zero if a factor is, and a
formula is not zero if one of its derivatives is not. No formula is evaluated at any numbers.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

from sdif.model.runtime import time_is_up
from sdif.symbolic.derivatives import Derivatives
from sdif.symbolic.graph import Formula
from sdif.symbolic.rational import Factor, Factored, alone
from sdif.symbolic.rules import Rules
from sdif.symbolic.signs import Signs

ZERO, NONZERO, UNKNOWN = "Zero", "Nonzero", "Unknown"
FACTOR = "factor"

# A factor is searched anew with each of these sizes that the limit allows. A higher limit then only adds searches, and
# large formulas cannot use up the effort that small ones need.
_SIZES = [30 * 4**k for k in range(12)]
_MOST_NODES = 150  # Of one search.
_MOST_EDGES = 4  # The derivatives of one node. They come best first, and later ones seldom decide.


class TreeLimits(NamedTuple):
    """Levels of derivatives, and the terms of a formula that is differentiated."""

    depth: int = 3
    size: int = 2000


# An immediate rule may ask about another formula. That gets a small tree, and such trees nest only so deep.
_SMALL, _NESTED = TreeLimits(2, 120), 4


@dataclass
class TreeCounts:
    """The trees that were `built`, and the edges in those that decided something."""

    built: int = 0
    factor_edges: int = 0
    derivative_edges: int = 0


@dataclass
class TreeNode:
    """`edge` leads here from the parent: as a factor (length 0), or as the derivative by a formula (length 1)."""

    value: Factored
    level: int = 0
    edge: Formula | str = ""
    parent: "TreeNode | None" = None
    verdict: str = ""
    reason: str = ""
    children: list["TreeNode"] = field(default_factory=list)

    @property
    def settled(self) -> bool:
        return bool(self.verdict) or (self.parent is not None and self.parent.settled)

    def below(self) -> Iterator["TreeNode"]:
        """The nodes that were built under this one. Those of another tree that it refers to are left out."""
        for child in (child for child in self.children if child.parent is self):
            yield child
            yield from child.below()


class ZeroCheck:
    """Builds the trees. A factor that one of them has shown to be nonzero is not searched again.

    Each gets this `share` of the limits on size and nodes.
    """

    def __init__(self, derivatives: Derivatives, signs: Signs, counts: TreeCounts, share: float = 1) -> None:
        self.derivatives, self.simplifier = derivatives, derivatives.simplifier
        self.rules = Rules(derivatives, signs, self._plainly_nonzero)
        self.counts, self.share = counts, share
        self._nonzero: dict[Factor, TreeNode] = {}
        self._searched: dict[tuple[Factor, TreeLimits], TreeNode] = {}
        self._open: set[Factor] = set()

    def check(self, formula: Formula, limits: TreeLimits) -> TreeNode:
        """The tree that decides whether the formula is zero; Unknown if none within the limits does."""
        root = TreeNode(self.simplifier.of(formula))
        self.counts.built += 1
        for node in self._factored(root):
            if not node.settled:
                self._adopt(node, self._of_factor(node.value.numerator[0], limits))
        self._count(root)
        return root

    def may_be_zero(self, factor: Factor) -> bool:
        """Whether no tree has shown the factor to be nonzero, and there are signs that it is not."""
        return factor not in self._nonzero and self.rules.may_be_zero(factor)

    def _of_factor(self, factor: Factor, limits: TreeLimits) -> TreeNode:
        self._open.add(factor)
        for size in (0, *(size for size in _SIZES if size <= limits.size * self.share)):
            key = (factor, TreeLimits(limits.depth if size else 0, size))
            if key not in self._searched:
                self._searched[key] = self._search(*key)
            if self._searched[key].verdict == NONZERO:
                break
        self._open.discard(factor)
        return self._searched[key]

    def _search(self, factor: Factor, limits: TreeLimits) -> TreeNode:
        """A tree, searched breadth first by level until its root has a verdict."""
        root = TreeNode(alone(factor))
        level, nodes = [root], 1
        while level and not root.verdict:
            stems = [stem for node in level if not node.settled for stem in self._factored(node)]
            level = []
            for node in sorted(stems, key=lambda node: node.value.size):
                if node.settled:
                    continue
                if node.level >= limits.depth:
                    self._settle(node, UNKNOWN, "past the limit on depth")
                elif node.value.numerator[0].size > limits.size:
                    self._settle(node, UNKNOWN, "past the limit on size")
                elif nodes > self.share * _MOST_NODES or self.simplifier.rationals.budget.left < 0 or time_is_up():
                    self._settle(node, UNKNOWN, "past the limit on work")
                else:
                    self._differentiate(node)
                    nodes += len(node.children)
                    level += node.children
        # A polynomial of high degree would need more levels than the limit allows.
        if root.verdict == UNKNOWN and limits.depth and self.rules.symbols_move_apart(factor):
            root.children = []
            self._settle(root, NONZERO, "each of its symbols can move while the others stay")
        self._count(root)
        return root

    def _factored(self, node: TreeNode) -> list[TreeNode]:
        """Factor edges have length 0: a node is judged and factored at once. The factors left open are returned."""
        factors = node.value.numerator
        if not node.value.scale:
            self._settle(node, ZERO, "its terms cancel")
        elif self.simplifier.is_zero(node.value):
            self._settle(node, ZERO, "it is a multiple of an equation")
        elif not factors:
            self._settle(
                node, NONZERO, "its numerator is a nonzero constant" if node.value.powers else "a nonzero constant"
            )
        elif len(node.value.powers) > 1 or node.value.powers[0][1] > 1:
            node.children = [TreeNode(alone(factor), node.level, FACTOR, node) for factor in factors]
            return [stem for child in node.children for stem in self._factored(child)]
        elif factors[0] in self._nonzero:
            self._adopt(node, self._nonzero[factors[0]])
        elif reason := self.rules.at_sight(factors[0]):
            self._settle(node, NONZERO, reason)
        elif any(above.value.numerator == factors for above in _above(node)):
            self._settle(node, UNKNOWN, "it stands above in this tree")
        else:
            return [node]
        return []

    def _differentiate(self, node: TreeNode) -> None:
        (factor,) = node.value.numerator
        twins = self.rules.twins(factor)
        for by in [by for by in self.derivatives.directions(factor) if by not in twins][:_MOST_EDGES]:
            node.children.append(TreeNode(self.derivatives.of(factor, by), node.level + 1, by, node))
        if not node.children:
            self._settle(node, UNKNOWN, "nothing is known to move it")

    def _plainly_nonzero(self, value: Factored) -> bool:
        """By a small tree of its own, unless that is being built already."""
        unknown = [factor for factor in value.numerator if factor not in self._nonzero]
        if (
            self.simplifier.is_zero(value)
            or not self._open.isdisjoint(unknown)
            or (unknown and len(self._open) > _NESTED)
        ):
            return False
        return all(self._of_factor(factor, _SMALL).verdict == NONZERO for factor in unknown)

    def _adopt(self, node: TreeNode, tree: TreeNode) -> None:
        """The node takes the verdict of a tree for the same factor, and refers to its branches."""
        node.children = tree.children
        self._settle(node, tree.verdict, tree.reason)

    def _settle(self, node: TreeNode, verdict: str, reason: str) -> None:
        """Give the node its verdict, and pass on to its parent what follows."""
        node.verdict, node.reason = verdict, reason
        if verdict == NONZERO and len(node.value.powers) == 1 and node.value.powers[0][1] == 1:
            self._nonzero.setdefault(node.value.powers[0][0], node)
        parent = node.parent
        if parent is None or parent.verdict:
            return
        verdicts = [child.verdict for child in parent.children]
        if node.edge == FACTOR and verdict == UNKNOWN:
            self._settle(parent, UNKNOWN, "a factor is not decided")
        elif node.edge == FACTOR and all(v == NONZERO for v in verdicts):
            self._settle(parent, NONZERO, "every factor is nonzero")
        elif node.edge != FACTOR and verdict == NONZERO:
            self._settle(parent, NONZERO, "a derivative is nonzero")
        elif all(verdicts):
            self._settle(parent, UNKNOWN, "no branch decides it")

    def _count(self, root: TreeNode) -> None:
        for node in root.below() if root.verdict != UNKNOWN else ():
            self.counts.factor_edges += node.edge == FACTOR
            self.counts.derivative_edges += node.edge != FACTOR


def _above(node: TreeNode) -> Iterator[TreeNode]:
    """The nodes that were differentiated on the way to this one."""
    while node.parent:
        if node.edge != FACTOR:
            yield node.parent
        node = node.parent
