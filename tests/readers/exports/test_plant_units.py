"""Units as plants write them, against the factors of NIST Special Publication 811 (2008), appendix B."""

import pytest

from sdif.readers.common.unit_conversion import Incompatible, conversion, is_doubtful


@pytest.mark.parametrize(
    ("stated", "wanted", "factor"),
    [
        ("kbbl/d", "m3/d", 158.9873),
        ("MMbbl", "bbl", 1e6),
        ("1/min", "rpm", 1),
        ("rpm", "Hz", 1 / 60),
        ("rpm", "rad/s", 0.1047198),
        ("Mt/a", "t/a", 1e6),
        ("kt/a", "tpa", 1000),
        ("MT/h", "kg/h", 1000),
        ("kNm3/h", "Nm3/h", 1000),
        ("kJ/kg.K", "J/(kg K)", 1000),
        ("W/m2.K", "kW/(m2 K)", 0.001),
        ("MG/L", "g/L", 0.001),
        ("Mg/h", "kg/h", 1000),
        ("ML/d", "m3/d", 1000),
        ("inH2O", "Pa", 249.082),
        ("Meters/Second", "km/h", 3.6),
        ("g/kg", "wt%", 0.1),
        ("mol/mol", "mol%", 100),
        ("cP", "Pa s", 0.001),
        ("klb/h", "kg/h", 453.5924),
    ],
)
def test_factors(stated, wanted, factor):
    assert conversion(stated, wanted).factor == pytest.approx(factor, rel=1e-5)


@pytest.mark.parametrize("unit", ["Mm3/d", "MM3/d", "km3/h", "Mbbl/d", "Mt/h", "MG/D", "MSm3/d"])
def test_what_differs_by_trade_is_not_guessed(unit):
    assert is_doubtful(unit)
    assert conversion(unit, "mm3/d") is None
    assert conversion(unit, unit).factor == 1


@pytest.mark.parametrize(("stated", "wanted"), [("kg/kg", "mol%"), ("m3/m3", "wt%"), ("mmol/mol", "g/kg")])
def test_fractions_are_of_three_kinds(stated, wanted):
    with pytest.raises(Incompatible):
        conversion(stated, wanted)


def test_a_prefix_goes_only_on_a_unit_that_takes_one():
    assert conversion("kft", "m") is None
