"""Rational functions in factored form, which is the form in which the zero-check tree sees a formula.

A product only adds exponents. A sum is multiplied out, less what its terms share, and factored again by FLINT. Where
that would be too long, the sum is *veiled*: it stands as one new symbol, in terms of which later sums can still cancel.
So a result of zero is always true, and a result that holds a veiled sum may be zero without showing it.
"""

import itertools
import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from typing import TYPE_CHECKING, NamedTuple

from gmpy2 import mpq

from sdif.symbolic.graph import Formula

if TYPE_CHECKING:
    from flint import fmpz_mpoly, fmpz_mpoly_ctx

# A sum is veiled if multiplying it out could give more terms than the first, or if it has more than the second.
_MOST_EXPANDED, _MOST_TERMS = 100_000, 1500
_MOST_SYMBOLS, _HIGHEST_DEGREE = 60, 24  # Past these, one factorisation can take seconds.
_MOST_FACTORS = 40  # Terms with more distinct factors hardly ever multiply out.
_MOST_LISTED = 100  # Terms that are taken one by one, which is far slower than FLINT.
_MOST_FACTORED = 200  # Terms of a polynomial that is linear in none of its symbols. A longer one is left whole.
# Work is counted so that it does not depend on the machine, in units of about a microsecond.
_WORK_PER_SUM, _WORK_PER_FACTOR, _WORK_PER_TERM = 150, 10, 2


@dataclass
class Budget:
    """The work that is `left`."""

    left: float = math.inf


class Factor:
    """An irreducible factor: a `symbol` of the model, a `polynomial` in the `generators`, or a veiled sum of `terms`.

    The generators are symbols and veiled sums. `symbols` has those that stand in it at any depth, and `size` counts its
    terms likewise. It is `plain` if no veiled sum is among them.
    """

    def __init__(
        self,
        index: int,
        symbol: Formula | None = None,
        polynomial: "fmpz_mpoly | None" = None,
        generators: tuple["Factor", ...] = (),
        terms: tuple["Factored", ...] = (),
    ) -> None:
        self.index, self.symbol, self.polynomial, self.generators, self.terms = (
            index,
            symbol,
            polynomial,
            generators,
            terms,
        )
        self._parts = parts = {*generators, *(factor for term in terms for factor, _ in term.powers)}
        self.plain: bool = not terms and all(part.plain for part in parts)
        own = len(terms) if polynomial is None else len(polynomial)
        self.size: int = own + sum(part.size for part in parts)

    @cached_property
    def symbols(self) -> frozenset["Factor"]:
        found, waiting = {self}, [self]
        while waiting:
            new = waiting.pop()._parts - found
            found |= new
            waiting += new
        return frozenset(factor for factor in found if factor.symbol)

    def monomials(self) -> Iterator["Factored"]:
        """The terms of a polynomial or of a veiled sum."""
        yield from self.terms
        for exponents, coefficient in () if self.polynomial is None else self.polynomial.terms():
            powers = zip(self.generators, map(int, exponents), strict=True)
            yield Factored(mpq(int(coefficient)), tuple([pair for pair in powers if pair[1]]))


class Factored(NamedTuple):
    """`scale` times each factor to its power. The factors are in order of their index."""

    scale: mpq
    powers: tuple[tuple[Factor, int], ...] = ()

    @property
    def numerator(self) -> list[Factor]:
        return [factor for factor, power in self.powers if power > 0]

    @property
    def size(self) -> int:
        return sum(factor.size for factor, _ in self.powers)


ZERO, ONE = Factored(mpq(0)), Factored(mpq(1))


class _Root(NamedTuple):
    """A symbol whose power `degree` is `base` to the power `raised`."""

    degree: int
    base: Factored
    raised: int


def alone(factor: Factor) -> Factored:
    """The factor as a whole function."""
    return Factored(ONE.scale, ((factor, 1),))


@cache
def _ring(symbols: int) -> "fmpz_mpoly_ctx":
    from flint import fmpz_mpoly_ctx

    return fmpz_mpoly_ctx.get(("x", symbols), "lex")


