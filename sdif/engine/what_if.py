"""For the report: what the failure of each sensor would lose, and what each candidate would gain."""

from collections.abc import Mapping
from typing import NamedTuple

from sdif.algebra.motions import Motions
from sdif.engine.engine import Engine
from sdif.model.plant import Model
from sdif.model.runtime import progress

# Each answer takes an elimination of the whole model. This is the most variables times answers.
_WORK, _WORK_IN_A_NETWORK = 60_000, 2_000_000


class Change(NamedTuple):
    """The variables whose being known changes, and the sensors whose being checked does."""

    known: tuple[str, ...]
    checked: tuple[str, ...]


class WhatIf(NamedTuple):
    """What changes if each sensor fails (`losses`), and if each candidate is bought (`gains`)."""

    losses: Mapping[str, Change]
    gains: Mapping[str, Change]


def what_if(model: Model, engine: Engine, offered: list[str]) -> WhatIf | None:
    """None if the model is too large."""
    counts, size = model.counts, len(model.variables)
    if size * (len(counts) + len(offered)) > (_WORK_IN_A_NETWORK if engine.kind == "cycles" else _WORK):
        return None

    def state(regimes: list[Motions], sensors: dict[int, int]) -> tuple[set[int], set[int]]:
        """What is known, and what is checked, in every regime."""
        held = {j for j, number in sensors.items() if number}
        found = [motions.outline(held) for motions in regimes]
        known = set(range(size)).difference(*(moving for moving, _ in found))
        return known, set.intersection(*(checked for _, checked in found)) | {j for j in held if sensors[j] > 1}

    def answers(regimes: list[Motions]) -> WhatIf:
        known, checked = state(regimes, counts)
        losses, gains = {}, {}
        for name in model.sensors:
            progress(f"trying without the sensor on {name}")
            j = model.index[name]
            fewer = state(regimes, counts | {j: counts[j] - 1})
            gone = {j} if counts[j] == 1 else set()
            losses[name] = Change(model.names(known - fewer[0]), model.names(checked - fewer[1] - gone))
        for name in offered:
            j = model.index[name]
            more = state(regimes, counts | {j: counts.get(j, 0) + 1})
            gains[name] = Change(model.names(more[0] - known), model.names(more[1] - checked))
        return WhatIf(losses, gains)

    return engine.decide(answers)
