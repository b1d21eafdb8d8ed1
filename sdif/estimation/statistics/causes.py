"""Why rows of readings fail: biases of sensors, leaks at nodes, and declared faults."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from itertools import combinations
from typing import NamedTuple

import numpy as np

from sdif.engine.engine import Engine
from sdif.estimation.fit import EXACT, Fit, Pool, Shared
from sdif.estimation.rows.estimator import Estimator, bounds_of
from sdif.estimation.rows.linear import LinearEstimator
from sdif.estimation.statistics.eliminating import Bias
from sdif.estimation.statistics.faults import FaultSearch, FaultSet
from sdif.estimation.statistics.pooled import Pooled
from sdif.estimation.statistics.thresholds import failing_rows
from sdif.model.errors import NoWitnessError
from sdif.model.expression import add
from sdif.model.plant import Model
from sdif.model.records import Attributes, Correlated, fault_equation, node_balances
from sdif.model.runtime import time_is_up
from sdif.numerics.arrays import Array

MOST_VARIABLES = 500  # Past this, one row's refits take seconds.
_ROWS_AT_A_TIME = 200
_EASED = 1 - 1e-8
# Failing rows for which `Reconciliation.samples` seeks explanations; `sample(row)` seeks them for any.
_EXPLAINED_ROWS, _EXPLAINED_NONLINEAR_ROWS = 1000, 10


class Cause(NamedTuple):
    """A set of faults with which the row would pass, and the `chi_square` that it leaves.

    A size is how much a sensor reads high, how much a leak loses, or the value of a `fault` variable.
    """

    faults: tuple[str, ...]
    sizes: tuple[float, ...]
    chi_square: float
    possible: bool


class Causes:
    """`plant` is the model as it was given, and `estimate` is for the equations that can be evaluated.

    Each of the `shared` constants gets a sensor that reads what the other rows say, so it too can be at fault.
    """

    def __init__(self, plant: Model, estimate: Estimator, alpha: float, shared: Shared | None = None) -> None:
        self.engine, self.alpha, self.shared, usable = estimate.engine, alpha, shared, estimate.model
        self._estimate = estimate
        nodes = dict.fromkeys(end for stream in plant.streams for end in (stream.source, stream.target) if end)
        labels = (
            equation.label for equation in plant.equations[len(plant.equations) - len(node_balances(plant.streams)) :]
        )
        leaks = {label: f"leak:{node}" for label, node in zip(labels, nodes, strict=True)}
        leaks = {label: name for label, name in leaks.items() if name not in usable.index}
        self.in_process = frozenset((*leaks.values(), *plant.faults))
        stated = {fault_equation(name).label for name in plant.faults}
        equations = [
            equation._replace(right=add([equation.right, leaks[equation.label]]))
            if equation.label in leaks
            else equation
            for equation in usable.equations
            if equation.label not in stated
        ]
        attributes = {**{name: Attributes(guess=0.0) for name in self.in_process}, **usable.attributes}
        self.model = replace(
            usable,
            variables=(*usable.variables, *leaks.values()),
            equations=tuple(equations),
            streams=(),
            attributes=attributes,
            faults=(),
            constants=(),
            correlations=usable.correlations + _correlations(usable, shared),
        )
        self.changed = frozenset(plant.constants) - plant.sensors.keys()
        self.available = len(self.model.variables) <= MOST_VARIABLES

    @cached_property
    def _within_bounds(self) -> Estimator:
        engine, flows = self.engine, self._estimate.flows
        if not self.in_process and not self.shared:
            return self._estimate.for_variations()
        engine = Engine(self.model, engine.seed, exact=True, time_limit=engine.time_limit)
        return Estimator(engine, np.pad(flows, (0, len(self.model.variables) - len(flows))), refitting=True)

    @cached_property
    def _unbounded(self) -> Callable[[Array, Array], Fit]:
        return LinearEstimator(self.model).fit

    def of(self, y: Array, sigmas: Array, bounded: Sequence[bool]) -> list[tuple[Cause, ...] | None]:
        """For each row; None if none could be sought. A row is `bounded` if a bound is one of its checks."""
        causes: list[tuple[Cause, ...] | None] = [None] * len(y)
        if not self.available:
            return causes
        y, sigmas = self._with_faults(y, sigmas)
        linear = self.engine.kind != "witness"
        for enforced in (False, True):
            rows = [row for row, held in enumerate(bounded) if enforced == (held or not linear)]
            for first in range(0, len(rows), _ROWS_AT_A_TIME):
                part = rows[first : first + _ROWS_AT_A_TIME]
                if time_is_up():
                    return causes
                try:
                    estimate = self._within_bounds if enforced else self._unbounded
                    with np.errstate(all="ignore"):
                        explainer = FaultSearch(estimate, self.alpha, not enforced, *bounds_of(self.model))
                        found = explainer.explain(y[part], sigmas[part])
                except NoWitnessError:
                    break
                if time_is_up():  # The true cause may be among those that were not tried.
                    return causes
                for row, each in zip(part, found, strict=True):
                    causes[row] = tuple(map(self._named, each))
        return causes

    def pool(self, y: Array, sigmas: Array) -> Pool | None:
        """The sums over these rows, with a column for each leak and fault too."""
        linear, (y, sigmas) = self.engine.kind != "witness", self._with_faults(y, sigmas)
        try:
            return (
                LinearEstimator(self.model).fit(y, sigmas, True) if linear else self._within_bounds(y, sigmas, True)
            ).pool
        except NoWitnessError:
            return None

    def lasting(self, pooled: Pooled) -> tuple[Cause, ...]:
        """For the test of all rows. Only leaks and faults have a value here that their bounds can be held against."""
        own = np.isin(self.model.variables, list(self.in_process))
        low, high = bounds_of(self.model)
        explainer = FaultSearch(pooled.fit, self.alpha, True, np.where(own, low, -np.inf), np.where(own, high, np.inf))
        zeros = np.zeros((1, len(own)))
        return tuple(map(self._named, explainer.explain(zeros, zeros)[0]))

    def _with_faults(self, y: Array, sigmas: Array) -> tuple[Array, Array]:
        """The readings, and an exact zero for each leak and fault."""
        more = ((0, 0), (0, len(self.model.variables) - y.shape[1]))
        least = np.where(~np.isnan(y) & (sigmas > 0), sigmas, np.inf).min(initial=1.0)
        y, sigmas = np.pad(y, more), np.pad(sigmas, more)
        columns = [self.model.index[name] for name in self.in_process]
        y[:, columns], sigmas[:, columns] = 0, EXACT * least
        return y, sigmas

    def _named(self, found: FaultSet) -> Cause:
        names = self.model.names(found.columns)
        sizes = (
            -size if name in self.in_process | self.changed else size
            for name, size in zip(names, found.sizes, strict=True)
        )
        return Cause(names, tuple(sizes), found.chi_square, found.possible)


def _correlations(model: Model, shared: Shared | None) -> tuple[Correlated, ...]:
    """Those of the constants' estimates, eased so that constants that fix each other can still be sensors."""
    if shared is None:
        return ()
    names = [model.variables[j] for j in shared.columns]
    known = [k for k, name in enumerate(names) if shared.sigma[k] > 0 and name not in model.sensors]
    matrix = _EASED * shared.covariance / np.outer(shared.sigma, shared.sigma)
    return tuple(Correlated((names[a], ""), (names[b], ""), matrix[a, b]) for a, b in combinations(known, 2))


