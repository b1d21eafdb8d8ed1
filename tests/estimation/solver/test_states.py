"""A row's checks, sigmas and suspects are those of its own state. The figures are worked out by hand."""

import math
import pickle

import pytest

import sdif
from benchmarks import at_rest, convergence
from sdif.estimation.flows import flows_of

BRANCHES = sdif.parse("""
m = m1 + m2
Q1 = m1*4.19*(Ts - T1)
m*T = m1*T1 + m2*T2
variable m, m1, m2 with min = 0
measured m, m1, m2 with sigma = 0.02
measured Ts, T, T2 with sigma = 0.3
""")
RUNNING = {"m": 3, "m1": 1, "m2": 2, "Ts": 90, "T": 53, "T2": 50}
SHUT = {"m": 2, "m1": 0, "m2": 2, "Ts": 90, "T": 50, "T2": 50}


def one(model, row, **options):
    return sdif.reconcile(sdif.parse(model) if isinstance(model, str) else model, [row], **options).samples[0]


@pytest.mark.parametrize("reading", [0, 0.01, -0.02])
def test_thermometers_check_each_other_across_a_line_that_reads_about_zero(reading):
    sample = one(BRANCHES, SHUT | {"m1": reading, "T": 56})
    assert sample.chi_square == pytest.approx(6**2 / (2 * 0.3**2) + (reading / 0.02) ** 2)
    assert (set(sample.suspects), sample.idle, sample.variables["T1"].value) == ({"T", "T2"}, ("m1",), None)
    sizes = {cause.faults: cause.sizes[0] for cause in sample.explanations}
    assert sizes == pytest.approx({("T",): 6, ("T2",): -6})


def test_a_small_flow_that_the_other_meters_confirm_is_running():
    text = sdif.to_eqn(BRANCHES) + "\nfine = m1\nmeasured fine with sigma = 0.001"
    sample = one(text, SHUT | {"m": 2.03, "m1": 0.03, "fine": 0.03, "T": 50.3})
    assert not sample.idle
    assert sample.variables["T1"].value == pytest.approx((2.03 * 50.3 - 2 * 50) / 0.03)


def test_a_flow_at_rest_keeps_the_sigma_of_its_meter():
    assert one(BRANCHES, SHUT).variables["m1"].sigma > 0.01


def test_the_result_says_what_was_idle_and_when_and_keeps_it_in_a_pickle():
    result = pickle.loads(pickle.dumps(sdif.reconcile(BRANCHES, [RUNNING, SHUT, SHUT, RUNNING])))
    assert result.idle == {"m1": [1, 2]}
    assert [record["note"] for record in result.to_records()] == ["", "at rest: m1", "at rest: m1", ""]
    assert [sample.variables["T1"].value for sample in result.samples] == pytest.approx([59, None, None, 59])


def test_two_exact_zeros_in_a_line_are_no_check():
    sample = one(
        "a = b\nc = b + d\nmeasured a, b with sigma = 2%\nmeasured c, d with sigma = 1",
        {"a": 0, "b": 0, "c": 5, "d": 7},
    )
    assert (sample.redundancy, sample.chi_square) == (1, pytest.approx(2))


def test_a_bound_is_a_check_only_if_it_binds():
    text = "a = b + c\nvariable c with min = 0\nmeasured a, b with sigma = 1"
    found = [one(text, {"a": 5, "b": b}) for b in (4, 5, 7)]
    assert [(sample.redundancy, sample.chi_square) for sample in found] == [(0, 0), (0, 0), (1, pytest.approx(2))]


@pytest.mark.parametrize(("x", "suspects"), [(5, {"x", "y"}), (1, {"y", "z"})])
def test_the_suspects_are_those_of_the_side_that_the_row_is_on(x, suspects):
    sample = one("y = max(x, z)\nmeasured x, y, z with sigma = 0.1", {"x": x, "z": 3, "y": max(x, 3) + 0.8})
    assert (set(sample.suspects), sample.chi_square) == (suspects, pytest.approx(32))


