"""Faults planted in simulated histories, whose true flows and noise are known."""

import numpy as np
import pytest

import sdif
from benchmarks.histories import as_rows, cascade, history, wandering

MODEL, ROWS = cascade(3), 500


def found(columns, model=MODEL, **options):
    return sdif.monitor(model, as_rows(columns), **options)


def named(result):
    return [(event.kind, *event.faults) for event in result.events]


@pytest.fixture
def readings():
    return history(3, ROWS, 0)[0]


def test_sound_histories_rarely_have_an_event():
    assert sum(not found(history(3, 300, seed)[0]).ok for seed in range(20)) <= 3


def test_sigmas_and_totals_against_the_truth():
    columns, flows, sigmas = history(3, 2000, 1)
    result = found(columns)
    ratios = [sigma.learnt / sigmas[name] for name, sigma in result.sigmas.items() if sigma.learnt]
    assert len(ratios) >= 4
    assert all(1 / 1.5 < ratio < 1.5 for ratio in ratios)
    # These two stand in one balance and no other, so only the sum of their variances shows.
    assert result.sigmas["p0"].learnt is None
    assert all(abs(total.value - flows[name].sum()) < 4 * total.sigma for name, total in result.totals.items())


def test_a_bias_and_a_drift_that_overlap(readings):
    readings["h1"][100:300] += 15
    readings["b1"][200:400] -= 25 * np.arange(1, 201) / 200
    bias, drift = (result := found(readings)).events
    assert named(result) == [("bias", "h1"), ("drift", "b1")]
    assert (bias.first, bias.last, drift.last) == (100, 299, 399)
    assert (bias.size, drift.size, drift.first) == pytest.approx((15, -25, 200), rel=0.1)
    assert abs(result.totals["h1"].value - history(3, ROWS, 0)[1]["h1"].sum()) < 4 * result.totals["h1"].sigma


@pytest.mark.parametrize("first", [0, 150, 250, 400])
@pytest.mark.parametrize("size", [6, 60])
def test_a_long_bias_does_not_pass_for_noise(readings, first, size):
    readings["b1"][first:] += size
    (event,) = found(readings).events
    assert (event.faults, event.first, event.ongoing) == (("b1",), pytest.approx(first, abs=3), True)


def test_a_leak_is_named_and_is_still_going_on(readings):
    readings["h0"][350:] += 20
    readings["h1"][350:] += 20
    (event,) = found(readings).events
    assert (event.kind, event.faults, event.first, event.ongoing) == ("leak", ("leak:N1",), 350, True)


def test_faults_that_cannot_be_told_apart_are_named_together(readings):
    readings["q0"][100:200] += 15
    (event,) = found(readings).events
    assert {*event.faults, *event.or_else} == {"p0", "q0", "leak:S0"}


def test_a_sensor_that_nothing_checks_is_still_screened(readings):
    lone = readings["p0"].copy()
    lone[50:80], lone[200], lone[300:310] = lone[50], lone[200] + 40, 0
    result = found({"lone": lone}, sdif.parse("lone = other\nmeasured lone with sigma = 1"))
    assert [(e.kind, e.first, e.last) for e in result.events] == [
        ("frozen", 50, 79), ("spike", 200, 200), ("dropout", 300, 309),
    ]  # fmt: skip
    assert "No reading is checked" in result.untested[0]


@pytest.mark.parametrize("coarse", [lambda y: np.repeat(y[::10], 10), lambda y: np.round(y / 5) * 5])
def test_an_analyser_that_holds_its_value_and_a_coarse_gauge_are_not_frozen(coarse):
    values = coarse(50 + 3 * wandering(np.random.default_rng(0), 1000, np.array([0.5]))[:, 0])
    assert found({"a": values}, sdif.parse("a = b\nmeasured a with sigma = 1")).events == ()


def test_a_line_that_is_shut_and_a_spike_in_the_plant_itself_are_no_faults():
    columns, flows, _ = history(3, ROWS, 0)
    for name in ("b0", "h0"):
        columns[name][100:160] -= flows["p0"][100:160]
    columns["p0"][100:160] = 0
    assert found(columns).ok
    two = {name: 50 + np.random.default_rng(k).normal(size=ROWS) for k, name in enumerate("ab")}
    two["a"][70] += 30
    two["b"][70] += 30
    assert found(two, sdif.parse("a = b\nmeasured a, b with sigma = 1")).ok


