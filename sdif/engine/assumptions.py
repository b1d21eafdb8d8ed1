"""What the SDIF paper takes for granted, and which of it has failed when the tree's class is wrong."""

from collections.abc import Collection
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from sdif.symbolic.sides import Decision

SMOOTH = "every function is differentiable (assumption 1)"
ONE_BRANCH = "a function that vanishes on one branch vanishes on all (assumption 2)"
REGULAR = "the Jacobian of the assigned equations is nonsingular (section 4.1)"
INDEPENDENT = "the measurements are independent (proposition vii)"
SIMPLIFIED = "formulas are fully simplified (proposition vii)"
EXACT = "the equations are exact as written (section 4.1)"


def failed_assumption(decision: "Decision", zeros: Collection[str]) -> str:
    """The first that the method had to lean on in this model. `zeros` are the running branch's zero variables."""
    from sdif.symbolic.judges import BySubstitution

    side, judge = decision.sides[0], decision.sides[0].judge
    if {variable.name for variable in side.sdif.variables if judge.vanishes(variable)} != set(zeros):
        return ONE_BRANCH
    if side.assumed:
        return REGULAR
    if len(decision.sides) > 1:
        return SMOOTH
    if isinstance(judge, BySubstitution) and judge.explicit.branched:
        return ONE_BRANCH
    return SIMPLIFIED if judge.calculus.elementary else INDEPENDENT
