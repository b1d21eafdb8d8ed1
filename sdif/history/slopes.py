"""The residuals and the dense Jacobian of a model at the estimates of many rows."""

import numpy as np

from sdif.estimation.solver.equations import Equations
from sdif.model.plant import Model
from sdif.numerics.arrays import Array

_NESTING = 4  # Switches within switches.


class RowSlopes:
    """The columns are the model's variables, and then the quantities that choose the sides of its switches."""

    def __init__(self, model: Model) -> None:
        self.model, self._equations = model, Equations(model, [])
        self.height = self._equations.height
        self.width = int((~self._equations.constant).sum())

    def completed(self, values: Array) -> Array:
        """Rows of values for the first variables, with zero for the other ones, and with the switches worked out."""
        equations, variables = self._equations, len(self.model.variables)
        x = np.zeros((len(values), equations.width))
        x[:, : values.shape[1]], x[:, equations.constant] = values, 1
        for _ in range(_NESTING if self.width > variables else 0):
            x[:, variables : self.width] -= equations.residuals(x)[:, len(self.model.equations) :]
        return x

    def at(self, values: Array) -> tuple[Array, Array]:
        """The residuals, and a matrix for each row of values."""
        x, system = self.completed(values), self._equations.system
        here = self._equations.linearised(x, np.ones_like(x))
        jacobian = np.zeros((len(x), self.height, self._equations.width))
        jacobian[:, system.cell_row, system.cell_column] = here.cells
        return here.residual, jacobian[:, :, : self.width]


def filled(values: Array, fallback: Array) -> Array:
    """The estimates, with a column's median where a row has none. A column with none at all takes the `fallback`."""
    typical, some = fallback.copy(), ~np.isnan(values).all(axis=0)
    typical[some] = np.nanmedian(values[:, some], axis=0)
    return np.where(np.isnan(values), typical, values)
