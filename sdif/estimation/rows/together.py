"""Which rows of a batch can be recorded as they are. Any doubt leaves a row to be solved by itself."""

from collections.abc import Iterator
from functools import cache

import numpy as np

from sdif.estimation.fit import Fit
from sdif.estimation.rows.batch import Batch
from sdif.estimation.solver.layout import COLLAPSED, TRIVIAL, Layout, Solution, is_gross, record, residuals_of
from sdif.estimation.solver.steps import DENSE, Steps
from sdif.model.runtime import progress
from sdif.numerics.arrays import Array

_MOST_GAPS = 60  # In one row. An update for more costs as much as the steps that it spares.
_ENTRIES = 500_000  # Of one array, so that it stays in the processor's cache.


def record_together(
    fit: Fit, rows: Array, y: Array, sigma: Array, batch: Batch, curved: Array, gross_too: bool
) -> Array:
    """Returns a mask of the rows that were recorded. `curved` masks the unknowns that a trivial root makes equal."""
    done, layout = np.zeros(len(rows), bool), batch.layout
    for at, x in _settled(y, sigma, batch, curved):
        progress(f"reconciling row {rows[at[0]] + 1:,} of {len(fit.value):,}")
        try:
            kept, found = batch.concluded(x, y[at], sigma[at])
        except (RuntimeError, np.linalg.LinAlgError):  # A row at a special point.
            continue
        if not gross_too:
            kept &= ~np.asarray(is_gross(found, layout))
        if not kept.all():
            at, found = at[kept], Solution._make(np.asarray(part)[kept] for part in found)
        if len(at):
            record(fit, rows[at], y[at], sigma[at], layout, found, pooled=True)
            _defer_residuals(fit, rows[at], batch, found.x, y[at], sigma[at])
            done[at] = True
    return done


def starts_with_gaps(
    steps: Steps, layout: Layout, anchor: Array, rows: Array, y: Array, sigma: Array
) -> dict[int, Array]:
    """For rows that each lack some of the layout's sensors: points from which they have next to no way to go."""
    try:
        batch = Batch(steps, layout, anchor, np.nanmedian(np.where(np.isnan(y), np.nan, sigma), axis=0))
    except (RuntimeError, np.linalg.LinAlgError):  # The anchor is a special point.
        return {}
    starts: dict[int, Array] = {}
    few = np.flatnonzero(np.isnan(y).sum(axis=1) <= _MOST_GAPS)
    at_once = max(1, _ENTRIES // batch.system.compiled.size)
    for first in range(0, len(few), at_once):
        part = few[first : first + at_once]
        numbers, x = batch.solve(y[part], sigma[part])
        standing = (abs(x) >= COLLAPSED * abs(anchor)).all(axis=1)
        starts.update(zip(rows[part[numbers[standing]]].tolist(), x[standing], strict=True))
    return starts


def _settled(y: Array, sigma: Array, batch: Batch, curved: Array) -> Iterator[tuple[Array, Array]]:
    """The numbers and solutions of rows, in portions whose factorisations fit in one array."""
    order = len(batch.anchor) + len(batch.layout.rows)
    solved_at_once = max(1, _ENTRIES // batch.system.compiled.size)
    portion = max(1, _ENTRIES // (order * min(order, DENSE + y.shape[1])))
    for first in range(0, len(y), solved_at_once):
        numbers, x = batch.solve(y[first : first + solved_at_once], sigma[first : first + solved_at_once])
        standing = (abs(x) >= COLLAPSED * abs(batch.anchor))[:, batch.layout.free].all(axis=1)
        plain = standing & (_equalities(x, curved) <= _equalities(batch.anchor[None], curved))
        numbers, x = first + numbers[plain], x[plain]
        for k in range(0, len(numbers), portion):
            yield numbers[k : k + portion], x[k : k + portion]


def _equalities(x: Array, curved: Array) -> Array:
    ordered = np.sort(x[:, np.flatnonzero(curved)], axis=1)
    count: Array = (np.diff(ordered, axis=1) <= TRIVIAL * abs(ordered[:, 1:])).sum(axis=1)
    return count


def _defer_residuals(fit: Fit, rows: Array, batch: Batch, x: Array, y: Array, sigma: Array) -> None:
    """Few outputs have the residuals, so they are worked out for these rows when one is first wanted."""

    @cache
    def every() -> dict[int, Array]:
        found = residuals_of(y, sigma, batch.layout, batch.concluded(x, y, sigma)[1])
        return dict(zip(rows.tolist(), found, strict=True))

    def residuals(row: int) -> Array:
        return every()[row]

    for row in rows.tolist():
        fit.residuals[row] = residuals
