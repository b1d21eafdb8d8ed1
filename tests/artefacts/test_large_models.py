"""What spares the test of rounding work in a flowsheet changes none of its answers."""

import gmpy2
import numpy as np
import pytest

import sdif
from sdif.artefacts.parametric_matrix import shifted, step_of
from sdif.artefacts.rounding import _relevant
from sdif.artefacts.sampled_jacobian import SampledJacobian
from sdif.artefacts.traced_elimination import BITS
from sdif.engine.engine import Engine
from sdif.witness.search import Search

PLAIN = "a*b = 1.234\na + b^3 = 4.567\nc = a*d"
ILL_CONDITIONED = "a*b = 1.234\na*b + b/10^10 = 1.234 + 4.567/10^10\nc = a*d"
PIPES = "\nG[i] = G[i-1] for i in 1..160\nmeasured G[0]"


def slope_by(text, spelling, follows, monkeypatch):
    """How the first entry of the Jacobian changes with a constant."""
    model = sdif.parse(text)
    if not follows:
        monkeypatch.setattr(SampledJacobian, "_followed", lambda *_: None)
    with gmpy2.context(precision=BITS), np.errstate(all="ignore"):
        matrix = SampledJacobian(model, range(3), (), Search(model, 0).find()[0].origin, {}, 10**7)
        before = matrix.sample(0, {})[0]((0, 0))
        if follows and text == PLAIN:
            monkeypatch.setattr(matrix, "_polished", lambda *_: pytest.fail("the plant was solved again"))
        return matrix.sample(0, shifted({}, [spelling], 0))[0]((0, 0)) - before


@pytest.mark.parametrize(("text", "spelling"), [(PLAIN, "1.234"), (PLAIN, "4.567"), (ILL_CONDITIONED, "4.567")])
def test_a_shift_that_is_followed_gives_what_solving_again_does(text, spelling, monkeypatch):
    followed, solved = (slope_by(text, spelling, follows, monkeypatch) for follows in (True, False))
    assert solved and abs(followed - solved) < 1e-20 * abs(solved)


def test_rounding_that_changes_a_class_of_a_flowsheet_is_mended():
    text = "Q = 0.333*F*T\nR = F*T*w/3\nw = 1 + u - v\nu = v\nS = Q - R\nmeasured S, F" + PIPES
    assert sdif.analyse(sdif.parse(text), exact=True)["T"].kind == "observable"
    assert sdif.analyse(sdif.parse(text))["T"].kind == "unobservable"


def test_rounding_that_changes_nothing_costs_a_flowsheet_no_second_search(monkeypatch):
    cold, find = [], Search.find

    def watched(search, sides=None, origin=None, **options):
        cold.append(origin is None)
        return find(search, sides, origin, **options)

    monkeypatch.setattr(Search, "find", watched)
    engine = Engine(
        sdif.parse("S = (0.333 - 1/3)*F*T + F*F + T\nR = (0.333 - 1/3)*F*T*u + F*T\nR = u*u\nmeasured F, T" + PIPES)
    )
    assert len(cold) > 1 and sum(cold) == 1 and not engine.artefacts


def test_halving_finds_each_constant_that_matters_with_a_trial_for_one_half_only():
    truth = {f"1.{k:03}": 0.0 for k in range(64)} | {"1.007": 0.3, "1.040": -2e12, "1.041": 0.6, "1.050": 1e-4}
    trials = []

    def change(spellings):
        trials.append(spellings)
        return gmpy2.fsum([truth[spelling] * gmpy2.mpfr(step_of(spelling, 1)) for spelling in spellings])

    with gmpy2.context(precision=BITS):
        shares = dict(_relevant(list(truth), change(list(truth)), change))
    assert shares == pytest.approx({"1.007": 0.3, "1.040": 2e12, "1.041": 0.6}) and len(trials) == 12
