"""Seeded flowsheets, power grids and networks of any size. The solution is built first, modulo a prime."""

import random

from benchmarks.reference import PRIME, Plant, inverse


class _Flowsheet:
    """Mixers, splitters, heaters, pipes, reactors, flashes, exchangers and recycles, with three components."""

    def __init__(self, rng: random.Random) -> None:
        self.rng, self.streams, self.units = rng, 0, 0
        self.plant = Plant(["function h(T, xA, xB)", *(f"function K{c}(T, P)" for c in "ABC")])
        self.values = self.plant.values
        self.open: list[int] = []

    def draw(self) -> int:
        return self.rng.randrange(1, PRIME)

    def value(self, text: str) -> int:
        return self.plant.evaluate(text)[0]

    def stream(self) -> int:
        self.streams += 1
        self.plant.equations.append(f"x{self.streams}A + x{self.streams}B + x{self.streams}C = 1")
        return self.streams

    def fill(self, s: int, flows: list[int] | None = None, heat: int | None = None, temperature: int = 0) -> int:
        """Give a stream these component flows and this flow of enthalpy, or random ones."""
        flows = flows or [self.draw() for _ in "ABC"]
        total = self.values[f"F{s}"] = sum(flows) % PRIME
        self.values.update({f"x{s}{c}": flow * inverse(total) % PRIME for c, flow in zip("ABC", flows, strict=True)})
        self.values[f"T{s}"] = temperature or self.draw()
        enthalpy = self.draw() if heat is None else heat * inverse(total) % PRIME
        state = ("h", self.values[f"T{s}"], self.values[f"x{s}A"], self.values[f"x{s}B"])
        self.plant.calls.setdefault(state, (enthalpy, [self.draw() for _ in range(3)]))
        return s

    def flows(self, s: int, share: int = 1) -> list[int]:
        return [share * self.values[f"F{s}"] * self.values[f"x{s}{c}"] % PRIME for c in "ABC"]

    @staticmethod
    def heat(*streams: int) -> str:
        return " + ".join(f"F{s}*h(T{s}, x{s}A, x{s}B)" for s in streams)

    def balances(
        self, ins: list[int], outs: list[int], duty: bool = False, extent: str = "", energy: bool = True
    ) -> None:
        """Half of the units also have their total balance, which follows from the others."""
        self.units += 1
        for c, made in zip("ABC", ("-", "-", "+"), strict=True):
            sides = [" + ".join(f"F{s}*x{s}{c}" for s in streams) for streams in (ins, outs)]
            self.plant.equations.append(f"{sides[0]}{f' {made} {extent}' if extent else ''} = {sides[1]}")
        if self.rng.random() < 0.5:
            sides = [" + ".join(f"F{s}" for s in streams) for streams in (ins, outs)]
            self.plant.equations.append(f"{sides[0]}{f' - {extent}' if extent else ''} = {sides[1]}")
        if duty:
            self.values[f"Q{self.units}"] = (self.value(self.heat(*outs)) - self.value(self.heat(*ins))) % PRIME
        if energy:
            self.plant.equations.append(f"{self.heat(*ins)}{f' + Q{self.units}' if duty else ''} = {self.heat(*outs)}")

    def take(self) -> int:
        if not self.open or self.rng.random() < 0.1:
            return self.fill(self.stream())
        return self.open.pop(self.rng.randrange(max(0, len(self.open) - 5), len(self.open)))

    def mixer(self, a: int) -> list[int]:
        b = self.fill(self.stream())
        flows = [x + y for x, y in zip(self.flows(a), self.flows(b), strict=True)]
        out = self.fill(self.stream(), flows, self.value(self.heat(a, b)))
        self.balances([a, b], [out])
        return [out]

    def heater(self, a: int) -> list[int]:
        out = self.fill(self.stream(), self.flows(a))
        self.balances([a], [out], duty=True)
        return [out]

    def pipe(self, a: int) -> list[int]:
        out = self.fill(self.stream(), self.flows(a), temperature=self.values[f"T{a}"])
        self.balances([a], [out])
        return [out]

    def splitter(self, a: int) -> list[int]:
        share = self.draw()
        b, c = (
            self.fill(self.stream(), self.flows(a, f), temperature=self.values[f"T{a}"]) for f in (share, 1 - share)
        )
        self.balances([a], [b, c])
        self.plant.equations += [f"x{b}A = x{c}A", f"x{b}B = x{c}B", f"T{b} = T{c}"]
        return [b, c]

    def reactor(self, a: int) -> list[int]:
        name = f"xi{a}"
        extent = self.values[name] = self.draw()
        out = self.fill(self.stream(), [f + k * extent for f, k in zip(self.flows(a), (-1, -1, 1), strict=True)])
        self.balances([a], [out], duty=True, extent=name)
        if self.rng.random() < 0.7:
            self.plant.constants[f"E{a}"], factor = self.draw(), self.draw()
            self.plant.calls["exp", self.value(f"-E{a}/T{out}")] = (factor, [factor])
            rate = f"exp(-E{a}/T{out})*x{out}A*x{out}B"
            self.plant.constants[f"k{a}"] = extent * inverse(self.value(rate)) % PRIME
            self.plant.equations.append(f"{name} = k{a}*{rate}")
        return [out]

    def flash(self, a: int) -> list[int]:
        top = self.fill(self.stream())
        rest = [x - y for x, y in zip(self.flows(a), self.flows(top), strict=True)]
        bottom = self.fill(self.stream(), rest, temperature=self.values[f"T{top}"])
        self.balances([a], [top, bottom], duty=True)
        self.values[f"P{a}"] = self.draw()
        for c in "ABC":
            state = (f"K{c}", self.values[f"T{top}"], self.values[f"P{a}"])
            self.plant.calls[state] = (self.value(f"x{top}{c}/x{bottom}{c}"), [self.draw(), self.draw()])
            self.plant.equations.append(f"x{top}{c} = K{c}(T{top}, P{a})*x{bottom}{c}")
        self.plant.equations.append(f"T{top} = T{bottom}")
        return [top, bottom]

    def exchanger(self, hot: int) -> list[int]:
        cold = self.take()
        duty = self.values[f"W{hot}"] = self.draw()
        outs = []
        for s, sign in ((hot, -1), (cold, 1)):
            outs.append(self.fill(self.stream(), self.flows(s), self.value(self.heat(s)) + sign * duty))
            self.balances([s], outs[-1:], energy=False)
            self.plant.equations.append(f"{self.heat(s)} {'+' if sign > 0 else '-'} W{hot} = {self.heat(outs[-1])}")
        if self.rng.random() < 0.5:
            drive = f"(T{hot} + T{outs[0]} - T{cold} - T{outs[1]})/2"
            self.plant.constants[f"UA{hot}"] = duty * inverse(self.value(drive)) % PRIME
            self.plant.equations.append(f"W{hot} = UA{hot}*{drive}")
        return outs

    def recycle(self, a: int) -> list[int]:
        """The mixer's outlet is drawn first; a make-up feed then closes the loop."""
        mixed = self.fill(self.stream())
        top, bottom = self.flash(self.reactor(mixed)[0])
        back, purge = self.splitter(bottom)
        flows = [m - x - y for m, x, y in zip(self.flows(mixed), self.flows(a), self.flows(back), strict=True)]
        feed = self.fill(self.stream(), flows, self.value(self.heat(mixed)) - self.value(self.heat(a, back)))
        self.balances([a, back, feed], [mixed])
        return [top, purge]