@pytest.mark.parametrize("law", ["sqrt(max(P1 - P2, 0))", "max(P1 - P2, 0)^0.5", "if(P1 > P2, sqrt(P1 - P2), 0)"])
def test_a_check_valve_that_is_shut_passes_nothing(law):
    sample = one(f"Q = 5*{law}\nmeasured P1, P2, Q with sigma = 0.1", {"P1": 1, "P2": 3, "Q": 0.5})
    assert (sample.suspects, sample.chi_square) == (("Q",), pytest.approx(25))


def test_a_friction_factor_has_no_value_in_a_pipe_at_rest():
    text = "Re = 1e5*Q\nf = 0.316/Re^0.25\nP1 - P2 = 50*f*Q^2\nQ = R\nmeasured Q, R, P1, P2 with sigma = 0.01"
    rows = [{"Q": 1, "R": 1, "P1": 2, "P2": 1.11}, {"Q": -0.005, "R": 0.002, "P1": 1, "P2": 1.02}]
    assert [estimate.value is None for estimate in sdif.reconcile(sdif.parse(text), rows)["f"]] == [False, True]


EXCHANGER = """
Q = w*(Tw1 - Tw2)
Q = g*(Tg2 - Tg1)
Q = UA*lmtd(Tw1 - Tg2, Tw2 - Tg1)
measured w, g with sigma = 2%
measured Tw1, Tw2, Tg1, Tg2 with sigma = 0.5
"""


def test_an_output_that_cannot_be_evaluated_costs_only_itself():
    row = {"w": 10, "g": 2, "Tw1": 55, "Tw2": 45, "Tg1": 6, "Tg2": 56}
    result = sdif.reconcile(sdif.parse(EXCHANGER), [row, row | {"Tg1": 0, "Tg2": 50}])
    crossed, sound = result.samples
    assert (crossed.status, crossed.variables["Q"].value) == ("passed", pytest.approx(100))
    assert crossed.variables["UA"].value is None and "line 4" in crossed.unevaluated["UA"]
    assert sound.variables["UA"].value == pytest.approx(100 * math.log(9) / 40)
    assert any("no value of UA in row 1" in warning for warning in result.warnings)


@pytest.mark.parametrize("duty", [0, 50])
def test_a_ratio_to_a_flow_that_is_shut_has_no_value_and_is_no_check(duty):
    text = "Q = F*dT\nCOP = Q/W\nmeasured F, W with sigma = 2%\nmeasured dT with sigma = 0.1"
    sample = one(text, {"F": duty / 5, "dT": 5, "W": 0})
    assert (sample.status, sample.variables["Q"].value) == ("untestable", pytest.approx(duty))
    assert sample.variables["COP"].value is None and "COP" in sample.unevaluated


def test_an_output_with_a_bound_that_binds_has_a_say_in_the_fit():
    sample = one("gain*a = b\nvariable gain with max = 1\nmeasured a, b with sigma = 1", {"a": 10, "b": 12})
    assert (sample.at_bound, sample.redundancy, sample.chi_square) == (("gain",), 1, pytest.approx(2))


def test_a_row_that_fails_names_the_equation_that_would_not_close():
    sample = one("curve: y = log(x - 5)\nmeasured x with sigma = 0\nmeasured y with sigma = 1", {"x": 1, "y": 2})
    assert sample.status == "unsolved" and "curve" in sample.error


def test_flows_are_told_from_what_they_carry():
    assert {"m", "m1", "m2"} <= set(flows_of(BRANCHES))
    assert not {"T", "T1", "T2", "Ts"} & set(flows_of(BRANCHES))


@pytest.mark.parametrize("family", convergence.FAMILIES)
def test_with_equipment_at_rest_the_truth_lies_within_the_stated_sigmas(family):
    counts = at_rest.tally(family, 0, convergence.SIZES[0], 20) + at_rest.tally(family, 1, convergence.SIZES[0], 20)
    assert counts["at rest"] > 10 and not counts["unsolved"] and counts["failed"] <= 6
    assert 0.92 < counts["within 2"] / counts["estimates"] < 0.99
