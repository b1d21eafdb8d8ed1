"""One search tree in SCIP, which asks for rows at its nodes, and has every whole answer checked."""

from collections.abc import Callable, Iterable
from typing import Protocol, TypeAlias

import numpy as np
import pyscipopt
from pyscipopt import SCIP_HEURTIMING, SCIP_PARAMSETTING, SCIP_RESULT

from sdif.design_search.deadline import Deadline
from sdif.design_search.judge import Row
from sdif.numerics.arrays import Array

_Reply: TypeAlias = dict[str, int]
_WHOLE = 1e-6  # SCIP's own tolerance.
_AFTER_WHOLENESS = -1  # SCIP tests that numbers are whole at priority 0.
_AFTER_ITS_OWN = -5_000_000  # It tests its linear rows at -1,000,000, and some kinds that it turns them into later.
_BEFORE_ITS_CUTS = 1
_SETTINGS: dict[str, bool | int | str] = {
    "misc/catchctrlc": False,
    "timing/clocktype": 2,  # The wall clock.
    # SCIP cannot reason from the rows that it has, as if there were no others.
    "misc/allowstrongdualreds": False,
    "misc/usesymmetry": 0,
    "presolving/maxrestarts": 0,
    "estimation/restarts/restartpolicy": "n",
    "constraints/components/propfreq": -1,
}


class Guide(Protocol):
    """What the tree asks as it goes."""

    def rows(self, design: Array, whole: bool) -> list[Row]:
        """See `Judge.rows`."""

    def better(self, relaxed: Array, bound: float) -> Array | None:
        """Hears of a relaxed design and the bound so far. Returns a good design that is the best yet, if it has one."""


class Tree:
    """The least `costs` @ design over the designs that meet the `rows`, and that the guide has no row against."""

    def __init__(self, costs: Array, rows: Iterable[Row], guide: Guide, deadline: Deadline) -> None:
        self.guide, self.deadline = guide, deadline
        self.error: BaseException | None = None
        self.scip = scip = pyscipopt.Model()
        scip.hideOutput()
        # Both would work with the rows so far, and their answers would break others.
        scip.setPresolve(SCIP_PARAMSETTING.OFF)
        scip.setHeuristics(SCIP_PARAMSETTING.OFF)
        scip.setParams(_SETTINGS)
        self.variables = [scip.addVar(vtype="B", obj=cost) for cost in costs.tolist()]
        for slots, shares, least in rows:
            terms = zip(slots.tolist(), shares.tolist(), strict=True)
            total = pyscipopt.quicksum(share * self.variables[slot] for slot, share in terms)
            scip.addCons(total >= least, initial=False, removable=True)
        handler = _Handler(self)
        scip.includeConshdlr(
            handler,
            "motions",
            "",
            enfopriority=_AFTER_WHOLENESS,
            chckpriority=_AFTER_ITS_OWN,
            sepafreq=1,
            sepapriority=_BEFORE_ITS_CUTS,
        )
        scip.addPyCons(scip.createCons(handler, "motions"))
        timing = SCIP_HEURTIMING.DURINGLPLOOP | SCIP_HEURTIMING.AFTERLPNODE
        scip.includeHeur(_Heuristic(self), "exchanges", "", "r", timingmask=timing)
        self.columns: list[pyscipopt.Variable] = []

    def solve(self, start: Array | None) -> tuple[Array | None, float, bool]:
        """The best design, a lower bound on the cost of any, and whether the search came to its end."""
        scip = self.scip
        if start is not None:
            scip.addSol(self.solution(start))
        scip.setParam("limits/time", min(self.deadline.left, scip.infinity()))
        try:
            scip.optimize()
            if self.error:
                raise self.error
            status = scip.getStatus()
            if status not in ("optimal", "infeasible", "timelimit", "userinterrupt"):
                raise RuntimeError(f"SCIP failed: {status}")
            best = self.values(scip.getBestSol()).round() if scip.getNSols() else None
            bound = np.inf if status == "infeasible" else max(0.0, scip.getDualbound())
            return best, bound, status in ("optimal", "infeasible")
        finally:
            scip.freeProb()

    def solution(self, design: Array, heuristic: pyscipopt.Heur | None = None) -> pyscipopt.scip.Solution:
        """The design as SCIP holds one."""
        solution = self.scip.createOrigSol(heuristic)
        for slot in np.flatnonzero(design).tolist():
            solution[self.variables[slot]] = 1
        return solution

    def values(self, solution: pyscipopt.scip.Solution | None) -> Array:
        """Of a solution, or with None of the current node."""
        return np.array([self.scip.getSolVal(solution, variable) for variable in self.variables])

    def relaxed(self) -> Array:
        """The answer of the current linear programme, with what is all but whole made so."""
        self.columns = self.columns or [self.scip.getTransformedVar(variable) for variable in self.variables]
        design = np.array([column.getLPSol() for column in self.columns])
        return np.where(abs(design - design.round()) <= _WHOLE, abs(design.round()), design)

    def cut(self, whole: bool) -> int | None:
        """Add the rows that the current answer breaks. Returns what SCIP is to be told, unless there are none."""
        scip, design = self.scip, self.relaxed()
        rows = self.guide.rows(design, whole or bool((design == design.round()).all()))
        for slots, shares, least in rows:
            row = scip.createEmptyRowUnspec(lhs=least, rhs=None, local=False, removable=True)
            scip.cacheRowExtensions(row)
            for slot, share in zip(slots.tolist(), shares.tolist(), strict=True):
                scip.addVarToRow(row, self.columns[slot], share)
            scip.flushRowExtensions(row)
            # Left to choose, SCIP takes two rows in twenty, as they overlap; and finding them costs more than keeping
            # them.
            hopeless = scip.addCut(row, forcecut=True)
            scip.addPoolCut(row)
            scip.releaseRow(row)
            if hopeless:
                return int(SCIP_RESULT.CUTOFF)
        return SCIP_RESULT.SEPARATED if rows else None

    def reply(self, work: Callable[[], int], otherwise: int) -> _Reply:
        """An exception cannot pass through SCIP, so it is kept until the search has been stopped."""
        try:
            result = otherwise if self.error else work()
        except BaseException as error:
            self.error, result = error, otherwise
        if (self.error or not self.deadline.left) and self.scip.getStage() == pyscipopt.SCIP_STAGE.SOLVING:
            self.scip.interruptSolve()
        return {"result": result}


