"""Whether a formula vanishes identically, told from its value at random numbers modulo a prime.

A formula of degree d that is not zero has the value 0 with a chance of at most d over the prime (Schwartz and Zippel).
"""

import random
from collections.abc import Mapping

import gmpy2

from sdif.symbolic.graph import Formula, FormulaKind, Graph

_PRIME_BITS = 61


class Field:
    """The whole numbers modulo a random prime. It is 3 modulo 4, which makes square roots simple."""

    def __init__(self, seed: int) -> None:
        self.seed = seed
        self.prime = int(gmpy2.next_prime(random.Random(seed).getrandbits(_PRIME_BITS) | 1 << _PRIME_BITS))
        while self.prime % 4 != 3:
            self.prime = int(gmpy2.next_prime(self.prime))
        self._random: dict[object, int] = {}
        self._source = random.Random(seed)

    def of(self, number: gmpy2.mpq | int) -> int:
        """A fraction modulo the prime."""
        if number.denominator == 1:
            return int(number.numerator) % self.prime
        return int(gmpy2.divm(number.numerator, number.denominator, self.prime))

    def inverse(self, value: int) -> int:
        """One over the value, modulo the prime."""
        return int(gmpy2.invert(value, self.prime))

    def square_root(self, value: int) -> int | None:
        """Half of all numbers have none."""
        root = pow(value, (self.prime + 1) // 4, self.prime)
        return None if (root * root - value) % self.prime else root

    def draw(self, key: object) -> int:
        """A random number, the same each time for one key."""
        if key not in self._random:
            self._random[key] = self._source.randrange(1, self.prime)
        return self._random[key]


class ModularValues:
    """`given` has values for variables and calls, by their index. Any other is random, and a call follows its
    arguments. A formula that divides by zero has the value None."""

    def __init__(self, graph: Graph, field: Field, given: Mapping[int, int]) -> None:
        self.graph, self.field, self.given = graph, field, given
        self._values: list[int | None] = []

    def __getitem__(self, formula: Formula) -> int | None:
        values = self._values
        if formula.index >= len(values):
            for node in self.graph.nodes[len(values) : formula.index + 1]:
                values.append(self._value(node))
        return values[formula.index]

    def _value(self, node: Formula) -> int | None:
        field, values = self.field, self._values
        if node.kind is FormulaKind.PRODUCT:
            above = below = 1
            for operand, power in node.operands:
                if (value := values[operand.index]) is None:
                    return None
                if power > 0:
                    above = above * pow(value, int(power), field.prime) % field.prime
                else:
                    below = below * pow(value, -int(power), field.prime) % field.prime
            return above if below == 1 else above * field.inverse(below) % field.prime if below else None
        if node.kind in (FormulaKind.SUM, FormulaKind.NAMED, FormulaKind.NUMBER):
            total = field.of(node.number)
            for operand, weight in node.operands:
                if (value := values[operand.index]) is None:
                    return None
                total += value if weight == 1 else value * field.of(weight)
            return total % field.prime
        if node.index in self.given:
            return self.given[node.index]
        if node.kind is FormulaKind.CALL and node.varies:
            return field.draw((node.name, node.by, *[values[operand.index] for operand, _ in node.operands]))
        return field.draw(node.index)
