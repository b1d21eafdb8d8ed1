"""Each benchmark times sdif and a peer side by side, and yields rows: work, peer, times, and wrong answers."""

import json
import sys
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import networkx as nx
import numpy as np

import sdif
from benchmarks import generators, peers
from benchmarks.timing import SDIF, side_by_side, timed

PEERS = [sys.executable, peers.__file__]
REACTOR = Path(__file__).parent.parent / "models/reactor_flash.eqn"
LINKS = 100_000
CHAIN_CLASSES = {f"x[{i}]": "observable" if 0 < i < LINKS else "redundant" for i in range(LINKS + 1)}


class Inputs:
    """Reference cases from the folder `cases` where there is one, and otherwise generated ones of the same size."""

    def __init__(self, folder: Path, cases: Path | None) -> None:
        self.folder, self.cases = folder, cases

    def written(self, plant: generators.Plant) -> Path:
        (path := self.folder / f"generated_{len(plant.values)}.eqn").write_text(plant.text)
        return path

    def case(self, name: str, stand_in: generators.Plant) -> tuple[Path, dict[str, str]]:
        """A model's file, and its true classes."""
        if not self.cases:
            return self.written(stand_in), stand_in.classes()
        expected = json.loads((self.cases / f"{name}.json").read_text())[0]["expect"]
        return self.cases / f"{name}.eqn", kinds(expected)


def kinds(result: dict) -> dict[str, str]:
    return {name: verdict["class"] for name, verdict in result["variables"].items()}


def wrong(found: dict, truth: dict) -> int:
    return sum(value != truth[name] for name, value in found.items())


def against_pyomo(inputs: Inputs) -> Iterator[tuple]:
    """The search takes longer on some plants than on others, so there is a row for each of several."""
    for seed in (1, 2, 3):
        yield _against_pyomo(inputs, generators.flowsheet(20_000, seed), seed)


def _against_pyomo(inputs: Inputs, plant: generators.Plant, seed: int) -> tuple:
    path, truth = inputs.written(plant), plant.classes()
    own, peer = side_by_side([*SDIF, "analyse", path, "--json"], [*PEERS, "pyomo", path], repeats=7)
    errors = wrong(kinds(own.json), truth), f"{wrong(peer.json, truth)} (unmeasured only)"
    return (
        f"analyse, 20,000 equations, plant {seed}",
        "Pyomo: build, Dulmage-Mendelsohn",
        own.seconds,
        peer.seconds,
        *errors,
    )


def against_qr(inputs: Inputs) -> Iterator[tuple]:
    from sdif.engine.engine import Engine

    path, truth = inputs.case("plants/plant_5913_0", generators.flowsheet(5900, 0))
    model = sdif.load(path)
    jacobian = np.zeros((len(model.equations), len(model.variables)))
    for i, row in Engine(model).regimes[0].jacobian.rows.items():
        jacobian[i, list(row)] = list(map(float, row.values()))
    held, names = np.isin(model.variables, list(model.sensors)), np.array(model.variables)
    seconds, (moving, checked) = timed(lambda: peers.dense_qr(jacobian, held), repeats=2)
    found = dict(zip(names[~held], np.where(moving, "unobservable", "observable"), strict=True))
    found |= dict(zip(names[held], np.where(checked, "redundant", "nonredundant"), strict=True))
    (own,) = side_by_side([*SDIF, "analyse", path, "--json"])
    errors = wrong(kinds(own.json), truth), wrong(found, truth)
    yield f"analyse {path.stem}", "dense pivoted QR, solution given", own.seconds, seconds, *errors


def scaling(inputs: Inputs) -> Iterator[tuple]:
    plants = [generators.flowsheet(size, 1) for size in (100_000, 10_000)]
    large, small = runs = side_by_side(*([*SDIF, "analyse", inputs.written(p), "--json"] for p in plants))
    errors = [wrong(kinds(run.json), plant.classes()) for run, plant in zip(runs, plants, strict=True)]
    yield "analyse, 100,000 equations", "10,000 equations", large.seconds, small.seconds, *errors
    yield "the same, memory in MB", "10,000 equations", large.megabytes, small.megabytes, "", ""


def chain(inputs: Inputs, factor: str) -> Path:
    """A linear chain with a sensor at each end. Its factor is a number, or `r`, which is the fraction 101/100."""
    path = inputs.folder / f"chain_{factor}.eqn"
    path.write_text(f"param r = 101/100\nx[i] = {factor}*x[i-1] + 1 for i in 1..{LINKS}\nmeasured x[0], x[{LINKS}]")
    return path


