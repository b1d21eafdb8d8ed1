"""The model's equations, rewritten so that a search cannot leave their domain.

Each argument of exp, log or sqrt and each compound denominator becomes an auxiliary unknown with an equation of
its own. `k*exp(-E/T)` is then never 0 or infinity at a start: the auxiliary starts small, and pulls T along.
"""

from typing import Any, NamedTuple

from sdif.model import expression as ex
from sdif.model.expression import Expr, Number
from sdif.model.plant import Model


class Auxiliary(NamedTuple):
    """`kind` is exponent, positive, denominator, factor or switch. `owner` is the first equation that needs it."""

    kind: str
    owner: int


class Lifted:
    """`rows` holds the terms of each equation of the model, then those of `auxiliary k - its value`.

    The unknowns are the model's variables, then the auxiliaries, then the `constants`: parameters with no value,
    a scale and an offset for each dependency-only function, and a softening of smoothed switches that ends as 0.
    If `direct`, only abs, min and max get auxiliaries:
    from a good start, sharp terms such as a smoothed maximum are easier to follow as they are written.
    """

    def __init__(self, model: Model, direct: bool = False) -> None:
        self.model, self.direct = model, direct
        self.auxiliaries: list[Auxiliary] = []
        self.positive: set[str] = set()
        self.angles: set[str] = set()
        self.constants: dict[str, None] = {}
        self._known: dict[tuple[str, Expr], str] = {}
        self._definitions: list[list[tuple[Number, Any]]] = []
        self.rows = []
        for self._owner, equation in enumerate(model.equations):
            terms = ex.signed_terms(equation.left, equation.right)
            self.rows.append([(c, self._lift(term) if type(term) is tuple else term) for c, term in terms])
        self.rows += self._definitions
        self.names = [*model.variables, *self._known.values(), *self.constants]
        self.index = {name: j for j, name in enumerate(self.names)}

    def _constant(self, name: str) -> str:
        self.constants[name] = None
        return name

    def _auxiliary(self, kind: str, lifted: Any) -> Expr:
        if type(lifted) in ex.NUMBER_TYPES or (kind == "denominator" and not _changes_sign(lifted)):
            return lifted  # type: ignore[no-any-return]
        if kind == "positive" and isinstance(lifted, str):
            self.positive.add(lifted)
            return lifted
        if self.direct and kind != "switch":
            return lifted  # type: ignore[no-any-return]
        if (kind, lifted) not in self._known:
            name = self._known[kind, lifted] = f"#aux {len(self._known)}"
            self.auxiliaries.append(Auxiliary(kind, self._owner))
            self._definitions.append(ex.signed_terms(name, lifted))
        return self._known[kind, lifted]

    def _lift(self, node: tuple[Any, ...]) -> Any:
        operator = node[0]
        parts = [self._lift(a) if type(a) is tuple else a for a in node[1:]]
        if operator == "*" and sum(type(part) not in ex.NUMBER_TYPES for part in parts) > 1:
            # Q*log(dT1/dT2) = UA*(dT1 - dT2) also holds wherever the logarithm is zero: keep it away from there.
            logs = [type(part) is tuple and part[0] in ("log", "log10") for part in parts]
            parts = [self._auxiliary("factor", p) if log else p for p, log in zip(parts, logs, strict=True)]
        if operator in "*+-":
            return (operator, *parts)
        if operator[0] == "@":
            scaled = ("*", self._constant("#scale " + operator), (operator, *parts))
            return ("offset", scaled, self._constant("#offset " + operator))
        if operator[0] == "$":
            return self._constant("#" + operator)
        if (operator == "sqrt" or (operator == "^" and parts[1] == 0.5)) and _is_smoothed(parts[0]):
            parts[0] = (*parts[0], self._constant("#softening"))
        if operator == "/":
            return ("/", parts[0], self._auxiliary("denominator", parts[1]))
        if operator == "^" and isinstance(parts[1], int):
            return (f"^{parts[1]}", parts[0] if parts[1] >= 0 else self._auxiliary("denominator", parts[0]))
        if operator == "^":
            base = self._auxiliary("positive", parts[0])
            if type(parts[1]) in ex.NUMBER_TYPES:
                return ("^", base, parts[1])
            return ("exp", self._auxiliary("exponent", ("*", parts[1], ("log", base))))
        if operator in ("exp", "tanh"):
            return (operator, self._auxiliary("exponent", parts[0]))
        if operator in ("log", "log10", "sqrt"):
            return (operator, self._auxiliary("positive", parts[0]))
        if operator in ("sin", "cos", "tan"):
            self.angles.update(ex.variables_in(parts[0]))
        elif operator == "abs":
            self._auxiliary("switch", parts[0])
        elif operator in ("min", "max"):
            chosen = parts[0]
            for other in parts[1:]:
                self._auxiliary("switch", ex.add([chosen, ex.negate(other)]))
                chosen = (operator, chosen, other)
            return chosen
        return (operator, *parts)


def _is_smoothed(node: Any) -> bool:
    """Whether this is x^2 + eps, whose root is a smoothed abs, as in the phase switches of IDAES."""
    if type(node) is not tuple or node[0] != "+" or len(node) != 3:
        return False
    square, small = sorted(node[1:], key=lambda part: type(part) is not tuple)
    return type(square) is tuple and square[0] == "^2" and type(small) in ex.NUMBER_TYPES and small > 0


def _changes_sign(node: Any) -> bool:
    if type(node) is not tuple or node[0] in ("exp", "sqrt", "^", "offset", "pi"):
        return False
    return any(map(_changes_sign, node[1:])) if node[0][0] in "*/^-" else True
