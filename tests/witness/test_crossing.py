"""The other sides of switches are reached whatever the seed. Classes are compared with each side written out."""

import random

import numpy as np
import pytest

import sdif
from benchmarks.rewritings import with_an_alias
from sdif.artefacts import corners
from sdif.witness import crossing
from sdif.witness.crossing import Crossing
from sdif.witness.degenerate import meeting_equals
from sdif.witness.descend import Dependence, Step
from sdif.witness.effort import EFFORT
from sdif.witness.problem import SearchProblem
from sdif.witness.search import Search
from sdif.witness.start import Origin
from sdif.witness.tour import Tour

SEEDS = range(4)
PRESSURES = """
    function pa(T) = exp(20.79 - 2788.5/(T - 52.36))
    function pb(T) = exp(20.91 - 3096.5/(T - 53.67))
"""
# A gas that hardly dissolves keeps a trace of liquid in being above the dew point, so both sides have every phase.
WET_GAS = """
    La + Va = Fa
    Lb + Vb = Fb
    L = La + Lb + 1e-6*L
    V = Va + Vb + G
    pa(Te)*La/L = P*Va/V
    pb(Te)*Lb/L = P*Vb/V
    P*(Fa/pa(Td) + Fb/pb(Td)) = Fa + Fb + G + 1e-5
    Te = {switch}
    variable La, Lb, Va, Vb, Fa, Fb, L, V, G with min = 0, guess = 0.5
    variable T, Te, Td with min = 280, max = 700, guess = 340
    variable P with min = 50000, guess = 101325
    measured T
"""
NEARLY_PURE = """
    P = 0.99999*pa(Tb) + 0.00001*pb(Tb)
    1 = 0.99999*P/pa(Td) + 0.00001*P/pb(Td)
    first: T1 = {first}
    second: Te = {second}
    F = V + L
    0.99999*F = V*y + L*x
    0.00001*F = V*v + L*w
    y*P = x*pa(Te)
    v*P = w*pb(Te)
    x + w = y + v
    variable T, T1, Te, Tb, Td with min = 0, guess = 298.15
    variable P with min = 0, guess = 101325
    variable F, V, L with guess = 0.5
    variable x, y, v, w with min = 0, max = 1, guess = 0.5
    measured F, T
"""


def classes(*texts, seed=0):
    """The class that a variable has in all these models, or else unknown."""
    results = [sdif.analyse(sdif.parse(text), seed=seed) for text in texts]
    kinds = {name: {result[name].kind for result in results} for name in results[0].variables}
    return {name: own.pop() if len(own) == 1 else "unknown" for name, own in kinds.items()}


@pytest.mark.parametrize("seed", SEEDS)
def test_a_side_is_reached_though_a_phase_must_shrink_to_a_trace_on_the_way(seed):
    smoothed = PRESSURES + WET_GAS.format(switch="0.5*(T + Td - sqrt((T - Td)^2 + 2.5e-7))")
    result = sdif.analyse(sdif.parse(smoothed), seed=seed)
    assert result["Te"].note == "observable in one regime, unobservable in another"
    assert not any("one side" in warning for warning in result.warnings)


@pytest.mark.parametrize("seed", [*SEEDS, 9])
def test_a_nearly_pure_stream_is_read_between_its_bubble_and_dew_points(seed):
    first, second = "0.5*(T + Tb + sqrt((T - Tb)^2 + 1e-4))", "0.5*(T1 + Td - sqrt((T1 - Td)^2 + 2.5e-7))"
    result = sdif.analyse(sdif.parse(PRESSURES + NEARLY_PURE.format(first=first, second=second)), seed=seed)
    assert [artefact.equations for artefact in result.artefacts if artefact.cause == "smoothing"] == [
        ("first", "second")
    ]
    both_phases = classes(PRESSURES + NEARLY_PURE.format(first="T", second="T1"))
    assert {name: verdict.kind for name, verdict in result.variables.items()} == both_phases


def test_two_nearly_pure_streams_are_both_read_so_however_they_are_written(root):
    model = sdif.load(root / "tests/cases/engineering/nearly_pure_feeds.eqn")
    after = sdif.analyse(with_an_alias(model, random.Random(0)).model)
    # A balance, and no stream of one phase, gives each flow: so no sensor is checked, and every fraction is known.
    assert {verdict.kind for verdict in after.variables.values()} == {"nonredundant", "observable"}


def pure_stream(T, V, y, v):
    """At one atmosphere, with fractions that are only about right."""
    Tb = 353.2554
    fractions = {"x": 0.99999, "w": 0.00001, "y": y, "v": v}
    return {
        "P": 101325,
        "T": T,
        "T1": max(T, Tb),
        "Te": Tb,
        "Tb": Tb,
        "Td": Tb,
        "F": 50,
        "V": V,
        "L": 50 - V,
    } | fractions


