"""The records that a model is made of: equations, streams, sensors and requirements."""

from collections.abc import Iterable
from typing import NamedTuple

from sdif.model.expression import Expr, add
from sdif.model.notation import expression_text


class Equation(NamedTuple):
    """`left = right`, with the line of the file that it comes from."""

    label: str
    left: Expr
    right: Expr
    line: int = 0

    def __str__(self) -> str:
        return f"{expression_text(self.left)} = {expression_text(self.right)}"


class Assumption(NamedTuple):
    """In the running plant, `larger` is above `smaller`; unless `strict`, the two may also be equal."""

    label: str
    larger: Expr
    smaller: Expr
    strict: bool = True
    line: int = 0

    def __str__(self) -> str:
        return f"{expression_text(self.larger)} {'>' if self.strict else '>='} {expression_text(self.smaller)}"


class Stream(NamedTuple):
    """A flow between two nodes. None is the environment."""

    name: str
    source: str | None
    target: str | None
    line: int = 0


class Attributes(NamedTuple):
    """What a `variable` statement says. A `guess` starts a search; a `nominal` value is where the plant runs."""

    min: float | None = None
    max: float | None = None
    guess: float | None = None
    unit: str = ""
    nominal: float | None = None
    period: float | None = None


class Sensor(NamedTuple):
    """The `number` of like sensors on one variable. If `relative`, `sigma` is a fraction of the reading, to
    which the `floor` is added. A sigma of zero is exact. Sensors of one `device` fail together."""

    sigma: float | None = None
    relative: bool = False
    number: int = 1
    failure_rate: float | None = None
    tag: str = ""
    type: str = ""
    floor: float = 0.0
    device: str = ""


class Candidate(NamedTuple):
    """A place for new sensors. `max_count` includes those already installed.

    For a reading of a `device`, the cost and the failure rate are those of the whole device.
    """

    cost: float = 1.0
    max_count: int = 1
    failure_rate: float | None = None
    sigma: float | None = None
    relative: bool = False
    tag: str = ""
    type: str = ""
    floor: float = 0.0
    device: str = ""

    @property
    def sensor(self) -> Sensor:
        return Sensor(self.sigma, self.relative, 1, self.failure_rate, self.tag, self.type, self.floor, self.device)


class Correlated(NamedTuple):
    """The correlation of two sensors' errors. Each is given by its variable, with its tag if that has several."""

    first: tuple[str, str]
    second: tuple[str, str]
    coefficient: float


# Each kind of requirement, with the degree that it asks for unless it says otherwise.
REQUIRED_DEGREES = {"observable": 0, "degree": 0, "detectable": 1, "isolable": 2, "sigma": 0, "bias": 1}


class Requirement(NamedTuple):
    """`kind` is observable, degree, detectable, isolable, sigma or bias; `degree` is the degree that it asks for.

    The last two have a `limit`, which if `relative` is a fraction of the value at the operating point.
    It names its `mode` only where it stands among those of other modes.
    """

    kind: str
    variable: str
    degree: int
    limit: float | None = None
    relative: bool = False
    mode: str = ""

    @property
    def needs_sensor(self) -> bool:
        return self.kind in ("detectable", "isolable", "bias")

    def __str__(self) -> str:
        if self.mode:
            return f"{self._replace(mode='')} in {self.mode}"
        if self.limit is not None:
            limit = f"{100 * self.limit:.14g}%" if self.relative else f"{self.limit:.14g}"
            return f"{self.kind} {limit} {self.variable}" + " after 1" * (self.kind == "sigma" and self.degree > 0)
        return f"degree {self.degree} {self.variable}" if self.kind == "degree" else f"{self.kind} {self.variable}"


def all_together(types: list[Sensor]) -> Sensor:
    """One entry for sensors of several types. For reliability, each counts as the one that fails most often."""
    rates = [sensor.failure_rate for sensor in types if sensor.failure_rate is not None]
    rate = max(rates) if len(rates) == len(types) else None
    return types[0]._replace(number=sum(sensor.number for sensor in types), failure_rate=rate)


def sensor_name(variable: str, number: int) -> str:
    """The sensors on T are T, T#2, T#3 and so on."""
    return variable if number == 1 else f"{variable}#{number}"


def fault_equation(name: str, line: int = 0) -> Equation:
    """In a sound plant, a fault is zero."""
    return Equation(f"fault {name}", name, 0, line)


def node_balances(streams: Iterable[Stream], taken: Iterable[str] = ()) -> list[Equation]:
    """What flows in equals what flows out, for each node. A node whose name is `taken` as a label is `node NAME`."""
    nodes: dict[str, tuple[list[str], list[str], int]] = {}
    for stream in streams:
        for side, node in ((1, stream.source), (0, stream.target)):
            if node is not None:
                if node not in nodes:
                    nodes[node] = ([], [], stream.line)
                (nodes[node][1] if side else nodes[node][0]).append(stream.name)
    labels = set(taken)
    return [
        Equation(f"node {node}" if node in labels else node, add(inflow), add(outflow), line)
        for node, (inflow, outflow, line) in nodes.items()
    ]
