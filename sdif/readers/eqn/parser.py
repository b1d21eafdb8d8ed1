"""Text to statements and their syntax trees.

A tree holds the positions of its tokens and not their text. All statements with the same kinds of tokens
therefore share one tree, and Lark parses each such shape once, however many equations have it.
"""

import os
import re
import sys
from collections.abc import Iterator
from dataclasses import replace
from functools import cache
from importlib.util import cache_from_source
from typing import Any

from lark import Lark, Token, Transformer, UnexpectedToken

from sdif.model import limits
from sdif.model.errors import Problem
from sdif.readers.eqn.keywords import GOES_ON, OPENERS, SIGNS, WORDS, settle_keywords
from sdif.readers.eqn.statement import Mistake, Node, Statement, Text
from sdif.readers.eqn.syntax_errors import syntax_error
from sdif.resources import data_folder

_LISTS = ("items", "values", "names", "references", "attributes", "identities", "arguments", "ports", "settings")
_DEFAULTS = ("set", "param", "function", "variable")
_PATTERNS = ("COMMENT", "STRING", "NUMBER", "NAME", "SUPERSCRIPT")


class _Trees(Transformer[Token, Node]):
    """Builds `(kind, position of a token to blame, ...)`. Rules with no method here keep their children as they are."""

    def __default__(self, data: str, children: list[Any], meta: Any) -> Any:
        if data.startswith("_"):
            return super().__default__(data, children, meta)  # type: ignore[no-untyped-call]
        parts = [child.value if isinstance(child, Token) else child for child in children]
        return parts if data in _LISTS else (str(data), *parts)

    def loop(self, children: list[Any]) -> list[Node]:
        return [(name.value, item) for name, item in zip(children[::2], children[1::2], strict=True)]

    def condition(self, children: list[Any]) -> list[Node]:
        return [(children[0].value, children[1])]

    def named(self, children: list[Any]) -> Node:
        return ("named", children[0].value, children[1])

    def stream(self, children: list[Any]) -> Node:
        return ("stream", children[0], children[1], *children[3:])

    def template(self, children: list[Any]) -> Node:
        name, inlets, _, outlets, settings = children
        return ("template", name.value, inlets, outlets, settings)

    def instance(self, children: list[Any]) -> Node:
        kind, name, inlets, arrow, outlets, *rest = children
        return ("instance", kind.value, name, inlets, outlets, arrow.value, *rest)

    def loops(self, children: list[Any]) -> list[Node]:
        return [pair for loop in children for pair in loop]

    def summation(self, children: list[Any]) -> Node:
        return ("summation", children[0][1], children[1], self.loops(children[2:]))

    def call(self, children: list[Any]) -> Node:
        return ("call", children[0][1], children[0][2], children[1] or [])

    def conditional(self, children: list[Any]) -> Node:
        name, left, sign, right, values = children
        return ("conditional", name[1], left, sign.value, right, values)

    def assume(self, children: list[Any]) -> Node:
        return ("assume", children[:-1:2], [sign.value for sign in children[1:-1:2]], children[-1])

    def expression(self, children: list[Any]) -> Node:
        signs = [True] + [sign.type == "PLUS" for sign in children[1::2]]
        return ("sum", children[0][1], list(zip(signs, children[::2], strict=True)))

    def term(self, children: list[Any]) -> Node:
        above = [children[0]] + [children[i + 1] for i in range(1, len(children), 2) if children[i].type == "TIMES"]
        below = [children[i + 1] for i in range(1, len(children), 2) if children[i].type == "DIVIDE"]
        return ("product", children[0][1], above, below)

    def signed(self, children: list[Any]) -> Node:
        return ("sum", children[0].value, [(children[0].type == "PLUS", children[1])])

    def power(self, children: list[Any]) -> Node:
        return ("power", children[1].value, children[0], children[2])

    def superscript(self, children: list[Any]) -> Node:
        return ("power", children[1].value, children[0], ("number", children[1].value))

    def range(self, children: list[Any]) -> Node:
        return ("range", children[0][1], *children)

    def attribute(self, children: list[Any]) -> Node:
        return (children[0].value, children[1], children[2] is not None)


def _cache_file() -> str | bool:
    """The parser's tables take longer to build than most models to read, so they are kept beside the bytecode.

    Lark checks that they are for this grammar and version, and does without the file if it cannot be written.
    """
    path = os.path.splitext(cache_from_source(__file__))[0] + ".lark"
    return path if os.path.exists(path) or not sys.dont_write_bytecode else False


class _Grammar:
    def __init__(self) -> None:
        text = (data_folder("grammar") / "eqn.lark").read_text(encoding="utf-8")
        self.lark = Lark(text, parser="lalr", lexer="basic", transformer=_Trees(), cache=_cache_file())
        self.patterns = {name: re.compile(self.lark.get_terminal(name).pattern.value) for name in _PATTERNS}
        signs = r"\*\*|[-−–]>|[<>=!]=|<>|\S"
        self.token = re.compile("|".join([r"\.\.", *(p.pattern for p in self.patterns.values()), signs]))
        unnamed = {terminal.pattern.value: terminal.name for terminal in self.lark.terminals}
        self.terminal = {"DOTS": unnamed[".."]}


