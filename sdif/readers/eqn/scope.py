"""Syntax trees to expressions."""

import unicodedata
from collections import Counter
from fractions import Fraction

from sdif.model import expression as ex
from sdif.model import fluids, limits
from sdif.model.errors import counted, did_you_mean
from sdif.model.expression import BadConstant, Expr
from sdif.model.operators import BUILT_IN, FUNCTION, GUARDED_NAMES, PARAMETER
from sdif.model.rounded import folded, is_rounded, leaf
from sdif.readers.eqn.definitions import Definitions, Function
from sdif.readers.eqn.indexing import indexed
from sdif.readers.eqn.props import read_props
from sdif.readers.eqn.statement import Formal, Indices, Member, Mistake, Node, Own, Setting, Statement, word

_FUNCTIONS = {**BUILT_IN, "ln": BUILT_IN["log"]}


def plain_number(token: str) -> str:
    return token if token.isascii() else unicodedata.normalize("NFKC", token).replace("−", "-").replace("–", "-")


def exact_number(token: str) -> ex.Number:
    token = plain_number(token)
    exponent = token.lower().partition("e")[2]
    if len(token) > limits.DIGITS or abs(int(exponent or 0)) > 2 * limits.DIGITS:
        raise BadConstant(f"this number is past the limit of 1e-{limits.MAGNITUDE} to 1e{limits.MAGNITUDE}")
    return ex.checked(Fraction(token))


