"""The classes that follow from the zero checks of R and Dmx, on each side of the model's switches."""

import random
from collections import defaultdict
from collections.abc import Collection, Iterator
from itertools import islice
from typing import NamedTuple

from sdif.model.plant import Model
from sdif.model.runtime import progress
from sdif.structure.partition import upstream
from sdif.structure.verdicts import Block, Verdicts
from sdif.symbolic.calculus import Sides
from sdif.symbolic.graph import Formula
from sdif.symbolic.implicit import WORK, Sdif
from sdif.symbolic.zero_check import NONZERO, TreeLimits, TreeNode

_IMMEDIATE = TreeLimits(0, 0)
# Of a variable's entries that no immediate rule decides, so many of the shortest get a full tree.
_SEARCHED_ENTRIES = 2
_SHOWN_ENTRIES, _ROWS_TRACED = 5, 200
_PROGRESS_STEP = 200
# Combinations of the switches' sides that are tried: two at least, and more as far as the work allows.
_MOST_SIDES, _WORK_PER_EQUATION = 16, 500


class TreeVerdicts(NamedTuple):
    """`unknown` has the variables that the tree leaves open. `sides` has one `Classes` for each regime tried, and
    `switched` the unknown variables on which two of them differ."""

    verdicts: Verdicts
    unknown: set[int]
    sides: list["Classes"]
    switched: set[int]


