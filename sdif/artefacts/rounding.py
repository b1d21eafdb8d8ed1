"""Finding the effects that exist only because constants were rounded, and mending the constants.

An effect that vanishes all over the plant, for some values that round to the written ones, is no effect. The model
with such values is a true model of the plant, so every analysis can run on it as on any other.
"""

import random
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from typing import TYPE_CHECKING, NamedTuple

import gmpy2

from sdif.algebra.arithmetic import Row
from sdif.algebra.elimination import Elimination, columns_of, core, without
from sdif.algebra.evaluation import Real, value_of
from sdif.artefacts.mending import MarginFit, RoundingEffect, vanishes
from sdif.artefacts.parametric_matrix import ParametricMatrix, TermMatrix, Unsampled, as_written, shifted, step_of
from sdif.artefacts.traced_elimination import (
    BITS,
    SHIFT,
    Inputs,
    Traced,
    TracedArithmetic,
    is_suspect,
    sensitivity,
    traced_input,
)
from sdif.model.expression import Expr
from sdif.model.plant import Model
from sdif.model.rounded import constants_in, folded, rounded
from sdif.model.runtime import Overdue, given_up_if_late, progress, time_is_up

if TYPE_CHECKING:
    from sdif.witness.start import Origin

_WORK = 12_000_000  # Steps of a replay, for one audit: some tens of seconds.
_SCREENED_POINTS = 3
_NEGLIGIBLE = 1e-3  # A constant whose margin changes an effect by less than this share of it is left as it is.
_REACH = 0.8  # The share of an effect that the margins must reach. Not 1: it is not quite linear in the constants.
_MOST_CONSTANTS = 60
_HALVED = 1  # The direction in which groups of constants are shifted, to find those that matter.
# Up to this many equations, the audit also looks at how each sensor acts on each variable and on each other sensor.
_THOROUGH_ROWS, _SINGLE_MOTIONS = 1500, 300
_CANCELLED = 1e-30  # An entry this much below its shifted variants is exactly zero.


class Mend(NamedTuple):
    """The value of each constant that takes part, and the equations in which they then cancel."""

    values: Mapping[str, Expr]
    equations: frozenset[str]
    effects: tuple[RoundingEffect, ...]

    @property
    def changed(self) -> dict[str, Expr]:
        return {spelling: value for spelling, value in self.values.items() if value != rounded(spelling).value}


def mended(model: Model, mends: Collection[Mend]) -> Model:
    """The model with the mended values in the place of the written constants."""
    values = {spelling: value for mend in mends for spelling, value in mend.changed.items()}
    equations = list(model.equations)
    for i, equation in enumerate(equations if values else ()):
        sides = model.unfolded.get(equation.label)
        if sides and not values.keys().isdisjoint(constants_in(sides)):
            equations[i] = equation._replace(left=folded(sides[0], values), right=folded(sides[1], values))
    return replace(model, equations=tuple(equations)) if values else model


