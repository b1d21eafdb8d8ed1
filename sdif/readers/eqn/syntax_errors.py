"""The cause of a syntax error, in the user's terms."""

import re
from collections.abc import Callable

from sdif.model.errors import did_you_mean
from sdif.readers.eqn.keywords import ENDS_OPERAND, GOES_ON, OPENERS
from sdif.readers.eqn.statement import Mistake

# Names that are likelier a unit than a variable, after a number. Single letters such as K and m are as often either.
_UNIT = re.compile(
    r"(?:[kMm]?(?:g|mol|Pa|bar|W|J|Wh)|[Nc]?m[23]|[ck]m|mm|ft[23]?|deg[CFK]?|bar[ag]|psi[ag]?|atm|lb|hrs?|min|rpm|ppm|kcal)"
)
_RATES = ("h", "s", "d", "day")
_INSTANCE = "heater E1: feed -> hot with dP = 0.2"
_OPENING, _CLOSING = ("LPAR", "LSQB"), ("RPAR", "RSQB")
_SHOWN = 40  # Characters of a token.
_STRAYS = {
    '"': "this text has no closing quote",
    "'": "a name cannot hold ', and text goes in double quotes",
    ";": "write one statement on each line, with no ';'",
    "{": "use round brackets for grouping and square brackets for an index",
}


class _Spot:
    """Token i of a statement, which the grammar does not allow: its `kind` and text, and those of the one before."""

    def __init__(self, kinds: list[str], tokens: list[str], i: int) -> None:
        self.kinds, self.tokens, self.i = kinds, tokens, i
        self.kind, self.before = kinds[i] if i < len(kinds) else "$END", kinds[i - 1] if i else ""
        self.here, self.previous = tokens[min(i, len(tokens) - 1)][:_SHOWN], tokens[i - 1][:_SHOWN]
        self.opener = kinds[0].lower() if kinds[0].lower() in (*OPENERS, "kind") else ""
        self.unclosed: list[int] = []
        for j in range(i):
            if kinds[j] in _OPENING:
                self.unclosed.append(j)
            elif kinds[j] in _CLOSING:
                self.unclosed.pop()


def syntax_error(kinds: list[str], tokens: list[str], i: int) -> Mistake:
    """The likeliest cause of a syntax error at token i, given the kind and the text of each token."""
    spot = _Spot(kinds, tokens, i)
    for cause in _CAUSES:
        if mistake := cause(spot):
            return mistake
    return Mistake(f"unexpected '{spot.here}'" if spot.kind != "$END" else "this equation ends too soon", i)


def _is_unit(tokens: list[str], i: int) -> bool:
    """Whether the name at token i, which follows a number, looks like its unit."""
    name, rest = tokens[i], tokens[i + 1 : i + 3]
    if rest[:1] == ["/"] and rest[-1] in _RATES:
        return True
    stated = tokens[0] in ("param", "variable", "measured", "candidate") or "with" in tokens[:i]
    lone = len(name) == 1 and (stated or rest[:1] in (["²"], ["³"]))
    return name != "g" and (bool(_UNIT.fullmatch(name)) or (lone and name in "KCFmtsh"))


def _unit_after_number(spot: _Spot) -> Mistake | None:
    if spot.before == "NUMBER" and (spot.here == "°" or (spot.kind == "NAME" and _is_unit(spot.tokens, spot.i))):
        advice = 'write the number alone, and give the unit in a comment or as in: variable A with unit = "m2"'
        return Mistake(f"'{spot.here}' looks like the unit of {spot.previous}; {advice}", spot.i)
    return None


def _foreign_sign(spot: _Spot) -> Mistake | None:
    here, i = spot.here, spot.i
    if spot.kind == "SAME" and here == "==":
        return Mistake("an equation has a single '='", i)
    if spot.kind == "STRAY":
        shown = here if here.isprintable() else f"U+{ord(here):04X}"
        return Mistake(_STRAYS.get(here, f"the character '{shown}' has no meaning here"), i)
    if spot.kind == "COMPARE" and spot.opener != "assume" and "IF" not in spot.kinds:
        if spot.unclosed:
            return Mistake("a comparison can stand here only as in: if(T > Tb, a, b)", i)
        return Mistake("only equations are allowed; write 'assume a > b', or a bound as 'variable x with min = 0'", i)
    return None


