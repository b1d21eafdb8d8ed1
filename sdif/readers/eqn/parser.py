"""Text to statements.

A statement's syntax holds the positions of its tokens and not their text. All statements with the same kinds of tokens
therefore share it, and Lark parses each such shape once, however many equations have it.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import cast

from lark import Token, UnexpectedToken

from sdif.model import limits
from sdif.model.errors import Problem
from sdif.readers.eqn.grammar import grammar
from sdif.readers.eqn.keywords import GOES_ON, OPENERS, SIGNS, WORDS, settle_keywords
from sdif.readers.eqn.statement import Mistake, Statement, Text
from sdif.readers.eqn.syntax import EndStatement, StatementSyntax
from sdif.readers.eqn.syntax_errors import syntax_error

_DEFAULTS = ("set", "param", "function", "variable")
_UNPARSED = EndStatement(0)  # Stands for the syntax of a statement that has none, while its error is placed.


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


def _parse(kinds: list[str], tokens: list[str]) -> StatementSyntax:
    parser, terminal = grammar().lark.parse_interactive(), grammar().terminal
    stack = parser.parser_state.state_stack
    for i, kind in enumerate([*kinds, "$END"]):
        try:
            parsed = parser.feed_token(Token(terminal.get(kind, kind), i))
        except UnexpectedToken:
            raise syntax_error(kinds, tokens, i) from None
        if len(stack) > 3 * limits.NESTING:
            raise Mistake(f"this is nested past the limit of {limits.NESTING} levels", i)
    return cast(StatementSyntax, parsed)


class Source:
    """The main file of a model, and the problems found in all of its files."""

    def __init__(self, text: str, file: str) -> None:
        self.file, self.main = file, Text(file, text.split("\n"))
        self.errors: list[Problem] = []
        self.warnings: list[Problem] = []

    def statements(self, text: Text) -> Iterator[Statement]:
        """Each statement that parses. The others go to `errors`."""
        findall, kind_of = grammar().token.findall, _Kinds().__getitem__
        shapes: dict[tuple[str, ...], StatementSyntax] = {}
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
                if kinds not in shapes:
                    shapes[kinds] = _parse(settle_keywords(kinds), tokens)
                yield Statement(shapes[kinds], tokens, first, text, default)
            except Mistake as mistake:
                self.report(mistake, Statement(_UNPARSED, tokens, first, text, default))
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
            and ((tokens[0] in OPENERS and tokens[0] != "mode") or "->" in tokens)
            and tokens[-2] not in (",", "=", "->", "+", "-", "*", "/")
        )
    return last in GOES_ON
