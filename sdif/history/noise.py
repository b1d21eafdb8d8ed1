"""Each sensor's sigma and serial correlation, from how the checks miss.

For a sensor's score s, in its own sigmas, and the projection P on the checks, E[s_j^2] is the sum of P_jk^2 v_k over
the variances v of all sensors. Solving that again and again is restricted maximum likelihood (Patterson and Thompson,
1971). The products of scores in successive rows give the correlations by the same matrix.
"""

from typing import NamedTuple

import numpy as np

from sdif.history.checks import Checks
from sdif.history.screening import MAD
from sdif.numerics.arrays import Array

_ROUNDS, _SETTLED, _LONGEST_STEP = 15, 0.03, 1.5  # In the logarithm of a variance, as are the next two.
_PRIOR = 1.5  # A stated sigma is taken to be right within a factor of about two.
_TELLING = 0.6  # The readings tell a sigma if they leave it less uncertain than this.
_CLIP = 3.0  # Standard deviations: a larger score counts as this large.
_ALIKE_ROWS = 2  # Successive rows say so much of the same that this many count as one.
_SAMPLED_FRAMES = 48
_MOST_CORRELATION = 0.95
_LAGS, _ROWS_FOR_A_LAG = 60, 10
_BIAS_PRIOR = 3.0  # Sigmas.


class Noise(NamedTuple):
    """`scale` times the stated sigma is the learnt one. Where the readings cannot tell, it is not `known`."""

    scale: Array
    correlation: Array
    known: Array

    @property
    def lasting(self) -> Array:
        """The scale of independent errors whose mean over many rows would be as uncertain."""
        scale: Array = self.scale * np.sqrt((1 + self.correlation) / (1 - self.correlation))
        return scale


def learnt(checks: Checks, start: Array) -> Noise:
    """From rows in which nothing is wrong, or little. `start` is a first scale."""
    n, logs = checks.sensors, 2 * np.log(start)
    tested = checks.frame[checks.redundancy > 0]
    if not len(tested):
        return Noise(np.ones(n), np.zeros(n), np.zeros(n, bool))
    sample, times = np.unique(tested[:: -(-len(tested) // _SAMPLED_FRAMES)], return_counts=True)
    for _ in range(_ROUNDS):
        scale = np.exp(logs / 2)
        whitened, sigma = checks.whitened(scale), checks.sigma * scale
        scores, variances = whitened._replace(matrices=whitened.matrices[:, :, :n] * sigma[:, None, :]).scores()
        scores = scores.clip(-_CLIP * np.sqrt(variances), _CLIP * np.sqrt(variances))
        roots = whitened.matrices[sample, :, :n] * sigma[sample, None, :]
        squares = sum(k * (root.T @ root) ** 2 for root, k in zip(roots, times, strict=True))
        squares = squares * len(tested) / times.sum()
        # The sample may lack a sensor that has few readings.
        np.fill_diagonal(squares, np.maximum(squares.diagonal(), (variances**2).sum(axis=0)))
        covariance = np.linalg.inv(squares / (2 * _ALIKE_ROWS) + np.eye(n) / _PRIOR**2)
        step = covariance @ ((scores**2 - variances).sum(axis=0) / (2 * _ALIKE_ROWS) - logs / _PRIOR**2)
        logs = logs + step.clip(-_LONGEST_STEP, _LONGEST_STEP)
        if abs(step).max() < _SETTLED:
            break
    correlation = covariance @ (scores[1:] * scores[:-1]).sum(axis=0) / (2 * _ALIKE_ROWS)
    return Noise(np.exp(logs / 2), correlation.clip(0, _MOST_CORRELATION), covariance.diagonal() < _TELLING**2)


def usual_biases(checks: Checks, scale: Array) -> Array:
    """Constant sizes, for each direction, that account for how the checks miss on average."""
    n, whitened = checks.sensors, checks.whitened(scale)
    roots = whitened.matrices[:, :, :n] * np.sqrt(np.bincount(checks.frame, minlength=len(checks.sigma)))[:, None, None]
    unit = np.median(checks.sigma[checks.frame], axis=0) * scale
    roots = roots.reshape(-1, n) * unit
    sizes = np.linalg.solve(roots.T @ roots + np.eye(n) / _BIAS_PRIOR**2, whitened.scores()[0][:, :n].sum(0) * unit)
    return np.pad(sizes * unit, (0, checks.matrices.shape[2] - n))


class Spread(NamedTuple):
    """For each direction: the `variance` of one row's standardised score, and how many rows are `alike`.

    If the usual misfit was taken from so many `sound` rows, their noise is in every mean too.
    """

    variance: Array
    alike: Array
    sound: float = np.inf

    def at_least(self, other: "Spread") -> "Spread":
        """The wider of the two in each direction. A short sample may have been a quiet one by chance."""
        return self._replace(
            variance=np.maximum(self.variance, other.variance), alike=np.maximum(self.alike, other.alike)
        )

    def of_mean(self, rows: int) -> Array:
        """The variance of the standardised score of so many rows together."""
        variance: Array = self.variance * self.alike * rows * (1 / (rows + self.alike - 1) + 1 / self.sound)
        return variance


def spread_of(scores: Array, variances: Array, by_first_lag: bool) -> Spread:
    """With `by_first_lag`, faults that are still in the scores do not pass for slow noise.

    Else the correlations are summed for as long as they are positive (Geyer, 1992).
    """
    there = variances > 0
    rows = np.maximum(there.sum(axis=0), 1)
    u = scores / np.sqrt(np.where(there, variances, np.inf))
    size = MAD * np.nan_to_num(np.take_along_axis(np.sort(abs(u), axis=0), (len(u) - 1 - rows // 2)[None], 0)[0])
    u = u.clip(-_CLIP * size, _CLIP * size)
    variance = (u**2).sum(axis=0) / rows
    variance[variance == 0] = 1

    def correlation(lag: int) -> Array:
        found: Array = np.einsum("tj,tj->j", u[lag:], u[: len(u) - lag]) / rows / variance
        return found

    first = correlation(1).clip(0, _MOST_CORRELATION)
    alike, going = np.ones(len(rows)), np.ones(len(rows), bool)
    for lag in range(1, 0 if by_first_lag else min(_LAGS, len(u) // _ROWS_FOR_A_LAG), 2):
        pair = correlation(lag) + correlation(lag + 1)
        going &= pair > 0
        alike += 2 * pair * going
        if not going.any():
            break
    return Spread(variance, np.maximum(alike, (1 + first) / (1 - first)))
