"""The statements that say something of a variable: its attributes, its sensors, and what is required of it."""

from collections.abc import Collection, Sequence
from dataclasses import replace

from sdif.model import limits
from sdif.model.errors import did_you_mean
from sdif.model.plant import Model
from sdif.model.records import REQUIRED_DEGREES, Attributes, Candidate, Requirement, Sensor, all_together
from sdif.readers.common.attributes import (
    ALLOWED,
    TEXTS,
    AttributeValue,
    Sigma,
    bounds_cross,
    check_attribute,
    record_of,
)
from sdif.readers.eqn.devices import Devices
from sdif.readers.eqn.indexing import indexed
from sdif.readers.eqn.loops import Declared
from sdif.readers.eqn.modes import Modes
from sdif.readers.eqn.parser import Source
from sdif.readers.eqn.scope import Scope
from sdif.readers.eqn.stated import Given, Stated, record, values_of
from sdif.readers.eqn.statement import Indices, Instance, Mistake, Own, Statement
from sdif.readers.eqn.syntax import (
    Attribute,
    DeclarationStatement,
    Loop,
    MarkingStatement,
    Node,
    Numeral,
    Quoted,
    Reference,
    RequireStatement,
    Sum,
)

_LIMITED, _OF_FAULTS = ("sigma", "bias"), ("detectable", "isolable")
_LEAK = "leak"


