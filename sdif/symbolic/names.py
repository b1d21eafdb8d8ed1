"""Formulas as text, with short names for their long parts."""

from collections.abc import Container
from fractions import Fraction
from itertools import count

from gmpy2 import mpfr, mpq

from sdif.model.fluids import spec_of
from sdif.model.notation import number_text
from sdif.model.operators import FUNCTION
from sdif.symbolic.calculus import POWER
from sdif.symbolic.graph import Formula, FormulaKind

# A part with more nodes than this is given a name, and a number with more characters is rounded.
_LONGEST_PART, _LONGEST_NUMBER, _DIGITS = 10, 12, 6


def _number(value: mpq | int) -> str:
    exact = Fraction(int(value.numerator), int(value.denominator))
    if max(exact.numerator, exact.denominator).bit_length() < 64 and len(text := number_text(exact)) <= _LONGEST_NUMBER:
        return text
    return format(mpfr(value), f".{_DIGITS}g")


class Writer:
    """An entry of Dmx is called by what it is, such as `dx/dm`. Other long parts are u1, u2 and so on."""

    def __init__(self, taken: Container[str]) -> None:
        self._fresh = (name for k in count(1) if (name := f"u{k}") not in taken)
        self._names: dict[Formula, str] = {}
        self._named: list[Formula] = []

    def definitions(self, most: int) -> dict[str, str]:
        """The names used so far, and those that they use in turn, nearest first."""
        found: dict[str, str] = {}
        while len(found) < min(most, len(self._named)):
            formula = self._named[len(found)]
            found[self._names[formula]] = self.text(formula)
        return found

    def text(self, formula: Formula) -> str:
        """The formula itself is written out, whatever its length."""
        if formula.kind is FormulaKind.NAMED:
            return self.text(formula.arguments[0])
        if formula.kind is FormulaKind.NUMBER:
            return self._signed([(formula.number, "")])
        if formula.kind is FormulaKind.SUM:
            return self._sum(formula)
        if formula.kind is FormulaKind.PRODUCT:
            return self._product(formula)
        return self._call(formula) if formula.kind is FormulaKind.CALL else formula.name

    def brief(self, formula: Formula) -> str:
        """An entry of Dmx by its name, and anything else written out."""
        return self._part(formula) if formula.kind is FormulaKind.NAMED else self.text(formula)

    def _part(self, formula: Formula, bracketed: bool = False) -> str:
        if formula.kind is FormulaKind.NAMED or formula.length > _LONGEST_PART:
            if formula not in self._names:
                self._names[formula] = formula.name if formula.kind is FormulaKind.NAMED else next(self._fresh)
                self._named.append(formula)
            text, compound = self._names[formula], formula.kind is FormulaKind.NAMED
        else:
            text = self.text(formula)
            compound = formula.kind in (FormulaKind.SUM, FormulaKind.PRODUCT) or formula.name == POWER
            compound |= formula.kind is FormulaKind.NUMBER and (text[0] == "-" or "/" in text)
        return f"({text})" if bracketed and compound else text

    def _sum(self, formula: Formula) -> str:
        terms = [(weight, self._term(term, weight)) for term, weight in formula.operands]
        terms += [(formula.number, "")] if formula.number else []
        return self._signed(sorted(terms, key=lambda term: term[0] < 0))

    def _term(self, term: Formula, weight: mpq | int) -> str:
        """A product is written out if its factors are few, and short or named."""
        shown = sum(1 if part.length > _LONGEST_PART else part.length for part in term.arguments)
        if term.kind is FormulaKind.PRODUCT and shown <= _LONGEST_PART:
            return self._product(term)
        return self._part(term, weight != 1 and term.kind is not FormulaKind.PRODUCT)

    def _signed(self, terms: list[tuple[mpq | int, str]]) -> str:
        parts = []
        for weight, text in terms:
            size = _number(abs(weight))
            body = size + text[1:] if text.startswith("1/") else text if size == "1" else f"{size}*{text}"
            parts.append(f"{'-' if weight < 0 else '+'} {body if text else size}")
        joined = " ".join(parts)
        return joined[2:] if joined[0] == "+" else "-" + joined[2:]

    def _product(self, formula: Formula) -> str:
        above, below = list[str](), list[str]()
        for base, power in formula.operands:
            exponent = "" if abs(power) == 1 else f"^{abs(power)}"
            (above if power > 0 else below).append(self._part(base, True) + exponent)
        divisor = "" if not below else f"/{below[0]}" if len(below) == 1 else f"/({'*'.join(below)})"
        return ("*".join(above) or "1") + divisor

    def _call(self, call: Formula) -> str:
        if call.name == POWER:
            return "^".join(self._part(argument, True) for argument in call.arguments)
        arguments, name = [self._part(argument) for argument in call.arguments], call.name.removeprefix(FUNCTION)
        spec = spec_of(name)
        return "".join(f"∂{k + 1} " for k in call.by) + (
            spec.text(arguments) if spec else f"{name}({', '.join(arguments)})"
        )
