"""Recognising smoothed switches, and putting their limits in their place.

A smoothed switch has a corner that is rounded over some *width*. Far from the corner it differs from the hard switch
by next to nothing, but exact arithmetic would take that trace for information. Whether the plant does run far from
the corner is a question for the caller, who knows where it runs.
"""

import math
from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import replace
from fractions import Fraction
from functools import cached_property
from typing import NamedTuple

from sdif.artefacts.definitions import Definitions
from sdif.model import expression as ex
from sdif.model.expression import Expr, Node, Number
from sdif.model.operators import is_open, size_of
from sdif.model.plant import Model
from sdif.model.polynomial import multiplied_out
from sdif.model.rounded import constants_in, folded


class Shape(NamedTuple):
    """A corner below `narrow` in width is meant as a switch, and the plant is clear of it at `clear` widths.

    A wider one may as well be geometry or a law of nature, so the plant must be `far` widths from it.
    """

    narrow: float
    clear: float
    far: float


# At 10 widths, the idle side of a root leaks a slope of 0.25 %, and at 1,000 widths one of 2.5e-7.
_ROOT = Shape(0.25, 10, 1000)
# These leak exp(-widths).
_SOFTPLUS = Shape(0.25, 6, 15)
# Logistic curves and tanh are common laws of nature, so only very steep ones count as steps.
_STEP = Shape(0.02, 6, math.inf)
_TELLING = frozenset(("sqrt", "^", "log", "tanh", "exp", "/"))  # Every switch has one of these.
_MOST_TERMS = 6  # Of s^2 = u^2 + eps, with the square multiplied out.


class Smoothing(NamedTuple):
    """In the equation `label`, `hard` replaces `soft`.

    The corner is where `distance` is zero. `constant` is the number that sets the width, as it was written.
    """

    label: str
    soft: Node
    hard: Expr
    distance: Expr
    width: float
    shape: Shape
    constant: float

    @property
    def narrow(self) -> bool:
        return self.width < self.shape.narrow

    @property
    def exponential(self) -> bool:
        return self.shape is not _ROOT

    @property
    def clearance(self) -> float:
        """The distance from which the plant counts as clear of the corner."""
        return self.width * (self.shape.clear if self.narrow else self.shape.far)


class _Square(NamedTuple):
    """`factor * base^power`, for an even power."""

    factor: Number
    base: Expr
    power: int


def smoothings(model: Model) -> list[Smoothing]:
    """Everything in the model that may be a smoothed switch."""
    finder = _Finder(model)
    found = [smoothing for row, parts in enumerate(finder.parts) if parts for smoothing in finder.in_equation(row)]
    return list(dict.fromkeys([*found, *finder.repeated(found)]))


def hardened(model: Model, chosen: Collection[Smoothing]) -> Model:
    """The model with these switches at their limits."""
    by_label: dict[str, dict[Node, Expr]] = {}
    for smoothing in chosen:
        by_label.setdefault(smoothing.label, {})[smoothing.soft] = smoothing.hard
    equations, unfolded = list(model.equations), dict(model.unfolded)
    for i, equation in enumerate(equations):
        if limits := by_label.get(equation.label):
            left, right = (_replaced(side, limits) for side in model.unfolded_sides(equation))
            equations[i] = equation._replace(left=folded(left), right=folded(right))
            unfolded.pop(equation.label, None)
            if constants_in((left, right)):
                unfolded[equation.label] = (left, right)
    return replace(model, equations=tuple(equations), unfolded=unfolded) if by_label else model


def at_limits(expr: Expr, chosen: Iterable[Smoothing]) -> Expr:
    """A folded expression with these switches at their limits."""
    limits = {soft: folded(s.hard) for s in chosen if isinstance(soft := folded(s.soft), tuple)}
    return _replaced(expr, limits)


def _replaced(expr: Expr, limits: Mapping[Node, Expr]) -> Expr:
    operators = {soft[0] for soft in limits}

    def build(node: Node, parts: list[Expr]) -> Expr:
        if node[0] in operators and node in limits:
            # One switch may stand inside another.
            return _replaced(limits[node], {soft: hard for soft, hard in limits.items() if soft != node})
        return ex.apply(node[0], parts)

    return ex.rebuilt(expr, build)


