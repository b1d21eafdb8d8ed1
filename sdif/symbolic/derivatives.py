"""The tree's derivative edges: by an independent quantity, through the chain rule.

The paper differentiates by each measured variable. But the redundant equations tie those together, and a derivative by
a variable that cannot move alone proves nothing. So each equation is solved here for one quantity, as far as it can be
an unmeasured one, and the quantities that are left over are independent. A dependency-only function may have any value
and any slope at a point, so each of those is such a quantity too.
"""

from collections import Counter, defaultdict
from collections.abc import Collection, Mapping, Sequence, Set

from sdif.model.operators import FUNCTION
from sdif.structure.partition import partition
from sdif.symbolic.calculus import Calculus, Form, is_variable
from sdif.symbolic.graph import Formula, FormulaKind
from sdif.symbolic.rational import ONE, ZERO, Factor, Factored, alone
from sdif.symbolic.signs import LOG_MEAN
from sdif.symbolic.simplifier import Simplifier
from sdif.symbolic.slopes import Slopes


def is_generic(node: Formula) -> bool:
    """Whether the node is a value or a slope of a dependency-only function."""
    return node.kind is FormulaKind.CALL and node.name[0] == FUNCTION and node.name != LOG_MEAN


def _is_quantity(node: Formula) -> bool:
    return node.kind is FormulaKind.VARIABLE or is_generic(node)


class _Dependence(Slopes):
    """Takes short pivots first, and among those the unmeasured quantities.

    Few of the slopes are ever needed, so each is left in terms of quantities that may have slopes in turn. Those come
    earlier in `slopes`.
    """

    def __init__(self, simplifier: Simplifier, measured: Collection[Formula], work: int) -> None:
        super().__init__(simplifier.graph, simplifier, work)
        self.measured = measured

    def price(self, variable: Formula, entry: Formula) -> int:
        return 2 * max(1, self.algebra.doubt(entry)) + (variable in self.measured)

    def _substituted(self, i: int, slope: Form) -> Form:
        return slope


def _perhaps_absent(simplifier: Simplifier) -> set[Formula]:
    """Fractions that only balance each other, as those of a component do that no feed brings into a loop.

    They are zero, though no one equation says so. Solved for a flow instead, their balances would seem to stop that.
    """
    rows = []
    for zero in simplifier.zeros if simplifier.has_zero_variable else ():
        fractions = [_fraction_in(term, simplifier.partners) for term in zero.monomials()]
        if fractions and all(fractions):
            rows.append(sorted({fraction.index for fraction in fractions if fraction}))
    blocks = partition(sorted(rows), {j for row in rows for j in row}).blocks if rows else []
    return {simplifier.graph.nodes[j] for block in blocks for j in block.columns}


def _fraction_in(term: Factored, partners: Mapping[Formula, int]) -> Formula | None:
    """Of a product of variables, the one that multiplies the fewest things."""
    variables = [factor.symbol for factor in term.numerator if factor.symbol and is_variable(factor.symbol)]
    ranked = sorted(variables, key=lambda variable: partners.get(variable, 0))
    return ranked[0] if len(ranked) > 1 and partners.get(ranked[0], 0) < partners.get(ranked[-1], 0) else None


def derivatives_on(
    calculus: Calculus, simplifier: Simplifier, residuals: Sequence[Formula], work: int
) -> "Derivatives":
    """The derivatives along the solutions of these equations."""
    rows, unsolved = dict[int, Form](), _perhaps_absent(simplifier)
    for zero in sorted(simplifier.zeros, key=lambda zero: zero.index):
        rows[len(rows)] = calculus.gradient(simplifier.formula(alone(zero)), _is_quantity)
    for residual in (residual for residual in residuals if not simplifier.vanishes(residual)):
        # It is not known which of its factors is zero.
        unsolved.update(calculus.gradient(simplifier.formula(simplifier.of(residual)), _is_quantity))
    dependence = _Dependence(simplifier, set(map(calculus.graph.variable, calculus.model.sensors)), work)
    for group, columns in dependence.groups(rows, dict.fromkeys(v for row in rows.values() for v in row)):
        dependence.solve({i: rows[i] for i in group}, columns)
    return Derivatives(calculus, simplifier, dependence.slopes, unsolved | dependence.hard | {dependence.spoilt})


