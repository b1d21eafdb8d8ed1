"""`--eliminate`: drop the suspects of each failing row until it passes."""

import math
from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from sdif.estimation.fit import Fit
from sdif.estimation.rows.estimator import Estimator
from sdif.estimation.statistics.thresholds import failing_rows
from sdif.numerics.arrays import Array
from sdif.numerics.pieces import copied

# A fault in one row bends the constants, and so may fail sound rows. Only rows within this share of the worst
# chi-square lose a sensor before the constants are fitted again.
_NEAR_THE_WORST = 0.5


class Bias(NamedTuple):
    """A sensor that was dropped. The fault may just as well be in one of `or_else`, which were dropped with it."""

    sensor: str
    bias: float
    sigma: float
    or_else: tuple[str, ...]


def eliminated(
    estimate: Estimator, tested: Fit, y: Array, sigmas: Array, alpha: float, spared: Collection[int]
) -> tuple[Fit, dict[int, tuple[Bias, ...]]]:
    """The last fit, and what each row lost. Sensors that cannot be told apart go together."""
    model, kept, final = estimate.model, copied(y), Fit(*y.shape)
    dropped: dict[int, list[Bias]] = {}
    fit, rows = tested, np.arange(len(y))
    while True:
        final.take(rows, fit)
        failing = [k for k in failing_rows(fit, alpha) if fit.suspects(k) and rows[k] not in spared]
        if not failing:
            break
        if fit.shared:
            least = _NEAR_THE_WORST * fit.chi_square[failing].max()
            failing = [k for k in failing if fit.chi_square[k] >= least]
        for k in failing:
            row, group = int(rows[k]), fit.suspects(k)
            for j in group:
                sigma = float(np.nan_to_num(fit.bias_sigma[k, j]))
                size = float(np.nan_to_num(sigma * fit.adjustment[k, j]))
                dropped.setdefault(row, []).append(Bias(model.variables[j], size, sigma, model.names(set(group) - {j})))
            kept[row, group] = np.nan
        rows = rows if fit.shared else rows[failing]
        fit = estimate(kept[rows], sigmas[rows])
    correlated = {name for pair in model.correlated for name in pair[:2]}

    def refined(row: int, bias: Bias) -> Bias:
        """The first figure is to first order, and takes the other sensors as sound."""
        j = model.index[bias.sensor]
        if np.isnan(final.value[row, j]) or bias.sensor in correlated:
            return bias
        return bias._replace(
            bias=float(y[row, j] - final.value[row, j]), sigma=math.hypot(sigmas[row, j], final.sigma[row, j])
        )

    return final, {row: tuple(refined(row, bias) for bias in biases) for row, biases in dropped.items()}
