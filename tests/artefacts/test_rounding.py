import pickle

import pyomo.environ as pyo
import pytest

import sdif
from benchmarks.reference import Plant
from tests.artefacts.plants import exactly, reactors, to_four_digits


def classes(result):
    return {name: verdict.kind for name, verdict in result.variables.items()}


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize("style", ["linear", "fractions", "mean"])
def test_rounding_consistent_constants_changes_no_class(style, seed):
    consistent, rounded = (sdif.parse(reactors(seed, write, style)) for write in (exactly, to_four_digits))
    expected, found = sdif.analyse(consistent), sdif.analyse(rounded, seed=seed)
    assert expected.ok and found.ok and not expected.artefacts
    assert classes(found) == classes(expected) and found.redundancy == expected.redundancy


@pytest.mark.parametrize("seed", range(12))
def test_rounding_changes_no_degree_and_agrees_with_the_reference(seed):
    consistent, rounded = (sdif.parse(reactors(seed, write, "linear")) for write in (exactly, to_four_digits))
    reference = Plant(equations=list(map(str, consistent.equations)), values=dict.fromkeys(consistent.variables, 0))
    reference.measured = list(consistent.sensors)
    assert classes(sdif.analyse(rounded)) == classes(sdif.analyse(rounded, "symbolic")) == reference.classes()
    degrees = [[d.degree for d in sdif.diagnose(model).variables.values()] for model in (consistent, rounded)]
    assert degrees[0] == degrees[1]


def test_the_generated_plants_do_mislead_when_taken_as_written():
    models = [sdif.parse(reactors(seed, to_four_digits, "linear")) for seed in range(12)]
    assert sum(classes(sdif.analyse(m, exact=True)) != classes(sdif.analyse(m)) for m in models) >= 6


KINDS = {
    "thirds": ("a = 0.333*f\nb = 0.333*f\nc = 0.333*f\nf = a + b + c", {"f": "unobservable"}),
    "a contradiction": ("a = 0.333\nb = 0.333\nc = 0.333\na + b + c = 1\ny = a + z\nmeasured y", {"z": "observable"}),
    "a contradiction in a product": ("x = 0.333\ny = 3\nx*y = 1\nw = x*v\nmeasured w", {"v": "observable"}),
    "fractions as variables": (
        "z[i] = 0.333 for i in 1..3\nF*z[i] = V*y[i] + L*x[i] for i in 1..3\nsum(x[i] for i in 1..3) = 1\n"
        "sum(y[i] for i in 1..3) = 1\nF = V + L\nmeasured F, V",
        {"L": "observable", "F": "nonredundant"},
    ),
    "pi": ("A = pi*D^2/4\nQ = 0.7854*D^2*v\nQ = A*v\nmeasured Q, D", {"v": "observable", "Q": "nonredundant"}),
    "a logarithm": ("p = -log10(H)\nq = -ln(H)/2.303\nd = p - q + w\nmeasured d, w", {"H": "unobservable"}),
    "an exponent": ("t = r^0.286\nr = t^3.5\nmeasured r", {"r": "nonredundant", "t": "observable"}),
    "two spellings": (
        "V = a + b\nM = 998*a + 998*b + 0.2778*a - b/3.6 + 2*b/3.6\nmeasured V, M",
        {"a": "unobservable"},
    ),
    "a tie": ("a = 0.313*f\nb = 0.688*f\nf = a + b", {"f": "unobservable"}),
    "a constant as a variable": (
        "Ma = 28.01\nMb = 2.016\nMp = 32.05\na = a0 - xi\nb = b0 - 2*xi\n"
        "W0 = Ma*a0 + Mb*b0\nW = Ma*a + Mb*b + Mp*xi\nmeasured W0, W",
        {"W": "redundant", "xi": "unobservable"},
    ),
}


@pytest.mark.parametrize("name", KINDS)
def test_kinds_of_rounding(name):
    text, expected = KINDS[name]
    result = sdif.analyse(sdif.parse(text))
    assert result.ok and {variable: result[variable].kind for variable in expected} == expected
    assert [artefact.cause for artefact in result.artefacts] == ["rounding"] and "rounding" in result.warnings[0]


