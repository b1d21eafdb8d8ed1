"""From a model and its readings to an examination of each row, under the equations of that row's operating mode."""

from collections import defaultdict
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from sdif.engine.engine import Engine
from sdif.estimation.flows import flows_of
from sdif.estimation.orifices import with_orifices_squared
from sdif.estimation.rows.estimator import Estimator, arrays, evaluable, with_margins
from sdif.estimation.statistics.examination import Examination
from sdif.estimation.statistics.joining import Findings, joined
from sdif.model.errors import InputError, Problem, counted, listing
from sdif.model.plant import Model
from sdif.model.readings import Readings
from sdif.numerics.arrays import Array


class Options(NamedTuple):
    """As the arguments of `sdif.reconcile`."""

    alpha: float
    eliminate: bool
    seed: int
    exact: bool
    time_limit: float | None


class PlantInMode(NamedTuple):
    """The `rows` of one mode, the `plant` in it, and an estimator for those of its equations that can be evaluated."""

    rows: Array
    plant: Model
    estimator: Estimator

    @property
    def some_solution(self) -> Array:
        """A value for each variable, for those that the readings leave open."""
        witnesses, size = self.estimator.engine.solved.witnesses, len(self.estimator.model.variables)
        return witnesses[0].values[:size] if witnesses else np.ones(size)


class PlantsByMode(NamedTuple):
    """`names` has the variable of each column, the same in every mode. `left_out` could not be evaluated."""

    parts: list[PlantInMode]
    names: tuple[str, ...]
    left_out: tuple[str, ...]
    warnings: tuple[str, ...]


def modes_of(model: Model, readings: Readings) -> tuple[str, ...]:
    """The mode of each row: "" for the model as written."""
    return tuple(mode or model.mode for mode in readings.modes or [""] * len(readings.times))


def plants_by_mode(model: Model, readings: Readings, options: Options) -> PlantsByMode:
    """What it takes to fit these readings."""
    groups: defaultdict[str, list[int]] = defaultdict(list)
    for row, mode in enumerate(modes_of(model, readings)):
        groups[mode].append(row)
    if model.constants and len(groups) > 1:
        message = "a 'constant' is fitted to the rows of one mode at a time; give each mode's rows in a file of its own"
        raise InputError(Problem(message, readings.file))
    plants = {mode: model.in_mode(mode) for mode in groups}
    usable, left_out = {}, dict[str, None]()
    for mode, plant in plants.items():
        equations, labels = evaluable(plant, readings.sensors)
        usable[mode] = with_orifices_squared(with_margins(equations))
        left_out |= dict.fromkeys(labels)
    # A mode may waive an assumption, and so lack the variable for its margin.
    names = tuple(dict.fromkeys(name for plant in usable.values() for name in plant.variables))
    parts, warnings = [], list[str]()
    for mode, rows in groups.items():
        engine = Engine(replace(usable[mode], variables=names), options.seed, False, options.exact, options.time_limit)
        if engine.kind == "witness":
            engine.classify(engine.solved.model.counts)  # Confirms that the precision is enough.
        warnings += engine.warnings
        parts.append(
            PlantInMode(np.array(rows), plants[mode], Estimator(engine, np.isin(names, flows_of(plants[mode]))))
        )
    warnings += readings.warnings
    if left_out:
        cause = "they rest on a dependency-only function or a parameter with no value"
        what = counted(len(left_out), "equation")
        warnings.append(f"{model.file}: warning: left out {what}, as {cause}: {listing(list(left_out))}")
    return PlantsByMode(parts, names, tuple(left_out), tuple(dict.fromkeys(warnings)))


def examined(plants: PlantsByMode, readings: Readings, options: Options) -> tuple[Findings, tuple[str, ...]]:
    """What an examination of each row finds, and the warnings."""
    found, warnings, groups = [], list(plants.warnings), [part.rows.tolist() for part in plants.parts]
    for (_, plant, estimator), rows in zip(plants.parts, groups, strict=True):
        own = readings.only(rows) if len(groups) > 1 else readings
        with np.errstate(all="ignore"):
            examination = Examination(plant, estimator, *arrays(estimator.model, own), options.alpha, options.eliminate)
        found.append(examination.findings)
        warnings += [f"{plant.file}: {note}" for note in examination.notes(rows)]
    return joined(groups, found, options.alpha), tuple(dict.fromkeys(warnings))