class _Finder:
    """`label` and `row` are those of the equation that it is reading. `parts` has those of each that may matter."""

    def __init__(self, model: Model) -> None:
        self.model, self.definitions = model, Definitions(model)
        self.number = self.definitions.number
        self.label, self.row = "", 0
        self.parts = [ex.find(model.unfolded_sides(equation), _TELLING.__contains__) for equation in model.equations]
        self._implied: set[Node] = set()  # Parts that are a switch only by what their equation says of them.

    def in_equation(self, row: int) -> Iterator[Smoothing]:
        equation = self.model.equations[row]
        self.label, self.row, sides = equation.label, row, self.model.unfolded_sides(equation)
        parts = self.parts[row]
        nodes = [node for node in parts if node[0] != "/"]
        if nodes and (implied := self._complementarity(sides, nodes) or self._squared_root(sides)):
            self._implied.add(implied.soft)
            yield implied
            return
        if len(nodes) < len(parts) and self._exponentials:
            nodes += [node for node in parts if node[0] == "/"]
        finders = {"sqrt": self._root, "^": self._root, "log": self._softplus, "tanh": self._tanh, "/": self._logistic}
        for node in nodes:
            if node[0] in finders and (found := finders[node[0]](node)):
                yield found

    @cached_property
    def _exponentials(self) -> bool:
        """Whether an exponential is a term of some sum or equation. In a rate law it is only a factor."""
        rows = (row for row, parts in enumerate(self.parts) if any(node[0] == "exp" for node in parts))
        for sides in (self.model.unfolded_sides(self.model.equations[row]) for row in rows):
            for total in (*sides, *ex.find(sides, "+".__eq__)):
                if any(_operator(term) == "exp" for _, term in ex.signed_terms(folded(total))):
                    return True
        return False

    def repeated(self, found: list[Smoothing]) -> Iterator[Smoothing]:
        """The switches that their own equation shows up, in each other equation that repeats them."""
        model = self.model
        for smoothing in (smoothing for smoothing in found if smoothing.soft in self._implied):
            columns = {model.index[name] for name in ex.variables_in(smoothing.soft, smoothing.distance)}
            for equation, occurrence in zip(model.equations, model.occurrence, strict=True):
                sides = model.unfolded_sides(equation) if not columns.isdisjoint(occurrence) else ()
                whole = columns.issubset(occurrence) or smoothing.soft[0] == "sqrt"
                if whole and smoothing.soft in ex.find(sides, smoothing.soft[0].__eq__):
                    yield smoothing._replace(label=equation.label)

    def _squares(self, total: Expr) -> tuple[Number, list[_Square]] | None:
        """A sum as a positive constant and squares, if that is all that it is, in any of its spellings."""
        return next(filter(None, map(self._squares_as_spelt, self.definitions.spellings(total, self.row))), None)

    def _squares_as_spelt(self, total: Expr) -> tuple[Number, list[_Square]] | None:
        terms = ex.signed_terms(total)
        if len(terms) < 2:
            return None
        values = [self.number(term) for _, term in terms]
        constant = sum(c * value for (c, _), value in zip(terms, values, strict=True) if value is not None)
        rest = [term for term, value in zip(terms, values, strict=True) if value is None]
        if constant <= 0 or not rest:
            return None
        squares = [self._square(c, term) for c, term in rest]
        if all(squares):
            return constant, [square for square in squares if square]
        completed = _completed_square(ex.add([ex.multiply([c, folded(term)]) for c, term in rest]))
        return (constant, [completed]) if completed else None

    def _square(self, factor: Number, term: Expr) -> _Square | None:
        varying = []
        for part in term[1:] if isinstance(term, tuple) and term[0] == "*" else [term]:
            if (value := self.number(part)) is None:
                varying.append(part)
            else:
                factor *= value
        first = varying[0]
        if len(varying) == 2 and first == varying[1]:
            return _Square(factor, first, 2) if factor > 0 else None
        if len(varying) == 1 and isinstance(first, tuple) and first[0] == "^" and isinstance(first[2], int):
            return _Square(factor, first[1], first[2]) if factor > 0 and first[2] > 0 and first[2] % 2 == 0 else None
        return None

    def _exponent(self, root: Node) -> Fraction | None:
        exponent = Fraction(1, 2) if root[0] == "sqrt" else self.number(root[2]) if root[0] == "^" else None
        return exponent if isinstance(exponent, Fraction) else None

    def _root(self, node: Node) -> Smoothing | None:
        """sqrt(u^2 + eps) is abs(u)."""
        exponent = self._exponent(node)
        found = self._squares(node[1]) if exponent else None
        if not exponent or not found or len(found[1]) != 1:
            return None
        constant, [square] = found
        size = ex.power(("abs", square.base), ex.checked(square.power * exponent))
        return self._of_root(node, ex.multiply([_exact_power(square.factor, exponent), size]), square, constant)

    def _of_root(self, soft: Node, hard: Expr, square: _Square, constant: Number) -> Smoothing:
        """A factor inside the square, as in (u/0.001)^2 + 1, narrows the corner just as a small constant does."""
        distance = folded(square.base)
        scale = _steepness(distance)
        if isinstance(distance, str):
            scale = max(scale, _steepness(folded(self.definitions.spelt_out(distance, self.row))))
        width = float(constant / square.factor) ** (1 / square.power) / float(scale)
        return Smoothing(self.label, soft, hard, ex.divide(distance, scale), width, _ROOT, float(constant))

    def _squared_root(self, sides: tuple[Expr, ...]) -> Smoothing | None:
        """s^2 = u^2 + eps is s^2 = u^2, wherever its terms stand."""
        terms = ex.signed_terms(*sides)
        if len(terms) > _MOST_TERMS or not any(_may_be_square(term) for _, term in terms):
            return None
        if not any(self.number(term) for _, term in terms):
            return None
        for weight, alone in terms:
            if not isinstance(alone, tuple) or alone[0] not in ("*", "^") or self.number(alone) is not None:
                continue
            square = self._square(1, alone)
            if not square or not isinstance(square.base, str):
                continue
            other = ex.add([0, *(ex.multiply([ex.divide(-c, weight), term]) for c, term in terms if term != alone)])
            if (found := self._squares(other)) and len(found[1]) == 1:
                constant, [inner] = found
                return self._of_root(alone, ex.add([alone, constant]), inner, constant)
        return None

    def _complementarity(self, sides: tuple[Expr, ...], nodes: list[Node]) -> Smoothing | None:
        """Fischer and Burmeister's a + b = sqrt(a^2 + b^2 + eps) says that the smaller of a and b is zero.

        The root is then abs(a - b). The equation may be multiplied by anything.
        """
        for node in nodes:
            found = self._squares(node[1]) if self._exponent(node) == Fraction(1, 2) else None
            if not found or len(found[1]) != 2 or any(square.power != 2 for square in found[1]):
                continue
            a, b = (ex.multiply([_exact_power(square.factor, Fraction(1, 2)), square.base]) for square in found[1])
            left = _replaced(ex.subtract(*sides), {node: ex.add([a, b])})
            if any(not multiplied_out(folded(spelling)) for spelling in self.definitions.spellings(left, self.row)):
                difference = ex.subtract(a, b)
                return self._of_root(node, ("abs", difference), _Square(1, difference, 2), found[0])
        return None

    def _exponents(self, total: Expr) -> list[Expr] | None:
        """For a sum of exponentials and ones, the exponent of each term."""
        for spelling in self.definitions.spellings(total, self.row) if self._exponentials else ():
            terms = ex.signed_terms(spelling)
            if len(terms) > 1 and all(c == 1 and (term == 1 or _operator(term) == "exp") for c, term in terms):
                return [term[1] if isinstance(term, tuple) else 0 for _, term in terms]
        return None

    def _steep(self, node: Node, hard: Expr, exponent: Expr, shape: Shape) -> Smoothing | None:
        """The exponent must be a multiple of a linear quantity: in exp(-E/T), a large E is no steepness."""
        terms = [(c, term) for c, term in ex.signed_terms(exponent) if term != 1]
        if len(terms) == 1 and isinstance(name := terms[0][1], str):
            meaning = self.definitions.spelt_out(name, self.row)
            if _steepness(folded(meaning)) > 1:
                exponent = ex.substitute(exponent, {name: meaning})
        fixed = {name: value for name in ex.variables_in(exponent) if (value := self.number(name)) is not None}
        terms = [(c, term) for c, term in ex.signed_terms(folded(ex.substitute(exponent, fixed))) if term != 1]
        if len(terms) == 1 and isinstance(terms[0][1], tuple) and terms[0][1][0] == "abs":
            terms = [(terms[0][0] * c, term) for c, term in ex.signed_terms(terms[0][1][1]) if term != 1]
        if not terms or not all(not isinstance(t, tuple) or t[0] == "*" or is_open(t[0]) for _, t in terms):
            return None
        steepness = max(size_of(c) for c, _ in terms)
        distance = ex.divide(folded(exponent), steepness)
        return Smoothing(self.label, node, hard, distance, float(1 / steepness), shape, float(steepness))

    def _softplus(self, node: Node) -> Smoothing | None:
        """log(1 + exp(k*u)) is max(0, k*u), and so with any number of exponentials."""
        if not (exponents := self._exponents(node[1])):
            return None
        hard = exponents[0]
        for other in exponents[1:]:
            hard = ex.divide(ex.add([hard, other, ex.apply("abs", [ex.subtract(other, hard)])]), 2)
        return self._steep(node, hard, ex.subtract(exponents[1], exponents[0]), _SOFTPLUS)

    def _tanh(self, node: Node) -> Smoothing | None:
        return self._steep(node, ("sign", node[1]), node[1], _STEP)

    def _logistic(self, node: Node) -> Smoothing | None:
        exponents = self._exponents(node[2])
        if not exponents or len(exponents) != 2 or 0 not in exponents or ex.find([node[1]], "exp".__eq__):
            return None
        exponent = ex.add(exponents)
        return self._steep(node, ex.apply("if", [exponent, 0, node[1]]), exponent, _STEP)


