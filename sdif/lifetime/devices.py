"""From a diagram that asks which variables are still read, to one that asks which instruments still work.

Each device is asked about just before the first variable that it reads, and the answer is carried along until the last.
"""

from typing import TypeAlias

import numpy as np

from sdif.lifetime.diagram import LOST, SAFE, Diagram
from sdif.lifetime.sweep import Budget
from sdif.model.instruments import Instruments

_State: TypeAlias = tuple[int, frozenset[int]]  # A node of the first diagram, and the devices known to work.
_WORK_OF_A_STATE = 10  # In the entries that a `Budget` counts.


def by_instruments(diagram: Diagram, instruments: Instruments, budget: Budget) -> Diagram | None:
    """A diagram with a level for each place of `instruments`; None if it takes more than the budget."""
    on = [instruments.places_on[j] for j in diagram.sensors]
    last = {place: k for k, places in enumerate(on) for place in places if place in instruments.devices}
    if not last:
        return diagram
    asked: dict[int, None] = {}
    levels, states = [], [(diagram.root, frozenset[int]())]
    for k, (j, level) in enumerate(zip(diagram.sensors, diagram.levels, strict=True)):
        done = {place for place in on[k] if last.get(place, k) == k} | {j}
        # The single sensors come last, and are asked about even if there are none: that step moves on to the next
        # variable.
        for place in [*(place for place in on[k] if place != j and place not in asked), j]:
            budget.left -= _WORK_OF_A_STATE * len(states)
            if budget.is_spent:
                return None
            onward: dict[_State, int] = {}
            children = []
            for node, working in states:
                for alive in (working | {place}, working):
                    read = j in alive or not alive.isdisjoint(on[k])
                    child = (int(level[node, int(not read)]), alive - done) if place == j else (node, alive)
                    children.append(child[0] if child[0] in (LOST, SAFE) else onward.setdefault(child, len(onward) + 2))
            asked[place], states = None, list(onward)
            levels.append(np.array(children, int).reshape(-1, 2))
    return Diagram(list(asked), levels)
