"""The estimates for many rows of readings, held as arrays."""

from collections.abc import Callable, Iterator
from functools import cached_property, partial
from typing import NamedTuple, TypeAlias

import numpy as np

from sdif.numerics.arrays import Array
from sdif.numerics.pieces import blank, pieces, thinned

Groups: TypeAlias = Callable[[], list[list[int]]]

EXACT = 1e-4  # An exact value has this share of the least sigma: its variance is then lost among the others.
AGREES = 1e-2  # The chi-square of values that are one solution, but for their last digits.
_ORDINARY = 1.5  # Standard deviations of the chi-square above its mean: less than any usual test allows.
_VANISHED = 0.2  # Of a sensor's typical sigma.
NO_TIME = "the time limit came before this row was solved"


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


def ordinary(redundancy: Array) -> Array:
    """The chi-square up to which noise alone explains a misfit, so that a better minimum could change no alarm."""
    limit: Array = redundancy + _ORDINARY * np.sqrt(2 * redundancy) + AGREES
    return limit


def softened(y: Array, sigmas: Array) -> Array:
    """The sigmas, with one that is lost among the others of its row in the place of each zero."""
    if not (exact := sigmas == 0).any():
        return sigmas
    least = np.where((sigmas > 0) & ~np.isnan(y), sigmas, np.inf).min(axis=1, initial=1.0, keepdims=True)
    return np.where(exact, EXACT * np.where(y == 0, least, np.minimum(least, abs(y))), sigmas)


