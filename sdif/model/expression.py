"""Expressions as plain nested tuples, which keeps models of 100,000 equations small and quick.

A string is a variable, an int or Fraction is an exact number, and a tuple is `(operator, *operands)`.
The operators are those of the table in `operators.py`, where `+` and `*` take any number of operands and `-`
negates; `@name` for a dependency-only function; and `$name` for a parameter with no value.
"""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from fractions import Fraction
from typing import Any, Final, TypeAlias

from sdif.model import limits
from sdif.model.operators import OPERATORS, Domain, Operator, Sign, size_of

Number: TypeAlias = int | Fraction
# The operator decides how many operands there are and of what kind, which a type cannot say.
Node: TypeAlias = tuple[Any, ...]
Expr: TypeAlias = str | int | Fraction | Node
LinearForm: TypeAlias = dict[str | int, Number]

NUMBER_TYPES = (int, Fraction)
_NOT_NUMBERS: Final = (str, tuple)  # Quicker to test for than Fraction, which has an abstract base.
_LARGEST = 10**limits.MAGNITUDE
_BITS = int(limits.DIGITS * 3.33)


class BadConstant(ArithmeticError):
    """A constant part of an expression is undefined or past a limit."""


def checked(value: Number) -> Number:
    """The number, as an int if it is whole, provided that it is within the limits."""
    top, bottom = abs(value.numerator), value.denominator
    if top > _LARGEST or bottom > _LARGEST:
        if top > bottom * _LARGEST or top * _LARGEST < bottom:
            raise BadConstant(f"this number is past the limit of 1e-{limits.MAGNITUDE} to 1e{limits.MAGNITUDE}")
        if max(top, bottom).bit_length() > _BITS:
            raise BadConstant(f"this number is past the limit of {limits.DIGITS:,} exact digits")
    return value.numerator if bottom == 1 else value


def add(terms: Sequence[Expr]) -> Expr:
    """The sum. Its numbers are added up, and stand where the first of them did."""
    rest: list[Expr] = []
    constant: Number = 0
    place = None
    for term in terms:
        if isinstance(term, _NOT_NUMBERS):
            rest.append(term)
        elif place is None:
            place, constant = len(rest), checked(term)
        else:
            constant = checked(constant + term)
    if constant and place is not None:
        rest.insert(place, constant)
    return ("+", *rest) if len(rest) > 1 else rest[0] if rest else 0


def negate(a: Expr) -> Expr:
    """Minus a."""
    return ("-", a) if isinstance(a, _NOT_NUMBERS) else -a


def multiply(factors: Sequence[Expr]) -> Expr:
    """The product. Its numbers are multiplied out, and stand first."""
    rest: list[Expr] = [factor for factor in factors if isinstance(factor, _NOT_NUMBERS)]
    if len(rest) < len(factors):
        constant: Number = 1
        for factor in factors:
            if not isinstance(factor, _NOT_NUMBERS):
                constant = factor if constant == 1 else checked(constant * factor)
        if constant == 0:
            return 0
        if constant == -1 and rest:
            return ("-", multiply(rest))
        if constant != 1:
            rest.insert(0, constant)
    return ("*", *rest) if len(rest) > 1 else rest[0] if rest else 1


def divide(a: Expr, b: Expr) -> Expr:
    """a/b. Raises `BadConstant` if b is the number zero."""
    if isinstance(b, str | tuple):
        negative = not isinstance(a, str | tuple) and a < 0
        return ("-", ("/", negate(a), b)) if negative else ("/", a, b) if a != 0 else 0
    if not b:
        raise BadConstant("this divides by zero")
    return multiply([checked(1 / Fraction(b)), a])


def power(a: Expr, b: Expr) -> Expr:
    """a^b. Raises `BadConstant` if that is undefined or past a limit."""
    if isinstance(b, str | tuple):
        return ("^", a, b)
    if not -limits.EXPONENT <= b <= limits.EXPONENT:
        raise BadConstant(f"this exponent is past the limit of {limits.EXPONENT}")
    if isinstance(a, str | tuple):
        return a if b == 1 else ("^", a, b)
    if not a and b < 0:
        raise BadConstant("this divides by zero")
    if isinstance(b, int):
        if (max(abs(a.numerator), a.denominator).bit_length() - 1) * abs(b) > _BITS:
            raise BadConstant(f"this number is past the limit of {limits.DIGITS:,} exact digits")
        return checked(Fraction(a) ** b)
    if a < 0:
        raise BadConstant("a negative number has no fractional power")
    return a if a in (0, 1) else ("^", a, b)


def apply(operator: str, operands: Sequence[Expr]) -> Expr:
    """Any operator on its operands, with exact constants folded."""
    if operator == "+":
        return add(operands)
    if operator == "*":
        return multiply(operands)
    if operator == "-":
        return negate(operands[0])
    if operator in ("/", "^"):
        return (divide if operator == "/" else power)(*operands)
    if operator == "if" and not isinstance(operands[0], _NOT_NUMBERS):
        return operands[1] if operands[0] > 0 else operands[2]
    numbers = [a for a in operands if not isinstance(a, _NOT_NUMBERS)] if operator in OPERATORS else []
    if numbers and len(numbers) == len(operands):
        entry = OPERATORS[operator]
        if entry.exact:
            return entry.exact(numbers)
        for k, operand in enumerate(numbers):
            _check_domain(entry, k, operand)
    return (operator, *operands)


