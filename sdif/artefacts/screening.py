"""A quick proof that nothing can cancel in a linear model, which spares it the audit of its constants."""

from collections.abc import Sequence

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
        if not _gather(model.unfolded_sides(equation), names):
            return False
        leaders = list(map(leader_of, names))
        if len(set(leaders)) < len(leaders):
            return False
        for other in leaders:
            leader[other] = leaders[0]
    return True


def _gather(parts: Sequence[Expr], names: list[str], in_product: bool = False) -> bool:
    """Add each variable to `names`, as often as it stands. False unless each part is a sum of plain products."""
    for part in parts:
        if isinstance(part, str):
            names.append(part)
        elif isinstance(part, tuple) and (operator := part[0])[0] != ROUNDED:
            if operator not in ("+", "-", "*", "/") or (operator == "+" and in_product):
                return False
            if not _gather(part[1:], names, in_product or operator in "*/"):
                return False
    return True
