"""Units that stand inside a tag, as in `Temp, °F (S/N 111)` or `Flow_tph`."""

import re
from typing import NamedTuple

from sdif.readers.common import unit_conversion

_MARKED = re.compile(r"[%°]|[^\W\d][23²³]?/[^\W\d]")
_SET_APART = re.compile(r"[(\[]([^()\[\],:]+)[)\]]|, *([^\s,():]+) *(?=$|[(\[,])")
_LAST_WORD = re.compile(r"(?<=[\s_])[^\s_]+$")


class TagUnit(NamedTuple):
    """What is surely the `unit`, or else what may be one."""

    unit: str = ""
    doubt: str = ""


def is_unit(text: str) -> bool:
    """Whether the text is a known unit, or has the marks of one."""
    return bool(text) and " " not in text and bool(_MARKED.search(text) or unit_conversion.is_known(text))


def unit_in_tag(tag: str, own: str) -> TagUnit:
    """For a variable in the unit `own`. A single letter may as well name a train, and a last word be part of the name.

    >>> unit_in_tag("Temp, °F (S/N: 111)", "K"), unit_in_tag("Temp (F)", "K"), unit_in_tag("Pump (A)", "K")
    (TagUnit(unit='°F', doubt=''), TagUnit(unit='', doubt='F'), TagUnit(unit='', doubt=''))
    """
    for text in ((found[1] or found[2]).strip() for found in _SET_APART.finditer(tag)):
        if len(text) > 1 and _fits(text, own):
            return TagUnit(text)
        if (_fits(text, own) or _MARKED.search(text) or (len(text) > 2 and is_unit(text))) and _differs(text, own):
            return TagUnit("", text)
    last = found[0] if (found := _LAST_WORD.search(tag)) and not found[0].isdigit() else ""
    if _MARKED.search(last) and _fits(last, own):
        return TagUnit(last)
    return TagUnit("", last) if last and _fits(last, own) and _differs(last, own) else TagUnit()


def _differs(text: str, own: str) -> bool:
    return not unit_conversion.are_alike(text, own)


def _fits(text: str, own: str) -> bool:
    try:
        return unit_conversion.conversion(text, own) is not None
    except unit_conversion.Incompatible:
        return False
