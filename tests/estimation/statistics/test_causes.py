"""Explanations against trying every set of faults, and uncertainties as people state them."""

import itertools

import numpy as np
import pytest
from scipy.linalg import null_space
from scipy.stats import chi2

import sdif
from benchmarks import generators
from sdif.estimation.rows.linear import LinearEstimator
from sdif.estimation.statistics.faults import FaultSearch

LINE = "stream a: -> u1\nstream b: u1 -> u2\nstream c: u2 -> u3\nstream d: u3 ->\nmeasured a, b, c, d with sigma = 1\n"


def every_smallest_set(balances, names, y):
    """Each fault is a direction in the space of the balances' residuals."""
    whiten = np.linalg.inv(np.linalg.cholesky(balances @ balances.T))
    residual, directions = whiten @ balances @ y, whiten @ np.hstack([balances, np.eye(len(balances))])
    for size in (1, 2):
        found = {}
        for chosen in itertools.combinations(range(len(names)), size):
            fit, _, rank, _ = np.linalg.lstsq(directions[:, chosen], residual, rcond=1e-9)
            left = float(((residual - directions[:, chosen] @ fit) ** 2).sum())
            if rank == size and left <= chi2.isf(0.05, len(balances) - size):
                found[frozenset(names[k] for k in chosen)] = left
        if found:
            return found
    return None


@pytest.mark.parametrize("seed", range(12))
def test_explanations_are_those_of_trying_every_set(seed):
    rng, text = np.random.default_rng(seed), generators.network(14, seed, 0).text
    streams = sdif.parse(text).streams
    nodes, names = sorted({end for s in streams for end in s[1:3] if end}), [s.name for s in streams]
    balances = np.array([[(s.target == node) - (s.source == node) for s in streams] for node in nodes], float)
    motions = null_space(balances)
    y = motions @ rng.normal(0, 50, motions.shape[1]) + 0.5 * rng.normal(size=len(names))
    y[rng.choice(len(names), 1 + seed % 2, replace=False)] += 15
    model = sdif.parse(text + f"measured {', '.join(names)} with sigma = 1")
    sample = sdif.reconcile(model, dict(zip(names, y, strict=True))).samples[0]
    expected = every_smallest_set(balances, names + [f"leak:{node}" for node in nodes], y)
    assert {frozenset(e.faults): e.chi_square for e in sample.explanations} == pytest.approx(expected, abs=1e-4)


def test_a_leak_costs_no_sound_meters():
    result = sdif.reconcile(sdif.parse(LINE), {"a": 100, "b": 100, "c": 90, "d": 90}, eliminate=True)
    assert not result.samples[0].eliminated and "no sensor is dropped" in result.warnings[0]
    assert result.samples[0].explanations[0][:2] == (("leak:u2",), pytest.approx((10,)))


def test_an_impossible_explanation_comes_last():
    model = sdif.parse("a = b + c\nmeasured a, b, c with sigma = 1\nvariable b with min = 0")
    found = sdif.reconcile(model, {"a": 90, "b": 8, "c": 100}).samples[0].explanations
    assert [(e.faults, e.possible) for e in found] == [(("a",), True), (("c",), True), (("b",), False)]


def test_a_declared_fault_explains_a_nonlinear_row():
    model = sdif.parse("Q = F*dT\nQ = (50 - fouling)*2\nfault fouling\nmeasured Q, F, dT with sigma = 1%")
    best = sdif.reconcile(model, {"Q": 80, "F": 8, "dT": 10}).samples[0].explanations
    assert [e[:2] for e in best] == [(("fouling",), pytest.approx((10,)))]
    assert sdif.diagnose(model).faults["fouling"] == (True, True)
    assert sdif.diagnose(model.with_sensors(drop="F")).faults["fouling"] == (True, False)
    assert sdif.parse(sdif.to_eqn(model.with_sensors(drop="F"))).faults == ("fouling",)


@pytest.mark.parametrize(
    ("text", "message"),
    [("measured f", "cannot be a fault"), ("require observable f", "can only be required to be detectable")],
)
def test_mistakes_with_faults(text, message):
    with pytest.raises(sdif.InputError, match=message):
        sdif.parse(f"fault = b + f\nfault f\n{text}")


