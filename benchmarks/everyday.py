"""Everyday work: engineers' models, and long or wide files of readings. Rows are as in `speed.py`."""

import json
import re
import sys
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from scipy.sparse import csr_array, diags_array
from scipy.sparse.linalg import lsqr, spsolve

import sdif
from benchmarks import convergence, generators
from benchmarks.speed import PEERS, Inputs
from benchmarks.timing import SDIF, side_by_side

ROOT = Path(__file__).parent.parent
IMPORTS = [sys.executable, "-c", "import sympy, scipy.sparse.linalg, networkx"]
CHECKED_ROWS, UNITS = 20, 20


def engineering(inputs: Inputs) -> Iterator[tuple]:
    """The slowest of the models, for each command."""
    for command in ("analyse", "report"):
        rows = list(each_model(inputs, command))
        name, own, peer, _ = max(rows, key=lambda row: row[1] / row[2])
        against = "importing SymPy, SciPy's solvers, NetworkX"
        yield f"{command}, slowest of {len(rows)} models ({name})", against, own, peer, sum(row[3] for row in rows), ""


def each_model(inputs: Inputs, command: str) -> Iterator[tuple[str, float, float, int]]:
    for path in sorted(((inputs.cases or ROOT / "tests/cases") / "engineering").glob("*.eqn")):
        if path.stem == "column_30":
            continue
        options = ["--json"] if command == "analyse" else ["-o", inputs.folder / "report.html"]
        own, peer = side_by_side([*SDIF, command, path, *options], IMPORTS, repeats=2)
        if command == "analyse":
            found = {name: verdict["class"] for name, verdict in own.json["variables"].items()}
        else:
            data = re.search(r'id="data"[^>]*>(.*?)</script>', options[1].read_text(), re.DOTALL)[1]
            found = {entry["variable"]: entry["class"] for entry in json.loads(data)["variables"]}
        runs = [run for run in json.loads(path.with_suffix(".json").read_text()) if run["args"] == ["analyse"]]
        expected = [item for run in runs for item in run.get("expect", {}).get("variables", {}).items()]
        wrong = sum(isinstance(truth.get("class"), str) and truth["class"] != found[name] for name, truth in expected)
        yield path.stem, own.seconds, peer.seconds, wrong


def write_rows(path: Path, names: list[str], rows: np.ndarray) -> Path:
    lines = (",".join("" if value != value else repr(value) for value in row) for row in rows.tolist())
    path.write_text("\n".join([",".join(names), *lines]))
    return path


def chi_squares(path: Path) -> np.ndarray:
    return np.genfromtxt(path, delimiter=",", skip_header=1, usecols=1, comments=None, ndmin=1)


class Linear:
    """A network with a sensor on every stream, and its readings. The reference is a sparse solve for each row."""

    def __init__(self, folder: Path, sensors: int, rows: int, empty: float = 0) -> None:
        plant, rng = generators.network(sensors, 1, share=0), np.random.default_rng(0)
        names, stem = list(plant.values), folder / f"linear_{sensors}_{rows}_{round(100 * empty)}"
        self.model, self.output = stem.with_suffix(".eqn"), stem.with_suffix(".out.csv")
        self.model.write_text(f"{plant.text}measured {', '.join(names)} with sigma = 1\n")
        streams = sdif.load(self.model).streams
        nodes = {node: i for i, node in enumerate({end for stream in streams for end in stream[1:3] if end})}
        cells = [
            (sign, nodes[end], j)
            for j, s in enumerate(streams)
            for sign, end in zip((-1.0, 1.0), s[1:3], strict=True)
            if end
        ]
        signs, *places = zip(*cells, strict=True)
        self.balances = csr_array((signs, tuple(places)))
        flows = rng.uniform(50, 150, len(names))
        flows -= lsqr(self.balances, self.balances @ flows, atol=1e-14, btol=1e-14, iter_lim=10**5)[0]
        self.rows = np.round(flows + rng.normal(size=(rows, len(names))), 3)
        self.rows[rng.random(self.rows.shape) < empty] = np.nan
        self.data = write_rows(stem.with_suffix(".csv"), names, self.rows)
        self.command = [*SDIF, "reconcile", self.model, self.data, "-o", self.output]

    def wrong(self) -> int:
        """An empty cell is a reading of zero with a huge variance."""
        count = 0
        for row, found in zip(self.rows[:CHECKED_ROWS], chi_squares(self.output), strict=False):
            misfit = self.balances @ np.nan_to_num(row)
            covariance = self.balances @ diags_array(np.where(np.isnan(row), 1e9, 1.0)) @ self.balances.T
            count += not np.isclose(misfit @ spsolve(covariance.tocsc(), misfit), found, rtol=1e-4)
        return count


def site(plants: int) -> convergence.Case:
    whole, part = convergence.Case(), convergence.plant(1, UNITS)
    for k in range(plants):
        whole.equations += [re.sub(r"\b([FxTQ]\d+)", rf"\1_{k}", equation) for equation in part.equations]
        for table in ("values", "sigmas", "bounds"):
            getattr(whole, table).update({f"{name}_{k}": value for name, value in getattr(part, table).items()})
    whole.equations.append("supply = " + " + ".join(f"F0_{k}" for k in range(plants)))
    whole.values["supply"], whole.sigmas["supply"] = plants * part.values["F0"], 0.02 * plants * part.values["F0"]
    return whole


