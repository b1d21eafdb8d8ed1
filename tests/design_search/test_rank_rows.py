"""Rank rows must hold for every good design, and must count where single motions cannot."""

import itertools
import random

import numpy as np
import pytest

import sdif
from benchmarks import designs, generators
from sdif.algebra.arithmetic import Undecided
from sdif.algebra.tableau import Tableau
from sdif.design_search.coverage import Coverage
from sdif.design_search.problem import DesignProblem
from sdif.design_search.slots import Slots
from sdif.engine.engine import Engine
from tests.analyses.test_design import random_problem


def judged(model):
    problem = DesignProblem(model, {"": Engine(model).regimes})
    slots = Slots(problem)
    return slots, Coverage(slots, problem.demands[0], np.random.default_rng(0))


@pytest.mark.parametrize("seed", range(24))
def test_no_row_cuts_off_a_good_design(seed):
    _, model, valid, _ = random_problem(seed)
    slots, coverage = judged(model)
    offer_of = {model.variables[offer.place]: k for k, offer in enumerate(slots.problem.offers)}
    good = [slots.design(tuple(offer_of[name] for name in add)) for add in valid]
    relaxed = np.random.default_rng(seed).random((10, len(slots))) ** 3
    rows = [row for design in relaxed for row in coverage.rows(design, False)]
    assert all(row.shortfall(design) <= 0 for row in rows for design in good)


def test_six_free_voltages_need_six_sensors_by_one_row():
    pairs = list(itertools.combinations(range(6), 2))
    text = "".join(f"I{a}{b} = V{a} - V{b}\n" for a, b in pairs) + "require observable V0, V1, V2, V3, V4, V5"
    slots, coverage = judged(sdif.parse(text))
    # A sixth of a sensor everywhere meets each single motion, and costs 3.5.
    rows = coverage.rows(np.full(len(slots), 1 / 6), False)
    assert max(row.least for row in rows) >= 3 and sdif.design(sdif.parse(text)).bound == 6


def test_a_bare_plant_is_proved():
    found = sdif.design(designs.problem(generators.flowsheet(150, 3, 0), 12, 3))
    assert found.status == "optimal" and sdif.diagnose(found.upgraded).ok


def test_a_tableau_follows_the_order_even_if_an_exchange_fails(monkeypatch):
    plant, rng = generators.flowsheet(40, 1, 0), random.Random(1)
    motions = Engine(sdif.parse(plant.text)).regimes[0].jacobian
    kept = range(motions.size)
    tableau = Tableau(motions, kept, [0.0] * motions.size)

    def undecided(*_):
        raise Undecided

    for turn in range(6):
        if turn == 4:
            monkeypatch.setattr(Tableau, "_exchange", undecided)
        preference = [rng.random() for _ in kept]
        tableau.reorder(preference, kept)
        for free, moved in tableau.moved.items():
            assert moved == motions.moving(tableau.moved.keys() - {free})
            assert max(moved, key=preference.__getitem__) == free
