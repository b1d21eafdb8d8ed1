"""The cause of a syntax error, in the user's terms."""

import re

from sdif.model.errors import did_you_mean
from sdif.readers.eqn.keywords import ENDS_OPERAND, GOES_ON, OPENERS
from sdif.readers.eqn.statement import Mistake

# Names that are likelier a unit than a variable, after a number. Single letters such as K and m are as often either.
_UNIT = re.compile(
    r"(?:[kMm]?(?:g|mol|Pa|bar|W|J|Wh)|[Nc]?m[23]|[ck]m|mm|ft[23]?|deg[CFK]?|bar[ag]|psi[ag]?|atm|lb|hrs?|min|rpm|ppm|kcal)"
)
_RATES = ("h", "s", "d", "day")


def _is_unit(tokens: list[str], i: int) -> bool:
    """Whether the name at token i, which follows a number, looks like its unit."""
    name, rest = tokens[i], tokens[i + 1 : i + 3]
    if rest[:1] == ["/"] and rest[-1] in _RATES:
        return True
    stated = tokens[0] in ("param", "variable", "measured", "candidate") or "with" in tokens[:i]
    lone = len(name) == 1 and (stated or rest[:1] in (["²"], ["³"]))
    return name != "g" and (bool(_UNIT.fullmatch(name)) or (lone and name in "KCFmtsh"))


def _in_a_unit(kinds: list[str], i: int) -> str:
    kind, before = kinds[i] if i < len(kinds) else "", kinds[i - 1]
    if "COLON" not in kinds[:i]:
        return "a name such as `E-101` goes in backticks" if kind in ("MINUS", "NUMBER") else "a ':' follows the name"
    if "WITH" in kinds[:i]:
        if kind == "PERCENT":
            return "write a share as a fraction, such as 0.75"
        return "a setting has one value; give it the name of a family, such as param nu[C]" if before == "COMMA" else ""
    if kind in ("ARROW", "EQUAL"):
        return (
            "all inlets come before the one arrow, and all outlets after it"
            if kind == "ARROW"
            else "settings follow 'with'"
        )
    if before in ENDS_OPERAND and kind in ("NAME", "NUMBER"):
        return "a name such as `1a` goes in backticks" if before == "NUMBER" else "a comma or 'with' is missing"
    return ""


