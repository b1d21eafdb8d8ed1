"""How often the search finds a witness from cold, and what each style of start and each repair contributes."""

import time
from collections import Counter
from collections.abc import Iterator
from pathlib import Path

import sdif
from benchmarks import generators
from sdif.engine.consistency import examine
from sdif.model.plant import Model
from sdif.witness.effort import EFFORT
from sdif.witness.search import Search

SEEDS = range(1, 6)
KINDS = {"guided": EFFORT.guided, "kinetic": EFFORT.kinetic, "unguided": EFFORT.unguided}


def _models(folders: list[Path]) -> Iterator[Model]:
    for path in sorted(path for folder in folders for path in folder.rglob("*.eqn")):
        if not path.stem.endswith("_solved") and not {"errors", "exports", "plants"} & set(path.parts):
            model = sdif.load(path)
            if not model.linear_forms:
                yield model
    for seed in range(10):
        yield sdif.parse(generators.flowsheet(40 + 30 * seed, seed).text)
        yield sdif.parse(generators.power_grid(4 + 3 * seed, seed).text)


def contributions(folders: list[Path]) -> None:
    """Print, for each style and repair, how many searches got their witness from it after those before had failed."""
    credit: Counter[str] = Counter()

    class Counting(Search):
        def _attempt(self, style, sides, origin):
            self.last = ["no repair"]
            witness = super()._attempt(style, sides, origin)
            if witness:
                kind, styles = next(pair for pair in KINDS.items() if style in pair[1] and pair[1][0] in self.styles)
                self.sources[id(witness)] = (witness, f"{kind} style {styles.index(style) + 1}", self.last[-1])
            return witness

        def _repair(self, repair, *rest):
            self.last.append(f"repair {len(self.last)}: {repair and repair.name}")
            super()._repair(repair, *rest)

    for model in _models(folders):
        for seed in SEEDS:
            search = Counting(model, seed, lambda model=model: examine(model))
            search.sources = {}
            found = search.find()
            credit.update(search.sources[id(found[0])][1:] if found else [f"none found: {model.name}"])
    for kind, styles in KINDS.items():
        credit.update({f"{kind} style {k + 1}": 0 for k in range(len(styles))})
    for name, times in sorted(credit.items()):
        print(f"| {name} | {times} |")


def from_cold(folders: list[Path]) -> None:
    """For each flowsheet with the library's defaults: the success, the different sets of classes, and the seconds."""
    print("| model | equations | found | different answers | median seconds | slowest |\n|---|---|---|---|---|---|")
    for path in sorted(path for folder in folders for path in folder.rglob("*_unsolved.eqn")):
        model, times, results = sdif.load(path), [], []
        for seed in SEEDS:
            start = time.perf_counter()
            results.append(sdif.analyse(model, seed=seed, time_limit=60))
            times.append(time.perf_counter() - start)
        found = sum(bool((result.witness or {}).get("found")) for result in results)
        answers = {tuple(verdict.kind for verdict in result.variables.values()) for result in results}
        cells = (
            path.stem,
            len(model.equations),
            f"{found} of {len(SEEDS)}",
            len(answers),
            f"{sorted(times)[2]:.1f}",
            f"{max(times):.1f}",
        )
        print("| " + " | ".join(map(str, cells)) + " |", flush=True)
