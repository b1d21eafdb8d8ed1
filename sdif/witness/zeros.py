"""Telling a variable that the equations force to zero from a flow that has collapsed."""

import random
from collections import defaultdict
from collections.abc import Iterable
from functools import cached_property
from typing import Any, NamedTuple

from sdif.model.operators import Sign
from sdif.structure.partition import partition
from sdif.witness.compiled import operator_of
from sdif.witness.simplify import Simplified


def vanishing_factors(term: Any) -> list[Any]:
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
    def _factors(self) -> list[list[list[Any]]]:
        return [[vanishing_factors(term) for _, term in terms] for terms in self.simplified.rows]

    @cached_property
    def _partners(self) -> dict[Any, set[Any]]:
        partners: dict[Any, set[Any]] = defaultdict(set)
        for row in self._factors:
            for term in row:
                for factor in term if 1 < len(term) < 50 else ():
                    partners[factor].update(other for other in term if other != factor)
        return partners

    @cached_property
    def _where(self) -> dict[Any, list[tuple[int, int]]]:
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
        rows, where, index = self._factors, self._where, self.simplified.index
        zero = {self.simplified.names[j] for j in forced.columns}

        def fraction(term: list[Any]) -> Any:
            options = [f for f in term if type(f) is str and self.may_be_zero[index[f]] and not self.flows[index[f]]]
            return options[0] if len(options) == 1 and self._partners.get(options[0]) else None

        guessed: set[str] = set()
        pending = [i for name in sorted(zero) for i, _ in where[name]]
        while pending:
            fractions = [fraction(term) for term in rows[pending.pop()] if zero.isdisjoint(term)]
            for name in fractions if all(fractions) else ():
                if name not in guessed:
                    guessed.add(name)
                    pending += [i for i, _ in where[name]]
        while guessed:
            supplied: dict[int, set[str]] = {}
            vanishing = []
            for i in {i for name in guessed for i, _ in where[name]}:
                signed = [(c > 0, term) for (c, _), term in zip(self.simplified.rows[i], rows[i], strict=True)]
                alive = {side for side, term in signed if zero.isdisjoint(term) and guessed.isdisjoint(term)}
                if not alive:
                    vanishing.append([index[name] for _, term in signed for name in guessed.intersection(term)])
                elif len(alive) == 1 and (names := guessed & {f for side, t in signed if side not in alive for f in t}):
                    supplied[i] = names
            # Fractions that add up to one cannot all be absent, but which are present is best learnt elsewhere.
            wrong = [names for i, names in supplied.items() if all(rows[i]) or len(names) == 1]
            if not wrong:
                loose = partition(vanishing, (index[name] for name in guessed)).unobservable
                wrong = [{self.simplified.names[j] for j in loose}] if loose else list(supplied.values())
            if not wrong:
                break
            guessed.difference_update(*wrong)
        return sorted(index[name] for name in guessed)

    def forced(self, rng: random.Random, vanishing: Iterable[Any] = ()) -> Forced:
        """The unknowns that are zero because an equation has one term left.

        `vanishing` adds terms that are known to be zero.
        """
        pending = [vanishing_factors(term) for term in vanishing]
        if not pending and all(len(terms) != 1 for terms in self.simplified.rows):
            return Forced(frozenset(), False)
        rows, index, where = self._factors, self.simplified.index, self._where
        alive = [set(range(len(row))) for row in rows]
        pending += [row[0] for row in rows if len(row) == 1]
        nonzero = {factor for row in rows if len(row) == 2 and not all(row) for term in row for factor in term}
        zero: set[str] = set()
        choices, toss_up = list[list[Any]](), False
        while pending or choices:
            undecided = not pending
            term = (choices if undecided else pending).pop()
            if not zero.isdisjoint(term) or any(type(f) is tuple for f in term):
                continue
            options = sorted({f for f in term if type(f) is str and f not in nonzero and self.may_be_zero[index[f]]})
            if not options:
                continue
            if len(options) > 1:
                if not undecided:
                    choices.append(term)
                    continue
                weight = {f: (len(self._partners[f]), len(where[f])) for f in options}
                options = [f for f in options if weight[f] == min(weight.values())]
                toss_up |= len(options) > 1
            zero.add(name := rng.choice(options))
            for i, k in where[name]:
                if k in alive[i]:
                    alive[i].remove(k)
                    if len(alive[i]) == 1:
                        pending.append(rows[i][next(iter(alive[i]))])
        return Forced(frozenset(index[name] for name in zero), toss_up)

    @cached_property
    def flows(self) -> list[bool]:
        """Whether each unknown has more partners than any of its partners has."""
        partners = self._partners
        return [
            bool(partners.get(name)) and all(len(partners[name]) > len(partners[other]) for other in partners[name])
            for name in self.simplified.names
        ]
