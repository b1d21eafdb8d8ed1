"""The symbolic method on each side of a model's switches. A class stands if it is the same on all that were tried."""

import random
from collections.abc import Iterator
from functools import cached_property
from typing import TypeVar

from sdif.model.plant import Model
from sdif.structure.verdicts import Verdicts
from sdif.symbolic.calculus import Sides
from sdif.symbolic.classes import UNKNOWN, Classes
from sdif.symbolic.judges import Allowance, ByTree
from sdif.symbolic.zero_check import TreeLimits

Judge = TypeVar("Judge", bound=ByTree)

# Combinations of the switches' sides that are tried: two at least, and more as far as the work allows.
_MOST_SIDES, _WORK_PER_EQUATION = 16, 500
_SHARE_OF_A_SIDE = 0.2  # Of the budget, which grows by this much for each further side.


class Decision:
    """`kinds` has the class of each variable, by one judge. `sides` has one `Classes` for each regime tried, and
    `switched` the unknown variables on which two of them differ."""

    def __init__(self, judge: type[ByTree], model: Model, limits: TreeLimits, allowed: Allowance) -> None:
        most = min(_MOST_SIDES, max(2, allowed.work // (_WORK_PER_EQUATION * len(model.equations) + 1)))
        judges, grant = on_each_side(judge, model, allowed, most), _SHARE_OF_A_SIDE * allowed.budget.left
        self.model, self.sides, self.switched = model, [Classes(next(judges), limits)], set[int]()
        self.kinds = self.sides[0].kinds(range(len(model.variables)))
        for on_side in judges:
            if not (decided := [j for j, kind in self.kinds.items() if kind != UNKNOWN]):
                break
            if judge is ByTree and allowed.budget.left < 0:  # With every sum veiled, it would decide next to nothing.
                self.kinds |= dict.fromkeys((j for j in decided if model.counts.get(j, 0) < 2), UNKNOWN)
                break
            allowed.budget.left += grant
            self.sides.append(Classes(on_side, limits))
            differing = {j: kind for j, kind in self.sides[-1].kinds(decided).items() if kind != self.kinds[j]}
            self.switched.update(j for j, kind in differing.items() if kind != UNKNOWN)
            self.kinds |= dict.fromkeys(differing, UNKNOWN)

    def of_kind(self, kind: str) -> set[int]:
        """The variables of one class."""
        return {j for j, own in self.kinds.items() if own == kind}

    @cached_property
    def presumed(self) -> set[int]:
        """The variables whose class takes some block to be regular, as the paper does, with no proof."""
        return {j for side in self.sides for j, kind in self.kinds.items() if side.presumes(j, kind)}

    @cached_property
    def verdicts(self) -> Verdicts:
        first, moving = self.sides[0], self.of_kind("unobservable")
        roles, blocks = first.roles(moving | self.of_kind(UNKNOWN))
        return Verdicts(moving, self.of_kind("redundant"), roles, blocks, len(first.free))


def on_each_side(judge: type[Judge], model: Model, allowed: Allowance, most: int) -> Iterator[Judge]:
    """The method for up to `most` choices of a side for each switch."""
    yield (first := judge(model, lambda _: False, allowed))
    for sides in _other_sides(len(first.calculus.switches), most):
        yield judge(model, sides, allowed)


def _other_sides(switches: int, most: int) -> Iterator[Sides]:
    """All other combinations if they are few; else the opposite of the first, and a fixed scatter of others."""

    def by_bits(bits: int) -> Sides:
        return lambda k: bool(bits >> k & 1)

    if 2**switches <= most:
        return map(by_bits, range(1, 2**switches))
    source = random.Random(0)
    return map(by_bits, [-1, *(source.getrandbits(switches) for _ in range(most - 2))])
