"""A model with equations too many names those that conflict. The sets are worked out on paper."""

import math
import random

import pytest

import sdif
from sdif.witness.conflicts import conflicts

HEATERS = """
    heat[k]: Q[k] = F*(4*(T[k] - T[k-1]) + (T[k]^2 - T[k-1]^2)/1000) for k in 1..6
    law[k]: Q[k] = 50*sqrt(F)*(500 - T[k]) for k in 1..6
    drop[k]: P[k] = P[k-1] - F^2/1000 for k in 1..6
    variable T[0..6] with guess = 350
    variable P[0..6], F, Q[1..6] with guess = 100
"""


def named(text):
    result = sdif.analyse(sdif.parse(text))
    assert not result.ok
    return set(result.witness["unclosed"]), result.warnings[0]


@pytest.mark.parametrize("seed", range(2))
def test_a_specification_too_many_is_named_with_all_that_give_its_variable_another_value(seed):
    stated = ["flow: F = 90", "inlet: T[0] = 300", "supply: P[0] = 200", "extra: T[3] = 350"]
    rows, message = named(HEATERS + "\n".join(random.Random(seed).sample(stated, len(stated))))
    assert rows == {"flow", "inlet", "extra", *(f"{name}[{k}]" for name in ("heat", "law") for k in (1, 2, 3))}
    assert set(message.partition("found: ")[2].replace(",", "").split()[:3]) == {"flow", "inlet", "extra"}


def test_two_conflicts_are_told_apart():
    rows, message = named("a: exp(x) = y\nb: x = 2\nc: y = 7\nd: log(u) = v\ne: u = 2\nf: v = 1\ng: w = x*u")
    assert rows == set("abcdef")
    assert "c, b, a are too many" in message and "f, e, d are too many" in message


def test_the_value_that_the_others_give_is_stated():
    _, message = named("a: exp(x) = 4\nb: exp(2*x) = y\nc: y = 15\nu = y*w")
    assert "without c, the others give y = 16." in message


def test_a_conflict_that_stops_a_flow_is_named():
    rows, message = named("balance: F*x = F*y\nF*T = Q\na: x = 0.3\nb: exp(y) = 2")
    assert rows == {"balance", "a", "b"} and "F at zero" in message and f"{math.log(2):.7g}" in message


def test_equations_that_are_too_many_only_where_the_descent_stuck_are_not_named():
    duty = "function h(T)\nQ = F*(h(T2) - h(T1))\nQ = UA*(T2 - T1)\n"
    assert named(duty + "a: sqrt(T1) = 17\nb: exp(T2/100) = 30\nc: log(T1 + T2) = 6")[0] == set("abc")


def test_a_conflict_is_found_though_the_bounds_leave_no_room_to_show_it():
    bounds = "variable x with min = 0.9, max = 2.25\nvariable y with min = 2.8, max = 11\n"
    (found,) = conflicts(sdif.parse(bounds + "x = 1\ny = 10\ny = exp(x)"), [], None)
    assert found.rows == [0, 1, 2]


def test_another_specification_is_left_out_if_the_others_cannot_make_up_for_the_first():
    (found,) = conflicts(sdif.parse("x = 500\ny = -1\ny = exp(x/100)"), [], None)
    assert (found.spare, found.values) == (1, {"y": pytest.approx(math.exp(5))})


def test_no_bound_is_blamed_if_the_equations_only_nearly_agree_beyond_it():
    assert "too many" in named("x^2 = 4\nx^3 = y\ny = -8 - 1e-7\nvariable x with min = 0")[1]


def test_a_bound_is_blamed_if_the_equations_agree_beyond_it():
    assert "min = 0 on x" in named("x^2 = 4\nx^3 = y\ny = -8\nvariable x with min = 0")[1]


def test_a_long_contradiction_names_its_specifications():
    with pytest.raises(sdif.InputError, match=r"each other: 'last' .*'first' .* and 12 more"):
        sdif.analyse(sdif.parse("first: x[0] = 1\nx[k] = x[k-1] + 1 for k in 1..40\nlast: x[40] = 2"))


def test_a_conflict_is_found_though_the_descent_stuck_at_an_equation_without_which_there_is_none():
    model = sdif.parse("F = G\nF*x = G*u\nF*y = G*v\nu + v = 1\nx = 0.3\ny = 0.6")
    (found,) = conflicts(model, [0], None)
    assert found.rows == list(range(6))


def test_a_specification_that_takes_no_part_need_not_be_reached():
    (found,) = conflicts(sdif.parse("x = 1\ny = 10\ny = exp(x)\nw = -1\nw = exp(q)"), [], None)
    assert found.rows == [0, 1, 2]


def test_guesses_that_solve_all_but_the_specification_are_where_the_conflict_is_looked_for(monkeypatch):
    origins = []
    monkeypatch.setattr("sdif.witness.conflicts._relaxed", lambda model, rows, origin: origins.append(origin))
    named("x^2 = 4\ny = x^3\ny = -7\nvariable x with guess = -2\nvariable y with guess = -8")
    assert origins[0].values == {"x": -2, "y": -8}


def test_no_time_goes_into_substitution_among_equations_that_disagree(monkeypatch):
    monkeypatch.setattr("sdif.analyses.analyse.with_substitution", lambda *_: pytest.fail("it was tried"))
    assert named("a: exp(x) = y\nb: x = 2\nc: y = 7")[0] == set("abc")
