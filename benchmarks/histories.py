"""`monitor` on seeded histories with correlated noise: false events, and its time beside `reconcile`."""

import time

import numpy as np

import sdif

SOUND_RUNS, SOUND_ROWS, YEAR = 100, 600, 8760


def cascade(splitters: int, sigma: str = "1") -> sdif.Model:
    """A header from which a branch leaves at each node and is split again, with a meter on every stream."""
    lines = ["stream h0: -> N0"]
    for k in range(splitters):
        onward = f"N{k + 1}" if k + 1 < splitters else ""
        lines += [f"stream h{k + 1}: N{k} -> {onward}", f"stream b{k}: N{k} -> S{k}"]
        lines += [f"stream p{k}: S{k} ->", f"stream q{k}: S{k} ->"]
    names = [line.split()[1].rstrip(":") for line in lines]
    return sdif.parse("\n".join([*lines, f"measured {', '.join(names)} with sigma = {sigma}"]))


def wandering(rng: np.random.Generator, rows: int, correlation: np.ndarray) -> np.ndarray:
    """Noise of unit variance, with these correlations between successive rows."""
    noise = rng.normal(size=(rows, len(correlation)))
    for t in range(1, rows):
        noise[t] = correlation * noise[t - 1] + np.sqrt(1 - correlation**2) * noise[t]
    return noise


def history(splitters: int, rows: int, seed: int) -> tuple[dict[str, np.ndarray], dict[str, np.ndarray], dict]:
    """The readings of a `cascade`, its true flows, and each sensor's true sigma. Half have correlated errors."""
    rng = np.random.default_rng(seed)
    drawn = 50 + 5 * wandering(rng, rows, np.full(2 * splitters + 1, 0.99))
    flows = {f"h{splitters}": drawn[:, -1]}
    for k in reversed(range(splitters)):
        flows |= {f"p{k}": drawn[:, 2 * k], f"q{k}": drawn[:, 2 * k + 1], f"b{k}": drawn[:, 2 * k : 2 * k + 2].sum(1)}
        flows[f"h{k}"] = flows[f"h{k + 1}"] + flows[f"b{k}"]
    sigmas = 2 ** rng.uniform(-1, 1, len(flows))
    errors = sigmas * wandering(rng, rows, rng.uniform(0.5, 0.8, len(flows)) * (rng.random(len(flows)) < 0.5))
    readings = {name: flow + errors[:, k] for k, (name, flow) in enumerate(flows.items())}
    return readings, flows, dict(zip(flows, sigmas, strict=True))


def as_rows(columns: dict[str, np.ndarray]) -> list[dict[str, float]]:
    return [dict(zip(columns, row, strict=True)) for row in np.column_stack(list(columns.values())).tolist()]


def main() -> None:
    model = cascade(4)
    blamed = sum(not sdif.monitor(model, as_rows(history(4, SOUND_ROWS, seed)[0])).ok for seed in range(SOUND_RUNS))
    print(
        f"{blamed} of {SOUND_RUNS} sound histories of {SOUND_ROWS} rows and {len(model.sensors)} sensors have an event."
    )
    print("\n| sensors | rows | reconcile: seconds | monitor: seconds | ratio |\n|---|---|---|---|---|")
    model = cascade(75)
    for rows in (YEAR // 10, YEAR):
        data, seconds = as_rows(history(75, rows, 0)[0]), []
        for command in (sdif.reconcile, sdif.monitor):
            started = time.perf_counter()
            command(model, data).to_records()
            seconds.append(time.perf_counter() - started)
        cells = f"{seconds[0]:.2f} | {seconds[1]:.2f} | {seconds[1] / seconds[0]:.1f}"
        print(f"| {len(model.sensors)} | {rows:,} | {cells} |", flush=True)
