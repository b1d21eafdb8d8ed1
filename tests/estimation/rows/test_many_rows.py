"""Constants against one dense fit of all rows, and the steady test by simulation."""

import numpy as np
import pytest
from scipy.optimize import least_squares

import sdif
from benchmarks import convergence, generators
from sdif.algebra.arithmetic import Undecided
from sdif.algebra.relations import Relations
from sdif.estimation.rows.chord import accelerated

TANK = """
A0 - A = 60*k0*exp(-E/(8.314*T))*A
measured A0, A with sigma = 0.01
measured T with sigma = 0.5
constant k0, E
"""
HEATER = "Q = 4.2*F*(T2 - T1)\nQ = (50 - fouling)*(150 - T2)\nG = F\nS = Q/2\nfault fouling\n"
HEATER += "measured F, G, S with sigma = 2%\nmeasured T1, T2 with sigma = 0.5"


def records(names, table):
    return [dict(zip(names, row, strict=True)) for row in table]


def tank_rows(seed, number=12):
    rng, T = np.random.default_rng(seed), np.linspace(330, 370, number)
    A = 1 / (1 + 60 * 2e7 * np.exp(-60000 / (8.314 * T)))
    return np.column_stack([np.ones(number), A, T]) + rng.normal(size=(number, 3)) * [0.01, 0.01, 0.5]


def dense_fit(y):
    def misfit(u):
        A, T = u[2:].reshape(2, -1)
        A0 = A + 60 * np.exp(u[0] - 1e4 * u[1] / (8.314 * T)) * A
        return ((y - np.column_stack([A0, A, T])) / [0.01, 0.01, 0.5]).ravel()

    found = least_squares(misfit, [17, 6, *y[:, 1], *y[:, 2]], "3-point", xtol=1e-14, ftol=1e-14, x_scale="jac")
    return found.x, np.sqrt(np.diag(np.linalg.inv(found.jac.T @ found.jac))), 2 * found.cost


@pytest.mark.parametrize("seed", range(2))
def test_arrhenius_constants_in_their_usual_units_with_no_guesses(seed):
    y = tank_rows(seed)
    result, (u, sigma, chi_square) = sdif.reconcile(sdif.parse(TANK), records(["A0", "A", "T"], y)), dense_fit(y)
    assert result.constants["E"] == pytest.approx((1e4 * u[1], 1e4 * sigma[1]), rel=1e-3)
    assert result.constants["k0"] == pytest.approx((np.exp(u[0]), np.exp(u[0]) * sigma[0]), rel=1e-2)
    assert result.overall[:2] == (pytest.approx(chi_square), len(y) - 2)
    assert [estimate.sigma for estimate in result["A"]] == pytest.approx(sigma[2 : 2 + len(y)], rel=1e-3)
    assert result.samples[0].chi_square == pytest.approx(chi_square - dense_fit(y[1:])[2], rel=0.05, abs=0.01)


def test_a_constant_that_the_rows_do_not_fix_gets_no_number():
    model = sdif.parse("y = k*V*x\nrate = k*V\nspare = c + x\nconstant k, V, c\nmeasured x, y with sigma = 0.1")
    result = sdif.reconcile(model, records("xy", [(1, 2), (2, 4), (3, 6)]))
    assert set(result.constants.values()) == {(None, None)} and result["spare"][0].value is None
    assert result["rate"][0].value == pytest.approx(2) and result.overall.redundancy == 2


def test_a_row_that_alone_fixes_a_constant_is_not_passed():
    model = sdif.parse("y = x + offset\nconstant offset\nmeasured x, y with sigma = 1")
    assert sdif.reconcile(model, {"x": 1, "y": 50}).samples[0].status == "untestable"
    result = sdif.reconcile(model, records("xy", [(1, 50), (1, 60)]))
    assert [sample.chi_square for sample in result.samples] == pytest.approx([25, 25]) and not result.ok
    assert result.constants["offset"] == pytest.approx((54, 1))


def test_one_bad_row_costs_the_others_no_sensor():
    model = sdif.parse("y = k*x\nz = y\nw = x\nconstant k\nmeasured w, x, y, z with sigma = 0.1")
    table = [(x, x, 2 * x, 2 * x) for x in range(5, 10)]
    table[2] = (7, 7, 24, 14)
    result = sdif.reconcile(model, records("wxyz", table), eliminate=True)
    assert [[bias.sensor for bias in sample.eliminated] for sample in result.samples] == [[], [], ["y"], [], []]
    assert result.constants["k"].value == pytest.approx(2)
    assert result.samples[2].explanations[0][:2] == (("y",), pytest.approx((10,), rel=0.05))


