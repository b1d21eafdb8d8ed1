"""Sets, parameters and functions. Each is worked out on first use, so they may come in any order."""

from collections import Counter
from collections.abc import Collection, Sequence
from typing import NamedTuple, cast

from sdif.model import expression as ex
from sdif.model import limits
from sdif.model.errors import counted, did_you_mean
from sdif.model.expression import Expr
from sdif.model.operators import PARAMETER, ROUNDED
from sdif.readers.eqn.indexing import indexed
from sdif.readers.eqn.loops import Declared, Looping
from sdif.readers.eqn.statement import Formal, Indices, Member, Mistake, Statement
from sdif.readers.eqn.syntax import FunctionStatement, ParamStatement, Range, Reference, SetStatement

_KEYWORDS: dict[type, str] = {SetStatement: "set", ParamStatement: "param", FunctionStatement: "function"}


class Function(NamedTuple):
    """`formula` has the variables `#0`, `#1`, ... for the `arguments`; None if there is only the dependency.

    An argument such as `x[C]` counts as one for each member of the set.
    """

    arguments: tuple[str, ...]
    formula: Expr | None

    @property
    def arity(self) -> int:
        return len(self.arguments)


def is_definition(st: Statement) -> bool:
    """Whether this is a `set`, `param` or `function` statement."""
    return type(st.syntax) in _KEYWORDS


def inverse_names(st: Statement) -> list[tuple[str, Reference]]:
    """The function that a `function` statement names as its inverse, if any, with the reference to it."""
    stated = st.syntax.identities if isinstance(st.syntax, FunctionStatement) else ()
    return [
        (st.word(value.at), value)
        for at, value in stated
        if st.tokens[at] == "inverse" and isinstance(value, Reference)
    ]


def defined_in(st: Statement) -> list[int]:
    """The tokens of the names that a statement defines."""
    if isinstance(st.syntax, SetStatement):
        return [st.syntax.name]
    if isinstance(st.syntax, FunctionStatement):
        return [st.syntax.name.at]
    return [node.at for node in st.syntax.references] if isinstance(st.syntax, ParamStatement) else []


def without_overridden(definitions: list[Statement], fluids: Collection[str]) -> list[Statement]:
    """A default gives way to any other definition of its name, but for one that is for one of the `fluids` alone."""

    def is_of_fluid(st: Statement) -> bool:
        items = st.syntax.name.items if isinstance(st.syntax, FunctionStatement) else ()
        return bool(items) and st.word(items[0].at) in fluids

    own = {st.word(at) for st in definitions if not st.default and not is_of_fluid(st) for at in defined_in(st)}
    return [st for st in definitions if not st.default or own.isdisjoint(st.word(at) for at in defined_in(st))]


