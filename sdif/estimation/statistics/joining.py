"""The examinations of several groups of rows, one for each operating mode, as one of all rows."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import NamedTuple, Protocol, TypeVar

import numpy as np

from sdif.estimation.fit import Fit
from sdif.estimation.statistics.causes import Cause
from sdif.estimation.statistics.eliminating import Bias
from sdif.estimation.statistics.steady import Steady
from sdif.estimation.statistics.thresholds import critical_value
from sdif.numerics.arrays import Array

T = TypeVar("T")


class Explanations(Protocol):
    """The causes of failing rows, of which the `most` are sought unasked."""

    most: int
    found: dict[int, tuple[Cause, ...] | None]

    def seek(self, rows: Sequence[int]) -> None:
        """Add these rows to `found`."""


class Findings(NamedTuple):
    """What an `Examination` found, with a row for each time."""

    readings: Array
    tested: Fit
    final: Fit
    biases: Mapping[int, tuple[Bias, ...]]
    explained: Explanations
    steady: Callable[[], Steady | None]
    dead: Mapping[int, tuple[Bias, ...]]
    idle: Array


def joined(groups: Sequence[list[int]], parts: Sequence[Findings], alpha: float) -> Findings:
    """Each part has the rows of its group, and all have the same variables."""
    if len(parts) == 1:
        return parts[0]
    return Findings(
        _stacked(groups, [part.readings for part in parts]),
        _joined_fit(groups, [part.tested for part in parts]),
        _joined_fit(groups, [part.final for part in parts]),
        _renumbered(groups, [part.biases for part in parts]),
        _JoinedExplanations(groups, [part.explained for part in parts]),
        partial(_joined_steady, groups, parts, alpha),
        _renumbered(groups, [part.dead for part in parts]),
        _stacked(groups, [part.idle for part in parts]),
    )


def _stacked(groups: Sequence[list[int]], arrays: Sequence[Array]) -> Array:
    stacked: Array = np.concatenate(arrays)[np.argsort(np.concatenate(groups))]
    return stacked


def _renumbered(groups: Sequence[list[int]], tables: Sequence[Mapping[int, T]]) -> dict[int, T]:
    entries = {rows[k]: entry for rows, table in zip(groups, tables, strict=True) for k, entry in table.items()}
    return {row: entries[row] for row in sorted(entries)}


def _of_own_row(residuals: Callable[[int], Array], own_row: int, _: int) -> Array:
    return residuals(own_row)


def _joined_fit(groups: Sequence[list[int]], fits: Sequence[Fit]) -> Fit:
    whole = Fit(sum(map(len, groups)), fits[0].value.shape[1])
    for rows, fit in zip(groups, fits, strict=True):
        whole.take(np.array(rows), fit)
        whole.adjustment[rows], whole.bias_sigma[rows] = fit.adjustment, fit.bias_sigma
        for k, row in enumerate(rows):
            whole.patterns[row], whole.residuals[row] = fit.patterns[k], partial(_of_own_row, fit.residuals[k], k)
    return whole


def _joined_steady(groups: Sequence[list[int]], parts: Sequence[Findings], alpha: float) -> Steady | None:
    """The groups have independent errors, so their chi-squares add up. The worst group names the fault."""
    tests = [(test, rows) for rows, part in zip(groups, parts, strict=True) if (test := part.steady())]
    if not tests:
        return None
    size, redundancy = sum(test.rows for test, _ in tests), sum(test.redundancy for test, _ in tests)
    chi_square, critical = sum(test.chi_square for test, _ in tests), critical_value(redundancy, alpha)
    if chi_square <= critical:
        return Steady(size, chi_square, redundancy, critical, True, (), None)
    worst, rows = max(tests, key=lambda pair: pair[0].chi_square / pair[0].critical)
    since = None if worst.since is None else rows[worst.since]
    return Steady(size, chi_square, redundancy, critical, False, None if worst.passed else worst.explanations, since)


class _JoinedExplanations:
    def __init__(self, groups: Sequence[list[int]], parts: Sequence[Explanations]) -> None:
        self.groups, self.parts = groups, parts
        self.most = min(part.most for part in parts)
        self.found = _renumbered(groups, [part.found for part in parts])

    def seek(self, rows: Sequence[int]) -> None:
        if wanted := set(rows) - self.found.keys():
            for group, part in zip(self.groups, self.parts, strict=True):
                part.seek([k for k, row in enumerate(group) if row in wanted])
            self.found = _renumbered(self.groups, [part.found for part in self.parts])
