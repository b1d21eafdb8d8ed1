"""Finding rank rows that a fractional design breaks.

Take k motions over which the targets have rank k. The sensors must have that rank too, so the variables that these
motions move need k sensors in all, and g more if they move a target of degree g. With k = 1 that is the plain condition
on one motion; with all motions, it is the count of degrees of freedom. Fractions of sensors can meet every single
motion cheaply, because motions overlap, but not these unions.

From each of some light motions, a union is grown: by the motion that brings the least new weight and raises the rank.
All are grown at once, in doubles. The rank of each that is kept is then worked out in the tableau's own arithmetic.
"""

from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from sdif.algebra.elimination import Elimination
from sdif.algebra.tableau import Tableau
from sdif.numerics.arrays import Array

_SEEDS = 24  # Unions that are grown at a time.
_MOTIONS = 300  # Only so many of the lightest are looked at.
_LARGEST = 24  # Motions in a union.
_KEPT = 12  # More rows at a time slow the solver by more than they raise its bound.
_INDEPENDENT = 1e-10  # The least squared distance of a motion of length 1 from those in the union.
_SHORT = 0.1  # A row that is broken by less is not worth its place.
_HOPELESS = 2  # A union with this much weight to spare seldom falls short later.
_SEED_NOISE = 0.2  # In the weights, so that the seeds are not the same each time.
_PER_VARIABLE = 0.003  # What each variable that a motion moves adds to its weight: a short row says more.


class Union(NamedTuple):
    """Motions that move these variables. The targets have this `rank` over them, and the most demanding this `need`."""

    moved: set[int]
    rank: int
    need: int


class Unions:
    """Of the motions of a tableau, as it stands at each call."""

    def __init__(self, tableau: Tableau, needs: Mapping[int, int], rng: np.random.Generator) -> None:
        self.tableau, self.needs, self.rng = tableau, needs, rng
        self._by_need = sorted(needs.items(), key=lambda item: item[1])

    def needs_by_motion(self) -> dict[int, int]:
        """For each free variable that moves a target, the most instruments that one of those targets needs."""
        rows = self.tableau.rows
        return {free: need for target, need in self._by_need for free in rows[target]}

    def light(self, weights: Array, devices: Sequence[tuple[Collection[int], float]]) -> list[Union]:
        """Unions that weigh too little. `devices` has what each device reads, and its own weight."""
        needs, moved = self.needs_by_motion(), self.tableau.moved
        active = np.flatnonzero(weights > 0)
        free = sorted(needs, key=lambda k: weights[k] - needs[k])[:_MOTIONS]
        if not free:
            return []
        columns, pattern = set(active.tolist()), np.zeros((len(free), len(weights)), np.float32)
        for i, k in enumerate(free):
            pattern[i, list(moved[k] & columns)] = 1
        read = np.array([np.isin(active, list(own)) for own, _ in devices], np.float32).reshape(
            len(devices), len(active)
        )
        growth = _Growth(pattern[:, active], weights[active], np.array([needs[k] for k in free]), self._effects(free))
        sizes = np.array([len(moved[k]) for k in free])
        found: dict[frozenset[int], float] = {}
        for members, worth in growth.run(read.T, np.array([share for _, share in devices]), sizes, self.rng):
            found[frozenset(free[i] for i in members)] = worth
        return [self._confirmed(members) for members in sorted(found, key=lambda m: -found[m])[:_KEPT]]

    def _effects(self, free: list[int]) -> Array:
        """What each motion does to the targets, scaled to length 1. Numbers that have no size are drawn at random."""
        arithmetic, place = self.tableau.arithmetic, {k: i for i, k in enumerate(free)}
        effects = np.zeros((len(self.needs), len(free)))
        for t, target in enumerate(self.needs):
            for k, value in self.tableau.rows[target].items():
                if k in place:
                    effects[t, place[k]] = arithmetic.approximate(value) or self.rng.normal()
        for axis in (1, 0, 1, 0):
            effects /= np.linalg.norm(effects, axis=axis, keepdims=True) + np.finfo(float).tiny
        return np.nan_to_num(effects)

    def _confirmed(self, members: frozenset[int]) -> Union:
        tableau = self.tableau
        moved = set().union(*(tableau.moved[k] for k in members))
        targets = self.needs.keys() & moved
        rows = {t: {k: tableau.rows[t][k] for k in members.intersection(tableau.rows[t])} for t in targets}
        rank = len(Elimination(rows, tableau.arithmetic).eliminate(members).pivots) if len(members) > 1 else 1
        return Union(moved, rank, max(self.needs[t] for t in targets))


class _Growth:
    """`pattern` says which of the weighted variables each motion moves, and `effects` what it does to the targets."""

    def __init__(self, pattern: Array, weights: Array, needs: Array, effects: Array) -> None:
        self.pattern, self.weights, self.needs, self.effects = pattern, weights.astype(np.float32), needs, effects

    def run(self, read: Array, shares: Array, sizes: Array, rng: np.random.Generator) -> list[tuple[list[int], float]]:
        """For each seed, the best union on its way that falls short, with its worth: the shortfall for its size."""
        pattern, weights, needs, effects = self.pattern, self.weights, self.needs, self.effects
        chosen = np.argsort(pattern @ weights - needs + _SEED_NOISE * rng.random(len(needs)))[:_SEEDS]
        seeds, steps = np.arange(len(chosen)), min(_LARGEST, *effects.shape)
        covered, need = np.zeros((len(seeds), len(weights)), np.float32), np.zeros(len(seeds), int)
        basis, distance = np.zeros((len(seeds), steps, len(effects))), np.ones((len(seeds), len(needs)))
        members, worth, size = np.zeros((len(seeds), steps), int), np.zeros((len(seeds), steps)), np.zeros(len(seeds))
        growing = np.ones(len(seeds), bool)
        for step in range(steps):
            members[:, step], need, size = chosen, np.maximum(need, needs[chosen]), size + sizes[chosen]
            covered = np.maximum(covered, pattern[chosen])
            # However many of its readings move, a device gives no more than the rank.
            weight = covered @ weights - np.maximum(covered @ read - (step + 1), 0) @ shares
            shortfall = step + need - weight
            worth[:, step] = np.where(growing & (shortfall > _SHORT), shortfall / np.sqrt(size), 0)
            new = effects.T[chosen][:, :, None]
            new = (new - basis.transpose(0, 2, 1) @ (basis @ new))[:, :, 0]
            basis[:, step] = new / (np.linalg.norm(new, axis=1, keepdims=True) + np.finfo(float).tiny)
            distance -= (basis[:, step] @ effects) ** 2
            added = (weights * (1 - covered)) @ pattern.T - np.maximum(needs - need[:, None], 0)
            added += _PER_VARIABLE * sizes
            added[distance < _INDEPENDENT] = np.inf
            chosen = added.argmin(axis=1)
            growing &= (added[seeds, chosen] < np.inf) & (shortfall > -_HOPELESS)
            if not growing.any():
                break
        best = worth.argmax(axis=1)
        return [(members[s, : k + 1].tolist(), worth[s, k]) for s, k in enumerate(best) if worth[s, k] > 0]
