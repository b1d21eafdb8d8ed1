"""Sets, parameters and functions. Each is worked out on first use, so they may come in any order."""

from collections import Counter
from collections.abc import Sequence
from typing import Any, NamedTuple

from sdif.model import expression as ex
from sdif.model import limits
from sdif.model.errors import counted, did_you_mean
from sdif.model.expression import Expr
from sdif.model.operators import PARAMETER, ROUNDED
from sdif.readers.eqn.indexing import Indexing
from sdif.readers.eqn.statement import Formal, Indices, Member, Mistake, Node, Statement, word


class Function(NamedTuple):
    """`formula` has the variables `#0`, `#1`, ... for the `arguments`; None if there is only the dependency.

    An argument such as `x[C]` counts as one for each member of the set.
    """

    arguments: tuple[str, ...]
    formula: Expr | None

    @property
    def arity(self) -> int:
        return len(self.arguments)


def inverse_names(st: Statement) -> list[tuple[str, Node]]:
    """The function that a `function` statement names as its inverse, if any, with the reference to it."""
    stated = st.tree[5] if st.tree[0] == "function" else None
    return [
        (word(st.tokens[value[1]]), value)
        for _, key, value in stated or ()
        if st.tokens[key] == "inverse" and isinstance(value, tuple)
    ]


def defined_in(st: Statement) -> list[int]:
    """The tokens of the names that a definition defines."""
    kind, head = st.tree[:2]
    return [head] if kind == "set" else [head[1]] if kind == "function" else [node[1] for node in head]


def without_overridden(definitions: list[Statement]) -> list[Statement]:
    """A default gives way to any other definition of its name."""
    own = {word(st.tokens[at]) for st in definitions if not st.default for at in defined_in(st)}
    return [st for st in definitions if not st.default or own.isdisjoint(word(st.tokens[at]) for at in defined_in(st))]


