"""What is assumed of CoolProp, against CoolProp itself."""

import subprocess
import sys
from itertools import combinations

import numpy as np
import pytest
from CoolProp.CoolProp import HAPropsSI, PropsSI

import sdif

AIR = {"T": 300.0, "P": 101_325.0, "R": 0.5}
OF_AIR = ["T", "P", "R", "W", "D", "B", "H", "Hha", "Y", "P_w", "V"]


def estimate(call, **readings):
    model = sdif.parse(f"y = {call}\nmeasured {', '.join(readings)} with sigma = 1e-3")
    return sdif.reconcile(model, readings).samples[0].variables["y"]


def slopes_of_air(key):
    def at(name, factor):
        state = AIR | {name: AIR[name] * factor}
        return state[key] if key in state else HAPropsSI(key, *(part for pair in state.items() for part in pair))

    row = np.array([at(name, 1.0001) - at(name, 0.9999) for name in AIR])
    return row / np.linalg.norm(row)


@pytest.mark.parametrize(
    "pair", [("T", "R"), ("P", "W"), ("P", "D"), ("Y", "P_w"), ("H", "Hha"), ("H", "W"), ("T", "P")]
)
def test_two_readings_of_air_give_what_its_slopes_say(pair):
    """Nothing is claimed that CoolProp's own slopes deny, and all that they show exactly is found."""
    text = "".join(f'{key} = props("{key}", "T", T, "P", P, "R", R, "HumidAir")\n' for key in OF_AIR[3:])
    result = sdif.analyse(sdif.parse(f"{text}measured {', '.join(pair)}"))
    for key in set(OF_AIR) - set(pair):
        left = np.linalg.svd([slopes_of_air(own) for own in (*pair, key)], compute_uv=False)[-1]
        assert (result[key].kind == "observable") == (left < 1e-6), (key, left)


@pytest.mark.parametrize(
    "given", [own for own in combinations("TRWDBH", 2) if own not in [("W", "D"), ("B", "H")]], ids="".join
)
def test_a_state_of_air_is_the_same_by_any_inputs(given):
    a, b = given
    text = "".join(f'{key} = props("{key}", "T", T, "P", P, "R", R, "HumidAir")\n' for key in "WDBHV")
    text += f'again = props("V", "{a}", {a}, "P", P, "{b}", {b}, "HumidAir")\ngap = again - V\nmeasured P'
    result = sdif.analyse(sdif.parse(text))
    assert result["gap"].kind == "observable" or any("unrelated" in str(own) for own in result.warnings)


@pytest.mark.parametrize("key", ["Tcrit", "T_critical", "TCRIT", "p_triple", "molar_mass", "acentric"])
def test_a_constant_needs_no_state(key):
    model = sdif.parse(f'y = props("{key}", "T", T, "P", P, "Water")\nz = T + P\nmeasured y')
    assert sdif.analyse(model)["y"].kind == "redundant"
    assert estimate(f'props("{key}", "T", T, "P", P, "Water")', T=300, P=1e5).value == PropsSI(key, "Water")


def test_an_ideal_gas_property_needs_only_the_temperature():
    assert PropsSI("Cp0mass", "T", 400, "P", 1e5, "CO2") == pytest.approx(PropsSI("Cp0mass", "T", 400, "P", 5e6, "CO2"))
    result = sdif.analyse(sdif.parse('y = props("Cp0mass", "T", T, "P", P, "CO2")\nmeasured y, T'))
    assert (result["y"].kind, result["P"].kind) == ("redundant", "unobservable")


@pytest.mark.parametrize(
    "fluid",
    ["INCOMP::MEG-30%", "INCOMP::MEG[0.3]", "INCOMP::T66", "IF97::Water", "PR::Methane", "Methane[0.9]&Ethane[0.1]"],
)
def test_back_ends(fluid):
    found = estimate(f'props("D", "T", T, "P", P, "{fluid}")', T=300, P=2e5)
    assert found.value == pytest.approx(PropsSI("D", "T", 300, "P", 2e5, fluid), rel=1e-9)


@pytest.mark.parametrize(
    ("fluid", "cause"), [("REFPROP::Water", "'REFPROP' is none of"), ("Methane&Ethane", "needs its mole fractions")]
)
def test_what_cannot_work_is_refused_by_name(fluid, cause):
    with pytest.raises(sdif.InputError, match=cause):
        estimate(f'props("D", "T", T, "P", P, "{fluid}")', T=300, P=2e5)


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        ('"H", "T", T, "P", P, "HumidAir"', "write a property as in"),
        ('"H", "T", T, "W", P, "R", R, "HumidAir"', "needs P"),
        ('"H", "D", T, "P", P, "W", R, "HumidAir"', "both give the humidity"),
    ],
)
def test_air_that_has_no_state(call, cause):
    with pytest.raises(sdif.InputError, match=cause):
        sdif.parse(f"y = props({call})")


def test_the_slope_of_wet_steam_is_not_that_of_one_phase():
    low, high = (PropsSI("D", "H", H, "P", 1e6, "Water") for H in (1.5e6 - 10, 1.5e6 + 10))
    found = estimate('1e9*props("D", "H", H, "P", 1e6, "Water")', H=1.5e6)
    assert found.sigma == pytest.approx(1e9 * 1e-3 * (low - high) / 20, rel=1e-3)


def test_a_command_ends_without_a_word_from_the_bindings(tmp_path):
    path = tmp_path / "water.eqn"
    path.write_text(
        'h = props("H", "T", T, "P", 1e5, "Water")\nmeasured T with sigma = 1\nvariable T with nominal = 300'
    )
    done = subprocess.run(
        [sys.executable, "-m", "sdif", "precision", path], capture_output=True, text=True, check=False
    )
    assert (done.returncode, done.stderr) == (0, "")
