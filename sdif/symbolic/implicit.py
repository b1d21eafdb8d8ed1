"""Implicit derivatives block by block, and the redundancy matrix R.

This is the first half of the SDIF method (see Sources in docs/methods.md): the implicit function theorem gives the
slope of each observable variable by each measured one.
"""

from collections import defaultdict
from collections.abc import Collection
from heapq import heapify, heappop, heappush

from sdif.model.expression import linear_form
from sdif.model.plant import Model
from sdif.model.runtime import progress
from sdif.structure.partition import partition
from sdif.symbolic.calculus import Calculus, Form, Sides
from sdif.symbolic.explicit import substituted, unsubstituted
from sdif.symbolic.graph import Formula, FormulaKind
from sdif.symbolic.zero_check import NONZERO, TreeLimits, ZeroCheck

# Effort is counted in updated entries, so that it does not depend on the speed of the machine.
WORK = 1_000_000
_BLOCK_SHARE, _WORK_PER_SUBSTITUTION = 0.25, 100
# When no more blocks are solved, rows of R are still formed up to this multiple of the work.
_LAST_EFFORT = 1.5
# Pivots are tested alike under any limits, so that all limits ask about the same entries.
_PIVOT_TEST = TreeLimits(0, 0)
# A model of more variables than this has smaller trees, in proportion.
_FULL_TREES, _LEAST_SHARE = 100, 0.05
_NAMED_LENGTH = 10
_PROGRESS_STEP = 200


class _TooHard(Exception):
    """A block has used up its share of the work."""


