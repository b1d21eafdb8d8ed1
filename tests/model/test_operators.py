"""Every entry of the table of operators, against Python's own functions and against differences."""

import math

import gmpy2
import numpy as np
import pytest

import sdif
from sdif.model.operators import BUILT_IN
from sdif.symbolic.symbols import Symbols
from sdif.witness.numbers import to_precise
from sdif.witness.simplify import Simplified
from sdif.witness.system import System

OWN = {"lmtd": lambda a, b: (a - b) / math.log(a / b), "abs": abs, "min": min, "max": max, "sign": np.sign}


def system_of(text):
    simplified = Simplified(sdif.parse(text), direct=True)
    return System(simplified.rows[:1], simplified.index), len(simplified.names)


@pytest.mark.parametrize("name", BUILT_IN)
def test_values_and_slopes_in_each_kind_of_number(name):
    arguments = [1.3 if name == "acosh" else 0.3, 0.8][: BUILT_IN[name].arity[0]]
    text = f"{name}({', '.join('ab'[: len(arguments)])}) = 0"
    function = OWN.get(name) or getattr(math, name)
    steps = 1e-6 * np.eye(len(arguments))
    slopes = [(function(*(arguments + step)) - function(*(arguments - step))) / 2e-6 for step in steps]
    system, size = system_of(text)
    x = np.resize(arguments, size)
    with gmpy2.context(precision=200):
        for numbers in (x, to_precise(x)):
            here = system.linearise(numbers, {})
            assert float(here.terms[0]) == pytest.approx(function(*arguments))
            assert system.by_cell(here.partials).astype(float) == pytest.approx(slopes, abs=1e-6)
    symbols = Symbols()
    formula = symbols.convert(sdif.parse(text).equations[0].left)
    if not symbols.calls:
        assert float(formula.subs({"a": arguments[0]})) == pytest.approx(function(*arguments))


@pytest.mark.parametrize("gap", [0, 1e-60, 1e-25, 1e-8, 1e-2])
def test_the_log_mean_is_accurate_as_its_arguments_meet(gap):
    system, _ = system_of("lmtd(a, b) = 0")
    with gmpy2.context(precision=2000):
        a, b = 3 + gmpy2.mpfr(gap or 1e-200), gmpy2.mpfr(3)
        value = (a - b) / gmpy2.log(a / b)
        slope = value / (a - b) * (1 - value / a)
    with gmpy2.context(precision=400):
        here = system.linearise(np.array([3 + gmpy2.mpfr(gap), b]), {})
        assert abs(here.terms[0] - value) < 1e-110 and abs(system.by_cell(here.partials)[0] - slope) < 1e-90


def test_new_words_are_not_reserved():
    text = (
        "assume = sign + lmtd*atan - if\nassume - inverse = extensive*sinh\nmeasured assume, sign\nlmtd = lmtd(if, 2)"
    )
    assert sdif.parse(text).variables == ("assume", "sign", "lmtd", "atan", "if", "inverse", "extensive", "sinh")
    own = sdif.parse("function lmtd(a, b) = a + b\nfunction if(a) = 2*a\ny = lmtd(u, if(v))")
    assert str(own.equations[0]) == "y = u + 2*v"
