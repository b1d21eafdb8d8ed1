"""Building a part's diagram exactly, one sensor at a time.

What the sensors so far leave behind is two row spaces on the sensors still to come: that of R, and that of R with
G. Their reduced echelon forms are unique, so histories with the same future merge, and a plant that is long and
thin costs little whatever its number of sensors.
"""

from bisect import insort
from collections.abc import Hashable
from typing import TypeAlias

import numpy as np

from sdif.algebra.arithmetic import Arithmetic, Row
from sdif.lifetime.diagram import LOST, SAFE, Diagram
from sdif.lifetime.parts import SensorGroup
from sdif.model.runtime import time_is_up

Space: TypeAlias = tuple[tuple[int, int], ...]  # (pivot, row number), by pivot


class Budget:
    """Work that is left, in entries handled."""

    def __init__(self, work: int) -> None:
        self.left = work

    @property
    def is_spent(self) -> bool:
        """It is when the time is up, too."""
        return self.left < 0 or time_is_up()


class _Echelon:
    """Row spaces in reduced echelon form, with each pivot -1. Each distinct row is stored once."""

    def __init__(self, arithmetic: Arithmetic, budget: Budget) -> None:
        self.arithmetic, self.budget = arithmetic, budget
        self.rows: list[Row] = []
        self._numbers: dict[Hashable, int] = {}
        self._reduced: dict[tuple[int, int], int] = {}

    def _number(self, row: Row) -> int:
        self.budget.left -= 3 * len(row)
        key = frozenset([(j, self.arithmetic.fingerprint(value)) for j, value in row.items()])
        if key not in self._numbers:
            self._numbers[key] = len(self.rows)
            self.rows.append(row)
        return self._numbers[key]

    def _insert(self, space: Space, row: Row) -> Space:
        if not row:
            return space
        pivot = min(row)
        new = self._number({j: self.arithmetic.cancelling(value, row[pivot]) for j, value in row.items()})
        result = []
        for own, number in space:
            if pivot in self.rows[number]:
                if (number, new) not in self._reduced:
                    other = dict(self.rows[number])
                    self.arithmetic.accumulate(other, other[pivot], self.rows[new])
                    self._reduced[number, new] = self._number(other)
                number = self._reduced[number, new]
            result.append((own, number))
        insort(result, (pivot, new))
        return tuple(result)

    def span(self, space: Space, rows: list[Row], place: dict[int, int]) -> Space:
        # Last rows first: a new pivot then comes before the others, and no stored row has to change.
        for row in sorted(({place[j]: value for j, value in row.items()} for row in rows), key=min, reverse=True):
            self.budget.left -= len(space) // 8
            if self.budget.is_spent:
                break
            for pivot, number in space:
                if pivot in row:
                    self.arithmetic.accumulate(row, row[pivot], self.rows[number])
            space = self._insert(space, row)
        return space

    def after(self, space: Space, k: int) -> tuple[Space, Space]:
        """The space if sensor k works, and if it fails."""
        self.budget.left -= 4 + len(space) // 4
        if not space or space[0][0] != k:
            return space, space
        return self._insert(space[1:], {j: v for j, v in self.rows[space[0][1]].items() if j != k}), space[1:]


def sweep(part: SensorGroup, budget: Budget) -> Diagram | None:
    """The diagram, or None if it takes more than the budget."""
    order = _order(part)
    place = {j: k for k, j in enumerate(order)}
    forms = [_Echelon(rule.arithmetic, budget) for rule in part.rules]
    start = []
    for form, rule in zip(forms, part.rules, strict=True):
        checks = form.span((), rule.checks, place)
        start.append((checks, form.span(checks, rule.required, place)))
    states, levels = [tuple(start)], []
    for k in range(len(order)):
        onward: dict[tuple[tuple[Space, Space], ...], int] = {}
        level = []
        for state in states:
            if budget.is_spent:
                return None
            steps = [(form.after(r, k), form.after(w, k)) for form, (r, w) in zip(forms, state, strict=True)]
            lost = any(
                len(w[1]) < len(old[1]) and len(r[1]) == len(old[0]) for (r, w), old in zip(steps, state, strict=True)
            )
            for fails in (0, 1):
                child = tuple([(r[fails], w[fails]) for r, w in steps])
                if fails and lost:
                    level.append(LOST)
                else:
                    level.append(
                        SAFE if all(len(r) == len(w) for r, w in child) else onward.setdefault(child, len(onward) + 2)
                    )
        levels.append(np.array(level, int).reshape(-1, 2))
        states = list(onward)
    return Diagram(order, levels)


def _order(part: SensorGroup) -> list[int]:
    """Sensors that share a redundancy equation stay close, which keeps the number of states low."""
    if len(part.sensors) <= 10:
        return part.sensors
    import networkx as nx

    rows = [row for rule in part.rules for row in rule.checks]
    graph = nx.Graph((-1 - i, j) for i, row in enumerate(rows) for j in row)
    graph.add_nodes_from(part.sensors)
    return [node for node in nx.utils.reverse_cuthill_mckee_ordering(graph) if node >= 0]
