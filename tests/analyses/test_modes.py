"""Operating modes, each against the same plant written out with no mode."""

import itertools
import pickle
import random

import pytest

import sdif

EXCHANGERS = "tests/cases/modes/exchanger_cleaning.eqn"
HEADER = """
stream supply: -> header
stream heating: header ->
stream process: header -> works
stream product: works ->
stream vent: header ->
shut: vent = 0
measured supply, heating, process with sigma = 1
"""
SEASONS = HEADER + "mode summer: without shut, heating = 0\nmode holiday: off works\n"


def kinds(model):
    return {name: verdict.kind for name, verdict in sdif.analyse(model).variables.items()}


def error(text):
    with pytest.raises(sdif.InputError) as caught:
        sdif.analyse(sdif.parse(text))
    return str(caught.value)


def test_a_mode_is_the_plant_with_its_equations_in_the_place_of_others():
    model = sdif.parse(SEASONS)
    by_hand = sdif.parse(HEADER.replace("shut: vent = 0", "heating = 0"))
    assert kinds(model.in_mode("summer")) == kinds(by_hand) != kinds(model)
    assert sdif.analyse(model).changes_in("summer") == (("supply", "process"), (), ())
    assert sdif.analyse(model).modes["holiday"].zeros.keys() == {"process", "product", "vent"}
    assert model.in_mode("summer").in_mode(None).equations == model.equations
    assert model.in_mode("summer").in_mode("holiday").equations == model.in_mode("holiday").equations


def test_the_table_shows_what_each_mode_loses(cli, tmp_path):
    (tmp_path / "m.eqn").write_text(SEASONS)
    done = cli("analyse", "m.eqn")
    assert "no longer checked" in done.out and "supply, process" in done.out and not done.err


@pytest.mark.parametrize("verb", ["analyse", "compare", "diagnose", "precision", "design", "convert", "report", "plot"])
def test_every_command_takes_a_mode(cli, tmp_path, verb):
    (tmp_path / "m.eqn").write_text(SEASONS)
    assert cli(verb, "m.eqn", "--mode", "summer").code == 0
    done = cli(verb, "m.eqn", "--mode", "sumer")
    assert done.code == 2 and "no mode 'sumer'; did you mean 'summer'" in done.err


def test_a_contradiction_names_the_mode_and_the_equations():
    message = error(HEADER + "mode venting: vent = 5")
    assert all(part in message for part in ("in the mode 'venting'", "'shut' (line 7)", "'mode venting: vent = 5'"))
    assert "'law'" in error("law: Q = k*dp\nopen: k = 2\ndrop: dp = 3\nmode m: Q = 0")


@pytest.mark.parametrize(
    ("statement", "message"),
    [
        ("mode m: heatng = 0", "'heatng' stands in no equation of the model; did you mean 'heating'"),
        ("mode m: without shutt", "no equation has the label 'shutt'; did you mean 'shut'"),
        ("mode m: off work", "'work' is no unit, and no node of a stream; did you mean 'works'"),
        ("mode m: of works", "items are equations, 'without LABEL' and 'off UNIT'"),
        ("param k = 2\nmode m: k = 0", "cannot change a parameter"),
        ("mode m: vent = 0\nmode m: heating = 0", "'m' is already declared on line 9"),
        ("mode m: vent = 0\nrequire observable vent in all modes", "write 'in every mode'"),
        ("mode m[i]: vent = 0 for i in 1..101", "limit of 100 modes"),
        ("mode m vent = 0", "write it like this: mode cleaning:"),
        ("unit pipe: a -> b\nm[a] = m[b]\nend\npipe P: s -> t\nmode m: off P", "write 'without P'"),
        ("unit pipe: a -> b\nmode m: vent = 0\nend", "'mode' cannot stand inside a unit"),
    ],
)
def test_a_slip_in_a_mode_is_named(statement, message):
    assert message in error(HEADER + statement)


