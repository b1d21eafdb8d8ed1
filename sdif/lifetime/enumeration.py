"""A diagram for a small part in which every sensor interacts with every other, so that no two histories merge.

Millions of histories are eliminated at once in double precision. The diagram is kept only if exact elimination
agrees with it on both sides of its boundary, along a thousand random orders of failure.
"""

import random

import numpy as np

from sdif.lifetime.diagram import LOST, SAFE, Diagram
from sdif.lifetime.parts import SensorGroup
from sdif.lifetime.simulation import FailureRun
from sdif.numerics.arrays import Array

MOST_SENSORS = 28
_MOST_ENTRIES, _ZERO, _TRIALS = 60_000_000, 1e-11, 1000


def enumerate_part(part: SensorGroup, seed: int) -> Diagram | None:
    """The group's diagram; None if the group is too large, or exact elimination disagrees with it."""
    if len(part.sensors) > MOST_SENSORS or len(part.rules) > 1 or (start := _matrix(part, seed)) is None:
        return None
    batches, levels = [start[:, :, None]], []
    for _ in part.sensors:
        if sum(batch.size for batch in batches) > _MOST_ENTRIES:
            return None
        level, batches = _step(batches)
        levels.append(level)
    diagram, run, rng = Diagram(part.sensors, levels), FailureRun([part], seed), random.Random(seed)
    for _ in range(_TRIALS):
        order = rng.sample(part.sensors, len(part.sensors))
        last = run.fatal(order) or 0
        if not diagram.tolerates(set(order[:last])) or diagram.tolerates(set(order[: last + 1])):
            return None
    return diagram


def _matrix(part: SensorGroup, seed: int) -> Array | None:
    """Orthonormal rows that span R, on top of one random combination of the rows of G."""
    rule = part.rules[0]
    rows = [
        [rule.arithmetic.approximate(row.get(j, 0)) for j in part.sensors] for row in (*rule.checks, *rule.required)
    ]
    matrix = np.array(rows, float)
    if not np.isfinite(matrix).all():
        return None
    for _ in range(10):
        matrix /= np.linalg.norm(matrix, axis=1, keepdims=True)
        matrix /= np.linalg.norm(matrix, axis=0)
    _, sizes, basis = np.linalg.svd(matrix[: len(rule.checks)], full_matrices=False)
    required = np.random.default_rng(seed).normal(size=len(rule.required)) @ matrix[len(rule.checks) :]
    return np.vstack([required / np.linalg.norm(required), basis[sizes > _ZERO]])


def _step(batches: list[Array]) -> tuple[Array, list[Array]]:
    """Decide the first sensor. A batch is indexed by row (G first), sensor and history; nodes follow that order."""
    children: dict[int, list[tuple[Array, Array, int]]] = {}
    level = np.full((sum(batch.shape[2] for batch in batches), 2), SAFE, np.int32)
    first = 0
    for batch in batches:
        height, width, count = batch.shape
        nodes = np.arange(first, first + count)
        first += count
        column, rest = batch[:, 0], batch[:, 1:]
        best = abs(column[1:]).argmax(axis=0) + 1 if height > 1 else np.zeros(count, int)
        pivot = column[best, np.arange(count)]
        checked = (abs(pivot) > _ZERO) & (height > 1)
        lost = ~checked & (abs(column[0]) > _ZERO)
        level[nodes[lost], 1] = LOST
        if width == 1:
            continue
        harmless = ~checked & ~lost
        children.setdefault(height, []).extend([(rest, nodes, 0), (rest[:, :, harmless], nodes[harmless], 1)])
        if checked.any():
            at, rest, best = np.arange(checked.sum()), rest[:, :, checked], best[checked]
            rest -= (column[:, checked] / pivot[checked])[:, None] * rest[best, :, at].T
            rest[best, :, at] = rest[-1].T
            children.setdefault(height - 1, []).append((rest[:-1], nodes[checked], 1))
    onward, number = [], 2
    for pieces in children.values():
        kept = []
        for batch, nodes, fails in pieces:
            if batch.shape[0] - 1 == batch.shape[1]:
                # Independent columns can all fail.
                doubtful = abs(np.linalg.det(batch[1:].transpose(2, 0, 1))) < 1e-9
                batch, nodes = batch[:, :, doubtful], nodes[doubtful]
            level[nodes, fails] = np.arange(number, number + len(nodes))
            number += len(nodes)
            kept.append(batch)
        onward.append(np.concatenate(kept, axis=2))
    return level, [batch for batch in onward if batch.shape[2]]
