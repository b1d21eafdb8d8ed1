"""The .eqn reader: statements to a Model."""

import os
from collections.abc import Callable, Iterable
from dataclasses import replace
from itertools import pairwise
from typing import Any

from sdif.model import limits
from sdif.model.errors import InputError, Problem, did_you_mean
from sdif.model.expression import Expr, shared, subtract, variables_in
from sdif.model.plant import (
    Assumption,
    Equation,
    Model,
    Stream,
    fault_equation,
    node_balances,
)
from sdif.model.rounded import constants_in
from sdif.model.runtime import own_settings, progress
from sdif.readers.common.text import clean
from sdif.readers.common.typos import dead_ends, likely_typos
from sdif.readers.eqn.as_typed import AsTyped
from sdif.readers.eqn.correlations import Correlations
from sdif.readers.eqn.declarations import Declarations
from sdif.readers.eqn.definitions import without_overridden
from sdif.readers.eqn.identities import Identities
from sdif.readers.eqn.includes import Includes
from sdif.readers.eqn.parser import Source
from sdif.readers.eqn.scope import Scope
from sdif.readers.eqn.statement import Indices, Mistake, Node, Statement, unquoted, word
from sdif.readers.eqn.templates import Templates
from sdif.readers.eqn.wiring import flowsheet_of, loose_ends

_DECLARING = ("set", "param", "function", "default", "include", "unit", "own")
_LONG_STATEMENT = 300  # Tokens. A program wrote it, and has probably written the same parts out many times.


@own_settings()
def parse(text: str, file: str = "<text>", *, include_from: str | os.PathLike[str] | None = None) -> Model:
    """The model that this .eqn text describes. Raises `InputError`, which names `file`, with each fault found.

    The text may include the standard library. It may open other files only if `include_from` gives their folder.

    >>> parse("F = V + L\\nmeasured F, V")
    <Model '<text>': 1 equation, 3 variables, 2 sensors>
    """
    progress("reading the model")
    if len(text) > limits.FILE_BYTES:
        raise InputError(Problem(f"this text is past the limit of {limits.FILE_BYTES // 10**6} MB", file, 1))
    return _Reader(clean(text), file, None if include_from is None else os.fspath(include_from)).model()


