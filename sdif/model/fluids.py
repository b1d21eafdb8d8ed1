"""Calls of `props`, and the identities among the properties of one fluid.

A call is a dependency-only function of two arguments, or for humid air three, whose name holds the texts of the call.
For classification, every call is rewritten in a few basic functions of the fluid: each property of T and P, their
inverses, and the saturation curve. Any generic choice of those then keeps the identities.
"""

import re
from collections.abc import Callable, Iterable, Sequence
from functools import cached_property
from typing import NamedTuple

from sdif.model import expression as ex
from sdif.model import humid_air
from sdif.model.errors import did_you_mean
from sdif.model.expression import Expr, Node
from sdif.model.operators import FUNCTION, PARAMETER

_MARK = "#props;"
_BACK_ENDS = ("HEOS", "IF97", "INCOMP", "PR", "SRK")  # The others load a library, or read and write tables.
_FLUID = re.compile(r"[A-Za-z0-9][\w()\[\],.&%-]{0,199}", re.ASCII)
_OUTPUT = re.compile(r"[A-Za-z][\w()/|]{0,79}", re.ASCII)
_PHASES = ("gas", "liquid", "twophase", "supercritical", "supercritical_gas", "supercritical_liquid")
_INPUTS = ("T", "P", "Q", "H", "S", "D", "U", "Hmolar", "Smolar", "Dmolar", "Umolar")
# Each property under one name, with its other spellings. CoolProp takes most of them in capitals too.
_ALIASES = {
    **{key: f"{key}mass" for key in "HSDUG"},
    "C": "Cpmass", "O": "Cvmass", "V": "viscosity", "L": "conductivity",
    "A": "speed_of_sound", "I": "surface_tension", "Prandtl": "", "M": "molar_mass molarmass molemass",
}  # fmt: skip
_CONSTANTS = {
    "Tcrit": "T_critical", "pcrit": "Pcrit p_critical", "rhocrit": "rhomass_critical", "rhomolar_critical": "",
    "Ttriple": "T_triple", "ptriple": "p_triple", "Tmin": "T_min", "Tmax": "T_max", "pmin": "P_min", "pmax": "P_max",
    "T_reducing": "", "p_reducing": "", "rhomass_reducing": "", "rhomolar_reducing": "", "acentric": "",
    "gas_constant": "", "dipole_moment": "", "T_freeze": "", "fraction_min": "", "fraction_max": "", "HFORMATION": "",
    "GWP20": "", "GWP100": "", "GWP500": "", "ODP": "", "FH": "", "HH": "", "PH": "", "M": "",
}  # fmt: skip
# Those of the ideal gas, but for its entropy; the virial coefficients; and the surface tension.
_OF_TEMPERATURE = (
    "Cp0mass",
    "Hmass_idealgas",
    "Umass_idealgas",
    "Bvirial",
    "Cvirial",
    "dBvirial_dT",
    "dCvirial_dT",
    "I",
    "Tau",
)
_PER_MOLE = {
    **{f"{key}molar": key for key in "HSDUG"}, "Cpmolar": "C", "Cvmolar": "O", "Cp0molar": "Cp0mass",
    "Hmolar_idealgas": "Hmass_idealgas", "Umolar_idealgas": "Umass_idealgas",
}  # fmt: skip
_SPELLINGS = {
    spelling: key
    for key, aliases in [*_ALIASES.items(), *_CONSTANTS.items(), *((key, "") for key in (*_OF_TEMPERATURE, *_PER_MOLE))]
    for alias in (key, *aliases.split())
    for spelling in (alias, alias.upper())
}
_FORMULAS = {"h2o": "water", "co2": "carbondioxide", "n2": "nitrogen", "o2": "oxygen", "nh3": "ammonia",
             "ch4": "methane", "h2": "hydrogen",
             "r718": "water", "r744": "carbondioxide", "r717": "ammonia"}  # fmt: skip
_BLENDS = ("air", "r404a", "r407c", "r410a", "r507a", "ses36")  # Pseudo-pure: they boil over a range.
_IGNORE_PRESSURE = ("D", "C", "V", "L")  # In an incompressible fluid.
_ATMOSPHERE = 101325
# Orders of magnitude in SI units, which put a stand-in, or a start, within reach of the model's other numbers.
_TYPICAL = {"T": 350, "P": 100_000, "H": 1_000_000, "U": 1_000_000, "S": 3000, "D": 100, "C": 2000, "Q": 1}


