import codecs
import re

import pytest

import sdif
from sdif.model.rounded import folded

PLANT = """title "Flash – 2 × 3"
set C = methane, ethane
param M[C] = 16.04, 30.07  # g/mol
function h(T)
mass: ρ*V = sum(M[c]*n[c] for c in C) - 1e-3*w
energy: Q = F*h(T) +
        2*w
measured n[C] with sigma = 2%, tag = "é-1"
"""


def texts(text):
    return [str(equation) for equation in sdif.parse(text).equations]


def problems(text):
    with pytest.raises(sdif.InputError) as error:
        sdif.parse(text, "m.eqn")
    return error.value.problems


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("a = -b^2 + 2^3^2*c**-1", ["a = -b^2 + 512*c^(-1)"]),
        ("a = (0.1 + 0.2)*b/c/d", ["a = 0.3*b/(c*d)"]),
        ("a = x² − y⁻¹ × 3 · z", ["a = x^2 - 3*y^(-1)*z"]),
        (
            "y = f(2*x)\nfunction f(T) = k*T + g(T)\nparam k = N/2\nparam N = 3\nfunction g(u) = ln(u)",
            ["y = 1.5*2*x + log(2*x)"],
        ),
        ("x[i] = i*x[i-1] for i in 2..N\nparam N = 3", ["x[2] = 2*x[1]", "x[3] = 3*x[2]"]),
        ("set C = a, 7\nz[i,c] = 0 for i in 1..1 for c in C", ["z[1,a] = 0", "z[1,7] = 0"]),
        ("set C = a, b\nparam A[C] = 1, 2\nfunction K[C](T) = A[C]*T\ny = K[b](x)", ["y = 2*x"]),
        (
            "stream = degree + for + in\nmeasured: E*I = lambda\nmeasured stream, in",
            ["stream = degree + for + in", "E*I = lambda"],
        ),
        ("param pi = 3\nfunction exp(x)\nvariable min\nmin = pi*exp(u.v)", ["min = 3*exp(u.v)"]),
        ("a = (b\n  # a comment\n\n  + c)", ["a = b + c"]),
        ("stream a: -> n\nstream b: n ->\nstream c: n -> n", ["a + c = b + c"]),
        ("`FI-101 out` = 2*`a b`", ["FI-101 out = 2*a b"]),
    ],
)
def test_language(text, expected):
    assert texts(text) == expected


def test_declarations():
    model = sdif.parse(
        "set C = a, b\nF = z[a] + z[b] + Q\nmeasured z[a] with sigma = 1, count = 2\nmeasured z[C] with sigma = 2%\n"
        'unmeasurable Q\nrequire degree 1 F\nrequire isolable z[C]\nvariable F with min = -1e3, unit = "t/h"'
    )
    assert [sensor[:3] for sensor in model.sensors.values()] == [(1, False, 2), (0.02, True, 1)]
    assert list(map(str, model.requirements)) == ["degree 1 F", "isolable z[a]", "isolable z[b]"]
    assert list(model.places) == ["F"] and model.attributes["F"] == (-1000, None, None, "t/h", None, None)


@pytest.mark.parametrize(
    "saved",
    [
        codecs.BOM_UTF8 + PLANT.encode(),
        *(PLANT.encode(encoding) for encoding in ("utf-16", "utf-16-le", "utf-16-be", "utf-32")),
        PLANT.replace("\n", "\r\n").encode() + b"\x1a",
        PLANT.replace("\n", "\r").encode(),
        PLANT.replace(" = ", "\t=\xa0").replace("*", " × ").replace("- 1e-3", "− 1e−3").encode(),
        PLANT.replace("é", "e\u0301").replace("energy", "ener\u200bgy").encode(),
        PLANT.replace('"é-1"', "“é-1”").encode(),
    ],
    ids=range(10),
)
def test_files_as_people_save_them(tmp_path, saved):
    (tmp_path / "m.eqn").write_bytes(saved)
    model, clean = sdif.load(tmp_path / "m.eqn"), sdif.parse(PLANT)
    assert (model.title, model.equations, model.sensors) == (clean.title, clean.equations, clean.sensors)


