"""The syntax of an expression to the expression that a model holds."""

import unicodedata
from collections import Counter
from collections.abc import Sequence
from fractions import Fraction
from typing import NamedTuple

from sdif.model import expression as ex
from sdif.model import fluids, limits
from sdif.model.errors import counted, did_you_mean
from sdif.model.expression import BadConstant, Expr
from sdif.model.operators import BUILT_IN, FUNCTION, GUARDED_NAMES, PARAMETER
from sdif.model.rounded import folded, is_rounded, leaf
from sdif.readers.eqn.calls import CURVE_FORM, curve, read_props
from sdif.readers.eqn.definitions import Definitions, Function
from sdif.readers.eqn.indexing import indexed
from sdif.readers.eqn.statement import Fluid, Formal, Indices, Member, Mistake, Own, Setting, Statement
from sdif.readers.eqn.syntax import (
    Call,
    Conditional,
    Inequality,
    NamedArgument,
    Node,
    Numeral,
    Power,
    Product,
    Quoted,
    Range,
    Reference,
    Sum,
    Summation,
)

_FUNCTIONS = {**BUILT_IN, "ln": BUILT_IN["log"]}
_OF_STREAM = "of"  # The named argument that says whose fluid a function is of.
# Whatever another fluid's version of these leaves out, they depend on the whole state.
_OF_A_STATE, _STATE = ("h", "hV", "volume", "isentropic"), ("T", "P")
_MISPLACED = {
    Quoted: "text in quotes can stand only in props(...), a title or an attribute",
    Range: "a number is needed here, and not a range",
    NamedArgument: "arguments have names only for a function of the model's, and then all of them",
}


def plain_number(token: str) -> str:
    """A numeral in ASCII, whatever digits and minus sign it was pasted with."""
    return token if token.isascii() else unicodedata.normalize("NFKC", token).replace("−", "-").replace("–", "-")


def exact_number(token: str) -> ex.Number:
    """The value of a numeral. Raises `BadConstant` if it is past the limits."""
    token = plain_number(token)
    exponent = token.lower().partition("e")[2]
    if len(token) > limits.DIGITS or abs(int(exponent or 0)) > 2 * limits.DIGITS:
        raise BadConstant(f"this number is past the limit of 1e-{limits.MAGNITUDE} to 1e{limits.MAGNITUDE}")
    return ex.checked(Fraction(token))


class Round(NamedTuple):
    """One equation of a statement: its indices, and the variable that the reference at each token stands for."""

    indices: Indices
    variables: dict[int, str]


