"""The unknowns that the linear equations give one by one, and that so have one value in every solution."""

from collections import defaultdict

from sdif.model.expression import Expr, Number
from sdif.witness.simplify import Simplified


def stated_unknowns(simplified: Simplified) -> set[str]:
    """Their names. One equation must state a value, and others pass it on."""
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
