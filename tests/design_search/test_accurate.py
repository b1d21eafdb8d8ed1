"""Designs for precision against trying every set of sensors, each judged by dense least squares."""

import itertools
import math
import random
from dataclasses import replace

import highspy
import numpy as np
import pytest
from scipy.linalg import null_space
from scipy.optimize import brentq
from scipy.stats import chi2, ncx2

import sdif
from sdif.design_search.accuracy import tightened
from sdif.design_search.cheapest import Cheapest, Outcome

SHIFT = {k: brentq(lambda s, k=k: ncx2.sf(chi2.isf(0.05, k), k, s * s) - 0.9, 1, 20) for k in range(1, 15)}


def variance(basis, meters, target):
    readings = np.array([basis[j] / sigma for j, sigma in meters]).reshape(len(meters), basis.shape[1])
    weights = np.linalg.lstsq(readings.T, basis[target], rcond=1e-10)[0]
    return weights @ weights if abs(readings.T @ weights - basis[target]).max() < 1e-8 else math.inf


def figure(basis, meters, kind, j):
    without = [meters[:k] + meters[k + 1 :] for k in range(len(meters))]
    if kind == "sigma":
        return variance(basis, meters, j) ** 0.5
    if kind == "after":
        return max(variance(basis, fewer, j) for fewer in without or [[]]) ** 0.5
    own = [sigma**2 + variance(basis, without[k], j) for k, (at, sigma) in enumerate(meters) if at == j]
    if not own or max(own) == math.inf:
        return math.inf
    return SHIFT[len(meters) - np.linalg.matrix_rank(basis[[at for at, _ in meters]], 1e-9)] * max(own) ** 0.5


def problem(seed):
    rng = random.Random(seed)
    matrix = np.array([[rng.choice((0, 0, 1, -1, 2)) for _ in range(6)] for _ in range(rng.choice((3, 4)))])
    text = "".join(" + ".join(f"({a})*x{j}" for j, a in enumerate(row)) + " = 0\n" for row in matrix)
    text += "x6 = x0 + x1\nmeasured x6 with sigma = 3\n"
    basis = null_space(np.block([[matrix, np.zeros((len(matrix), 1))], [np.array([1, 1, 0, 0, 0, 0, -1])]]))
    choices = []
    for j in (0, 1, 2, 3, 6):
        offers = [(rng.choice((1, 2)), rng.randint(1, 5)), (0.5, rng.randint(4, 9))][: rng.choice((1, 2))]
        room = 2 if j == 0 else 1
        for k, (sigma, cost) in enumerate(offers):
            text += f'candidate x{j} with type = "t{k}", sigma = {sigma}, cost = {cost}, max_count = {room + j // 6}\n'
        picks = (pick for n in range(room + 1) for pick in itertools.combinations_with_replacement(offers, n))
        choices.append([[(j, *offer) for offer in pick] for pick in picks])
    designs = [list(itertools.chain(*choice)) for choice in itertools.product(*choices)]
    designs = [(sum(cost for *_, cost in d), [(6, 3)] + [(j, sigma) for j, sigma, _ in d]) for d in designs]
    needs, sample = [], rng.choice(designs[len(designs) // 2 :])[1]
    for kind in rng.sample(("sigma", "after", "bias"), 2):
        j = rng.choice((0, 1, 6) if kind == "bias" else range(7))
        limit = round(min(max(figure(basis, sample, kind, j), 0.1), 30) * rng.uniform(0.85, 1.3), 3)
        needs.append((kind, j, limit))
        text += f"require {'bias' if kind == 'bias' else 'sigma'} {limit} x{j}{' after 1' * (kind == 'after')}\n"
    good = (c for c, meters in sorted(designs) if all(figure(basis, meters, k, j) <= most for k, j, most in needs))
    return text, next(good, None)


@pytest.mark.parametrize("seed", range(60))
def test_the_cost_is_that_of_trying_every_set(seed):
    text, cheapest = problem(seed)
    found = sdif.design(sdif.parse(text), alternatives=2)
    assert (found.status, found.cost) == ("infeasible" if cheapest is None else "optimal", cheapest)
    if found.ok:
        costs = [found.cost, *(option.cost for option in found.alternatives)]
        assert costs == sorted(costs)
        for upgraded in (found.upgraded, replace(found.upgraded, source="")):
            assert sdif.diagnose(sdif.parse(sdif.to_eqn(upgraded))).ok


def test_the_best_reachable_figure_is_given():
    model = sdif.parse("a = b\ncandidate a, b with sigma = 2\nrequire sigma 1 a")
    assert "the sigma is 1.414" in sdif.design(model).blockers[0].reason


def test_other_requirements_count_too(root):
    text = (root / "tests/cases/precision/four_streams.eqn").read_text()
    found = sdif.design(sdif.parse(text + "\nrequire detectable S2"))
    assert found.cost > 3000 and "S2" in found.add and sdif.diagnose(found.upgraded).ok


def test_a_time_limit_leaves_a_good_design(root):
    found = sdif.design(sdif.load(root / "tests/cases/precision/steam_metering.eqn"), time_limit=0)
    assert found.status == "feasible" and found.bound < found.cost and sdif.diagnose(found.upgraded).ok


def test_the_written_programme_has_the_same_optimum(root, tmp_path):
    found = sdif.design(sdif.load(root / "tests/cases/precision/four_streams_after_a_failure.eqn"))
    (tmp_path / "p.lp").write_text(found.programme)
    highs = highspy.Highs()
    highs.readModel(str(tmp_path / "p.lp"))
    highs.run()
    assert highs.getInfo().objective_function_value == pytest.approx(5500)


def test_an_imprecise_design_fails_its_second_check(monkeypatch):
    monkeypatch.setattr(Cheapest, "solve", lambda self: Outcome((0,), 1, True))
    with pytest.raises(RuntimeError, match="second check"):
        sdif.design(sdif.parse("a = b\ncandidate a, b with sigma = 2\nrequire sigma 1.5 a"))


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("candidate a", {}, "no sigma is given for a"),
        ("candidate a with sigma = 1", {"pareto": True}, "cannot go with"),
    ],
)
def test_refusals(text, options, message):
    with pytest.raises(sdif.InputError, match=message):
        sdif.design(sdif.parse(f"a = b\nrequire sigma 2 a\n{text}"), **options)