class Scope(Definitions):
    """If `unfolding`, rounded constants stay leaves of the expressions. Else `met_rounded` is set at one.

    An equation with such constants is read in both ways. The second reading takes its variables from the `round`.
    """

    def __init__(self, unfolding: bool = False) -> None:
        super().__init__()
        self.unfolding, self.met_rounded = unfolding, False
        self.round = Round({}, {})
        self.uses: Counter[str] = Counter()
        self.carried: dict[str, str] = {}
        self.first_use: dict[str, tuple[Statement, int]] = {}
        self.loose_states: dict[str, tuple[Statement, int]] = {}  # See `fluids.has_identities`.
        self._numbers: dict[str, tuple[Expr, bool]] = {}

    def expression(self, node: Node, st: Statement, indices: Indices) -> Expr:
        if isinstance(node, Reference):
            return self._reference(node, st, indices)
        self._depth += 1
        try:
            if self._depth > limits.NESTING:
                raise Mistake(f"this is nested past the limit of {limits.NESTING} levels", node.at)
            if isinstance(node, Product):
                above = self._product(node.above, st, indices)
                return ex.divide(above, self._product(node.below, st, indices)) if node.below else above
            if isinstance(node, Sum):
                return self._sum(node, st, indices)
            if isinstance(node, Numeral):
                return self._number(st.tokens[node.at])
            if isinstance(node, Power):
                return self._power(node, st, indices)
            if isinstance(node, Call):
                return self._call(node, st, indices)
            if isinstance(node, Conditional):
                return self._conditional(node, st, indices)
            if isinstance(node, Summation):
                return self._summation(node, st, indices)
            raise Mistake(_MISPLACED[type(node)], node.at)
        except BadConstant as error:
            raise Mistake(str(error), node.at) from None
        finally:
            self._depth -= 1

    def _product(self, nodes: Sequence[Node], st: Statement, indices: Indices) -> Expr:
        factors = []
        for node in nodes:
            factors.append(self.expression(node, st, indices))
        return ex.multiply(factors)

    def _sum(self, node: Sum, st: Statement, indices: Indices) -> Expr:
        terms = []
        for added, term in node.terms:
            value = self.expression(term, st, indices)
            terms.append(value if added else ex.negate(value))
        return ex.add(terms)

    def _power(self, node: Power, st: Statement, indices: Indices) -> Expr:
        base, exponent = self.expression(node.base, st, indices), self.expression(node.exponent, st, indices)
        # x^2.00 is a square, and takes a negative x.
        if self.unfolding and isinstance(whole := folded(exponent), int):
            exponent = whole
        return ex.power(base, exponent)

    def _summation(self, node: Summation, st: Statement, indices: Indices) -> Expr:
        if st.tokens[node.at] not in ("sum", "Σ"):
            raise Mistake("only sum(...) can hold a 'for' or an 'if'", node.at)
        return ex.add([self.expression(node.body, st, inner) for inner in self.loop(node.loops, st, indices)])

    def _number(self, token: str) -> Expr:
        if token not in self._numbers:
            value, inexact = exact_number(token), is_rounded(plain_number(token))
            self._numbers[token] = (leaf(plain_number(token)) if inexact and self.unfolding else value, inexact)
        number, inexact = self._numbers[token]
        self.met_rounded |= inexact
        return number

    def _conditional(self, node: Conditional, st: Statement, indices: Indices) -> Expr:
        if st.tokens[node.at] != "if" or len(node.values) != 2:
            raise Mistake("a comparison can stand here only as in: if(T > Tb, a, b)", node.test.sign)
        larger, smaller, strict = self.comparison(node.test, st, indices)
        then, otherwise = (self.expression(value, st, indices) for value in node.values)
        if strict:
            return ex.apply("if", [ex.subtract(larger, smaller), then, otherwise])
        return ex.apply("if", [ex.subtract(smaller, larger), otherwise, then])

    def comparison(self, test: Inequality, st: Statement, indices: Indices) -> tuple[Expr, Expr, bool]:
        """The side that is said to be larger, the other side, and whether the two must differ."""
        sign = st.tokens[test.sign]
        a, b = self.expression(test.left, st, indices), self.expression(test.right, st, indices)
        strict = sign in ("<", ">")
        return (a, b, strict) if sign[0] in ">≥" else (b, a, strict)

    def _reference(self, node: Reference, st: Statement, indices: Indices) -> Expr:
        self.work += 1
        token = st.tokens[node.at]
        if token in self.first_use and not (node.items or indices or st.unit or token in self.kinds):
            self.uses[token] += 1  # By far the commonest case: a plain variable that has been met before.
            return token
        in_round = indices is self.round.indices  # Within a sum, one token stands for many variables.
        if in_round and self.unfolding and node.at in self.round.variables:
            return self.round.variables[node.at]
        base = st.word(node.at)
        if base in indices:
            index = indices[base]
            if node.items or isinstance(index, str):
                raise Mistake(f"'{base}' stands for an index or an argument here, and cannot be used this way", node.at)
            return index.name if isinstance(index, Formal) else int(index)
        if st.unit and isinstance(bound := self.binding(node, st, indices), Setting) and self.is_whole(bound, node):
            with self.inside(bound) as place:
                return self.expression(*place)
        members = [self.member(item, st, indices) for item in node.items] if node.items else []
        named = self._named(base, members, node, st, indices)
        if in_round and isinstance(named, str):
            self.round.variables[node.at] = named
        return named

    def _named(self, base: str, members: list[Member], node: Reference, st: Statement, indices: Indices) -> Expr:
        """The parameter, argument or variable that a reference stands for with these indices."""
        own = False
        if st.unit:
            base, leading = self.target(node, st, indices)
            members, own = leading + members, self._is_own(node, st, indices)
        name = indexed(base, members)
        if members and isinstance(formal := indices.get(name), Formal):
            return formal.name
        if base == "x" and self.fluids and (fixed := self.fixed_fraction(members)) is not None:
            return fixed
        if base in self.kinds and not own:
            if self.kinds[base] != "param":
                advice = f"give it arguments, as in {base}(T)" if self.kinds[base] == "function" else "not a number"
                raise Mistake(f"'{base}' is a {self.kinds[base]}: {advice}", node.at)
            if self._depth > limits.NESTING:
                raise Mistake(f"definitions are nested past the limit of {limits.NESTING} levels", node.at)
            value = self.parameter(base, name, node.at)
            if isinstance(value, tuple):
                self._check_extent(value, node.at)
            return value
        if name not in self.first_use:
            if name not in self.declared_variables:
                if name == "pi":
                    return ("pi",)
                if name in GUARDED_NAMES:
                    raise Mistake(f"'{name}' is a built-in function; to use the name, add 'variable {name}'", node.at)
            if name[0] == "#":
                raise Mistake("a name cannot start with '#'", node.at)
            if members and st.unit and not own and isinstance(self.binding(node, st, indices), Setting):
                self._check_family(base, node, st)
            self.first_use[name] = (st, node.at)
        self.uses[name] += 1
        return name

    def _is_own(self, node: Node, st: Statement, indices: Indices) -> bool:
        bound = self.binding(node, st, indices)
        return self._is_own(*bound.place) if isinstance(bound, Setting) else isinstance(bound, Own)

    def _check_family(self, base: str, node: Node, st: Statement) -> None:
        """A misspelt table of parameters would otherwise become so many unknowns."""
        if base not in self.declared_variables:
            hint = did_you_mean(base, self.kinds) or f"; if it is unknown, declare it as in: variable {base}[C]"
            raise Mistake(f"'{base}', which is given for '{st.word(node.at)}', is no parameter{hint}", node.at)

    def _arguments(self, nodes: Sequence[Node], st: Statement, indices: Indices) -> list[Expr]:
        """A set as an index gives one argument for each member."""
        values: list[Expr] = []
        for node in nodes:
            if isinstance(node, Reference) and any(self.is_many(item, st, indices) for item in node.items):
                base = st.word(node.at)
                values += [
                    self._named(base, members, node, st, indices) for members, _ in self.family(node, st, indices)
                ]
            elif isinstance(node, Call) and self._is_previous(node, st):
                values += [self._earlier(name, node, st) for name in self._arguments(node.arguments, st, indices)]
            else:
                values.append(self.expression(node, st, indices))
        return values

    def _is_previous(self, node: Call, st: Statement) -> bool:
        taken = "previous" in self.kinds or "previous" in self.declared_variables
        return st.tokens[node.at] == "previous" and len(node.arguments) == 1 and not (node.items or taken)

    def _by_name(
        self, name: str, function: Function, nodes: list[NamedArgument], st: Statement, indices: Indices
    ) -> list[Expr]:
        """The function takes those that it has."""
        offered = {st.word(node.at): node.value for node in nodes}
        if len(offered) < len(nodes):
            raise Mistake("an argument is named twice", nodes[-1].at)
        wanted = list(dict.fromkeys(argument.partition("[")[0] for argument in function.arguments))
        if lacking := [argument for argument in wanted if argument not in offered]:
            names = (argument for argument in offered if argument != _OF_STREAM)
            message = f"'{name}' has the argument '{lacking[0]}', but is offered only {', '.join(names)}"
        elif len(values := self._arguments([offered[argument] for argument in wanted], st, indices)) != function.arity:
            message = (
                f"'{name}' is offered {counted(len(values), 'value')}; write a family among its arguments as in x[C]"
            )
        else:
            return values
        definition = self.definitions[name.partition("[")[0]][0]
        raise Mistake(message, 1, definition) if st.text.shipped else Mistake(message, nodes[0].at)

    def _props(self, node: Call, st: Statement, indices: Indices) -> Expr:
        spec, arguments = read_props(node, st)
        if not fluids.has_identities(spec):
            self.loose_states.setdefault(spec.name, (st, node.at))
        return (FUNCTION + spec.name, *(self.expression(argument, st, indices) for argument in arguments))

    def _call(self, node: Call, st: Statement, indices: Indices) -> Expr:
        base, _ = self.target(node, st, indices)
        if self.kinds.get(base) == "function":
            return self._declared_call(base, node, st, indices)
        if base == "props" and base not in self.kinds and not node.items:
            return self._props(node, st, indices)
        taken = base in self.kinds or (
            base in self.declared_variables and base not in _FUNCTIONS.keys() - GUARDED_NAMES
        )
        if base == "previous" and not (taken or node.items):
            return self._previous(node, st, indices)
        if base == "interp" and not (taken or node.items):
            return self._curve(node, st, indices)
        if taken or base not in _FUNCTIONS or node.items:
            raise Mistake(f"'{base}' is not a function{self._hint_for_call(base, taken)}", node.at)
        arguments = self._arguments(node.arguments, st, indices)
        least, most = _FUNCTIONS[base].arity or (0, 0)
        if not least <= len(arguments) <= most:
            wanted = f"from {least} arguments to the limit of {most}" if least < most else counted(most, "argument")
            raise Mistake(f"'{base}' takes {wanted}, but has {len(arguments)} here", node.at)
        return ex.apply(_FUNCTIONS[base].name, arguments)

    def _curve(self, node: Call, st: Statement, indices: Indices) -> Expr:
        """The points are two families of parameters, or else all their numbers in a row."""
        if len(node.arguments) < 3:
            raise Mistake(CURVE_FORM, node.at)
        groups = [self._numbers_of(argument, st, indices) for argument in node.arguments[1:]]
        every = [number for group in groups for number in group]
        xs, ys = groups if len(groups) == 2 else (every[: len(every) // 2], every[len(every) // 2 :])
        return curve(self.expression(node.arguments[0], st, indices), xs, ys, node.at)

    def _numbers_of(self, node: Node, st: Statement, indices: Indices) -> list[ex.Number]:
        values = []
        if isinstance(node, Reference) and not any(self.is_many(item, st, indices) for item in node.items):
            base, leading = self.target(node, st, indices)
            values = self.family_of(base, leading + [self.member(item, st, indices) for item in node.items])
        numbers = list(map(folded, values or self._arguments([node], st, indices)))
        if any(isinstance(number, str | tuple) for number in numbers):
            raise Mistake(f"this has no value, or is no parameter; {CURVE_FORM}", node.at)
        return [number for number in numbers if not isinstance(number, str | tuple)]

    def _previous(self, node: Call, st: Statement, indices: Indices) -> Expr:
        arguments = self._arguments(node.arguments, st, indices)
        return self._earlier(arguments[0] if len(arguments) == 1 else (), node, st)

    def _earlier(self, name: Expr, node: Call, st: Statement) -> Expr:
        """A variable of its own, named as it is written. A fraction that a stream's fluid fixes stays as it is."""
        if name in (0, 1) and self.fluids:
            return name
        if not isinstance(name, str) or name not in self.first_use:
            raise Mistake("'previous' takes one variable, as in: stock - previous(stock) = inflow", node.at)
        if name in self.carried:
            raise Mistake("'previous' goes back one row only; for two, give previous(x) a name of its own", node.at)
        earlier = f"previous({name})"
        self.carried[earlier] = name
        self.first_use.setdefault(earlier, (st, node.at))
        self.uses[earlier] += 2  # It is no slip of the pen.
        return earlier

    def _hint_for_call(self, base: str, taken: bool) -> str:
        """The name is `taken` if the model declares it as something other than a function."""
        if base == "sum":
            return "; write a sum as sum(x[c] for c in C)"
        if base == "if":
            return "; write a choice as if(T > Tb, a, b)"
        functions = [name for name, kind in self.kinds.items() if kind == "function"]
        hint = did_you_mean(base, [name for name in (*functions, *_FUNCTIONS) if name != base])
        if taken or (base in self.first_use and not hint):
            return f"; to multiply, write {base}*(...)"
        return hint or f"; declare it, as in: function {base}(T)"

    def _of_fluid(self, base: str, name: str, fluid: Fluid, at: int) -> tuple[str, Function]:
        """The fluid's own function, such as `h[water]`. A mixture may share one that knows of components. Failing
        that, its own is given by dependency only: another fluid's formula would be wrong."""
        index = name.partition("[")[2][:-1]
        own = indexed(base, [fluid.name, *[index] * bool(index)])
        if self.is_defined(base, own):
            return own, self.function(base, own, at)
        shared = self.function(base, name, at)
        if fluid.components and (index or any("[" in argument for argument in shared.arguments)):
            return name, shared
        fractions = [indexed("x", [c]) for c in self.members_of("C")] if fluid.components else []
        plain = dict.fromkeys([*_STATE * (base in _OF_A_STATE), *(a for a in shared.arguments if "[" not in a)])
        return own, Function((*plain, *fractions * (base in _OF_A_STATE)), None)

    def _declared_call(self, base: str, node: Call, st: Statement, indices: Indices) -> Expr:
        name = self.name(node, st, indices)
        named = [argument for argument in node.arguments if isinstance(argument, NamedArgument)]
        streams = [self.member(a.value, st, indices) for a in named if self.fluids and st.word(a.at) == _OF_STREAM]
        if streams and (fluid := self.fluids.get(streams[0])):
            name, function = self._of_fluid(base, name, fluid, node.at)
        else:
            function = self.function(base, name, node.at)
        if named and len(named) == len(node.arguments):
            arguments = self._by_name(name, function, named, st, indices)
        else:
            arguments = self._arguments(node.arguments, st, indices)
        if function.arity != len(arguments):
            wanted = counted(function.arity, "argument")
            raise Mistake(f"'{name}' takes {wanted}, but has {len(arguments)} here", node.at)
        if function.formula is None:
            return (FUNCTION + name, *arguments) if arguments else (PARAMETER + name,)
        values = {f"#{i}": argument for i, argument in enumerate(arguments)}
        value = ex.substitute(function.formula, values) if values else function.formula
        self._check_extent(value, node.at)
        return value
