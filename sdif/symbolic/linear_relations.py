"""What the tree may use of the equations when it simplifies: those that are linear in the variables and calls.

A pipe keeps its temperature, and fractions add up to one. So `T1 - T2` and `x + y - 1` may be zero without looking it.
Such relations are stated outright, or are sums of equations whose products cancel, or factors of an equation. No
nonlinear equation is solved or put into another: that is left to substitution.
"""

from collections import defaultdict
from collections.abc import Collection, Hashable, Iterator, Mapping, Sequence

from gmpy2 import mpq

from sdif.algebra.arithmetic import Rational, Row, Undecided
from sdif.algebra.elimination import Elimination
from sdif.model.expression import linear_form
from sdif.model.operators import FUNCTION
from sdif.symbolic.calculus import Calculus
from sdif.symbolic.derivatives import is_generic
from sdif.symbolic.graph import Formula, FormulaKind, parts_of
from sdif.symbolic.rational import Budget, Factor, Rationals
from sdif.symbolic.signs import Signs
from sdif.symbolic.simplifier import Simplifier

_ROUNDS = 12  # One relation can bring another to light, as along a line of pipes.
_LONGEST = 12  # A variable is not replaced by a sum of more terms: each product with it would be that much longer.


def simplifier_for(
    calculus: Calculus, residuals: Sequence[Formula], measured: Collection[Formula], budget: Budget
) -> Simplifier:
    """A simplifier that knows the linear relations among these equations."""
    nodes = parts_of(residuals) or []
    calls = [node for node in nodes if node.kind is FormulaKind.CALL and node.name[0] == FUNCTION]
    undone = []
    for call in list(calls):
        if forward := calculus.undone(call):
            calls.append(forward[0])
            undone.append(forward[0] - call.arguments[0])
    equal: dict[Formula, Formula] = {}
    rationals = Rationals(budget)  # It remembers the sums that a round leaves as they were.
    equations, partners = [*residuals, *undone], _partners(nodes)
    for number in range(_ROUNDS + 1):
        simplifier = Simplifier(calculus.graph, dict(equal), rationals)
        equations = [equation for equation in equations if not simplifier.vanishes(equation)]
        signs = Signs(calculus, simplifier)
        options = [[f for f in simplifier.of(e).numerator if not signs.is_strict(f)] for e in equations]
        zeros = [factors[0] for factors in options if len(factors) == 1]
        found, implied = _consequences(simplifier, zeros, calls, measured)
        # A flow is taken to run only once all that is certain has been drawn: that may show it to be zero.
        if not (found or implied) and (running := [_running_zero(simplifier, each, partners) for each in options]):
            zeros += filter(None, running)
            found, implied = _consequences(simplifier, zeros, calls, measured) if any(running) else ({}, [])
        if not (found or implied) or number == _ROUNDS:
            break
        equal |= found
        equations += implied
    simplifier.zeros, simplifier.partners = set(zeros), partners
    return simplifier


def dependent_equations(calculus: Calculus, residuals: Sequence[Formula], measured: Collection[Formula]) -> set[int]:
    """Nonlinear equations that are sums of others once the linear ones hold, as the last component balance is.

    Elimination would find that too, but only by multiplying out the longest formulas of all.
    """
    bare = Simplifier(calculus.graph)
    linear = [i for i, equation in enumerate(calculus.model.equations) if linear_form(equation.left, equation.right)]
    forms = _solved(bare, [factor for i in linear for factor in bare.of(residuals[i]).numerator], measured)
    simplifier = Simplifier(calculus.graph, {s: form for s, form in forms.items() if len(form.operands) <= _LONGEST})
    others = sorted(set(range(len(residuals))).difference(linear))
    return dependent_among({i: monomials_of(simplifier, residuals[i]) for i in others})


def monomials_of(simplifier: Simplifier, formula: Formula) -> dict[Hashable, mpq]:
    """The coefficient of each monomial. Each term keeps its own denominator."""
    graph, found = simplifier.graph, defaultdict[Hashable, mpq](mpq)
    terms = [*formula.operands, (graph.one, formula.number)] if formula.kind is FormulaKind.SUM else [(formula, 1)]
    for term, weight in terms:
        for scale, powers in simplifier.rationals.expanded(simplifier.of(term)):
            found[powers] += scale * weight
    return {powers: scale for powers, scale in found.items() if scale}


