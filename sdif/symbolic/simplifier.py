"""Formulas in their simplest form, as factors, and back again."""

from collections import defaultdict
from collections.abc import Mapping
from functools import cached_property

from gmpy2 import mpq

from sdif.model.runtime import give_up_if_late
from sdif.symbolic.calculus import POWER
from sdif.symbolic.graph import Formula, FormulaKind, Graph
from sdif.symbolic.rational import ONE, ZERO, Budget, Factor, Factored, Rationals, alone


class Simplifier:
    """`equal` maps some variables and calls to what the model's linear equations make them.

    `zeros` are factors that an equation sets to zero. `partners` says how many things each symbol multiplies in the
    equations. `undefined` stands for any formula that divides by zero.
    """

    def __init__(
        self, graph: Graph, equal: Mapping[Formula, Formula] | None = None, rationals: Rationals | None = None
    ) -> None:
        self.graph, self.equal, self.rationals = graph, equal or {}, rationals or Rationals(Budget())
        self.zeros: set[Factor] = set()
        self.partners: Mapping[Formula, int] = {}
        self.undefined = self.rationals.symbol(graph.parameter("1/0"))
        self._simplest: dict[Formula, Factored] = {}
        self._written: dict[Factor, Formula] = {}
        self._aliases: defaultdict[Factor, list[tuple[Formula, mpq]]] | None = None

    @cached_property
    def has_zero_variable(self) -> bool:
        """Whether the linear equations set some variable to zero."""
        return any(not self.of(symbol).scale for symbol in self.equal)

    def vanishes(self, formula: Formula) -> bool:
        """Whether the formula simplifies to zero."""
        return not formula.number if formula.kind is FormulaKind.NUMBER else self.is_zero(self.of(formula))

    def doubt(self, formula: Formula) -> int:
        """Numbers make the best pivots, then products of symbols, and then the shortest sums."""
        if formula.kind is FormulaKind.NUMBER:
            return 0
        factors = self.of(formula).numerator
        return bool(factors) + sum(factor.size for factor in factors if not self.aliases(factor)).bit_length()

    def is_zero(self, value: Factored) -> bool:
        """Whether it is 0, or a multiple of an equation."""
        return not value.scale or (bool(self.zeros) and not self.zeros.isdisjoint(value.numerator))

    def of(self, formula: Formula) -> Factored:
        """The formula, simplified and factored."""
        give_up_if_late()
        done, waiting = self._simplest, [formula]
        while waiting:  # Entries of Dmx are nested too deeply for recursion.
            node = waiting[-1]
            if node in done:
                waiting.pop()
            elif lacking := [operand for operand, _ in node.operands if operand not in done]:
                waiting += lacking
            else:
                done[node] = self._simplified(node)
        return done[formula]

    def _simplified(self, node: Formula) -> Factored:
        parts = [(self._simplest[operand], weight) for operand, weight in node.operands]
        if node.kind is FormulaKind.NAMED:
            return parts[0][0]
        if node.kind in (FormulaKind.NUMBER, FormulaKind.SUM):
            terms = [part._replace(scale=part.scale * weight) for part, weight in parts if not self.is_zero(part)]
            return self.rationals.sum([*terms, Factored(mpq(node.number))])
        if node.kind is FormulaKind.PRODUCT:
            if any(power < 0 and self.is_zero(part) for part, power in parts):
                return alone(self.undefined)
            return self.rationals.product([(part, int(power)) for part, power in parts])
        return self._symbol(self.canonical(node))

    def canonical(self, node: Formula) -> Formula:
        """A call with its arguments simplified, so that equal calls are one symbol."""
        if node.kind is not FormulaKind.CALL:
            return node
        return self.graph.call(node.name, [self.formula(self.of(argument)) for argument in node.arguments], node.by)

    def _symbol(self, node: Formula) -> Factored:
        if node in self.equal:
            return self.of(self.equal[node])
        if node.kind is FormulaKind.CALL and node.name == "tan" and self.of(node.arguments[0]).scale < 0:
            opposite = self.of(self.graph.call("tan", [-node.arguments[0]]))
            return opposite._replace(scale=-opposite.scale)
        if node.kind is FormulaKind.CALL and node.name == POWER:
            base, exponent = self.of(node.arguments[0]), mpq(node.arguments[1].number)
            if base in (ZERO, ONE):
                return base if exponent > 0 or base is ONE else alone(self.undefined)
            if exponent.denominator > 1:
                self.rationals.root(self.rationals.symbol(node), base, exponent)
        return alone(self.rationals.symbol(node))

    def aliases(self, factor: Factor) -> list[tuple[Formula, mpq]]:
        """The variables and calls that are this factor times a number, each with that number."""
        if self._aliases is None:
            self._aliases = defaultdict(list)
            for symbol in self.equal:
                scale, powers = self.of(symbol)
                if len(powers) == 1 and powers[0][1] == 1:
                    self._aliases[powers[0][0]].append((symbol, scale))
        return [*([(factor.symbol, ONE.scale)] if factor.symbol else []), *self._aliases.get(factor, ())]

    def formula(self, value: Factored) -> Formula:
        """The function as a formula of the graph."""
        product = self.graph.product([(self._formula_of(factor), power) for factor, power in value.powers])
        return self.graph.sum([(product, value.scale)])

    def _formula_of(self, factor: Factor) -> Formula:
        if factor not in self._written:
            self._written[factor] = factor.symbol or self.graph.sum([(self.formula(t), 1) for t in factor.monomials()])
            self._simplest.setdefault(self._written[factor], alone(factor))
        return self._written[factor]
