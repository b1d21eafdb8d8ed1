"""What comes back when the time is up. The clock here only counts how often it is read, so no test is timed."""

import itertools
from types import SimpleNamespace

import pytest

import sdif
from benchmarks import generators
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
