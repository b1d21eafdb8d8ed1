"""The identities among the properties of humid air, under the names of CoolProp's HAPropsSI.

A state is the pressure and two more properties. It is brought back to T, P and the humidity ratio W. The mole fraction
of water, its partial pressure and the dew point follow from W without T. The relative humidity and the dew point both
rest on one function of T and P: the mole fraction in saturated air.
"""

from collections.abc import Callable, Collection
from fractions import Fraction

from sdif.model import expression as ex
from sdif.model.expression import Expr

HUMID_AIR = "HumidAir"
_ALIASES = {
    "T": "Tdb T_db", "B": "Twb T_wb WetBulb", "D": "Tdp T_dp DewPoint", "R": "RH RelHum", "W": "Omega HumRat",
    "H": "Hda Enthalpy", "S": "Sda Entropy", "V": "Vda", "Y": "psi_w", "C": "cp", "Cha": "cp_ha", "CVha": "cv_ha",
    "M": "Visc mu", "K": "k Conductivity",
}  # fmt: skip
SPELLINGS = {alias: key for key, aliases in _ALIASES.items() for alias in aliases.split()}
INPUTS = ("T", "P", "R", "W", "B", "D", "Y", "P_w", "H", "Hha", "S", "Sha", "V", "Vha")
TYPICAL: dict[str, ex.Number] = {"T": 300, "B": 300, "D": 300, "P": 101_325, "H": 50_000, "S": 200, "C": 1000}
TYPICAL |= {"R": Fraction(1, 2), "W": Fraction(1, 100), "Y": Fraction(1, 100)}
_HUMIDITIES = ("W", "Y", "P_w", "D")  # With P, each gives W.
_PER_HUMID_AIR = ("Hha", "Sha", "Vha", "Cha", "CVha")
_MOLAR_MASSES = Fraction("0.621945")  # Of water over that of dry air.


def has_identities(keys: Collection[str]) -> bool:
    """Whether such a state can be brought back to T and W with one unknown."""
    return set(keys).isdisjoint(_PER_HUMID_AIR) and not set(keys).isdisjoint(("T", *_HUMIDITIES))


def forward_of(output: str, keys: tuple[str, ...]) -> tuple[str, tuple[str, ...], int] | None:
    """For a basic function that is an inverse: the output and keys of the one that it undoes, and in which place."""
    if output not in ("T", "W") or not has_identities(keys):
        return None
    return keys[0], ("T", "P", keys[2] if output == "T" else "W"), 0 if output == "T" else 2


class HumidState:
    """`call` makes a call of a basic function from its output, and its inputs by name."""

    def __init__(self, given: dict[str, Expr], call: Callable[[str, dict[str, Expr]], Expr]) -> None:
        self.given, self.call, self.pressure = given, call, given["P"]

    def property(self, key: str) -> Expr:
        """The property in the basic functions."""
        given = self.given
        if key in given:
            return given[key]
        if not has_identities(given):
            return self.call(key, dict(sorted(given.items())))
        if given.get("R") == 1 and key in ("B", "D"):  # Saturated air has one temperature.
            return self.property("T")
        if key in _PER_HUMID_AIR:
            return ex.divide(self.property(key.removesuffix("ha")), ex.add([1, self.property("W")]))
        if key == "T":
            return self._temperature()
        if key == "W":
            return self._humidity_ratio()
        if key in ("Y", "P_w"):
            return ex.multiply([self._mole_fraction(), self.pressure if key == "P_w" else 1])
        if key == "R":
            return ex.divide(self._mole_fraction(), self._saturated(self.property("T")))
        if key == "D":
            return self._dew_point(self._mole_fraction())
        return self.call(key, {"T": self.property("T"), "P": self.pressure, "W": self.property("W")})

    def _saturated(self, temperature: Expr) -> Expr:
        return self.call("Y", {"T": temperature, "P": self.pressure, "R": 1})

    def _dew_point(self, fraction: Expr) -> Expr:
        return self.call("T", {"Y": fraction, "P": self.pressure, "R": 1})

    def _other(self, *known: str) -> str:
        return next(key for key in self.given if key not in ("P", *known))

    def _mole_fraction(self) -> Expr:
        given = self.given
        if "Y" in given or "P_w" in given:
            return given["Y"] if "Y" in given else ex.divide(given["P_w"], self.pressure)
        if "D" in given:
            return self._saturated(given["D"])
        if "R" in given and "T" in given:
            return ex.multiply([given["R"], self._saturated(given["T"])])
        ratio = self.property("W")
        return ex.divide(ratio, ex.add([_MOLAR_MASSES, ratio]))

    def _humidity_ratio(self) -> Expr:
        if self.given.keys().isdisjoint((*_HUMIDITIES, "R")):
            other = self._other("T")
            return self.call("W", {other: self.given[other], "T": self.given["T"], "P": self.pressure})
        fraction = self._mole_fraction()
        return ex.divide(ex.multiply([_MOLAR_MASSES, fraction]), ex.subtract(1, fraction))

    def _temperature(self) -> Expr:
        if (other := self._other(*_HUMIDITIES)) == "R":
            return self._dew_point(ex.divide(self._mole_fraction(), self.given["R"]))
        return self.call("T", {other: self.given[other], "P": self.pressure, "W": self.property("W")})


def mistake_in(keys: tuple[str, ...]) -> str:
    """Why these inputs, each of which is known, fix no state; empty if they do."""
    if "P" not in keys or len(set(keys)) < len(keys):
        return "a state of humid air needs P, and two different properties besides"
    return "these both give the humidity; add a temperature" if len(set(keys) & set(_HUMIDITIES)) > 1 else ""
