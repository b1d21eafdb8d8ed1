"""Units as plants spell them, and conversions between them by Pint, which loads only when two spellings differ."""

import re
import unicodedata
from functools import cache, lru_cache
from typing import TYPE_CHECKING, NamedTuple

if TYPE_CHECKING:
    import pint

_LONGEST = 60
_NO_UNIT = ("", "-", "–", "none", "n/a", "na", "eu")
# What each word means to Pint. Several would otherwise be something else: C a coulomb, Nm3 a newton cubic metre.
_WORDS = {
    spelling: unit
    for unit, spellings in {
        "h": "h hr hrs hour hours std", "min": "min mins minute minutes", "s": "s sec secs second seconds",
        "day": "d day days", "year": "yr year", "kg": "kg kgs kilogram kilograms", "lb": "lb lbs lbm",
        "t": "t te mt tonne tonnes", "klb": "klb klbs", "kmol": "kmol kgmol kgmole kmole", "lbmol": "lbmol lbmole",
        "mol": "mol gmol", "L": "l ltr litre litres liter liters", "oil_barrel": "bbl bbls barrel barrels",
        "m**3": "m3 am3 cum", "ft**3": "ft3 cuft acf", "normal_m3": "nm3", "standard_m3": "sm3", "standard_ft3": "scf",
        "degC": "c degc celsius", "degF": "f degf fahrenheit", "K": "k degk kelvin", "degR": "degr",
        "Pa": "pa", "kPa": "kpa kpaa", "MPa": "mpa mpaa", "bar": "bar bara", "mbar": "mbar mbara", "psi": "psi psia",
        "barg": "barg", "mbarg": "mbarg", "psig": "psig", "kPag": "kpag", "MPag": "mpag", "atm": "atm",
        "mmHg": "mmhg", "mmH2O": "mmh2o mmwc", "inch_H2O_39F": "inh2o inwc",
        "W": "w", "kW": "kw", "MW": "mw", "kJ": "kj", "MJ": "mj", "GJ": "gj", "kWh": "kwh", "MWh": "mwh",
        "Btu": "btu", "MMBtu": "mmbtu", "kcal": "kcal", "Gcal": "gcal", "rpm": "rpm", "m": "m", "mm": "mm",
        "t/h": "tph", "t/day": "tpd", "kg/h": "kgph", "lb/h": "pph", "klb/h": "kpph", "gal/min": "gpm usgpm",
        "L/min": "lpm", "L/s": "lps", "oil_barrel/day": "bpd", "m**3/h": "cmh", "ft**3/min": "cfm acfm",
        "standard_ft3/min": "scfm", "standard_ft3/h": "scfh", "MMscf/day": "mmscfd", "MMscf": "mmscf",
        "percent": "pct percent", "ppm": "ppm", "dimensionless": "frac fraction dimensionless",
    }.items()
    for spelling in spellings.split()
}  # fmt: skip
_MILLI = ("mW", "mPa", "mJ", "mWh")  # Only their case tells these from mega.
_DEFINED = (
    "normal_m3 = [normal_volume]", "standard_m3 = [standard_volume]", "standard_ft3 = [standard_volume_60F]",
    "MMscf = 1e6*standard_ft3", "MMBtu = 1e6*Btu", "lbmol = 453.59237*mol",
)  # fmt: skip
_GAUGE = {"barg": "bar", "mbarg": "mbar", "psig": "psi", "kPag": "kPa", "MPag": "MPa"}
_ATMOSPHERE = 101_325  # Pa.
_DOUBTFUL = re.compile(r"\b(tons?|Mlbs?|Mscf[dh]?|MBtu)\b", re.IGNORECASE)  # Short or metric; thousand or million.
_BASES = {"mass": r"wt|w/w|mass|m/m|gew|w", "mole": r"mole?", "volume": r"vol|v/v|v"}
_SHARE = re.compile(
    r"(?P<before>[a-z/]*?)[ .-]*(?P<unit>%|ppm|pct|percent|frac(?:tion)?)[ .(-]*(?:by )?(?P<after>[a-z/]*)\)?"
)
_FACTOR = re.compile(r"(?:x ?)?(?:10\^(\d)|1e\+?(\d)|1([0,]{3,12}))\b ?\*? ?(?=[^\d/])", re.IGNORECASE)
_WORD = re.compile(r"[^\W\d]\w*")
# Pint evaluates arithmetic, so it gets only names with small powers.
_TERM = r"\(*(?:[^\W\d]\w*|1)(?:\*\*-?\d)?(?:\)(?:\*\*-?\d)?)*"
_SAFE = re.compile(rf"{_TERM}(?:[*/]{_TERM})*")


class Spelling(NamedTuple):
    """`factor` times a unit as Pint writes it. A share has the `basis` mass, mole or volume, if it says."""

    text: str
    factor: float = 1
    basis: str = ""


class Conversion(NamedTuple):
    """Multiply by `factor`, and add `offset`. `assumption` says what was taken for granted, if anything."""

    factor: float = 1
    offset: float = 0
    assumption: str = ""


class Incompatible(ValueError):
    """The two units measure different things."""


