"""The test of all rows together, by simulation of a separator that is at times idle and has one coarse analyser."""

import numpy as np
import pytest

import sdif

SEPARATOR = sdif.parse("""
F = D + B
F*z = D*y + B*x
y = 1
variable F, D, B, x, y, z with min = 0
measured F, D, B with sigma = 1%
measured z with sigma = 0.005
measured x with sigma = 10%
""")


def rows(seed, bias):
    rng = np.random.default_rng(seed)
    true, sigma = np.array([100, 30, 70, 0.3014, 0.002]), np.array([1, 0.3, 0.7, 0.005, 0.0002])
    table = rng.normal(true + np.array([bias, 0, 0, 0, 0]), sigma, (300, 5))
    table[::50, :3] = 0
    return [dict(zip(["F", "D", "B", "z", "x"], row, strict=True)) for row in table]


def test_sound_rows_pass():
    assert sum(sdif.reconcile(SEPARATOR, rows(seed, 0)).steady.passed for seed in range(10)) >= 9


def test_a_bias_of_half_a_sigma_is_found_and_sized():
    steady = sdif.reconcile(SEPARATOR, rows(0, 0.5)).steady
    sizes = {cause.faults: cause.sizes[0] for cause in steady.explanations}
    assert not steady.passed and sizes["F",] == pytest.approx(0.5, abs=0.2)


BLEND = sdif.parse("""
v = x*a + (1 - x)*b
1/v = x/a + (1 - x)/b
variable x with min = 0.1, max = 0.9
measured x, a, b, v with sigma = 0.01
""")


def test_a_sensor_whose_slope_is_rounding_noise_is_not_blamed():
    table = np.random.default_rng(0).normal([0.4, 3, 3.2, 3.4], 0.01, (40, 4))
    steady = sdif.reconcile(BLEND, [dict(zip("xabv", row, strict=True)) for row in table]).steady
    assert not steady.passed and not any("x" in cause.faults for cause in steady.explanations)