class Spec(NamedTuple):
    """The texts of a call. An input may name a phase, as in `P|gas`."""

    output: str
    first: str
    second: str
    fluid: str
    third: str = ""

    @property
    def inputs(self) -> tuple[str, ...]:
        return (self.first, self.second, self.third) if self.third else (self.first, self.second)

    @property
    def name(self) -> str:
        return _MARK + ";".join(self).removesuffix(";")

    @property
    def keys(self) -> tuple[str, ...]:
        return tuple(map(self.key, self.inputs))

    @property
    def needs_phase(self) -> bool:
        """Whether the value may jump where the fluid boils."""
        output = _PER_MOLE.get(self.key(self.output), self.key(self.output))
        return not (self.third or output in _CONSTANTS or output in _OF_TEMPERATURE)

    def key(self, text: str) -> str:
        """The one spelling of a property, without its phase."""
        key = text.partition("|")[0] if text in self.inputs and not self.third else text
        return (humid_air.SPELLINGS if self.third else _SPELLINGS).get(key, key)

    def typical(self, key: str) -> ex.Number | None:
        """The order of magnitude of a property."""
        return humid_air.TYPICAL.get(key) if self.third else _TYPICAL.get(key)

    @property
    def phase(self) -> str:
        return self.first.partition("|")[2] or self.second.partition("|")[2]

    @property
    def substance(self) -> str:
        """One spelling for each fluid, whatever the back end: those differ only in the last digits."""
        back_end, _, name = self.fluid.lower().rpartition("::")
        return f"INCOMP::{name}" if back_end == "incomp" else _FORMULAS.get(name, name)

    def text(self, arguments: Sequence[str]) -> str:
        """The call as it is written in a model, given the text of its arguments."""
        state = "".join(f'"{key}", {argument}, ' for key, argument in zip(self.inputs, arguments, strict=True))
        return f'props("{self.output}", {state}"{self.fluid}")'


def is_props(operator: str) -> bool:
    """Whether the operator is a call of `props`."""
    return operator.startswith(FUNCTION + _MARK)


def spec_of(name: str) -> Spec | None:
    """The texts in the name of a function, or of its operator; None for any other function."""
    name = name.removeprefix(FUNCTION)
    return Spec(*name.removeprefix(_MARK).split(";")) if name.startswith(_MARK) and name.count(";") in (4, 5) else None


def mistake_in(spec: Spec) -> tuple[int, str] | None:
    """Which of the texts is wrong, and why."""
    if not _OUTPUT.fullmatch(spec.output):
        return 0, f"'{spec.output[:40]}' is not the name of a property, such as H, S or D"
    known = humid_air.INPUTS if spec.third else _INPUTS
    for k, text in enumerate(spec.inputs, 1):
        if spec.key(text) not in known:
            hint = did_you_mean(spec.key(text), known) or f"; there are {', '.join(known)}"
            return k, f"'{text[:40]}' cannot fix a state{hint}"
        if "|" in text and text.partition("|")[2] not in _PHASES:
            return k, f"'{text[:40]}' names no phase; there are {', '.join(_PHASES)}"
    if spec.third:
        return (3, cause) if (cause := humid_air.mistake_in(spec.keys)) else None
    if spec.keys[0].removesuffix("molar") == spec.keys[1].removesuffix("molar"):
        return 2, "a state needs two different properties"
    back_end, _, name = spec.fluid.rpartition("::")
    if (back_end and back_end not in _BACK_ENDS) or "refprop" in name.lower():
        return 3, f"'{back_end[:40] or 'REFPROP'}' is none of CoolProp's built-in back ends: {', '.join(_BACK_ENDS)}"
    return None if _FLUID.fullmatch(name) else (3, f"'{spec.fluid[:40]}' is not the name of a fluid")


def has_identities(spec: Spec) -> bool:
    """A state such as (H, S) would take two unknowns to bring back to T and P."""
    if spec.third:
        return humid_air.has_identities(spec.keys)
    return not set(spec.keys).isdisjoint("TP") or spec.key(spec.output) in _CONSTANTS


def forward_of(name: str) -> tuple[str, int] | None:
    """For a basic function that is an inverse: the one that it undoes, and in which of that one's arguments."""
    if (spec := spec_of(name)) and spec.third:
        found = humid_air.forward_of(spec.output, spec.keys)
        return found and (_of_humid_air(found[0], found[1]).name, found[2])
    if spec is None or spec.output not in ("T", "P") or not has_identities(spec):
        return None
    if spec.second == "Q":
        return (Spec("T", "P", "Q", spec.fluid).name, 0) if spec.output == "P" else None
    given, _, phase = spec.first.partition("|")
    return Spec(given, "T", f"P|{phase}" if phase else "P", spec.fluid).name, int(spec.output == "P")


def _of_humid_air(output: str, keys: Sequence[str]) -> Spec:
    return Spec(output, keys[0], keys[1], humid_air.HUMID_AIR, keys[2])


def _humid_call(output: str, given: dict[str, Expr]) -> Expr:
    return (FUNCTION + _of_humid_air(output, list(given)).name, *given.values())


