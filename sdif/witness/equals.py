"""A proof that values are equal wherever the plant runs, which spares the search for a solution that parts them.

A flowsheet treats its components alike, so two that enter in equal traces stay equal through unit after unit. Two
equations `C*a + R = 0` and `C*b + R = 0` give a = b if C is not zero, and that makes further equations alike. This is
congruence closure. The two roots of one cubic are never joined by it: there C holds a in one, and b in the other.
"""

from collections import defaultdict
from collections.abc import Collection, Container, Hashable, Iterator, Sequence
from fractions import Fraction
from typing import TypeAlias

from sdif.model.expression import Expr, Number, variables_in
from sdif.witness.zeros import vanishing_factors

Terms: TypeAlias = Sequence[tuple[Number, Expr]]

_MOST_TERMS = 50  # The work on a row grows with the square of its length.


class Equals:
    """Classes among the `candidates`, from these rows. The unknowns that are `forced` to zero strike out their terms.

    Those that are `zero` only at the solution in hand are no safe factor.

    >>> rows = [[(1, ("*", "F", "a")), (-3, 1)], [(2, ("*", "F", "b")), (-6, 1)]]
    >>> Equals(rows, {"a", "b"}, (), ()).are_one(["a", "b"]), Equals(rows, {"a", "b"}, (), {"F"}).are_one(["a", "b"])
    (True, False)
    """

    def __init__(
        self, rows: Sequence[Terms], candidates: Collection[str], forced: Container[str], zero: Container[str]
    ) -> None:
        self._forced, self._zero = forced, zero
        self._leader = {name: name for name in candidates}
        self._members = {name: [name] for name in candidates}
        self._numbers: dict[Hashable, int] = {}
        self._rows_with: dict[str, set[int]] = defaultdict(set)
        for i, terms in enumerate(rows):
            for name in variables_in(*(term for _, term in terms)) if len(terms) <= _MOST_TERMS else ():
                if name in self._leader:
                    self._rows_with[name].add(i)
        self._waiting: set[int] = set().union(*self._rows_with.values())
        defined: dict[Hashable, str] = {}
        while self._waiting:
            terms = self._alive(rows[self._waiting.pop()])
            if len(terms) == 2 and terms[0][0] == -terms[1][0]:
                self._join(terms[0][1], terms[1][1])
            for definition, name in list(self._definitions(terms)):
                self._join(defined.setdefault(definition, name), name)

    def are_one(self, names: Collection[str]) -> bool:
        """Whether these are all proved to be equal."""
        return len({self._leader.get(name, name) for name in names}) == 1

    def _alive(self, terms: Terms) -> Terms:
        return [(c, term) for c, term in terms if not any(factor in self._forced for factor in _lone_factors(term))]

    def _join(self, a: Expr, b: Expr) -> None:
        """The smaller class takes the larger one's leader, and its rows are looked at again."""
        if not (isinstance(a, str) and isinstance(b, str) and a in self._leader and b in self._leader):
            return
        smaller, larger = sorted((self._leader[a], self._leader[b]), key=lambda leader: len(self._members[leader]))
        for name in self._members.pop(smaller) if smaller != larger else ():
            self._leader[name] = larger
            self._members[larger].append(name)
            self._waiting |= self._rows_with[name]

    def _definitions(self, terms: Terms) -> Iterator[tuple[Hashable, str]]:
        """Each way to read the row as `C*a + R = 0`: what C and R are, and the candidate a."""
        known: dict[int, int] = {}
        numbered = [(c, self._number(term, known)) for c, term in terms]
        for k, (coefficient, term) in enumerate(terms):
            above, below = _as_quotient(term)
            places = [at for at, factor in enumerate(above) if isinstance(factor, str) and factor in self._leader]
            if not places or not all(isinstance(f, str) and f not in self._zero for f in vanishing_factors(term)):
                continue
            rest = tuple(sorted((number, Fraction(c, coefficient)) for c, number in numbered[:k] + numbered[k + 1 :]))
            for at in places:
                others = sorted(self._number(factor, known) for factor in above[:at] + above[at + 1 :])
                yield (tuple(others), self._number(below, known), rest), str(above[at])

    def _number(self, expr: Expr, known: dict[int, int]) -> int:
        """The same number for expressions that are the same but for equal unknowns."""
        if not isinstance(expr, tuple):
            key = self._leader.get(expr, expr) if isinstance(expr, str) else expr
            return self._numbers.setdefault(key, len(self._numbers))
        if id(expr) not in known:
            parts = [self._number(part, known) for part in expr[1:]]
            node = (expr[0], *(sorted(parts) if expr[0] in ("+", "*") else parts))
            known[id(expr)] = self._numbers.setdefault(node, len(self._numbers))
        return known[id(expr)]


def _lone_factors(term: Expr) -> list[str]:
    return [factor for factor in vanishing_factors(term) if isinstance(factor, str)]


def _as_quotient(term: Expr) -> tuple[list[Expr], Expr]:
    """The factors above the stroke, and what is below it."""
    above, below = (term[1], term[2]) if isinstance(term, tuple) and term[0] == "/" else (term, 1)
    return list(above[1:]) if isinstance(above, tuple) and above[0] == "*" else [above], below
