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
    Node,
    Own,
    Port,
    Setting,
    Statement,
    unquoted,
    word,
)

STREAMS = "Streams"
_STREAM_VARIABLES = ("F", "x", "T", "P", "H")
_OUTSIDE = ("set", "param", "function", "title", "stream", "template")
_INSIDE = ("own", "needs")
_PARTS = ("balance", "passage", "stages")  # Of the library's units, and not meant for flowsheets.


class Template(NamedTuple):
    head: Statement
    body: list[Statement]

    def ports(self, side: int) -> list[tuple[str, bool]]:
        """The name of each inlet (0) or outlet (1), and whether it takes many streams."""
        return [(word(self.head.tokens[at]), many is not None) for _, many, at in self.head.tree[2 + side] or ()]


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
        self._count = 0

    def set_aside(self, statements: Iterable[Statement]) -> list[Statement]:
        """Take note of the templates, and return the other statements."""
        others: list[Statement] = []
        current: Template | None = None
        for st in statements:
            kind = st.tree[0]
            if current and (kind in _OUTSIDE or st.text is not current.head.text):
                cause = (
                    f"'{st.tokens[0]}' cannot stand inside a unit; is the 'end' of '{current.head.tokens[1]}' missing?"
                )
                self.source.report(Mistake(cause), st)
                current = None
            if kind == "template":
                self._define(current := Template(st, []))
            elif kind == "end" and current:
                current = None
            elif current:
                current.body.append(st)
            elif kind in (*_INSIDE, "end"):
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
        head, name = template.head, word(template.head.tokens[1])
        known = self.kinds.setdefault(name, template)
        if known.head.text.shipped:
            self.kinds[name] = template
        elif known is not template and not head.text.shipped:
            self.source.report(Mistake(f"the unit '{name}' is already defined on line {known.head.line}", 1), head)
        names = [name for side in (0, 1) for name, _ in template.ports(side)]
        names += [word(head.tokens[at]) for _, at, _ in head.tree[4] or ()]
        if twice := next((name for name in names if names.count(name) > 1), None):
            self.source.report(Mistake(f"'{twice}' stands twice among the ports and settings", 1), head)
        for side in (0, 1):
            for _, many, _ in head.tree[2 + side] or ():
                if many is not None and head.tokens[many] != "many":
                    self.source.report(
                        Mistake("ports have commas between them; 'many' before one makes it a list", many), head
                    )
            if sum(many for _, many in template.ports(side)) > 1:
                self.source.report(Mistake("only one port on each side can take many streams", 1), head)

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
        for name in (name for name in _STREAM_VARIABLES if shipped and name in self.scope.kinds):
            definition = self.scope.definitions[name][0]
            if (
                any(
                    name in st.tokens and st.text.shipped
                    for st in found
                    if st.tree[0] == "equation" and st.unit is None
                )
                or name == "F"
            ):
                at = next(k for k, token in enumerate(definition.tokens) if k and word(token) == name)
                self.source.report(
                    Mistake(f"the library uses '{name}' for a variable of each stream; rename this", at), definition
                )
        if self.kinds and STREAMS not in self.scope.kinds:
            self.scope.define_set(STREAMS, list(self.streams))
        elif shipped:
            message = f"the library uses '{STREAMS}' for the set of all streams; rename this"
            self.source.report(Mistake(message, 1), self.scope.definitions[STREAMS][0])
        return found

    def _expanded(self, st: Statement, depth: int) -> Iterator[Statement]:
        self._count += 1
        if self._count > 3 * limits.EQUATIONS:
            raise Mistake(f"written out, the model is past the limit of {3 * limits.EQUATIONS:,} statements", 0, st)
        if st.tree[0] not in ("instance", *_INSIDE):
            yield st
            return
        try:
            if st.tree[0] == "needs":
                self._check(st)
            elif st.tree[0] == "instance":
                if depth >= limits.UNIT_DEPTH:
                    raise Mistake(
                        f"units are nested past the limit of {limits.UNIT_DEPTH} levels; does one contain itself?"
                    )
                template = self._template(st)
                for indices in self.scope.loop(st.tree[6] + (st.tree[8] or []), st, {}, limits.EQUATIONS):
                    instance = self._instance(template, st, indices)
                    for inner in template.body:
                        yield from self._expanded(inner._replace(unit=instance), depth + 1)
        except Mistake as mistake:
            raise mistake.within(st) from None

    def _check(self, st: Statement) -> None:
        _, text, test, loops = st.tree
        for indices in self.scope.loop(loops, st, {}):
            if not self.scope.holds(test, st, indices):
                raise Mistake(f"this unit needs {unquoted(st.tokens[text])}")

    def _template(self, st: Statement) -> Template:
        kind = word(st.tokens[0])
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
        if st.tree[2] is None:
            hint = f"; write a unit as in 'heater E1: a -> b', or a stream as in 'stream {kind}: A -> B'"
        raise Mistake(f"'{kind}' is no kind of unit, and does not start any statement{hint}")

    def _instance(self, template: Template, st: Statement, indices: Indices) -> Instance:
        instance, bindings = self._named(st, indices), dict[str, Binding]()
        sides = [self._streams(items or [], st, indices) for items in st.tree[3:5]]
        for side, streams in enumerate(sides):
            bindings |= _ports(template, side, [stream for stream, _ in streams], st)
            for stream, at in streams:
                self.streams.setdefault(stream, (st, at))
                self.scope.members.add(str(stream))
                if st.tree[2] and (other := self._ends.get((st.unit, side, stream))):
                    verb, remedy = (("enters", "splitter"), ("leaves", "mixer"))[side]
                    raise Mistake(
                        f"the stream '{stream}' already {verb} '{other}'; use a {remedy}, or another name", at
                    )
                self._ends[st.unit, side, stream] = instance.name if st.tree[2] else ""
        own = template.head._replace(unit=instance)
        defaults = {word(own.tokens[at]): node for _, at, node in own.tree[4] or ()}
        bindings |= {name: Setting(node, own, {}, False) if node else Own() for name, node in defaults.items()}
        given = [word(st.tokens[at]) for _, at, _ in st.tree[7] or ()]
        for name, (_, at, node) in zip(given, st.tree[7] or (), strict=True):
            if name not in defaults or given.count(name) > 1:
                hint = did_you_mean(name, defaults) or f"; it has {listing(list(defaults), 20) or 'none'}"
                raise Mistake(
                    f"'{name}' is given twice"
                    if name in defaults
                    else f"'{instance.kind}' has no setting '{name}'{hint}",
                    at,
                )
            bindings[name] = Setting(node, st, indices, True) if node else Own(given=True)
        for inner in (inner for inner in template.body if inner.tree[0] == "own"):
            bindings |= {name: Own() for at in inner.tree[1] if (name := word(inner.tokens[at])) not in bindings}
        instance.bindings = bindings
        self.instances.append(instance)
        if st.unit is None:
            inlets, outlets = (tuple(str(stream) for stream, _ in streams) for streams in sides)
            self.units[instance.name] = Unit(instance.name, instance.kind, inlets, outlets)
        return instance

    def _named(self, st: Statement, indices: Indices) -> Instance:
        """An instance with no name is one with the unit around it."""
        kind, node, outer = word(st.tokens[0]), st.tree[2], st.unit
        if node is None:
            if outer is None:
                raise Mistake(f"this unit needs a name, as in: {kind} U1: ...", 1)
            return Instance(kind, outer.name, outer.path, st)
        base, members = word(st.tokens[node[1]]), [self.scope.member(item, st, indices) for item in node[2] or ()]
        name = f"{outer.name}.{indexed(base, members)}" if outer else indexed(base, members)
        if name in self._names:
            cause = "; give its name an index, as in E[i]" if self._names[name] is st else ""
            raise Mistake(f"there is already a unit '{name}', on line {self._names[name].line}{cause}", node[1])
        self._names[name] = st
        self.scope.members.add(base)
        return Instance(kind, name, ",".join(map(str, [*([outer.path] if outer else []), base, *members])), st)

    def _streams(self, items: Sequence[Node], st: Statement, indices: Indices) -> list[tuple[Member, int]]:
        """A name that nothing else declares is a new stream."""
        scope, found = self.scope, list[tuple[Member, int]]()
        for node in items:
            bound, name = scope.binding(node, st, indices), word(st.tokens[node[1]])
            if scope.is_many(node, st, indices):
                streams = list(scope.domain(node, st, indices))
            elif node[0] == "sum" and name not in indices and name not in scope.kinds and not name[0].isdigit():
                raise Mistake("a name such as `S-1` goes in backticks", node[1])
            elif node[0] != "reference" or name in indices or isinstance(bound, Port | Setting):
                streams = [scope.member(node, st, indices)]
            elif st.unit and bound is None:
                hint = did_you_mean(name, st.unit.bindings) or f"; for a stream inside the unit, add: own {name}"
                raise Mistake(f"'{name}' is no port of this unit{hint}", node[1])
            else:
                base, leading = scope.target(node, st, indices)
                streams = [indexed(base, leading + own) for own, _ in scope.family(node, st, indices)]
            found += [(stream, node[1]) for stream in streams]
        return found

    def unused_settings(self) -> Iterator[tuple[Mistake, Statement]]:
        for instance in self.instances:
            st = instance.statement
            for _, at, _ in st.tree[7] or () if st.unit is None else ():
                if (name := word(st.tokens[at])) not in instance.used:
                    yield Mistake(f"'{name}' has no effect on this unit, at this level of detail", at), st


def _ports(template: Template, side: int, streams: list[Member], st: Statement) -> dict[str, Binding]:
    ports = template.ports(side)
    spare, listed = len(streams) - len(ports), any(many for _, many in ports)
    if spare < 0 or (spare and not listed):
        takes = "at least " * listed + counted(len(ports), ("inlet", "outlet")[side])
        names = f" ({', '.join(name for name, _ in ports)})" if len(ports) > 1 else ""
        raise Mistake(f"'{st.tokens[0]}' takes {takes}{names}, but has {len(streams)} here", st.tree[5] if side else 0)
    found: dict[str, Binding] = {}
    for name, many in ports:
        taken = 1 + spare * many
        found[name], streams = Port(tuple(streams[:taken]), many), streams[taken:]
    return found
