"""Large parts that stand in several places, as Pyomo's named expressions do, each under a name of its own."""

from collections import Counter
from collections.abc import Container, Sequence
from itertools import count

from sdif.model import limits
from sdif.model.expression import Expr, Node
from sdif.model.operators import FUNCTION

# A smaller part is easier to read in place than to look up.
_LEAST_NODES = 16


def named_parts(exprs: Sequence[Expr], taken: Container[str]) -> tuple[dict[str, Expr], list[Expr]]:
    """The parts, each after those that it uses; and the expressions, with a call of no arguments for each part."""
    distinct: dict[Node, int] = {}  # An operator with its operands, where an inner operand is (its number,).
    by_id: dict[int, int] = {}
    sizes: list[int] = []
    uses: Counter[int] = Counter()

    def number(node: Node) -> int:
        if id(node) not in by_id:
            key = (node[0], *[(number(part),) if isinstance(part, tuple) else part for part in node[1:]])
            if key not in distinct:
                distinct[key] = len(sizes)
                inner = [part[0] for part in key[1:] if isinstance(part, tuple)]
                sizes.append(len(key) - len(inner) + sum(sizes[k] for k in inner))
                uses.update(inner)
            by_id[id(node)] = distinct[key]
        return by_id[id(node)]

    uses.update([number(expr) for expr in exprs if isinstance(expr, tuple)])
    names = (name for k in count(1) if (name := f"part{k}") not in taken)
    parts: dict[str, Expr] = {}
    written: list[Expr] = []
    for key, k in distinct.items():
        node: Expr = (key[0], *[written[part[0]] if isinstance(part, tuple) else part for part in key[1:]])
        if uses[k] > 1 and _LEAST_NODES <= sizes[k] <= limits.FORMULA_TERMS:
            parts[name := next(names)] = node
            node = (FUNCTION + name,)
        written.append(node)
    return parts, [written[by_id[id(expr)]] if isinstance(expr, tuple) else expr for expr in exprs]