def test_families_of_modes_and_of_equations():
    model = sdif.parse("""
        set Pumps = a, b
        total: Q = sum(q[p] for p in Pumps)
        curve[p]: dp = 6 - q[p]^2 for p in Pumps
        mode down[p]: without curve[p], q[p] = 0 for p in Pumps
        mode stopped: without curve, q[p] = 0 for p in Pumps
        require observable q[p] in down[p] for p in Pumps
        require observable Q in down[Pumps]
    """)
    assert list(model.modes) == ["down[a]", "down[b]", "stopped"]
    assert model.modes["stopped"].without == {"curve[a]", "curve[b]"} and len(model.modes["stopped"].equations) == 2
    assert [need.variable for need in model.modes["down[b]"].requirements] == ["q[b]", "Q"]


def test_a_kind_of_unit_may_still_be_called_mode():
    model = sdif.parse("unit mode: a -> b\nF[a] = F[b]\nend\nmode M1: s -> t")
    assert not model.modes and len(model.equations) == 1


def test_the_limits_of_running_equipment_give_way_to_a_mode_and_it_is_said():
    text = "Q = a + b\nW = b*dp\nvariable b with min = 5\nassume b*dp > 0\nmeasured Q, dp\nmode duty: b = 0"
    analysis = sdif.analyse(sdif.parse(text))
    assert analysis.ok and analysis.modes["duty"]["a"].kind == "observable"
    assert "the bounds of b, 'assume b*dp > 0'" in analysis.warnings[0].replace(" and", ",")


def test_a_model_keeps_its_modes_when_it_is_written_out(root):
    for model in (sdif.parse(SEASONS + "require degree 1 vent in every mode"), sdif.load(root / EXCHANGERS)):
        sensor = next(iter(model.sensors))
        again = sdif.parse(sdif.to_eqn(model.with_sensors(drop=sensor).with_sensors(sensor)))  # Not its own text.
        assert again.all_requirements == model.all_requirements
        for mode in model.modes:
            assert kinds(again.in_mode(mode)) == kinds(model.in_mode(mode))
            assert kinds(sdif.parse(sdif.to_eqn(model.in_mode(mode)))) == kinds(model.in_mode(mode))


def test_a_requirement_that_fails_only_in_a_mode_needs_attention():
    found = sdif.diagnose(sdif.parse(SEASONS + "require detectable supply in every mode"))
    assert found.requirements[0].met and not found.ok
    assert [check.requirement for check in found.checks if not check.met] == ["detectable supply in summer"]


def random_plant(rng):
    """A network with some mixing, in which each of two modes opens one line and shuts another."""
    ends = ["", "A", "B", "C"]
    flows = [f"f{k}" for k in range(7)]
    lines = [f"stream {flow}: {' -> '.join(rng.sample(ends, 2))}" for flow in flows]
    lines += ["heat: q = f0*t"] * rng.randint(0, 1) or ["heat: q = f0 + t"]
    lines += ["s5: f5 = 0", "s6: f6 = 0", f"mode u: without s5, f{rng.randint(1, 4)} = 0", "mode v: without s6"]
    lines += [f"candidate {name} with cost = {rng.randint(1, 9)}" for name in (*flows[:6], "q", "t")]
    for scope in rng.sample(["", " in u", " in v", " in u, v", " in every mode"], 2):
        lines.append(f"require degree {rng.randint(0, 1)} {rng.choice(flows)}{scope}")
    return sdif.parse("\n".join(lines))


@pytest.mark.parametrize("seed", range(12))
def test_one_design_for_all_modes_agrees_with_trying_every_set(seed):
    from sdif.engine.engine import Engine

    model = random_plant(random.Random(seed))
    plants = [model, *map(model.in_mode, model.modes)]
    regimes = [Engine(plant).regimes for plant in plants]

    def meets(chosen):
        held = {model.index[name] for name in chosen}
        return not any(
            model.index[need.variable] in motions.moving(held.difference(failed))
            for plant, own in zip(plants, regimes, strict=True)
            for motions in own
            for need in plant.requirements
            for failed in itertools.combinations(held, min(need.degree, len(held)))
        )

    sets = (chosen for size in range(9) for chosen in itertools.combinations(model.candidates, size))
    by_cost = sorted((sum(model.candidates[name].cost for name in chosen), chosen) for chosen in sets)
    assert sdif.design(model).cost == next((cost for cost, chosen in by_cost if meets(chosen)), None)