class _Handler(pyscipopt.Conshdlr):
    """The one constraint that stands for all rows."""

    def __init__(self, tree: Tree) -> None:
        self.tree = tree

    def _verdict(self, solution: pyscipopt.scip.Solution | None) -> _Reply:
        def check() -> int:
            broken = self.tree.guide.rows(abs(self.tree.values(solution).round()), True)
            return int(SCIP_RESULT.INFEASIBLE if broken else SCIP_RESULT.FEASIBLE)

        return self.tree.reply(check, SCIP_RESULT.INFEASIBLE)

    def conscheck(self, constraints: object, solution: pyscipopt.scip.Solution, *_: object) -> _Reply:
        return self._verdict(solution)

    def consenfops(self, *_: object) -> _Reply:
        return self._verdict(None)

    def consenfolp(self, *_: object) -> _Reply:
        return self.tree.reply(lambda: self.tree.cut(True) or SCIP_RESULT.FEASIBLE, SCIP_RESULT.CUTOFF)

    def conssepalp(self, *_: object) -> _Reply:
        return self.tree.reply(lambda: self.tree.cut(False) or SCIP_RESULT.DIDNOTFIND, SCIP_RESULT.DIDNOTRUN)

    def conslock(self, constraint: object, kind: int, positive: int, negative: int) -> None:
        """One more sensor can spoil a design too, by raising the threshold of the test for a bias."""
        for variable in self.tree.variables:
            self.model.addVarLocks(variable, positive + negative, positive + negative)


class _Heuristic(pyscipopt.Heur):
    def __init__(self, tree: Tree) -> None:
        self.tree = tree

    def _look(self) -> int:
        tree, scip = self.tree, self.tree.scip
        if scip.getLPSolstat() != pyscipopt.SCIP_LPSOLSTAT.OPTIMAL:
            return int(SCIP_RESULT.DIDNOTRUN)
        design = tree.guide.better(tree.relaxed(), scip.getDualbound())
        stored = design is not None and scip.trySol(tree.solution(design, self), printreason=False)
        return int(SCIP_RESULT.FOUNDSOL if stored else SCIP_RESULT.DIDNOTFIND)

    def heurexec(self, *_: object) -> _Reply:
        return self.tree.reply(self._look, SCIP_RESULT.DIDNOTRUN)