class Audit:
    """One look at a model whose constants already have the `earlier` mends. `mends` holds those and any new ones.

    It is `incomplete` if some suspect could not be judged, with this `share` of the usual work. The rest is
    granted only as artefacts are found.
    """

    def __init__(self, model: Model, earlier: Collection[Mend], share: float = 1) -> None:
        self._work = int(share * _WORK)
        self._reserve = _WORK - self._work
        self.model, self.mends = model, list(earlier)
        self.found = self.incomplete = self.exhausted = False
        self._judging = True
        with gmpy2.context(precision=BITS):
            self._base = self._values()

    def _values(self) -> dict[str, Real]:
        return {spelling: value_of(v, as_written) for mend in self.mends for spelling, v in mend.changed.items()}

    @contextmanager
    def _working(self) -> Iterator[None]:
        progress("looking for effects of rounding")
        with gmpy2.context(precision=BITS):
            try:
                with given_up_if_late():
                    yield
            except (Unsampled, Overdue):
                self.incomplete = True

    def linear(self, held: Collection[int]) -> "Audit":
        """Look for artefacts by exact elimination, with each term as an unknown and these variables held."""
        with self._working():
            matrix = TermMatrix(self.model, self._work)
            rows = self._rows(matrix, matrix.pattern, matrix.one)
            self._contradictions(matrix, core(rows, matrix.one))
            self._eliminate(matrix, without(rows, [matrix.one]), held)
        return self

    def terms(self) -> "Audit":
        """For a nonlinear model: the equations that are a sum of multiples of others, but for rounding."""
        with self._working():
            matrix, earlier = TermMatrix(self.model, self._work), list(self.mends)
            pattern = core({i: dict.fromkeys(columns) for i, columns in matrix.pattern.items()}, matrix.one)
            spare = self._contradictions(matrix, self._rows(matrix, pattern, matrix.one))
            if self.found:
                self._judging = False
                if spare == self._contradictions(matrix, self._rows(matrix, pattern, matrix.one)):
                    self.mends, self.found = earlier, False
        return self

    def around(self, origin: "Origin", rows: Mapping[int, Row] | None, held: Collection[int]) -> "Audit":
        """At a witness whose independent `rows` are given, or with none, where a search has stalled."""
        from sdif.artefacts.sampled_jacobian import SLACK, SampledJacobian

        followed = range(len(self.model.equations)) if rows is None else rows.keys()
        with self._working():
            sampled = relaxed = SampledJacobian(self.model, followed, (), origin, self._base, self._work)
            pattern = sampled.pattern if rows is None else {i: rows[i] for i in sampled.pattern}
            samples = sampled.screening(self._base)
            if spare := self._spare_rows(sampled, samples, pattern):
                relaxed = SampledJacobian(
                    self.model, followed, [*sampled.slacks, *spare], sampled.origin, self._base, self._work
                )
            for i in relaxed.slacks:
                self._judge(relaxed, traced_input((i, SLACK), []))
            if rows is not None and not self.found:
                self._eliminate(sampled, self._rows(sampled, pattern, samples=samples), held)
        return self

    @staticmethod
    def _spare_rows(
        matrix: ParametricMatrix, samples: list[Inputs], pattern: Mapping[int, Collection[int]]
    ) -> list[int]:
        """The equations that would follow from the others if every suspect were an artefact."""

        def may_vanish(number: Traced) -> bool:
            return not matrix.corners or matrix.corners.isdisjoint(_rows_of(number))

        inputs = {i: {j: traced_input((i, j), samples) for j in columns} for i, columns in pattern.items()}
        kept = {i: {j: v for j, v in row.items() if v.variants[0]} for i, row in inputs.items()}
        rows = core({i: {j: v for j, v in row.items() if not _is_tiny(v)} for i, row in kept.items()})
        return list(Elimination(rows, TracedArithmetic(may_vanish)).eliminate(columns_of(rows)).rest)

    def _rows(
        self,
        matrix: ParametricMatrix,
        pattern: Mapping[int, Collection[int]],
        spared: int = -1,
        samples: list[Inputs] | None = None,
    ) -> dict[int, Row]:
        """The matrix in traced numbers, without the entries that are artefacts by themselves."""
        samples = samples or matrix.screening(self._base)
        rows: dict[int, Row] = {i: {} for i in pattern}
        for i, columns in pattern.items():
            for j in columns:
                entry = traced_input((i, j), samples)
                if abs(entry.variants[0]) <= _CANCELLED * abs(entry.variants[1]):
                    continue
                if j == spared or not (is_suspect(entry.variants) and self._judge(matrix, entry)):
                    rows[i][j] = entry
        return rows

    def _arithmetic(self, matrix: ParametricMatrix, spared: int | None = None) -> TracedArithmetic:
        return TracedArithmetic(lambda number: self._judge(matrix, number), spared)

    def _contradictions(self, matrix: TermMatrix, rows: dict[int, Row]) -> int:
        """Eliminate all but the constant term. Returns the number of equations of which nothing is left."""
        rest = Elimination(rows, self._arithmetic(matrix, matrix.one)).eliminate(columns_of(rows) - {matrix.one}).rest
        constants = [row[matrix.one] for row in rest.values() if row]
        return len(rest) - sum(not (is_suspect(c.variants) and self._judge(matrix, c)) for c in constants)

    def _eliminate(self, matrix: ParametricMatrix, rows: dict[int, Row], held: Collection[int]) -> None:
        """Go through the sums that the verdicts for these sensors rest on."""
        arithmetic, rng = self._arithmetic(matrix), random.Random(0)
        unheld, thorough = columns_of(rows).difference(held), len(rows) <= _THOROUGH_ROWS
        elimination = Elimination(rows if thorough else without(rows, held), arithmetic).eliminate(unheld)
        free = sorted(unheld - elimination.pivots.keys())
        elimination.motion({j: arithmetic.random(rng) for j in free})
        if not thorough:
            check: Row = {}
            for i, weight in elimination.origin({i: arithmetic.random(rng) for i in elimination.rest}).items():
                arithmetic.accumulate(check, weight, {j: value for j, value in rows[i].items() if j in held})
            return
        for j in [*held, *free][:_SINGLE_MOTIONS]:
            elimination.motion({j: arithmetic.number(1)})
        checked = sorted(columns_of(elimination.rest))
        for tiers in ((checked[::2], checked[1::2]), (checked[1::2], checked[::2])):
            Elimination(elimination.rest, arithmetic).eliminate(*tiers)

    def _judge(self, matrix: ParametricMatrix, number: Traced) -> bool:
        """Whether this suspect is an artefact. If so, the mends now make it vanish."""
        try:
            return self._judging and self._mend(matrix, number)
        except Unsampled:
            if matrix.work_left < 0 or time_is_up():
                self.exhausted = True
                raise
            self.incomplete = True
            return False

    def _mend(self, matrix: ParametricMatrix, number: Traced) -> bool:
        if matrix.corners and not matrix.corners.isdisjoint(_spent_on_rows(matrix, number)):
            return False
        variants, last = matrix.variants(self._base), min(matrix.points, _SCREENED_POINTS) - 1
        for point in range(last + 1):
            part = [matrix.value(number.part, point, variant) for variant in variants] if number.part else None
            if not is_suspect([matrix.value(number, point, variant) for variant in variants], part):
                return False
        here = matrix.value(number, last, self._base)
        if abs(here) <= _CANCELLED * abs(matrix.value(number, last, variants[1])):
            return False  # The constants as they are cancel it exactly.

        def change(spellings: list[str]) -> Real:
            return (matrix.value(number, last, shifted(self._base, spellings, _HALVED)) / here - 1) / SHIFT

        rows = sorted(_spent_on_rows(matrix, number))
        constants = matrix.constants_for(rows)
        shares = dict(_relevant(constants, change(constants), change))
        if sum(shares.values()) < _REACH:
            return False
        if len(shares) > _MOST_CONSTANTS:
            raise Unsampled
        effect = RoundingEffect(matrix, number, tuple(shares), last + 1)
        labels = frozenset(self.model.equations[i].label for i in rows)
        linked = [mend for mend in self.mends if not mend.values.keys().isdisjoint(shares)]
        values = self._values()
        if linked and vanishes(effect, values):
            known = {spelling: value for mend in linked for spelling, value in mend.values.items()}
            effects, exact = [*(e for mend in linked for e in mend.effects), effect], known
        else:
            fit = MarginFit([*(e for mend in linked for e in mend.effects), effect], values)
            if not fit.succeeds():
                return False
            if (solved := fit.exact()) is None:
                raise Unsampled
            effects, exact = fit.effects, solved
        others = [mend for mend in self.mends if not any(mend is other for other in linked)]
        self.mends = [*others, Mend(exact, labels.union(*(mend.equations for mend in linked)), tuple(effects))]
        self.found = True
        # Where there was one artefact there are often more, so the search may go on.
        refund = min(self._work - matrix.work_left, self._reserve)
        matrix.work_left, self._reserve = matrix.work_left + refund, self._reserve - refund
        return True