@pytest.mark.parametrize(
    "text",
    [
        "V = a + b\nM = 998.2*a + 998.3*b\nmeasured V, M",
        "V = a + b\nM = 1.001*a + b\nmeasured V, M",
        "V = a + b\nM = 0.333*a + 0.333*b + 1e-12*b\nmeasured V, M",
        "V = a + b\nM = 0.33*a + b/3\nmeasured V, M",
        "x[i+1] = 1.01*x[i] for i in 1..400\nx[1] = b\nV = x[401] + a\nM = a\nmeasured V, M",
        "b = 2.51e9*exp(-1.25e4/T)*c\nV = b/c\nM = c\na = T\nmeasured V, M",
    ],
)
def test_true_small_effects_stay_with_no_warning(text):
    result = sdif.analyse(sdif.parse(text))
    assert result["a"].kind == result["b"].kind == "observable" and not result.warnings


def test_an_effect_that_vanishes_at_one_point_only_is_an_effect():
    # The slope by x is 1.001 - y: the margins cancel it at any one y in these bounds, but not at two.
    text = "z = 1.001*x - x*y\nvariable y with min = 1.0008, max = 1.0012\nmeasured z, y"
    result = sdif.analyse(sdif.parse(text))
    assert result["x"].kind == "observable" and not result.warnings


def test_a_true_contradiction_is_still_an_error():
    with pytest.raises(sdif.InputError, match="contradict"):
        sdif.analyse(sdif.parse("a = 0.331\nb = 0.333\nc = 0.333\na + b + c = 1"))


def test_floats_from_python():
    m = pyo.ConcreteModel()
    m.x, m.y, m.z = pyo.Var(), pyo.Var(), pyo.Var()
    m.top = pyo.Constraint(expr=m.y == 0.7 * m.x)
    m.bottom = pyo.Constraint(expr=m.z == (1 - 0.7) * m.x)
    m.total = pyo.Constraint(expr=m.x == m.y + m.z)
    model = sdif.from_pyomo(m)
    for copy in (model, sdif.parse(sdif.to_eqn(model)), pickle.loads(pickle.dumps(model))):
        assert sdif.analyse(copy).counts["unobservable"] == sdif.analyse(copy, exact=True).counts["observable"] == 3


def test_the_cause_is_given_by_every_command(root):
    model = sdif.load(root / "tests/cases/artefacts/rounded_molar_masses.eqn")
    warning = sdif.analyse(model).warnings[0]
    assert all(word in warning for word in ("rounding", "'mass'", "M[CO2] = 44.01", "--exact"))
    explanation, comparison = sdif.explain(model, "x2"), sdif.compare(model)
    assert explanation.cause == comparison.disagreements["x2"].cause == "rounding" and "44.01" in explanation.reason
    assert comparison["x2"]["exact"] == "observable" and not sdif.explain(model, "x1").cause
    assert warning in sdif.diagnose(model).warnings and warning in sdif.reliability(model).warnings
    assert sdif.diagnose(model)["x2"].degree is None and sdif.diagnose(model, exact=True)["x2"].degree == 0


def test_a_design_does_not_rest_on_rounding(root):
    text = (root / "tests/cases/artefacts/rounding_hides_a_check.eqn").read_text()
    model = sdif.parse(text.replace("measured", "candidate xi with cost = 9\ncandidate"))
    assert sdif.design(model).add == ("xi",) and sdif.design(model, exact=True).add == ("Win", "Wout")


def test_readings_are_checked_as_the_plant_would_check_them(root):
    model = sdif.load(root / "tests/cases/artefacts/rounding_hides_a_check.eqn")
    readings = {"Win": 100, "Wout": 110}
    assert sdif.reconcile(model, readings).failed == [0] and not sdif.reconcile(model, readings, exact=True).failed


def test_a_written_model_keeps_which_constants_are_rounded():
    model = sdif.parse("a = 32.00*b + c/8\nmeasured a, b").with_sensors(drop="b")
    assert "a = 32.00*b + 1/8*c" in sdif.to_eqn(model)
