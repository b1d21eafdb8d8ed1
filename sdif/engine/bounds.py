"""Bounds that no solution of a linear model keeps, by a linear programme that may break each one at a price."""

import math

from sdif.model.errors import listing
from sdif.model.expression import LinearForm
from sdif.model.plant import Model

_BROKEN = 1e-6  # As a share of the bound, or of 1. The solver's own tolerance is a tenth of that.
_SECONDS = 2.0  # This is only a courtesy, and must not hold up the verdicts of a large model.


def impossible_bounds(model: Model) -> list[str]:
    """A warning that names bounds which cannot all hold, if there are any.

    >>> import sdif
    >>> impossible_bounds(sdif.parse("a + b = 5\\nvariable a, b with max = 2"))[0][:78]
    'the equations have no solution within max = 2 on a, max = 2 on b. The verdicts'
    """
    bounds = [
        (name, side, limit)
        for name, attributes in model.attributes.items()
        for side, limit in ((-1, attributes.min), (1, attributes.max))
        if limit is not None and math.isfinite(limit)
    ]
    forms = model.linear_forms if bounds else []
    # If zero is a solution, as in most networks, the solver need not even be loaded.
    if not any(side * limit < 0 for _, side, limit in bounds) and not any(1 in form for form in forms):
        return []
    named = [f"{'max' if side > 0 else 'min'} = {limit:g} on {name}" for name, side, limit in _at_fault(forms, bounds)]
    advice = "The verdicts take no account of bounds: check those, and the constants in the equations"
    return [f"the equations have no solution within {listing(named)}. {advice}"] if named else []


def _at_fault(forms: list[LinearForm], bounds: list[tuple[str, int, float]]) -> list[tuple[str, int, float]]:
    """If the least total breach is not zero: the bounds that have a price, and so take part in the conflict."""
    from concurrent.futures import ThreadPoolExecutor

    import highspy
    import numpy as np

    solver = highspy.Highs()  # type: ignore[no-untyped-call]
    solver.silent()
    solver.setOptionValue("time_limit", _SECONDS)
    try:
        rows = [{key: float(value) for key, value in form.items()} for form in forms]
    except OverflowError:
        return []
    levels = [-row.pop(1, 0.0) for row in rows]
    # Each bound has an unknown for its breach, in the column of its own number.
    columns: dict[str | int, int] = {-k - 1: k for k in range(len(bounds))}
    rows += [{name: side, -k - 1: -max(1.0, abs(limit))} for k, (name, side, limit) in enumerate(bounds)]
    entries = [columns.setdefault(key, len(columns)) for row in rows for key in row]
    breaches = np.arange(len(columns)) < len(bounds)
    solver.addVars(len(columns), np.where(breaches, 0, -np.inf), np.full(len(columns), np.inf))
    solver.changeColsCost(len(columns), np.arange(len(columns), dtype=np.int32), breaches.astype(float))
    solver.addRows(
        len(rows),
        np.array(levels + [-np.inf] * len(bounds)),
        np.array(levels + [side * limit for _, side, limit in bounds], float),
        len(entries),
        np.cumsum([0, *map(len, rows[:-1])]).astype(np.int32),
        np.array(entries, np.int32),
        np.array([value for row in rows for value in row.values()], float),
    )
    # HiGHS keeps its pool of workers by thread, so in a thread of its own it leaves a host's solves alone.
    with ThreadPoolExecutor(1) as thread:
        thread.submit(solver.run).result()
    if solver.getModelStatus() != highspy.HighsModelStatus.kOptimal or solver.getObjectiveValue() < _BROKEN:
        return []
    prices = solver.getSolution().row_dual[len(forms) :]
    return [bound for bound, price in zip(bounds, prices, strict=True) if abs(price) * max(1, abs(bound[2])) > _BROKEN]
