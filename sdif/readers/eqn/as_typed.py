"""Equations as their author typed them: with the names of parameters and functions, and with sums unexpanded."""

from collections.abc import Iterator
from functools import cached_property

from sdif.model.plant import Equation
from sdif.readers.eqn.parser import Source, grammar
from sdif.readers.eqn.scope import Scope
from sdif.readers.eqn.statement import Indices, Mistake, Node, Statement, word

_DEFINITIONS = ("set", "param", "function")


class AsTyped:
    """Writes an equation of this text, with its own indices put in. The text is read again on first use."""

    def __init__(self, text: str) -> None:
        self.text = text
        self._families: dict[int, dict[str, Indices]] = {}

    def __reduce__(self) -> tuple[type["AsTyped"], tuple[str]]:
        return AsTyped, (self.text,)

    @cached_property
    def _read(self) -> tuple[Source, Scope, dict[int, Statement]]:
        source, scope, equations = Source(self.text, ""), Scope(), {}
        for statement in source.statements(source.main):
            if statement.tree[0] in _DEFINITIONS:
                scope.define(statement)
            elif statement.tree[0] == "equation":
                equations[statement.line] = statement
        return source, scope, equations

    def __call__(self, equation: Equation) -> str:
        source, scope, equations = self._read
        st = equations.get(equation.line)
        if st is None:
            return str(equation)
        _, label, left, right, loops = st.tree
        scope.work = 0
        if st.line not in self._families:
            self._families[st.line] = {scope.label(st, indices): indices for indices in scope.loop(loops, st, {})}
        indices = self._families[st.line][equation.label]
        pieces = _spaced_tokens(source, st)
        for node, inner in (*_references(left, st, indices), *_references(right, st, indices)):
            _put_in(pieces, node, scope, st, inner)
        first = st.tokens.index(":") + 1 if label else 0
        end = loops[0][0] - (loops[0][1][0] != "either") if loops else len(pieces)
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


def _references(tree: object, st: Statement, indices: Indices) -> Iterator[tuple[Node, Indices]]:
    """The references and calls in a tree, inner ones first. The index of a sum stands for itself."""
    if not isinstance(tree, tuple | list):
        return
    if tree and tree[0] == "summation":
        indices = indices | {word(st.tokens[at]): st.tokens[at] for at, domain in tree[3] if domain[0] != "either"}
    for part in tree:
        yield from _references(part, st, indices)
    if isinstance(tree, tuple) and tree[0] in ("reference", "call"):
        yield tree, indices


def _put_in(pieces: list[str], node: Node, scope: Scope, st: Statement, indices: Indices) -> None:
    at = node[1]
    lead, base = pieces[at].removesuffix(st.tokens[at]), word(st.tokens[at])
    if not node[2]:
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
