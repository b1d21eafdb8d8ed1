"""The kinds of tokens, and which words are keywords where. No word is reserved."""

OPENERS = (
    "title", "set", "param", "function", "stream", "variable", "measured", "candidate", "unmeasurable", "require",
    "assume", "fault", "constant", "standalone", "correlation", "include", "unit", "own", "needs",
)  # fmt: skip
WORDS = (*OPENERS, "for", "in", "with", "if", "and", "or", "not", "end")
SIGNS = {
    "PLUS": "+", "MINUS": "- − – — ‐ ‑", "TIMES": "* × · ⋅ ∙ ∗ •", "DIVIDE": "/ ÷ ∕ ⁄", "POWER": "^ **", "PERCENT": "%",
    "EQUAL": "=", "COMMA": ",", "COLON": ":", "LPAR": "(", "RPAR": ")", "LSQB": "[", "RSQB": "]",
    "ARROW": "-> → −> –>", "DOTS": "..", "COMPARE": "< > <= >= ≤ ≥", "SAME": "== != <> ≠",
}  # fmt: skip
GOES_ON = frozenset(("PLUS", "MINUS", "TIMES", "DIVIDE", "POWER", "EQUAL", "COMMA", "COLON", "DOTS", "WITH", "COMPARE"))
ENDS_OPERAND = frozenset(("NAME", "NUMBER", "RPAR", "RSQB", "SUPERSCRIPT"))
_UPPER = frozenset(word.upper() for word in WORDS)


def settle_keywords(kinds: tuple[str, ...]) -> list[str]:
    """A word is a keyword only where a name could not stand: two operands are never side by side."""
    plain = ["NAME" if kind in _UPPER else kind for kind in kinds] + ["", ""]
    if (
        kinds == ("END",)
        or (kinds[0].lower() in OPENERS and plain[1] in ("NAME", "STRING"))
        or (kinds[0] == "ASSUME" and "COMPARE" in kinds and "EQUAL" not in kinds)
    ):
        plain[0] = kinds[0]
    elif plain[0] == "NAME" and plain[1] in ("NAME", "COLON") and "ARROW" in kinds:
        plain[0] = "KIND"
    # In a condition, by the depth of the brackets; and whether each open bracket is that of a call.
    testing, calls = [plain[0] == "NEEDS"], [False]
    balanced = kinds.count("LPAR") == kinds.count("RPAR")
    for i, kind in enumerate(kinds):
        before, after = plain[i - 1] if i else "", plain[i + 1]
        follows_operand = before in ENDS_OPERAND and not (plain[0] == "REQUIRE" and i <= 2) and bool(after)
        if kind in ("LPAR", "LSQB"):
            testing.append(False)
            calls.append(kind == "LPAR" and before in ("NAME", "RSQB"))
        elif kind in ("RPAR", "RSQB") and len(calls) > 1:
            del testing[-1], calls[-1]
        elif kind == "FOR" and i and after == "NAME" and kinds[i + 2 : i + 3] == ("IN",):
            plain[i], testing[-1] = kind, False
        elif kind in ("IN", "WITH") and (follows_operand or before == "NOT_IN"):
            plain[i], testing[-1] = kind, testing[-1] and kind == "IN"
        elif kind == "WITH" and before == "ARROW" and after == "NAME" and plain[0] != "STREAM":
            plain[i] = kind
        elif kind == "IF" and (follows_operand or (before in ("PERCENT", "STRING") and after)):
            plain[i], testing[-1] = kind, True
        elif testing[-1] and kind in ("AND", "OR", "NOT") and (follows_operand or (kind == "NOT" and after == "NAME")):
            plain[i] = "NOT_IN" if kind == "NOT" and follows_operand else kind
        elif testing[-1] and kind == "EQUAL":
            plain[i] = "SAME"
        elif plain[i] == "NAME" and after == "EQUAL" and before in ("LPAR", "COMMA") and calls[-1] and balanced:
            plain[i] = "KEY"
        elif plain[0] == "UNIT" and plain[i] == after == "NAME" and before in ("COLON", "ARROW", "COMMA"):
            plain[i] = "NAME" if kinds[i + 1] == "WITH" else "MANY"
    return plain[: len(kinds)]
