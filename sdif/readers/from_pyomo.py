"""Pyomo and IDAES models."""

import math
from collections.abc import Iterable, Iterator
from fractions import Fraction
from typing import Any

from sdif.model import expression as ex
from sdif.model import limits
from sdif.model.errors import InputError, Problem, did_you_mean, listing
from sdif.model.expression import BadConstant, Expr
from sdif.model.plant import Attributes, Equation, Model, Sensor
from sdif.model.runtime import collector_paused


class _Unsupported(Exception):
    pass


@collector_paused()
def from_pyomo(model: Any, measured: Iterable[Any] = ()) -> Model:
    """The active equalities of a Pyomo block, such as an IDAES flowsheet, with sensors on the `measured` variables.

    Parameters and fixed variables become constants, unless they are measured; external functions become
    dependency-only functions. Bounds and current values guide the witness. `measured` holds variables or named
    expressions, indexed or not, slices, or names. Raises `InputError`, naming each constraint that cannot be read.
    """
    try:
        import pyomo.environ as pyo
    except ImportError:
        raise ImportError("from_pyomo needs Pyomo: pip install pyomo") from None

    if not hasattr(model, "component_data_objects") or not model.is_constructed():
        raise InputError("from_pyomo needs a ConcreteModel, an instance of an abstract one, or a block")
    file = "Pyomo model" if model.name == "unknown" else str(model.name)
    sensors = {variable.name: variable for variable in _sensors(model, measured, file)}
    reader = _Expressions(sensors)
    equations, inequalities, errors = [], [], []
    # A measured expression, such as an outlet flow of an IDAES flash, becomes a variable that equals it.
    derived = [sensor for sensor in sensors.values() if sensor.ctype is pyo.Expression]
    for constraint in [*model.component_data_objects(pyo.Constraint, active=True, descend_into=True), *derived]:
        try:
            if constraint.ctype is pyo.Expression:
                equations.append(Equation(constraint.name, constraint.name, reader.read(constraint)))
            elif constraint.equality:
                sides = constraint.expr.args if len(constraint.expr.args) == 2 else (constraint.body, constraint.upper)
                equations.append(Equation(constraint.name, reader.read(sides[0]), reader.read(sides[1])))
            else:
                inequalities.append(constraint.name)
        except (_Unsupported, BadConstant) as error:
            errors.append(f"the constraint '{constraint.name}' cannot be read: {error}")
    errors += _unsupported_components(model)
    names = ex.variables_in(*(side for equation in equations for side in (equation.left, equation.right)))
    if not errors:
        errors += [f"'{name}' is measured, but stands in no active equality" for name in sensors.keys() - set(names)]
    if errors or not names:
        errors = sorted(errors)[: limits.ERRORS_SHOWN] or ["there is no active equality with a free variable"]
        raise InputError(*(Problem(error, file) for error in errors))
    notes = [f"inequalities are left out: {listing(inequalities)}"] if inequalities else []
    if freed := [name for name, variable in sensors.items() if getattr(variable, "fixed", False)]:
        notes.append(f"fixed but measured, so taken as free to vary: {listing(freed)}")
    # An equality among fixed values holds only to rounding, and says nothing about any variable.
    if idle := {eq.label for eq in equations if not ex.variables_in(eq.left, eq.right)}:
        notes.append(f"equalities with no free variable are left out: {listing(sorted(idle))}")
    return Model(
        variables=tuple(names),
        equations=tuple(equation for equation in equations if equation.label not in idle),
        sensors=dict.fromkeys(sensors, Sensor()),
        attributes={name: _attributes(reader.variables[name]) for name in names if name in reader.variables},
        file=file,
        warnings=tuple(Problem(note, file, severity="warning") for note in notes),
    )


def _unsupported_components(model: Any) -> Iterator[str]:
    for component in model.component_objects(active=True, descend_into=True):
        kind = component.ctype.__name__
        if kind in ("Disjunction", "LogicalConstraint", "SOSConstraint", "Complementarity", "ExternalGreyBoxBlock"):
            yield f"'{component.name}' is a {kind}, which sdif cannot read"
        elif kind == "Arc":
            yield f"the arc '{component.name}' is not expanded; apply TransformationFactory('network.expand_arcs')"
        elif kind == "DerivativeVar":
            yield f"'{component.name}' is a derivative that is not discretised; sdif reads steady states"


