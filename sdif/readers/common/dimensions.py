"""Equations that add variables whose units do not agree."""

from collections.abc import Mapping

from sdif.model.errors import Problem
from sdif.model.expression import Expr, find, signed_terms
from sdif.model.plant import Model
from sdif.readers.common import unit_conversion

_SHOWN = 5


def stated_units(model: Model) -> dict[str, str]:
    """The unit of each variable that has one."""
    return {name: a.unit for name, a in model.attributes.items() if a.unit and not unit_conversion.is_blank(a.unit)}


def mixed_units(model: Model, unit_of: Mapping[str, str]) -> list[Problem]:
    """Only bare variables are compared: a coefficient may carry any unit."""
    warnings: list[Problem] = []
    if len(set(map(unit_conversion.spelling, set(unit_of.values())))) < 2:
        return warnings
    for equation in model.equations:
        sums = [(equation.left, equation.right), *((node, 0) for node in find(equation[1:3], "+".__eq__))]
        if clash := next(filter(None, (_clash(left, right, unit_of) for left, right in sums)), None):
            warnings.append(Problem(f"'{equation.label}' adds {clash}", model.file, equation.line, severity="warning"))
            if len(warnings) == _SHOWN:
                break
    return warnings


def _clash(left: Expr, right: Expr, unit_of: Mapping[str, str]) -> str:
    terms = signed_terms(left, right)
    bare = {
        unit_of[term]: term for factor, term in terms if isinstance(term, str) and factor in (1, -1) and term in unit_of
    }
    if len(bare) < 2:
        return ""
    (unit, name), *others = bare.items()
    for other_unit, other in others:
        text = f"{name} in {unit} and {other} in {other_unit}"
        try:
            # An offset is no slip: the equation may well be the one that converts.
            if (change := unit_conversion.conversion(other_unit, unit)) and change.factor != 1:
                return f"{text}, with no factor between them"
        except unit_conversion.Incompatible:
            return f"{text}, which measure different things"
    return ""
