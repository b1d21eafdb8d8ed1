"""What one sensor's readings show by themselves: frozen values, runs of zeros, spikes and jumps."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from sdif.numerics.arrays import Array

MAD = 1.4826  # A standard deviation, in median absolute deviations.
_CHANCE = 1e-4  # That a sound sensor holds its value for as long as one that is called frozen.
_LEAST_FROZEN, _HOLDS = 5, 3  # Rows; and times as long as the sensor usually holds a value, as an analyser does.
_FAR_FROM_ZERO = 8  # Changes from row to row: a reading this large does not get to zero by chance.
_SPIKE, _JUMP = 6.0, 4.5  # Robust standard deviations.
_JUMPING_SENSORS = 3
_USUAL = 0.99  # Changes are taken to be at least a third of this quantile, since analysers and valves move in steps.


class Spell(NamedTuple):
    """Rows `first` to `last` of the sensor in this `column`."""

    kind: str
    column: int
    first: int
    last: int
    size: float | None = None


def runs(mask: Array) -> list[tuple[int, int]]:
    """The first and the last place of each run of True."""
    edges = np.flatnonzero(np.diff(np.concatenate([[False], mask, [False]])))
    return [(first, end - 1) for first, end in edges.reshape(-1, 2).tolist()]


def stuck(y: Array, sigma: Array) -> Iterator[Spell]:
    """Runs of one value that are too long for their sensor. Those of zero may still be a line that is shut."""
    for column in range(y.shape[1]):
        rows = np.flatnonzero(~np.isnan(y[:, column]))
        values = y[rows, column]
        if len(rows) < _LEAST_FROZEN or not (sigma[rows, column] > 0).any():
            continue
        running = values[values != 0]
        if len(running) > 1 and np.median(abs(running)) > _FAR_FROM_ZERO * _usual_change(running):
            yield from (Spell("dropout", column, int(rows[a]), int(rows[b])) for a, b in runs(values == 0))
        starts = np.flatnonzero(np.diff(values, prepend=np.nan) != 0)
        lengths, held = np.diff(starts, append=len(values)), values[starts] != 0
        for k in np.flatnonzero(held & (lengths >= _frozen_from(lengths[held]))).tolist():
            yield Spell("frozen", column, int(rows[starts[k]]), int(rows[starts[k] + lengths[k] - 1]))


def _frozen_from(lengths: Array) -> float:
    """The shortest run that is suspect, given the lengths of all runs. A coarse reading often repeats by chance."""
    if len(lengths) <= 1:
        return _LEAST_FROZEN
    usual = float(np.quantile(lengths, 0.9, method="lower"))
    repeating = 1 - 1 / np.minimum(lengths, _HOLDS * usual).mean()
    by_chance = 1 + math.log(_CHANCE / len(lengths)) / math.log(repeating) if repeating else 0
    return max(_LEAST_FROZEN, _HOLDS * usual, by_chance)


def _usual_change(values: Array) -> float:
    changes = abs(np.diff(values))
    return max(MAD * float(np.median(changes)), float(np.quantile(changes, _USUAL, method="lower")) / _SPIKE)


def jumps(y: Array) -> Array:
    """A mask of the rows in which several sensors jump at once."""
    jumping = np.zeros(len(y), int)
    for values in y.T:
        if len(rows := np.flatnonzero(~np.isnan(values))) > _LEAST_FROZEN:
            changes = abs(np.diff(values[rows]))
            usual = max(_usual_change(values[rows]), float(np.quantile(changes, 0.9)) / 2)
            jumping[rows[1:]] += (changes > _JUMP * usual) & (np.diff(rows) <= 2) & (usual > 0)
    return jumping >= _JUMPING_SENSORS


def spikes(y: Array, sigma: Array) -> Iterator[Spell]:
    """Single readings far beyond both their neighbours, on the same side."""
    for column in range(y.shape[1]):
        rows = np.flatnonzero(~np.isnan(y[:, column]))
        if len(rows) <= _LEAST_FROZEN:
            continue
        values = y[rows, column]
        changes = np.diff(values)
        rise, fall = changes[:-1], -changes[1:]
        beyond = np.where(rise * fall > 0, np.minimum(abs(rise), abs(fall)), 0)
        usual = max(_usual_change(values), float(np.quantile(abs(changes), _USUAL, method="lower")) / 3)
        least = _SPIKE * np.maximum(usual / math.sqrt(2), sigma[rows[1:-1], column] / 2)
        for k in np.flatnonzero((beyond > least) & (least > 0) & (abs(rise - fall) < beyond)).tolist():
            yield Spell("spike", column, int(rows[k + 1]), int(rows[k + 1]), float(rise[k] + fall[k]) / 2)
