"""Residuals and Jacobians of a system of equations, in doubles or in high precision.

The slopes come from automatic differentiation in reverse mode, over the stages of `compiled.py`.
"""

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple, TypeAlias

import gmpy2
import numpy as np
from scipy.sparse import csr_array

from sdif.algebra.evaluation import Real
from sdif.model.expression import Expr, Number
from sdif.model.operators import Domain, Operator, Sign
from sdif.numerics.arrays import Array
from sdif.numerics.definite import DefiniteSolver
from sdif.witness.compiled import CompiledTerms, Stage, operator_of, sign_of
from sdif.witness.numbers import Precise, maths_for, totals

Functions: TypeAlias = Mapping[str, Operator]


class Linearisation(NamedTuple):
    """The value of each term, how much cancels inside it, and its derivative by each entry."""

    terms: Array
    cancelled: Array
    partials: Array


class _Evaluation(NamedTuple):
    x: Array
    functions: Functions
    bits: int
    pool: Array


class System:
    """Each row is a sum of terms. A *cell* is a place in the Jacobian; several entries of the forest may share one."""

    def __init__(self, rows: Sequence[Sequence[tuple[Number, Expr]]], index: Mapping[str, int]) -> None:
        self.shape = (len(rows), len(index))
        self.compiled = compiled = CompiledTerms(rows, index)
        self.term_row, self.entry_term, self.entry_column = (
            compiled.term_row,
            compiled.entry_term,
            compiled.entry_column,
        )
        self.entry_row = self.term_row[self.entry_term]
        cells, self.entry_cell = np.unique(self.entry_row * len(index) + self.entry_column, return_inverse=True)
        self.cell_row, self.cell_column = np.divmod(cells, len(index))
        self._row_starts = np.searchsorted(self.cell_row, np.arange(len(rows) + 1))
        self._numbers = {0: np.array([float(_precise(number)) for number in compiled.numbers])}
        self._units = np.array([number if number in (1, -1) else 0 for number in compiled.numbers], int)
        self.signs = np.sign(self._numbers[0][compiled.term_coefficient])
        self.nonlinear = np.bincount(self.entry_column, ~compiled.plain[self.entry_term], len(index)) > 0
        self._branches = any(stage.operator == "if" for stage in compiled.stages)
        self.solver = DefiniteSolver()  # For one step at a time: each factorisation replaces the last.
        # Polishing ends on the precise residuals at its solution. The values behind them serve again, up to `cells`.
        self._last: _Evaluation | None = None

    @property
    def longest_number(self) -> int:
        """The bits that it takes to tell the constants from rounder ones, such as 1 + 1e-150 from 1."""
        exact = (v for v in self.compiled.numbers if not isinstance(v, str | tuple))
        lengths = (min(abs(v.numerator), v.denominator if v.denominator > 1 else abs(v.numerator)) for v in exact)
        return max(lengths, default=0).bit_length()

    def _constants(self, x: Array) -> Array:
        bits = _bits_of(x)
        if bits not in self._numbers:
            self._numbers[bits] = np.array([_precise(number) for number in self.compiled.numbers], object)
        return self._numbers[bits]

    def _forward(self, x: Array, functions: Functions) -> Array:
        if (last := self._last) and last.x is x and last.functions is functions and last.bits >= _bits_of(x):
            return last.pool
        return self._completed(self._leaves(x), functions)

    def _leaves(self, x: Array) -> Array:
        """A pool with only the numbers and the unknowns in it."""
        compiled = self.compiled
        pool = np.empty((compiled.size, *x.shape[1:]), x.dtype)
        pool[: len(compiled.numbers)].T[...] = self._constants(x)
        pool[compiled.leaf] = x[compiled.leaf_column]
        return pool

    def _completed(self, pool: Array, functions: Functions) -> Array:
        maths = maths_for(pool)
        for stage in self.compiled.stages:
            operator = operator_of(stage.operator) or functions[stage.operator]
            operands = [pool[places] for places in stage.operands]
            if stage.operator == "^" and isinstance(maths, Precise):
                pool[stage.nodes] = maths.power(*operands)
            else:
                pool[stage.nodes] = operator.value(maths, operands)
        return pool

    def terms(self, x: Array, functions: Functions) -> Array:
        """The value of every term, in the precision of x: doubles, or gmpy2 numbers in the current context."""
        pool = self._forward(x, functions)
        return self._times(pool, self.compiled.term_coefficient, pool[self.compiled.term_root])

    def _times(self, pool: Array, numbers: Array, values: Array) -> Array:
        """The values times these numbers of the pool. Most are 1 or -1, which saves work in high precision."""
        if values.dtype != object:
            products: Array = pool[numbers] * values
            return products
        units, products = self._units[numbers], values.copy()
        products[units < 0] = -values[units < 0]
        products[units == 0] = pool[numbers[units == 0]] * values[units == 0]
        return products

    def residuals(self, x: Array, functions: Functions) -> Array:
        """The left side less the right, for each equation."""
        if x.dtype != object:
            return self.by_row(self.terms(x, functions))
        self._last = None  # Frees the old pool before the new one is built.
        pool, numbers = self._forward(x, functions), self.compiled.term_coefficient
        x.flags.writeable = False  # The pool is found again by the identity of x, so x must not change.
        self._last = _Evaluation(x, functions, _bits_of(x), pool)
        # Subtracting a term spares negating it.
        values, minus = pool[self.compiled.term_root], self._units[numbers] < 0
        sums = totals(self._times(pool, numbers[~minus], values[~minus]), self.term_row[~minus], self.shape[0])
        np.subtract.at(sums, self.term_row[minus], values[minus])
        return sums

    def linearise(self, x: Array, functions: Functions) -> Linearisation:
        """`x` may have a column for each of several points. What cancels is then not counted."""
        compiled, pool = self.compiled, self._forward(x, functions)
        partials, lost = self._backward(pool, functions)
        terms = self._times(pool, compiled.term_coefficient, pool[compiled.term_root])
        return Linearisation(
            terms, abs(self._numbers[0][compiled.term_coefficient]) * lost[compiled.term_root], partials
        )

    def cells(self, x: Array, functions: Functions) -> Array:
        """The Jacobian alone."""
        pool, self._last = self._forward(x, functions), None
        return self.by_cell(self._backward(pool, functions)[0])

    def shifted_partials(self, x: Array, functions: Functions, entries: Array, shift: Array) -> Array:
        """The partials, if the unknowns are shifted at these entries alone."""
        pool = self._leaves(x)
        pool[self.compiled.entry_leaf[entries]] = x[self.entry_column[entries]] + shift
        return self._backward(self._completed(pool, functions), functions)[0]

    def _backward(self, pool: Array, functions: Functions) -> tuple[Array, Array]:
        """The partial of each entry, and what cancels under each root.

        All terms are differentiated at once, in reverse: `adjoints` holds the slope of its term by each node.
        """
        compiled, maths, precise = self.compiled, maths_for(pool), pool.dtype == object
        zero, one = (gmpy2.mpfr(0), gmpy2.mpfr(1)) if precise else (0.0, 1.0)
        adjoints, lost = np.full(pool.shape, zero, pool.dtype), np.zeros(compiled.size)
        adjoints[compiled.term_root] = one
        for stage in reversed(compiled.stages):
            operator = operator_of(stage.operator) or functions[stage.operator]
            parts, value, adjoint = [pool[p] for p in stage.operands], pool[stage.nodes], adjoints[stage.nodes]
            for k, slope in enumerate(operator.slopes(maths, parts, value)):
                if stage.fixed[k]:
                    continue
                passed = adjoint if isinstance(slope, int) and slope == 1 else adjoint * slope
                if self._branches:
                    passed = np.where(adjoint == 0, adjoint, passed)  # A branch that is not taken may be undefined.
                if stage.operator in ("min", "max", "if"):
                    passed = np.where(slope == 0, zero, passed)  # Flat, even under the infinite slope of a root.
                if stage.shared[k]:
                    np.add.at(adjoints, stage.operands[k], passed)
                else:
                    adjoints[stage.operands[k]] = passed
            if not precise and pool.ndim == 1 and operator.sign in (Sign.SUM, Sign.CROSSES):
                amount = sum(map(abs, parts)) - abs(value) if operator.sign is Sign.SUM else 1
                np.add.at(lost, stage.roots, np.where(stage.exposed & (adjoint != 0), abs(adjoint) * amount, 0))
        return self._times(pool, compiled.term_coefficient[self.entry_term], adjoints[compiled.entry_leaf]), lost

    @property
    def constant_cells(self) -> Array:
        """A mask of the cells that are just a coefficient."""
        entries = np.bincount(self.entry_cell, minlength=len(self.cell_row))
        plain = np.bincount(self.entry_cell, self.compiled.plain[self.entry_term], len(self.cell_row))
        mask: Array = (entries == 1) & (plain == 1)
        return mask

    def _stages(self, x: Array, functions: Functions) -> Iterator[tuple[Stage, list[Array], Array]]:
        pool = self._forward(x, functions)
        for stage in self.compiled.stages:
            yield stage, [pool[places] for places in stage.operands], pool[stage.nodes]

    def count_calls(self) -> int:
        """How often dependency-only functions are evaluated."""
        return sum(len(stage.nodes) for stage in self.compiled.stages if operator_of(stage.operator) is None)

    def calls(self, x: Array, functions: Functions) -> dict[str, Array]:
        """For each dependency-only function, its operands: a column for each call."""
        found: dict[str, list[Array]] = {}
        for stage, operands, _ in self._stages(x, functions):
            if operator_of(stage.operator) is None:
                found.setdefault(stage.operator, []).append(np.array(operands))
        return {name: np.hstack(parts) for name, parts in found.items()}

    def hollow_terms(self, x: Array, functions: Functions, tolerance: float) -> Array:
        """A mask of the terms in which an inner sum, a logarithm or a sine is zero."""
        hollow = np.zeros(self.compiled.size, bool)
        for stage, operands, value in self._stages(x, functions):
            sign = sign_of(stage.operator)
            if sign in (Sign.SUM, Sign.CROSSES):
                size = abs(np.array(operands)).max(axis=0) if sign is Sign.SUM else 1
                hollow[stage.roots[abs(value) < tolerance * size]] = True
        return hollow[self.compiled.term_root]

    def widest_sum(self, x: Array, functions: Functions) -> float:
        """The largest ratio of two parts of an inner sum."""
        widest = 1.0
        for stage, operands, _ in self._stages(x, functions):
            if sign_of(stage.operator) is Sign.SUM:
                parts = np.nan_to_num(abs(np.array(operands)))
                widest = max(widest, (parts.max(axis=0) / np.where(parts > 0, parts, np.inf).min(axis=0)).max())
        return widest

    def curved(self) -> Array:
        """A mask of the unknowns that stand twice in one term, or inside more than sums, products and stand-ins."""
        compiled, inside = self.compiled, np.zeros(self.compiled.size, bool)
        for stage in reversed(compiled.stages):
            straight = stage.operator in ("+", "-", "*") or operator_of(stage.operator) is None
            for k, places in enumerate(stage.operands):
                bends = not (straight or (stage.operator == "/" and k == 0))
                inside[places[inside[stage.nodes] | bends]] = True
        pairs, times = np.unique(self.entry_term * self.shape[1] + self.entry_column, return_counts=True)
        columns = np.concatenate([self.entry_column[inside[compiled.entry_leaf]], pairs[times > 1] % self.shape[1]])
        return np.bincount(columns, minlength=self.shape[1]) > 0

    def largest_exponent(self, x: Array, functions: Functions) -> float:
        """The size of the largest operand of an exp, a tanh or the like."""
        largest = 0.0
        for stage, operands, _ in self._stages(x, functions):
            if (operator := operator_of(stage.operator)) and operator.domain_of(0) is Domain.MODERATE:
                largest = max(largest, abs(operands[0]).max())
        return largest

    def by_row(self, terms: Array) -> Array:
        """The sum of the terms of each equation."""
        return totals(terms, self.term_row, self.shape[0])

    def by_cell(self, partials: Array) -> Array:
        """The entries of the Jacobian, from the slope by each place where an unknown stands."""
        return totals(partials, self.entry_cell, len(self.cell_row))

    def matrix(self, cells: Array) -> csr_array:
        """The Jacobian with these entries."""
        return csr_array((cells, self.cell_column, self._row_starts), shape=self.shape)

    def columns_in(self, rows: Array) -> Array:
        """A mask of the unknowns that stand in the masked rows."""
        return np.bincount(self.cell_column[rows[self.cell_row]], minlength=self.shape[1]) > 0

    def rows_with(self, columns: Array) -> Array:
        """A mask of the rows in which a masked unknown stands."""
        return np.bincount(self.cell_row[columns[self.cell_column]], minlength=self.shape[0]) > 0


def _bits_of(x: Array) -> int:
    """The precision in which a point is evaluated; 0 for doubles."""
    bits: int = gmpy2.get_context().precision if x.dtype == object else 0
    return bits


def _precise(number: Expr) -> Real:
    if isinstance(number, tuple):
        return gmpy2.const_pi() if number[0] == "pi" else _precise(number[1])
    return gmpy2.mpfr(gmpy2.mpq(number))
