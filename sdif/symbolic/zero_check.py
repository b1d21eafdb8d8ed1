"""The zero-check tree: is a formula identically zero, given that observable variables depend on the measured ones?

This is the second half of the SDIF method (see Sources in docs/methods.md). A product is zero if a factor is, and a
formula is not zero if one of its derivatives is not.
"""

from collections import defaultdict, deque
from dataclasses import dataclass, field
from typing import NamedTuple

from sdif.model.operators import FUNCTION
from sdif.symbolic.calculus import Calculus, Form
from sdif.symbolic.explicit import Explicit
from sdif.symbolic.factors import factors
from sdif.symbolic.graph import Formula, FormulaKind, Weighted, parts_of

ZERO, NONZERO, UNKNOWN = "Zero", "Nonzero", "Unknown"
_SUBSTITUTED = "not 0 once the equations are substituted"

# A tree is searched anew with each of these sizes that the limit allows. A higher limit then only adds searches, and
# large formulas cannot use up the effort that small ones need.
_SIZES = [30 * 4**k for k in range(12)]
# The effort of one search: the size of a formula for each derivative of it, as a multiple of the limit; and its nodes.
_WORK_PER_SIZE, _MOST_NODES = 2, 150
_LEAST_WORK = 1000
_MOST_FACTOR_EDGES, _EXPLAINING_FACTOR_EDGES = 6, 2
# The rules that look at a formula's variables are for formulas of this size.
_INSPECTED_SIZE = 200
_SLOPES_INSPECTED = 4


class TreeLimits(NamedTuple):
    """Levels of derivatives, and distinct parts of a formula that is differentiated."""

    depth: int = 3
    size: int = 2000


@dataclass
class TreeNode:
    """`edge` leads here from the parent: `factor` (length 0), or a derivative such as `d/dm1` (length 1)."""

    formula: Formula
    level: int = 0
    edge: str = ""
    parent: "TreeNode | None" = None
    verdict: str = ""
    reason: str = ""
    children: list["TreeNode"] = field(default_factory=list)

    @property
    def settled(self) -> bool:
        return bool(self.verdict) or (self.parent is not None and self.parent.settled)


