"""False alarms of `reconcile`, and how often it names a planted bias or leak, on the steam metering network."""

from pathlib import Path

import numpy as np

import sdif

ROWS = 1000
_TIE = 1e-4


def main() -> None:
    """Every stream has a meter of 2.5 %. A leak is measured in sigmas of its node's balance."""
    plant = sdif.load(Path(__file__).parents[1] / "tests/cases/precision/steam_metering.eqn")
    names, streams, rng = list(plant.variables), plant.streams, np.random.default_rng(0)
    flows = np.array([plant.attributes[name].nominal for name in names])
    nodes, sigmas = sorted({end for s in streams for end in s[1:3] if end}), 0.025 * flows
    balances = np.array([[(s.target == node) - (s.source == node) for s in streams] for node in nodes], float)
    text = "".join(f"stream {s.name}: {s.source or ''} -> {s.target or ''}\n" for s in streams)
    model = sdif.parse(text + "".join(f"measured {n} with sigma = {s}\n" for n, s in zip(names, sigmas, strict=True)))
    # Flows that lose 1 at a node, and that differ from the sound ones as little as can be.
    leaks = (np.linalg.pinv(balances * sigmas) * sigmas[:, None] * np.linalg.norm(balances * sigmas, axis=1)).T
    kinds = {"bias": (names, np.diag(sigmas)), "leak": ([f"leak:{node}" for node in nodes], leaks)}
    print("| planted | sigmas | rows that fail | first or tied | among the explanations |\n|---|---|---|---|---|")
    for kind, size in (("bias", 0), ("bias", 5), ("bias", 10), ("leak", 5), ("leak", 10)):
        faults, shifts = kinds[kind]
        planted = rng.integers(len(faults), size=ROWS)
        y = flows + sigmas * rng.normal(size=(ROWS, len(names))) + size * shifts[planted]
        samples = sdif.reconcile(model, [dict(zip(names, row, strict=True)) for row in y]).samples
        failed = first = listed = 0
        for sample, k in zip(samples, planted, strict=True):
            right = [cause for cause in sample.explanations if cause.faults == (faults[k],)]
            failed, listed = failed + (sample.status == "failed"), listed + bool(right)
            first += bool(right) and right[0].chi_square <= sample.explanations[0].chi_square + _TIE
        shares = [f"{100 * n / ROWS:.1f} %" for n in (failed, first, listed)]
        print(f"| {kind} | {size} | {' | '.join(shares)} |" if size else f"| nothing | | {shares[0]} | | |", flush=True)
