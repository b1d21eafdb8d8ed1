"""An equation with a double root has the verdicts and the estimates of its twin, which states the same plainly."""

import pytest

import sdif
from sdif.witness import search
from sdif.witness.double_roots import deflated

PLANT = "a = T^2 + 1\nb = P^3 + P\nc = a + b*F\n{}\nmeasured T, P, F with sigma = 0.01\n"
MEANS = "(0.25*a + 0.75*b)*(0.25/a + 0.75/b) = 1"
DOUBLE = ["(a - b)^2 = 0", "a^2 + b^2 = 2*a*b", "exp(a - b) = 1 + a - b", MEANS, "(a + b)/2 = sqrt(a*b)"]


def classes(result):
    return {name: (found["class"], found["verified"]) for name, found in result.to_dict()["variables"].items()}


def plant(equation):
    return sdif.parse(PLANT.format(equation))


@pytest.mark.parametrize("equation", DOUBLE)
def test_the_classes_are_those_of_the_plain_twin(equation):
    result = sdif.analyse(plant(f"same: {equation}"))
    assert classes(result) == classes(sdif.analyse(plant("a = b")))
    assert result["T"].kind == "redundant"
    assert any("double root" in warning and "same" in warning for warning in result.warnings)


TWO_MEANS = """
by_amount: v = x*v1 + (1 - x)*v2
by_volume: 1/v = x/v1 + (1 - x)/v2
v1 = 1 + T^2
v2 = 2 + P^2
variable x with min = 0.1, max = 0.9
measured T, P, x
"""


@pytest.mark.parametrize("seed", [0, 1])
def test_a_double_root_may_take_two_equations(seed):
    result = sdif.analyse(sdif.parse(TWO_MEANS), seed=seed)
    assert classes(result) == classes(sdif.analyse(sdif.parse(TWO_MEANS.replace("1/v = x/v1 + (1 - x)/v2", "v1 = v2"))))
    assert any("by_amount, by_volume" in warning for warning in result.warnings)


def test_many_double_roots_are_all_found():
    def twelve(equation):
        rows = [
            f"a{k} = T{k}^2 + 1\nb{k} = P{k}^3 + P{k}\n{equation.format(k=k)}\nmeasured T{k}, P{k}" for k in range(12)
        ]
        return sdif.analyse(sdif.parse("\n".join(rows)))

    assert classes(twelve("(a{k} - b{k})^2 = 0")) == classes(twelve("a{k} = b{k}"))


def test_the_estimates_are_those_of_the_plain_twin():
    rows = [{"T": 1.01, "P": 0.99, "F": 3}]
    found, expected = (sdif.reconcile(plant(equation), rows).to_dict()["samples"][0] for equation in (MEANS, "a = b"))
    assert found["chi_square"] == pytest.approx(expected["chi_square"], rel=1e-5)
    for name, estimate in expected["variables"].items():
        assert found["variables"][name]["value"] == pytest.approx(estimate["value"], rel=1e-6)
        assert found["variables"][name]["sigma"] == pytest.approx(estimate["sigma"], rel=1e-4)


def test_an_equation_that_only_nearly_has_a_double_root_is_not_solved():
    result = sdif.analyse(plant("(a - b)^2 + 1/10^20 = 0"), time_limit=1)
    assert not result["T"].verified and any("no solution was found" in warning for warning in result.warnings)


def test_a_triple_root_gets_no_wrong_verdict():
    verdict = sdif.analyse(plant("(a - b)^3 = 0"), time_limit=1)["T"]
    assert verdict.kind == "redundant" or not verdict.verified


@pytest.mark.parametrize("assumption", ["T > P", "F > 0", "a >= b"])
def test_a_double_root_is_found_beside_an_assumption_that_holds(assumption):
    found, expected = (sdif.analyse(plant(f"{equation}\nassume {assumption}")) for equation in (MEANS, "a = b"))
    assert classes(found) == classes(expected)
    assert found["T"].kind == "redundant" and found["T"].verified


def test_a_double_root_that_an_assumption_excludes_is_not_deflated(monkeypatch):
    tried = []
    monkeypatch.setattr(search, "deflated", lambda model, roots: tried.append(roots) or deflated(model, roots))
    result = sdif.analyse(plant("(a - b)^2 = 0\nassume a > b"))
    assert not result["T"].verified and not tried
