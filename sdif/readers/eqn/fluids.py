"""Which fluid each stream carries, and what follows for its fractions."""

from collections.abc import Iterator, Mapping, Sequence

from sdif.model import limits
from sdif.model.errors import did_you_mean
from sdif.model.records import Equation
from sdif.readers.eqn.indexing import indexed
from sdif.readers.eqn.scope import Scope
from sdif.readers.eqn.statement import Fluid, Member, Mistake, Statement
from sdif.readers.eqn.syntax import FluidStatement

COMPONENTS = "C"


class FluidStatements:
    """Reads them into `scope.fluids`, before any unit is written out."""

    def __init__(self, scope: Scope, stated: Sequence[tuple[FluidStatement, Statement]]) -> None:
        self.scope, self.stated = scope, stated
        self.names = {st.word(syntax.name) for syntax, st in stated}
        self.components = list(dict.fromkeys(st.word(at) for syntax, st in stated for at in syntax.components))
        self._fluids: dict[str, Fluid] = {}
        self._places: dict[Member, tuple[int, Statement]] = {}

    def define(self) -> None:
        """Unless the model has a set of components, it is those of all fluids."""
        self.scope.members.update(self.names, self.components)
        if self.components and COMPONENTS not in self.scope.kinds:
            self.scope.define_set(COMPONENTS, self.components)

    def read(self, syntax: FluidStatement, st: Statement) -> None:
        """A fluid may have several statements, of which the first gives its components."""
        scope, name, components = self.scope, st.word(syntax.name), tuple(map(st.word, syntax.components))
        if name in scope.kinds:
            raise Mistake(f"'{name}' is already a {scope.kinds[name]}", syntax.name)
        if name not in self._fluids and len(self._fluids) >= limits.FLUIDS:
            raise Mistake(f"this is past the limit of {limits.FLUIDS} fluids", syntax.name)
        known = scope.members_of(COMPONENTS) if scope.kinds.get(COMPONENTS) == "set" else ()
        for k, (component, at) in enumerate(zip(components, syntax.components, strict=True)):
            if component not in known or component in components[:k]:
                hint = did_you_mean(component, map(str, known))
                cause = "stands twice" if component in known else f"is not in the set {COMPONENTS}{hint}"
                raise Mistake(f"'{component}' {cause}", at)
        fluid = self._fluids.setdefault(name, Fluid(name, components))
        if components and set(components) != set(fluid.components):
            raise Mistake(f"'{name}' already has other components", syntax.name)
        for node in syntax.streams:
            is_set = not node.items and scope.is_many(node, st, {})
            for stream in (
                scope.domain(node, st, {}) if is_set else (own.name for own in scope.declared([node], [], st))
            ):
                if (other := scope.fluids.setdefault(stream, fluid)) != fluid:
                    raise Mistake(f"the stream '{stream}' already carries '{other.name}'", node.at)
                self._places[stream] = node.at, st

    def strays(self, streams: Mapping[Member, object]) -> Iterator[tuple[Mistake, Statement]]:
        """A mistake for each name that is none of the `streams` of the units."""
        for stream, (at, st) in self._places.items():
            if stream not in streams:
                hint = did_you_mean(str(stream), map(str, streams))
                yield Mistake(f"'{stream}' is no stream of any unit{hint}", at), st


def with_pure_streams(equations: dict[str, Equation], waived: set[str]) -> dict[str, Equation]:
    """Fractions are not negative, so one that is 1 leaves nothing for the others. No rank can show that, and so the
    library's sum of fractions gives way to a zero for each. That is not so if a mode may waive the equation."""
    pure = {}
    for equation in (eq for eq in equations.values() if waived.isdisjoint(eq.label.replace("[", ".").split("."))):
        for name, value in ((equation.left, equation.right), (equation.right, equation.left)):
            if isinstance(name, str) and name.startswith("x[") and value == 1:
                pure[f"fractions[{name[2:].rpartition(',')[0]}]"] = name
    result = {}
    for label, equation in equations.items():
        fractions = equation.left[1:] if label in pure and isinstance(equation.left, tuple) else ()
        if not fractions or pure[label] not in fractions:
            result[label] = equation
            continue
        for other in (str(name) for name in fractions if name != pure[label]):
            own = indexed("fractions", [other[2:-1]])
            result[own] = Equation(own, other, 0, equation.line)
    return result
