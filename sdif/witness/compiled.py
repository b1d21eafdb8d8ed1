"""The terms of all equations, compiled to a short list of operations on arrays.

Each distinct term is a small graph, in which a part that stands twice is held once. All nodes that have the same
operator and the same height, in whatever term, form one *stage*. So the number of array operations depends on how
deep the formulas are, and not on how many there are. Values live in one *pool*: the numbers, then a copy of an unknown
for each place where it stands, and the inner nodes.
"""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import NamedTuple, TypeAlias, cast

import numpy as np

from sdif.model.expression import Expr, Node, Number
from sdif.model.identities import SIGNED_POWER
from sdif.model.operators import FUNCTION, OPERATORS, Maths, Operands, Operator, Quantity, Sign, whole_power
from sdif.numerics.arrays import Array

# A term with _UNKNOWN or _NUMBER in each leaf. A whole number stands for an inner node that came earlier.
_Shape: TypeAlias = Node | str | int

_UNKNOWN, _NUMBER = "unknown", "number"


def _signed_power(m: Maths, a: Operands) -> Quantity:
    size = cast(Quantity, abs(cast(Array, a[0])))
    return m.choose(a[0], 1, -1) * size ** a[1]


# Operators that only the search writes.
_OWN = {
    # u*|u|^(n - 1), the law of a pipe in which the flow may turn.
    SIGNED_POWER: Operator(
        SIGNED_POWER, _signed_power, lambda m, a, v: [a[1] * m.choose(a[0], a[0], -a[0]) ** (a[1] - 1), 0], Sign.FIRST
    ),
}


def operator_of(name: str) -> Operator | None:
    """The entry for an operator of a simplified equation; None for a dependency-only function."""
    if name in OPERATORS:
        return OPERATORS[name]
    return None if name[0] == FUNCTION else _OWN.get(name) or whole_power(int(name[1:]))


def sign_of(name: str) -> Sign:
    """When the operator's value is zero, and when it changes sign."""
    operator = operator_of(name)
    return operator.sign if operator else Sign.POSITIVE


class Stage(NamedTuple):
    """Places in the pool: `operands[k][n]` is operand k of the node `nodes[n]`.

    An operand that is `fixed` is a number. One that is `shared` may serve other nodes too. A node is `exposed` if
    its term changes sign with it.
    """

    operator: str
    nodes: Array
    operands: list[Array]
    fixed: tuple[bool, ...]
    shared: tuple[bool, ...]
    exposed: Array
    roots: Array  # The root of each node's term.


class _Step(NamedTuple):
    """One node of a shape. A leaf has no operands."""

    operator: str
    operands: tuple[int, ...]
    height: int


class CompiledTerms:
    """For each term: its row, root and coefficient; whether it is `definite` in sign, and `plain` (a lone unknown).

    For each *entry*, a place where an unknown stands: its term, column and leaf, and whether it is exposed.
    """

    def __init__(self, rows: Sequence[Sequence[tuple[Number, Expr]]], index: Mapping[str, int]) -> None:
        numbers: dict[Expr, int] = {}
        shapes = _by_shape(rows, index, numbers)
        self.numbers, self.size = list(numbers), len(numbers)
        self._stages: dict[tuple[int, str, tuple[bool, ...]], list[Stage]] = defaultdict(list)
        self._terms: list[tuple[Array, ...]] = []
        self._entries: list[tuple[Array, ...]] = [(*[np.zeros(0, int)] * 3, np.zeros(0, bool))]
        self._leaves: list[tuple[Array, Array]] = [(np.zeros(0, int), np.zeros(0, int))]
        self._count = 0
        for shape, flat in shapes.items():
            self._add_terms(shape, flat)
        self.term_row, self.term_root, self.term_coefficient, self.definite, self.plain = _joined(self._terms)
        self.entry_term, self.entry_column, self.entry_leaf, self.entry_exposed = _joined(self._entries)
        self.leaf, self.leaf_column = _joined(self._leaves)
        self.stages = [_merged(self._stages[key]) for key in sorted(self._stages)]

    def _add_terms(self, shape: _Shape, flat: list[int]) -> None:
        """Add all terms of one shape. What leaves one unit enters the next, so most stand twice: those are merged."""
        steps: list[_Step] = []
        _flatten(shape, steps, [])
        leaves = sum(not step.operands for step in steps)
        slots = np.array(flat).reshape(-1, leaves + 2).T
        keys = np.ascontiguousarray(slots[:-2].T).view(f"V{slots.itemsize * leaves}").ravel()
        _, distinct, copies = np.unique(keys, return_index=True, return_inverse=True)
        terms = np.arange(self._count, self._count + len(copies))
        self._count += len(copies)
        exposed, users = _exposure(steps)
        places, leaf_slots = [], iter(slots)
        for step, is_exposed in zip(steps, exposed, strict=True):
            if step.operator == _NUMBER:
                places.append(next(leaf_slots)[distinct])
                continue
            places.append(np.arange(self.size, self.size + len(distinct)))
            self.size += len(distinct)
            if step.operator == _UNKNOWN:
                columns = next(leaf_slots)
                self._leaves.append((places[-1], columns[distinct]))
                self._entries.append((terms, columns, places[-1][copies], np.full(len(terms), is_exposed)))
        for step, nodes, is_exposed in zip(steps, places, exposed, strict=True):
            if step.operands:
                fixed = tuple(steps[k].operator == _NUMBER for k in step.operands)
                shared = tuple(users[k] > 1 for k in step.operands)
                operands, mask = [places[k] for k in step.operands], np.full(len(nodes), is_exposed)
                stage = Stage(step.operator, nodes, operands, fixed, shared, mask, places[-1])
                self._stages[step.height, step.operator, fixed].append(stage)
        definite = not any(is_exposed and _may_turn(step) for step, is_exposed in zip(steps, exposed, strict=True))
        flags = np.full(len(terms), definite), np.full(len(terms), shape == _UNKNOWN)
        self._terms.append((slots[-1], places[-1][copies], slots[-2], *flags))


