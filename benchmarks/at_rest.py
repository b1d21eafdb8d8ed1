"""Whether `reconcile` is as right as it says, in rows in which some of the plant is at rest.

The models are those of `convergence.py`. In each row, each splitter, valve or breaker is shut with some chance. The
truth is built first, and all readings are sound. In every second plant, a flow meter at rest reads exactly zero.
"""

import random
from collections import Counter

import sdif
from benchmarks import convergence

ROWS = 30
SHUT = {"plants": 0.3, "pipe networks": 0.1, "power grids": 0.1}
ROUNDING = 1e-7  # For an estimate that the equations fix.


def rows_of(family, seed, size, number=ROWS):
    """The model, and for each row the true values and the readings."""
    rng, make = random.Random(seed), convergence.FAMILIES[family]
    running = make(seed, size, lambda: False)
    percentages = [name for name in running.sigmas if name[0] == "F" and family == "plants" and seed % 2]
    model = sdif.parse(running.text).with_sigmas(dict.fromkeys(percentages, "2%"))
    truths = [make(seed, size, lambda: rng.random() < SHUT[family]).values for _ in range(number)]
    readings = [
        {
            name: rng.gauss(true[name], 0.02 * true[name] if name in percentages else s)
            for name, s in running.sigmas.items()
        }
        for true in truths
    ]
    return model, truths, readings


def tally(family, seed, size, number=ROWS):
    model, truths, readings = rows_of(family, seed, size, number)
    result, counts = sdif.reconcile(model, readings), Counter()
    for row, true in enumerate(truths):
        sample = result.sample(row, explain=False)
        counts.update(["rows", sample.status, *["at rest"] * any(true[name] == 0 for name in true if name != "a0")])
        counts["ambiguous"] += bool(sample.ambiguous)
        for name, (value, sigma, _, _) in sample.variables.items():
            if value is not None and name not in sample.ambiguous and (sigma > ROUNDING or true[name] not in (0, 1)):
                error = abs(value - true[name]) - ROUNDING
                counts.update(["estimates", *["within 2"] * (error <= 2 * sigma), *["beyond 5"] * (error > 5 * sigma)])
    return counts


def main(seeds=range(20)):
    print("| rows of | rows | with something at rest | false alarms | unsolved | within 2 sigmas | beyond 5 sigmas |")
    print("|---" * 7 + "|")
    for family in convergence.FAMILIES:
        n = sum((tally(family, seed, convergence.SIZES[seed // 2 % 2]) for seed in seeds), Counter())
        shares = (
            n["failed"] / (n["failed"] + n["passed"]),
            n["within 2"] / n["estimates"],
            n["beyond 5"] / n["estimates"],
        )
        alarms, within, beyond = (
            f"{100 * share:.{digits}f} %" for share, digits in zip(shares, (1, 1, 2), strict=True)
        )
        print(
            f"| {family} | {n['rows']} | {n['at rest']} | {alarms} | {n['unsolved']} | {within} | {beyond} |",
            flush=True,
        )
