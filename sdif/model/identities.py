"""Calls of extensive functions, written so that any generic function keeps the identity."""

from collections.abc import Mapping

from sdif.model import expression as ex
from sdif.model.expression import Expr, Node
from sdif.model.operators import FUNCTION, PARAMETER


def per_unit(call: Node, extensive: Mapping[str, tuple[int, ...]]) -> Expr | None:
    """H(T, a, b) as (a + b) times a function of T and a/(a + b); None if the function is not extensive.

    >>> from sdif.model.notation import expression_text
    >>> expression_text(per_unit(("@H", "T", "a", "b"), {"H": (1, 2)}))
    '(a + b)*H per unit(T, a/(a + b))'
    """
    name, arguments = call[0].removeprefix(FUNCTION), call[1:]
    if (places := extensive.get(name)) is None:
        return None
    total = ex.add([arguments[k] for k in places])
    if total == 0:
        return 0
    rest = [ex.divide(a, total) if k in places else a for k, a in enumerate(arguments) if k != places[-1]]
    return ex.multiply([total, (f"{FUNCTION if rest else PARAMETER}{name} per unit", *rest)])
