"""Seeded simulation, for plants whose tolerated sets are too many to count."""

import random
from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from sdif.algebra.arithmetic import Arithmetic, Row
from sdif.algebra.elimination import transpose
from sdif.lifetime.parts import SensorGroup
from sdif.model.instruments import Instruments
from sdif.model.runtime import progress, time_is_up
from sdif.numerics.arrays import Array

_REQUIRED = -1
_LEAST_RUNS = 400
_LEAST_RUNS_IF_LATE = 30  # With fewer, the mean is too far from normal for its interval.


class FailureRun:
    """Follows one order of failures with exact elimination. One random combination stands for all rows of G."""

    def __init__(self, parts: Sequence[SensorGroup], seed: int) -> None:
        rng = random.Random(seed)
        self.work = 0
        self.columns: dict[int, list[tuple[int, Row, Arithmetic]]] = {j: [] for part in parts for j in part.sensors}
        for number, rule in enumerate(rule for part in parts for rule in part.rules):
            required: Row = {}
            for row in rule.required:
                rule.arithmetic.accumulate(required, rule.arithmetic.random(rng), row)
            for j, column in transpose({_REQUIRED: required, **dict(enumerate(rule.checks))}).items():
                self.columns[j].append((number, column, rule.arithmetic))

    def fatal(self, order: Iterable[int]) -> int | None:
        """The place in the order of the failure that loses a required variable."""
        pivots: dict[tuple[int, int], Row] = {}
        for place, j in enumerate(order):
            for rule, original, arithmetic in self.columns[j]:
                column = dict(original)
                while column and (row := max(column)) != _REQUIRED:
                    if (rule, row) not in pivots:
                        pivots[rule, row] = column
                        break
                    source = pivots[rule, row]
                    self.work += len(source) + 3
                    arithmetic.accumulate(column, arithmetic.cancelling(column[row], source[row]), source)
                else:
                    if column:
                        return place
            self.work += 4
        return None


def simulate(
    parts: Sequence[SensorGroup], instruments: Instruments, rates: Mapping[int, float], seed: int, runs: int, work: int
) -> tuple[Array, Array]:
    """The time of the loss in each run, and the place of its cause. It stops early when work or time is spent."""
    run, rng, on = FailureRun(parts, seed), np.random.default_rng(seed), instruments.places_on
    columns = np.array([j for j in run.columns if all(rates[place] for place in on[j])], int)
    places = {place: k for k, place in enumerate(dict.fromkeys(p for j in columns.tolist() for p in on[j]))}
    rate, count = np.array([rates[p] for p in places]), np.array([instruments.counts[p] for p in places])
    # A variable is read until the last instrument on it has failed.
    readers = np.array([places[place] for j in columns.tolist() for place in on[j]], int)
    starts = np.cumsum([0, *(len(on[j]) for j in columns.tolist())])[:-1]
    times, causes = list[float](), list[int]()
    while len(times) < runs and (run.work < work or len(times) < _LEAST_RUNS):
        if len(times) >= _LEAST_RUNS_IF_LATE and time_is_up():
            break
        if len(times) % 200 == 0:
            progress(f"simulating failures: run {len(times) + 1:,}")
        lives = -np.log1p(-(rng.random(len(places)) ** (1 / count))) / rate
        ends = np.maximum.reduceat(lives[readers], starts) if len(columns) else lives
        order = np.argsort(ends)
        fatal = run.fatal(columns[order])
        run.work += len(columns) // 15
        times.append(np.inf if fatal is None else ends[order[fatal]])
        causes.append(-1 if fatal is None else max(on[columns[order[fatal]]], key=lambda p: lives[places[p]]))
    return np.array(times), np.array(causes)
