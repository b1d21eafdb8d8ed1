"""Solutions that are not believed. Where flows have collapsed, or two roots have merged, equations hold for nothing."""

from functools import cached_property

import numpy as np

from sdif.estimation.solver.equations import sizes
from sdif.estimation.solver.structure import Structure
from sdif.numerics.arrays import Array

_COLLAPSED = 1e-6  # Of its typical size.
_TRIVIAL = 1e-7  # Values this near each other are equal, and a slope with this share in its equation is zero.
_CANCELLED = 1e-6  # Steps reach a singular point only roughly, so a sum that leaves this much is zero too.


class Degeneracy:
    """Tells such solutions by what a witness is like."""

    def __init__(self, structure: Structure) -> None:
        self.structure, self.equations = structure, structure.equations

    @cached_property
    def _curved(self) -> tuple[Array, Array]:
        """The variables that a trivial root would make equal, and their values at the witness."""
        witness, count = self.structure.witnesses[0], len(self.equations.model.variables)
        columns = np.flatnonzero((witness.problem.curved & ~witness.problem.unknowns.fixed)[:count])
        return columns, witness.values[columns]

    def suspect(self, x: Array, typical: Array, free: Array) -> Array:
        """A mask of the points that are degenerate. `free` masks unobservable unknowns that a check may rest on."""
        found = np.zeros(len(x), bool)
        if not self.structure.witnesses:
            return found
        fallen = abs(x) < _COLLAPSED * typical
        if self.equations.large:  # Some trace is bound to fall somewhere.
            fallen &= np.array(self.equations.problem.zeros.flows)
        for k in np.flatnonzero((fallen & free).any(axis=1)):
            found[k] = self._loses_rank(x[k], fallen[k], typical[k])
        # Two readings may be equal by chance, but then the equations stay independent.
        for k in np.flatnonzero(self._merged(x) & ~found):
            found[k] = self._loses_rank(x[k], np.zeros(x.shape[1], bool), typical[k])
        return found

    def _merged(self, x: Array) -> Array:
        """Whether two curved variables are equal that are not at the witness."""
        columns, generic = self._curved
        order = np.argsort(x[:, columns], axis=1)
        values, generic = np.take_along_axis(x[:, columns], order, axis=1), generic[order]
        equal = (np.diff(values, axis=1) <= _TRIVIAL * abs(values[:, 1:])) & (values[:, 1:] != 0)
        merged: Array = (equal & ~np.isclose(generic[:, 1:], generic[:, :-1], atol=0)).any(axis=1)
        return merged

    def _loses_rank(self, x: Array, fallen: Array, typical: Array) -> bool:
        """Whether equations depend on each other, if the fallen unknowns are zero and stay so."""
        equations, system = self.equations, self.equations.system
        size = sizes(x, typical) * ~fallen
        here = equations.linearised(np.where(fallen, 0, x)[None], size[None])
        rows = self.structure.independent & ~np.isnan(equations.residuals(x[None])[0])
        shares = here.cells[0] * size[system.cell_column] / (here.extent[0, system.cell_row] + 1e-300)
        if not np.isfinite(shares[rows[system.cell_row]]).all():
            return True
        # A plain coefficient is exact however small it is, as beside the terms of a very stiff link.
        shares[(abs(shares) < _TRIVIAL) & ~system.constant_cells] = 0
        return bool(len(self.structure.eliminable(shares, rows, _CANCELLED).independent) < rows.sum())