def test_a_constant_that_changes_is_an_explanation():
    model = sdif.parse("y = k*x\nz = y\nw = x\nconstant k\nmeasured w, x, y, z with sigma = 0.1")
    table = [(x, x, 2 * x, 2 * x) for x in range(5, 25)] + [(10, 10, 22, 22)]
    best = sdif.reconcile(model, records("wxyz", table)).samples[-1].explanations[0]
    assert best[:2] == (("k",), pytest.approx((0.2,), rel=0.02))


def heater_rows(rng, number, fouling=0):
    F, T1 = rng.uniform(5, 20, number), rng.uniform(10, 60, number)
    T2 = (4.2 * F * T1 + (50 - fouling) * 150) / (4.2 * F + 50 - fouling)
    flows = np.column_stack([F, F, 2.1 * F * (T2 - T1)]) * rng.normal(1, 0.02, (number, 3))
    return np.hstack([flows, np.column_stack([T1, T2]) + rng.normal(0, 0.5, (number, 2))])


def steady(table):
    return sdif.reconcile(sdif.parse(HEATER), records(["F", "G", "S", "T1", "T2"], table)).steady


def test_lasting_faults_in_a_plant_whose_load_swings():
    rng = np.random.default_rng(0)
    table = heater_rows(rng, 200)
    assert steady(table).passed
    table[80:, 1] += 0.25
    found = steady(table)
    assert not found.passed and found.explanations[0].faults == ("G",) and abs(found.since - 80) < 25
    best = steady(heater_rows(rng, 200, fouling=0.8)).explanations[0]
    assert best[:2] == (("fouling",), pytest.approx((0.8,), rel=0.25))


LINE = "stream a: -> u1\nstream b: u1 -> u2\nstream c: u2 -> u3\nstream d: u3 ->\nmeasured a, b, c, d with sigma = "


def test_rows_with_gaps_all_count():
    rng, model, passed = np.random.default_rng(0), sdif.parse(LINE + "1"), 0
    for _ in range(100):
        table = np.where(rng.random((40, 4)) < 0.25, np.nan, rng.normal(100, 1, (40, 4)))
        passed += sdif.reconcile(model, records("abcd", table)).steady.passed
    found = sdif.reconcile(model, records("abcd", table - [0, 0, 1.5, 1.5])).steady
    assert passed >= 89 and found.explanations[0][:2] == (("leak:u2",), pytest.approx((1.5,), abs=0.5))


def test_sigmas_that_are_shares_of_the_readings_raise_no_alarm():
    rng = np.random.default_rng(0)
    table = np.where(rng.random((8000, 4)) < 0.05, np.nan, rng.normal(100, [8, 1, 1, 1], (8000, 4)))
    model = sdif.parse(LINE + "1%").with_sigmas({"a": "8%"})
    assert sdif.reconcile(model, records("abcd", table)).steady.passed


def same_samples(together, alone):
    assert (together.status, together.redundancy, together.suspects) == (alone.status, alone.redundancy, alone.suspects)
    assert together.at_bound == alone.at_bound
    assert together.chi_square == pytest.approx(alone.chi_square, rel=1e-6, abs=1e-8)
    # Where a check's sensors obey two relations, its residual is that of any one combination.
    apart = [abs(a.value - b.value) > 1e-5 for a, b in zip(together.residuals, alone.residuals, strict=True)]
    assert sum(apart) <= len(apart) // 5
    for name, estimate in alone.variables.items():
        found, expected = (np.array(numbers, float) for numbers in (together.variables[name], estimate))
        assert found == pytest.approx(expected, rel=1e-5, abs=1e-5, nan_ok=True), name


@pytest.mark.parametrize("seed", range(12))
def test_rows_with_empty_cells_come_out_as_they_do_alone(seed):
    plant, rng = generators.network(30, seed, share=0.8), np.random.default_rng(seed)
    names = list(plant.measured)
    sigmas = [f"{rng.uniform(0.1, 5):.2f}{'%' * (seed % 2)}" for _ in names]
    plant.measured = []
    lines = [f"measured {name} with sigma = {sigma}" for name, sigma in zip(names, sigmas, strict=True)]
    lines += [f"correlation {names[0]}, {names[1]} = 0.6"] * (seed % 3 == 0)
    model = sdif.parse(plant.text + "\n".join(lines))
    rows = [{name: rng.uniform(50, 150) if rng.random() > 0.12 else None for name in names} for _ in range(25)]
    together = sdif.reconcile(model, rows)
    for number, row in enumerate(rows):
        same_samples(together.sample(number, explain=False), sdif.reconcile(model, row).sample(0, explain=False))