class ZeroCheck:
    """`slopes[x][m]` is dx/dm for each dependent variable x; any other variable counts as independent, unless it is
    still `unsolved`. Each tree gets this `share` of the limits on size and nodes."""

    def __init__(self, calculus: Calculus, explicit: Explicit, share: float = 1) -> None:
        self.calculus, self.explicit, self.share = calculus, explicit, share
        self.most_nodes = share * _MOST_NODES
        self.unsolved: set[Formula] = set()
        self._nodes = 0
        self.slopes: dict[Formula, Form] = {}

    def verdict(self, formula: Formula, limits: TreeLimits) -> str:
        """The verdict of `check`, with no tree where none is needed."""
        if self.explicit.vanishes(formula):
            return ZERO
        return NONZERO if self.explicit.independent(formula) else self.check(formula, limits).verdict

    def check(self, formula: Formula, limits: TreeLimits) -> TreeNode:
        """The tree that decides whether the formula is zero; Unknown if none within the limits does."""
        root = self._search(formula, TreeLimits(0, 0))
        for size in _SIZES:
            if root.verdict != UNKNOWN or size > limits.size * self.share:
                break
            root = self._search(formula, TreeLimits(limits.depth, size))
        return root

    def _search(self, formula: Formula, limits: TreeLimits) -> TreeNode:
        """The tree of the formula, searched breadth first by level until its root has a verdict."""
        root = TreeNode(formula)
        level, work, self._nodes = [root], 0, 1
        while level and not root.verdict:
            stems, level = self._factor_level(level, thorough=limits.size > 0), []
            for node in stems:
                if node.settled:
                    continue
                if (parts := parts_of([node.formula], limits.size)) is None or not limits.size:
                    self._settle(node, UNKNOWN, "past the limit on size")
                elif node.level >= limits.depth:
                    self._settle(node, UNKNOWN, "past the limit on depth")
                elif self._nodes > self.most_nodes or work > max(_LEAST_WORK, _WORK_PER_SIZE * limits.size):
                    self._settle(node, UNKNOWN, "past the limit on work")
                else:
                    node.children = self._derivatives(node)
                    self._nodes += len(node.children)
                    work += len(parts) * len(node.children)
                    level += node.children
                    if not node.children:
                        self._settle(node, UNKNOWN, "a constant of unknown value")
        return root

    def _factor_level(self, level: list[TreeNode], thorough: bool) -> list[TreeNode]:
        """Factor edges have length 0: a level is judged and factored in full. The nodes left open are returned."""
        fresh, stems = deque((node, 0) for node in level), []
        while fresh:
            node, edges = fresh.popleft()
            if node.settled:
                continue
            rule = self._immediate(node.formula)
            if rule and rule[1] != _SUBSTITUTED:
                self._settle(node, *rule)
                continue
            deepest = _EXPLAINING_FACTOR_EDGES if rule else _MOST_FACTOR_EDGES
            parts = factors(node.formula, thorough) if edges < deepest and self._nodes <= self.most_nodes else []
            # Factors make the plainer argument, as long as they lead to the same verdict.
            if rule and not (parts and all(map(self.explicit.independent, parts))):
                self._settle(node, *rule)
            elif parts:
                node.children = [TreeNode(part, node.level, "factor", node) for part in parts]
                self._nodes += len(parts)
                fresh += ((child, edges + 1) for child in node.children)
            else:
                stems.append(node)
        return stems

    def _derivatives(self, node: TreeNode) -> list[TreeNode]:
        graph = self.calculus.graph
        terms: defaultdict[Formula, list[Weighted]] = defaultdict(list)
        for variable, partial in self.calculus.gradient(node.formula).items():
            for independent, slope in self.slopes.get(variable, {variable: graph.one}).items():
                terms[independent].append((partial * slope, 1))
        ordered = sorted(terms, key=lambda variable: variable.name)
        return [TreeNode(graph.sum(terms[m]), node.level + 1, f"d/d{m.name}", node) for m in ordered]

    def _immediate(self, formula: Formula) -> tuple[str, str] | None:
        explicit = self.explicit
        if formula.kind is FormulaKind.NUMBER:
            return (NONZERO, "a nonzero constant") if formula.number else (ZERO, "its terms cancel")
        if explicit.first[formula] is None:
            return UNKNOWN, "undefined where the equations hold"
        if explicit.vanishes(formula):
            return ZERO, "0 once the equations are substituted"
        if formula.kind is FormulaKind.CALL and formula.name == "exp":
            return NONZERO, "an exponential"
        if formula.kind is FormulaKind.CALL and formula.name[0] == FUNCTION:
            return NONZERO, "a generic, monotone function"
        if (parts := parts_of([formula], _INSPECTED_SIZE)) is not None:
            variables = [part for part in parts if part.kind is FormulaKind.VARIABLE]
            if self.slopes.keys().isdisjoint(variables) and self.unsolved.isdisjoint(variables):
                return NONZERO, "it holds no observable variable"
            if len(variables) == 1 and self._moves(variables[0]):
                return NONZERO, "a function of one variable, which varies"
        return (NONZERO, _SUBSTITUTED) if explicit.independent(formula) else None

    def _moves(self, variable: Formula) -> bool:
        """The paper takes this for granted, but the equations may fix an observable variable to a constant."""
        if variable not in self.slopes:
            return True
        return any(map(self._plainly_nonzero, list(self.slopes[variable].values())[:_SLOPES_INSPECTED]))

    def _plainly_nonzero(self, formula: Formula) -> bool:
        """By rules that do not ask in turn whether a variable moves."""
        for part in factors(formula, thorough=False) or [formula]:
            generic = part.kind is FormulaKind.CALL and part.name[0] == FUNCTION
            if self.explicit.vanishes(part) or not (generic or self.explicit.independent(part)):
                return False
        return True

    def _settle(self, node: TreeNode, verdict: str, reason: str) -> None:
        """Give the node its verdict, and pass on to its parent what follows."""
        node.verdict, node.reason = verdict, reason
        parent = node.parent
        if parent is None or parent.verdict:
            return
        verdicts = [child.verdict for child in parent.children]
        if node.edge == "factor" and verdict == ZERO:
            self._settle(parent, ZERO, "a factor is zero")
        elif node.edge == "factor" and all(v == NONZERO for v in verdicts):
            self._settle(parent, NONZERO, "every factor is nonzero")
        elif node.edge != "factor" and verdict == NONZERO:
            self._settle(parent, NONZERO, "a derivative is nonzero")
        elif all(verdicts):
            self._settle(parent, UNKNOWN, "no branch decides it")