def test_windows_1252(tmp_path):
    (tmp_path / "m.eqn").write_bytes("débit = 2 × µ – 1".encode("cp1252"))
    assert str(sdif.load(tmp_path / "m.eqn").equations[0]) == "débit = 2*µ - 1"


@pytest.mark.parametrize(
    ("text", "place", "words"),
    [
        ("a = b\nc = 2 d", (2, 7), "did you mean '2*d'"),
        ("a = (b + c\nd = e", (1, 5), "never closed"),
        ("a = b\n+ c", (2, 4), "end the line before"),
        ("a = 1,5*b", (1, 6), "with a point"),
        ("a = b\nmesured a", (2, 1), "did you mean 'measured'"),
        ("a = b\nmeasured a with sgima = 1", (2, 17), "did you mean 'sigma'"),
        ("a = b\nmeasured a with sigma = -1", (2, 25), "cannot be negative"),
        ("a = b\nrequire observeable a", (2, 9), "did you mean 'observable'"),
        ("set C = x, y\nz[c] = 1", (2, 3), "for c in"),
        ("set C = x, y\nparam p[C] = 1, 2, 3\na = b", (2, 14), "3 values for 2"),
        ("param p = q\nparam q = p\na = p", (1, 7), "depends on itself"),
        ("e: a = b\ne: b = c", (2, 1), "already used on line 1"),
        ("a = b/(2 - 2)", (1, 5), "divides by zero"),
        ("a = __import__(os)", (1, 5), "not a function"),
        ("a <= b", (1, 3), "only equations"),
        ("# nothing", (1, 0), "no equation"),
    ],
)
def test_errors_name_the_place_and_cause(text, place, words):
    first = problems(text)[0]
    assert (first.line, first.column) == place and words in first.message


def test_several_errors_at_once():
    found = problems("a = b +* c\nd = f(x)\ne = g\nmeasured e with cost = 1")
    assert [problem.line for problem in found] == [1, 2, 4]
    assert str(found[0]).splitlines()[1:] == ["  a = b +* c", "         ^"]


@pytest.mark.parametrize(
    "text",
    [
        "a = " + "(" * 5000 + "b" + ")" * 5000,
        "a = " + "-" * 5000 + "b",
        "a = " + "^".join("b" * 5000),
        "a = " + "exp(" * 250 + "b" + ")" * 250,
        "a = 1e99999999*b",
        "a = b*" + "9" * 5000,
        "a = (10^300)^1000*b",
        "a = b^5000",
        "x[i,j,k] = 0 for i in 1..1000, j in 1..1000, k in 1..1000",
        "a = sum(sum(x[i,j] for i in 1..20000) for j in 1..20000)",
        "set S = 1..10^9\na = b",
        "a = b\nmeasured a[1..99999, 1..99999]",
        "function f0(x) = x + x\n"
        + "".join(f"function f{k + 1}(x) = f{k}(f{k}(x))\n" for k in range(30))
        + "a = f30(b)",
        "".join(f"param p{k} = p{k + 1}\n" for k in range(3000)) + "param p3000 = 1\na = p0*b",
    ],
    ids=range(14),
)
def test_limits(text):
    assert any("limit" in problem.message for problem in problems(text))


def test_likely_typos():
    model = sdif.parse("feed = vapour + liquid\nQ = vapor*h\nR = 2*vapour\nx1A + x1B + x2A = 1")
    assert [re.findall("'(.*?)'", warning.message) for warning in model.warnings] == [["vapor", "vapour"]]


