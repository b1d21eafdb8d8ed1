"""Independent groups of the sensors that matter.

With R the redundancy matrix and G the required variables in terms of the sensors, a set of failures is tolerated
if every motion d on it with R d = 0 also has G d = 0. Motions split along the connected parts of R; a device joins
the parts that it reads.
"""

from collections import defaultdict
from collections.abc import Collection, Sequence
from typing import NamedTuple

from sdif.algebra.arithmetic import Arithmetic, Row
from sdif.algebra.elimination import Elimination
from sdif.algebra.relations import Relations
from sdif.model.instruments import Instruments


class Rule(NamedTuple):
    """R and G on one part, in one regime."""

    checks: list[Row]
    required: list[Row]
    arithmetic: Arithmetic


class SensorGroup(NamedTuple):
    """Sensors that depend on each other, and the rule that says which of their failures each regime tolerates."""

    sensors: list[int]
    rules: list[Rule]


def split(regimes: Sequence[Relations], required: Collection[int], instruments: Instruments) -> list[SensorGroup]:
    """The parts in which a failure can matter. The required variables must be known while all sensors work."""
    leader = {j: j for j in sorted(regimes[0].held)}

    def find(j: int) -> int:
        while leader[j] != j:
            leader[j] = leader[leader[j]]
            j = leader[j]
        return j

    matrices = []
    for relations in regimes:
        one = relations.arithmetic.number(1)
        reduced = Elimination(relations.checks, relations.arithmetic).eliminate(leader)
        for pivot in reduced.pivots:
            for free in reduced.express({pivot: one}):
                leader[find(free)] = find(pivot)
        wanted = leader if relations.held <= set(required) else required
        matrices.append((relations, [reduced.express(relations.express(j)) for j in wanted]))
    together = [instruments.columns(place) for place in instruments.shared]
    for first, *others in together:
        for j in others:
            leader[find(j)] = find(first)
    members = defaultdict(list)
    for j in leader:
        members[find(j)].append(j)

    def by_part(rows: Collection[Row]) -> dict[int, list[Row]]:
        parts = defaultdict(list)
        for row in rows:
            pieces: dict[int, Row] = defaultdict(dict)
            for j, value in row.items():
                pieces[find(j)][j] = value
            for key, piece in pieces.items():
                parts[key].append(piece)
        return parts

    tables = [(by_part(r.checks.values()), by_part(rows), r.arithmetic) for r, rows in matrices]
    return [
        SensorGroup(
            sensors, [Rule(checks[key], rows[key], arithmetic) for checks, rows, arithmetic in tables if rows[key]]
        )
        for key, sensors in members.items()
        if any(rows[key] for _, rows, _ in tables)
    ]