@pytest.mark.parametrize("correlation", [-0.7, 0.4, 0.8])
def test_a_limit_on_the_bias_of_a_correlated_sensor(correlation):
    text = f"a = b + c\nc = d\nb = e\nmeasured a, b with sigma = 1\ncorrelation a, b = {correlation}\n"
    offers = {"c": (1, 2), "d": (0.3, 5), "e": (0.5, 3)}
    text += "".join(f"candidate {name} with sigma = {sigma}, cost = {cost}\n" for name, (sigma, cost) in offers.items())
    motions = {"a": (1, 1), "b": (1, 0), "c": (0, 1), "d": (0, 1), "e": (1, 0)}
    reached = []
    for bought in (s for size in (1, 2, 3) for s in itertools.combinations(offers, size)):
        errors = np.diag([1.0, 1.0, *(offers[name][0] ** 2 for name in bought)])
        errors[0, 1] = errors[1, 0] = correlation
        checks = null_space(np.array([motions[name] for name in ("a", "b", *bought)]).T)
        if (shown := (checks @ np.linalg.solve(checks.T @ errors @ checks, checks.T))[0, 0]) > 1e-9:
            reached.append((SHIFT[len(bought)] / shown**0.5, sum(offers[name][1] for name in bought)))
    for limit in (1.001 * bias for bias, _ in reached):
        found = sdif.design(sdif.parse(f"{text}require bias {limit} a"))
        assert found.cost == min(cost for bias, cost in reached if bias <= limit)
    blocker = sdif.design(sdif.parse(f"{text}require bias 0.1 a")).blockers[0]
    assert f"{reached[-1][0]:.4g}" in blocker.reason


def test_tightened_rows_hold_for_every_whole_design_that_the_first_did():
    rng = np.random.default_rng(0)
    designs = np.array(list(itertools.product((0, 1), repeat=8)))
    for _ in range(200):
        shares, relaxed = rng.random(8) ** 4, np.minimum(1, 1.5 * rng.random(8) ** 2)
        assert (designs[designs @ shares >= 1] @ tightened(shares, relaxed) >= 1 - 1e-12).all()