class Nonlinear:
    """A site of plants from `convergence.py` on one metered supply, and its readings. The reference is Ipopt."""

    def __init__(self, folder: Path, plants: int, rows: int, empty: float = 0) -> None:
        self.case, rng = site(plants), np.random.default_rng(0)
        self.names, stem = list(self.case.sigmas), folder / f"nonlinear_{plants}_{rows}_{round(100 * empty)}"
        self.model, self.output = stem.with_suffix(".eqn"), stem.with_suffix(".out.csv")
        self.model.write_text(self.case.text)
        values, sigmas = ([table[name] for name in self.names] for table in (self.case.values, self.case.sigmas))
        self.rows = np.round(rng.normal(values, sigmas, (rows, len(values))), 6)
        self.rows[rng.random(self.rows.shape) < empty] = np.nan
        self.data = write_rows(stem.with_suffix(".csv"), self.names, self.rows)
        self.command = [*SDIF, "reconcile", self.model, self.data, "-o", self.output]

    def wrong(self) -> int:
        ipopt, start, count = convergence.Ipopt(self.case), list(self.case.values.values()), 0
        for row, found in zip(self.rows[:CHECKED_ROWS].tolist(), chi_squares(self.output), strict=False):
            peer = ipopt.fit(dict(zip(self.names, row, strict=True)), start)
            count += peer is not None and not found <= peer[0] * (1 + 1e-3) + 1e-3
        return count


def empty_cells(inputs: Inputs) -> Iterator[tuple]:
    for kind, size in ((Linear, 300), (Nonlinear, 5)):
        files = kind(inputs.folder, size, 1000, 0.02), kind(inputs.folder, size, 1000)
        gaps, whole = side_by_side(*(file.command for file in files), repeats=3 if kind is Linear else 2)
        work = f"reconcile, {kind.__name__.lower()}, {files[0].rows.shape[1]} sensors, 1,000 rows, 2 % of cells empty"
        yield work, "none empty", gaps.seconds, whole.seconds, *(file.wrong() for file in files)


def against_ipopt(inputs: Inputs) -> Iterator[tuple]:
    path = ROOT / "models/swartz_exchangers.eqn"
    model = sdif.load(path)
    estimates = sdif.reconcile(model, path.with_suffix(".csv")).sample(0).variables
    names, values = list(model.sensors), [estimates[name].value for name in model.sensors]
    sigmas = [s.sigma * (value if s.relative else 1) for s, value in zip(model.sensors.values(), values, strict=True)]
    rows = np.round(np.random.default_rng(0).normal(values, sigmas, (5000, len(names))), 3)
    data, ours, theirs = (
        write_rows(inputs.folder / "swartz.csv", names, rows),
        *(inputs.folder / f"{n}.csv" for n in "ab"),
    )
    problem = {
        "equations": list(map(str, model.equations)),
        "start": {name: estimate.value for name, estimate in estimates.items()},
        "sigmas": [[sensor.sigma, sensor.relative] for sensor in model.sensors.values()],
    }
    (described := inputs.folder / "swartz.json").write_text(json.dumps(problem))
    lines = path.read_text().splitlines(keepends=True)
    (unbounded := inputs.folder / "unbounded.eqn").write_text("".join(line for line in lines if "min =" not in line))
    for file, work in (
        (path, "reconcile 5,000 rows of swartz_exchangers"),
        (unbounded, "the same without its bounds, so with three rivals in each row"),
    ):
        command = [*SDIF, "reconcile", file, data, "-o", ours]
        own, peer = side_by_side(command, [*PEERS, "ipopt", described, data, theirs])
        wrong = int((~np.isclose(chi_squares(ours), chi_squares(theirs), rtol=1e-4, atol=1e-6)).sum())
        yield work, "Ipopt through CasADi, warm, row by row", own.seconds, peer.seconds, wrong, "(the reference)"


def tenfold(inputs: Inputs) -> Iterator[tuple]:
    for kind, sizes in (
        (Linear, ((300, 10_000), (300, 1000))),
        (Linear, ((3000, 200), (300, 200))),
        (Nonlinear, ((1, 10_000), (1, 1000))),
        (Nonlinear, ((10, 200), (1, 200))),
    ):
        files = [kind(inputs.folder, *size) for size in sizes]
        large, small = side_by_side(*(file.command for file in files), repeats=2)
        work, against = ("{1:,} sensors, {0:,} rows".format(*file.rows.shape) for file in files)
        yield (
            f"reconcile, {kind.__name__.lower()}, {work}",
            against,
            large.seconds,
            small.seconds,
            *(f.wrong() for f in files),
        )
        yield "the same, memory in MB", against, large.megabytes, small.megabytes, "", ""


def json_memory(inputs: Inputs) -> Iterator[tuple]:
    file = Linear(inputs.folder, 28, 50_000)
    own, peer = side_by_side(*([*file.command[:-2], form] for form in ("--json", "--csv")), repeats=1)
    file.output.write_text(peer.out)
    found = [sample["chi_square"] for sample in own.json["samples"]]
    wrong = int((~np.isclose(found, chi_squares(file.output))).sum())
    yield "reconcile --json, 50,000 rows, memory in MB", "--csv", own.megabytes, peer.megabytes, wrong, file.wrong()


ALL = {
    "engineering": engineering,
    "gaps": empty_cells,
    "ipopt": against_ipopt,
    "tenfold": tenfold,
    "json": json_memory,
}