def _check_domain(entry: Operator, k: int, operand: Number) -> None:
    domain = entry.domain_of(k)
    outside = {
        Domain.POSITIVE: operand < 0 or (operand == 0 and entry.sign is not Sign.SIZE),
        Domain.WITHIN_ONE: size_of(operand) > 1,
        Domain.ABOVE_ONE: operand < 1,
    }
    if outside.get(domain):
        raise BadConstant(f"{entry.name} of {float(operand):g} is undefined")
    grows = domain is Domain.MODERATE and entry.sign is not Sign.CROSSES
    if grows and size_of(operand) > limits.MAGNITUDE * math.log(10):
        raise BadConstant(f"this number is past the limit of 1e-{limits.MAGNITUDE} to 1e{limits.MAGNITUDE}")


def subtract(a: Expr, b: Expr) -> Expr:
    """a - b."""
    return add([a, negate(b)])


def substitute(expr: Expr, values: Mapping[str, Expr]) -> Expr:
    """The expression with these variables replaced."""
    if isinstance(expr, tuple):
        return apply(expr[0], [substitute(a, values) for a in expr[1:]])
    return values.get(expr, expr) if isinstance(expr, str) else expr


def rebuilt(expr: Expr, build: Callable[[Node, list[Expr]], Expr]) -> Expr:
    """The expression made anew from its leaves up: `build` gets each node, once, with its new operands."""
    done: dict[int, Expr] = {}

    def visit(node: Expr) -> Expr:
        if not isinstance(node, tuple):
            return node
        if id(node) not in done:
            done[id(node)] = build(node, [visit(part) for part in node[1:]])
        return done[id(node)]

    return visit(expr)


def shared(expr: Expr, known: dict[Node, Node]) -> Expr:
    """The expression with each part that is among the `known` ones as that very object, so that it is visited once."""

    def build(node: Node, parts: list[Expr]) -> Expr:
        key = (node[0], *[(id(part),) if isinstance(part, tuple) else part for part in parts])
        return known.setdefault(key, (node[0], *parts))

    return rebuilt(expr, build)


def variables_in(*exprs: Expr) -> list[str]:
    """The variables of the expressions, each once, from left to right."""
    found: dict[str, None] = {}
    stack: list[Expr] = list(exprs[::-1])
    while stack:
        node = stack.pop()
        if type(node) is str:
            found[node] = None
        elif type(node) is tuple:
            stack += node[:0:-1]
    return list(found)


def find(exprs: Iterable[Expr], wanted: Callable[[str], bool]) -> list[Node]:
    """Every distinct part of the expressions whose operator is wanted."""
    found: dict[Node, None] = {}
    roots = list(exprs)  # Kept to the end: an id is unique only while its object lives.
    stack, seen = [root for root in reversed(roots) if type(root) is tuple], set[int]()
    while stack:
        node = stack.pop()
        if id(node) not in seen:
            seen.add(id(node))
            if wanted(node[0]):
                found[node] = None
            for part in reversed(node):
                if type(part) is tuple:
                    stack.append(part)
    return list(found)


def extent(expr: Expr, most: int) -> tuple[int, int]:
    """The number of nodes and the depth. Counting stops soon after `most` nodes."""
    size = depth = 0
    level: list[Expr] = [expr]
    while level and size <= most:
        size += len(level)
        depth += 1
        below: list[Expr] = []
        for node in level:
            if type(node) is tuple and len(below) <= most:
                below += node[1:]
        level = below
    return size, depth


def signed_terms(left: Expr, right: Expr = 0) -> list[tuple[Number, Expr]]:
    """`left - right` as (coefficient, term) pairs. A constant has the term 1.

    >>> signed_terms(("+", "a", ("*", 2, "b")), 3)
    [(1, 'a'), (2, 'b'), (-3, 1)]
    """
    terms: list[tuple[Number, Expr]] = []
    stack: list[tuple[Number, Expr]] = [(-1, right), (1, left)]
    while stack:
        factor, node = stack.pop()
        if isinstance(node, str):
            terms.append((factor, node))
        elif not isinstance(node, tuple):
            if node:
                terms.append((factor * node, 1))
        elif node[0] == "+":
            stack += [(factor, a) for a in node[:0:-1]]
        elif node[0] == "-":
            stack.append((-factor, node[1]))
        elif node[0] == "*" and type(node[1]) in NUMBER_TYPES:
            # A product of fractions is slow, and most factors are 1 or -1.
            scaled = node[1] if factor == 1 else -node[1] if factor == -1 else factor * node[1]
            stack.append((scaled, node[2] if len(node) == 3 else multiply(node[2:])))
        else:
            terms.append((factor, node))
    return terms


def linear_form(left: Expr, right: Expr = 0) -> LinearForm | None:
    """The coefficient of each variable in `left - right`, with the constant under the key 1; None if not linear."""
    form: LinearForm = {}
    for coefficient, term in signed_terms(left, right):
        if isinstance(term, tuple):
            return None
        key = term if isinstance(term, str) else 1
        form[key] = form[key] + coefficient if key in form else coefficient
    return form if all(form.values()) else {term: value for term, value in form.items() if value}


def by_column(form: LinearForm, index: Mapping[str, int]) -> dict[int, Number]:
    """The coefficients under their variables' numbers in `index`, with the constant in one more column after those."""
    return {index[key] if isinstance(key, str) else len(index): value for key, value in form.items()}
