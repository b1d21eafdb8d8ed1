"""Laws such as Q = k*sqrt(P1 - P2), for rows in which the line is shut.

There the root has no slope, and noise puts half of the readings outside its domain. Squared, and with Q >= 0, the law
has the same solutions and is smooth.
"""

from collections import Counter
from collections.abc import Iterator
from dataclasses import replace

from sdif.model.expression import Expr, find
from sdif.model.plant import Model
from sdif.model.records import Attributes


def orifice_laws(model: Model) -> Iterator[tuple[int, str, Expr]]:
    """Each equation that sets a variable to a multiple of a square root: its number, that flow, and the other side."""
    for i, equation in enumerate(model.equations):
        for flow, law in ((equation.left, equation.right), (equation.right, equation.left)):
            if isinstance(flow, str) and _radicands(law):
                yield i, flow, law


def with_orifices_squared(model: Model) -> Model:
    """The laws on a difference are squared, unless they only compute their flow, or it may be negative."""
    equations, attributes, unfolded = list(model.equations), dict(model.attributes), dict(model.unfolded)
    uses = Counter(j for columns in model.occurrence for j in columns)
    for i, flow, law in orifice_laws(model):
        own, radicands = attributes.get(flow, Attributes()), _radicands(law)
        on_difference = bool(find(radicands, "+".__eq__)) and not find(radicands, ("abs", "max").__contains__)
        needed = flow in model.sensors or uses[model.index[flow]] > 1
        if on_difference and needed and (square := _square(law, model)) is not None:
            equations[i] = equations[i]._replace(left=("^", flow, 2), right=square)
            attributes[flow] = own._replace(min=max(own.min or 0.0, 0.0))
            unfolded.pop(equations[i].label, None)
    changed = tuple(equations) != model.equations
    return replace(model, equations=tuple(equations), attributes=attributes, unfolded=unfolded) if changed else model


def _is_root(expr: Expr) -> bool:
    return isinstance(expr, tuple) and (expr[0] == "sqrt" or expr[::2] == ("^", 0.5))


def _radicands(expr: Expr) -> list[Expr]:
    """What stands under the square roots that are factors of an expression."""
    if not isinstance(expr, tuple):
        return []
    factors = expr[1:] if expr[0] == "*" else expr[1:2] if expr[0] == "/" else ()
    return [expr[1]] if _is_root(expr) else [radicand for factor in factors for radicand in _radicands(factor)]


def _square(expr: Expr, model: Model) -> Expr | None:
    """None if that could lose a sign. A measured factor, such as a valve's opening, has the sign of its reading."""
    if isinstance(expr, str):
        least = model.attributes.get(expr, Attributes()).min
        return ("^", expr, 2) if expr in model.sensors or (least is not None and least >= 0) else None
    if not isinstance(expr, tuple):
        return expr * expr if expr > 0 else None
    if _is_root(expr):
        radicand: Expr = expr[1]
        return radicand
    parts = [_square(part, model) for part in expr[1:]] if expr[0] in ("*", "/") else [None]
    return None if None in parts else (expr[0], *parts)