@cache
def grammar() -> _Grammar:
    return _Grammar()


class _Kinds(dict[str, str]):
    """The kind of each distinct token, worked out when it is first met."""

    def __init__(self) -> None:
        super().__init__({sign: kind for kind, signs in SIGNS.items() for sign in signs.split()})
        self.update({word: word.upper() for word in WORDS})

    def __missing__(self, token: str) -> str:
        if token.isascii() and token.isidentifier():
            kind = "NAME"
        else:
            kind = next((k for k, pattern in grammar().patterns.items() if pattern.match(token)), "STRAY")
        self[token] = kind
        return kind


def _parse(kinds: list[str], tokens: list[str]) -> Node:
    parser, terminal = grammar().lark.parse_interactive(), grammar().terminal
    stack = parser.parser_state.state_stack
    for i, kind in enumerate([*kinds, "$END"]):
        try:
            tree = parser.feed_token(Token(terminal.get(kind, kind), i))
        except UnexpectedToken:
            raise syntax_error(kinds, tokens, i) from None
        if len(stack) > 3 * limits.NESTING:
            raise Mistake(f"this is nested past the limit of {limits.NESTING} levels", i)
    assert isinstance(tree, tuple)
    return tree


class Source:
    """The main file of a model, and the problems found in all of its files."""

    def __init__(self, text: str, file: str) -> None:
        self.file, self.main = file, Text(file, text.split("\n"))
        self.errors: list[Problem] = []
        self.warnings: list[Problem] = []

    def statements(self, text: Text) -> Iterator[Statement]:
        """Each statement that parses. The others go to `errors`."""
        findall, kind_of = grammar().token.findall, _Kinds().__getitem__
        trees: dict[tuple[str, ...], Node] = {}
        tokens: list[str] = []
        first = depth = 0
        for number, line in enumerate(text.lines, 1):
            found = findall(line)
            if found and found[-1][0] == "#":
                found.pop()
            if found:
                if tokens:
                    tokens += found
                else:
                    tokens, first = found, number
                if depth or "(" in line or "[" in line:
                    depth += found.count("(") + found.count("[") - found.count(")") - found.count("]")
            if not tokens or (number < len(text.lines) and (depth > 0 or _goes_on(tokens, kind_of(tokens[-1])))):
                continue
            if default := tokens[0] == "default" and len(tokens) > 2 and tokens[1] in _DEFAULTS:
                del tokens[0]
            kinds = tuple(map(kind_of, tokens))
            try:
                if len(kinds) > limits.TERMS // 5:
                    raise Mistake(f"this statement is past the limit of {limits.TERMS // 5:,} tokens")
                if kinds not in trees:
                    trees[kinds] = _parse(settle_keywords(kinds), tokens)
                yield Statement(trees[kinds], tokens, first, text, default)
            except Mistake as mistake:
                self.report(mistake, Statement((), tokens, first, text, default))
                if self.full:
                    return
            tokens, depth = [], 0

    @property
    def full(self) -> bool:
        return len(self.errors) >= limits.ERRORS_SHOWN

    def report(self, mistake: Mistake, statement: Statement, severity: str = "error") -> None:
        """Record a fault. One inside a template goes to the instance, with a note at the template's line."""
        statement = mistake.statement or statement
        problem = _placed(mistake.message, statement, mistake.token, severity)
        if unit := statement.unit:
            note = replace(problem, message=f"in this line of '{unit.kind}'", severity="note")
            outer = unit.outermost
            problem = replace(
                _placed(f"{outer.kind} {outer.name}: {mistake.message}", outer.statement, 0, severity), note=note
            )
        elif statement.text.shipped:
            note, line = replace(problem, message="in this line of the library", severity="note"), statement.text.line
            problem = Problem(mistake.message, self.file, line, 1, self.main.lines[line - 1], severity, note)
        problems = self.errors if severity == "error" else self.warnings
        # One slip in a template would otherwise be told for each of its instances and lines.
        if problem not in problems and not (
            problem.note and any(other.note and _echoes(problem, other, mistake) for other in problems)
        ):
            problems.append(problem)


def _echoes(problem: Problem, other: Problem, mistake: Mistake) -> bool:
    return other.message.endswith(mistake.message) and (
        other.line == problem.line or not mistake.message.startswith("this unit")
    )


def _placed(message: str, statement: Statement, token: int, severity: str) -> Problem:
    """At the line and column of the token; past the last token, just after it."""
    skip, last = min(token, len(statement.tokens) - 1) + statement.default, token >= len(statement.tokens)
    for number in range(statement.line, len(statement.text.lines) + 1):
        line = statement.text.lines[number - 1]
        matches = [match for match in grammar().token.finditer(line) if match[0][0] != "#"]
        if skip < len(matches):
            break
        skip -= len(matches)
    return Problem(message, statement.text.file, number, matches[skip].span()[last] + 1, line, severity)


def _goes_on(tokens: list[str], last: str) -> bool:
    if last == "WITH":
        return (
            len(tokens) > 2
            and (tokens[0] in OPENERS or "->" in tokens)
            and tokens[-2] not in (",", "=", "->", "+", "-", "*", "/")
        )
    return last in GOES_ON
