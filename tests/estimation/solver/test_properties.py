"""`props`: the identities without CoolProp, and true values against the steam tables."""

import math
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest

import sdif
from sdif.estimation.solver.starts import Starts


def call(output, first, a, second, b, fluid="Water"):
    return f'props("{output}", "{first}", {a}, "{second}", {b}, "{fluid}")'


H, HF, HG = call("H", "T", "T", "P", "P"), call("H", "P", "P", "Q", 0), call("H", "P", "P", "Q", 1)
SAME = [
    (H, call("Hmass", "P", "P", "T", "T", "HEOS::H2O")),
    ("T", call("T", "P", "P", "H", H)),
    ("P", call("P", "T", "T", "D", call("D", "T", "T", "P", "P"))),
    (call("S", "T", "T", "P", "P"), call("S", "H", H, "P", "P")),
    (HF, call("H", "T", call("T", "P", "P", "Q", 1), "Q", 0)),
    (HG, call("H", "T", call("T", "P", "P", "Q", 0), "P|gas", "P")),
    (f"(1 - T)*{HF} + T*{HG}", call("H", "P", "P", "Q", "T")),
    ("T", call("Q", "P", "P", "H", call("H", "P", "P", "Q", "T"))),
    (f"{H} - P/{call('D', 'T', 'T', 'P', 'P')}", call("U", "T", "T", "P", "P")),
    (H, call("Hmolar", "T", "T", "P", "P") + "/" + call("M", "T", "T", "P", "P")),
]
DIFFERENT = [
    (H, call("H", "T", "T", "P", "P", "Ammonia")),
    (HF, HG),
    (call("T", "P", "P", "Q", 0, "R407C"), call("T", "P", "P", "Q", 1, "R407C")),
]


@pytest.mark.parametrize(("one", "other", "same"), [(*p, True) for p in SAME] + [(*p, False) for p in DIFFERENT])
def test_identities(one, other, same):
    model = sdif.parse(f"a = {one}\nb = {other}\nd = a - b\nc = T*P")
    assert sdif.analyse(model)["d"].kind == ("observable" if same else "unobservable")
    written = sdif.parse(sdif.to_eqn(replace(model, source="")))
    assert [equation[1:3] for equation in written.equations] == [equation[1:3] for equation in model.equations]


def test_a_state_with_no_identities_is_warned_of():
    assert "taken as unrelated" in str(sdif.parse("T = " + call("T", "H", "h", "S", "s")).warnings[0])


def test_classification_needs_no_coolprop(models):
    code = (
        "import sys; sys.modules['CoolProp'] = None; import sdif; found = sdif.analyse(sdif.load(sys.argv[1]));"
        "print(found.ok, found.strength.notes)"
    )
    done = subprocess.run([sys.executable, "-c", code, models / "steam_cycle.eqn"], capture_output=True, text=True)
    assert done.stdout.startswith("True") and "need CoolProp" in done.stdout


@pytest.mark.parametrize(
    ("text", "message"),
    [
        *((call("H", "T", "T", "P", "P", s + "Water"), "built-in") for s in ("REFPROP::", "REFPROP-", "TTSE&HEOS::")),
        (call("H", "T", "T", "P", "P", "../Water"), "not the name of a fluid"),
        (call("H", "X", "T", "P", "P"), "cannot fix a state"),
        (call("H", "T", "T", "T", "P"), "two different"),
        (call("H", "T", "T", "P|steam", "P"), "names no phase"),
        ('props("H", T, P)', "write a property as in"),
        ('exp("T")', "text in quotes"),
    ],
)  # fmt: skip
def test_mistakes(text, message):
    with pytest.raises(sdif.InputError, match=message):
        sdif.parse("y = " + text)


