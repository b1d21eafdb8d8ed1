"""Signs that are known with no solution: from bounds, assumptions, exponentials and monotone functions."""

from typing import NamedTuple

from sdif.model.operators import FUNCTION
from sdif.symbolic.calculus import POWER, Calculus
from sdif.symbolic.graph import Formula, FormulaKind
from sdif.symbolic.rational import Factor, Factored
from sdif.symbolic.simplifier import Simplifier

LOG_MEAN = FUNCTION + "lmtd"
_LARGEST = 2000  # Terms of a sum whose signs are looked at.


class KnownSign(NamedTuple):
    """A value is `positive` or not, times some `directions`. Unless it is `strict`, it may also be zero.

    A direction is a sign that the model leaves open, but that is the same everywhere: that of a monotone function's
    slope by one argument, or of a parameter with no value.
    """

    positive: bool
    strict: bool
    directions: frozenset[object] = frozenset()


class Signs:
    """The signs of the factors that a simplifier makes."""

    def __init__(self, calculus: Calculus, simplifier: Simplifier) -> None:
        self.model, self.simplifier = calculus.model, simplifier
        self._known: dict[Factor, KnownSign | None] = {}
        for assumption in self.model.assumptions:
            scale, powers = simplifier.of(calculus.formula(assumption.larger) - calculus.formula(assumption.smaller))
            if len(powers) == 1 and powers[0][1] % 2:
                self._known[powers[0][0]] = KnownSign(scale > 0, assumption.strict)

    def is_strict(self, factor: Factor) -> bool:
        """Whether the factor is nowhere zero."""
        return (sign := self.of_factor(factor)) is not None and sign.strict

    def of(self, value: Factored) -> KnownSign | None:
        """None if it is not known."""
        positive, strict, directions = value.scale > 0, True, frozenset[object]()
        for factor, power in value.powers:
            sign = self.of_factor(factor)
            if power % 2:
                if sign is None:
                    return None
                positive, directions = positive == sign.positive, directions ^ sign.directions
            strict &= power < 0 or (sign is not None and sign.strict)
        return KnownSign(positive, strict, directions)

    def of_factor(self, factor: Factor) -> KnownSign | None:
        """None if it is not known."""
        if factor not in self._known:
            found = [self.of_terms(factor)]
            for symbol, scale in self.simplifier.aliases(factor):
                sign = self._of_symbol(symbol)
                found.append(sign and sign._replace(positive=sign.positive == (scale > 0)))
            self._known[factor] = max(filter(None, found), key=lambda sign: sign.strict, default=None)
        return self._known[factor]

    def of_terms(self, factor: Factor) -> KnownSign | None:
        """The sign that all terms of a sum have, if they do."""
        common = None
        for term in factor.monomials() if factor.size <= _LARGEST else ():
            sign = self.of(term)
            if sign is None or (common and (sign.positive, sign.directions) != (common.positive, common.directions)):
                return None
            common = common if common and common.strict else sign
        return common

    def _of_symbol(self, symbol: Formula) -> KnownSign | None:
        if symbol.kind is FormulaKind.VARIABLE:
            attributes = self.model.attributes.get(symbol.name)
            if attributes and attributes.min is not None and attributes.min >= 0:
                return KnownSign(True, attributes.min > 0)
            if attributes and attributes.max is not None and attributes.max <= 0:
                return KnownSign(False, attributes.max < 0)
            return None
        if symbol.kind is FormulaKind.PARAMETER:
            if symbol is self.simplifier.undefined.symbol:
                return None
            return KnownSign(True, True, frozenset([] if symbol.name == "pi" else [symbol]))
        if symbol.name == "exp" or (symbol.name == LOG_MEAN and len(symbol.by) < 2):
            return KnownSign(True, True)
        if symbol.name == POWER:
            base = self.of(self.simplifier.of(symbol.arguments[0]))
            return KnownSign(True, base is not None and base.strict)
        if symbol.name[0] == FUNCTION and len(symbol.by) == 1:
            return KnownSign(True, True, frozenset([(symbol.name, symbol.by)]))
        return None
