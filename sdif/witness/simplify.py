"""Stage 1: the model's equations, rewritten so that a search cannot leave their domain.

Each argument of exp, log or sqrt and each compound denominator becomes an auxiliary unknown with an equation of
its own. `k*exp(-E/T)` is then never 0 or infinity at a start: the auxiliary starts small, and pulls T along. So does
the quantity that selects the side of a switch, and the margin of an assumption, which bounds can then hold to a
sign. Equal parts become one object, and are evaluated once.
"""

from collections import Counter
from collections.abc import Collection
from enum import IntEnum, auto
from fractions import Fraction
from typing import NamedTuple

from sdif.model import expression as ex
from sdif.model.curves import points_of, running_sides, turning_points
from sdif.model.expression import Expr, Node, Number
from sdif.model.fluids import forward_of, spec_of
from sdif.model.identities import SIGNED_POWER, odd_law, per_unit
from sdif.model.operators import FUNCTION, OPERATORS, PARAMETER, ROUNDED, Domain, Sign, Switch
from sdif.model.plant import Model
from sdif.witness.compiled import sign_of


class UnknownKind(IntEnum):
    """What an unknown of the search is."""

    VARIABLE = auto()
    # Auxiliaries.
    EXPONENT = auto()
    POSITIVE = auto()
    DENOMINATOR = auto()
    WITHIN_ONE = auto()
    ABOVE_ONE = auto()
    FACTOR = auto()  # A logarithm that multiplies something.
    SWITCH = auto()
    MARGIN = auto()  # By how much an assumption holds.
    INVERSE = auto()  # The value of a function that is known by its inverse.
    # Constants.
    PARAMETER = auto()
    STRETCH = auto()
    SCALE = auto()
    OFFSET = auto()
    SHARPNESS = auto()  # 1, but while the search eases into the switches: see `start.py`.
    ROUNDED = auto()
    BRANCH = auto()  # Of a frozen switch: see `crossing.py`.


_GUARDS = {
    Domain.POSITIVE: UnknownKind.POSITIVE,
    Domain.NONZERO: UnknownKind.DENOMINATOR,
    Domain.MODERATE: UnknownKind.EXPONENT,
    Domain.WITHIN_ONE: UnknownKind.WITHIN_ONE,
    Domain.ABOVE_ONE: UnknownKind.ABOVE_ONE,
}


class Auxiliary(NamedTuple):
    """`owner` is the first equation that needs it; past the last equation, the assumptions are counted on."""

    kind: UnknownKind
    owner: int


