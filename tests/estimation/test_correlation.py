"""Correlated errors, against dense generalised least squares and trying every set of sensors."""

import itertools

import numpy as np
import pytest
from scipy.linalg import null_space
from scipy.optimize import least_squares

import sdif
from benchmarks import generators
from sdif.estimation.statistics.covariance import detectable_shift


def network(seed, measured=14):
    rng, text = np.random.default_rng(seed), generators.network(14, seed, 0).text
    streams = sdif.parse(text).streams
    nodes, names = sorted({end for s in streams for end in s[1:3] if end}), [s.name for s in streams]
    motions = null_space(np.array([[(s.target == n) - (s.source == n) for s in streams] for n in nodes], float))
    sigma, matrix = rng.integers(1, 5, len(names)), np.eye(len(names))
    text += "".join(f"measured {name} with sigma = {s}\n" for name, s in zip(names[:measured], sigma, strict=False))
    a, b, c, d, e = rng.permutation(measured)[:5]
    for i, j, value in ((a, b, 0.6), (b, c, -0.4), (d, e, 0.9)):
        matrix[i, j] = matrix[j, i] = value
        text += f"correlation {names[i]}, {names[j]} = {value}\n"
    return text, names, motions, matrix * np.outer(sigma, sigma), rng


def fitted(motions, covariance, kept, y=None):
    weight = np.linalg.inv(covariance[np.ix_(kept, kept)])
    inner = np.linalg.inv(motions[kept].T @ weight @ motions[kept] + 1e-12 * np.eye(motions.shape[1]))
    sigma = np.sqrt(np.diag(motions @ inner @ motions.T))
    if y is None:
        return sigma
    root = np.linalg.cholesky(weight).T
    value = motions @ np.linalg.lstsq(root @ motions[kept], root @ y[kept], rcond=1e-10)[0]
    return value, sigma, (y - value)[kept] @ weight @ (y - value)[kept]


@pytest.mark.parametrize("curved", [False, True])
@pytest.mark.parametrize("seed", range(4))
def test_estimates_and_adjustments(seed, curved):
    text, names, motions, covariance, rng = network(seed)
    y = motions @ rng.normal(0, 50, motions.shape[1]) + rng.normal(size=len(names))
    model = sdif.parse(text + "square = s0^2" * curved)
    sample, every = sdif.reconcile(model, dict(zip(names, y, strict=True))).samples[0], list(range(len(names)))
    value, sigma, chi_square = fitted(motions, covariance, every, y)
    assert sample.chi_square == pytest.approx(chi_square, rel=1e-6)
    for j, name in enumerate(names):
        found, without = sample.variables[name], fitted(motions, covariance, every[:j] + every[j + 1 :], y)[2]
        assert found[:2] == pytest.approx((value[j], sigma[j]), abs=1e-6)
        assert found.adjustment**2 == pytest.approx(chi_square - without, abs=1e-6)
    for residual in sample.residuals:
        at = [names.index(name) for name in residual.sensors]
        assert residual.value**2 == pytest.approx(fitted(motions, covariance, at, y)[2], abs=1e-5)


@pytest.mark.parametrize("seed", range(4))
def test_precision(seed):
    text, names, motions, covariance, _ = network(seed)
    result, every = sdif.precision(sdif.parse(text)), list(range(len(names)))
    after = np.max([fitted(motions, covariance, every[:j] + every[j + 1 :]) for j in every], axis=0)
    for j, (name, sigma) in enumerate(zip(names, fitted(motions, covariance, every), strict=True)):
        assert (result[name].sigma, result[name].sigma_after_failure) == pytest.approx((sigma, after[j]), rel=1e-6)
        biased = result[name].smallest_bias * np.eye(len(names))[j]
        assert fitted(motions, covariance, every, biased)[2] == pytest.approx(detectable_shift(result.redundancy) ** 2)


@pytest.mark.parametrize("failures", [0, 1])
@pytest.mark.parametrize("seed", range(6))
def test_designs_are_those_of_trying_every_set(seed, failures):
    text, names, motions, covariance, rng = network(seed, measured=8)
    costs, offered = rng.integers(1, 9, len(names)), range(8, len(names))

    def worst(bought):
        kept = [*range(8), *bought]
        return max(
            fitted(motions, covariance, list(left))[3] for left in itertools.combinations(kept, len(kept) - failures)
        )

    limit = round(1.15 * worst(offered), 4)
    text += "".join(
        f"candidate {names[j]} with cost = {costs[j]}, sigma = {covariance[j, j] ** 0.5}\n" for j in offered
    )
    sets = (chosen for size in range(len(offered) + 1) for chosen in itertools.combinations(offered, size))
    cheapest = min(costs[list(chosen)].sum() for chosen in sets if worst(chosen) <= limit)
    assert sdif.design(sdif.parse(text + f"require sigma {limit} {names[3]}" + " after 1" * failures)).cost == cheapest


def test_a_curved_model():
    model = sdif.parse("Q = F*dT\nmeasured Q, F, dT with sigma = 1\ncorrelation F, dT = 0.7")
    y, whiten = np.array([130, 10, 11]), np.linalg.inv(np.linalg.cholesky([[1, 0, 0], [0, 1, 0.7], [0, 0.7, 1]]))
    best = least_squares(lambda x: whiten @ (y - [x[0] * x[1], *x]), y[1:], xtol=1e-14, ftol=1e-14)
    assert sdif.reconcile(model, {"Q": 130, "F": 10, "dT": 11}).samples[0].chi_square == pytest.approx(2 * best.cost)


TAGGED = (
    'b = a\nmeasured b with sigma = 1\nmeasured a with tag = "A1", sigma = 1\nmeasured a with tag = "A2", sigma = 1\n'
)


def test_two_meters_on_one_variable_and_the_written_model():
    model = sdif.parse(TAGGED + 'correlation "A1", "A2" = 0.5')
    for same in (model.with_sensors(drop="b"), sdif.parse(sdif.to_eqn(model.with_sensors(drop="b")))):
        assert sdif.reconcile(same, {"A1": 10, "A2": 11})["a"][0].sigma == pytest.approx(0.75**0.5)
    assert not model.with_sensors(drop="a").correlations


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("correlation a, b = 0.1", "several sensors; give each a tag"),
        ('correlation "A1", b = 1', "above -1 and below 1"),
        ('correlation "A3", b = 0.1', "no sensor has the tag"),
        ("correlation b, b = 0.1", "two different sensors"),
        ("c = b\ncorrelation b, c = 0.1", "'c' has no sensor"),
        ('correlation "A1", b = 0.1\ncorrelation b, "A1" = 0.2', "another correlation"),
        ('correlation "A1", b = 0.9\ncorrelation "A2", b = 0.9', "no errors can have all"),
    ],
)
def test_mistakes(text, message):
    with pytest.raises(sdif.InputError, match=message):
        sdif.parse(TAGGED + text)
