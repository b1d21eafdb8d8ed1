"""Values for the rounded constants, within their margins, at which given effects vanish.

Gauss-Newton steps within the margins fit the constants to all effects at a few points of the plant. A further point
must then confirm the fit: an effect that is small by chance vanishes at the points that it was fitted to, and
nowhere else. Last, as many constants as can be go back to their written values or to short decimals, and the others
are solved for exactly.
"""

from collections.abc import Sequence
from fractions import Fraction
from typing import NamedTuple

import gmpy2
import numpy as np
from numpy.typing import NDArray

from sdif.algebra.evaluation import Real, value_of
from sdif.artefacts.parametric_matrix import ConstantValues, ParametricMatrix, Unsampled, as_written, margin, shifted
from sdif.artefacts.traced_elimination import BITS, SHIFT, Traced
from sdif.model.expression import Expr, checked
from sdif.model.rounded import rounded

Matrix = NDArray[np.float64]

# An irrational value is worked out to this many bits, which serves an elimination at up to `TRUSTED_BITS`.
_IRRATIONAL_BITS, TRUSTED_BITS = 1280, 1536
_STEPS = 40
# Residuals are in units of what the margins can change.
_FITTED, _CONFIRMED = 1e-13, 1e-8
_DAMPING = 0.03
_LEFT = 0.15  # The share of the residuals that a step may leave, by its own account.
_RANK = 1e-6
# A value at the very end of a margin rounds up or down, but not both ways in one model: 998.2 is not 998.3.
_SHORT = 1e-5
_BOXES = ((-1.0, 1 - _SHORT), (-1 + _SHORT, 1.0))
_MORE_DIGITS = (1, 3, 8)


class RoundingEffect(NamedTuple):
    """A number of an elimination, the constants that it depends on, and how many points it is fitted at."""

    matrix: ParametricMatrix
    number: Traced
    constants: tuple[str, ...]
    points: int = 1


