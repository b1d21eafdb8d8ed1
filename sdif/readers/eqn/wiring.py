"""What the instances of units say about the plant as a whole: its flowsheet, and streams that may be miswired."""

from collections.abc import Iterator, Mapping

from sdif.model.flowsheet import Flowsheet
from sdif.readers.common.typos import likely_typos
from sdif.readers.eqn.scope import Scope
from sdif.readers.eqn.statement import Mistake, Statement, of_kind
from sdif.readers.eqn.syntax import Reference, SetStatement
from sdif.readers.eqn.templates import Templates

_PHASES = ("Vapour", "TwoPhase")


def flowsheet_of(templates: Templates, variables: Mapping[str, tuple[Statement, int]]) -> Flowsheet | None:
    """A variable is on the stream that is its first index, or else in the unit whose line or template first has it."""
    units = tuple(templates.units.values())
    if not units:
        return None
    streams = {stream for unit in units for stream in (*unit.inlets, *unit.outlets)}
    by_line = {id(i.statement.tokens): i.name for i in templates.instances if i.statement.unit is None}
    paths = {str(i.path): i.name for i in templates.instances if i.statement.unit is None}
    on_stream, in_unit = {}, {}
    for name, (st, _) in variables.items():
        index = name.partition("[")[2][:-1]
        heads = [index, *(index[:k] for k, letter in enumerate(index) if letter == ",")]
        if stream := next((head for head in heads if head in streams), None):
            on_stream[name] = stream
        elif (unit := next((paths[head] for head in heads if head in paths), None)) or (
            unit := st.unit.outermost.name if st.unit else by_line.get(id(st.tokens))
        ):
            in_unit[name] = unit
    return Flowsheet(units, on_stream, in_unit, {s: f"F[{s}]" for s in sorted(streams) if f"F[{s}]" in variables})


def loose_ends(templates: Templates, scope: Scope) -> Iterator[tuple[Mistake, Statement]]:
    """A misspelt stream is a feed and a product, where one stream was meant."""
    inlets = {stream for unit in templates.units.values() for stream in unit.inlets}
    outlets = {stream for unit in templates.units.values() for stream in unit.outlets}
    for feed, product in likely_typos(sorted(inlets - outlets), sorted(outlets - inlets)):
        if feed in templates.streams:
            st, at = templates.streams[feed]
            yield Mistake(f"'{feed}' comes from no unit, and '{product}' goes to none; are they one stream?", at), st
    if not any(template.head.text.shipped for template in templates.kinds.values()):
        return
    phases = [scope.definitions[name][0] for name in _PHASES if name in scope.definitions]
    for syntax, st in of_kind(SetStatement, phases):
        for item in syntax.members:
            if isinstance(item, Reference) and not item.items and (name := st.word(item.at)) not in templates.streams:
                yield Mistake(f"'{name}' is no stream of any unit", item.at), st
