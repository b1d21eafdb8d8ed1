"""Blind spots and second solutions, against derivations, ranks by NumPy, and roots by SymPy."""

import random

import numpy as np
import pytest
import sympy

import sdif

TEE = """
mass: a + b = F
energy: a*Ta + b*Tb = F*T
variable a, b, F with min = 0
variable Ta, Tb, T with min = 5, max = 95
measured F, Ta, Tb, T with sigma = 1
"""


def caveats(text, **options):
    return sdif.caveats(sdif.parse(text), **options)


def test_a_blind_spot_reads_as_an_equation_of_the_model():
    (spot,) = caveats(TEE).blind_spots
    assert set(spot.condition.split(" = ")) == set(spot.variables) == {"Ta", "Tb"} and spot.loses == ("a", "b")
    assert len(sdif.parse(TEE + spot.condition).equations) == 3


@pytest.mark.parametrize(
    "limits",
    [
        "assume Ta > Tb",
        "variable Ta with min = 60\nvariable Tb with max = 40",
        "variable Tb with max = 50\nvariable Ta with min = 50",
    ],
)
def test_what_lies_outside_the_operating_range_or_on_its_edge_is_none(limits):
    assert not caveats(TEE.replace("variable Ta, Tb, T with min = 5, max = 95", limits)).blind_spots


def test_a_condition_that_takes_a_flow_of_zero_is_none():
    text = "F = a + b\nF*y = a*x\nQ = k*(x - y)\nF*h = a*g + b*e\nvariable x, y with min = 0.1"
    assert not caveats(text + "\nmeasured F, x, y, Q").blind_spots  # x = y only if b = 0.


TWO_TEES = (
    TEE
    + """
c + d = G
c*Uc + d*Ud = G*U
variable c, d, G with min = 0
measured G, Uc, Ud, U with sigma = 1
"""
)


@pytest.mark.parametrize(("Tb", "first"), [(78, "a"), (20, "c")])
def test_the_nearest_comes_first(Tb, first):
    row = {"F": 10, "Ta": 80, "Tb": Tb, "T": 79, "G": 10, "Uc": 50, "Ud": 40, "U": 45}
    spots = caveats(TWO_TEES, at=row).blind_spots
    assert len(spots) == 2 and spots[0].loses[0] == first
    near = next(spot.nearness for spot in spots if "a" in spot.loses)
    assert near.sigmas == pytest.approx((80 - Tb) / 2**0.5) and {round(near.left), round(near.right)} == {80, Tb}


def test_equal_properties_come_down_to_equal_temperatures():
    text = "function h(T)\nheating_of_the_oil = F*(h(T_leaving_the_coil) - h(T_entering_the_coil))"
    (spot,) = caveats(text + "\nmeasured heating_of_the_oil, T_leaving_the_coil, T_entering_the_coil").blind_spots
    assert set(spot.condition.split(" = ")) == {"T_leaving_the_coil", "T_entering_the_coil"}


def test_a_blind_spot_that_needs_a_negative_temperature_comes_last(models):
    spots = sdif.caveats(sdif.load(models / "swartz_exchangers.eqn")).blind_spots
    assert set(spots[0].variables) == {"TD1", "TD2"} and all(spot.negative for spot in spots[1:]) and spots[1:]


def test_a_large_block_is_named_and_a_blind_spot_behind_it_is_found(models):
    found = sdif.caveats(sdif.load(models / "reactor_flash_units.eqn"))
    assert not found.complete and "too long" in found.notes[0]
    assert ("F_jacket",) in [spot.loses for spot in found.blind_spots if set(spot.variables) == {"T_jacket", "T_water"}]


def test_a_search_that_runs_out_of_time_says_so():
    from sdif.analyses.caveats import caveats_with
    from sdif.engine.engine import Engine

    engine = Engine(model := sdif.parse(TEE + "y^2 = T"))
    engine.time_limit = 0
    found = caveats_with(model, engine)
    assert not found.complete and not found.unique and "blind spot found" in found.summary


