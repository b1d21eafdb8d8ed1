import pyomo.environ as pyo
import pytest

import sdif
from sdif.algebra.evaluation import value_of


def mixer():
    m = pyo.ConcreteModel("mixer")
    m.F = pyo.Var([1, 2, 3], bounds=(0, None), initialize=1)
    m.T = pyo.Var([1, 2, 3], initialize=300)
    m.loss = pyo.Var(initialize=0.1)
    m.loss.fix()
    m.k = pyo.Param(mutable=True)
    m.h = pyo.ExternalFunction(lambda t: t)
    m.mass = pyo.Constraint(expr=m.F[1] + m.F[2] == m.F[3] + m.loss)
    m.energy = pyo.Constraint(expr=m.F[1] * m.h(m.T[1]) + m.F[2] * m.h(m.T[2]) == m.k * m.F[3] * m.h(m.T[3]))
    m.limit = pyo.Constraint(expr=m.F[1] <= 5)
    m.off = pyo.Constraint(expr=m.F[1] == 1)
    m.off.deactivate()
    return m


def test_a_pyomo_model():
    m = mixer()
    model = sdif.from_pyomo(m, measured=[m.F, "T[1]", m.T[2]])
    assert list(map(str, model.equations)) == [
        "F[1] + F[2] = F[3] + 0.1",
        "F[1]*h(T[1]) + F[2]*h(T[2]) = k*F[3]*h(T[3])",
    ]
    assert model.attributes["F[1]"][:3] == (0, None, 1) and not model.warnings
    assert list(map(str, model.assumptions)) == ["5 >= F[1]"]
    for result in map(sdif.analyse, (model, sdif.parse(sdif.to_eqn(model)))):
        assert [result[v].kind for v in (m.F[1], m.T[1], m.T[3])] == ["redundant", "nonredundant", "observable"]


def test_what_is_unsupported_is_named():
    m = mixer()
    m.on = pyo.Var(domain=pyo.Binary)
    m.angle = pyo.Constraint(expr=m.T[1] == pyo.floor(m.T[2]))
    m.switched = pyo.Constraint(expr=m.F[1] == m.on)
    with pytest.raises(sdif.InputError) as error:
        sdif.from_pyomo(m)
    assert all(word in str(error.value) for word in ("'angle'", "floor", "'switched'", "discrete"))


@pytest.mark.parametrize("initialised", [True, False])
def test_an_idaes_flowsheet(initialised):
    from tests.readers.pyomo.idaes_flowsheet import build, initialise, specifications

    m = build()
    if initialised:
        assert initialise(m) < 1e-6
    for variable, _ in specifications(m)[:3] + specifications(m)[5:]:
        variable.unfix()
    fs = m.fs
    flows = [
        fs.heater.inlet.flow_mol[0],
        fs.flash.vap_outlet.flow_mol[0],
        fs.splitter.purge.flow_mol[0],
        fs.splitter.product.flow_mol[0],
    ]
    model = sdif.from_pyomo(m, [*flows, fs.heater.inlet.temperature[0]])
    result = sdif.analyse(model)
    # The four flows make one total balance and give the split; nothing says how hot the heater runs.
    assert result.ok and result.redundancy == 1
    assert {result[flow].kind for flow in flows} == {"redundant"}
    assert result[fs.splitter.split_fraction[0, "purge"]].kind == "observable"
    assert result[fs.heater.heat_duty[0]].kind == "unobservable"
    if initialised:
        assert sdif.analyse(sdif.parse(sdif.to_eqn(model))).counts == result.counts


@pytest.mark.parametrize("value", [-2.0, 0.5, 1.0, 3.0])
def test_choices_and_trigonometry_evaluate_as_in_pyomo(value):
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(initialize=value), pyo.Var(initialize=0)
    m.c = pyo.ConstraintList()
    for condition in (m.x >= 1, m.x > 1, m.x == 1, pyo.inequality(0, m.x, 1), pyo.inequality(0, m.x, 1, strict=True)):
        m.c.add(pyo.Expr_if(condition, m.x + 7, 2 * m.x) == m.y)
    for function in (pyo.atan, pyo.sinh, pyo.cosh, pyo.asinh):
        m.c.add(function(m.x) + pyo.asin(m.x / 4) + pyo.acos(m.x / 5) * pyo.atanh(m.x / 4) == m.y)
    model = sdif.from_pyomo(m)
    for copy in (model, sdif.parse(sdif.to_eqn(model))):
        values = [float(value_of(equation.left, {"x": value}.get)) for equation in copy.equations]
        assert values == pytest.approx([pyo.value(constraint.expr.args[0]) for constraint in m.c.values()])


def test_inequalities_choose_the_branch():
    m = pyo.ConcreteModel()
    m.a, m.b, m.c, m.other = (pyo.Var() for _ in range(4))
    m.either = pyo.Constraint(expr=(m.a - m.b) * (m.c - 2) == 0)
    m.apart = pyo.Constraint(expr=(1, m.a - m.b, 4))
    m.elsewhere = pyo.Constraint(expr=m.other >= m.a)
    model = sdif.from_pyomo(m)
    assert sdif.analyse(model).of_class("observable") == ["c"] and "elsewhere" in model.warnings[0].message


def test_odd_components_raise_nothing_raw():
    m = mixer()
    m.unset = pyo.Param(mutable=True)
    m.T[1].setub(m.unset)
    m.twice = pyo.Constraint(expr=m.h(m.T[1], m.T[2]) == m.F[1])
    model = sdif.from_pyomo(m)
    assert all(word in " ".join(w.message for w in model.warnings) for word in ("T[1]", "numbers of arguments"))
    assert sdif.analyse(sdif.parse(sdif.to_eqn(model))).ok
    m.empty = pyo.Expression()
    m.hollow = pyo.Constraint(expr=m.F[1] == m.empty)
    with pytest.raises(sdif.InputError, match=r"'hollow'.*'empty' is empty"):
        sdif.from_pyomo(m)


def test_named_expressions_are_written_once():
    m = pyo.ConcreteModel()
    m.x, m.y, m.e = pyo.Var(), pyo.Var(), pyo.Expression(range(12))
    for k in m.e:
        m.e[k] = pyo.sin(m.e[k - 1]) * pyo.cos(m.e[k - 1] + k) if k else m.x
    m.c = pyo.Constraint(expr=m.y == m.e[11])
    model = sdif.from_pyomo(m)
    text = sdif.to_eqn(model)
    assert len(text) < 1000 and sdif.parse(text).equations[0][:3] == model.equations[0][:3]


def test_the_flowsheet_of_idaes_comes_from_its_arcs():
    from tests.readers.pyomo import idaes_flowsheet

    sheet = sdif.from_pyomo(idaes_flowsheet.build()).flowsheet
    assert sheet.units == (
        ("heater", "Heater", ("heater.inlet",), ("to_flash",)),
        ("flash", "Flash", ("to_flash",), ("flash.vap_outlet", "to_splitter")),
        ("splitter", "splitter", ("to_splitter",), ("splitter.product", "splitter.purge")),
    )
    assert sheet.on_stream["fs.splitter.purge_state[0.0].temperature"] == "splitter.purge"
