"""A dead meter gets the blame alone, and the estimates are those of the row without it."""

import json

import pytest

import sdif

HEATER = sdif.parse("""
F = G
Q = 4.2*F*(T2 - T1)
Q = 2000*S
measured F, G, S with sigma = 2%
measured T1, T2 with sigma = 0.5
""")
ROW = {"F": 100, "G": 101, "S": 8.5, "T1": 20, "T2": 60}


@pytest.mark.parametrize(("meter", "reading"), [("F", 0), ("S", 0), ("T2", 0), ("T1", -9999), ("F", 9.9e37)])
def test_a_dead_meter_is_left_out(meter, reading):
    result = sdif.reconcile(HEATER, [ROW | {meter: reading}, ROW | {meter: None}])
    dead, missing = result.samples
    assert (dead.status, dead.dead, dead.suspects) == ("failed", (meter,), (meter,))
    for name, estimate in missing.variables.items():
        assert dead.variables[name][:2] == pytest.approx(estimate[:2], rel=1e-5)
    assert any(f"taken as dead, and left out of the estimates: {meter}, in row 1" in w for w in result.warnings)


def test_a_plant_that_stands_still_has_no_dead_meter():
    sample = sdif.reconcile(HEATER, [ROW | {"F": 0, "G": 0, "S": 0}]).samples[0]
    assert sample.passed and not sample.dead and {"F", "G"} <= set(sample.idle)


def test_a_meter_that_is_merely_biased_is_not_dead():
    sample = sdif.reconcile(HEATER, [ROW | {"F": 70}]).samples[0]
    assert (sample.suspects, sample.dead) == (("F",), ())


def test_of_two_meters_at_zero_that_cannot_be_told_apart_neither_is_called_dead():
    model = sdif.parse("a = b + c\nmeasured a, b, c with sigma = 1")
    sample = sdif.reconcile(model, [{"a": 100, "b": 0, "c": 0}]).samples[0]
    assert (set(sample.suspects), sample.dead) == ({"a", "b", "c"}, ())


def test_a_zero_that_would_stop_a_running_pump_is_dead_though_nothing_gives_its_value():
    model = sdif.parse("W*eta = Q*H\nQ = R\nmeasured W, H with sigma = 1%\nmeasured Q, R with sigma = 2")
    result = sdif.reconcile(model, [{"W": 0, "H": 50, "Q": 100, "R": 102}], eliminate=True)
    sample = result.samples[0]
    assert (sample.status, sample.dead, sample.variables["Q"].value) == ("failed", ("W",), pytest.approx(101))
    assert '"sizes": [null]' in json.dumps(result.to_dict(), allow_nan=False)