class Definitions(Indexing):
    def __init__(self) -> None:
        super().__init__()
        self.constant_names: dict[str, str] = {}
        self.definitions: dict[str, list[Statement]] = {}
        self.declared_variables: set[str] = set()
        self.arguments: set[str] = set()
        self._sets: dict[str, Sequence[Member]] = {}
        self._values: dict[str, Any] = {}
        self._done: dict[int, Mistake | None] = {}

    def members_of(self, name: str) -> Sequence[Member]:
        if name not in self._sets:
            self.settle(self.definitions[name][0])
        return self._sets[name]

    def is_whole_parameter(self, name: str, at: int) -> bool:
        return self.kinds.get(name) == "param" and isinstance(self._lookup(name, name, at), int)

    def define_set(self, name: str, members: Sequence[Member]) -> None:
        self.kinds[name], self._sets[name] = "set", members

    def define(self, statement: Statement) -> None:
        """Take note of a `set`, `param` or `function` statement."""
        kind, tokens = statement.tree[0], statement.tokens
        if kind == "set" and statement.tree[2] is None and not statement.default:
            raise Mistake("this statement ends too soon; write it like this: set C = methane, ethane", 2)
        for at in defined_in(statement):
            name = word(tokens[at])
            if name in self.kinds and (kind == "set" or self.kinds[name] != kind):
                first = self.definitions[name][0]
                where = f"line {first.line}" + (f" of {first.text.file}" if first.text is not statement.text else "")
                raise Mistake(f"'{name}' is already declared as a {self.kinds[name]} on {where}", at)
            self.kinds[name] = kind
            self.definitions.setdefault(name, []).append(statement)
        if kind == "set":
            self.members.update(word(tokens[item[1]]) for item in statement.tree[2] or () if item[0] == "reference")

    def share_definitions(self, other: "Definitions") -> None:
        self.definitions, self.kinds, self.members = other.definitions, other.kinds, other.members
        self.declared_variables, self._sets = other.declared_variables, other._sets

    def define_inverses(self, statement: Statement) -> None:
        """`with inverse = Tsat` declares Tsat too, unless a statement of its own does."""
        for base, _ in inverse_names(statement):
            if base not in self.kinds:
                self.kinds[base] = "function"
                self.definitions[base] = [statement]

    def settle(self, statement: Statement) -> None:
        """Work out a definition, once."""
        key = id(statement)
        if key not in self._done:
            self._done[key] = Mistake("this definition depends on itself", 1, statement)
            self._depth += 3
            try:
                getattr(self, f"_settle_{statement.tree[0]}")(statement)
                self._done[key] = None
            except Mistake as mistake:
                self._done[key] = Mistake(mistake.message, mistake.token, mistake.statement or statement)
            finally:
                self._depth -= 3
        if failure := self._done[key]:
            raise failure

    def _settle_set(self, st: Statement) -> None:
        members: list[Member] = []
        for item in st.tree[2] or ():
            if item[0] == "reference" and item[2] is None:
                members.append(word(st.tokens[item[1]]))
            elif item[0] == "reference" and word(st.tokens[item[1]]) not in self.kinds and "Streams" in self.kinds:
                members += [name for name, _, _ in self.declared([item], [], st)]
            else:
                members += self.range(item, st, {}) if item[0] == "range" else [self.whole(item, st, {})]
            if len(members) > limits.RANGE:
                raise Mistake(f"this set is past the limit of {limits.RANGE:,} members", item[1])
        self.charge(len(members), 1)
        if twice := [member for member, times in Counter(members).items() if times > 1]:
            raise Mistake(f"'{twice[0]}' stands twice in this set", 1)
        self._sets[word(st.tokens[1])] = members

    def _settle_param(self, st: Statement) -> None:
        _, references, values, loops = st.tree
        names = self.declared(references, loops, st)
        if values and len(values) not in (1, len(names)):
            message = f"{counted(len(values), 'value')} for {counted(len(names), 'parameter')}"
            if len(values) > len(names):
                family = len(names) == 1 and "set" in self.kinds.values()
                message += "; write decimals with a point" + f", and a family as in {names[0][0]}[C]" * family
            raise Mistake(message, values[0][1])
        for i, (name, indices, at) in enumerate(names):
            value = self.expression(values[i % len(values)], st, indices) if values else (PARAMETER + name,)
            self._check_extent(value, at)
            if variables := ex.variables_in(value):
                hint = did_you_mean(variables[0], set(self.kinds) - {name})
                raise Mistake(f"the value of '{name}' uses '{variables[0]}', which is not a parameter{hint}", at)
            self._store(name, value, at)
            size = value[1] if isinstance(value, tuple) and value[0] == "-" else value
            if isinstance(size, tuple) and size[0][0] == ROUNDED:
                self.constant_names.setdefault(size[0][1:], name if size is value else "-" + name)

    def _settle_function(self, st: Statement) -> None:
        _, reference, formals, formula, loops, _, later_loops = st.tree
        arguments = tuple(name for name, _, _ in self.declared(formals or [], [], st))
        self.arguments.update(word(st.tokens[node[1]]) for node in formals or ())
        if len(set(arguments)) < len(arguments):
            raise Mistake("each argument needs a name of its own", formals[0][1])
        if len(arguments) > limits.ARGUMENTS:
            raise Mistake(f"this function is past the limit of {limits.ARGUMENTS} arguments", 1)
        for name, indices, at in self.declared([reference], loops + (later_loops or []), st):
            body = None
            if formula:
                inside = indices | {argument: Formal(f"#{i}") for i, argument in enumerate(arguments)}
                body = self.expression(formula, st, inside)
                self._check_extent(body, at)
            self._store(name, Function(arguments, body), at)
            for base, node in inverse_names(st):
                if self.definitions[base][0] is st and base != word(st.tokens[at]):
                    self._store(self.inverse_name(node, name, st, indices), Function(arguments, None), node[1])

    def inverse_name(self, node: Node, of: str, st: Statement, indices: Indices) -> str:
        """The inverse of a member of a family has that member's index, unless another is written."""
        _, bracket, index = of.partition("[")
        return self.name(node, st, indices) if node[2] else word(st.tokens[node[1]]) + bracket + index

    def function(self, name: str, at: int) -> Function:
        found: Function = self._lookup(name if name in self.kinds else name.partition("[")[0], name, at)
        return found

    def _store(self, name: str, value: Any, at: int) -> None:
        if name in self._values:
            raise Mistake(f"'{name}' is declared twice", at)
        self._values[name] = value

    def _lookup(self, base: str, name: str, at: int) -> Any:
        for statement in self.definitions[base] if name not in self._values else ():
            self.settle(statement)
            if name in self._values:
                break
        if name not in self._values:
            family = [other for other in self._values if other.partition("[")[0] == base]
            hint = did_you_mean(name, family) or (f"; there is '{family[0]}'" if family else "")
            raise Mistake(f"the {self.kinds[base]} '{base}' has no entry '{name}'{hint}", at)
        return self._values[name]

    def _check_extent(self, value: Expr, at: int) -> None:
        size, depth = ex.extent(value, limits.FORMULA_TERMS)
        if size > limits.FORMULA_TERMS:
            raise Mistake(f"written out, this formula is past the limit of {limits.FORMULA_TERMS:,} terms", at)
        if depth + self._depth > limits.NESTING:
            raise Mistake(f"written out, this formula is nested past the limit of {limits.NESTING} levels", at)
        self.charge(size, at)
