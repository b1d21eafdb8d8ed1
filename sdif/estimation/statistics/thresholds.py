"""The limits that readings are tested against.

A row is tested as a whole by its chi-square (the global test), and each of its residuals against a normal limit.
"""

import math
from functools import cache
from statistics import NormalDist

import numpy as np

from sdif.estimation.fit import Fit


@cache
def critical_value(redundancy: int, alpha: float) -> float:
    """The chi-square that chance exceeds with probability alpha: by bisection, which spares the import of SciPy."""
    if not redundancy:
        return math.inf
    if redundancy > 200:
        from scipy.special import chdtri

        return float(chdtri(redundancy, alpha))

    def tail(x: float) -> float:
        powers = np.arange(redundancy % 2 / 2, redundancy / 2 - 0.25)
        terms = (math.exp(k * math.log(x / 2) - x / 2 - math.lgamma(k + 1)) for k in powers)
        return math.fsum(terms) + redundancy % 2 * math.erfc(math.sqrt(x / 2))

    low, high = 0.0, 2000.0
    for _ in range(60):
        middle = (low + high) / 2
        low, high = (middle, high) if tail(middle) > alpha else (low, middle)
    return high


def failing_rows(fit: Fit, alpha: float) -> list[int]:
    """The rows whose chi-square is too large, at a rate `alpha` of false alarms."""
    critical = np.array([critical_value(number, alpha) for number in fit.redundancy.tolist()])
    return [int(row) for row in np.flatnonzero(fit.chi_square > critical)]


def threshold_for(residuals: int, alpha: float) -> float:
    """Šidák's limit: chance takes any of this many normalised residuals past it with probability at most alpha."""
    return -NormalDist().inv_cdf(-math.expm1(math.log1p(-alpha) / residuals) / 2)
