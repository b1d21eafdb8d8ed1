"""Precision against Monte Carlo reconciliation, and against dense least squares on a basis of the motions."""

import math
import random

import numpy as np
import pytest
from scipy.linalg import null_space

import sdif
from benchmarks.precision import header

SPLIT = "stream feed: -> u\nstream main: u ->\nstream purge: u ->\n"
HEATER = """
mix: F = A + B
heat: F*T = A*TA + B*TB
drop: dP = k*F^2
measured A, B, F with sigma = 1
measured T, TA, TB with sigma = 0.5
measured dP with sigma = 0.1
"""
POINT = {"A": 60, "B": 40, "F": 100, "TA": 300, "TB": 350, "T": 320, "dP": 20}


def nominal(values):
    return "".join(f"variable {name} with nominal = {value}\n" for name, value in values.items())


def dense_variance(basis, meters, target):
    readings = np.array([basis[j] / sigma for j, sigma in meters]).reshape(len(meters), basis.shape[1])
    weights = np.linalg.lstsq(readings.T, basis[target], rcond=1e-10)[0]
    return weights @ weights if np.allclose(readings.T @ weights, basis[target], atol=1e-8) else math.inf


@pytest.mark.parametrize("seed", range(25))
def test_linear_plants_agree_with_dense_least_squares(seed):
    rng = random.Random(seed)
    matrix = np.array([[rng.choice((0, 0, 0, 1, -1, 2)) for _ in range(9)] for _ in range(5)])
    text = "".join(" + ".join(f"({a})*x{j}" for j, a in enumerate(row)) + " = 0\n" for row in matrix)
    meters = []
    for j in rng.sample(range(9), 5):
        for kind in "ab"[: rng.choice((1, 1, 2))]:
            meters.append((j, rng.choice((0.1, 1, 5))))
            text += f'measured x{j} with type = "{kind}", sigma = {meters[-1][1]}\n'
    found, basis = sdif.precision(sdif.parse(text)), null_space(matrix)
    for j in range(9):
        after = max(dense_variance(basis, meters[:k] + meters[k + 1 :], j) for k in range(len(meters)))
        figures = found[f"x{j}"]
        for got, variance in ((figures.sigma, dense_variance(basis, meters, j)), (figures.sigma_after_failure, after)):
            assert got == (None if variance == math.inf else pytest.approx(variance**0.5, abs=1e-7))


def noisy(model, rows, seed, **bias):
    rng = np.random.default_rng(seed)
    return [
        {name: value + bias.get(name, 0) + rng.normal() * model.sensors[name].sigma for name, value in POINT.items()}
        for _ in range(rows)
    ]


def test_sigmas_agree_with_monte_carlo_reconciliation():
    model = sdif.parse(HEATER + nominal(POINT))
    found, estimates = sdif.precision(model), sdif.reconcile(model, noisy(model, 500, 1))
    for name in model.variables:
        assert np.std([e.value for e in estimates[name]]) == pytest.approx(found[name].sigma, rel=0.1)


@pytest.mark.parametrize("name", ["F", "TB"])
def test_the_smallest_bias_is_found_nine_times_in_ten(name):
    model = sdif.parse(HEATER + nominal(POINT))
    bias = sdif.precision(model)[name].smallest_bias
    failed = sdif.reconcile(model, noisy(model, 500, 2, **{name: bias})).failed
    assert len(failed) / 500 == pytest.approx(0.9, abs=0.04)


def test_contributors_and_the_best_candidate():
    text = SPLIT + "measured feed with sigma = 4\nmeasured main with sigma = 3\n"
    model = sdif.parse(text + "candidate feed, main with sigma = 1, max_count = 2")
    purge = sdif.precision(model)["purge"]
    assert dict(purge.contributors) == pytest.approx({"feed": 0.64, "main": 0.36})
    better = sdif.parse(text + 'measured feed with type = "new", sigma = 1')
    assert purge.best_candidate.variable == "feed"
    assert purge.best_candidate.sigma == pytest.approx(sdif.precision(better)["purge"].sigma)


def test_the_equations_supply_the_rest_of_the_point():
    some = {"A": 60, "F": 100, "TA": 300, "T": 320, "k": 0.002}
    found, whole = (sdif.precision(sdif.parse(HEATER + nominal(values))) for values in (some, POINT))
    assert not found.warnings
    for name, figures in found.variables.items():
        assert figures[:4] == pytest.approx(whole[name][:4])


