"""The .eqn reader: statements to a Model."""

from collections.abc import Callable, Iterable
from itertools import pairwise
from typing import Any, TypeAlias

from sdif.model import limits
from sdif.model.errors import InputError, Problem, did_you_mean
from sdif.model.expression import Expr, shared, subtract, variables_in
from sdif.model.plant import (
    Assumption,
    Attributes,
    Candidate,
    Equation,
    Model,
    Requirement,
    Sensor,
    Stream,
    all_together,
    fault_equation,
    node_balances,
)
from sdif.model.rounded import constants_in
from sdif.model.runtime import collector_paused, progress
from sdif.readers.as_typed import AsTyped
from sdif.readers.attributes import ALLOWED, TEXTS, check_attribute
from sdif.readers.identities import Identities
from sdif.readers.scope import Indices, Scope, indexed, word
from sdif.readers.syntax import Fault, Node, Source, Statement
from sdif.readers.text import clean
from sdif.readers.typos import dead_ends, likely_typos

_Given: TypeAlias = dict[str, tuple[Any, bool]]

_DEGREES = {"observable": 0, "detectable": 1, "isolable": 2, "degree": 0, "sigma": 0, "bias": 1}
_LIMITED = ("sigma", "bias")
_LONG_STATEMENT = 300  # Tokens. A program wrote it, and has probably written the same parts out many times.


@collector_paused()
def parse(text: str, file: str = "<text>") -> Model:
    """The model that this .eqn text describes. Raises `InputError`, which names `file`, with each fault found.

    >>> parse("F = V + L\\nmeasured F, V")
    <Model '<text>': 1 equation, 3 variables, 2 sensors>
    """
    progress("reading the model")
    if len(text) > limits.FILE_BYTES:
        raise InputError(Problem(f"this text is past the limit of {limits.FILE_BYTES // 10**6} MB", file, 1))
    return _Reader(clean(text), file).model()


def _unquote(token: str) -> str:
    return token[1:-1].replace('""', '"')


def _fields(given: _Given) -> dict[str, Any]:
    fields = {"number" if key == "count" else key: value for key, (value, _) in given.items()}
    if "sigma" in fields:
        fields["sigma"], fields["relative"] = fields["sigma"]
    return fields


