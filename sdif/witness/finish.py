"""From a solution in doubles to a witness: the precision that it needs, and the checks that it must pass."""

from dataclasses import dataclass

import gmpy2
import numpy as np

from sdif.model.runtime import progress
from sdif.witness.descent import Point
from sdif.witness.polish import polish
from sdif.witness.start import Starts
from sdif.witness.system import Array, Functions, System
from sdif.witness.zeros import Forced

FIRST_BITS, MOST_BITS = 384, 6144


@dataclass
class Witness:
    """A solution `x` of `bits` bits.

    `zero` holds the unknowns that came out as zero without a proof that they must, and `vanished` the inner sums
    that did. It is `tuned` if the equations close only for special values of the constants that have none given.
    """

    point: Point
    x: Array
    bits: int
    forced: Forced
    zero: frozenset[int]
    vanished: frozenset[int]
    tuned: bool

    @property
    def special(self) -> set[tuple[str, int]]:
        """Everything that makes this point less than generic."""
        return {("zero", j) for j in self.zero | self.forced.columns} | {("sum", k) for k in self.vanished}


def finish(system: System, starts: Starts, point: Point, forced: Forced) -> Witness | Array:
    """Polish a solution and check it. Returns a mask of the rows at fault if that fails."""
    progress("polishing the solution")
    here = system.linearise(point.x, point.functions)
    broken = np.bincount(system.entry_row, ~np.isfinite(here.partials), system.shape[0]) > 0
    if broken.any() or (starts.lifted.direct and system.saturated(point.x, point.functions)):
        return broken if broken.any() else ~broken
    bits = _bits_for(system, point.x, point.functions)
    # The equations must also close for constants that are a little off, or those are special, and not generic.
    point = point.copy()
    point.x[starts.constant] *= 1 + 1e-13 * np.sin(np.arange(1, starts.constant.sum() + 1))
    x, stuck = polish(system, point, starts.constant, bits)
    tuned = bool(stuck.any() and point.reach[starts.constant].any())
    still = starts.constant & (not tuned)
    if tuned:
        x, stuck = polish(system, point, still, bits)
    while not stuck.any():
        with gmpy2.context(precision=bits):
            slack = point.size * gmpy2.exp2(-int(0.75 * bits))
            outside = ((x < point.low - slack) | (x > point.high + slack)).astype(bool)
            zero = (abs(x) < slack).astype(bool) & (point.reach > 0)
        # Polishing may have uncovered a trace that was lost in the rounding of doubles.
        rounded = np.where(zero, 0, x.astype(float))
        if (needed := _bits_for(system, rounded, point.functions)) <= bits:
            break
        x, stuck = polish(system, point, still, bits := needed, x)
    if stuck.any():
        fading = np.bincount(system.term_row, _shares(system, here.terms) < 1e-7, system.shape[0]) > 0
        return stuck | (fading & system.rows_with(system.columns_in(stuck)))
    singular = outside | (zero & ~np.isin(starts.kind, ("variable", "factor", "exponent", "offset")))
    if singular.any():
        return system.rows_with(singular)
    vanished = np.flatnonzero(system.sums(rounded, point.functions)[0] < 1e-13)
    unproved = np.flatnonzero(zero & np.isin(starts.kind, ("variable", "factor")))
    return Witness(point, x, bits, forced, frozenset(unproved.tolist()), frozenset(vanished.tolist()), tuned)


def _shares(system: System, terms: Array) -> Array:
    return np.where(terms == 0, 1.0, abs(terms) / system.by_row(abs(terms))[system.term_row])


def _bits_for(system: System, x: Array, functions: Functions) -> int:
    """A term that is a tiny share of its sum must still stand clear of the rounding noise."""
    shares, ratios = _shares(system, system.terms(x, functions)), system.sums(x, functions)[1]
    spread = max(-np.log2(max(shares.min(), 1e-320)), np.log2(ratios.max(initial=1)), system.longest_number)
    bits = FIRST_BITS
    while bits < min(3.5 * spread, MOST_BITS):
        bits *= 2
    return bits
