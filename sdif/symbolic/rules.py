"""The immediate rules of the zero-check tree: when an irreducible factor is nonzero with no further edge."""

from collections.abc import Callable
from itertools import combinations, islice

from sdif.symbolic.calculus import POWER
from sdif.symbolic.derivatives import Derivatives, is_generic
from sdif.symbolic.graph import Formula, FormulaKind
from sdif.symbolic.rational import Factor, Factored
from sdif.symbolic.signs import Signs

_TRIED = 4  # Terms, derivatives or pivots that a rule looks at. They come best first.
_MOST_TIED, _MOST_COLUMNS = 6, 12  # The size of a matrix of derivatives whose rank is sought.


class Rules:
    """`is_nonzero` answers, by a small tree, what a rule needs to know of another formula."""

    def __init__(self, derivatives: Derivatives, signs: Signs, is_nonzero: Callable[[Factored], bool]) -> None:
        self.derivatives, self.simplifier, self.signs = derivatives, derivatives.simplifier, signs
        self.is_nonzero = is_nonzero
        self._reasons: dict[Factor, str] = {}

    def at_sight(self, factor: Factor) -> str:
        """The rule by which the factor is nonzero at sight, if there is one."""
        if factor not in self._reasons:
            self._reasons[factor] = ""  # A rule that comes back to this factor gets no answer.
            self._reasons[factor] = self._rule(factor)
        return self._reasons[factor]

    def _rule(self, factor: Factor) -> str:
        if self.simplifier.undefined in factor.symbols:
            return ""
        call = factor.symbol
        if call and call.kind is FormulaKind.CALL and call.name == "exp":
            return "an exponential"
        if any(is_generic(symbol) for symbol, _ in self.simplifier.aliases(factor)):
            return "a generic, monotone function"
        if self._holds_independent_quantities(factor):
            return "it holds independent quantities only"
        if call and call.name == POWER and self.is_nonzero(self.simplifier.of(call.arguments[0])):
            return "a power of something nonzero"
        if self._is_of_one_variable(factor):
            return "a function of one variable, which varies"
        if self.signs.is_strict(factor):
            return "bounds or monotone functions fix its sign"
        if self.signs.of_terms(factor) and any(map(self.is_nonzero, islice(factor.monomials(), _TRIED))):
            return "its terms have one sign, and one of them is nonzero"
        return ""

    def may_be_zero(self, factor: Factor) -> bool:
        """Whether there are signs that a factor, which no tree has decided, is zero.

        The rules seldom fail on a short, curved polynomial in variables and generic functions, unless the equations tie
        its symbols, as they do the three compositions at a flash. With roots and exponentials in it, they often do.
        """
        if self.twins(factor):
            return True
        if not self.derivatives.unsolved.isdisjoint(self.derivatives.sources(factor)):
            return False
        curved = factor.plain and factor.polynomial is not None and factor.polynomial.total_degree() > 1
        polynomial = curved and all(s.symbol in self.derivatives.quantities(s) for s in factor.symbols)
        return polynomial or self._is_constant(factor)

    def _is_constant(self, factor: Factor) -> bool:
        directions = self.derivatives.directions(factor)[:_TRIED]
        return all(self.simplifier.is_zero(self.derivatives.of(factor, by)) for by in directions)

    def _is_open_to_vii(self, factor: Factor) -> bool:
        """The paper's proposition vii: a polynomial in independent symbols is zero only if it simplifies to 0."""
        if not factor.plain or self.simplifier.undefined in factor.symbols or self.twins(factor):
            return False
        return self.derivatives.unsolved.isdisjoint(self.derivatives.sources(factor))

    def _holds_independent_quantities(self, factor: Factor) -> bool:
        """x and exp(x) are no more tied than x and y are. Two known functions of the same quantities may be."""
        inside = {symbol: frozenset(self.derivatives.quantities(symbol)) for symbol in factor.symbols}
        functions = [own for symbol, own in inside.items() if own and symbol.symbol not in own]
        independent = all(self.derivatives.is_independent(quantity) for own in inside.values() for quantity in own)
        return independent and len(set(functions)) == len(functions) and self._is_open_to_vii(factor)

    def symbols_move_apart(self, factor: Factor) -> bool:
        """Whether the symbols' derivatives by the independent quantities have full rank."""
        if not self._is_open_to_vii(factor):
            return False
        derivatives = self.derivatives
        symbols = [symbol for symbol in sorted(factor.symbols, key=lambda s: s.index) if derivatives.quantities(symbol)]
        own = {s.symbol for s in symbols if s.symbol and derivatives.sources(s) == {s.symbol}}
        tied = [symbol for symbol in symbols if symbol.symbol not in own]
        if len(tied) > _MOST_TIED:
            return False
        columns = [by for by in derivatives.directions(factor) if by not in own][:_MOST_COLUMNS]
        return self._has_full_rank([[derivatives.of(symbol, by) for by in columns] for symbol in tied])

    def _has_full_rank(self, rows: list[list[Factored]]) -> bool:
        total, product = self.simplifier.rationals.sum, self.simplifier.rationals.product
        while rows:
            entries = sorted((e.size, i, k) for i, row in enumerate(rows) for k, e in enumerate(row) if e.scale)
            pivot = next(((i, k) for _, i, k in entries[:_TRIED] if self.is_nonzero(rows[i][k])), None)
            if pivot is None:
                return False
            top, k = rows.pop(pivot[0]), pivot[1]
            for row in rows:
                times = product([(row[k]._replace(scale=-row[k].scale), 1), (top[k], -1)])
                row[:] = [total([a, product([(times, 1), (b, 1)])]) for a, b in zip(row, top, strict=True)]
        return True

    def twins(self, factor: Factor) -> set[Formula]:
        """Calls of one generic function that are not independent, as the equations may make their arguments equal."""
        calls = sorted((s.symbol for s in factor.symbols if s.symbol and is_generic(s.symbol)), key=lambda c: c.index)
        pairs = ((a, b) for a, b in combinations(calls, 2) if (a.name, a.by) == (b.name, b.by))
        return {call for pair in pairs if not self._are_apart(*pair) for call in pair}

    def _are_apart(self, a: Formula, b: Formula) -> bool:
        differences = (self.simplifier.of(x - y) for x, y in zip(a.arguments, b.arguments, strict=True))
        return any(map(self.is_nonzero, differences))

    def _is_of_one_variable(self, factor: Factor) -> bool:
        """The paper's proposition vi, by which an observable variable always varies.

        But the equations may fix it. And if they set some variable to zero, others may follow unseen, as in a recycle.
        """
        if self.simplifier.has_zero_variable:
            return False
        inside = [own for symbol in factor.symbols if (own := self.derivatives.quantities(symbol))]
        single = factor.plain and len(inside) == 1 and len(inside[0]) == 1
        return (
            single or any(alias.kind is FormulaKind.VARIABLE for alias, _ in self.simplifier.aliases(factor))
        ) and not self._is_constant(factor)
