"""The model's expressions as formulas, and their derivatives."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from typing import TypeAlias

from gmpy2 import mpq

from sdif.model.expression import Expr, signed_terms
from sdif.model.fluids import forward_of
from sdif.model.identities import SIGNED_POWER, odd_law, per_unit
from sdif.model.operators import FUNCTION, OPERATORS, PARAMETER, Quantity
from sdif.model.plant import Model
from sdif.model.records import Equation
from sdif.model.runtime import give_up_if_late
from sdif.symbolic.graph import Formula, FormulaKind, Graph, Weighted, parts_of

Form: TypeAlias = dict[Formula, Formula]
# Whether the test of the switch with this number is above zero.
Sides: TypeAlias = Callable[[int], bool]

# The call that stands for a power which is not a small whole number.
POWER = "^"
_LARGEST_WHOLE_POWER = 8


def is_variable(node: Formula) -> bool:
    """Whether the node is a variable of the model."""
    return node.kind is FormulaKind.VARIABLE


class Calculus:
    """Functions are written in few kinds of call, so that the usual identities hold in plain algebra.

    A dependency-only function keeps its mark in its name. `switches` has the side that each test was given.
    """

    def __init__(self, model: Model, sides: Sides = lambda _: False) -> None:
        self.model, self.graph, self._sides = model, Graph(), sides
        self.switches: dict[Formula, bool] = {}
        self._made: dict[int, tuple[Expr, Formula]] = {}

    @property
    def elementary(self) -> bool:
        """Whether there are calls of known functions, which may obey identities that are not built in."""
        return any(node.kind is FormulaKind.CALL and node.name[0] != FUNCTION for node in self.graph.nodes)

    def residual(self, equation: Equation) -> Formula:
        """The left side less the right."""
        give_up_if_late()
        terms = signed_terms(equation.left, equation.right)
        return self.graph.sum([(self.formula(term), mpq(weight)) for weight, term in terms])

    def formula(self, expr: Expr) -> Formula:
        """An expression as a formula of the graph."""
        if isinstance(expr, str):
            return self.graph.variable(expr)
        if not isinstance(expr, tuple):
            return self.graph.number(expr)
        if id(expr) not in self._made:
            # The expression is kept too: an id is unique only while its object lives.
            self._made[id(expr)] = (expr, self._roots_merged(self._operation(expr)))
        return self._made[id(expr)][1]

    def _roots_merged(self, formula: Formula) -> Formula:
        """A product with the fractional powers of each base as one."""
        graph = self.graph
        if formula.kind is FormulaKind.SUM and len(formula.operands) == 1 and not formula.number:
            return graph.sum([(self._roots_merged(term), weight) for term, weight in formula.operands])
        if formula.kind is not FormulaKind.PRODUCT or not any(part.name == POWER for part in formula.arguments):
            return formula
        exponents: defaultdict[Formula, mpq] = defaultdict(mpq)
        for part, power in formula.operands:
            if part.name == POWER:
                exponents[part.arguments[0]] += power * part.arguments[1].number
        others = [(part, power) for part, power in formula.operands if part.name != POWER]
        return graph.product([*others, *((self.power(base, exponent), 1) for base, exponent in exponents.items())])

    def _operation(self, expr: tuple[Expr, ...]) -> Formula:
        graph, operator = self.graph, str(expr[0])
        if operator[0] == PARAMETER:
            return graph.parameter(operator[1:])
        if operator[0] == FUNCTION:
            if (plainer := per_unit(expr, self.model.extensive)) is None:
                plainer = self.model.fluids.rewritten(expr)
            if plainer is not None:
                return self.formula(plainer)
        if operator in ("*", "/") and (law := odd_law(expr)) is not None:
            return self.formula(law)
        parts = [self.formula(part) for part in expr[1:]]
        if operator[0] == FUNCTION:
            return graph.call(operator, parts)
        if operator in ("+", "*"):
            return (graph.sum if operator == "+" else graph.product)([(part, 1) for part in parts])
        if operator in ("^", SIGNED_POWER) and parts[1].kind is FormulaKind.NUMBER:
            return self.power(parts[0], mpq(parts[1].number))
        if operator == "^":
            return self._exp(parts[1] * self._log(parts[0]))
        entry = OPERATORS[operator]
        return graph.lift((entry.symbolic or entry.value)(self, parts))

    def power(self, base: Formula, exponent: mpq) -> Formula:
        """The base to any exponent."""
        graph = self.graph
        if exponent.denominator == 1 and abs(exponent) <= _LARGEST_WHOLE_POWER:
            return graph.product([(base, int(exponent))])
        if base is graph.one or (base is graph.zero and exponent > 0):
            return base
        if base.kind is FormulaKind.PRODUCT:
            return graph.product([(self.power(part, exponent * power), 1) for part, power in base.operands])
        if base.kind is FormulaKind.CALL and base.name == POWER:
            return self.power(base.arguments[0], exponent * base.arguments[1].number)
        whole = exponent.numerator // exponent.denominator if abs(exponent) < _LARGEST_WHOLE_POWER else 0
        return graph.product([(base, int(whole)), (graph.call(POWER, [base, graph.number(exponent - whole)]), 1)])

    def _exp(self, a: Formula) -> Formula:
        graph, factors = self.graph, list[Weighted]()
        terms = [*a.operands, (graph.one, a.number)] if a.kind is FormulaKind.SUM else [(a, 1)]
        for term, weight in terms:
            if term.kind is FormulaKind.CALL and term.name == "log":
                factors.append((self.power(term.arguments[0], mpq(weight)), 1))
            elif weight and term is not graph.zero:
                small = weight == int(weight) and abs(weight) <= _LARGEST_WHOLE_POWER
                power = int(weight) if small else 1 if weight > 0 else -1
                factors.append((graph.call("exp", [graph.sum([(term, mpq(weight) / power)])]), power))
        return graph.product(factors)

    def _log(self, a: Formula) -> Formula:
        graph = self.graph
        if a.kind is FormulaKind.PRODUCT:
            return graph.sum([(self._log(part), power) for part, power in a.operands])
        if a.kind is FormulaKind.SUM and len(a.operands) == 1 and not a.number and a.operands[0][1] > 0:
            return self._log(a.operands[0][0]) + self._log(graph.number(a.operands[0][1]))
        if a.kind is FormulaKind.CALL and a.name == "exp":
            return a.arguments[0]
        if a.kind is FormulaKind.CALL and a.name == POWER:
            return a.arguments[1] * self._log(a.arguments[0])
        return graph.zero if a is graph.one else graph.call("log", [a])

    def call(self, name: str, a: Quantity | int) -> Formula:
        """An elementary function, as `Maths` asks."""
        graph = self.graph
        argument = graph.lift(a)
        if name == "sqrt":
            return self.power(argument, mpq(1, 2))
        if name in ("exp", "log"):
            return self._exp(argument) if name == "exp" else self._log(argument)
        if name in ("sinh", "cosh", "tanh"):
            up, down = self._exp(argument), self._exp(-argument)
            return {"sinh": (up - down) / 2, "cosh": (up + down) / 2, "tanh": (up - down) / (up + down)}[name]
        if name in ("sin", "cos", "tan"):
            t = graph.call("tan", [argument / 2])
            sine, cosine = 2 * t / (1 + t * t), (1 - t * t) / (1 + t * t)
            return {"sin": sine, "cos": cosine, "tan": sine / cosine}[name]
        return graph.call(name, [argument])

    def pi(self) -> Formula:
        """Pi, as a parameter."""
        return self.graph.parameter("pi")

    def resolution(self) -> Formula:
        """Formulas are exact."""
        return self.graph.zero

    def choose(self, test: Quantity, above: Quantity | int, otherwise: Quantity | int) -> Formula:
        """The branch on the side that is chosen for this switch."""
        formula = self.graph.lift(test)
        if formula.kind is FormulaKind.NUMBER:
            side = bool(formula.number > 0)
        elif -formula in self.switches:
            side = not self.switches[-formula]
        else:
            side = self.switches.setdefault(formula, self._sides(len(self.switches)))
        return self.graph.lift(above if side else otherwise)

    def opaque(self, name: str, arguments: Sequence[Quantity]) -> Formula:
        """A call of a dependency-only function."""
        return self.graph.call(FUNCTION + name, map(self.graph.lift, arguments))

    def undone(self, call: Formula) -> tuple[Formula, tuple[int, ...]] | None:
        """For a call of an inverse: the call that gives its first argument back, and where each argument went."""
        if call.name[0] != FUNCTION or call.by:
            return None
        name, arguments = call.name[1:], call.arguments
        forward = (self.model.inverses[name], 0) if name in self.model.inverses else forward_of(name)
        if forward is None:
            return None
        undone, place = forward
        given = [*arguments[1 : place + 1], call, *arguments[place + 1 :]]
        return self.graph.call(FUNCTION + undone, given), (place, *(k for k in range(len(given)) if k != place))

    def _slope(self, call: Formula, k: int) -> Formula:
        graph, arguments = self.graph, call.arguments
        if call.name == POWER:
            return arguments[1] * call / arguments[0]
        if call.name[0] != FUNCTION:
            return graph.lift(OPERATORS[call.name].slopes(self, arguments, call)[k])
        if (undone := self.undone(call)) is None:
            return graph.call(call.name, arguments, tuple(sorted((*call.by, k))))
        forward, places = undone
        first, other = (graph.call(forward.name, forward.arguments, (places[n],)) for n in (0, k))
        return (-other if k else graph.one) / first

    def gradient(self, formula: Formula, is_leaf: Callable[[Formula], bool] = is_variable) -> Form:
        """The partial derivative by each variable, or by each other kind of leaf, gathered from the root down."""
        give_up_if_late()
        graph, gradient = self.graph, Form()
        shares: defaultdict[Formula, list[Weighted]] = defaultdict(list)
        shares[formula].append((graph.one, 1))
        for node in parts_of([formula]) or ():
            if not node.varies or (outer := graph.sum(shares.pop(node, ()))) is graph.zero:
                continue
            if is_leaf(node):
                gradient[node] = outer
                continue
            for k, (operand, weight) in enumerate(node.operands):
                if not operand.varies:
                    continue
                if node.kind is FormulaKind.CALL:
                    share = outer * self._slope(node, k)
                elif node.kind is FormulaKind.PRODUCT:
                    rest = [(part, power - (part is operand)) for part, power in node.operands]
                    share = graph.product([(outer, 1), *rest])
                else:
                    share = outer
                shares[operand].append((share, weight))
        return dict(reversed(gradient.items()))
