"""Why rows of readings fail: biases of sensors, leaks at nodes, and declared faults."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from sdif.analyses.engine import Engine
from sdif.analyses.estimating import bounds_of, estimator
from sdif.analyses.result import NoWitnessError
from sdif.estimation.faults import Explainer, Found
from sdif.estimation.fit import EXACT, Array, Fit
from sdif.estimation.linear import LinearEstimator
from sdif.model.expression import add
from sdif.model.plant import Attributes, Model, fault_equation, node_balances

MOST_VARIABLES = 500  # Past this, one row's refits take seconds.
_ROWS_AT_A_TIME = 200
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
    """`plant` is the model as it was given, and `engine` is for the equations that can be evaluated."""

    def __init__(self, plant: Model, engine: Engine, alpha: float) -> None:
        self.engine, self.alpha, usable = engine, alpha, engine.solved.model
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
            usable, variables=(*usable.variables, *leaks.values()), equations=tuple(equations), streams=(),
            attributes=attributes, faults=(),
        )  # fmt: skip
        self.available = len(self.model.variables) <= MOST_VARIABLES

    @cached_property
    def _within_bounds(self) -> Callable[[Array, Array], Fit]:
        engine = self.engine
        if self.in_process:
            engine = Engine(self.model, engine.seed, exact=True, time_limit=engine.time_limit)
        return estimator(engine.solved.model, engine, refitting=True)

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
                try:
                    estimate = self._within_bounds if enforced else self._unbounded
                    with np.errstate(all="ignore"):
                        explainer = Explainer(estimate, self.alpha, not enforced, *bounds_of(self.model))
                        found = explainer.explain(y[part], sigmas[part])
                except NoWitnessError:
                    break
                for row, each in zip(part, found, strict=True):
                    causes[row] = tuple(map(self._named, each))
        return causes

    def _with_faults(self, y: Array, sigmas: Array) -> tuple[Array, Array]:
        """The readings, and an exact zero for each leak and fault."""
        more = ((0, 0), (0, len(self.model.variables) - y.shape[1]))
        least = np.nanmin(np.where(np.isnan(y), np.nan, sigmas), initial=1.0)
        y, sigmas = np.pad(y, more), np.pad(sigmas, more)
        columns = [self.model.index[name] for name in self.in_process]
        y[:, columns], sigmas[:, columns] = 0, EXACT * least
        return y, sigmas

    def _named(self, found: Found) -> Cause:
        names = self.model.names(found.columns)
        sizes = (-size if name in self.in_process else size for name, size in zip(names, found.sizes, strict=True))
        return Cause(names, tuple(sizes), found.chi_square, found.possible)


class Explained:
    """The explanations of failing rows, sought when they are first wanted."""

    def __init__(self, causes: Causes, y: Array, sigmas: Array, tested: Fit) -> None:
        self.causes, self.y, self.sigmas, self.tested = causes, y, sigmas, tested
        self.most = _EXPLAINED_NONLINEAR_ROWS if causes.engine.kind == "witness" else _EXPLAINED_ROWS
        self.found: dict[int, tuple[Cause, ...] | None] = {}

    def seek(self, rows: Sequence[int]) -> None:
        if rows := [row for row in rows if row not in self.found]:
            bounded = [row in self.tested.at_bound for row in rows]
            self.found.update(zip(rows, self.causes.of(self.y[rows], self.sigmas[rows], bounded), strict=True))

    def in_process(self, rows: Sequence[int]) -> set[int]:
        """The rows in which each of the smallest explanations has a leak or a declared fault."""
        if not (faults := self.causes.in_process):
            return set()
        self.seek(rows)
        possible = {row: [cause for cause in self.found[row] or () if cause.possible] for row in rows}
        return {row for row, causes in possible.items() if causes and all(faults & set(c.faults) for c in causes)}
