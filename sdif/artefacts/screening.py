"""A quick proof that nothing can cancel in a linear model, which spares it the audit of its constants."""

from sdif.model.expression import Expr
from sdif.model.operators import ROUNDED
from sdif.model.plant import Model


def nothing_cancels(model: Model) -> bool:
    """Whether every number in an elimination of independent equations is a product of the written constants.

    That is so if no coefficient is a sum, and no two variables are linked along two paths, as in a chain or a tree.

    >>> import sdif
    >>> nothing_cancels(sdif.parse("a = 1.01*b\\nb = 2.02*c")), nothing_cancels(sdif.parse("a = 1.01*b\\nb = a/1.01"))
    (True, False)
    """
    leader = {name: name for name in model.variables}

    def leader_of(name: str) -> str:
        while leader[name] != name:
            leader[name] = leader[leader[name]]
            name = leader[name]
        return name

    for equation in model.equations:
        names: list[str] = []
        if not all(_gather(side, names) for side in model.unfolded_sides(equation)):
            return False
        leaders = [leader_of(name) for name in names]
        if len(set(leaders)) < len(leaders):
            return False
        for other in leaders:
            leader[other] = leaders[0]
    return True


def _gather(expr: Expr, names: list[str], in_product: bool = False) -> bool:
    """Add each variable to `names`, as often as it stands. False unless this is a sum of plain products."""
    if not isinstance(expr, tuple):
        if isinstance(expr, str):
            names.append(expr)
        return True
    operator = expr[0]
    if operator[0] == ROUNDED:
        return True
    if operator not in ("+", "-", "*", "/") or (operator == "+" and in_product):
        return False
    return all(_gather(part, names, in_product or operator in "*/") for part in expr[1:])
