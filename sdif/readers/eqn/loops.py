"""Loops and their conditions: which settings of the indices a statement is written out for."""

import operator
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from sdif.model import expression as ex
from sdif.model import limits
from sdif.readers.eqn.indexing import TOO_LARGE, Indexing, indexed
from sdif.readers.eqn.statement import Indices, Member, Mistake, Own, Setting, Statement
from sdif.readers.eqn.syntax import (
    Both,
    Call,
    Condition,
    Either,
    Inequality,
    Loop,
    Membership,
    Negation,
    Node,
    Reference,
    Test,
)

_MOST_INDICES = 20
# A round of a loop costs time even if it writes out few variables, so it counts as some terms by itself.
_TOKENS_IN_A_TERM = 4
_MOST_TERMS_IN_A_ROUND = 10
_ORDERS = {"<": operator.lt, ">": operator.gt, "<=": operator.le, "≤": operator.le, ">=": operator.ge, "≥": operator.ge}


class Declared(NamedTuple):
    """A full name in a declaration, the indices that gave it, and its token."""

    name: str
    indices: Indices
    at: int


class Looping(Indexing):
    """What `for` and `if` add to indices."""

    def declared(self, references: Sequence[Reference], loops: Sequence[Loop], st: Statement) -> list[Declared]:
        """Each name that the references stand for, in each round of the loops."""
        names = []
        for indices in self.loop(loops, st, {}):
            for node in references:
                base, leading = self.target(node, st, indices)
                names += [
                    Declared(indexed(base, leading + own), inside, node.at)
                    for own, inside in self.family(node, st, indices)
                ]
        return names

    def loop(
        self, loops: Sequence[Loop], st: Statement, indices: Indices, most: int = limits.TERMS
    ) -> Iterator[Indices]:
        """Each setting of the indices that meets the conditions. The first rounds foretell the work of the rest."""
        if not loops:
            yield indices
            return
        if len(loops) > _MOST_INDICES:
            raise Mistake(f"this is past the limit of {_MOST_INDICES} indices", loops[_MOST_INDICES].at)
        first, at = loops[0], loops[0].at
        if isinstance(first, Condition):
            if self.holds(first.test, st, indices):
                yield from self.loop(loops[1:], st, indices, most)
            return
        name, members = st.word(at), self.domain(first.domain, st, indices)
        if name in indices:
            raise Mistake(f"the index '{name}' is already in use here", at)
        if any(isinstance(later, Condition) for later in loops):
            most = limits.TERMS
        if len(members) > most:
            raise Mistake(f"this is past the limit of {limits.EQUATIONS:,} equations", at)
        work = 1 if loops[1:] else min(len(st.tokens) // _TOKENS_IN_A_TERM + 1, _MOST_TERMS_IN_A_ROUND)
        for i, member in enumerate(members):
            before = self.work
            self.charge(work, at)
            yield from self.loop(loops[1:], st, indices | {name: member}, most // len(members))
            # The very first round also pays for the definitions that it uses, so judge by the second.
            if i == 1 and self.work + (self.work - before) * (len(members) - 2) // 2 > limits.TERMS:
                raise Mistake(TOO_LARGE, at)

    def holds(self, test: Test, st: Statement, indices: Indices) -> bool:
        """Whether a condition is met. By itself, a number holds unless it is zero."""
        if isinstance(test, Either):
            return any(self.holds(part, st, indices) for part in test.parts)
        if isinstance(test, Both):
            return all(self.holds(part, st, indices) for part in test.parts)
        if isinstance(test, Negation):
            return not self.holds(test.test, st, indices)
        if isinstance(test, Membership):
            members = self.domain(test.domain, st, indices)
            self.charge(len(members) // 100, test.member.at)
            return (self.member(test.member, st, indices) in members) == (test.negated is None)
        if isinstance(test, Inequality):
            return self._compared(test, st, indices)
        if isinstance(test, Call) and st.tokens[test.at] == "given" and st.unit and len(test.arguments) == 1:
            return self._is_given(test.arguments[0], st, indices, asked=True)
        if isinstance(test, Call) and self._is_built_in(test, "carries", st) and len(test.arguments) in (1, 2):
            stream, *component = (self.member(argument, st, indices) for argument in test.arguments)
            fluid = self.fluids.get(stream)
            return not fluid or (component[0] in fluid.components if component else bool(fluid.components))
        return bool(self.number(test, st, indices, "a condition, such as i > 1 or c in S,"))

    def _is_built_in(self, call: Call, word: str, st: Statement) -> bool:
        """A function of the model's own comes first, but not in the library."""
        return st.tokens[call.at] == word and (st.text.shipped or word not in self.kinds)

    def _compared(self, test: Inequality, st: Statement, indices: Indices) -> bool:
        if (sign := st.tokens[test.sign]) in _ORDERS:
            return bool(_ORDERS[sign](self.number(test.left, st, indices), self.number(test.right, st, indices)))
        same = self._comparable(test.left, st, indices) == self._comparable(test.right, st, indices)
        return same == (sign in ("=", "=="))

    def _comparable(self, node: Node, st: Statement, indices: Indices) -> Member | ex.Number:
        if isinstance(node, Call) and self._is_built_in(node, "fluid", st) and len(node.arguments) == 1:
            fluid = self.fluids.get(self.member(node.arguments[0], st, indices))
            return fluid.name if fluid else ""
        bound = self.binding(node, st, indices)
        if isinstance(bound, Setting) and isinstance(node, Reference | Call) and not node.items:
            with self.inside(bound) as place:
                return self._comparable(*place)
        named = isinstance(node, Reference) and not isinstance(bound, Setting) and st.word(node.at) not in self.kinds
        if isinstance(node, Reference) and node.items and bound is None and self.kinds.get(st.word(node.at)) == "param":
            named = self.name_in_table(st.word(node.at), self.name(node, st, indices)) is not None
        return self.member(node, st, indices) if named else self.number(node, st, indices)

    def _is_given(self, node: Node, st: Statement, indices: Indices, asked: bool = False) -> bool:
        """A setting that is only handed on is given if it was given further out."""
        bound = self.binding(node, st, indices) if isinstance(node, Reference) else None
        if isinstance(bound, Setting):
            return bound.given and self._is_given(*bound.place)
        if asked and not isinstance(bound, Own):
            raise Mistake("given(...) takes one of the unit's settings", node.at)
        return bound.given if isinstance(bound, Own) else True
