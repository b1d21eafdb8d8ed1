"""Trivial roots, empty equations, zeros, assumptions and operating points."""

from itertools import permutations

import pytest

import sdif
from sdif.engine.consistency import repeated_rows

TRIVIAL = {
    # Two liquid phases in equilibrium leave one degree of freedom, and one liquid taken twice leaves two.
    "two liquids": (
        "set S = a, b\nln(g[s]) = 850/T*(1 - x[s])^2 for s in S\nln(h[s]) = 850/T*x[s]^2 for s in S\n"
        "x[a]*g[a] = x[b]*g[b]\n(1 - x[a])*h[a] = (1 - x[b])*h[b]\n"
        "variable x[S] with min = 0, max = 1\nvariable T with min = 280, max = 400\nmeasured T, x[a]",
        {"T": "redundant", "x[b]": "observable"},
    ),
    # The mixture's volume gives the quality only if the two roots differ.
    "quality": (
        "P = 8*T/(3*vl - 1) - 3/vl^2\nP = 8*T/(3*vv - 1) - 3/vv^2\na = (1 - q)*vl\nb = q*vv\nv = a + b\n"
        "variable vl, vv with min = 0.34\nmeasured T, P, v",
        {"q": "observable", "v": "nonredundant"},
    ),
    # A binary flash is fixed by F, z, T and P; with one phase taken twice, V is anything.
    "a cubic mixture": (
        """set C = c1, c2
        set S = liq, vap
        param Tc[C] = 305.3, 425.1
        param Pc[C] = 48.7, 37.96
        param m[C] = 0.52, 0.67
        ai[c] = 0.42748*(1 + m[c]*(1 - sqrt(T/Tc[c])))^2*(P/Pc[c])/(T/Tc[c])^2 for c in C
        bi[c] = 0.08664*(P/Pc[c])/(T/Tc[c]) for c in C
        A[s] = sum(x[s,c]*sqrt(ai[c]) for c in C)^2 for s in S
        B[s] = sum(x[s,c]*bi[c] for c in C) for s in S
        Z[s]^3 - Z[s]^2 + (A[s] - B[s] - B[s]^2)*Z[s] = A[s]*B[s] for s in S
        ln(phi[s,c]) = bi[c]/B[s]*(Z[s] - 1) - ln(Z[s] - B[s]) -
            A[s]/B[s]*(2*sqrt(ai[c]/A[s]) - bi[c]/B[s])*ln(1 + B[s]/Z[s]) for s in S, c in C
        x[liq,c]*phi[liq,c] = x[vap,c]*phi[vap,c] for c in C
        sum(x[s,c] for c in C) = 1 for s in S
        F = V + L
        F*z = V*x[vap,c1] + L*x[liq,c1]
        measured F, z, T, P, V""",
        {"V": "redundant", "T": "redundant"},
    ),
}


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("name", TRIVIAL)
def test_trivial_roots_are_left(name, seed):
    text, expected = TRIVIAL[name]
    result = sdif.analyse(sdif.parse(text), seed=seed, max_size=1)
    assert result.ok and {variable: result[variable].kind for variable in expected} == expected


def test_an_assumption_chooses_the_branch():
    text = "(a - b)*(c - d) = 0\nmeasured a, b, c, d\n"
    for assumption, checked in (("assume a > b", "cd"), ("assume 0 < d - c", "ab"), ("assume c >= d + 1 > 2", "ab")):
        result = sdif.analyse(sdif.parse(text + assumption))
        assert result.ok and result.of_class("redundant") == list(checked)


def test_an_assumption_that_cannot_hold_is_named():
    result = sdif.analyse(sdif.parse("y = x^2 + 1\nassume y < 1/2\nmeasured x"))
    assert not result.ok and "'assume 0.5 > y'" in result.warnings[0]