@pytest.mark.parametrize(("lag", "upsets"), [(0, []), (25, [(200, 226)])])
def test_an_upset_lasts_until_the_balances_close_and_a_change_of_load_is_none(readings, lag, upsets):
    for name in ("h0", "h1", "h2"):
        readings[name][200:] += 40
    readings["h3"][200 + lag :] += 40
    events = found(readings).events
    assert [(event.first, event.last) for event in events] == [pytest.approx(span, abs=2) for span in upsets]
    assert all(event.kind == "upset" for event in events)


def test_what_sound_readings_always_miss_by_is_no_fault(readings):
    sound = history(3, ROWS, 1)[0]
    for columns in (readings, sound):
        columns["b1"] += 10
    assert named(found(readings)) == [("bias", "b1")]
    later = {name: values[250:] for name, values in readings.items()}
    assert found(later, sound=as_rows({name: values[:250] for name, values in readings.items()})).ok
    with pytest.raises(sdif.InputError, match="at least 50 rows"):
        found(readings, sound=as_rows(sound)[:10])


def test_a_nonlinear_plant_with_modes_and_a_declared_fault():
    model = sdif.parse("""
        F = A + B
        F*T = A*Ta + B*Tb + loss
        fault loss
        variable F, A, B with min = 0
        measured F, A, B with sigma = 0.1
        measured T, Ta, Tb with sigma = 0.2
        mode single: B = 0
    """)
    rng, single = np.random.default_rng(0), np.arange(300) >= 220
    a, b = 10 + wandering(rng, 300, np.array([0.9]))[:, 0], np.where(single, 0, 6.0)
    true = {"F": a + b, "A": a, "B": b, "T": (30 * a + 60 * b) / (a + b), "Ta": 30 + 0 * a, "Tb": 60 + 0 * a}
    columns = {name: x + model.sensors[name].sigma * rng.normal(size=300) * (x > 0) for name, x in true.items()}
    columns["F"][60:140] += 1
    rows = [row | {"mode": "single" if alone else ""} for row, alone in zip(as_rows(columns), single, strict=True)]
    (event,) = sdif.monitor(model, rows).blamed
    assert (event.faults, event.first, event.last) == (("F",), 60, 139)


def test_a_meter_beside_a_tank():
    model = sdif.parse("stock - previous(stock) = a - b\nb = c\nmeasured stock, a, b, c with sigma = 1")
    rng = np.random.default_rng(0)
    a, b = (50 + wandering(rng, 300, np.full(2, 0.5))).T
    true = {"stock": 900 + np.cumsum(a - b), "a": a, "b": b, "c": b}
    columns = {name: x + rng.normal(size=300) for name, x in true.items()}
    columns["b"][100:200] += 8
    result = found(columns, model)
    assert named(result) == [("bias", "b")]
    assert abs(result.totals["b"].value - b.sum()) < 4 * result.totals["b"].sigma


@pytest.mark.parametrize("rows", [1, 2, 20])
def test_a_short_history_says_what_could_not_be_tested(readings, rows):
    result = sdif.monitor(MODEL, as_rows(readings)[:rows])
    assert "not everything could be tested" in result.summary
    assert all(sigma.learnt is None for sigma in result.sigmas.values())


def test_the_limit_on_size(readings, monkeypatch):
    monkeypatch.setattr("sdif.model.limits.HISTORY_ENTRIES", 10)
    with pytest.raises(sdif.InputError, match="--every"):
        found(readings)


def test_the_files(cli, tmp_path):
    cli("examples", "boiler_house")
    path, arguments = tmp_path / "boiler_house.eqn", ("boiler_house.eqn", "boiler_house.csv")
    path.write_text(path.read_text().replace("Boiler house", "<script>alert(1)</script>"))
    for name in ("page.html", "events.csv", "events.xlsx"):
        assert cli("monitor", *arguments, "-o", name, "--write-sigmas", "learnt.eqn").code == 1
    page = (tmp_path / "page.html").read_text(encoding="utf-8")
    assert "<script" not in page
    assert page.index("turbine: reads") < page.index("steam2: drifts") < page.index("Timeline") < page.index("Totals")
    assert ">8 Mar<" in page
    assert "frozen,export" in (tmp_path / "events.csv").read_text()
    assert cli("monitor", *arguments, "-o", "boiler_house.csv").code == 2
    cli("report", arguments[0], "--data", arguments[1], "-o", "report.html")
    assert "Instruments to check" in (tmp_path / "report.html").read_text(encoding="utf-8")
    bare = [line for line in path.read_text().splitlines() if not line.startswith("measured")]
    path.write_text("\n".join([*bare, 'include "learnt.eqn"']))
    assert sdif.load(path).sensors["feedwater"].sigma == pytest.approx(0.021, rel=0.2)
