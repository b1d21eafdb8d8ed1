"""Models that defeat a plain search. The expected classes follow from counting, as each comment says."""

import numpy as np
import pytest

import sdif
from benchmarks import generators
from sdif.witness import degenerate
from sdif.witness.simplify import Simplified
from sdif.witness.system import System

FLASH = """
set C = b, t, o
param A[C] = 20.79, 20.91, 21.0
param B[C] = 2788.5, 3096.5, 3395.6
F*z[c] = V*y[c] + L*x[c] for c in C
y[c]*P = x[c]*exp(A[c] - B[c]/(T - 53)) for c in C
sum(x[c] for c in C) = 1
sum(y[c] for c in C) = 1
sum(z[c] for c in C) = 1
"""
HARD = {
    # The flash has five degrees of freedom.
    "antoine": (FLASH + "measured F, V, T, P, z[b]", {"L": "observable", "x[o]": "observable", "T": "nonredundant"}),
    "bounds": (
        FLASH + "P = 101325\nvariable x[C], y[C] with min = 0, max = 1\nmeasured F, V, T, z[b], z[t]",
        {"T": "redundant"},
    ),
    # Three equations less the duty and one flow leave one check.
    "log mean": (
        "Q = Fh*4180*(a - b)\nQ = Fc*2100*(d - c)\n"
        "Q*log((a - d)/(b - c)) = 1500*((a - d) - (b - c))\nmeasured Fh, a, b, c, d",
        {"Fh": "redundant", "Fc": "observable"},
    ),
    "valves": (
        "F = 3.2*sqrt(P[i-1] - P[i]) for i in 1..30\nP[0] = 5e5\nmeasured F, P[30]",
        {"F": "redundant", "P[9]": "observable"},
    ),
    "pH": (
        "H*OH = 1e-14\nH*A = 1.8e-5*HA\nCa = HA + A\nNa + H = A + OH\npH = -log10(H)\nmeasured pH, Ca, Na",
        {"pH": "redundant", "Na": "redundant"},
    ),
    "negative": ("x*y = -3\nx + z^2 = -10\nmeasured x, z", {"x": "redundant", "y": "observable"}),
    "implicit function": ("function f(a, b)\nf(u, x) = 0\nmeasured x", {"u": "observable"}),
    "wide range": ("a = m1 + (1 + 1e-150)*m2\nm3 = (a - m2)^2\nmeasured m1, m2, m3", {"m2": "redundant"}),
    # With the fraction at zero, its balance says nothing about the flows.
    "forced zero": (
        "x1 = 0\nF1*x1 = F2*x2\nF1*y1 = F2*y2\nmeasured F1, F2, y1",
        {"x2": "observable", "F2": "nonredundant"},
    ),
}


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("name", HARD)
def test_hard_models(name, seed):
    text, expected = HARD[name]
    result = sdif.analyse(sdif.parse(text), seed=seed)
    assert result.ok and {variable: result[variable].kind for variable in expected} == expected


def test_a_component_that_no_feed_brings_is_absent_from_the_recycle(models):
    text = (models / "reactor_flash.eqn").read_text() + "x[feedA,I] = 0"
    result = sdif.diagnose(sdif.parse(text))
    assert result["x[back,I]"].degree == "unbounded" and result["F[purge]"].degree != "unbounded"
    assert "x[mixed,I]" in result.warnings[0]


def test_collapsed_flows_are_no_witness():
    text = "F*a = G*c\nF*b = G*d\nF = G\na = c + 1\nmeasured F"
    result = sdif.analyse(sdif.parse(text))
    assert not result.ok and "no " in result.warnings[0]


def test_no_solution_is_said_plainly(cli, tmp_path):
    (tmp_path / "m.eqn").write_text("fine: a = b*c\nimpossible: x^2 + y^2 = -1\nmeasured a, b, x")
    done = cli("analyse", "m.eqn", "--json")
    assert done.code == 1 and "impossible" in done.err and "guess" in done.err and "fine" not in done.err
    assert not any(verdict["verified"] for verdict in done.json["variables"].values())
    assert cli("diagnose", "m.eqn").code == 1


