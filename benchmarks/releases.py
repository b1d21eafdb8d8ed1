"""Today's sdif beside earlier releases, which are taken from the clone's own history."""

import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path

from benchmarks.speed import CHAIN_CLASSES, Inputs, chain, kinds, wrong
from benchmarks.timing import SDIF, side_by_side

CLONE = Path(__file__).parent.parent
WITHOUT_ROUNDING, SECOND_RELEASE = "29b24f5", "0652ccf"
FLOWSHEETS = ("hda_unsolved", "tray_column_unsolved")
_FROM_FOLDER = "import runpy, sys; sys.path.insert(0, sys.argv.pop(1)); runpy.run_module('sdif', run_name='__main__')"


def command_of(commit: str, scratch: Path, clone: Path = CLONE) -> list[object]:
    """What runs the `sdif` of this commit, with today's libraries."""
    archive = subprocess.run(["git", "-C", clone, "archive", commit], capture_output=True, check=False)
    if archive.returncode:
        raise SystemExit(f"this benchmark needs a clone whose history holds {commit}")
    (folder := scratch / commit).mkdir(exist_ok=True)
    subprocess.run(["tar", "-x", "-C", folder], input=archive.stdout, check=True)
    return [sys.executable, "-c", _FROM_FOLDER, folder]


def against_releases(inputs: Inputs) -> Iterator[tuple]:
    """The flowsheets have no reference classes, so their rows count those that differ from the release's."""
    arguments = ["analyse", chain(inputs, "1.01"), "--json"]
    runs = side_by_side([*SDIF, *arguments], [*command_of(WITHOUT_ROUNDING, inputs.folder), *arguments], repeats=5)
    errors = [wrong(kinds(run.json), CHAIN_CLASSES) for run in runs]
    yield "analyse, linear chain of 100,000", WITHOUT_ROUNDING, *(run.seconds for run in runs), *errors
    for name in FLOWSHEETS if inputs.cases else ():
        arguments = ["analyse", inputs.cases / f"flowsheets/{name}.eqn", "--json"]
        release = command_of(SECOND_RELEASE, inputs.folder)
        own, old = side_by_side([*SDIF, *arguments], [*release, *arguments], repeats=5)
        differing = wrong(kinds(own.json), kinds(old.json))
        yield f"analyse {name}", SECOND_RELEASE, own.seconds, old.seconds, f"{differing} differ", ""


ALL = {"releases": against_releases}
