"""The factors of a formula, for the tree's edges of length 0."""

from gmpy2 import mpq

from sdif.symbolic.graph import Formula, FormulaKind, Graph

# SymPy is asked only about sums that it takes apart at once.
_MOST_TERMS, _MOST_SYMBOLS, _HIGHEST_POWER = 20, 8, 6


def factors(formula: Formula, thorough: bool) -> list[Formula]:
    """Those of the numerator, without powers and numbers; none if there is nothing to take apart."""
    if formula.kind is FormulaKind.NAMED or (
        formula.kind is FormulaKind.SUM and len(formula.operands) == 1 and not formula.number
    ):
        return factors(formula.arguments[0], thorough) or [formula.arguments[0]]
    if formula.kind is FormulaKind.PRODUCT:
        return [operand for operand, power in formula.operands if power > 0] or [formula.graph.one]
    return _factors_of_sum(formula, thorough) if formula.kind is FormulaKind.SUM else []


def _factors_of_sum(formula: Formula, thorough: bool) -> list[Formula]:
    terms = [(_powers(term), mpq(weight)) for term, weight in formula.operands]
    terms += [({}, mpq(formula.number))] if formula.number else []
    bases = list(dict.fromkeys(base for powers, _ in terms for base in powers))
    if len(bases) * len(terms) > (_MOST_TERMS * _MOST_SYMBOLS) ** 2:
        return []
    if common := _common_factors(formula.graph, terms, bases, thorough):
        return common
    if not thorough or len(terms) > _MOST_TERMS or len(bases) > _MOST_SYMBOLS:
        return []
    exponents = {tuple(powers.get(base, 0) for base in bases): weight for powers, weight in terms}
    return _polynomial_factors(exponents, bases)


def _common_factors(
    graph: Graph, terms: list[tuple[dict[Formula, int], mpq]], bases: list[Formula], thorough: bool
) -> list[Formula]:
    """The bases that all terms share, and what is left. If `thorough`, denominators are cleared too."""
    least = {base: min(powers.get(base, 0) for powers, _ in terms) for base in bases}
    shared = [base for base, power in least.items() if power > 0]
    if not shared and not (thorough and len(terms) <= _MOST_TERMS and any(least.values())):
        return []
    divisor = [(base, -least[base]) for base in (bases if thorough else shared)]
    return [*shared, graph.sum([(graph.product([*powers.items(), *divisor]), weight) for powers, weight in terms])]


def _powers(term: Formula) -> dict[Formula, int]:
    return {base: int(power) for base, power in term.operands} if term.kind is FormulaKind.PRODUCT else {term: 1}


def _polynomial_factors(terms: dict[tuple[int, ...], mpq], bases: list[Formula]) -> list[Formula]:
    columns = list(zip(*terms, strict=True))
    # With no common factor, a sum is irreducible if some symbol stands in just one term, to the first power.
    if any(sum(column) == 1 for column in columns) or max(map(max, columns)) > _HIGHEST_POWER:
        return []
    import sympy

    graph = bases[0].graph
    exact = {powers: sympy.Rational(int(w.numerator), int(w.denominator)) for powers, w in terms.items()}
    _, found = sympy.Poly.from_dict(exact, [sympy.Dummy() for _ in bases]).factor_list()
    if [power for _, power in found] == [1]:
        return []
    return [
        graph.sum([(graph.product(zip(bases, powers, strict=True)), mpq(w.p, w.q)) for powers, w in factor.terms()])
        for factor, _ in found
    ]
