"""`reconcile` beside Ipopt."""

import csv
import re

import numpy as np
import pytest
import sympy

import sdif
from benchmarks import convergence
from sdif.estimation.solver.curvature import Curvature
from sdif.witness.problem import SearchProblem
from sdif.witness.search import Search


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("family", convergence.FAMILIES)
def test_it_converges_wherever_ipopt_does(family, seed):
    outcomes = convergence.compare(convergence.FAMILIES[family](seed), seed)
    assert "same" in outcomes and set(outcomes) <= {"same", "only sdif", "sdif lower"}


@pytest.mark.parametrize(("family", "size", "seed"), [("plants", 100, 2), ("plants", 200, 5), ("power grids", 100, 1)])
def test_a_large_model_converges_from_cold_to_what_ipopt_finds_from_the_truth(family, size, seed):
    """The plants have traces at their bounds, and the grid a corner in which Gauss-Newton steps never settle."""
    case = convergence.FAMILIES[family](seed, size)
    row = case.rows(seed)[-1 if family == "plants" else 3]
    expected, _ = convergence.Ipopt(case).fit(row, list(case.values.values()))
    found = sdif.reconcile(sdif.parse(case.text), [row]).sample(0, explain=False)
    assert found.chi_square == pytest.approx(expected, rel=1e-4)


def test_the_curvature_is_that_of_symbolic_differentiation():
    texts = ["a*b*a - sin(a - c)", "3*b*c + c/a - b", "a*b*a + exp(b*c)"]
    problem = SearchProblem(sdif.parse("\n".join(f"{text} = 1" for text in texts)), direct=True)
    x, multipliers = np.array([0.7, 1.3, 0.4]), [2, -1, 0.5]
    curvature, found = Curvature(problem.system, {}, np.arange(3), np.arange(3)), np.zeros((3, 3))
    np.add.at(found, (curvature.rows, curvature.columns), curvature.of(np.array([multipliers]), x[None], x[None])[0])
    names, total = sympy.symbols("a b c"), sum(m * sympy.sympify(t) for m, t in zip(multipliers, texts, strict=True))
    expected = sympy.hessian(total, names).subs(dict(zip(names, x, strict=True)))
    assert found == pytest.approx(np.array(expected, float), abs=1e-4)


def test_a_pipe_network_with_no_guesses_has_a_witness_from_the_first_start():
    (witness,) = Search(sdif.parse(convergence.pipes(2, 100).text), 0).find(starts=1)
    assert not witness.zero


def test_a_water_grid_with_several_minima(root):
    """From the true flows, Ipopt stops at the chi-squares listed. From sdif's estimates, it confirms lower ones."""
    path = root / "tests/cases/engineering/pipe_grid.eqn"
    with path.with_suffix(".csv").open() as stream:
        rows = [{key: float(cell) for key, cell in row.items() if key != "time"} for row in csv.DictReader(stream)]
    result, model = sdif.reconcile(sdif.load(path), rows), sdif.load(path)

    def flat(text):
        return re.sub(r"\[(\d+)\]", r"_\1", text)

    equations = [flat(line.partition(": ")[2]) for line in path.read_text().splitlines() if re.match(r"[pn]\d+:", line)]
    for number, (row, known) in enumerate(zip(rows, (0, 0.47862, 0.84776, 1.70223, 53.69308), strict=True)):
        sample = result.sample(number, explain=False)
        sigmas = {flat(name): s.sigma * (row[name] if s.relative else 1) for name, s in model.sensors.items()}
        case = convergence.Case({flat(name): e.value for name, e in sample.variables.items()}, equations, sigmas)
        confirmed, _ = convergence.Ipopt(case).fit({flat(k): v for k, v in row.items()}, list(case.values.values()))
        assert sample.chi_square == pytest.approx(confirmed, abs=1e-5) and sample.chi_square < known + 1e-4
