"""Second derivatives of the equations, by differences of their exact slopes.

Every term has a copy of its own of each unknown in it. So the k-th copy of all terms can be shifted at once, and the
whole Hessian takes as many evaluations as one term has copies, however large the model.
"""

import numpy as np

from sdif.numerics.arrays import Array
from sdif.witness.system import Functions, System

_SHIFT = 1e-6  # Of an unknown's size.
_MOST_COPIES = 24  # A term with more counts as straight, which slows the steps but does not move their end.


class Curvature:
    """The Hessian has an entry at each pair of `rows` and `columns`. Entries at the same place add up."""

    def __init__(self, system: System, functions: Functions) -> None:
        self.system, self.functions = system, functions
        term = system.entry_term
        by_term, copies = np.argsort(term, kind="stable"), np.bincount(term, minlength=len(system.term_row))
        first = np.cumsum(copies) - copies
        curved = ~system.compiled.plain[term] & (copies[term] <= _MOST_COPIES)
        # For each k: the entries of terms with a k-th copy, and for each of them that copy.
        self._pairs = []
        for k in range(copies[term[curved]].max(initial=0)):
            entries = np.flatnonzero(curved & (copies[term] > k))
            self._pairs.append((entries, by_term[first[term[entries]] + k]))
        own, other = (np.concatenate([np.zeros(0, int), *(pair[side] for pair in self._pairs)]) for side in (0, 1))
        self._equation, self.rows, self.columns = system.entry_row[own], *system.entry_column[[own, other]]

    def of(self, multipliers: Array, x: Array, size: Array) -> Array:
        """The entries for the sum of the equations times these multipliers."""
        system, found = self.system, [np.zeros(0)]
        slopes = system.shifted_partials(x, self.functions, np.zeros(0, int), np.zeros(0))
        for entries, shifted in self._pairs:
            shift = _SHIFT * size[system.entry_column[shifted]]
            found.append((system.shifted_partials(x, self.functions, shifted, shift) - slopes)[entries] / shift)
        values = np.concatenate(found) * multipliers[self._equation]
        return np.where(np.isfinite(values), values, 0)