class Definitions(Looping):
    """`definitions` has the statements that define each name. `arguments` has the names of functions' arguments."""

    def __init__(self) -> None:
        super().__init__()
        self.constant_names: dict[str, str] = {}
        self.definitions: dict[str, list[Statement]] = {}
        self.declared_variables: set[str] = set()
        self.arguments: set[str] = set()
        self._sets: dict[str, Sequence[Member]] = {}
        self._values: dict[str, Expr | Function] = {}
        self._tables_of_names: dict[str, str] = {}
        self._done: dict[int, Mistake | None] = {}

    def members_of(self, name: str) -> Sequence[Member]:
        if name not in self._sets:
            self.settle(self.definitions[name][0])
        return self._sets[name]

    def is_whole_parameter(self, name: str, at: int) -> bool:
        return self.kinds.get(name) == "param" and isinstance(self._lookup(name, name, at), int)

    def name_in_table(self, base: str, name: str) -> str | None:
        self.is_defined(base, name)
        return self._tables_of_names.get(name)

    def is_defined(self, base: str, name: str) -> bool:
        for statement in self.definitions[base]:
            if name not in self._values and name not in self._tables_of_names:
                self.settle(statement)
        return name in self._values

    def family_of(self, base: str, leading: Sequence[Member]) -> list[Expr]:
        """The values of the parameters that have one more index than these, in the order of that index if it is a
        number, and else as they were given. Empty if there are none."""
        if self.kinds.get(base) != "param" or self.is_defined(base, indexed(base, leading)):
            return []
        start = indexed(base, [*leading, ""])[:-1]
        last = [name[len(start) : -1] for name in self._values if name.startswith(start)]
        last = sorted(last, key=int) if all(index.lstrip("-").isdecimal() for index in last) else last
        return [self.parameter(base, f"{start}{index}]", 0) for index in last if "," not in index]

    def define_set(self, name: str, members: Sequence[Member]) -> None:
        """Add a set that no statement defines."""
        self.kinds[name], self._sets[name] = "set", members

    def define(self, statement: Statement) -> None:
        """Take note of a `set`, `param` or `function` statement."""
        syntax, kind = statement.syntax, _KEYWORDS[type(statement.syntax)]
        if isinstance(syntax, SetStatement) and not syntax.members and not statement.default:
            raise Mistake("this statement ends too soon; write it like this: set C = methane, ethane", 2)
        for at in defined_in(statement):
            name = statement.word(at)
            if name in self.kinds and (kind == "set" or self.kinds[name] != kind):
                first = self.definitions[name][0]
                where = f"line {first.line}" + (f" of {first.text.file}" if first.text is not statement.text else "")
                raise Mistake(f"'{name}' is already declared as a {self.kinds[name]} on {where}", at)
            self.kinds[name] = kind
            self.definitions.setdefault(name, []).append(statement)
        if isinstance(syntax, SetStatement):
            self.members.update(statement.word(item.at) for item in syntax.members if isinstance(item, Reference))

    def share_definitions(self, other: "Definitions") -> None:
        """Take over the other's statements and sets. Parameters and functions are worked out anew."""
        self.definitions, self.kinds, self.members = other.definitions, other.kinds, other.members
        self.declared_variables, self._sets = other.declared_variables, other._sets
        self.fluids = other.fluids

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
                if isinstance(statement.syntax, SetStatement):
                    self._settle_set(statement.syntax, statement)
                elif isinstance(statement.syntax, ParamStatement):
                    self._settle_param(statement.syntax, statement)
                elif isinstance(statement.syntax, FunctionStatement):
                    self._settle_function(statement.syntax, statement)
                self._done[key] = None
            except Mistake as mistake:
                self._done[key] = mistake.within(statement)
            finally:
                self._depth -= 3
        if failure := self._done[key]:
            raise failure

    def _settle_set(self, syntax: SetStatement, st: Statement) -> None:
        members: list[Member] = []
        for item in syntax.members:
            if isinstance(item, Reference) and not item.items:
                members.append(st.word(item.at))
            elif isinstance(item, Reference) and st.word(item.at) not in self.kinds and self.has_units:
                members += [name for name, _, _ in self.declared([item], [], st)]
            else:
                members += self.range(item, st, {}) if isinstance(item, Range) else [self.whole(item, st, {})]
            if len(members) > limits.RANGE:
                raise Mistake(f"this set is past the limit of {limits.RANGE:,} members", item.at)
        self.charge(len(members), syntax.name)
        if twice := [member for member, times in Counter(members).items() if times > 1]:
            raise Mistake(f"'{twice[0]}' stands twice in this set", syntax.name)
        self._sets[st.word(syntax.name)] = members

    def _settle_param(self, syntax: ParamStatement, st: Statement) -> None:
        names, values = self.declared(syntax.references, syntax.loops, st), syntax.values
        if values and len(values) not in (1, len(names)):
            message = f"{counted(len(values), 'value')} for {counted(len(names), 'parameter')}"
            if len(values) > len(names):
                family = len(names) == 1 and "set" in self.kinds.values()
                message += "; write decimals with a point" + f", and a family as in {names[0].name}[C]" * family
            raise Mistake(message, values[0].at)
        if self._are_names(syntax, st, names):
            for i, (name, indices, _) in enumerate(names):
                node = values[i % len(values)]
                assert isinstance(node, Reference)
                self._tables_of_names[name] = self.name(node, st, indices)
            return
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

    def _are_names(self, syntax: ParamStatement, st: Statement, names: Sequence[Declared]) -> bool:
        """Whether this is a table of streams or members, such as `param inlet[1..2] = feed, recycle`."""
        taken = {*self.kinds, *(names[0].indices if names else ()), "pi"}
        words = all(isinstance(node, Reference) and st.word(node.at) not in taken for node in syntax.values)
        return bool(syntax.values) and words and all(reference.items for reference in syntax.references)

    def _settle_function(self, syntax: FunctionStatement, st: Statement) -> None:
        arguments = tuple(argument.name for argument in self.declared(syntax.arguments, [], st))
        self.arguments.update(st.word(node.at) for node in syntax.arguments)
        if len(set(arguments)) < len(arguments):
            raise Mistake("each argument needs a name of its own", syntax.arguments[0].at)
        if len(arguments) > limits.ARGUMENTS:
            raise Mistake(f"this function is past the limit of {limits.ARGUMENTS} arguments", 1)
        for name, indices, at in self.declared([syntax.name], syntax.loops, st):
            body = None
            if syntax.formula:
                inside = indices | {argument: Formal(f"#{i}") for i, argument in enumerate(arguments)}
                body = self.expression(syntax.formula, st, inside)
                self._check_extent(body, at)
            self._store(name, Function(arguments, body), at)
            for base, node in inverse_names(st):
                if self.definitions[base][0] is st and base != st.word(at):
                    self._store(self.inverse_name(node, name, st, indices), Function(arguments, None), node.at)

    def inverse_name(self, node: Reference, of: str, st: Statement, indices: Indices) -> str:
        """The inverse of a member of a family has that member's index, unless another is written."""
        _, bracket, index = of.partition("[")
        return self.name(node, st, indices) if node.items else st.word(node.at) + bracket + index

    def function(self, base: str, name: str, at: int) -> Function:
        """The function `name`, of the family `base`. An error points to the token `at`."""
        return cast(Function, self._lookup(base, name, at))

    def parameter(self, base: str, name: str, at: int) -> Expr:
        if (entry := self.name_in_table(base, name)) is not None:
            hint = did_you_mean(entry, self.kinds) or "; a name can serve only as an index"
            raise Mistake(f"the value of '{name}' uses '{entry}', which is not a parameter{hint}", at)
        return self._lookup(base, name, at)

    def _store(self, name: str, value: Expr | Function, at: int) -> None:
        if name in self._values:
            raise Mistake(f"'{name}' is declared twice", at)
        self._values[name] = value

    def _lookup(self, base: str, name: str, at: int) -> Expr | Function:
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
