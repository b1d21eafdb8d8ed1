"""The one question behind every analysis: with these variables held still, what can still move?

A *motion* is a vector d with J d = 0, for the Jacobian J at a generic point of the running plant. Variables and
equations are numbered as in the model. `JacobianMotions` answers for any model, and `GraphMotions` has the fast
paths for carriage networks, whose motions are their cycles.
"""

from collections.abc import Collection, Hashable
from typing import TYPE_CHECKING, Protocol

from sdif.model.instruments import Counts
from sdif.structure.verdicts import Verdicts

if TYPE_CHECKING:
    from sdif.algebra.jacobian import JacobianMotions


class Motions(Hashable, Protocol):
    """The motions of a model in one regime. A variable is `held` if a sensor keeps it still."""

    @property
    def jacobian(self) -> "JacobianMotions":
        """The same motions as a matrix, for the questions that have no fast path."""

    def moving(self, held: Collection[int]) -> set[int]:
        """The variables that some motion moves while it leaves the held ones still."""

    def outline(self, held: Collection[int]) -> tuple[set[int], set[int]]:
        """What is `moving`, and which of the held variables the others check."""

    def classify(self, held: Collection[int]) -> Verdicts:
        """What moves and what is checked, with each equation's role and the blocks in order."""

    def weak_spots(self, counts: Counts, targets: Collection[int], most: int, spare: bool) -> dict[int, list[int]]:
        """For known targets, the measured variables that the least-metered motion of each one disturbs.

        Every target that `most` failures can lose is there. With `spare`, so are others where that is cheap.
        """