class Fluids:
    """`sides` gives the model's expressions, and is called only if there is a call to rewrite."""

    def __init__(self, sides: Callable[[], Iterable[Expr]]) -> None:
        self._sides = sides

    @cached_property
    def _unphased(self) -> set[str]:
        """The fluids of which some call leaves the phase open. It may equal a call for either, so all are one."""
        specs = filter(None, (spec_of(node[0]) for node in ex.find(self._sides(), is_props)))
        return {s.substance for s in specs if s.needs_phase and "Q" not in s.keys and s.phase not in ("gas", "liquid")}

    def rewritten(self, call: Node) -> Expr | None:
        """The call in the basic functions; None if it is one of them, or no call of `props`."""
        if (spec := spec_of(call[0])) is None:
            return None
        phased, given = spec.substance not in self._unphased, dict(zip(spec.keys, call[1:], strict=True))
        if spec.third:
            basic = humid_air.HumidState(given, _humid_call).property(spec.key(spec.output))
        else:
            basic = _State(spec.substance, phased, spec.phase if phased else "", given).property(spec.key(spec.output))
        return None if basic == call else basic


class _State:
    def __init__(self, fluid: str, phased: bool, phase: str, given: dict[str, Expr]) -> None:
        self.fluid, self.phased, self.phase = fluid, phased, f"|{phase}" if phase else ""
        self.molar_mass: Expr = (f"{PARAMETER}M of {fluid}",)
        self.given = {
            key.removesuffix("molar"): self._per_mole(key, value, back=True) if key.endswith("molar") else value
            for key, value in given.items()
        }

    def _per_mole(self, key: str, value: Expr, back: bool = False) -> Expr:
        divides = (key == "Dmolar") != back
        return ex.divide(value, self.molar_mass) if divides else ex.multiply([value, self.molar_mass])

    def _call(self, output: str, first: str, a: Expr, second: str, b: Expr) -> Expr:
        return (FUNCTION + Spec(output, first, second, self.fluid).name, a, b)

    def property(self, key: str) -> Expr:
        given = self.given
        if key in given:
            return given[key]
        if key in _CONSTANTS:
            return self.molar_mass if key == "M" else (f"{PARAMETER}{key.lower()} of {self.fluid}",)
        if key in _PER_MOLE:
            return self._per_mole(key, self.property(_PER_MOLE[key]))
        if key in _OF_TEMPERATURE:
            return self._call(key, "T", self.property("T"), "P", _ATMOSPHERE)
        if key == "Z":
            constant = ex.divide(self.property("gas_constant"), self.molar_mass)
            return ex.divide(self.property("P"), ex.multiply([constant, self.property("D"), self.property("T")]))
        if key == "Prandtl":
            return ex.divide(ex.multiply([self.property("C"), self.property("V")]), self.property("L"))
        if given.keys().isdisjoint("TP"):
            (first, a), (second, b) = sorted(given.items(), key=lambda item: item[0])
            return self._call(key, first, a, second, b)
        if key == "U" or (key == "H" and "U" in given):
            work = ex.divide(self.property("P"), self.property("D"))
            return ex.subtract(self.property("H"), work) if key == "U" else ex.add([given["U"], work])
        if key == "G":
            return ex.subtract(self.property("H"), ex.multiply([self.property("T"), self.property("S")]))
        if "Q" in given:
            return self._saturated(key, given["Q"])
        if key in ("T", "P", "Q"):
            known = "P" if "P" in given else "T"
            other = next(name for name in given if name != known)
            if key != "Q":
                return self._call(key, other + self.phase, given[other], known, given[known])
            if other != "T":
                return self._quality(known, other)
        incompressible = self.fluid.startswith("INCOMP") and key in _IGNORE_PRESSURE
        pressure = _ATMOSPHERE if incompressible else self.property("P")
        return self._call(key, "T", self.property("T"), "P" + self.phase, pressure)

    def _quality(self, known: str, other: str) -> Expr:
        """The lever rule."""
        ends = [_State(self.fluid, self.phased, "", {known: self.given[known], "Q": end}) for end in (0, 1)]
        liquid, vapour, mixed = (_additive(other, state.property(other)) for state in (*ends, self))
        return ex.divide(ex.subtract(mixed, liquid), ex.subtract(vapour, liquid))

    def _saturated(self, key: str, quality: Expr) -> Expr:
        pure = self.fluid not in _BLENDS and "&" not in self.fluid and not self.fluid.endswith(".mix")
        if key in ("T", "P"):
            known = "P" if key == "T" else "T"
            return self._call(key, known, self.given[known], "Q", 0 if pure else quality)
        pressure = self.property("P")
        if pure and quality not in (0, 1) and key in ("H", "S", "D"):
            liquid, vapour = (_additive(key, self._saturated(key, end)) for end in (0, 1))
            mixed = ex.add([ex.multiply([ex.subtract(1, quality), liquid]), ex.multiply([quality, vapour])])
            return _additive(key, mixed)
        if self.phased and quality in (0, 1):
            return self._call(key, "T", self.property("T"), "P|gas" if quality else "P|liquid", pressure)
        return self._call(key, "P", pressure, "Q", quality)


def _additive(key: str, value: Expr) -> Expr:
    """Volumes add, and densities do not."""
    return ex.divide(1, value) if key == "D" else value