def test_only_what_depends_on_an_empty_equation_is_unverified(root):
    result = sdif.analyse(sdif.load(root / "tests/cases/artefacts/log_mean_of_equals.eqn"))
    assert [name for name, verdict in result.variables.items() if not verdict.verified] == ["UA"]
    assert result["UA"].evidence == "empty" and "lmtd" in result.warnings[-1]


def test_a_log_mean_of_different_differences_is_not_empty():
    text = "Q = F*(b - a)\nQ = G*(c - d)\nQ*ln((c - b)/(d - a)) = UA*((c - b) - (d - a))\nmeasured F, a, b, c, d"
    result = sdif.analyse(sdif.parse(text))
    assert result.ok and result["UA"].kind == "observable" and not result.warnings


@pytest.mark.parametrize(
    ("text", "zeros"),
    [
        ("a + b = c\na - b = c\nmeasured a", {"b": "proved"}),
        ("a + b = 3\na - b = 3\nc = 2*a + d", {"b": "proved"}),
        ("stream a: -> n\nstream b: n ->\nstream c: n -> m\nstream d: m -> k\nstream e: k -> m", {"c": "proved"}),
        ("x = 0\nF*x = G*y\nG = 2*F", {"x": "proved", "y": "proved"}),
        ("a^3 + a = u\nb^3 + b = u\nexp(d) = 1 + a - b", {"d": "tested"}),
    ],
)
def test_every_zero_is_named_with_how_it_is_known(text, zeros):
    result = sdif.analyse(sdif.parse(text))
    name, how = list(zeros.items())[-1]
    assert result.to_dict()["zeros"] == zeros and f"zero ({how})" in result[name].note
    assert any(how in warning and warning.endswith(name) for warning in sdif.diagnose(sdif.parse(text)).warnings)


def test_guesses_that_solve_the_equations_fix_the_regime():
    text = (
        "y = max(a, b)\nmeasured y, a\nvariable a with guess = 1\nvariable b with guess = 2\nvariable y with guess = "
    )
    settled, open_ = (sdif.analyse(sdif.parse(text + guess)) for guess in ("2", "3"))
    assert settled["b"].kind == "observable" and settled.witness["operating_point"]
    assert "operating point" in settled.warnings[0]
    assert open_["b"].kind == "unknown" and not open_.witness["operating_point"]


def test_a_switch_that_is_held_on_its_corner_keeps_its_meaning():
    for seed in range(4):
        result = sdif.analyse(sdif.parse("a^3 + a = u\nb^3 + b = u\ny = min(a, b)\nw = y*v\nmeasured w, v"), seed=seed)
        assert result.ok and result["u"].kind == "observable"


def test_the_witness_solves_the_equations_and_can_be_written_as_guesses(cli, tmp_path):
    (tmp_path / "m.eqn").write_text("y = max(a, b)*exp(c)  # kept\nvariable a with min = 5\nmeasured y, a")
    done = cli("analyse", "m.eqn", "--witness", "--json", "--write-guesses", "g.eqn")
    y, a, b, c = (done.json["witness"]["values"][name] for name in "yabc")
    assert y == pytest.approx(max(a, b) * 2.718281828459045**c) and a >= 5
    assert "not the plant's" in done.json["witness"]["note"] and "not the plant's" in done.err
    assert "# kept" in (tmp_path / "g.eqn").read_text()
    again = cli("analyse", "g.eqn", "--json", "--write-guesses", "h.eqn").json["witness"]
    assert again["operating_point"] and again["values"]["a"] == pytest.approx(a, rel=1e-3)
    assert sdif.load(tmp_path / "h.eqn").attributes["a"].min == 5
    assert "not the plant's" in cli("analyse", "m.eqn", "--witness").out


def test_a_linear_model_gets_a_witness_on_request():
    values = sdif.analyse(sdif.parse("a = b + 2*c + 1"), witness=True).witness["values"]
    assert values["a"] == pytest.approx(values["b"] + 2 * values["c"] + 1)


