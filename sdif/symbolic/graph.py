"""Formulas as one graph, in which equal parts are one node and nothing is expanded.

A derivative then adds a few nodes to those that it is made of, where written out it would double in length.
"""

from collections.abc import Iterable
from enum import IntEnum
from fractions import Fraction
from typing import TypeAlias

from gmpy2 import mpq

Weighted: TypeAlias = tuple["Formula", "mpq | int"]

# Short sums and products are merged into their parents, so that like terms cancel. Long ones are only referred to.
_MERGED_OPERANDS = 8
_LONGEST = 10**6


class FormulaKind(IntEnum):
    """The kinds of node. A named one stands for its single operand, and is shown by its name."""

    NUMBER = 0
    PARAMETER = 1
    VARIABLE = 2
    CALL = 3  # `name` of the operands, or its derivative by those in `by`.
    SUM = 4  # `number` plus each operand times its weight.
    PRODUCT = 5  # Each operand to its weight, which is a whole number.
    NAMED = 6  # The one operand, under a short name.


class Formula:
    """`index` is above that of every operand. `length` counts the nodes written out, up to a limit."""

    __slots__ = ("by", "graph", "index", "kind", "length", "name", "number", "operands", "varies")

    def __init__(
        self,
        graph: "Graph",
        kind: FormulaKind,
        operands: tuple[Weighted, ...],
        number: mpq | int,
        name: str,
        by: tuple[int, ...],
    ) -> None:
        self.graph, self.kind, self.operands, self.number, self.name, self.by = graph, kind, operands, number, name, by
        self.index = len(graph.nodes)
        length, varies = 1, kind is FormulaKind.VARIABLE
        for operand, _ in operands:
            length += operand.length
            varies = varies or operand.varies
        self.length: int = 1 if kind is FormulaKind.NAMED else min(length, _LONGEST)
        self.varies: bool = varies

    @property
    def arguments(self) -> tuple["Formula", ...]:
        return tuple([operand for operand, _ in self.operands])

    def __add__(self, other: object) -> "Formula":
        return self.graph.sum([(self, 1), (self.graph.lift(other), 1)])

    def __sub__(self, other: object) -> "Formula":
        return self.graph.sum([(self, 1), (self.graph.lift(other), -1)])

    def __rsub__(self, other: object) -> "Formula":
        return self.graph.lift(other) - self

    def __neg__(self) -> "Formula":
        return self.graph.sum([(self, -1)])

    def __mul__(self, other: object) -> "Formula":
        return self.graph.product([(self, 1), (self.graph.lift(other), 1)])

    def __truediv__(self, other: object) -> "Formula":
        return self.graph.product([(self, 1), (self.graph.lift(other), -1)])

    def __rtruediv__(self, other: object) -> "Formula":
        return self.graph.lift(other) / self

    def __pow__(self, exponent: object) -> "Formula":
        assert isinstance(exponent, int)
        return self.graph.product([(self, exponent)])

    __radd__, __rmul__ = __add__, __mul__


def _by_index(weighted: Weighted) -> int:
    return weighted[0].index


class Graph:
    """Makes formulas, and gives the same node for the same formula."""

    def __init__(self) -> None:
        self.nodes: list[Formula] = []
        self._known: dict[object, Formula] = {}
        self.zero, self.one = self.number(0), self.number(1)

    def _node(
        self,
        kind: FormulaKind,
        operands: tuple[Weighted, ...] = (),
        number: mpq | int = 0,
        name: str = "",
        by: tuple[int, ...] = (),
    ) -> Formula:
        key = (kind, operands, number, name, by)
        if (node := self._known.get(key)) is None:
            self._known[key] = node = Formula(self, kind, operands, number, name, by)
            self.nodes.append(node)
        return node

    def number(self, value: mpq | int | Fraction) -> Formula:
        """An exact number."""
        return self._node(FormulaKind.NUMBER, number=mpq(value))

    def lift(self, value: object) -> Formula:
        """A formula as it is, or a whole number as a formula."""
        if isinstance(value, Formula):
            return value
        assert isinstance(value, int)
        return self.number(value)

    def variable(self, name: str) -> Formula:
        """A variable of the model."""
        return self._node(FormulaKind.VARIABLE, name=name)

    def parameter(self, name: str) -> Formula:
        """A constant with no value."""
        return self._node(FormulaKind.PARAMETER, name=name)

    def call(self, name: str, arguments: Iterable[Formula], by: tuple[int, ...] = ()) -> Formula:
        """A function of the arguments, or its derivative `by` those with these numbers."""
        return self._node(FormulaKind.CALL, tuple([(argument, 1) for argument in arguments]), name=name, by=by)

    def named(self, formula: Formula, name: str) -> Formula:
        """The formula as one node that is not merged into others."""
        return self._node(FormulaKind.NAMED, ((formula, 1),), name=name)

    def sum(self, terms: Iterable[Weighted]) -> Formula:
        """The sum of the terms, each times its weight."""
        weights: dict[Formula, mpq | int] = {}
        constant: mpq | int = 0
        for term, weight in terms:
            if term.kind is FormulaKind.NUMBER:
                constant += weight * term.number
            elif term.kind is FormulaKind.SUM and len(term.operands) <= _MERGED_OPERANDS:
                constant += weight * term.number
                for inner, inner_weight in term.operands:
                    weights[inner] = weights.get(inner, 0) + weight * inner_weight
            else:
                weights[term] = weights.get(term, 0) + weight
        operands = sorted([item for item in weights.items() if item[1]], key=_by_index)
        if not operands:
            return self.number(constant)
        if len(operands) == 1 and operands[0][1] == 1 and not constant:
            return operands[0][0]
        return self._node(FormulaKind.SUM, tuple(operands), constant)

    def product(self, factors: Iterable[Weighted]) -> Formula:
        """The product of the factors, each to its whole power."""
        powers: dict[Formula, mpq | int] = {}
        scale: mpq | int = 1
        for factor, power in factors:
            if factor.kind is FormulaKind.NUMBER and (factor.number or power > 0):
                scale *= factor.number**power
                continue
            if factor.kind is FormulaKind.SUM and len(factor.operands) == 1 and not factor.number:
                factor, weight = factor.operands[0]
                scale *= mpq(weight) ** power
            if factor.kind is FormulaKind.PRODUCT and len(factor.operands) <= _MERGED_OPERANDS:
                for inner, inner_power in factor.operands:
                    powers[inner] = powers.get(inner, 0) + power * inner_power
            else:
                powers[factor] = powers.get(factor, 0) + power
        operands = sorted([item for item in powers.items() if item[1]], key=_by_index)
        if not operands or not scale:
            return self.number(scale)
        alone = len(operands) == 1 and operands[0][1] == 1
        node = operands[0][0] if alone else self._node(FormulaKind.PRODUCT, tuple(operands))
        return node if scale == 1 else self.sum([(node, scale)])


def parts_of(roots: Iterable[Formula], most: float = float("inf")) -> list[Formula] | None:
    """The distinct nodes of these formulas, each before its operands; None if there are more than `most`."""
    found = list(dict.fromkeys(roots))
    seen = set(found)
    for node in found:
        for operand, _ in node.operands:
            if operand not in seen:
                seen.add(operand)
                found.append(operand)
        if len(found) > most:
            return None
    return sorted(found, key=lambda node: -node.index)