def decide(model: Model, limits: TreeLimits, seed: int = 0, work: int = WORK) -> TreeVerdicts:
    """A class stands if it is the same on every side of the switches that was tried."""
    most = min(_MOST_SIDES, max(2, work // (_WORK_PER_EQUATION * len(model.equations) + 1)))
    solved = on_each_side(model, seed, work, most)
    sides, switched = [Classes(next(solved), limits)], set[int]()
    first, unknown = sides[0].verdicts()
    for sdif in solved:
        sides.append(Classes(sdif, limits))
        other, undecided = sides[-1].verdicts(hopeless=unknown)
        switched |= ((first.moving ^ other.moving) | (first.checked ^ other.checked)) - undecided
        unknown |= undecided | switched
    return TreeVerdicts(
        first._replace(moving=first.moving - unknown, checked=first.checked - unknown), unknown, sides, switched
    )


def on_each_side(model: Model, seed: int, work: int, most: int) -> Iterator[Sdif]:
    """The method's derivatives for up to `most` choices of a side for each switch."""
    yield (first := Sdif(model, seed, work))
    for sides in _other_sides(len(first.calculus.switches), most, seed):
        yield Sdif(model, seed, work, sides)


def _other_sides(switches: int, most: int, seed: int) -> Iterator[Sides]:
    """All other combinations if they are few; else the opposite of the first, and random ones."""

    def by_bits(bits: int) -> Sides:
        return lambda k: bool(bits >> k & 1)

    if 2**switches <= most:
        return map(by_bits, range(1, 2**switches))
    source = random.Random(seed)
    return map(by_bits, [-1, *(source.getrandbits(switches) for _ in range(most - 2))])


class Classes:
    """The classes that follow from the derivatives of one regime."""

    def __init__(self, sdif: Sdif, limits: TreeLimits) -> None:
        self.sdif, self.limits, self.model = sdif, limits, sdif.model
        self.free = set(sdif.variables) - sdif.measured - sdif.slopes.keys()
        self.holders: defaultdict[Formula, list[int]] = defaultdict(list)
        for i, row in sdif.rows.items():
            for variable, entry in row.items():
                if not sdif.explicit.vanishes(entry):
                    self.holders[variable].append(i)
        # A row that may or may not hold a free variable may be a pivot in truth, and not a redundant equation.
        self.doubtful = {sdif.spoilt, *(self.free & self.holders.keys())}
        self.shaky = {i for variable in self.doubtful for i in self.holders[variable]}

    def _entries(self, variable: Formula) -> tuple[list[tuple[str, Formula]], bool]:
        """The entries that would make a sensor redundant, or another variable unobservable, shortest first; and whether
        there are others that prove nothing."""
        sdif = self.sdif
        if variable in sdif.measured:
            holders = self.holders[variable]
            entries = [
                (f"R[{self.model.equations[i].label}, {variable.name}]", sdif.rows[i][variable])
                for i in sorted(holders, key=lambda i: (sdif.rows[i][variable].length, len(sdif.rows[i])))
                if i not in self.shaky
            ]
            return entries, len(entries) < len(holders)
        slopes = sdif.slopes.get(variable, {variable: sdif.graph.one})
        if sdif.spoilt in slopes:
            return [], True
        sound = sorted((v for v in slopes if v in self.free and v not in self.doubtful), key=lambda v: slopes[v].length)
        return [(f"d{variable.name}/d{v.name}", slopes[v]) for v in sound], not self.doubtful.isdisjoint(slopes)

    def _nonzero(self, entries: list[tuple[str, Formula]]) -> tuple[str, Formula] | None:
        zero = self.sdif.zero
        for limits, tried in ((_IMMEDIATE, entries), (self.limits, entries[:_SEARCHED_ENTRIES])):
            for entry in tried:
                if zero.verdict(entry[1], limits) == NONZERO:
                    return entry
        return None

    def kind(self, j: int) -> str:
        """The class of the variable with this number; it may be unknown."""
        variable = self.sdif.variables[j]
        entries, doubt = self._entries(variable)
        if self._nonzero(entries):
            return "redundant" if variable in self.sdif.measured else "unobservable"
        return "unknown" if entries or doubt else "nonredundant" if variable in self.sdif.measured else "observable"

    def verdicts(self, hopeless: Collection[int] = ()) -> tuple[Verdicts, set[int]]:
        """The classes, and the variables whose class is unknown. No effort is spent on the `hopeless` ones."""
        sdif = self.sdif
        moving, checked, unknown = set[int](), set[int](), set[int]()
        by_kind = {"unobservable": moving, "redundant": checked, "unknown": unknown}
        for j in range(len(sdif.variables)):
            if j % _PROGRESS_STEP == 0:
                progress(f"zero checks: variable {j + 1:,} of {len(sdif.variables):,}")
            by_kind.get("unknown" if j in hopeless else self.kind(j), set()).add(j)
        return Verdicts(moving, checked, *self._roles(moving | unknown), len(self.free)), unknown

    def trees(self, j: int) -> list[tuple[str, TreeNode]]:
        """The zero checks that give the variable its class, each with the entry that it is about."""
        sdif, variable = self.sdif, self.sdif.variables[j]
        entries, _ = self._entries(variable)
        if deciding := self._nonzero(entries):
            entries = [deciding]
        elif not entries and variable in sdif.measured:
            entries = self._cancelled(j)
        elif not entries and variable in sdif.pivots:
            label = self.model.equations[sdif.pivots[variable]].label
            entries = [(f"pivot[{label}, {variable.name}]", sdif.pivot_entries[variable])]
        return [(name, sdif.zero.check(entry, self.limits)) for name, entry in entries[:_SHOWN_ENTRIES]]

    def _cancelled(self, j: int) -> list[tuple[str, Formula]]:
        """The entries of R that the sensor reaches."""
        sdif, variable = self.sdif, self.sdif.variables[j]
        traced = islice((i for i in sdif.rows if i not in self.shaky), _ROWS_TRACED)
        reached = (i for i in traced if j in upstream(self.model.occurrence, sdif.parts.blocks, [i]))
        return [
            (f"R[{self.model.equations[i].label}, {variable.name}]", sdif.rows[i].get(variable, sdif.graph.zero))
            for i in islice(reached, _SHOWN_ENTRIES)
        ]

    def _roles(self, open_: set[int]) -> tuple[list[str], list[Block]]:
        sdif = self.sdif
        roles = ["unassigned"] * len(self.model.equations)
        for i, row in sdif.rows.items():
            if i not in self.shaky:
                roles[i] = "dependent" if all(map(sdif.explicit.vanishes, row.values())) else "redundant"
        rows = {j: sdif.pivots[v] for j, v in enumerate(sdif.variables) if v in sdif.pivots and j not in open_}
        groups = [block.columns for block in sdif.parts.blocks] + [sdif.parts.unobservable]
        kept = [columns for group in groups if (columns := [j for j in group if j in rows])]
        for i in rows.values():
            roles[i] = "assigned"
        return roles, [Block(self._needed([rows[j] for j in columns], open_), columns) for columns in kept]

    def _needed(self, rows: list[int], open_: set[int]) -> list[int]:
        """These equations, and those that served to eliminate the unobservable variables from them."""
        needed = dict.fromkeys(rows)
        for i in rows:
            for j in open_.intersection(self.model.occurrence[i]):
                if (pivot := self.sdif.pivots.get(self.sdif.variables[j])) is not None and pivot not in needed:
                    needed[pivot] = None
                    rows.append(pivot)
        return rows
