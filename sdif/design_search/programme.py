"""The 0/1 programme: a column for each slot, and the rows that have been found so far."""

from collections.abc import Iterable, Iterator

import numpy as np

from sdif.design_search.judge import Row
from sdif.design_search.slots import Slots
from sdif.model.errors import printable

_TERMS_ON_A_LINE = 8


class Programme:
    """`fixed` are the rows that only keep the slots in order and within their room."""

    def __init__(self, slots: Slots) -> None:
        self.slots, self.fixed = slots, list(_fixed_rows(slots))
        self._rows: dict[tuple[bytes, bytes, float], Row] = {}

    @property
    def rows(self) -> list[Row]:
        return list(self._rows.values())

    def __len__(self) -> int:
        return len(self._rows)

    def add(self, rows: Iterable[Row]) -> list[Row]:
        """Keep these rows. Returns them, each once."""
        distinct = {(row.slots.tobytes(), row.shares.tobytes(), row.least): row for row in rows}
        self._rows |= distinct
        return list(distinct.values())

    def lp_text(self) -> str:
        """The programme in CPLEX LP format, without the rows that only served to find alternatives."""
        problem, names = self.slots.problem, [f"u{slot}" for slot in range(len(self.slots))]
        lines = ["\\ Sensor design. The rows are those that were needed for the bound, not all that exist."]
        for name, k in zip(names, self.slots.offer.tolist(), strict=True):
            place, terms = problem.offers[k].place, problem.offers[k].terms
            what = f"the device {terms.device}" if terms.device else f"a new sensor on {problem.own.name(place)}"
            lines.append(printable(f"\\ {name} = 1: {what} {terms.type}").rstrip())
        costs = _sum(f"{cost!r} {name}" for cost, name in zip(self.slots.cost.tolist(), names, strict=True))
        lines += ["Minimize", f" cost: {costs}", "Subject To"]
        for label, rows in (("motion", self.rows), ("room", self.fixed)):
            for i, (slots, shares, least) in enumerate(rows):
                pairs = zip(slots.tolist(), shares.tolist(), strict=True)
                left = _sum(names[slot] if share == 1 else f"{share!r} {names[slot]}" for slot, share in pairs)
                lines.append(f" {label}{i}: {left.replace('+ -', '- ')} >= {least}")
        return "\n".join([*lines, "Binary", *(f" {name}" for name in names), "End", ""])


def _fixed_rows(slots: Slots) -> Iterator[Row]:
    for slot in np.flatnonzero(slots.copy).tolist():
        yield Row(np.array([slot - 1, slot]), np.array([1.0, -1.0]), 0)
    crowded = np.bincount(slots.place)[slots.place] > slots.room
    for place in np.unique(slots.place[crowded]).tolist():
        own = np.flatnonzero(slots.place == place)
        yield Row(own, -np.ones(len(own)), -int(slots.room[own[0]]))


def _sum(terms: Iterable[str]) -> str:
    listed, step = list(terms) or ["0 none"], _TERMS_ON_A_LINE
    return "\n   + ".join(" + ".join(listed[k : k + step]) for k in range(0, len(listed), step))
