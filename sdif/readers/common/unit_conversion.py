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
        "torr": "torr",
        "mmHg": "mmhg", "mmH2O": "mmh2o mmwc", "inch_of_water": "inh2o inwc",
        "W": "w", "kW": "kw", "MW": "mw", "kJ": "kj", "MJ": "mj", "GJ": "gj", "kWh": "kwh", "MWh": "mwh",
        "Btu": "btu", "MMBtu": "mmbtu", "kcal": "kcal", "Gcal": "gcal", "rpm": "rpm", "m": "m", "mm": "mm",
        "t/h": "tph", "t/day": "tpd", "kg/h": "kgph", "lb/h": "pph", "klb/h": "kpph", "gal/min": "gpm usgpm",
        "L/min": "lpm", "L/s": "lps", "oil_barrel/day": "bpd", "m**3/h": "cmh", "ft**3/min": "cfm acfm",
        "standard_ft3/min": "scfm", "standard_ft3/h": "scfh", "MMscf/day": "mmscfd", "MMscf": "mmscf",
        "kilotonne": "kt kte", "kbbl": "kbbl kbbls", "kbbl/day": "kbpd", "MMbbl": "mmbbl", "normal_km3": "knm3",
        "standard_km3": "ksm3", "kilotonne/year": "ktpa", "t/year": "tpa tpy", "g": "g", "mg": "mg", "mL": "ml",
        "percent": "pct percent", "ppm": "ppm", "dimensionless": "frac fraction dimensionless",
    }.items()
    for spelling in spellings.split()
}  # fmt: skip
# Pyomo and IDAES often write these in base units, beside the short name.
_SPELT_OUT = {"kg/m/s**2": "Pa", "kg*m**2/s**2": "J", "kg*m**2/s**3": "W", "kg*m**2/mol/s**2": "J/mol"}
_MILLI = ("mW", "mPa", "mJ", "mWh")  # Only their case tells these from mega.
_MEGA = {"Mt": "megatonne", "Mg": "tonne", "ML": "megaliter", "Ml": "megaliter", "G": "gauss"}
_IN_WORDS = 5  # Letters: in a longer word, capitals mean nothing.
# Pint knows a thousand units and would put any prefix on any, so it finds a meaning in almost any few letters. Only
# those listed here are used, under Pint's names.
_PREFIXES = frozenset(
    ("pico", "nano", "micro", "milli", "centi", "deci", "deca", "hecto", "kilo", "mega", "giga", "tera", "peta")
)
_TAKE_PREFIXES = frozenset((
    "gram", "metric_ton", "meter", "liter", "mole", "second", "pascal", "bar", "torr", "newton", "joule", "calorie",
    "watt", "watt_hour", "volt", "ampere", "volt_ampere", "ohm", "siemens", "hertz", "poise", "stokes", "kelvin",
    "coulomb", "ampere_hour", "farad", "henry", "tesla", "becquerel", "sievert", "gray", "lux", "radian", "molar",
    "meter_Hg", "meter_H2O", "force_gram", "pound", "british_thermal_unit", "gallon", "pound_force_per_square_inch",
))  # fmt: skip
_TAKE_NONE = frozenset((
    "minute", "hour", "day", "week", "month", "year", "inch", "foot", "yard", "mile", "nautical_mile", "micron",
    "angstrom", "thou", "hectare", "acre", "oil_barrel", "imperial_gallon", "cubic_foot", "cubic_inch", "cubic_yard",
    "cubic_centimeter", "acre_foot", "fluid_ounce", "ounce", "troy_ounce", "grain", "long_ton", "force_pound",
    "force_kilogram", "force_metric_ton", "kip", "dyne", "standard_atmosphere", "technical_atmosphere",
    "kip_per_square_inch", "millimeter_Hg", "centimeter_Hg", "inch_Hg", "centimeter_H2O", "inch_H2O_39F",
    "inch_H2O_60F", "foot_H2O", "degree_Celsius", "degree_Fahrenheit", "degree_Rankine", "delta_degree_Celsius",
    "delta_degree_Fahrenheit", "therm", "US_therm", "international_calorie", "international_british_thermal_unit",
    "foot_pound", "erg", "tonne_of_oil_equivalent", "horsepower", "metric_horsepower", "boiler_horsepower",
    "electrical_horsepower", "refrigeration_ton", "degree", "turn", "revolutions_per_minute", "revolutions_per_second",
    "knot", "mile_per_hour", "kilometer_per_hour", "foot_per_second", "meter_per_second", "standard_gravity", "gauss",
    "percent", "permille", "ppm", "count", "darcy", "standard_liter_per_minute",
))  # fmt: skip
_DEFINED = (
    "normal_m3 = [normal_volume]", "standard_m3 = [standard_volume]", "standard_ft3 = [standard_volume_60F]",
    "MMscf = 1e6*standard_ft3", "MMBtu = 1e6*Btu", "lbmol = 453.59237*mol",
    "inch_of_water = 249.082*Pa",
    "kbbl = 1e3*oil_barrel", "MMbbl = 1e6*oil_barrel", "normal_km3 = 1e3*normal_m3", "standard_km3 = 1e3*standard_m3",
)  # fmt: skip
_GAUGE = {"barg": "bar", "mbarg": "mbar", "psig": "psi", "kPag": "kPa", "MPag": "MPa"}
_ATMOSPHERE = 101_325  # Pa.
# A ton is short or metric. M is a thousand or a million, by trade; km3 is a thousand m3, or a billion. Per hour or day,
# Mt is more often a metric tonne than a million.
_DOUBTFUL = re.compile(
    r"(?i:\b(tons?|Mlbs?|Mscf[dh]?|MBtu|Mbbls?|Mgal|M[NS]m3)\b)|\b(M[mM]|[kK][mM])\*\*3|\bmegatonne/(s|min|h|day)\b"
)
_LIKE_OVER_LIKE = {"mass": r"[mkµμu]?g|t|lb", "mole": r"[mkµμu]?mol", "volume": r"m?L|m\*\*3"}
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
    text = re.sub(r"[ ·⋅]+|(?<=\w)\.(?=[^\W\d])", "*", re.sub(r" ?([*/^]) ?", r"\1", text)).replace("^", "**")
    text = re.sub(r"(?<=[^\W\d])-(\d)\b", r"**-\1", text)

    def translated(found: re.Match[str]) -> str:
        word = found[0]
        if word in _MEGA:
            return _MEGA[word]
        if word not in _MILLI and word.casefold() in _WORDS:
            return _WORDS[word.casefold()]
        if re.fullmatch(r"(?i)m[ns]m3", word):
            return word
        if len(word) >= _IN_WORDS and word.isalpha() and (word.istitle() or word.isupper()):
            return word.casefold()
        return re.sub(r"^([^\W\d]+)([23])$", r"\1**\2", word)

    text = re.sub(r"\bMG(?=/[dD])", "Mgal", text)
    # All that follows the only stroke is below it, as in kJ/kg.K.
    text = re.sub(r"^([^/()]+)/([^/()]*[^/()*]\*[^/()*][^/()]*)$", r"\1/(\2)", text)
    text = _WORD.sub(translated, text)
    bases = (basis for basis, units in _LIKE_OVER_LIKE.items() if re.fullmatch(f"({units})/({units})", text))
    return Spelling(_SPELT_OUT.get(text, text), factor, next(bases, ""))