def test_a_limit_on_sigma_holds_in_its_mode():
    text = HEADER + "mode summer: without shut, heating = 0\ncandidate vent with sigma = 0.5\nrequire sigma 1 vent"
    assert sdif.design(sdif.parse(text)).add == ()
    assert sdif.design(sdif.parse(text + " in summer")).add == ("vent",)  # Supply less process has a sigma of 1.41.
    blocker = sdif.design(sdif.parse(text.replace("sigma 1", "sigma 0.1") + " in summer")).blockers[0]
    assert blocker.requirement == "sigma 0.1 vent in summer"


ROWS = [
    {"mode": "", "supply": 100, "heating": 30, "process": 69},
    {"mode": "Summer", "supply": 100, "heating": 0.5, "process": 69},
    {"mode": "holiday", "supply": 31, "heating": 30, "process": 9},
    {"mode": "summer", "supply": 90, "heating": 12, "process": 60},
    {"mode": "", "supply": 100, "heating": 0.5, "process": 69},
]


@pytest.mark.parametrize("eliminate", [False, True])
def test_each_row_is_reconciled_in_its_own_mode(eliminate):
    model = sdif.parse(SEASONS)
    together = sdif.reconcile(model, ROWS, eliminate=eliminate)
    assert together.failed == [2, 3, 4] and not together.warnings
    assert [sample.chi_square for sample in together.samples] == pytest.approx([1 / 3, 0.25, 81.5, 144, 30.5**2 / 3])
    for row, sample in zip(ROWS, pickle.loads(pickle.dumps(together)).samples, strict=True):
        alone = {name: value for name, value in row.items() if name != "mode"}
        assert sample == sdif.reconcile(model.in_mode(row["mode"].lower()), alone, eliminate=eliminate).samples[0]
    assert together.to_records()[1]["operating mode"] == "summer"
    assert not together.steady.passed and together.steady.rows == 4


def test_an_empty_cell_takes_the_mode_that_is_asked_for():
    assert sdif.reconcile(sdif.parse(SEASONS).in_mode("summer"), ROWS).modes[:3] == ("summer", "summer", "holiday")


def test_the_column_of_modes_in_long_tables_and_in_averages(tmp_path):
    path, model = tmp_path / "long.csv", sdif.parse(SEASONS)
    rows = [(0, "", 30), (20, "summer", 0), (40, "summer", 1)]
    path.write_text("time,tag,value,mode\n" + "".join(f"2025-01-01 08:{t:02},heating,{v},{m}\n" for t, m, v in rows))
    assert sdif.readings(model, path).readings.modes == ["", "summer", "summer"]
    hourly = sdif.readings(model, path, every="1h").readings
    assert (hourly.modes, hourly.values.tolist()) == (["", "summer"], [[30], [0.5]])
    path.write_text(path.read_text() + "2025-01-01 08:40,supply,9,holiday\n")
    with pytest.raises(sdif.InputError, match="two modes"):
        sdif.readings(model, path)


def test_an_unknown_mode_in_a_table_is_an_error_at_its_cell(tmp_path):
    (tmp_path / "d.csv").write_text("mode,supply,heating\nsummer,1,0\nautumn,2,1\n")
    with pytest.raises(sdif.InputError, match=r"d.csv:3.*no mode 'autumn'"):
        sdif.reconcile(sdif.parse(SEASONS), tmp_path / "d.csv")


def test_precision_takes_the_mode_of_its_row():
    assert sdif.precision(sdif.parse(SEASONS), ROWS, row=2)["vent"].sigma == pytest.approx(2**0.5)


def test_constants_are_not_fitted_across_modes_in_silence():
    with pytest.raises(sdif.InputError, match="one mode at a time"):
        sdif.reconcile(sdif.parse(SEASONS + "constant product"), ROWS)
