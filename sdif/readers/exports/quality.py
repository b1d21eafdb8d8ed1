"""Which readings a column of qualities lets pass. Words speak for themselves, but each vendor has its own numbers."""

import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Collection, Iterable
from typing import NamedTuple

from sdif.model.errors import listing
from sdif.readers.tables.grid import Cell, key_of, text_of

_GOOD = re.compile(r"(good|gut\b|ok\b|okay|valid\b|gültig|bon\b|normal\b|g$|no ?error)", re.IGNORECASE)
_BAD = re.compile(
    r"[bsuq]$|.*(bad|uncertain|questionable|suspect|doubtful|invalid|not (ok|good|valid|conn)|stale|fail|error|fault"
    r"|time ?out|substitut|off ?line|no data|out of|over ?range|under ?range|shut|frozen|reject"
    r"|schlecht|ungültig|unsicher|gestört)",
    re.IGNORECASE,
)
_YES, _NO = ("true", "yes", "y", "t", "x", "wahr", "ja", "vrai"), ("false", "no", "n", "f", "falsch", "nein", "faux")
_VALID = ("validity", "valid", "isvalid", "good", "isgood", "gültig")
_INVALID = ("questionable", "isquestionable", "substituted", "issubstituted", "bad", "isbad", "invalid", "suspect")
_CONFIDENCE = ("confidence", "conf", "percentgood")
_OPC_GOOD, _BYTE = range(192, 220), 256
_OPC_HEADINGS = ("opcquality", "qualitydetail", "dataintegrity")
_GOOD_DETAILS = (44, 150, 151, 252)  # Wonderware's marks on a good value that is the first after a start.
_WONDERWARE = {0: True, 133: True, 1: False, 16: False}
_UA_UNCERTAIN = 1 << 30
_FIELDBUS_GOOD = 128  # WinCC and PROFIBUS.


class Ambiguous(ValueError):
    """The codes or the words could mean either. The message names them."""


class Convention(NamedTuple):
    """`note` says what was assumed."""

    is_good: Callable[[float], bool]
    note: str


def are_verdicts(cells: Iterable[Cell], with_good: bool = False) -> bool:
    """Whether these are words for good and bad, and nothing else."""
    words = {text for cell in set(cells) if (text := text_of(cell))}
    known = all(len(word) > 1 and (_GOOD.match(word) or _BAD.match(word)) for word in words)
    return bool(words) and known and (not with_good or any(map(_GOOD.match, words)))


def are_codes(cells: Iterable[Cell]) -> bool:
    """Whether these are surely OPC qualities."""
    codes = Counter(map(_code, cells))
    return (
        all(code is not None and code == int(code) and 0 <= code < 256 for code in codes)
        and 2 * codes[192] > codes.total()
    )


def _code(cell: Cell) -> float | None:
    text = text_of(cell).removesuffix("%")
    if re.fullmatch(r"0[xX][0-9a-fA-F]{1,8}", text):
        return int(text, 16)
    return float(text.replace(",", ".")) if re.fullmatch(r"-?\d{1,12}([.,]\d+)?", text) else None


def verdicts(
    heading: str, cells: Collection[Cell], others: Collection[str], good: Collection[object]
) -> tuple[dict[Cell, bool], list[str]]:
    """Whether each distinct cell under this heading marks a good reading, and notes. An empty one marks nothing.

    `others` are the keys of the table's headings, and `good` the qualities that the user calls good.
    """
    key, texts = key_of(heading), {cell: unicodedata.normalize("NFKC", text_of(cell)) for cell in cells}
    codes = {cell: code for cell in cells if (code := _code(cell)) is not None}
    chosen = {text_of(value).casefold() for value in good}
    if chosen & {text.casefold() for text in texts.values()}:
        return {cell: not text or text.casefold() in chosen for cell, text in texts.items()}, []
    found, notes, unknown = {}, [], []
    if codes:
        convention = _convention(key, set(codes.values()), others)
        found = {cell: convention.is_good(code) for cell, code in codes.items()}
        notes.append(f"'{heading or 'quality'}' {convention.note}; --good states the good codes")
    for cell, text in ((cell, text) for cell, text in texts.items() if cell not in codes):
        if (verdict := _by_word(key, text)) is None:
            unknown.append(cell)
        else:
            found[cell] = verdict
    if unknown and not any(texts[cell] not in ("", "-") for cell in found):
        raise Ambiguous(f"only the unknown words {listing(sorted(repr(texts[cell][:30]) for cell in unknown))}")
    if unknown:
        # Where the column says outright which readings are good, the others are not.
        kept = not any(_GOOD.match(text) for text in texts.values())
        found |= dict.fromkeys(unknown, kept)
        words = listing(sorted(repr(texts[cell][:30]) for cell in unknown))
        notes.append(
            f"'{heading}' has the unknown words {words}, taken as {'good' if kept else 'bad'}; --good states others"
        )
    return found, notes


