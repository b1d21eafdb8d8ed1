"""A dead meter gets the blame alone, and the estimates are those of the row without it."""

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