def test_values_in_conflict_are_reconciled_with_a_warning():
    found = sdif.precision(sdif.parse(HEATER + nominal(POINT | {"F": 110})))
    assert found["F"].value == pytest.approx(found["A"].value + found["B"].value)
    assert "reconciled: F from 110 to 103" in found.warnings[0]


def test_what_is_missing_is_named_and_is_enough():
    given = {name: POINT[name] for name in ("A", "B", "TA", "TB")}
    with pytest.raises(sdif.InputError, match="do not fix the operating point; give values for dP,"):
        sdif.precision(sdif.parse(HEATER + nominal(given)))
    assert sdif.precision(sdif.parse(HEATER + nominal(given | {"dP": 20})))["k"].sigma


def test_readings_come_before_nominal_values(cli, tmp_path):
    (tmp_path / "m.eqn").write_text(HEATER + nominal(POINT))
    (tmp_path / "d.csv").write_text("A,B,F,TA,TB,T\n6,4,10,300,350,320\n30,20,50,300,350,320\n")
    first, second = cli("precision", "m.eqn", "--at", "d.csv", "--json"), ("--at", "d.csv", "--row", 2, "--json")
    assert first.json["variables"]["F"]["value"] == pytest.approx(10) and "first of 2 rows" in first.err
    variables = cli("precision", "m.eqn", *second).json["variables"]
    assert (variables["F"]["value"], variables["dP"]["value"]) == pytest.approx((50, 20))
    assert "there is no row 3" in cli("precision", "m.eqn", "--at", "d.csv", "--row", 3).err


def test_solved_guesses_are_an_operating_point():
    guesses = nominal(POINT | {"k": 0.002}).replace("nominal", "guess")
    assert sdif.precision(sdif.parse(HEATER + guesses))["T"].value == pytest.approx(320)
    with pytest.raises(sdif.InputError, match="no operating point is given"):
        sdif.precision(sdif.parse(HEATER + guesses.replace("320", "400")))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (SPLIT + "measured feed", "no sigma is given for feed"),
        (SPLIT + "measured feed with sigma = 1%\n" + nominal({"feed": 0}), "cannot be a percentage"),
        ("x^2 + y^2 = -1\nmeasured x with sigma = 1\nvariable x with nominal = 6", "solution"),
    ],
)  # fmt: skip
def test_refusals(text, message):
    with pytest.raises((sdif.InputError, sdif.NoWitnessError), match=message):
        sdif.precision(sdif.parse(text))


def test_a_special_point_gives_no_confident_sigma():
    text = "Q = F*dT\nmeasured Q, F with sigma = 1\n" + nominal({"F": 0, "dT": 5})
    with pytest.raises(sdif.InputError, match=r"degenerate at this operating point.*do not determine dT, dT2"):
        sdif.precision(sdif.parse(text + "Q2 = F*dT2\nmeasured Q2 with sigma = 1\nvariable dT2 with nominal = 3"))


def test_each_side_of_a_switch_has_its_own_sigmas():
    text = "y = max(x, 10)\nmeasured x, y with sigma = 1\n"
    above, below = (sdif.precision(sdif.parse(text + nominal({"x": x}))) for x in (20, 5))
    assert (above["x"].sigma, below["x"].sigma) == pytest.approx((0.5**0.5, 1))
    assert below["x"].smallest_bias is None and above["x"].smallest_bias


def test_equations_that_cannot_be_evaluated_are_named():
    found = sdif.precision(sdif.parse("function h(T)\na = b\nheat: Q = a*h(T)\nmeasured a, b, T with sigma = 1"))
    assert found.left_out == ("heat",) and "heat" in found.warnings[0]
    assert (found["Q"].sigma, found["Q"].note) == (None, "needs an equation that was left out")


def test_weak_verdicts_are_marked_everywhere(cli, tmp_path):
    sensors = "measured feed, main with sigma = 2\nrequire observable purge\ncandidate purge with sigma = 0.05\n"
    (tmp_path / "m.eqn").write_text(SPLIT + sensors + nominal({"feed": 100, "purge": 1}))
    words = "known only as 1 +/- 2.83; a sensor on purge would give +/- 0.05"
    for command in (["analyse"], ["diagnose"], ["design"], ["precision"], ["explain", "purge"]):
        assert words in cli(command[0], "m.eqn", *command[1:]).out
    assert words in sdif.report(sdif.load(tmp_path / "m.eqn"))
    assert "can miss a bias of up to 9.17" in cli("analyse", "m.eqn", "--measure", "purge").out
    (tmp_path / "m.eqn").write_text(SPLIT + sensors)
    assert "Strength was not assessed: give nominal values" in cli("analyse", "m.eqn").out


