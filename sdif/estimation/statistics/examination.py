"""All that `reconcile` does with rows of readings, in order: fit them, find dead meters, explain, and eliminate."""

from collections.abc import Iterable, Iterator, Mapping, Sequence

import numpy as np

from sdif.estimation.fit import NO_TIME, Fit
from sdif.estimation.flows import idle_flows
from sdif.estimation.rows.estimator import Estimator
from sdif.estimation.rows.periods import best_turns
from sdif.estimation.statistics.causes import MOST_VARIABLES, Causes, Explained
from sdif.estimation.statistics.dead import dead_meters, rows_in_doubt
from sdif.estimation.statistics.eliminating import Bias, eliminated
from sdif.estimation.statistics.joining import Findings
from sdif.estimation.statistics.steady import Steady, has_means, steady_test
from sdif.estimation.statistics.thresholds import failing_rows
from sdif.model.errors import listing, rows_text
from sdif.model.plant import Model
from sdif.model.runtime import time_is_up
from sdif.numerics.arrays import Array
from sdif.numerics.pieces import copied, pieces

_POOLED_VARIABLES = 3000  # The sums over the rows take a dense matrix of this order.


class Examination:
    """`plant` is the model as it was given. `tested` has each row's test, and `final` its estimates.

    Those are without the `dead` meters, and if `eliminate` without the sensors in `biases`. `idle` masks the flows
    that are at rest.
    """

    def __init__(
        self, plant: Model, estimate: Estimator, readings: Array, sigmas: Array, alpha: float, eliminate: bool
    ) -> None:
        self.model, self.readings, self.alpha = estimate.model, readings, alpha
        self._estimate, self._sigmas = estimate, sigmas
        turned = best_turns(self.model, readings, sigmas, estimate)
        self._y = y = turned
        self._living = fit = first = self._fitted()
        # With constants, no row can be fitted without the others.
        doubts = {} if self.model.constants else rows_in_doubt(self.model, y, sigmas, fit, alpha)
        self.dead = {} if time_is_up() else dead_meters(estimate, y, sigmas, fit, alpha, doubts)
        if self.dead:
            self._y = y = copied(y)
            for row, meters in self.dead.items():
                y[row, [self.model.index[bias.sensor] for bias in meters]] = np.nan
            self._living = fit = self._fitted()
        self._cut_short = time_is_up()
        if self._cut_short and doubts:
            # With a dead meter in it, a row would blame sound ones. The other rows keep their first fit.
            first.leave_unsolved(np.array(list(doubts)), NO_TIME)
            self._y = y = turned
            self._living, fit, self.dead = first, first, {}
        self.explained = Explained(Causes(plant, estimate, alpha, fit.shared), y, sigmas, fit, self.dead)
        self.spared = self.explained.in_process(failing_rows(fit, alpha)) if eliminate else set()
        self.final, self.biases = eliminated(estimate, fit, y, sigmas, alpha, self.spared) if eliminate else (fit, {})
        self.biases |= {row: meters + self.biases.get(row, ()) for row, meters in self.dead.items() if eliminate}
        self.tested = _with_dead(fit, first, self.dead, self.model) if self.dead else fit
        self.idle, final = np.zeros(y.shape, bool), self.final
        for piece in pieces(*y.shape):
            self.idle[piece] = idle_flows(estimate.flows, final.value[piece], final.sigma[piece], ~np.isnan(y[piece]))
        if turned is not readings:  # An estimate is given in the turn of its reading.
            self.final.value += np.nan_to_num(readings - turned)

    def _fitted(self) -> Fit:
        small, linear = len(self.model.variables) <= _POOLED_VARIABLES, self._estimate.linear is not None
        return self._estimate(self._y, self._sigmas, small and not has_means(self._y, self._sigmas, linear))

    def steady(self) -> Steady | None:
        """The test of all rows together, unless the time ran out before each was examined."""
        if self._cut_short:
            return None
        return steady_test(self._y, self._sigmas, self._living, self._estimate, self.explained.causes)

    @property
    def findings(self) -> Findings:
        return Findings(
            self.readings, self.tested, self.final, self.biases, self.explained, self.steady, self.dead, self.idle
        )

    def notes(self, in_file: Sequence[int]) -> Iterator[str]:
        """Warnings and notes, each after its severity. `in_file` has the number of each row in the whole table."""
        names, final = self.model.variables, self.final

        def placed(rows: Iterable[int]) -> str:
            return rows_text([in_file[row] for row in rows])

        if self.dead:
            meters = listing(list(dict.fromkeys(bias.sensor for found in self.dead.values() for bias in found)))
            yield f"warning: taken as dead, and left out of the estimates: {meters}, in {placed(self.dead)}"
        if final.rivals:
            columns = {j for rivals in final.rivals.values() for rival in rivals for j in rival.elsewhere}
            yield (
                f"warning: a second solution fits about as well in {placed(final.rivals)}, with other values of "
                f"{listing(self.model.names(columns))}{self._cause_of_rivals()}"
            )
        if final.unevaluated:
            outputs = {j for notes in final.unevaluated.values() for j in notes}
            j, why = next(iter(final.unevaluated[min(final.unevaluated)].items()))
            rows = placed(final.unevaluated)
            yield f"warning: no value of {listing(self.model.names(outputs))} in {rows}; for {names[j]}, {why}"
        if self.spared:
            yield f"note: no sensor is dropped where a leak or a fault fits better: {placed(self.spared)}"
        if failing_rows(self._living, self.alpha) and not self.explained.causes.available:
            yield f"note: explanations have a limit of {MOST_VARIABLES} variables and nodes"

    def _cause_of_rivals(self) -> str:
        crossed = list(dict.fromkeys(rival.across for rivals in self.final.rivals.values() for rival in rivals))
        causes = f"; {listing([cause for cause in crossed if cause], 3)}" if any(crossed) else ""
        return f"{causes}; a bound, an 'assume' or a nominal value can settle it"


def _with_dead(living: Fit, first: Fit, dead: Mapping[int, tuple[Bias, ...]], model: Model) -> Fit:
    """The tests, with each dead meter as one more check: against the estimate that the other readings give.

    If they give none, the chi-square is that of the `first` fit, which had all readings.
    """
    fit = Fit(0, 0)
    vars(fit).update(vars(living))
    fit.chi_square, fit.redundancy = living.chi_square.copy(), living.redundancy.copy()
    fit.adjustment = copied(living.adjustment)
    for row, meters in dead.items():
        for bias in meters:
            fit.adjustment[row, model.index[bias.sensor]] = adjustment = bias.bias / bias.sigma
            fit.chi_square[row] += adjustment**2
            fit.redundancy[row] += 1
        if np.isnan(fit.chi_square[row]):
            fit.chi_square[row] = first.chi_square[row]
    return fit
