"""Expressions as text in the .eqn language."""

from collections.abc import Callable, Iterable
from decimal import Context, Decimal
from typing import Any

from sdif.model.expression import Expr, Number
from sdif.model.fluids import spec_of
from sdif.model.operators import FUNCTION, PARAMETER, ROUNDED

_SUM, _PRODUCT, _POWER, _ATOM = range(4)


def number_text(value: Number) -> str:
    """The exact number: a decimal where it has one, else a quotient.

    >>> from fractions import Fraction
    >>> number_text(Fraction(3, 8)), number_text(Fraction(1, 3))
    ('0.375', '1/3')
    """
    top, bottom = Decimal(value.numerator), Decimal(value.denominator)
    if pow(10, value.denominator.bit_length(), value.denominator):
        return f"{top}/{bottom}"
    context = Context(prec=value.numerator.bit_length() + value.denominator.bit_length() + 2)
    decimal = context.divide(top, bottom).normalize(context)
    return format(decimal, "f" if -5 < decimal.adjusted() < 10 else "e").replace("e+", "e")


def expression_text(expr: Expr, spell: Callable[[str], str] = str, write: Callable[[Number], str] = number_text) -> str:
    """The expression with no more brackets than it needs. `spell` writes each name, and `write` each number.

    >>> expression_text(("*", ("+", "a", ("-", "b")), ("^", "c", 2)))
    '(a - b)*c^2'
    """

    def text(node: Any, context: int) -> str:
        level = _ATOM
        if isinstance(node, str):
            shown = spell(node)
        elif not isinstance(node, tuple):
            shown = write(node)
            level = _SUM if node < 0 else _PRODUCT if "/" in shown else _ATOM
        elif node[0] == "+":
            parts = [text(a, _SUM) for a in node[1:]]
            level, shown = _SUM, parts[0] + "".join([f" - {p[1:]}" if p[0] == "-" else f" + {p}" for p in parts[1:]])
        elif node[0] == "-":
            level, shown = _SUM, "-" + text(node[1], _PRODUCT)
        elif node[0] == "*":
            first = text(node[1], _PRODUCT) if isinstance(node[1], str | tuple) else write(node[1])
            shown = "*".join([first, *[text(a, _PRODUCT) for a in node[2:]]])
            level = _SUM if shown[0] == "-" else _PRODUCT
        elif node[0] == "/":
            negative = isinstance(node[1], tuple) and node[1][0] == "-"
            level = _SUM if negative else _PRODUCT
            shown = f"{text(node[1], level)}/{text(node[2], _POWER)}"
        elif node[0] == "^":
            level, shown = _POWER, f"{text(node[1], _ATOM)}^{text(node[2], _ATOM)}"
        elif node[0][0] == PARAMETER:
            shown = spell(node[0][1:])
        elif node[0][0] == ROUNDED:
            shown = node[0][1:]
        elif node[0] == "about":
            shown = repr(float(node[1]))
        elif node[0] == "if":
            shown = f"if({text(node[1], _SUM)} > 0, {text(node[2], _SUM)}, {text(node[3], _SUM)})"
        elif node[0] == "pi":
            shown = "pi"
        elif spec := spec_of(node[0]):
            shown = spec.text([text(a, _SUM) for a in node[1:]])
        else:
            name = spell(node[0][1:]) if node[0][0] == FUNCTION else node[0]
            shown = f"{name}({', '.join([text(a, _SUM) for a in node[1:]])})"
        return f"({shown})" if level < context else shown

    return text(expr, _SUM)


def sum_text(terms: Iterable[tuple[Number, str]]) -> str:
    """A linear combination of names; the empty name stands for a constant.

    >>> sum_text([(1, "a"), (-2, "b"), (5, "")])
    'a - 2*b + 5'
    """
    parts = []
    for value, name in terms:
        size = "" if value in (1, -1) and name else number_text(value).removeprefix("-")
        parts.append(f"{'-' if value < 0 else '+'} {size}{'*' if size and name else ''}{name}")
    text = " ".join(parts)
    return "0" if not text else text[2:] if text[0] == "+" else "-" + text[2:]
