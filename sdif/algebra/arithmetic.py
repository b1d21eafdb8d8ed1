"""The three kinds of number that elimination runs on, each with its own way to tell that a sum is zero.

Code elsewhere must not apply Python's operators to these numbers: gmpy2 would round the result to the precision
of the surrounding context, which is that of a double.
"""

import random
from abc import ABC, abstractmethod
from collections.abc import Hashable
from typing import Any, TypeAlias

import gmpy2

from sdif.model.expression import Number

Entry: TypeAlias = Any  # A gmpy2 number, for which the library has no annotations, or a traced number.
Row: TypeAlias = dict[int, Entry]


class Undecided(ArithmeticError):
    """This arithmetic cannot answer: fractions have grown too long, or a sum is neither clearly zero nor nonzero."""


class Arithmetic(ABC):
    """A kind of number. Unless it is `exact`, a sum may be too close to zero to tell, and raises `Undecided`."""

    exact = True

    @abstractmethod
    def number(self, value: Number) -> Entry:
        """An int or a Fraction as a number of this kind."""

    @abstractmethod
    def cancelling(self, entry: Entry, pivot: Entry) -> Entry:
        """The factor -entry/pivot."""

    @abstractmethod
    def accumulate(self, row: Row, factor: Entry, source: Row) -> None:
        """Add `factor` times `source` to `row`, and drop the entries that cancel."""

    def fingerprint(self, value: Entry) -> Hashable:
        """Equal for equal numbers, and almost never for others."""
        key: Hashable = value
        return key

    def approximate(self, value: Entry) -> float | None:
        """The number as a double, if it has a size at all."""
        return float(gmpy2.mpfr(value))

    def random(self, rng: random.Random) -> Entry:
        """A number from so large a range that it is all but certainly generic."""
        return self.number(rng.getrandbits(62) | 1 << 62)


class Rational(Arithmetic):
    """Fractions, for as long as they stay below `bits`."""

    def __init__(self, bits: int = 1200) -> None:
        self.bits = bits

    def number(self, value: Number) -> Entry:
        return gmpy2.mpq(value)

    def cancelling(self, entry: Entry, pivot: Entry) -> Entry:
        return -entry / pivot

    def accumulate(self, row: Row, factor: Entry, source: Row) -> None:
        if factor.numerator.bit_length() + factor.denominator.bit_length() > self.bits:
            raise Undecided
        for key, value in source.items():
            if key not in row:
                row[key] = factor * value
            elif total := row[key] + factor * value:
                row[key] = total
            else:
                del row[key]


class Modular(Arithmetic):
    """Whole numbers modulo a random prime of 127 bits: exact, unless that prime happens to divide a minor."""

    def __init__(self, rng: random.Random) -> None:
        self.prime = gmpy2.next_prime(rng.getrandbits(126) | 1 << 126)
        self._inverses: dict[int, Entry] = {}  # A model has few distinct denominators.

    def number(self, value: Number) -> Entry:
        if value.denominator not in self._inverses:
            self._inverses[value.denominator] = gmpy2.divm(1, value.denominator, self.prime)
        return value.numerator * self._inverses[value.denominator] % self.prime

    def cancelling(self, entry: Entry, pivot: Entry) -> Entry:
        return gmpy2.divm(-entry, pivot, self.prime)

    def approximate(self, value: Entry) -> float | None:
        return None

    def accumulate(self, row: Row, factor: Entry, source: Row) -> None:
        prime = self.prime
        for key, value in source.items():
            if total := (row.get(key, 0) + factor * value) % prime:
                row[key] = total
            else:
                del row[key]


class Floating(Arithmetic):
    """Floats of `bits` bits. A sum is zero if it loses 70 % of them, and nonzero if it loses less than 30 %.

    `largest_zero` and `smallest_nonzero` track the gap between the two, as fractions of the terms summed.
    """

    exact = False

    def __init__(self, bits: int) -> None:
        self.bits = bits
        self.context = gmpy2.context(precision=bits)
        # Looked up once, since most rows are so short that the look-up would cost as much as their sums.
        self._multiply, self._multiply_add = self.context.mul, self.context.fma
        self._divide, self._negate = self.context.div, self.context.minus
        self._zero = gmpy2.mpfr(0)
        self._coarse = gmpy2.context(precision=bits // 3)
        self.zero_below = gmpy2.exp2(-int(0.7 * bits))
        self.nonzero_above = gmpy2.exp2(-int(0.3 * bits))
        self.largest_zero = gmpy2.mpfr(0)
        self.smallest_nonzero = gmpy2.mpfr(1)
        self._plainly_larger = 0  # A sum whose exponent changes by more is above `smallest_nonzero`, with no division.

    def number(self, value: Number) -> Entry:
        if isinstance(value, int):
            return self.context.add(self._zero, value)  # Several times quicker than the constructor.
        return gmpy2.mpfr(gmpy2.mpq(value), self.bits)

    def cancelling(self, entry: Entry, pivot: Entry) -> Entry:
        return self._negate(self._divide(entry, pivot))

    def accumulate(self, row: Row, factor: Entry, source: Row) -> None:
        multiply, multiply_add, exponent = self._multiply, self._multiply_add, gmpy2.get_exp
        for key, value in source.items():
            if key not in row:
                row[key] = multiply(factor, value)
                continue
            old = row[key]
            row[key] = total = multiply_add(factor, value, old)
            if total and exponent(total) - exponent(old) > self._plainly_larger:
                continue
            left = abs(total / old)
            if left < self.smallest_nonzero:
                if left < self.zero_below:
                    del row[key]
                    if left > self.largest_zero:
                        self.largest_zero = left
                elif left > self.nonzero_above:
                    self.smallest_nonzero, self._plainly_larger = left, exponent(left)
                else:
                    raise Undecided

    def fingerprint(self, value: Entry) -> Hashable:
        key: Hashable = self._coarse.plus(value)
        return key

    def agree(self, a: Row, b: Row) -> bool:
        """Whether two computations of a row, at different precisions, have a quarter of the bits in common."""
        tolerance, subtract = gmpy2.exp2(-self.bits // 4), self.context.sub
        return a.keys() == b.keys() and all(abs(subtract(v, b[key]) / v) < tolerance for key, v in a.items())
