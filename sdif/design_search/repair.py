"""Good designs without proof: fill what is short, drop what is not needed, and try exchanges."""

from collections.abc import Callable, Sequence

import numpy as np

from sdif.design_search.judge import Judge
from sdif.design_search.slots import Slots
from sdif.numerics.arrays import Array

_FAVOUR = 1.01  # A slot that the relaxation takes whole costs the greedy repair a hundredth of its price.
_HARMLESS = 0.02  # Added to each harm, so that the price decides among slots that do next to none.
_ROUNDING = (0.2, 0.7)  # A slot is bought if its share is above a threshold between these.
_MOST_DROPPED = 3
_PRICE_NOISE = 0.3  # In the logarithm, so that the same gap is filled in different ways.
_HINT = 0.5  # In an exchange, the relaxation takes up to this share off a price.
_SAFE = 1.1  # A slot that the relaxation takes whole is dropped about a tenth as often as another.
_NEARLY_FREE = 1e-9  # Of the least price: even a sensor that costs nothing is not bought without need.


class Repair:
    """`may_go_on` says whether there is time for another step."""

    def __init__(
        self, slots: Slots, judges: Sequence[Judge], rng: np.random.Generator, may_go_on: Callable[[], bool]
    ) -> None:
        self.slots, self.judges, self.rng, self.may_go_on = slots, judges, rng, may_go_on
        self.prices = slots.cost + _NEARLY_FREE * slots.cost[slots.cost > 0].min(initial=1)

    def near(self, relaxed: Array) -> Array | None:
        """A design that seems good, near one that may have fractions; None if greed runs out of room or of time."""
        least = self.rng.uniform(*_ROUNDING)
        prices = self.prices * (_FAVOUR - relaxed)
        filled = self._filled(self.slots.rounded(relaxed, least), prices)
        return None if filled is None else self.pruned(filled, prices)

    def exchanged(self, design: Array, relaxed: Array) -> Array | None:
        """Another design that seems good: a few sensors are taken out, and the gaps filled with others."""
        bought = np.flatnonzero(design)
        if not len(bought):
            return None
        odds = self.prices[bought] * (_SAFE - relaxed[bought])
        number = min(len(bought), int(self.rng.integers(_MOST_DROPPED)) + 1)
        dropped = self.rng.choice(bought, number, replace=False, p=odds / odds.sum())
        prices = self.prices * np.exp(_PRICE_NOISE * self.rng.normal(size=len(design))) * (1 - _HINT * relaxed)
        fewer, barred = design.copy(), prices.copy()
        fewer[dropped], barred[dropped[0]] = 0, np.inf
        # Pruning seldom wins back more than what was dropped, and one more sensor.
        budget = self.prices @ design + self.prices[dropped].sum() + self.prices.mean()
        filled = self._filled(fewer, barred, budget)
        # What has just come in goes last, or the exchange would only be undone.
        return None if filled is None else self.pruned(filled, np.where(filled > design, 0, prices))

    def _filled(self, design: Array, prices: Array, budget: float = np.inf) -> Array | None:
        while True:
            on_offer = np.where(self.slots.open(design), prices, np.inf)
            answers = (judge.more(design, on_offer) for judge in self.judges)
            if (more := next((answer for answer in answers if answer is not None), None)) is None:
                return design
            more = [slot for slot in more if on_offer[slot] < np.inf]
            if not more or not self.may_go_on():
                return None
            design[more] = 1
            if self.prices @ design > budget:
                return None

    def pruned(self, design: Array, prices: Array) -> Array:
        """The good design without the slots that it seems not to need, the dearest for their harm first."""
        design, spare = design.copy(), design > 0
        harm = sum((judge.harm(design) for judge in self.judges), np.zeros(len(design)))
        while (spare := spare & (harm < np.inf)).any() and self.may_go_on():
            slot = np.where(spare, prices / (harm + _HARMLESS), -1).argmax()
            design[slot] = spare[slot] = 0
            if all(judge.seems_good(design) for judge in self.judges):
                harm = sum((judge.harm(design) for judge in self.judges), np.zeros(len(design)))
            else:
                design[slot] = 1
        return design
