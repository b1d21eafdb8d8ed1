"""Pyomo's expression trees as sdif's."""

import math
from fractions import Fraction
from typing import TYPE_CHECKING

from sdif.model import expression as ex
from sdif.model import limits
from sdif.model.expression import Expr
from sdif.model.operators import BUILT_IN, FUNCTION, PARAMETER, ROUNDED
from sdif.model.rounded import folded, is_rounded, leaf

if TYPE_CHECKING:
    from pyomo.core.base.component import ComponentData
    from pyomo.core.base.var import VarData
    from pyomo.core.expr.numvalue import NumericValue

_TEXT, _CONDITION = "text", "condition"  # Parts that are no expressions by themselves.


class Unsupported(Exception):
    """A part of an expression that sdif cannot read. The message says why."""


class Expressions:
    """`variables` collects those met. If `unfolding`, rounded constants stay leaves (see `model/rounded.py`)."""

    def __init__(self, sensors: dict[str, "ComponentData"], unfolding: bool = False) -> None:
        from pyomo.core.expr.visitor import StreamBasedExpressionVisitor

        self.sensors, self.unfolding = sensors, unfolding
        self.variables: dict[str, VarData] = {}
        self.constant_names: dict[str, str] = {}
        self._arities: dict[str, list[int]] = {}
        self._seen: dict[int, Expr] = {}
        self._walker = StreamBasedExpressionVisitor(beforeChild=self._before, exitNode=self._combine)

    def renamed_functions(self) -> list[str]:
        """The external functions that are called with several numbers of arguments."""
        return [name for name, arities in self._arities.items() if len(arities) > 1]

    def read(self, node: "NumericValue") -> Expr:
        """A Pyomo expression as sdif's. Raises `Unsupported` if that cannot be done."""
        descend, value = self._before(None, node, 0)
        expr: Expr = self._walker.walk_expression(node) if descend else value
        size, depth = ex.extent(expr, limits.TERMS)
        if size > limits.TERMS or depth > limits.NESTING:
            raise Unsupported(f"it is past the limit of {limits.TERMS:,} terms or {limits.NESTING} levels")
        if ex.find([expr], (_TEXT, _CONDITION).__contains__):
            raise Unsupported("it uses a text or a comparison as a number")
        return expr

    def _number(self, value: float, name: str = "") -> Expr:
        """A float is taken as the decimal that it prints as."""
        if isinstance(value, int):
            return ex.checked(int(value))
        if not math.isfinite(value):
            raise Unsupported(f"it holds the number {value}")
        decimal = repr(abs(float(value))).removesuffix(".0")
        size: Expr = ex.checked(Fraction(decimal))
        if self.unfolding and is_rounded(decimal):
            size = leaf(decimal)
            if name and isinstance(size, tuple):
                self.constant_names.setdefault(size[0].removeprefix(ROUNDED), name if value > 0 else "-" + name)
        return ex.negate(size) if value < 0 else size

    def _before(self, _: object, node: "NumericValue", __: int) -> tuple[bool, Expr]:
        if isinstance(node, str):
            return False, (_TEXT, node)
        if node is None:
            raise Unsupported("it holds a named expression that is empty")
        if not hasattr(node, "is_expression_type"):
            return False, self._number(node)
        if id(node) in self._seen:
            return False, self._seen[id(node)]
        if node.is_expression_type():
            if node.is_named_expression_type() and node.expr is None:
                raise Unsupported(f"the expression '{node.name}' is empty")
            return True, 0  # The value is not used.
        if node.is_variable_type() and (not node.fixed or node.name in self.sensors):
            if not node.is_continuous():
                raise Unsupported(f"'{node.name}' is a discrete variable; fix it")
            self.variables[node.name] = node
            self._seen[id(node)] = node.name
            return False, node.name
        value = node(exception=False)
        if value is None:
            return False, (PARAMETER + node.name,)
        if isinstance(value, float) and node.is_component_type():
            return False, self._number(value, node.name)
        return self._before(None, value, 0)

    def _combine(self, node: "NumericValue", parts: list[Expr]) -> Expr:
        from pyomo.core.expr import numeric_expr as kinds
        from pyomo.core.expr.relational_expr import RelationalExpression

        if node.is_named_expression_type():
            self._seen[id(node)] = parts[0]
            return self._seen[id(node)]
        if isinstance(node, kinds.ExternalFunctionExpression):
            return self._external(node, parts)
        if isinstance(node, RelationalExpression):
            return _condition(node, parts)
        if isinstance(node, kinds.Expr_ifExpression):
            return _choice(*parts)
        if self.unfolding and isinstance(node, kinds.PowExpression) and isinstance(whole := folded(parts[1]), int):
            parts[1] = whole
        for kind, operator in (
            (kinds.SumExpression, "+"), (kinds.ProductExpression, "*"), (kinds.DivisionExpression, "/"),
            (kinds.PowExpression, "^"), (kinds.NegationExpression, "-"),
            (kinds.MaxExpression, "max"), (kinds.MinExpression, "min"),
        ):  # fmt: skip
            if isinstance(node, kind):
                if operator in "+*":
                    parts = [a for p in parts for a in (p[1:] if isinstance(p, tuple) and p[0] == operator else [p])]
                return ex.apply(operator, parts)
        name = node.getname()
        if name in BUILT_IN:
            return ex.apply(name, parts)
        if not ex.variables_in(*parts) and (value := node(exception=False)) is not None:
            return self._number(value)
        raise Unsupported(f"it uses {name}, which sdif does not support")

    def _external(self, node: "NumericValue", parts: list[Expr]) -> Expr:
        # A Python callback has a hidden argument that only identifies it.
        parts = [
            part for part, argument in zip(parts, node.args, strict=True) if "FunctionID" not in type(argument).__name__
        ]
        texts = [part[1] for part in parts if isinstance(part, tuple) and part[0] == _TEXT]
        arguments = [part for part in parts if not (isinstance(part, tuple) and part[0] == _TEXT)]
        # Blocks that each declare the same compiled function share it; Python callbacks are all different.
        compiled = type(node._fcn).__name__ == "AMPLExternalFunction"
        name = ".".join([node._fcn._function if compiled else node._fcn.name, *texts])
        arities = self._arities.setdefault(name, [])
        if len(arguments) not in arities:
            arities.append(len(arguments))
        if len(arguments) != arities[0]:
            name += f".of{len(arguments)}"
        return (FUNCTION + name, *arguments) if arguments else (PARAMETER + name,)


def _condition(node: "NumericValue", parts: list[Expr]) -> Expr:
    """A comparison, as tests that must all come out right: each is a quantity, and 1 if it must be above zero."""
    from pyomo.core.expr import relational_expr as kinds

    if isinstance(node, kinds.EqualityExpression | kinds.NotEqualExpression):
        apart = ex.apply("abs", [ex.subtract(*parts)])
        return (_CONDITION, apart, int(isinstance(node, kinds.NotEqualExpression)))
    tests: list[Expr] = []
    for low, high, strict in zip(parts, parts[1:], node.strict if len(parts) > 2 else [node.strict], strict=False):
        tests += [ex.subtract(high, low), 1] if strict else [ex.subtract(low, high), 0]
    return (_CONDITION, *tests)


def _choice(condition: Expr, then: Expr, otherwise: Expr) -> Expr:
    if not (isinstance(condition, tuple) and condition[0] == _CONDITION):
        condition = (_CONDITION, ex.apply("abs", [condition]), 1)
    for quantity, above in zip(condition[1::2], condition[2::2], strict=True):
        then = ex.apply("if", [quantity, then, otherwise] if above else [quantity, otherwise, then])
    return then