def syntax_error(kinds: list[str], tokens: list[str], i: int) -> Mistake:
    """The cause of a syntax error at token i, in the user's terms."""
    kind, before = kinds[i] if i < len(kinds) else "$END", kinds[i - 1] if i else ""
    here, previous = tokens[min(i, len(tokens) - 1)][:40], tokens[i - 1][:40]
    opener = kinds[0].lower() if kinds[0].lower() in (*OPENERS, "kind") else ""
    unclosed: list[int] = []
    for j in range(i):
        if kinds[j] in ("LPAR", "LSQB"):
            unclosed.append(j)
        elif kinds[j] in ("RPAR", "RSQB"):
            unclosed.pop()
    if before == "NUMBER" and (here == "°" or (kind == "NAME" and _is_unit(tokens, i))):
        advice = 'write the number alone, and give the unit in a comment or as in: variable A with unit = "m2"'
        return Mistake(f"'{here}' looks like the unit of {previous}; {advice}", i)
    if kind == "SAME" and here == "==":
        return Mistake("an equation has a single '='", i)
    if kind == "STRAY":
        causes = {
            '"': "this text has no closing quote",
            "'": "a name cannot hold ', and text goes in double quotes",
            ";": "write one statement on each line, with no ';'",
            "{": "use round brackets for grouping and square brackets for an index",
        }
        shown = here if here.isprintable() else f"U+{ord(here):04X}"
        return Mistake(causes.get(here, f"the character '{shown}' has no meaning here"), i)
    if kind == "COMPARE" and opener != "assume" and "IF" not in kinds:
        if unclosed:
            return Mistake("a comparison can stand here only as in: if(T > Tb, a, b)", i)
        return Mistake("only equations are allowed; write 'assume a > b', or a bound as 'variable x with min = 0'", i)
    unbalanced = kinds.count("LPAR") + kinds.count("LSQB") > kinds.count("RPAR") + kinds.count("RSQB")
    if unclosed and (unbalanced or (kind in ("EQUAL", "RPAR", "RSQB") and before in ENDS_OPERAND)):
        return Mistake(f"this '{tokens[unclosed[-1]]}' is never closed", unclosed[-1])
    if kind in ("RPAR", "RSQB") and not unclosed:
        return Mistake(f"this '{here}' closes nothing", i)
    if i == 1 and before == "NAME" and kind in ("NAME", "STRING"):
        hint = did_you_mean(previous, OPENERS) if len(previous) > 2 else ""
        if not hint and kinds[2:3] == ["COLON"]:
            return Mistake(f"a unit needs an arrow; write it like this: {_EXAMPLES['kind']}", 2)
        if hint or "EQUAL" not in kinds:
            return Mistake(f"'{previous}' does not start any statement{hint}", 0)
    if opener == "kind" and (cause := _in_a_unit(kinds, i)):
        return Mistake(f"{cause}; write it like this: {_EXAMPLES['kind']}", i)
    if kind == "COMMA" and before == "NUMBER" and kinds[i + 1 : i + 2] == ["NUMBER"]:
        return Mistake(f"write decimals with a point: {previous}.{tokens[i + 1][:40]}", i)
    if before in ENDS_OPERAND and kind in ("NAME", "NUMBER", "LPAR") and opener in ("", "param", "function"):
        hint = f"did you mean '{previous}*{here}'?" if here != "(" and previous not in ")]" else "write * to multiply"
        if before == "NUMBER" and here in ("K", "C", "F", "m"):
            hint += " If it is a unit, leave it out"
        return Mistake(f"an operator is missing between '{previous}' and '{here}'; {hint}", i)
    if opener:
        message = f"unexpected '{here}'" if kind != "$END" else "this statement ends too soon"
        return Mistake(f"{message}; write it like this: {_EXAMPLES[opener]}", i)
    if len(kinds) == 1 and here in OPENERS:
        return Mistake(f"this statement ends too soon; write it like this: {_EXAMPLES[here]}", 1)
    if kind == "EQUAL" and "EQUAL" in kinds[:i]:
        return Mistake("an equation has a single '='", i)
    if kind == "$END" and before in ENDS_OPERAND and "EQUAL" not in kinds:
        hint = "; to continue a line, end the line before with the operator" if kinds[0] in GOES_ON else ""
        return Mistake(f"this equation has no '='{hint}", i)
    if before in GOES_ON or before in ("LPAR", "LSQB"):
        return Mistake(f"a name, a number or '(' must follow '{previous}'", i)
    return Mistake(f"unexpected '{here}'" if kind != "$END" else "this equation ends too soon", i)


_EXAMPLES = {
    "title": 'title "My plant"',
    "set": "set C = methane, ethane",
    "param": "param cp = 4.18",
    "function": "function h(T, P)",
    "stream": "stream s2: mixer -> drum",
    "variable": 'variable T, T0 with min = 250, unit = "K"',
    "measured": 'measured F, V with sigma = 2%, tag = "FI-101"',
    "candidate": "candidate L, P with cost = 4",
    "unmeasurable": "unmeasurable Q, W",
    "require": "require observable L, Q (or: require degree 1 V)",
    "assume": "assume T_hot > T_cold",
    "include": 'include energy (or: include "my_units.eqn")',
    "unit": "unit drum: many inlets -> top, bottom with Q = 0",
    "own": "own L, V",
    "needs": 'needs "at least two stages": N >= 2',
    "kind": "heater E1: feed -> hot with dP = 0.2",
    "fault": "fault leak, fouling",
    "constant": "constant k0, E",
    "standalone": "standalone ambient",
    "correlation": "correlation pumpA, pumpB = 0.4",
}
