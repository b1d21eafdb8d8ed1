"""Whether `reconcile` converges wherever Ipopt does, on seeded plants, pipe networks and power grids.

Each solution is built first, in floats. Both solvers get the same equations, bounds, guesses and readings.
"""

import math
import random
from collections import Counter
from dataclasses import dataclass, field

import numpy as np

import sdif

ROWS = 6
SIZES, LARGE_SIZES = (10, 20), (50, 100, 200)  # Units, nodes or buses.
COLLAPSED = 0.01  # A flow below this, and below this share of its true value.
GROSS = 10  # Sigmas on one sensor, in the last row of each model.


@dataclass
class Case:
    values: dict[str, float] = field(default_factory=dict)
    equations: list[str] = field(default_factory=list)
    sigmas: dict[str, float] = field(default_factory=dict)
    bounds: dict[str, tuple[float, float]] = field(default_factory=dict)
    guesses: dict[str, float] = field(default_factory=dict)

    def add(self, rng, name, value, sigma, share, bounds=None, guess=None):
        self.values[name] = value
        if rng.random() < share:
            self.sigmas[name] = float(f"{sigma:.2g}")
        if bounds:
            self.bounds[name] = bounds
        if guess is not None:
            self.guesses[name] = guess

    @property
    def text(self):
        return "\n".join(
            [
                *self.equations,
                *(f"measured {name} with sigma = {sigma}" for name, sigma in self.sigmas.items()),
                *(f"variable {name} with min = {low}, max = {high}" for name, (low, high) in self.bounds.items()),
                *(f"variable {name} with guess = {guess}" for name, guess in self.guesses.items()),
            ]
        )

    def rows(self, seed):
        rng = random.Random(seed)
        rows = [{name: rng.gauss(self.values[name], s) for name, s in self.sigmas.items()} for _ in range(ROWS)]
        faulty = rng.choice(list(self.sigmas))
        rows[-1][faulty] += GROSS * self.sigmas[faulty]
        return rows


def plant(seed, units=8, shut=None):
    """Mixers, splitters, heaters, reactors and flashes, for two components. `shut()` may shut a splitter's branch."""
    rng, case, state = random.Random(seed), Case(), []

    def stream(flow, share, temperature):
        s = len(state)
        state.append((flow, share, temperature))
        case.add(rng, f"F{s}", flow, 0.02 * flow, 0.6, (0, 1e5))
        case.add(rng, f"x{s}", share, 0.01, 0.6, (0, 1))
        case.add(rng, f"T{s}", temperature, 1, 0.7, (200, 900))
        return s

    def balances(ins, outs, made="", duty=""):
        for term, extra in (("F{0}", ""), ("F{0}*x{0}", made), ("F{0}*(2 + x{0})*(T{0} - 200)", duty)):
            case.equations.append(f"{' + '.join(map(term.format, ins))}{extra} = {' + '.join(map(term.format, outs))}")

    def heat(*streams):
        return sum(state[s][0] * (2 + state[s][1]) * (state[s][2] - 200) for s in streams)

    def feed():
        return stream(rng.uniform(20, 200), rng.uniform(0.2, 0.8), rng.uniform(290, 400))

    pending = [feed()]
    for u in range(units):
        a, kind = pending.pop(rng.randrange(len(pending))), rng.choice(("mix", "split", "heat", "react", "flash"))
        (flow, x, T), part, hot = state[a], rng.uniform(0.2, 0.8), rng.uniform(320, 420)
        if kind == "mix":
            b = pending.pop() if pending else feed()
            total = flow + state[b][0]
            share = (flow * x + state[b][0] * state[b][1]) / total if total else x
            outs = [stream(total, share, 200 + heat(a, b) / (total * (2 + share)) if total else hot)]
            balances([a, b], outs)
        elif kind == "split":
            part = 0 if shut and shut() else part
            outs = [stream(flow * part, x, T), stream(flow * (1 - part), x, T)]
            case.equations.append(f"F{a} = F{outs[0]} + F{outs[1]}")
            case.equations += [f"{name}{s} = {name}{a}" for name in "xT" for s in outs]
        else:
            made = ""
            if kind == "heat":
                outs = [stream(flow, x, hot)]
            elif kind == "react":
                outs = [stream(flow, x * flow / (flow + 9000 * math.exp(-2000 / hot)), hot)]
                made = f" - 9000*exp(-2000/T{outs[0]})*x{outs[0]}"
            else:
                liquid = x * rng.uniform(0.5, 0.9)
                vapour = 3 * liquid / (1 + 2 * liquid)
                boiled = flow * min((x - liquid) / (vapour - liquid), 0.9) if vapour > x else 0.5 * flow
                for _ in range(200 if flow else 0):  # The liquid that closes the balance at this boil-up.
                    liquid = flow * x / (flow - boiled + boiled * 3 / (1 + 2 * liquid))
                outs = [stream(boiled, 3 * liquid / (1 + 2 * liquid), hot), stream(flow - boiled, liquid, hot)]
                case.equations += [f"x{outs[0]} = 3*x{outs[1]}/(1 + 2*x{outs[1]})", f"T{outs[0]} = T{outs[1]}"]
            case.add(rng, f"Q{u}", heat(*outs) - heat(a), 100, 0.3)
            balances([a], outs, made, f" + Q{u}")
        pending += outs
    return case


