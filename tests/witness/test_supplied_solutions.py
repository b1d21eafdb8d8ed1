"""Guesses that solve the equations, with the flaws that a solver leaves in them."""

import pytest

import sdif
from sdif.witness.operating import operating_point
from sdif.witness.search import Search

TEE = """
    F = A + B
    F*T = A*Ta + B*Tb
    variable F with guess = 3
    variable A with guess = 1
    variable B with guess = 2
    variable T with guess = 50
    variable Ta with guess = 30
    variable Tb with guess = 60
    measured F, T, Ta, Tb
"""
# A culture that grows faster than it is washed out has, beside its living state, a trace just below zero.
CULTURE = """
    rate = mu*X
    D*(1e-10 - X) + rate = 0
    mu = 2*S/(1 + S)
    D*(S0 - S) = rate
    variable X with min = 0, guess = 0
    variable rate with guess = -1.5e-10
    variable mu with guess = 1.5
    variable S, S0 with guess = 3
    variable D with guess = 0.5
    measured D, S0
"""


def test_the_rounding_noise_of_a_difference_is_zero():
    more = "d = 4*(F - G)\ne = -d\nG = A + B\nvariable G with guess = 3\n"
    more += "variable d with guess = 4e-16\nvariable e with guess = -4e-16"
    values = operating_point(sdif.parse(TEE + more)).values
    assert (values["d"], values["e"], values["A"]) == (0, 0, 1)


def test_a_trace_that_was_cut_off_at_its_bound_is_found_beyond_it():
    result = sdif.analyse(sdif.parse(CULTURE))
    assert result.ok
    assert result.witness["operating_point"]
    assert operating_point(result.model).values["X"] == pytest.approx(0.5e-10 / (0.5 - 1.5), rel=0.2, abs=0)
    assert any("lies on the bounds of X" in warning for warning in result.warnings)


def test_the_point_is_kept_if_no_solution_beside_it_is_found(monkeypatch):
    monkeypatch.setattr(Search, "find", lambda *_, **__: [])
    result = sdif.analyse(sdif.parse(TEE))
    assert (result["A"].kind, result.witness["found"]) == ("observable", 1)
    assert any("the very point that the guesses give" in warning for warning in result.warnings)


def test_the_point_is_kept_if_there_is_no_time():
    result = sdif.analyse(sdif.parse(TEE), time_limit=0)
    assert (result["A"].kind, result.witness["found"]) == ("observable", 1)
    assert any("tried in time" in warning for warning in result.warnings)


def test_bounds_that_leave_one_solution_need_no_guesses():
    model = (
        "F1 + F2 = 45\nF1*T1 + F2*T2 = 9000\nvariable T1, T2 with min = 100, max = 200\nvariable F1, F2 with min = 1"
    )
    result = sdif.analyse(sdif.parse(model), witness=True)
    assert result.witness["values"]["T1"] == pytest.approx(200)


def test_a_bound_that_is_missed_by_more_than_a_hair_still_counts():
    result = sdif.analyse(sdif.parse("x*y = 40001\nvariable x, y with min = 100, max = 200"))
    assert result.witness["found"] == 0
