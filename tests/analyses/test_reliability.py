import math
import random

import pytest

import sdif
from benchmarks import generators
from sdif.lifetime import life
from tests import oracles


def random_case(seed):
    plant, counts, text = oracles.small_plant(seed)
    rng = random.Random(seed)
    known = sorted(set(plant.values) - plant.unknown(counts))
    required = rng.sample(known, min(len(known), seed % 3))
    rates = {name: rng.choice((0.1, 0.5, 2)) for name in counts}
    text += "".join(f"measured {name} with failure_rate = {rate}\n" for name, rate in rates.items())
    text += "".join(f"require observable {name}\n" for name in required)
    sets, sensors = oracles.tolerated(plant, counts, required or known)
    return sdif.parse(text), sets, [rates[name] for name in sensors]


@pytest.mark.parametrize("route", ["sweep", "enumeration"])
@pytest.mark.parametrize("seed", range(40))
def test_agrees_with_every_set_of_failures(seed, route, monkeypatch):
    if route == "enumeration":
        monkeypatch.setattr(life, "sweep", lambda part, budget: None)
    model, sets, rates = random_case(seed)
    found = sdif.reliability(model, time=0.7)
    assert found.runs == 0
    assert list(found.survivors) == [sum(len(s) == i for s in sets) for i in range(len(rates) + 1)]
    assert found.mttf == pytest.approx(oracles.mean_life(sets, rates), rel=1e-9)
    works = [math.exp(-0.7 * rate) for rate in rates]
    chance = sum(math.prod(1 - p if k in failed else p for k, p in enumerate(works)) for failed in sets)
    assert found.reliability == pytest.approx(chance)
    assert sum(found.importance.values()) == pytest.approx(float(found.mttf < math.inf), abs=1e-4)


@pytest.mark.parametrize("seed", [1, 2, 3, 7])
def test_simulation_is_labelled_and_near_the_exact_figures(seed, monkeypatch):
    model, _, _ = random_case(seed)
    exact = sdif.reliability(model, time=0.7)
    for route in ("sweep", "enumerate_part"):
        monkeypatch.setattr(life, route, lambda part, other: None)
    found = sdif.reliability(model, time=0.7)
    assert found.to_dict()["method"] == "simulation"
    for value, (low, high) in ((exact.mttf, found.mttf_interval), (exact.reliability, found.reliability_interval)):
        assert abs(value - (low + high) / 2) < high - low
    assert dict(found.importance) == pytest.approx(dict(exact.importance), abs=0.02)


def test_the_papers_figures(models):
    found = sdif.reliability(sdif.load(models / "eight_streams.eqn"))
    assert (found.mttf, found.mttf_without_redundancy) == pytest.approx((7 / 12, 1 / 4))


def test_many_interacting_sensors_are_exact():
    found = sdif.reliability(sdif.parse("x[i] = x[i+1] for i in 1..59\nmeasured x[1..60]"))
    assert found.per_rate and found.mttf == pytest.approx(sum(1 / k for k in range(1, 61)))
    assert sdif.reliability(sdif.parse(generators.network(40, 1, 1.0).text)).runs == 0


def test_missing_rates_are_named():
    model = sdif.parse("a = b\nmeasured a with failure_rate = 1\nmeasured b")
    with pytest.raises(sdif.InputError, match="but not b"):
        sdif.reliability(model)
    assert sdif.reliability(model, failure_rate=1).mttf == pytest.approx(1.5)
