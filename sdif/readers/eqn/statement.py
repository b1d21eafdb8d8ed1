"""A statement, the unit that it is read for, and a mistake in it."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple, TypeAlias

Node: TypeAlias = tuple[Any, ...]
Member: TypeAlias = int | str


class Formal(NamedTuple):
    """Marks an argument of the formula being read, as opposed to an index."""

    name: str


Indices: TypeAlias = dict[str, Member | Formal]


@dataclass(eq=False)
class Text:
    """A file. One that is included has the `line` of the main file that leads to it."""

    file: str
    lines: list[str]
    line: int = 0
    shipped: bool = False


class Statement(NamedTuple):
    """The word `default` is not among the tokens. A statement of a template is read once for each `unit`."""

    tree: Node
    tokens: list[str]
    line: int
    text: Text
    default: bool = False
    unit: "Instance | None" = None

    @property
    def main_line(self) -> int:
        """The line of the main file that this comes from."""
        return self.unit.statement.main_line if self.unit else self.text.line or self.line


class Mistake(Exception):
    """A mistake at one token of a statement; with no statement, of the one being read."""

    def __init__(self, message: str, token: int = 0, statement: Statement | None = None) -> None:
        super().__init__(message)
        self.message, self.token, self.statement = message, token, statement

    def within(self, statement: Statement) -> "Mistake":
        return Mistake(self.message, self.token, self.statement or statement)


class Port(NamedTuple):
    streams: tuple[Member, ...]
    many: bool


class Own(NamedTuple):
    """A variable or a stream of the unit's own. It is `given` if the instance asked for it."""

    given: bool = False


class Setting(NamedTuple):
    """A value, with the place where it is written. It is worked out where it is used."""

    node: Node
    statement: Statement
    indices: Indices
    given: bool


Binding: TypeAlias = Port | Own | Setting


@dataclass(eq=False)
class Instance:
    """One use of a template. `name` begins its labels, and `path` is the first index of its own variables."""

    kind: str
    name: str
    path: Member
    statement: Statement
    bindings: Mapping[str, Binding] = field(default_factory=dict)
    used: set[str] = field(default_factory=set)

    @property
    def outermost(self) -> "Instance":
        return self.statement.unit.outermost if self.statement.unit else self


def word(token: str) -> str:
    return token[1:-1] if token[0] == "`" else token


def unquoted(token: str) -> str:
    return token[1:-1].replace('""', '"')