IDENTITIES = {
    "inverse in the first of two": (
        "function h(T, P) with inverse = Tph\nH = h(T, P)\nU = Tph(H, P)\nmeasured T, U",
        {"T": "redundant", "P": "unobservable"},
    ),
    "a family of inverses": (
        "set C = a, b\nfunction Ps[C](T) with inverse = Ts\nT = Ts[a](P)\nu = Ps[a](T) - P + w\n"
        "v = Ps[b](T) - P + z\nmeasured u, v, w, z",
        {"u": "redundant", "v": "nonredundant", "P": "observable"},
    ),
    "one extensive argument": (
        "function H(T, n) with extensive = n\nQ = H(T, n)\nq = H(T, 1)\nmeasured Q, q, n",
        {"n": "redundant"},
    ),
    "a choice": ("y = if(a > 5, a, sqrt(-b))\nvariable a with min = 6\nmeasured y, a", {"b": "unobservable"}),
    "the other choice": ("y = if(a >= 5, log(a - 5), b)\nvariable a with max = 4\nmeasured y, a", {"b": "observable"}),
}


@pytest.mark.parametrize("name", IDENTITIES)
def test_identities_and_choices_survive_writing(name):
    text, expected = IDENTITIES[name]
    model = sdif.parse(text)
    first = next(iter(model.sensors))
    for copy in (model, sdif.parse(sdif.to_eqn(model.with_sensors(drop=first).with_sensors(first)))):
        result = sdif.analyse(copy)
        assert result.ok and {variable: result[variable].kind for variable in expected} == expected


def test_an_empty_equation_that_stands_twice_is_missed_once():
    rate = "Q*ln((T3 - T2)/(T4 - T1)) = UA*(T3 - T2 - T4 + T1)\n"
    text = "Q = F*(T2 - T1)\nQ = F*(T3 - T4)\nmeasured F, T1, T2, T3, T4\n" + rate
    once, twice = (sdif.analyse(sdif.parse(text + more)) for more in ("", rate))
    assert [v.kind for v in twice.variables.values()] == [v.kind for v in once.variables.values()]
    assert twice["F"].verified and not twice["UA"].verified


@pytest.mark.parametrize("order", list(permutations(range(3))))
def test_a_shut_switch_is_not_empty_for_standing_in_a_sum_too(order):
    boiled = "F*(T - Tboil + abs(T - Tboil))"
    equations = ["Tboil = 400 + P + P*P", f"V = {boiled}", f"Tboil + V = 400 + P + P*P + {boiled}"]
    rest = ["variable P with min = 1, max = 2", "variable T with min = 300, max = 330", "measured F, T"]
    result = sdif.analyse(sdif.parse("\n".join([equations[k] for k in order] + rest)))
    assert result["P"].kind == "unobservable" and result.ok


@pytest.mark.parametrize("kept", range(3))
def test_of_three_equations_that_repeat_each_other_the_kept_one_stays(kept):
    (repeated,) = repeated_rows(sdif.parse("a = b*c\nd = e*f\na + d = b*c + e*f\ng = a"), {kept})
    assert repeated in {0, 1, 2} - {kept}


@pytest.mark.parametrize("order", list(permutations(range(3))))
def test_an_empty_equation_that_also_stands_in_a_sum_costs_no_more_verdicts(order):
    cold, rate = ("Q", "F*(b - a)"), ("Q*ln((c - b)/(d - a))", "UA*((c - b) - (d - a))")
    equations = [" = ".join(cold), " = ".join(rate), f"{cold[0]} + {rate[0]} = {cold[1]} + {rate[1]}"]
    result = sdif.analyse(
        sdif.parse("\n".join([*(equations[k] for k in order), "Q = F*(c - d)", "measured F, a, b, c, d"]))
    )
    assert [name for name, verdict in result.variables.items() if not verdict.verified] == ["UA"]
