"""What the sensors determine and check, in general and in the state of one row.

Where a row is like a witness, with the same sides and no further zero in its Jacobian, the witness's exact elimination
holds for it. Otherwise the row's own Jacobian is eliminated, with a test for cancellation that suits doubles. Rows in
one state share the result.
"""

from collections.abc import Iterable, Sequence
from functools import cached_property, lru_cache
from typing import NamedTuple

import gmpy2
import numpy as np

from sdif.algebra.arithmetic import Floating, Row, Undecided
from sdif.algebra.elimination import without
from sdif.algebra.jacobian import JacobianMotions
from sdif.estimation.correlation import Correlation
from sdif.estimation.fit import Pattern
from sdif.estimation.solver.equations import Equations, Linearised
from sdif.model.plant import Model
from sdif.numerics.arrays import Array
from sdif.witness.polish import Witness

# A sum that leaves less of its terms is zero. The second is for slopes that are differences, with six digits.
_CANCELLED, _CANCELLED_PROPERTIES = 1e-8, 1e-5
_NOISE = 1e-14  # A cell with less of a share in its equation is what rounding has left of a zero.
_KEPT = 256  # Layouts and matrices.


class Layout(NamedTuple):
    """The independent equations (`rows`), and the unknowns by their part in them.

    The `pinned` ones stay where they are. Holding the `free` ones too would fix all the rest.
    """

    rows: Array
    sensors: Array
    pinned: Array
    free: Array
    known: Array
    checked: Array
    redundancy: int
    pattern: Pattern
    correlation: Correlation


class _Rounded(Floating):
    """For entries that are only as good as doubles: every sum is either zero or not."""

    def __init__(self, cancelled: float) -> None:
        super().__init__(bits=64)
        self.zero_below, self.nonzero_above = gmpy2.mpfr(cancelled), gmpy2.mpfr(0)


