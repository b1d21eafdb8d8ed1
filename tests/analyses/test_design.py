import os
import random
import signal
from collections import Counter
from itertools import product

import highspy
import pytest

import sdif
from benchmarks import generators
from sdif.design_search.cheapest import Cheapest, Outcome
from sdif.model.runtime import listener
from tests import oracles


def random_problem(seed):
    """A model, and the cost of every design that meets its requirements."""
    plant, _, _ = oracles.small_plant(seed)
    rng = random.Random(seed)
    names = sorted(plant.values)
    places = rng.sample(names, min(len(names), 6))
    plant.measured = [name for name in plant.measured if name not in places[1:]][:4]
    costs = {name: rng.choice((0, 1, 2, 2.5, 4, 7)) if seed % 5 == 0 else rng.randint(1, 9) for name in places}
    most = {name: 2 if name in places[:2] else 1 for name in places}
    kinds = {"observable": 0, "degree 1": 1, "detectable": 1, "isolable": 2}
    wanted = [(rng.choice([*kinds, "observable", "degree 1"]), name) for name in rng.sample(places + names[:1], 2)]
    text = plant.text + "".join(f"candidate {n} with cost = {costs[n]}, max_count = {most[n]}\n" for n in places)
    text += "".join(f"require {kind} {name}\n" for kind, name in wanted)
    unknown, valid = oracles.unknown_given(plant), {}
    for numbers in product(*(range(most[name] - (name in plant.measured) + 1) for name in places)):
        bought = Counter(dict(zip(places, numbers, strict=True)))
        counts = bought + Counter(plant.measured)
        degree = oracles.degrees(plant, counts, unknown)
        if all(
            degree[name] is not None
            and (degree[name] == "unbounded" or degree[name] >= kinds[kind])
            and (kind in ("observable", "degree 1") or name in counts)
            for kind, name in wanted
        ):
            valid[tuple(sorted(bought.elements()))] = sum(costs[name] for name in bought.elements())
    return plant, sdif.parse(text), valid, unknown


@pytest.mark.parametrize("seed", range(60))
def test_agrees_with_exhaustive_search(seed):
    _, model, valid, _ = random_problem(seed)
    found = sdif.design(model, alternatives=3)
    if not valid:
        assert found.status == "infeasible" and all(blocker.reason and blocker.remedy for blocker in found.blockers)
        assert found.blockers
        return
    minimal = [add for add in valid if not any(Counter(other) < Counter(add) for other in valid)]
    designs = [found, *found.alternatives]
    assert found.status == "optimal"
    assert [design.cost for design in designs] == sorted(valid[add] for add in minimal)[:4]
    assert len({design.add for design in designs}) == len(designs)
    assert all(tuple(sorted(design.add)) in minimal for design in designs)
    assert all(sensor.needed_for for sensor in found.sensors)


@pytest.mark.parametrize("seed", [seed for seed in range(1, 25) if seed % 5 and random_problem(seed)[2]][:12])
def test_reliability_goals_agree_with_exhaustive_search(seed):
    plant, model, valid, unknown = random_problem(seed)
    required = {need.variable for need in model.requirements}
    lives = {}
    for add in valid:
        sets, sensors = oracles.tolerated(plant, Counter([*add, *plant.measured]), required, unknown)
        lives[add] = round(oracles.mean_life(sets, [1] * len(sensors)), 9)
    points = {(valid[add], lives[add]) for add in valid}
    front = sorted(p for p in points if not any(q != p and q[0] <= p[0] and q[1] >= p[1] for q in points))
    found = sdif.design(model, pareto=True)
    assert front and found.proved and [(option.cost, round(option.mttf, 9)) for option in found.pareto] == front
    for cost, mttf in front[1::2]:
        assert sdif.design(model, min_mttf=mttf - 1e-6).cost == cost
        assert sdif.design(model, budget=cost + 0.1).mttf == pytest.approx(mttf)
    if front[-1][1] < 99:
        assert sdif.design(model, min_mttf=99).status == "infeasible"


def test_both_of_the_papers_upgrades_are_listed(models):
    found = sdif.design(sdif.load(models / "fifteen_streams.eqn"), alternatives=1)
    assert {frozenset(d.add) for d in (found, *found.alternatives)} == {frozenset(("x9", n)) for n in ("x12", "x13")}


def hard_network():
    plant = generators.network(300, 3, share=0)
    return sdif.parse(plant.text + "".join(f"require degree 1 s{j}\n" for j in range(1, 300, 6)))


def test_a_time_limit_gives_a_sound_design_and_its_gap():
    found = sdif.design(hard_network(), time_limit=0)
    assert found.status == "feasible" and 0 < found.gap <= 1
    assert sdif.diagnose(found.upgraded).ok


def test_ctrl_c_gives_the_best_so_far():
    sent = []

    def interrupt(message):
        if "lower bound" in message and not sent:
            sent.append(os.kill(os.getpid(), signal.SIGINT))

    token = listener.set(interrupt)
    try:
        found = sdif.design(hard_network())
    finally:
        listener.reset(token)
    assert sent and found.status == "feasible" and sdif.diagnose(found.upgraded).ok


def test_an_error_inside_the_solver_comes_out_as_itself(monkeypatch):
    monkeypatch.setattr(Cheapest, "better", lambda *_: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        sdif.design(hard_network())


def test_a_wrong_design_fails_its_second_check(models, monkeypatch):
    monkeypatch.setattr(Cheapest, "solve", lambda self: Outcome((0,), 0, True))
    with pytest.raises(RuntimeError, match="second check"):
        sdif.design(sdif.load(models / "ten_streams_design.eqn"))


def test_a_design_with_no_candidates_says_what_it_assumed():
    text = "a = b + c\nmeasured a\nrequire observable b\n"
    assert "any unmeasured variable can be metered" in sdif.design(sdif.parse(text)).warnings[0]
    assert not sdif.design(sdif.parse(text + "candidate c")).warnings


def test_written_files(cli, models, tmp_path):
    source = models / "ten_streams_design.eqn"
    assert cli("design", source, "-o", "new.eqn", "--write-lp", "design.lp").code == 0
    assert (tmp_path / "new.eqn").read_text().startswith(source.read_text())
    assert cli("diagnose", "new.eqn").code == 0 and cli("design", "new.eqn", "--json").json["cost"] == 0
    solver = highspy.Highs()
    solver.readModel("design.lp")
    solver.run()
    assert solver.getObjectiveValue() == pytest.approx(17)


def test_a_further_sensor_is_written_as_a_count():
    model = sdif.parse("a = b\nmeasured a with count = 2\ncandidate a with max_count = 4\nrequire degree 3 b")
    assert sdif.parse(sdif.to_eqn(sdif.design(model).upgraded)).sensors["a"].number == 4
