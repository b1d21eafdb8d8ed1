"""Time and gap of `sdif design` on large problems, with a minute allowed for each."""

import random
from dataclasses import replace

import sdif
from benchmarks import generators
from benchmarks.timing import timed


def problem(plant: generators.Plant, requirements: int, seed: int) -> sdif.Model:
    """Every unmeasured variable is a candidate at a cost of 1 to 20. Half of the requirements ask for degree 1."""
    rng = random.Random(seed)
    unmeasured = [name for name in plant.values if name not in plant.measured]
    lines = [f"candidate {name} with cost = {rng.randint(1, 20)}" for name in unmeasured]
    # A variable that no other sensor could ever check would make the problem infeasible, and so trivial.
    checkable = replace(plant, measured=list(plant.values)).classes()
    chosen = rng.sample([name for name in unmeasured if checkable[name] == "redundant"], requirements)
    lines += [f"require {'degree 1' if k % 2 else 'observable'} {name}" for k, name in enumerate(chosen)]
    return sdif.parse(plant.text + "\n".join(lines))


def main() -> None:
    print("| problem | installed | seed | status | cost | gap | seconds |\n|---|---|---|---|---|---|---|")
    networks = [("1,000 streams", generators.network, 1000, 100, share, seed) for share in (0.2, 0) for seed in (1, 2)]
    plants = [("500 equations", generators.flowsheet, 500, 20, 0.2, seed) for seed in (1, 2)]
    plants += [("500 equations", generators.flowsheet, 500, 20, 0, seed) for seed in range(1, 11)]
    for name, make, size, requirements, share, seed in networks + plants:
        model = problem(make(size, seed, share), requirements, seed)
        seconds, found = timed(lambda model=model: sdif.design(model, time_limit=60), repeats=1)
        outcome = f"{found.status} | {found.cost:g} | {found.gap:.1%} | {seconds:.1f}"
        print(f"| {name}, {requirements} requirements | {share:.0%} | {seed} | {outcome} |", flush=True)
