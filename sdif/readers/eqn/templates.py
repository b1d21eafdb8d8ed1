"""Kinds of unit, and their instances: each instance stands for the statements of its template."""

from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

from sdif.model import limits
from sdif.model.errors import counted, did_you_mean, listing
from sdif.model.flowsheet import Unit
from sdif.readers.eqn.indexing import indexed
from sdif.readers.eqn.keywords import OPENERS
from sdif.readers.eqn.parser import Source
from sdif.readers.eqn.scope import Scope
from sdif.readers.eqn.statement import (
    Binding,
    Indices,
    Instance,
    Member,
    Mistake,
    Own,
    Port,
    Setting,
    Statement,
    of_kind,
)
from sdif.readers.eqn.syntax import (
    EndStatement,
    EquationStatement,
    FluidStatement,
    FunctionStatement,
    InstanceStatement,
    ModeStatement,
    NeedsStatement,
    Node,
    OwnStatement,
    ParamStatement,
    PortName,
    Reference,
    SetStatement,
    StreamStatement,
    Sum,
    TitleStatement,
    UnitStatement,
)

STREAMS = "Streams"
_STREAM_VARIABLES = ("F", "x", "T", "P", "H")
_OUTSIDE = (
    SetStatement,
    ParamStatement,
    FunctionStatement,
    FluidStatement,
    TitleStatement,
    StreamStatement,
    UnitStatement,
    ModeStatement,
)
_INSIDE = (OwnStatement, NeedsStatement, EndStatement)
_TOO_LARGE = f"written out, the model is past the limit of {limits.STATEMENTS:,} statements"
_INLETS, _OUTLETS = 0, 1  # The sides of a unit.
_PARTS = ("balance", "passage", "stages")  # Of the library's units, and not meant for flowsheets.


class Template(NamedTuple):
    """A kind of unit: its `unit` statement, and the statements from there to its `end`."""

    syntax: UnitStatement
    head: Statement
    body: list[Statement]

    def ports(self, side: int) -> Sequence[PortName]:
        """The inlets or the outlets."""
        return self.syntax.outlets if side == _OUTLETS else self.syntax.inlets


