"""Equations in SymEngine, for formulas that people read. SymPy factors and cancels. No text is ever parsed."""

import random
from collections import Counter
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple, TypeAlias

import symengine as se

from sdif.model.expression import Expr
from sdif.model.fluids import spec_of
from sdif.model.operators import FUNCTION, OPERATORS, PARAMETER

if TYPE_CHECKING:
    import sympy

Symbolic: TypeAlias = Any  # A SymEngine expression: the library has no annotations.

_DEEPEST, _FACTORED_TERMS = 80, 60
# A larger formula is slow to factor, and seldom comes out short enough to show.
_CANCELLED_SIZE, _CANCELLED_SYMBOLS = 120, 10
# Adding terms one at a time would take quadratic time.
_MANY_OPERANDS = {"+": se.Add, "*": se.Mul}


class OpaqueCall(NamedTuple):
    """A dependency-only function, held as one symbol."""

    function: str
    arguments: tuple[Symbolic, ...]


class _Formulas:
    """What the table of operators needs to build formulas."""

    def __init__(self, symbols: "Symbols") -> None:
        self.symbols = symbols

    def call(self, name: str, a: Symbolic) -> Symbolic:
        return getattr(se, name)(a)

    def pi(self) -> Symbolic:
        return se.pi

    def resolution(self) -> Symbolic:
        return se.Integer(0)

    def choose(self, test: Symbolic, above: Symbolic, otherwise: Symbolic) -> Symbolic:
        return self.opaque("if", [se.Integer(0) + part for part in (test, above, otherwise)])

    def opaque(self, name: str, arguments: Sequence[Symbolic]) -> Symbolic:
        return self.symbols.call(OpaqueCall(name, tuple(arguments)))


class Symbols:
    """Converts expressions to SymEngine's, with a symbol for each call of a dependency-only function."""

    def __init__(self) -> None:
        self.calls: dict[Symbolic, OpaqueCall] = {}
        self.constants: set[Symbolic] = set()
        self._symbols: dict[OpaqueCall, Symbolic] = {}
        self._point: dict[Symbolic, Symbolic] = {}

    def convert(self, expr: Expr) -> Symbolic:
        """An expression of the model as SymEngine's."""
        if isinstance(expr, str):
            return se.Symbol(expr)
        if not isinstance(expr, tuple):
            return se.Rational(expr.numerator, expr.denominator)
        operator, parts = expr[0], [self.convert(a) for a in expr[1:]]
        if operator[0] == PARAMETER:
            self.constants.add(symbol := se.Symbol(operator[1:]))
            return symbol
        if operator[0] == FUNCTION:
            return self.call(OpaqueCall(operator[1:], tuple(parts)))
        if operator in _MANY_OPERANDS:
            return _MANY_OPERANDS[operator](*parts)
        entry = OPERATORS[operator]
        return (entry.symbolic or entry.value)(_Formulas(self), parts)

    def call(self, call: OpaqueCall) -> Symbolic:
        """The symbol that stands for this call."""
        if call not in self._symbols:
            spec, arguments = spec_of(call.function), list(map(text, call.arguments))
            shown = spec.text(arguments) if spec else f"{call.function}({', '.join(arguments)})"
            self._symbols[call] = symbol = se.Symbol(shown)
            self.calls[symbol] = call
        return self._symbols[call]

    def variables(self, e: Symbolic) -> set[Symbolic]:
        """The variables that the formula depends on, inside function calls too."""
        found: set[Symbolic] = set()
        for symbol in e.free_symbols:
            if symbol in self.calls:
                found.update(*map(self.variables, self.calls[symbol].arguments))
            elif symbol not in self.constants:
                found.add(symbol)
        return found

    def size(self, e: Symbolic, most: int) -> int:
        """The number of nodes, or something above `most` if there are more, or if they are nested too deep."""
        size, level = 0, [e]
        for _ in range(_DEEPEST):
            size += len(level)
            if not level or size > most:
                break
            level = [
                part for node in level for part in (self.calls[node].arguments if node in self.calls else node.args)
            ]
        return size if not level else max(size, most + 1)

    def looks_zero(self, e: Symbolic) -> bool:
        """False proves that the formula is not identically zero: it has a value at a random point."""
        for symbol in e.free_symbols - self._point.keys():
            self._point[symbol] = se.Rational(random.Random(str(symbol)).randrange(2**39, 2**41), 2**40)
        try:
            rough, fine = (
                e.xreplace({symbol: self._point[symbol].n(bits) for symbol in e.free_symbols}).n(bits)
                for bits in (400, 800)
            )
            return not abs(complex(rough / fine) - 1) < 1e-12
        except (RuntimeError, TypeError, ArithmeticError):
            return True

    def factors(self, e: Symbolic) -> list[Symbolic]:
        """The factors of the numerator, without powers and numbers; [e] if there is nothing to take apart."""
        if e.is_Add:
            top, bottom = _fraction(e)
            if not bottom.is_Number:
                return [top]
            return self._sum_factors(e)
        parts = []
        for part in e.args if e.is_Mul else [e]:
            if part.is_Pow and part.args[1].is_Number:
                parts += [part.args[0]] if part.args[1] > 0 else []
            elif not part.is_Number:
                parts.append(part)
        return parts or [se.Integer(1)]

    def _sum_factors(self, e: Symbolic) -> list[Symbolic]:
        """SymPy is slow to find that a sum has no factors, so the plain cases are settled without it."""
        terms = [
            {f.args[0] if f.is_Pow else f for f in (t.args if t.is_Mul else [t]) if not f.is_Number} for t in e.args
        ]
        if common := sorted((f for f in set.intersection(*terms) if f.is_Symbol), key=str):
            product = se.Mul(*common)
            return [*common, se.Add(*(term / product for term in e.args))]
        standing = Counter(symbol for term in e.args for symbol in term.free_symbols)
        lone = any(standing[f] == 1 for t in e.args for f in (t.args if t.is_Mul else [t]) if f.is_Symbol)
        expanded = all(f.is_Symbol for term in terms for f in term)
        if (lone and expanded) or len(standing) > 8 or _terms(e) > _FACTORED_TERMS // 3 or _degree(e) > 12:
            return [e]
        factored = _factored(e)
        return [e] if factored.is_Add or len(parts := self.factors(factored)) == 1 else parts

    def tidy(self, e: Symbolic) -> Symbolic:
        """The shorter of the formula and its expansion."""
        if e.is_Atom or _terms(e) > _FACTORED_TERMS:
            return e
        expanded = se.expand(e)
        return expanded if self.size(expanded, 10_000) <= self.size(e, 10_000) else e

    def cancel(self, e: Symbolic) -> Symbolic:
        """The formula with common factors cancelled, if it is small enough to try."""
        if self.size(e, _CANCELLED_SIZE) > _CANCELLED_SIZE or len(e.free_symbols) > _CANCELLED_SYMBOLS:
            return e
        if max(map(_terms, _fraction(e))) > _FACTORED_TERMS or _degree(e) > 12:
            return e
        return min(_factored(e), self.tidy(e), key=lambda form: len(str(form)))

    def solve(self, e: Symbolic, variable: Symbolic) -> tuple[Symbolic, Symbolic] | None:
        """If `e = 0` is linear in the variable: its coefficient, and the solution."""
        slope, rest = e.diff(variable), replaced(e, {variable: se.Integer(0)})
        hidden = variable in slope.free_symbols or variable in self.variables(slope) | self.variables(rest)
        if slope == 0 or hidden or rest.has(se.zoo, se.nan):
            return None
        return slope, self.tidy(-rest / slope)


