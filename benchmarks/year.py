"""`reconcile` on a year of minutes, beside reading and writing the same file with pandas and with pyarrow."""

import sys
import tempfile
from pathlib import Path

import numpy as np

from benchmarks.timing import SDIF, run

ROWS, STAGES = 525_600, 15
PANDAS = "import pandas, sys; pandas.read_csv(sys.argv[1]).to_csv(sys.argv[2], index=False)"
PYARROW = "import sys; from pyarrow import csv; csv.write_csv(csv.read_csv(sys.argv[1]), sys.argv[2])"


def write(folder: Path, rows: int, sigma: str, gaps: float) -> tuple[Path, Path]:
    """A header with a draw at each stage, and a meter on each of its 31 streams."""
    rng, names = np.random.default_rng(1), [f"m{k}" for k in range(STAGES + 1)] + [f"d{k}" for k in range(STAGES)]
    model, data = folder / "header.eqn", folder / "year.csv"
    balances = "".join(f"m{k} = m{k + 1} + d{k}\n" for k in range(STAGES))
    model.write_text(f"{balances}measured {', '.join(names)} with sigma = {sigma}\n")
    draws = rng.uniform(80, 120, (rows, STAGES + 1))
    true = np.hstack([draws[:, ::-1].cumsum(axis=1)[:, ::-1], draws[:, :-1]])
    readings = true + rng.normal(size=true.shape) * (true * float(sigma[:-1]) / 100 if "%" in sigma else float(sigma))
    readings[rng.random(true.shape) < gaps] = np.nan
    times = np.datetime64("2025-01-01T00:00:00") + np.arange(rows) * np.timedelta64(60, "s")
    with data.open("w") as stream:
        stream.write(",".join(["time", *names]) + "\n")
        form = "%s" + ",%.3f" * len(names) + "\n"
        for time, row in zip(times.astype(str).tolist(), readings, strict=True):
            stream.write((form % (time, *row.tolist())).replace("nan", ""))
    return model, data


def main() -> None:
    print(
        "| sigmas | empty cells | file: MB | sdif | MB | pandas | ratio | pyarrow | ratio | rows that fail |\n"
        + "|---" * 10
        + "|"
    )
    for sigma, gaps in (("2", 0), ("1%", 0.001)):
        with tempfile.TemporaryDirectory() as name:
            (model, data), output = write(Path(name), ROWS, sigma, gaps), Path(name) / "out.csv"
            own = run([*SDIF, "reconcile", model, data, "-o", output])
            with output.open() as stream:
                failed = sum(line.endswith(",failed\n") for line in stream) / ROWS
            peers = [run([sys.executable, "-c", script, data, output]).seconds for script in (PANDAS, PYARROW)]
            against = " | ".join(f"{seconds:.1f} | {own.seconds / seconds:.1f}" for seconds in peers)
            sizes = f"{sigma} | {gaps:.1%} | {data.stat().st_size / 1e6:.0f} | {own.seconds:.1f} | {own.megabytes:.0f}"
            print(f"| {sizes} | {against} | {failed:.1%} |", flush=True)