class MarginFit:
    """`values` holds the constants that are not as written. Effects that share no constant need fits of their own."""

    def __init__(self, effects: Sequence[RoundingEffect], values: ConstantValues) -> None:
        self.effects, self.values = list(effects), dict(values)
        self.constants = list(dict.fromkeys(spelling for effect in effects for spelling in effect.constants))

    def _residuals(self, values: ConstantValues) -> list[Real]:
        return [e.matrix.value(e.number, point, values) for e in self.effects for point in range(e.points)]

    def _slopes(self, constants: Sequence[str]) -> tuple[Matrix, list[Real]]:
        """The change in each residual over each margin, in rows of unit length; and the length that each had."""
        here = self._residuals(self.values)
        columns = [self._residuals(shifted(self.values, [spelling], 0)) for spelling in constants]
        rows = [[(column[i] - value) / SHIFT for column in columns] for i, value in enumerate(here)]
        lengths = [gmpy2.sqrt(gmpy2.fsum([v * v for v in row])) or gmpy2.inf() for row in rows]
        matrix = np.array([[float(v / length) for v in row] for row, length in zip(rows, lengths, strict=True)])
        if not np.isfinite(matrix).all():
            raise Unsampled
        return matrix, lengths

    def _scaled(self, lengths: list[Real]) -> list[Real]:
        return [value / length for value, length in zip(self._residuals(self.values), lengths, strict=True)]

    def _offsets(self, constants: Sequence[str]) -> Matrix:
        """Where each constant is within its margin, from -1 to 1."""
        return np.array([float((self.values.get(s, as_written(s)) - as_written(s)) / margin(s)) for s in constants])

    def _move(self, constants: Sequence[str], step: Matrix, size: Real) -> None:
        for spelling, change in zip(constants, step.tolist(), strict=True):
            self.values[spelling] = self.values.get(spelling, as_written(spelling)) + margin(spelling) * change * size

    def succeeds(self) -> bool:
        """Fit the constants, at more and more points, until one that took no part in the fit confirms it."""
        while any(self._within(box) for box in _BOXES):
            unconfirmed = [k for k, effect in enumerate(self.effects) if not vanishes(effect, self.values)]
            if not unconfirmed:
                return True
            for k in unconfirmed:
                effect = self.effects[k]
                if effect.points + 1 >= effect.matrix.points:
                    return False
                self.effects[k] = effect._replace(points=effect.points + 1)
        return False

    def _within(self, box: tuple[float, float]) -> bool:
        from scipy.optimize import lsq_linear

        constants, last, fresh = self.constants, np.inf, True
        matrix, lengths = self._slopes(constants)
        for _ in range(_STEPS):
            residuals, offsets = np.array(self._scaled(lengths), float), self._offsets(constants)
            size = float(np.linalg.norm(residuals))
            if size < _FITTED:
                return True
            if not size < last / 10:
                # With fresh slopes, a simple root draws far quicker than this. A power of a constant never vanishes.
                if not np.isfinite(size) or (fresh and not size < last / 4):
                    return False
                (matrix, lengths), fresh = self._slopes(constants), True
                residuals = np.array(self._scaled(lengths), float)
                size = float(np.linalg.norm(residuals))
            elif last < np.inf:
                fresh = False
            damped = np.vstack([matrix, max(_DAMPING * min(size, 1), _RANK) * np.eye(len(constants))])
            wanted = np.concatenate([-residuals / size, np.zeros(len(constants))])
            step = lsq_linear(damped, wanted, ((box[0] - offsets) / size, (box[1] - offsets) / size), "bvls").x
            if np.linalg.norm(matrix @ step + residuals / size) > _LEFT:
                return False
            self._move(constants, step, size)
            last = size
        return False

    def exact(self) -> dict[str, Expr] | None:
        """Exact values for the constants that the effects depend on, once the fit has succeeded."""
        from scipy.linalg import qr

        matrix, _ = self._slopes(self.constants)
        involved = [s for s, column in zip(self.constants, matrix.T, strict=True) if abs(column).max() > _RANK]
        matrix, fitted = matrix[:, [self.constants.index(s) for s in involved]], self.values
        rank = int(np.linalg.matrix_rank(matrix, _RANK))
        room = np.maximum(1 - abs(self._offsets(involved)), _SHORT)
        solved = [involved[k] for k in qr(matrix * room, mode="r", pivoting=True)[1][:rank]]
        for more in (None, *_MORE_DIGITS):
            short = {s: _shortened(s, fitted.get(s), more if s in involved else None) for s in self.constants}
            self.values = fitted | {s: value_of(v, as_written) for s, v in short.items() if s not in solved}
            if self._polished(solved, BITS) and abs(self._offsets(solved)).max(initial=0) <= 1 + _FITTED:
                return {s: short[s] for s in involved} | self._recognised(solved)
        self.values = fitted
        return None

    def _polished(self, solved: list[str], bits: int) -> bool:
        last, matrix, lengths = gmpy2.inf(), None, list[Real]()
        for _ in range(_STEPS * bits // BITS):
            if matrix is None:
                matrix, lengths = self._slopes(solved)
            residuals = self._scaled(lengths)
            size = max(map(abs, residuals))
            if size < gmpy2.exp2(BITS // 3 - bits):
                return True
            if not size < last / 4:
                return False
            self._move(solved, np.linalg.lstsq(matrix, np.array([-v / size for v in residuals], float), _RANK)[0], size)
            matrix, last = matrix if size < last * SHIFT**0.5 else None, size
        return False

    def _recognised(self, solved: list[str]) -> dict[str, Expr]:
        """Each value as a fraction, if one with few digits fits it; else as an irrational number."""
        fractions: dict[str, Expr] = {}
        for spelling in solved:
            value, scale = _fraction(self.values[spelling]), rounded(spelling).value
            power = Fraction(10) ** int(np.floor(np.log10(float(scale))))
            simple = (value / power).limit_denominator(2 ** (BITS // 4)) * power
            if abs(simple - value) < scale / 2 ** (BITS * 5 // 8):
                fractions[spelling] = checked(simple)
        if len(fractions) < len(solved):
            with gmpy2.context(precision=_IRRATIONAL_BITS):
                self.values |= {
                    s: value_of(_simple(s, v), as_written) for s, v in self.values.items() if s not in solved
                }
                if not self._polished(solved, _IRRATIONAL_BITS):
                    raise Unsampled
        return {spelling: ("about", _fraction(self.values[spelling])) for spelling in solved} | fractions


def vanishes(effect: RoundingEffect, values: ConstantValues) -> bool:
    """Whether the effect is zero, against what its constants can do to it, at a point that it was not fitted at."""
    matrix, point = effect.matrix, min(effect.points, effect.matrix.points - 1)
    here = matrix.value(effect.number, point, values)
    reach = (abs(matrix.value(effect.number, point, shifted(values, effect.constants, k)) - here) for k in (1, 2))
    return bool(abs(here) <= _CONFIRMED * max(reach) / SHIFT)


def _fraction(value: Real) -> Fraction:
    top, bottom = value.as_integer_ratio()
    return Fraction(int(top), int(bottom))


def _shortened(spelling: str, value: Real | None, more: int | None) -> Fraction | int:
    """The value with so many more digits than were written; with None, as it was written."""
    constant = rounded(spelling)
    if more is None or value is None:
        return constant.value
    unit = 2 * constant.margin / 10**more
    return checked(constant.value + round((_fraction(value) - constant.value) / unit) * unit)


def _simple(spelling: str, value: Real) -> Expr:
    """The short fraction that a value at the usual precision stands for."""
    constant = rounded(spelling)
    return constant.value * (_fraction(value) / constant.value).limit_denominator(2 ** (BITS // 3))
