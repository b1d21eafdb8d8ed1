"""Templates, includes and the library of units."""

import pickle

import pytest

import sdif
from sdif.model import limits
from sdif.readers.eqn.templates import Templates

C = 3
STREAM = C + 2  # The degrees of freedom of one stream, after Gibbs and Duhem.
HEAD = "set C = A, B, D\nparam nu[C] = -1, 1, 0\nfunction law(T, x[C])\nfunction Kx(T)\nfunction rise(F)\n"
STATES = "standalone P[Streams], T[Streams]\n"
# The unit, and its degrees of freedom at each level. Those of the energy level are the textbook's (Kwauk, as tabled in
# Seader and Henley, chapter 5), less one for a unit that is adiabatic here.
UNITS = [
    ("mixer U: a, b -> c", 2, 2 * C, 2 * C + 6 - 1),
    ("mixer U: a, b -> c with Q", 2, 2 * C, 2 * C + 6),
    ("splitter U: a -> b, c", 2, C + 1, C + 5 - 2),  # With no heat and no drop in pressure.
    ("splitter U: a -> b, c, d", 3, C + 2, STREAM + 2),
    ("heater U: a -> b", 1, C, C + 4),
    ("cooler U: a -> b with dP = 1", 1, C, C + 3),
    ("valve U: a -> b", 1, C, STREAM + 1),
    ("pump U: a -> b", 1, C, STREAM + 2),
    ("pump U: a -> b with efficiency = 0.7", 1, C, STREAM + 1),
    ("compressor U: a -> b with efficiency = 0.7", 1, C, STREAM + 1),
    ("turbine U: a -> b with efficiency", 1, C, STREAM + 2),
    ("exchanger U: a, b -> c, d", 2, 2 * C, 2 * STREAM + 3),
    ("exchanger U: a, b -> c, d with UA = 5", 2, 2 * C, 2 * STREAM + 2),
    ("flash U: a -> v, b with Q", 2, 2 * C, C + 4),
    ("separator U: a -> b, c", 2, 2 * C, STREAM + C + 4),
    ("reactor U: a -> b with nu = nu, Q", 1, C + 1, STREAM + 3),
    ("kinetic_reactor U: a -> b with nu = nu, rate = law, Q", 1, C + 1, STREAM + 2),
    ("equilibrium_reactor U: a -> b with nu = nu, Keq = Kx, Q", 1, C + 1, STREAM + 2),
    # The textbook's 2N + C + 9, less N and the feed stage, N - 1 heat leaks, and all but two of N + 1 pressures; with
    # no heat and no drop in pressure at the divider.
    ("column U: a -> b, c with N = 3, feed_stage = 2", 2, 2 * C, STREAM + 5),
    ("column U: a -> b, c with N = 3, feed_stage = 1, saturated", 2, 2 * C, STREAM + 4),
    # These are counted as what goes in, and what is left to choose of what comes out.
    ("column U: a, e -> b, d, c with N = 4, feed_stage = 2, draw_stage = 3", 4, 4 * C, 2 * STREAM + 5 + 1),
    ("column U: a -> b, v, c with N = 3, feed_stage = 2, draw_stage = 3", 3, 3 * C, STREAM + 5 + 1),
    ("header U: a, b -> c, d", 3, 2 * C + 1, 2 * STREAM + 2),  # Its pressure, and the split.
    ("header U: a, b -> c, d, e with letdown = d, vent = e", 4, 2 * C + 2, 2 * STREAM + 5),  # Three pressures.
    ("tank U: a -> b", 3, 2 * C + 1, 2 * STREAM + 2),  # What it held, and the outlet's flow and pressure.
    ("absorber U: a, b -> c, d", 3, 3 * C, 2 * STREAM + C + 3),
    ("absorber U: a, b -> c, d with removal = 1/2", 3, 2 * C, 2 * STREAM + 3),
    ("stripper U: a -> b, c", 2, 2 * C, STREAM + C + 4),
    ("stripper U: a, e -> b, c with removal = 1/2", 3, 2 * C, 2 * STREAM + 4),
    ("cooling_tower U: a, b -> v, c, d", 4, 3 * C + 1, 2 * STREAM + C + 3),
    ("cooling_tower U: a, b -> v, c, d with cycles = 4", 3, 3 * C, 2 * STREAM + C + 2),
    ("pump U: a -> b with curve = rise", 1, C, STREAM + 1),
    ("pump U: a -> b with curve = rise, speed", 1, C, STREAM + 2),
    ("valve U: a -> b with curve = rise", 1, C, STREAM + 1),  # Its opening, and not its drop in pressure.
]


