"""The two ways to tell whether an entry of Dmx or R is zero: by the zero-check tree, and by substitution."""

from functools import cached_property
from typing import NamedTuple

from sdif.model.expression import linear_form
from sdif.model.plant import Model
from sdif.model.runtime import progress
from sdif.symbolic.calculus import Calculus, Sides
from sdif.symbolic.derivatives import derivatives_on
from sdif.symbolic.explicit import Explicit, substituted
from sdif.symbolic.graph import Formula
from sdif.symbolic.implicit import WORK, Sdif, SolvedBlock
from sdif.symbolic.linear_relations import dependent_equations, simplifier_for
from sdif.symbolic.rational import Budget, Rationals
from sdif.symbolic.signs import Signs
from sdif.symbolic.simplifier import Simplifier
from sdif.symbolic.symmetries import has_symmetry
from sdif.symbolic.zero_check import NONZERO, TreeCounts, TreeLimits, ZeroCheck

_BUDGET_PER_WORK, _WORK_PER_SUBSTITUTION = 4, 100
# A model of more variables than this has smaller trees, in proportion.
_FULL_TREES, _LEAST_SHARE = 100, 0.05
_DEPENDENCE_SHARE = 20  # Free to choose any pivots, that elimination needs little work if it is to be of use.
_SYMMETRY_BUDGET = 200_000
_STEADY_SIZE = 300  # Terms of a pivot whose derivatives are looked at before it is taken to be nonzero.


class Allowance(NamedTuple):
    """The `work` of elimination is for each side of the switches; the `budget` and the `counts` are for all."""

    work: int
    seed: int
    budget: Budget
    counts: TreeCounts


def allowance(work: int = WORK, seed: int = 0) -> Allowance:
    """An allowance of which nothing is spent yet."""
    return Allowance(work, seed, Budget(_BUDGET_PER_WORK * work), TreeCounts())


class ByTree:
    """The paper's method, on one side of the model's switches. `sdif` has Dmx and R."""

    def __init__(self, model: Model, sides: Sides, allowed: Allowance) -> None:
        self.model, self.allowed = model, allowed
        self.calculus = Calculus(model, sides)
        self.residuals = [self.calculus.residual(equation) for equation in model.equations]
        self.measured = set(map(self.calculus.graph.variable, model.sensors))
        self.linear = all(linear_form(equation.left, equation.right) is not None for equation in model.equations)

    @cached_property
    def sdif(self) -> Sdif:
        if self.linear:
            return Sdif(self.calculus, self.residuals, self, self.allowed.work)
        dependent = dependent_equations(self.calculus, self.residuals, self.measured)
        return Sdif(self.calculus, self.residuals, self, self.allowed.work, dependent, thrifty=True)

    @cached_property
    def simplifier(self) -> Simplifier:
        if self.linear:  # Every entry is a number.
            return Simplifier(self.calculus.graph)
        return simplifier_for(self.calculus, self.residuals, self.measured, self.allowed.budget)

    @cached_property
    def zero(self) -> ZeroCheck:
        equations = [] if self.linear else self.residuals
        derivatives = derivatives_on(self.calculus, self.simplifier, equations, self.allowed.work // _DEPENDENCE_SHARE)
        share = min(1, max(_LEAST_SHARE, _FULL_TREES / (len(self.model.variables) or 1)))
        return ZeroCheck(derivatives, Signs(self.calculus, self.simplifier), self.allowed.counts, share)

    def vanishes(self, formula: Formula) -> bool:
        """See `Algebra`."""
        return self.simplifier.vanishes(formula)

    def doubt(self, formula: Formula) -> int:
        """See `Algebra`."""
        return self.simplifier.doubt(formula)

    def is_nonzero(self, formula: Formula, limits: TreeLimits) -> bool:
        """Whether the formula is shown not to be zero."""
        return self.zero.check(formula, limits).verdict == NONZERO

    def is_taken_as_regular(self, block: SolvedBlock, undecided: list[Formula]) -> bool:
        """Whether a matched block gets the benefit of the doubt, though these pivots of it are not decided."""
        factors = (factor for pivot in undecided for factor in self.simplifier.of(pivot).numerator)
        if any(f.size <= _STEADY_SIZE and self.zero.may_be_zero(f) for f in factors):
            return False
        # The budget may be spent by now, and a veiled sum would hide a symmetry.
        afresh = Simplifier(self.calculus.graph, self.simplifier.equal, Rationals(Budget(_SYMMETRY_BUDGET)))
        return not has_symmetry(afresh, self.sdif, self.residuals, block)


class BySubstitution(ByTree):
    """Substitutes the equations that can be solved explicitly. What still holds an implicit variable gets a tree."""

    @cached_property
    def explicit(self) -> Explicit:
        progress("substituting the equations that can be solved explicitly")
        work, seed, _, _ = self.allowed
        return substituted(self.calculus, self.residuals, seed, work // _WORK_PER_SUBSTITUTION)

    @cached_property
    def sdif(self) -> Sdif:
        return Sdif(self.calculus, self.residuals, self, self.allowed.work)

    @property
    def is_certain(self) -> bool:
        """Whether every equation was substituted and every block solved, with no choice of a root."""
        return self.explicit.complete and not (self.explicit.branched or self.sdif.hard)

    def vanishes(self, formula: Formula) -> bool:
        return self.explicit.vanishes(formula)

    def doubt(self, formula: Formula) -> int:
        return 0 if self.explicit.independent(formula) else 1

    def is_nonzero(self, formula: Formula, limits: TreeLimits) -> bool:
        if self.explicit.first[formula] is None:  # It is undefined where the equations hold.
            return False
        return self.explicit.independent(formula) or super().is_nonzero(formula, limits)
