"""R(t), the mean time to failure and each sensor's share of the blame: exact where affordable, else simulated."""

import math
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from functools import cached_property

import numpy as np

from sdif.lifetime.devices import by_instruments
from sdif.lifetime.diagram import Diagram
from sdif.lifetime.enumeration import MOST_SENSORS, enumerate_part
from sdif.lifetime.parts import SensorGroup
from sdif.lifetime.simulation import simulate
from sdif.lifetime.sweep import Budget, sweep
from sdif.model.instruments import Instruments
from sdif.model.runtime import extra_time, progress, seconds_left, time_is_up, time_limited
from sdif.numerics.arrays import Array

_SWEEP_WORK, _SIMULATION_WORK, _RUNS = 5_000_000, 10_000_000, 20_000
_COUNTED_SENSORS = 2000
_LEAST_SECONDS = 0.75  # For counting, and again for simulating, however late it is.
_STEP = 0.1
Z95 = 1.959964


class ExactLife:
    """A count of 0 stands for a place that has no sensor, so one set of diagrams serves many designs."""

    def __init__(self, diagrams: Sequence[Diagram], counts: Mapping[int, int], rates: Mapping[int, float]) -> None:
        self.diagrams, self.counts, self.rates = diagrams, Counter(counts), defaultdict(float, rates)
        self.sensors = [j for diagram in diagrams for j in diagram.sensors]
        self.work = 0

    def _chances(self, diagram: Diagram, times: Array) -> tuple[dict[int, Array], dict[int, Array]]:
        failed, working = {}, {}
        with np.errstate(divide="ignore"):
            for j in diagram.sensors:
                logarithm = np.zeros(len(times))
                if self.counts[j]:
                    logarithm = self.counts[j] * np.log1p(-np.exp(-self.rates[j] * times))
                failed[j], working[j] = np.exp(logarithm), -np.expm1(logarithm)
        return failed, working

    def curve(self, times: Array) -> Array:
        """R(t) at each of the times."""
        total = np.ones(len(times))
        for diagram in self.diagrams:
            total *= diagram.reliability(*self._chances(diagram, times))
        return total

    @cached_property
    def _times(self) -> Array:
        """Evenly spaced in log t, where the trapezoid rule converges geometrically for sums of exponentials."""
        rates = [self.rates[j] for j in self.sensors if self.rates[j]] or [1.0]
        times: Array = np.exp(np.arange(math.log(1e-7 / sum(rates)), math.log(60 / min(rates)), _STEP))
        return times

    @cached_property
    def mttf(self) -> float:
        if all(
            diagram.tolerates({j for j in diagram.sensors if self.rates[j] or not self.counts[j]})
            for diagram in self.diagrams
        ):
            return math.inf
        times = self._times
        return float(f"{_STEP * (self.curve(times) @ times + times[0] / math.expm1(_STEP)):.12g}")

    def blame(self) -> dict[int, float]:
        """The chance that the failure on each variable is the one that ends it (Barlow and Proschan's measure)."""
        times, shares = self._times, {}
        total = self.curve(times)
        for diagram in self.diagrams:
            chances = self._chances(diagram, times)
            others = total / np.maximum(diagram.reliability(*chances), 1e-300)
            for j, critical in diagram.criticality(*chances).items():
                if not self.counts[j]:
                    continue
                rate, count = self.rates[j], self.counts[j]
                density = count * rate * np.exp(-rate * times) * (-np.expm1(-rate * times)) ** (count - 1)
                shares[j] = round(_STEP * float((critical * others * density) @ times), 6)
        return shares

    def survivors(self) -> list[int] | None:
        """Polynomials are multiplied as whole numbers in a base larger than any of their coefficients."""
        import gmpy2

        size = sum(self.counts.values())
        if size > _COUNTED_SENSORS:
            return None
        base = gmpy2.mpz(1) << size + 1
        value = (1 + base) ** (size - sum(self.counts[j] for j in self.sensors))
        for diagram in self.diagrams:
            value *= diagram.survivors(self.counts, base)
        return [int(value >> (size + 1) * i & base - 1) for i in range(size + 1)]


class SimulatedLife:
    """The figures of `ExactLife` from seeded runs: the time at which each ended, and the sensor that ended it.

    If it was `cut_short` by the time limit, more time would have given more runs, or exact figures.
    """

    def __init__(self, times: Array, causes: Array, work: int = 0, cut_short: bool = False) -> None:
        self.times, self.causes, self.runs = np.sort(times), causes, len(times)
        self.mttf, self.work, self.cut_short = float(times.mean()), work, cut_short

    def curve(self, times: Array) -> Array:
        """The share of runs that outlast each of the times."""
        return 1 - np.searchsorted(self.times, times, side="right") / self.runs

    def blame(self) -> dict[int, float]:
        """The share of runs that the failure on each variable ends."""
        return {j: number / self.runs for j, number in Counter(self.causes.tolist()).items() if j >= 0}

    def survivors(self) -> None:
        """A simulation cannot count the tolerated sets."""
        return None

    def mttf_interval(self) -> tuple[float, float] | None:
        """A confidence interval for the mean time to failure."""
        if math.isinf(self.mttf):
            return None
        margin = Z95 * float(self.times.std(ddof=1)) / math.sqrt(self.runs)
        return self.mttf - margin, self.mttf + margin

    def interval(self, share: float) -> tuple[float, float]:
        """Wilson's 95 % interval for a share of the runs."""
        pull = Z95**2 / self.runs
        margin = math.sqrt(pull * share * (1 - share) + pull**2 / 4)
        return max(0.0, (share + pull / 2 - margin) / (1 + pull)), min(1.0, (share + pull / 2 + margin) / (1 + pull))


def life_of(
    parts: Sequence[SensorGroup], instruments: Instruments, rates: Mapping[int, float], seed: int, effort: float = 1.0
) -> ExactLife | SimulatedLife:
    """`effort` below 1 suits a search that asks many times; the result's `work` tells it the cost."""
    work = int(effort * _SWEEP_WORK) + 500 * len(instruments.counts)
    shared = Budget(work)
    # Counting may come to nothing, so it leaves half of the time to a simulation.
    with extra_time(_LEAST_SECONDS), time_limited(max(seconds_left() / 2, _LEAST_SECONDS)):
        diagrams = _diagrams(parts, instruments, seed, shared, effort == 1)
        cut_short = time_is_up()
    if diagrams is None:
        with extra_time(_LEAST_SECONDS):
            times, causes = simulate(parts, instruments, rates, seed, _RUNS, int(effort * _SIMULATION_WORK))
            return SimulatedLife(times, causes, 3 * work, cut_short or time_is_up())
    exact = ExactLife(diagrams, instruments.counts, rates)
    exact.work = work - shared.left + 1000 * len(instruments.counts)
    return exact


def _diagrams(
    parts: Sequence[SensorGroup], instruments: Instruments, seed: int, shared: Budget, full_effort: bool
) -> list[Diagram] | None:
    """One for each part; None if they cannot all be afforded."""
    diagrams = []
    for part in sorted(parts, key=lambda part: -len(part.sensors)):
        if full_effort and len(part.sensors) > 15:
            progress(f"counting the tolerated failures among {len(part.sensors):,} sensors")
        small = full_effort and len(part.sensors) <= MOST_SENSORS
        diagram = sweep(part, Budget(_SWEEP_WORK // 8) if small else shared)
        if diagram is None and small and not time_is_up():
            diagram = enumerate_part(part, seed) or sweep(part, shared)
        if diagram is None or (diagram := by_instruments(diagram, instruments, shared)) is None:
            return None
        diagrams.append(diagram)
    return diagrams
