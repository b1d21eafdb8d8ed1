"""Motions from a sparse Jacobian.

One elimination of the columns that are not held gives a random motion, which moves every variable that can move, and a
random combination of the redundancy equations, which holds every sensor that is checked. By the lemma of Schwartz and
Zippel, a chance cancellation is all but impossible.
"""

import random
from collections.abc import Collection, Iterable, Sequence
from functools import cached_property
from typing import NamedTuple

from sdif.algebra.arithmetic import Arithmetic, Row, Twinned, Undecided
from sdif.algebra.circuits import weak_spots
from sdif.algebra.elimination import Elimination, columns_of, core
from sdif.algebra.relations import Relations
from sdif.model.instruments import Counts
from sdif.structure.verdicts import Verdicts


class _Probe(NamedTuple):
    """A random motion, and a random combination of the redundancy equations: each shows all of its kind at once."""

    elimination: Elimination
    motion: Row
    check: Row


class JacobianMotions:
    """`rows` is the Jacobian."""

    def __init__(self, rows: dict[int, Row], size: int, arithmetic: Arithmetic, seed: int) -> None:
        self._rows, self.size, self.arithmetic, self.seed = rows, size, arithmetic, seed
        self._relations: Relations | None = None
        self._reduced: dict[frozenset[int], JacobianMotions] = {}

    @property
    def rows(self) -> dict[int, Row]:
        return self._rows

    @property
    def jacobian(self) -> "JacobianMotions":
        return self

    def random_row(self, keys: Iterable[int], purpose: str) -> Row:
        """A random number for each key; the same again for the same seed and `purpose`."""
        rng = random.Random(f"{self.seed} {purpose}")
        return {key: self.arithmetic.random(rng) for key in keys}

    @cached_property
    def independent(self) -> dict[int, Row]:
        """A largest set of rows of which none follows from the others."""
        dependent = Elimination(core(self.rows), self.arithmetic).eliminate(range(self.size)).rest
        return {i: row for i, row in self.rows.items() if i not in dependent}

    def _probe(self, held: Collection[int]) -> _Probe:
        held = set(held)
        unheld = [j for j in range(self.size) if j not in held]
        rows = self.independent
        elimination = Elimination(rows, self.arithmetic, held).eliminate(unheld)
        motion = elimination.motion(self.random_row((j for j in unheld if j not in elimination.pivots), "motion"))
        check: Row = {}
        for i, weight in elimination.origin(self.random_row(elimination.rest, "check")).items():
            if measured := {j: value for j, value in rows[i].items() if j in held}:
                self.arithmetic.accumulate(check, weight, measured)
        return _Probe(elimination, motion, check)

    def moving(self, held: Collection[int]) -> set[int]:
        return set(self._probe(held).motion)

    def outline(self, held: Collection[int]) -> tuple[set[int], set[int]]:
        probe = self._probe(held)
        return set(probe.motion), set(probe.check)

    def free(self, held: Collection[int], preferred: Collection[int] = ()) -> set[int]:
        """A smallest set of further variables to hold for nothing to move, with as many of `preferred` as can be."""
        unheld = [j for j in range(self.size) if j not in held]
        elimination = Elimination(self.independent, self.arithmetic, held)
        elimination.eliminate([j for j in unheld if j not in preferred], [j for j in unheld if j in preferred])
        return set(unheld) - elimination.pivots.keys()

    def classify(self, held: Collection[int]) -> Verdicts:
        from sdif.algebra.assignment import assignment

        elimination, motion, check = self._probe(held)
        if not (self.arithmetic.confirms(motion) and self.arithmetic.confirms(check)):
            raise Undecided
        moving = set(motion)
        found, blocks = assignment(self.independent, held, moving, elimination, self.seed)
        roles = [found.get(i, "dependent") for i in range(len(self.rows))]
        return Verdicts(moving, set(check), roles, blocks, self.size - len(held) - len(elimination.pivots))

    def relations(self, held: Collection[int]) -> Relations:
        """The redundancy equations among the held variables. The latest are kept."""
        if self._relations is None or self._relations.held != set(held):
            self._relations = Relations(self.independent, self.size, set(held), self.arithmetic)
        return self._relations

    def weak_spots(self, counts: Counts, targets: Collection[int], most: int, spare: bool) -> dict[int, list[int]]:
        return weak_spots(self.relations(counts), counts, targets, most, spare)

    def without(self, rows: Collection[int]) -> "JacobianMotions":
        """The motions at the same point, if these equations need not hold."""
        kept = {i: row for i, row in self.rows.items() if i not in rows}
        return JacobianMotions(kept, self.size, self.arithmetic, self.seed)

    def part(self, rows: Iterable[int], columns: Sequence[int]) -> "JacobianMotions":
        """The motions that these equations allow with all other variables held. Columns are numbered as they come."""
        place = {j: k for k, j in enumerate(columns)}
        kept = {i: {place[j]: value for j, value in self.rows[i].items() if j in place} for i in rows if i in self.rows}
        return JacobianMotions(kept, len(place), self.arithmetic, self.seed)

    def projected(self, kept: Iterable[int]) -> "JacobianMotions":
        """The motions of the kept variables alone, as a smaller matrix."""
        key = frozenset(kept)
        if key not in self._reduced:
            gone = columns_of(self.independent) - key
            rest = Elimination(self.independent, self.arithmetic).eliminate(gone).rest
            smaller = self._reduced[key] = JacobianMotions(rest, self.size, self.arithmetic, self.seed)
            smaller.independent = rest
        return self._reduced[key]


class TwinnedMotions(JacobianMotions):
    """Each entry of the `pairs` has a twin: the same entry from a nearby point, at a lower precision.

    Rounding errors can grow step by step until noise passes for a number. The twin's noise is different, so the rank
    and the classes are found on both, which must agree. Other questions are put to the first alone.
    """

    def __init__(self, pairs: dict[int, Row], size: int, arithmetic: Twinned, seed: int) -> None:
        super().__init__({}, size, arithmetic.own, seed)
        self.pairs, self.twinned = JacobianMotions(pairs, size, arithmetic, seed), arithmetic

    @cached_property
    def rows(self) -> dict[int, Row]:
        return {i: {j: own for j, (own, _) in row.items()} for i, row in self.pairs.rows.items()}

    @cached_property
    def independent(self) -> dict[int, Row]:
        return {i: self.rows[i] for i in self.pairs.independent}

    def classify(self, held: Collection[int]) -> Verdicts:
        return self.pairs.classify(held)