def test_a_side_of_a_ten_thousandth_of_a_kelvin_is_entered_and_left_with_the_pressure_kept():
    text = PRESSURES + NEARLY_PURE.format(first="max(T, Tb)", second="min(T1, Td)")
    crossing = Crossing(Search(sdif.parse(text.replace("with guess = 0.5", "with min = 0")), 0), False)
    liquid = crossing.beside(Origin(pure_stream(T=330, V=0, y=0.999996, v=0.000004), {}, False)).origin
    boiling = crossing.to({0: 1}, liquid).origin
    vapour = crossing.to({1: 1}, boiling).origin
    assert boiling.values["Tb"] < boiling.values["T"] < boiling.values["Td"] < boiling.values["Tb"] + 0.001
    assert boiling.values["V"] > 0.01 * boiling.values["F"]
    assert vapour.values["T"] > vapour.values["Td"] and vapour.values["L"] < 1e-4 * vapour.values["F"]
    assert vapour.values["P"] == pytest.approx(liquid.values["P"], rel=0.5)


def test_a_flow_that_starts_on_its_bound_of_zero_is_seen_to_be_zero():
    search = Search(sdif.parse("V = k*max(dP, 0)\nF = V + L\nvariable V with min = 0"), 0)
    witness = search.at(Origin({"V": 0, "k": 2, "dP": -1, "F": 3, "L": 3}, {}, False), {0: -1})
    assert search.model.names(witness.zero_variables) == ("V",)


def test_a_zero_that_one_side_forces_is_moved_on_the_other():
    search = Search(sdif.parse("T + if(u > 0, x, 0) = S\nT^3 + T = S^3 + S\ny = x*k\nS = 2"), 0)
    values = {"T": 2, "S": 2, "x": 0, "k": 3, "y": 0}
    forcing, free = (search.at(Origin({**values, "u": side}, {}, False), {0: side}) for side in (1, -1))
    assert set(search.model.names(forcing.zero)) == {"x", "y"} and not free.zero_variables


def test_the_switch_next_to_a_lacking_phase_is_turned_first(monkeypatch):
    values = {"y": 2, "a": 1, "b": 2, "V": 0, "k": 2, "dP": -1, "F": 3, "L": 3}
    guesses = "".join(f"variable {name} with guess = 1\n" for name in values)
    search = Search(sdif.parse("y = max(a, b)\nV = k*max(dP, 0)\nF = V + L\n" + guesses), 0)
    witness, turned = search.at(Origin(values, {}, False), {1: -1}), []
    monkeypatch.setattr(Crossing, "to", lambda _, sides, origin: turned.append(sides))
    Tour(search, [witness], {}, [0, 1], hard=[]).complete()
    assert turned[0] == {1: 1}


def selectors(seed):
    """Units that each pass on one of two signals: the text with switches, and the two with every branch written out."""
    rng, texts = random.Random(seed), ["", "", ""]
    for k in range(8):
        a, b = f"a{k}*u{k}", f"b{k}"
        switch = rng.choice([f"max({a}, {b})", f"min({a}, {b})", f"if({a} > {b}, {a}, {b})"])
        switch = rng.choice([switch, f"({a} + {b} - abs({a} - {b}))/2"])
        names = [f"a{k}", f"u{k}", b, f"y{k}"]
        rest = "".join(f"variable {name} with min = 0, guess = {rng.randint(1, 300)}\n" for name in names)
        rest += f"measured {', '.join(rng.sample(names, rng.randint(1, 3)))}\n"
        texts = [f"{text}y{k} = {right} + 0*{a}*{b}\n{rest}" for text, right in zip(texts, (switch, a, b), strict=True)]
    return texts


@pytest.mark.parametrize("seed", SEEDS)
def test_each_kind_of_switch_is_seen_on_both_sides(seed):
    switched, *branches = selectors(seed)
    assert classes(switched, seed=seed) == classes(*branches)


def test_a_class_that_changes_only_with_two_switches_turned_together():
    guesses = "variable a, y, z with guess = 9\nvariable b with guess = 5\nvariable c with guess = 2\n"
    # b shows in z only between a and c. The guesses have it below a, and above c.
    text = "y = max(a, b)\nz*w = min(y, c)\nmeasured z, w, a, c\n"
    assert classes(text + guesses)["b"] == "unknown"


def test_an_operating_point_keeps_a_nearly_pure_liquid_below_its_bubble_point():
    first, second = "0.5*(T + Tb + sqrt((T - Tb)^2 + 1e-4))", "0.5*(T1 + Td - sqrt((T1 - Td)^2 + 2.5e-7))"
    smoothed = PRESSURES + NEARLY_PURE.format(first=first, second=second)
    solved = sdif.analyse(sdif.parse(smoothed + "T = 340\nP = 101325\nF = 1"), exact=True, witness=True)
    assert solved.witness["values"]["V"] < -1  # So much leaks through the corner.
    result = sdif.analyse(sdif.parse(sdif.to_eqn(sdif.parse(smoothed), guesses=solved.witness["values"])))
    # With no vapour, the liquid is the feed, whatever the pressure.
    assert {name for name, verdict in result.variables.items() if verdict.kind == "observable"} == set("VLxw")


