"""Second derivatives of the equations, by differences of their exact slopes.

Every term has a copy of its own of each unknown in it. So the k-th copy of all terms can be shifted at once, and the
whole Hessian takes as many evaluations as one term has copies, however large the model.
"""

import numpy as np

from sdif.numerics.arrays import Array
from sdif.witness.system import Functions, System

_SHIFT = 1e-6  # Of an unknown's size.
_SHIFT_OF_PROPERTIES = 1e-3  # Their slopes are differences themselves.
_MOST_COPIES = 24  # A term with more counts as straight, which slows the steps but does not move their end.


class Curvature:
    """The Hessian of these `equations`, among the unknowns that have a `place` (one that is not -1).

    It has an entry at each pair of `rows` and `columns`, which are such places. Entries at the same pair add up.
    """

    def __init__(self, system: System, functions: Functions, place: Array, equations: Array) -> None:
        self.system, self.functions = system, functions
        term, at = system.entry_term, place[system.entry_column]
        by_term, copies = np.argsort(term, kind="stable"), np.bincount(term, minlength=len(system.term_row))
        first = np.cumsum(copies) - copies
        curved = ~system.compiled.plain[term] & (copies[term] <= _MOST_COPIES)
        curved &= (at >= 0) & np.isin(system.entry_row, equations)
        # For each k: the entries of terms with a k-th copy, and for each of them that copy.
        self._pairs = []
        for k in range(copies[term[curved]].max(initial=0)):
            entries = np.flatnonzero(curved & (copies[term] > k))
            shifted = by_term[first[term[entries]] + k]
            self._pairs.append((entries[at[shifted] >= 0], shifted[at[shifted] >= 0]))
        own, other = (np.concatenate([np.zeros(0, int), *(pair[side] for pair in self._pairs)]) for side in (0, 1))
        self._equation, self.rows, self.columns = np.searchsorted(equations, system.entry_row[own]), at[own], at[other]

    def of(self, multipliers: Array, x: Array, size: Array) -> Array:
        """The entries for the sum of the equations times these multipliers. Each array has a row for each point."""
        system, found = self.system, [np.zeros((0, len(x)))]
        slopes = system.shifted_partials(x.T, self.functions, np.zeros(0, int), found[0])
        for entries, shifted in self._pairs:
            shift = (_SHIFT_OF_PROPERTIES if self.functions else _SHIFT) * size.T[system.entry_column[shifted]]
            found.append((system.shifted_partials(x.T, self.functions, shifted, shift) - slopes)[entries] / shift)
        values = np.concatenate(found).T * multipliers[:, self._equation]
        return np.where(np.isfinite(values), values, 0)