def _unmatched_bracket(spot: _Spot) -> Mistake | None:
    if not spot.unclosed:
        return Mistake(f"this '{spot.here}' closes nothing", spot.i) if spot.kind in _CLOSING else None
    unbalanced = sum(map(spot.kinds.count, _OPENING)) > sum(map(spot.kinds.count, _CLOSING))
    if unbalanced or (spot.kind in ("EQUAL", *_CLOSING) and spot.before in ENDS_OPERAND):
        return Mistake(f"this '{spot.tokens[spot.unclosed[-1]]}' is never closed", spot.unclosed[-1])
    return None


def _misspelt_opener(spot: _Spot) -> Mistake | None:
    if spot.i == 1 and spot.before == "NAME" and spot.kind in ("NAME", "STRING"):
        hint = did_you_mean(spot.previous, OPENERS) if len(spot.previous) > 2 else ""
        if not hint and spot.kinds[2:3] == ["COLON"]:
            return Mistake(f"a unit needs an arrow; write it like this: {_INSTANCE}", 2)
        if hint or "EQUAL" not in spot.kinds:
            return Mistake(f"'{spot.previous}' does not start any statement{hint}", 0)
    return None


def _slip_in_instance(spot: _Spot) -> Mistake | None:
    cause = _cause_in_instance(spot.kinds[: spot.i], spot.kind) if spot.opener == "kind" else ""
    return Mistake(f"{cause}; write it like this: {_INSTANCE}", spot.i) if cause else None


def _cause_in_instance(earlier: list[str], kind: str) -> str:
    before = earlier[-1]
    if "COLON" not in earlier:
        return "a name such as `E-101` goes in backticks" if kind in ("MINUS", "NUMBER") else "a ':' follows the name"
    if "WITH" in earlier:
        if kind == "PERCENT":
            return "write a share as a fraction, such as 0.75"
        return "a setting has one value; give it the name of a family, such as param nu[C]" if before == "COMMA" else ""
    if kind == "ARROW":
        return "all inlets come before the one arrow, and all outlets after it"
    if kind == "EQUAL":
        return "settings follow 'with'"
    if before in ENDS_OPERAND and kind in ("NAME", "NUMBER"):
        return "a name such as `1a` goes in backticks" if before == "NUMBER" else "a comma or 'with' is missing"
    return ""


def _decimal_comma(spot: _Spot) -> Mistake | None:
    if spot.before == "NUMBER" and spot.kinds[spot.i : spot.i + 2] == ["COMMA", "NUMBER"]:
        return Mistake(f"write decimals with a point: {spot.previous}.{spot.tokens[spot.i + 1][:_SHOWN]}", spot.i)
    return None


def _missing_operator(spot: _Spot) -> Mistake | None:
    here, previous = spot.here, spot.previous
    side_by_side = spot.before in ENDS_OPERAND and spot.kind in ("NAME", "NUMBER", "LPAR")
    if not side_by_side or spot.opener not in ("", "param", "function"):
        return None
    hint = f"did you mean '{previous}*{here}'?" if here != "(" and previous not in ")]" else "write * to multiply"
    if spot.before == "NUMBER" and here in ("K", "C", "F", "m"):
        hint += " If it is a unit, leave it out"
    return Mistake(f"an operator is missing between '{previous}' and '{here}'; {hint}", spot.i)


def _misshapen_statement(spot: _Spot) -> Mistake | None:
    if spot.opener:
        message = f"unexpected '{spot.here}'" if spot.kind != "$END" else "this statement ends too soon"
        return Mistake(f"{message}; write it like this: {OPENERS.get(spot.opener, _INSTANCE)}", spot.i)
    if len(spot.kinds) == 1 and spot.here in OPENERS:
        return Mistake(f"this statement ends too soon; write it like this: {OPENERS[spot.here]}", 1)
    return None


def _misshapen_equation(spot: _Spot) -> Mistake | None:
    if spot.kind == "EQUAL" and "EQUAL" in spot.kinds[: spot.i]:
        return Mistake("an equation has a single '='", spot.i)
    if spot.kind == "$END" and spot.before in ENDS_OPERAND and "EQUAL" not in spot.kinds:
        hint = "; to continue a line, end the line before with the operator" if spot.kinds[0] in GOES_ON else ""
        return Mistake(f"this equation has no '='{hint}", spot.i)
    if spot.before in GOES_ON or spot.before in _OPENING:
        return Mistake(f"a name, a number or '(' must follow '{spot.previous}'", spot.i)
    return None


# From the most specific cause to the most general: the first that fits is told.
_CAUSES: tuple[Callable[[_Spot], Mistake | None], ...] = (
    _unit_after_number,
    _foreign_sign,
    _unmatched_bracket,
    _misspelt_opener,
    _slip_in_instance,
    _decimal_comma,
    _missing_operator,
    _misshapen_statement,
    _misshapen_equation,
)
