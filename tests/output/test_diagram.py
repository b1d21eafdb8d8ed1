"""What the flowsheet shows."""

import re

import pytest

import sdif
from benchmarks import layout
from sdif.analyses.report import outline
from sdif.output.diagram.drawing import flowsheet
from sdif.output.diagram.letters import letters
from sdif.output.diagram.symbols import shape_of, symbol


def drawn(model):
    review = outline(model, 0, False, None)
    return flowsheet(review, review.flowsheet)


def test_a_weak_check_is_not_drawn_as_a_check_and_its_figure_is_plain():
    text = "stream a: -> N\nstream b: N ->\nstream c: N ->\nmeasured a, b, c with sigma = 1%\n"
    page = sdif.report(sdif.parse(text + "variable b with nominal = 1000\nvariable c with nominal = 1"))
    assert re.findall(r"<title>(\w): (redundant|weak)<", page) == [
        ("a", "redundant"),
        ("b", "redundant"),
        ("c", "weak"),
    ]
    assert "weakly checked" in page and re.search(r"\d,\d00 %|\d,\d\d0 %", page) and not re.search(r"e\+\d+ ?%", page)


def test_a_name_is_not_cut_into_another():
    text = "include components\nset C = H2O, H2, acetaldehyde\nheater E: a -> b\nstack_H2O = 100*x[b,H2O]\n"
    texts = re.findall(
        r">([^<]+)</text>", drawn(sdif.parse(text + "measured stack_H2O, x[a,acetaldehyde]\ncandidate F[a]"))
    )
    assert {"H2O", "acetal…", "AT"} <= set(texts)


@pytest.mark.parametrize(
    ("name", "unit", "expected"),
    [
        ("V", "Nm3/h", "FT"), ("V", "kV", "ET"), ("Q", "m3/h", "FT"), ("Q", "MW", "JT"), ("P", "kW", "JT"),
        ("n", "rpm", "ST"), ("t", "°C", "TT"), ("drop", "kPa", "PT"), ("level", "%", "LT"), ("rho", "", "DT"),
        ("c", "mg/L", "AT"), ("k", "", "XT"),
    ],
)  # fmt: skip
def test_letters(name, unit, expected):
    assert letters(name, unit) == expected


def test_each_kind_for_sites_has_a_symbol_of_its_own():
    kinds = {
        "tank": (1, 1),
        "header": (2, 3),
        "absorber": (2, 2),
        "column": (2, 3),
        "cooling_tower": (2, 3),
        "flash": (1, 2),
    }
    symbols = [symbol(shape_of(kind), "U", *ports) for kind, ports in kinds.items()]
    assert len({own.svg for own in symbols}) == len(kinds) and not any(own.boxed for own in symbols)


def test_the_loops_of_two_circuits_do_not_cross():
    assert layout.crossings([[(0, 1), (2, 1)], [(1, 0), (1, 2)]]) == 1
    assert layout.crossings(layout.lines_in(drawn(sdif.load(layout.FOLDER / "chiller_plant.eqn")))) == 0


def test_a_tank_has_one_gauge():
    assert drawn(sdif.parse("include flows\ntank T: a -> b\nmeasured stock[T]")).count("data-sensor") == 1