def _irreducibles(polynomial: "fmpz_mpoly") -> Iterator[tuple["fmpz_mpoly", int]]:
    """The factors of a primitive polynomial with their powers, each up to its sign."""
    from flint import fmpq_mpoly

    while not polynomial.is_constant():
        slopes = [polynomial.derivative(k) for k, degree in enumerate(polynomial.degrees()) if degree == 1]
        if not slopes and len(polynomial) > _MOST_FACTORED:
            yield polynomial, 1
            return
        if not slopes:
            # Over the integers, python-flint 0.9 fails to sort factors that have long coefficients.
            for factor, power in fmpq_mpoly(polynomial).factor()[1]:
                yield polynomial.context().from_dict({key: value.p for key, value in factor.terms()}), int(power)
            return
        # Less what a and b share, a*x + b is irreducible. Most polynomials of a plant are so, and a gcd is quick.
        shared = polynomial.gcd(min(slopes, key=len))
        yield polynomial / shared, 1
        polynomial = shared


def _in_order(powers: dict[Factor, int]) -> tuple[tuple[Factor, int], ...]:
    return tuple(sorted([pair for pair in powers.items() if pair[1]], key=lambda pair: pair[0].index))


class Rationals:
    """Makes factors, and gives the same object for the same one. Past the budget, every sum is veiled."""

    def __init__(self, budget: Budget) -> None:
        self.budget = budget
        self._factors: dict[object, Factor] = {}
        self._sums: dict[frozenset[Factored], Factored] = {}
        self._roots: dict[Factor, _Root] = {}

    def symbol(self, formula: Formula) -> Factor:
        """A variable, a parameter or a call."""
        if formula not in self._factors:
            self._factors[formula] = Factor(len(self._factors), symbol=formula)
        return self._factors[formula]

    def root(self, symbol: Factor, base: Factored, exponent: mpq) -> None:
        """Take note that the symbol is the base to this fraction."""
        self._roots[symbol] = _Root(int(exponent.denominator), base, int(exponent.numerator))

    def product(self, parts: Iterable[tuple[Factored, int]]) -> Factored:
        """Each part to its power. No part with a negative power may be zero."""
        scale, powers = ONE.scale, dict[Factor, int]()
        for part, times in parts:
            scale *= part.scale**times
            for factor, power in part.powers:
                powers[factor] = powers.get(factor, 0) + power * times
        if not scale:
            return ZERO
        whole = []
        for root in [factor for factor in powers if factor in self._roots] if self._roots else ():
            degree, base, raised = self._roots[root]
            times = int(powers[root] / degree)
            powers[root] -= times * degree
            whole += [(base, raised * times)] if times else []
        found = Factored(scale, _in_order(powers))
        return self.product([(found, 1), *whole]) if whole else found

    def sum(self, terms: Iterable[Factored]) -> Factored:
        """The sum of the terms."""
        scales: dict[tuple[tuple[Factor, int], ...], mpq] = {}
        for scale, powers in terms:
            scales[powers] = scales.get(powers, ZERO.scale) + scale
        unlike = [Factored(scale, powers) for powers, scale in scales.items() if scale]
        if len(unlike) < 2:
            return unlike[0] if unlike else ZERO
        tables = [dict(term.powers) for term in unlike]
        every = {factor for table in tables for factor in table}
        self.budget.left -= _WORK_PER_FACTOR * len(every)
        if len(every) > _MOST_FACTORS or self.budget.left < 0:
            return self._veiled(unlike)
        shared = {factor: min(table.get(factor, 0) for table in tables) for factor in every}
        lead = unlike[0].scale
        rest = [
            Factored(term.scale / lead, _in_order({f: table.get(f, 0) - least for f, least in shared.items()}))
            for term, table in zip(unlike, tables, strict=True)
        ]
        if (key := frozenset(rest)) not in self._sums:
            self._sums[key] = self._multiplied_out(rest) or self._veiled(rest)
        return self.product([(Factored(lead, _in_order(shared)), 1), (self._sums[key], 1)])

    def expanded(self, value: Factored) -> list[Factored]:
        """Terms whose sum is the function: its polynomial factors are multiplied out, if that is short."""
        sums = [factor for factor, power in value.powers if factor.polynomial is not None for _ in range(power)]
        if math.prod(len(factor.polynomial or ()) for factor in sums) > _MOST_LISTED:
            return [value]
        rest = value._replace(powers=tuple(pair for pair in value.powers if pair[0] not in sums))
        choices = itertools.product(*(factor.monomials() for factor in sums))
        return [self.product([(rest, 1), *((term, 1) for term in choice)]) for choice in choices]

    def partial(self, factor: Factor, generator: int) -> Factored:
        """The derivative of a polynomial by the generator with this number."""
        assert factor.polynomial is not None
        self.budget.left -= _WORK_PER_SUM + _WORK_PER_TERM * len(factor.polynomial)
        return self._factored(factor.polynomial.derivative(generator), factor.generators)

    def _veiled(self, terms: Sequence[Factored]) -> Factored:
        if (key := frozenset(terms)) not in self._factors:
            self._factors[key] = Factor(len(self._factors), terms=tuple(terms))
        return alone(self._factors[key])

    def _multiplied_out(self, terms: Sequence[Factored]) -> Factored | None:
        """None if that is too long. No term has a negative power."""
        factors = {factor for term in terms for factor, _ in term.powers}
        generators = sorted({g for factor in factors for g in factor.generators or [factor]}, key=lambda g: g.index)
        length = sum(math.prod(len(f.polynomial or [f]) ** power for f, power in term.powers) for term in terms)
        if length > _MOST_EXPANDED or len(generators) > _MOST_SYMBOLS:
            return None
        self.budget.left -= _WORK_PER_SUM + _WORK_PER_TERM * length
        ring, place = _ring(len(generators)), {generator: k for k, generator in enumerate(generators)}
        lifted = {
            factor: ring.gen(place[factor])
            if factor.polynomial is None
            else factor.polynomial.project_to_context(ring, {k: place[g] for k, g in enumerate(factor.generators)})
            for factor in factors
        }
        denominator = math.lcm(*(int(term.scale.denominator) for term in terms))
        total = ring.constant(0)
        for scale, powers in terms:
            term = ring.constant(int(scale * denominator))
            for factor, power in powers:
                term *= lifted[factor] ** power
            total += term
        if len(total) > _MOST_TERMS or total.total_degree() > _HIGHEST_DEGREE:
            return None
        common = Factored(mpq(denominator))
        degrees = zip(generators, total.degrees(), strict=True) if self._roots else ()
        if not any(
            generator in self._roots and degree >= self._roots[generator].degree for generator, degree in degrees
        ):
            return self.product([(self._factored(total, generators), 1), (common, -1)])
        # A square root has come to be squared, and is replaced term by term.
        if len(total) > _MOST_LISTED:
            return None
        self.budget.left -= _WORK_PER_SUM * len(total)
        monomials = Factor(-1, polynomial=total, generators=tuple(generators)).monomials()
        return self.sum([self.product([(monomial, 1), (common, -1)]) for monomial in monomials])

    def _factored(self, total: "fmpz_mpoly", generators: Sequence[Factor]) -> Factored:
        if total.is_zero():
            return ZERO
        scale, powers = mpq(int(total.leading_coefficient())), dict[Factor, int]()
        monomial = total.term_content()
        for generator, degree in zip(generators, monomial.degrees(), strict=True):
            powers[generator] = int(degree)
        for polynomial, power in _irreducibles(total / monomial):
            lead = int(polynomial.leading_coefficient())
            factor = self._irreducible(polynomial if lead > 0 else -polynomial, generators)
            powers[factor] = powers.get(factor, 0) + power
            scale /= abs(lead) ** power
        return Factored(scale, _in_order(powers))

    def _irreducible(self, polynomial: "fmpz_mpoly", generators: Sequence[Factor]) -> Factor:
        """Each polynomial is kept in a ring of its own generators, so its cost does not grow with the model."""
        used = [k for k, degree in enumerate(polynomial.degrees()) if degree]
        if len(used) < len(generators):
            polynomial = polynomial.project_to_context(_ring(len(used)), {k: n for n, k in enumerate(used)})
        own = tuple([generators[k] for k in used])
        if (key := (own, str(polynomial))) not in self._factors:
            self._factors[key] = Factor(len(self._factors), polynomial=polynomial, generators=own)
        return self._factors[key]
