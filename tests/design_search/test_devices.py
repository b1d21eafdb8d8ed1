"""Devices and modes, against trying every set of purchases and every set of failures with dense ranks."""

import itertools
import math
import random
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from scipy.linalg import null_space

import sdif
from sdif.lifetime import life
from tests import oracles

SIZE = 8


class Plant:
    """A linear model with one mode. An instrument is the text of its attributes, and the variables that it reads."""

    def __init__(self, seed):
        self.rng = rng = random.Random(seed)
        matrix = np.array([[rng.choice((0, 0, 0, 1, -1, 2)) for _ in range(SIZE)] for _ in range(rng.choice((4, 5)))])
        matrix[range(len(matrix)), range(len(matrix))] = 3
        shut = rng.randrange(SIZE)
        self.text = "".join(" + ".join(f"({a})*x{j}" for j, a in enumerate(row)) + " = 0\n" for row in matrix)
        self.text += f"mode shut: x{shut} = 0\n"
        self.bases = {"": null_space(matrix), "shut": null_space(np.vstack([matrix, np.eye(SIZE)[shut]]))}
        self.known = cache(self._known)

    def instruments(self, devices, singles, prefix, barred=()):
        made = [
            (f'device = "{prefix}{k}"', self.rng.sample(range(SIZE), self.rng.choice((2, 2, 3))))
            for k in range(devices)
        ]
        free = sorted(set(range(SIZE)).difference(barred))
        return made + [('type = "single"', [j]) for j in self.rng.sample(free, min(singles, len(free)))]

    def _known(self, read, mode):
        basis = self.bases[mode]
        unseen = basis @ null_space(basis[sorted(read)].round(12), 1e-9) if read else basis
        return {j for j in range(SIZE) if abs(unseen[j]).max(initial=0) < 1e-8}

    def survives(self, instruments, target, failures, mode=""):
        sets = itertools.combinations(instruments, max(0, len(instruments) - failures))
        return all(target in self.known(frozenset(j for _, own in left for j in own), mode) for left in sets)


def statements(keyword, instruments, more=lambda k: ""):
    return "".join(
        f"{keyword} {', '.join(f'x{j}' for j in own)} with {label}{more(k)}\n"
        for k, (label, own) in enumerate(instruments)
    )


@pytest.mark.parametrize("seed", range(40))
def test_the_cheapest_design_is_that_of_trying_every_set(seed):
    plant = Plant(seed)
    installed = plant.instruments(seed % 2, seed % 3 == 0, "old")
    offers = plant.instruments(4, 3, "new", [j for _, own in installed for j in own])
    costs = [plant.rng.randint(1, 4) + len(own) for _, own in offers]
    needs = [(plant.rng.randrange(SIZE), plant.rng.choice((0, 1, 1, 2)), mode) for mode in ("", "", "shut")]
    text = (
        plant.text
        + statements("measured", installed)
        + statements("candidate", offers, lambda k: f", cost = {costs[k]}")
    )
    text += "".join(f"require degree {degree} x{j}{' in shut' * bool(mode)}\n" for j, degree, mode in needs)
    sets = (set(s) for size in range(len(offers) + 1) for s in itertools.combinations(range(len(offers)), size))
    good = [s for s in sets if all(plant.survives(installed + [offers[k] for k in s], *need) for need in needs)]
    least = sorted(sum(costs[k] for k in s) for s in good if not any(other < s for other in good))
    found = sdif.design(sdif.parse(text), alternatives=2)
    assert found.proved and [d.cost for d in (found, *found.alternatives) if found.ok] == least[:3]
    assert found.ok or found.blockers
    if found.ok:
        assert sum(sensor.cost for sensor in found.sensors) == found.cost
        assert all(sensor.needed_for for sensor in found.sensors)
        for upgraded in (found.upgraded, replace(found.upgraded, source="")):
            again = sdif.parse(sdif.to_eqn(upgraded))
            first, second = ({n: d.degree for n, d in sdif.diagnose(m).variables.items()} for m in (upgraded, again))
            assert first == second and sdif.design(again).cost == 0


@pytest.mark.parametrize("seed", range(30))
def test_a_device_is_one_failure(seed):
    plant = Plant(seed)
    installed = plant.instruments(3, 3, "d")
    found = sdif.diagnose(sdif.parse(plant.text + statements("measured", installed)), max_degree=3)
    for j in range(SIZE):
        most = max((n for n in range(5) if plant.survives(installed, j, n)), default=None)
        degree = found[f"x{j}"]
        assert degree.degree in (("unbounded", 3) if most == 4 else (most,))
        if degree.lost_with:
            left = [
                (label, own)
                for label, own in installed
                if (label[10:-1] if "device" in label else f"x{own[0]}") not in degree.lost_with
            ]
            assert len(degree.lost_with) == most + 1 and not plant.survives(left, j, 0)


