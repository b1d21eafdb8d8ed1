"""Linear models: exact elimination once for each pattern of readings, then all of its rows at a time."""

from collections.abc import Sequence

import numpy as np

from sdif.algebra.arithmetic import Rational, Row
from sdif.algebra.jacobian import JacobianMotions
from sdif.estimation.fit import Array, Fit, Pattern, by_pattern
from sdif.model.expression import linear_form
from sdif.model.plant import Model

_ENTRIES_AT_A_TIME = 4_000_000


class LinearEstimator:
    def __init__(self, model: Model) -> None:
        arithmetic, self.one = Rational(10**9), len(model.variables)
        rows = {
            i: {model.index.get(name, self.one): arithmetic.number(value) for name, value in form.items()}
            for i, form in enumerate(linear_form(equation.left, equation.right) or {} for equation in model.equations)
        }
        # The constants are one more column, which is always held.
        self.motions = JacobianMotions(rows, self.one + 1, arithmetic, 0)

    def fit(self, readings: Array, sigmas: Array) -> Fit:
        fit = Fit(*readings.shape)
        for sensors, rows in by_pattern(readings):
            relations = self.motions.relations([*sensors, self.one])
            forms = {j: form for j in range(self.one) if (form := relations.express(j)).keys() <= relations.held}
            matrices = [
                self._dense(part, sensors)
                for part in (list(relations.checks.values()), relations.signature, list(forms.values()))
            ]
            pattern = Pattern(
                [sorted(row.keys() - {self.one}) for row in relations.signature],
                [[j for j in group if j != self.one] for group in relations.alike],
            )
            checked = np.isin(sensors, list(relations.columns))
            y, sigma = readings[rows[:, None], sensors], sigmas[rows[:, None], sensors]
            # Fixed sigmas need one factorisation in all; percentages need one for each row.
            shared = (sigma == sigma[0]).all()
            step = len(rows) if shared else max(1, _ENTRIES_AT_A_TIME // (len(forms) * len(sensors)))
            for first in range(0, len(rows), step):
                at = rows[first : first + step]
                chi_square, value, spread, adjustment, residuals = _solve(
                    y[first : first + step], sigma[:1] if shared else sigma[first : first + step], *matrices
                )
                fit.chi_square[at], fit.redundancy[at] = chi_square, len(relations.checks)
                fit.value[at[:, None], list(forms)], fit.sigma[at[:, None], list(forms)] = value, spread
                fit.adjustment[at[:, None], sensors] = np.where(checked, adjustment, np.nan)
                for row, residual in zip(at.tolist(), residuals, strict=True):
                    fit.patterns[row], fit.residuals[row] = pattern, residual
        return fit

    def _dense(self, rows: Sequence[Row], sensors: list[int]) -> Array:
        place = {j: k for k, j in enumerate([*sensors, self.one])}
        matrix = np.zeros((len(rows), len(place)))
        for i, row in enumerate(rows):
            for j, value in row.items():
                matrix[i, place[j]] = self.motions.arithmetic.approximate(value)
        return matrix


def _solve(y: Array, sigma: Array, checks: Array, signature: Array, forms: Array) -> tuple[Array, ...]:
    """Project the readings, in units of their sigmas, on the redundancy equations. `sigma` has one row, or all."""

    def apply(matrix: Array, values: Array) -> Array:
        result: Array = values @ matrix[:, :-1].T + matrix[:, -1]
        return result

    basis, triangle = np.linalg.qr(sigma[:, :, None] * checks[:, :-1].T)
    misfit = apply(checks, y).reshape(len(sigma), len(y) // len(sigma), len(checks))
    whitened = misfit @ np.linalg.inv(triangle)
    adjustment = (whitened @ basis.transpose(0, 2, 1)).reshape(y.shape)
    weights = forms[:, :-1] * sigma[:, None, :]
    spread = np.linalg.norm(weights - weights @ basis @ basis.transpose(0, 2, 1), axis=2)
    return (
        (whitened**2).sum(axis=2).ravel(),
        apply(forms, y - adjustment * sigma),
        spread,
        adjustment / np.linalg.norm(basis, axis=2),
        apply(signature, y) / np.sqrt(sigma**2 @ signature[:, :-1].T ** 2),
    )
