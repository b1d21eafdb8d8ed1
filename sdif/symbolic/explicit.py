"""What a formula becomes when the equations that can be solved explicitly are substituted into it.

The paper's proposition vii says that a formula in independent variables is zero only if it simplifies to 0. Any
variables can play that part, if the others are given in terms of them. A call counts as a variable of its own: no
algebraic relation ties a generic or transcendental function to its arguments, but for those of `_consequences`.
"""

import random
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

from sdif.model.operators import FUNCTION
from sdif.symbolic.calculus import POWER, Calculus
from sdif.symbolic.graph import Formula, FormulaKind, Graph, parts_of
from sdif.symbolic.polynomials import Expansion, ModularPolynomial
from sdif.symbolic.substitution import Ranking, Substitution
from sdif.symbolic.values import Field, ModularValues

_PLANS, _ROUNDS, _DRAWS = 8, 6, 30
# Where each of these functions is zero, and what it is there for those that are never zero.
_KNOWN_POINTS = {"log": (1, 0), "exp": (0, 1), POWER: (0, 0), "tan": (0, 0), "atan": (0, 0), "asin": (0, 0)}


class Explicit(NamedTuple):
    """Values after the substitution, at two draws that differ only in the symbols that are left implicit."""

    first: ModularValues
    second: ModularValues
    branched: bool = False

    @property
    def complete(self) -> bool:
        return self.second is self.first

    def vanishes(self, formula: Formula) -> bool:
        """Whether the formula is zero once the explicit equations are substituted."""
        if formula.kind is FormulaKind.NUMBER:
            return not formula.number
        return self.first[formula] == 0

    def independent(self, formula: Formula) -> bool:
        """Whether nothing implicit is left in the formula."""
        return formula.kind is FormulaKind.NUMBER or (
            self.first[formula] is not None and self.first[formula] == self.second[formula]
        )


def substituted(calculus: Calculus, residuals: Sequence[Formula], seed: int, effort: int) -> Explicit:
    """`effort` counts the equations handled in all plans and draws; each round gets half of what is left."""
    graph, field = calculus.graph, Field(seed)
    calls = [node for node in parts_of(residuals) or () if node.kind is FormulaKind.CALL and node.varies]
    identities = []
    for call in list(calls):
        if undone := calculus.undone(call):
            calls.append(undone[0])
            identities.append(undone[0] - call.arguments[0])
    expansion = Expansion(ModularValues(graph, field, {}))
    pending = [*residuals, *identities]
    for number in range(1, _ROUNDS + 1):
        for residual in pending:
            expansion.add(residual)
        best = _best_substitution(graph, expansion.equations, field, effort // 2**number)
        first = ModularValues(graph, field, best.values)
        if not (pending := list(dict.fromkeys(_consequences(calls, first)))):
            break
    if not (best.implicit or pending):
        return Explicit(first, first, best.branched)
    again = Substitution(
        expansion.equations,
        field,
        best.plan,
        lambda s: field.draw((s, "other")) if s in best.implicit else best.draw(s),
    )
    unsettled = {node.index: field.draw((node.index, "other")) for node in parts_of(pending) or ()}
    return Explicit(first, ModularValues(graph, field, again.values | unsettled), best.branched)


def _best_substitution(graph: Graph, equations: Sequence[ModularPolynomial], field: Field, effort: int) -> Substitution:
    """Plans differ in what they solve, and may end on different branches. The running one has fewest coincidences."""
    partners: defaultdict[int, set[int]] = defaultdict(set)
    for equation in equations:
        for monomial in equation:
            for symbol in monomial:
                partners[symbol].update(monomial)
    # A flow multiplies more things than a fraction does. With the flows given, balances are linear.
    base = {s: len(others) + 0.5 * (graph.nodes[s].kind is not FormulaKind.VARIABLE) for s, others in partners.items()}
    noise, regretted = random.Random(field.seed), set[int]()
    tried: list[tuple[tuple[int, ...], Substitution]] = []
    runs = max(2, effort // len(equations))
    for number in range(_PLANS):
        rank = {s: value * noise.lognormvariate(0, number / _PLANS) for s, value in base.items()}
        rank |= {s: -1 / rank[s] for s in regretted}
        plan, draws = Ranking(rank, frozenset(regretted)), Counter[int]()
        for _ in range(_DRAWS):
            found, runs = Substitution(equations, field, plan, _drawing(field, draws)), runs - 1
            if not found.unlucky or found.unsolved or runs <= 0:
                break
            draws = draws + Counter(found.unlucky)
        values = list(found.values.values())
        tried.append(((values.count(0), found.unsolved, len(found.implicit), -len(set(values))), found))
        tried.sort(key=lambda entry: entry[0])
        (score, best), clean = tried[0], not tried[0][1].implicit
        if clean and (len(set(best.values.values())) == len(best.values) and not score[0]):
            break
        if runs <= 0 or (clean and len(tried) > 1 and tried[1][0] == score):
            break
        regretted ^= found.regretted
    return tried[0][1]


def _drawing(field: Field, draws: Counter[int]) -> Callable[[int], int]:
    return lambda symbol: field.draw((symbol, draws[symbol]))


def _consequences(calls: Sequence[Formula], values: ModularValues) -> Iterator[Formula]:
    """Equations that the values break, though they follow from a function's being a function, and monotone."""
    by_arguments: dict[object, Formula] = {}
    by_rest: dict[object, Formula] = {}
    for call in calls:
        arguments, value = [values[argument] for argument in call.arguments], values[call]
        if values[twin := by_arguments.setdefault((call.name, *arguments), call)] != value:
            yield call - twin
        for k, argument in enumerate(call.arguments):
            rest = (call.name, value, k, *arguments[:k], *arguments[k + 1 :])
            if values[other := by_rest.setdefault(rest, argument)] != arguments[k]:
                yield argument - other
        if call.name in _KNOWN_POINTS:
            at, known = _KNOWN_POINTS[call.name]
            if (arguments[0] == at) != (value == known):
                yield call - known if arguments[0] == at else call.arguments[0] - at
        elif call.name == FUNCTION + "lmtd" and arguments[0] == arguments[1] != value:
            yield call - call.arguments[0]