@pytest.mark.parametrize(("unit", "flows", "components", "energy"), UNITS, ids=[row[0] for row in UNITS])
def test_degrees_of_freedom(unit, flows, components, energy):
    for level, expected in (("flows", flows), ("components", components), ("energy", energy)):
        phases = "set Vapour = v\n" if " v," in unit else ""
        result = sdif.analyse(sdif.parse(f"include {level}\n{HEAD}{phases}{unit}"))
        assert (result.freedom, result.ok) == (expected, True), level


@pytest.mark.parametrize("unit", dict.fromkeys(row[0] for row in UNITS if " with " not in row[0]))
def test_each_unit_can_leak(unit):
    model = sdif.parse(f"include flows\n{unit} with leak\nmeasured F[Streams]" + ", stock[U]" * ("tank" in unit))
    assert sdif.diagnose(model).faults["leak[U]"].detectable


def test_the_reactor_and_flash_has_the_same_classes(models):
    plain, units = (sdif.load(models / f"reactor_flash{suffix}.eqn") for suffix in ("", "_units"))
    expected, found = sdif.analyse(plain), sdif.analyse(units)
    assert {name: found[name].kind for name in plain.variables} == {n: v.kind for n, v in expected.variables.items()}
    assert units.sensors == plain.sensors and sdif.design(units).cost == sdif.design(plain).cost
    assert sum(bool(line.partition("#")[0].strip()) for line in units.source.splitlines()) <= 50


def values(text, readings):
    sample = sdif.reconcile(sdif.parse(text + f"\nmeasured {', '.join(readings)} with sigma = 0.01"), readings).samples[
        0
    ]
    return {name: estimate.value for name, estimate in sample.variables.items()}


def test_numbers_that_can_be_worked_by_hand():
    found = values(
        "include energy\nfunction h(T) = 4*T\nexchanger X: a, b -> c, d with UA\ncooler E: d -> e",
        {"F[a]": 2, "F[b]": 2, "T[a]": 90, "T[c]": 50, "T[b]": 20, "T[e]": 30},
    )
    assert [found[name] for name in ("Q[X]", "T[d]", "UA[X]", "Q[E]")] == pytest.approx([320, 60, 320 / 30, 240])
    found = values(
        "include energy\nset C = A, B, D\nset R = one, two\nparam nu[R,C] = -1, 1, 0, 0, -2, 1\n"
        "param heat[R] = -10, 4\nfunction h(T) = T\nreactor U: a -> b with nu = nu, reactions = R, dH = heat",
        {"F[a]": 10, "x[a,A]": 0.8, "x[a,B]": 0.2, "T[a]": 18, "F[b]": 9, "x[b,A]": 4 / 9},
    )
    assert [found[name] for name in ("extent[U,one]", "extent[U,two]", "T[b]")] == pytest.approx([4, 1, 24])


WATER = "include energy\nfunction h(T, P) = 4*T + P/10\n"