class Templates:
    """`units` are the outermost instances. `streams` has each stream, with the place that first names it."""

    def __init__(self, source: Source, scope: Scope) -> None:
        self.source, self.scope = source, scope
        self.kinds: dict[str, Template] = {}
        self.units: dict[str, Unit] = {}
        self.instances: list[Instance] = []
        self.streams: dict[Member, tuple[Statement, int]] = {}
        self._ends: dict[tuple[Instance | None, int, Member], str] = {}
        self._names: dict[str, Statement] = {}
        self._checks: list[Statement] = []
        self._count, self._sizes = 0, dict[int, tuple[int, int]]()

    def set_aside(self, statements: Iterable[Statement]) -> list[Statement]:
        """Take note of the templates, and return the other statements."""
        others: list[Statement] = []
        current: Template | None = None
        for st in statements:
            if current and (isinstance(st.syntax, _OUTSIDE) or st.text is not current.head.text):
                cause = (
                    f"'{st.tokens[0]}' cannot stand inside a unit; is the 'end' of '{current.head.tokens[1]}' missing?"
                )
                self.source.report(Mistake(cause), st)
                current = None
            if isinstance(st.syntax, UnitStatement):
                self._define(current := Template(st.syntax, st, []))
            elif isinstance(st.syntax, EndStatement) and current:
                current = None
            elif current:
                current.body.append(st)
            elif isinstance(st.syntax, _INSIDE):
                self.source.report(
                    Mistake(f"'{st.tokens[0]}' belongs to a unit's definition, and none is open here"), st
                )
            else:
                others.append(st)
        if current:
            self.source.report(Mistake("this unit has no 'end'", 1), current.head)
        return others

    def _define(self, template: Template) -> None:
        """A definition of the user's own comes before the library's."""
        syntax, head, _ = template
        name = head.word(syntax.name)
        known = self.kinds.setdefault(name, template)
        if known.head.text.shipped:
            self.kinds[name] = template
        elif known is not template and not head.text.shipped:
            self.source.report(Mistake(f"the unit '{name}' is already defined on line {known.head.line}", 1), head)
        names = [head.word(part.at) for part in (*syntax.inlets, *syntax.outlets)]
        names += [head.word(setting.at) for setting in syntax.settings]
        if twice := next((name for name in names if names.count(name) > 1), None):
            self.source.report(Mistake(f"'{twice}' stands twice among the ports and settings", syntax.name), head)
        for ports in (syntax.inlets, syntax.outlets):
            lists = [port.many for port in ports if port.many is not None]
            for at in (at for at in lists if head.tokens[at] not in ("many", "any")):
                message = "ports have commas between them; 'many' before one makes it a list"
                self.source.report(Mistake(message, at), head)
            if len(lists) > 1:
                self.source.report(Mistake("only one port on each side can take many streams", syntax.name), head)

    def expanded(self, statements: list[Statement]) -> list[Statement]:
        """With the statements of its template in the place of each instance."""
        found: list[Statement] = []
        for st in statements:
            try:
                found += self._expanded(st, 0)
            except Mistake as mistake:
                self.source.report(mistake, st)
                if self.source.full or "past the limit" in mistake.message:
                    break
        shipped = any(template.head.text.shipped for template in self.kinds.values())
        if shipped:
            self._check_stream_variables(found)
        if self.kinds and STREAMS not in self.scope.kinds:
            self.scope.define_set(STREAMS, list(self.streams))
        elif shipped:
            message = f"the library uses '{STREAMS}' for the set of all streams; rename this"
            self.source.report(Mistake(message, 1), self.scope.definitions[STREAMS][0])
        return found

    def _check_stream_variables(self, statements: list[Statement]) -> None:
        """A parameter called T would take the place of the library's temperatures."""
        shipped = [st for _, st in of_kind(EquationStatement, statements) if st.text.shipped and st.unit is None]
        for name in _STREAM_VARIABLES:
            if name in self.scope.kinds and (name == "F" or any(name in st.tokens for st in shipped)):
                definition = self.scope.definitions[name][0]
                at = next(k for k in range(1, len(definition.tokens)) if definition.word(k) == name)
                message = f"the library uses '{name}' for a variable of each stream; rename this"
                self.source.report(Mistake(message, at), definition)

    def _expanded(self, st: Statement, depth: int) -> Iterator[Statement]:
        self._count += 1
        if self._count > limits.STATEMENTS:
            raise Mistake(_TOO_LARGE, 0, st)
        try:
            if isinstance(st.syntax, NeedsStatement):
                self._check(st.syntax, st)
            elif isinstance(st.syntax, InstanceStatement):
                yield from self._written_out(st.syntax, st, depth)
            elif not isinstance(st.syntax, OwnStatement):
                yield st
        except Mistake as mistake:
            raise mistake.within(st) from None

    def _written_out(self, syntax: InstanceStatement, st: Statement, depth: int) -> Iterator[Statement]:
        if depth >= limits.UNIT_DEPTH:
            raise Mistake(f"units are nested past the limit of {limits.UNIT_DEPTH} levels; does one contain itself?")
        template = self._template(syntax, st)
        statements, equations = self._least_size(template)
        if self._count + statements > limits.STATEMENTS:
            raise Mistake(_TOO_LARGE)
        if equations > limits.EQUATIONS:
            raise Mistake(f"written out, this unit is past the limit of {limits.EQUATIONS:,} equations")
        for indices in self.scope.loop(syntax.loops, st, {}, limits.EQUATIONS):
            instance = self._instance(template, syntax, st, indices)
            for inner in template.body:
                yield from self._expanded(inner._replace(unit=instance), depth + 1)

    def _least_size(self, template: Template, depth: int = 0) -> tuple[int, int]:
        """The statements and the equations that any instance stands for at the least, known without writing one out."""
        if (key := id(template)) not in self._sizes:
            self._sizes[key] = 0, 0  # A kind that contains itself is caught by its depth.
            statements = len(template.body)
            equations = sum(not syntax.loops for syntax, _ in of_kind(EquationStatement, template.body))
            for syntax, st in of_kind(InstanceStatement, template.body):
                if (inner := self.kinds.get(st.word(syntax.kind))) and depth < limits.UNIT_DEPTH:
                    rounds, size = self._least_rounds(template, syntax, st), self._least_size(inner, depth + 1)
                    statements, equations = statements + rounds * size[0], equations + rounds * size[1]
            self._sizes[key] = statements, equations
        return self._sizes[key]

    def _least_rounds(self, template: Template, syntax: InstanceStatement, st: Statement) -> int:
        """How often an instance statement is repeated; 0 if that depends on the unit around it."""
        if not syntax.loops:
            return 1
        head, own = template.head, (st for _, st in of_kind(OwnStatement, template.body))
        bound = {"this", "given", *head.tokens[2:], *(token for st in own for token in st.tokens)}
        if any(token in bound for token in st.tokens[syntax.loops[0].at :] if token[:1].isalpha() or token[:1] in "`_"):
            return 0
        try:
            return sum(1 for _ in self.scope.loop(syntax.loops, st, {}, limits.EQUATIONS))
        except Mistake:  # It is reported when the unit is written out.
            return 0

    def _check(self, syntax: NeedsStatement, st: Statement) -> None:
        for indices in self.scope.loop(syntax.loops, st, {}):
            if not self.scope.holds(syntax.test, st, indices):
                raise Mistake(f"this unit needs {st.unquoted(syntax.text)}")

    def _template(self, syntax: InstanceStatement, st: Statement) -> Template:
        kind = st.word(syntax.kind)
        if kind in self.kinds:
            return self.kinds[kind]
        offered = [name for name in self.kinds if name not in _PARTS]
        hint = did_you_mean(kind, [*offered, *OPENERS]) or "".join(
            [f"; did you mean '{name}'?" for name in offered if name in kind.lower()][:1]
        )
        if not hint:
            hint = (
                f"; there are {listing(offered, 20)}"
                if offered
                else "; for the standard units, add: include flows, components or energy"
            )
        if syntax.name is None:
            hint = f"; write a unit as in 'heater E1: a -> b', or a stream as in 'stream {kind}: A -> B'"
        raise Mistake(f"'{kind}' is no kind of unit, and does not start any statement{hint}")

    def _instance(self, template: Template, syntax: InstanceStatement, st: Statement, indices: Indices) -> Instance:
        instance, bindings = self._named(syntax, st, indices), dict[str, Binding]()
        sides = [self._streams(items, st, indices) for items in (syntax.inlets, syntax.outlets)]
        for side, streams in enumerate(sides):
            bindings |= _ports(template, side, [stream for stream, _ in streams], syntax, st)
            self._connect(instance.name if syntax.name else "", side, streams, st)
        bindings |= _settings(template, instance, syntax, indices)
        for own, inner in of_kind(OwnStatement, template.body):
            bindings |= {name: Own() for at in own.names if (name := inner.word(at)) not in bindings}
        instance.bindings = bindings
        self.instances.append(instance)
        if st.unit is None:
            inlets, outlets = (tuple(str(stream) for stream, _ in streams) for streams in sides)
            self.units[instance.name] = Unit(instance.name, instance.kind, inlets, outlets)
        return instance

    def _connect(self, unit: str, side: int, streams: list[tuple[Member, int]], st: Statement) -> None:
        """A stream enters one unit and leaves one. An instance with no name does not count."""
        for stream, at in streams:
            self.streams.setdefault(stream, (st, at))
            self.scope.members.add(str(stream))
            if unit and (other := self._ends.get((st.unit, side, stream))):
                verb, remedy = ("enters", "splitter") if side == _INLETS else ("leaves", "mixer")
                raise Mistake(f"the stream '{stream}' already {verb} '{other}'; use a {remedy}, or another name", at)
            self._ends[st.unit, side, stream] = unit

    def _named(self, syntax: InstanceStatement, st: Statement, indices: Indices) -> Instance:
        """An instance with no name is one with the unit around it."""
        kind, node, outer = st.word(syntax.kind), syntax.name, st.unit
        if node is None:
            if outer is None:
                raise Mistake(f"this unit needs a name, as in: {kind} U1: ...", 1)
            return Instance(kind, outer.name, outer.path, st)
        base, members = st.word(node.at), [self.scope.member(item, st, indices) for item in node.items]
        name = f"{outer.name}.{indexed(base, members)}" if outer else indexed(base, members)
        if name in self._names:
            cause = "; give its name an index, as in E[i]" if self._names[name] is st else ""
            raise Mistake(f"there is already a unit '{name}', on line {self._names[name].line}{cause}", node.at)
        self._names[name] = st
        self.scope.members.add(base)
        return Instance(kind, name, ",".join(map(str, [*([outer.path] if outer else []), base, *members])), st)

    def _streams(self, items: Sequence[Node], st: Statement, indices: Indices) -> list[tuple[Member, int]]:
        """A name that nothing else declares is a new stream."""
        scope, found = self.scope, list[tuple[Member, int]]()
        for node in items:
            bound, name = scope.binding(node, st, indices), st.word(node.at)
            indexed_name = isinstance(node, Reference) and bool(node.items)
            if scope.is_many(node, st, indices) and not indexed_name:
                streams = list(scope.domain(node, st, indices))
            elif isinstance(node, Sum) and name not in indices and name not in scope.kinds and not name[0].isdigit():
                raise Mistake("a name such as `S-1` goes in backticks", node.at)
            elif not isinstance(node, Reference) or name in indices or isinstance(bound, Port | Setting):
                streams = [scope.member(node, st, indices)]
            elif st.unit and bound is None:
                hint = did_you_mean(name, st.unit.bindings) or f"; for a stream inside the unit, add: own {name}"
                raise Mistake(f"'{name}' is no port of this unit{hint}", node.at)
            else:
                base, leading = scope.target(node, st, indices)
                names = [indexed(base, leading + own) for own, _ in scope.family(node, st, indices)]
                is_table = scope.kinds.get(base) == "param" and indexed_name
                streams = [(is_table and scope.name_in_table(base, name)) or name for name in names]
            found += [(stream, node.at) for stream in streams]
        return found

    def unused_settings(self) -> Iterator[tuple[Mistake, Statement]]:
        """A doubt for each setting of an outermost instance that its template never looked at."""
        for instance in self.instances:
            st = instance.statement
            if st.unit is None and isinstance(st.syntax, InstanceStatement):
                for at, _ in st.syntax.settings:
                    if (name := st.word(at)) not in instance.used:
                        yield Mistake(f"'{name}' has no effect on this unit, at this level of detail", at), st