def flowsheet(equations: int, seed: int, share: float = 0.32) -> Plant:
    """A connected plant of at least this many equations, with sensors on about this share of its variables."""
    rng = random.Random(seed)
    sheet = _Flowsheet(rng)
    units = [
        sheet.mixer,
        sheet.heater,
        sheet.pipe,
        sheet.splitter,
        sheet.reactor,
        sheet.flash,
        sheet.exchanger,
        sheet.recycle,
    ]
    while len(sheet.plant.equations) < equations:
        outs = rng.choices(units, (4, 3, 1, 2, 1, 2, 1, 2))[0](sheet.take())
        sheet.open += outs
    sheet.plant.measured = [name for name in sheet.values if rng.random() < share]
    return sheet.plant


def power_grid(buses: int, seed: int, share: float = 0.25) -> Plant:
    """AC power flow on a random meshed grid. Every other seed fixes the first angle at zero."""
    rng = random.Random(seed)
    plant = Plant()
    values, turn = plant.values, {}
    for k in range(buses):
        values[f"v{k}"], values[f"a{k}"], t = (rng.randrange(1, PRIME) for _ in range(3))
        turn[k] = ((1 - t * t) * inverse(1 + t * t), 2 * t * inverse(1 + t * t))
    if seed % 2:
        values["a0"] = 0
        plant.equations.append("a0 = 0")
    lines = {(rng.randrange(max(0, k - 6), k), k) for k in range(1, buses) for _ in range(rng.choice((1, 1, 2)))}
    leaving: dict[str, list[str]] = {}
    for ends in sorted(lines):
        g, b = round(rng.uniform(0.5, 6), 3), round(rng.uniform(3, 20), 3)
        for i, k in (ends, ends[::-1]):
            cos = (turn[i][0] * turn[k][0] + turn[i][1] * turn[k][1]) % PRIME
            sin = (turn[i][1] * turn[k][0] - turn[i][0] * turn[k][1]) % PRIME
            angle = (values[f"a{i}"] - values[f"a{k}"]) % PRIME
            plant.calls["cos", angle], plant.calls["sin", angle] = (cos, [-sin]), (sin, [cos])
            along, across = f"(v{i}^2 - v{i}*v{k}*cos(a{i} - a{k}))", f"v{i}*v{k}*sin(a{i} - a{k})"
            for kind, formula in (("p", f"{g}*{along} + {b}*{across}"), ("q", f"{b}*{along} - {g}*{across}")):
                values[f"{kind}{i}_{k}"] = plant.evaluate(formula.replace("^", "**"))[0]
                plant.equations.append(f"{kind}{i}_{k} = {formula}")
                leaving.setdefault(f"{kind.upper()}{i}", []).append(f"{kind}{i}_{k}")
    for name, flows in leaving.items():
        values[name] = sum(values[flow] for flow in flows) % PRIME
        plant.equations.append(f"{name} = {' + '.join(flows)}")
    plant.measured = [name for name in values if name[0] != "a" and rng.random() < share]
    return plant


