"""Equations as polynomials modulo a prime, whose symbols are variables, calls and long sums."""

from collections import Counter
from collections.abc import Iterable
from typing import TypeAlias

from sdif.symbolic.graph import Formula, FormulaKind
from sdif.symbolic.values import ModularValues

# Symbols by their index in the graph, in order, each as often as its power.
ModularMonomial: TypeAlias = tuple[int, ...]
ModularPolynomial: TypeAlias = dict[ModularMonomial, int]

_EXPANDED_TERMS = 40


def accumulate(total: ModularPolynomial, factor: int, source: ModularPolynomial, prime: int) -> None:
    """Add `factor` times `source` to `total`, and drop the terms that cancel."""
    for monomial, value in source.items():
        if value := (total.get(monomial, 0) + factor * value) % prime:
            total[monomial] = value
        else:
            total.pop(monomial, None)


def multiplied(a: ModularPolynomial, b: ModularPolynomial, prime: int) -> ModularPolynomial:
    """The product of two polynomials."""
    total: ModularPolynomial = {}
    for monomial, value in a.items():
        accumulate(total, value, {tuple(sorted(monomial + other)): v for other, v in b.items()}, prime)
    return total


def divided_by(monomial: ModularMonomial, symbols: Iterable[int]) -> ModularMonomial:
    """The monomial without these symbols, which must be in it."""
    rest = list(monomial)
    for symbol in symbols:
        rest.remove(symbol)
    return tuple(rest)


def symbols_of(polynomial: ModularPolynomial) -> set[int]:
    """The symbols that stand in the polynomial."""
    return {symbol for monomial in polynomial for symbol in monomial}


class Expansion:
    """A divisor, or a factor that is too long to multiply out, becomes a symbol with an equation of its own.

    While an equation is built, `~k` stands for one over the symbol k. `constants` gives the values of parameters.
    """

    def __init__(self, constants: ModularValues) -> None:
        self.constants, self.field = constants, constants.field
        self.equations: list[ModularPolynomial] = []
        self._expanded: dict[Formula, ModularPolynomial] = {}
        self._defined: set[Formula] = set()

    def add(self, residual: Formula) -> None:
        """Add the equation `residual = 0`, with its denominators cleared."""
        self._add_cleared(self._expand(residual))

    def _add_cleared(self, polynomial: ModularPolynomial) -> None:
        below: Counter[int] = Counter()
        for monomial in polynomial:
            if monomial and monomial[0] < 0:
                below |= Counter(~symbol for symbol in monomial if symbol < 0)
        if not below:
            self.equations.append(polynomial)
            return
        total: ModularPolynomial = {}
        for monomial, value in polynomial.items():
            above = [symbol for symbol in monomial if symbol >= 0]
            cleared = divided_by((*above, *below.elements()), [~symbol for symbol in monomial if symbol < 0])
            accumulate(total, value, {tuple(sorted(cleared)): 1}, self.field.prime)
        self.equations.append(total)

    def _symbol(self, node: Formula) -> int:
        if node.kind not in (FormulaKind.VARIABLE, FormulaKind.CALL) and node not in self._defined:
            self._defined.add(node)
            self._add_cleared({**self._expand(node), (node.index,): self.field.prime - 1})
        return node.index

    def _expand(self, node: Formula) -> ModularPolynomial:
        if not node.varies:
            return {(): value} if (value := self.constants[node]) else {}
        if node.kind in (FormulaKind.VARIABLE, FormulaKind.CALL):
            return {(node.index,): 1}
        if node not in self._expanded:
            self._expanded[node] = self._product(node) if node.kind is FormulaKind.PRODUCT else self._sum(node)
        return self._expanded[node]

    def _sum(self, node: Formula) -> ModularPolynomial:
        field = self.field
        total: ModularPolynomial = {(): field.of(node.number)} if node.number else {}
        for operand, weight in node.operands:
            accumulate(total, field.of(weight), self._expand(operand), field.prime)
        return total

    def _product(self, node: Formula) -> ModularPolynomial:
        total: ModularPolynomial = {(): 1}
        for operand, power in node.operands:
            factor, times = self._expand(operand), abs(int(power))
            if power < 0 and not operand.varies:
                factor = {(): self.field.inverse(factor[()])} if factor else {}
            elif power < 0:
                factor = {(~self._symbol(operand),): 1}
            elif len(total) * len(factor) ** times > _EXPANDED_TERMS:
                factor = {(self._symbol(operand),): 1} if operand.varies else factor
            for _ in range(times):
                total = multiplied(total, factor, self.field.prime)
        return total