class _Reader:
    def __init__(self, text: str, file: str, folder: str | None) -> None:
        self.text, self.source, self.scope = text, Source(text, file), Scope()
        self.includes, self.templates = Includes(self.source, folder), Templates(self.source, self.scope)
        self.statements: list[Statement] = []
        self.title = ""
        self.equations: dict[str, Equation] = {}
        self.assumptions: list[Assumption] = []
        self.identities = Identities(self.scope)
        self.unfolding = Scope(unfolding=True)
        self.unfolded: dict[str, tuple[Expr, Expr]] = {}
        self._defines_rounded = False
        self._parts: dict[Node, Node] = {}
        self.streams: dict[str, Stream] = {}
        self.variables: dict[str, Any] = {}

    def model(self) -> Model:
        self.statements = self._written()
        whole = not self.source.errors
        definitions = self._define()
        flows = self._of("equation", "stream")
        if len(flows) > limits.EQUATIONS:
            message = f"this is past the limit of {limits.EQUATIONS:,} equations and streams"
            self.source.report(Mistake(message), flows[limits.EQUATIONS])
            self._stop_on_errors()
        self._each(self._of("title"), self._title)
        self._each(flows, lambda st: self._equation(st) if st.tree[0] == "equation" else self._stream(st))
        whole = whole and not self.source.errors
        self.variables = self._variables(definitions)
        empty = whole and not self.variables
        model = self._declared(whole)
        if empty and not self.source.errors:
            self.source.errors.append(Problem("there is no equation or stream with a variable", self.source.file, 1))
        self._stop_on_errors()
        return self._with_warnings(model)

    def _of(self, *kinds: str) -> list[Statement]:
        return [statement for statement in self.statements if statement.tree[0] in kinds]

    def _written(self) -> list[Statement]:
        """The statements of all files, less the templates."""
        statements = []
        for statement in self.includes.statements():
            statements.append(statement)
            if len(statements) > 3 * limits.EQUATIONS:
                self.source.report(Mistake(f"this is past the limit of {3 * limits.EQUATIONS:,} statements"), statement)
                break
        # A statement that did not parse may have declared a name; errors that follow from that would mislead.
        for problem in self.source.errors:
            if problem.text.split()[0] in _DECLARING or "never closed" in problem.message or "->" in problem.text:
                self._stop_on_errors()
        unparsed = len(self.source.errors)
        statements = self.templates.set_aside(statements)
        if len(self.source.errors) > unparsed:
            self._stop_on_errors()
        return statements

    def _define(self) -> list[Statement]:
        """Work out the definitions, which are returned, and put its statements in the place of each unit."""
        scope, definitions = self.scope, without_overridden(self._of("set", "param", "function"))
        for st in self._of("declaration", "stream"):
            references = st.tree[2] if st.tree[0] == "declaration" else [st.tree[1]]
            scope.declared_variables.update(word(st.tokens[node[1]]) for node in references)
        self._each(definitions, scope.define)
        self._each(definitions, scope.define_inverses)
        if self.templates.kinds or self._of("instance"):
            self.statements = self.templates.expanded(self.statements)
            self._stop_on_errors()
        self._each(definitions, scope.settle)
        self._each([st for st in definitions if st.tree[0] == "function"], self.identities.read)
        self._defines_rounded = scope.met_rounded
        self.unfolding.share_definitions(scope)
        return definitions

    def _declared(self, whole: bool) -> Model:
        markings = self._of("marking")
        self._each([st for st in markings if st.tokens[0] == "standalone"], self._standalone)
        self._each(self._of("assume"), lambda st: self._assume(st, whole))
        declared = Declarations(self.source, self.scope, self.variables, whole)
        self._each(sorted(self._of("declaration"), key=lambda st: st.default), declared.declaration)
        self._each([st for st in markings if st.tokens[0] != "standalone"], declared.marking)
        self._each(self._of("require"), declared.require)
        self._fault_equations(declared.faults)
        model = declared.added_to(self._assemble())
        for table in self.includes.tables:
            from sdif.readers.streams.table import with_table

            model = with_table(model, table)
        correlations = Correlations(model, declared)
        self._each(self._of("correlation"), correlations.read)
        self._each(self._of("correlation")[-1:], correlations.check)
        return replace(model, correlations=correlations.found)

    def _with_warnings(self, model: Model) -> Model:
        self._warn_of_typos()
        doubts = [*self.templates.unused_settings(), *loose_ends(self.templates, self.scope)]
        for st, at in self.scope.loose_states.values():
            message = "a state given without T or P is taken as unrelated to the other properties of its fluid"
            doubts.append((Mistake(message, at), st))
        for mistake, st in doubts[: limits.ERRORS_SHOWN]:
            self.source.report(mistake, st, "warning")
        warnings = (*self.source.warnings, *model.warnings, *dead_ends(model.streams, self.source.file))
        if any(attributes.unit for attributes in model.attributes.values()):
            from sdif.readers.common.dimensions import mixed_units, stated_units

            warnings += tuple(mixed_units(model, stated_units(model)))
        return replace(model, warnings=warnings)

    def _stop_on_errors(self) -> None:
        if self.source.errors:
            main = self.source.file
            raise InputError(*sorted(self.source.errors, key=lambda p: (p.file == main, p.file, p.line, p.column)))

    def _each(self, statements: Iterable[Statement], read: Callable[[Statement], None]) -> None:
        for statement in statements:
            try:
                read(statement)
            except Mistake as mistake:
                self.source.report(mistake, statement)
                if self.source.full or "the model is past the limit" in mistake.message:
                    self._stop_on_errors()

    def _variables(self, definitions: list[Statement]) -> dict[str, Any]:
        """A name that only an unused formula or an unused argument mentions is no variable of the model."""
        if not self.templates.kinds and not any(st.tree[0] == "function" and st.tree[3] for st in definitions):
            return dict(self.scope.first_use)
        present = set(variables_in(*(side for eq in self.equations.values() for side in (eq.left, eq.right))))
        return {
            name: use
            for name, use in self.scope.first_use.items()
            if name in present or name in self.streams or (use[0].tree[0] == "equation" and not use[0].text.shipped)
        }

    def _title(self, st: Statement) -> None:
        if self.title:
            raise Mistake("the model already has a title")
        self.title = unquoted(st.tokens[1])

    def _equation(self, st: Statement) -> None:
        scope, loops = self.scope, st.tree[4]
        for indices in scope.loop(loops, st, {}, limits.EQUATIONS - len(self.equations)) if loops else ({},):
            name = scope.label(st, indices)
            if name in self.equations:
                raise Mistake(f"the label '{name}' is already used on line {self.equations[name].line}")
            if len(self.equations) >= limits.EQUATIONS:
                raise Mistake(f"the model is past the limit of {limits.EQUATIONS:,} equations")
            scope.met_rounded = self._defines_rounded
            sides = self._sides(scope, st, indices)
            self.equations[name] = Equation(name, *sides, st.main_line)
            if scope.met_rounded:
                self._unfold(name, st, indices)
        scope.charge(0, 0)

    def _sides(self, scope: Scope, st: Statement, indices: Indices) -> tuple[Expr, Expr]:
        left, right = scope.expression(st.tree[2], st, indices), scope.expression(st.tree[3], st, indices)
        if len(st.tokens) < _LONG_STATEMENT:
            return left, right
        return shared(left, self._parts), shared(right, self._parts)

    def _unfold(self, name: str, st: Statement, indices: Indices) -> None:
        try:
            left, right = self._sides(self.unfolding, st, indices)
        except Mistake as mistake:
            message = f"the rounded constants of this equation are taken as exact: {mistake.message}"
            if len(self.source.warnings) < limits.ERRORS_SHOWN:
                self.source.report(Mistake(message), st, "warning")
            return
        if constants_in((left, right)):
            self.unfolded[name] = (left, right)

    def _assume(self, st: Statement, whole: bool) -> None:
        _, sides, signs, loops = st.tree
        for indices in self.scope.loop(loops, st, {}):
            for at, (left, right) in zip(signs, pairwise(sides), strict=True):
                larger, smaller, strict = self.scope.comparison(left, at, right, st, indices)
                names = variables_in(larger, smaller)
                if whole and (unknown := [name for name in names if name not in self.variables]):
                    message = f"'{unknown[0]}' stands in no equation{did_you_mean(unknown[0], self.variables)}"
                    use, place = self.scope.first_use[unknown[0]]
                    raise Mistake(message, place, use)
                if len(self.assumptions) >= limits.EQUATIONS:
                    raise Mistake(f"this is past the limit of {limits.EQUATIONS:,} assumptions")
                difference = subtract(larger, smaller)
                if not isinstance(difference, str | tuple) and (difference < 0 or (strict and difference == 0)):
                    raise Mistake("this assumption can never hold", at)
                if names:
                    self.assumptions.append(
                        Assumption(self.scope.label(st, indices), larger, smaller, strict, st.main_line)
                    )

    def _stream(self, st: Statement) -> None:
        _, flow, source, target, loops = st.tree
        scope = self.scope
        for indices in scope.loop(loops, st, {}, limits.EQUATIONS - len(self.streams)) if loops else ({},):
            if (base := word(st.tokens[1])) in scope.kinds or base in indices:
                raise Mistake(f"'{base}' is already a {scope.kinds.get(base, 'loop index')}", 1)
            name = str(scope.expression(flow, st, indices))
            if name in self.streams:
                raise Mistake(f"the stream '{name}' is already declared on line {self.streams[name].line}", 1)
            ends = [scope.name(node, st, indices) if node else None for node in (source, target)]
            self.streams[name] = Stream(name, ends[0], ends[1], st.main_line)

    def _warn_of_typos(self) -> None:
        uses = {name: self.scope.uses[name] for name in self.variables}
        once = [name for name, times in uses.items() if times == 1 and name not in self.streams]
        once = [name for name in once if not self.variables[name][0].text.shipped]
        for name, other in likely_typos(once, [*(n for n, times in uses.items() if times > 1), *self.scope.kinds]):
            st, at = self.variables[name]
            self.source.report(Mistake(f"'{name}' is used only once; did you mean '{other}'?", at), st, "warning")

    def _standalone(self, st: Statement) -> None:
        for name, _, at in self.scope.declared(st.tree[2], st.tree[3], st):
            if (base := word(st.tokens[at])) in self.scope.kinds:
                raise Mistake(f"'{base}' is a {self.scope.kinds[base]}, not a variable", at)
            if name[0] == "#":
                raise Mistake("a name cannot start with '#'", at)
            self.scope.uses[name] += 2  # It is no slip of the pen.
            self.variables.setdefault(name, (st, at))

    def _fault_equations(self, faults: dict[str, Statement]) -> None:
        for name, st in faults.items():
            equation = fault_equation(name, st.main_line)
            if self.equations.setdefault(equation.label, equation) is not equation:
                self.source.report(Mistake(f"the label '{equation.label}' is needed for this fault", 1), st)

    def _assemble(self) -> Model:
        streams, composed = tuple(self.streams.values()), bool(self.templates.kinds or self.includes.files)
        return Model(
            variables=tuple(self.variables),
            equations=(*self.equations.values(), *node_balances(streams, self.equations)),
            streams=streams,
            title=self.title,
            file=self.source.file,
            source=self.text,
            assumptions=tuple(self.assumptions),
            inverses=self.identities.inverses,
            extensive=self.identities.extensive,
            unfolded=self.unfolded,
            constant_names=self.unfolding.constant_names,
            as_typed=str if composed else AsTyped(self.text),
            flowsheet=flowsheet_of(self.templates, self.variables),
            composed=composed,
            included=tuple(self.includes.files),
        )