class Sdif:
    """Solves Dxf·Dmx = -Dmf, and forms R = Dxr·Dmx + Dmr.

    `slopes[x]` is the row of Dmx for the variable x, and `rows[i]` the row of R for equation i. The zero check is
    the pivot test: a variable that finds no pivot in its block is left free, and its equation joins the redundant
    ones. The free variables and the underdetermined part are eliminated last, in the same way.

    As in the paper, a block counts as regular unless it is shown not to be: `assumed` has the variables whose pivot
    was Unknown. The variables of a block that is too hard stay in the rows, and so cast doubt on those alone. Once
    all the work is spent, a row only notes which variables it may hold, and holds `spoilt` as a mark of that.
    """

    def __init__(self, model: Model, seed: int = 0, work: int = WORK, sides: Sides = lambda _: False) -> None:
        self.model, self.calculus = model, Calculus(model, sides)
        self.graph = self.calculus.graph
        self.variables = [self.graph.variable(name) for name in model.variables]
        self.measured = {self.variables[j] for j in model.counts}
        self.parts = partition(model.occurrence, (j for j in range(len(self.variables)) if j not in model.counts))
        self._residuals = [self.calculus.residual(equation) for equation in model.equations]
        if all(linear_form(equation.left, equation.right) is not None for equation in model.equations):
            self.explicit = unsubstituted(self.graph, (), seed)
        else:
            progress("substituting the equations that can be solved explicitly")
            self.explicit = substituted(self.calculus, self._residuals, seed, work // _WORK_PER_SUBSTITUTION)
        share = min(1, max(_LEAST_SHARE, _FULL_TREES / (len(self.variables) or 1)))
        self.zero = ZeroCheck(self.calculus, self.explicit, share)
        self.zero.unsolved = set(self.variables) - self.measured
        self.slopes = self.zero.slopes
        self.pivots: dict[Formula, int] = {}
        self.pivot_entries: Form = {}
        self.assumed: set[Formula] = set()
        self.rows: dict[int, Form] = {}
        self.spoilt = self.graph.variable("")
        self._work, self._most_work = 0, work
        self._hard: set[Formula] = set()
        self._solve()

    @property
    def is_certain(self) -> bool:
        """Whether every equation was substituted and every block solved, with no choice of a root."""
        return self.explicit.complete and not (self.explicit.branched or self._hard)

    def _row(self, i: int) -> Form:
        return self._chained(self.calculus.gradient(self._residuals[i]))

    def _chained(self, form: Form) -> Form:
        """The form with the chain rule applied for the variables solved so far."""
        row: Form = {variable: entry for variable, entry in form.items() if variable not in self.slopes}
        for variable, entry in form.items():
            if variable in self.slopes:
                self._add(row, entry, self.slopes[variable])
        return row

    def _add(self, row: Form, factor: Formula, source: Form) -> None:
        """An entry that cancels stays in its row, to be shown, but spreads no further."""
        vanishes = self.explicit.vanishes
        if vanishes(factor):
            return
        self._work += len(source)
        if self._work > _LAST_EFFORT * self._most_work:
            row.update(dict.fromkeys([*source, self.spoilt], self.graph.one))
            return
        for variable, entry in source.items():
            before = row.get(variable)
            row[variable] = factor * entry if before is None or vanishes(before) else before + factor * entry

    def _solve(self) -> None:
        parts = self.parts
        left: dict[int, Form] = {}
        for done, block in enumerate(parts.blocks):
            if done % _PROGRESS_STEP == 0:
                progress(f"implicit derivatives: block {done + 1:,} of {len(parts.blocks):,}")
            left |= self._attempt(block.rows, [self.variables[j] for j in block.columns], {}, regular=True)
        earlier = list(self.slopes)
        rest = [v for v in self.variables if v not in self.measured and v not in self.slopes and v not in self._hard]
        left |= {i: self._row(i) for i in (*parts.redundant, *parts.unassigned)}
        for rows, columns in self._groups(left, rest):
            left |= self._attempt([], columns, {i: left.pop(i) for i in rows}, regular=False)
        self.rows, self.zero.unsolved = left, self._hard
        for variable in earlier:
            if not self.slopes.keys().isdisjoint(self.slopes[variable]):
                self._keep(variable, self._chained(self.slopes[variable]))

    def _groups(self, rows: dict[int, Form], columns: list[Formula]) -> list[tuple[list[int], list[Formula]]]:
        """The rows that hold these variables, in sets that share none of them."""
        where, waiting = self._holders(rows), set(columns)
        groups = []
        for first in columns:
            if first in waiting:
                waiting.remove(first)
                own, reached = [first], dict[int, None]()
                for variable in own:
                    for i in sorted(where[variable] - reached.keys()):
                        reached[i] = None
                        own += [other for other in rows[i] if other in waiting and i in where[other]]
                        waiting.difference_update(other for other in rows[i] if i in where[other])
                groups.append((list(reached), own))
        return groups

    def _holders(self, rows: dict[int, Form]) -> defaultdict[Formula, set[int]]:
        where = defaultdict(set)
        for i, row in rows.items():
            for variable, entry in row.items():
                if not self.explicit.vanishes(entry):
                    where[variable].add(i)
        return where

    def _attempt(
        self, equations: list[int], columns: list[Formula], rows: dict[int, Form], regular: bool
    ) -> dict[int, Form]:
        """Solve a block, and return the rows that are left: all of them, if it is too hard."""
        most = min(self._most_work, self._work + _BLOCK_SHARE * self._most_work)
        rows = rows | {i: self._row(i) for i in equations}
        try:
            return self._eliminate({i: dict(row) for i, row in rows.items()}, columns, regular, most)
        except _TooHard:
            self._hard.update(columns)
            return rows

    def _eliminate(
        self, rows: dict[int, Form], columns: Collection[Formula], regular: bool, most: float
    ) -> dict[int, Form]:
        where, graph = self._holders(rows), self.graph
        solved: dict[Formula, tuple[int, Form, bool]] = {}
        queue = [(len(where[variable]), variable.index) for variable in columns]
        heapify(queue)
        while queue:
            expected, index = heappop(queue)
            variable = graph.nodes[index]
            holders = [i for i in where[variable] if i in rows and not self.explicit.vanishes(rows[i][variable])]
            if len(holders) > expected:
                heappush(queue, (len(holders), index))
                continue
            if holders and self._work > most:
                raise _TooHard
            holders.sort(key=lambda i: (len(rows[i]), rows[i][variable].kind is not FormulaKind.NUMBER, i))
            sure = next((i for i in holders if self.zero.verdict(rows[i][variable], _PIVOT_TEST) == NONZERO), None)
            if sure is None and not (regular and holders):
                continue
            i = holders[0] if sure is None else sure
            row = rows.pop(i)
            self.pivot_entries[variable] = row.pop(variable)
            scale = -1 / self.pivot_entries[variable]
            slope = {other: scale * entry for other, entry in row.items() if not self.explicit.vanishes(entry)}
            solved[variable] = (i, slope, sure is None)
            for other in holders:
                if other != i:
                    self._add(rows[other], rows[other].pop(variable), slope)
                    for added in slope:
                        where[added].add(other)
        for variable, (i, slope, assumed) in reversed(solved.items()):
            self.pivots[variable] = i
            self._keep(variable, self._chained(slope))
            if assumed:
                self.assumed.add(variable)
        return rows

    def _keep(self, variable: Formula, slope: Form) -> None:
        self.slopes[variable] = {
            other: self.graph.named(entry, f"d{variable.name}/d{other.name}") if entry.length > _NAMED_LENGTH else entry
            for other, entry in slope.items()
            if not self.explicit.vanishes(entry)
        }
