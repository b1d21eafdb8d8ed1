"""How often a rewriting that means the same changes a class, in the reference cases."""

import random
from pathlib import Path

import sdif
from benchmarks.rewritings import REWRITINGS, changes

FOLDERS = ("artefacts", "engineering")
SEEDS = 2


def main(cases: Path | None) -> None:
    cases = cases or Path(__file__).parent.parent / "tests" / "cases"
    print("| folder | tries | a class is no longer verified | another class is verified |\n|---|---|---|---|")
    for folder in FOLDERS:
        tries, lost, wrong = 0, [], []
        for path in sorted((cases / folder).glob("*.eqn")):
            model = sdif.load(path)
            before = sdif.analyse(model)
            for rewrite, seed in ((rewrite, seed) for rewrite in REWRITINGS for seed in range(SEEDS)):
                tries += 1
                if found := changes(before, rewrite(model, random.Random(seed))):
                    unverified = all(new == "unverified" for _, new in found.values())
                    (lost if unverified else wrong).append(f"{path.stem} {rewrite.__name__} {seed}")
        print(f"| {folder} | {tries} | {len(lost)} {', '.join(lost)} | {len(wrong)} {', '.join(wrong)} |", flush=True)
