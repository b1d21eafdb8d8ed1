"""The model of a plant."""

from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

from sdif.model.errors import InputError, Problem, counted, did_you_mean
from sdif.model.expression import Expr, add, variables_in
from sdif.model.notation import expression_text


class Equation(NamedTuple):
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
    min: float | None = None
    max: float | None = None
    guess: float | None = None
    unit: str = ""


class Sensor(NamedTuple):
    """The `number` of like sensors on one variable. If `relative`, `sigma` is a fraction of the reading."""

    sigma: float | None = None
    relative: bool = False
    number: int = 1
    failure_rate: float | None = None
    tag: str = ""


class Candidate(NamedTuple):
    """A place for new sensors. `max_count` includes those already installed."""

    cost: float = 1.0
    max_count: int = 1
    failure_rate: float | None = None
    sigma: float | None = None
    relative: bool = False
    tag: str = ""


class Requirement(NamedTuple):
    """`kind` is observable, degree, detectable or isolable; `degree` is the degree that it asks for."""

    kind: str
    variable: str
    degree: int

    @property
    def needs_sensor(self) -> bool:
        return self.kind in ("detectable", "isolable")

    def __str__(self) -> str:
        return f"degree {self.degree} {self.variable}" if self.kind == "degree" else f"{self.kind} {self.variable}"


@dataclass(frozen=True, repr=False, eq=False)
class Model:
    """A plant: get one from `sdif.load`, `sdif.parse` or `sdif.from_pyomo`.

    `equations` ends with the balance of each node of `streams`. `source` is the .eqn text, if there is one, and
    `source_sensors` the sensors that it declares. `as_typed` writes an equation as its author did.

    `inverses` maps a dependency-only function to the one that it undoes in the first argument, and `extensive` to
    the places of its extensive arguments. `unfolded` has, by label, the two sides of each equation that holds a
    rounded constant (see `rounded.py`), and `constant_names` the parameter that such a constant is the value of.
    """

    variables: tuple[str, ...]
    equations: tuple[Equation, ...]
    streams: tuple[Stream, ...] = ()
    sensors: Mapping[str, Sensor] = field(default_factory=dict)
    attributes: Mapping[str, Attributes] = field(default_factory=dict)
    candidates: Mapping[str, Candidate] = field(default_factory=dict)
    unmeasurable: frozenset[str] = frozenset()
    requirements: tuple[Requirement, ...] = ()
    title: str = ""
    file: str = ""
    source: str = ""
    warnings: tuple[Problem, ...] = ()
    assumptions: tuple[Assumption, ...] = ()
    inverses: Mapping[str, str] = field(default_factory=dict)
    extensive: Mapping[str, tuple[int, ...]] = field(default_factory=dict)
    unfolded: Mapping[str, tuple[Expr, Expr]] = field(default_factory=dict)
    constant_names: Mapping[str, str] = field(default_factory=dict)
    source_sensors: Mapping[str, Sensor] = field(default_factory=dict)
    as_typed: Callable[[Equation], str] = field(default=str)

    def __repr__(self) -> str:
        return f"<Model {self.name!r}: {self.size}>"

    @property
    def name(self) -> str:
        return self.title or self.file.replace("\\", "/").rpartition("/")[2] or "model"

    @property
    def size(self) -> str:
        sensors = counted(sum(sensor.number for sensor in self.sensors.values()), "sensor")
        return f"{counted(len(self.equations), 'equation')}, {counted(len(self.variables), 'variable')}, {sensors}"

    @cached_property
    def index(self) -> dict[str, int]:
        """The column of each variable."""
        return {name: j for j, name in enumerate(self.variables)}

    @cached_property
    def occurrence(self) -> list[list[int]]:
        """The columns of the variables that stand in each equation."""
        index = self.index
        return [[index[name] for name in variables_in(eq.left, eq.right)] for eq in self.equations]

    @cached_property
    def counts(self) -> dict[int, int]:
        """The number of sensors on each measured column."""
        index = self.index
        return dict(sorted((index[name], sensor.number) for name, sensor in self.sensors.items()))

    @cached_property
    def places(self) -> dict[str, Candidate]:
        """Where new sensors may go: the candidates, or with none every unmeasured variable that can be measured."""
        offered = self.candidates or {name: Candidate() for name in self.variables if name not in self.sensors}
        return {name: place for name, place in offered.items() if name not in self.unmeasurable}

    def unfolded_sides(self, equation: Equation) -> tuple[Expr, Expr]:
        return self.unfolded.get(equation.label) or (equation.left, equation.right)

    def names(self, columns: Iterable[int]) -> tuple[str, ...]:
        return tuple([self.variables[j] for j in sorted(columns)])

    def labels(self, rows: Iterable[int]) -> tuple[str, ...]:
        return tuple([self.equations[i].label for i in sorted(rows)])

    def resolve(self, variable: object) -> str:
        """The name of a variable given by name, by its sensor's tag or as a Pyomo component."""
        name = name_of(variable)
        for spelling in (name, name.replace(" ", "")):
            if spelling in self.index:
                return spelling
        for measured, sensor in self.sensors.items():
            if name and sensor.tag == name:
                return measured
        raise InputError(Problem(f"the model has no variable '{name}'{did_you_mean(name, self.variables)}", self.file))

    def with_sensors(self, measure: Iterable[object] = (), drop: Iterable[object] = ()) -> "Model":
        """A copy with one more sensor on each variable of `measure`, and none on those of `drop`."""
        sensors = dict(self.sensors)
        for name in dict.fromkeys(map(self.resolve, [drop] if isinstance(drop, str) else drop)):
            if sensors.pop(name, None) is None:
                raise InputError(Problem(f"'{name}' has no sensor to drop", self.file))
        source = self.source if len(sensors) == len(self.sensors) else ""
        for name, more in Counter(map(self.resolve, [measure] if isinstance(measure, str) else measure)).items():
            if name in self.unmeasurable:
                raise InputError(Problem(f"'{name}' is declared unmeasurable", self.file))
            place = self.candidates.get(name, Candidate())
            sensor = sensors.get(name, Sensor(place.sigma, place.relative, 0, place.failure_rate, place.tag))
            sensors[name] = sensor._replace(number=sensor.number + more)
        return replace(self, sensors=sensors, source=source)

    def problem(self, message: str, line: int = 0) -> Problem:
        """An error at a line of the source."""
        text = self.source.split("\n", line)[line - 1] if line and self.source else ""
        return Problem(message, self.file, line, len(text) - len(text.lstrip()) + 1, text)


def name_of(variable: object) -> str:
    return variable if isinstance(variable, str) else str(getattr(variable, "name", variable))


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
