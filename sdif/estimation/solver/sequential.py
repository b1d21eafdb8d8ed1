"""A start as an engineer would find it: solve each equation that has one unknown left, and go on from there."""

import numpy as np

from sdif.model.runtime import time_is_up
from sdif.numerics.arrays import Array
from sdif.witness.problem import Point
from sdif.witness.system import System

_ROUNDS = 30
_NEWTON_STEPS = 25
_SETTLED = 1e-12


def solve_in_order(system: System, point: Point, known: Array) -> None:
    """Move the unknowns of the point that follow one by one from those that `known` masks, and add them to it."""
    tried = np.zeros(system.shape[0], bool)
    for _ in range(_ROUNDS):
        unknown = ~known[system.cell_column]
        ready = (np.bincount(system.cell_row, unknown, system.shape[0]) == 1) & ~tried
        cells = np.flatnonzero(unknown & ready[system.cell_row])
        columns, first = np.unique(system.cell_column[cells], return_index=True)
        if not len(columns) or time_is_up():
            return
        cells, x = cells[first], point.x.copy()
        rows, settled = system.cell_row[cells], np.zeros(len(cells), bool)
        for _ in range(_NEWTON_STEPS):
            here = system.linearise(x, point.functions)
            step = system.by_row(here.terms)[rows] / system.by_cell(here.partials)[cells]
            x[columns] -= step
            settled = abs(step) <= _SETTLED * abs(x[columns])
            if (settled | ~np.isfinite(step)).all():
                break
        good = columns[settled & (x[columns] >= point.low[columns]) & (x[columns] <= point.high[columns])]
        point.x[good], known[good], tried[rows] = x[good], True, True
