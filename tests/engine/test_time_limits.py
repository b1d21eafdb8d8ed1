"""What comes back when the time is up. The clock here only counts how often it is read, so no test is timed."""

import itertools
import math
import re
from contextlib import suppress
from types import SimpleNamespace

import numpy as np
import pytest

import sdif
from benchmarks import generators
from sdif.engine.tree import by_tree
from sdif.model import runtime


@pytest.fixture
def clock(monkeypatch):
    """A hundredth of a second passes at each look."""
    looks = itertools.count()
    monkeypatch.setattr(runtime, "time", SimpleNamespace(monotonic=lambda: next(looks) / 100))
    return lambda: next(looks) / 100


@pytest.fixture(scope="module")
def plant():
    return sdif.parse(generators.flowsheet(300, 0).text)


def test_with_no_time_for_a_witness_or_a_tree_the_classes_are_by_structure(clock, plant):
    result = sdif.analyse(plant, time_limit=0)
    assert clock() < 3
    assert not result.ok
    assert {verdict.evidence for verdict in result.variables.values()} <= {"structure", "sensors"}
    assert "by structure alone" in result.warnings[-1]


@pytest.mark.parametrize("method", ["tree", "symbolic"])
def test_the_tree_stops(clock, plant, method):
    result = sdif.analyse(plant, method, time_limit=0)
    assert clock() < 3
    assert {verdict.kind for verdict in result.variables.values() if not verdict.verified} == {"unknown"}
    assert "time limit" in result.warnings[-1]


@pytest.mark.parametrize("seconds", [0, 0.3, 1, 5])
def test_every_analysis_ends_soon_after_its_limit(clock, plant, seconds):
    name = plant.variables[0]
    for analysis in (sdif.compare, sdif.report, lambda *a, **k: sdif.explain(*a, name, tree=True, **k)):
        started = clock()
        analysis(plant, time_limit=seconds)
        assert clock() - started < seconds + 5


def test_reconcile_says_that_it_was_cut_short():
    model = sdif.parse("a = b + c\nmeasured a, b, c with sigma = 1")
    assert "time limit" in sdif.reconcile(model, {"a": 3, "b": 1, "c": 2}, time_limit=0).warnings[-1]


MIXER = """
F = A + B
F*z = A*x + B*y
variable F, A, B with min = 0
measured F, A, B with sigma = 1%
measured x, y, z with sigma = 0.01
"""
VALVE = "F = k*sqrt(dP)\nconstant k\nvariable k with guess = 1\nmeasured F, dP with sigma = 2%"
SOUND = {"F": 10.1, "A": 4, "B": 6, "x": 0.2, "y": 0.7, "z": 0.51}


def cut_everywhere(clock, analysis, cuts=12):
    """The whole result, and those of limits that end at evenly spaced looks at the clock."""
    started = clock()
    whole = analysis(time_limit=None)
    return whole, [analysis(time_limit=seconds) for seconds in np.linspace(0, clock() - started, cuts + 1)[1:]]


@pytest.mark.parametrize(
    ("text", "rows"),
    [
        (MIXER, [SOUND, SOUND | {"F": 9.9}, SOUND | {"A": 0}, SOUND | {"B": 7}]),
        (VALVE, [{"F": 30, "dP": 100}, {"F": 20, "dP": 25}, {"F": 5, "dP": 4}]),
    ],
)
def test_wherever_the_time_ends_a_row_is_right_or_says_that_it_is_unsolved(clock, text, rows):
    def samples(time_limit):
        try:
            with runtime.time_limited(time_limit or math.inf):
                return sdif.reconcile(model, rows).to_dict()["samples"]
        except sdif.NoWitnessError:
            return []

    model = sdif.parse(text)
    whole, cut = cut_everywhere(clock, samples, 25)
    statuses = set()
    for found, expected in (pair for some in cut for pair in zip(some, whole, strict=False)):
        statuses.add(found["status"])
        if found["status"] == "unsolved":
            assert "time limit" in found["error"]
        else:
            assert found["chi_square"] == pytest.approx(expected["chi_square"], rel=1e-4)
            assert found["dead"] == expected["dead"]
            assert [e["faults"] for e in found["explanations"] or ()] in (
                [],
                [e["faults"] for e in expected["explanations"]],
            )
    assert "unsolved" in statuses and len(statuses) > 1