def switch(case, name, shut):
    """A factor that is 1 or 0, and is read exactly; none without `shut`."""
    if shut is None:
        return ""
    case.values[name], case.sigmas[name] = 0 if shut() else 1, 0
    return f"{name}*"


def pipes(seed, nodes=12, shut=None):
    """A looped water network with Hazen-Williams losses, whose flows may run either way.

    With `shut`, each pipe has a valve whose position is known, and `shut()` says whether it is closed.
    """
    rng, case = random.Random(seed), Case()
    heads = [60 - 0.8 * k + rng.uniform(-1, 1) for k in range(nodes)]
    links = {(rng.randrange(max(0, k - 4), k), k) for k in range(1, nodes) for _ in range(rng.choice((1, 2)))}
    for k, head in enumerate(heads):
        case.add(rng, f"H{k}", head, 0.05, 0.6)
    for i, k in sorted(links):
        resistance, drop = rng.randrange(200, 5000), heads[i] - heads[k]
        valve = switch(case, f"u{i}_{k}", shut)
        flow = math.copysign((abs(drop) / resistance) ** (1 / 1.852), drop) * case.values.get(f"u{i}_{k}", 1)
        case.add(rng, f"Q{i}_{k}", flow, 0.0005, 0.3)
        case.equations.append(f"{valve}(H{i} - H{k}) = {resistance}*Q{i}_{k}*abs(Q{i}_{k})^0.852")
    for node in range(nodes):
        terms = [(1 if k == node else -1, f"Q{i}_{k}") for i, k in sorted(links) if node in (i, k)]
        case.add(rng, f"d{node}", sum(sign * case.values[name] for sign, name in terms), 0.001, 0.6)
        case.equations.append(f"d{node} = " + " + ".join(f"{sign}*{name}" for sign, name in terms))
    return case


def grid(seed, buses=8, shut=None):
    """AC power flow, from the usual flat start. With `shut`, each line has a breaker, as a pipe has a valve."""
    rng, case, leaving = random.Random(seed), Case(equations=["a0 = 0"]), {}
    for k in range(buses):
        case.add(rng, f"v{k}", rng.uniform(0.95, 1.05), 0.004, 0.5, (0.5, 1.5), 1)
        case.add(rng, f"a{k}", rng.uniform(-0.1, 0.1) if k else 0, 1, 0, (-1, 1), 0)
    lines = {(rng.randrange(max(0, k - 4), k), k) for k in range(1, buses) for _ in range(rng.choice((1, 2)))}
    for ends in sorted(lines):
        g, b = rng.randint(1, 6), rng.randint(4, 20)
        breaker = switch(case, f"s{ends[0]}_{ends[1]}", shut)
        for i, k in (ends, ends[::-1]):
            along, across = f"(v{i}^2 - v{i}*v{k}*cos(a{i} - a{k}))", f"v{i}*v{k}*sin(a{i} - a{k})"
            for kind, formula in (("p", f"{g}*{along} + {b}*{across}"), ("q", f"{b}*{along} - {g}*{across}")):
                formula = f"{breaker}({formula})" if breaker else formula
                case.add(rng, f"{kind}{i}_{k}", _value(formula, vars(math) | case.values), 0.01, 0.3)
                case.equations.append(f"{kind}{i}_{k} = {formula}")
                leaving.setdefault(f"{kind.upper()}{i}", []).append(f"{kind}{i}_{k}")
    for name, flows in leaving.items():
        case.add(rng, name, sum(case.values[flow] for flow in flows), 0.01, 0.5)
        case.equations.append(f"{name} = {' + '.join(flows)}")
    return case


