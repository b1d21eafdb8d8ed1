"""The structural method, the tree, the symbolic method and the default side by side."""

import time
from collections import Counter
from collections.abc import Iterator
from pathlib import Path

import sdif
from benchmarks import generators

MODELS = Path(__file__).parent.parent / "models"
METHODS = ("structural", "tree", "symbolic")
COLUMNS = (
    "variables", "structural: differ", "tree: unknown", "tree: differ", "symbolic: unknown", "symbolic: differ",
    "tree+witness", "substitution+witness",
)  # fmt: skip
SEEDS = 100


def counts(model: sdif.Model) -> tuple[Counter, float] | None:
    """The columns for the variables that the default method verifies, and the symbolic method's seconds."""
    default, found = sdif.analyse(model), Counter()
    if default.witness is None:
        return None
    verified = {name: verdict for name, verdict in default.variables.items() if verdict.verified}
    found.update(verdict.evidence for verdict in verified.values())
    found["variables"] = len(verified)
    for method in METHODS:
        started = time.perf_counter()
        result = sdif.analyse(model, method)
        seconds = time.perf_counter() - started
        other = (result[name].kind for name, verdict in verified.items() if result[name].kind != verdict.kind)
        found.update(f"{method}: {'unknown' if kind == 'unknown' else 'differ'}" for kind in other)
    return found, seconds


def generated() -> Iterator[sdif.Model]:
    """Seeds that the tests do not use."""
    for seed in range(1000, 1000 + SEEDS):
        yield sdif.parse(generators.flowsheet(60, seed).text if seed % 4 else generators.power_grid(6, seed).text)


def main(cases: Path | None) -> None:
    print(f"| models | {' | '.join(COLUMNS)} | symbolic: seconds, at most |\n|{'---|' * (len(COLUMNS) + 2)}")
    groups = {"shipped": map(sdif.load, sorted(MODELS.glob("*.eqn"))), "generated": generated()}
    if cases:
        groups["engineering cases"] = map(sdif.load, sorted((cases / "engineering").glob("*.eqn")))
    for name, models in groups.items():
        rows = [row for row in map(counts, models) if row]
        total = sum((found for found, _ in rows), Counter())
        cells = " | ".join(f"{total[column]:,}" for column in COLUMNS)
        print(f"| {len(rows)} {name} | {cells} | {max(seconds for _, seconds in rows):.1f} |", flush=True)