@pytest.mark.parametrize(
    ("text", "readings", "expected"),
    [
        (
            WATER + "header U: a, b -> c, d with letdown = d",
            {"F[a]": 1, "F[b]": 3, "F[d]": 1, "T[a]": 200, "T[b]": 100, "P[a]": 50, "P[b]": 50, "P[c]": 50, "P[d]": 10},
            {"F[c]": 3, "T[c]": 125, "T[d]": 126},
        ),
        (
            WATER + "function rise(F) = interp(F, 0, 10, 20, 9, 8, 4)\npump U: a -> b with curve = rise, speed = 1/2",
            {"F[a]": 7.5, "P[a]": 1},
            {"P[b]": 1 + 6 / 4},
        ),
        (
            WATER + "function Kv(z) = 10*z\nvalve U: a -> b with curve = Kv",
            {"F[a]": 12, "P[a]": 5, "P[b]": 1},
            {"opening[U]": 0.6},
        ),
        (
            "include components\nset C = A, B\nparam e[C] = 9/10, 0\nabsorber U: a, b -> c, d with removal = e",
            {"F[a]": 10, "x[a,A]": 0.5, "F[b]": 20, "x[b,A]": 0.025},
            {"F[c]": 5.5, "x[d,A]": 5 / 24.5},
        ),
        (
            "include flows\ncooling_tower U: a, b -> v, c, d with cycles = 4",
            {"F[a]": 99, "F[b]": 8, "F[d]": 99},
            {"F[v]": 6},
        ),
    ],
)
def test_numbers_of_the_kinds_for_sites(text, readings, expected):
    found = values(text, readings)
    assert {name: found[name] for name in expected} == pytest.approx(expected)


def test_a_tank_mixes_what_it_held_with_what_came():
    model = sdif.parse(
        "include energy\nset C = A, B\nfunction h(T) = 4*T\ntank U: a -> b with period = 2\n"
        "measured F[a], stock[U], x[a,A], x[b,A], T[b] with sigma = 0.01"
    )
    rows = {"F[a]": [5, 5], "stock[U]": [30, 34], "x[a,A]": [0.9, 0.9], "x[b,A]": [0.1, 0.3], "T[b]": [20, 30]}
    last = sdif.reconcile(
        model, [dict(zip(rows, row, strict=True)) for row in zip(*rows.values(), strict=True)]
    ).samples[-1]
    assert last.passed and [last.variables[name].value for name in ("F[b]", "T[a]")] == pytest.approx([3, 60])


def test_a_kind_of_ones_own_needs_no_word_on_its_leak():
    kind = "include flows\nunit pot: a -> b, c with leak = 0\n    balance: a -> b, c with leak = leak\nend\n"
    assert (
        sdif.diagnose(sdif.parse(kind + "pot U: p -> q, r with leak\nmeasured F[Streams]")).faults["leak[U]"].detectable
    )
    with pytest.raises(sdif.InputError, match="leak"):
        sdif.parse("include flows\nunit pot: a -> b\n    F[a] = F[b]\nend\npot U: p -> q with leak")


def test_an_index_from_a_table():
    model = sdif.parse(
        "set S = a, b\nparam inlet[1..2] = a, b\nparam next[1..2] = 2, 1\ny[N] = F[inlet[next[N]]] for N in 1..2"
    )
    assert list(map(str, model.equations)) == ["y[1] = F[b]", "y[2] = F[a]"]


def test_thermodynamics_is_swapped_without_touching_the_flowsheet():
    plant, readings = (
        "include energy\nheater E: a -> b with dP = 0\n",
        {"F[a]": 1, "T[a]": 300, "T[b]": 350, "P[a]": 1e6},
    )
    assert values(plant, readings)["Q[E]"] is None
    water = 'function h(T, P) = props("H", "T", T, "P", P, "Water")'
    assert values(plant + water, readings)["Q[E]"] == pytest.approx(209_000, rel=2e-3)


TRAIN = """
unit stage: many feeds -> out with gain = 2, bias
    own inner
    inner = sum(F[s] for s in feeds)
    law: F[out] = gain*inner + sum(bias if given(bias))
end
unit pair: inlet -> outlet with gain = 3
    own between
    stage first: inlet -> between with gain = gain
    stage second: between -> outlet
end
pair T[i]: s[i] -> s[i+1] with gain = i for i in 1..3 if i != 2
stage S: s[2], s[4] -> last with bias = 1/2
measured F[s[1]], F[s[3]]
"""


