"""The classes that follow from the zero checks of R and Dmx, on one side of the model's switches."""

from collections import defaultdict
from collections.abc import Collection, Iterable
from itertools import islice
from typing import NamedTuple

from sdif.model.runtime import progress
from sdif.structure.matching import maximum_matching
from sdif.structure.partition import upstream
from sdif.structure.triangular import triangular_blocks
from sdif.structure.verdicts import Block
from sdif.symbolic.graph import Formula
from sdif.symbolic.judges import ByTree
from sdif.symbolic.zero_check import TreeLimits, TreeNode

UNKNOWN = "unknown"

_IMMEDIATE = TreeLimits(0, 0)
# Of a variable's entries that no immediate rule decides, so many of the shortest get a full tree.
_SEARCHED_ENTRIES = 3
_BRIEF_SIZE = 30  # Of the trees for a pivot that could be assumed: the effort is better spent on R.
_SHOWN_ENTRIES, _ROWS_TRACED = 5, 200
_PROGRESS_STEP = 200


class Entry(NamedTuple):
    """An entry of R or Dmx, or a pivot."""

    name: str
    formula: Formula


class Classes:
    """The classes that follow from the derivatives of one regime.

    Each pivot gets a zero check. One that stays undecided is `assumed` to be nonzero if its block is matched and the
    judge sees no sign of its being singular. Nothing rests on any other.
    """

    def __init__(self, judge: ByTree, limits: TreeLimits) -> None:
        self.judge, self.sdif, self.limits, self.model = judge, judge.sdif, limits, judge.model
        sdif = self.sdif
        self.free = set(sdif.variables) - sdif.measured - sdif.slopes.keys()
        self.holders: defaultdict[Formula, list[int]] = defaultdict(list)
        for i, row in sdif.rows.items():
            for variable, entry in row.items():
                if variable in sdif.deferred or not judge.vanishes(entry):
                    self.holders[variable].append(i)
        self.assumed, unproved = self._checked_pivots()
        self.unsure = {variable for variable, i in sdif.pivots.items() if sdif.rests_on[i] & unproved}
        # Were such a pivot zero, its equation would tie the variables that it holds.
        self.tied = {other for variable in self.unsure for other in sdif.slopes[variable]}
        # A row that may or may not hold a free variable may be a pivot in truth, and not a redundant equation.
        left = {sdif.spoilt, *(self.free & self.holders.keys())}
        self.doubtful = left | (self.free & self.tied)
        self.shaky = {i for variable in left for i in self.holders[variable]}
        self.shaky |= {i for i in sdif.rows if sdif.rests_on[i] & unproved}

    def _checked_pivots(self) -> tuple[int, int]:
        """The bits of those that are assumed, and of the others that stay undecided."""
        judge, sdif, assumed = self.judge, self.sdif, 0
        brief = self.limits._replace(size=min(self.limits.size, _BRIEF_SIZE))
        undecided = {v: pivot for v, pivot in sdif.pivot_entries.items() if not judge.is_nonzero(pivot, brief)}
        for block in sdif.matched:
            own = [variable for variable in block.variables if variable in undecided]
            if own and judge.is_taken_as_regular(block, [undecided[variable] for variable in own]):
                assumed |= sum(sdif.bits[variable] for variable in own)
        needed = (variable for variable in undecided if not sdif.bits[variable] & assumed)
        return assumed, sum(sdif.bits[v] for v in needed if not judge.is_nonzero(undecided[v], self.limits))

    def _entry_of_r(self, i: int, variable: Formula) -> Entry:
        name = f"R[{self.model.equations[i].label}, {variable.name}]"
        return Entry(name, self.sdif.rows[i].get(variable, self.sdif.graph.zero))

    def _entries(self, variable: Formula) -> tuple[list[Entry], bool]:
        """The entries that would make a sensor redundant, or another variable unobservable, shortest first; and whether
        there are others that prove nothing."""
        sdif = self.sdif
        if variable in sdif.measured:
            holders = sorted(self.holders[variable], key=lambda i: (sdif.rows[i][variable].length, len(sdif.rows[i])))
            shaky = (sdif.rows[i][variable] for i in holders if i in self.shaky)
            entries = [self._entry_of_r(i, variable) for i in holders if i not in self.shaky]
            return entries, variable in self.tied or not all(map(self.judge.vanishes, shaky))
        slopes = sdif.slopes.get(variable, {variable: sdif.graph.one})
        if sdif.spoilt in slopes or variable in self.unsure:
            return [], True
        sound = sorted((v for v in slopes if v in self.free and v not in self.doubtful), key=lambda v: slopes[v].length)
        return [Entry(f"d{variable.name}/d{v.name}", slopes[v]) for v in sound], not self.doubtful.isdisjoint(slopes)

    def _nonzero(self, entries: Iterable[Entry]) -> Entry | None:
        judge, open_ = self.judge, []
        for entry in (entry for entry in entries if not judge.vanishes(entry.formula)):
            if judge.is_nonzero(entry.formula, _IMMEDIATE):
                return entry
            open_.append(entry)
        shortest = sorted(open_, key=lambda entry: judge.doubt(entry.formula))[:_SEARCHED_ENTRIES]
        return next((entry for entry in shortest if judge.is_nonzero(entry.formula, self.limits)), None)

    def kind(self, j: int) -> str:
        """The class of the variable with this number; it may be unknown."""
        variable = self.sdif.variables[j]
        entries, doubt = self._entries(variable)
        if self.model.counts.get(j, 0) > 1 or self._nonzero(entries):
            return "redundant" if variable in self.sdif.measured else "unobservable"
        if doubt or not all(self.judge.vanishes(entry.formula) for entry in entries):
            return UNKNOWN
        return "nonredundant" if variable in self.sdif.measured else "observable"

    def check_of(self, sensor: Formula) -> Formula | None:
        """The shortest entry of R that is shown to check the sensor; or else the shortest that may."""
        entries = [entry.formula for entry in self._entries(sensor)[0] if not self.judge.vanishes(entry.formula)]
        entries.sort(key=self.judge.doubt)
        return next(
            (e for e in entries[:_SEARCHED_ENTRIES] if self.judge.is_nonzero(e, self.limits)), [*entries, None][0]
        )

    def kinds(self, columns: Collection[int]) -> dict[int, str]:
        """The class of each of these variables."""
        found = {}
        for done, j in enumerate(columns):
            if done % _PROGRESS_STEP == 0:
                progress(f"zero checks: variable {done + 1:,} of {len(columns):,}")
            found[j] = self.kind(j)
        return found

    def presumes(self, j: int, kind: str) -> bool:
        """Whether this class of the variable would fall if an assumed pivot were zero."""
        sdif, variable = self.sdif, self.sdif.variables[j]
        if not self.assumed or kind in (UNKNOWN, "redundant"):
            return False
        if variable in sdif.pivots:
            return bool(sdif.rests_on[sdif.pivots[variable]] & self.assumed)
        return any(variable in sdif.slopes[other] for other, bit in sdif.bits.items() if bit & self.assumed)

    def trees(self, j: int) -> list[tuple[Entry, TreeNode]]:
        """The zero checks that give the variable its class, each with the entry that it is about."""
        sdif, variable = self.sdif, self.sdif.variables[j]
        entries, _ = self._entries(variable)
        if deciding := self._nonzero(entries):
            entries = [deciding]
        elif not entries and variable in sdif.measured:
            entries = self._cancelled(j)
        elif not entries and variable in sdif.pivots:
            label = self.model.equations[sdif.pivots[variable]].label
            entries = [Entry(f"pivot[{label}, {variable.name}]", sdif.pivot_entries[variable])]
        return [(entry, self.judge.zero.check(entry.formula, self.limits)) for entry in entries[:_SHOWN_ENTRIES]]

    def _cancelled(self, j: int) -> list[Entry]:
        """The entries of R that the sensor reaches."""
        sdif = self.sdif
        traced = islice((i for i in sdif.rows if i not in self.shaky), _ROWS_TRACED)
        reached = (i for i in traced if j in upstream(self.model.occurrence, sdif.parts.blocks, [i]))
        return [self._entry_of_r(i, sdif.variables[j]) for i in islice(reached, _SHOWN_ENTRIES)]

    def _role(self, i: int) -> str:
        """Of an equation that gives no variable. One that is not decided counts as unassigned."""
        entries = sorted((self._entry_of_r(i, v) for v in self.sdif.rows[i]), key=lambda entry: entry.formula.length)
        if i not in self.shaky and self._nonzero(entries):
            return "redundant"
        vanishes = i not in self.shaky and all(self.judge.vanishes(entry.formula) for entry in entries)
        return "dependent" if vanishes else "unassigned"

    def roles(self, open_: set[int]) -> tuple[list[str], list[Block]]:
        """The role of each equation, and the blocks. The `open_` variables are not known to be observable."""
        sdif = self.sdif
        roles = [self._role(i) if i in sdif.rows else "unassigned" for i in range(len(self.model.equations))]
        rows = {j: sdif.pivots[v] for j, v in enumerate(sdif.variables) if v in sdif.pivots and j not in open_}
        for i in rows.values():
            roles[i] = "assigned"
        return roles, self._blocks(rows.keys())

    def _blocks(self, observable: Collection[int]) -> list[Block]:
        """Those of the equations that the elimination chose. Each has also the equations that served to eliminate
        unobservable variables from it."""
        sdif, occurrence = self.sdif, self.model.occurrence
        pattern = {i: [j for j in occurrence[i] if sdif.variables[j] in sdif.pivots] for i in sdif.pivots.values()}
        blocks, eliminating = [], dict[int, list[int]]()
        for own, columns in triangular_blocks(pattern, maximum_matching(pattern)):
            rows = list(dict.fromkeys([*own, *(k for i in own for j in pattern[i] for k in eliminating.get(j, ()))]))
            eliminating |= {j: rows for j in columns if j not in observable}
            if given := [j for j in columns if j in observable]:
                blocks.append(Block(rows, given))
        return blocks
