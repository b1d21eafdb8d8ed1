"""Exchangers whose inlets are equally warm pass heat only with the right signs of their parameters."""

import re

import numpy as np
import pytest

import sdif
from benchmarks import generators
from sdif.witness import degenerate
from sdif.witness.search import Search
from sdif.witness.simplify import UnknownKind

EXCHANGER = "hot = cold\nF*(hot - cooled) = W\nG*(warmed - cold) = W\nmeasured F, G\n"
GAP = "(hot + cooled - cold - warmed)"


@pytest.fixture
def closed(monkeypatch):
    """For each descent with zeros held away from zero, whether it closed."""
    outcomes, real = [], degenerate._Allowance.descend

    def recorded(*arguments):
        descent = real(*arguments)
        outcomes.append(descent.closed)
        return descent

    monkeypatch.setattr(degenerate._Allowance, "descend", recorded)
    return outcomes


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize(
    "law",
    [
        pytest.param(f"param R\nW = {GAP}/R", id="undefined at zero"),
        pytest.param(f"param a\nparam k\nW = a*{GAP} + k*(u - v)\nu = v", id="one has no effect"),
    ],
)
def test_the_duty_leaves_zero_and_no_parameter_is_left_there(closed, law, seed):
    model = sdif.parse(EXCHANGER + law)
    search, duty = Search(model, seed), model.index["W"]
    problem, point = search.rough(1)
    assert degenerate.zeros_at(problem, point)[duty]
    with np.errstate(all="ignore"):
        moved = degenerate.without_zeros(problem, point, search.rng)
    assert all(closed) and abs(moved.x[duty]) > 1e-4
    assert abs(moved.x[problem.unknowns.of(UnknownKind.PARAMETER)]).min() > 1e-4


def test_two_exchangers_on_one_pair_of_streams_find_their_opposite_signs_at_the_first_trial(closed):
    plant = generators.flowsheet(2500, 3)
    assert "W5 = UA5*(T5 + T6 - T4 - T7)/2" in plant.text and "W7 = UA7*(T7 + T8 - T6 - T9)/2" in plant.text
    model = sdif.parse(plant.text)
    for seed in range(4):
        search = Search(model, seed)
        problem, point = search.rough(1)
        with np.errstate(all="ignore"):
            moved = degenerate.with_few_zeros_moved(problem, point, search.rng)
        assert not degenerate.zeros_at(problem, moved).any()
    assert closed == [True] * 4


def test_one_parameter_for_all_exchangers_leaves_no_duty_at_zero(closed):
    text = re.sub(r"UA\d+", "UA", re.sub(r"param UA\d+\n", "", generators.flowsheet(5000, 1).text))
    found = sdif.analyse(sdif.parse(f"param UA\n{text}"))
    assert closed and not found.to_dict()["zeros"]
