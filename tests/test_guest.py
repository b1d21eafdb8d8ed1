"""sdif inside a host program that has settings of its own."""

import copy
import decimal
import gc
import pickle
import random
import subprocess
import sys
import warnings

import gmpy2
import numpy as np
import pytest

import sdif

PLANT = """
F = V + L
F*z = V*y + L*x
y = x*exp(3 - 900/T)/1.37
measured F, V, L, z, y, T with sigma = 1%, failure_rate = 0.1
candidate x with cost = 2, sigma = 1%, failure_rate = 0.1
require degree 1 z
"""
ROW = {"F": 10, "V": 4, "L": 6.1, "z": 0.5, "y": 0.6, "T": 370}


def everything():
    model = sdif.parse(PLANT)
    results = [call(model) for call in (sdif.analyse, sdif.compare, sdif.diagnose, sdif.reliability, sdif.design)]
    results += [sdif.explain(model, "x", tree=True), sdif.precision(model, ROW)]
    results += [sdif.reconcile(model, [ROW] * 20 + [ROW | {"F": 12}, ROW | {"L": None}], eliminate=True)]
    results += [sdif.reconcile(sdif.parse("a = b\nmeasured a, b with sigma = 1"), [{"a": 1}, {"a": 1, "b": 9}])]
    tables = [(result.to_dict(), result.to_records(), result.summary) for result in results]
    return tables, sdif.report(model, data=ROW), sdif.to_eqn(model)


def test_a_hosts_settings_change_nothing_and_are_left_as_they_were():
    expected, state = everything(), (random.getstate(), np.random.get_state()[1].tolist(), gc.isenabled())
    traps = dict.fromkeys(("trap_divzero", "trap_inexact", "trap_invalid", "trap_overflow", "trap_underflow"), True)
    with (
        np.errstate(all="raise"),
        gmpy2.context(precision=11, round=gmpy2.RoundUp, emax=40, emin=-40, **traps),
        decimal.localcontext(prec=2, traps=[decimal.Inexact, decimal.FloatOperation]),
        warnings.catch_warnings(),
    ):
        warnings.simplefilter("error", RuntimeWarning)
        found = everything()
        assert gmpy2.get_context().precision == 11 and gmpy2.get_context().trap_inexact
        assert np.geterr()["under"] == "raise" and decimal.getcontext().prec == 2
    assert found == expected
    assert state == (random.getstate(), np.random.get_state()[1].tolist(), gc.isenabled())


HOST = """
import sys, highspy, sdif

def host():
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    highs.setOptionValue("threads", 3)
    x = highs.addIntegral(lb=0.5, ub=9)
    assert highs.minimize(x) != highspy.HighsStatus.kError and highs.val(x) == 1

def guest():
    bounded = sdif.parse("a = b + c\\nvariable b, c with min = 1\\nvariable a with max = 1")
    assert "bounds" in str(sdif.analyse(bounded).warnings)

for name in sys.argv[1:]:
    globals()[name]()
"""


@pytest.mark.parametrize("order", ["host guest host", "guest host guest"])
def test_a_host_can_use_highs_too(order):
    command = [sys.executable, "-c", HOST, *order.split()]
    assert subprocess.run(command, capture_output=True, text=True, check=False).stderr == ""


def test_a_failure_of_the_solver_is_no_design(monkeypatch, models):
    import pyscipopt

    class Failing(pyscipopt.Model):
        def optimize(self):
            pass

    monkeypatch.setattr(pyscipopt, "Model", Failing)
    with pytest.raises(RuntimeError, match="SCIP failed"):
        sdif.design(sdif.load(models / "ten_streams_design.eqn"))


def test_a_model_cannot_be_changed():
    model = sdif.parse(PLANT + "variable x with min = 0")
    tables = [model.sensors, model.attributes, model.candidates, model.index, model.counts, model.places]
    for table in [*tables, model.with_sensors("x").sensors, model.with_sigmas({"F": 1}).sensors]:
        key = next(iter(table))
        for change in ("pop", "__delitem__", "setdefault"):
            with pytest.raises(TypeError):
                getattr(table, change)(key)
        with pytest.raises(TypeError):
            table[key] = None
    with pytest.raises(AttributeError):
        model.title = ""
    assert copy.deepcopy(model.sensors) == pickle.loads(pickle.dumps(model)).sensors == model.sensors


CHOICE = """
a = b + c
c = d + e
p = q
measured a
candidate b with cost = 0.01
candidate c with cost = 0.03
candidate d with cost = 0.04
candidate e with cost = 0.02
candidate p with cost = 5e14
candidate q with cost = 1e15
require observable d, b
"""


def test_a_huge_cost_that_is_not_needed_does_not_blur_the_small_ones():
    design = sdif.design(sdif.parse(CHOICE), alternatives=2)
    assert (design.status, design.add, design.bound) == ("optimal", ("b", "e"), 0.03)
    assert [option.cost for option in design.alternatives] == [0.05, 0.05]


def test_optimal_is_not_claimed_where_the_small_costs_are_lost_in_a_huge_one():
    design = sdif.design(sdif.parse(CHOICE + "require observable q"))
    assert (design.status, design.proved) == ("feasible", False) and "p" in design.add and design.gap < 1e-9
    assert "too far apart" in design.warnings[-1]
