"""The estimates for many rows of readings, held as arrays."""

from collections.abc import Callable, Iterator
from functools import cached_property
from typing import NamedTuple, TypeAlias

import numpy as np

from sdif.numerics.arrays import Array

Groups: TypeAlias = Callable[[], list[list[int]]]

EXACT = 1e-4  # An exact value has this share of the least sigma: its variance is then lost among the others.


class Pattern:
    """What follows from which sensors have a reading: the sensors of each redundancy equation, and the groups
    of sensors that cannot be told apart. Each is worked out when it is first wanted."""

    def __init__(self, checks: Groups = list, alike: Groups = list) -> None:
        self._checks, self._alike = checks, alike

    @cached_property
    def checks(self) -> list[list[int]]:
        return self._checks()

    @cached_property
    def alike(self) -> list[list[int]]:
        return self._alike()

    def __reduce__(self) -> tuple[type, tuple[Groups, Groups]]:
        return Pattern, (self.checks.copy, self.alike.copy)


def no_residuals(_: int) -> Array:
    """The residuals of a row that has no redundancy equation."""
    return np.zeros(0)


class Pool:
    """Sums over rows, for `Pooled`."""

    def __init__(self, columns: int) -> None:
        self.rows, self.score, self.information = 0, np.zeros(columns), np.zeros((columns, columns))

    def add(self, sensors: Array, scores: Array, roots: Array) -> None:
        """The scores of some rows, and a square root of the covariance of each, or one for all."""
        flat = roots.transpose(1, 0, 2).reshape(len(sensors), roots.shape[0] * roots.shape[2])
        self.add_summed(sensors, scores, flat @ flat.T * (len(scores) // len(roots)))

    def add_summed(self, sensors: Array, scores: Array, information: Array) -> None:
        """The scores of some rows, and the sum of their covariances."""
        self.rows += len(scores)
        self.score[sensors] += scores.sum(axis=0)
        places = (sensors[:, None] * len(self.score) + sensors).ravel()  # Much quicker than two indices.
        self.information.ravel()[places] += information.ravel()

    def take_back(self, sensors: Array, roots: Array) -> None:
        """A square root of covariance that was added, but that the rows do not have."""
        self.information[np.ix_(sensors, sensors)] -= roots @ roots.T


class Shared(NamedTuple):
    """The constants in these `columns`, and the test of all rows. `others` is, for each row, what the others give."""

    columns: list[int]
    value: Array
    sigma: Array
    covariance: Array
    chi_square: float
    redundancy: int
    others: Array
    others_sigma: Array


class Fit:
    """A row for each time and a column for each variable; NaN wherever there is no number.

    `adjustment` is the bias that would best explain the row if this sensor alone were at fault, over its
    `bias_sigma`. With independent errors, that is reading minus estimate over the standard deviation of that
    difference. `residuals[t](t)` gives the normalised residual of each of `patterns[t].checks`.
    """

    def __init__(self, rows: int, columns: int, pooled: bool = False) -> None:
        self.value, self.sigma, self.adjustment, self.bias_sigma = (np.full((rows, columns), np.nan) for _ in range(4))
        self.pool = Pool(columns) if pooled else None
        self.shared: Shared | None = None
        self.chi_square = np.full(rows, np.nan)
        self.redundancy = np.zeros(rows, int)
        self.patterns = [Pattern()] * rows
        self.residuals: list[Callable[[int], Array]] = [no_residuals] * rows
        self.at_bound: dict[int, list[int]] = {}
        self.errors: dict[int, str] = {}

    def __getstate__(self) -> dict[str, object]:
        """The estimators cannot be pickled, so what they would work out on demand is worked out now."""
        residuals = {row: of(row) for row, of in enumerate(self.residuals)}
        return vars(self) | {"residuals": [residuals.get] * len(residuals)}

    def suspects(self, row: int) -> list[int]:
        """The sensors that share the largest normalised adjustment, with those that cannot be told from them."""
        sizes = np.nan_to_num(abs(self.adjustment[row]))
        top = set(np.flatnonzero((sizes >= sizes.max() * (1 - 1e-7)) & (sizes > 0)).tolist())
        return sorted(top.union(*(group for group in self.patterns[row].alike if not top.isdisjoint(group))))


def by_pattern(readings: Array) -> Iterator[tuple[list[int], Array]]:
    """Each set of columns that have a reading, with the rows that have just those."""
    present = ~np.isnan(readings)
    groups: dict[bytes, list[int]] = {}
    for row, packed in enumerate(np.packbits(present, axis=1)):
        groups.setdefault(packed.tobytes(), []).append(row)
    for rows in groups.values():
        yield np.flatnonzero(present[rows[0]]).tolist(), np.array(rows)
