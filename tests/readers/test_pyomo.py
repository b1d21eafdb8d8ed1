import pyomo.environ as pyo
import pytest

import sdif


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
    assert model.attributes["F[1]"][:3] == (0, None, 1) and "limit" in model.warnings[0].message
    for result in map(sdif.analyse, (model, sdif.parse(sdif.to_eqn(model)))):
        assert [result[v].kind for v in (m.F[1], m.T[1], m.T[3])] == ["redundant", "nonredundant", "observable"]


def test_what_is_unsupported_is_named():
    m = mixer()
    m.on = pyo.Var(domain=pyo.Binary)
    m.angle = pyo.Constraint(expr=m.T[1] == pyo.atan(m.T[2]))
    m.switched = pyo.Constraint(expr=m.F[1] == m.on)
    with pytest.raises(sdif.InputError) as error:
        sdif.from_pyomo(m)
    assert all(word in str(error.value) for word in ("'angle'", "atan", "'switched'", "discrete"))


@pytest.mark.parametrize("initialised", [True, False])
def test_an_idaes_flowsheet(initialised):
    from tests.idaes_flowsheet import build, initialise, specifications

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
