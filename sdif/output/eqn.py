"""Any model as .eqn text."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import TypeAlias

from sdif.model.errors import InputError, printable
from sdif.model.expression import Expr, Number, find, variables_in
from sdif.model.fluids import is_props
from sdif.model.modes import Mode
from sdif.model.notation import expression_text, number_text
from sdif.model.operators import FUNCTION, GUARDED_NAMES, PARAMETER, is_open
from sdif.model.plant import Model
from sdif.model.records import Attributes, Candidate, Sensor, node_balances
from sdif.model.rounded import is_rounded
from sdif.model.runtime import own_settings
from sdif.output.sharing import named_parts
from sdif.output.stream import inert

_Declared: TypeAlias = Attributes | Sensor | Candidate

_PLAIN = r"[A-Za-z_\u0391-\u03c9](?:\.?[A-Za-z0-9_\u0391-\u03c9])*"
_MEMBER = rf"(?:{_PLAIN}|0|-?[1-9][0-9]*)"
_INDEXED = re.compile(rf"({_PLAIN})\[({_MEMBER}(?:,{_MEMBER})*)\]")
_RESERVED = frozenset((*GUARDED_NAMES, "pi", "sum"))
_WIDTH = 110
_TINY = 1e-300  # The reader refuses a smaller number.
_GUESSES = "# Guesses that solve the equations are taken as the operating point, and fix the side of each switch."


@own_settings()
def to_eqn(model: Model, guesses: Mapping[str, float] | None = None, *, plain: bool = False) -> str:
    """The model in the .eqn language. One that was read from .eqn keeps its own text, comments included.

    `guesses` take the place of the model's own; if it has any, it is written out afresh. So is one that includes
    files, and with `plain` one that is built from units.

    >>> import sdif
    >>> print(sdif.to_eqn(sdif.parse("a = 2*b  # twice").with_sensors(["a"])), end="")
    a = 2*b  # twice
    <BLANKLINE>
    # New sensors.
    measured a
    """
    if model.included or model.mode or (plain and model.composed):
        model = replace(model, source="")
    if guesses:
        known = {model.resolve(name): Attributes(guess=float(value)) for name, value in guesses.items()}
        if model.source and all(attributes.guess is None for attributes in model.attributes.values()):
            lines = list(_Writer(model, sets=False).declarations("variable", known))
            return "\n".join([to_eqn(model), _GUESSES, *lines, ""])
        merged = {name: model.attributes.get(name, new)._replace(guess=new.guess) for name, new in known.items()}
        return f"{_GUESSES}\n{_Writer(replace(model, attributes={**model.attributes, **merged})).text()}"
    if not model.source:
        return _Writer(model).text()
    before = model.source_sensors
    added = {name: sensor for name, sensor in model.sensors.items() if before.get(name) != sensor}
    writer = _Writer(model, sets=False)
    lines = list(writer.declarations("measured", added))
    return inert(model.source).rstrip("\n") + "\n" + ("\n".join(["", "# New sensors.", *lines, ""]) if lines else "")


def spelt(model: Model, name: str) -> str:
    """A variable's name as a statement that is added to the model must write it."""
    return _Writer(replace(model, equations=(), modes={}), sets=False).spell(name)


def _writable(name: str) -> str:
    """The name as it comes back from between backticks. The reader joins accents with their letters."""
    return unicodedata.normalize("NFC", printable(name).replace("`", "'"))


def _check_distinct(names: Iterable[str]) -> None:
    seen: dict[str, str] = {}
    for name in names:
        if (other := seen.setdefault(_writable(name), name)) != name:
            raise InputError(f"{other!a} and {name!a} would be one name in an .eqn file; rename one of them")


def _quoted(text: str) -> str:
    return '"' + printable(text).replace('"', '""') + '"'


def _exact_text(value: Number) -> str:
    """A number that reads back as exact: 0.125 would count as rounded."""
    text = number_text(value)
    if "/" in text or not is_rounded(text):
        return text
    return str(value.numerator) if value.denominator == 1 else f"{value.numerator}/{value.denominator}"


def _attributes(record: _Declared) -> Iterator[str]:
    """`key = value`, for each attribute that is not at its default."""
    fields = record._asdict()
    relative, floor = fields.pop("relative", False), fields.pop("floor", 0)
    for key, value in fields.items():
        if key == "sigma" and value is not None and relative:
            yield f"sigma = {100 * value:.14g}%" + (f" + {floor!r}" if floor else "")
        elif value != record._field_defaults[key]:
            shown = _quoted(value) if isinstance(value, str) else repr(0 if abs(value) < _TINY else value)
            yield f"{'count' if key == 'number' else key} = {shown.removesuffix('.0')}"


