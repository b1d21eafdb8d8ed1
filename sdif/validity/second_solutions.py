"""The search for other solutions with the same readings.

Each block that is not proved to have one solution is solved by itself from many starts, which is cheap. Each other root
is then a start for the whole model, whose other equations and bounds may still rule it out.
"""

import math
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from sdif.engine.engine import Engine
from sdif.model.runtime import progress, time_is_up
from sdif.numerics.arrays import Array
from sdif.structure.verdicts import Block
from sdif.validity.points import hold, is_running, point_at
from sdif.witness.descend import descend
from sdif.witness.problem import SearchProblem
from sdif.witness.start import Origin

_STEPS = 40
# The search may take this many steps, times rows. A step takes as long as some more rows would.
_WORK, _ROWS_PER_STEP = 8_000_000, 2000
_STARTS, _STARTS_PER_VARIABLE, _MOST_STARTS = 6, 6, 40  # For one block.
_FAR = 30  # A start with no bound lies up to this factor from the known root.
_DISTINCT = 1e-4  # Of a variable's size. Near a double root, the descent leaves an error of nearly this.
_MOST_ROOTS = 4
_VANISHED = 1e-9  # A cold reactor converts next to nothing, and yet it runs.


class SecondSolutions:
    """`found` has the values of each. `unsearched` has the variables of the blocks that were past the limits."""

    def __init__(self, engine: Engine, base: Origin, unique: Collection[str], flows: Collection[str]) -> None:
        self.model, self.base, self.flows = engine.solved.model, base, flows
        self.rng = np.random.default_rng(engine.seed)
        self.known = {*engine.model.sensors, *unique}
        self.whole = SearchProblem(self.model, True, base.pliable)
        self.angles = set(self.model.names(np.flatnonzero(self.whole.unknowns.angle).tolist()))
        self.found: list[dict[str, float]] = []
        self.unsearched: list[str] = []
        self._work_left = _WORK

    def search(self, blocks: Sequence[Block]) -> None:
        """In these blocks, which are in calculation order."""
        earlier = set(self.known)
        for number, block in enumerate(blocks, 1):
            progress(f"second solutions: block {number} of {len(blocks)}")
            own = self.model.names(block.columns)
            if not earlier.issuperset(own):
                for root in () if self._is_spent else self._roots(block, earlier):
                    self._complete(root)
                if self._is_spent:
                    self.unsearched += own
            earlier.update(own)

    def differing(
        self, values: Mapping[str, float], names: Collection[str], other: Mapping[str, float] | None = None
    ) -> list[str]:
        """Those that are not as in the base solution, or as in the other. A further turn is no difference."""
        other, found = other or self.base.values, []
        for name in names:
            a, b = values[name], other[name]
            gap = abs(math.remainder(a - b, math.tau)) if name in self.angles else abs(a - b)
            if gap > _DISTINCT * max(abs(a), abs(b), name in self.angles) and max(abs(a), abs(b)) > self._noise:
                found.append(name)
        return found

    @property
    def _is_spent(self) -> bool:
        return self._work_left <= 0 or time_is_up()

    @property
    def _noise(self) -> float:
        return np.finfo(float).eps * max(abs(self.base.values[name]) for name in self.model.variables)

    def _solved(
        self, problem: SearchProblem, start: Mapping[str, float], held: Collection[str]
    ) -> dict[str, float] | None:
        point = point_at(problem, self.base._replace(values={**self.base.values, **start}))
        hold(problem, point, held)
        descent = descend(problem.system, point, _STEPS)
        self._work_left -= (descent.steps + 1) * (problem.system.shape[0] + _ROWS_PER_STEP)
        if not (descent.closed and is_running(problem, point.x, self.base.values, self.flows, _VANISHED)):
            return None
        return dict(zip(problem.model.variables, point.x.tolist(), strict=False))

    def _roots(self, block: Block, earlier: Collection[str]) -> Iterator[dict[str, float]]:
        part = self.model.part(block.rows, {j for i in block.rows for j in self.model.occurrence[i]})
        problem = SearchProblem(replace(part, assumptions=()), True, self.base.pliable)
        free = [name for name in part.variables if name not in earlier]
        own, roots = self.model.names(block.columns), [self.base.values]
        if _is_linear(problem, free):
            return
        for start in self._starts(free):
            if len(roots) > _MOST_ROOTS or self._is_spent:
                return
            root = self._solved(problem, start, [name for name in part.variables if name in earlier])
            if root and all(self.differing(root, own, other) for other in roots):
                roots.append(root)
                yield {name: root[name] for name in free}

    def _starts(self, names: Sequence[str]) -> Iterator[dict[str, float]]:
        """All variables turned round; then each in turn elsewhere in its range, alone and with the others scattered."""
        columns = [self.model.index[name] for name in names]
        x = np.array([self.base.values[name] for name in names])
        low, high = self.whole.unknowns.low[columns], self.whole.unknowns.high[columns]
        turned = np.where((-x > low) & (-x < high), -x, x)
        yield dict(zip(names, turned.tolist(), strict=True))
        for number in range(min(_MOST_STARTS, _STARTS + _STARTS_PER_VARIABLE * len(names))):
            lap, k = divmod(number, len(names))
            elsewhere = turned if lap == 0 and turned[k] != x[k] else self._scattered(x, low, high)
            start = np.where((np.arange(len(x)) == k) | (lap % 2 == 1), elsewhere, x)
            yield dict(zip(names, start.tolist(), strict=True))

    def _scattered(self, x: Array, low: Array, high: Array) -> Array:
        share = self.rng.uniform(0.02, 0.98, len(x))
        away = np.where(x == 0, 1.0, x) * _FAR ** (2 * share - 1)
        away = np.where((low < 0) & (high > 0) & (self.rng.random(len(x)) < 0.3), -away, away)
        away = np.where(away <= low, low + (x - low) * share, np.where(away >= high, high - (high - x) * share, away))
        return np.where(np.isfinite(high - low), low + share * (high - low), away)

    def _complete(self, root: dict[str, float]) -> None:
        """With the root held first, so that the rest follows it and does not pull it back."""
        values = self._solved(self.whole, root, {*self.known, *root})
        values = values or self._solved(self.whole, root, self.known)
        if values and all(self.differing(values, list(root), other) for other in (self.base.values, *self.found)):
            self.found.append(values)


def _is_linear(problem: SearchProblem, free: Collection[str]) -> bool:
    """Such a block follows those before it, and has no second root of its own."""
    system = problem.system
    own = np.isin(system.entry_column, [problem.simplified.index[name] for name in free])
    bent = system.curved()[system.entry_column[own]].any() or bool(problem.simplified.arities)
    return not bent and np.bincount(system.entry_term[own]).max(initial=0) <= 1 and not len(problem.switches)