def test_every_model_survives_being_written(root):
    for path in [*root.glob("models/*.eqn"), *root.glob("tests/cases/traps/*.eqn")]:
        model = sdif.load(path)
        again = sdif.parse(sdif.to_eqn(model.with_sensors(drop=list(model.sensors)[:1]) if model.sensors else model))
        if path.stem == "steam_cycle":  # Read again, the constant factor of a function moves to the front of its term.
            assert (
                sdif.analyse(again, "structural").equations
                == sdif.analyse(model.with_sensors(drop="F_feed"), "structural").equations
            )
            assert again.candidate_types == model.candidate_types
        else:
            assert list(map(str, again.equations)) == list(map(str, model.equations))
        assert (again.candidates, again.attributes) == (model.candidates, model.attributes)
        assert set(again.requirements) == set(model.requirements) and not again.warnings


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a = b\nassume a > c", "2:12: error: 'c' stands in no equation"),
        ("a = b\nassume 1 > 2", "can never hold"),
        ("a = b\nassume a", "assume T_hot > T_cold"),
        ("a = b\na > b", "write 'assume a > b'"),
        ("a = max(b > 1, 2, 3)", "if\\(T > Tb, a, b\\)"),
        ("a = if(b, 2, 3)", "if\\(T > Tb, a, b\\)"),
        ("a = lmtd(b)", "takes 2 arguments"),
        ("a = acosh(0.5)*b", "undefined"),
        ("function f(x) = x with inverse = g\na = f(b)", "no formula"),
        ("function f(x) with inverse = f\na = f(b)", "own inverse"),
        ("function g(x, y)\nfunction f(x) with inverse = g\na = f(b)", "must take 1 argument"),
        ("function f(x) with inverse = g\nfunction h(x) with inverse = g\na = f(b)", "already has the inverse"),
        ("param g = 1\nfunction f(x) with inverse = g\na = f(b)", "not a function"),
        ("function f(x) with extensive = (n)\na = f(b)", "'n' is not an argument"),
        ("function f(x) with invers = g\na = f(b)", "did you mean 'inverse'"),
    ],
)
def test_mistakes_in_assumptions_choices_and_identities(text, message):
    with pytest.raises(sdif.InputError, match=message):
        sdif.parse(text)


def test_equations_are_shown_as_typed():
    model = sdif.parse(
        "set C = a, b\nparam M[C] = 16.04, 2.016\nparam k = 2\nfunction h(T) = 4*T\n"
        "bal[i]: n[i,a] = k*n[i-1,a] +  # more\n  i*sum(M[c]*n[i,c] for c in C)*h(T) for i in 2..3\nstream s: -> n"
    )
    assert [model.as_typed(equation) for equation in model.equations[1:]] == [
        "n[3,a] = k*n[2,a] + 3*sum(M[c]*n[3,c] for c in C)*h(T)",
        "s = 0",
    ]
    explanation = sdif.explain(sdif.parse("param cp = 4.18\nQ = F*cp*dT\nmeasured F, dT"), "Q")
    assert explanation.to_records()[0]["text"] == "Q = F*cp*dT"


def test_short_subscripts_are_no_typos():
    assert not sdif.parse("a = eta_hp*eta_p*eta_ip\nb = eta_hp + eta_p\nmeasured a, b").warnings
    assert "flow_steam" in sdif.parse("a = flow_steam*flow_stem\nb = flow_steam\nmeasured a, b").warnings[0].message


@pytest.mark.parametrize(
    "text",
    [
        "set C = a, b\ny[i] = 1.01*sum(x[i,c] for c in C) + y[i-1] for i in 1..3",
        "param k = 2.02\nfunction f(u) = k*u + w\ns[i] - previous(s[i]) = 1.01*f(q[i]) + k*q[i+1] for i in 1..2",
        "unit u: a -> b with loss = 0\n  F[a] = F[b] + loss\nend\nu U: s -> t with loss = 1.00*w",
    ],
)
def test_an_equation_has_the_same_variables_with_its_rounded_constants_kept_apart(text):
    model = sdif.parse(text)
    assert len(model.unfolded) == len(model.equations) and not model.warnings
    for equation in model.equations:
        assert tuple(map(folded, model.unfolded_sides(equation))) == (equation.left, equation.right)
