"""The Lark grammar, and how its rules become the records of `syntax.py`."""

import os
import re
import sys
from collections.abc import Sequence
from functools import cache
from importlib.util import cache_from_source
from typing import cast, get_origin

from lark import Lark, Token, Transformer, Tree, v_args

from sdif.readers.eqn import syntax
from sdif.readers.eqn.syntax import Loop, Node, Reference, Test
from sdif.resources import data_folder

_PATTERNS = ("COMMENT", "STRING", "NUMBER", "NAME", "SUPERSCRIPT")
_SIGNS = r"\*\*|[-−–]>|[<>=!]=|<>|\S"


@cache
def _record_of(rule: str) -> tuple[type, list[tuple[()] | None]] | None:
    """The record that a rule builds, with what stands in each of its fields for a part that is left out."""
    record = vars(syntax).get(rule.title().replace("_", ""))
    if record is None:
        return None
    return record, [() if get_origin(hint) is Sequence else None for hint in record.__annotations__.values()]


def _split(parts: Sequence[Token | Node]) -> list[tuple[str, Node]]:
    """Each operand of `sign operand sign operand ...`, after the kind of its sign."""
    return [(cast(Token, sign).type, cast(Node, node)) for sign, node in zip(parts[::2], parts[1::2], strict=True)]


@v_args(inline=True)
class _Records(Transformer[Token, syntax.StatementSyntax]):
    """The value of a token is its position. A rule needs a method here only if its record is not just its parts."""

    def __default__(self, data: str, children: list[object], meta: object) -> object:
        if data.startswith("_"):
            return Tree(data, children)  # Lark puts these children in the rule above.
        parts = [child.value if isinstance(child, Token) else child for child in children]
        if (found := _record_of(data)) is None:
            return parts
        record, absent = found
        return record(*[empty if part is None else part for part, empty in zip(parts, absent, strict=True)])

    def either(self, *parts: Test) -> syntax.Either:
        return syntax.Either(parts)

    def both(self, *parts: Test) -> syntax.Both:
        return syntax.Both(parts)

    def call(self, name: Reference, arguments: list[Node] | None) -> syntax.Call:
        return syntax.Call(name.at, name.items, arguments or ())

    def summation(self, name: Reference, body: Node, *loops: Loop) -> syntax.Summation:
        return syntax.Summation(name.at, body, loops)

    def conditional(self, name: Reference, left: Node, sign: Token, right: Node, values: list[Node]) -> Node:
        return syntax.Conditional(name.at, syntax.Inequality(left, sign.value, right), values)

    def expression(self, first: Node, *rest: Token | Node) -> syntax.Sum:
        return syntax.Sum(first.at, [(True, first), *((sign == "PLUS", term) for sign, term in _split(rest))])

    def term(self, first: Node, *rest: Token | Node) -> syntax.Product:
        factors = _split(rest)
        above = [first, *(factor for sign, factor in factors if sign == "TIMES")]
        return syntax.Product(first.at, above, [factor for sign, factor in factors if sign == "DIVIDE"])

    def signed(self, sign: Token, operand: Node) -> syntax.Sum:
        return syntax.Sum(sign.value, [(sign.type == "PLUS", operand)])

    def power(self, base: Node, sign: Token, exponent: Node) -> syntax.Power:
        return syntax.Power(sign.value, base, exponent)

    def superscript(self, base: Node, digits: Token) -> syntax.Power:
        return syntax.Power(digits.value, base, syntax.Numeral(digits.value))

    def range(self, low: Node, high: Node) -> syntax.Range:
        return syntax.Range(low.at, low, high)


def _cache_file() -> str | bool:
    """The parser's tables take longer to build than most models to read, so they are kept beside the bytecode.

    Lark checks that they are for this grammar and version, and does without the file if it cannot be written.
    """
    path = os.path.splitext(cache_from_source(__file__))[0] + ".lark"
    return path if os.path.exists(path) or not sys.dont_write_bytecode else False


class Grammar:
    """Lark's parser, the pattern of any `token`, and the `patterns` of the kinds that are not fixed words or signs.

    `terminal` has Lark's own name for each kind of token that the grammar leaves unnamed.
    """

    def __init__(self) -> None:
        text = (data_folder("grammar") / "eqn.lark").read_text(encoding="utf-8")
        self.lark = Lark(text, parser="lalr", lexer="basic", transformer=_Records(), cache=_cache_file())
        self.patterns = {name: re.compile(self.lark.get_terminal(name).pattern.value) for name in _PATTERNS}
        kinds = "|".join([r"\.\.", *(p.pattern for p in self.patterns.values()), _SIGNS])
        self.token = re.compile(rf"(?=\S)(?:{kinds})")  # Looking ahead spares trying each kind at every space.
        unnamed = {terminal.pattern.value: terminal.name for terminal in self.lark.terminals}
        self.terminal = {"DOTS": unnamed[".."]}


@cache
def grammar() -> Grammar:
    """The grammar, built on first use."""
    return Grammar()
