"""The slopes of an expression, written out as expressions, by the table of operators."""

from collections import defaultdict
from dataclasses import dataclass
from typing import cast

from sdif.model import expression as ex
from sdif.model.expression import Expr
from sdif.model.operators import OPERATORS, Quantity, is_open


class NotSmooth(Exception):
    """The expression holds a switch, a varying exponent, or something that the model leaves open."""


@dataclass(frozen=True)
class _Written:
    """An expression as a `Quantity`."""

    expr: Expr

    def __add__(self, other: Quantity | int) -> Quantity:
        return _Written(ex.add([self.expr, _expr_of(other)]))

    def __sub__(self, other: Quantity | int) -> Quantity:
        return _Written(ex.subtract(self.expr, _expr_of(other)))

    def __rsub__(self, other: int) -> Quantity:
        return _Written(ex.subtract(other, self.expr))

    def __mul__(self, other: Quantity | int) -> Quantity:
        return _Written(ex.multiply([self.expr, _expr_of(other)]))

    def __truediv__(self, other: Quantity | int) -> Quantity:
        return _Written(ex.divide(self.expr, _expr_of(other)))

    def __rtruediv__(self, other: int) -> Quantity:
        return _Written(ex.divide(other, self.expr))

    def __pow__(self, other: Quantity | int) -> Quantity:
        return _Written(ex.power(self.expr, _expr_of(other)))

    def __neg__(self) -> Quantity:
        return _Written(ex.negate(self.expr))

    __radd__, __rmul__ = __add__, __mul__


def _expr_of(quantity: Quantity | int) -> Expr:
    return quantity if isinstance(quantity, int) else cast(_Written, quantity).expr


class _Writing:
    """`Maths` for expressions."""

    def call(self, name: str, a: Quantity | int) -> Quantity:
        return _Written((name, _expr_of(a)))

    def pi(self) -> Quantity:
        return _Written(("pi",))

    def choose(self, test: Quantity, above: Quantity | int, otherwise: Quantity | int) -> Quantity:
        raise NotSmooth

    def resolution(self) -> Quantity:
        raise NotSmooth


def slopes_of(expr: Expr) -> dict[str, Expr]:
    """The derivative by each variable, not simplified. Raises `NotSmooth`.

    >>> slopes_of(("*", "a", ("exp", "b")))
    {'a': ('exp', 'b'), 'b': ('*', 'a', ('exp', 'b'))}
    """
    if not isinstance(expr, tuple):
        return {expr: 1} if isinstance(expr, str) else {}
    if is_open(expr[0]):
        raise NotSmooth
    inner = [slopes_of(part) for part in expr[1:]]
    if not any(inner):
        return {}
    if (operator := OPERATORS[expr[0]]).switch or (operator.name == "^" and inner[1]):
        raise NotSmooth
    outer = operator.slopes(_Writing(), [_Written(part) for part in expr[1:]], _Written(expr))
    terms = defaultdict(list)
    for own, factor in zip(inner, outer, strict=True):
        for name, slope in own.items():
            terms[name].append(ex.multiply([_expr_of(factor), slope]))
    return {name: ex.add(parts) for name, parts in terms.items()}
