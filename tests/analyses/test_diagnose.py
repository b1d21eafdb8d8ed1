from collections import Counter
from itertools import combinations

import pytest

import sdif
from benchmarks import generators
from tests import oracles


@pytest.mark.parametrize("seed", range(80))
def test_degrees_agree_with_every_set_of_failures(seed):
    plant, counts, text = oracles.small_plant(seed)
    expected, model = oracles.degrees(plant, counts), sdif.parse(text)
    for cap in (None, 1, 5):
        found = sdif.diagnose(model, max_degree=cap)
        for name, truth in expected.items():
            degree, limit = found[name], found.max_degree
            capped = isinstance(truth, int) and limit is not None and truth > limit
            assert (degree.degree, degree.exact) == ((limit, False) if capped else (truth, True))
            if isinstance(truth, int) and not capped:
                assert len(degree.lost_with) == truth + 1
                assert name in plant.unknown(counts - Counter(degree.lost_with))
            if name in counts:
                assert (degree.detectable, degree.isolable) == (truth != 0, truth not in (0, 1))


@pytest.mark.parametrize("seed", range(40))
def test_signatures_tell_apart_just_what_can_be(seed):
    plant, _, _ = oracles.small_plant(seed)
    found, held = sdif.diagnose(sdif.parse(plant.text)), set(plant.measured)
    column = {name: [name in row for row in found.signature] for name in held}
    checked = sorted(name for name in held if name not in plant.unknown(held - {name}))
    assert sorted(name for name in held if any(column[name])) == checked
    for a, b in combinations(checked, 2):
        confused = a in plant.unknown(held - {a, b})
        assert confused == (column[a] == column[b]) == any({a, b} <= set(group) for group in found.indistinguishable)
    for row in found.signature:
        assert row[0] not in plant.unknown(row[1:])


@pytest.mark.parametrize("seed", range(5))
def test_shortest_paths_agree_with_linear_algebra(seed):
    plant = generators.network(150, seed, 0.75)
    balances = generators.Plant(equations=[*plant.equations, "spare = 2*s0 + other"], measured=plant.measured)
    graph, matrix = (sdif.diagnose(sdif.parse(text), max_degree=3) for text in (plant.text, balances.text))
    assert all(graph[name].degree == matrix[name].degree for name in plant.values)


def test_requirements_above_the_cap_are_still_decided():
    text = "".join(f"m{k} = {k + 2}*x\n" for k in range(5)) + "measured m0, m1, m2, m3, m4\n"
    found = sdif.diagnose(sdif.parse(text + "require degree 4 x\nrequire degree 5 m0\nrequire detectable x"))
    assert [check.met for check in found.requirements] == [True, False, False]
    assert not found.ok


@pytest.mark.parametrize("seed", range(10))
def test_the_limit_on_spare_work_does_not_cut_short_the_degrees_that_were_asked_for(seed, monkeypatch):
    model = sdif.parse(oracles.small_plant(seed)[2])
    whole = sdif.diagnose(model, max_degree=3)
    monkeypatch.setattr("sdif.algebra.circuits._SPARE_WORK", -1)
    hurried = sdif.diagnose(model, max_degree=3)
    assert [min(hurried[n].degree, 3) for n in model.sensors if isinstance(hurried[n].degree, int)] == [
        min(whole[n].degree, 3) for n in model.sensors if isinstance(whole[n].degree, int)
    ]