def test_the_steady_test_says_since_when():
    y = 100 + np.random.default_rng(0).normal(size=(200, 4))
    assert sdif.reconcile(sdif.parse(LINE), [dict(zip("abcd", row, strict=True)) for row in y]).steady.passed
    y[120:, 1] += 1.5
    steady = sdif.reconcile(sdif.parse(LINE), [dict(zip("abcd", row, strict=True)) for row in y]).steady
    assert not steady.passed and steady.explanations[0].faults == ("b",) and abs(steady.since - 120) < 10


def test_a_reading_past_its_own_bound_fails():
    model = sdif.parse("b = 2*a\nmeasured a with sigma = 1\nvariable a with min = 0")
    sample = sdif.reconcile(model, {"a": -21}).samples[0]
    assert (sample.status, sample.redundancy, sample.suspects) == ("failed", 1, ("a",))


@pytest.mark.parametrize(
    ("heading", "cell"),
    [
        ("sigma", 2), ("sigma (k=2)", 4), ("2 sigma", 4), ("uncertainty (95%)", 3.92), ("half_width", 3.92),
        ("Uncertainty 99 %", 5.1517), ("variance", 4), ("sigma (%)", 4), ("uncertainty (% at k=2)", 8),
        ("uncertainty", 2),
    ],
)  # fmt: skip
def test_headings_of_uncertainty(tmp_path, heading, cell):
    (tmp_path / "d.csv").write_text(f"sensor,value,{heading}\na,50,{cell}\nb,50,{cell}\n")
    result = sdif.reconcile(sdif.parse("c = a + 0*b\nmeasured a, b"), tmp_path / "d.csv")
    assert result["a"][0].sigma == pytest.approx(2, rel=1e-4)
    assert any("taken as one sigma" in warning for warning in result.warnings) == (heading == "uncertainty")


def test_each_tag_keeps_its_own_sigma():
    model = sdif.parse('b = a\nmeasured a with tag = "A1", sigma = 1\nmeasured a with tag = "A2", half_width = 5.88')
    for readings, value, sigma in (({"A2": 110, "A1": 100}, 101, 0.9**0.5), ({"A2": 110}, 110, 3)):
        assert sdif.reconcile(model, readings)["b"][0][:2] == pytest.approx((value, sigma))


def test_what_was_not_tested_is_said_first(cli, root):
    case = root / "tests/cases/readings/nothing_to_test"
    top = "".join(cli("reconcile", f"{case}.eqn", f"{case}.csv").out.splitlines()[:4])
    assert "NOT TESTED, as they cannot be evaluated: sat" in top and "NOTHING WAS TESTED" in top


def test_a_variance_from_the_plan_is_no_uncertainty(tmp_path):
    (tmp_path / "d.csv").write_text("sensor,value,variance\na,50,-3\nb,50,2\n")
    result = sdif.reconcile(sdif.parse("a = b\nmeasured a, b with sigma = 1"), tmp_path / "d.csv")
    assert result["a"][0].sigma == pytest.approx(0.5**0.5) and "ignored the column 'variance'" in result.warnings[0]


@pytest.mark.parametrize("equation", ["gap = hot - cold", "gap = hot*cold"])
def test_an_assumption_that_binds_is_a_check(equation):
    model = sdif.parse(f"{equation}\nassume hot > cold\nmeasured hot, cold with sigma = 1")
    sound, crossed = sdif.reconcile(model, [{"hot": 60, "cold": 50}, {"hot": 40, "cold": 50}]).samples
    assert (sound.status, crossed.status, crossed.at_bound) == ("untestable", "failed", ("assume line 2",))
    assert crossed.chi_square == pytest.approx(50) and crossed.suspects == ("hot", "cold")


