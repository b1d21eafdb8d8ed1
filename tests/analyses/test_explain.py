from dataclasses import replace
from itertools import combinations

import pytest

import sdif
from tests.oracles import small_plant


@pytest.mark.parametrize("seed", range(24))
def test_explanations_hold_in_the_reference(seed):
    plant, _, _ = small_plant(seed)
    model = sdif.parse(plant.text)
    row = {equation.label: i for i, equation in enumerate(model.equations)}
    for name in model.variables[:: 1 + len(model.variables) // 8]:
        found, others = sdif.explain(model, name), set(plant.measured) - {name}
        if found.verdict.kind in ("observable", "redundant"):
            used = [plant.equations[row[label]] for step in found.steps for label in step.equations]
            assert set(found.sensors) <= others
            assert name not in replace(plant, equations=used).unknown(found.sensors)
            if seed % 4 < 2:
                shorter = combinations(plant.equations, len(used) - 1)
                assert all(name in replace(plant, equations=list(rows)).unknown(others) for rows in shorter)
        else:
            assert set(found.fixed_by) == {
                other for other in plant.values if name not in plant.unknown({other, *others})
            }
            assert name in plant.unknown(set(plant.values) - {name, *found.moves_with})


def test_the_cancellation_in_the_papers_example(models):
    found = sdif.explain(sdif.load(models / "sdif_linear.eqn"), "m4", tree=True)
    assert found.cancellation == (("D", "m4", 1.0), ("D", "x2", -1.0))
    assert [(root.edge, root.verdict) for root in found.tree] == [("R[D, m4]", "Zero")]


def test_a_chain_holds_the_equation_that_makes_it_work():
    model = sdif.parse("total: F1 = F2 + F3\nspecies: F1*x1 = F2*x2 + F3*x3\nsame: x2 = x3\nmeasured F1, x2, x3")
    assert {label for step in sdif.explain(model, "x1").steps for label in step.equations} == {
        "total",
        "species",
        "same",
    }


def test_formulas():
    assert sdif.explain(sdif.parse("a = 2*b + 1\nc = a - d/4\nmeasured b, c, d"), "c").formula == "c = 2*b + 1 - 0.25*d"
    assert sdif.explain(sdif.parse("F*z = V*y\nF = V\nmeasured F, z, y"), "y").formula == "y = z"
