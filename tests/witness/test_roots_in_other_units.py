"""Two roots of one cubic are one quantity, whatever units they are written in."""

import numpy as np
import pytest

import sdif
from sdif.witness.descend import Dependence
from sdif.witness.search import Search

PROPANE = """
A = 0.45724*(1 + 0.603*(1 - sqrt(T/369.8)))^2*(P/42.48)/(T/369.8)^2
B = 0.0778*(P/42.48)/(T/369.8)
function cubic(Z, A, B) = Z^3 - (1 - B)*Z^2 + (A - 3*B^2 - 2*B)*Z - (A*B - B^2 - B^3)
function lnphi(Z, A, B) = Z - 1 - ln(Z - B) - A/(2.828427*B)*ln((Z + 2.414214*B)/(Z - 0.414214*B))
cubic(ZL, A, B) = 0
cubic(ZV/1000, A, B) = 0
lnphi(ZL, A, B) = lnphi(ZV/1000, A, B)
measured T, P
"""


def test_a_saturated_fluid_has_one_freedom_though_one_root_is_per_mille():
    assert sdif.analyse(sdif.parse(PROPANE)).to_dict()["variables"]["T"]["class"] == "redundant"


LIQUID_PER_MILLE = PROPANE.replace("ZV/1000", "ZV").replace("(ZL,", "(ZL/1000,")
COVOLUME_PER_MILLE = (
    PROPANE.replace("ZV/1000", "ZV")
    .replace("B = 0.0778", "B/1000 = 0.0778")
    .replace("L, A, B)", "L, A, B/1000)")
    .replace("V, A, B)", "V, A, B/1000)")
)


@pytest.mark.parametrize(("text", "seed"), [(LIQUID_PER_MILLE, 2), (LIQUID_PER_MILLE, 6), (COVOLUME_PER_MILLE, 0)])
def test_the_roots_part_whichever_variable_is_per_mille(text, seed):
    verdict = sdif.analyse(sdif.parse(text), seed=seed)["T"]
    assert verdict.kind == "redundant" and verdict.verified


def test_roots_that_will_not_part_are_named():
    one_root = "a^3 + a = T\n(b/1000)^3 + b/1000 = T\na^5 = (b/1000)^5\nmeasured T"
    assert any("a, b stay in one proportion" in warning for warning in sdif.analyse(sdif.parse(one_root)).warnings)


def test_a_class_that_rests_on_a_trivial_root_is_not_verified(monkeypatch):
    monkeypatch.setattr("sdif.witness.search.partings", lambda *_: ())
    result = sdif.analyse(sdif.parse(PROPANE))
    assert result["T"].kind == "unknown" and result["A"].verified
    assert not any("lmtd" in warning for warning in result.warnings)


def test_an_equation_whose_slopes_are_rounding_errors_is_dependent():
    text = "function f(z) = z^4/4 + z^2/2 - T*z\na^3 + a = T\n(b/7)^3 + b/7 = T\nf(a) = f(b/7)"
    search = Search(sdif.parse(text), 0)
    with np.errstate(all="ignore"):
        problem, point = search.rough(1)
        for a in np.linspace(0.5, 3, 20):
            point.x = np.array([{"a": a, "b": 7 * a, "T": a**3 + a}[name] for name in problem.simplified.names])
            assert Dependence(problem.system, point).rows(np.random.default_rng(0))[2]
