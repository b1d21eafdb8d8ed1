"""The switches that have one side only, since the linear equations or the bounds say so."""

from collections import defaultdict

from sdif.model.expression import Expr, Number
from sdif.witness.problem import SearchProblem
from sdif.witness.simplify import Simplified


def of_one_sign(problem: SearchProblem) -> set[str]:
    """The names of such switches, among those of other unknowns."""
    names = problem.simplified.names
    return _stated(problem.simplified) | {names[j] for j in problem.switches.tolist() if _is_bounded(problem, j)}


def _is_bounded(problem: SearchProblem, switch: int) -> bool:
    """Whether its quantity is linear, and the bounds of the variables keep it off zero."""
    model, simplified, unknowns = problem.model, problem.simplified, problem.unknowns
    least = most = 0.0
    # The row is the switch, less its quantity.
    for coefficient, term in simplified.rows[switch - len(model.variables) + len(model.equations)][1:]:
        if isinstance(term, tuple):
            return False
        j = simplified.index[term] if isinstance(term, str) else None
        ends = [float(coefficient) * end for end in ((1, 1) if j is None else (unknowns.low[j], unknowns.high[j]))]
        least, most = least + min(ends), most + max(ends)
    return bool(least > 0 or most < 0)


def _stated(simplified: Simplified) -> set[str]:
    """The unknowns that have one value in every solution. One equation must state a value, and others pass it on."""
    rows = [_names_in(terms) for terms in simplified.rows if not any(isinstance(term, tuple) for _, term in terms)]
    holding = defaultdict(list)
    for row in rows:
        for name in row:
            holding[name].append(row)
    found, ready = set(), [row for row in rows if len(row) == 1]
    while ready:
        for name in list(ready.pop()):
            found.add(name)
            for row in holding[name]:
                row.discard(name)
                if len(row) == 1:
                    ready.append(row)
    return found


def _names_in(terms: list[tuple[Number, Expr]]) -> set[str]:
    sums: dict[str, Number] = defaultdict(int)
    for coefficient, term in terms:
        if isinstance(term, str):
            sums[term] += coefficient
    return {name for name, coefficient in sums.items() if coefficient}