@pytest.mark.parametrize("equations", ["stream a: -> u\nstream b: u ->", "a = 2*b", "a = b^2"])
def test_a_meter_in_no_equation_is_carried(equations):
    model = sdif.parse(f"{equations}\nstandalone air\nmeasured a, b, air with sigma = 1")
    assert sdif.analyse(model)["air"].kind == "nonredundant" and sdif.diagnose(model)["air"].degree == 0
    assert sdif.reconcile(model, {"a": 1, "b": 1, "air": 18})["air"][0][:2] == pytest.approx((18, 1))
    assert "air" in sdif.parse(sdif.to_eqn(model.with_sensors(drop="a"))).sensors and "air" in sdif.report(model)
    with pytest.raises(sdif.InputError, match="add 'standalone ambient'"):
        sdif.parse(f"{equations}\nmeasured ambient")


@pytest.mark.parametrize("curved", [False, True])
@pytest.mark.parametrize("seed", range(8))
def test_designs_for_faults_are_those_of_trying_every_set(seed, curved):
    rng = np.random.default_rng(seed)
    matrix = rng.choice([0, 0, 1, -1, 2], (4, 7)) + np.eye(4, 7, dtype=int) * 3
    matrix = np.hstack([matrix, np.eye(4, 2, dtype=int)])
    names, costs, kind = (
        [*(f"x{j}" for j in range(7)), "f", "g"],
        rng.integers(1, 9, 7),
        ("detectable", "isolable")[seed % 2],
    )
    text = "".join(" + ".join(f"{a}*{n}" for a, n in zip(row, names, strict=True)) + " = 0\n" for row in matrix)
    text += "".join(f"candidate x{j} with cost = {cost}\n" for j, cost in enumerate(costs)) + "w = exp(x0)\n" * curved
    model = sdif.parse(text + f"fault f, g\nrequire {kind} f\nrequire observable x6")

    def is_fixed(j, held):
        free = [k for k in range(9) if k not in held]
        return j in held or abs(null_space(matrix[:, free])[free.index(j)]).max(initial=0) < 1e-9

    def is_good(chosen):
        rivals = [*chosen, 8] if kind == "isolable" else [None]
        return is_fixed(6, {*chosen, 7, 8}) and all(is_fixed(7, {*chosen, 8} - {rival}) for rival in rivals)

    sets = [chosen for size in range(8) for chosen in itertools.combinations(range(7), size) if is_good(chosen)]
    design = sdif.design(model)
    assert design.cost == min((costs[list(chosen)].sum() for chosen in sets), default=None)
    assert not sdif.diagnose(model).ok and (design.blockers or sdif.diagnose(design.upgraded).ok)


def test_a_fault_goes_with_the_other_aims_of_a_design():
    text = "a = b + leak\nfault leak\nrequire detectable leak\ncandidate a, b with sigma = 1, failure_rate = 1\n"
    assert sdif.design(sdif.parse(text + "require sigma 5 a")).add == ("a", "b")
    assert sdif.design(sdif.parse(text + "require observable a"), min_mttf=0.1).add == ("a", "b")
    assert "raise max_count" in sdif.design(sdif.parse(text + "require isolable leak")).blockers[0].remedy


def test_an_impossible_fault_is_not_padded_with_a_sound_sensor():
    """The search goes on past a fault that needs a value out of bounds, and every larger set with it passes too."""
    model = sdif.parse(LINE)
    y, sigmas = np.array([[100.0, 120, 100, 100]]), np.ones((1, 4))
    search = FaultSearch(LinearEstimator(model).fit, 0.05, True, np.array([0, 110, 0, 0]), np.full(4, np.inf))
    search.doubt = 1  # Every set is then fitted, as may happen in a nonlinear model.
    found = [fault.columns for fault in search.explain(y, sigmas)[0]]
    assert (1,) in found and not any(1 in columns and len(columns) > 1 for columns in found)


def test_dropping_the_last_check_explains_nothing_if_an_exact_reading_is_still_impossible():
    model = sdif.parse("y = sqrt(x - 5)\nmeasured x with sigma = 0\nmeasured y with sigma = 1")
    sample = sdif.reconcile(model, [{"x": 1, "y": 2}]).samples[0]
    assert [cause.faults for cause in sample.explanations] == [("x",)]