def are_alike(one: str, other: str) -> bool:
    """Whether these are spellings of one unit, as far as can be told without Pint."""
    a, b = spelling(one), spelling(other)
    if a.text in _MILLI or b.text in _MILLI or is_doubtful(one) != is_doubtful(other):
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
def _parsed(unit: str, turns: bool = False) -> "pint.Unit | None":
    """Unless it is to meet an angle that `turns`, rpm counts revolutions as 1/min does."""
    text = spelling(unit).text
    if len(text) > _LONGEST or not _SAFE.fullmatch(text) or _DOUBTFUL.search(text):
        return None
    try:
        if not all(map(_is_listed, _WORD.findall(_GAUGE.get(text, text)))):
            return None
        return _registry().parse_units(_GAUGE.get(text, text if turns else re.sub(r"\brpm\b", "(1/min)", text)))
    except Exception:  # Pint's parser fails in many ways.
        return None


def _is_listed(word: str) -> bool:
    """Whether what Pint would take the word for is among the units chosen here."""
    if word == "dimensionless" or any(definition.startswith(f"{word} =") for definition in _DEFINED):
        return True
    meanings = _registry().parse_unit_name(word)
    if not meanings:
        return False
    prefix, name, _ = next((meaning for meaning in meanings if not meaning[0]), meanings[0])
    if name in _TAKE_PREFIXES:
        return not prefix or prefix in _PREFIXES
    return not prefix and name in _TAKE_NONE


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
    a, b = spelling(stated), spelling(wanted)
    turns = bool(re.search(r"\b(m?rad|radians?|deg|degrees?|rev|revolutions?|rps|turns?)\b", f"{a.text} {b.text}"))
    source, target = _parsed(stated, turns), _parsed(wanted, turns)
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