class Simplified:
    """`rows` holds the terms of each equation of the model, then those of one equation for each auxiliary.

    The unknowns are the model's variables, then the auxiliaries, then the `constants`. If `direct`, operands get no
    auxiliaries: from a good start, sharp terms are easier to follow as they are written. If `pliable`, the
    stand-ins for dependency-only functions have constants that shape them. The `real` ones have true values.
    If `frozen`, a constant of 1 or -1 chooses the branch of each switch but a curve's; `branches` has its name.
    """

    def __init__(
        self,
        model: Model,
        direct: bool = False,
        pliable: bool = False,
        real: Collection[str] = (),
        frozen: bool = False,
    ) -> None:
        self.model, self.direct, self.pliable, self.real, self.frozen = model, direct, pliable, real, frozen
        self.branches: dict[str, str] = {}
        self.auxiliaries: list[Auxiliary] = []
        self.constants: dict[str, UnknownKind] = {}
        self.arities: dict[str, int] = {}
        self.positive: set[str] = set()
        self.angles: set[str] = set()
        self.reversible: set[str] = set()
        self.strict_margins: set[str] = set()  # Those that some assumption forbids to be zero.
        self.curve_sides: dict[str, int] = {}  # For switches at the points of curves: see `curves.running_sides`.
        self.curve_turns: set[str] = set()
        self._names: dict[tuple[UnknownKind, Expr], str] = {}
        self._definitions: list[list[tuple[Number, Expr]]] = []
        self._nodes: dict[Node, Node] = {}
        self._lifted: dict[int, tuple[Node, Expr]] = {}
        self._inverses = Counter[str]()
        self._in_branch = False
        self.rows: list[list[tuple[Number, Expr]]] = []
        for self._owner, equation in enumerate(model.equations):
            terms = ex.signed_terms(equation.left, equation.right)
            self.rows.append([(c, term if _is_plain(term) else self._lift(term)) for c, term in terms])
        for self._owner, assumption in enumerate(model.assumptions, len(model.equations)):
            margin = self._auxiliary(UnknownKind.MARGIN, self._lift(ex.subtract(assumption.larger, assumption.smaller)))
            if isinstance(margin, str) and assumption.strict:
                self.strict_margins.add(margin)
        self.rows += self._definitions
        self.names = [*model.variables, *self._names.values(), *self.constants]
        self.index = {name: j for j, name in enumerate(self.names)}
        del self._nodes, self._lifted

    @property
    def formulation(self) -> tuple[bool, bool]:
        return self.direct, self.pliable

    def owner(self, row: int) -> int:
        """The equation, or past them the assumption, that a row serves."""
        height = len(self.model.equations)
        return row if row < height else self.auxiliaries[row - height].owner

    def _constant(self, kind: UnknownKind, name: str) -> str:
        name = f"#{kind.name} {name}"  # No variable's name starts with this sign.
        self.constants[name] = kind
        return name

    def _auxiliary(self, kind: UnknownKind, value: Expr) -> Expr:
        if type(value) in ex.NUMBER_TYPES:
            return value
        if (kind, value) not in self._names:
            name = self._new_auxiliary(kind, value)
            self._definitions[-1] += ex.signed_terms(name, value)
        return self._names[kind, value]

    def _new_auxiliary(self, kind: UnknownKind, key: Expr, name: str = "") -> str:
        name = self._names[kind, key] = name or f"#{len(self._names)}"
        self.auxiliaries.append(Auxiliary(kind, self._owner))
        self._definitions.append([])
        return name

    def _guarded(self, domain: Domain, operand: Expr) -> Expr:
        """The operand, or an auxiliary that stands for it and is kept within the domain."""
        if domain is Domain.ANGLE:
            self.angles.update(ex.variables_in(operand))
        # The branch that is not taken may lie outside its domain.
        if domain not in _GUARDS or self._in_branch:
            return operand
        if domain is Domain.POSITIVE and isinstance(operand, str):
            self.positive.add(operand)
            return operand
        if self.direct or (domain is Domain.NONZERO and not _may_vanish(operand)):
            return operand
        return self._auxiliary(_GUARDS[domain], operand)

    def _node(self, operator: str, *operands: Expr) -> Node:
        key = (operator, *[(id(a),) if type(a) is tuple else a for a in operands])
        return self._nodes.setdefault(key, (operator, *operands))

    def _lift(self, node: Expr) -> Expr:
        if not isinstance(node, tuple):
            return node
        if self._in_branch:
            return self._rewritten(node)
        if id(node) not in self._lifted:
            self._lifted[id(node)] = (node, self._rewritten(node))  # Holding the node keeps its id its own.
        return self._lifted[id(node)][1]

    def _operands(self, node: Node) -> list[Expr]:
        return [self._lift(a) if type(a) is tuple else a for a in node[1:]]

    def _rewritten(self, node: Node) -> Expr:
        operator = node[0]
        if operator[0] == FUNCTION:
            return self._call(node)
        if operator[0] in (PARAMETER, ROUNDED):
            return self._constant(
                UnknownKind.PARAMETER if operator[0] == PARAMETER else UnknownKind.ROUNDED, operator[1:]
            )
        if operator in ("*", "/") and (law := odd_law(node)) is not None:
            return self._lift(law)
        if operator == "if":
            return self._branches(node)
        parts = self._operands(node)
        if _is_smoothed_size(node):
            return self._node("*", self._constant(UnknownKind.SHARPNESS, ""), self._node("sqrt", parts[0]))
        if operator == SIGNED_POWER:
            if isinstance(parts[0], str):
                self.reversible.add(parts[0])
            return self._node(operator, *parts)
        if operator == "^":
            return self._power(*parts)
        entry = OPERATORS[operator]
        if entry.switch:
            return self._switch(operator, entry.switch, parts)
        if operator == "*" and not (self.direct or self._in_branch):
            parts = self._factors(parts)
        if entry.domain != (Domain.ANY,):
            parts = [self._guarded(entry.domain_of(k), part) for k, part in enumerate(parts)]
        return self._node(operator, *parts)

    def _factors(self, parts: list[Expr]) -> list[Expr]:
        """Q*log(dT1/dT2) = UA*(dT1 - dT2) also holds wherever the logarithm is zero: keep it away from there."""
        logarithms = [type(part) is tuple and part[0] in ("log", "log10") for part in parts]
        if not any(logarithms) or sum(type(part) not in ex.NUMBER_TYPES for part in parts) < 2:
            return parts
        return [self._auxiliary(UnknownKind.FACTOR, p) if log else p for p, log in zip(parts, logarithms, strict=True)]

    def _power(self, base: Expr, exponent: Expr) -> Expr:
        if isinstance(exponent, int):
            return self._node(f"^{exponent}", base if exponent >= 0 else self._guarded(Domain.NONZERO, base))
        base = self._guarded(Domain.POSITIVE, base)
        if isinstance(exponent, Fraction):
            return self._node("^", base, exponent)
        return self._node("exp", self._guarded(Domain.MODERATE, self._node("*", exponent, self._node("log", base))))

    def _switch(self, operator: str, switch: Switch, parts: list[Expr]) -> Expr:
        if switch is Switch.FIRST:
            if not (branch := self._branch(parts[0])):
                return self._node(operator, *parts)
            return self._node("*", branch, parts[0]) if operator == "abs" else branch
        if switch is Switch.POINTS:
            xs, ys = points_of(parts)
            selectors = [self._selector(ex.subtract(parts[0], x)) for x in xs]
            self.curve_sides |= {name: side for k, side in running_sides(ys).items() if (name := selectors[k])}
            self.curve_turns |= {selectors[k] for k in turning_points([y for y in ys if isinstance(y, int | Fraction)])}
            return self._node(operator, *parts)
        chosen = parts[0]
        for other in parts[1:]:
            if branch := self._branch(ex.subtract(chosen, other)):
                chosen = self._node("if", branch, *((chosen, other) if operator == "max" else (other, chosen)))
            else:
                chosen = self._node(operator, chosen, other)
        return chosen

    def _branch(self, quantity: Expr) -> str:
        """Give the quantity a switch. Returns the name of the constant that chooses its branch, if it is frozen."""
        if (switch := self._selector(quantity)) and self.frozen:
            return self.branches.setdefault(switch, self._constant(UnknownKind.BRANCH, switch))
        return ""

    def _selector(self, quantity: Expr) -> str:
        """The name of its switch, if it gets one."""
        # Inside a branch, a quantity may be undefined, and an equation for it could then never close.
        if not self._in_branch or ex.linear_form(quantity) is not None:
            name = self._auxiliary(UnknownKind.SWITCH, quantity)
            return name if isinstance(name, str) else ""
        return ""

    def _branches(self, node: Node) -> Expr:
        test, outer = self._lift(node[1]), self._in_branch
        test = self._branch(test) or test
        self._in_branch = True
        branches = [self._lift(branch) for branch in node[2:]]
        self._in_branch = outer
        return self._node("if", test, *branches)

    def _call(self, node: Node) -> Expr:
        name = node[0].removeprefix(FUNCTION)
        if node[0] in self.real:
            return self._node(node[0], *map(self._lift, node[1:]))
        if (basic := self.model.fluids.rewritten(node)) is not None:
            return self._lift(basic)
        if (extensive := per_unit(node, self.model.extensive)) is not None:
            return self._lift(extensive)
        parts = self._operands(node)
        if forward := (self.model.inverses[name], 0) if name in self.model.inverses else forward_of(name):
            return self._inverse(node, parts, *forward)
        self.arities[node[0]] = len(parts)
        if self.pliable:
            parts += [self._constant(UnknownKind.STRETCH, f"{name} {k}") for k in range(len(parts))]
            parts += [self._constant(UnknownKind.SCALE, name), self._constant(UnknownKind.OFFSET, name)]
        call, spec = self._node(node[0], *parts), spec_of(name)
        size = spec.typical(spec.output) if spec else None
        return self._node("*", size, call) if size else call

    def _inverse(self, node: Node, parts: list[Expr], undone: str, place: int) -> Expr:
        """Tsat(P) is the unknown t for which Psat(t) = P. t has this `place` among the arguments."""
        key = (node[0], *parts)
        if (UnknownKind.INVERSE, key) not in self._names:
            # It cannot be worked out from the variables, so an origin keeps it, by a name that other formulations
            # share.
            call = f"#{undone} {place} of {sorted(ex.variables_in(node))}"
            self._inverses[call] += 1
            name = self._new_auxiliary(UnknownKind.INVERSE, key, f"{call} {self._inverses[call]}")
            definition = self._definitions[-1]
            forward = (FUNCTION + undone, *node[2 : 2 + place], name, *node[2 + place :])
            definition += ex.signed_terms(self._lift(forward), parts[0])
        return self._names[UnknownKind.INVERSE, key]


def _is_plain(term: Expr) -> bool:
    """Whether this is a variable or a product of two: most terms are, and need no rewriting."""
    if type(term) is not tuple:
        return True
    return term[0] == "*" and len(term) == 3 and type(term[1]) is str and type(term[2]) is str


def _may_vanish(node: Expr) -> bool:
    """Whether a denominator can pass through zero while the unknowns keep their signs."""
    if not isinstance(node, tuple) or node[0] in ("sqrt", "^") or sign_of(node[0]) is Sign.POSITIVE:
        return False
    follows_operands = node[0] in ("*", "/", "-") or node[0].startswith("^")
    return any(map(_may_vanish, node[1:])) if follows_operands else True


def _is_smoothed_size(node: Node) -> bool:
    """Whether this is sqrt(u^2 + eps), which is never out of its domain."""
    if not (node[0] == "sqrt" or (node[0] == "^" and node[2] == Fraction(1, 2))):
        return False
    terms = ex.signed_terms(node[1])
    squares = [c > 0 and isinstance(term, tuple) and term[0] == "^" and term[2] == 2 for c, term in terms if term != 1]
    return len(terms) == 2 and squares == [True] and all(c > 0 for c, _ in terms)
