"""The usual ways in which a block is singular though it has equations enough.

The paper takes each matched block to be regular, and the pivots of a large one are too long to check. But most singular
blocks of a plant are so for a plain reason, which shows in the equations themselves: flows can all be scaled, levels or
angles can all be shifted, a flow can go round a loop, or some sum of the equations holds none of the variables.
"""

from collections import defaultdict
from collections.abc import Hashable, Sequence

from gmpy2 import mpq

from sdif.symbolic.graph import Formula, FormulaKind
from sdif.symbolic.implicit import Sdif, SolvedBlock
from sdif.symbolic.linear_relations import dependent_among, monomials_of
from sdif.symbolic.simplifier import Simplifier


def has_symmetry(simplifier: Simplifier, sdif: Sdif, residuals: Sequence[Formula], block: SolvedBlock) -> bool:
    """Whether the block is singular for one of those reasons."""
    own = set(block.variables)
    by_row: defaultdict[int, dict[Hashable, mpq]] = defaultdict(dict)
    shifts: defaultdict[Formula, dict[Hashable, mpq]] = defaultdict(dict)
    scalings: defaultdict[Formula, dict[Hashable, mpq]] = defaultdict(dict)
    for i in block.rows:
        for variable in (variable for variable in sdif.gradients[i] if variable in own):
            entry = sdif.gradients[i][variable]
            for monomial, coefficient in monomials_of(simplifier, entry).items():
                by_row[i][variable, monomial] = shifts[variable][i, monomial] = coefficient
            if simplifier.of(variable).powers:  # To scale a constant is to shift it.
                scaled = monomials_of(simplifier, _each_term_times(entry, variable))
                scalings[variable] |= {(i, monomial): coefficient for monomial, coefficient in scaled.items()}
    if len(by_row) - len(dependent_among(by_row)) < len(own):
        return True
    # A shift or a scaling may change an equation by a multiple of itself.
    multiples: list[dict[Hashable, mpq]] = [
        {(i, m): c for m, c in monomials_of(simplifier, residuals[i]).items()} for i in block.rows
    ]
    motions = [*shifts.values(), *scalings.values(), *(multiple for multiple in multiples if multiple)]
    return bool(dependent_among(dict(enumerate(motions))))


def _each_term_times(formula: Formula, factor: Formula) -> Formula:
    graph = formula.graph
    if formula.kind is not FormulaKind.SUM:
        return formula * factor
    return graph.sum([*((term * factor, weight) for term, weight in formula.operands), (factor, formula.number)])
