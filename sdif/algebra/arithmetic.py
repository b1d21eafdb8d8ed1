"""The kinds of number that elimination runs on, each with its own way to tell that a sum is zero.

Code elsewhere must not apply Python's operators to these numbers: gmpy2 would round the result to the precision
of the surrounding context, which is that of a double.
"""

import random
from abc import ABC, abstractmethod
from collections.abc import Hashable, Iterable
from operator import itemgetter
from typing import Any, TypeAlias

import gmpy2

from sdif.model.expression import Number

Entry: TypeAlias = Any  # A gmpy2 number, for which the library has no annotations, a pair of them, or a traced number.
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

    def largest(self, values: Iterable[Entry]) -> float:
        """The size of the largest of these numbers, for the choice of a pivot where the arithmetic is not exact."""
        return max(map(abs, map(float, values)))

    def confirms(self, row: Row) -> bool:
        """Whether a result passes the test that this arithmetic has for it, if any."""
        return True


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
        top, bottom = value.as_integer_ratio()
        if bottom not in self._inverses:
            self._inverses[bottom] = gmpy2.divm(1, bottom, self.prime)
        return top * self._inverses[bottom] % self.prime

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
            if not (total and exponent(total) - exponent(old) > self._plainly_larger) and self._is_zero(total, old):
                del row[key]

    def _is_zero(self, total: Entry, term: Entry) -> bool:
        """Whether a sum has cancelled, going by what is left of one of its two terms."""
        left = abs(total / term)
        if left < self.zero_below:
            if left > self.largest_zero:
                self.largest_zero = left
            return True
        if left < self.smallest_nonzero:
            if not left > self.nonzero_above:
                raise Undecided
            self.smallest_nonzero, self._plainly_larger = left, gmpy2.get_exp(left)
        return False

    def fingerprint(self, value: Entry) -> Hashable:
        key: Hashable = self._coarse.plus(value)
        return key


class Twinned(Arithmetic):
    """Pairs of a float and its twin, whose rounding noise differs. One elimination serves both.

    Where only one of the two cancels, the sum is `Undecided`.
    """

    exact = False

    def __init__(self, own: Floating, twin: Floating) -> None:
        self.own, self.twin = own, twin

    def number(self, value: Number) -> Entry:
        return self.own.number(value), self.twin.number(value)

    def cancelling(self, entry: Entry, pivot: Entry) -> Entry:
        own, twin = self.own, self.twin
        return own._negate(own._divide(entry[0], pivot[0])), twin._negate(twin._divide(entry[1], pivot[1]))

    def accumulate(self, row: Row, factor: Entry, source: Row) -> None:
        own, twin, (own_factor, twin_factor), exponent = self.own, self.twin, factor, gmpy2.get_exp
        for key, (own_value, twin_value) in source.items():
            if key not in row:
                row[key] = own._multiply(own_factor, own_value), twin._multiply(twin_factor, twin_value)
                continue
            own_old, twin_old = row[key]
            own_total = own._multiply_add(own_factor, own_value, own_old)
            twin_total = twin._multiply_add(twin_factor, twin_value, twin_old)
            row[key] = own_total, twin_total
            own_is_plain = own_total and exponent(own_total) - exponent(own_old) > own._plainly_larger
            if own_is_plain and twin_total and exponent(twin_total) - exponent(twin_old) > twin._plainly_larger:
                continue
            cancelled = own._is_zero(own_total, own_old)
            if cancelled != twin._is_zero(twin_total, twin_old):
                raise Undecided
            if cancelled:
                del row[key]

    def largest(self, values: Iterable[Entry]) -> float:
        return self.own.largest(map(itemgetter(0), values))

    def confirms(self, row: Row) -> bool:
        """Whether each number has a quarter of its bits in common with its twin."""
        tolerance, subtract = gmpy2.exp2(-self.own.bits // 4), self.own.context.sub
        return all(abs(subtract(value, twin) / value) < tolerance for value, twin in row.values())
