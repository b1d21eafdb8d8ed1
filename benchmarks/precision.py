"""The time of `precision` against `analyse`, and of a design for precision against a plain tree search."""

import math
import random
import time
from dataclasses import replace

import numpy as np
from scipy.linalg import null_space

import sdif
from benchmarks import generators
from benchmarks.timing import timed

LIMIT = 60


def against_analyse() -> None:
    print("| plant | variables | sensors | analyse | precision | ratio |\n|---|---|---|---|---|---|")
    plant = generators.flowsheet(4200, 1)
    bare = sdif.parse(plant.text)
    values = "".join(f"variable {name} with nominal = {float(value)!r}\n" for name, value in plant.values.items())
    model = sdif.parse(plant.text + values)
    model = replace(model, sensors={name: s._replace(sigma=0.01, relative=True) for name, s in model.sensors.items()})
    peer, own = timed(lambda: sdif.analyse(bare), repeats=2)[0], timed(lambda: sdif.precision(model), repeats=2)[0]
    print(
        f"| flowsheet | {len(model.variables)} | {len(model.sensors)} | {peer:.2f} | {own:.2f} | {own / peer:.2f} |\n"
    )


def problem(streams: int, seed: int) -> tuple[sdif.Model, np.ndarray]:
    """A meter is on offer for each stream. A tenth of the streams need 1.5 times the sigma that all meters give."""
    rng, text = random.Random(seed), generators.network(streams, seed, 0).text
    model = sdif.parse(text)
    nodes = sorted({end for stream in model.streams for end in stream[1:3] if end})
    balances = np.array([[(s.target == node) - (s.source == node) for s in model.streams] for node in nodes], float)
    sigmas = np.array([round(10 ** rng.uniform(-1, 0.5), 2) for _ in model.streams])
    motions = null_space(balances * sigmas)
    best = np.linalg.norm(motions, axis=1) * sigmas
    for stream, sigma in zip(model.streams, sigmas, strict=True):
        text += f"candidate {stream.name} with sigma = {sigma}, cost = {rng.randint(1, 20)}\n"
    for j in rng.sample(np.flatnonzero(best > 1e-9).tolist(), max(3, streams // 10)):
        text += f"require sigma {1.5 * best[j]:.4g} {model.streams[j].name}\n"
    return sdif.parse(text), motions


def tree_search(model: sdif.Model, motions: np.ndarray) -> float | None:
    """Depth first, dearest meter first. A branch ends if it costs too much, or if all that is left is not enough."""
    offers = [model.candidates[stream.name] for stream in model.streams]
    order, names = sorted(range(len(offers)), key=lambda j: -offers[j].cost), [s.name for s in model.streams]
    targets = [names.index(need.variable) for need in model.requirements]
    allowed = np.array(
        [(need.limit / offers[j].sigma) ** 2 for need, j in zip(model.requirements, targets, strict=True)]
    )
    best, deadline = math.inf, time.perf_counter() + LIMIT

    def enough(chosen: list[int]) -> bool:
        information = motions[chosen].T @ motions[chosen] + 1e-10 * np.eye(motions.shape[1])
        variances = (motions[targets].T * np.linalg.solve(information, motions[targets].T)).sum(axis=0)
        return bool((variances <= allowed).all())

    def visit(depth: int, kept: list[int], cost: float) -> None:
        nonlocal best
        if cost >= best or time.perf_counter() > deadline:
            return
        if depth == len(order):
            best = cost
            return
        if enough(kept + order[depth + 1 :]):
            visit(depth + 1, kept, cost)
        visit(depth + 1, [*kept, order[depth]], cost + offers[order[depth]].cost)

    visit(0, [], 0)
    return best if time.perf_counter() <= deadline else None


def main() -> None:
    against_analyse()
    print("| streams | status | cost | gap | seconds | tree: cost | tree: seconds |\n|---|---|---|---|---|---|---|")
    finishes = True
    for streams in (20, 30, 40, 50, 100, 300, 1000):
        model, motions = problem(streams, 1)
        seconds, found = timed(lambda model=model: sdif.design(model, time_limit=LIMIT), repeats=1)
        peer = "| |"
        if finishes:
            spent, cost = timed(lambda model=model, motions=motions: tree_search(model, motions), repeats=1)
            finishes, peer = cost is not None, f"{cost} | {spent:.2f} |"
        print(f"| {streams} | {found.status} | {found.cost:g} | {found.gap:.1%} | {seconds:.2f} | {peer}", flush=True)
