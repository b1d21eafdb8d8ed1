"""Flowsheets as libraries write them: each rate has a name and a guess of zero, and the other guesses are defaults."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import sdif
from sdif.witness.approach import approach
from sdif.witness.effort import EFFORT
from sdif.witness.rates import RatesWrittenOut
from sdif.witness.search import Search

SLUDGE = """
param N = 2
set C = food, oxygen, ammonia, eaters, nitrifiers
set Dissolved = food, oxygen, ammonia
set Solid = eaters, nitrifiers
set R = grow, nitrify, die, fade
F[0] = feed + back
F[0]*c[0,j] = feed*c_feed[j] + back*c_back[j] for j in C
F[i] = F[i-1] for i in 1..N
stay[i]*F[i] = 1000 for i in 1..N
rate[i,grow] = 4/86400*c[i,food]/(0.01 + c[i,food])*
    c[i,oxygen]/(0.0002 + c[i,oxygen])*c[i,eaters] for i in 1..N
rate[i,nitrify] = 0.5/86400*c[i,ammonia]/(0.001 + c[i,ammonia])*
    c[i,oxygen]/(0.0004 + c[i,oxygen])*c[i,nitrifiers] for i in 1..N
rate[i,die] = 0.3/86400*c[i,eaters] for i in 1..N
rate[i,fade] = 0.05/86400*c[i,nitrifiers] for i in 1..N
extent[i,r] = 1000*rate[i,r] for i in 1..N for r in R
made[i,food] = extent[i,die] + extent[i,fade] - 1.5*extent[i,grow] for i in 1..N
made[i,oxygen] = 1000/3600*air[i]*(0.008 - c[i,oxygen]) -
    0.5*extent[i,grow] - 18*extent[i,nitrify] for i in 1..N
made[i,eaters] = extent[i,grow] - extent[i,die] for i in 1..N
made[i,ammonia] = -0.08*extent[i,grow] - 4*extent[i,nitrify] for i in 1..N
made[i,nitrifiers] = extent[i,nitrify] - extent[i,fade] for i in 1..N
F[i-1]*c[i-1,j] + made[i,j] = F[i]*c[i,j] for i in 1..N for j in C
back = 0.5*F[N]
back*c_back[j] = 0.5*F[N]*c[N,j] for j in Dissolved
back*c_back[j] = 0.98*F[N]*c[N,j] for j in Solid
variable F[0..N], feed, back with min = 0, guess = 1
variable c[0..N,C], c_feed[C], c_back[C] with min = 0, guess = 0.1
variable air[1..N], stay[1..N] with min = 0, guess = 4
variable rate[1..N,R], extent[1..N,R], made[1..N,C] with guess = 0
measured feed, back, c_feed[C], air[1..N], c[N,ammonia]
feed = 0.05
"""
PARTS = ("food", "oxygen", "ammonia", "eaters", "nitrifiers")


def change(_, state, c_feed, air):
    """The same two tanks in time, in kg/m3 a day."""
    tanks, flow = state.reshape(2, 5), 0.1 * 86400 / 1000
    inlet, changes = 0.5 * c_feed + np.array([0.5, 0.5, 0.5, 0.98, 0.98]) * tanks[1], []
    for (food, oxygen, ammonia, eaters, nitrifiers), aeration in zip(tanks, air, strict=True):
        grow = 4 * food / (0.01 + food) * oxygen / (0.0002 + oxygen) * eaters
        nitrify = 0.5 * ammonia / (0.001 + ammonia) * oxygen / (0.0004 + oxygen) * nitrifiers
        die, fade, blown = 0.3 * eaters, 0.05 * nitrifiers, 24 * aeration * (0.008 - oxygen)
        made = [die + fade - 1.5 * grow, blown - grow / 2 - 18 * nitrify, -0.08 * grow - 4 * nitrify]
        own = np.array([food, oxygen, ammonia, eaters, nitrifiers])
        changes.append(flow * (inlet - own) + [*made, grow - die, nitrify - fade])
        inlet = own
    return np.concatenate(changes)


@pytest.mark.parametrize("seed", range(3))
def test_the_solution_is_the_state_that_the_tanks_settle_in(seed):
    result = sdif.analyse(sdif.parse(SLUDGE), seed=seed, witness=True, time_limit=10)
    assert result.ok
    found = result.witness["values"]
    inputs = np.array([found[f"c_feed[{part}]"] for part in PARTS]), [found["air[1]"], found["air[2]"]]
    settled = solve_ivp(change, (0, 500), np.full(10, 0.005), "BDF", args=inputs, rtol=1e-9, atol=1e-13).y[:, -1]
    assert [found[f"c[{i},{part}]"] for i in (1, 2) for part in PARTS] == pytest.approx(settled, rel=1e-5)


def test_a_few_rates_in_a_larger_flowsheet():
    pipes = "G[i] = G[i-1] for i in 1..300\nvariable G[0..300] with guess = 1"
    search = Search(sdif.parse(SLUDGE + pipes), 0)
    assert not search.styles[0].kinetic
    assert search.find(first=len(search.styles) - 1, starts=1)


def test_a_balance_with_its_rates_written_out_needs_none_of_them():
    text = "r = 2*c*c\nextent = 3*r\nmade = -extent\nF*c0 + made = F*c\nF = G\nvariable F, G, c, c0 with guess = 1"
    problem = Search(sdif.parse(text), 0).problem(direct=True, pliable=False)
    rates, names = RatesWrittenOut(problem), problem.simplified.names
    assert {names[j] for j in np.flatnonzero(rates.outputs)} == {"r", "extent", "made"}
    for c0, closes in ((14, True), (15, False)):
        x = np.array([{"F": 2, "G": 2, "c": 2, "c0": c0}.get(name, np.nan) for name in names], float)
        assert (not rates.balances.residuals(x, {}).any()) == closes
        assert not rates.transport.residuals(x, {}).any()


def test_the_approach_ends_at_the_solution_that_is_nearest_to_the_start():
    search = Search(sdif.parse("a + b = 1e6\nvariable a, b with min = 0, guess = 1"), 0)
    problem = search.problem(direct=True, pliable=False)
    with np.errstate(all="ignore"):
        point, _ = search.start(problem, EFFORT.as_given, None, None)
        point.x[1] = 0.5
        approach(problem.system, point)
    # Steps of least norm alone would double b on the way.
    assert point.x == pytest.approx([1e6, 0.5], rel=0.05)


def test_a_rate_that_is_guessed_at_zero_takes_its_size_from_its_equations():
    search = Search(sdif.parse("r = 1e-9*c\ns = r*c\nvariable r, s with guess = 0\nvariable c with guess = 1"), 0)
    with np.errstate(all="ignore"):
        point, _ = search.start(search.problem(direct=True, pliable=False), search.styles[0], None, None)
    assert point.size[0] < 1e-7


def test_a_long_chain_of_sums_is_not_written_out_whole():
    text = "s[i] = s[i-1] + a[i]^2 for i in 1..1000\ns[0] = 0\nvariable a[1..1000] with guess = 1"
    problem = Search(sdif.parse(text), 0).problem(direct=True, pliable=False)
    assert 0 < RatesWrittenOut(problem).outputs.sum() < 300
