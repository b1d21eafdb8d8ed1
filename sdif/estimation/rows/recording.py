"""From the solutions of rows to their tests, values and sigmas, each in the row's own state."""

from functools import cache

import numpy as np

from sdif.estimation.fit import NO_TIME, Fit
from sdif.estimation.flows import idle_flows
from sdif.estimation.solver.equations import HOLDS, sizes
from sdif.estimation.solver.interior import Rows
from sdif.estimation.solver.response import Response
from sdif.estimation.solver.states import Estimates, Pin, States, groups
from sdif.estimation.solver.structure import Layout
from sdif.model.errors import listing
from sdif.model.runtime import time_is_up
from sdif.numerics.arrays import Array

_NO_SIGMA = 1e-7  # Of a size. Less comes from a pin, or from an equation that fixes the value.
_MOST_GAIN = 2  # The factor by which a pin may be believed to narrow a sigma.
_EQUATIONS_NAMED = 5


class Recorder:
    """Writes the rows that `states` has solved into a `Fit`."""

    def __init__(self, states: States) -> None:
        self.states, self.structure, self.equations = states, states.structure, states.equations

    def record(self, fit: Fit, numbers: Array, found: Estimates, rows: Rows) -> None:
        """Fill in the rows of the fit that have these numbers."""
        late = time_is_up()
        fit.leave_unsolved(numbers, NO_TIME)
        for at, response in self.states.responses(found, rows):
            self._solved(fit, numbers[at], found.at(at), rows.at(at), response)
        for k in () if late else np.flatnonzero(np.isinf(found.chi_square)).tolist():
            row = int(numbers[k])
            layouts = self.structure.generic(~np.isnan(rows.y[k]), found.pins[k] == Pin.HELD)
            fit.redundancy[row] = min(layout.redundancy for layout in layouts)
            fit.errors[row] = self._failure(found.x[k], rows.at(np.array([k])))

    def _solved(self, fit: Fit, numbers: Array, found: Estimates, rows: Rows, response: Response) -> None:
        layout, pins, width = response.layout, found.pins[0], fit.value.shape[1]
        sigma, pooled = response.sigma, response
        if (pins >= Pin.IDLE).any():
            loose = self.states.loosened(found, rows)
            sigma = self._beside_pins(sigma, loose.sigma, found, rows)
            # A bound checks from one side only, and so would bias the sums over the rows.
            pooled = response if (pins == Pin.IDLE).any() else loose
        sigma = np.where(self._resting_on_noise(response, sigma, pins, rows), np.nan, sigma)
        fit.value[numbers], fit.sigma[numbers] = np.where(np.isnan(sigma), np.nan, found.x)[:, :width], sigma[:, :width]
        fit.chi_square[numbers], fit.redundancy[numbers] = found.chi_square, layout.redundancy
        places = numbers[:, None], layout.sensors
        fit.adjustment[places], fit.bias_sigma[places] = response.adjustments()
        if fit.pool:
            y, stated, value = (a[:, layout.sensors] for a in (rows.y, rows.sigma * ~rows.exact, found.x))
            counted = fit.pool.counted(layout.sensors, y, stated, value)
            fit.pool.add_covariances(layout.sensors, *pooled.scores, response.sensor_sigma, counted)
        held = np.flatnonzero(pins[:width] == Pin.BOUND).tolist()
        lacking = np.flatnonzero(np.isnan(found.x[0, :width])).tolist()
        residuals = _Residuals(self, layout, numbers, found.x, rows)
        for k, row in enumerate(numbers.tolist()):
            fit.patterns[row], fit.residuals[row] = layout.pattern, residuals
            del fit.errors[row]
            if held:
                fit.at_bound[row] = held
            if lacking and (notes := self._unevaluated(lacking, found.x[k], ~np.isnan(rows.y[k]), pins)):
                fit.unevaluated[row] = notes

    def _beside_pins(self, sigma: Array, loose: Array, found: Estimates, rows: Rows) -> Array:
        """A pin takes away sigmas, but no doubt: a flow at rest may be a small one, and the truth may be off a bound.

        So where it has taken most of an estimate's sigma, that is given back.
        """
        idle, honest = found.pins == Pin.IDLE, np.where(loose > _MOST_GAIN * sigma, loose, sigma)
        if not idle.any():
            return honest
        fixed = (sigma < _NO_SIGMA * sizes(found.x, rows.typical)) & ((found.pins == Pin.NONE) | idle)
        meters = np.where(idle & ~np.isnan(rows.y), rows.sigma, np.nan)
        noisiest = np.nan_to_num(meters).max(axis=1, keepdims=True)
        loose = np.where(np.isnan(loose) & fixed & self.states.flows & (noisiest > 0), noisiest, loose)
        return np.where(fixed, np.where(np.isnan(meters), loose, meters), honest)

    def _resting_on_noise(self, response: Response, sigma: Array, pins: Array, rows: Rows) -> Array:
        """A mask of what would not be determined if the flows that are within their noise of zero were zero."""
        equations, layout, lost = self.equations, response.layout, np.zeros(sigma.shape, bool)
        value = np.where(np.isnan(sigma), np.nan, response.x)
        idle = idle_flows(self.states.flows, value, sigma, ~np.isnan(rows.y)) & (value != 0)
        some = np.flatnonzero((idle & equations.system.nonlinear).any(axis=1))
        sensors, used = np.isin(np.arange(equations.width), layout.sensors), np.zeros(equations.height, bool)
        used[layout.rows] = True
        for at in (some[alike] for alike in groups(idle[some])):
            x, size = np.where(idle[at[0]], 0, response.x[at[:1]]), response.size[at[:1]]
            here = equations.linearised(x, size)
            lost[at] = ~self.structure.at(x, size, here, sensors, (pins > 0) | idle[at[0]], used).known
        return lost

    def _unevaluated(self, lacking: list[int], x: Array, read: Array, pins: Array) -> dict[int, str]:
        """Why each output has no value, of those that the sensors determine in general."""
        equations, system, notes = self.equations, self.equations.system, {}
        known = np.any([layout.known for layout in self.structure.generic(read, pins == Pin.HELD)], axis=0)
        missing = np.bincount(system.cell_row, np.isnan(x)[system.cell_column], equations.height)
        for j in (j for j in lacking if known[j]):
            own = system.cell_row[system.cell_column == j]
            row = int(own[missing[own].argmin()])
            others = [k for k in system.cell_column[system.cell_row == row].tolist() if k != j and k in lacking]
            if others:
                notes[j] = f"it needs {listing(equations.model.names(others))}"
            else:
                notes[j] = (
                    self._out_of_range(x, equations.label(row)) or f"'{equations.label(row)}' has no solution for it"
                )
        return notes

    def _out_of_range(self, x: Array, label: str | None = None) -> str:
        values = {
            name: v for name, v in zip(self.equations.model.variables, x.tolist(), strict=False) if not np.isnan(v)
        }
        cause = self.equations.properties.out_of_range(values, label)
        return cause[1] if cause else ""

    def _failure(self, x: Array, row: Rows) -> str:
        if cause := self._out_of_range(row.y[0]):
            return cause
        equations, size = self.equations, sizes(x[None], row.typical)
        misfit = np.nan_to_num(equations.linearised(x[None], size).misfit[0], nan=1.0)
        misfit[equations.switch_rows] = 0
        core = self.states.core(~np.isnan(row.y[0]))
        worst = [i for i in np.argsort(-misfit).tolist() if misfit[i] > HOLDS and core[i]]
        labels = [f"'{label}'" for label in dict.fromkeys(map(equations.label, worst))]
        if not labels:
            return "the estimate did not converge: the equations close only where a flow collapses or two roots merge"
        return f"the estimate did not converge: {listing(labels, _EQUATIONS_NAMED)} would not close"


class _Residuals:
    """Few outputs have the residuals, and the response is too large to keep, so it is worked out again when wanted."""

    def __init__(self, recorder: Recorder, layout: Layout, numbers: Array, x: Array, rows: Rows) -> None:
        equations = recorder.equations

        @cache
        def every() -> dict[int, Array]:
            cells = equations.linearised(x, sizes(x, rows.typical)).cells
            return dict(zip(numbers.tolist(), Response(equations, layout, x, cells, rows).residuals(), strict=True))

        self._every = every

    def __call__(self, row: int) -> Array:
        return self._every()[row]
