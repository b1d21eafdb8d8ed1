"""The zero-check tree: is a formula identically zero, given that observable variables depend on the measured ones?"""

from collections import deque
from dataclasses import dataclass, field
from typing import NamedTuple

import symengine as se

from sdif.symbolic.symbols import Formula, Symbols, replaced

ZERO, NONZERO, UNKNOWN = "Zero", "Nonzero", "Unknown"
_NODES_PER_TREE, _WORK_PER_TREE = 150, 20
_SUBSTITUTED_SIZE = 120


class Limits(NamedTuple):
    """Levels of derivatives, nodes in one formula, and nodes handled in all."""

    depth: int = 3
    size: int = 2000
    work: int = 3_000_000


@dataclass
class Node:
    """`edge` leads here from the parent: `factor` (length 0), or a derivative such as `d/dm1` (length 1)."""

    formula: Formula
    level: int = 0
    edge: str = ""
    parent: "Node | None" = None
    verdict: str = ""
    reason: str = ""
    children: list["Node"] = field(default_factory=list)

    @property
    def settled(self) -> bool:
        return bool(self.verdict) or (self.parent is not None and self.parent.settled)


class ZeroCheck:
    """`slopes[x][m]` is dx/dm for each dependent variable x; any other variable counts as independent.

    `solutions` holds explicit formulas for variables, where those are short. They let the check prove zeros that
    derivatives alone never can.
    """

    def __init__(self, symbols: Symbols, limits: Limits) -> None:
        self.symbols, self.limits = symbols, limits
        self.slopes: dict[Formula, dict[Formula, Formula]] = {}
        self.solutions: dict[Formula, Formula] = {}
        self.too_large: set[Formula] = set()
        self._varies: dict[Formula, bool] = {}
        self._nesting = 0

    @property
    def exhausted(self) -> bool:
        return self.symbols.work > self.limits.work

    def bounded(self, e: Formula, fits: bool = True) -> Formula:
        """The formula, or if it is past the size limit a fresh symbol about which nothing can be proved."""
        if e.is_Number or (fits and not self.exhausted and self.symbols.size(e, self.limits.size) <= self.limits.size):
            return e
        self.too_large.add(symbol := se.Symbol(f"<large formula {len(self.too_large) + 1}>"))
        self.symbols.constants.add(symbol)
        return symbol

    def substituted(self, e: Formula) -> Formula:
        changes = {}
        for symbol in e.free_symbols:
            if symbol in self.solutions:
                changes[symbol] = self.solutions[symbol]
            elif call := self.symbols.calls.get(symbol):
                arguments = tuple(self.symbols.tidy(self.substituted(a)) for a in call.arguments)
                changes[symbol] = self.symbols.call(call._replace(arguments=arguments))
        return replaced(e, changes)

    def learn(self, equation: Formula, variable: Formula) -> bool:
        """Keep the explicit solution of `equation = 0` for the variable, if it is short and on the running branch."""
        if self.exhausted or self.symbols.size(equation, _SUBSTITUTED_SIZE) > _SUBSTITUTED_SIZE:
            return False
        solved = self.symbols.solve(self.substituted(equation), variable)
        if not solved or self.symbols.size(solved[1], _SUBSTITUTED_SIZE) > _SUBSTITUTED_SIZE:
            return False
        if (solved[1] == 0 and self.symbols.variables(solved[0])) or self.check(solved[0]).verdict != NONZERO:
            return False
        self.solutions[variable] = solved[1]
        return True

    def check(self, formula: Formula) -> Node:
        """The tree of the formula, searched breadth first by level until its root has a verdict."""
        root = Node(formula)
        level, made = [root], 1
        most_work = min(self.limits.work, self.symbols.work + _WORK_PER_TREE * self.limits.size)
        while level and not root.verdict:
            # Factor edges have length 0: a level is judged and factored in full before any of it is differentiated.
            fresh, stems = deque(level), []
            while fresh:
                batch = [node for node in fresh if not node.settled and not self._judge(node)]
                fresh.clear()
                for node in batch:
                    if not node.settled:
                        node.children = self._factors(node) if self.symbols.work <= most_work else []
                        fresh += node.children
                        stems += [] if node.children else [node]
            level = []
            for node in stems:
                if node.settled:
                    continue
                if node.level >= self.limits.depth:
                    self._settle(node, UNKNOWN, "past the limit on depth")
                elif made > _NODES_PER_TREE or self.symbols.work > most_work:
                    self._settle(node, UNKNOWN, "past the limit on work")
                else:
                    node.children = self._derivatives(node)
                    made += len(node.children)
                    level += node.children
                    if not node.children:
                        self._settle(node, UNKNOWN, "a constant of unknown value")
        return root

    def _factors(self, node: Node) -> list[Node]:
        above, ancestor = 0, node
        while ancestor.edge == "factor" and ancestor.parent:
            above, ancestor = above + 1, ancestor.parent
        factors = [node.formula] if above > 6 else self.symbols.factors(node.formula)
        return [] if factors == [node.formula] else [Node(factor, node.level, "factor", node) for factor in factors]

    def _derivatives(self, node: Node) -> list[Node]:
        total: dict[Formula, Formula] = {}
        for variable, partial in self.symbols.gradient(node.formula).items():
            for independent, slope in self.slopes.get(variable, {variable: se.Integer(1)}).items():
                total[independent] = total.get(independent, 0) + partial * slope
        return [Node(total[m], node.level + 1, f"d/d{m}", node) for m in sorted(total, key=str)]

    def _judge(self, node: Node) -> bool:
        """Simplify the node's formula, and settle it if an immediate rule applies."""
        e = self.bounded(node.formula)
        if not e.is_Number:
            e = self.symbols.tidy(self.bounded(self.substituted(self.substituted(e))))
        node.formula = e
        if rule := self._immediate(e):
            self._settle(node, *rule)
        return rule is not None

    def _immediate(self, e: Formula) -> tuple[str, str] | None:
        symbols = self.symbols
        if e.has(se.zoo, se.nan):
            return UNKNOWN, "undefined where the equations hold"
        if e.is_Number:
            return (ZERO, "it is 0") if e == 0 else (NONZERO, "a nonzero constant")
        if not self.too_large.isdisjoint(e.free_symbols):
            return UNKNOWN, "past the limit on size or work"
        if e.is_Pow and e.args[0] == se.E:
            return NONZERO, "an exponential"
        if e in symbols.calls:
            return NONZERO, "a sign" if symbols.is_switch(e) else "a generic, monotone function"
        if symbols.looks_zero(e):
            return (ZERO, "it simplifies to 0") if symbols.proved_zero(e) else None
        if any(map(symbols.is_switch, e.free_symbols)):
            return None
        variables = symbols.variables(e)
        if not any(variable in self.slopes for variable in variables):
            return NONZERO, "it holds no observable variable"
        if len(variables) == 1 and self._moves(*variables):
            return NONZERO, "a function of one variable, which varies"
        return None

    def _moves(self, variable: Formula) -> bool:
        """The paper takes this for granted, but the equations may fix an observable variable to a constant."""
        if variable not in self._varies and self._nesting < 3:
            self._varies[variable] = False
            self._nesting += 1
            self._varies[variable] = any(
                self.check(s).verdict == NONZERO for s in list(self.slopes[variable].values())[:4]
            )
            self._nesting -= 1
        return self._varies.get(variable, False)

    def _settle(self, node: Node, verdict: str, reason: str) -> None:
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
