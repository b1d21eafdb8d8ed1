"""A statement, the unit that it is read for, and a mistake in it."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple, TypeAlias, TypeVar

from sdif.readers.eqn.syntax import Node, Position, StatementSyntax

Member: TypeAlias = int | str
Record = TypeVar("Record", bound=StatementSyntax)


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

    syntax: StatementSyntax
    tokens: list[str]
    line: int
    text: Text
    default: bool = False
    unit: "Instance | None" = None

    @property
    def main_line(self) -> int:
        """The line of the main file that this comes from."""
        return self.unit.statement.main_line if self.unit else self.text.line or self.line

    def word(self, at: Position) -> str:
        """The name at this token, without its backticks."""
        token = self.tokens[at]
        return token[1:-1] if token[0] == "`" else token

    def unquoted(self, at: Position) -> str:
        """The text at this token, without its quotes."""
        return self.tokens[at][1:-1].replace('""', '"')


def of_kind(kind: type[Record], statements: Iterable[Statement]) -> list[tuple[Record, Statement]]:
    """The statements of one kind, each after its record."""
    return [(st.syntax, st) for st in statements if type(st.syntax) is kind]


class Mistake(Exception):
    """A mistake at one token of a statement; with no statement, of the one being read."""

    def __init__(self, message: str, token: int = 0, statement: Statement | None = None) -> None:
        super().__init__(message)
        self.message, self.token, self.statement = message, token, statement

    def within(self, statement: Statement) -> "Mistake":
        """The same mistake, placed in this statement unless it has one already."""
        return Mistake(self.message, self.token, self.statement or statement)


class Fluid(NamedTuple):
    """What some streams carry. One with no `components` is a substance of its own, which mixes with no component."""

    name: str
    components: tuple[str, ...]


class Port(NamedTuple):
    """The streams that an instance connects to an inlet or an outlet of its template."""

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

    @property
    def place(self) -> tuple[Node, Statement, Indices]:
        return self.node, self.statement, self.indices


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