def test_templates_nest():
    model = sdif.parse(TRAIN)
    texts = {equation.label: str(equation) for equation in model.equations}
    assert texts["T[3].first.law"] == "F[between[T,3]] = 3*inner[T,3,first]"
    assert texts["S.law"] == "F[last] = 2*inner[S] + 0.5" and len(texts) == 10
    assert [unit.name for unit in model.flowsheet.units] == ["T[1]", "T[3]", "S"]
    assert sdif.analyse(model)["F[last]"].kind == "observable" and pickle.loads(pickle.dumps(model)).composed


def test_conditions():
    text = "set C = a, b, c\nset L = a, b\nparam k[C] = 1, 0, 2\n"
    text += "e[i]: y[i] = sum(k[j]*x[j] for j in C if j != i and k[j] > 0) for i in C if i not in L or i = a\n"
    model = sdif.parse(text + "z = 1 if not k[b]\nz = 2 if k[b]\nmeasured y[i] for i in L if not i == b")
    assert list(map(str, model.equations)) == ["y[a] = 2*x[c]", "y[c] = x[a]", "z = 1"] and list(model.sensors) == [
        "y[a]"
    ]
    assert model.as_typed(model.equations[2]) == "z = 1"


@pytest.mark.parametrize(
    "name",
    [
        "unit",
        "end",
        "own",
        "needs",
        "include",
        "default",
        "many",
        "any",
        "and",
        "or",
        "not",
        "if",
        "this",
        "given",
        "Streams",
        "fluid",
        "interp",
        "carries",
        "of",
    ],
)
def test_no_new_word_is_reserved(name):
    model = sdif.parse(f"{name}: {name} = 2*y + sin({name})\nz = y +\n  {name}\nstream s: {name} ->\nmeasured {name}")
    assert list(model.sensors) == [name]
    assert sdif.parse(f"function {name}(a)\ny = {name}(x)\nset S = {name}x\nw[i] = 1 for i in S").variables[0] == "y"


@pytest.mark.parametrize(
    ("text", "line", "message"),
    [
        ("include flows\nheter E: a -> b", 2, "did you mean 'heater'"),
        ("heater E: a -> b", 1, "add: include flows"),
        ("include flows\nheater E: a, c -> b", 2, "takes 1 inlet, but has 2"),
        ("include flows\nheater E: a -> b\nvalve V: a -> c", 3, "already enters 'E'"),
        ("include flows\nheater E: a -> b\nvalve E: b -> c", 3, "already a unit 'E'"),
        ("include flows\nheater E: a -> b with dp = 1", 2, "did you mean 'dP'"),
        ("include flows\nheater E: a b -> c", 2, "a comma or 'with' is missing"),
        ("include flows\nheater E: a, b", 2, "needs an arrow"),
        ("include flows\nheater: a -> b", 2, "needs a name"),
        ("include energy\nexchanger X: a, b -> c, d with UA = 105 m2", 2, "looks like the unit of 105"),
        ("param A = 105 m2", 1, "looks like the unit of 105"),
        ("include components\nheater E: a -> b", 1, "needs the components"),
        ("include components\nset C = A\nreactor R: a -> b", 3, "needs the stoichiometry"),
        ("include components\nset C = A\nparam nu[C] = 1\nreactor R: a -> b with nu = mu", 4, "did you mean 'nu'"),
        ("include energy\nflash D: a -> v, l", 2, "first outlet in the set Vapour"),
        ("include energy\nfunction h(t) = t\nheater E: a -> b", 2, "is offered only T, P, x"),
        ("include energy\nset C = A, B\nfunction h(T, x) = T*x\nheater E: a -> b", 3, "write a family"),
        ("include energy\nparam P = 3\nheater E: a -> b", 2, "the library uses 'P'"),
        ("include flows\nheater E-101: a -> b", 2, "`E-101` goes in backticks"),
        ("include flows\nheater E: S-1 -> b", 2, "`S-1` goes in backticks"),
        ("include flows\nheater E: a -> b, Q = 5", 2, "settings follow 'with'"),
        ("include flows\nexchanger E: a -> b, c -> d", 2, "all inlets come before"),
        ("include flows\npump P1: a -> b with efficiency = 75%", 2, "as a fraction"),
        ("include flows\nheater E: a -> b\nmeasured T[a]", 3, "needs 'include energy'"),
        ("include energy\nheater E: a -> b\nmeasured E.Q", 3, r"did you mean 'Q\[E\]'"),
        ("include energy\nset C = A\ncolumn K: a -> b, c with N = 2, feed_stage = 3", 3, "feed_stage from 1 to N"),
        ("include flows\ninclude energy\nheater E: a -> b", 2, "one level"),
        ("include enrgy", 1, "did you mean 'energy'"),
        ('include "other.eqn"', 1, "no file is opened"),
        ("unit u: a -> b\nF[a] = F[b]", 1, "no 'end'"),
        ("unit u: a -> b\nparam k = 1\nend", 2, "cannot stand inside"),
        ("unit u: a -> b\nu inner: a -> b\nend\nu U: c -> d", 4, "contain itself"),
        ("unit u: a -> b with k = k\nF[a] = k\nend\nu U: c -> d", 4, "depends on itself"),
        ("unit u: a -> b\na = b\nend\nu U: c -> d", 4, "is a stream; write"),
        ("own x\ny = 1", 1, "none is open"),
        ("y = x if x > 1", 1, "'x' is not a parameter"),
    ],
)
def test_mistakes(text, line, message):
    with pytest.raises(sdif.InputError, match=message) as caught:
        sdif.parse(text)
    assert (caught.value.problems[0].file, caught.value.problems[0].line) == ("<text>", line)


