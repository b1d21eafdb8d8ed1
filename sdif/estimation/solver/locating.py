"""The solution nearest to some given values: an estimate of which neither tests nor sigmas are wanted."""

import numpy as np

from sdif.estimation.correlation import Correlation
from sdif.estimation.fit import Pattern
from sdif.estimation.solver.degeneracy import VANISHED
from sdif.estimation.solver.layout import Layout, Solution, independent_rows
from sdif.estimation.solver.nonlinear import AGREES, NonlinearEstimator
from sdif.estimation.solver.sequential import solve_in_order
from sdif.numerics.arrays import Array
from sdif.witness.descend import descend
from sdif.witness.effort import EFFORT
from sdif.witness.start import Origin, draw


class Locator(NonlinearEstimator):
    """Finds the solution that is nearest to some given values."""

    def locate(self, columns: list[int], y: Array, sigma: Array) -> Array | None:
        """The solution nearest to these values, auxiliaries included; None if none is found."""
        found, none, independent = [], np.zeros(0, int), Correlation(self.model, ())
        for motions in self.regimes:
            rows = independent_rows(self.model, motions, self.system.shape[0])
            free = np.array(sorted(motions.free(set(columns))), int)
            layout = Layout(rows, np.array(columns, int), free, none, none, len(columns), Pattern(), independent, False)
            if solution := self._as_given(y, sigma, layout) or self.from_scratch(y, sigma, layout):
                found.append(solution)
                if solution.chi_square < AGREES:
                    break
        return min(found, key=lambda solution: solution.chi_square).x if found else None

    def _as_given(self, y: Array, sigma: Array, layout: Layout) -> Solution | None:
        """The values themselves, if the other variables can be found so that the equations hold."""
        if self.functions and len(y) < len(self.model.variables):
            return None  # These need the starts of `Properties`.
        given = dict(zip(self.model.names(layout.sensors.tolist()), y.tolist(), strict=True))
        origin, rng = Origin(self.model.guesses | given, self.functions, False), np.random.default_rng(self.seed)
        style = EFFORT.unguided[1]
        for scale in (float(np.median(abs(y))) if y.any() else 1.0, style.scale):
            point = draw(self.problem, style._replace(jitter=0, scale=scale or 1.0), rng, origin=origin)
            point.x[layout.sensors], point.reach[layout.sensors] = y, 0
            known = (point.reach == 0) | self.problem.unknowns.constant
            solve_in_order(self.system, point, known)
            point.reach[known], start = 0, point.x.copy()
            descend(self.system, point, caution=style.caution)
            x = point.x
            if ((x < self.steps.low) | (x > self.steps.high)).any() or self.degeneracy.has_collapsed(start, x, layout):
                continue
            found = self.steps.concluded(x, y, sigma, layout, np.zeros(len(x), bool), abs(x) + VANISHED)
            if found and (len(y) == len(self.model.variables) or not self.degeneracy.is_trivial_root(x)):
                return found
        return None
