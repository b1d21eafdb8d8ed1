"""Indices: from a reference to the full name that it stands for."""

import itertools
import math
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import cached_property

from sdif.model import expression as ex
from sdif.model import limits
from sdif.model.errors import did_you_mean
from sdif.model.expression import Expr
from sdif.model.rounded import folded
from sdif.readers.eqn.statement import Binding, Fluid, Indices, Member, Mistake, Own, Port, Setting, Statement
from sdif.readers.eqn.syntax import (
    Call,
    EquationStatement,
    Named,
    Node,
    Numeral,
    Range,
    Reference,
    Sum,
)

THIS = "this"  # In a template, the index of the unit itself.
TOO_LARGE = f"written out, the model is past the limit of {limits.TERMS:,} terms"
_STEPS = {str(step): step for step in range(10)}


def indexed(base: str, members: Sequence[Member]) -> str:
    """The full name `base[a,b]`."""
    if len(members) == 1:
        return f"{base}[{members[0]}]"
    return f"{base}[{','.join(map(str, members))}]" if members else base


def _shifted_index(node: Node, st: Statement, indices: Indices) -> int | None:
    """The value of `i + 1` or `i - 2`, which long chains are full of. None for any other node."""
    if not isinstance(node, Sum) or len(node.terms) != 2:
        return None
    (added, first), (forward, second) = node.terms
    if not (added and isinstance(first, Reference) and not first.items and isinstance(second, Numeral)):
        return None
    index, step = indices.get(st.tokens[first.at]), _STEPS.get(st.tokens[second.at])
    if not isinstance(index, int) or step is None:
        return None
    return index + step if forward else index - step


