"""The result of `sdif reconcile`."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime
from functools import cached_property, partial
from itertools import compress
from typing import NamedTuple

import numpy as np

from sdif.engine.long_table import Block, LongTable
from sdif.engine.result import JsonObject, Result, plain, plain_fields, time_fields
from sdif.estimation.fit import Fit, Rival
from sdif.estimation.statistics.causes import Cause
from sdif.estimation.statistics.eliminating import Bias
from sdif.estimation.statistics.joining import Explanations
from sdif.estimation.statistics.steady import Steady
from sdif.estimation.statistics.thresholds import critical_value, failing_rows, threshold_for
from sdif.history.period import Total
from sdif.model.errors import counted
from sdif.model.frozen import Frozen
from sdif.model.runtime import own_settings
from sdif.numerics.arrays import Array
from sdif.numerics.pieces import pieces


class Estimate(NamedTuple):
    """`value` and `sigma` are None if the variable is unobservable. `adjustment` is reading minus value, in
    standard deviations of that difference; None if nothing checks the reading."""

    value: float | None
    sigma: float | None
    reading: float | None
    adjustment: float | None


class Residual(NamedTuple):
    """The normalised residual of the redundancy equation among these sensors."""

    sensors: tuple[str, ...]
    value: float
    failed: bool


class SecondSolution(NamedTuple):
    """Other `values` that fit a row about as well as its estimates."""

    chi_square: float
    values: Mapping[str, float]


class Sample(NamedTuple):
    """One row of readings. `passed` is None, and `error` says why, if it could not be reconciled.

    `chi_square` is tested against `critical`, and each residual against `threshold`; `signature` has a 1 for each
    that fails. After elimination, `variables` and `passed_after` are for the sensors that were kept.
    `status` is passed, failed, untestable or unsolved. `explanations` is None if none were sought.

    The `idle` flows are at rest, and the `dead` meters were left out. Each of the `rivals` puts some of the
    `ambiguous` variables elsewhere. `unevaluated` says, for each output that has no value, why.
    """

    time: object
    chi_square: float | None
    redundancy: int
    critical: float | None
    passed: bool | None
    suspects: tuple[str, ...]
    residuals: tuple[Residual, ...]
    threshold: float | None
    signature: tuple[int, ...]
    variables: Mapping[str, Estimate]
    at_bound: tuple[str, ...]
    eliminated: tuple[Bias, ...]
    passed_after: bool | None
    error: str
    status: str = ""
    explanations: tuple[Cause, ...] | None = ()
    idle: tuple[str, ...] = ()
    dead: tuple[str, ...] = ()
    ambiguous: tuple[str, ...] = ()
    rivals: tuple[SecondSolution, ...] = ()
    unevaluated: Mapping[str, str] = Frozen()
    mode: str = ""


class Constant(NamedTuple):
    """Both are None if the rows do not fix it."""

    value: float | None
    sigma: float | None


class Overall(NamedTuple):
    """The test of all rows: with one value of each constant, or with each stock carried to the next row."""

    chi_square: float
    redundancy: int
    critical: float | None
    passed: bool


def number_or_none(value: float) -> float | None:
    return value if math.isfinite(value) else None


@dataclass(frozen=True, repr=False, eq=False)
class Reconciliation(Result):
    """`samples` has one entry for each row of readings. `left_out` are the equations that cannot be evaluated.

    `modes` has the operating mode of each row: "" for the model as written. A model with `previous` has the test of
    the whole `period`, and its `totals`.
    """

    alpha: float
    left_out: tuple[str, ...]
    times: tuple[object, ...]
    timestamps: tuple[datetime | None, ...]
    _names: tuple[str, ...]
    _readings: Array
    _tested: Fit
    _final: Fit
    _biases: Mapping[int, tuple[Bias, ...]]
    _explained: Explanations
    _steady: Callable[[], Steady | None]
    _dead: Mapping[int, tuple[Bias, ...]]
    _idle: Array
    modes: tuple[str, ...]
    period: Overall | None
    totals: Mapping[str, Total]

    @own_settings()
    def __getstate__(self) -> dict[str, object]:
        self.explanations()
        return {"steady": self.steady, **vars(self), "_steady": None}

    def __getitem__(self, variable: object) -> list[Estimate]:
        """The variable's estimate in each row."""
        name = self._lookup({name: name for name in self.model.variables}, variable)
        return [self.sample(row, explain=False).variables[name] for row in range(len(self.times))]

    @cached_property
    def failed(self) -> list[int]:
        """The rows, counted from 0, that fail the chi-square test."""
        return failing_rows(self._tested, self.alpha)

    @property
    def unsolved(self) -> list[int]:
        """The rows that did not converge."""
        return sorted(self._tested.errors)

    @cached_property
    def idle(self) -> Mapping[str, list[int]]:
        """For each flow that was at rest in some rows, those rows, counted from 0."""
        columns = np.flatnonzero(self._idle.any(axis=0)).tolist()
        return {self._names[j]: np.flatnonzero(self._idle[:, j]).tolist() for j in columns}

    @property
    def ok(self) -> bool:
        return (
            not self.failed and not self.unsolved and all(test.passed for test in (self.overall, self.period) if test)
        )

    @cached_property
    def constants(self) -> Mapping[str, Constant]:
        """For each `constant` variable; after elimination, from the readings that were kept."""
        found = dict.fromkeys(self.model.constants, Constant(None, None))
        if shared := self._final.shared:
            for j, value, sigma in zip(shared.columns, shared.value.tolist(), shared.sigma.tolist(), strict=True):
                found[self._names[j]] = Constant(number_or_none(value), number_or_none(sigma))
        return found

    @property
    def overall(self) -> Overall | None:
        """None without `constants`."""
        if (shared := self._tested.shared) is None:
            return None
        critical = critical_value(shared.redundancy, self.alpha)
        return Overall(shared.chi_square, shared.redundancy, number_or_none(critical), shared.chi_square <= critical)

    @property
    def summary(self) -> str:
        untested = int((self._tested.redundancy == 0).sum()) - sum(
            not self._tested.redundancy[r] for r in self.unsolved
        )
        parts = {
            "passed": len(self.times) - len(self.failed) - len(self.unsolved) - untested,
            "failed": len(self.failed),
            "could not be tested (no redundancy)": untested,
            "did not converge": len(self.unsolved),
        }
        return f"{counted(len(self.times), 'row')}: " + ", ".join(f"{n:,} {what}" for what, n in parts.items() if n)

    @cached_property
    @own_settings()
    def steady(self) -> Steady | None:
        """The test of all rows together; None with nothing to test, or with `constants`."""
        return self._steady()

    def status(self, row: int) -> str:
        """Whether the row, counted from 0, has passed or failed, or is untestable or unsolved."""
        tested = self._tested
        if row in tested.errors:
            return "unsolved"
        if not tested.redundancy[row]:
            return "untestable"
        return (
            "passed" if tested.chi_square[row] <= critical_value(int(tested.redundancy[row]), self.alpha) else "failed"
        )

    @own_settings()
    def suspects(self, row: int) -> tuple[str, ...]:
        """The dead meters of a row, or else the sensors that share the largest normalised adjustment."""
        if row in self._dead:
            return tuple(bias.sensor for bias in self._dead[row])
        return tuple(self._names[j] for j in self._tested.suspects(row))

    @own_settings()
    def explanations(self) -> dict[int, tuple[Cause, ...] | None]:
        """By row, for as many of the first failing rows as are quick to explain."""
        self._explained.seek(rows := self.failed[: self._explained.most])
        return {row: self._explained.found.get(row) for row in rows}

    @cached_property
    def samples(self) -> tuple[Sample, ...]:
        self.explanations()
        return tuple(self.sample(row, explain=False) for row in range(len(self.times)))

    @own_settings()
    def sample(self, row: int, explain: bool = True) -> Sample:
        """One of `samples`, without building the others."""
        row = range(len(self.times))[row]
        if explain and self.status(row) == "failed":
            self._explained.seek([row])
        return self._sample(row, with_residuals=True)

    def _sample(self, row: int, with_residuals: bool) -> Sample:
        tested, final, names = self._tested, self._final, self._names
        with np.errstate(all="ignore"):
            residuals = tested.residuals[row](row).tolist() if with_residuals else []
        threshold = threshold_for(len(residuals), self.alpha) if residuals else None
        signature = tuple(int(abs(value) > (threshold or 0)) for value in residuals)
        checks = (tuple([names[j] for j in check]) for check in (tested.patterns[row].checks if residuals else ()))
        columns = (array[row].tolist() for array in (final.value, final.sigma, self._readings, tested.adjustment))
        critical = critical_value(int(tested.redundancy[row]), self.alpha)
        passed = None if row in tested.errors else bool(tested.chi_square[row] <= critical)
        after = bool(final.chi_square[row] <= critical_value(int(final.redundancy[row]), self.alpha))
        return Sample(
            time=self.times[row],
            chi_square=number_or_none(float(tested.chi_square[row])),
            redundancy=int(tested.redundancy[row]),
            critical=number_or_none(critical),
            passed=passed,
            suspects=self.suspects(row) if passed is False else (),
            residuals=tuple(map(Residual, checks, residuals, map(bool, signature))),
            threshold=threshold,
            signature=signature,
            variables={
                name: Estimate(*map(number_or_none, numbers)) for name, *numbers in zip(names, *columns, strict=True)
            },
            at_bound=tuple(names[j] for j in final.at_bound.get(row, ())),
            eliminated=self._biases.get(row, ()),
            passed_after=after if row in self._biases else None,
            error=tested.errors.get(row) or final.errors.get(row, ""),
            status=self.status(row),
            explanations=self._explained.found.get(row) if passed is False else (),
            idle=tuple(names[j] for j in np.flatnonzero(self._idle[row]).tolist()),
            dead=tuple(bias.sensor for bias in self._dead.get(row, ())),
            ambiguous=self._ambiguous(row),
            rivals=tuple(map(self._second_solution, final.rivals.get(row, ()))),
            unevaluated={names[j]: why for j, why in final.unevaluated.get(row, {}).items()},
            mode=self.modes[row],
        )

    def _ambiguous(self, row: int) -> tuple[str, ...]:
        columns = {j for rival in self._final.rivals.get(row, ()) for j in rival.elsewhere}
        return tuple(self._names[j] for j in sorted(columns))

    def _second_solution(self, rival: Rival) -> SecondSolution:
        values = zip(self._names, rival.values.tolist(), strict=True)
        return SecondSolution(rival.chi_square, {name: value for name, value in values if math.isfinite(value)})

    def _note(self, row: int) -> str:
        """What a table says of a row beyond its numbers."""
        if row in self._tested.errors:
            return self._tested.errors[row]
        sized = (bias for bias in self._biases.get(row, ()) if math.isfinite(bias.bias))
        notes = [f"dropped {bias.sensor}, bias {bias.bias:.6g}" for bias in sized]
        if not notes and not self._tested.redundancy[row]:
            notes.append("no redundancy: nothing was tested")
        if row in self._dead:
            notes.append(f"dead: {', '.join(self.suspects(row))}")
        if row in self._final.rivals:
            notes.append(f"ambiguous: {', '.join(self._ambiguous(row))}")
        if row in self._with_idle:
            notes.append(f"at rest: {', '.join(self._names[j] for j in np.flatnonzero(self._idle[row]).tolist())}")
        notes += [f"no {self._names[j]}: {why}" for j, why in self._final.unevaluated.get(row, {}).items()]
        return "; ".join(notes)

    @cached_property
    def _with_idle(self) -> set[int]:
        return set(np.flatnonzero(self._idle.any(axis=1)).tolist())

    def _table(self) -> tuple[list[str], LongTable]:
        """The header and rows of `to_records`, which for long files are much quicker to write."""
        value, failed, with_modes = self._final.value, set(self.failed), any(self.modes)
        known = np.flatnonzero(np.any([~np.isnan(value[piece]).all(axis=0) for piece in pieces(*value.shape)], axis=0))
        header = ["time", "chi_square", "redundancy", "passed", "suspects", "note"]
        taken, status = set(header), "row status" if "status" in self._names else "status"
        for name in (self._names[j] for j in known):
            header += [f"{name} value" if name in taken else name, f"{name} sigma"]
        header += [status, *["operating mode"] * with_modes]
        return header, LongTable(len(self.times), len(header), partial(self._block, known, failed, with_modes))

    def _block(self, known: Array, failed: set[int], with_modes: bool, piece: slice) -> Block:
        tested, final, rows = self._tested, self._final, range(len(self.times))[piece]
        numbers = np.stack([final.value[piece, known], final.sigma[piece, known]], axis=2)
        redundancy = tested.redundancy[piece].tolist()
        plain = ~(self._idle[piece].any(axis=1) | (tested.redundancy[piece] == 0))
        noted = {*tested.errors, *self._biases, *self._dead, *final.rivals, *final.unevaluated}
        usual = {row for row in compress(rows, plain) if row not in noted}
        verdicts: list[Sequence[object]] = [
            self.times[piece],
            list(map(number_or_none, tested.chi_square[piece].tolist())),
            redundancy,
            [None if row in tested.errors else row not in failed for row in rows],
            [", ".join(self.suspects(row)) if row in failed else "" for row in rows],
            ["" if row in usual else self._note(row) for row in rows],
        ]
        status = ["passed" if row in usual and row not in failed else self.status(row) for row in rows]
        return Block(verdicts, numbers.reshape(len(rows), 2 * len(known)), [status, *[self.modes[piece]] * with_modes])

    def to_records(self) -> list[JsonObject]:
        header, rows = self._table()
        return [dict(zip(header, row, strict=True)) for row in rows]

    def _sample_fields(self, row: int) -> dict[str, object]:
        sample = self.sample(row, explain=False)
        # These two are most of the output, and `plain` takes several times as long over them.
        variables = {name: dict(zip(Estimate._fields, found, strict=True)) for name, found in sample.variables.items()}
        residuals = [{"sensors": list(names), "value": value, "failed": bad} for names, value, bad in sample.residuals]
        fields: dict[str, object] = plain_fields(sample._replace(variables={}, residuals=()))
        return (
            fields | {"variables": variables, "residuals": residuals} | time_fields(sample.time, self.timestamps[row])
        )

    def _fields(self) -> dict[str, object]:
        self.explanations()
        rows = range(len(self.times))
        samples = (self._sample_fields(row) for piece in pieces(len(rows), len(self._names)) for row in rows[piece])
        together = {key: plain(getattr(self, key)) for key in ("steady", "constants", "overall", "period", "totals")}
        return {"alpha": self.alpha, "left_out": list(self.left_out), "samples": samples, **together}