def test_the_test_of_all_rows_does_not_depend_on_how_gaps_are_fitted(monkeypatch, models):
    from sdif.estimation.rows import linear

    model = sdif.parse("a = b + c\nc = d + e\nf = b + d\nmeasured a, b, c, d, e, f with sigma = 1")
    rng, flows = np.random.default_rng(1), {"a": 10.5, "b": 3, "c": 7, "d": 5, "e": 2, "f": 8}
    rows = [{name: rng.normal(v) if rng.random() > 0.15 else None for name, v in flows.items()} for _ in range(80)]
    by_updates = sdif.reconcile(model, rows).steady
    monkeypatch.setattr(linear, "_COMMON", 0)
    assert by_updates.chi_square == pytest.approx(sdif.reconcile(model, rows).steady.chi_square, rel=1e-9)


@pytest.mark.parametrize(("family", "size"), [("plants", 6), ("plants", 25), ("pipe networks", 8), ("power grids", 5)])
def test_rows_solved_together_come_out_as_they_do_one_by_one(monkeypatch, family, size):
    case = convergence.FAMILIES[family](4, size)
    model, rows = sdif.parse(case.text), [row for seed in range(6) for row in case.rows(seed)]
    rows[7] = {name: 1.3 * value for name, value in rows[7].items()}
    together = sdif.reconcile(model, rows)
    monkeypatch.setattr("sdif.estimation.rows.schedule._FEWEST_TOGETHER", 10**9)
    alone = sdif.reconcile(model, rows)
    for number in range(len(rows)):
        same_samples(together.sample(number, explain=False), alone.sample(number, explain=False))
    assert together.steady.chi_square == pytest.approx(alone.steady.chi_square, rel=1e-5)


@pytest.mark.parametrize(("family", "size", "fewest"), [("plants", 6, 1), ("plants", 15, 24), ("pipe networks", 8, 16)])
def test_nonlinear_rows_with_gaps_come_out_as_they_do_one_by_one(monkeypatch, family, size, fewest):
    """The sensors of the smallest plant hardly fix its feeds, so few of its rows are near enough to get a start."""
    case, rng, starts = convergence.FAMILIES[family](4, size), np.random.default_rng(0), []
    rows = [{k: v if rng.random() > 0.05 else None for k, v in row.items()} for s in range(8) for row in case.rows(s)]
    model = sdif.parse(case.text)

    def watched(*arguments):
        found = accelerated(*arguments)
        starts.extend(x for x in found if not np.isnan(x).any())
        return found

    monkeypatch.setattr("sdif.estimation.rows.schedule.accelerated", watched)
    together = sdif.reconcile(model, rows)
    monkeypatch.setattr("sdif.estimation.rows.schedule._FEWEST_TOGETHER", 10**9)
    alone = sdif.reconcile(model, rows)
    for number in range(len(rows)):
        same_samples(together.sample(number, explain=False), alone.sample(number, explain=False))
    assert len(starts) >= fewest


def test_residuals_are_still_given_if_their_shortest_form_cannot_be_told(monkeypatch):
    def undecided(_):
        raise Undecided

    result = sdif.reconcile(sdif.parse("a*b = c\nmeasured a, b, c with sigma = 0.1"), [{"a": 2, "b": 3, "c": 6.1}])
    monkeypatch.setattr(Relations, "signature", property(undecided))
    (sample,) = result.samples
    assert [residual.value**2 for residual in sample.residuals] == pytest.approx([sample.chi_square])


def test_a_row_that_meets_a_bound_is_not_solved_with_the_others():
    model = sdif.parse("a*b = c\nmeasured a, b, c with sigma = 0.1\nvariable a with max = 2.2")
    samples = sdif.reconcile(model, [{"a": 2, "b": 3, "c": 6.1}] * 30 + [{"a": 2.4, "b": 3, "c": 7.2}]).samples
    assert samples[-1].at_bound == ("a",) and samples[-1].variables["a"].value == pytest.approx(2.2)


def test_rows_that_only_a_bound_checks_have_no_test_together(root):
    path = next((root / "tests/cases").rglob("remainder_near_its_bound.eqn"))
    assert sdif.reconcile(sdif.load(path), path.with_suffix(".csv")).steady is None


def test_with_a_constant_an_adjustment_squared_is_what_its_reading_adds_to_the_chi_square():
    model = sdif.parse("b = a + offset\nconstant offset\nmeasured a with sigma = 1\nmeasured b with sigma = 2")
    rows = [{"a": 1, "b": 4}, {"a": 2, "b": 9}, {"a": 3, "b": 5}, {"a": 4, "b": 6}]
    whole, without = (sdif.reconcile(model, [first, *rows[1:]]) for first in (rows[0], {"a": 1, "b": None}))
    added = whole.overall.chi_square - without.overall.chi_square
    assert whole["b"][0].adjustment ** 2 == pytest.approx(added)
