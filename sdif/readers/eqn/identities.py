"""What a `function` statement says that a dependency-only function obeys: `inverse` and `extensive`."""

from sdif.model.errors import counted, did_you_mean
from sdif.readers.eqn.scope import Scope
from sdif.readers.eqn.statement import Indices, Mistake, Statement
from sdif.readers.eqn.syntax import FunctionStatement, Identity, Reference

_KINDS = ("inverse", "extensive")


class Identities:
    """`inverses` and `extensive` are as a `Model` holds them."""

    def __init__(self, scope: Scope) -> None:
        self.scope = scope
        self.inverses: dict[str, str] = {}
        self.extensive: dict[str, tuple[int, ...]] = {}
        self._partners: dict[str, str] = {}

    def read(self, syntax: FunctionStatement, st: Statement) -> None:
        """Check and record the identities of one `function` statement."""
        if not syntax.identities:
            return
        keys = [st.tokens[identity.at] for identity in syntax.identities]
        for key, (at, _) in zip(keys, syntax.identities, strict=True):
            if key not in _KINDS:
                hint = did_you_mean(key, _KINDS) or "; it has inverse and extensive"
                raise Mistake(f"'function' has no attribute '{key}'{hint}", at)
            if syntax.formula:
                raise Mistake(f"'{key}' is for a function with no formula; a formula has its identities already", at)
            if keys.count(key) > 1:
                raise Mistake(f"'{key}' is given twice", at)
        arguments = [argument.name for argument in self.scope.declared(syntax.arguments, [], st)]
        for name, indices, _ in self.scope.declared([syntax.name], syntax.loops, st):
            for key, identity in zip(keys, syntax.identities, strict=True):
                if key == "inverse":
                    self._inverse(name, len(arguments), identity, st, indices)
                else:
                    references = identity.value if isinstance(identity.value, list) else [identity.value]
                    self._extensive(name, arguments, references, st)

    def _inverse(self, name: str, arity: int, identity: Identity, st: Statement, indices: Indices) -> None:
        node = identity.value
        if isinstance(node, list) or not arity:
            raise Mistake("write an inverse like this: function Psat(T) with inverse = Tsat", identity.at)
        base, at = st.word(node.at), node.at
        if self.scope.kinds[base] != "function":
            raise Mistake(f"'{base}' is a {self.scope.kinds[base]}, not a function", at)
        other = self.scope.inverse_name(node, name, st, indices)
        if other == name:
            raise Mistake("a function cannot be its own inverse here", at)
        declared = self.scope.function(other if other in self.scope.kinds else other.partition("[")[0], other, at)
        if declared.formula is not None:
            raise Mistake(f"'{other}' has a formula; both functions of a pair must be given by dependency only", at)
        if declared.arity != arity:
            raise Mistake(f"'{other}' must take {counted(arity, 'argument')}, as '{name}' does", at)
        if self._partners.get(name) == other:
            return
        for one, partner in ((name, other), (other, name)):
            if self._partners.setdefault(one, partner) != partner:
                raise Mistake(f"'{one}' already has the inverse '{self._partners[one]}'", at)
        self.inverses[other] = name
        self._check_overlap(other, at)

    def _extensive(self, name: str, arguments: list[str], references: list[Reference], st: Statement) -> None:
        places = set()
        for at, items in references:
            argument = st.word(at)
            own = {k for k, other in enumerate(arguments) if argument in (other, other.partition("[")[0])}
            if not own or (items and argument in arguments):
                raise Mistake(f"'{argument}' is not an argument of '{name}'{did_you_mean(argument, arguments)}", at)
            places |= own
        self.extensive[name] = tuple(sorted(places))
        self._check_overlap(name, references[0].at)

    def _check_overlap(self, name: str, at: int) -> None:
        if name in self.inverses and name in self.extensive:
            other = self.inverses[name]
            raise Mistake(f"'{name}' is the inverse of '{other}', which fixes it; give 'extensive' with '{other}'", at)
