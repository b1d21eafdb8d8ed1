"""A model's matrix as a function of its rounded constants."""

import random
from abc import ABC, abstractmethod
from collections.abc import Hashable, Iterable, Mapping
from functools import cache, cached_property, lru_cache
from typing import TypeAlias

import gmpy2

from sdif.algebra.evaluation import Real, value_of
from sdif.artefacts.traced_elimination import DIRECTIONS, SHIFT, Inputs, Traced
from sdif.model import expression as ex
from sdif.model.expression import Expr
from sdif.model.plant import Model
from sdif.model.polynomial import Monomial, multiplied_out
from sdif.model.rounded import constants_in, folded, rounded
from sdif.model.runtime import give_up_if_late, time_is_up

ConstantValues: TypeAlias = Mapping[str, Real]  # Of the constants that are not as written, by their spelling.

_KEPT_SAMPLES, _KEPT_STEPS = 400, 100_000
_LARGEST_EQUATION = 3000  # Nodes. A larger one has terms of its own, and takes part in no combination.


class Unsampled(Exception):
    """The plant cannot be followed to these constants, or the budget of work is spent."""


def as_written(spelling: str) -> Real:
    """The value of a rounded constant, from its spelling."""
    return gmpy2.mpfr(gmpy2.mpq(rounded(spelling).value))


def margin(spelling: str) -> Real:
    """How far the true value of a rounded constant may be from the written one."""
    return gmpy2.mpfr(gmpy2.mpq(rounded(spelling).margin))


class Shifted(dict[str, Real]):
    """Values of the constants that differ from the `base` by so little that the plant follows them linearly."""

    def __init__(self, base: ConstantValues) -> None:
        super().__init__(base)
        self.base = dict(base)


@lru_cache(maxsize=_KEPT_STEPS)
def step_of(spelling: str, direction: int) -> float:
    """How far a constant moves in a direction: 1 in direction 0, and else a random share of that, of either sign."""
    rng = random.Random(f"{spelling} {direction}")
    return rng.choice((-1, 1)) * rng.uniform(0.5, 1) if direction else 1


def shifted(values: ConstantValues, spellings: Iterable[str], direction: int) -> Shifted:
    """These constants, each moved by its step times `SHIFT` of its margin."""
    moved = Shifted(values)
    for spelling in spellings:
        step = SHIFT * step_of(spelling, direction)
        moved[spelling] = values.get(spelling, as_written(spelling)) + margin(spelling) * step
    return moved


def sample_key(point: int, values: ConstantValues) -> Hashable:
    """What tells one sample from another."""
    return point, gmpy2.get_context().precision, frozenset(values.items())


class ParametricMatrix(ABC):
    """`pattern` has the columns of each row. An input's key is (row, column).

    `points` is how many points of the plant can be sampled: 1 if the matrix is the same at all. `corners` are
    the rows with a smoothed switch on its corner: what passes through those is small for that reason, not by rounding.
    """

    points = 1
    corners: frozenset[int] = frozenset()

    def __init__(self, model: Model, pattern: dict[int, list[int]], work: int) -> None:
        self.model, self.pattern, self.work_left = model, pattern, work
        self._variants: dict[Hashable, list[ConstantValues]] = {}
        self._samples: dict[Hashable, tuple[Inputs, dict[Traced, Real]]] = {}

    @cached_property
    def constants(self) -> list[str]:
        return constants_in(side for sides in self.model.unfolded.values() for side in sides)

    @abstractmethod
    def _sample(self, point: int, values: ConstantValues) -> Inputs: ...

    def constants_for(self, rows: Iterable[int]) -> list[str]:
        """The constants on which inputs in these rows may depend."""
        return self.constants

    def variants(self, values: ConstantValues) -> list[ConstantValues]:
        """The values of the constants, and the same shifted a little in each random direction."""
        key = (gmpy2.get_context().precision, frozenset(values.items()))
        if key not in self._variants:
            self._variants[key] = [values, *(shifted(values, self.constants, k + 1) for k in range(DIRECTIONS))]
        return self._variants[key]

    def screening(self, values: ConstantValues) -> list[Inputs]:
        """The inputs of each variant of the traced numbers."""
        return [self.sample(0, variant)[0] for variant in self.variants(values)]

    def sample(self, point: int, values: ConstantValues) -> tuple[Inputs, dict[Traced, Real]]:
        """The entries at one point for these constants, and the traced numbers worked out there so far."""
        key = sample_key(point, values)
        if key not in self._samples:
            if len(self._samples) == _KEPT_SAMPLES:
                del self._samples[next(iter(self._samples))]
            self._samples[key] = (self._sample(point, values), {})
        return self._samples[key]

    def value(self, number: Traced, point: int, values: ConstantValues) -> Real:
        """What a traced number comes to at one point, for these constants."""
        sample, known = self.sample(point, values)
        before = len(known)
        value = number.replayed(sample, known)
        self.spend(len(known) - before + len(values))
        return value

    def spend(self, work: int) -> None:
        """Count this work, and raise `Unsampled` once the budget or the time is used up."""
        self.work_left -= work
        if self.work_left < 0 or time_is_up():
            raise Unsampled


class TermMatrix(ParametricMatrix):
    """Each equation as a linear form in its products of variables. For a linear model, that is the Jacobian.

    The columns are the variables, then `one` for the constant term, then the other products.
    """

    def __init__(self, model: Model, work: int) -> None:
        columns: dict[Monomial, int] = {(name,): j for j, name in enumerate(model.variables)}
        self.one = columns.setdefault((), len(columns))
        self._coefficients: dict[Hashable, Expr] = {}
        pattern = {}
        for i, equation in enumerate(model.equations):
            give_up_if_late()
            difference = ex.subtract(*model.unfolded_sides(equation))
            form = ex.linear_form(difference)
            large = form is None and ex.extent(difference, _LARGEST_EQUATION)[0] > _LARGEST_EQUATION
            if large and ex.linear_form(equation.left, equation.right) is None:
                continue
            terms = multiplied_out(difference) if form is None else {(t,) * (t != 1): c for t, c in form.items()}
            row: dict[int, Expr] = {}
            for monomial, coefficient in terms.items():
                j = columns.setdefault(tuple(map(folded, monomial)), len(columns))
                row[j] = ex.add([row[j], coefficient]) if j in row else coefficient
            pattern[i] = list(row)
            self._coefficients.update({(i, j): coefficient for j, coefficient in row.items()})
        self.width = len(columns)
        super().__init__(model, pattern, work)

    def constants_for(self, rows: Iterable[int]) -> list[str]:
        """The rounded constants in these rows."""
        return constants_in(self._coefficients[i, j] for i in rows for j in self.pattern[i])

    def _sample(self, point: int, values: ConstantValues) -> Inputs:
        def constant(spelling: str) -> Real:
            return values[spelling] if spelling in values else as_written(spelling)

        @cache  # Most coefficients stand in many equations.
        def value(coefficient: Expr, bits: int) -> Real:
            return value_of(coefficient, constant)

        return lambda key: value(self._coefficients[key], gmpy2.get_context().precision)
