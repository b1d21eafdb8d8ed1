"""Loops, conditions and indices: from a reference to the full name that it stands for."""

import itertools
import math
import operator
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from sdif.model import expression as ex
from sdif.model import limits
from sdif.model.errors import did_you_mean
from sdif.model.expression import Expr
from sdif.model.rounded import folded
from sdif.readers.eqn.statement import Binding, Indices, Member, Mistake, Node, Own, Port, Setting, Statement, word

THIS = "this"  # In a template, the index of the unit itself.
_TOO_LARGE = f"written out, the model is past the limit of {limits.TERMS:,} terms"
_MOST_INDICES = 20
_ORDERS = {"<": operator.lt, ">": operator.gt, "<=": operator.le, "≤": operator.le, ">=": operator.ge, "≥": operator.ge}


def indexed(base: str, members: Sequence[Member]) -> str:
    return f"{base}[{','.join(map(str, members))}]" if members else base


class Indexing(ABC):
    """`kinds` says whether a name is a set, a param or a function. `members` has streams and units too."""

    def __init__(self) -> None:
        self.kinds: dict[str, str] = {}
        self.members: set[str] = set()
        self.work = 0
        self._depth = 0

    @abstractmethod
    def expression(self, node: Node, st: Statement, indices: Indices) -> Expr: ...

    @abstractmethod
    def members_of(self, name: str) -> Sequence[Member]:
        """Of a set."""

    @abstractmethod
    def is_whole_parameter(self, name: str, at: int) -> bool: ...

    def charge(self, work: int, at: int) -> None:
        self.work += work
        if self.work > limits.TERMS:
            raise Mistake(_TOO_LARGE, at)

    def binding(self, node: Node, st: Statement, indices: Indices) -> Binding | None:
        """What the template's unit makes of this name, if anything."""
        if st.unit is None or node[0] not in ("reference", "call") or (base := word(st.tokens[node[1]])) in indices:
            return None
        st.unit.used.add(base)
        return st.unit.bindings.get(base)

    @contextmanager
    def inside(self, setting: Setting) -> Iterator[tuple[Node, Statement, Indices]]:
        """A mistake in a value is reported where the value is written."""
        self._depth += 1
        try:
            if self._depth > limits.NESTING:
                raise Mistake("this setting depends on itself", setting.node[1])
            yield setting[:3]
        except Mistake as mistake:
            raise mistake.within(setting.statement) from None
        finally:
            self._depth -= 1

    def number(self, node: Node, st: Statement, indices: Indices, wanted: str = "a number") -> ex.Number:
        value = self.expression(node, st, indices)
        value = folded(value) if isinstance(value, tuple) else value
        if isinstance(value, str | tuple):
            names = ex.variables_in(value)
            cause = f", but '{names[0]}' is not a parameter or an index" if names else ""
            raise Mistake(f"{wanted} is needed here{cause}", node[1])
        return value

    def whole(self, node: Node, st: Statement, indices: Indices) -> int:
        if not isinstance(value := self.number(node, st, indices, "a whole number"), int):
            raise Mistake("a whole number is needed here", node[1])
        return value

    def range(self, node: Node, st: Statement, indices: Indices) -> Sequence[int]:
        low, high = self.whole(node[2], st, indices), self.whole(node[3], st, indices)
        if high - low >= limits.RANGE:
            raise Mistake(f"this range is past the limit of {limits.RANGE:,} members", node[1])
        return range(low, max(low, high + 1))

    def is_many(self, node: Node, st: Statement, indices: Indices) -> bool:
        """Whether this is a set, a range or a list of streams."""
        if node[0] != "reference" or node[2]:
            return bool(node[0] == "range")
        if isinstance(bound := self.binding(node, st, indices), Setting):
            with self.inside(bound) as place:
                return self.is_many(*place)
        name = word(st.tokens[node[1]])
        return (
            bound.many
            if isinstance(bound, Port)
            else bound is None and name not in indices and self.kinds.get(name) == "set"
        )

    def domain(self, node: Node, st: Statement, indices: Indices) -> Sequence[Member]:
        if node[0] == "range":
            return self.range(node, st, indices)
        if isinstance(bound := self.binding(node, st, indices), Setting):
            with self.inside(bound) as place:
                return self.domain(*place)
        if isinstance(bound, Port):
            return bound.streams
        name = word(st.tokens[node[1]])
        if node[0] != "reference" or node[2] or self.kinds.get(name) != "set":
            hint = did_you_mean(name, [other for other, kind in self.kinds.items() if kind == "set"])
            if st.text.shipped and name == "C":
                raise Mistake("the library needs the components, as in: set C = methane, ethane", node[1])
            raise Mistake(f"'{name}' is not a set or a range such as 1..10{hint}", node[1])
        return self.members_of(name)

    def loop(self, loops: list[Node], st: Statement, indices: Indices, most: int = limits.TERMS) -> Iterator[Indices]:
        """Each setting of the indices that meets the conditions. The first rounds foretell the work of the rest."""
        if not loops:
            yield indices
            return
        if len(loops) > _MOST_INDICES:
            raise Mistake(f"this is past the limit of {_MOST_INDICES} indices", loops[_MOST_INDICES][0])
        at, domain = loops[0]
        if domain[0] == "either":
            if self.holds(domain, st, indices):
                yield from self.loop(loops[1:], st, indices, most)
            return
        name, members = word(st.tokens[at]), self.domain(domain, st, indices)
        if name in indices:
            raise Mistake(f"the index '{name}' is already in use here", at)
        if any(later[0] == "either" for _, later in loops):
            most = limits.TERMS
        if len(members) > most:
            raise Mistake(f"this is past the limit of {limits.EQUATIONS:,} equations", at)
        for i, member in enumerate(members):
            before = self.work
            self.charge(1 if loops[1:] else len(st.tokens) // 4 + 1 if len(st.tokens) < 40 else 10, at)
            yield from self.loop(loops[1:], st, indices | {name: member}, most // len(members))
            # The very first round also pays for the definitions that it uses, so judge by the second.
            if i == 1 and self.work + (self.work - before) * (len(members) - 2) // 2 > limits.TERMS:
                raise Mistake(_TOO_LARGE, at)

    def holds(self, test: Node, st: Statement, indices: Indices) -> bool:
        """A condition. By itself, a number holds unless it is zero."""
        kind = test[0]
        if kind in ("either", "both"):
            return (any if kind == "either" else all)(self.holds(part, st, indices) for part in test[1:])
        if kind == "negation":
            return not self.holds(test[1], st, indices)
        if kind == "membership":
            members = self.domain(test[3], st, indices)
            self.charge(len(members) // 100, test[1][1])
            return (self.member(test[1], st, indices) in members) == (test[2] is None)
        if kind != "comparison":
            if kind == "call" and st.tokens[test[1]] == "given" and st.unit and len(test[3]) == 1:
                return self._is_given(test[3][0], st, indices, asked=True)
            return bool(self.number(test, st, indices, "a condition, such as i > 1 or c in S,"))
        _, left, at, right = test
        if (sign := st.tokens[at]) in _ORDERS:
            return bool(_ORDERS[sign](self.number(left, st, indices), self.number(right, st, indices)))
        return (self._comparable(left, st, indices) == self._comparable(right, st, indices)) == (sign in ("=", "=="))

    def _comparable(self, node: Node, st: Statement, indices: Indices) -> Member | ex.Number:
        if isinstance(bound := self.binding(node, st, indices), Setting) and not node[2]:
            with self.inside(bound) as place:
                return self._comparable(*place)
        named = node[0] == "reference" and not isinstance(bound, Setting) and word(st.tokens[node[1]]) not in self.kinds
        return self.member(node, st, indices) if named else self.number(node, st, indices)

    def _is_given(self, node: Node, st: Statement, indices: Indices, asked: bool = False) -> bool:
        """A setting that is only handed on is given if it was given further out."""
        bound = self.binding(node, st, indices) if node[0] == "reference" else None
        if isinstance(bound, Setting):
            return bound.given and self._is_given(*bound[:3])
        if asked and not isinstance(bound, Own):
            raise Mistake("given(...) takes one of the unit's settings", node[1])
        return bound.given if isinstance(bound, Own) else True

    def member(self, node: Node, st: Statement, indices: Indices) -> Member:
        if node[0] == "range":
            raise Mistake("a range cannot stand here; use sum(... for i in ...) or a 'for' after the equation", node[1])
        if node[0] != "reference":
            return self.whole(node, st, indices)
        name = word(st.tokens[node[1]])
        if node[2] is None and isinstance(index := indices.get(name), int | str):
            return index
        if st.unit and (bound := self._bound_member(node, st, indices)) is not None:
            return bound
        if node[2]:
            if name not in self.kinds and (stream := self.name(node, st, indices)) in self.members:
                return stream
        elif name in self.members:
            if self.is_whole_parameter(name, node[1]):
                raise Mistake(f"'{name}' is both a parameter and a member of a set; rename one of them", node[1])
            return name
        elif self.kinds.get(name) == "set":
            raise Mistake(f"'{name}' is a whole set; write an index here and add 'for i in {name}'", node[1])
        elif name not in self.kinds:
            known = [*indices, *self.members, *(st.unit.bindings if st.unit else ())]
            hint = did_you_mean(name, known)
            if self.kinds.get("Streams") == "set" and st.unit is None:
                raise Mistake(
                    f"'{name}' is no stream or unit, no member of a set, and no index of a 'for'{hint}", node[1]
                )
            hint = hint or f"; is 'for {name} in ...' missing?"
            raise Mistake(f"'{name}' is not an index or a member of a set{hint}", node[1])
        return self.whole(node, st, indices)

    def _bound_member(self, node: Node, st: Statement, indices: Indices) -> Member | None:
        bound, name = self.binding(node, st, indices), word(st.tokens[node[1]])
        if isinstance(bound, Port):
            if bound.many or node[2]:
                cause = f"is a list of streams; add 'for s in {name}'" if bound.many else "is a stream, with no index"
                raise Mistake(f"'{name}' {cause}", node[1])
            return bound.streams[0]
        if isinstance(bound, Setting) and not node[2]:
            with self.inside(bound) as place:
                return self.member(*place)
        if isinstance(bound, Own):
            if (stream := self.name(node, st, indices)) not in self.members:
                raise Mistake(f"'{name}' needs a value here; give it one, as in: with {name} = ...", node[1])
            return stream
        return st.unit.path if st.unit and name == THIS and bound is None else None

    def target(self, node: Node, st: Statement, indices: Indices) -> tuple[str, list[Member]]:
        """The base and the leading indices that the name of a reference or a call stands for."""
        base, bound = word(st.tokens[node[1]]), self.binding(node, st, indices)
        if isinstance(bound, Port):
            raise Mistake(f"'{base}' is a stream; write one of its variables, such as F[{base}]", node[1])
        if not isinstance(bound, Setting):
            return base, [st.unit.path] if bound is not None and st.unit else []
        with self.inside(bound) as (value, outer, around):
            if value[0] != "reference":
                raise Mistake(f"'{base}' needs a name here, and not a number or a formula", value[1])
            base, members = self.target(value, outer, around)
            return base, members + [self.member(item, outer, around) for item in value[2] or ()]

    def name(self, node: Node, st: Statement, indices: Indices) -> str:
        """The full name that a reference or a call stands for."""
        base, members = self.target(node, st, indices) if st.unit else (word(st.tokens[node[1]]), [])
        return indexed(base, members + [self.member(item, st, indices) for item in node[2]] if node[2] else members)

    def label(self, st: Statement, indices: Indices) -> str:
        """The label of one equation or assumption of a statement."""
        label = st.tree[1] if st.tree[0] == "equation" else None
        members = [index for index in indices.values() if isinstance(index, int | str)]
        if label and label[2]:
            members = [self.member(item, st, indices) for item in label[2]]
        base = word(st.tokens[0]) if label else f"line {st.line}"
        if not label and st.text.line and not st.unit:
            base = f"{st.text.file} {base}"
        return indexed(f"{st.unit.name}.{base}" if st.unit else base, members)

    def family(self, node: Node, st: Statement, indices: Indices) -> Iterator[tuple[list[Member], Indices]]:
        """The indices of each member of a reference in which a set or a range stands for all of its members."""
        sets, choices = [], []
        for item in node[2] or ():
            many = self.is_many(item, st, indices)
            sets.append(word(st.tokens[item[1]]) if many and item[0] != "range" else "")
            choices.append(self.domain(item, st, indices) if many else [self.member(item, st, indices)])
        if math.prod(map(len, choices)) > limits.RANGE:
            raise Mistake(f"this family is past the limit of {limits.RANGE:,} members", node[1])
        self.charge(math.prod(map(len, choices)), node[1])
        for members in itertools.product(*choices):
            yield list(members), indices | dict(zip(sets, members, strict=True))

    def declared(self, references: list[Node], loops: list[Node], st: Statement) -> list[tuple[str, Indices, int]]:
        """The names in a declaration, each with its indices and its token."""
        names = []
        for indices in self.loop(loops, st, {}):
            for node in references:
                base, leading = self.target(node, st, indices)
                names += [
                    (indexed(base, leading + own), inside, node[1]) for own, inside in self.family(node, st, indices)
                ]
        return names