def test_verdicts_that_depend_on_the_regime():
    text = "y = max(a, b)\nz = abs(w)\nmeasured y, a, z, w"
    result = sdif.analyse(sdif.parse(text))
    assert result["b"][:3] == ("unknown", "regimes", False) and result["z"].kind == "redundant"
    bounded = sdif.analyse(sdif.parse(text + "\nvariable a with max = 1\nvariable b with min = 2"))
    assert bounded["b"].kind == "observable" and not bounded.warnings
    unreached = sdif.analyse(sdif.parse(text + "\nb = a + exp(c)"))
    assert unreached["b"].kind == "observable" and "one side" in unreached.warnings[0]
    assert sdif.diagnose(sdif.parse(text))["b"].degree is None


def test_special_values_of_an_open_parameter_are_pointed_out():
    result = sdif.analyse(sdif.parse("param k\na = k*b\na = 2*b\nmeasured a"))
    assert result["b"].kind == "observable" and "special values" in result.warnings[0]


def test_thorough_uses_several_witnesses(models):
    result = sdif.analyse(sdif.load(models / "cstr.eqn"), thorough=True)
    assert result.ok and result.witness["found"] > 1


def test_a_narrow_gap_raises_the_precision():
    text = (
        "a[i] = 0.001*a[i-1]*k for i in 1..20\nm = a[20]*z + z*w - z*v\nw = 1\nv = 1\nk = 1.5\na[0] = 1\nmeasured m, z"
    )
    result = sdif.analyse(sdif.parse(text))
    assert result["z"].kind == "redundant" and result.witness["bits"] > 384


def test_derivatives_agree_with_differences():
    model = sdif.parse(
        "exp(a)*log(b)/sqrt(c) + log10(a)^3 - sin(b)*cos(c)*tan(a) = tanh(a)*abs(b - c) + min(a, b)^1.5 + a^b*pi"
    )
    lifted = Simplified(model, direct=True)
    system, x = System(lifted.rows, lifted.index), np.linspace(0.7, 1.9, len(lifted.names))
    jacobian = system.matrix(system.by_cell(system.linearise(x, {}).partials)).toarray()
    for j, step in enumerate(1e-6 * np.eye(len(x))):
        difference = system.by_row(system.terms(x + step, {})) - system.by_row(system.terms(x - step, {}))
        assert jacobian[:, j] == pytest.approx(difference / 2e-6, abs=1e-6)


def test_a_zero_in_a_large_plant_is_moved_without_touching_the_rest(monkeypatch):
    plant, moves = generators.flowsheet(2400, 4), []

    def watched(problem, point, rng):
        moved = degenerate.with_few_zeros_moved(problem, point, rng)
        moves.append((degenerate.zeros_at(problem, point).sum(), (moved.x != point.x).mean()))
        return moved

    monkeypatch.setattr("sdif.witness.search.with_few_zeros_moved", watched)
    monkeypatch.setattr("sdif.engine.consistency.examine", lambda _: pytest.fail("a proof was sought over the whole"))
    result = sdif.analyse(sdif.parse(plant.text))
    assert {name: verdict.kind for name, verdict in result.variables.items()} == plant.classes()
    ((zeros, share_moved),) = moves
    assert zeros and 0 < share_moved < 0.3


def test_a_switch_that_the_model_sets_is_not_sought_on_its_other_side():
    text = "y = if(b > 0.5, u*v, u)\nb = a\nmeasured y, u\n"
    result = sdif.analyse(sdif.parse(text + "a = 1"))
    assert result["v"].kind == "observable" and not result.warnings
    assert sdif.analyse(sdif.parse(text + "a - a + c = 1\nc = 1"))["v"].kind != "observable"
