"""The value of a single expression, in the precision of gmpy2's current context."""

from collections.abc import Callable
from typing import Any, TypeAlias

import gmpy2

from sdif.model.expression import Expr
from sdif.model.operators import OPERATORS, ROUNDED

Real: TypeAlias = Any  # A gmpy2 float: the library has no type annotations.


class _Scalars:
    def call(self, name: str, a: Real) -> Real:
        return getattr(gmpy2, name)(a)

    def pi(self) -> Real:
        return gmpy2.const_pi()

    def choose(self, test: Real, above: Real, otherwise: Real) -> Real:
        return gmpy2.mpfr(above if test > 0 else otherwise)

    def resolution(self) -> Real:
        return gmpy2.exp2(-gmpy2.get_context().precision)


def value_of(expr: Expr, lookup: Callable[[str], Real]) -> Real:
    """`lookup` gives each variable by its name, and each rounded constant by its spelling. Open parts are NaN.

    >>> float(value_of(("*", "a", ("sqrt", ("~6.25",))), {"a": 2, "6.25": 6.25}.get))
    5.0
    """
    if isinstance(expr, str):
        return gmpy2.mpfr(lookup(expr))
    if not isinstance(expr, tuple):
        return gmpy2.mpfr(gmpy2.mpq(expr))
    if expr[0][0] == ROUNDED:
        return gmpy2.mpfr(lookup(expr[0][1:]))
    if expr[0] not in OPERATORS:
        return gmpy2.nan()
    return OPERATORS[expr[0]].value(_Scalars(), [value_of(part, lookup) for part in expr[1:]])