class Explained:
    """The explanations of failing rows, sought when they are first wanted."""

    def __init__(
        self, causes: Causes, y: Array, sigmas: Array, tested: Fit, dead: Mapping[int, tuple[Bias, ...]]
    ) -> None:
        """`y` and `tested` are without the `dead` meters, which are part of every explanation of their rows."""
        self.causes, self.y, self.sigmas, self.tested, self.dead = causes, y, sigmas, tested, dead
        self.most = _EXPLAINED_NONLINEAR_ROWS if causes.engine.kind == "witness" else _EXPLAINED_ROWS
        self.found: dict[int, tuple[Cause, ...] | None] = {}
        self._attached = True
        for row in dead.keys() - failing_rows(tested, causes.alpha):
            self.found[row] = self._with_dead(row, (Cause((), (), float(tested.chi_square[row]), True),))

    def _with_dead(self, row: int, causes: tuple[Cause, ...] | None) -> tuple[Cause, ...] | None:
        dead = self.dead.get(row, ())
        names, sizes = tuple(bias.sensor for bias in dead), tuple(bias.bias for bias in dead)
        return causes and tuple(c._replace(faults=names + c.faults, sizes=sizes + c.sizes) for c in causes)

    def __getstate__(self) -> dict[str, object]:
        """An engine cannot be pickled, so a copy has only the explanations found so far."""
        return {"most": self.most, "found": self.found, "_attached": False}

    def seek(self, rows: Sequence[int]) -> None:
        """Find the causes of these failing rows, unless they are known already."""
        if self._attached and (rows := [row for row in rows if row not in self.found]):
            bounded = [row in self.tested.at_bound for row in rows]
            y, sigmas = self.y[rows], self.sigmas[rows]
            if shared := self.causes.shared:
                unread = np.isnan(y[:, shared.columns]) & (shared.others_sigma[rows] > 0)
                y[:, shared.columns] = np.where(unread, shared.others[rows], y[:, shared.columns])
                sigmas[:, shared.columns] = np.where(unread, shared.others_sigma[rows], sigmas[:, shared.columns])
            for row, causes in zip(rows, self.causes.of(y, sigmas, bounded), strict=True):
                self.found[row] = self._with_dead(row, causes)

    def in_process(self, rows: Sequence[int]) -> set[int]:
        """The rows in which each of the smallest explanations has a leak or a declared fault."""
        if not (faults := self.causes.in_process):
            return set()
        self.seek(rows)
        possible = {row: [cause for cause in self.found[row] or () if cause.possible] for row in rows}
        return {row for row, causes in possible.items() if causes and all(faults & set(c.faults) for c in causes)}