def cost_of_rounding(inputs: Inputs) -> Iterator[tuple]:
    """1.01 is a rounded constant, and `r` the same number taken exactly."""
    runs = side_by_side(*([*SDIF, "analyse", chain(inputs, factor), "--json"] for factor in ("1.01", "r")))
    errors = [wrong(kinds(run.json), CHAIN_CLASSES) for run in runs]
    yield "analyse, linear chain of 100,000", "no rounded constant", *(run.seconds for run in runs), *errors


def against_bridges(_: Inputs) -> Iterator[tuple]:
    plant = generators.network(100_000, 1)
    model = sdif.parse(plant.text)
    graph = nx.Graph((a or "", b or "") for _, a, b, _ in model.streams)
    # A copy of the model has none of the tables that an earlier run built.
    (own, result), (peer, _) = timed(lambda: sdif.analyse(replace(model))), timed(lambda: list(nx.bridges(graph)))
    errors = wrong({name: verdict.kind for name, verdict in result.variables.items()}, plant.classes())
    yield "classify 100,000 loaded streams", "`networkx.bridges`", own, peer, errors, ""


def against_dijkstra(inputs: Inputs) -> Iterator[tuple]:
    path, _ = inputs.case("networks/water_net6", generators.network(5500, 1))
    model = sdif.load(path)
    own, result = timed(lambda: sdif.diagnose(replace(model)))
    peer, truth = timed(lambda: peers.dijkstra_degrees(model.streams, model.sensors), repeats=1)
    errors = wrong({name: degree.degree for name, degree in result.variables.items()}, truth)
    yield f"all degrees of {path.stem}", "NetworkX Dijkstra for each stream", own, peer, errors, "(the reference)"


def start_up(_: Inputs) -> Iterator[tuple]:
    for arguments, code in (
        (["analyse", REACTOR], "import sympy, scipy.sparse.linalg, networkx"),
        (["--help"], "pass"),
    ):
        own, peer = side_by_side([*SDIF, *arguments], [sys.executable, "-c", code], repeats=7)
        yield (
            " ".join(getattr(a, "stem", a) for a in arguments),
            f'`python -c "{code}"`',
            own.seconds,
            peer.seconds,
            "",
            "",
        )


def against_numpy(inputs: Inputs) -> Iterator[tuple]:
    stand_in = generators.network(28, 1, share=1)
    stand_in.header.append(f"measured {', '.join(stand_in.values)} with sigma = 1")
    path, _ = inputs.case("networks/steam_metering", stand_in)
    model, rng = sdif.load(path), np.random.default_rng(0)
    nodes = sorted({node for stream in model.streams for node in stream[1:3] if node})
    balances = np.array([[(b == node) - (a == node) for _, a, b, _ in model.streams] for node in nodes], float)
    sigma = np.array([model.sensors[name].sigma for name in model.variables])
    flows = 100 * (np.eye(len(sigma)) - np.linalg.pinv(balances) @ balances).sum(axis=1)
    hours = np.datetime64("2026-01-01T00:00") + np.arange(8760) * np.timedelta64(1, "h")
    rows = np.round(flows + sigma * rng.normal(size=(len(hours), len(sigma))), 3).tolist()
    matrix, data, ours, theirs = (inputs.folder / name for name in ("matrix.npz", "year.csv", "ours.csv", "theirs.csv"))
    data.write_text(
        "\n".join(
            ",".join(map(str, [hour, *row]))
            for hour, row in [("time", model.variables), *zip(hours, rows, strict=True)]
        )
    )
    np.savez(matrix, balances=balances, sigma=sigma)
    own, peer = side_by_side(
        [*SDIF, "reconcile", path, data, "-o", ours], [*PEERS, "numpy", matrix, data, theirs], repeats=5
    )
    chi_squares = np.loadtxt(ours, delimiter=",", skiprows=1, usecols=1), np.loadtxt(theirs, delimiter=",", usecols=1)
    errors = int((~np.isclose(*chi_squares)).sum())
    yield (
        f"reconcile a year of {path.stem}",
        "NumPy, with reading and writing",
        own.seconds,
        peer.seconds,
        errors,
        "(the reference)",
    )


ALL = {
    "pyomo": against_pyomo,
    "qr": against_qr,
    "scaling": scaling,
    "chain": cost_of_rounding,
    "bridges": against_bridges,
    "degrees": against_dijkstra,
    "start": start_up,
    "reconcile": against_numpy,
}
