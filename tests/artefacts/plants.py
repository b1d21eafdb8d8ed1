"""Seeded plants whose constants are consistent, and that can be written with those constants rounded."""

import random
from fractions import Fraction

ELEMENTS = {"C": "12.0107", "H": "1.00794", "O": "15.9994", "N": "14.0067"}
SPECIES = {
    "CH4": {"C": 1, "H": 4}, "H2O": {"H": 2, "O": 1}, "CO": {"C": 1, "O": 1}, "CO2": {"C": 1, "O": 2},
    "H2": {"H": 2}, "O2": {"O": 2}, "MeOH": {"C": 1, "H": 4, "O": 1}, "N2": {"N": 2}, "NH3": {"N": 1, "H": 3},
}  # fmt: skip
REACTIONS = [
    {"CH4": -1, "H2O": -1, "CO": 1, "H2": 3},
    {"CO": -1, "H2O": -1, "CO2": 1, "H2": 1},
    {"CH4": -1, "O2": -2, "CO2": 1, "H2O": 2},
    {"CO": -1, "H2": -2, "MeOH": 1},
    {"N2": -1, "H2": -3, "NH3": 2},
]


def exactly(value):
    return f"({value.numerator}/{value.denominator})"


def to_four_digits(value):
    return f"{float(value):#.4g}".removesuffix(".")


def reactors(seed, write, style):
    """A train of reactors and splitters with mass meters and spare mass balances.

    In the `linear` style the unknowns are molar flows. `fractions` has flows times mole fractions, and `mean` also
    has each stream's mean molar mass as a variable, and rate laws.
    """
    rng = random.Random(seed)
    weights = {e: Fraction(w) * Fraction(rng.randint(9000, 11000), 10007) for e, w in ELEMENTS.items()}
    chosen = [rng.sample(REACTIONS, rng.choice((1, 2))) for _ in range(rng.choice((1, 2)))]
    species = sorted({name for unit in chosen for reaction in unit for name in reaction})
    lines = [f"param M{c} = {write(sum(weights[e] * n for e, n in SPECIES[c].items()))}" for c in species]
    names, streams = [], iter(range(100))

    def flow(s, c):
        return f"n{s}{c}" if style == "linear" else f"F{s}*x{s}{c}"

    def stream():
        s = next(streams)
        if style == "linear":
            names.extend(flow(s, c) for c in species)
        else:
            names.extend([f"F{s}", *(f"x{s}{c}" for c in species)])
            lines.append(" + ".join(f"x{s}{c}" for c in species) + " = 1")
        if style == "mean":
            lines.extend([f"MW{s} = " + " + ".join(f"M{c}*x{s}{c}" for c in species), f"W{s} = F{s}*MW{s}"])
        else:
            lines.append(f"W{s} = " + " + ".join(f"M{c}*{flow(s, c)}" for c in species))
        names.extend([f"W{s}"] * 3)
        return s

    inlet = stream()
    for u, unit in enumerate(chosen):
        outlet = stream()
        for c in species:
            made = "".join(f" + {reaction.get(c, 0)}*xi{u}{r}" for r, reaction in enumerate(unit))
            lines.append(f"{flow(outlet, c)} = {flow(inlet, c)}{made}")
        if style == "mean" and rng.random() < 0.6:
            lines.append(f"xi{u}0 = 0.2*exp(-1/T{u})*x{outlet}{next(iter(unit[0]))}")
            names.append(f"T{u}")
        if rng.random() < 0.6:
            lines.append(f"W{inlet} = W{outlet}")
        inlet = outlet
        if style == "linear" and rng.random() < 0.5:
            first, second = (Fraction(rng.randint(1100, 4400), 10007) for _ in range(2))
            outlets = [stream() for _ in range(3)]
            for s, share in zip(outlets, (first, second, 1 - first - second), strict=True):
                lines.extend(f"{flow(s, c)} = {write(share)}*{flow(inlet, c)}" for c in species)
            lines.append(f"W{inlet} = " + " + ".join(f"W{s}" for s in outlets))
            inlet = outlets[0]
    return "\n".join([*lines, "measured " + ", ".join(sorted({name for name in names if rng.random() < 0.3} | {"W0"}))])


SMOOTHED_MAXIMA = [
    "0.5*({a} + {b} + sqrt(({a} - {b})^2 + 1e-4))",
    "({a} + {b} + (({a} - {b})**2 + eps^2)**0.5)/2",
    "{b} + 0.5*({a} - {b} + sqrt(4*eps + ({a} - {b})*({a} - {b})))",
    "({a} + {b} + sqrt({a}^2 - 2*{a}*{b} + {b}^2 + 1e-6))/2",
    "({a} + {b} + eps*sqrt(1 + (({a} - {b})/eps)^2))/2",
    "{b} + log(1 + exp(50*({a} - {b})))/50",
    "log(exp(20*{a}) + exp(20*{b}))/20",
    "{b} + ({a} - {b})*(1 + tanh(1000*({a} - {b})))/2",
    "{b} + ({a} - {b})/(1 + exp(-200*({a} - {b})))",
    None,  # Fischer and Burmeister's form.
]


def headers(seed, smoothed):
    """Headers that each run at the higher of two pressures. Bounds settle which that is, for all but perhaps one."""
    rng, spelling = random.Random(seed), random.Random(seed)
    lines, names, last = ["param eps = 1e-5", "variable p0 with min = 10, max = 11"], ["p0"], "p0"
    for k in range(1, rng.choice((2, 3, 4))):
        a, b, out = last, f"q{k}", f"p{k}"
        form = spelling.choice(SMOOTHED_MAXIMA) if k > 1 else SMOOTHED_MAXIMA[seed % len(SMOOTHED_MAXIMA)]
        if not smoothed:
            lines.append(f"{out} = max({a}, {b})")
        elif form:
            lines.append(f"{out} = {form.format(a=a, b=b)}")
        else:
            lines.append(f"({out} - {a}) + ({out} - {b}) = sqrt(({out} - {a})^2 + ({out} - {b})^2 + 1e-8)")
        low, high = rng.choice(((2, 4), (10 + 4 * k, 12 + 4 * k), (2, 4), (2, 30)))
        lines += [f"variable {b} with min = {low}, max = {high}", f"F{k} = C{k}*sqrt({out} - 1)"]
        names += [b, out, f"F{k}", f"C{k}"]
        last = out
    return "\n".join([*lines, "measured " + ", ".join([name for name in names if rng.random() < 0.5] or names[:1])])
