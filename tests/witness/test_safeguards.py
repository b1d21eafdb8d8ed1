"""Each test here fails if one check of the search is taken away."""

import gmpy2
import numpy as np
import pytest

import sdif
from sdif.algebra.arithmetic import Floating, Twinned, Undecided
from sdif.algebra.jacobian import TwinnedMotions
from sdif.witness.effort import EFFORT
from sdif.witness.jacobian import _agree
from sdif.witness.numbers import to_precise
from sdif.witness.polish import Witness, finish
from sdif.witness.search import Search


def test_the_twin_tells_an_entry_of_noise_from_a_true_one():
    # The slope by k is exp(a) + a - b, which is zero only up to the error of the witness.
    for seed in range(4):
        result = sdif.analyse(sdif.parse("exp(a) + a = b\n(exp(a) + a - b)*k + c = d\nmeasured c, d"), seed=seed)
        assert (result["k"].kind, result["c"].kind) == ("unobservable", "redundant")


@pytest.mark.parametrize("size", ["1", "1e-320", "1e-900", "1e310"])
def test_noise_is_told_from_entries_outside_the_range_of_doubles(size):
    with gmpy2.context(precision=384):
        cells = np.array([gmpy2.mpfr(size)] * 2)
        twins = cells * (1 + np.array([gmpy2.exp2(-300), gmpy2.mpfr(0.001)]))
        doubtful = cells * (1 + gmpy2.exp2(-100))
    assert _agree(cells, twins, 384).tolist() == [True, False]
    with pytest.raises(Undecided):
        _agree(cells, doubtful, 384)


def test_residuals_in_few_bits_do_not_serve_for_slopes_in_more():
    system = Search(sdif.parse("y = x*exp(x)"), 0).problem(direct=True, pliable=False).system
    x, functions = to_precise(np.ones(2)), {}
    with gmpy2.context(precision=100):
        system.residuals(x, functions)
    with gmpy2.context(precision=400):
        assert abs(min(system.cells(x, functions)) + 2 * gmpy2.exp(1)) < gmpy2.exp2(-390)


def twinned(*rows):
    arithmetic = Twinned(Floating(384), Floating(352))
    pairs = {i: {j: tuple(map(gmpy2.mpfr, pair)) for j, pair in enumerate(row)} for i, row in enumerate(rows)}
    return TwinnedMotions(pairs, 2, arithmetic, 0)


def test_an_elimination_that_its_twin_does_not_repeat_is_undecided():
    assert twinned([(1, 1), (2, 2)]).classify(()).moving == {0, 1}
    for held in ((), (0, 1)):
        with pytest.raises(Undecided):
            twinned([(1, 1), (2, 2.001)]).classify(held)


@pytest.mark.parametrize(("own", "twin", "rank"), [(1, 1 + 2**-40, 1), (1 + 2**-40, 1, 2)])
def test_a_row_that_cancels_only_in_one_of_the_twins_is_undecided(own, twin, rank):
    first = [(1, 1), (1, 1)]
    assert len(twinned(first, [(1, 1), (own, own)]).independent) == rank
    with pytest.raises(Undecided):
        len(twinned(first, [(1, 1), (own, twin)]).independent)


@pytest.mark.parametrize(("bound", "accepted"), [("1.4142135", False), ("1.4142135624", True)])
def test_a_point_that_polishes_to_outside_its_bounds_is_no_witness(bound, accepted):
    search = Search(sdif.parse(f"x^2 = 2\nvariable x with min = 0, max = {bound}"), 0)
    problem = search.problem(direct=True, pliable=False)
    with np.errstate(all="ignore"):
        point, forced = search.start(problem, EFFORT.unguided[0], None, None)
        point.x[0] = 1.4142135623
        assert isinstance(finish(problem, point, forced), Witness) == accepted


def test_a_branch_on_which_a_flow_runs_backwards_is_not_preferred(monkeypatch):
    # Starts of either sign come first, and half of those end at a negative root.
    signed = next(style for style in EFFORT.unguided if style.signed)
    monkeypatch.setattr(Search, "_plan", lambda *_: iter([signed] * 3 + [EFFORT.unguided[0]]))
    model = sdif.parse("F^2 = G\nvariable G with min = 3, max = 4")
    assert all(Search(model, seed).find()[0].values[0] > 0 for seed in range(8))


def test_a_bound_at_fault_is_named():
    result = sdif.analyse(sdif.parse("y = exp(x) + 5\nvariable y with max = 4\nmeasured x"))
    assert not result.ok and "max = 4 on y" in result.warnings[0]


def test_a_time_limit_ends_the_search(cli, models):
    done = cli("analyse", models / "cstr.eqn", "--time-limit", "0", "--json")
    assert done.code == 1 and not done.json["verified"] and "--time-limit" in done.err
    for command in ("diagnose", "reliability"):
        assert cli(command, models / "cstr.eqn", "--time-limit", "0").code == 1
    assert cli("design", models / "cstr.eqn", "--time-limit", "0").code == 0
    assert cli("analyse", models / "cstr.eqn", "--time-limit", "-1").code == 2


def test_the_search_does_not_depend_on_names(root):
    text = (root / "tests/cases/engineering/nearly_pure_feeds.eqn").read_text()
    renamed = text.replace("Tb", "a.flow").replace("Td", "b.flow").replace("V[", "c.temperature[")
    first, second = (Search(sdif.parse(each), 0).rough(1)[1].x for each in (text, renamed))
    assert first == pytest.approx(second, rel=1e-9)


COOLED_REACTOR = """
Q + F*1000*(T0 - T) + 90000*r = 0
r = 0.75*F
T = 500
T0 = 450 + F/1000
F = 1000
variable Q with max = 0, guess = 0
variable F with guess = 1000
variable T, T0 with guess = 500, min = 300
"""


@pytest.mark.parametrize("seed", range(3))
def test_a_duty_guessed_on_its_bound_of_zero_grows_to_its_size_in_a_few_steps(seed):
    search = Search(sdif.parse(COOLED_REACTOR), seed)
    before = search.steps_left
    assert search.find(starts=1) and before - search.steps_left < 30


def test_an_equation_that_only_shares_the_misfit_of_others_is_not_named():
    result = sdif.analyse(sdif.parse("circle: x^2 + y^2 = 1\nhyperbola: x*y = 2\nsum: z = x + w\nu = exp(z)"))
    assert result.witness["unclosed"] == ["circle", "hyperbola"]