class _Writer:
    """A name that the language cannot spell goes in backticks. The members of indexed names go in one set."""

    def __init__(self, model: Model, sets: bool = True) -> None:
        self.model, self.sets = model, sets
        self.members: dict[str, None] = {}
        self.sides = [side for equation in model.equations for side in model.unfolded_sides(equation)]
        self.used = set(variables_in(*self.sides))
        self.sides += [side for mode in model.modes.values() for eq in mode.equations for side in (eq.left, eq.right)]
        self.sides += [side for assumption in model.assumptions for side in (assumption.larger, assumption.smaller)]
        self.open = find(self.sides, lambda name: is_open(name) and not is_props(name)) if sets else []
        self.taken = {node[0][1:] for node in self.open}

    def spell(self, name: str) -> str:
        if name in self.model.carried:
            return f"previous({self.spell(self.model.carried[name])})"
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
        return f"`{_writable(name)}`"

    def text(self) -> str:
        model, spell = self.model, self.spell
        _check_distinct(model.variables)
        _check_distinct(equation.label for equation in model.equations)
        written = model.equations[: len(model.equations) - len(node_balances(model.streams)) - len(model.faults)]
        taken = {name.partition("[")[0] for name in (*model.variables, *self.taken)}
        parts, sides = named_parts([side for equation in written for side in model.unfolded_sides(equation)], taken)
        definitions = self._definitions() + [f"function {name}() = {self._text(part)}" for name, part in parts.items()]
        named = {label for mode in model.modes.values() for label in mode.without}
        equations = [
            (
                ""
                if re.match("line [0-9]", equation.label) and equation.label not in named
                else f"{spell(equation.label)}: "
            )
            + f"{self._text(left)} = {self._text(right)}"
            for equation, left, right in zip(written, sides[::2], sides[1::2], strict=True)
        ]
        idle = set(model.variables).difference(self.used, (stream.name for stream in model.streams))
        if len(idle) == len(model.variables):  # A model needs an equation with a variable.
            equations[0] += f" + 0*{spell(model.variables[0])}"
        streams = [
            f"stream {spell(name)}: {spell(source) + ' ' if source else ''}->{' ' + spell(target) if target else ''}"
            for name, source, target, _ in model.streams
        ]
        declarations = self._declared(idle)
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

    def _declared(self, idle: set[str]) -> list[str]:
        """All that is said of the variables. Those that are `idle` stand in no equation."""
        model, spell = self.model, self.spell
        return [
            *(
                f"assume {self._text(a.larger)} {'>' if a.strict else '>='} {self._text(a.smaller)}"
                for a in model.assumptions
            ),
            *self._statements("variable", [name for name in model.variables if name in _RESERVED], ""),
            *self._statements("standalone", [name for name in model.variables if name in idle], ""),
            *self.declarations("variable", model.attributes),
            *self._statements("fault", model.faults, ""),
            *self._statements("constant", model.constants, ""),
            *self.declarations("measured", model.sensors),
            *(
                f"correlation {', '.join(_quoted(tag) if tag else spell(name) for name, tag in pair)} = {value!r}"
                for *pair, value in model.correlations
            ),
            *self.declarations("candidate", model.candidates),
            *(line for own in model.candidate_devices.values() for line in self.declarations("candidate", own)),
            *self._statements("unmeasurable", [name for name in model.variables if name in model.unmeasurable], ""),
            *(f"require {need._replace(variable=spell(need.variable))}" for need in model.requirements),
            *(line for mode in model.modes.values() for line in self._mode(mode)),
        ]

    def _mode(self, mode: Mode) -> Iterator[str]:
        name = self.spell(mode.name)
        items = [f"without {self.spell(eq.label)}" for eq in self.model.equations if eq.label in mode.without]
        items += [f"{self._text(equation.left)} = {self._text(equation.right)}" for equation in mode.equations]
        yield f"mode {name}: {', '.join(items)}"
        for need in mode.requirements:
            yield f"require {need._replace(variable=self.spell(need.variable), mode=name)}"

    def _text(self, expr: Expr) -> str:
        return expression_text(expr, self.spell, _exact_text)

    def _definitions(self) -> list[str]:
        model, spell = self.model, self.spell
        arities = {node[0][1:]: len(node) - 1 for node in self.open if node[0][0] == FUNCTION}
        inverse_of = {function: inverse for inverse, function in model.inverses.items() if inverse in arities}
        arities |= {function: arities[inverse] for function, inverse in inverse_of.items()}
        lines = [f"param {spell(node[0][1:])}" for node in self.open if node[0][0] == PARAMETER]
        for name, arity in arities.items():
            identities = []
            if name in inverse_of:
                identities.append(f"inverse = {spell(inverse_of[name])}")
            if name in model.extensive:
                identities.append(f"extensive = ({', '.join(f'x{k + 1}' for k in model.extensive[name])})")
            head = f"function {spell(name)}({', '.join(f'x{k + 1}' for k in range(arity))})"
            lines.append(f"{head} with {', '.join(identities)}" if identities else head)
        return sorted(lines)

    def declarations(self, keyword: str, table: Mapping[str, _Declared]) -> Iterator[str]:
        groups = defaultdict(list)
        typed: dict[str, Mapping[str, Sequence[_Declared]]] = {
            "measured": self.model.sensor_types,
            "candidate": self.model.candidate_types,
        }
        names = [name for name in table if name not in self.model.carried]
        types = typed.get(keyword, {}) if keyword == "measured" or table is self.model.candidates else {}
        records = [(name, one) for name in names for one in types.get(name, [table[name]])]
        for name, record in records:
            parts = list(_attributes(record))
            if parts or keyword != "variable":
                groups[f" with {', '.join(parts)}" if parts else ""].append(name)
        for attributes, members in groups.items():
            yield from self._statements(keyword, members, attributes)

    def _statements(self, keyword: str, names: Iterable[str], attributes: str) -> Iterator[str]:
        line = ""
        for name in map(self.spell, names):
            if line and len(keyword + line + name + attributes) > _WIDTH:
                yield f"{keyword} {line}{attributes}"
                line = ""
            line += f", {name}" if line else name
        if line:
            yield f"{keyword} {line}{attributes}"