def _sensors(model: Any, measured: Any, file: str) -> Iterator[Any]:
    import pyomo.environ as pyo
    from pyomo.core.base.indexed_component_slice import IndexedComponent_slice

    for item in [measured] if isinstance(measured, str) or hasattr(type(measured), "is_indexed") else measured:
        found = item
        if isinstance(item, str):
            options = (block.find_component(item) for block in (model.model(), model))
            found = next((option for option in options if option is not None), None)
        if found is None:
            known = (variable.name for variable in model.component_data_objects(pyo.Var))
            raise InputError(Problem(f"there is no variable '{item}'{did_you_mean(item, known)}", file))
        if isinstance(found, IndexedComponent_slice):
            yield from _sensors(model, list(found), file)
        elif getattr(found, "ctype", None) not in (pyo.Var, pyo.Expression):
            message = f"'{getattr(found, 'name', found)}' is not a variable or a named expression"
            raise InputError(Problem(message, file))
        else:
            yield from found.values() if found.is_indexed() else [found]


def _attributes(variable: Any) -> Attributes:
    numbers = (None if v is None or not math.isfinite(v) else float(v) for v in (*variable.bounds, variable.value))
    low, high, guess = numbers
    unit = variable.get_units()
    return Attributes(low, high, guess, "" if unit is None or str(unit) == "dimensionless" else str(unit))


def _number(value: Any) -> ex.Number:
    """A float is taken as the decimal that it prints as, so 0.1 + 0.2 is 0.3 here too."""
    if not math.isfinite(value):
        raise _Unsupported(f"it holds the number {value}")
    return ex.checked(value if isinstance(value, int) else Fraction(repr(float(value))))


class _Expressions:
    def __init__(self, sensors: dict[str, Any]) -> None:
        from pyomo.core.expr.visitor import StreamBasedExpressionVisitor

        self.sensors = sensors
        self.variables: dict[str, Any] = {}
        self._seen: dict[int, Expr] = {}
        self._walker = StreamBasedExpressionVisitor(beforeChild=self._before, exitNode=self._combine)

    def read(self, node: Any) -> Expr:
        descend, value = self._before(None, node, 0)
        expr: Expr = self._walker.walk_expression(node) if descend else value
        size, depth = ex.extent(expr, limits.TERMS)
        if size > limits.TERMS or depth > limits.NESTING:
            raise _Unsupported(f"it is past the limit of {limits.TERMS:,} terms or {limits.NESTING} levels")
        return expr

    def _before(self, _: Any, node: Any, __: int) -> tuple[bool, Any]:
        if isinstance(node, str):
            return False, ("text", node)
        if not hasattr(node, "is_expression_type"):
            return False, _number(node)
        if id(node) in self._seen:
            return False, self._seen[id(node)]
        if node.is_expression_type():
            return True, None
        if node.is_variable_type() and (not node.fixed or node.name in self.sensors):
            if not node.is_continuous():
                raise _Unsupported(f"'{node.name}' is a discrete variable; fix it")
            self.variables[node.name] = node
            self._seen[id(node)] = node.name
            return False, node.name
        value = node(exception=False)
        return (False, ("$" + node.name,)) if value is None else self._before(None, value, 0)

    def _combine(self, node: Any, parts: list[Any]) -> Expr:
        from pyomo.core.expr import numeric_expr as kinds

        if node.is_named_expression_type():
            self._seen[id(node)] = parts[0]
            return self._seen[id(node)]
        if isinstance(node, kinds.ExternalFunctionExpression):
            # A Python callback has a hidden argument that only identifies it.
            parts = [
                part
                for part, argument in zip(parts, node.args, strict=True)
                if "FunctionID" not in type(argument).__name__
            ]
            texts = [part[1] for part in parts if isinstance(part, tuple) and part[0] == "text"]
            arguments = [part for part in parts if not (isinstance(part, tuple) and part[0] == "text")]
            # Blocks that each declare the same compiled function share it; Python callbacks are all different.
            compiled = type(node._fcn).__name__ == "AMPLExternalFunction"
            name = ".".join([node._fcn._function if compiled else node._fcn.name, *texts])
            return ("@" + name, *arguments) if arguments else ("$" + name,)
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
        if name in ex.UNARY:
            return ex.apply(name, parts)
        if name in ("sinh", "cosh"):
            up, down = ex.apply("exp", parts), ex.apply("exp", [ex.negate(parts[0])])
            return ex.divide(ex.add([up, down if name == "cosh" else ex.negate(down)]), 2)
        if isinstance(node, kinds.Expr_ifExpression) or name in ("==", "<", "<="):
            name = "Expr_if"
        if not ex.variables_in(*parts) and (value := node(exception=False)) is not None:
            return _number(value)
        raise _Unsupported(f"it uses {name}, which sdif does not support")