def dependent_among(vectors: Mapping[int, Mapping[Hashable, mpq]]) -> set[int]:
    """Vectors that are sums of the others, which are independent. None if the fractions grow too long."""
    columns: dict[Hashable, int] = {}
    rows: dict[int, Row] = {
        i: {columns.setdefault(key, len(columns)): value for key, value in vector.items()}
        for i, vector in vectors.items()
    }
    try:
        return set(Elimination(rows, Rational()).eliminate(range(len(columns))).rest)
    except Undecided:
        return set()


def _consequences(
    simplifier: Simplifier, zeros: Sequence[Factor], calls: Sequence[Formula], measured: Collection[Formula]
) -> tuple[dict[Formula, Formula], list[Formula]]:
    """Replacements for some symbols, and further equations. None holds a call, lest it come to hold itself."""
    forms = _solved(simplifier, zeros, measured)
    short = {symbol: form for symbol, form in forms.items() if len(form.operands) <= _LONGEST}
    found = {
        s: form for s, form in short.items() if all(p.kind is not FormulaKind.CALL for p in (form, *form.arguments))
    }
    implied = [e for e in _equal_arguments(simplifier, calls, forms) if not simplifier.vanishes(e)]
    return found, implied


def _partners(nodes: Sequence[Formula]) -> dict[Formula, int]:
    """How many things each one multiplies."""
    found: defaultdict[Formula, set[Formula]] = defaultdict(set)
    for node in (node for node in nodes if node.kind is FormulaKind.PRODUCT):
        for operand in node.arguments:
            found[operand].update(node.arguments)
    return {operand: len(others) for operand, others in found.items()}


def _running_zero(simplifier: Simplifier, factors: Sequence[Factor], partners: dict[Formula, int]) -> Factor | None:
    """Of the factors of an equation, the one that is zero in a running plant, if that can be told.

    It is a sum sooner than a variable. Of two variables it is the one that multiplies fewer things, as a fraction
    multiplies fewer than a flow.
    """
    weights = [max((partners.get(alias, 1) for alias, _ in simplifier.aliases(f)), default=0) for f in factors]
    return factors[weights.index(min(weights))] if len(factors) > 1 and weights.count(min(weights)) == 1 else None


def _equal_arguments(
    simplifier: Simplifier, calls: Sequence[Formula], forms: Mapping[Formula, Formula]
) -> Iterator[Formula]:
    """A monotone function has equal values only at equal arguments."""
    seen: dict[object, Formula] = {}
    for call in calls:
        arguments = [simplifier.of(argument) for argument in call.arguments]
        known = simplifier.formula(simplifier.of(call))
        value = simplifier.of(forms.get(known, known))
        for k, argument in enumerate(call.arguments):
            key = (call.name, value, k, *arguments[:k], *arguments[k + 1 :])
            if (other := seen.setdefault(key, argument)) is not argument:
                yield argument - other


def _solved(simplifier: Simplifier, zeros: Sequence[Factor], measured: Collection[Formula]) -> dict[Formula, Formula]:
    """Symbols in terms of others, from the sums of these equations that are linear.

    Dependency-only functions go first, and measured variables last. A known function is never replaced, as that would
    lose its tie to its arguments.
    """
    columns: dict[tuple[tuple[Factor, int], ...], int] = {(): 0}
    rows: dict[int, Row] = {}
    for i, zero in enumerate(dict.fromkeys(zeros)):
        terms = [(((zero, 1),), 1)] if zero.symbol else [(powers, scale) for scale, powers in zero.monomials()]
        rows[i] = {columns.setdefault(powers, len(columns)): Rational().number(1) * scale for powers, scale in terms}
    symbols = {j: p[0][0].symbol for p, j in columns.items() if len(p) == 1 and p[0][1] == 1 and p[0][0].symbol}
    calls = [j for j, symbol in symbols.items() if is_generic(symbol)]
    variables = [j for j, symbol in symbols.items() if symbol.kind is FormulaKind.VARIABLE]
    products = set(range(1, len(columns))).difference(calls, variables)
    graph = simplifier.graph
    try:
        linear = Elimination(rows, Rational()).eliminate(products).rest
        tiers = (calls, [j for j in variables if symbols[j] not in measured], variables)
        elimination = Elimination(linear, Rational()).eliminate(*tiers)
        forms = {j: elimination.express({j: Rational().number(1)}) for j in elimination.pivots}
    except Undecided:  # The fractions have grown too long.
        return {}
    return {
        symbols[j]: graph.sum([(symbols[k] if k else graph.one, weight) for k, weight in form.items()])
        for j, form in forms.items()
    }