def _settings(
    template: Template, instance: Instance, syntax: InstanceStatement, indices: Indices
) -> dict[str, Binding]:
    """Each setting of the template, with the value that the instance gives it or else its default."""
    head, st = template.head._replace(unit=instance), instance.statement
    found: dict[str, Binding] = {
        head.word(at): Setting(default, head, {}, False) if default else Own()
        for at, default in template.syntax.settings
    }
    given = [st.word(setting.at) for setting in syntax.settings]
    for name, (at, value) in zip(given, syntax.settings, strict=True):
        if name not in found:
            hint = did_you_mean(name, found) or f"; it has {listing(list(found), 20) or 'none'}"
            if name == "leak":
                hint = "; give its definition the setting 'leak = 0', and take leak away in its balances"
            raise Mistake(f"'{instance.kind}' has no setting '{name}'{hint}", at)
        if given.count(name) > 1:
            raise Mistake(f"'{name}' is given twice", at)
        found[name] = Setting(value, st, indices, True) if value else Own(given=True)
    return found


def _ports(
    template: Template, side: int, streams: list[Member], syntax: InstanceStatement, st: Statement
) -> dict[str, Binding]:
    """Each port on one side, with its streams. The port that takes many gets all that are to spare."""
    ports = [(template.head.word(port.at), port.many is not None) for port in template.ports(side)]
    optional = {
        template.head.word(port.at)
        for port in template.ports(side)
        if port.many and template.head.tokens[port.many] == "any"
    }
    needed = [name for name, _ in ports if name not in optional]
    spare, listed = len(streams) - len(needed), any(many for _, many in ports)
    if spare < 0 or (spare and not listed):
        noun, at = ("inlet", syntax.kind) if side == _INLETS else ("outlet", syntax.arrow)
        takes = "at least " * listed + counted(len(needed), noun)
        names = f" ({', '.join(needed)})" if len(needed) > 1 else ""
        raise Mistake(f"'{st.tokens[syntax.kind]}' takes {takes}{names}, but has {len(streams)} here", at)
    found: dict[str, Binding] = {}
    for name, many in ports:
        taken = (name not in optional) + spare * many
        found[name], streams = Port(tuple(streams[:taken]), many), streams[taken:]
    return found
