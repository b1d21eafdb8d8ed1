"""The kinds of tokens, and which words are keywords where. No word is reserved."""

from dataclasses import dataclass

# The words that begin a statement, each with the example that an error message shows.
OPENERS = {
    "title": 'title "My plant"',
    "set": "set C = methane, ethane",
    "param": "param cp = 4.18",
    "function": "function h(T, P)",
    "stream": "stream s2: mixer -> drum",
    "variable": 'variable T, T0 with min = 250, unit = "K"',
    "measured": 'measured F, V with sigma = 2%, tag = "FI-101"',
    "candidate": "candidate L, P with cost = 4",
    "unmeasurable": "unmeasurable Q, W",
    "require": "require observable L, Q (or: require degree 1 V in every mode)",
    "mode": "mode cleaning: off E2, without shut, Q = 0",
    "assume": "assume T_hot > T_cold",
    "fault": "fault leak, fouling",
    "constant": "constant k0, E",
    "standalone": "standalone ambient",
    "correlation": "correlation pumpA, pumpB = 0.4",
    "include": 'include energy (or: include "my_units.eqn")',
    "fluid": "fluid air(N2, O2): intake, blown",
    "unit": "unit drum: many inlets -> top, bottom with Q = 0",
    "own": "own L, V",
    "needs": 'needs "at least two stages": N >= 2',
}
WORDS = (*OPENERS, "for", "in", "with", "if", "and", "or", "not", "end")
SIGNS = {
    "PLUS": "+", "MINUS": "- − – — ‐ ‑", "TIMES": "* × · ⋅ ∙ ∗ •", "DIVIDE": "/ ÷ ∕ ⁄", "POWER": "^ **", "PERCENT": "%",
    "EQUAL": "=", "COMMA": ",", "COLON": ":", "LPAR": "(", "RPAR": ")", "LSQB": "[", "RSQB": "]",
    "ARROW": "-> → −> –>", "DOTS": "..", "COMPARE": "< > <= >= ≤ ≥", "SAME": "== != <> ≠",
}  # fmt: skip
GOES_ON = frozenset(("PLUS", "MINUS", "TIMES", "DIVIDE", "POWER", "EQUAL", "COMMA", "COLON", "DOTS", "WITH", "COMPARE"))
ENDS_OPERAND = frozenset(("NAME", "NUMBER", "RPAR", "RSQB", "SUPERSCRIPT"))
_UPPER = frozenset(word.upper() for word in WORDS)


@dataclass
class _Level:
    """A level of brackets: whether they are those of a `call`, and whether a condition is being read in them."""

    call: bool = False
    testing: bool = False


def settle_keywords(kinds: tuple[str, ...]) -> list[str]:
    """The kinds of a statement's tokens, with NAME for each word that is no keyword where it stands.

    A word is a keyword only where a name could not stand: two operands are never side by side. Some names and signs
    also get the kind that the grammar needs in their place, such as KEY before the = of a named argument.

    >>> settle_keywords(("STREAM", "EQUAL", "IN", "FOR", "NAME", "IN", "SET"))
    ['NAME', 'EQUAL', 'NAME', 'FOR', 'NAME', 'IN', 'NAME']
    """
    plain = ["NAME" if kind in _UPPER else kind for kind in kinds] + ["", ""]
    plain[0] = _opening(kinds, plain)
    levels = [_Level(testing=plain[0] == "NEEDS")]
    balanced = kinds.count("LPAR") == kinds.count("RPAR")
    for i, kind in enumerate(kinds):
        level = levels[-1]
        if kind in ("LPAR", "LSQB"):
            levels.append(_Level(call=kind == "LPAR" and plain[i - 1] in ("NAME", "RSQB")))
        elif kind in ("RPAR", "RSQB") and len(levels) > 1:
            levels.pop()
        elif _begins_clause(kinds, plain, i):
            plain[i] = kind
            level.testing = kind == "IF" or (level.testing and kind == "IN")
        elif _follows_bare_arrow(kind, plain, i):
            plain[i] = kind
        elif level.testing and (in_condition := _in_condition(kind, plain, i)):
            plain[i] = in_condition
        elif plain[i] == "NAME":
            plain[i] = _role_of_name(kinds, plain, i, level.call and balanced)
    return plain[: len(kinds)]


def _opening(kinds: tuple[str, ...], plain: list[str]) -> str:
    """The kind of the first token."""
    # A model may have a kind of unit that is called `mode` or `fluid`.
    first = "NAME" if kinds[0] in ("MODE", "FLUID") and "ARROW" in kinds else kinds[0]
    if kinds == ("END",) or (first.lower() in OPENERS and plain[1] in ("NAME", "STRING")):
        return first
    if first == "ASSUME" and "COMPARE" in kinds and "EQUAL" not in kinds:
        return first
    return "KIND" if plain[0] == "NAME" and plain[1] in ("NAME", "COLON") and "ARROW" in kinds else plain[0]


def _between_operands(plain: list[str], i: int) -> bool:
    # In `require observable in`, the word after the kind of requirement is a name.
    return plain[i - 1] in ENDS_OPERAND and not (plain[0] == "REQUIRE" and i <= 2) and bool(plain[i + 1])


def _begins_clause(kinds: tuple[str, ...], plain: list[str], i: int) -> bool:
    """Whether token i is the keyword `for`, `in`, `with` or `if`."""
    before, after = plain[i - 1], plain[i + 1]
    if kinds[i] == "FOR":
        return i > 0 and after == "NAME" and kinds[i + 2 : i + 3] == ("IN",)
    if kinds[i] in ("IN", "WITH"):
        return _between_operands(plain, i) or before == "NOT_IN"
    return kinds[i] == "IF" and (_between_operands(plain, i) or (before in ("PERCENT", "STRING") and bool(after)))


def _follows_bare_arrow(kind: str, plain: list[str], i: int) -> bool:
    """Whether this is the `with` of a unit that has no outlets."""
    return kind == "WITH" and plain[i - 1] == "ARROW" and plain[i + 1] == "NAME" and plain[0] != "STREAM"


def _in_condition(kind: str, plain: list[str], i: int) -> str:
    """The kind that token i has only inside a condition, if any."""
    if kind == "EQUAL":
        return "SAME"
    if kind in ("AND", "OR", "NOT") and _between_operands(plain, i):
        return "NOT_IN" if kind == "NOT" else kind
    return kind if kind == "NOT" and plain[i + 1] == "NAME" else ""


def _role_of_name(kinds: tuple[str, ...], plain: list[str], i: int, in_call: bool) -> str:
    before, after = plain[i - 1], plain[i + 1]
    if in_call and after == "EQUAL" and before in ("LPAR", "COMMA"):
        return "KEY"
    if plain[0] == "MODE" and before in ("COLON", "COMMA") and after == "NAME" and "FOR" not in plain[:i]:
        return "VERB"
    begins_port = plain[0] == "UNIT" and before in ("COLON", "ARROW", "COMMA")
    return "MANY" if begins_port and after == "NAME" and kinds[i + 1] != "WITH" else "NAME"
