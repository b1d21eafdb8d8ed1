"""Residuals and Jacobians. All terms of one shape, such as `F*h(T, x)`, are evaluated together as arrays."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, TypeAlias

import gmpy2
import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from sdif.model.expression import Number
from sdif.witness.operators import RULES, RandomFunction, whole_power

Array: TypeAlias = NDArray[Any]
Functions: TypeAlias = Mapping[str, RandomFunction]

_UNKNOWN, _NUMBER, _PI = "unknown", "number", 0
_CROSSING = ("log", "log10", "sin", "cos", "tan", "tanh")


class _Step(NamedTuple):
    """One operation of a shape. For a leaf, `operands` holds its slot. `exposed`: the term vanishes with it."""

    operator: str
    operands: list[int]
    exposed: bool


class _Group(NamedTuple):
    """`slots[k]` says which unknown or number stands in leaf k of each distinct term.

    What leaves one unit enters the next, so most terms stand twice: `copies` has the distinct term of each.
    """

    steps: list[_Step]
    slots: Array
    copies: Array
    coefficients: Array


class Linearisation(NamedTuple):
    """The value of each term, how much cancels inside it, and its derivative by each leaf."""

    terms: Array
    cancelled: Array
    partials: Array


class System:
    def __init__(self, rows: Sequence[Sequence[tuple[Number, Any]]], index: Mapping[str, int]) -> None:
        self.shape = (len(rows), len(index))
        numbers: dict[Any, int] = {"pi": _PI}
        found: dict[Any, list[int]] = {}
        leaves: list[int] = []

        def shape_of(node: Any) -> Any:
            if type(node) is str:
                leaves.append(index[node])
                return _UNKNOWN
            if type(node) is not tuple or len(node) == 1:
                leaves.append(_PI if type(node) is tuple else numbers.setdefault(node, len(numbers)))
                return _NUMBER
            return (node[0], *[shape_of(a) for a in node[1:]])

        for i, terms in enumerate(rows):
            for coefficient, term in terms or [(0, 1)]:
                shape = shape_of(term)
                leaves += (numbers.setdefault(coefficient, len(numbers)), i)
                found.setdefault(shape, []).extend(leaves)
                leaves.clear()
        self._exact = list(numbers)[1:]
        self._numbers: dict[int, Array] = {0: np.array([math.pi, *(float(gmpy2.mpfr(v)) for v in self._exact)])}
        # The bits that it takes to tell the constants from rounder ones, such as 1 + 1e-150 from 1.
        lengths = (min(abs(v.numerator), v.denominator if v.denominator > 1 else abs(v)) for v in self._exact)
        self.longest_number = int(max(lengths, default=0)).bit_length()
        self.groups: list[_Group] = []
        term_rows, entry_terms, entry_columns, exposed = [], [], [], []
        self.nonlinear = np.zeros(len(index), bool)
        self.arities: dict[str, int] = {}
        count = 0
        for shape, flat in found.items():
            steps: list[_Step] = []
            slots = np.array(flat).reshape(-1, _flatten(shape, steps, 0, True) + 2).T.copy()
            keys = np.ascontiguousarray(slots[:-2].T).view(f"V{slots.itemsize * (len(slots) - 2)}").ravel()
            _, distinct, copies = np.unique(keys, return_index=True, return_inverse=True)
            self.groups.append(_Group(steps, slots[:-2, distinct], copies, slots[-2]))
            term_rows.append(slots[-1])
            for step in reversed(steps):
                if step.operator == _UNKNOWN:
                    entry_terms.append(np.arange(count, count + slots.shape[1]))
                    entry_columns.append(slots[step.operands[0]])
                    exposed.append(np.full(slots.shape[1], step.exposed))
                    self.nonlinear[entry_columns[-1]] |= len(steps) > 1
                elif step.operator[0] == "@":
                    self.arities[step.operator] = len(step.operands)
            count += slots.shape[1]
        sizes = [len(group.copies) for group in self.groups]
        # For each term: the sign of its coefficient, whether it keeps its sign, and whether it is a lone unknown.
        self.signs = np.sign(self._numbers[0][np.concatenate([group.coefficients for group in self.groups])])
        self.definite = np.repeat([not any(map(_changes_sign, group.steps)) for group in self.groups], sizes)
        self.plain = np.repeat([shape == _UNKNOWN for shape in found], sizes)
        nothing = [np.zeros(0, int)]
        self.term_row = np.concatenate(term_rows + nothing)
        self.entry_term = np.concatenate(entry_terms + nothing)
        self.entry_column = np.concatenate(entry_columns + nothing)
        self.entry_exposed = np.concatenate(exposed + nothing)
        self.entry_row = self.term_row[self.entry_term]
        cells, self._entry_cell = np.unique(self.entry_row * len(index) + self.entry_column, return_inverse=True)
        self.cell_row, self.cell_column = np.divmod(cells, len(index))
        self._row_starts = np.searchsorted(self.cell_row, np.arange(len(rows) + 1))

    def _constants(self, x: Array) -> Array:
        bits = gmpy2.get_context().precision if x.dtype == object else 0
        if bits not in self._numbers:
            self._numbers[bits] = np.array([gmpy2.const_pi(), *(gmpy2.mpfr(gmpy2.mpq(v)) for v in self._exact)], object)
        return self._numbers[bits]

    def _forward(self, group: _Group, x: Array, functions: Functions) -> list[Any]:
        constants = self._constants(x)
        values: list[Any] = []
        for operator, operands, _ in group.steps:
            if operator in (_UNKNOWN, _NUMBER):
                values.append((x if operator == _UNKNOWN else constants)[group.slots[operands[0]]])
            else:
                values.append(_rule(operator, functions)[0]([values[k] for k in operands]))
        return values

    def terms(self, x: Array, functions: Functions) -> Array:
        """The value of every term, in the precision of x: doubles, or gmpy2 numbers in the current context."""
        constants = self._constants(x)
        return np.concatenate(
            [constants[g.coefficients] * self._forward(g, x, functions)[-1][g.copies] for g in self.groups]
        )

    def linearise(self, x: Array, functions: Functions) -> Linearisation:
        terms, cancelled, partials = [], [], [x[:0]]
        for group in self.groups:
            values = self._forward(group, x, functions)
            coefficients, copies = self._constants(x)[group.coefficients], group.copies
            adjoints: dict[int, Any] = {}
            terms.append(coefficients * values[-1][copies])
            lost = np.zeros(len(values[-1]))
            for at in range(len(values) - 1, -1, -1):
                operator, operands, exposed = group.steps[at]
                adjoint = adjoints.pop(at, 1)
                if operator == _UNKNOWN:
                    partials.append(coefficients * (adjoint if type(adjoint) is int else adjoint[copies]))
                elif operator != _NUMBER:
                    parts = [values[k] for k in operands]
                    for k, slope in zip(operands, _rule(operator, functions)[1](parts, values[at]), strict=True):
                        if group.steps[k].operator != _NUMBER:
                            adjoints[k] = _times(adjoint, slope)
                    if exposed and x.dtype != object:
                        if operator in ("+", "offset"):
                            lost += abs(adjoint) * (sum(map(abs, parts)) - abs(values[at]))
                        elif operator in _CROSSING:
                            lost += abs(adjoint)
            cancelled.append(lost[copies] * abs(self._numbers[0][group.coefficients]))
        return Linearisation(np.concatenate(terms), np.concatenate(cancelled), np.concatenate(partials))

    def sums(self, x: Array, functions: Functions) -> tuple[Array, Array]:
        """How near zero each inner sum, logarithm or sine is, and how far apart the parts of each sum are."""
        large, small = [x[:0]], [x[:0]]
        for group in self.groups:
            if any(step.operator in ("+", *_CROSSING) for step in group.steps):
                values = self._forward(group, x, functions)
                for at, step in enumerate(group.steps):
                    if step.operator == "+":
                        parts = abs(np.array([values[k] for k in step.operands]))
                        large.append(abs(values[at]) / parts.max(axis=0))
                        small.append(parts.max(axis=0) / np.where(parts > 0, parts, np.inf).min(axis=0))
                    elif step.operator in _CROSSING:
                        large.append(abs(values[at]))
        return np.concatenate(large), np.concatenate(small)

    def saturated(self, x: Array, functions: Functions) -> bool:
        """Whether an exp or a tanh is so far out that a double no longer sees it change."""
        for group in self.groups:
            if steep := [step.operands[0] for step in group.steps if step.operator in ("exp", "tanh")]:
                values = self._forward(group, x, functions)
                if any(abs(values[k]).max() > 650 for k in steep):
                    return True
        return False

    def by_row(self, terms: Array) -> Array:
        return _totals(terms, self.term_row, self.shape[0])

    def by_cell(self, partials: Array) -> Array:
        return _totals(partials, self._entry_cell, len(self.cell_row))

    def matrix(self, cells: Array) -> Any:
        return csr_array((cells, self.cell_column, self._row_starts), shape=self.shape)

    def columns_in(self, rows: Array) -> Array:
        """A mask of the unknowns that stand in the masked rows."""
        return np.bincount(self.cell_column[rows[self.cell_row]], minlength=self.shape[1]) > 0

    def rows_with(self, columns: Array) -> Array:
        return np.bincount(self.cell_row[columns[self.cell_column]], minlength=self.shape[0]) > 0


def _times(a: Any, b: Any) -> Any:
    return b if type(a) is int and a == 1 else a if type(b) is int and b == 1 else a * b


def _changes_sign(step: _Step) -> bool:
    return step.exposed and step.operator in ("+", "-", "min", "max", *_CROSSING)


def _totals(values: Array, keys: Array, size: int) -> Array:
    if values.dtype != object:
        return np.bincount(keys, values, size).astype(float, copy=False)
    totals = np.full(size, gmpy2.mpfr(0), object)
    np.add.at(totals, keys, values)
    return totals


def _rule(operator: str, functions: Functions) -> tuple[Any, Any]:
    if operator in RULES:
        return RULES[operator]
    if operator[0] == "^":
        return whole_power(int(operator[1:]))
    return functions[operator].value, functions[operator].partials


def _flatten(shape: Any, steps: list[_Step], slot: int, exposed: bool) -> int:
    """Append the steps of a shape, operands first. Returns the next free slot."""
    if isinstance(shape, str):
        steps.append(_Step(shape, [slot], exposed))
        return slot + 1
    operands = []
    for k, part in enumerate(shape[1:]):
        passes = shape[0] in ("+", "offset", "-", "*", "abs", "min", "max") or (shape[0][0] in "/^" and k == 0)
        passes &= not (shape[0][1:].isdigit() and int(shape[0][1:]) % 2 == 0)
        slot = _flatten(part, steps, slot, exposed and passes)
        operands.append(len(steps) - 1)
    steps.append(_Step(shape[0], operands, exposed))
    return slot
