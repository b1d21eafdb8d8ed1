"""The .eqn reader: statements to a Model."""

import os
from collections.abc import Callable, Iterable
from dataclasses import replace

from sdif.model import limits
from sdif.model.errors import InputError, Problem, did_you_mean
from sdif.model.expression import Expr, Node, shared, subtract, variables_in
from sdif.model.plant import Model
from sdif.model.records import Assumption, Equation, Stream, fault_equation, node_balances
from sdif.model.runtime import own_settings, progress
from sdif.readers.common.text import clean
from sdif.readers.common.typos import dead_ends, likely_typos
from sdif.readers.eqn.as_typed import AsTyped
from sdif.readers.eqn.correlations import Correlations
from sdif.readers.eqn.declarations import Declarations
from sdif.readers.eqn.definitions import is_definition, without_overridden
from sdif.readers.eqn.fluids import COMPONENTS, FluidStatements, with_pure_streams
from sdif.readers.eqn.identities import Identities
from sdif.readers.eqn.includes import Includes
from sdif.readers.eqn.modes import Modes
from sdif.readers.eqn.parser import Source
from sdif.readers.eqn.scope import Round, Scope
from sdif.readers.eqn.statement import Indices, Mistake, Record, Statement, of_kind
from sdif.readers.eqn.syntax import (
    AssumeStatement,
    CorrelationStatement,
    DeclarationStatement,
    EquationStatement,
    FluidStatement,
    FunctionStatement,
    Inequality,
    InstanceStatement,
    MarkingStatement,
    ModeStatement,
    RequireStatement,
    StreamStatement,
    TitleStatement,
)
from sdif.readers.eqn.templates import Templates
from sdif.readers.eqn.wiring import flowsheet_of, loose_ends

_DECLARING = ("set", "param", "function", "default", "include", "unit", "own", "fluid")
_FLOWS = (EquationStatement, StreamStatement)
_LONG_STATEMENT = 300  # Tokens. A program wrote it, and has probably written the same parts out many times.


@own_settings()
def parse(
    text: str,
    file: str = "<text>",
    *,
    include_from: str | os.PathLike[str] | None = None,
    confine: str | os.PathLike[str] | None = None,
) -> Model:
    """The model that this .eqn text describes. Raises `InputError`, which names `file`, with each fault found.

    The text may include the standard library. It may open other files only if `include_from` gives their folder,
    and then with `confine` only those under that one.

    >>> parse("F = V + L\\nmeasured F, V")
    <Model '<text>': 1 equation, 3 variables, 2 sensors>
    """
    progress("reading the model")
    if len(text) > limits.FILE_BYTES:
        raise InputError(Problem(f"this text is past the limit of {limits.FILE_BYTES // 10**6} MB", file, 1))
    folder, within = (None if path is None else os.fspath(path) for path in (include_from, confine))
    return _Reader(clean(text), file, folder, within).model()


