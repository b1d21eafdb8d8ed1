"""A decision diagram of the tolerated sets of failures, and the probabilities and counts that it gives.

It is an ordered binary decision diagram, with a level for each measured variable. Reliability is defined as by Maquin,
Luong and Paris (see Sources in docs/methods.md).
"""

from collections.abc import Mapping, Sequence

import numpy as np

from sdif.numerics.arrays import Array

LOST, SAFE = 0, 1


class Diagram:
    """Level k asks about `sensors[k]`. Node n goes on to node `levels[k][n, 0]` if it works, else `levels[k][n, 1]`.

    In each level, nodes 0 and 1 are LOST and SAFE. The search starts at node 2 of the first; equal nodes are merged.
    """

    def __init__(self, sensors: list[int], levels: Sequence[Array]) -> None:
        self.sensors = sensors
        self.levels: list[Array] = []
        merged = np.array([LOST, SAFE])
        for level in reversed(levels):
            width = int(merged.max()) + 1
            pairs = np.concatenate([[0, width + 1], merged[level[:, 0]] * width + merged[level[:, 1]]])
            # A failure never helps, so no pair sorts between (LOST, LOST) and (SAFE, SAFE) but (SAFE, LOST).
            keys, merged = np.unique(np.where(pairs == width, width + 1.5, pairs), return_inverse=True)
            keys = np.where(keys == width + 1.5, width, keys).astype(int)
            self.levels.insert(0, np.stack(np.divmod(keys, width), axis=1))
        self.root = int(merged[2])

    def _chances(self, failed: Mapping[int, Array], working: Mapping[int, Array]) -> list[Array]:
        chances = [np.outer([0.0, 1.0], np.ones(len(failed[self.sensors[0]])))]
        for j, level in zip(self.sensors[::-1], self.levels[::-1], strict=True):
            chances.append(chances[-1][level[:, 0]] * working[j] + chances[-1][level[:, 1]] * failed[j])
        return chances[::-1]

    def reliability(self, failed: Mapping[int, Array], working: Mapping[int, Array]) -> Array:
        """The chance of a tolerated set, given the chances at several times that each sensor has failed or works."""
        chance: Array = self._chances(failed, working)[0][self.root]
        return chance

    def criticality(self, failed: Mapping[int, Array], working: Mapping[int, Array]) -> dict[int, Array]:
        """For each sensor, the chance that the others are such that everything hangs on it (Birnbaum's measure)."""
        chances = self._chances(failed, working)
        reach = np.zeros_like(chances[0])
        reach[self.root] = 1
        found = {}
        for j, level, below in zip(self.sensors, self.levels, chances[1:], strict=True):
            found[j] = (reach * (below[level[:, 0]] - below[level[:, 1]])).sum(axis=0)
            onward = np.zeros_like(below)
            np.add.at(onward, level[:, 0], reach * working[j])
            np.add.at(onward, level[:, 1], reach * failed[j])
            reach = onward
        return found

    def survivors(self, counts: Mapping[int, int], x: int) -> int:
        """The polynomial whose i-th coefficient counts the tolerated sets of i failures, evaluated at x."""
        values = [0, 1]
        for j, level in zip(self.sensors[::-1], self.levels[::-1], strict=True):
            gone = x ** counts[j]
            alive = (1 + x) ** counts[j] - gone
            values = [values[works] * alive + values[fails] * gone for works, fails in level.tolist()]
        return values[self.root]

    def tolerates(self, failed: set[int]) -> bool:
        """Whether the required variables stay known once these sensors have failed."""
        node = self.root
        for j, level in zip(self.sensors, self.levels, strict=True):
            node = level[node, int(j in failed)]
        return node == SAFE
