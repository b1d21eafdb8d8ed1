"""Pyomo and IDAES models."""

import math
from collections.abc import Iterable, Iterator
from itertools import pairwise
from typing import TYPE_CHECKING

from sdif.model import expression as ex
from sdif.model import limits
from sdif.model.errors import InputError, Problem, did_you_mean, listing
from sdif.model.expression import BadConstant, Expr
from sdif.model.operators import is_open
from sdif.model.plant import Model
from sdif.model.records import Assumption, Attributes, Equation, Sensor
from sdif.model.rounded import constants_in
from sdif.model.runtime import own_settings
from sdif.readers.pyomo.arcs import flowsheet_from
from sdif.readers.pyomo.expressions import Expressions, Unsupported

if TYPE_CHECKING:
    from pyomo.core.base.block import BlockData
    from pyomo.core.base.component import ComponentData
    from pyomo.core.base.constraint import ConstraintData
    from pyomo.core.base.expression import ExpressionData
    from pyomo.core.base.var import VarData


@own_settings()
def from_pyomo(model: "BlockData", measured: Iterable[object] = (), faults: Iterable[object] = ()) -> Model:
    """The active equalities of a Pyomo block, such as an IDAES flowsheet, with sensors on the `measured` variables.

    Parameters and fixed variables become constants, unless they are measured; external functions become
    dependency-only functions. Inequalities become assumptions; with bounds and current values, they guide the
    witness. `measured` holds variables or named expressions, indexed or not, slices, or names. `faults` holds
    the variables that are zero in a sound plant, such as leaks; they may be fixed.
    Raises `InputError`, naming each constraint that cannot be read.
    """
    try:
        import pyomo.environ as pyo
    except ImportError:
        raise ImportError("from_pyomo needs Pyomo: pip install pyomo") from None

    if not hasattr(model, "component_data_objects") or not model.is_constructed():
        raise InputError("from_pyomo needs a ConcreteModel, an instance of an abstract one, or a block")
    file = "Pyomo model" if model.name == "unknown" else str(model.name)
    sensors = {variable.name: variable for variable in _sensors(model, measured, file)}
    leaks = {variable.name: variable for variable in _sensors(model, faults, file)}
    reader, unfolding = Expressions(sensors | leaks), Expressions(sensors | leaks, unfolding=True)
    constraints = list(model.component_data_objects(pyo.Constraint, active=True, descend_into=True))
    # A measured expression, such as an outlet flow of an IDAES flash, becomes a variable that equals it.
    derived = [sensor for sensor in sensors.values() if sensor.ctype is pyo.Expression]
    equalities = [constraint for constraint in constraints if constraint.equality]
    equations, unfolded, errors = _equations([*equalities, *derived], reader, unfolding)
    errors += _unsupported_components(model)
    names = ex.variables_in(*(side for equation in equations for side in (equation.left, equation.right)))
    if not errors:
        errors += [f"'{name}' is measured, but stands in no active equality" for name in sensors.keys() - set(names)]
    if errors or not names:
        errors = sorted(errors)[: limits.ERRORS_SHOWN] or ["there is no active equality with a free variable"]
        raise InputError(*(Problem(error, file) for error in errors))
    assumptions, notes = _assumptions([c for c in constraints if not c.equality], reader, set(names))
    # An equality among fixed values holds only to rounding, and says nothing about any variable.
    idle = {eq.label for eq in equations if not ex.variables_in(eq.left, eq.right)}
    variables = {name: reader.variables[name] for name in names if name in reader.variables}
    notes += _notes(sensors, variables, idle, reader)
    return Model(
        variables=tuple(names),
        equations=tuple(equation for equation in equations if equation.label not in idle),
        sensors=dict.fromkeys(sensors, Sensor()),
        attributes={name: _attributes(variable) for name, variable in variables.items()}
        | {sensor.name: Attributes(guess=_current(sensor, reader)) for sensor in derived},
        file=file,
        warnings=tuple(Problem(note, file, severity="warning") for note in notes),
        assumptions=tuple(assumptions),
        unfolded={label: sides for label, sides in unfolded.items() if label not in idle},
        constant_names=unfolding.constant_names,
        flowsheet=flowsheet_from(model, dict.fromkeys(names)),
    ).with_faults(leaks)


def _equations(
    constraints: list["ConstraintData | ExpressionData"], reader: Expressions, unfolding: Expressions
) -> tuple[list[Equation], dict[str, tuple[Expr, Expr]], list[str]]:
    """The equations, the sides of those that hold rounded constants, and an error for each that cannot be read."""
    equations, unfolded, errors = [], {}, []
    for constraint in constraints:
        try:
            equations.append(Equation(constraint.name, *_sides(constraint, reader)))
            if constants_in(sides := _sides(constraint, unfolding)):
                unfolded[constraint.name] = sides
        except (Unsupported, BadConstant) as error:
            errors.append(f"the constraint '{constraint.name}' cannot be read: {error}")
    return equations, unfolded, errors