def test_a_switch_that_stays_smoothed_for_want_of_a_hard_solution_is_named(monkeypatch, root):
    monkeypatch.setattr(corners, "_hard_solution", lambda *_: None)
    result = sdif.analyse(sdif.load(root / "tests/cases/hard_models/nearly_pure_liquid.eqn"))
    assert any("stays smoothed" in warning for warning in result.warnings)


def test_another_smoothed_solution_is_tried_if_the_first_leads_to_no_hard_one(monkeypatch):
    attempts = iter([lambda *_: None, corners._hard_solution])
    monkeypatch.setattr(corners, "_hard_solution", lambda *arguments: next(attempts)(*arguments))
    switches = "T1 = 0.5*(T + Tb + sqrt((T - Tb)^2 + 1e-4))\nTe = 0.5*(T1 + Td - sqrt((T1 - Td)^2 + 2.5e-7))\n"
    bounds = "Td = Tb + Tb/1000000\nvariable Tb with min = 380, max = 390\nvariable T with min = 340, max = 350"
    assert [len(artefact.equations) for artefact in sdif.analyse(sdif.parse(switches + bounds)).artefacts] == [2]


def test_an_infinite_slope_does_not_stop_the_test_of_dependence():
    search = Search(sdif.parse("y = 2 + sqrt(abs(x))\nz = x*y"), 0)
    problem = search.problem(True, False)
    with np.errstate(all="ignore"):
        point, _ = search.start(problem, EFFORT.as_given, None, Origin({"x": 0, "y": 2, "z": 0}, {}, False))
        assert not Dependence(problem.system, point).rows(search.rng)[1]


def crossed(text, sides, values):
    search = Search(sdif.parse(text), 0)
    origin = search.find()[0].origin
    across = Crossing(search, False).to(sides, origin._replace(values=values))
    return across.origin.values


def test_a_switch_that_need_not_follow_stays_on_its_side():
    values = crossed("y = max(a, b)\nz = max(a, c)", {0: -1}, {"a": 10, "b": 5, "c": 9.9, "y": 10, "z": 10})
    assert values["y"] == pytest.approx(values["b"]) and values["b"] > values["a"] > values["c"]


def test_a_switch_that_must_follow_does():
    values = crossed("y = max(a, b)\nz = max(a, c)\nc = b", {0: -1}, {"a": 10, "b": 5, "c": 5, "y": 10, "z": 10})
    assert values["z"] == pytest.approx(values["b"]) and values["b"] > values["a"]


VALVE = "F = 2 + sqrt(max(dP, 0))\ny = max(a, b)"


def test_a_valve_opens_though_its_law_has_no_value_while_it_is_shut():
    values = crossed(VALVE, {0: 1}, {"F": 2, "dP": -3, "a": 1, "b": 2, "y": 2})
    assert values["F"] == pytest.approx(2 + values["dP"] ** 0.5) and values["dP"] > 0


def test_a_shut_valve_does_not_hold_up_another_switch():
    values = crossed(VALVE, {1: 1}, {"F": 2, "dP": -3, "a": 1, "b": 2, "y": 2})
    assert values["a"] > values["b"] and values["dP"] < 0


def test_a_step_that_would_leave_the_law_of_an_open_valve_is_shortened():
    values = crossed("F = 2 + sqrt(max(a - c, 0))\ny = max(a, b)", {1: -1}, {"F": 3, "a": 9, "b": 2, "c": 8, "y": 9})
    assert values["b"] > values["a"]


def test_a_side_that_no_crossing_reaches_is_sought_from_new_starts(monkeypatch):
    monkeypatch.setattr(Crossing, "to", lambda *_: None)
    result = sdif.analyse(sdif.parse("y = max(a, b)\nvariable a, b with guess = 9\nmeasured y"))
    assert result["a"].kind == "unknown" and not result.warnings


def test_values_that_are_only_very_near_are_no_trivial_root():
    problem = SearchProblem(sdif.parse("x^2 + y^2 = z"))
    assert meeting_equals(problem, np.array([2, 2, 8.0])) == {0, 1}
    assert not meeting_equals(problem, np.array([2, 2 + 1e-11, 8.0]))


def test_sides_that_cannot_be_reached_take_fewer_steps_where_each_step_is_slow(monkeypatch):
    text = """
        y[i] = max(x[i], 1) for i in 1..30
        x[i] = 3 + sin(u[i]) for i in 1..30
        G[i] = G[i-1] for i in 1..500
    """
    model, steps = sdif.parse(text), []
    monkeypatch.setattr(crossing, "Step", lambda *given, **options: steps.append(1) or Step(*given, **options))
    assert "only ever seen on one side" in sdif.analyse(model).warnings[-1]
    taken = len(steps)
    monkeypatch.setattr(type(EFFORT), "crossing_cost_for", lambda *_: 1)
    sdif.analyse(model)
    assert taken < (len(steps) - taken) / 2
