"""`previous(x)`: the language, and the fit of all rows against one dense least squares."""

import numpy as np
import pytest

import sdif

TANK = 'stock - previous(stock) = a - b\nmeasured stock with sigma = 3, tag = "LT1"\nmeasured a, b with sigma = 2\n'


@pytest.mark.parametrize("seed", range(5))
def test_against_dense_least_squares(seed):
    rng, n = np.random.default_rng(seed), 12
    # The unknowns are the opening stock and the flows; every reading is a sum of those.
    flows = np.eye(2 * n + 1)[1:]
    forms = {"a": flows[:n], "b": flows[n:], "stock": np.eye(2 * n + 1)[0] + np.cumsum(flows[:n] - flows[n:], axis=0)}
    true, sigmas = rng.uniform(40, 60, 2 * n + 1), {"a": 2, "b": 2, "stock": 3}
    y = {name: form @ true + sigmas[name] * rng.normal(size=n) for name, form in forms.items()}
    y["stock"][rng.integers(1, n - 1)] = np.nan
    matrix = np.vstack([forms[name][~np.isnan(y[name])] / sigmas[name] for name in y])
    wanted = np.concatenate([y[name][~np.isnan(y[name])] / sigmas[name] for name in y])
    covariance = np.linalg.inv(matrix.T @ matrix)
    best, total = covariance @ matrix.T @ wanted, forms["b"].sum(axis=0)

    result = sdif.reconcile(sdif.parse(TANK), [{name: y[name][t] for name in y} for t in range(n)])
    assert result.period.chi_square == pytest.approx(((matrix @ best - wanted) ** 2).sum())
    assert result.period.redundancy == len(wanted) - len(best)
    assert [estimate.value for estimate in result["stock"]] == pytest.approx(forms["stock"] @ best)
    assert [estimate.value for estimate in result["previous(stock)"][1:]] == pytest.approx((forms["stock"] @ best)[:-1])
    assert result.totals["b"] == pytest.approx((total @ best, np.sqrt(total @ covariance @ total), n))
    assert not result.warnings


def test_it_has_the_sensors_of_its_variable_and_comes_back_from_a_file():
    model = sdif.parse(TANK)
    assert sdif.analyse(model)["previous(stock)"].kind == "redundant"
    without = model.with_sensors(drop="stock")
    assert sdif.analyse(without)["previous(stock)"].kind == "unobservable"
    again = sdif.parse(sdif.to_eqn(model.with_sigmas({"stock": 1})))
    assert (again.carried, again.sensors["previous(stock)"].sigma) == ({"previous(stock)": "stock"}, 1)


def test_the_word_is_not_reserved():
    assert sdif.parse("function previous(x) = 2*x\na = previous(b)").variables == ("a", "b")
    assert sdif.parse("a = 2*previous").variables == ("a", "previous")


@pytest.mark.parametrize("call", ["previous(a + b)", "previous(3)", "previous(a, b)", "previous(previous(a))"])
def test_it_takes_one_variable(call):
    with pytest.raises(sdif.InputError, match=r"1:5: error: 'previous' (takes one|goes back one)"):
        sdif.parse(f"a = {call}")


def test_what_cannot_go_with_it_is_refused():
    with pytest.raises(sdif.InputError, match="cannot go with 'constant'"):
        sdif.reconcile(sdif.parse(TANK + "k = a/b\nconstant k"), {"a": 1, "b": 1, "stock": 1})
    with pytest.raises(sdif.InputError, match="cannot buy a sensor for stock"):
        sdif.design(sdif.parse(TANK + "require degree 1 a").with_sensors(drop="stock"))


def test_a_bound_that_the_fit_breaks_is_named():
    rows = [{"stock": 100, "a": 5, "b": 0.1}, {"stock": 130, "a": 5, "b": 0.1}]
    assert "breaks those of b" in sdif.reconcile(sdif.parse(TANK + "variable b with min = 0"), rows).warnings[-1]
