"""Which of many switches to turn together: those that, by structure, give a variable a class that no witness shows.

Structure only proposes. A witness on those sides then decides, as on any others.
"""

import random
from collections.abc import Iterable, Iterator, Mapping
from itertools import product

import numpy as np

from sdif.model.runtime import time_is_up
from sdif.structure.partition import structural_verdicts
from sdif.witness.crossing import Crossing
from sdif.witness.effort import EFFORT
from sdif.witness.start import Origin


class JointTurns:
    """For these `switches`, and the model's own sensors. `here` has the sides of all switches at the origin."""

    def __init__(self, crossing: Crossing, origin: Origin, here: Mapping[int, int], switches: list[int]) -> None:
        self._crossing, self._here, self._switches = crossing, here, switches
        self._model, self._system = crossing.search.model, crossing.problem.system
        self._point = crossing.frozen_at(origin)
        self._by_pattern: dict[bytes, frozenset[int]] = {}
        self._rows_left = EFFORT.screened_rows
        self._known_here = self._known(here)
        self._covered: set[int] = set()
        self._screened: list[tuple[dict[int, int], frozenset[int]]] = []
        for sides in self._samples():
            if not self._can_screen:
                break
            self._screened.append((sides, self._changes(sides)))
        self._rows_left = EFFORT.screened_rows  # As many again serve to narrow proposals down.

    @property
    def in_doubt(self) -> set[int]:
        """The variables whose other class nothing has covered."""
        return {j for _, changes in self._screened for j in changes} - self._covered

    def cover(self, sides: Mapping[int, int]) -> None:
        """Note sides that have been reached: what has another class there needs no proposal."""
        self._covered |= self._changes(sides)

    def proposals(self) -> Iterator[dict[int, int]]:
        """Sides to try, those that promise most first. They heed what is covered meanwhile.

        Whole combinations try all parts of a plant at once. If one is out of reach, as few switches are turned as one
        variable needs. Another switch that follows may undo the change, so the others are left free only at last.
        """
        given_up, tried = set[int](), list[dict[int, int]]()
        while wanted := self.in_doubt - given_up:
            whole, changes = max(self._screened, key=lambda screened: len(screened[1] & wanted))
            variable = min(changes & wanted)
            for sides in self._ways_to(whole, variable):
                if sides not in tried:
                    tried.append(sides)
                    yield sides
                if variable in self._covered:
                    break
            given_up |= {variable} if self._can_screen else changes

    def _ways_to(self, whole: dict[int, int], variable: int) -> Iterator[dict[int, int]]:
        yield whole
        fewest = self._fewest(whole, variable)
        yield {k: self._here[k] for k in self._switches} | fewest
        yield fewest

    @property
    def _can_screen(self) -> bool:
        return self._rows_left > 0 and not time_is_up()

    def _samples(self) -> Iterable[dict[int, int]]:
        """Every combination, or a fixed scatter. One that turns half of all switches tries each part of a plant."""
        count = len(self._switches)
        if 2**count <= EFFORT.screened_combinations:
            signs: Iterable[Iterable[int]] = product((1, -1), repeat=count)
        else:
            rng = random.Random(count)
            signs = (rng.choices((1, -1), k=count) for _ in range(EFFORT.screened_combinations))
        return (dict(zip(self._switches, own, strict=True)) for own in signs)

    def _fewest(self, sides: dict[int, int], variable: int) -> dict[int, int]:
        """The turned switches that the variable's other class needs. The rest are turned back, half at a time."""
        turned = {k: side for k, side in sides.items() if side != self._here[k]}
        groups = [list(turned)]
        while groups and self._can_screen:
            group = groups.pop()
            without = {k: turned[k] for k in turned.keys() - set(group)}
            if variable in self._changes(without):
                turned = without
            elif half := len(group) // 2:
                groups += [group[:half], group[half:]]
        return turned

    def _changes(self, sides: Mapping[int, int]) -> frozenset[int]:
        return self._known({**self._here, **sides}) ^ self._known_here

    def _known(self, sides: Mapping[int, int]) -> frozenset[int]:
        """The variables that are observable or redundant by structure, on these sides."""
        system, model = self._system, self._model
        height, width = system.shape
        live = self._crossing.live_cells(self._point, sides)
        self._rows_left -= height // EFFORT.slopes_for_a_matching
        if (pattern := np.packbits(live).tobytes()) not in self._by_pattern:
            self._rows_left -= height
            occurrence: list[list[int]] = [[] for _ in range(height)]
            for i, j in zip(system.cell_row[live].tolist(), system.cell_column[live].tolist(), strict=True):
                occurrence[i].append(j)
            verdicts = structural_verdicts(occurrence, width, model.counts)
            observable = set(range(len(model.variables))) - model.counts.keys() - verdicts.moving
            self._by_pattern[pattern] = frozenset(observable | verdicts.checked)
        return self._by_pattern[pattern]
