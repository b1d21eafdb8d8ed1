"""A trivial root with no dependent rows, which partings have failed to leave, is not the last word."""

import pytest

import sdif
from sdif.witness import search
from sdif.witness.start import Origin, draw

# Either x = y and r = 1, or x = (r + 1)/(r^2 + r + 1) for any r.
PHASES = "ln(y) = ln(r*x)\nln(1 - y) = ln((1 - x)/r^2)\nvariable x, y with min = 0, max = 1\n"
TRIVIAL, APART = {"x": 0.3, "y": 0.3, "r": 1}, {"x": 3 / 7, "y": 6 / 7, "r": 2}
# With a stand-in, the search cannot simply stay at the guesses.
GUESSED = PHASES + "function h(x)\nq = h(x)\n" + "".join(f"variable {n} with guess = {v}\n" for n, v in APART.items())
GUESSED += "variable q with guess = 1\n"


def analyse(monkeypatch, text, trivial_starts):
    """So many fresh starts lie on the trivial root, and the later ones on the true one."""
    starts = iter([TRIVIAL] * trivial_starts)

    def scripted(problem, style, rng, sides=None, origin=None):
        values = origin.values if origin and not origin.pliable else next(starts, APART)
        return draw(problem, style._replace(jitter=0), rng, sides, Origin(values, {}, False))

    monkeypatch.setattr(search, "draw", scripted)
    monkeypatch.setattr(search, "partings", lambda *_: ())
    return sdif.analyse(sdif.parse(text))


@pytest.mark.parametrize("smoothed", ["", "z = sqrt((x + 2)^2 + 1e-8)"], ids=["first", "beside a smoothed switch"])
def test_equal_values_in_one_equation_get_a_rival(monkeypatch, smoothed):
    found = analyse(monkeypatch, PHASES + smoothed, 1)
    assert found.ok and found["r"].kind == "unobservable"


def test_equal_values_with_different_guesses_get_a_rival(monkeypatch):
    monkeypatch.setattr(search, "meeting_equals", lambda *_: set())  # As in a large flowsheet.
    found = analyse(monkeypatch, GUESSED, 1)
    assert found.ok and found["r"].kind == "unobservable"
    assert not any("trivial root" in warning for warning in found.warnings)


def test_a_witness_that_the_operating_point_belies_is_named(monkeypatch):
    found = analyse(monkeypatch, GUESSED, 100)
    assert any("'y' and 'x' are equal in the solution found" in warning for warning in found.warnings)
