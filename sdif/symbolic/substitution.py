"""Solving equations by substitution alone, each for a symbol that it is linear or quadratic in.

The symbols that are never solved for are independent. They are carried as random numbers (see `values.py`), which
keeps every formula one number long. Nothing is approximated, and nothing is iterated.
"""

from collections import Counter, defaultdict
from collections.abc import Callable, Collection, Mapping, Sequence
from enum import IntEnum
from functools import reduce
from heapq import heappop, heappush
from itertools import pairwise
from operator import and_
from typing import NamedTuple

from sdif.model.runtime import give_up_if_late
from sdif.symbolic.polynomials import ModularMonomial, ModularPolynomial, accumulate, divided_by, multiplied, symbols_of
from sdif.symbolic.values import Field

_MOST_TERMS = 2000
# Linear consequences are sought among all equations at first, and later only among so few.
_COMBINED_ROWS = 40


class Move(IntEnum):
    """What can be done with an equation. The surest comes first."""

    SHORT = 0  # Linear, with one or two terms.
    ONE_TERM = 1  # One of its factors is zero.
    LAST = 2  # It has a symbol of its own, so it can be solved after all the others.
    LINEAR = 3
    DIVIDE = 4  # Its terms share a factor, which on the running branch is not zero.


class Ranking(NamedTuple):
    """Symbols of higher `rank` are sooner taken as independent, and later as zero. None of `held` is put last."""

    rank: Mapping[int, float]
    held: Collection[int]