class Derivatives:
    """`slopes[x][v]` is dx/dv for each dependent quantity x. Nothing is known of how the `unsolved` ones move."""

    def __init__(
        self, calculus: Calculus, simplifier: Simplifier, slopes: Mapping[Formula, Form], unsolved: Set[Formula]
    ) -> None:
        self.calculus, self.simplifier, self.rationals = calculus, simplifier, simplifier.rationals
        self.slopes, self.unsolved = slopes, unsolved
        self._partials: dict[Factor, Form] = {}
        self._sources: dict[Factor, frozenset[Formula]] = {}
        self._derivatives: dict[tuple[Factor, Formula], Factored] = {}
        self._slopes_by: defaultdict[Formula, dict[Formula, Factored]] = defaultdict(dict)
        self._moved_by: dict[Formula, frozenset[Formula]] = {}
        for quantity, slope in slopes.items():
            self._moved_by[quantity] = frozenset({quantity} & unsolved).union(*map(self._sources_of, slope))

    def _sources_of(self, quantity: Formula) -> frozenset[Formula]:
        return self._moved_by[quantity] if quantity in self._moved_by else frozenset([quantity])

    def _slope(self, quantity: Formula, by: Formula) -> Factored:
        """By the chain rule, which may pass through too many quantities for recursion."""
        known, waiting = self._slopes_by[by], [quantity]
        known[by] = ONE
        while waiting:
            if (last := waiting[-1]) in known:
                waiting.pop()
                continue
            through = {v: slope for v, slope in self.slopes[last].items() if by in self._sources_of(v)}
            if lacking := [v for v in through if v not in known]:
                waiting += lacking
            else:
                terms = ([(self.simplifier.of(slope), 1), (known[v], 1)] for v, slope in through.items())
                known[last] = self.rationals.sum(map(self.rationals.product, terms))
        return known[quantity]

    def quantities(self, symbol: Factor) -> Form:
        """The partial derivative of a symbol by each quantity in it."""
        if symbol not in self._partials:
            assert symbol.symbol
            self._partials[symbol] = self.calculus.gradient(symbol.symbol, _is_quantity)
        return self._partials[symbol]

    def sources(self, factor: Factor) -> frozenset[Formula]:
        """The quantities with no slopes of their own that the factor depends on."""
        if factor not in self._sources:
            if factor.symbol:
                self._sources[factor] = frozenset[Formula]().union(*map(self._sources_of, self.quantities(factor)))
            else:
                self._sources[factor] = frozenset[Formula]().union(*map(self.sources, factor.symbols))
        return self._sources[factor]

    def is_independent(self, quantity: Formula) -> bool:
        """Whether it can take any value, whatever the other independent ones are."""
        return quantity not in self.slopes and quantity not in self.unsolved

    def directions(self, factor: Factor) -> list[Formula]:
        """The independent quantities that move the factor. Those that move the fewest of its symbols come first.

        If only one moves, the derivative is a product of two shorter formulas, and the tree goes on by factors.
        """
        if not self.unsolved.isdisjoint(self.sources(factor)):
            return sorted((v for v in self.sources(factor) if v.by and is_generic(v)), key=lambda v: -v.index)
        moved = Counter(source for symbol in factor.symbols for source in self.sources(symbol))
        own = {symbol.symbol for symbol in factor.symbols}
        return sorted(moved, key=lambda source: (moved[source], source not in own, -source.index))

    def of(self, factor: Factor, by: Formula) -> Factored:
        """The derivative by an independent quantity."""
        if by not in self.sources(factor):
            return ZERO
        if (factor, by) not in self._derivatives:
            self._derivatives[factor, by] = self.rationals.sum(self._terms(factor, by))
        return self._derivatives[factor, by]

    def _terms(self, factor: Factor, by: Formula) -> list[Factored]:
        product = self.rationals.product
        if factor.symbol:
            moved = ((v, partial) for v, partial in self.quantities(factor).items() if by in self._sources_of(v))
            return [product([(self.simplifier.of(partial), 1), (self._slope(v, by), 1)]) for v, partial in moved]
        terms = []
        for k, generator in enumerate(factor.generators):
            if (inner := self.of(generator, by)).scale:
                terms.append(product([(self.rationals.partial(factor, k), 1), (inner, 1)]))
        for term in factor.terms:
            for part, power in term.powers:
                if (inner := self.of(part, by)).scale:
                    terms.append(product([(term._replace(scale=term.scale * power), 1), (alone(part), -1), (inner, 1)]))
        return terms