class Indexing(ABC):
    """`kinds` says whether a name is a set, a param or a function. `members` has streams and units too."""

    def __init__(self) -> None:
        self.fluids: dict[Member, Fluid] = {}  # Of each stream that has one.
        self.has_units = False
        self.kinds: dict[str, str] = {}
        self.members: set[str] = set()
        self.work = 0
        self._depth = 0

    @abstractmethod
    def expression(self, node: Node, st: Statement, indices: Indices) -> Expr:
        """What a node of this statement stands for, with the loops' indices at these members."""

    @abstractmethod
    def name_in_table(self, base: str, name: str) -> str | None:
        """The name that this entry of a table of parameters holds; None if it holds a number, or there is none."""

    @abstractmethod
    def parameter(self, base: str, name: str, at: int) -> Expr:
        """The value of the parameter `name`, of the family `base`. An error points to the token `at`."""

    @abstractmethod
    def is_defined(self, base: str, name: str) -> bool:
        """Whether the parameter or the function `base` has this entry."""

    @abstractmethod
    def members_of(self, name: str) -> Sequence[Member]:
        """The members of the set with this name."""

    @abstractmethod
    def is_whole_parameter(self, name: str, at: int) -> bool:
        """Whether this is a parameter whose value is a whole number, and so could be an index."""

    def fixed_fraction(self, members: Sequence[Member]) -> int | None:
        """x[stream,component], if the stream's fluid leaves no choice."""
        if len(members) != 2 or not (fluid := self.fluids.get(members[0])) or members[1] not in self._components:
            return None
        return 0 if members[1] not in fluid.components else 1 if len(fluid.components) == 1 else None

    @cached_property
    def _components(self) -> frozenset[Member]:
        return frozenset(self.members_of("C") if self.kinds.get("C") == "set" else ())

    def is_whole(self, setting: Setting, node: Reference) -> bool:
        """Whether a reference to a setting stands for its whole value: one number holds for every index."""
        value, st, indices = setting.place
        if not node.items or not isinstance(value, Reference):
            return True
        if isinstance(outer := self.binding(value, st, indices), Setting):
            with self.inside(outer):
                return self.is_whole(outer, node)
        base = st.word(value.at)
        if outer is not None or self.kinds.get(base) != "param":
            return base in indices
        return self.is_defined(base, self.name(value, st, indices)) and not value.items

    def charge(self, work: int, at: int) -> None:
        """Count so many more terms written out, and stop at the limit."""
        self.work += work
        if self.work > limits.TERMS:
            raise Mistake(TOO_LARGE, at)

    def binding(self, node: Node, st: Statement, indices: Indices) -> Binding | None:
        """What the template's unit makes of this name, if anything."""
        if st.unit is None or not isinstance(node, Reference | Call) or (base := st.word(node.at)) in indices:
            return None
        st.unit.used.add(base)
        return st.unit.bindings.get(base)

    @contextmanager
    def inside(self, setting: Setting) -> Iterator[tuple[Node, Statement, Indices]]:
        """A mistake in a value is reported where the value is written."""
        self._depth += 1
        try:
            if self._depth > limits.NESTING:
                raise Mistake("this setting depends on itself", setting.node.at)
            yield setting.place
        except Mistake as mistake:
            raise mistake.within(setting.statement) from None
        finally:
            self._depth -= 1

    def number(self, node: Node, st: Statement, indices: Indices, wanted: str = "a number") -> ex.Number:
        """The value of a node that must be a number. An error says that `wanted` is needed."""
        value = self.expression(node, st, indices)
        value = folded(value) if isinstance(value, tuple) else value
        if isinstance(value, str | tuple):
            names = ex.variables_in(value)
            cause = f", but '{names[0]}' is not a parameter or an index" if names else ""
            raise Mistake(f"{wanted} is needed here{cause}", node.at)
        return value

    def whole(self, node: Node, st: Statement, indices: Indices) -> int:
        """The value of a node that must be a whole number."""
        if not isinstance(value := self.number(node, st, indices, "a whole number"), int):
            raise Mistake("a whole number is needed here", node.at)
        return value

    def range(self, node: Range, st: Statement, indices: Indices) -> Sequence[int]:
        """The members of a range, both ends included."""
        low, high = self.whole(node.low, st, indices), self.whole(node.high, st, indices)
        if high - low >= limits.RANGE:
            raise Mistake(f"this range is past the limit of {limits.RANGE:,} members", node.at)
        return range(low, max(low, high + 1))

    def is_many(self, node: Node, st: Statement, indices: Indices) -> bool:
        """Whether this is a set, a range or a list of streams; or has one as an index, as `inlet[N]` does."""
        if not isinstance(node, Reference):
            return isinstance(node, Range)
        if node.items:
            return any(self.is_many(item, st, indices) for item in node.items)
        if isinstance(bound := self.binding(node, st, indices), Setting):
            with self.inside(bound) as place:
                return self.is_many(*place)
        name = st.word(node.at)
        return (
            bound.many
            if isinstance(bound, Port)
            else bound is None and name not in indices and self.kinds.get(name) == "set"
        )

    def domain(self, node: Node, st: Statement, indices: Indices) -> Sequence[Member]:
        """The members of a set, a range or a port."""
        if isinstance(node, Range):
            return self.range(node, st, indices)
        if isinstance(node, Reference) and node.items and self.is_many(node, st, indices):
            base, leading = self.target(node, st, indices)
            return [self._entry(base, leading + own, node.at) for own, _ in self.family(node, st, indices)]
        if isinstance(bound := self.binding(node, st, indices), Setting):
            with self.inside(bound) as place:
                return self.domain(*place)
        if isinstance(bound, Port):
            return bound.streams
        name = st.word(node.at)
        if not isinstance(node, Reference) or node.items or self.kinds.get(name) != "set":
            hint = did_you_mean(name, [other for other, kind in self.kinds.items() if kind == "set"])
            if st.text.shipped and name == "C":
                raise Mistake("the library needs the components, as in: set C = methane, ethane", node.at)
            raise Mistake(f"'{name}' is not a set or a range such as 1..10{hint}", node.at)
        return self.members_of(name)

    def _entry(self, base: str, members: list[Member], at: int) -> Member:
        """What `inlet[2]` stands for as an index: a stream of that name, or the entry of a table of parameters."""
        name = indexed(base, members)
        if self.kinds.get(base) != "param":
            if name not in self.members:
                raise Mistake(f"'{name}' is no stream, and '{base}' no table of parameters", at)
            return name
        if (entry := self.name_in_table(base, name)) is not None:
            if entry not in self.members:
                hint = did_you_mean(entry, self.members)
                raise Mistake(f"'{name}' is '{entry}', which is no stream and no member of a set{hint}", at)
            return entry
        if not isinstance(value := folded(self.parameter(base, name, at)), int):
            raise Mistake(f"a whole number is needed here, and '{name}' is none", at)
        return value

    def member(self, node: Node, st: Statement, indices: Indices) -> Member:
        """The one member of a set, the stream or the whole number that an index stands for."""
        if isinstance(node, Range):
            raise Mistake("a range cannot stand here; use sum(... for i in ...) or a 'for' after the equation", node.at)
        if not isinstance(node, Reference):
            shifted = _shifted_index(node, st, indices)
            return self.whole(node, st, indices) if shifted is None else shifted
        name = st.word(node.at)
        if not node.items and isinstance(index := indices.get(name), int | str):
            return index
        if st.unit and (bound := self._bound_member(node, st, indices)) is not None:
            return bound
        if node.items:
            if name not in self.kinds and (stream := self.name(node, st, indices)) in self.members:
                return stream
            if self.kinds.get(name) == "param" and self.binding(node, st, indices) is None:
                return self._entry(name, [self.member(item, st, indices) for item in node.items], node.at)
        elif name in self.members:
            if self.is_whole_parameter(name, node.at):
                raise Mistake(f"'{name}' is both a parameter and a member of a set; rename one of them", node.at)
            return name
        elif self.kinds.get(name) == "set":
            raise Mistake(f"'{name}' is a whole set; write an index here and add 'for i in {name}'", node.at)
        elif name not in self.kinds:
            raise Mistake(self._no_member(name, st, indices), node.at)
        return self.whole(node, st, indices)

    def _no_member(self, name: str, st: Statement, indices: Indices) -> str:
        hint = did_you_mean(name, [*indices, *self.members, *(st.unit.bindings if st.unit else ())])
        if self.kinds.get("Streams") == "set" and st.unit is None:
            return f"'{name}' is no stream or unit, no member of a set, and no index of a 'for'{hint}"
        hint = hint or f"; is 'for {name} in ...' missing?"
        return f"'{name}' is not an index or a member of a set{hint}"

    def _bound_member(self, node: Reference, st: Statement, indices: Indices) -> Member | None:
        bound, name = self.binding(node, st, indices), st.word(node.at)
        if isinstance(bound, Port):
            if bound.many or node.items:
                cause = f"is a list of streams; add 'for s in {name}'" if bound.many else "is a stream, with no index"
                raise Mistake(f"'{name}' {cause}", node.at)
            return bound.streams[0]
        if isinstance(bound, Setting) and self.is_whole(bound, node):
            with self.inside(bound) as place:
                return self.member(*place)
        if isinstance(bound, Own):
            if (stream := self.name(node, st, indices)) not in self.members:
                raise Mistake(f"'{name}' needs a value here; give it one, as in: with {name} = ...", node.at)
            return stream
        return st.unit.path if st.unit and name == THIS and bound is None else None

    def target(self, node: Named, st: Statement, indices: Indices) -> tuple[str, list[Member]]:
        """The base and the leading indices that the name of a reference or a call stands for."""
        base, bound = st.word(node.at), self.binding(node, st, indices)
        if isinstance(bound, Port):
            raise Mistake(f"'{base}' is a stream; write one of its variables, such as F[{base}]", node.at)
        if not isinstance(bound, Setting):
            return base, [st.unit.path] if bound is not None and st.unit else []
        with self.inside(bound) as (value, outer, around):
            if not isinstance(value, Reference):
                raise Mistake(f"'{base}' needs a name here, and not a number or a formula", value.at)
            base, members = self.target(value, outer, around)
            return base, members + [self.member(item, outer, around) for item in value.items]

    def name(self, node: Named, st: Statement, indices: Indices) -> str:
        """The full name that a reference or a call stands for."""
        base, members = self.target(node, st, indices) if st.unit else (st.word(node.at), [])
        return indexed(
            base, members + [self.member(item, st, indices) for item in node.items] if node.items else members
        )

    def label(self, st: Statement, indices: Indices) -> str:
        """The label of one equation or assumption of a statement."""
        label = st.syntax.label if isinstance(st.syntax, EquationStatement) else None
        members = [index for index in indices.values() if isinstance(index, int | str)]
        if label and label.items:
            members = [self.member(item, st, indices) for item in label.items]
        base = st.word(label.at) if label else f"line {st.line}"
        if not label and st.text.line and not st.unit:
            base = f"{st.text.file} {base}"
        return indexed(f"{st.unit.name}.{base}" if st.unit else base, members)

    def family(self, node: Reference, st: Statement, indices: Indices) -> Iterator[tuple[list[Member], Indices]]:
        """The indices of each member of a reference in which a set or a range stands for all of its members."""
        sets, choices = [], []
        for item in node.items:
            many = self.is_many(item, st, indices)
            sets.append(st.word(item.at) if many and isinstance(item, Reference) and not item.items else "")
            choices.append(self.domain(item, st, indices) if many else [self.member(item, st, indices)])
        if math.prod(map(len, choices)) > limits.RANGE:
            raise Mistake(f"this family is past the limit of {limits.RANGE:,} members", node.at)
        self.charge(math.prod(map(len, choices)), node.at)
        for members in itertools.product(*choices):
            yield list(members), indices | dict(zip(sets, members, strict=True))
