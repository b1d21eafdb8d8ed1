"""Empty cells as a low-rank update of the fit with every sensor.

A sensor with no reading is one with an unknown bias. So any number will do in its place, and its bias is then fitted.
"""

from typing import NamedTuple

import numpy as np

from sdif.numerics.arrays import Array

# The sine of the angle between a sensor's column of the checks and those of the missing sensors. Below the first, the
# sensor has lost its checks; above the second it has not. In between, only exact elimination can tell.
_LOST, _KEPT = 1e-11, 1e-5
# Below this share of its checks, what a sensor keeps is computed as such, and not as a difference.
_CANCELLING = 1e-4
_INDEPENDENT = 1e-3


class Whole(NamedTuple):
    """The fit's slopes, for one set of sigmas. `roots` has each sensor's weight in the whitened checks, and `lengths`
    its norm. The estimates are `forms` of the readings, less `through_checks` of the whitened misfit."""

    roots: Array
    lengths: Array
    forms: Array
    through_checks: Array


class Update(NamedTuple):
    """The whitened `misfit` and the `lengths` that remain (0 for an unchecked sensor), the `shift` of the estimates and
    the `variance` that they gain, and the part of the roots that is `spent` on the biases."""

    misfit: Array
    lengths: Array
    shift: Array
    variance: Array
    spent: Array


def without_sensors(whole: Whole, misfit: Array, missing: Array) -> Update | None:
    """None unless the other sensors clearly determine all the missing ones."""
    roots, lengths = whole.roots, whole.lengths
    if len(missing) > len(misfit):
        return None
    basis, triangle = np.linalg.qr((roots[missing] / lengths[missing, None]).T)
    if not (abs(np.diagonal(triangle)) > _INDEPENDENT).all():
        return None
    spent, drawn = roots @ basis, misfit @ basis
    left = lengths**2 - (spent**2).sum(axis=1)
    near = np.flatnonzero(left < _CANCELLING * lengths**2)
    left[near] = ((roots[near] - spent[near] @ basis.T) ** 2).sum(axis=1)
    left = np.sqrt(np.where(lengths > 0, left, 0))
    if ((left > _LOST * lengths) & (left < _KEPT * lengths)).any():
        return None
    following = whole.forms[:, missing] - whole.through_checks @ roots[missing].T
    response = (following / lengths[missing]) @ np.linalg.inv(triangle)
    remaining = np.where(left > _LOST * lengths, left, 0)
    return Update(misfit - basis @ drawn, remaining, -response @ drawn, (response**2).sum(axis=1), spent)
