"""Outputs: the unknowns that one equation computes from the estimates, and that nothing else needs.

An equation that holds an unmeasured unknown which stands in no other can always be met by that unknown, so it has no
say in the fit. It is peeled off, and so again and again; the *core* is left. After the fit, the outputs are computed in
the reverse order, by Newton's method.
"""

from typing import NamedTuple

import numpy as np

from sdif.estimation.solver.equations import HOLDS, Equations, sizes
from sdif.numerics.arrays import Array

_LEVELS = 15  # Each costs an evaluation of all equations, so the rest of a longer chain stays in the core.
_NEWTON_STEPS = 60
_SETTLED = 1e-13  # Of an equation's terms.
_FLAT = 1e-15  # An unknown with less of a share in its equation has lost its hold on it.


class Peeled(NamedTuple):
    """Masks of the core's `rows` and `columns`. `levels` has the cells of the outputs, in the order of computing."""

    rows: Array
    columns: Array
    levels: list[Array]


def peeled(equations: Equations, rows: Array, live: Array, needed: Array) -> Peeled:
    """The core of the masked rows. Only the `live` cells count, and the `needed` unknowns are no outputs."""
    system, rows, levels = equations.system, rows.copy(), list[Array]()
    # Of several in one equation, take one that the equation is sure to give, and that no bound can then refuse.
    awkward = 2 * (np.isfinite(equations.low) | np.isfinite(equations.high)) + system.nonlinear
    for _ in range(_LEVELS):
        cells = np.flatnonzero(live & rows[system.cell_row])
        lone = (np.bincount(system.cell_column[cells], minlength=equations.width) == 1) & ~needed
        cells = cells[lone[system.cell_column[cells]]]
        if not len(cells):
            break
        cells = cells[np.argsort(awkward[system.cell_column[cells]], kind="stable")]
        levels.insert(0, cells[np.unique(system.cell_row[cells], return_index=True)[1]])
        rows[system.cell_row[levels[0]]] = False
    columns = np.bincount(system.cell_column[live & rows[system.cell_row]], minlength=equations.width) > 0
    return Peeled(rows, columns, levels)


class Outputs(NamedTuple):
    """The points `x` with their outputs, NaN for one that has no value, and two masks of outputs.

    One that is `flat` has a slope of zero, as behind a shut valve, so that its equation is a condition on the others.
    The equation of one that is `rootless` can be evaluated, but not met.
    """

    x: Array
    flat: Array
    rootless: Array


def computed(equations: Equations, levels: list[Array], start: Array, typical: Array) -> Outputs:
    """From points at which the core holds."""
    x, (flat, rootless), system = start.copy(), np.zeros((2, *start.shape), bool), equations.system
    here = equations.linearised(x, sizes(x, typical))
    for cells in levels:
        rows, columns = system.cell_row[cells], system.cell_column[cells]
        best, least = x[:, columns], np.full((len(x), len(cells)), np.inf)
        for _ in range(_NEWTON_STEPS):
            value, residual, slope = x[:, columns], here.residual[:, rows], here.cells[:, cells]
            level = abs(slope) * sizes(value, typical[:, columns]) <= _FLAT * here.extent[:, rows]
            # A step onto the flat end of a curve leads nowhere, however near it comes.
            better = (abs(residual) < least) & (~level | np.isinf(least))
            best, least = np.where(better, value, best), np.where(better, abs(residual), least)
            # A step that did not help is halved.
            new = np.where(better, value - np.where(level, 0, residual / slope), (value + best) / 2)
            closed = here.misfit[:, rows] <= _SETTLED * equations.slack**2
            changing = ~closed & np.isfinite(new) & (abs(new - value) > _SETTLED * abs(value))
            if not len(at := np.flatnonzero(changing.any(axis=1))):
                break
            x[:, columns] = np.where(changing, new, value)
            for whole, part in zip(here, equations.linearised(x[at], sizes(x[at], typical[at])), strict=True):
                whole[at] = part
        unmet = ~(here.misfit[:, rows] <= HOLDS)
        flat[:, columns] = unmet & level & np.isfinite(least) & (x[:, columns] == start[:, columns])
        if (lost := unmet & ~flat[:, columns]).any():
            rootless[:, columns] = lost & np.isfinite(least)
            x[:, columns] = np.where(lost, np.nan, x[:, columns])
            here = equations.linearised(x, sizes(x, typical))
    return Outputs(x, flat, rootless)
