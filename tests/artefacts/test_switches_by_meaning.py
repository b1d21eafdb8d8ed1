"""A smoothed switch is one however it is spelt. The classes expected are those of the hard switch, by hand."""

import pytest

import sdif
from sdif.artefacts.smoothing import smoothings

LOWER = """
    variable Pa, Pout with min = 3, max = 5, guess = 4
    variable Pb with min = 8, max = 10, guess = 9
    measured Pa, Pout
"""
SHUT = """
    gap = Pd - Ps
    Fin = Fout + slip
    variable Ps with min = 1, max = 2
    variable Pd with min = 6, max = 9
    measured Fin, Fout, Ps
"""


@pytest.mark.parametrize(
    "switch",
    [
        "0 = 2*square - 2*(Pa - Pb)^2\nPout = 0.5*(Pa + Pb - sqrt(square + 1e-6))",
        "square = (Pa - Pb)^2\ntotal = square + 1e-6\nalias = total\nPout = 0.5*(Pa + Pb - sqrt(alias))",
        "z = 1000*(Pa - Pb)\nPout = 0.5*(Pa + Pb - sqrt(z^2 + 1)/1000)",
        "s^2 - 1e-6 = (Pa - Pb)^2\nPout = 0.5*(Pa + Pb - s)\nvariable s with min = 0",
        "s^2 = (Pa - Pb)^2 + 1e-6\n2*Pout = Pa + Pb - s\ns^2 + 2*Pout = (Pa - Pb)^2 + 1e-6 + Pa + Pb - s\nassume s > 0",
        "e = exp(20*(Pa - Pb))\nPout = Pa - log(1 + e)/20",
        "z = 20*(Pa - Pb)\nPout = Pa - log(1 + exp(z))/20",
        "d = 1 + exp(-60*(Pb - Pa))\nPout = Pb + (Pa - Pb)/d",
    ],
)
def test_the_lower_of_two_pressures(switch):
    result = sdif.analyse(sdif.parse(switch + LOWER))
    assert result.ok
    assert (result["Pb"].kind, result["Pa"].kind) == ("unobservable", "redundant")


@pytest.mark.parametrize(
    "switch",
    [
        "Pd*slip + Pd*gap = Pd*sqrt(slip^2 + gap^2 + 1e-10)",
        "root = sqrt(slip^2 + gap^2 + 1e-10)\nslip + gap = root",
        "both = slip + gap\nboth = sqrt(slip^2 + gap^2 + 1e-10)",
        "a = slip^2\nslip + gap = sqrt(a + gap^2 + 1e-10)",
    ],
)
def test_a_shut_check_valve(switch):
    result = sdif.analyse(sdif.parse(switch + SHUT))
    assert result.ok
    assert (result["Pd"].kind, result["Fin"].kind) == ("unobservable", "redundant")


def test_a_length_is_no_complementarity():
    assert smoothings(sdif.parse("r = sqrt(a^2 + b^2 + 1e-10)\nr = a + 2*b")) == []


def test_a_true_tie_stays_smooth():
    """A pure liquid boils and condenses at one point, so the second switch is on its corner when both are hard."""
    model = sdif.parse("""
        Tb = 340 + 0.0004*P
        Td = 340 + 0.0004*P
        first: t1 = 0.5*(T + Tb + sqrt((T - Tb)^2 + 1e-4))
        second: Te = 0.5*(t1 + Td - sqrt((t1 - Td)^2 + 2.5e-7))
        variable P with min = 120000, max = 140000
        variable T with min = 370, max = 379
        measured P, T
    """)
    assert [artefact.equations for artefact in sdif.analyse(model).artefacts] == [("first",)]


def test_the_side_on_which_two_phases_are_one_is_left_out():
    model = sdif.parse("s*u = sqrt(u^2 + 1e-8)\nx^2 + 1 = y^2 + 2 + s\nvariable x, y with min = 0")
    values = sdif.analyse(model, witness=True).witness
    assert (values["found"], values["values"]["s"]) == (1, pytest.approx(1))
