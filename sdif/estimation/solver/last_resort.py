"""Weighted least squares by SciPy's SLSQP, for a row on which the Gauss-Newton steps do not settle.

Its line search copes with a solution in a corner of the bounds, or at a flow of zero. It works with dense matrices.
"""

import numpy as np

from sdif.estimation.solver.layout import Layout
from sdif.estimation.solver.steps import Steps
from sdif.numerics.arrays import Array

_MOST_UNKNOWNS = 300
_STEPS = 300
_TOLERANCE = 1e-13


def nearest_solution(steps: Steps, start: Array, layout: Layout, y: Array, sigma: Array) -> Array | None:
    """The point within the bounds at which the equations hold and the readings move least; None if none is found."""
    from scipy.optimize import Bounds, NonlinearConstraint, minimize

    system, functions, rows, sensors = steps.system, steps.functions, layout.rows, layout.sensors
    still = steps.constant.copy()
    still[list(layout.pinned)] = True
    bounds = np.where(still, start, steps.low), np.where(still, start, steps.high)
    if len(start) > _MOST_UNKNOWNS or not np.isfinite(system.terms(start, functions)).all():
        return None
    scale = np.where(start == 0, 1, abs(start))
    scale[sensors] = sigma

    def jacobian(u: Array) -> Array:
        cells = system.by_cell(system.linearise(u * scale, functions).partials)
        matrix: Array = system.matrix(cells)[rows].toarray() * scale
        return matrix

    def misfit(u: Array) -> tuple[float, Array]:
        errors, slope = u[sensors] - y / sigma, np.zeros(len(u))
        slope[sensors] = layout.correlation.weighted(errors)
        return float(errors @ slope[sensors]) / 2, slope

    length = np.linalg.norm(jacobian(start / scale), axis=1) + 1e-300
    equations = NonlinearConstraint(
        lambda u: system.residuals(u * scale, functions)[rows] / length, 0, 0, lambda u: jacobian(u) / length[:, None]
    )
    found = minimize(
        misfit, np.clip(start, *bounds) / scale, jac=True, method="SLSQP", constraints=[equations],
        bounds=Bounds(bounds[0] / scale, bounds[1] / scale), options={"maxiter": _STEPS, "ftol": _TOLERANCE},
    )  # fmt: skip
    return np.clip(found.x * scale, *bounds) if found.success else None