def test_an_error_points_to_the_instance_and_to_the_template():
    with pytest.raises(sdif.InputError) as caught:
        sdif.parse("unit u: a -> b with k\n  F[a] = F[b]/k\nend\nu U: c -> d with k = 0")
    problem = caught.value.problems[0]
    assert (problem.line, problem.note.line) == (4, 2) and "u U: " in problem.message and "F[b]/k" in str(problem)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("include flows\nheater E: a -> b with Q = 5", "'Q' has no effect"),
        ("include flows\nheater E: a -> product\nvalve V: prodcut -> c", "are they one stream"),
        ("include energy\nset Vapour = vap\nheater E: a -> b", "'vap' is no stream"),
    ],
)
def test_warnings(text, message):
    assert [message in warning.message for warning in sdif.parse(text).warnings] == [True]


def test_includes(cli, tmp_path, monkeypatch):
    (tmp_path / "parts").mkdir()
    (tmp_path / "parts/a.eqn").write_text('include "b.eqn"\ny = k*x')
    (tmp_path / "parts/b.eqn").write_text("param k = 2\nz = y")
    (tmp_path / "m.eqn").write_text('include "parts/a.eqn"\ninclude "parts/b.eqn"\nw = z\nmeasured x')
    assert sdif.analyse(sdif.load("m.eqn"))["w"].kind == "observable"
    assert len(sdif.parse('include "a.eqn"', include_from="parts").equations) == 2
    assert "include" not in sdif.to_eqn(sdif.load("m.eqn")) and cli("convert", "m.eqn", "-o", "parts/b.eqn").code == 2
    (tmp_path / "parts/b.eqn").write_text("param k = 2\nz = y +* 2")
    assert cli("analyse", "m.eqn").err.startswith("parts/b.eqn:2:")
    (tmp_path / "parts/b.eqn").write_text('include "../m.eqn"')
    assert "include each other: m.eqn, parts/a.eqn, parts/b.eqn, m.eqn" in cli("analyse", "m.eqn").err
    monkeypatch.setattr(limits, "FILE_BYTES", 70)
    assert "with this file, the model is past the limit" in cli("analyse", "m.eqn").err