def replaced(e: Symbolic, values: dict[Symbolic, Symbolic]) -> Symbolic:
    """The formula with these symbols replaced; NaN if it is undefined there."""
    try:
        return e.xreplace(values) if values else e
    except RuntimeError:
        return se.nan


def text(e: Symbolic) -> str:
    """A formula as it would be written in a model."""
    return str(e).replace("**", "^")


def _factored(e: Symbolic) -> Symbolic:
    """Calls and roots are hidden from SymPy, which would take them apart at great length."""
    import sympy

    hidden: dict[Symbolic, Symbolic] = {}

    def hide(part: Symbolic) -> None:
        if part.is_Add or part.is_Mul or (part.is_Pow and part.args[1].is_Integer):
            for inner in part.args:
                hide(inner)
        elif part.args:
            hidden.setdefault(part, se.Symbol(f"<part {len(hidden)}>"))

    hide(e)
    factored = _from_sympy(sympy.factor(replaced(e, hidden)._sympy_()))
    return replaced(factored, {symbol: part for part, symbol in hidden.items()})


def _from_sympy(e: "sympy.Basic") -> Symbolic:
    """Adding zero converts the object, and unlike SymEngine's converter it would never read a string."""
    return se.Integer(0) + e


def _fraction(e: Symbolic) -> tuple[Symbolic, Symbolic]:
    """Numerator and denominator, with nothing expanded. SymEngine's own `as_numer_denom` can run for hours."""
    top, below = _over(e)
    return top, se.Mul(*(factor**power for factor, power in below.items()))


def _over(e: Symbolic) -> tuple[Symbolic, Counter[Symbolic]]:
    if e.is_Pow and e.args[1].is_Integer:
        (top, below), power = _over(e.args[0]), int(e.args[1])
        if power > 0:
            return top**power, Counter({factor: n * power for factor, n in below.items()})
        return se.Mul(*(factor ** (-n * power) for factor, n in below.items())), Counter({top: -power})
    if not (e.is_Add or e.is_Mul):
        return e, Counter()
    parts = [_over(part) for part in e.args]
    if e.is_Mul:
        return se.Mul(*(top for top, _ in parts)), sum((below for _, below in parts), Counter())
    common: Counter[Symbolic] = Counter()
    for _, below in parts:
        common |= below
    return se.Add(*(se.Mul(top, *(f**n for f, n in (common - below).items())) for top, below in parts)), common


def _terms(e: Symbolic) -> int:
    """A bound on the number of terms after expansion."""
    sizes = [_terms(part) for part in e.args]
    if e.is_Pow and e.args[1].is_Number:
        return int(min(sizes[0] ** min(int(abs(e.args[1])) + (not e.args[1].is_Integer), 30), 10**9))
    if not e.is_Mul:
        return max(1, sum(sizes) if e.is_Add else max(sizes, default=1))
    total = 1
    for size in sizes:
        total = min(total * size, 10**9)
    return total


def _degree(e: Symbolic) -> float:
    """A measure of the powers in the formula. SymPy takes exp(1000*x) and x^0.001 for polynomials of high degree."""
    inner = max(map(_degree, e.args), default=1)
    if e.is_Pow:
        terms = e.args[1].args if e.args[1].is_Add else [e.args[1]]
        numbers = [n for term in terms for n in (term.args if term.is_Mul else [term]) if n.is_Rational]
        return inner * max((max(abs(int(n.p)), int(n.q)) for n in numbers), default=1)
    return inner
