import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import sdif
from sdif.estimation.statistics.thresholds import critical_value

FLOWS = {"x1": 100, "x2": 40, "x3": 60, "x4": 25, "x5": 25, "x6": 15, "x7": 30, "x8": 15, "x9": 30, "x10": 55}
MIXER = """
F1 + F2 = F3
F1*x1 + F2*x2 = F3*x3
F1*(1 - x1) + F2*(1 - x2) = F3*(1 - x3)
F3 = a + b
measured F1, F2, F3 with sigma = 2%
measured x1, x2, x3 with sigma = 0.01
"""
MIXED = {"F1": 10, "F2": 30, "F3": 40, "x1": 0.8, "x2": 0.2, "x3": 0.35}


@pytest.fixture
def network(models):
    return sdif.parse((models / "ten_streams.eqn").read_text() + f"measured {', '.join(FLOWS)} with sigma = 1")


def noisy(truth, sigmas, rows, seed=0):
    noise = np.random.default_rng(seed).normal(size=(rows, len(truth)))
    return pd.DataFrame(np.array(list(truth.values())) + noise * sigmas, columns=list(truth))


def test_false_alarms_come_at_the_stated_rate(network):
    found = sdif.reconcile(network, noisy(FLOWS, 1, 4000), alpha=0.1)
    assert len(found.failed) / 4000 == pytest.approx(0.1, abs=0.015)
    assert 0.06 < np.mean([any(sample.signature) for sample in found.samples]) < 0.115
    errors = [(estimate.value - FLOWS["x3"]) / estimate.sigma for estimate in found["x3"]]
    assert np.std(errors) == pytest.approx(1, abs=0.04)


def test_false_alarms_in_a_nonlinear_plant():
    found = sdif.reconcile(sdif.parse(MIXER), noisy(MIXED, [0.2, 0.6, 0.8, 0.01, 0.01, 0.01], 500), alpha=0.1)
    assert len(found.failed) / 500 == pytest.approx(0.1, abs=0.04) and not found.unsolved
    assert {sample.redundancy for sample in found.samples} == {2}
    assert np.std([sample.residuals[0].value for sample in found.samples]) == pytest.approx(1, abs=0.1)
    assert all(estimate.value is None for estimate in found["a"])


def test_planted_biases_are_found_and_sized(network):
    diagnosis = sdif.diagnose(network)
    for name in FLOWS:
        found = sdif.reconcile(network, noisy(FLOWS | {name: FLOWS[name] + 15}, 1, 60), eliminate=True)
        group = next((group for group in diagnosis.indistinguishable if name in group), (name,))
        assert np.mean([sample.suspects == group for sample in found.samples]) > 0.95
        biases = [bias.bias for sample in found.samples for bias in sample.eliminated if bias.sensor == name]
        assert np.mean(biases) == pytest.approx(15, abs=0.7)


def test_sensors_that_cannot_be_told_apart_are_named_together():
    found = sdif.reconcile(sdif.parse("a = b\nmeasured a, b with sigma = 1"), {"a": 10, "b": 20}, eliminate=True)
    sample = found.samples[0]
    assert sample.suspects == ("a", "b") and [round(bias.bias) for bias in sample.eliminated] == [-10, 10]
    assert sample.variables["a"].value is None


@pytest.mark.parametrize("product", ["b + c", "b*(1 + 0.01*c) + c"])
def test_bounds_agree_with_a_general_solver(product):
    model = sdif.parse(f"a = {product}\nc = d\nvariable d with min = 0\nmeasured a, b, c with sigma = 1")
    sample = sdif.reconcile(model, {"a": 10, "b": 14, "c": 0.5}).samples[0]
    slope = 0.01 * ("*" in product)
    best = optimize.least_squares(
        lambda v: [v[0] * (1 + slope * v[1]) + v[1] - 10, v[0] - 14, v[1] - 0.5], [1, 1], bounds=([-np.inf, 0], np.inf)
    )
    assert sample.chi_square == pytest.approx(2 * best.cost, rel=1e-6)
    assert sample.variables["d"].value == pytest.approx(0, abs=1e-9) and sample.at_bound == ("d",)


def test_percentages_agree_between_the_linear_and_the_general_path(network):
    text = network.source.replace("sigma = 1", "sigma = 3%")
    readings = noisy(FLOWS, 1, 5).mask(np.eye(5, 10, dtype=bool))
    linear, general = (sdif.reconcile(sdif.parse(t), readings).to_dataframe() for t in (text, text + "\nw = x1^2"))
    pd.testing.assert_frame_equal(linear, general[linear.columns], rtol=1e-7)


def test_equations_that_cannot_be_evaluated_are_left_out():
    model = sdif.parse("function h(T)\nF1 = F2\nenergy: Q = F1*h(T)\nmeasured F1, F2, T with sigma = 1")
    found = sdif.reconcile(model, {"F1": 10, "F2": 12, "T": 300})
    assert found.left_out == ("energy",) and "energy" in found.warnings[-1]
    assert [found[name][0].value for name in ("F1", "T", "Q")] == [pytest.approx(11), 300, None]


def test_a_row_that_runs_out_of_time_names_the_equations_that_would_not_close(monkeypatch):
    monkeypatch.setattr("sdif.estimation.solver.afresh.ROW_SECONDS", 0)
    model = sdif.parse("law: a*b = c\nspare: d = 2*a\nmeasured a, b, c with sigma = 0.1")
    found = sdif.reconcile(model, {"a": 2, "b": 3, "c": 9})
    assert found.unsolved == [0] and not found.ok and found.samples[0].passed is None
    assert found.samples[0].error == "the estimate did not converge: 'law' would not close"


def test_two_sensors_on_one_variable():
    sample = sdif.reconcile(sdif.parse("a = 2*b\nmeasured a with sigma = 1, count = 2"), {"a": 9, "a#2": 11}).samples[0]
    assert (sample.chi_square, sample.variables["b"].value) == pytest.approx((2, 5))


@pytest.mark.parametrize("freedom", [1, 2, 7, 30, 200, 201])
def test_critical_values(freedom):
    assert critical_value(freedom, 0.01) == pytest.approx(stats.chi2.isf(0.01, freedom))