class Pool:
    """Sums over these rows, for `Pooled`: of their scores for a bias on each sensor, and of the covariances of those.

    `unit` is the typical sigma of each sensor; 0 if it has none.
    """

    def __init__(self, y: Array, sigmas: Array) -> None:
        y, sigmas = thinned(y), thinned(sigmas)
        columns, erring = y.shape[1], ~np.isnan(y) & (sigmas > 0)
        self.rows, self.score, self.information = 0, np.zeros(columns), np.zeros((columns, columns))
        self.unit, some = np.zeros(columns), erring.any(axis=0)
        self.unit[some] = np.nanmedian(np.where(erring, sigmas, np.nan)[:, some], axis=0)

    def counted(self, sensors: Array, y: Array, sigma: Array, estimate: Array) -> Array:
        """A mask of the readings that a lasting bias would be in. It is not in an exact one, nor in one whose sigma has
        all but vanished with its flow: that would outweigh every other row. To choose by the reading would favour
        errors of one sign, so the sigma is that of the estimate."""
        unit = self.unit[sensors]
        vanished = (2 * sigma < unit) & (sigma * abs(estimate) < _VANISHED * unit * abs(y))
        mask: Array = (sigma > 0) & ~vanished
        return mask

    def add_roots(self, sensors: Array, scores: Array, roots: Array, counted: Array) -> None:
        """The scores of some rows, and a square root of the covariance of each, or one for all."""
        roots = roots * counted[: len(roots), :, None]
        flat = roots.transpose(1, 0, 2).reshape(len(sensors), roots.shape[0] * roots.shape[2])
        self._add(sensors, scores * counted, flat @ flat.T * (len(scores) // len(roots)))

    def add_covariances(self, sensors: Array, scores: Array, covariances: Array, sigma: Array, counted: Array) -> None:
        """The scores of some rows and the covariance of each, for biases of one `sigma`."""
        sound = np.isfinite(scores).all(axis=1)
        weight = (counted / sigma)[sound]
        self._add(sensors, scores[sound] * weight, np.einsum("kij,ki,kj->ij", covariances[sound], weight, weight))

    def _add(self, sensors: Array, scores: Array, information: Array) -> None:
        self.rows += len(scores)
        self.score[sensors] += scores.sum(axis=0)
        places = (sensors[:, None] * len(self.score) + sensors).ravel()  # Much quicker than two indices.
        self.information.ravel()[places] += information.ravel()

    def add(self, other: "Pool") -> None:
        """The sums over further rows."""
        self.rows += other.rows
        self.score += other.score
        self.information += other.information
        self.unit = np.where(self.unit > 0, self.unit, other.unit)

    def take_back(self, sensors: Array, roots: Array) -> None:
        """A square root of covariance that was added, but that the rows do not have."""
        self.information[np.ix_(sensors, sensors)] -= roots @ roots.T


class Rival(NamedTuple):
    """Another solution for a row, with its `values`; NaN for what the row does not determine. Some are `elsewhere`.

    If it lies on the other side of a switch, `across` says which.
    """

    chi_square: float
    values: Array
    elsewhere: list[int]
    across: str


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

    def __init__(self, rows: int, columns: int, pool: Pool | None = None) -> None:
        self.value, self.sigma, self.adjustment, self.bias_sigma = (blank(rows, columns) for _ in range(4))
        self.pool = pool
        self.shared: Shared | None = None
        self.chi_square = np.full(rows, np.nan)
        self.redundancy = np.zeros(rows, int)
        self.patterns = [Pattern()] * rows
        self.residuals: list[Callable[[int], Array]] = [no_residuals] * rows
        self.at_bound: dict[int, list[int]] = {}
        self.errors: dict[int, str] = {}
        self.rivals: dict[int, list[Rival]] = {}
        self.unevaluated: dict[int, dict[int, str]] = {}  # For each output that has no value, why.

    def leave_unsolved(self, rows: Array, why: str) -> None:
        """Take back whatever these rows have."""
        for array in (self.value, self.sigma, self.adjustment, self.bias_sigma, self.chi_square):
            array[rows] = np.nan
        nothing = Pattern()
        for row in rows.tolist():
            self.patterns[row], self.residuals[row], self.errors[row] = nothing, no_residuals, why
            for notes in (self.at_bound, self.rivals, self.unevaluated):
                notes.pop(row, None)

    def take(self, rows: Array, other: "Fit") -> None:
        """Replace the estimates and tests of these rows by all those of the other fit."""
        for field in ("value", "sigma", "chi_square", "redundancy"):
            for piece in pieces(len(rows), self.value.shape[1]):
                getattr(self, field)[rows[piece]] = getattr(other, field)[piece]
        for field in ("at_bound", "errors", "rivals", "unevaluated"):
            own, replaced = getattr(self, field), set(rows.tolist())
            kept = {row: entry for row, entry in own.items() if row not in replaced}
            setattr(self, field, kept | {int(rows[k]): entry for k, entry in getattr(other, field).items()})
        self.shared = other.shared

    def put(self, piece: slice, other: "Fit") -> None:
        """Fill these rows, which are still blank, with all that the other fit has."""
        for field in ("value", "sigma", "adjustment", "bias_sigma", "chi_square", "redundancy"):
            getattr(self, field)[piece] = getattr(other, field)
        for field in ("at_bound", "errors", "rivals", "unevaluated"):
            getattr(self, field).update((piece.start + k, entry) for k, entry in getattr(other, field).items())
        shifted = {own: partial(_shifted, own, piece.start) for own in set(other.residuals)}
        self.patterns[piece], self.residuals[piece] = other.patterns, [shifted[own] for own in other.residuals]
        if self.pool and other.pool:
            self.pool.add(other.pool)

    def __getstate__(self) -> dict[str, object]:
        """The estimators cannot be pickled, so what they would work out on demand is worked out now."""
        residuals = {row: of(row) for row, of in enumerate(self.residuals)}
        return vars(self) | {"residuals": [residuals.get] * len(residuals)}

    def suspects(self, row: int) -> list[int]:
        """The sensors that share the largest normalised adjustment, with those that cannot be told from them."""
        sizes = np.nan_to_num(abs(self.adjustment[row]))
        top = set(np.flatnonzero((sizes >= sizes.max() * (1 - 1e-7)) & (sizes > 0)).tolist())
        return sorted(top.union(*(group for group in self.patterns[row].alike if not top.isdisjoint(group))))


def _shifted(residuals: Callable[[int], Array], first: int, row: int) -> Array:
    return residuals(row - first)


def present_in(readings: Array) -> Array:
    """A mask of the cells that have a number."""
    present = np.empty(readings.shape, bool)
    for piece in pieces(*readings.shape):
        present[piece] = ~np.isnan(readings[piece])
    return present


def by_pattern(readings: Array) -> Iterator[tuple[list[int], Array]]:
    """Each set of columns that have a reading, with the rows that have just those."""
    present = present_in(readings)
    groups: dict[bytes, list[int]] = {}
    for row, packed in enumerate(np.packbits(present, axis=1)):
        groups.setdefault(packed.tobytes(), []).append(row)
    for rows in groups.values():
        yield np.flatnonzero(present[rows[0]]).tolist(), np.array(rows)