def _notes(
    sensors: dict[str, "ComponentData"], variables: dict[str, "VarData"], idle: set[str], reader: Expressions
) -> list[str]:
    """What was left out, or read in a way that the author may not expect."""
    freed = [name for name, variable in sensors.items() if getattr(variable, "fixed", False)]
    unset = [name for name, variable in variables.items() if _has_unset_bound(variable)]
    affected = {
        "fixed but measured, so taken as free to vary": freed,
        "equalities with no free variable are left out": sorted(idle),
        "bounds that are parameters with no value are left out": unset,
        "called with several numbers of arguments, so taken as unrelated functions": reader.renamed_functions(),
    }
    return [f"{note}: {listing(names)}" for note, names in affected.items() if names]


def _sides(constraint: "ConstraintData | ExpressionData", reader: Expressions) -> tuple[Expr, Expr]:
    if not hasattr(constraint, "equality"):
        return constraint.name, reader.read(constraint)
    left, right = constraint.expr.args[:2]
    return reader.read(left), reader.read(right)


def _assumptions(
    inequalities: list["ConstraintData"], reader: Expressions, names: set[str]
) -> tuple[list[Assumption], list[str]]:
    """Each inequality among the variables of the equalities, and a note for the others."""
    assumptions, outside, unreadable = [], [], []
    for constraint in inequalities:
        # An infinite side is no limit.
        sides = [side for side in constraint.expr.args if not (isinstance(side, float) and math.isinf(side))]
        try:
            ascending = [reader.read(side) for side in sides if side is not None]
        except (Unsupported, BadConstant):
            unreadable.append(constraint.name)
            continue
        variables = ex.variables_in(*ascending)
        if variables and names.issuperset(variables):
            assumptions += [Assumption(constraint.name, high, low, False) for low, high in pairwise(ascending)]
        else:
            outside.append(constraint.name)
    causes = {"are not among the variables of the equalities": outside, "cannot be read": unreadable}
    return assumptions, [f"inequalities that {cause} are left out: {listing(c)}" for cause, c in causes.items() if c]


def _unsupported_components(model: "BlockData") -> Iterator[str]:
    for component in model.component_objects(active=True, descend_into=True):
        kind = component.ctype.__name__
        if kind in ("Disjunction", "LogicalConstraint", "SOSConstraint", "Complementarity", "ExternalGreyBoxBlock"):
            yield f"'{component.name}' is a {kind}, which sdif cannot read"
        elif kind == "Arc":
            yield f"the arc '{component.name}' is not expanded; apply TransformationFactory('network.expand_arcs')"
        elif kind == "DerivativeVar":
            yield f"'{component.name}' is a derivative that is not discretised; sdif reads steady states"


def _sensors(model: "BlockData", measured: Iterable[object], file: str) -> Iterator["ComponentData"]:
    import pyomo.environ as pyo
    from pyomo.core.base.indexed_component_slice import IndexedComponent_slice

    for item in [measured] if isinstance(measured, str) or hasattr(type(measured), "is_indexed") else measured:
        found: ComponentData = item
        if isinstance(item, str):
            options = (block.find_component(item) for block in (model.model(), model))
            found = next((option for option in options if option is not None), None)
        if found is None:
            known = (variable.name for variable in model.component_data_objects(pyo.Var))
            raise InputError(Problem(f"there is no variable '{item}'{did_you_mean(str(item), known)}", file))
        if isinstance(found, IndexedComponent_slice):
            yield from _sensors(model, list(found), file)
        elif getattr(found, "ctype", None) not in (pyo.Var, pyo.Expression):
            message = f"'{getattr(found, 'name', found)}' is not a variable or a named expression"
            raise InputError(Problem(message, file))
        else:
            yield from found.values() if found.is_indexed() else [found]


def _has_unset_bound(variable: "VarData") -> bool:
    return any(bound is not None and _value(bound) is None for bound in (variable.lower, variable.upper))


def _value(number: object) -> float | None:
    from pyomo.core import value

    found = None if number is None else value(number, exception=False)
    return None if found is None else float(found)


def _current(expression: "ExpressionData", reader: Expressions) -> float | None:
    """The value of a measured expression, unless that would take an external function or is undefined."""
    try:
        value = None if ex.find([reader.read(expression)], is_open) else _value(expression)
    except (ArithmeticError, ValueError, TypeError):
        return None
    return value if value is not None and math.isfinite(value) else None


def _attributes(variable: "VarData") -> Attributes:
    numbers = map(_value, (variable.lower, variable.upper, variable.value))
    low, high, guess = (number if number is not None and math.isfinite(number) else None for number in numbers)
    unit = variable.get_units()
    return Attributes(low, high, guess, "" if unit is None or str(unit) == "dimensionless" else str(unit))