class Scope(Definitions):
    """If `unfolding`, rounded constants stay leaves of the expressions. Else `met_rounded` is set at one."""

    def __init__(self, unfolding: bool = False) -> None:
        super().__init__()
        self.unfolding, self.met_rounded = unfolding, False
        self.uses: Counter[str] = Counter()
        self.first_use: dict[str, tuple[Statement, int]] = {}
        self.loose_states: dict[str, tuple[Statement, int]] = {}  # See `fluids.has_identities`.
        self._numbers: dict[str, tuple[Expr, bool]] = {}

    def expression(self, node: Node, st: Statement, indices: Indices) -> Expr:
        kind = node[0]
        if kind == "reference":
            return self._reference(node, st, indices)
        self._depth += 1
        try:
            if self._depth > limits.NESTING:
                raise Mistake(f"this is nested past the limit of {limits.NESTING} levels", node[1])
            read = self.expression
            if kind == "product":
                above = ex.multiply([read(a, st, indices) for a in node[2]])
                return ex.divide(above, ex.multiply([read(a, st, indices) for a in node[3]])) if node[3] else above
            if kind == "sum":
                return ex.add(
                    [read(a, st, indices) if plus else ex.negate(read(a, st, indices)) for plus, a in node[2]]
                )
            if kind == "number":
                return self._number(st.tokens[node[1]])
            if kind == "string":
                raise Mistake("text in quotes can stand only in props(...), a title or an attribute", node[1])
            if kind == "power":
                base, exponent = read(node[2], st, indices), read(node[3], st, indices)
                # x^2.00 is a square, and takes a negative x.
                if self.unfolding and isinstance(whole := folded(exponent), int):
                    exponent = whole
                return ex.power(base, exponent)
            if kind == "conditional":
                return self._conditional(node, st, indices)
            if kind == "call":
                return self._call(node, st, indices)
            if kind == "range":
                raise Mistake("a number is needed here, and not a range", node[1])
            if st.tokens[node[1]] not in ("sum", "Σ"):
                raise Mistake("only sum(...) can hold a 'for' or an 'if'", node[1])
            return ex.add([read(node[2], st, inner) for inner in self.loop(node[3], st, indices)])
        except BadConstant as error:
            raise Mistake(str(error), node[1]) from None
        finally:
            self._depth -= 1

    def _number(self, token: str) -> Expr:
        if token not in self._numbers:
            value, inexact = exact_number(token), is_rounded(plain_number(token))
            self._numbers[token] = (leaf(plain_number(token)) if inexact and self.unfolding else value, inexact)
        number, inexact = self._numbers[token]
        self.met_rounded |= inexact
        return number

    def _conditional(self, node: Node, st: Statement, indices: Indices) -> Expr:
        _, at, left, sign_at, right, values = node
        if st.tokens[at] != "if" or len(values) != 2:
            raise Mistake("a comparison can stand here only as in: if(T > Tb, a, b)", sign_at)
        larger, smaller, strict = self.comparison(left, sign_at, right, st, indices)
        then, otherwise = (self.expression(value, st, indices) for value in values)
        if strict:
            return ex.apply("if", [ex.subtract(larger, smaller), then, otherwise])
        return ex.apply("if", [ex.subtract(smaller, larger), otherwise, then])

    def comparison(self, left: Node, at: int, right: Node, st: Statement, indices: Indices) -> tuple[Expr, Expr, bool]:
        """The side that is said to be larger, the other side, and whether the two must differ."""
        sign, a, b = st.tokens[at], self.expression(left, st, indices), self.expression(right, st, indices)
        strict = sign in ("<", ">")
        return (a, b, strict) if sign[0] in ">≥" else (b, a, strict)

    def _reference(self, node: Node, st: Statement, indices: Indices) -> Expr:
        self.work += 1
        token = st.tokens[node[1]]
        if token in self.first_use and not (node[2] or indices or st.unit or token in self.kinds):
            self.uses[token] += 1  # By far the commonest case: a plain variable that has been met before.
            return token
        base = word(token)
        if base in indices:
            index = indices[base]
            if node[2] or isinstance(index, str):
                raise Mistake(f"'{base}' stands for an index or an argument here, and cannot be used this way", node[1])
            return index.name if isinstance(index, Formal) else int(index)
        if st.unit and isinstance(bound := self.binding(node, st, indices), Setting) and not node[2]:
            with self.inside(bound) as place:
                return self.expression(*place)
        members = [self.member(item, st, indices) for item in node[2]] if node[2] else []
        return self._named(base, members, node, st, indices)

    def _named(self, base: str, members: list[Member], node: Node, st: Statement, indices: Indices) -> Expr:
        """The parameter, argument or variable that a reference stands for with these indices."""
        own = False
        if st.unit:
            base, leading = self.target(node, st, indices)
            members, own = leading + members, self._is_own(node, st, indices)
        name = indexed(base, members)
        if members and isinstance(formal := indices.get(name), Formal):
            return formal.name
        if base in self.kinds and not own:
            if self.kinds[base] != "param":
                advice = f"give it arguments, as in {base}(T)" if self.kinds[base] == "function" else "not a number"
                raise Mistake(f"'{base}' is a {self.kinds[base]}: {advice}", node[1])
            if self._depth > limits.NESTING:
                raise Mistake(f"definitions are nested past the limit of {limits.NESTING} levels", node[1])
            value: Expr = self._lookup(base, name, node[1])
            if isinstance(value, tuple):
                self._check_extent(value, node[1])
            return value
        if name not in self.first_use:
            if name not in self.declared_variables:
                if name == "pi":
                    return ("pi",)
                if name in GUARDED_NAMES:
                    raise Mistake(f"'{name}' is a built-in function; to use the name, add 'variable {name}'", node[1])
            if name[0] == "#":
                raise Mistake("a name cannot start with '#'", node[1])
            if members and st.unit and not own and isinstance(self.binding(node, st, indices), Setting):
                self._check_family(base, node, st)
            self.first_use[name] = (st, node[1])
        self.uses[name] += 1
        return name

    def _is_own(self, node: Node, st: Statement, indices: Indices) -> bool:
        bound = self.binding(node, st, indices)
        return self._is_own(*bound[:3]) if isinstance(bound, Setting) else isinstance(bound, Own)

    def _check_family(self, base: str, node: Node, st: Statement) -> None:
        """A misspelt table of parameters would otherwise become so many unknowns."""
        if base not in self.declared_variables:
            hint = did_you_mean(base, self.kinds) or f"; if it is unknown, declare it as in: variable {base}[C]"
            raise Mistake(f"'{base}', which is given for '{word(st.tokens[node[1]])}', is no parameter{hint}", node[1])

    def _arguments(self, nodes: list[Node], st: Statement, indices: Indices) -> list[Expr]:
        """A set as an index gives one argument for each member."""
        values: list[Expr] = []
        for node in nodes:
            if node[0] == "named":
                raise Mistake("arguments have names only for a function of the model's, and then all of them", node[1])
            if node[0] == "reference" and node[2] and any(self.is_many(item, st, indices) for item in node[2]):
                base = word(st.tokens[node[1]])
                values += [
                    self._named(base, members, node, st, indices) for members, _ in self.family(node, st, indices)
                ]
            else:
                values.append(self.expression(node, st, indices))
        return values

    def _by_name(self, name: str, function: Function, nodes: list[Node], st: Statement, indices: Indices) -> list[Expr]:
        """The function takes those that it has."""
        offered = {word(st.tokens[node[1]]): node[2] for node in nodes}
        if len(offered) < len(nodes):
            raise Mistake("an argument is named twice", nodes[-1][1])
        wanted = list(dict.fromkeys(argument.partition("[")[0] for argument in function.arguments))
        if lacking := [argument for argument in wanted if argument not in offered]:
            message = f"'{name}' has the argument '{lacking[0]}', but is offered only {', '.join(offered)}"
        elif len(values := self._arguments([offered[argument] for argument in wanted], st, indices)) != function.arity:
            message = (
                f"'{name}' is offered {counted(len(values), 'value')}; write a family among its arguments as in x[C]"
            )
        else:
            return values
        definition = self.definitions[name.partition("[")[0]][0]
        raise Mistake(message, 1, definition) if st.text.shipped else Mistake(message, nodes[0][1])

    def _props(self, node: Node, st: Statement, indices: Indices) -> Expr:
        spec, arguments = read_props(node, st)
        if not fluids.has_identities(spec):
            self.loose_states.setdefault(spec.name, (st, node[1]))
        return (FUNCTION + spec.name, *(self.expression(argument, st, indices) for argument in arguments))

    def _call(self, node: Node, st: Statement, indices: Indices) -> Expr:
        at, base = node[1], self.target(node, st, indices)[0]
        if base == "props" and base not in self.kinds and not node[2]:
            return self._props(node, st, indices)
        own = base in self.kinds or (base in self.declared_variables and base not in _FUNCTIONS.keys() - GUARDED_NAMES)
        if self.kinds.get(base) != "function" and (own or base not in _FUNCTIONS or node[2]):
            functions = [name for name, kind in self.kinds.items() if kind == "function"]
            hint = did_you_mean(base, [name for name in (*functions, *_FUNCTIONS) if name != base])
            if base == "sum":
                hint = "; write a sum as sum(x[c] for c in C)"
            elif base == "if":
                hint = "; write a choice as if(T > Tb, a, b)"
            elif own or (base in self.first_use and not hint):
                hint = f"; to multiply, write {base}*(...)"
            raise Mistake(f"'{base}' is not a function{hint or f'; declare it, as in: function {base}(T)'}", at)
        if not own:
            arguments = self._arguments(node[3], st, indices)
            least, most = _FUNCTIONS[base].arity or (0, 0)
            if not least <= len(arguments) <= most:
                wanted = f"from {least} arguments to the limit of {most}" if least < most else counted(most, "argument")
                raise Mistake(f"'{base}' takes {wanted}, but has {len(arguments)} here", at)
            return ex.apply(_FUNCTIONS[base].name, arguments)
        name = self.name(node, st, indices)
        function: Function = self._lookup(base, name, at)
        arity, formula = function.arity, function.formula
        if node[3] and all(argument[0] == "named" for argument in node[3]):
            arguments = self._by_name(name, function, node[3], st, indices)
        else:
            arguments = self._arguments(node[3], st, indices)
        if arity != len(arguments):
            raise Mistake(f"'{name}' takes {counted(arity, 'argument')}, but has {len(arguments)} here", at)
        if formula is None:
            return (FUNCTION + name, *arguments) if arguments else (PARAMETER + name,)
        values = {f"#{i}": argument for i, argument in enumerate(arguments)}
        value: Expr = ex.substitute(formula, values) if values else formula
        self._check_extent(value, at)
        return value
