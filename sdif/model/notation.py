"""Expressions as text in the .eqn language."""

import re
from collections.abc import Callable, Iterable
from decimal import Context, Decimal
from typing import NamedTuple

from sdif.model.expression import Expr, Node, Number
from sdif.model.fluids import spec_of
from sdif.model.operators import FUNCTION, PARAMETER, ROUNDED

_SUM, _PRODUCT, _POWER, _ATOM = range(4)
_WORD = r"[^\W\d](?:\.?\w)*"
_PLAIN_NAME = re.compile(rf"{_WORD}(?:\[(?:{_WORD}|-?\d+)(?:,(?:{_WORD}|-?\d+))*\])?")
_INFIX = ("+", "-", "*", "/", "^")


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
    return _Notation(spell, write).text(expr, _SUM)


class _Notation(NamedTuple):
    spell: Callable[[str], str]
    write: Callable[[Number], str]

    def text(self, node: Expr, context: int) -> str:
        """In brackets if it binds less tightly than its `context`."""
        if isinstance(node, str):
            return self.spell(node)
        if not isinstance(node, tuple):
            shown = self.write(node)
            level = _SUM if node < 0 else _PRODUCT if "/" in shown else _ATOM
        elif node[0] in _INFIX:
            level, shown = self._infix(node)
        else:
            return self._atom(node)
        return f"({shown})" if level < context else shown

    def _infix(self, node: Node) -> tuple[int, str]:
        """How tightly it binds, and its text."""
        text, (operator, first, *rest) = self.text, node
        if operator == "+":
            terms = [text(a, _SUM) for a in rest]
            return _SUM, text(first, _SUM) + "".join([f" - {t[1:]}" if t[0] == "-" else f" + {t}" for t in terms])
        if operator == "-":
            return _SUM, "-" + text(first, _PRODUCT)
        if operator == "*":
            head = text(first, _PRODUCT) if isinstance(first, str | tuple) else self.write(first)
            return _SUM if head[0] == "-" else _PRODUCT, "*".join([head, *[text(a, _PRODUCT) for a in rest]])
        if operator == "/":
            level = _SUM if isinstance(first, tuple) and first[0] == "-" else _PRODUCT
            return level, f"{text(first, level)}/{text(rest[0], _POWER)}"
        return _POWER, f"{text(first, _ATOM)}^{text(rest[0], _ATOM)}"

    def _atom(self, node: Node) -> str:
        operator: str = node[0]
        if operator[0] == PARAMETER:
            return self.spell(operator[1:])
        if operator[0] == ROUNDED:
            return operator[1:]
        if operator == "about":
            return repr(float(node[1]))
        if operator == "pi":
            return "pi"
        operands = [self.text(a, _SUM) for a in node[1:]]
        if operator == "if":
            return f"if({operands[0]} > 0, {operands[1]}, {operands[2]})"
        if spec := spec_of(operator):
            return spec.text(operands)
        name = self.spell(operator[1:]) if operator[0] == FUNCTION else operator
        return f"{name}({', '.join(operands)})"


def spelt(name: str) -> str:
    """A name as a statement can hold it: in backticks, unless it is plain.

    >>> spelt("x[feed,2]"), spelt("FI-101")
    ('x[feed,2]', '`FI-101`')
    """
    return name if _PLAIN_NAME.fullmatch(name) else f"`{name}`"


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
