"""Any model as .eqn text."""

import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from sdif.model.errors import printable
from sdif.model.expression import UNARY, find, variables_in
from sdif.model.notation import expression_text
from sdif.model.plant import Model, node_balances

_PLAIN = r"[A-Za-z_\u0391-\u03c9](?:\.?[A-Za-z0-9_\u0391-\u03c9])*"
_INDEXED = re.compile(rf"({_PLAIN})\[((?:(?:{_PLAIN}|0|-?[1-9][0-9]*),?)+)(?<!,)\]")
_RESERVED = frozenset((*UNARY, "ln", "min", "max", "pi", "sum"))
_WIDTH = 110


def to_eqn(model: Model) -> str:
    """The model in the .eqn language. One that was read from .eqn keeps its own text, comments included.

    >>> import sdif
    >>> print(sdif.to_eqn(sdif.parse("a = 2*b  # twice").with_sensors(["a"])), end="")
    a = 2*b  # twice
    <BLANKLINE>
    # New sensors.
    measured a
    """
    if not model.source:
        return _Writer(model).text()
    from sdif.readers.eqn import parse

    before = parse(model.source).sensors
    added = {name: sensor for name, sensor in model.sensors.items() if before.get(name) != sensor}
    writer = _Writer(model, sets=False)
    lines = list(writer.declarations("measured", added))
    return model.source.rstrip("\n") + "\n" + ("\n".join(["", "# New sensors.", *lines, ""]) if lines else "")


def _quoted(text: str) -> str:
    return '"' + printable(text).replace('"', '""') + '"'


class _Writer:
    """A name that the language cannot spell goes in backticks. The members of indexed names go in one set."""

    def __init__(self, model: Model, sets: bool = True) -> None:
        self.model, self.sets = model, sets
        self.members: dict[str, None] = {}
        self.sides = [side for equation in model.equations for side in (equation.left, equation.right)]
        self.open = find(self.sides, lambda operator: operator[0] in "@$") if sets else []
        self.taken = {node[0][1:] for node in self.open}

    def spell(self, name: str) -> str:
        if re.fullmatch(_PLAIN, name) and name not in ("for", "in", "with"):
            return name
        if len(name) < 200 and (match := _INDEXED.fullmatch(name)) and match[1] not in self.taken:
            members = [member for member in match[2].split(",") if not member.lstrip("-").isdigit()]
            # A member with the name of a parameter or a set would be read as that.
            if self.taken.isdisjoint(members) and (
                self.sets
                or all(re.search(rf"\b(set|param) +{re.escape(m)}\b", self.model.source) is None for m in members)
            ):
                self.members.update(dict.fromkeys(members))
                return name
        return "`" + printable(name).replace("`", "'") + "`"

    def text(self) -> str:
        model, spell = self.model, self.spell
        definitions = sorted({
            f"param {spell(node[0][1:])}" if node[0][0] == "$"
            else f"function {spell(node[0][1:])}({', '.join(f'x{k}' for k in range(1, len(node)))})"
            for node in self.open
        })  # fmt: skip
        written = model.equations[: len(model.equations) - len(node_balances(model.streams))]
        equations = [
            ("" if re.match("line [0-9]", label) else f"{spell(label)}: ")
            + f"{expression_text(left, spell)} = {expression_text(right, spell)}"
            for label, left, right, _ in written
        ]
        # A variable whose coefficients are all zero would be lost.
        idle = set(model.variables).difference(variables_in(*self.sides), (stream.name for stream in model.streams))
        if idle:
            equations[0] += "".join(f" + 0*{spell(name)}" for name in model.variables if name in idle)
        streams = [
            f"stream {spell(name)}: {spell(source) + ' ' if source else ''}->{' ' + spell(target) if target else ''}"
            for name, source, target, _ in model.streams
        ]
        declarations = [
            *self._statements("variable", [name for name in model.variables if name in _RESERVED], ""),
            *self.declarations("variable", model.attributes),
            *self.declarations("measured", model.sensors),
            *self.declarations("candidate", model.candidates),
            *self._statements("unmeasurable", [name for name in model.variables if name in model.unmeasurable], ""),
            *(f"require {need._replace(variable=spell(need.variable))}" for need in model.requirements),
        ]
        used = {name.partition("[")[0] for name in (*variables_in(*self.sides), *self.taken)} | self.members.keys()
        name = next(name for k in range(len(used) + 1) if (name := "Members" + "_" * k) not in used)
        head = [f"title {_quoted(model.title)}"] * bool(model.title)
        sets = [f"set {name} = {', '.join(self.members)}"] * bool(self.members)
        return (
            "\n\n".join(
                "\n".join(part) for part in (head, sets + definitions, equations + streams, declarations) if part
            )
            + "\n"
        )

    def declarations(self, keyword: str, table: Mapping[str, Any]) -> Iterator[str]:
        groups = defaultdict(list)
        for name, record in table.items():
            parts = []
            for key, value in record._asdict().items():
                if key == "sigma" and value is not None and record.relative:
                    parts.append(f"sigma = {100 * value:.14g}%")
                elif key != "relative" and value != record._field_defaults[key]:
                    shown = (
                        _quoted(value)
                        if isinstance(value, str)
                        else repr(0 if abs(value) < 1e-300 else value).removesuffix(".0")
                    )
                    parts.append(f"{'count' if key == 'number' else key} = {shown}")
            if parts or keyword != "variable":
                groups[f" with {', '.join(parts)}" if parts else ""].append(name)
        for attributes, names in groups.items():
            yield from self._statements(keyword, names, attributes)

    def _statements(self, keyword: str, names: Iterable[str], attributes: str) -> Iterator[str]:
        line = ""
        for name in map(self.spell, names):
            if line and len(keyword + line + name + attributes) > _WIDTH:
                yield f"{keyword} {line}{attributes}"
                line = ""
            line += f", {name}" if line else name
        if line:
            yield f"{keyword} {line}{attributes}"