class _Reader:
    def __init__(self, text: str, file: str) -> None:
        self.text, self.source, self.scope = text, Source(text, file), Scope()
        self.title = ""
        self.equations: dict[str, Equation] = {}
        self.assumptions: list[Assumption] = []
        self.identities = Identities(self.scope)
        self.unfolding = Scope(unfolding=True)
        self.unfolded: dict[str, tuple[Expr, Expr]] = {}
        self._defines_rounded = False
        self._parts: dict[Node, Node] = {}
        self.faults: dict[str, None] = {}
        self.streams: dict[str, Stream] = {}
        self.variables: dict[str, Any] = {}
        self.requirements: dict[Requirement, None] = {}
        # kind -> variable -> attribute -> (value, whether the statement named a whole family)
        self.declared: dict[str, dict[str, _Given]] = {kind: {} for kind in ALLOWED}
        # The same for the statements that name a type: kind -> variable -> type -> ...
        self.typed: dict[str, dict[str, dict[str, _Given]]] = {kind: {} for kind in ALLOWED}

    def model(self) -> Model:
        statements = []
        for statement in self.source.statements():
            statements.append(statement)
            if len(statements) > 3 * limits.EQUATIONS:
                self.source.report(Fault(f"this is past the limit of {3 * limits.EQUATIONS:,} statements"), statement)
                break
        whole = not self.source.errors

        def of(*kinds: str) -> list[Statement]:
            return [statement for statement in statements if statement.tree[0] in kinds]

        definitions, declarations, flows = of("set", "param", "function"), of("declaration"), of("equation", "stream")
        if len(flows) > limits.EQUATIONS:
            message = f"this is past the limit of {limits.EQUATIONS:,} equations and streams"
            self.source.report(Fault(message), flows[limits.EQUATIONS])
            self._stop_on_errors()
        for st in declarations + of("stream"):
            references = st.tree[2] if st.tree[0] == "declaration" else [st.tree[1]]
            self.scope.declared_variables.update(word(st.tokens[node[1]]) for node in references)
        # A statement that did not parse may have declared a name; errors that follow from that would mislead.
        if any(
            problem.text.split()[0] in ("set", "param", "function") or "never closed" in problem.message
            for problem in self.source.errors
        ):
            self._stop_on_errors()
        self._each(definitions, self.scope.define)
        self._each(definitions, self.scope.define_inverses)
        self._each(definitions, self.scope.settle)
        self._each(of("function"), self.identities.read)
        self._defines_rounded = self.scope.met_rounded
        self.unfolding.share_definitions(self.scope)
        self._each(of("title"), self._title)
        self._each(flows, lambda st: self._equation(st) if st.tree[0] == "equation" else self._stream(st))
        whole = whole and not self.source.errors
        self.variables = self._variables(definitions)
        self._each(of("assume"), lambda st: self._assume(st, whole))
        self._each(declarations, lambda st: self._declaration(st, whole))
        self._each(of("fault"), lambda st: self._fault(st, whole))
        self._each(of("require"), lambda st: self._require(st, whole))
        if whole and not self.variables and not self.source.errors:
            self.source.errors.append(Problem("there is no equation or stream with a variable", self.source.file, 1))
        self._stop_on_errors()
        self._warn_of_typos()
        for st, at in list(self.scope.loose_states.values())[: limits.ERRORS_SHOWN]:
            message = "a state given without T or P is taken as unrelated to the other properties of its fluid"
            self.source.report(Fault(message, at), st, "warning")
        return self._assemble()

    def _stop_on_errors(self) -> None:
        if self.source.errors:
            raise InputError(*sorted(self.source.errors, key=lambda problem: (problem.line, problem.column)))

    def _each(self, statements: Iterable[Statement], read: Callable[[Statement], None]) -> None:
        for statement in statements:
            try:
                read(statement)
            except Fault as fault:
                self.source.report(fault, statement)
                if self.source.full or "the model is past the limit" in fault.message:
                    self._stop_on_errors()

    def _variables(self, definitions: list[Statement]) -> dict[str, Any]:
        """A name that only an unused formula or an unused argument mentions is no variable of the model."""
        if not any(st.tree[0] == "function" and st.tree[3] for st in definitions):
            return dict(self.scope.first_use)
        present = set(variables_in(*(side for eq in self.equations.values() for side in (eq.left, eq.right))))
        return {
            name: use
            for name, use in self.scope.first_use.items()
            if name in present or name in self.streams or use[0].tree[0] == "equation"
        }

    def _title(self, st: Statement) -> None:
        if self.title:
            raise Fault("the model already has a title")
        self.title = _unquote(st.tokens[1])

    def _equation(self, st: Statement) -> None:
        scope, loops = self.scope, st.tree[4]
        for indices in scope.loop(loops, st, {}, limits.EQUATIONS - len(self.equations)) if loops else ({},):
            name = scope.label(st, indices)
            if name in self.equations:
                raise Fault(f"the label '{name}' is already used on line {self.equations[name].line}")
            scope.met_rounded = self._defines_rounded
            sides = self._sides(scope, st, indices)
            self.equations[name] = Equation(name, *sides, st.line)
            if scope.met_rounded:
                self._unfold(name, st, indices)
        scope.charge(0, 0)

    def _sides(self, scope: Scope, st: Statement, indices: Indices) -> tuple[Expr, Expr]:
        left, right = scope.expression(st.tree[2], st, indices), scope.expression(st.tree[3], st, indices)
        if len(st.tokens) < _LONG_STATEMENT:
            return left, right
        return shared(left, self._parts), shared(right, self._parts)

    def _unfold(self, name: str, st: Statement, indices: Indices) -> None:
        try:
            left, right = self._sides(self.unfolding, st, indices)
        except Fault as fault:
            message = f"the rounded constants of this equation are taken as exact: {fault.message}"
            if len(self.source.warnings) < limits.ERRORS_SHOWN:
                self.source.report(Fault(message), st, "warning")
            return
        if constants_in((left, right)):
            self.unfolded[name] = (left, right)

    def _assume(self, st: Statement, whole: bool) -> None:
        _, sides, signs, loops = st.tree
        for indices in self.scope.loop(loops, st, {}):
            for at, (left, right) in zip(signs, pairwise(sides), strict=True):
                larger, smaller, strict = self.scope.comparison(left, at, right, st, indices)
                names = variables_in(larger, smaller)
                if whole and (unknown := [name for name in names if name not in self.variables]):
                    message = f"'{unknown[0]}' stands in no equation{did_you_mean(unknown[0], self.variables)}"
                    use, place = self.scope.first_use[unknown[0]]
                    raise Fault(message, place, use)
                if len(self.assumptions) >= limits.EQUATIONS:
                    raise Fault(f"this is past the limit of {limits.EQUATIONS:,} assumptions")
                difference = subtract(larger, smaller)
                if not isinstance(difference, str | tuple) and (difference < 0 or (strict and difference == 0)):
                    raise Fault("this assumption can never hold", at)
                if names:
                    label = indexed(f"line {st.line}", list(indices.values()))
                    self.assumptions.append(Assumption(label, larger, smaller, strict, st.line))

    def _stream(self, st: Statement) -> None:
        _, flow, source, target, loops = st.tree
        scope = self.scope
        for indices in scope.loop(loops, st, {}, limits.EQUATIONS - len(self.streams)) if loops else ({},):
            if (base := word(st.tokens[1])) in scope.kinds or base in indices:
                raise Fault(f"'{base}' is already a {scope.kinds.get(base, 'loop index')}", 1)
            name = str(scope.expression(flow, st, indices))
            if name in self.streams:
                raise Fault(f"the stream '{name}' is already declared on line {self.streams[name].line}", 1)
            ends = [scope.name(node, st, indices) if node else None for node in (source, target)]
            self.streams[name] = Stream(name, ends[0], ends[1], st.line)

    def _known(self, references: list[Node], loops: list[Node], st: Statement, whole: bool) -> list[Any]:
        """The variables that a statement names. Unknown names are reported only if every equation was read."""
        named = self.scope.declared(references, loops, st)
        known = [entry for entry in named if entry[0] in self.variables]
        for name, _, at in named:
            if name in self.variables:
                self.scope.uses[name] += 1
            elif whole and not self.source.full:
                base = word(st.tokens[at])
                if base in self.scope.arguments and st.tokens[0] in ("variable", "candidate", "unmeasurable") and known:
                    message = f"'{name}' is only an argument of a function and stands in no equation, so it is ignored"
                    self.source.report(Fault(message, at), st, "warning")
                    continue
                if base in self.scope.kinds:
                    message = f"'{base}' is a {self.scope.kinds[base]}, not a variable"
                elif member := next((v for v in self.variables if v.startswith(name + "[")), None):
                    message = f"'{name}' needs an index or a set, as in {member}"
                else:
                    message = f"'{name}' stands in no equation{did_you_mean(name, self.variables)}"
                self.source.report(Fault(message, at), st)
        return known

    def _declaration(self, st: Statement, whole: bool) -> None:
        _, _, references, loops, attributes, later_loops = st.tree
        kind = st.tokens[0]
        for name, indices, at in self._known(references, loops + (later_loops or []), st, whole):
            given = self._given(kind, name, attributes or [], st, indices)
            family = any(indices)
            for key_at, node, percent in attributes or ():
                key = "sigma" if st.tokens[key_at] == "half_width" else st.tokens[key_at]
                value = self._attribute(kind, key_at, node, percent, st, indices)
                old, old_family = given.get(key, (value, True))
                if key == "count":
                    given[key] = (max(old, value), False)
                elif old != value and old_family == family:
                    raise Fault(f"'{name}' already has another {key}", key_at)
                elif old_family or not family:
                    given[key] = (value, family)
            if "min" in given and "max" in given and given["min"][0] > given["max"][0]:
                raise Fault(f"the min of '{name}' is above its max", at)
            if name in self.declared["unmeasurable"] and (
                name in self.declared["measured"] or name in self.typed["measured"]
            ):
                raise Fault(f"'{name}' is both measured and unmeasurable", at)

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
            raise Fault(f"'{name}' is past the limit of {limits.SENSOR_TYPES} types", at)
        return types.setdefault(label, {"type": (label, False)})

    def _attribute(self, kind: str, at: int, node: Node, percent: bool, st: Statement, indices: dict[str, Any]) -> Any:
        key = st.tokens[at]
        if key not in ALLOWED[kind]:
            owner = next((other for other, keys in ALLOWED.items() if key in keys), None)
            hint = f"; it belongs in a '{owner}' statement" if owner else did_you_mean(key, ALLOWED[kind])
            raise Fault(f"'{kind}' has no attribute '{key}'{hint or '; it has ' + ', '.join(ALLOWED[kind])}", at)
        if (key in TEXTS) != (node[0] == "string") or (key in TEXTS and percent):
            raise Fault(f"{key} must be {'text in double quotes' if key in TEXTS else 'a number'}", node[1])
        if key in TEXTS:
            return _unquote(st.tokens[node[1]])
        value = self.scope.expression(node, st, indices)
        if isinstance(value, str | tuple):
            raise Fault(f"{key} must be a number, or arithmetic on parameters that have values", node[1])
        try:
            return check_attribute(key, float(value), percent)
        except ValueError as error:
            raise Fault(str(error), node[1]) from None

    def _fault(self, st: Statement, whole: bool) -> None:
        for name, _, at in self._known(st.tree[1], st.tree[2], st, whole):
            equation = fault_equation(name, st.line)
            if name in self.declared["measured"] or name in self.typed["measured"]:
                raise Fault(f"'{name}' is measured, so it cannot be a fault", at)
            if name not in self.faults and equation.label in self.equations:
                raise Fault(f"the label '{equation.label}' is needed for this fault", at)
            self.faults[name], self.equations[equation.label] = None, equation

    def _require(self, st: Statement, whole: bool) -> None:
        _, _, number, percent, references, after, failures, loops = st.tree
        kind = st.tokens[1]
        if kind not in _DEGREES:
            hint = (
                did_you_mean(kind, _DEGREES) or "; there are observable, degree, detectable, isolable, sigma and bias"
            )
            raise Fault(f"'{kind}' is not a kind of requirement{hint}", 1)
        if self.faults and (named := [e for e in self.scope.declared(references, loops, st) if e[0] in self.faults]):
            raise Fault(
                "a requirement cannot name a fault; `sdif diagnose` says whether each is detectable", named[0][2]
            )
        if after is not None and (kind, st.tokens[after], st.tokens[failures]) != ("sigma", "after", "1"):
            raise Fault("only 'after 1' can stand here, as in: require sigma 2% F after 1", after)
        if kind in _LIMITED:
            limit = 0 if number is None else self.scope.expression(("number", number), st, {})
            if isinstance(limit, str | tuple) or not limit:
                raise Fault(f"'{kind}' takes a number above zero, as in: require {kind} 2% F", 2)
            degree, size = _DEGREES[kind] + (after is not None), float(limit / 100 if percent else limit)
            for name, _, _ in self._known(references, loops, st, whole):
                self.requirements[Requirement(kind, name, degree, size, bool(percent))] = None
            return
        if (kind == "degree") != (number is not None) or percent:
            raise Fault("only 'degree' takes a whole number, as in: require degree 1 V", 2)
        degree = _DEGREES[kind] if number is None else self.scope.whole(("number", number), st, {})
        if degree > limits.SENSORS_ON_A_VARIABLE:
            raise Fault(f"this degree is past the limit of {limits.SENSORS_ON_A_VARIABLE}", 2)
        for name, _, _ in self._known(references, loops, st, whole):
            self.requirements[Requirement(kind, name, degree)] = None

    def _warn_of_typos(self) -> None:
        uses = {name: self.scope.uses[name] for name in self.variables}
        once = [name for name, times in uses.items() if times == 1 and name not in self.streams]
        for name, other in likely_typos(once, [*(n for n, times in uses.items() if times > 1), *self.scope.kinds]):
            st, at = self.variables[name]
            self.source.report(Fault(f"'{name}' is used only once; did you mean '{other}'?", at), st, "warning")

    def _assemble(self) -> Model:
        streams = tuple(self.streams.values())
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
        return Model(
            variables=tuple(self.variables),
            equations=(*self.equations.values(), *node_balances(streams, self.equations)),
            streams=streams,
            sensors=sensors,
            attributes={name: Attributes(**_fields(given)) for name, given in self.declared["variable"].items()},
            candidates=candidates,
            unmeasurable=frozenset(self.declared["unmeasurable"]),
            requirements=tuple(self.requirements),
            title=self.title,
            file=self.source.file,
            source=self.text,
            warnings=(*self.source.warnings, *dead_ends(streams, self.source.file)),
            assumptions=tuple(self.assumptions),
            inverses=self.identities.inverses,
            extensive=self.identities.extensive,
            unfolded=self.unfolded,
            constant_names=self.unfolding.constant_names,
            source_sensors=sensors,
            as_typed=AsTyped(self.text),
            sensor_types=sensor_types,
            candidate_types=candidate_types,
            faults=tuple(self.faults),
        )