def _rows_of(number: Traced) -> set[int]:
    return {part.key[0] for part in number.ancestry() if isinstance(part.key, tuple)}


def _spent_on_rows(matrix: ParametricMatrix, number: Traced) -> set[int]:
    """Its rows, which take a walk through all that it was computed from. Most suspects are cleared without that."""
    rows = _rows_of(number)
    matrix.spend(len(rows))
    return rows


def _is_tiny(entry: Traced) -> bool:
    """Whether the margins reach all of an entry. An Arrhenius factor is a suspect too, but they reach only a part."""
    return sensitivity(entry.variants) > _REACH / 3


def _relevant(spellings: list[str], total: Real, change: Callable[[list[str]], Real]) -> Iterator[tuple[str, float]]:
    """The constants that matter, each with its share. Halving finds a few among many in few trials.

    `total` is the `change` that all of them make. Changes add up, so only one half needs a trial.
    """
    if len(spellings) == 1:
        if (share := float(abs(total / step_of(spellings[0], _HALVED)))) > _NEGLIGIBLE:
            yield spellings[0], share
    elif spellings and abs(total) > _NEGLIGIBLE:
        half = len(spellings) // 2
        first = change(spellings[:half])
        yield from _relevant(spellings[:half], first, change)
        yield from _relevant(spellings[half:], total - first, change)
