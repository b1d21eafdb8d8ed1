"""Constants that stand for any value that rounds to them.

In an *unfolded* expression each is a leaf such as `("~16.04",)`, so that it can be given another value later.
"""

from collections.abc import Iterable, Mapping
from decimal import Decimal
from fractions import Fraction
from functools import lru_cache
from typing import NamedTuple

from sdif.model.expression import Expr, Node, Number, apply, checked, find, rebuilt
from sdif.model.operators import ROUNDED

# Shorter decimals, such as 0.5, 0.32 and 1e-18, are meant as they stand.
LEAST_DIGITS = 3
# A double holds 15 digits, and a few operations on it may spoil the last of them.
FLOAT_DIGITS = 15
_FLOAT_ERROR = Fraction(1, 10**14)
# A remainder such as 1 - 0.9999 keeps the error of the one, which is a larger share of it, up to this one.
_ERROR_OF_ONE, _WORST_FLOAT_ERROR = Fraction(1, 2**52), Fraction(1, 10**10)


class Rounded(NamedTuple):
    """The true value is less than `margin` away from `value`."""

    value: Number
    margin: Fraction


def is_rounded(decimal: str) -> bool:
    """Whether a number, as written, has been rounded.

    >>> [is_rounded(text) for text in ("16.04", "32.00", "4.47e-7", "0.32", "1e-18", "101325", "106e3")]
    [True, True, True, False, False, False, False]
    """
    number = Decimal(decimal)
    has_decimals = bool(decimal.lower().partition("e")[0].partition(".")[2]) or number != number.to_integral_value()
    return has_decimals and len(number.as_tuple().digits) >= LEAST_DIGITS


def leaf(decimal: str) -> Expr:
    """The leaf for a rounded number. Spellings of the same digits, such as 0.0125 and 1.25e-2, share one."""
    number = Decimal(decimal)
    plain = format(number, "f")
    return (ROUNDED + (plain if "." in plain and number.adjusted() > -5 else format(number, "e").replace("e+", "e")),)


@lru_cache(maxsize=100_000)
def rounded(spelling: str) -> Rounded:
    """What a constant stands for.

    >>> rounded("16.04")
    Rounded(value=Fraction(401, 25), margin=Fraction(1, 200))
    """
    number, value = Decimal(spelling), Fraction(spelling)
    digits = len(number.as_tuple().digits)
    margin = Fraction(10) ** (number.adjusted() - digits + 1) / 2
    # Up to twice the digits of a double may be a float, printed in full. Anything longer was written on purpose.
    if FLOAT_DIGITS <= digits <= 2 * FLOAT_DIGITS:
        margin = max(margin, value * _FLOAT_ERROR, min(_ERROR_OF_ONE, value * _WORST_FLOAT_ERROR))
    return Rounded(checked(value), margin)


def constants_in(exprs: Iterable[Expr]) -> list[str]:
    """The spelling of each rounded constant in unfolded expressions."""
    return [node[0][1:] for node in find(exprs, lambda operator: operator[0] == ROUNDED)]


def folded(expr: Expr, values: Mapping[str, Expr] | None = None) -> Expr:
    """An unfolded expression with its constants as written, or with these values in place of some."""

    def fold(node: Node, parts: list[Expr]) -> Expr:
        if node[0][0] != ROUNDED:
            return apply(node[0], parts)
        spelling = node[0][1:]
        return values[spelling] if values and spelling in values else rounded(spelling).value

    return rebuilt(expr, fold)