def test_true_values_and_slopes():
    """IAPWS-IF97, table 15: at 700 K and 30 MPa, h is 2631.49474 kJ/kg and cp 10.3505092 kJ/(kg K)."""
    text = f"h = {call('H', 'T', 'T', 'P', 3e7, 'IF97::Water')}/1000\nmeasured T with sigma = 2"
    found = sdif.precision(sdif.parse(text), {"T": 700})["h"]
    assert (found.value, found.sigma) == pytest.approx((2631.49474, 2 * 10.3505092), rel=1e-4)


@pytest.mark.parametrize("reading", [100, 5000])
def test_a_state_out_of_range_is_located(reading):
    model = sdif.parse(f"measured T with sigma = 1\nheat: h = {call('H', 'T', 'T', 'P', 100000)}", "m.eqn")
    with pytest.raises(sdif.InputError, match=rf"m.eqn:2:1: error: in 'heat', props.* out of range at \({reading}, "):
        sdif.precision(model, {"T": reading})
    samples = sdif.reconcile(model, [{"T": 300}, {"T": reading}]).samples
    assert samples[0].passed and samples[1].variables["h"].value is None
    assert "in 'heat'" in samples[1].unevaluated["h"]
    checked = sdif.parse(model.source + "\nmeasured h with sigma = 1000")
    assert "in 'heat'" in sdif.reconcile(checked, {"T": reading, "h": 1e5}).samples[0].error


@pytest.mark.parametrize(("output", "fluid", "message"), [("H", "Watter", "no fluid"), ("Hx", "Water", "no property")])
def test_what_coolprop_does_not_know_is_located(output, fluid, message):
    model = sdif.parse(f"measured T with sigma = 1\nh = {call(output, 'T', 'T', 'P', 100000, fluid)}")
    with pytest.raises(sdif.InputError, match=f":2:1: error: CoolProp has {message}"):
        sdif.precision(model, {"T": 300})


def test_a_bound_function_acts_as_its_formula():
    plant = "P = Psat(T)\nT2 = Tsat(P/2)\nmeasured P, T with sigma = 1%\n"
    generic = sdif.parse("function Psat(T) with inverse = Tsat\n" + plant)
    bound = generic.with_functions({"Psat": lambda t: math.exp(12 - 4000 / t)})
    formula = sdif.parse("function Psat(T) = exp(12 - 4000/T)\nfunction Tsat(P) = 4000/(12 - log(P))\n" + plant)
    found, expected = (sdif.precision(model, {"P": 7.4, "T": 400}) for model in (bound, formula))
    assert found["T2"][:3] == pytest.approx(expected["T2"][:3], rel=1e-5) and not found.left_out
    with pytest.raises(sdif.InputError, match="did you mean 'Psat'"):
        generic.with_functions({"Pset": math.exp})


@pytest.mark.parametrize("T", [99.999, 100.001])
def test_a_slope_is_not_taken_across_a_phase_boundary(T):
    model = sdif.parse("function h(T)\nH = h(T)\nmeasured T with sigma = 0.5")
    boiling = model.with_functions({"h": lambda T: 4 * T if T < 100 else 2400 + 2 * T})
    assert sdif.reconcile(boiling, {"T": T}).samples[0].variables["H"].sigma == pytest.approx(2 if T < 100 else 1)


def test_outputs_that_no_one_start_suits_are_pieced_together(monkeypatch):
    """The first start is below the domain of one root, and the second above that of the other."""
    text = "a = b\nsqrt(u - 10) = a\nsqrt(20 - v) = b\nmeasured a, b with sigma = 0.1\nvariable a with nominal = 2"
    model = sdif.parse(text)

    def starts(self, *_):
        for far in (0.0, 30.0):
            x = np.full(self.equations.width, 2.0)
            x[[model.index["u"], model.index["v"]]] = 14.5 if far else 5.0, far or 15.5
            yield x

    monkeypatch.setattr(Starts, "for_row", starts)
    assert sdif.precision(model).to_dict()["variables"]["u"]["sigma"] == pytest.approx(4 * 0.1 / 2**0.5)