def _operator(expr: Expr) -> str:
    return expr[0] if isinstance(expr, tuple) else ""


def _may_be_square(term: Expr) -> bool:
    """A quick test, which spares most equations a look at what their names stand for."""
    factors = term[1:] if isinstance(term, tuple) and term[0] == "*" else (term,)
    names = [factor for factor in factors if isinstance(factor, str)]
    return len(set(names)) < len(names) or any(_operator(factor) == "^" for factor in factors)


def _steepness(total: Expr) -> Number:
    """The largest factor of a term that is not constant."""
    return max((size_of(c) for c, term in ex.signed_terms(total) if term != 1), default=1)


def _exact_power(value: Number, exponent: Fraction) -> Expr:
    """The power as a fraction if it is a square root that comes out even, and else as an expression."""
    root = Fraction(math.isqrt(value.numerator), math.isqrt(value.denominator))
    if exponent.denominator == 2 and root * root == value:
        return ex.power(ex.checked(root), exponent.numerator)
    return ex.power(ex.checked(value), exponent)


def _completed_square(total: Expr) -> _Square | None:
    """a^2 - 2*a*b + b^2, or (a + b)^2 - 4*a*b, as (a - b)^2."""
    form = multiplied_out(total)
    if not form or any(len(monomial) != 2 or isinstance(c, str | tuple) for monomial, c in form.items()):
        return None
    lead = next((monomial[0] for monomial in form if monomial[0] == monomial[1]), None)
    factor = form.get((lead, lead)) if lead is not None else None
    if lead is None or not isinstance(factor, int | Fraction) or factor <= 0:
        return None
    cross = [(c, b if a == lead else a) for (a, b), c in form.items() if (a == lead) != (b == lead)]
    base = ex.add([lead, *(ex.multiply([ex.divide(c, 2 * factor), atom]) for c, atom in cross)])
    return _Square(factor, base, 2) if multiplied_out(ex.multiply([factor, base, base])) == form else None
