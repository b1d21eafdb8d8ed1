"""Several fluids in one plant."""

import pytest

import sdif
from sdif.model import limits

COOLER = """include energy
fluid oil: a, c
fluid brine(water, salt): b, d
function h[oil](T) = 2*T
function h[brine](T, x[C]) = (4*x[water] + x[salt])*T
exchanger X: a, b -> c, d
"""


@pytest.mark.parametrize("name", ["heat_recovery_boiler", "amine_sweetening", "two_columns_side_draw"])
def test_an_example_agrees_with_the_plant_written_without_the_library(name, root, models):
    plain, short = (sdif.load(folder / f"{name}.eqn") for folder in (root / "tests/cases/whole_plants", models))
    classes, figures = [sdif.analyse(model) for model in (plain, short)], list(map(sdif.precision, (plain, short)))
    assert short.sensors == plain.sensors and "\nunit " not in short.source and not classes[1].warnings
    for variable in short.variables:
        assert classes[1][variable].kind == classes[0][variable].kind
        assert figures[1][variable].sigma == pytest.approx(figures[0][variable].sigma, rel=1e-4, abs=1e-12)


def test_each_fluid_has_its_own_enthalpy_and_only_a_mixture_has_fractions():
    readings = {"F[a]": 17, "T[a]": 90, "T[c]": 70, "F[b]": 10, "T[b]": 10, "x[b,salt]": 0.2}
    model = sdif.parse(f"{COOLER}measured {', '.join(readings)} with sigma = 0.01")
    assert {name for name in model.variables if name[0] == "x"} == {
        f"x[{s},{c}]" for s in "bd" for c in ("water", "salt")
    }
    assert sdif.reconcile(model, readings).samples[0].variables["T[d]"].value == pytest.approx(30)


def test_a_fluid_with_no_enthalpy_does_not_borrow_that_of_another():
    model = sdif.parse("include energy\nfluid oil: a, b\nfunction h(T) = 4*T\nheater E: a -> b\nheater G: c -> d")
    texts = {equation.label: str(equation) for equation in model.equations}
    assert (texts["enthalpy[a]"], texts["enthalpy[c]"]) == ("H[a] = h[oil](T[a], P[a])", "H[c] = 4*T[c]")


@pytest.mark.parametrize("words", ["x[p,water] = 1", "x[p,salt] = 0\nx[p,sugar] = 0", "fluid pure(water): p"])
def test_a_stream_is_pure_by_any_words_and_without_a_warning(words):
    text = f"include components\nset C = water, salt, sugar\nseparator U: a -> p, r\n{words}\n"
    result = sdif.analyse(sdif.parse(text + "measured F[a], x[a,sugar], x[r,sugar]"))
    assert (result["F[p]"].kind, result.freedom, tuple(result.warnings)) == ("observable", 1, ())


def test_only_a_zero_that_nobody_stated_is_news():
    plant = "include components\nset C = water, salt, sugar\nmixer M: a, b -> c\nheater E: c -> d\nx[a,salt] = 0\n"
    assert not sdif.analyse(sdif.parse(plant + "x[b,salt] = 0")).warnings
    assert "x[b,salt]" in str(sdif.analyse(sdif.parse(plant + "x[d,salt] = 0")).warnings)


def test_a_mode_that_waives_the_purity_frees_the_other_fractions():
    text = "include components\nset C = A, B, D\nheater E: a -> b\npure: x[a,A] = 1\nmode fouled: without pure"
    assert sdif.analyse(sdif.parse(text).in_mode("fouled"))["x[b,B]"].kind == "unobservable"


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (COOLER + "fluid air: a", "already carries 'oil'"),
        (COOLER + "fluid air: cc", "no stream of any unit"),
        (COOLER + "fluid brine(water): b", "already has other components"),
        (COOLER + "heater E: c -> e", "one fluid from its inlet to its outlet"),
        (COOLER + "mixer M: c, d -> e", "fluids that can mix"),
        ("include components\nset C = A\nfluid f(B): a\nheater E: a -> b", "not in the set C"),
        ("include flows\n" + "".join(f"fluid f{k}: s{k}\n" for k in range(limits.FLUIDS + 1)), "limit of 100 fluids"),
    ],
    ids=range(7),
)
def test_mistakes(text, cause):
    with pytest.raises(sdif.InputError, match=cause):
        sdif.parse(text)