class Declarations:
    """Gathers what is declared of the `variables`. Other names are reported if the `whole` of the model was read."""

    def __init__(self, source: Source, scope: Scope, variables: Collection[str], whole: bool) -> None:
        self.source, self.scope, self.variables, self.whole = source, scope, variables, whole
        self.faults: dict[str, Statement] = {}
        self.constants: dict[str, None] = {}
        self.requirements: dict[Requirement, None] = {}
        # kind -> variable -> attribute
        self.declared: dict[str, dict[str, Given]] = {kind: {} for kind in ALLOWED}
        # The same for the statements that name a type: kind -> variable -> type -> attribute
        self.typed: dict[str, dict[str, dict[str, Given]]] = {kind: {} for kind in ALLOWED}
        self.devices = Devices()

    def known(self, references: Sequence[Reference], loops: Sequence[Loop], st: Statement) -> list[Declared]:
        """The variables that a statement names. Each name that is no variable is reported."""
        named, keyword = self.scope.declared(references, loops, st), st.tokens[0]
        known = [entry for entry in named if entry.name in self.variables]
        if known and keyword == "variable" and "Streams" in st.tokens:
            named = known  # Not every stream has every variable.
        if known and self.scope.fluids:  # Nor does every stream have every fraction.
            named = [entry for entry in named if not (any(entry.indices) and self._fixed_by_fluid(entry.name))]
        for name, _, at in named:
            if name in self.variables:
                self.scope.uses[name] += 1
            elif not self.whole or self.source.full or st.default:
                continue
            elif st.word(at) in self.scope.arguments and keyword in ("variable", "candidate", "unmeasurable") and known:
                message = f"'{name}' is only an argument of a function and stands in no equation, so it is ignored"
                self.source.report(Mistake(message, at), st, "warning")
            else:
                self.source.report(Mistake(self._no_variable(name, st.word(at), keyword), at), st)
        return known

    def _fixed_by_fluid(self, name: str) -> str:
        """Why a fraction is no variable, if the stream's fluid is the cause."""
        stream, _, component = name.removeprefix("x[").removesuffix("]").rpartition(",")
        key = int(stream) if stream.isdecimal() else stream
        if not name.startswith("x[") or (fixed := self.scope.fixed_fraction([key, component])) is None:
            return ""
        return f"'{name}' is {fixed}, as the stream carries '{self.scope.fluids[key].name}'"

    def _no_variable(self, name: str, base: str, keyword: str) -> str:
        if cause := self._fixed_by_fluid(name):
            return cause
        if base in self.scope.kinds:
            return f"'{base}' is a {self.scope.kinds[base]}, not a variable"
        if member := next((other for other in self.variables if other.startswith(name + "[")), None):
            return f"'{name}' needs an index or a set, as in {member}"
        if advice := self._in_units(name):
            return f"'{name}' stands in no equation; {advice}"
        alone = f"; if it is meant to, add 'standalone {name}'" if keyword == "measured" else ""
        return f"'{name}' stands in no equation{did_you_mean(name, self.variables) or alone}"

    def _in_units(self, name: str) -> str:
        """What a user of the library is likely to have meant."""
        if "with_energy" not in self.scope.kinds:
            return ""
        (unit, _, own), (base, _, index) = name.rpartition("."), name.partition("[")
        if meant := next((other for other in (f"{own}[{unit}]", f"F[{name}]") if other in self.variables), None):
            return f"did you mean '{meant}'?"
        if base not in ("T", "P", "H", "x") or f"F[{index.rstrip(']').partition(',')[0]}]" not in self.variables:
            return ""
        if any(other.startswith("x[" if base == "x" else "H[") for other in self.variables):
            return f"no unit or function uses it; to carry it along, add 'standalone {name}'" if base != "x" else ""
        return "it needs 'include components' and a set C" if base == "x" else "it needs 'include energy'"

    def _is_measured(self, name: str) -> bool:
        return name in self.declared["measured"] or name in self.typed["measured"]

    def declaration(self, syntax: DeclarationStatement, st: Statement) -> None:
        """Read a `variable`, `measured`, `candidate` or `unmeasurable` statement."""
        kind = st.tokens[syntax.keyword]
        for name, indices, at in self.known(syntax.references, syntax.loops, st):
            given = self._given(kind, name, syntax.attributes, st, indices)
            for attribute in syntax.attributes:
                stated = Stated(self._attribute(kind, attribute, st, indices), any(indices))
                record(given, name, stated, attribute.at, st)
            for attribute in syntax.attributes if "device" in given else ():
                stated = Stated(self._attribute(kind, attribute, st, indices), False)
                self.devices.note(kind, str(given["device"].value), stated, attribute.at, st)
            if bounds_cross(values_of(given)):
                raise Mistake(f"the min of '{name}' is above its max", at)
            if name in self.declared["unmeasurable"] and self._is_measured(name):
                raise Mistake(f"'{name}' is both measured and unmeasurable", at)

    def _given(self, kind: str, name: str, attributes: Sequence[Attribute], st: Statement, indices: Indices) -> Given:
        """The attributes so far of a variable, or of the sensor on it that the statement names."""
        labels = {
            key: (str(label), attribute.at)
            for attribute in attributes
            if (key := st.tokens[attribute.at]) in ("type", "tag", "device")
            and (label := self._attribute(kind, attribute, st, indices))
        }
        if "device" in labels:
            device, at = labels["device"]
            reading = self.devices.reading(kind, device, name, at, st)
            if kind == "candidate":
                return reading
        if "type" in labels:
            return self._of_type(kind, name, *labels["type"])
        given = self.declared[kind].setdefault(name, {})
        if "device" in labels and "device" in given and given["device"].value != labels["device"][0]:
            return self._of_type(kind, name, *labels["device"])
        # Another tag is another sensor, unless the first was given to a whole family.
        if kind == "measured" and "tag" in labels and "tag" in given and not any(indices):
            first = given["tag"]
            if labels["tag"][0] != first.value and not first.family:
                return self._of_type(kind, name, *labels["tag"])
        return given

    def _of_type(self, kind: str, name: str, label: str, at: int) -> Given:
        types = self.typed[kind].setdefault(name, {})
        if label not in types and len(types) >= limits.SENSOR_TYPES:
            raise Mistake(f"'{name}' is past the limit of {limits.SENSOR_TYPES} types", at)
        return types.setdefault(label, {"type": Stated(label, False)})

    def _attribute(self, kind: str, attribute: Attribute, st: Statement, indices: Indices) -> AttributeValue:
        at, node, percent = attribute.at, attribute.value, attribute.percent is not None
        key = st.tokens[at]
        if key not in ALLOWED[kind]:
            owner = next((other for other, keys in ALLOWED.items() if key in keys), None)
            hint = f"; it belongs in a '{owner}' statement" if owner else did_you_mean(key, ALLOWED[kind])
            raise Mistake(f"'{kind}' has no attribute '{key}'{hint or '; it has ' + ', '.join(ALLOWED[kind])}", at)
        if (key in TEXTS) != isinstance(node, Quoted) or (key in TEXTS and percent):
            raise Mistake(f"{key} must be {'text in double quotes' if key in TEXTS else 'a number'}", node.at)
        if key in TEXTS:
            return st.unquoted(node.at)
        value = self._number(key, node, st, indices)
        floor = self._number(key, attribute.floor, st, indices) if attribute.floor else None
        if (
            attribute.percent
            and isinstance(node, Sum)
            and len(node.terms) > 1
            and st.tokens[attribute.percent - 1] != ")"
        ):
            message = f"all of this sum is taken as a percentage; for a floor, write as in: {key} = 2% + 0.05"
            self.source.report(Mistake(message, node.at), st, "warning")
        try:
            checked = check_attribute(key, value, percent, floor)
        except ValueError as error:
            raise Mistake(str(error), node.at) from None
        if kind == "candidate" and isinstance(checked, Sigma) and not checked.size:
            raise Mistake("the sigma of a candidate must be above zero", node.at)
        return checked

    def _number(self, key: str, node: Node, st: Statement, indices: Indices) -> float:
        if isinstance(value := self.scope.expression(node, st, indices), str | tuple):
            raise Mistake(f"{key} must be a number, or arithmetic on parameters that have values", node.at)
        return float(value)

    def marking(self, syntax: MarkingStatement, st: Statement) -> None:
        """Read a `fault` or `constant` statement."""
        for name, _, at in self.known(syntax.references, syntax.loops, st):
            if st.tokens[syntax.keyword] == "constant":
                self.constants[name] = None
            elif self._is_measured(name):
                raise Mistake(f"'{name}' is measured, so it cannot be a fault", at)
            else:
                self.faults.setdefault(name, st)
            if name in self.faults and name in self.constants:
                raise Mistake(f"'{name}' cannot be both a fault and a constant", at)
            if len(self.constants) > limits.CONSTANTS:
                raise Mistake(f"this is past the limit of {limits.CONSTANTS} constants", at)

    def leaks(self, instances: Sequence[Instance], required: Sequence[tuple[RequireStatement, Statement]]) -> None:
        """`with leak` gives a fault to a unit of any kind, unless the model treats that leak as an ordinary
        variable."""
        if any(_LEAK in st.tokens and st.tokens[syntax.kind] not in _OF_FAULTS for syntax, st in required):
            return
        for instance in (instance for instance in instances if instance.bindings.get(_LEAK) == Own(given=True)):
            name = indexed(_LEAK, [instance.path])
            offered = name in self.declared["candidate"] or name in self.typed["candidate"]
            if name in self.variables and not (self._is_measured(name) or offered or name in self.constants):
                self.faults.setdefault(name, instance.statement)

    def require(self, syntax: RequireStatement, st: Statement, modes: Modes) -> None:
        """Read a `require` statement."""
        kind = st.tokens[syntax.kind]
        if kind not in REQUIRED_DEGREES:
            kinds = "; there are observable, degree, detectable, isolable, sigma and bias"
            raise Mistake(
                f"'{kind}' is not a kind of requirement{did_you_mean(kind, REQUIRED_DEGREES) or kinds}", syntax.kind
            )
        for name, _, at in self.scope.declared(syntax.references, syntax.loops, st) if self.faults else ():
            if name in self.faults and kind not in _OF_FAULTS:
                raise Mistake(f"'{name}' is a fault, which can only be required to be detectable or isolable", at)
        ending = [st.tokens[at] for at in (syntax.after, syntax.failures) if at]
        if syntax.after and (kind, *ending) != ("sigma", "after", "1"):
            raise Mistake("only 'after 1' can stand here, as in: require sigma 2% F after 1", syntax.after)
        wanted = self._limit(kind, syntax, st) if kind in _LIMITED else self._degree(kind, syntax, st)
        for name, indices, _ in self.known(syntax.references, syntax.loops, st):
            for mode in modes.named_in(syntax.modes, st, indices):
                self.requirements[wanted._replace(variable=name, mode=mode)] = None

    def _limit(self, kind: str, syntax: RequireStatement, st: Statement) -> Requirement:
        limit = 0 if syntax.number is None else self.scope.expression(Numeral(syntax.number), st, {})
        if isinstance(limit, str | tuple) or not limit:
            raise Mistake(f"'{kind}' takes a number above zero, as in: require {kind} 2% F", syntax.kind + 1)
        degree, relative = REQUIRED_DEGREES[kind] + (syntax.after is not None), syntax.percent is not None
        return Requirement(kind, "", degree, float(limit / 100 if relative else limit), relative)

    def _degree(self, kind: str, syntax: RequireStatement, st: Statement) -> Requirement:
        if (kind == "degree") != (syntax.number is not None) or syntax.percent:
            raise Mistake("only 'degree' takes a whole number, as in: require degree 1 V", syntax.kind + 1)
        degree = REQUIRED_DEGREES[kind] if syntax.number is None else self.scope.whole(Numeral(syntax.number), st, {})
        if degree > limits.SENSORS_ON_A_VARIABLE:
            raise Mistake(f"this degree is past the limit of {limits.SENSORS_ON_A_VARIABLE}", syntax.kind + 1)
        return Requirement(kind, "", degree)

    def _sensor(self, given: Given) -> Sensor:
        return self.devices.installed(record_of(Sensor, values_of(given)))

    def added_to(self, model: Model) -> Model:
        """The model, with all that was declared."""
        for mistake, st in self.devices.mismatches():
            self.source.report(mistake, st, "warning")
        sensors = {name: self._sensor(given) for name, given in self.declared["measured"].items()}
        sensor_types = {}
        for name, types in self.typed["measured"].items():
            group = [sensors[name]] if name in sensors else []
            group += [self._sensor(given) for given in types.values()]
            sensors[name], sensor_types[name] = all_together(group), tuple(group)
        candidates = {
            name: record_of(Candidate, values_of(given)) for name, given in self.declared["candidate"].items()
        }
        candidate_types = {}
        for name, types in self.typed["candidate"].items():
            shared_by_all = self.declared["candidate"].get(name, {})
            offers = [record_of(Candidate, values_of(shared_by_all | given)) for given in types.values()]
            room = max(offer.max_count for offer in offers)
            candidate_types[name] = tuple(offer._replace(max_count=room) for offer in offers)
            candidates[name] = min(candidate_types[name], key=lambda offer: offer.cost)
        return replace(
            model,
            sensors=sensors,
            source_sensors=sensors,
            sensor_types=sensor_types,
            candidates=candidates,
            candidate_types=candidate_types,
            candidate_devices=self.devices.on_offer(),
            attributes={
                name: record_of(Attributes, values_of(given)) for name, given in self.declared["variable"].items()
            },
            unmeasurable=frozenset(self.declared["unmeasurable"]),
            requirements=tuple(need for need in self.requirements if not need.mode),
            faults=tuple(self.faults),
            constants=tuple(self.constants),
        )
