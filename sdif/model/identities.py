"""Expressions rewritten to show what they are: calls of extensive functions, and laws that are odd in a flow."""

from collections.abc import Mapping
from fractions import Fraction

from sdif.model import expression as ex
from sdif.model.expression import Expr, Node, Number
from sdif.model.operators import FUNCTION, PARAMETER

# The operator for u*|u|^(n - 1), with the operands u and n.
SIGNED_POWER = "signed power"
_MAY_HOLD_SWITCH = frozenset(("abs", "sign", "*", "/", "-", "sqrt", "^"))  # Those that `_powers` looks into, or finds.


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


def odd_law(product: Node) -> Expr | None:
    """The product with `Q*abs(Q)^n`, in any spelling, as one signed power: that is a smooth law, and no switch."""
    if not any(type(part) is tuple and part[0] in _MAY_HOLD_SWITCH for part in product[1:]):
        return None
    powers = _powers(product, 1)
    for switch, _ in powers:
        if not isinstance(switch, tuple) or switch[0] not in ("abs", "sign"):
            continue
        quantity = switch[1]
        own = (quantity, ("abs", quantity), ("sign", quantity))
        plain, size, sign = (sum(power for base, power in powers if base == form) for form in own)
        if (plain + sign) % 2 == 1 and plain + size >= 0 and (size or plain):
            law = (SIGNED_POWER, quantity, plain + size) if plain + size else ("sign", quantity)
            others = [(base, power) for base, power in powers if base not in own]
            above = ex.multiply([law, *(ex.power(base, power) for base, power in others if power > 0)])
            return ex.divide(above, ex.multiply([ex.power(base, -power) for base, power in others if power < 0]))
    return None


def _powers(node: Expr, power: Number) -> list[tuple[Expr, Number]]:
    """The factors of a product or quotient, each with its power. Only the powers of an `abs` are taken apart."""
    if not isinstance(node, tuple):
        return [(node, power)]
    if node[0] == "*":
        return [factor for part in node[1:] for factor in _powers(part, power)]
    if node[0] == "/":
        return _powers(node[1], power) + _powers(node[2], -power)
    if node[0] == "-":
        return [(-1, power), *_powers(node[1], power)]
    if node[0] in ("sqrt", "^") and isinstance(node[1], tuple) and node[1][0] == "abs":
        exponent = Fraction(1, 2) if node[0] == "sqrt" else node[2]
        if isinstance(exponent, int | Fraction):
            return [(node[1], power * exponent)]
    return [(node, power)]
