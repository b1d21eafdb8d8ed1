"""Errors of sensors that are not independent.

In units of their sigmas, the errors are L u, where u is independent noise and L L' is the matrix of correlations.
Least squares is then the ordinary kind in u. L differs from the identity only among the correlated sensors.
"""

from collections.abc import Sequence

import numpy as np

from sdif.model.plant import Model
from sdif.numerics.arrays import Array


class Correlation:
    """For a list of sensors, named as in `Readings`. Each method works along one `axis`, which runs over that list."""

    def __init__(self, model: Model, sensors: Sequence[str]) -> None:
        place = {name: k for k, name in enumerate(sensors)} if model.correlations else {}
        pairs = [(place[a], place[b], value) for a, b, value in model.correlated if a in place and b in place]
        self.at = np.array(sorted({k for pair in pairs for k in pair[:2]}), int)
        matrix = np.eye(len(self.at))
        for a, b, value in pairs:
            i, j = np.searchsorted(self.at, (a, b))
            matrix[i, j] = matrix[j, i] = value
        self._factor = np.linalg.cholesky(matrix)
        self._inverse = np.linalg.inv(self._factor)

    def whitened(self, errors: Array, axis: int = 0) -> Array:
        """The independent noise behind these errors."""
        return self._times(self._inverse, errors, axis)

    def coloured(self, noise: Array, axis: int = 0) -> Array:
        """The errors that this noise gives."""
        return self._times(self._factor, noise, axis)

    def on_noise(self, coefficients: Array, axis: int = 0) -> Array:
        """A linear form in the errors, as one in the noise."""
        return self._times(self._factor.T, coefficients, axis)

    def on_errors(self, coefficients: Array, axis: int = 0) -> Array:
        """A linear form in the noise, as one in the errors."""
        return self._times(self._inverse.T, coefficients, axis)

    def weighted(self, errors: Array, axis: int = 0) -> Array:
        """Half the gradient of the chi-square of these errors."""
        return self.on_errors(self.whitened(errors, axis), axis)

    def coupling(self, columns: Array) -> tuple[Array, Array, Array]:
        """The rows, columns and values of what correlation adds to unit weights, for sensors on these columns."""
        extra = self._inverse.T @ self._inverse - np.eye(len(self.at))
        i, j = np.nonzero(extra)
        return columns[self.at[i]], columns[self.at[j]], extra[i, j]

    def _times(self, matrix: Array, values: Array, axis: int) -> Array:
        if not len(self.at):
            return values
        result = np.array(values, float)
        view = np.moveaxis(result, axis, -1)
        view[..., self.at] = view[..., self.at] @ matrix.T
        return result