def is_blank(unit: str) -> bool:
    """Whether the text stands for no unit."""
    return unit.strip("()[] ").casefold() in _NO_UNIT


@lru_cache(maxsize=10_000)
def spelling(unit: str) -> Spelling:
    """
    >>> spelling("KG/HR") == spelling("kg per hour"), spelling("1000 Nm³/h")
    (True, Spelling(text='normal_m3/h', factor=1000, basis=''))
    """
    text = unicodedata.normalize("NFKC", unit[: 2 * _LONGEST].replace("º", "°")).strip().replace("−", "-")
    text = text[1:-1].strip() if text[:1] + text[-1:] in ("[]", "()") else text
    if share := _SHARE.fullmatch(text.casefold()):
        word = share["before"] + share["after"]
        if (basis := next((name for name, words in _BASES.items() if re.fullmatch(words, word)), "")) or not word:
            return Spelling(_WORDS.get(share["unit"], "percent"), 1, basis)
    factor = 1
    if many := _FACTOR.match(text):
        factor, text = 10 ** int(many[1] or many[2] or many[3].count("0")), text[many.end() :]
    text = re.sub(r"(?i)(?:°|\bdeg(?:rees?|\.)?)[ _]?([CFKR])\b", r"deg\1", text)
    text = re.sub(r"(?i)\b(m?bar|psi|[km]pa) ?[(\[ ]([ag])(?:bs)?\b[)\]]?", r"\1\2", text)
    text = re.sub(r"(?i)\bmetric (ton(?:ne)?s?)\b", "t", re.sub(r"(?i) per ", "/", text))
    text = re.sub(r"(?i)\b([ns]?m)(?:\^|\*\*)3", r"\g<1>3", re.sub(r"(?i)\bkg(?=/cm\^?2)", "kgf", text))
    text = re.sub(r"[ ·⋅]+|(?<=[^\W\d])\.(?=[^\W\d])", "*", re.sub(r" ?([*/^]) ?", r"\1", text)).replace("^", "**")
    text = re.sub(r"(?<=[^\W\d])-(\d)\b", r"**-\1", text)

    def translated(found: re.Match[str]) -> str:
        if found[0] not in _MILLI and found[0].casefold() in _WORDS:
            return _WORDS[found[0].casefold()]
        return re.sub(r"^([^\W\d]+)([23])$", r"\1**\2", found[0])

    return Spelling(_WORD.sub(translated, text), factor)


def are_alike(one: str, other: str) -> bool:
    """Whether these are spellings of one unit, as far as can be told without Pint."""
    a, b = spelling(one), spelling(other)
    if a.text in _MILLI or b.text in _MILLI:
        return a == b
    return (a.text.casefold(), a.factor) == (b.text.casefold(), b.factor) and len({a.basis, b.basis} - {""}) < 2


@cache
def _registry() -> "pint.UnitRegistry[float]":
    import pint

    registry: pint.UnitRegistry[float] = pint.UnitRegistry(on_redefinition="ignore")
    for definition in _DEFINED:
        registry.define(definition)
    return registry


@lru_cache(maxsize=10_000)
def _parsed(unit: str) -> "pint.Unit | None":
    text = spelling(unit).text
    if len(text) > _LONGEST or not _SAFE.fullmatch(text) or _DOUBTFUL.search(text):
        return None
    try:
        return _registry().parse_units(_GAUGE.get(text, text))
    except Exception:  # Pint's parser fails in many ways.
        return None


def is_known(unit: str) -> bool:
    """Whether the unit can be converted."""
    return _parsed(unit) is not None


def is_doubtful(unit: str) -> bool:
    """Whether usage differs on the size of the unit, as for a ton."""
    return bool(_DOUBTFUL.search(spelling(unit).text))


@lru_cache(maxsize=10_000)
def conversion(stated: str, wanted: str) -> Conversion | None:
    """What turns a number in one unit into the other. None if either is unknown.

    >>> conversion("°C", "K"), conversion("tonnes per hour", "kg/h").factor
    (Conversion(factor=1.0, offset=273.15, assumption=''), 1000.0)
    """
    if are_alike(stated, wanted):
        return Conversion()
    source, target, a, b = _parsed(stated), _parsed(wanted), spelling(stated), spelling(wanted)
    if source is None or target is None:
        return None
    if source.dimensionality != target.dimensionality or len({a.basis, b.basis} - {""}) > 1:
        raise Incompatible
    quantity = _registry().Quantity
    factor = (quantity(1.0, source) - quantity(0.0, source)).to_base_units().magnitude
    factor /= (quantity(1.0, target) - quantity(0.0, target)).to_base_units().magnitude
    offset = 0.0 if "delta" in a.text + b.text else quantity(0.0, source).to(target).magnitude
    gauges = (a.text in _GAUGE) - (b.text in _GAUGE)
    if gauges:
        offset = gauges * quantity(_ATMOSPHERE, "Pa").to(target).magnitude
    assumption = f"with the atmosphere at {_ATMOSPHERE:,} Pa" if gauges else ""
    return Conversion(float(f"{factor * a.factor / b.factor:.14g}"), float(f"{offset / b.factor:.14g}"), assumption)