def test_instances_count_towards_the_limits(monkeypatch):
    monkeypatch.setattr(limits, "EQUATIONS", 100)
    doubling = "".join(f"unit u{k}: ->\nu{k + 1} a: ->\nu{k + 1} b: ->\nend\n" for k in range(18))
    with pytest.raises(sdif.InputError, match="past the limit"):
        sdif.parse(doubling + "unit u18: ->\nx = 1\nend\nu0 U: ->")


@pytest.mark.parametrize("name", ["reactor_flash_units", "ammonia_loop", "preheat_train"])
def test_convert_writes_the_plain_equations(cli, models, name):
    model, text = sdif.load(models / f"{name}.eqn"), cli("convert", models / f"{name}.eqn").out
    plain = sdif.parse(text)
    assert not model.warnings and not plain.composed and (plain.sensors, plain.faults) == (model.sensors, model.faults)
    assert [str(equation) for equation in plain.equations] == [str(equation) for equation in model.equations]


TABLE = """stream,from,to,kind,with,measured,phase,level,components
feed,,E1,heater,dP = 0,yes,,energy,"A, B"
hot,E1,D-1,flash,,no,,,
top,D-1,,,,yes,vapour,,
bottom,D-1,,,,no,,,
"""


def test_a_stream_table_gives_the_same_model(tmp_path):
    written = sdif.parse(
        "include energy\nset C = A, B\nset Vapour = top\nheater E1: feed -> hot with dP = 0\n"
        "flash `D-1`: hot -> top, bottom\nmeasured F[feed], F[top]"
    )
    (tmp_path / "t.csv").write_text(TABLE)
    for model in (sdif.load(tmp_path / "t.csv"), sdif.parse('include energy\ninclude "t.csv"', include_from=tmp_path)):
        assert [e[:3] for e in model.equations] == [e[:3] for e in written.equations]
        assert (model.sensors, model.flowsheet.units) == (written.sensors, written.flowsheet.units)
    (tmp_path / "t.csv").write_text(TABLE.replace("energy", ""))
    network = sdif.load(tmp_path / "t.csv")
    assert network.variables[0] == "feed" and [unit.kind for unit in network.flowsheet.units] == ["heater", "flash"]
    (tmp_path / "t.csv").write_text(TABLE.replace("flash", "flsah"))
    with pytest.raises(sdif.InputError, match=r"t.csv:3:1: .*did you mean 'flash'"):
        sdif.load(tmp_path / "t.csv")


OWN_HEATER = "unit heater: a -> b\n  halved: F[b] = F[a]/2\nend\n"


@pytest.mark.parametrize("head", [f"include flows\n{OWN_HEATER}", f"{OWN_HEATER}include flows\n"])
def test_a_kind_of_ones_own_replaces_the_librarys_wherever_it_stands(head):
    model = sdif.parse(head + "heater E: x -> y")
    assert [equation.label for equation in model.equations] == ["E.halved"]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("include energy\nheater E: x -> y with dP = 1, dP = 2", "'dP' is given twice"),
        ("unit pipe: a -> b with k, k\nend", "'k' stands twice"),
        (OWN_HEATER * 2, "already defined on line 1"),
    ],
)
def test_what_is_given_twice_is_refused(text, message):
    with pytest.raises(sdif.InputError, match=message):
        sdif.parse(text)


@pytest.mark.parametrize(
    "twice", ["    k{0} one: a -> b\n    k{0} two: c -> d\n", "    k{0} part[i]: a[i] -> b[i] for i in 1..2\n"]
)
def test_templates_that_double_are_refused_before_any_is_written_out(monkeypatch, twice):
    text = "unit k0: p -> q\n" + "".join(f"    e{k}: F[p] = F[q]\n" for k in range(9)) + "end\n"
    text += "".join(f"unit k{k + 1}: p -> q\n    own a, b, c, d\n{twice.format(k)}end\n" for k in range(18))
    monkeypatch.setattr(Templates, "_instance", None)
    with pytest.raises(sdif.InputError, match="past the limit of 1,500,000 statements"):
        sdif.parse(text + "k18 top: s1 -> s2")
