"""The `mode` statements: what holds, and what does not, while some equipment is off."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property

from sdif.model import limits
from sdif.model.errors import did_you_mean
from sdif.model.expression import Expr, variables_in
from sdif.model.modes import Mode, no_such_mode
from sdif.model.notation import expression_text
from sdif.model.plant import Model
from sdif.model.records import Equation, Requirement, node_balances
from sdif.readers.eqn.indexing import indexed
from sdif.readers.eqn.scope import Scope
from sdif.readers.eqn.statement import Indices, Instance, Mistake, Port, Statement
from sdif.readers.eqn.syntax import InModes, ModeChange, ModeEquation, ModeStatement, Reference

AS_WRITTEN = ""
_LABEL_LENGTH = 60  # A mode's equation is labelled by its own text, as far as that is short.


class Modes:
    """Reads the modes of a model whose equations are all known. `instances` are its units, inner ones too."""

    def __init__(self, model: Model, scope: Scope, instances: Sequence[Instance]) -> None:
        self.model, self.scope, self.instances = model, scope, instances
        self._statements: dict[str, Statement] = {}
        self._equations: defaultdict[str, dict[tuple[Expr, Expr], None]] = defaultdict(dict)
        self._without: defaultdict[str, set[str]] = defaultdict(set)

    def read(self, syntax: ModeStatement, st: Statement) -> None:
        """Read a `mode` statement. Its loops make a mode for each index in its name, and else add to one mode."""
        for indices in self.scope.loop(syntax.loops, st, {}):
            for name, inner in self._named(syntax.name, st, indices):
                if (first := self._statements.setdefault(name, st)) is not st:
                    raise Mistake(f"the mode '{name}' is already declared on line {first.line}", syntax.name.at)
                if len(self._statements) > limits.MODES:
                    raise Mistake(f"this is past the limit of {limits.MODES} modes", syntax.name.at)
                for item in syntax.items:
                    if isinstance(item, ModeEquation):
                        self._equation(name, item, st, inner)
                    else:
                        self._change(name, item, st, inner)

    def named_in(self, clause: InModes | None, st: Statement, indices: Indices) -> list[str]:
        """The modes that a requirement is for."""
        if clause is None:
            return [AS_WRITTEN]
        if clause.last is not None:
            if [st.word(node.at) for node in clause.references] + [st.word(clause.last)] != ["every", "mode"]:
                raise Mistake("name modes as in 'in summer, winter', or write 'in every mode'", clause.last)
            return [AS_WRITTEN, *self._statements]
        named = [(name, node.at) for node in clause.references for name, _ in self._named(node, st, indices)]
        for name, at in named:
            if name not in self._statements:
                raise Mistake(no_such_mode(name, self._statements), at)
        return [name for name, _ in named]

    def found(self, requirements: Sequence[Requirement]) -> dict[str, Mode]:
        """The modes, each with those of the requirements that name it."""
        modes, taken = {}, set(self._labels)
        for name, st in self._statements.items():
            equations: list[Equation] = []
            for left, right in self._equations[name]:
                label = f"mode {name}: {expression_text(left)} = {expression_text(right)}"
                if len(label) > _LABEL_LENGTH or label in taken:
                    label = f"mode {name}, equation {len(equations) + 1}"
                equations.append(Equation(label, left, right, st.main_line))
            own = tuple(need._replace(mode=AS_WRITTEN) for need in requirements if need.mode == name)
            modes[name] = Mode(name, tuple(equations), frozenset(self._without[name]), own, st.main_line)
        return modes

    def _named(self, node: Reference, st: Statement, indices: Indices) -> Iterator[tuple[str, Indices]]:
        for members, inner in self.scope.family(node, st, indices):
            yield indexed(st.word(node.at), members), inner

    def _equation(self, mode: str, item: ModeEquation, st: Statement, indices: Indices) -> None:
        left, right = (self.scope.expression(side, st, indices) for side in item)
        names = variables_in(left, right)
        if not names:
            raise Mistake("this equation has no variable; a mode cannot change a parameter", item.left.at)
        for name in (name for name in names if name not in self.model.index):
            hint = did_you_mean(name, self.model.variables) or f"; if only modes use it, add 'standalone {name}'"
            use, at = self.scope.first_use[name]
            raise Mistake(f"'{name}' stands in no equation of the model{hint}", at if use is st else item.left.at)
        self._equations[mode][left, right] = None

    def _change(self, mode: str, item: ModeChange, st: Statement, indices: Indices) -> None:
        verb, at = st.tokens[item.verb], item.target.at
        if verb not in ("without", "off"):
            hint = did_you_mean(verb, ("without", "off"))
            raise Mistake(f"a mode's items are equations, 'without LABEL' and 'off UNIT'{hint}", item.verb)
        for name, _ in self._named(item.target, st, indices):
            if verb == "without":
                self._without[mode].update(self._labelled(name, at))
            else:
                self._equations[mode].update(dict.fromkeys((flow, 0) for flow in self._flows_of(name, at)))
                self._without[mode].update(self._of_unit(name))

    @cached_property
    def _labels(self) -> list[str]:
        faults = self.model.fault_rows
        return [equation.label for i, equation in enumerate(self.model.equations) if i not in faults]

    @cached_property
    def _node_labels(self) -> Mapping[str, str]:
        streams = self.model.streams
        nodes = dict.fromkeys(end for stream in streams for end in (stream.source, stream.target) if end is not None)
        balances = self.model.equations[len(self.model.equations) - len(node_balances(streams)) :]
        return {node: balance.label for node, balance in zip(nodes, balances, strict=True)}

    def _of_unit(self, name: str) -> list[str]:
        if name in self._node_labels:
            return [self._node_labels[name]]
        return [label for label in self._labels if label.startswith(f"{name}.")]

    def _labelled(self, name: str, at: int) -> list[str]:
        """The equation with this label; or else the whole family, or all equations of the unit."""
        if name in self._labels:
            return [name]
        if found := [label for label in self._labels if label.startswith(f"{name}[")] or self._of_unit(name):
            return found
        raise Mistake(f"no equation has the label '{name}'{did_you_mean(name, self._labels)}", at)

    def _flows_of(self, unit: str, at: int) -> list[str]:
        """The flows that enter and leave a unit, and those between its parts."""
        if unit in self._node_labels:
            return [stream.name for stream in self.model.streams if unit in (stream.source, stream.target)]
        parts = [part for part in self.instances if part.name == unit or part.name.startswith(f"{unit}.")]
        if not parts:
            known = [*self._node_labels, *(part.name for part in self.instances)]
            hint = did_you_mean(unit, known) or "; to leave out one equation, write 'without' and its label"
            raise Mistake(f"'{unit}' is no unit, and no node of a stream{hint}", at)
        ports = (bound for part in parts for bound in part.bindings.values() if isinstance(bound, Port))
        flows = list(dict.fromkeys(indexed("F", [stream]) for port in ports for stream in port.streams))
        if lacking := [flow for flow in flows if flow not in self.model.index]:
            advice = f"write 'without {unit}', and an equation for each of its flows"
            raise Mistake(f"'off' stops the flow {lacking[0]}, which the model does not have; {advice}", at)
        return flows
