"""Proofs that equations contradict each other, and that terms vanish, by exact elimination.

Each nonlinear term counts as an unknown of its own. Variables that the equations fix are put in, and the
elimination is repeated.
"""

import random
from collections.abc import Collection, Container, Iterable
from fractions import Fraction
from typing import NamedTuple

from sdif.algebra.arithmetic import Arithmetic, Modular, Rational, Row, Undecided
from sdif.algebra.derivation import Deriver
from sdif.algebra.elimination import Elimination, columns_of, core
from sdif.model.errors import InputError, listing
from sdif.model.expression import BadConstant, Expr, Number, checked, signed_terms, substitute
from sdif.model.plant import Model

_ONE = 0
_NAMED = 30
_ROUNDS = 8
_PRUNING_WORK = 200_000


class _Outcome(NamedTuple):
    contradiction: bool
    rows: dict[int, Row]
    arithmetic: Arithmetic
    fixed: dict[Expr, Expr]


def examine(model: Model) -> list[Expr]:
    """The variables, and products of variables, that must be zero. Raises `InputError` on a contradiction."""
    rows = list(range(len(model.equations)))
    first = _eliminate(model, rows, {})
    if first.contradiction:
        raise _error(model, Deriver(first.rows, first.arithmetic).shortest(_ONE, ()) or rows)
    last = _propagate(model, rows, first)
    if last.contradiction:
        raise _error(model, _pruned(model, rows))
    return [term for term, value in last.fixed.items() if value == 0 and _is_product_of_variables(term)]


def repeated_rows(model: Model, kept: Container[int]) -> set[int]:
    """Equations that are, term by term, sums of multiples of the others.

    One that is `kept` is among them only if it repeats other such, or is a shorter such one with others added.
    """
    arithmetic = Modular(random.Random(0))
    forms, _ = _forms(model, range(len(model.equations)), {})
    rows = core(_in_numbers(forms, arithmetic))
    others = {i: row for i, row in rows.items() if i not in kept}
    sums = _sums_of_shorter(rows, others, arithmetic)
    rows = {i: row for i, row in rows.items() if i not in sums}
    return sums | Elimination(rows, arithmetic).eliminate(columns_of(rows), late=others).rest.keys()


def _sums_of_shorter(rows: dict[int, Row], others: dict[int, Row], arithmetic: Arithmetic) -> set[int]:
    """The rows that add something to the `others`, but nothing that shorter rows have not added already."""
    by_others = Elimination(others, arithmetic).eliminate(columns_of(others))
    added: dict[int, Row] = {}
    sums = set()
    for i in sorted(rows.keys() - others.keys(), key=lambda i: (len(rows[i]), i)):
        if own := by_others.express(rows[i]):
            if Elimination(added, arithmetic).eliminate(columns_of(added)).express(own):
                added[i] = own
            else:
                sums.add(i)
    return sums


def _is_product_of_variables(term: Expr) -> bool:
    if isinstance(term, tuple):
        return term[0] == "*" and all(isinstance(factor, str) for factor in term[1:])
    return isinstance(term, str)


def _propagate(model: Model, rows: list[int], outcome: _Outcome) -> _Outcome:
    fixed: dict[Expr, Expr] = {}
    for _ in range(_ROUNDS):
        if outcome.contradiction or not any(type(term) is str for term in outcome.fixed):
            break
        fixed |= outcome.fixed
        try:
            outcome = _eliminate(model, rows, fixed)
        except BadConstant:
            break
    return outcome._replace(fixed=fixed | outcome.fixed)


def _forms(
    model: Model, rows: Iterable[int], values: dict[Expr, Expr]
) -> tuple[dict[int, dict[int, Number]], dict[Expr, int]]:
    """The coefficients of each equation with these values put in, and the column of each term."""
    columns: dict[Expr, int] = {1: _ONE}
    forms: dict[int, dict[int, Number]] = {}
    variables = {name: value for name, value in values.items() if isinstance(name, str)}
    for i in rows:
        sides: list[Expr] = [model.equations[i].left, model.equations[i].right]
        form = forms[i] = {}
        for coefficient, term in signed_terms(*(substitute(side, variables) for side in sides) if values else sides):
            if type(term) is tuple and term[0] == "*":
                term = ("*", *sorted(term[1:], key=repr))
            j = columns.setdefault(term, len(columns))
            form[j] = form.get(j, 0) + coefficient
    return forms, columns


def _in_numbers(forms: dict[int, dict[int, Number]], arithmetic: Arithmetic) -> dict[int, Row]:
    return {i: {j: arithmetic.number(v) for j, v in form.items() if v} for i, form in forms.items()}


def _eliminate(model: Model, rows: list[int], values: dict[Expr, Expr]) -> _Outcome:
    (forms, columns), rng = _forms(model, rows, values), random.Random(0)
    for arithmetic in (Rational(), Modular(rng)):
        matrix = _in_numbers(forms, arithmetic)
        try:
            elimination = Elimination(matrix, arithmetic).eliminate(range(1, len(columns)))
            if any(elimination.rest.values()):
                return _Outcome(True, matrix, arithmetic, {})
            if isinstance(arithmetic, Modular):
                break
            free = {j: arithmetic.random(rng) for j in range(1, len(columns)) if j not in elimination.pivots}
            moving, solution = elimination.motion(free), elimination.motion({_ONE: arithmetic.number(1)})
            fixed = {term: solution.get(j, 0) for term, j in columns.items() if j != _ONE and j not in moving}
            exact = {term: checked(Fraction(int(v.numerator), int(v.denominator))) for term, v in fixed.items()}
            return _Outcome(False, matrix, arithmetic, dict(exact))
        except (Undecided, BadConstant):
            continue
    return _Outcome(False, matrix, arithmetic, {})


def _pruned(model: Model, rows: list[int]) -> list[int]:
    """Leave out ever smaller runs of equations for as long as the rest still contradict each other."""
    run, work = len(rows), 0
    while run > 1 and work < _PRUNING_WORK:
        run, start = (run + 1) // 2, 0
        while start < len(rows) and work < _PRUNING_WORK:
            rest = rows[:start] + rows[start + run :]
            work += len(rest)
            if _propagate(model, rest, _eliminate(model, rest, {})).contradiction:
                rows = rest
            else:
                start += run
    return rows


def _error(model: Model, rows: Collection[int]) -> InputError:
    equations = [model.equations[i] for i in (model.likeliest_first(rows) if len(rows) > _NAMED else sorted(rows))]
    if len(equations) == 1:
        return InputError(model.problem(f"the equation '{equations[0].label}' can never hold", equations[0].line))
    names = [
        f"'{eq.label}'" + (f" (line {eq.line})" if eq.line and eq.label[:5] != "line " else "") for eq in equations
    ]
    line = model.equations[max(rows)].line
    return InputError(model.problem(f"these equations contradict each other: {listing(names, _NAMED)}", line))