def test_rows_that_each_need_a_factorisation_stop_at_the_limit(monkeypatch):
    monkeypatch.setattr("sdif.estimation.rows.linear._ENTRIES_AT_A_TIME", 1)
    model = sdif.parse("a = b + c\nmeasured a, b, c with sigma = 1%")
    result = sdif.reconcile(model, [{"a": 3 + k / 100, "b": 1, "c": 2} for k in range(3)], time_limit=0)
    assert result.unsolved == [1, 2] and "time limit" in result.sample(1).error


def test_a_history_that_was_cut_short_does_not_pass_for_tested(monkeypatch):
    monkeypatch.setattr("sdif.estimation.rows.linear._ENTRIES_AT_A_TIME", 1)
    model = sdif.parse("a = b + c\nmeasured a, b, c with sigma = 1%")
    table = np.random.default_rng(0).normal([3, 1, 2], 0.01, (100, 3))
    result = sdif.monitor(model, [dict(zip("abc", row, strict=True)) for row in table], time_limit=0)
    assert "not everything could be tested" in result.summary and "1 of 100 rows" in result.untested[0]


def test_a_count_of_failures_that_takes_too_long_gives_way_to_a_short_simulation(clock):
    chain = sdif.parse("x[i] = x[i-1] for i in 1..150\nmeasured x[i] for i in 0..150")
    exact = sum(1 / k for k in range(1, 152))
    result = sdif.reliability(chain, time_limit=0)
    assert 30 <= result.runs < 400 and f"only {result.runs} simulated runs" in result.warnings[-1]
    assert result.mttf_interval[0] < exact < result.mttf_interval[1]


def test_an_operating_point_that_comes_too_late_is_not_blamed_on_the_units(clock):
    model = sdif.parse(MIXER + "".join(f"variable {name} with nominal = {value}\n" for name, value in SOUND.items()))

    def outcome(time_limit):
        try:
            return sdif.precision(model, time_limit=time_limit).summary
        except sdif.NoWitnessError as error:
            return str(error)

    assert any("before the operating point" in text for text in cut_everywhere(clock, outcome)[1])


def test_caveats_end_with_what_they_have(clock):
    model = sdif.parse(MIXER.replace("F, A, B with sigma", "F with sigma") + "variable F with nominal = 10")

    def unique(time_limit):
        with suppress(sdif.NoWitnessError):
            return sdif.caveats(model, time_limit=time_limit).unique

    whole, cut = cut_everywhere(clock, unique)
    assert whole == ("A", "B") and () in cut and set(cut) <= {None, (), whole}


def test_a_report_leaves_out_what_there_is_no_time_to_begin():
    model = sdif.parse("a = b + c\nmeasured a, b\nrequire observable c")
    page = sdif.report(model, time_limit=0)
    assert "No design is given: the time limit" in page and "No reliability is given: the time limit" in page


def test_a_report_says_for_how_many_variables_there_was_no_time_to_give_a_reason(clock):
    page = sdif.report(sdif.parse("x[i] = 2*x[i-1] for i in 1..99\nmeasured x[0]"), time_limit=0)
    assert 0 < int(re.search(r"No reason is given for (\d+) variables: the time limit", page)[1]) < 100


def test_the_tree_has_no_extra_time_long_after_the_limit(clock):
    model = sdif.parse("a = b*c")
    with runtime.time_limited(0):
        assert by_tree(model)
        while runtime.seconds_late() < 2:
            pass
        assert by_tree(model) is None


def test_explanations_that_the_limit_cuts_off_are_not_dropped_in_silence(clock):
    model = sdif.parse("a = b\nb = c\nmeasured a, b, c with sigma = 1")

    def outcome(time_limit):
        with runtime.time_limited(time_limit or math.inf):
            result = sdif.reconcile(model, {"a": 30, "b": 10, "c": 10})
            return bool(result.samples[0].explanations), any("time limit" in text for text in result.warnings)

    whole, cut = cut_everywhere(clock, outcome)
    assert whole == (True, False) and (False, True) in cut and (False, False) not in cut


def test_a_search_that_was_cut_short_raises_no_false_alarm(clock, root):
    path = root / "tests/cases/states/wrong_direction.eqn"
    model = sdif.load(path)

    def failed(time_limit):
        with suppress(sdif.NoWitnessError):
            return sdif.reconcile(model, path.with_suffix(".csv"), time_limit=time_limit).failed

    whole, cut = cut_everywhere(clock, failed, 20)
    assert not whole and not any(cut)
