"""The two lines in an instrument's bubble: the letters of ISA 5.1, and what tells it from its neighbours."""

import re

from sdif.model.flowsheet import Flowsheet

LONGEST = 7  # The characters that fit into a bubble, in its smallest type.
_TIME = r"(s|sec|min|h|hr|d|day|a|y|yr)"
# The first letter says what is measured. The standard leaves D and M open; plants use them for density and moisture.
_BY_UNIT = {
    "T": r"k|(°|deg ?)[cfk]|℃|kelvin|celsius",
    "P": r"[khm]?(pa|bar)[ag]?|psi[ag]?|atm|torr|(mm|in) ?(hg|h2o|wc)",
    "J": rf"[kmg]?(w|va|var)|hp|[kmg]?(j|cal|m?btu)/{_TIME}",
    "F": rf"[kmns]{{0,3}}(g|t|mol|lb|lbmol|l|m3|m³|m\^3|ft3|cf|bbl|gal)/{_TIME}|gpm|bpd|tph|m*scf[dhm]",
    "A": r"pp[mb][vw]?|(mol|wt|vol|mass) ?%|ph|(mg|g|mol)/l|(kg/kg|mol/mol)",
    "D": r"kg/m(3|³|\^3)|g/cm3|lb/ft3",
    "S": r"rpm|hz|m/s",
    "E": r"[km]?v",
    "I": r"[km]?a",
    "W": r"kg|t|lb",
}
_BY_NAME = {
    "PD": r"^[dD]P(?![a-z]{3})",
    "TD": r"^[dD]T(?![a-z]{3})|(?i:approach|pinch)",
    "T": r"^T(?![a-z]{3})|(?i:temp|bulb)",
    "P": r"^P(?![a-z]{3})|(?i:press)",
    "A": r"^(x|y|z|pH)(?![a-z]{2})|(?i:frac|conc|purity|ppm)|CO2|H2S|H2O|CH4|NOx|SO2|(^|_)O2",
    "F": r"^[Fm](?![a-z]{3})|(?i:flow|reflux)",
    "J": r"^([QW]|kW|MW)(?![a-z]{3})|(?i:heat|duty|work|power)",
    "L": r"(?i:level|stock)",
    "D": r"(?i:rho|dens)",
    "M": r"^RH|(?i:humid|moist)",
    "S": r"(?i:speed|rpm|freq)",
    "Z": r"(?i:opening|position)",
    "E": r"(?i:volt)",
    "I": r"(?i:current|amps)",
}
_LAST_PART = re.compile(r"(\w+)(?:\[([^\[\]]*)\])?$")
# Letters that end in a function of the standard, such as T for a transmitter, and a loop's number. CO2 is no such tag.
_TAG = re.compile(r"([a-z]{1,3}[cegiqrstvy])[-_ ]?(\d.{0,5})", re.IGNORECASE)


def letters(name: str, unit: str = "", is_flow: bool = False) -> str:
    """For a transmitter of the variable with this name, without its indices. A unit says more than a name.

    >>> letters("V", "m3/h"), letters("dP"), letters("dP", "bar"), letters("lean_CO2"), letters("eta")
    ('FT', 'PDT', 'PDT', 'AT', 'XT')
    """
    by_unit = next((own for own, form in _BY_UNIT.items() if re.fullmatch(form, unit.strip().casefold())), "")
    by_name = next((own for own, form in _BY_NAME.items() if re.search(form, name)), "X")
    return "FT" if is_flow else f"{by_name if by_name.startswith(by_unit) else by_unit}T"


def lines(name: str, tag: str, unit: str, is_flow: bool, sheet: Flowsheet) -> tuple[str, str]:
    """A tag such as FI-101 gives both."""
    if found := _TAG.fullmatch(tag):
        return found[1].upper(), found[2]
    found = _LAST_PART.search(name)
    base, members = (found[1], found[2].split(",") if found[2] else []) if found else (name, [])
    # The place of the bubble already says which stream or unit it is, and 0.0 is the time of an IDAES model.
    shown = (sheet.on_stream.get(name), sheet.in_unit.get(name), "0.0")
    members = [member for member in members if member not in shown]
    if not members and not is_flow and (name not in sheet.on_stream or "_" in base[:2]):
        members = re.sub(r"^[A-Za-z]_", "", base).split("_")
        return letters(base, unit), _fitted([tag] if tag else members, "_")
    return letters(base, unit, is_flow), _fitted([tag] if tag else members, ",")


def _fitted(words: list[str], between: str) -> str:
    """The last words tell most. One that is cut says so, since H2O without its O is another thing."""
    while len(words) > 1 and len(between.join(words)) > LONGEST:
        words = words[1:]
    text = between.join(words)
    return text if len(text) <= LONGEST else f"{text[: LONGEST - 1]}…"