def linear_plant(variables: int, equations: int, seed: int, share: float = 0.6) -> Plant:
    """Random sparse linear equations with small whole coefficients, so that cancellations are common."""
    rng = random.Random(seed)
    plant = Plant()
    for _ in range(equations):
        names = [f"u{j}" for j in rng.sample(range(variables), rng.randint(2, min(4, variables)))]
        plant.values.update(dict.fromkeys(names, 0))
        plant.equations.append(" + ".join(f"{rng.choice((1, -1, 2, -2, 3))}*{name}" for name in names) + " = 0")
    plant.measured = [name for name in plant.values if rng.random() < share]
    return plant


def network(streams: int, seed: int, share: float = 0.6, tangled: bool = False) -> Plant:
    """A plant-like network of streams. If `tangled`, ends are drawn freely: self-loops, parallel streams, islands."""
    rng = random.Random(seed)
    nodes = max(1, streams // 2)
    ends: list[tuple[int | None, int | None]] = []
    if tangled:
        choices = [None, *range(rng.randint(1, nodes + 1))]
        ends = [(rng.choice(choices), rng.choice(choices)) for _ in range(streams)]
    else:
        ends = [(rng.randrange(max(0, k - 8), k) if k else None, k) for k in range(nodes)]
        ends += [(k, None) for k in sorted(set(range(nodes)) - {a for a, _ in ends})]
        while len(ends) < streams:
            a = rng.randrange(nodes)
            b = a + rng.choice((-9, -5, -2, 1, 2, 3, 6))
            ends.append((None, a) if rng.random() < 0.15 else (a, b if 0 <= b < nodes else None))
    plant = _Streams(values={f"s{j}": 0 for j in range(len(ends))})
    signs: dict[int, list[str]] = {}
    for j, (a, b) in enumerate(ends):
        plant.header.append(f"stream s{j}: {'' if a is None else f'n{a}'} -> {'' if b is None else f'n{b}'}")
        for node, sign in ((a, "-"), (b, "+")):
            if node is not None:
                signs.setdefault(node, []).append(f"{sign} s{j}")
    plant.equations = [f"0 {' '.join(terms)} = 0" for terms in signs.values()]
    plant.measured = [name for name in plant.values if rng.random() < share]
    return plant


class _Streams(Plant):
    """The file has the streams alone; their balances are for the reference."""

    @property
    def text(self) -> str:
        return Plant(self.header, measured=self.measured).text
