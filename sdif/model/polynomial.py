"""Expressions multiplied out, as sums of products of atoms: variables, and whatever cannot be taken apart."""

from collections import defaultdict
from typing import TypeAlias

from sdif.model import expression as ex
from sdif.model.expression import Expr, Node
from sdif.model.operators import is_open

Monomial: TypeAlias = tuple[Expr, ...]  # Sorted atoms, each as often as its power.
Polynomial: TypeAlias = dict[Monomial, list[Expr]]  # The constants whose sum is the coefficient of each.

# Multiplying out can take exponential room. A product that would have more terms than this stays an atom.
_MOST_TERMS = 200


def multiplied_out(expr: Expr) -> dict[Monomial, Expr]:
    """The coefficient of each product of atoms. It is a constant, though not always a plain number.

    >>> multiplied_out(("*", ("+", "a", 2), ("+", "a", -2)))
    {('a', 'a'): 1, (): -4}
    """
    totals = {monomial: _total(parts) for monomial, parts in _Expander().expand(expr).items()}
    return {monomial: total for monomial, total in totals.items() if total != 0}


class _Expander:
    def __init__(self) -> None:
        self._constant: dict[int, bool] = {}

    def is_constant(self, node: Expr) -> bool:
        if not isinstance(node, tuple):
            return not isinstance(node, str)
        if id(node) not in self._constant:
            self._constant[id(node)] = not is_open(node[0]) and all(map(self.is_constant, node[1:]))
        return self._constant[id(node)]

    def expand(self, node: Expr) -> Polynomial:
        if self.is_constant(node):
            return {(): [node]}
        found = self._taken_apart(node) if isinstance(node, tuple) else None
        return found or {(node,): [1]}

    def _taken_apart(self, node: Node) -> Polynomial | None:
        operator, operands = node[0], node[1:]
        if operator == "+":
            total: Polynomial = defaultdict(list)
            for part in operands:
                for monomial, constants in self.expand(part).items():
                    total[monomial] += constants
            return total
        if operator == "-":
            return {monomial: [ex.negate(_total(parts))] for monomial, parts in self.expand(operands[0]).items()}
        if operator == "*":
            return _product([self.expand(part) for part in operands])
        if operator == "/":
            inverse = ex.divide(1, operands[1])
            below: Polynomial = {(): [inverse]} if self.is_constant(operands[1]) else {(inverse,): [1]}
            return _product([self.expand(operands[0]), below])
        if operator == "^" and operands[1] == 2:
            return _product([self.expand(operands[0])] * 2)
        return None


def _product(factors: list[Polynomial]) -> Polynomial | None:
    result = factors[0]
    for factor in factors[1:]:
        if len(result) * len(factor) > max(_MOST_TERMS, len(result), len(factor)):
            return None
        terms: Polynomial = defaultdict(list)
        for left, left_constants in result.items():
            for right, right_constants in factor.items():
                monomial = tuple(sorted(left + right, key=_order)) if left and right else left + right
                terms[monomial].append(ex.multiply([_total(left_constants), _total(right_constants)]))
        result = terms
    return result


def _total(constants: list[Expr]) -> Expr:
    return constants[0] if len(constants) == 1 else ex.add(constants)


def _order(atom: Expr) -> str:
    return atom if isinstance(atom, str) else repr(atom)
