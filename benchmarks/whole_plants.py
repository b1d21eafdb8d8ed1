"""`reconcile` beside Ipopt on whole plants, with some equipment at rest in a tenth of the rows.

The truth of each row is the solution that Ipopt finds nearest to the plant's first readings, with the load and each
value shifted at random. Ipopt starts each row from the last solution in the same state. It gets the independent
equations, exact first and second derivatives of all but the properties, and sdif's own calls for those. It works out
no sigmas and no suspects.
"""

import io
import math
import time
from contextlib import redirect_stderr
from functools import reduce
from operator import add, mul
from pathlib import Path

import casadi
import numpy as np

import sdif
from sdif.engine.engine import Engine
from sdif.estimation.rows.estimator import bounds_of
from sdif.estimation.solver.properties import Properties
from sdif.model.expression import variables_in

FOLDER = Path(__file__).parent.parent / "tests/cases/whole_plants"
ROWS, IDLE_SHARE, STATES = 1000, 0.1, 40  # The noise is new in each row; the true states are so many.
LOAD_SWING = 0.1
# What reads zero while some equipment is at rest.
AT_REST = {
    "amine_sweetening": ["F[flash_gas]"],
    "chiller_plant": ["F[e_in[3]]", "kW[3]"],
    "heat_recovery_boiler": ["F[spray]"],
    "hydrogen_network": ["F[ccr_nht]", "F[nht_off]"],
    "site_steam": ["F[ld2_in]", "F[spray2]"],
    "two_columns_side_draw": ["V[side]"],
}
FORMS = {
    "+": lambda *a: reduce(add, a), "*": lambda *a: reduce(mul, a), "-": lambda a: -a, "/": lambda a, b: a / b,
    "^": lambda a, b: a**b, "lmtd": lambda a, b: (a - b) / casadi.log(a / b),
}  # fmt: skip


def seeded_rows(model, name, number):
    """Rows of readings; whether each has its equipment at rest; and Ipopt, with a start for each of the two states."""
    rng, samples = np.random.default_rng(0), sdif.reconcile(model, FOLDER / f"{name}.csv").samples
    first = min(samples, key=lambda s: (not s.passed, sum(e.value is None for e in s.variables.values())))
    base, peer = {sensor: first.variables[sensor].value for sensor in model.sensors}, Ipopt(model, first)
    extensive = [sensor for sensor in base if sensor.startswith(("F[", "V[", "kW", "MW"))]

    def noisy(values):
        sigmas = ((s.sigma * abs(values[n]) if s.relative else s.sigma) for n, s in model.sensors.items())
        return {n: rng.normal(values[n], sigma) for n, sigma in zip(model.sensors, sigmas, strict=True)}

    def states(resting):
        stopped, found = dict.fromkeys(AT_REST[name] if resting else (), 0), []
        for load in 1 + rng.uniform(-LOAD_SWING, LOAD_SWING, STATES):
            rough = noisy(base | {n: load * base[n] for n in extensive}) | stopped
            if not math.isnan(peer.fit(rough, resting, stopped)):
                found.append({n: float(peer.starts[resting][model.index[n]]) for n in base} | stopped)
        return found

    truths, idle = (states(0), states(1)), (rng.random(number) < IDLE_SHARE).astype(int)
    return [noisy(truths[resting][rng.integers(len(truths[resting]))]) for resting in idle], idle, peer