class _Reader:
    def __init__(self, text: str, file: str, folder: str | None, within: str | None) -> None:
        self.text, self.source, self.scope = text, Source(text, file), Scope()
        self.includes, self.templates = Includes(self.source, folder, within), Templates(self.source, self.scope)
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
        self.variables: dict[str, tuple[Statement, int]] = {}

    def model(self) -> Model:
        self.statements = self._written()
        whole = not self.source.errors
        definitions = self._define()
        flows = [st for st in self.statements if isinstance(st.syntax, _FLOWS)]
        if len(flows) > limits.EQUATIONS:
            message = f"this is past the limit of {limits.EQUATIONS:,} equations and streams"
            self.source.report(Mistake(message), flows[limits.EQUATIONS])
            self._stop_on_errors()
        self._read(self._of(TitleStatement), self._title)
        self._each(flows, self._flow)
        if self.includes.level:
            waived = {st.word(at) for _, st in self._of(ModeStatement) for at in range(len(st.tokens))}
            self.equations = with_pure_streams(self.equations, waived)
        whole = whole and not self.source.errors
        self.variables = self._variables(definitions)
        empty = whole and not self.variables
        model = self._declared(whole)
        if empty and not self.source.errors:
            self.source.errors.append(Problem("there is no equation or stream with a variable", self.source.file, 1))
        self._stop_on_errors()
        return self._with_warnings(model)

    def _of(self, kind: type[Record]) -> list[tuple[Record, Statement]]:
        return of_kind(kind, self.statements)

    def _written(self) -> list[Statement]:
        """The statements of all files, less the templates."""
        statements = []
        for statement in self.includes.statements():
            statements.append(statement)
            if len(statements) > limits.STATEMENTS:
                self.source.report(Mistake(f"this is past the limit of {limits.STATEMENTS:,} statements"), statement)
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
        scope, fluids = self.scope, FluidStatements(self.scope, self._of(FluidStatement))
        definitions = without_overridden([st for st in self.statements if is_definition(st)], fluids.names)
        if fluids.components:
            definitions = [st for st in definitions if not (st.default and st.tokens[:2] == ["set", COMPONENTS])]
        scope.has_units = bool(self.templates.kinds)
        for declaration, st in self._of(DeclarationStatement):
            scope.declared_variables.update(st.word(node.at) for node in declaration.references)
        scope.declared_variables.update(st.word(stream.flow.at) for stream, st in self._of(StreamStatement))
        self._each(definitions, scope.define)
        self._each(definitions, scope.define_inverses)
        fluids.define()
        self._read(fluids.stated, fluids.read)
        if self.templates.kinds or self._of(InstanceStatement):
            self.statements = self.templates.expanded(self.statements)
        for mistake, st in () if self.source.errors else fluids.strays(self.templates.streams):
            self._report(mistake, st)
        if self.templates.kinds or self._of(InstanceStatement) or fluids.names:
            self._stop_on_errors()
        self._each(definitions, scope.settle)
        self._read(of_kind(FunctionStatement, definitions), self.identities.read)
        self._defines_rounded = scope.met_rounded
        self.unfolding.share_definitions(scope)
        self.unfolding.first_use = scope.first_use
        return definitions

    def _declared(self, whole: bool) -> Model:
        markings = self._of(MarkingStatement)
        self._read([(marking, st) for marking, st in markings if st.tokens[0] == "standalone"], self._standalone)
        self._read(self._of(AssumeStatement), lambda syntax, st: self._assume(syntax, st, whole))
        declared = Declarations(self.source, self.scope, self.variables, whole)
        self._read(sorted(self._of(DeclarationStatement), key=lambda pair: pair[1].default), declared.declaration)
        self._read([(marking, st) for marking, st in markings if st.tokens[0] != "standalone"], declared.marking)
        declared.leaks(self.templates.instances, self._of(RequireStatement))
        self._fault_equations(declared.faults)
        model = replace(self._assemble(), faults=tuple(declared.faults))
        modes = Modes(model, self.scope, self.templates.instances)
        # After a mistake in an equation, its label and its variables would be missed, here and in requirements.
        stated_modes = self._of(ModeStatement)
        if stated_modes and not whole:
            self._stop_on_errors()
        self._read(stated_modes, modes.read)
        self._read(self._of(RequireStatement), lambda syntax, st: declared.require(syntax, st, modes))
        model = replace(declared.added_to(model), modes=modes.found(list(declared.requirements)))
        for table in self.includes.tables:
            from sdif.readers.streams.table import with_table

            model = with_table(model, table)
        correlations = Correlations(model, declared)
        stated = self._of(CorrelationStatement)
        self._read(stated, correlations.read)
        self._read(stated[-1:], lambda *_: correlations.check())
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

    def _each(self, statements: Iterable[Statement], handle: Callable[[Statement], None]) -> None:
        for st in statements:
            try:
                handle(st)
            except Mistake as mistake:
                self._report(mistake, st)

    def _read(self, found: Iterable[tuple[Record, Statement]], handle: Callable[[Record, Statement], None]) -> None:
        for syntax, st in found:
            try:
                handle(syntax, st)
            except Mistake as mistake:
                self._report(mistake, st)

    def _report(self, mistake: Mistake, st: Statement) -> None:
        """Reading goes on after a mistake, so that several can be told at once."""
        self.source.report(mistake, st)
        if self.source.full or "the model is past the limit" in mistake.message:
            self._stop_on_errors()

    def _variables(self, definitions: list[Statement]) -> dict[str, tuple[Statement, int]]:
        """A name that only an unused formula or an unused argument mentions is no variable of the model."""
        if not self.templates.kinds and not any(
            syntax.formula for syntax, _ in of_kind(FunctionStatement, definitions)
        ):
            return dict(self.scope.first_use)
        present = set(variables_in(*(side for eq in self.equations.values() for side in (eq.left, eq.right))))
        return {
            name: (st, at)
            for name, (st, at) in self.scope.first_use.items()
            if name in present
            or name in self.streams
            or (isinstance(st.syntax, EquationStatement) and not st.text.shipped)
        }

    def _title(self, syntax: TitleStatement, st: Statement) -> None:
        if self.title:
            raise Mistake("the model already has a title")
        self.title = st.unquoted(syntax.text)

    def _flow(self, st: Statement) -> None:
        """Equations and streams are read together, since the variables keep the order in which they are written."""
        if isinstance(st.syntax, EquationStatement):
            self._equation(st.syntax, st)
        elif isinstance(st.syntax, StreamStatement):
            self._stream(st.syntax, st)

    def _equation(self, syntax: EquationStatement, st: Statement) -> None:
        scope, loops = self.scope, syntax.loops
        for indices in scope.loop(loops, st, {}, limits.EQUATIONS - len(self.equations)) if loops else ({},):
            name = scope.label(st, indices)
            if name in self.equations:
                raise Mistake(f"the label '{name}' is already used on line {self.equations[name].line}")
            if len(self.equations) >= limits.EQUATIONS:
                raise Mistake(f"the model is past the limit of {limits.EQUATIONS:,} equations")
            scope.met_rounded = self._defines_rounded
            scope.round = self.unfolding.round = Round(indices, {})
            sides = self._sides(scope, syntax, st, indices)
            if scope.fluids and (st.unit or st.text.shipped) and sides in ((0, 0), (1, 1)):
                continue  # It is about a component that these streams do not carry, or about their only one.
            self.equations[name] = Equation(name, *sides, st.main_line)
            if scope.met_rounded:
                self._unfold(name, syntax, st, indices)
        scope.charge(0, 0)

    def _sides(self, scope: Scope, syntax: EquationStatement, st: Statement, indices: Indices) -> tuple[Expr, Expr]:
        left, right = scope.expression(syntax.left, st, indices), scope.expression(syntax.right, st, indices)
        if len(st.tokens) < _LONG_STATEMENT:
            return left, right
        return shared(left, self._parts), shared(right, self._parts)

    def _unfold(self, name: str, syntax: EquationStatement, st: Statement, indices: Indices) -> None:
        try:
            left, right = self._sides(self.unfolding, syntax, st, indices)
        except Mistake as mistake:
            message = f"the rounded constants of this equation are taken as exact: {mistake.message}"
            if len(self.source.warnings) < limits.ERRORS_SHOWN:
                self.source.report(Mistake(message), st, "warning")
            return
        if (left, right) != (self.equations[name].left, self.equations[name].right):
            self.unfolded[name] = (left, right)

    def _assume(self, syntax: AssumeStatement, st: Statement, whole: bool) -> None:
        for indices in self.scope.loop(syntax.loops, st, {}):
            left = syntax.first
            for sign, right in syntax.bounds:
                self._assumption(Inequality(left, sign, right), st, indices, whole)
                left = right

    def _assumption(self, test: Inequality, st: Statement, indices: Indices, whole: bool) -> None:
        larger, smaller, strict = self.scope.comparison(test, st, indices)
        names = variables_in(larger, smaller)
        if whole and (unknown := [name for name in names if name not in self.variables]):
            message = f"'{unknown[0]}' stands in no equation{did_you_mean(unknown[0], self.variables)}"
            use, place = self.scope.first_use[unknown[0]]
            raise Mistake(message, place, use)
        if len(self.assumptions) >= limits.EQUATIONS:
            raise Mistake(f"this is past the limit of {limits.EQUATIONS:,} assumptions")
        difference = subtract(larger, smaller)
        if not isinstance(difference, str | tuple) and (difference < 0 or (strict and difference == 0)):
            raise Mistake("this assumption can never hold", test.sign)
        if names:
            self.assumptions.append(Assumption(self.scope.label(st, indices), larger, smaller, strict, st.main_line))

    def _stream(self, syntax: StreamStatement, st: Statement) -> None:
        scope, loops, at = self.scope, syntax.loops, syntax.flow.at
        for indices in scope.loop(loops, st, {}, limits.EQUATIONS - len(self.streams)) if loops else ({},):
            if (base := st.word(at)) in scope.kinds or base in indices:
                raise Mistake(f"'{base}' is already a {scope.kinds.get(base, 'loop index')}", at)
            name = str(scope.expression(syntax.flow, st, indices))
            if name in self.streams:
                raise Mistake(f"the stream '{name}' is already declared on line {self.streams[name].line}", at)
            source, target = (scope.name(end, st, indices) if end else None for end in (syntax.source, syntax.target))
            self.streams[name] = Stream(name, source, target, st.main_line)

    def _warn_of_typos(self) -> None:
        uses = {name: self.scope.uses[name] for name in self.variables}
        once = [name for name, times in uses.items() if times == 1 and name not in self.streams]
        once = [name for name in once if not self.variables[name][0].text.shipped]
        for name, other in likely_typos(once, [*(n for n, times in uses.items() if times > 1), *self.scope.kinds]):
            st, at = self.variables[name]
            self.source.report(Mistake(f"'{name}' is used only once; did you mean '{other}'?", at), st, "warning")

    def _standalone(self, syntax: MarkingStatement, st: Statement) -> None:
        for name, _, at in self.scope.declared(syntax.references, syntax.loops, st):
            if (base := st.word(at)) in self.scope.kinds:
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
            carried={earlier: name for earlier, name in self.scope.carried.items() if earlier in self.variables},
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
