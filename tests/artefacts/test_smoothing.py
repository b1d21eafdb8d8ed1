import math

import pytest

import sdif
from sdif.artefacts.smoothing import smoothings
from tests.artefacts.plants import headers


def classes(result):
    return {name: verdict.kind for name, verdict in result.variables.items()}


@pytest.mark.parametrize("seed", range(20))
def test_smoothing_the_switches_changes_no_class(seed):
    hard, smoothed = (sdif.analyse(sdif.parse(headers(seed, smoothed))) for smoothed in (False, True))
    assert classes(smoothed) == classes(hard)
    assert [artefact.cause for artefact in smoothed.artefacts] == ["smoothing"] and not hard.artefacts


BOUNDS = "\nvariable a with min = 10, max = 11\nvariable b with min = 2, max = 3\nmeasured a, y"


@pytest.mark.parametrize(
    "text",
    [
        "eps = 1e-6\ny = (a + b + sqrt((a - b)^2 + eps))/2",
        "r = (a - b)^2 + 1e-6\ny = (a + b + sqrt(r))/2",
        "s^2 = (a - b)^2 + 1e-6\ny = (a + b + s)/2\nvariable s with min = 0",
        "y = (a + b + ((a - b)^4 + 1e-12)^0.25)/2",
        "y = b + max(a - b, 0) + log(1 + exp(-abs(30*(a - b))))/30",
    ],
)
def test_more_spellings(text):
    result = sdif.analyse(sdif.parse(text + BOUNDS))
    assert result.ok and (result["a"].kind, result["b"].kind) == ("redundant", "unobservable")


@pytest.mark.parametrize(
    "text",
    [
        "y = sqrt((a - b)^2 + 4)",
        "y = sqrt((a - b)^2 + 0.01)",
        "y = log(1 + exp(a - b))",
        "y = a*tanh(b)",
        "y = a/(1 + exp(-4000*(1/300 - 1/(100*b))))",
    ],
)
def test_laws_of_nature_are_left_alone(text):
    result = sdif.analyse(sdif.parse(text + BOUNDS))
    assert result["b"].kind == "observable" and not result.warnings


def test_the_cause_is_named_and_exact_gives_the_literal_answer(root):
    model = sdif.load(root / "tests/cases/artefacts/smoothed_minimum.eqn")
    assert all(word in sdif.analyse(model).warnings[0] for word in ("smoothing", "1e-06", "'line 2'"))
    assert sdif.explain(model, "Phigh").cause == sdif.compare(model).disagreements["Phigh"].cause == "smoothing"
    assert sdif.analyse(model, exact=True)["Phigh"].kind == "observable"


def test_a_phase_switch_is_read_where_every_phase_is_present():
    text = "V = F*(T - Tb + sqrt((T - Tb)^2 + 1e-4))/20\nQ = F*T + 30*V\nTb = 2*P\nmeasured F, T, Q"
    for seed in range(4):
        result = sdif.analyse(sdif.parse(text), seed=seed)
        assert result.ok and result["P"].kind == "observable" and not result.zeros


def test_guesses_on_the_corner_leave_both_sides_in_play():
    text = "y = (a + b - sqrt((a - b)^2 + 1e-6))/2\nvariable a, b, y with guess = 1e5\nmeasured a, y"
    result = sdif.analyse(sdif.parse(text))
    assert result["b"].kind == "observable" and "corner" in result.warnings[0]


def test_a_pipe_law_is_no_switch():
    for law in ("Q*abs(Q)^0.852", "sign(Q)*abs(Q)^1.852", "Q*sqrt(Q^2 + 1e-8)", "abs(Q)*3*Q/2"):
        result = sdif.analyse(sdif.parse(f"H1 - H2 = {law}\nvariable Q with min = 1\nmeasured H1, H2"))
        assert result["Q"].kind == "observable" and result.witness["found"] == 1 and not result.warnings


@pytest.mark.parametrize(
    ("formula", "width", "clearance"),
    [
        ("sqrt(u^2 + 1e-4)", 0.01, 0.1),
        ("sqrt(4*u^2 + 1e-4)", 0.005, 0.05),
        ("sqrt((u/0.001)^2 + 1)", 0.001, 0.01),
        ("(u^4 + 1e-8)^0.25", 0.01, 0.1),
        ("sqrt(u^2 + 4)", 2, 2000),
        ("log(1 + exp(50*u))", 0.02, 0.12),
        ("log(1 + exp(2*u))", 0.5, 7.5),
        ("tanh(100*u)", 0.01, 0.06),
        ("tanh(40*u)", 0.025, math.inf),
    ],
)
def test_the_width_of_a_corner_and_the_distance_that_is_clear_of_it(formula, width, clearance):
    [found] = smoothings(sdif.parse(f"y = {formula}"))
    assert (found.width, found.clearance) == pytest.approx((width, clearance))
