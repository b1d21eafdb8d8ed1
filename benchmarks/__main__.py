"""`python -m benchmarks [NAME ...] [--cases FOLDER]` prints the tables of docs/performance.md."""

import argparse
import os
import platform
import tempfile
from pathlib import Path

from benchmarks import (
    at_rest,
    convergence,
    designs,
    everyday,
    faults,
    histories,
    invariance,
    layout,
    limits,
    methods,
    precision,
    releases,
    search,
    speed,
    whole_plants,
    year,
)

timings = speed.ALL | releases.ALL | everyday.ALL
studies = {
    "design": designs,
    "precision": precision,
    "faults": faults,
    "convergence": convergence,
    "at_rest": at_rest,
    "histories": histories,
    "whole_plants": whole_plants,
    "year": year,
    "layout": layout,
}
names = [*timings, *studies, "limits", "methods", "invariance", "cold", "search"]
parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("names", nargs="*", metavar="NAME", help=f"any of: {', '.join(names)} (default: all)")
parser.add_argument("--cases", type=Path, help="a folder of reference models; see docs/performance.md")
options = parser.parse_args()
if unknown := set(options.names) - set(names):
    parser.error(f"no such benchmark: {', '.join(unknown)}")
chosen = options.names or names

print(f"{platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}\n")
with tempfile.TemporaryDirectory() as scratch:
    if timed := [name for name in chosen if name in timings]:
        print("| work | against | sdif | peer | ratio | wrong: sdif | wrong: peer |\n|---|---|---|---|---|---|---|")
    for name in timed:
        for work, against, own, peer, *errors in timings[name](speed.Inputs(Path(scratch), options.cases)):
            cells = [
                work,
                against,
                f"{own:.4g}" if own > 999 else f"{own:.3g}",
                f"{peer:.3g}",
                f"{own / peer:.3g}",
                *errors,
            ]
            print(f"| {' | '.join(map(str, cells))} |", flush=True)
    for name, study in studies.items():
        if name in chosen:
            print()
            study.main()
    if "limits" in chosen:
        print()
        limits.main(Path(scratch))
    if "methods" in chosen:
        print()
        methods.main(options.cases or Path("tests/cases"))
    if "invariance" in chosen:
        print()
        invariance.main(options.cases)
    folders = [options.cases or Path("tests/cases")]
    if "cold" in chosen and options.cases:
        print()
        search.from_cold(folders)
    if "search" in options.names:
        print()
        search.contributions(folders)
