import random

import gmpy2
import numpy as np
import pytest

import sdif
from benchmarks import generators
from sdif.engine.engine import Engine
from sdif.witness import tangent_planes
from sdif.witness.effort import EFFORT
from sdif.witness.numbers import Doubles, Precise, to_precise
from sdif.witness.stand_ins import StandIn


@pytest.fixture
def always(monkeypatch):
    monkeypatch.setattr(tangent_planes, "EFFORT", EFFORT._replace(calls_for_planes=1))


def is_flattened(model):
    (witness,) = Engine(model).solved.witnesses
    return witness.functions != witness.point.functions


def test_a_large_plant_is_flattened_and_has_the_exact_classes():
    plant = generators.flowsheet(1500, 2)
    model = sdif.parse(plant.text)
    assert is_flattened(model)
    assert {name: verdict.kind for name, verdict in sdif.analyse(model).variables.items()} == plant.classes()


@pytest.mark.parametrize("seed", range(6))
def test_small_plants_have_the_exact_classes_on_planes(always, seed):
    plant = generators.flowsheet(80, seed)
    found = sdif.analyse(sdif.parse(plant.text))
    assert {name: verdict.kind for name, verdict in found.variables.items()} == plant.classes()


def test_equal_arguments_share_a_plane(always):
    model = sdif.parse("function f(T)\nF*a = F*b + G - F\nG = F\ny = f(a) - f(b) + 2")
    assert is_flattened(model)
    assert sdif.analyse(model)["y"].kind == "observable"


@pytest.mark.parametrize("gap", ["1e-30", "1e-11", "1e-8", "1e-5"])
def test_arguments_that_are_only_close_keep_slopes_of_their_own(always, gap):
    model = sdif.parse(f"function f(T)\nb = a + {gap}\ny = f(a) - f(b) + 2")
    assert sdif.analyse(model)["y"].kind == "unobservable"


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("most", ["1e-11", "1e-7", "1e-4", "1"])
def test_equal_values_still_need_equal_arguments_where_an_argument_hardly_matters(always, most, seed):
    text = "function h(T, P)\nH = h(T, P)\nH = h(U, P)\nG = h(V, P)\nmeasured T, U\n"
    text += f"variable T, U with min = 0, max = {most}"
    result = sdif.analyse(sdif.parse(text), seed=seed)
    assert (result["T"].kind, result["P"].kind) == ("redundant", "unobservable")


@pytest.mark.parametrize(("size", "flattened"), [(1, True), (1e-11, False)])
def test_no_planes_where_the_rounding_of_a_value_could_hide_an_argument(size, flattened):
    function = StandIn("@h", 2, random.Random(0)).operator
    function.value(Doubles(), [np.array([1.0, 2.0, 3.0])] * 2)
    flat = tangent_planes._Flattened(function, 2, np.array([[size, 2 * size], [1, 1]]), np.random.default_rng(0))
    assert (flat.operator is not function) == flattened


def test_a_call_just_off_a_plane_that_another_is_on_is_not_faithful():
    with gmpy2.context(precision=200):
        _, flat = flattened_at([1.0, 2.0])
        verdicts = [
            flat.faithful(to_precise(np.array([[1.0, other]])), 1e-50) for other in (1, 1 + 1e-8, 1.5, 2 + 1e-8)
        ]
    assert verdicts == [True, False, True, True]


def flattened_at(arguments):
    stand_in = StandIn("@f", 1, random.Random(0))
    stand_in.operator.value(Doubles(), [np.array([1.0, 2.0, 3.0])])
    return stand_in.operator, tangent_planes._Flattened(
        stand_in.operator, 1, np.array([arguments]), np.random.default_rng(0)
    )


def test_planes_on_the_straight_end_of_a_stand_in_have_unrelated_slopes():
    far = np.arange(1.0, 9.0) * 1e12
    with gmpy2.context(precision=200):
        for arguments in (far, -far):
            _, flat = flattened_at(arguments)
            operands = [to_precise(arguments)]
            (slopes,) = flat.operator.slopes(Precise(), operands, flat.operator.value(Precise(), operands))
            assert len(set(slopes)) == len(far)


def test_a_call_away_from_the_planes_has_the_value_and_slope_of_the_stand_in():
    with gmpy2.context(precision=200):
        function, flat = flattened_at([1.0, 2.0])
        operands = [to_precise(np.array([1.0, 1.5]))]
        own, true = (f.value(Precise(), operands) for f in (flat.operator, function))
        assert 0 < abs(own[0] / true[0] - 1) < 1e-14
        assert own[1] == true[1]
        assert flat.operator.slopes(Precise(), operands, own)[0][1] == function.slopes(Precise(), operands, true)[0][1]
