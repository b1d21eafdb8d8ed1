"""The unknowns of the 0/1 programme: a slot for each thing that could be bought.

A design is a number for each slot: 1 if it is bought, 0 if not, and a fraction in the linear relaxation.
"""

from collections import Counter

import numpy as np
from scipy.sparse import coo_array

from sdif.design_search.problem import DesignProblem, Purchase
from sdif.numerics.arrays import Array


class Slots:
    """Each array has an entry for each slot. An offer has one for each `copy` that there is room for, counted from 0.

    So many are installed at its place `before`. `reads` is a matrix of variables by slots, and `read_by` its transpose.
    """

    def __init__(self, problem: DesignProblem) -> None:
        self.problem = problem
        slots = [(k, copy) for k, offer in enumerate(problem.offers) for copy in range(offer.room)]
        self.offer, self.copy = np.array(slots, int).reshape(-1, 2).T
        offers = [problem.offers[k] for k, _ in slots]
        self.cost = np.array([offer.terms.cost for offer in offers], float)
        self.place = np.array([offer.place for offer in offers], int)
        self.room = np.array([offer.room for offer in offers], int)
        self.before = np.array([problem.installed.counts.get(offer.place, 0) for offer in offers], int)
        pairs = np.array([(j, s) for s, offer in enumerate(offers) for j, _ in offer.readings], int).reshape(-1, 2)
        shape = len(problem.model.variables), len(slots)
        self.reads = coo_array((np.ones(len(pairs)), (pairs[:, 0], pairs[:, 1])), shape).tocsr()
        self.read_by = self.reads.T.tocsr()

    def __len__(self) -> int:
        return len(self.offer)

    def on(self, column: int) -> Array:
        """The slots that read this variable."""
        return self.reads.indices[self.reads.indptr[column] : self.reads.indptr[column + 1]]

    def design(self, purchase: Purchase) -> Array:
        """The design that buys this, in the first copies of each offer."""
        number = np.zeros(len(self.problem.offers))
        for k, times in Counter(purchase).items():
            number[k] = times
        design: Array = 1.0 * (self.copy < number[self.offer])
        return design

    def purchase(self, design: Array) -> Purchase:
        """What a design of whole numbers buys."""
        return tuple(self.offer[design > 0].tolist())

    def open(self, design: Array) -> Array:
        """A mask of the slots that could still be bought."""
        mask: Array = (design == 0) & (np.bincount(self.place, design)[self.place] < self.room)
        return mask

    def rounded(self, design: Array, least: float) -> Array:
        """The slots with at least this share, the largest first, as far as their places have room."""
        order = np.lexsort((-design, self.place))
        turn = np.empty(len(order), int)
        turn[order] = np.arange(len(order)) - np.searchsorted(self.place[order], self.place[order])
        whole: Array = 1.0 * ((design >= least) & (turn < self.room))
        return whole
