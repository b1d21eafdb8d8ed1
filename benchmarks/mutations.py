"""`python -m benchmarks.mutations`: how many small deliberate faults in the deciding code do the tests notice?

It needs the `mutations` extra, and works on copies of the project. One run of the whole suite records which tests reach
each line. Each fault is then tried against the tests that reach it, the quickest first, for a limited time. So a fault
that survives may yet be caught by a slow test; and it may also change nothing that a user could see.
"""

import argparse
import ast
import os
import random
import shutil
import subprocess
import sys
import tempfile
from collections import Counter
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import NamedTuple

from coverage import CoverageData

ROOT = Path(__file__).parent.parent
DECIDING = ("algebra", "artefacts", "design_search", "engine", "estimation", "lifetime", "network", "structure")
DECIDING += ("symbolic", "witness")
SECONDS = 45  # Of tests, for each fault.
HANGING = 3  # A run that takes this many times too long has been caught in a loop.
SWAPS = {
    ast.Lt: ast.GtE, ast.LtE: ast.Gt, ast.Gt: ast.LtE, ast.GtE: ast.Lt, ast.Eq: ast.NotEq, ast.NotEq: ast.Eq,
    ast.In: ast.NotIn, ast.NotIn: ast.In, ast.And: ast.Or, ast.Or: ast.And,
    ast.Add: ast.Sub, ast.Sub: ast.Add, ast.Mult: ast.Div, ast.Div: ast.Mult,
}  # fmt: skip
OPPOSITES = {"min": "max", "max": "min", "any": "all", "all": "any"}


class Mutation(NamedTuple):
    file: str
    old: ast.expr
    new: ast.expr

    def __str__(self) -> str:
        return f"{self.file}:{self.old.lineno}: {ast.unparse(self.old)[:90]}  ->  {ast.unparse(self.new)[:90]}"

    def apply(self, folder: Path) -> None:
        path, old = folder / self.file, self.old
        lines = path.read_bytes().splitlines(keepends=True)
        before = b"".join(lines[: old.lineno - 1]) + lines[old.lineno - 1][: old.col_offset]
        after = lines[old.end_lineno - 1][old.end_col_offset :] + b"".join(lines[old.end_lineno :])
        path.write_bytes(before + f"({ast.unparse(self.new)})".encode() + after)


def changed(node: ast.AST) -> ast.expr | None:
    """The expression with one operator turned into its opposite, if it has one."""
    if isinstance(node, ast.Compare) and (swap := SWAPS.get(type(node.ops[0]))):
        return ast.Compare(node.left, [swap(), *node.ops[1:]], node.comparators)
    if isinstance(node, ast.BoolOp):
        return ast.BoolOp(SWAPS[type(node.op)](), node.values)
    if isinstance(node, ast.BinOp) and (swap := SWAPS.get(type(node.op))):
        return ast.BinOp(node.left, swap(), node.right)
    if isinstance(node, ast.UnaryOp) and isinstance(node.op, ast.Not | ast.USub):
        return node.operand
    if isinstance(node, ast.Call) and (name := OPPOSITES.get(getattr(node.func, "id", ""))):
        return ast.Call(ast.Name(name), node.args, node.keywords)
    return None


def inside_functions(node: ast.AST, inside: bool = False) -> Iterator[ast.AST]:
    """Messages are left out: they decide nothing."""
    for child in ast.iter_child_nodes(node):
        if not isinstance(child, ast.JoinedStr):
            yield from [child] * inside
            yield from inside_functions(child, inside or isinstance(child, ast.FunctionDef))


def every_mutation(folder: Path) -> list[Mutation]:
    files = sorted(path for part in DECIDING for path in (folder / "sdif" / part).rglob("*.py"))
    return [
        Mutation(str(path.relative_to(folder)), node, new)
        for path in files
        for node in inside_functions(ast.parse(path.read_bytes()))
        if (new := changed(node))
    ]


def pytest(folder: Path, *arguments: str, timeout: float | None = None) -> subprocess.CompletedProcess:
    command = [sys.executable, "-m", "pytest", "-q", "-p", "no:cacheprovider", *arguments]
    environment = os.environ | {"PYTHONPATH": str(folder)}
    return subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True, timeout=timeout)


class Trials:
    def __init__(self, folder: Path) -> None:
        self.folder = folder
        done = pytest(folder, "-nauto", "--cov=sdif", "--cov-context=test", "--durations=0", "--durations-min=0")
        if done.returncode:
            sys.exit(f"the tests fail as it is:\n{done.stdout[-2000:]}")
        timed = (line.split(maxsplit=2) for line in done.stdout.splitlines() if "s call " in line[:16])
        self.seconds = {test: float(seconds.removesuffix("s")) for seconds, _, test in timed}

    def tests_for(self, mutation: Mutation) -> list[str]:
        data = CoverageData(str(self.folder / ".coverage"))
        data.read()
        contexts = data.contexts_by_lineno(str(self.folder / mutation.file)).get(mutation.old.lineno, [])
        reaching = sorted({context.rpartition("|")[0] for context in contexts} & self.seconds.keys())
        # One case of each test function comes before the second case of any.
        seen, turn = Counter(), {}
        for test in sorted(reaching, key=self.seconds.get):
            turn[test] = seen[test.partition("[")[0]]
            seen[test.partition("[")[0]] += 1
        chosen, left = [], SECONDS
        for test in sorted(turn, key=turn.get):
            if self.seconds[test] < left:
                chosen.append(test)
                left -= self.seconds[test]
        return chosen

    def outcome(self, mutation: Mutation) -> str:
        if not (tests := self.tests_for(mutation)):
            return "unreached"
        with tempfile.TemporaryDirectory() as scratch:
            copy = shutil.copytree(self.folder, Path(scratch) / "copy", ignore=shutil.ignore_patterns(".coverage"))
            mutation.apply(copy)
            try:
                return "caught" if pytest(copy, "-x", *tests, timeout=HANGING * SECONDS).returncode else "survived"
            except subprocess.TimeoutExpired:
                return "caught"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--count", type=int, default=100)
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        folder = shutil.copytree(ROOT, Path(scratch).resolve() / "sdif", ignore=shutil.ignore_patterns(".*"))
        sample = random.Random(options.seed).sample(every_mutation(folder), options.count)
        trials, tally = Trials(folder), Counter()
        with ThreadPoolExecutor(os.cpu_count()) as pool:
            for mutation, outcome in zip(sample, pool.map(trials.outcome, sample), strict=True):
                tally[outcome] += 1
                print(f"{outcome:<10}{mutation}", flush=True)
    print(", ".join(f"{number} {outcome}" for outcome, number in tally.most_common()))


if __name__ == "__main__":
    main()
