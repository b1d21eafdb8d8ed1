"""The time of `precision` against `analyse`, and of a design for precision against a plain tree search."""

import math
import random
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from scipy.linalg import null_space

import sdif
from benchmarks import generators
from benchmarks.timing import timed

LIMIT = 60


def header(stages: int) -> tuple[str, dict[str, float]]:
    """A heated header with a feed and a draw at each stage, and a solution of it."""
    rng, values, lines = (
        random.Random(1),
        {"F0": 100.0, "T0": 300.0, "P0": 2000.0},
        ["measured F0, T0, P0 with sigma = 1%"],
    )
    for i in range(1, stages + 1):
        flow, temperature, pressure = (values[f"{name}{i - 1}"] for name in "FTP")
        feed, draw, inlet, duty = rng.uniform(8, 12), flow / 10, rng.uniform(280, 380), rng.uniform(10, 50)
        after = flow + feed - draw
        mixed = ((flow - draw) * temperature + feed * inlet + duty) / after
        stage = {"F": after, "A": feed, "B": draw, "T": mixed, "TA": inlet, "Q": duty, "P": pressure - after**2 / 1e4}
        values |= {f"{name}{i}": value for name, value in stage.items()}
        lines += [
            f"F{i} = F{i - 1} + A{i} - B{i}",
            f"F{i}*T{i} = (F{i - 1} - B{i})*T{i - 1} + A{i}*TA{i} + Q{i}",
            f"P{i} = P{i - 1} - F{i}^2/10000",
            f"measured {', '.join(f'{name}{i}' for name in stage if rng.random() < 0.6) or f'F{i}'} with sigma = 1%",
        ]
    return "\n".join([*lines, ""]), values


def against_analyse() -> None:
    """`analyse` gets no nominal values, with which it would assess strength too."""
    print("| nominal values | timed | analyse | precision | ratio |\n|---|---|---|---|---|")
    text, values = header(715)
    bare = sdif.parse(text)

    def seconds(command: str, source: str) -> tuple[float, float]:
        model = sdif.parse(source)
        with tempfile.TemporaryDirectory() as folder:
            (path := Path(folder) / "header.eqn").write_text(source)
            words = [sys.executable, "-m", "sdif", command, str(path), "--json"]
            whole = timed(lambda: subprocess.run(words, capture_output=True, check=True), repeats=1)[0]
        return whole, timed(lambda: getattr(sdif, command)(model), repeats=1)[0]

    seconds("analyse", text)  # Pays for the imports.
    peers = seconds("analyse", text)
    for title, names in (("all", values), ("the measured", bare.sensors)):
        times = seconds("precision", text + "".join(f"variable {n} with nominal = {values[n]!r}\n" for n in names))
        for what, peer, own in zip(("command", "function"), peers, times, strict=True):
            print(f"| {title} | {what} | {peer:.2f} | {own:.2f} | {own / peer:.2f} |", flush=True)
    print()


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
