"""From a model and its readings to an examination of each row, under the equations of that row's operating mode."""

from collections import defaultdict
from collections.abc import Sequence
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


class Options(NamedTuple):
    """As the arguments of `sdif.reconcile`."""

    alpha: float
    eliminate: bool
    seed: int
    exact: bool
    time_limit: float | None


class Examined(NamedTuple):
    """`names` has the variable of each column of the `findings`. `left_out` could not be evaluated."""

    findings: Findings
    names: tuple[str, ...]
    left_out: tuple[str, ...]
    warnings: tuple[str, ...]


def examined(model: Model, readings: Readings, modes: Sequence[str], options: Options) -> Examined:
    """`modes` has one for each row of the readings."""
    groups: defaultdict[str, list[int]] = defaultdict(list)
    for row, mode in enumerate(modes):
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
    parts, of_engines, notes = [], list[str](), list[str]()
    for mode, rows in groups.items():
        engine = Engine(replace(usable[mode], variables=names), options.seed, False, options.exact, options.time_limit)
        of_engines += engine.warnings
        found = _examination(plants[mode], engine, readings.only(rows) if len(groups) > 1 else readings, options)
        parts.append(found.findings)
        notes += [f"{model.file}: {note}" for note in found.notes(rows)]
    if left_out:
        cause = "they rest on a dependency-only function or a parameter with no value"
        what = counted(len(left_out), "equation")
        notes.insert(0, f"{model.file}: warning: left out {what}, as {cause}: {listing(list(left_out))}")
    warnings = tuple(dict.fromkeys([*of_engines, *readings.warnings, *notes]))
    return Examined(joined(list(groups.values()), parts, options.alpha), names, tuple(left_out), warnings)


def _examination(plant: Model, engine: Engine, readings: Readings, options: Options) -> Examination:
    usable = engine.solved.model
    if engine.kind == "witness":
        engine.classify(usable.counts)  # Confirms that the precision is enough.
    with np.errstate(all="ignore"):
        estimator = Estimator(engine, np.isin(usable.variables, flows_of(plant)))
        return Examination(plant, estimator, *arrays(usable, readings), options.alpha, options.eliminate)
