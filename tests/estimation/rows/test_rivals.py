"""Second solutions, against the roots of a quadratic; and angles, which have a solution in each turn."""

import numpy as np
import pytest

import sdif

CABLE = "V0 = V + 2*P/V\nmeasured V0, P with sigma = 0.01\n"  # With V0 = 10 and P = 8, V is 8 or 2.
ROW = {"V0": 10, "P": 8}


@pytest.mark.parametrize(
    ("hint", "chosen", "other"), [("nominal = 9", 8, 2), ("nominal = 1", 2, 8), ("guess = 3", 2, 8)]
)
def test_of_two_roots_the_nearer_is_the_estimate_and_the_other_its_rival(hint, chosen, other):
    result = sdif.reconcile(sdif.parse(f"{CABLE}variable V with {hint}"), [ROW])
    sample = result.samples[0]
    assert (sample.variables["V"].value, sample.ambiguous) == (pytest.approx(chosen), ("V",))
    assert [rival.values["V"] for rival in sample.rivals] == pytest.approx([other])
    assert any("a second solution" in warning for warning in result.warnings)


def test_a_bound_settles_it():
    sample = sdif.reconcile(sdif.parse(f"{CABLE}variable V with min = 5"), [ROW]).samples[0]
    assert (sample.variables["V"].value, sample.rivals) == (pytest.approx(8), ())


@pytest.mark.parametrize(("reading", "ambiguous"), [(0.05, ("y",)), (1, ())])
def test_a_switch_within_the_noise_has_a_rival_on_its_other_side(reading, ambiguous):
    model = sdif.parse("y = if(x > 0, 100, 1)*z\nmeasured x, z with sigma = 0.1")
    sample = sdif.reconcile(model, [{"x": reading, "z": 2}]).samples[0]
    assert (sample.variables["y"].value, sample.ambiguous) == (pytest.approx(200), ambiguous)


def test_the_answer_does_not_depend_on_the_other_rows():
    rng, model = np.random.default_rng(0), sdif.parse(CABLE)
    rows = [{"V0": rng.uniform(9, 30), "P": rng.uniform(0.5, 10)} for _ in range(12)]
    alone = [sdif.reconcile(model, [row])["V"][0].value for row in rows]
    assert [estimate.value for estimate in sdif.reconcile(model, rows)["V"]] == pytest.approx(alone)
    assert [estimate.value for estimate in sdif.reconcile(model, rows[::-1])["V"]] == pytest.approx(alone[::-1])


def test_an_angle_counts_modulo_its_period_and_keeps_the_turn_of_its_reading():
    model = sdif.parse("d = a - b\nvariable a, b with period = 360\nmeasured a, b, d with sigma = 1")
    for sample in sdif.reconcile(model, [{"a": a, "b": 178, "d": 6} for a in (-179, 181, 541)]).samples:
        assert sample.chi_square == pytest.approx(3)
        assert sample.variables["a"].value == pytest.approx(sample.variables["a"].reading + 1)
