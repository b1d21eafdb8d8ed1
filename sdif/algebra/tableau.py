"""A basis of the motions that is kept in step with an order of preference, by exchanges as in the simplex method.

The *free* variables are the most preferred ones that do not depend on each other. The motion of a free variable moves
it alone among them, so it moves nothing that is preferred to it. Going from one order to a similar one takes a few
exchanges, which is much cheaper than eliminating afresh.
"""

from collections.abc import Collection, Iterable, Sequence

from sdif.algebra.arithmetic import Row, Undecided
from sdif.algebra.elimination import Elimination
from sdif.algebra.jacobian import JacobianMotions


class Tableau:
    """`rows` gives each of the `kept` variables in terms of the free ones, and `moved` what each free one moves.

    `preference` has a number for each variable of the model; the higher, the sooner it is free.
    """

    def __init__(self, motions: JacobianMotions, kept: Collection[int], preference: Sequence[float]) -> None:
        self.motions, self.kept, self.arithmetic = motions.projected(kept), kept, motions.arithmetic
        self._one, self._minus_one = self.arithmetic.number(1), self.arithmetic.number(-1)
        self._build(kept)
        self.reorder(preference, kept)

    def _build(self, *tiers: Iterable[int]) -> None:
        elimination = Elimination(self.motions.independent, self.arithmetic).eliminate(*tiers)
        self.rows: dict[int, Row] = {j: {} for j in self.kept}
        self.moved: dict[int, set[int]] = {}
        for free in (j for j in self.kept if j not in elimination.pivots):
            motion = elimination.motion({free: self._one})
            self.moved[free] = set(motion)
            for j, value in motion.items():
                self.rows[j][free] = value

    def reorder(self, preference: Sequence[float], changed: Iterable[int]) -> None:
        """Follow a new order, in which only these variables have other numbers than before."""
        doubtful = {j for k in changed for j in self.moved.get(k, (k,))}
        try:
            for j in sorted(doubtful, key=preference.__getitem__, reverse=True):
                if row := self.rows[j]:
                    least = min(row, key=preference.__getitem__)
                    if preference[j] > preference[least]:
                        self._exchange(j, least)
        except Undecided:
            # Rounding errors pile up over thousands of exchanges. If they are not the cause, this raises again.
            self._build(*([j] for j in sorted(self.kept, key=preference.__getitem__)))

    def _exchange(self, entering: int, leaving: int) -> None:
        arithmetic, rows, moved = self.arithmetic, self.rows, self.moved
        pivot = rows[entering].pop(leaving)
        solved = {k: arithmetic.cancelling(value, pivot) for k, value in rows[entering].items()}
        solved[entering] = arithmetic.cancelling(self._minus_one, pivot)
        affected = moved[entering] = moved.pop(leaving)
        for k in rows[entering]:
            moved[k] |= affected
            moved[k].discard(entering)
        rows[entering] = {entering: self._one}
        for j in affected - {entering}:
            row = rows[j]
            arithmetic.accumulate(row, row.pop(leaving), solved)
            for k in solved.keys() - row.keys():
                moved[k].discard(j)
