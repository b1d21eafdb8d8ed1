"""What is known of each unknown before any search: its kind, bounds and guess, and its likely sign."""

from fractions import Fraction

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from sdif.model.operators import size_of
from sdif.model.rounded import rounded
from sdif.numerics.arrays import Array
from sdif.witness.effort import EFFORT
from sdif.witness.simplify import Simplified, UnknownKind
from sdif.witness.system import System

_DOMAINS = {
    UnknownKind.POSITIVE: (0, np.inf),
    UnknownKind.MARGIN: (0, np.inf),
    UnknownKind.SCALE: (0, np.inf),
    UnknownKind.WITHIN_ONE: (-1, 1),
    UnknownKind.ABOVE_ONE: (1, np.inf),
    UnknownKind.EXPONENT: (-EFFORT.largest_exponent, EFFORT.largest_exponent),
}


class Unknowns:
    """Arrays with an entry for each unknown. `guess` is NaN where there is none.

    `alias` is the first of the unknowns that equations such as `a = b` make equal to this one. Those share their
    bounds (`own_bounds` are as they were declared), and start from one value.
    `duties` and `totals` are described at `_linear_unknowns`. An angle, or a flow
    that a signed power lets turn, is `reversible`, and a total beside such flows is `drawn`; most other variables are
    likely to be `positive`. The margin of an assumption that forbids equality is `strict`.
    """

    def __init__(self, simplified: Simplified, system: System) -> None:
        self.system = system
        model, size, index = simplified.model, len(simplified.names), simplified.index
        self.kind = np.array(
            [UnknownKind.VARIABLE] * len(model.variables)
            + [auxiliary.kind for auxiliary in simplified.auxiliaries]
            + list(simplified.constants.values()),
            int,
        )
        self.variable, self.constant = self.of(UnknownKind.VARIABLE), self.kind >= UnknownKind.PARAMETER
        self.auxiliary = np.flatnonzero(~self.variable & ~self.constant)
        self.low, self.high, self.guess = np.full(size, -np.inf), np.full(size, np.inf), np.full(size, np.nan)
        for name, attributes in model.attributes.items():
            for values, value in zip(
                (self.low, self.high, self.guess), (*attributes[:2], model.guesses.get(name)), strict=True
            ):
                if value is not None:
                    values[index[name]] = value
        for j in np.flatnonzero(self.of(UnknownKind.ROUNDED)).tolist():
            self.guess[j] = rounded(simplified.names[j].partition(" ")[2]).value
        self._widen_bounds()
        self.fixed = self._take_fixed_values(simplified)
        self.angle = self.variable & np.isin(np.arange(size), [index[name] for name in simplified.angles])
        positive = np.isin(np.arange(size), [index[name] for name in simplified.positive])
        self.low = np.where(positive & (self.high > 0), np.maximum(self.low, 0), self.low)
        for kind, (low, high) in _DOMAINS.items():
            self.low[self.of(kind)], self.high[self.of(kind)] = low, high
        self.own_bounds = self.low, self.high
        self.alias = self._merge_aliases(simplified)
        self.duties, self.totals = self._linear_unknowns()
        self.reversible = self.angle | np.isin(np.arange(size), [index[name] for name in simplified.reversible])
        # What is drawn from a node whose pipes may run either way may as well be fed in.
        self.drawn = self.totals & system.columns_in(system.rows_with(self.reversible))
        self.positive = (
            self.variable & ~(self.duties | self.reversible | self.drawn | (self.guess <= 0)) & (self.high > 0)
        )
        self.strict = np.isin(np.arange(size), [index[name] for name in simplified.strict_margins])
        self.may_vanish = ~self.strict & self.of(
            UnknownKind.VARIABLE,
            UnknownKind.FACTOR,
            UnknownKind.EXPONENT,
            UnknownKind.WITHIN_ONE,
            UnknownKind.SWITCH,
            UnknownKind.MARGIN,
            UnknownKind.OFFSET,
        )

    def of(self, *kinds: UnknownKind) -> Array:
        """A mask of the unknowns of these kinds."""
        mask: Array = np.logical_or.reduce([self.kind == int(kind) for kind in kinds])
        return mask

    def _widen_bounds(self) -> None:
        """Solvers relax each bound by a hair, so a solution that one gave as the guess may lie that far outside."""
        for bound, outward in ((self.low, -1), (self.high, 1)):
            with np.errstate(invalid="ignore"):
                hair, beyond = EFFORT.solvers_hair * np.maximum(1, abs(bound)), outward * (self.guess - bound)
                widened = bound + outward * hair
                widened = np.where(widened * bound < 0, 0, widened)
            past = (beyond > 0) & (beyond <= hair) & (bound != 0) & (self.low < self.high)
            bound[past] = widened[past]

    def _take_fixed_values(self, simplified: Simplified) -> Array:
        """An equation such as `P = 101325` is the best guess of all."""
        fixed = np.zeros(len(self.kind), bool)
        for terms in simplified.rows:
            if len(terms) == 2:
                (a, name), (b, one) = terms if terms[1][1] == 1 else terms[::-1]
                if isinstance(name, str) and one == 1 and 1 / EFFORT.huge < size_of(Fraction(b, a)) < EFFORT.huge:
                    self.guess[simplified.index[name]] = -b / a
                    fixed[simplified.index[name]] = True
        return fixed

    def _merge_aliases(self, simplified: Simplified) -> Array:
        size, index = len(self.kind), simplified.index
        pairs = [
            (index[a], index[b])
            for terms in simplified.rows[: len(simplified.model.equations)]
            if len(terms) == 2
            and isinstance(a := terms[0][1], str)
            and isinstance(b := terms[1][1], str)
            and terms[0][0] == -terms[1][0]
        ]
        ends = np.array(pairs, int).reshape(-1, 2)
        ends = ends[self.variable[ends].all(axis=1)]
        group = connected_components(coo_array((np.ones(len(ends)), ends.T), (size, size)), directed=False)[1]
        low, high = np.full(size, -np.inf), np.full(size, np.inf)
        np.maximum.at(low, group, self.low)
        np.minimum.at(high, group, self.high)
        # Bounds that exclude each other stay apart, so that the failure can name them.
        agree = (low < high)[group]
        self.low, self.high = np.where(agree, low[group], self.low), np.where(agree, high[group], self.high)
        # A guess that few variables share is likely to be a specification, and one that many share a default.
        _, value, sharing = np.unique(self.guess, return_inverse=True, return_counts=True)
        rarity = np.where(self.fixed, 0, np.where(np.isnan(self.guess), size + 1, sharing[value]))
        order = np.lexsort((rarity, group))
        leader = order[np.unique(group[order], return_index=True)[1]]
        alias: Array = np.where(agree, leader[group], np.arange(size))
        self.guess = self.guess[alias]
        return alias

    def _linear_unknowns(self) -> tuple[Array, Array]:
        """The linear unknowns of which nothing suggests that they are positive (duties), and those that are flows.

        A rate that equals a product of positive things is positive, and so is a flow that stands only in total
        balances beside other flows. Like any other unknown, they are released if the search stalls.
        """
        system, compiled = self.system, self.system.compiled
        linear = ~system.nonlinear
        height, row = system.shape[0], system.term_row
        lone = np.flatnonzero(linear[system.entry_column])
        column, term = system.entry_column[lone], system.entry_term[lone]
        others = np.bincount(row, ~compiled.definite, height) + np.bincount(row[term], minlength=height)
        above, below = np.bincount(row, system.signs > 0, height), np.bincount(row, system.signs < 0, height)
        alone = np.where(system.signs[term] > 0, above[row[term]], below[row[term]]) == 1
        rate = alone & (others[row[term]] == 1) & (above * below > 0)[row[term]]
        balance = np.bincount(row, ~compiled.plain, height) == 0
        beside_flows = system.columns_in(balance & system.rows_with(~linear))
        flow = beside_flows & ~system.columns_in(~balance)
        return linear & ~flow & (np.bincount(column, rate, len(linear)) == 0), linear & flow
