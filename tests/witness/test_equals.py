"""Values are proved equal only if no solution parts them."""

import random

import pytest
import sympy

import sdif
from sdif.witness import degenerate
from sdif.witness.equals import Equals
from sdif.witness.simplify import Simplified


def proof(text, forced=(), zero=()):
    simplified = Simplified(sdif.parse(text), direct=True)
    return Equals(simplified.rows, simplified.names, forced, {*forced, *zero})


@pytest.mark.parametrize(
    "text",
    [
        "F*a = 3\n6 = 2*b*F",
        "a/(a + b + c) = 1e-6\nb/(c + b + a) = 1e-6",
        "s*p = a\ns*q = b\np + 1 = exp(T)\nq + 1 = exp(T)",
        "a = c\nc = b",
    ],
)
def test_equations_that_are_alike_make_their_variables_equal(text):
    assert proof(text).are_one(["a", "b"])


@pytest.mark.parametrize(
    "text",
    [
        "a^3 - a^2 + K*a = B\nb^3 - b^2 + K*b = B",
        "a*(s - a) = p\nb*(s - b) = p",
        "a*(a + b - 1) = R\nb*(a + b - 1) = R",
        "F*a = 3\nF*b = -3",
        "F*a = 3\nG*b = 3",
        "a/F = 3\nb/G = 3",
        "a = p - q\nb = q - p",
        "a = p/q\nb = q/p",
        "a = -b",
    ],
)
def test_values_that_can_part_are_not_joined(text):
    assert not proof(text).are_one(["a", "b"])


def test_a_term_is_struck_out_only_by_a_zero_that_is_forced():
    text = "a - b + V*r = 0"
    assert proof(text, forced={"r"}).are_one(["a", "b"]) and not proof(text, zero={"r"}).are_one(["a", "b"])


def test_a_factor_that_is_zero_proves_nothing():
    assert not proof("F*a = R\nF*b = R", zero={"F"}).are_one(["a", "b"])


def test_each_equality_follows_from_the_equations_by_a_groebner_basis():
    rng, names, proved = random.Random(0), "abcd", 0
    forms = ("{0}*{1} - {2}", "{0}*{1} - 2", "{0} + {1}*{2} - 1", "{0}*({1} + {2}) - 1", "{0}**2 - {1}")
    symbols = sympy.symbols([*names, "inverse"])
    for _ in range(60):
        form, (first, second), others = rng.choice(forms), rng.sample(names, 2), rng.choices(names, k=2)
        sides = [form.format(first, *others), form.format(second, *rng.choice([others, others[::-1]]))]
        sides.append(rng.choice(forms).format(*rng.choices(names, k=3)))
        equals = proof("".join(f"{side} = 0\n" for side in sides))
        # No variable is zero, since their product has an inverse.
        basis = sympy.groebner([*map(sympy.sympify, sides), sympy.prod(symbols) - 1], symbols, order="grevlex")
        for pair in ((a, b) for a in names for b in names if a < b and equals.are_one([a, b])):
            assert basis.contains(sympy.sympify(" - ".join(pair))), (sides, pair)
            proved += 1
    assert proved > 15


def test_equal_traces_are_not_searched_for_a_way_to_part(monkeypatch):
    text = "a/(a + b + c) = 1e-6\nb/(a + b + c) = 1e-6\nc = F^2\nmeasured F"
    trials, descend = [], degenerate.descend
    monkeypatch.setattr(degenerate, "descend", lambda *given: trials.append(given) or descend(*given))
    assert sdif.analyse(sdif.parse(text))["a"].kind == "observable" and not trials
    monkeypatch.setattr(Equals, "are_one", lambda *_: False)
    assert sdif.analyse(sdif.parse(text))["a"].kind == "observable" and trials