class Structure:
    """The layouts of one model, whose `regimes` are the motions at its `witnesses`. A linear model has no witness."""

    def __init__(self, equations: Equations, regimes: Sequence[JacobianMotions], witnesses: Sequence[Witness]) -> None:
        self.equations, self.regimes, self.witnesses = equations, regimes, witnesses
        self._layout, self._pinned = lru_cache(_KEPT)(self._layout_of), lru_cache(_KEPT)(self._without)
        self._own: dict[bytes, JacobianMotions] = {}

    @cached_property
    def independent(self) -> Array:
        """A mask of equations from which the others follow in a running plant."""
        rows = np.arange(self.equations.height) >= len(self.equations.model.equations)
        rows[list(self.regimes[0].independent)] = True
        return rows

    def generic(self, sensors: Array, pinned: Array) -> list[Layout]:
        """For each regime of the running plant, given masks of the unknowns."""
        return [self._layout(motions, _listed(sensors), _listed(pinned), ()) for motions in self.regimes]

    def states(self, x: Array, here: Linearised) -> Array:
        """For each point, the marks by which points in one state are alike."""
        sides = x[:, self.equations.switches] > 0
        return np.hstack([here.cells == 0, np.isnan(here.residual), sides])

    def at(
        self, x: Array, size: Array, here: Linearised, sensors: Array, pinned: Array, rows: Array | None = None
    ) -> Layout:
        """At the first of these points. `rows` masks the equations to use, if the point does not solve them all."""
        missing = np.isnan(here.residual[0])
        motions = self._like(x[0], here.cells[0], pinned, missing)
        if motions is None:
            missing = missing if rows is None else missing | ~rows
            key = self.states(x, here)[0].tobytes() + missing.tobytes()
            if key not in self._own:
                if len(self._own) >= _KEPT:
                    self._own.clear()
                system = self.equations.system
                shares = here.cells[0] * size[0, system.cell_column] / (here.extent[0, system.cell_row] + 1e-300)
                cancelled = _CANCELLED_PROPERTIES if self.equations.functions else _CANCELLED
                self._own[key] = self.eliminable(shares, ~missing, cancelled)
            motions = self._own[key]
        return self._layout(motions, _listed(sensors), _listed(pinned), _listed(missing))

    def _like(self, x: Array, cells: Array, pinned: Array, missing: Array) -> JacobianMotions | None:
        equations, system = self.equations, self.equations.system
        if pinned[len(equations.model.variables) :].any():
            return None
        sides = (x[equations.problem.switches] > 0).tolist()
        regimes = zip(self.regimes, self.witnesses, strict=False)
        alike = [
            motions for motions, witness in regimes if (witness.values[witness.problem.switches] > 0).tolist() == sides
        ]
        own = (system.cell_row < len(equations.model.equations)) & ~missing[system.cell_row]
        gone = np.flatnonzero((cells == 0) & own & ~pinned[system.cell_column])
        places = list(zip(system.cell_row[gone].tolist(), system.cell_column[gone].tolist(), strict=True))
        fitting = [
            m for m in (alike if self.witnesses else self.regimes) if not any(j in m.rows.get(i, ()) for i, j in places)
        ]
        return fitting[0] if len(fitting) == 1 or (fitting and sides) else None

    def eliminable(self, shares: Array, rows: Array, cancelled: float) -> JacobianMotions:
        """The Jacobian with these cells, in the masked rows. A sum that leaves less than `cancelled` is zero."""
        equations, system = self.equations, self.equations.system
        kept = (abs(shares) > _NOISE) & rows[system.cell_row] & ~equations.constant[system.cell_column]
        matrix: dict[int, Row] = {i: {} for i in np.flatnonzero(rows).tolist()}
        for i, j, share in zip(*(a[kept].tolist() for a in (system.cell_row, system.cell_column, shares)), strict=True):
            matrix[i][j] = gmpy2.mpfr(share)
        return JacobianMotions(matrix, equations.width, _Rounded(cancelled), self.regimes[0].seed)

    def _without(self, motions: JacobianMotions, pinned: tuple[int, ...], missing: tuple[int, ...]) -> JacobianMotions:
        rows = {i: row for i, row in motions.rows.items() if i not in missing}
        if not pinned and len(rows) == len(motions.rows):
            return motions
        return JacobianMotions(without(rows, set(pinned)), motions.size, motions.arithmetic, motions.seed)

    def _layout_of(
        self, whole: JacobianMotions, sensors: tuple[int, ...], pinned: tuple[int, ...], missing: tuple[int, ...]
    ) -> Layout:
        motions, held, model = self._pinned(whole, pinned, missing), {*sensors, *pinned}, self.equations.model
        relations = motions.relations(held)
        free = [j for j in range(motions.size) if j not in held and j not in relations.elimination.pivots]
        lost = relations.elimination.motion(motions.random_row(free, "motion"))
        # A sensor on a pinned unknown is checked by the pin alone.
        own_checks, alike = [[j] for j in pinned if j in sensors], relations.alike

        def checks() -> list[list[int]]:
            """Few outputs have these, so they are worked out when wanted: too late for more precision."""
            again = motions.relations(held)
            try:
                rows: Iterable[Row] = again.signature
            except (Undecided, StopIteration):
                rows = again.checks.values()
            return [*map(sorted, rows), *own_checks]

        # A witness's matrix has no rows for the switches. Each gives its own unknown, and nothing else.
        beyond = () if isinstance(motions.arithmetic, _Rounded) else range(len(model.equations), self.equations.height)
        return Layout(
            rows=np.array(sorted([*motions.independent, *(i for i in beyond if i not in missing)]), int),
            sensors=np.array(sensors, int),
            pinned=np.array(pinned, int),
            free=np.array(free, int),
            known=~np.isin(np.arange(self.equations.width), list(lost)),
            checked=np.isin(sensors, [*relations.columns, *pinned]),
            redundancy=len(relations.checks) + len(own_checks),
            pattern=Pattern(checks, lambda: alike),
            correlation=Correlation(model, model.names(sensors)),
        )


def structure_of(model: Model, regimes: Sequence[JacobianMotions], witnesses: Sequence[Witness]) -> Structure:
    """With the model's equations, compiled for the solver."""
    moving = set().union(*(motions.moving(()) for motions in regimes))
    bounded = (
        model.index[name] for name, stated in model.attributes.items() if (stated.min, stated.max) != (None, None)
    )
    return Structure(Equations(model, [j for j in bounded if j not in moving]), regimes, witnesses)


def _listed(mask: Array) -> tuple[int, ...]:
    return tuple(np.flatnonzero(mask).tolist())
