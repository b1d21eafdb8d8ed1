"""What the SDIF paper takes for granted, and which of it has failed when the tree's class is wrong."""

from collections.abc import Collection
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from sdif.symbolic.classes import TreeVerdicts

SMOOTH = "every function is differentiable (assumption 1)"
ONE_BRANCH = "a function that vanishes on one branch vanishes on all (assumption 2)"
REGULAR = "the Jacobian of the assigned equations is nonsingular (section 4.1)"
INDEPENDENT = "the measurements are independent (proposition vii)"
SIMPLIFIED = "formulas are fully simplified (proposition vii)"
EXACT = "the equations are exact as written (section 4.1)"


def failed_assumption(tree: "TreeVerdicts", zeros: Collection[str]) -> str:
    """The first that the tree had to lean on in this model. `zeros` are the running branch's zero variables."""
    sdif = tree.sides[0].sdif
    if {variable.name for variable in sdif.variables if sdif.explicit.vanishes(variable)} != set(zeros):
        return ONE_BRANCH
    if sdif.assumed:
        return REGULAR
    if not sdif.explicit.complete:
        return INDEPENDENT
    if len(tree.sides) > 1:
        return SMOOTH
    return SIMPLIFIED if sdif.calculus.elementary and not sdif.explicit.branched else ONE_BRANCH
