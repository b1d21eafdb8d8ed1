"""Awkward shapes below the limits must finish, and input past them must be refused, under caps on memory and time."""

from pathlib import Path

from benchmarks.timing import SDIF, Run, run

MEMORY, SECONDS = 3 * 2**30, 180


def shapes(scale: float) -> dict[str, tuple[str, str, str]]:
    """Each shape's text, with a variable and the class that counting gives it."""
    chain, terms, block, trays = (int(size * scale) for size in (100_000, 50_000, 2000, 500))
    ends = f"for i in 1..{chain}\nmeasured x[0], x[{chain}]"
    column = f"""param N = {trays}
        y[i]*(1 + 0.2*x[i]) = 1.2*x[i] for i in 1..N
        V = L + D
        F = D + B
        V*y[2] + L*y[1] = V*y[1] + L*x[1]
        V*y[i+1] + L*x[i-1] = V*y[i] + L*x[i] for i in 2..9
        F*z + V*y[11] + L*x[9] = V*y[10] + (L + F)*x[10]
        V*y[i+1] + (L + F)*x[i-1] = V*y[i] + (L + F)*x[i] for i in 11..N-1
        (L + F)*x[N-1] = V*y[N] + B*x[N]
        measured F, z, L, D, x[5]"""
    return {
        "linear chain": (f"x[i] = 1.01*x[i-1] + 1 {ends}", "x[0]", "redundant"),
        "nonlinear chain": (f"x[i]^2 + x[i] = x[i-1]^2 + x[i-1] + k {ends}", "k", "observable"),
        "long sum": ("s = " + " + ".join(f"x{i}*y{i % 7}" for i in range(terms)) + "\nmeasured s", "s", "nonredundant"),
        "one block": (
            f"param N = {block}\nx[i]*x[i+1] + 2*x[i] = m[i] for i in 1..N-1\n"
            "x[N]*x[1] + x[N] = m[N]\nmeasured m[1..N]",
            "x[7]",
            "observable",
        ),
        "column": (column, "x[5]", "redundant"),
    }


def refusals() -> dict[str, str]:
    return {
        "file size": "#" * 100_000_001,
        "equations": "x[i,j] = 0 for i in 1..1000, j in 1..1000",
        "range": "x[i] = 0 for i in 1..10^12",
        "terms": "a = sum(sum(x[i,j] for i in 1..20000) for j in 1..20000)",
        "formula": "function f0(x) = x + x\n" + "".join(f"function f{k + 1}(x) = f{k}(f{k}(x))\n" for k in range(40)),
        "nesting": "a = " + "(" * 100_000 + "b" + ")" * 100_000,
        "arguments": f"function f({', '.join(f'a{k}' for k in range(500))})",
        "exponent": "a = 9^9^9^9*b",
        "magnitude": "a = 1e999999999*b",
        "digits": "a = 1.0000001^1000*b",
        "count": "a = b\nmeasured a with count = 10^9",
        "table": "stream,from,to\n" + "," * 20_000_001,
    }


def _show(name: str, outcome: str, done: Run) -> None:
    print(f"| {name} | {outcome} | {done.seconds:.1f} | {done.megabytes:.0f} |", flush=True)


def main(folder: Path) -> None:
    print(f"| input (cap: {MEMORY >> 30} GB, {SECONDS} s) | outcome | seconds | MB |\n|---|---|---|---|")
    for name, (text, variable, expected) in shapes(1).items():
        (path := folder / "shape.eqn").write_text(text)
        done = run([*SDIF, "analyse", path, "--json"], MEMORY, SECONDS)
        right = done.code == 0 and done.json["variables"][variable]["class"] == expected
        _show(name, "right" if right else f"WRONG {done.err[-80:]}", done)
    for name, text in refusals().items():
        (path := folder / ("past.csv" if name == "table" else "past.eqn")).write_text(text)
        done = run([*SDIF, "analyse", path], MEMORY, SECONDS)
        refused = done.code == 2 and "limit" in done.err
        _show(f"past the limit on {name}", "refused" if refused else "NOT REFUSED", done)
