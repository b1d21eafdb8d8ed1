"""Equations as their author typed them: with the names of parameters and functions, and with sums unexpanded."""

from collections.abc import Iterator
from functools import cached_property

from sdif.model.records import Equation
from sdif.readers.eqn.definitions import is_definition
from sdif.readers.eqn.grammar import grammar
from sdif.readers.eqn.parser import Source
from sdif.readers.eqn.scope import Scope
from sdif.readers.eqn.statement import Indices, Mistake, Statement
from sdif.readers.eqn.syntax import Call, EquationStatement, ForLoop, Named, Reference, Summation


class AsTyped:
    """Writes an equation of this text, with its own indices put in. The text is read again on first use."""

    def __init__(self, text: str) -> None:
        self.text = text
        self._families: dict[int, dict[str, Indices]] = {}

    def __reduce__(self) -> tuple[type["AsTyped"], tuple[str]]:
        return AsTyped, (self.text,)

    @cached_property
    def _read(self) -> tuple[Source, Scope, dict[int, tuple[EquationStatement, Statement]]]:
        source, scope, equations = Source(self.text, ""), Scope(), {}
        for statement in source.statements(source.main):
            if is_definition(statement):
                scope.define(statement)
            elif isinstance(statement.syntax, EquationStatement):
                equations[statement.line] = statement.syntax, statement
        return source, scope, equations

    def __call__(self, equation: Equation) -> str:
        source, scope, equations = self._read
        if equation.line not in equations:
            return str(equation)
        (label, left, right, loops), st = equations[equation.line]
        scope.work = 0
        if st.line not in self._families:
            self._families[st.line] = {scope.label(st, indices): indices for indices in scope.loop(loops, st, {})}
        indices = self._families[st.line][equation.label]
        pieces = _spaced_tokens(source, st)
        for node, inner in (*_references(left, st, indices), *_references(right, st, indices)):
            _put_in(pieces, node, scope, st, inner)
        first = st.tokens.index(":") + 1 if label else 0
        end = loops[0].at - isinstance(loops[0], ForLoop) if loops else len(pieces)
        return "".join(pieces[first:end]).strip()


def _spaced_tokens(source: Source, st: Statement) -> list[str]:
    """Each token, after one space if there was any before it."""
    pieces: list[str] = []
    number = st.line
    while len(pieces) < len(st.tokens):
        end = -1
        for match in grammar().token.finditer(source.main.lines[number - 1]):
            if match[0][0] != "#":
                pieces.append(match[0] if match.start() == end else " " + match[0])
                end = match.end()
        number += 1
    return pieces


def _references(tree: object, st: Statement, indices: Indices) -> Iterator[tuple[Named, Indices]]:
    """The references and calls in a tree, inner ones first. The index of a sum stands for itself."""
    if not isinstance(tree, tuple | list):
        return
    if isinstance(tree, Summation):
        indices = indices | {st.word(loop.at): st.tokens[loop.at] for loop in tree.loops if isinstance(loop, ForLoop)}
    for part in tree:
        yield from _references(part, st, indices)
    if isinstance(tree, Reference | Call):
        yield tree, indices


def _put_in(pieces: list[str], node: Named, scope: Scope, st: Statement, indices: Indices) -> None:
    at = node.at
    lead, base = pieces[at].removesuffix(st.tokens[at]), st.word(at)
    if not node.items:
        if base in indices:
            index = str(indices[base])
            pieces[at] = lead + (f"({index})" if index.startswith("-") else index)
        return
    try:
        name = scope.name(node, st, indices)
    except Mistake:
        return  # Arithmetic on the index of a sum stays as it is.
    pieces[at] = lead + name
    depth = 0
    for k in range(at + 1, len(pieces)):
        depth += (st.tokens[k] == "[") - (st.tokens[k] == "]")
        pieces[k] = ""
        if not depth:
            break
