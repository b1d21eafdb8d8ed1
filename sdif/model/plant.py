"""The model of a plant."""

from collections import Counter
from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TypeVar

from sdif.model import additions
from sdif.model.errors import InputError, Problem, counted, did_you_mean
from sdif.model.expression import Expr, LinearForm, find, linear_form, variables_in
from sdif.model.flowsheet import Flowsheet
from sdif.model.fluids import Fluids, is_props
from sdif.model.frozen import Frozen
from sdif.model.modes import Mode, Operation, no_such_mode, under
from sdif.model.operators import is_function
from sdif.model.records import (
    Assumption,
    Attributes,
    Candidate,
    Correlated,
    Equation,
    Requirement,
    Sensor,
    Stream,
    all_together,
    fault_equation,
    node_balances,
    sensor_name,
)

Key = TypeVar("Key")  # A name, a tag or a Pyomo component.


@dataclass(frozen=True, repr=False, eq=False)
class Model:
    """A plant: get one from `sdif.load`, `sdif.parse` or `sdif.from_pyomo`.

    `equations` ends with the balance of each node of `streams`. `source` is the .eqn text, if there is one, and
    `source_sensors` the sensors that it declares. `as_typed` writes an equation as its author did.

    `inverses` maps a dependency-only function to the one that it undoes in the first argument, and `extensive` to
    the places of its extensive arguments. `unfolded` has, by label, the two sides of each equation that holds a
    rounded constant (see `rounded.py`), and `constant_names` the parameter that such a constant is the value of.

    Where the sensors or candidates of a variable have types, `sensor_types` and `candidate_types` list each. Its
    entry in `sensors` then counts them all, and that in `candidates` is the cheapest. Each of `faults` has a
    `fault_equation`. `constants` are the same in every row of readings.

    The source is `composed` if it has templates, or has `included` the user's own files.

    `requirements` are for the model as written; each of the `modes` has its own. A model that `in_mode` gave has the
    name of its `mode`, and keeps what that changed in `written`.

    `candidate_devices` has, for each device on offer, its reading of each variable. They are not among `candidates`.

    `carried` maps each variable `previous(x)` to its x, whose sensors and attributes it always has.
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
    sensor_types: Mapping[str, tuple[Sensor, ...]] = field(default_factory=dict)
    candidate_types: Mapping[str, tuple[Candidate, ...]] = field(default_factory=dict)
    faults: tuple[str, ...] = ()
    functions: Mapping[str, Callable[..., float]] = field(default_factory=dict)
    constants: tuple[str, ...] = ()
    correlations: tuple[Correlated, ...] = ()
    flowsheet: Flowsheet | None = None
    composed: bool = False
    included: tuple[str, ...] = ()
    modes: Mapping[str, Mode] = field(default_factory=dict)
    mode: str = ""
    written: Operation | None = None
    carried: Mapping[str, str] = field(default_factory=dict)
    candidate_devices: Mapping[str, Mapping[str, Candidate]] = field(default_factory=dict)

    def __post_init__(self) -> None:
        for table in ("sensors", "sensor_types", "attributes") if self.carried else ():
            own = {name: entry for name, entry in getattr(self, table).items() if name not in self.carried}
            own |= {earlier: _untagged(own[name]) for earlier, name in self.carried.items() if name in own}
            object.__setattr__(self, table, own)
        for name, value in list(vars(self).items()):
            if isinstance(value, Mapping) and not isinstance(value, Frozen):
                object.__setattr__(self, name, Frozen(value))

    def __repr__(self) -> str:
        return f"<Model {self.name!r}: {self.size}>"

    @property
    def name(self) -> str:
        name = self.title or self.file.replace("\\", "/").rpartition("/")[2] or "model"
        return f"{name}, in the mode {self.mode}" if self.mode else name

    @property
    def declared_modes(self) -> Mapping[str, Mode]:
        """The modes of the model as written, whichever one this is in."""
        return self.written.modes if self.written else self.modes

    @property
    def all_requirements(self) -> tuple[Requirement, ...]:
        """`requirements`, and then those of each mode, which name it."""
        in_modes = (need._replace(mode=name) for name, mode in self.modes.items() for need in mode.requirements)
        return (*self.requirements, *in_modes)

    def in_mode(self, name: str | None) -> "Model":
        """The plant in one of its operating modes, with that mode's requirements. With None, as it is written.

        >>> import sdif
        >>> model = sdif.parse("a = b + c\\nmeasured a\\nmode shut: c = 0")
        >>> sdif.analyse(model.in_mode("shut"))["b"].kind
        'observable'
        """
        if (name or "") == self.mode:
            return self
        written = self.written or Operation(*(getattr(self, key) for key in Operation._fields))
        if not name:
            return replace(self, **written._asdict(), mode="", written=None)
        if name not in written.modes:
            raise InputError(Problem(no_such_mode(name, written.modes), self.file))
        changed = under(written, written.modes[name], len(self.faults), self.file)
        return replace(self, **changed._asdict(), mode=name, written=written)

    @property
    def size(self) -> str:
        sensors = counted(sum(sensor.number for sensor in self.sensors.values()), "sensor")
        return f"{counted(len(self.equations), 'equation')}, {counted(len(self.variables), 'variable')}, {sensors}"

    @cached_property
    def index(self) -> dict[str, int]:
        """The column of each variable."""
        return Frozen((name, j) for j, name in enumerate(self.variables))

    @cached_property
    def occurrence(self) -> list[list[int]]:
        """The columns of the variables that stand in each equation."""
        return [self.columns_of(equation) for equation in self.equations]

    @cached_property
    def linear_forms(self) -> list[LinearForm]:
        """The coefficients of each equation. Empty unless every one is linear."""
        forms = []
        for equation in self.equations:
            if (form := linear_form(equation.left, equation.right)) is None:
                return []
            forms.append(form)
        return forms

    def columns_of(self, equation: Equation) -> list[int]:
        """The number of each variable that stands in the equation."""
        index = self.index
        return [index[name] for name in variables_in(equation.left, equation.right)]

    @cached_property
    def counts(self) -> dict[int, int]:
        """The number of sensors on each measured column."""
        index = self.index
        return Frozen(sorted((index[name], sensor.number) for name, sensor in self.sensors.items()))

    @cached_property
    def places(self) -> dict[str, Candidate]:
        """Where single sensors may go: the candidates, or with none every unmeasured variable that can be measured."""
        taken = {*self.sensors, *self.faults, *self.carried}
        offered = self.candidates if self.has_offers else {n: Candidate() for n in self.variables if n not in taken}
        return Frozen((name, place) for name, place in offered.items() if name not in self.unmeasurable)

    @property
    def has_offers(self) -> bool:
        """Whether any `candidate` is stated."""
        return bool(self.candidates or self.candidate_devices)

    @cached_property
    def devices_on_offer(self) -> dict[str, dict[str, Candidate]]:
        """The `candidate_devices` that are not installed yet, with the readings that they could give."""
        installed = {meter.device for name in self.sensors for meter in self.meters(name)}
        barred = {*self.unmeasurable, *self.faults}
        usable = {
            device: {name: reading for name, reading in readings.items() if name not in barred}
            for device, readings in self.candidate_devices.items()
        }
        return Frozen((device, own) for device, own in usable.items() if own and device not in installed)

    @cached_property
    def nominal(self) -> dict[str, float]:
        return {name: a.nominal for name, a in self.attributes.items() if a.nominal is not None}

    @cached_property
    def guesses(self) -> dict[str, float]:
        """Where the search for a witness begins. Nominal values suit the plant's functions, but no stand-in."""
        own = {name: a.guess for name, a in self.attributes.items() if a.guess is not None}
        if self.nominal and not find((side for eq in self.equations for side in (eq.left, eq.right)), is_function):
            return self.nominal | own
        return own

    @cached_property
    def fluids(self) -> Fluids:
        equations = self.equations
        return Fluids(lambda: (side for equation in equations for side in (equation.left, equation.right)))

    @cached_property
    def fault_rows(self) -> set[int]:
        """The equations that say that a fault is zero."""
        stated = {fault_equation(name).label for name in self.faults}
        return {i for i, equation in enumerate(self.equations) if equation.label in stated}

    @cached_property
    def correlated(self) -> list[tuple[str, str, float]]:
        """`correlations`, with each sensor under its `sensor_name`."""

        def named(variable: str, tag: str) -> str:
            tags = [meter.tag for meter in self.meters(variable)] if variable in self.sensors else []
            return sensor_name(variable, tags.index(tag) + 1 if tag in tags and tag else 1)

        return [(named(*first), named(*second), value) for first, second, value in self.correlations]

    def meters(self, name: str) -> list[Sensor]:
        """Each sensor on a measured variable."""
        return [sensor for sensor in self.sensor_types.get(name, [self.sensors[name]]) for _ in range(sensor.number)]

    def offers(self, name: str) -> tuple[Candidate, ...]:
        """Each type of sensor that one of `places` can have."""
        return self.candidate_types.get(name, (self.places[name],))

    def unfolded_sides(self, equation: Equation) -> tuple[Expr, Expr]:
        """The two sides, with each rounded constant as a leaf of its own."""
        return self.unfolded.get(equation.label) or (equation.left, equation.right)

    def names(self, columns: Iterable[int]) -> tuple[str, ...]:
        """The variables with these numbers, in the model's order."""
        return tuple([self.variables[j] for j in sorted(columns)])

    def labels(self, rows: Iterable[int]) -> tuple[str, ...]:
        """The labels of the equations with these numbers, in the model's order."""
        return tuple([self.equations[i].label for i in sorted(rows)])

    def likeliest_first(self, rows: Iterable[int]) -> list[int]:
        """Equations in conflict, in the order in which a user would doubt them: the shortest, and of those the last."""
        return sorted(rows, key=lambda i: (len(self.occurrence[i]), -i))

    def resolve(self, variable: object) -> str:
        """The name of a variable given by name, by its sensor's tag or as a Pyomo component."""
        name = name_of(variable)
        for spelling in (name, name.replace(" ", "")):
            if spelling in self.index:
                return spelling
        for measured in self.sensors:
            if name and any(sensor.tag == name for sensor in self.meters(measured)):
                return measured
        raise InputError(Problem(f"the model has no variable '{name}'{did_you_mean(name, self.variables)}", self.file))

    def with_sensors(self, measure: Iterable[object] = (), drop: Iterable[object] = ()) -> "Model":
        """A copy with one more sensor on each variable of `measure`, and none on those of `drop`."""
        sensors = dict(self.sensors)
        for name in dict.fromkeys(map(self.resolve, [drop] if isinstance(drop, str) else drop)):
            if sensors.pop(name, None) is None:
                raise InputError(Problem(f"'{name}' has no sensor to drop", self.file))
        types, kept = {name: group for name, group in self.sensor_types.items() if name in sensors}, set(sensors)
        source, typed = self.source if len(sensors) == len(self.sensors) else "", []
        for name, more in Counter(map(self.resolve, [measure] if isinstance(measure, str) else measure)).items():
            if name in self.unmeasurable:
                raise InputError(Problem(f"'{name}' is declared unmeasurable", self.file))
            new = self.candidates.get(name, Candidate()).sensor
            if new.type or name in types or (name in sensors and sensors[name].device):
                typed += [(name, new if new.sigma or new.type else self.meters(name)[0]._replace(device=""))] * more
            else:
                sensor = sensors.get(name, new._replace(number=0))
                sensors[name] = sensor._replace(number=sensor.number + more)
        dropped = self.sensors.keys() - kept
        correlations = tuple(c for c in self.correlations if dropped.isdisjoint((c.first[0], c.second[0])))
        model = replace(self, sensors=sensors, sensor_types=types, source=source, correlations=correlations)
        return model.with_meters(typed) if typed else model

    def with_meters(self, meters: Iterable[tuple[str, Sensor]]) -> "Model":
        """A copy with these sensors too. One that is unlike those of its type on the variable gets a new type."""
        sensors, types = dict(self.sensors), dict(self.sensor_types)
        for name, new in meters:
            group = {sensor.type: sensor for sensor in types.get(name, [sensors[name]] if name in sensors else [])}
            while (old := group.get(new.type)) and _make_of(old) != _make_of(new):
                new = new._replace(type=f"new {new.type}".strip() if new.type or not new.device else new.device)
            group[new.type] = old._replace(number=old.number + 1) if old else new._replace(number=1)
            sensors[name] = all_together(list(group.values()))
            if any(group):
                types[name] = tuple(group.values())
        # Statements can be added to the source, but none of them can change a sensor that it already has.
        rewritten = any(types[name] != self.sensor_types.get(name) and name in self.source_sensors for name in types)
        return replace(self, sensors=sensors, sensor_types=types, source="" if rewritten else self.source)

    def with_devices(self, devices: Iterable[str]) -> "Model":
        """A copy in which these devices, of those on offer, are installed."""
        on_offer, meters = self.devices_on_offer, []
        for device in dict.fromkeys([devices] if isinstance(devices, str) else devices):
            if device not in on_offer:
                raise InputError(
                    Problem(f"no device '{device}' is on offer{did_you_mean(device, on_offer)}", self.file)
                )
            meters += [(name, reading.sensor) for name, reading in on_offer[device].items()]
        return self.with_meters(meters) if meters else self

    def with_functions(self, functions: Mapping[str, Callable[..., float]]) -> "Model":
        """A copy in which these callables give the values of dependency-only functions, where values are needed."""
        calls = find((side for equation in self.equations for side in (equation.left, equation.right)), is_function)
        names = {call[0][1:] for call in calls if not is_props(call[0])} | set(self.inverses.values())
        for name, function in functions.items():
            if name not in names:
                message = f"the model has no dependency-only function '{name}'{did_you_mean(str(name), names)}"
                raise InputError(Problem(message, self.file))
            if not callable(function):
                raise InputError(f"what is given for '{name}' cannot be called")
        return replace(self, functions={**self.functions, **functions})

    def with_sigmas(self, sigmas: Mapping[Key, float | str]) -> "Model":
        """A copy in which the sensors on these variables have these sigmas: numbers, or texts such as "2%"."""
        sensors, types = dict(self.sensors), dict(self.sensor_types)
        for variable, sigma in sigmas.items():
            name = self.resolve(variable)
            if name not in sensors:
                raise InputError(Problem(f"'{name}' has no sensor", self.file))
            stated = additions.stated_sigma(sigma, name)
            sensors[name] = sensors[name]._replace(**stated._asdict(), type="")
            if any(meter.device for meter in types.get(name, ())):
                types[name] = tuple(meter._replace(**stated._asdict()) for meter in types[name])
            else:
                types.pop(name, None)
        return replace(self, sensors=sensors, sensor_types=types, source="")

    def with_candidates(
        self,
        variables: object,
        cost: float = 1,
        sigma: float | str | None = None,
        max_count: int = 1,
        failure_rate: float | None = None,
    ) -> "Model":
        """A copy in which `design` may buy such sensors for these variables, as after a `candidate` statement."""
        names = self._each(variables)
        for name in (name for name in names if name in self.unmeasurable or name in self.faults):
            raise InputError(Problem(f"'{name}' is {'a fault' if name in self.faults else 'unmeasurable'}", self.file))
        new = {name: additions.candidate(name, cost, sigma, max_count, failure_rate) for name in names}
        types = {name: offers for name, offers in self.candidate_types.items() if name not in new}
        return replace(self, candidates={**self.candidates, **new}, candidate_types=types, source="")

    def with_requirement(
        self, kind: str, variables: object, amount: float | str | None = None, after_failure: bool = False
    ) -> "Model":
        """A copy with one more `require` statement. The `amount` is a degree, or a limit such as 0.5 or "2%".

        >>> import sdif
        >>> model = sdif.parse("a = b + c").with_candidates(["a", "b"], cost=3).with_requirement("observable", "c")
        >>> sdif.design(model).cost
        6.0
        """
        wanted, names = additions.requirement(kind, amount, after_failure), self._each(variables)
        for name in (name for name in names if name in self.faults and kind not in ("detectable", "isolable")):
            message = f"'{name}' is a fault, which can only be required to be detectable or isolable"
            raise InputError(Problem(message, self.file))
        every = dict.fromkeys([*self.requirements, *(wanted._replace(variable=name) for name in names)])
        return replace(self, requirements=tuple(every), source="")

    def with_faults(self, variables: object) -> "Model":
        """A copy in which these variables are zero in a sound plant, as after a `fault` statement."""
        if self.mode:
            return self.in_mode(None).with_faults(variables).in_mode(self.mode)
        names = [name for name in self._each(variables) if name not in self.faults]
        for name in (name for name in names if name in self.sensors or name in self.candidates):
            raise InputError(Problem(f"'{name}' has or may have a sensor, so it cannot be a fault", self.file))
        written = len(self.equations) - len(node_balances(self.streams))
        equations = (*self.equations[:written], *map(fault_equation, names), *self.equations[written:])
        return replace(self, equations=equations, faults=(*self.faults, *names), source="")

    def _each(self, variables: object) -> list[str]:
        """The names of one variable or of several. An indexed Pyomo variable stands for its members."""
        if hasattr(type(variables), "is_indexed") and hasattr(variables, "values"):
            return [self.resolve(member) for member in variables.values()]
        if isinstance(variables, str) or not isinstance(variables, Iterable):
            return [self.resolve(variables)]
        return list(dict.fromkeys(name for item in variables for name in self._each(item)))

    def with_sensors_of(self, other: "Model") -> "Model":
        """This model, with the other's sensors and their correlations."""
        return replace(self, sensors=other.sensors, sensor_types=other.sensor_types, correlations=other.correlations)

    def part(self, rows: Collection[int], columns: Collection[int]) -> "Model":
        """The model of these equations and variables alone."""
        names = self.names(columns)
        return replace(
            self,
            variables=names,
            equations=tuple(self.equations[i] for i in rows),
            streams=(),
            sensors={name: self.sensors[name] for name in names if name in self.sensors},
            attributes={name: self.attributes[name] for name in names if name in self.attributes},
            requirements=(),
            modes={},
            carried={},
            assumptions=tuple(a for a in self.assumptions if set(names).issuperset(variables_in(a.larger, a.smaller))),
        )

    def problem(self, message: str, line: int = 0) -> Problem:
        """An error at a line of the source."""
        text = self.source.split("\n", line)[line - 1] if line and self.source else ""
        message = f"in the mode '{self.mode}', {message}" if self.mode else message
        return Problem(message, self.file, line, len(text) - len(text.lstrip()) + 1, text)


def _make_of(sensor: Sensor) -> tuple[float | None, bool, float, str]:
    """What must be the same for two sensors to be counted in one entry."""
    return sensor.sigma, sensor.relative, sensor.floor, sensor.device


def _untagged(entry: object) -> object:
    """A tag names the sensor in a file of readings, and must stay that of x alone."""
    if isinstance(entry, Sensor):
        return entry._replace(tag="")
    return tuple(map(_untagged, entry)) if type(entry) is tuple else entry


def name_of(variable: object) -> str:
    """The name of a variable that is given as text or as a Pyomo component."""
    return variable if isinstance(variable, str) else str(getattr(variable, "name", variable))