class _Calls(casadi.Callback):
    """All calls of properties, from the list of their arguments; with `slopes`, the Jacobian of that."""

    def __init__(self, operators, slopes=False):
        super().__init__()
        self.operators, self.slopes, self.count = operators, slopes, len(operators)
        self.pattern = casadi.Sparsity.triplet(
            self.count, 2 * self.count, [k // 2 for k in range(2 * self.count)], list(range(2 * self.count))
        )
        self.construct("jac_calls" if slopes else "calls", {})

    def get_n_in(self):
        return 1 + self.slopes

    def get_sparsity_in(self, i):
        return casadi.Sparsity.dense(self.count if i else 2 * self.count)

    def get_sparsity_out(self, _):
        return self.pattern if self.slopes else casadi.Sparsity.dense(self.count)

    def eval(self, given):
        arguments, found = given[0].full().reshape(-1, 2), np.zeros((self.count, 1 + self.slopes))
        for operator in set(self.operators):
            own = np.array([other is operator for other in self.operators])
            value = operator.value(None, list(arguments[own].T))
            found[own] = np.transpose(operator.slopes(None, list(arguments[own].T), value) if self.slopes else [value])
        return [casadi.DM(self.pattern, found.ravel()) if self.slopes else found]

    def has_jacobian(self):
        return not self.slopes

    def get_jacobian(self, *_):
        self.jacobian = _Calls(self.operators, slopes=True)
        return self.jacobian

    def has_jac_sparsity(self, *_):
        return not self.slopes

    def get_jac_sparsity(self, *_):
        return self.pattern


class Ipopt:
    """Each call of a property is one more unknown, with an equation of its own."""

    def __init__(self, model, first):
        independent = Engine(model).regimes[0].jacobian.independent
        equations, operators = [model.equations[i] for i in independent], Properties(model).operators
        self.model, symbols, calls = model, {name: casadi.SX.sym(name) for name in model.variables}, {}

        def form(expr):
            if not isinstance(expr, tuple):
                return symbols[expr] if isinstance(expr, str) else float(expr)
            parts = [form(part) for part in expr[1:]]
            if expr[0] in operators:
                return calls.setdefault(expr, (casadi.SX.sym("call"), parts))[0]
            return (FORMS.get(expr[0]) or getattr(casadi, expr[0]))(*parts)

        residuals = casadi.vertcat(*(form(equation.left) - form(equation.right) for equation in equations))
        x = casadi.vertcat(*symbols.values(), *(symbol for symbol, _ in calls.values()))
        y, weights = (casadi.SX.sym(name, len(model.sensors)) for name in "yw")
        cost = casadi.sumsqr((casadi.vertcat(*(symbols[name] for name in model.sensors)) - y) * weights)
        given, options = casadi.vertcat(y, weights), {"print_time": False, "show_eval_warnings": False}
        options["ipopt"] = {"print_level": 0, "sb": "yes", "max_iter": 100, "mu_init": 1e-6, "tol": 1e-6}
        problem = {"x": x, "p": given, "f": cost, "g": residuals}
        start = [value if (value := first.variables[name].value) is not None else 1.0 for name in model.variables]
        if calls:
            self.calls = _Calls([operators[call[0]] for call in calls])
            arguments = casadi.Function("a", [x], [casadi.vertcat(*(a for _, parts in calls.values() for a in parts))])
            problem = self._with_calls(problem, arguments, options)
            start += self.calls(arguments([*start, *[0] * len(calls)])).full().ravel().tolist()
        self.solver, self.starts = casadi.nlpsol("fit", "ipopt", problem, options), [start, start]
        self.low, self.high = (
            np.append(side, [side_of * np.inf] * len(calls))
            for side, side_of in zip(bounds_of(model), (-1, 1), strict=True)
        )
        fixed = [model.index[n] for e in equations if len(names := variables_in(e.left, e.right)) == 1 for n in names]
        self.low[fixed], self.high[fixed] = -np.inf, np.inf  # A zero that an equation sets would sit on its bound.

    def _with_calls(self, problem, arguments, options):
        x, given, cost, residuals = (problem[key] for key in "xpfg")
        scale, multipliers = casadi.SX.sym("s"), casadi.SX.sym("m", residuals.numel() + self.calls.count)
        curvature = casadi.hessian(scale * cost + casadi.dot(multipliers[: residuals.numel()], residuals), x)[0]
        options["hess_lag"] = casadi.Function("h", [x, given, scale, multipliers], [casadi.triu(curvature)])
        u, p = casadi.MX.sym("x", x.numel()), casadi.MX.sym("p", given.numel())
        cost, residuals = casadi.Function("f", [x, given], [cost, residuals])(u, p)
        return {
            "x": u,
            "p": p,
            "f": cost,
            "g": casadi.vertcat(residuals, u[-self.calls.count :] - self.calls(arguments(u))),
        }

    def fit(self, row, resting, stopped=()):
        """The chi-square, with the flows `stopped` held at zero; NaN if Ipopt fails."""
        sensors, low, high = self.model.sensors, self.low.copy(), self.high.copy()
        sigmas = [s.sigma * abs(row[name]) if s.relative else s.sigma for name, s in sensors.items()]
        shut = [
            self.model.index[name] for name, sigma in zip(sensors, sigmas, strict=True) if not sigma or name in stopped
        ]
        low[shut] = high[shut] = 0
        given = [*(row[name] for name in sensors), *(sigma and 1 / sigma for sigma in sigmas)]
        found = self.solver(x0=self.starts[resting], p=given, lbx=low, ubx=high, lbg=0, ubg=0)
        if not self.solver.stats()["success"]:
            return math.nan
        self.starts[resting] = found["x"]
        return float(found["f"])


def main(names=AT_REST, number=ROWS):
    print("| plant | sdif: seconds | Ipopt: seconds | ratio | false alarms | unsolved: sdif, Ipopt | differ |")
    print("|---" * 7 + "|")
    for name in names:
        model = sdif.load(FOLDER / f"{name}.eqn")
        with redirect_stderr(io.StringIO()):  # CasADi warns in each row that a shut line leaves equations over.
            rows, idle, peer = seeded_rows(model, name, number)
            began = time.perf_counter()
            fits = np.array([peer.fit(row, resting) for row, resting in zip(rows, idle, strict=True)])
            theirs = time.perf_counter() - began
        began = time.perf_counter()
        result = sdif.reconcile(model, rows)
        own = time.perf_counter() - began
        differ = (abs(result._tested.chi_square - fits) > 1e-3 * (1 + fits))[idle == 0].sum()
        alarms, unsolved = 100 * len(result.failed) / number, f"{len(result.unsolved)}, {np.isnan(fits).sum()}"
        timing = f"{own:.2f} | {theirs:.2f} | {own / theirs:.2f}"
        print(f"| {name} | {timing} | {alarms:.1f} % | {unsolved} | {differ} |", flush=True)