def _by_word(key: str, text: str) -> bool | None:
    """Whether a word under the heading `key` marks a good reading; None if the word is unknown."""
    if text.casefold() in _YES + _NO and (key in _VALID + _INVALID or len(text) > 1):
        return (text.casefold() in _YES) != (key in _INVALID or key.startswith("flag"))
    if text in ("", "-") or _GOOD.match(text):
        return True
    return False if _BAD.match(text) else None


def _convention(key: str, codes: set[float], others: Collection[str]) -> Convention:
    """What the numbers under the heading `key` mean. Raises `Ambiguous` if nothing tells."""
    if convention := _by_heading(key, codes) or _by_standard(key, codes) or _by_historian(key, codes, others):
        return convention
    if 100 in codes and codes <= {0, 100}:
        return Convention(lambda code: code == 100, "is taken as a percentage: 100 is good")
    if codes in ({0}, {1}):  # Each is the good one for several vendors.
        return Convention(lambda _: True, f"is {next(iter(codes)):g} throughout, which is taken as good")
    raise Ambiguous(f"the code{'s' * (len(codes) > 1)} {listing([f'{code:g}' for code in sorted(codes)])}")


def _by_heading(key: str, codes: set[float]) -> Convention | None:
    if key in _VALID + _INVALID:
        set_is_good = key in _VALID
        return Convention(
            lambda code: (code != 0) == set_is_good, f"is taken as a flag, with {int(set_is_good)} for good"
        )
    if key in _CONFIDENCE:
        full = 1 if max(codes) == 1 else 100
        if full in codes or max(codes) <= 0:
            return Convention(lambda code: code >= full, f"is taken as in Honeywell PHD: only {full} is good")
        return Convention(lambda code: code > 0, "is never 100, so all above 0 is taken as good")
    return None


def _by_standard(key: str, codes: set[float]) -> Convention | None:
    if any(code != int(code) for code in codes):
        return Convention(lambda _: True, "holds fractions, so it is not taken as a quality")
    if any(abs(code) >= _UA_UNCERTAIN for code in codes):
        return Convention(lambda code: 0 <= code < _UA_UNCERTAIN, "is taken as OPC UA status codes: 0 is good")
    if key in _OPC_HEADINGS or any(map(_is_good_in_opc, codes)):
        more = _GOOD_DETAILS if key == "qualitydetail" else (_FIELDBUS_GOOD,)
        note = "is taken as OPC codes: 192 to 219 are good" + " in the low byte" * (max(codes) >= _BYTE)
        return Convention(lambda code: _is_good_in_opc(code) or code in more, note)
    if _FIELDBUS_GOOD in codes:
        return Convention(lambda code: code >= _FIELDBUS_GOOD, "is taken as fieldbus codes: 128 and above are good")
    return None


def _is_good_in_opc(code: float) -> bool:
    """The quality lies in the low byte. The bits above it are flags of the vendor's or the historian's."""
    return code > 0 and int(code) % _BYTE in _OPC_GOOD


def _by_historian(key: str, codes: set[float], others: Collection[str]) -> Convention | None:
    """These have 0 for good, and are known by the other headings of their exports."""
    wonderware = {"qualitydetail", "opcquality", "vvalue"} & set(others) or {"tagname", "datetime"} <= set(others)
    if key == "quality" and codes <= _WONDERWARE.keys() and (wonderware or codes & {16, 133}):
        return Convention(lambda code: _WONDERWARE[int(code)], "is taken as in Wonderware: 0 and 133 are good")
    if key == "status" and 0 in codes and (codes - {0, 1} or {"name", "ts"} <= set(others)) and 100 not in codes:
        return Convention(lambda code: code in (0, 4), "is taken as in IP.21: 0 and 4 are good")
    return None