def test_diagnose_checks_limits():
    text = SPLIT + "measured feed, main with sigma = 2\n" + nominal({"feed": 100, "purge": 1})
    needs = "require sigma 2% feed\nrequire sigma 1 purge\nrequire sigma 9 feed after 1\nrequire bias 5 feed"
    checks = sdif.diagnose(sdif.parse(text + needs)).requirements
    assert [check.met for check in checks] == [True, False, False, False]
    assert checks[1].reason == "its sigma is 2.828"
    unknown = sdif.diagnose(sdif.parse(SPLIT + "measured feed with sigma = 1%\nrequire sigma 5 feed"))
    assert not unknown.ok and "could not be checked" in unknown.requirements[0].reason


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("require sigma feed", "takes a number above zero"),
        ("require sigma 0% feed", "takes a number above zero"),
        ("require sigma 1 feed after 2", "only 'after 1'"),
        ("require bias 1 feed after 1", "only 'after 1'"),
        ("require degree 1% feed", "whole number"),
        ("\n".join(f'candidate feed with type = "{k}"' for k in range(21)), "limit of 20 types"),
    ],
)
def test_mistakes_in_statements(line, message):
    with pytest.raises(sdif.InputError, match=message):
        sdif.parse(SPLIT + line)


def test_the_new_words_stay_free():
    model = sdif.parse("function props(x)\nafter = props(sigma) + bias + nominal + type\nrequire sigma 1 after after 1")
    assert str(model.requirements[0]) == "sigma 1 after after 1" and len(model.variables) == 5


def test_a_nominal_column_is_read_unless_it_holds_something_else(tmp_path):
    (path := tmp_path / "s.csv").write_text("stream,from,to,nominal\na,,u,12.5\nb,u,,\n")
    assert sdif.load(path).attributes["a"].nominal == 12.5
    path.write_text("stream,from,to,nominal\na,,u,DN100\nb,u,,DN80\n")
    assert "ignored the column 'nominal'" in str(sdif.load(path).warnings[0])


def test_sigmas_can_come_from_the_table(tmp_path):
    (tmp_path / "d.csv").write_text("sensor,value,sigma\nfeed,100,4\nmain,90,3\n")
    assert sdif.precision(sdif.parse(SPLIT + "measured feed, main"), tmp_path / "d.csv")[
        "purge"
    ].sigma == pytest.approx(5)


def test_a_solved_pyomo_model_brings_its_point():
    import pyomo.environ as pyo

    m = pyo.ConcreteModel()
    m.F, m.dT, m.Q = pyo.Var(initialize=10), pyo.Var(initialize=20), pyo.Var(initialize=200)
    m.heat = pyo.Constraint(expr=m.F * m.dT == m.Q)
    model = sdif.from_pyomo(m, measured=[m.F, m.dT])
    assert sdif.precision(model.with_sigmas({"F": "2%", "dT": 0.3}))[m.Q].sigma == pytest.approx(5)
    with pytest.raises(sdif.InputError, match="a number, a percentage"):
        model.with_sigmas({"F": "two"})


def test_the_operating_point_of_a_long_header_is_found_from_its_sensors_alone():
    """Many variables are unobservable, and their values must still solve the equations."""
    text, values = header(715)
    model = sdif.parse(text)
    found = sdif.precision(model, {name: values[name] for name in model.sensors}).variables
    known = {name: figures.value for name, figures in found.items() if figures.sigma is not None}
    assert len(known) > len(model.sensors)
    assert known == pytest.approx({name: values[name] for name in known}, rel=1e-5)


def test_what_the_equations_fix_has_no_sigma_from_the_noise_of_the_solver():
    text = """
        F = G + B
        F*z = G*y + B*x
        z = 0
        y = 0
        x + w = 1
        F*exp(T/100) = G*exp(U/100)*(1 + y) + B*exp(V/100)*w
        U = V + x
        measured F, G, T with sigma = 1%
        variable F with nominal = 57
        variable G with nominal = 56.4
        variable T with nominal = 80"""
    found = sdif.precision(sdif.parse(text)).variables
    assert [(found[name].value, found[name].sigma) for name in "xw"] == [(0, 0), (1, 0)]
    assert found["B"].sigma == pytest.approx((0.57**2 + 0.564**2) ** 0.5)