class Substitution:
    """`values` has every symbol. Those in `implicit` are not independent after all: an equation of a higher degree
    fixes them, or they stand in one of the `unsolved` equations. Another plan may avoid that by other roles for
    the symbols in `regretted`. Another draw for those in `unlucky` may give a square root that was lacking.
    `branched` says that one of two roots was taken."""

    def __init__(
        self, equations: Sequence[ModularPolynomial], field: Field, plan: Ranking, draw: Callable[[int], int]
    ) -> None:
        self.field, self.plan, self.draw = field, plan, draw
        self.values: dict[int, int] = {}
        self.implicit: set[int] = set()
        self.regretted: set[int] = set()
        self.unlucky: set[int] = set()
        self.unsolved = 0
        self.branched = False
        self._rows: dict[int, ModularPolynomial] = {}
        self._where: defaultdict[int, set[int]] = defaultdict(set)
        self._queue: list[tuple[Move, int, int]] = []
        self._univariate: set[int] = set()
        self._solved: list[tuple[int, int, ModularPolynomial]] = []
        # The independent symbols that went into each row, as bits by their place in `_chosen`.
        self._sources = [0] * len(equations)
        self._chosen: list[int] = []
        self._given_up: list[tuple[int, set[int]]] = []
        for i, equation in enumerate(equations):
            self._put(i, equation)
        self._forward()
        self._backward(sorted({symbol for equation in equations for symbol in symbols_of(equation)}))

    def _put(self, i: int, row: ModularPolynomial) -> None:
        """Replace an equation. An empty one holds, and is dropped."""
        give_up_if_late()
        before, after = symbols_of(self._rows.pop(i, {})), symbols_of(row)
        for symbol in before - after:
            holders = self._where[symbol]
            holders.remove(i)
            if len(holders) == 1:
                heappush(self._queue, (Move.LAST, 0, min(holders)))
        for symbol in after - before:
            self._where[symbol].add(i)
        self._univariate.discard(i)
        if after:
            self._rows[i] = row
            heappush(self._queue, (Move.SHORT if len(row) <= 2 else Move.LAST, len(row), i))
            if len(after) == 1:
                self._univariate.add(i)
        elif row:
            self._give_up(i, row)
            self.regretted.update(self._chosen[-1:])

    def _give_up(self, i: int, row: ModularPolynomial) -> None:
        self.unsolved += 1
        self._given_up.append((i, symbols_of(row)))

    def _forward(self) -> None:
        rank = self.plan.rank
        waiting = sorted(self._where, key=lambda symbol: (rank[symbol], symbol))
        while self._rows:
            while self._queue:
                step, length, i = heappop(self._queue)
                if i in self._rows and not self._try(step, i) and step < Move.DIVIDE:
                    heappush(self._queue, (Move(step + 1), length, i))
            if not self._rows or ((not self._chosen or len(self._rows) <= _COMBINED_ROWS) and self._combine()):
                continue
            if self._univariate:
                self._solve_alone(min(self._univariate))
            elif self._where[symbol := waiting.pop()]:
                self._choose(symbol)
            else:
                while not self._where[waiting[-1]]:
                    waiting.pop()

    def _solve_alone(self, i: int) -> None:
        """An equation in one symbol is solved if it is quadratic. Otherwise the symbol is implicit."""
        row, field = self._rows[i], self.field
        (symbol,) = symbols_of(row)
        if max(map(len, row)) == 2:
            a, b, c = (row.get((symbol,) * power, 0) for power in (2, 1, 0))
            if (root := field.square_root(b * b - 4 * a * c)) is not None:
                self.branched = True
                constant: ModularPolynomial = {(): (b - root) % field.prime} if b != root else {}
                self._put(i, {(symbol,): 2 * a % field.prime, **constant})
                return
            if self._sources[i]:
                self.unlucky.add(self._chosen[self._sources[i].bit_length() - 1])
        self.regretted.update(self._chosen[-1:])
        self.implicit.add(symbol)
        self._put(i, {})
        self._choose(symbol)

    def _try(self, step: Move, i: int) -> bool:
        row, rank = self._rows[i], self.plan.rank
        if step is Move.ONE_TERM and len(row) == 1:
            self._put(i, {(min(symbols_of(row), key=rank.__getitem__),): 1})
            return True
        if step is Move.LAST and (own := self._own_symbols(row)):
            self._solved.append((min(own, key=rank.__getitem__), i, row))
            self._put(i, {})
            return True
        if (step is Move.LINEAR or (step is Move.SHORT and len(row) <= 2)) and max(map(len, row)) == 1:
            symbol = min(symbols_of(row), key=lambda s: (len(self._where[s]), rank[s]))
            scale = -self.field.inverse(row[(symbol,)])
            self._solved.append((symbol, i, row))
            self._put(i, {})
            form = {m: value * scale % self.field.prime for m, value in row.items() if m != (symbol,)}
            self._replace(symbol, form, self._sources[i])
            return True
        if step is Move.DIVIDE and set(next(iter(row))).intersection(*row):
            common = list(reduce(and_, map(Counter, row)).elements())
            self._put(i, {divided_by(m, common): v for m, v in row.items()} if len(row) > 1 else {(common[0],): 1})
            return True
        return False

    def _own_symbols(self, row: ModularPolynomial) -> list[int]:
        """Those that stand in no other equation, and in this one to the first power and not in every term."""
        terms = Counter(symbol for monomial in row for symbol in set(monomial))
        raised = {a for monomial in row for a, b in pairwise(monomial) if a == b}
        own = (s for s in sorted(terms) if len(self._where[s]) == 1 and s not in self.plan.held)
        return [symbol for symbol in own if terms[symbol] < len(row) and symbol not in raised]

    def _choose(self, symbol: int) -> None:
        self.values[symbol] = self.draw(symbol)
        self._chosen.append(symbol)
        self._replace(symbol, {(): self.values[symbol]}, 1 << len(self._chosen) - 1)

    def _replace(self, symbol: int, form: ModularPolynomial, sources: int) -> None:
        prime = self.field.prime
        for i in sorted(self._where[symbol]):
            row = self._rows[i]
            self._sources[i] |= sources
            holding = {m: value for m, value in row.items() if symbol in m}
            total = {m: value for m, value in row.items() if symbol not in m}
            if len(total) + sum(len(form) ** m.count(symbol) for m in holding) > _MOST_TERMS and len(form) > 1:
                self._give_up(i, row)
                self._put(i, {})
                continue
            for monomial, value in holding.items():
                term = {tuple([other for other in monomial if other != symbol]): 1}
                for _ in range(monomial.count(symbol)):
                    term = multiplied(term, form, prime)
                accumulate(total, value, term, prime)
            self._put(i, total)

    def _combine(self) -> bool:
        """Find sums of equations in which all products cancel, as component balances add up to a total balance."""
        prime, found = self.field.prime, False
        standing = Counter(monomial for row in self._rows.values() for monomial in row)
        pivots: dict[ModularMonomial, tuple[int, ModularPolynomial, int]] = {}
        for i, row in list(self._rows.items()):
            if any(len(monomial) > 1 and standing[monomial] == 1 for monomial in row):
                continue
            row, sources = dict(row), self._sources[i]
            while len(row) < _MOST_TERMS and (known := [(pivots[m][0], m) for m in row if m in pivots]):
                monomial = min(known)[1]
                _, pivot, more = pivots[monomial]
                accumulate(row, -row[monomial] * self.field.inverse(pivot[monomial]), pivot, prime)
                sources |= more
            if not (products := [monomial for monomial in row if len(monomial) > 1]):
                self._sources[i], found = sources, True
                self._put(i, row)
            elif len(row) < _MOST_TERMS:
                pivots[min(products, key=standing.__getitem__)] = (len(pivots), row, sources)
        return found

    def _backward(self, symbols: Sequence[int]) -> None:
        values, prime = self.values, self.field.prime
        solved = {symbol for symbol, _, _ in self._solved}
        for symbol in symbols:
            if symbol not in solved and symbol not in values:
                values[symbol] = self.draw(symbol)
                self._chosen.append(symbol)
        sources = {symbol: 1 << k for k, symbol in enumerate(self._chosen)}
        for symbol, i, row in reversed(self._solved):
            slope = rest = 0
            sources[symbol] = self._sources[i]
            for monomial, value in row.items():
                for other in monomial:
                    if other != symbol:
                        value = value * values[other] % prime
                        sources[symbol] |= sources[other]
                slope, rest = (slope + value, rest) if symbol in monomial else (slope, rest + value)
            slope, rest = slope % prime, rest % prime
            values[symbol] = -rest * self.field.inverse(slope) % prime if slope else self.draw(symbol)
            if not slope and rest:
                self._give_up(i, row)
            if not (slope and rest) and max(map(len, row)) > 1:
                self.regretted.add(symbol)
        spoilt = 0
        for i, held in self._given_up:
            spoilt = reduce(int.__or__, (sources[symbol] for symbol in held), spoilt | self._sources[i])
        self.implicit.update(symbol for k, symbol in enumerate(self._chosen) if spoilt >> k & 1)
