"""A Pyomo model goes through every analysis, and through a file, as it is."""

import pytest

import sdif

pyo = pytest.importorskip("pyomo.environ")


@pytest.mark.parametrize(
    "members",
    [
        ["J-1", "4-2", "J"],
        ["a b", "a,b", "x.y"],
        [0.5, -1, 1e-7],
        ["for", "pi", "007"],
        ["a" * 60 + "!", "1" * 60 + "x"],
    ],
)
def test_any_index_comes_back_from_a_file(members):
    m = pyo.ConcreteModel()
    m.q = pyo.Var(members, bounds=(0, 9), initialize=1)
    m.total = pyo.Var()
    m.balance = pyo.Constraint(expr=m.total == sum(m.q.values()))
    model = sdif.from_pyomo(m, measured=[m.q])
    again = sdif.parse(sdif.to_eqn(model))
    assert (again.variables, again.sensors) == (model.variables, model.sensors)
    assert all(again.attributes[name] == model.attributes[name] for name in model.sensors)


@pytest.mark.parametrize("members", [["a`'", "a''"], ["\xe9", "e\u0301"]])
def test_two_variables_never_become_one_in_a_file(members):
    m = pyo.ConcreteModel()
    m.q = pyo.Var(members)
    m.balance = pyo.Constraint(expr=sum(m.q.values()) == 1)
    with pytest.raises(sdif.InputError, match="would be one name"):
        sdif.to_eqn(sdif.from_pyomo(m))


def test_design_precision_and_faults():
    m = pyo.ConcreteModel()
    m.F = pyo.Var(["in", "top", "bottom"], initialize={"in": 10, "top": 4, "bottom": 6})
    m.leak = pyo.Var()
    m.leak.fix(0)
    m.balance = pyo.Constraint(expr=m.F["in"] == m.F["top"] + m.F["bottom"] + m.leak)
    model = sdif.from_pyomo(m, measured=[m.F["in"]], faults=[m.leak]).with_sigmas({"F[in]": 3})
    model = model.with_candidates(m.F, cost=5, sigma=4).with_candidates(m.F["top"], cost=1, sigma=4)
    cheap = sdif.design(model.with_requirement("observable", m.F))
    assert (cheap.add, cheap.cost) == (("F[top]",), 1)
    assert sdif.precision(cheap.upgraded)[m.F["bottom"]].sigma == pytest.approx(5)
    assert sdif.design(model.with_requirement("detectable", m.leak)).cost == 6
