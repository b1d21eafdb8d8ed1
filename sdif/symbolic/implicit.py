"""Implicit derivatives block by block, and the redundancy matrix R.

This is the first half of the SDIF method (see Sources in docs/methods.md): the implicit function theorem gives the
slope of each observable variable by each measured one.
"""

from collections.abc import Collection, Sequence
from typing import NamedTuple

from sdif.model.runtime import progress
from sdif.structure.partition import partition, upstream
from sdif.symbolic.calculus import Calculus, Form
from sdif.symbolic.graph import Formula
from sdif.symbolic.slopes import Algebra, Rows, Slopes

WORK = 1_000_000
_PROGRESS_STEP = 200


class SolvedBlock(NamedTuple):
    """The equations that were on offer to give these variables."""

    rows: list[int]
    variables: list[Formula]


class Sdif(Slopes):
    """Solves Dxf·Dmx = -Dmf, and forms R = Dxr·Dmx + Dmr.

    `slopes[x]` is the row of Dmx for the variable x, and `rows[i]` the row of R for equation i. A variable whose
    entries in its block all vanish is left free, and its equation joins the redundant ones. The free variables and the
    underdetermined part are eliminated last, in the same way. `matched` has the blocks before that.
    """

    def __init__(
        self,
        calculus: Calculus,
        residuals: Sequence[Formula],
        algebra: Algebra,
        work: int,
        dependent: Collection[int] = (),
        thrifty: bool = False,
    ) -> None:
        """The `dependent` equations are left out.

        `thrifty` is for an algebra in which long formulas are dear. The slopes by measured variables are then not
        simplified, and in the overdetermined part the elimination chooses which equations are assigned. That changes no
        class (section 4.2 of the paper).
        """
        super().__init__(calculus.graph, algebra, work)
        model = calculus.model
        self.gradients = [{} if i in dependent else calculus.gradient(r) for i, r in enumerate(residuals)]
        occurrence = [[] if i in dependent else row for i, row in enumerate(model.occurrence)]
        self.variables = [self.graph.variable(name) for name in model.variables]
        self.measured = {self.variables[j] for j in model.counts}
        self.parts = partition(occurrence, (j for j in range(len(self.variables)) if j not in model.counts))
        self.deferred = self.measured if thrifty else ()
        self.matched: list[SolvedBlock] = []
        self.rows: Rows = {}
        self._solve_blocks(occurrence, thrifty)
        self._solve_rest()

    def _row(self, i: int) -> Form:
        return self.chained(i, self.gradients[i])

    def _solve_blocks(self, occurrence: Sequence[Sequence[int]], thrifty: bool) -> None:
        parts = self.parts
        reached = upstream(occurrence, parts.blocks, parts.redundant) if thrifty else set()
        over = [block for block in parts.blocks if block.columns[0] in reached]
        rows = {i: self._row(i) for i in (*(i for block in over for i in block.rows), *parts.redundant * thrifty)}
        for group, columns in self.groups(rows, [self.variables[j] for block in over for j in block.columns]):
            self._solve_block({i: rows.pop(i) for i in group}, columns)
        self.rows |= rows
        for done, block in enumerate(block for block in parts.blocks if block.columns[0] not in reached):
            if done % _PROGRESS_STEP == 0:
                progress(f"implicit derivatives: block {done + 1:,} of {len(parts.blocks):,}")
            self._solve_block({i: self._row(i) for i in block.rows}, [self.variables[j] for j in block.columns])
        self.rows |= {i: self._row(i) for i in parts.redundant if not thrifty}

    def _solve_block(self, rows: Rows, columns: list[Formula]) -> None:
        self.rows |= self.solve(rows, columns)
        self.matched.append(SolvedBlock(list(rows), [variable for variable in columns if variable in self.slopes]))

    def _solve_rest(self) -> None:
        earlier = list(self.slopes)
        rest = [v for v in self.variables if v not in self.measured and v not in self.slopes and v not in self.hard]
        self.rows |= {i: self._row(i) for i in self.parts.unassigned}
        for rows, columns in self.groups(self.rows, rest):
            self.rows |= self.solve({i: self.rows.pop(i) for i in rows}, columns)
        for variable in earlier:
            if not self.slopes.keys().isdisjoint(self.slopes[variable]):
                self.keep(variable, self.chained(self.pivots[variable], self.slopes[variable]))
