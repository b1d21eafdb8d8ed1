"""Answers by brute force on the reference elimination, and small random plants to ask about."""

import random
from collections import Counter
from functools import cache
from itertools import combinations

from benchmarks import generators


def small_plant(seed):
    """A network, a linear model, a flowsheet or a power grid in turn, with at most 8 measured variables."""
    rng = random.Random(seed)
    kind = seed % 4
    if kind == 0:
        plant = generators.network(rng.randint(4, 11), seed, 0.7, tangled=True)
    elif kind == 1:
        plant = generators.linear_plant(rng.randint(5, 9), rng.randint(3, 6), seed, 0.75)
    elif kind == 2:
        plant = generators.flowsheet(rng.randint(4, 9), seed, 0.7)
    else:
        plant = generators.power_grid(rng.randint(2, 3), seed // 4, 0.6)
    plant.measured = sorted(rng.sample(plant.measured, min(8, len(plant.measured))))
    counts = Counter({name: rng.choice((1, 1, 1, 1, 1, 2)) for name in plant.measured})
    text = plant.text + "".join(f"measured {name} with count = 2\n" for name in counts if counts[name] == 2)
    return plant, counts, text


def unknown_given(plant):
    return cache(lambda held: plant.unknown(held))


def degrees(plant, counts, unknown=None):
    """By trying every set of failures."""
    unknown = unknown or unknown_given(plant)
    held = frozenset(+Counter(counts))
    fewest = {}
    for size in range(len(held) + 1):
        for failed in combinations(sorted(held), size):
            weight = sum(counts[name] for name in failed)
            for name in unknown(held.difference(failed)):
                fewest[name] = min(weight, fewest.get(name, weight))
    return {
        name: "unbounded" if name not in fewest else fewest[name] - 1 if fewest[name] else None for name in plant.values
    }


def tolerated(plant, counts, required, unknown=None):
    """Every tolerated set of failed sensors, as tuples of places in the list of sensors; and that list."""
    unknown = unknown or unknown_given(plant)
    sensors = sorted(Counter(counts).elements())
    sets = [
        failed
        for size in range(len(sensors) + 1)
        for failed in combinations(range(len(sensors)), size)
        if unknown(frozenset(name for k, name in enumerate(sensors) if k not in failed)).isdisjoint(required)
    ]
    return sets, sensors


def mean_life(sets, rates):
    """The expected time spent in the tolerated sets, from the Markov chain of failures."""
    reach, total = {(): 1.0}, 0.0
    for failed in sets:
        working = [k for k in range(len(rates)) if k not in failed]
        if not working:
            return float("inf")
        stay = reach.get(failed, 0) / sum(rates[k] for k in working)
        total += stay
        for k in working:
            onward = tuple(sorted((*failed, k)))
            reach[onward] = reach.get(onward, 0) + stay * rates[k]
    return total