FAMILIES = {"plants": plant, "pipe networks": pipes, "power grids": grid}


def _value(formula, names):
    """Of a formula that this module wrote."""
    return eval(formula.replace("^", "**"), dict(names))


class Ipopt:
    def __init__(self, case):
        import casadi

        self.case, self.names = case, list(case.values)
        x, y = casadi.SX.sym("x", len(self.names)), casadi.SX.sym("y", len(case.sigmas))
        symbols = {name: x[j] for j, name in enumerate(self.names)}
        symbols |= {"exp": casadi.exp, "sin": casadi.sin, "cos": casadi.cos, "abs": casadi.fabs}
        equations = casadi.vertcat(*(_value(text.replace("=", "- (") + ")", symbols) for text in case.equations))
        weights = casadi.SX.sym("w", len(case.sigmas))
        cost = sum(((symbols[name] - y[k]) * weights[k]) ** 2 for k, name in enumerate(case.sigmas))
        quiet = {"print_time": False, "show_eval_warnings": False, "ipopt": {"print_level": 0, "sb": "yes"}}
        self.solver = casadi.nlpsol(
            "fit", "ipopt", {"x": x, "p": casadi.vertcat(y, weights), "f": cost, "g": equations}, quiet
        )
        self.low, self.high = np.array([case.bounds.get(name, (-np.inf, np.inf)) for name in self.names]).T

    def fit(self, row, start=None):
        """The chi-square and the solution, or None."""
        start = [(self.case.guesses | row).get(name, 1) for name in self.names] if start is None else start
        y = np.array([row[name] for name in self.case.sigmas])
        weights = ~np.isnan(y) / np.array(list(self.case.sigmas.values()))
        found = self.solver(x0=start, p=[*np.nan_to_num(y), *weights], lbx=self.low, ubx=self.high, lbg=0, ubg=0)
        return (float(found["f"]), found["x"].full().ravel()) if self.solver.stats()["success"] else None


def compare(case, seed):
    """How each row came out. A solution of Ipopt's at which a flow has collapsed is no solution."""
    rows, ipopt, outcomes = case.rows(seed), Ipopt(case), []
    result = sdif.reconcile(sdif.parse(case.text), rows)
    flows = [j for j, name in enumerate(ipopt.names) if name[0] == "F"]
    least = np.minimum(COLLAPSED, COLLAPSED * np.array([case.values[ipopt.names[j]] for j in flows]))
    for number, row in enumerate(rows):
        own, peer = result.sample(number, explain=False).chi_square, ipopt.fit(row)
        if peer is None or (peer[1][flows] < least).any():
            outcomes.append("neither" if own is None else "only sdif")
        elif own is None:
            outcomes.append("only Ipopt")
        else:
            same = math.isclose(own, peer[0], rel_tol=1e-3, abs_tol=1e-3)
            outcomes.append("same" if same else "sdif lower" if own < peer[0] else "Ipopt lower")
    return outcomes


def main(seeds=range(40), large_seeds=range(9)):
    kinds = ("same", "sdif lower", "Ipopt lower", "only sdif", "only Ipopt", "neither")
    print(f"| rows of | size | {' | '.join(kinds)} |\n|---|---|{'---|' * len(kinds)}")
    for sizes, own_seeds in ((SIZES, seeds), (LARGE_SIZES, large_seeds)):
        for name, family in FAMILIES.items():
            cases = ((family(seed, sizes[seed % len(sizes)]), seed) for seed in own_seeds)
            tally = Counter(outcome for case, seed in cases for outcome in compare(case, seed))
            print(
                f"| {name} | {sizes[0]} to {sizes[-1]} | {' | '.join(str(tally[kind]) for kind in kinds)} |", flush=True
            )