@pytest.mark.parametrize("seed", range(16))
def test_reliability_is_that_of_the_chain_of_failures(seed, monkeypatch):
    plant = Plant(seed)
    installed = plant.instruments(3, 3, "d")
    rates = [plant.rng.choice((1, 2, 5)) for _ in installed]
    model = sdif.parse(plant.text + statements("measured", installed, lambda k: f", failure_rate = {rates[k]}"))
    required = [j for j in range(SIZE) if plant.survives(installed, j, 0)]
    sets = (s for size in range(7) for s in itertools.combinations(range(6), size))
    left = {s: [each for k, each in enumerate(installed) if k not in s] for s in sets}
    tolerated = [s for s, own in left.items() if all(plant.survives(own, j, 0) for j in required)]
    found, truth = sdif.reliability(model), oracles.mean_life(tolerated, rates)
    assert found.mttf == pytest.approx(truth) and sum(found.importance.values()) == pytest.approx(1, abs=1e-4)
    assert list(found.survivors) == [sum(len(s) == size for s in tolerated) for size in range(7)]
    if seed < 3:
        monkeypatch.setattr(life, "by_instruments", lambda *_: None)
        monkeypatch.setattr(life, "_RUNS", 3000)
        simulated = sdif.reliability(model)
        assert simulated.runs and simulated.mttf == pytest.approx(truth, rel=0.06)
        assert simulated.importance == pytest.approx(found.importance, abs=0.04)


def variance(basis, meters, target):
    readings = np.array([basis[j] for _, own in meters for j in own]).reshape(-1, basis.shape[1])
    weights = np.linalg.lstsq(readings.T, basis[target], rcond=1e-10)[0]
    return weights @ weights if abs(readings.T @ weights - basis[target]).max() < 1e-8 else math.inf


@pytest.mark.parametrize("seed", range(16))
def test_a_sigma_after_a_failure_is_without_a_whole_device(seed):
    plant = Plant(seed)
    offers, target = plant.instruments(4, 3, "d"), plant.rng.randrange(SIZE)

    def worst(meters):
        return (
            max(variance(plant.bases[""], meters[:k] + meters[k + 1 :], target) for k in range(len(meters) + 1)) ** 0.5
        )

    best = worst(offers)
    figures = sdif.precision(sdif.parse(plant.text + statements("measured", offers, lambda _: ", sigma = 1")))
    assert figures[f"x{target}"].sigma_after_failure == (None if best == math.inf else pytest.approx(best, abs=1e-9))
    if 1e-6 < best < math.inf:
        text = plant.text + statements("candidate", offers, lambda k: f", sigma = 1, cost = {k + 2}")
        sets = (s for size in range(8) for s in itertools.combinations(range(7), size))
        least = min(sum(s) + 2 * len(s) for s in sets if worst([offers[k] for k in s]) <= 1.51 * best)
        assert sdif.design(sdif.parse(f"{text}require sigma {1.51 * best} x{target} after 1")).cost == least


PAIR = 'a = b\nc = d\ncandidate a, c with device = "both", cost = 3, failure_rate = 1\n'


def test_the_answer_lists_devices(cli, tmp_path):
    (tmp_path / "m.eqn").write_text(PAIR + "candidate b, d with cost = 2, failure_rate = 1\nrequire observable b, d")
    listed = {"device": "both", "cost": 3, "variables": ["a", "c"], "needed_for": ["observable b", "observable d"]}
    assert cli("design", "m.eqn", "--json").json["devices"] == [listed]
    assert "buy 1 device at a cost of 3" in cli("design", "m.eqn", "--alternatives", "1", "-o", "new.eqn").out
    assert cli("report", "m.eqn").code == 1 and cli("report", "new.eqn").code == 0
    front = sdif.design(sdif.load(tmp_path / "m.eqn"), pareto=True).pareto
    assert [(option.cost, option.mttf) for option in front] == [(3, 1), (7, pytest.approx(1 + 1 / 2 - 1 / 3))]


def test_a_fault_that_looks_like_a_dead_device_is_not_isolable():
    text = "a = b + leak\nb = c\nc = d\na = e\nfault leak\nmeasured b, c, d\nmeasured a, e"
    assert sdif.diagnose(sdif.parse(text)).faults["leak"].isolable
    assert not sdif.diagnose(sdif.parse(text + ' with device = "inlet"')).faults["leak"].isolable


def test_naming_the_device_of_installed_sensors_adds_none():
    model = sdif.parse('a = b\nmeasured a, b with sigma = 1\nmeasured a, b with device = "one"')
    assert model.counts == {0: 1, 1: 1} and sdif.diagnose(model)["a"].lost_with == ("one",)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('candidate b with device = "both", cost = 4', "'both' already has another cost"),
        ('candidate b with device = "both", max_count = 2', "a device is bought once"),
        ('x[i] = a for i in 1..1001\nmeasured x[1..1001] with device = "all"', "limit of 1,000 readings"),
    ],
)
def test_refusals(text, message):
    with pytest.raises(sdif.InputError, match=message):
        sdif.parse(PAIR + text)


def test_a_device_that_is_partly_installed_is_remarked_on():
    assert "not on offer" in str(sdif.parse(PAIR + 'measured a with device = "both"').warnings[0])
