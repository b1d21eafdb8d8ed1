"""Elimination that notices sums which cancel to within the rounding of the constants.

Each number is carried in several *variants*: once for the constants as they are, and again for constants that are
shifted a very little in random directions. The differences show what the constants' whole ranges could do to it.
Each number also remembers how it was computed, so that a suspect can be worked out again for other constants, or at
another point of the plant, without repeating the elimination.
"""

import random
from collections.abc import Callable, Hashable, Sequence
from typing import TypeAlias

import gmpy2

from sdif.algebra.arithmetic import Arithmetic, Row
from sdif.algebra.evaluation import Real
from sdif.model.expression import Number
from sdif.model.runtime import give_up_if_late

Inputs: TypeAlias = Callable[[Hashable], Real]  # The value of each input, for one point and one set of constants.

BITS = 256
SHIFT = 2.0**-48  # The variants' constants differ by this share of their margins.
_ZERO = 2.0**-170
# A sum that the margins could cancel changes by about its own size in most directions, but by next to nothing in some.
# So there are several directions, and a far smaller change in any of them makes a suspect.
SUSPECT = 0.02
DIRECTIONS = 4
# Three digits leave an error of 0.5 % in a constant, which a power or a few products may grow to this. Parts that
# differ by more do not cancel by rounding; nor do parts whose ratio the margins swing by more, as they do at a pinch.
CLOSE = 0.05


class Traced:
    """An input, which has a `key`; a product -a/b or a*b; or a sum a + b*c."""

    __slots__ = ("key", "parts", "rule", "variants")

    def __init__(
        self, variants: Sequence[Real], rule: Callable[..., Real] | None = None, parts: tuple["Traced", ...] = ()
    ) -> None:
        self.variants, self.rule, self.parts = variants, rule, parts
        self.key: Hashable = None

    @property
    def part(self) -> "Traced | None":
        """The first part of a sum."""
        return self.parts[0] if self.rule is _sum else None

    def ancestry(self) -> list["Traced"]:
        """This number and all that it was computed from."""
        found, seen = [self], {self}
        for number in found:
            for part in number.parts:
                if part not in seen:
                    seen.add(part)
                    found.append(part)
        return found

    def replayed(self, sample: Inputs, known: dict["Traced", Real]) -> Real:
        """The value for other inputs. `known` keeps all that has been worked out for this sample."""
        waiting = [self]
        while waiting:
            number = waiting[-1]
            for part in number.parts:
                if part not in known:
                    waiting.append(part)
                    break
            else:
                waiting.pop()
                if number.rule:
                    known[number] = number.rule(*map(known.__getitem__, number.parts))
                else:
                    known[number] = number.variants[0] if number.key is None else sample(number.key)
        return known[self]


def sensitivity(variants: Sequence[Real]) -> float:
    """About how much the constants' margins can change a number, as a share of it."""
    first = variants[0]
    return float(max([abs(variant - first) for variant in variants[1:]]) / abs(first)) / SHIFT


def is_suspect(variants: Sequence[Real], part: Sequence[Real] | None = None) -> bool:
    """Whether the margins may be able to cancel a number. A sum is measured against one `part` of it."""
    if not variants[0]:
        return True
    if part is None:
        return sensitivity(variants) > SUSPECT
    shares = [total / own for total, own in zip(variants, part, strict=True)]
    return bool(SUSPECT < sensitivity(shares) < CLOSE / abs(shares[0]))


def traced_input(key: Hashable, samples: Sequence[Inputs]) -> Traced:
    """An entry of the matrix as a traced number, with a variant from each sample."""
    number = Traced([sample(key) for sample in samples])
    number.key = key
    return number


def _quotient(a: Real, b: Real) -> Real:
    return -a / b


def _product(a: Real, b: Real) -> Real:
    return a * b


def _sum(a: Real, b: Real, c: Real) -> Real:
    return a + b * c


class TracedArithmetic(Arithmetic):
    """Works in gmpy2's current context. `vanishes` judges each suspect sum, except those under the key `spared`."""

    def __init__(self, vanishes: Callable[[Traced], bool], spared: int | None = None) -> None:
        self.vanishes, self.spared = vanishes, spared

    def number(self, value: Number) -> Traced:
        return Traced([gmpy2.mpfr(gmpy2.mpq(value))] * (1 + DIRECTIONS))

    def random(self, rng: random.Random) -> Traced:
        return Traced([gmpy2.mpfr(rng.uniform(1, 2))] * (1 + DIRECTIONS))

    def cancelling(self, entry: Traced, pivot: Traced) -> Traced:
        return Traced([-a / b for a, b in zip(entry.variants, pivot.variants, strict=True)], _quotient, (entry, pivot))

    def accumulate(self, row: Row, factor: Traced, source: Row) -> None:
        give_up_if_late()
        factors = factor.variants
        for key, value in source.items():
            if (old := row.get(key)) is None:
                row[key] = Traced(
                    [a * b for a, b in zip(factors, value.variants, strict=True)], _product, (factor, value)
                )
                continue
            variants = [a + b * c for a, b, c in zip(old.variants, factors, value.variants, strict=True)]
            total = row[key] = Traced(variants, _sum, (old, factor, value))
            left = abs(variants[0] / old.variants[0])
            if left < _ZERO or (left < CLOSE and key != self.spared and self._is_artefact(total)):
                del row[key]

    def _is_artefact(self, total: Traced) -> bool:
        return is_suspect(total.variants, total.parts[0].variants) and self.vanishes(total)