def _by_shape(
    rows: Sequence[Sequence[tuple[Number, Expr]]], index: Mapping[str, int], numbers: dict[Expr, int]
) -> dict[_Shape, list[int]]:
    """For each shape, term after term: the column or number in each leaf, the coefficient's number, and the row."""
    found: dict[_Shape, list[int]] = defaultdict(list)
    leaves: list[int] = []
    seen: dict[int, int] = {}

    def shape_of(node: Expr) -> _Shape:
        if type(node) is not tuple or node[0] in ("pi", "about"):
            leaves.append(numbers.setdefault(node, len(numbers)))
            return _NUMBER
        if id(node) in seen:
            return seen[id(node)]
        shape = [node[0]]
        for part in node[1:]:
            if type(part) is str:
                leaves.append(index[part])
                shape.append(_UNKNOWN)
            else:
                shape.append(shape_of(part))
        seen[id(node)] = len(seen)
        return tuple(shape)

    for i, terms in enumerate(rows):
        for coefficient, term in terms or [(0, 1)]:
            if type(term) is str:
                found[_UNKNOWN] += (index[term], numbers.setdefault(coefficient, len(numbers)), i)
                continue
            shape = shape_of(term)
            leaves += (numbers.setdefault(coefficient, len(numbers)), i)
            found[shape] += leaves
            leaves.clear()
            seen.clear()
    return found


def _flatten(shape: _Shape, steps: list[_Step], inner: list[int]) -> int:
    """Append the steps of a shape, operands first, and return its own."""
    if isinstance(shape, int):
        return inner[shape]
    if isinstance(shape, str):
        steps.append(_Step(shape, (), 0))
    else:
        operands = tuple([_flatten(part, steps, inner) for part in shape[1:]])
        inner.append(len(steps))
        steps.append(_Step(shape[0], operands, 1 + max(steps[k].height for k in operands)))
    return len(steps) - 1


def _exposure(steps: list[_Step]) -> tuple[list[bool], list[int]]:
    """Whether each step can change the sign of the term, and how many steps use it."""
    exposed, users = [False] * (len(steps) - 1) + [True], [0] * len(steps)
    for at in reversed(range(len(steps))):
        for k, operand in enumerate(steps[at].operands):
            sign = sign_of(steps[at].operator)
            passes = sign in (Sign.SUM, Sign.FACTORS, Sign.CHOICE) or (sign is Sign.FIRST and k == 0)
            exposed[operand] |= exposed[at] and passes
            users[operand] += 1
    return exposed, users


def _may_turn(step: _Step) -> bool:
    """Whether a node may be negative although the unknowns are positive."""
    if not step.operands:
        return False
    return step.operator == "-" or sign_of(step.operator) in (Sign.SUM, Sign.CHOICE, Sign.CROSSES)


def _joined(records: Sequence[Sequence[Array]]) -> list[Array]:
    return [np.concatenate(field) for field in zip(*records, strict=True)]


def _merged(stages: list[Stage]) -> Stage:
    nodes, exposed, roots = _joined([(stage.nodes, stage.exposed, stage.roots) for stage in stages])
    shared = tuple(map(any, zip(*(stage.shared for stage in stages), strict=True)))
    operands = _joined([stage.operands for stage in stages])
    return Stage(stages[0].operator, nodes, operands, stages[0].fixed, shared, exposed, roots)
