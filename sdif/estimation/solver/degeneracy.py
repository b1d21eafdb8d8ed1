"""Solutions that are not believed. Where flows have collapsed, or two roots have merged, equations hold for nothing."""

import numpy as np

from sdif.algebra.jacobian import JacobianMotions
from sdif.estimation.solver.layout import COLLAPSED, TRIVIAL, Layout, independent_rows
from sdif.estimation.solver.steps import LEAST_SIZE, Steps
from sdif.numerics.arrays import Array
from sdif.numerics.rank import least_singular_value
from sdif.witness.degenerate import coincidences
from sdif.witness.polish import Witness
from sdif.witness.problem import SearchProblem

VANISHED = 1e-12  # For a start that has itself collapsed.


class Degeneracy:
    """The `motions` and the `witness` show what a generic solution is like. A linear model has no witness."""

    def __init__(self, problem: SearchProblem, steps: Steps, motions: JacobianMotions, witness: Witness | None) -> None:
        self.problem, self.steps, self.motions, self.witness = problem, steps, motions, witness

    def has_collapsed(self, start: Array, x: Array, layout: Layout) -> bool:
        """Whether unobservable variables have fallen to zero, and may have taken a check with them."""
        fallen = abs(x) < np.maximum(COLLAPSED * abs(start), VANISHED)
        if self.steps.large:  # Some trace is bound to fall somewhere.
            fallen &= np.array(self.problem.zeros.flows)
        return bool(layout.redundancy and fallen[layout.free].any()) and self._loses_rank(x, fallen)

    def is_trivial_root(self, x: Array) -> bool:
        """Whether two curved variables are equal that are not at the witness."""
        if self.witness is None:
            return False
        problem, generic = self.problem, self.witness.values
        groups = (group[problem.curved[group]] for group in coincidences(problem, x, TRIVIAL))
        apart = any(len(group) > 1 and not np.allclose(generic[group], generic[group[0]], atol=0) for group in groups)
        # Two readings may be equal by chance, but then the equations stay independent.
        return apart and self._loses_rank(x, np.zeros(len(x), bool))

    def _loses_rank(self, x: Array, fallen: Array) -> bool:
        """Whether equations depend on each other, if the fallen unknowns are zero and stay so."""
        model, system, size = self.problem.model, self.problem.system, abs(x)
        if self.steps.large and self.witness:  # Fractions at a bound of zero are no loss.
            size[: len(model.variables)] += LEAST_SIZE * abs(self.witness.values[: len(model.variables)])
        cells = system.cells(np.where(fallen, 0, x), self.steps.functions) * (size * ~fallen)[system.cell_column]
        rows = independent_rows(model, self.motions, system.shape[0])
        return not np.isfinite(cells).all() or least_singular_value(system.matrix(cells)[rows]) < TRIVIAL
