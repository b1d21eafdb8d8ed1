"""Implicit derivatives block by block, the redundancy matrix R, and the classes that follow."""

from collections import defaultdict
from collections.abc import Collection, Iterable
from itertools import islice
from math import inf
from typing import TypeAlias

import symengine as se

from sdif.model.expression import linear_form
from sdif.model.plant import Model
from sdif.model.runtime import progress
from sdif.structure.partition import Partition, partition, upstream
from sdif.structure.verdicts import Block, Verdicts
from sdif.symbolic.symbols import Formula, Symbols, replaced
from sdif.symbolic.zero_check import NONZERO, UNKNOWN, ZERO, Limits, Node, ZeroCheck

Form: TypeAlias = dict[Formula, Formula]

_EXPLICIT_BLOCK = 4


class Sdif:
    """Solves Dxf·Dmx = -Dmf, and forms R = Dxr·Dmx + Dmr.

    `slopes[x]` is the row of Dmx for the variable x, and `rows[i]` the row of R for equation i. The zero check is
    the pivot test: a variable that finds no pivot in its block is left free, and its equation joins the redundant
    ones. The free variables and the underdetermined part are eliminated last, in the same way.
    """

    def __init__(self, model: Model, limits: Limits, seed: int = 0, parts: Partition | None = None) -> None:
        self.model, self.symbols = model, Symbols(seed, model)
        self.zero = ZeroCheck(self.symbols, limits)
        self.slopes = self.zero.slopes
        self.variables = [se.Symbol(name) for name in model.variables]
        self.measured = {self.variables[j] for j in model.counts}
        self.parts = parts or partition(
            model.occurrence, (j for j in range(len(self.variables)) if j not in model.counts)
        )
        self.pivots: dict[Formula, int] = {}
        self.rows: dict[int, Form] = {}
        self._solve()

    def _equation(self, i: int) -> Formula:
        equation = self.model.equations[i]
        return self.symbols.convert(equation.left) - self.symbols.convert(equation.right)

    def _row(self, i: int) -> Form:
        """The equation's gradient, with the chain rule applied for the variables solved so far."""
        occurrence = self.model.occurrence[i]
        if self.zero.exhausted or len(occurrence) > self.zero.limits.size:
            gradient = {self.variables[j]: self.zero.bounded(self.variables[j], fits=False) for j in occurrence}
        else:
            gradient = self.symbols.gradient(self._equation(i))
        return self._chained(gradient)

    def _chained(self, form: Form) -> Form:
        row: Form = {}
        for variable, entry in form.items():
            self._add(row, entry, self.slopes.get(variable, {variable: se.Integer(1)}))
        return row

    def _add(self, row: Form, factor: Formula, source: Form) -> None:
        self.symbols.work += len(source)
        for variable, entry in source.items():
            total = row.pop(variable, 0) + factor * entry
            if total != 0:
                row[variable] = self.zero.bounded(total)

    def _solve(self) -> None:
        parts, occurrence = self.parts, self.model.occurrence
        direct = {i for i in parts.redundant if all(j in self.model.counts for j in occurrence[i])}
        self._impose(sorted(direct))
        left: dict[int, Form] = {}
        for done, block in enumerate(parts.blocks):
            if done % 200 == 0:
                progress(f"implicit derivatives: block {done + 1:,} of {len(parts.blocks):,}")
            columns = [self.variables[j] for j in block.columns]
            most = len(columns) - self._homogeneous(block.rows, columns)
            rest = self._eliminate({i: self._row(i) for i in block.rows}, columns, most)
            left |= rest
            if most == len(columns) <= _EXPLICIT_BLOCK:
                self._solve_explicitly(columns)
                self._impose(rest)
            elif most < len(columns):
                # What is left of the last pivot is zero on one branch and not on the other.
                for row in rest.values():
                    row.update({v: self.zero.bounded(v, fits=False) for v in columns if v in row})
        self._impose(i for i in parts.redundant if i not in direct)
        left |= {i: self._row(i) for i in (*parts.redundant, *parts.unassigned)}
        earlier = list(self.slopes)
        self.rows = self._eliminate(
            left, [v for v in self.variables if v not in self.measured and v not in self.slopes]
        )
        for variable in earlier:
            if not self.slopes.keys().isdisjoint(self.slopes[variable]):
                self.slopes[variable] = self._chained(self.slopes[variable])

    def _solve_explicitly(self, columns: list[Formula]) -> None:
        zero = self.zero
        solved = [v for v in columns if v in self.pivots and zero.learn(self._equation(self.pivots[v]), v)]
        for variable in reversed(solved[:-1]):
            zero.solutions[variable] = self.symbols.tidy(zero.substituted(zero.solutions[variable]))

    def _homogeneous(self, rows: list[int], columns: list[Formula]) -> bool:
        """Whether zero solves the block. It is then regular at zero, and may well be singular where the plant runs."""
        if len(rows) == 1 or self.zero.exhausted:
            return False
        zero, own = dict.fromkeys(columns, se.Integer(0)), set(columns)
        for equation in map(self._equation, rows):
            if replaced(equation, {symbol: zero[symbol] for symbol in equation.free_symbols & own}) != 0:
                return False
        return any(linear_form(*self.model.equations[i][1:3]) is None for i in rows)

    def _impose(self, rows: Iterable[int]) -> None:
        """The measurements obey the redundant equations. Where one can be solved for a measurement, use that."""
        zero = self.zero
        for i in rows:
            if zero.exhausted or len(self.model.occurrence[i]) > 30:
                continue
            equation = self.symbols.tidy(zero.bounded(zero.substituted(zero.substituted(self._equation(i)))))
            if equation == 0 or not self.symbols.variables(equation) <= self.measured:
                continue
            # On the running branch a measurement is not zero, so F*(h1 - h2) = 0 means h1 = h2.
            sums = [factor for factor in self.symbols.factors(equation) if not factor.is_Symbol]
            equation = self.symbols.equal_arguments(sums[0]) if len(sums) == 1 else equation
            for symbol in sorted(
                equation.free_symbols - self.symbols.constants, key=lambda s: (s in self.measured, str(s))
            )[:-7:-1]:
                if symbol not in zero.solutions and zero.learn(equation, symbol):
                    break

    def _eliminate(self, rows: dict[int, Form], columns: Collection[Formula], most: float = inf) -> dict[int, Form]:
        where = defaultdict(set)
        for i, row in rows.items():
            for variable in row:
                where[variable].add(i)
        solved: dict[Formula, Form] = {}
        for variable in sorted(columns, key=lambda variable: len(where[variable])):
            holders = [i for i in where[variable] if i in rows and variable in rows[i]]
            holders.sort(key=lambda i: (not rows[i][variable].is_Number, len(rows[i]), i))
            for i in holders if len(solved) < most else ():
                verdict = self.zero.check(rows[i][variable]).verdict
                if verdict == ZERO:
                    del rows[i][variable]
                elif verdict == NONZERO:
                    row = rows.pop(i)
                    self.pivots[variable], solved[variable] = i, {}
                    self._add(solved[variable], -1 / row.pop(variable), row)
                    for other in holders:
                        if other != i and variable in rows[other]:
                            self._add(rows[other], rows[other].pop(variable), solved[variable])
                            for added in row:
                                where[added].add(other)
                    break
        for variable in reversed(solved):
            self.slopes[variable] = self._chained(solved[variable])
        return {i: self._chained(row) if solved.keys() & row.keys() else row for i, row in rows.items()}

    def trees(self, j: int) -> list[tuple[int, Node]]:
        """The zero check of each entry in column j of R, simplest first, up to the first Nonzero."""
        variable = self.variables[j]
        if holders := [i for i in self.rows if variable in self.rows[i]]:
            return self._first_nonzero(variable, holders, ())
        reached = (i for i in list(self.rows)[:200] if j in upstream(self.model.occurrence, self.parts.blocks, [i]))
        return [(i, Node(se.Integer(0), verdict=ZERO, reason="its terms cancel")) for i in islice(reached, 5)]

    def _first_nonzero(self, variable: Formula, holders: list[int], shaky: Collection[int]) -> list[tuple[int, Node]]:
        trees = []
        for i in sorted(holders, key=lambda i: (i in shaky, not self.rows[i][variable].is_Number, len(self.rows[i]))):
            trees.append((i, self.zero.check(self.rows[i][variable])))
            if trees[-1][1].verdict == NONZERO:
                break
        return trees

    def verdicts(self) -> tuple[Verdicts, set[int]]:
        """The classes, and the variables whose class is unknown."""
        free = set(self.variables) - self.measured - self.slopes.keys()
        # A row that may or may not hold a free variable may be a pivot in truth, and not a redundant equation.
        shaky = {i for i, row in self.rows.items() if not free.isdisjoint(row)}
        doubtful = {variable for i in shaky for variable in self.rows[i]} & free
        holders = defaultdict(list)
        for i, row in self.rows.items():
            for variable in row:
                holders[variable].append(i)
        moving, checked, unknown = set[int](), set[int](), set[int]()
        for j, variable in enumerate(self.variables):
            if j % 200 == 0:
                progress(f"zero checks: variable {j + 1:,} of {len(self.variables):,}")
            if variable in self.measured:
                found = [(t.verdict, i in shaky) for i, t in self._first_nonzero(variable, holders[variable], shaky)]
            else:
                found = []
                for other, slope in self.slopes.get(variable, {variable: se.Integer(1)}).items():
                    if other in free and (NONZERO, False) not in found:
                        found.append((self.zero.check(slope).verdict, other in doubtful))
            if (NONZERO, False) in found:
                (checked if variable in self.measured else moving).add(j)
            elif any(verdict in (NONZERO, UNKNOWN) for verdict, _ in found):
                unknown.add(j)
        return Verdicts(moving, checked, *self._roles(moving | unknown, shaky), len(free)), unknown

    def _roles(self, open_: set[int], shaky: set[int]) -> tuple[list[str], list[Block]]:
        roles = ["unassigned"] * len(self.model.equations)
        for i, row in self.rows.items():
            if i not in shaky:
                vanishes = all(self.zero.check(entry).verdict == ZERO for entry in row.values())
                roles[i] = "dependent" if vanishes else "redundant"
        rows = {j: self.pivots[v] for j, v in enumerate(self.variables) if v in self.pivots and j not in open_}
        groups = [block.columns for block in self.parts.blocks] + [self.parts.unobservable]
        kept = [columns for group in groups if (columns := [j for j in group if j in rows])]
        for i in rows.values():
            roles[i] = "assigned"
        return roles, [Block(self._needed([rows[j] for j in columns], open_), columns) for columns in kept]

    def _needed(self, rows: list[int], open_: set[int]) -> list[int]:
        """These equations, and those that served to eliminate the unobservable variables from them."""
        needed = dict.fromkeys(rows)
        for i in rows:
            for j in open_.intersection(self.model.occurrence[i]):
                if (pivot := self.pivots.get(self.variables[j])) is not None and pivot not in needed:
                    needed[pivot] = None
                    rows.append(pivot)
        return rows