@pytest.mark.parametrize("seed", range(8))
def test_each_blind_spot_of_a_random_blend_loses_rank_and_none_is_missed(seed):
    """Three feeds, known by two properties of which some are numbers. They are lost where a determinant vanishes."""
    rng = random.Random(seed)
    rows = [[rng.choice((f"{p}{k}", f"{p}{k}", str(rng.randint(1, 9)))) for k in range(3)] for p in "xy"]
    names = [entry for row in rows for entry in row if not entry.isdigit()]
    lines = ["f0 + f1 + f2 = F", "variable f0, f1, f2, F with min = 0", f"measured F, x, y, {', '.join(names)}"]
    lines += [
        " + ".join(f"{e}*f{k}" for k, e in enumerate(row)) + f" = F*{p}" for p, row in zip("xy", rows, strict=True)
    ]
    factors = sympy.factor_list(sympy.Matrix([[1, 1, 1], *rows]).det())[1]
    spots = caveats("\n".join(lines)).blind_spots
    found = [sympy.S(" - (".join(spot.condition.replace("^", "**").split(" = ")) + ")") for spot in spots]
    assert len(found) == len(factors)
    assert all(any(sympy.cancel(ours / factor).is_number for ours in found) for factor, _ in factors)


@pytest.mark.parametrize(
    ("text", "verdict"),
    [
        ("y = x^2", "ambiguous"),
        ("y = x^2\nvariable x with min = 0", "unique"),
        ("y = x^2\nassume x < 0", "unique"),
        ("y = x^2\nz = x^3\nmeasured z", "unique"),
        ("y = x*abs(x)", "unique"),
        ("y = x^3 + x", "unique"),
        ("y = exp(-8750/x)", "unique"),
        ("y = x - 1/x", "ambiguous"),  # It rises everywhere, but has a pole.
        ("y = x + 1/x\nvariable x with min = 0", "ambiguous"),
        ("y = x + 1/x\nvariable x with min = 1", "unique"),
        ("y = 1.8*x + 0.002*x^2\nvariable x with min = -400", "unique"),
        ("function h(T)\ny = h(x)", "unique"),
        ("function h(T)\ny = h(x) + 2*h(x + 1)", "unique"),
        ("function h(T)\nfunction g(T)\ny = h(x) + g(x)", "open"),  # One may rise as the other falls.
        ("y = sin(x)", "ambiguous"),
        ("y = sin(x)\nz = cos(x)\nmeasured z", "undecided"),  # A further turn is no second solution.
        ("y = abs(x - 3)", "ambiguous"),
        ("y = x + u\n2*x^2 = 3*u^2\nvariable x, u with min = 0", "unique"),
        ("y = x + u\n2*x^2 = 3*u^2", "ambiguous"),
        ("y = x*u\nz = x + u\nmeasured z\nvariable x, u with min = 0", "ambiguous"),
        ("y = x^2\nu = x + 0*y\nvariable u with min = 0", "open"),  # A bound further on rules the other root out.
        ("y = x + a*u\nz = u*a\nmeasured z", "not ambiguous"),
    ],
)
def test_one_solution_or_two(text, verdict):
    found = caveats(text + "\nmeasured y")
    (word,) = [word for word in ("unique", "ambiguous", "undecided") if "x" in getattr(found, word)]
    assert word in {"open": ("undecided", "ambiguous"), "not ambiguous": ("unique", "undecided")}.get(
        verdict, [verdict]
    )


@pytest.mark.parametrize("seed", range(15))
def test_a_cubic_is_unique_or_ambiguous_as_its_roots_say(seed):
    rng = random.Random(seed)
    a, b, low = rng.randint(-6, 6), rng.randint(-9, 9), rng.choice((-5, 0, 2))
    x = rng.uniform(low, 5)
    y = x**3 + a * x**2 + b * x
    found = caveats(f"y = x^3 + {a}*x^2 + {b}*x\nvariable x with min = {low}, max = 5, nominal = {x}\nmeasured y")
    roots = [root.real for root in np.roots([1, a, b, -y]) if abs(root.imag) < 1e-9 and low < root.real < 5]
    assert found.basis == "the operating point" and bool(found.ambiguous) == (len(roots) > 1)
    values = sorted([x, *(other.values["x"] for other in found.second_solutions)])
    assert values == pytest.approx(sorted(roots), abs=1e-5) and not (found.unique and len(roots) > 1)


def test_the_bound_that_is_offered_settles_it():
    text = "y = (x - 7)^2\nvariable x with nominal = 9\nmeasured y\n"
    (other,) = caveats(text).second_solutions
    assert other.values == {"x": pytest.approx(5)} and other.sensors == ("x",)
    assert other.bound == "variable x with min = 7" and caveats(text + other.bound).unique == ("x",)


def test_the_command_and_a_mode(cli, tmp_path):
    (tmp_path / "m.eqn").write_text(TEE + "mode hot_only: b = 0")
    assert "not observable: a, b" in cli("caveats", "m.eqn").out
    assert cli("caveats", "m.eqn", "--csv").out.splitlines()[1].startswith("blind spot,")
    assert cli("caveats", "m.eqn", "--mode", "hot_only", "--json").json["blind_spots"] == []
