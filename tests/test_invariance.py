"""A model that is written differently, and means the same, has the same classes, sigmas and estimates."""

import random
from pathlib import Path

import pytest

import sdif
from benchmarks import generators
from benchmarks.rewritings import REWRITINGS, changes

CASES = Path(__file__).with_name("cases")
QUICK = [
    "artefacts/close_but_distinct",
    "artefacts/inverse_functions",
    "artefacts/rounded_molar_masses",
    "artefacts/rounding_hides_a_check",
    "artefacts/smoothed_minimum",
    "hard_models/pinned_at_bound",
    "hard_models/switch_and_dependent_balance",
    "hard_models/switch_with_named_part",
]
MIXER = """
    F1 + F2 = F3
    F1*T1 + F2*T2 = F3*T3
    Q = 4.2*F3*(T4 - T3)
    variable F1, F2, F3 with min = 0, guess = 5
    variable T1, T2, T3, T4 with guess = 50
    measured F1, F2, F3 with sigma = 2%
    measured T1, T2, T3, T4 with sigma = 0.5
"""
READINGS = {"F1": 4.1, "F2": 5.9, "F3": 10.2, "T1": 20.3, "T2": 70.2, "T3": 49.6, "T4": 80.0}
each_rewriting = pytest.mark.parametrize("rewrite", REWRITINGS, ids=lambda rewrite: rewrite.__name__)


@pytest.fixture(scope="module")
def as_written():
    models = [sdif.load(CASES / f"{name}.eqn") for name in QUICK]
    models += [sdif.parse(generators.flowsheet(20, seed).text) for seed in range(2)]
    return [(model, sdif.analyse(model)) for model in models]


@each_rewriting
def test_classes(as_written, rewrite):
    for model, before in as_written:
        assert before.ok
        assert changes(before, rewrite(model, random.Random(0))) == {}, model.name


@each_rewriting
@pytest.mark.parametrize("seed", range(2))
def test_estimates_and_sigmas(rewrite, seed):
    model = sdif.parse(MIXER)
    other, names, factors = rewrite(model, random.Random(seed))
    readings = {names[name]: value * factors.get(name, 1) for name, value in READINGS.items()}
    before, after = sdif.reconcile(model, READINGS).samples[0], sdif.reconcile(other, readings).samples[0]
    for name in model.variables:
        old, new, factor = before.variables[name], after.variables[names[name]], factors.get(name, 1)
        assert (new.value, new.sigma) == pytest.approx((factor * old.value, factor * old.sigma), rel=1e-6)


def test_a_rewriting_that_changes_the_meaning_is_noticed():
    model = sdif.parse(MIXER)
    same = REWRITINGS[0](model, random.Random(0))
    assert "Q" in changes(sdif.analyse(model), same._replace(model=same.model.with_sensors(drop="T4")))
