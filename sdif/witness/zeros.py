"""Telling a variable that the equations force to zero from a flow that has collapsed."""

import random
from collections import defaultdict
from collections.abc import Iterable, Iterator
from functools import cached_property
from typing import NamedTuple

from sdif.model.expression import Expr
from sdif.model.operators import Sign
from sdif.structure.partition import partition
from sdif.witness.compiled import operator_of
from sdif.witness.simplify import Simplified

_MOST_FACTORS = 50  # Pairing off the factors of a longer product would take too long.


def vanishing_factors(term: Expr) -> list[Expr]:
    """The parts of a term of which one must be zero if the term is."""
    if type(term) is not tuple:
        return [term] if type(term) is str else []
    operator = operator_of(term[0])
    if operator is None or operator.sign is Sign.POSITIVE or (term[0] == "^" and term[2] < 0):
        return []
    if not operator.vanishes_with(0):
        return [term]
    return [
        factor for k, part in enumerate(term[1:]) if operator.vanishes_with(k) for factor in vanishing_factors(part)
    ]


class Forced(NamedTuple):
    """Unknowns that must be zero. After a `toss_up`, others could have been chosen instead."""

    columns: frozenset[int]
    toss_up: bool


class Zeros:
    """A flow multiplies many things (fractions, an enthalpy); each of those multiplies little else.

    So where a product must vanish, the factor with the fewest partners is the one that is zero in a running plant.
    """

    def __init__(self, simplified: Simplified, may_be_zero: list[bool]) -> None:
        self.simplified, self.may_be_zero = simplified, may_be_zero

    @cached_property
    def _factors(self) -> list[list[list[Expr]]]:
        return [[vanishing_factors(term) for _, term in terms] for terms in self.simplified.rows]

    @cached_property
    def _partners(self) -> dict[Expr, set[Expr]]:
        partners: dict[Expr, set[Expr]] = defaultdict(set)
        for row in self._factors:
            for term in row:
                for factor in term if 1 < len(term) < _MOST_FACTORS else ():
                    partners[factor].update(other for other in term if other != factor)
        return partners

    @cached_property
    def _where(self) -> dict[Expr, list[tuple[int, int]]]:
        """The row and term of each occurrence of a factor."""
        where = defaultdict(list)
        for i, row in enumerate(self._factors):
            for k, term in enumerate(row):
                for factor in term:
                    where[factor].append((i, k))
        return where

    def absent(self, forced: Forced) -> list[int]:
        """The fractions of a component that no feed brings in, where a recycle hides that from `forced`.

        They are the largest set, linked to the known zeros, in which one side of an equation vanishes only if the
        other does too, and which those equations determine. That is a guess for the search to test, and no proof.
        """
        zero = {self.simplified.names[j] for j in forced.columns}
        guessed = self._linked_fractions(zero)
        while guessed and (wrong := self._present(guessed, zero)):
            guessed.difference_update(*wrong)
        return sorted(self.simplified.index[name] for name in guessed)

    def _fraction_in(self, term: list[Expr]) -> str | None:
        """The one factor of a product that may be zero and is no flow."""
        index = self.simplified.index
        options = [f for f in term if type(f) is str and self.may_be_zero[index[f]] and not self.flows[index[f]]]
        return options[0] if len(options) == 1 and self._partners.get(options[0]) else None

    def _linked_fractions(self, zero: set[str]) -> set[str]:
        """The fractions reached from the known zeros, through equations in which each other term has a fraction."""
        linked: set[str] = set()
        pending = [i for name in sorted(zero) for i, _ in self._where[name]]
        while pending:
            fractions = [self._fraction_in(term) for term in self._factors[pending.pop()] if zero.isdisjoint(term)]
            for name in fractions if all(fractions) else ():
                if name and name not in linked:
                    linked.add(name)
                    pending += [i for i, _ in self._where[name]]
        return linked

    def _present(self, guessed: set[str], zero: set[str]) -> list[set[str]]:
        """Groups of the fractions `guessed` to be absent that something supplies, or that nothing holds at zero."""
        rows, index = self._factors, self.simplified.index
        supplied: dict[int, set[str]] = {}
        vanishing = []
        for i in {i for name in guessed for i, _ in self._where[name]}:
            signed = [(c > 0, term) for (c, _), term in zip(self.simplified.rows[i], rows[i], strict=True)]
            alive = {side for side, term in signed if zero.isdisjoint(term) and guessed.isdisjoint(term)}
            if not alive:
                vanishing.append([index[name] for _, term in signed for name in guessed.intersection(term)])
            elif len(alive) == 1 and (names := guessed & {f for side, t in signed if side not in alive for f in t}):
                supplied[i] = names
        # Fractions that add up to one cannot all be absent, but which are present is best learnt elsewhere.
        if wrong := [names for i, names in supplied.items() if all(rows[i]) or len(names) == 1]:
            return wrong
        loose = partition(vanishing, (index[name] for name in guessed)).unobservable
        return [{self.simplified.names[j] for j in loose}] if loose else list(supplied.values())

    def forced(self, rng: random.Random, vanishing: Iterable[Expr] = ()) -> Forced:
        """The unknowns that are zero because an equation has one term left.

        `vanishing` adds terms that are known to be zero.
        """
        pending = [vanishing_factors(term) for term in vanishing]
        if not pending and all(len(terms) != 1 for terms in self.simplified.rows):
            return Forced(frozenset(), False)
        alive = [set(range(len(row))) for row in self._factors]
        pending += [row[0] for row in self._factors if len(row) == 1]
        zero: set[str] = set()
        choices, toss_up = list[list[Expr]](), False
        while pending or choices:
            # A term with several factors that could vanish waits until all that is certain has been drawn.
            must_choose = not pending
            term = (choices if must_choose else pending).pop()
            options = self._could_vanish(term) if zero.isdisjoint(term) else []
            if len(options) > 1 and not must_choose:
                choices.append(term)
            elif options:
                options = self._with_fewest_partners(options)
                toss_up |= len(options) > 1
                zero.add(name := rng.choice(options))
                pending += self._left_alone(name, alive)
        return Forced(frozenset(self.simplified.index[name] for name in zero), toss_up)

    @cached_property
    def _nonzero(self) -> set[Expr]:
        """The factors of a term that equals one which cannot vanish."""
        return {factor for row in self._factors if len(row) == 2 and not all(row) for term in row for factor in term}

    def _could_vanish(self, term: list[Expr]) -> list[str]:
        """The unknowns that could make the term zero; none if a sum or a function in it could do so instead."""
        if any(type(factor) is tuple for factor in term):
            return []
        index = self.simplified.index
        return sorted({f for f in term if type(f) is str and f not in self._nonzero and self.may_be_zero[index[f]]})

    def _with_fewest_partners(self, names: list[str]) -> list[str]:
        if len(names) == 1:
            return names
        weight = {name: (len(self._partners[name]), len(self._where[name])) for name in names}
        return [name for name in names if weight[name] == min(weight.values())]

    def _left_alone(self, name: str, alive: list[set[int]]) -> Iterator[list[Expr]]:
        """Strike the terms that vanish with this unknown from `alive`, and give each that is then alone in its row."""
        for i, k in self._where[name]:
            if k in alive[i]:
                alive[i].remove(k)
                if len(alive[i]) == 1:
                    yield self._factors[i][next(iter(alive[i]))]

    @cached_property
    def flows(self) -> list[bool]:
        """Whether each unknown has more partners than any of its partners has."""
        partners = self._partners
        return [
            bool(partners.get(name)) and all(len(partners[name]) > len(partners[other]) for other in partners[name])
            for name in self.simplified.names
        ]
