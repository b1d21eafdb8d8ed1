"""The statements that say something of a variable: its attributes, its sensors, and what is required of it."""

from collections.abc import Collection
from dataclasses import replace
from typing import Any, TypeAlias

from sdif.model import limits
from sdif.model.errors import did_you_mean
from sdif.model.plant import Attributes, Candidate, Model, Requirement, Sensor, all_together
from sdif.readers.common.attributes import ALLOWED, TEXTS, check_attribute
from sdif.readers.eqn.parser import Source
from sdif.readers.eqn.scope import Scope
from sdif.readers.eqn.statement import Indices, Mistake, Node, Statement, unquoted, word

_Given: TypeAlias = dict[str, tuple[Any, bool]]

_DEGREES = {"observable": 0, "detectable": 1, "isolable": 2, "degree": 0, "sigma": 0, "bias": 1}
_LIMITED = ("sigma", "bias")


def _fields(given: _Given) -> dict[str, Any]:
    fields = {"number" if key == "count" else key: value for key, (value, _) in given.items()}
    if "sigma" in fields:
        fields["sigma"], fields["relative"] = fields["sigma"]
    return fields


class Declarations:
    """Unknown names are reported only if the `whole` of the equations was read."""

    def __init__(self, source: Source, scope: Scope, variables: Collection[str], whole: bool) -> None:
        self.source, self.scope, self.variables, self.whole = source, scope, variables, whole
        self.faults: dict[str, Statement] = {}
        self.constants: dict[str, None] = {}
        self.requirements: dict[Requirement, None] = {}
        # kind -> variable -> attribute -> (value, whether the statement named a whole family)
        self.declared: dict[str, dict[str, _Given]] = {kind: {} for kind in ALLOWED}
        # The same for the statements that name a type: kind -> variable -> type -> ...
        self.typed: dict[str, dict[str, dict[str, _Given]]] = {kind: {} for kind in ALLOWED}

    def known(self, references: list[Node], loops: list[Node], st: Statement) -> list[Any]:
        """The variables that a statement names."""
        named = self.scope.declared(references, loops, st)
        known = [entry for entry in named if entry[0] in self.variables]
        if known and st.tokens[0] == "variable" and "Streams" in st.tokens:
            named = known  # Not every stream has every variable.
        for name, _, at in named:
            if name in self.variables:
                self.scope.uses[name] += 1
            elif self.whole and not self.source.full and not st.default:
                base = word(st.tokens[at])
                if base in self.scope.arguments and st.tokens[0] in ("variable", "candidate", "unmeasurable") and known:
                    message = f"'{name}' is only an argument of a function and stands in no equation, so it is ignored"
                    self.source.report(Mistake(message, at), st, "warning")
                    continue
                if base in self.scope.kinds:
                    message = f"'{base}' is a {self.scope.kinds[base]}, not a variable"
                elif member := next((v for v in self.variables if v.startswith(name + "[")), None):
                    message = f"'{name}' needs an index or a set, as in {member}"
                elif advice := self._in_units(name):
                    message = f"'{name}' stands in no equation; {advice}"
                else:
                    alone = f"; if it is meant to, add 'standalone {name}'" if st.tokens[0] == "measured" else ""
                    message = f"'{name}' stands in no equation{did_you_mean(name, self.variables) or alone}"
                self.source.report(Mistake(message, at), st)
        return known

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

    def declaration(self, st: Statement) -> None:
        _, _, references, loops, attributes, later_loops = st.tree
        kind = st.tokens[0]
        for name, indices, at in self.known(references, loops + (later_loops or []), st):
            given = self._given(kind, name, attributes or [], st, indices)
            family = any(indices)
            for key_at, node, percent in attributes or ():
                key = "sigma" if st.tokens[key_at] == "half_width" else st.tokens[key_at]
                value = self._attribute(kind, key_at, node, percent, st, indices)
                old, old_family = given.get(key, (value, True))
                if st.default:
                    given.setdefault(key, (value, True))
                elif key == "count":
                    given[key] = (max(old, value), False)
                elif old != value and old_family == family:
                    raise Mistake(f"'{name}' already has another {key}", key_at)
                elif old_family or not family:
                    given[key] = (value, family)
            if "min" in given and "max" in given and given["min"][0] > given["max"][0]:
                raise Mistake(f"the min of '{name}' is above its max", at)
            if name in self.declared["unmeasurable"] and (
                name in self.declared["measured"] or name in self.typed["measured"]
            ):
                raise Mistake(f"'{name}' is both measured and unmeasurable", at)

    def _given(self, kind: str, name: str, attributes: list[Node], st: Statement, indices: Indices) -> _Given:
        """The attributes so far of a variable, or of the type of sensor on it that the statement names."""
        for at, node, percent in attributes:
            if st.tokens[at] == "type" and (label := self._attribute(kind, at, node, percent, st, indices)):
                return self._of_type(kind, name, label, at)
        given = self.declared[kind].setdefault(name, {})
        for at, node, percent in attributes if kind == "measured" and "tag" in given and not any(indices) else ():
            # Another tag is another sensor, unless the first was given to a whole family.
            tag = self._attribute(kind, at, node, percent, st, indices) if st.tokens[at] == "tag" else ""
            if tag and tag != given["tag"][0] and not given["tag"][1]:
                return self._of_type(kind, name, tag, at)
        return given

    def _of_type(self, kind: str, name: str, label: str, at: int) -> _Given:
        types = self.typed[kind].setdefault(name, {})
        if label not in types and len(types) >= limits.SENSOR_TYPES:
            raise Mistake(f"'{name}' is past the limit of {limits.SENSOR_TYPES} types", at)
        return types.setdefault(label, {"type": (label, False)})

    def _attribute(self, kind: str, at: int, node: Node, percent: bool, st: Statement, indices: Indices) -> Any:
        key = st.tokens[at]
        if key not in ALLOWED[kind]:
            owner = next((other for other, keys in ALLOWED.items() if key in keys), None)
            hint = f"; it belongs in a '{owner}' statement" if owner else did_you_mean(key, ALLOWED[kind])
            raise Mistake(f"'{kind}' has no attribute '{key}'{hint or '; it has ' + ', '.join(ALLOWED[kind])}", at)
        if (key in TEXTS) != (node[0] == "string") or (key in TEXTS and percent):
            raise Mistake(f"{key} must be {'text in double quotes' if key in TEXTS else 'a number'}", node[1])
        if key in TEXTS:
            return unquoted(st.tokens[node[1]])
        value = self.scope.expression(node, st, indices)
        if isinstance(value, str | tuple):
            raise Mistake(f"{key} must be a number, or arithmetic on parameters that have values", node[1])
        try:
            return check_attribute(key, float(value), percent)
        except ValueError as error:
            raise Mistake(str(error), node[1]) from None

    def marking(self, st: Statement) -> None:
        """A `mistake` or `constant` statement."""
        for name, _, at in self.known(st.tree[2], st.tree[3], st):
            if st.tokens[0] == "constant":
                self.constants[name] = None
            elif name in self.declared["measured"] or name in self.typed["measured"]:
                raise Mistake(f"'{name}' is measured, so it cannot be a fault", at)
            else:
                self.faults.setdefault(name, st)
            if name in self.faults and name in self.constants:
                raise Mistake(f"'{name}' cannot be both a fault and a constant", at)
            if len(self.constants) > limits.CONSTANTS:
                raise Mistake(f"this is past the limit of {limits.CONSTANTS} constants", at)

    def require(self, st: Statement) -> None:
        _, _, number, percent, references, after, failures, loops = st.tree
        kind = st.tokens[1]
        if kind not in _DEGREES:
            hint = (
                did_you_mean(kind, _DEGREES) or "; there are observable, degree, detectable, isolable, sigma and bias"
            )
            raise Mistake(f"'{kind}' is not a kind of requirement{hint}", 1)
        for name, _, at in self.scope.declared(references, loops, st) if self.faults else ():
            if name in self.faults and kind not in ("detectable", "isolable"):
                raise Mistake(f"'{name}' is a fault, which can only be required to be detectable or isolable", at)
        if after is not None and (kind, st.tokens[after], st.tokens[failures]) != ("sigma", "after", "1"):
            raise Mistake("only 'after 1' can stand here, as in: require sigma 2% F after 1", after)
        if kind in _LIMITED:
            limit = 0 if number is None else self.scope.expression(("number", number), st, {})
            if isinstance(limit, str | tuple) or not limit:
                raise Mistake(f"'{kind}' takes a number above zero, as in: require {kind} 2% F", 2)
            degree, size = _DEGREES[kind] + (after is not None), float(limit / 100 if percent else limit)
            for name, _, _ in self.known(references, loops, st):
                self.requirements[Requirement(kind, name, degree, size, bool(percent))] = None
            return
        if (kind == "degree") != (number is not None) or percent:
            raise Mistake("only 'degree' takes a whole number, as in: require degree 1 V", 2)
        degree = _DEGREES[kind] if number is None else self.scope.whole(("number", number), st, {})
        if degree > limits.SENSORS_ON_A_VARIABLE:
            raise Mistake(f"this degree is past the limit of {limits.SENSORS_ON_A_VARIABLE}", 2)
        for name, _, _ in self.known(references, loops, st):
            self.requirements[Requirement(kind, name, degree)] = None

    def added_to(self, model: Model) -> Model:
        sensors = {name: Sensor(**_fields(given)) for name, given in self.declared["measured"].items()}
        sensor_types = {}
        for name, types in self.typed["measured"].items():
            group = [sensors[name]] if name in sensors else []
            group += [Sensor(**_fields(given)) for given in types.values()]
            sensors[name], sensor_types[name] = all_together(group), tuple(group)
        candidates = {name: Candidate(**_fields(given)) for name, given in self.declared["candidate"].items()}
        candidate_types = {}
        for name, types in self.typed["candidate"].items():
            shared_by_all = self.declared["candidate"].get(name, {})
            offers = [Candidate(**_fields(shared_by_all | given)) for given in types.values()]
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
            attributes={name: Attributes(**_fields(given)) for name, given in self.declared["variable"].items()},
            unmeasurable=frozenset(self.declared["unmeasurable"]),
            requirements=tuple(self.requirements),
            faults=tuple(self.faults),
            constants=tuple(self.constants),
        )
