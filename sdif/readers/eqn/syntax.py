"""The records that the parser builds: one for each rule of `grammar/eqn.lark` with the same name.

A record holds no text. A `Position` counts the tokens of its statement, so that statements of one shape can share one
record. `at` is the token that an error points to. An optional list that is left out is empty.

To add a statement, write its rule, add its record here and to `StatementSyntax`, and give it a handler in
`reader.py`. A word that begins it goes in `keywords.OPENERS`, with an example for the error messages.
"""

from collections.abc import Sequence
from typing import NamedTuple, TypeAlias

Position: TypeAlias = int


class Reference(NamedTuple):
    """`x` or `x[c, 2]`."""

    at: Position
    items: Sequence["Node"]


class Numeral(NamedTuple):
    """`4.18`."""

    at: Position


class Quoted(NamedTuple):
    """`"Water"`."""

    at: Position


class Sum(NamedTuple):
    """`a - b` or `-a`. Each term comes after whether it is added."""

    at: Position
    terms: Sequence[tuple[bool, "Node"]]


class Product(NamedTuple):
    """`a * b / c`, with the factors `above` and `below` the line."""

    at: Position
    above: Sequence["Node"]
    below: Sequence["Node"]


class Power(NamedTuple):
    """`a^b` or `a²`."""

    at: Position
    base: "Node"
    exponent: "Node"


class Call(NamedTuple):
    """`h(T, P)` or `Psat[c](T)`."""

    at: Position
    items: Sequence["Node"]
    arguments: Sequence["Node"]


class NamedArgument(NamedTuple):
    """`T = T[s]`, among the arguments of a call."""

    at: Position
    value: "Node"


class Summation(NamedTuple):
    """`sum(x[c] for c in C)`."""

    at: Position
    body: "Node"
    loops: Sequence["Loop"]


class Conditional(NamedTuple):
    """`if(T > Tb, a, b)`."""

    at: Position
    test: "Inequality"
    values: Sequence["Node"]


class Range(NamedTuple):
    """`1..N`."""

    at: Position
    low: "Node"
    high: "Node"


Node: TypeAlias = (
    Reference | Numeral | Quoted | Sum | Product | Power | Call | NamedArgument | Summation | Conditional | Range
)
Named: TypeAlias = Reference | Call


class Either(NamedTuple):
    """`a or b`."""

    parts: Sequence["Test"]


class Both(NamedTuple):
    """`a and b`."""

    parts: Sequence["Test"]


class Negation(NamedTuple):
    """`not a`."""

    test: "Test"


class Inequality(NamedTuple):
    """`a < b`; in a condition, also `a = b` and `a != b`."""

    left: Node
    sign: Position
    right: Node


class Membership(NamedTuple):
    """`c in C` or `c not in C`."""

    member: Node
    negated: Position | None
    domain: Node


Test: TypeAlias = Either | Both | Negation | Inequality | Membership | Node


class ForLoop(NamedTuple):
    """`c in C`, after `for`. `at` is the index."""

    at: Position
    domain: Node


class Condition(NamedTuple):
    """`if i > 1`, among the loops."""

    at: Position
    test: Test


Loop: TypeAlias = ForLoop | Condition


class Attribute(NamedTuple):
    """`sigma = 2% + 0.05`."""

    at: Position
    value: Node
    percent: Position | None
    plus: Position | None
    floor: Node | None


class Identity(NamedTuple):
    """`inverse = Tsat` or `extensive = (n, V)`."""

    at: Position
    value: Reference | list[Reference]


class Bound(NamedTuple):
    """`< b`, which compares b with the side before it."""

    sign: Position
    side: Node


class PortName(NamedTuple):
    """`top` or `many inlets`."""

    many: Position | None
    at: Position


class SettingItem(NamedTuple):
    """`Q` or `Q = 0`, in a template or an instance."""

    at: Position
    value: Node | None


class InModes(NamedTuple):
    """`in summer, winter`. In `in every mode`, the `last` word follows the one reference."""

    references: Sequence[Reference]
    last: Position | None


class ModeEquation(NamedTuple):
    """`F[b] = 0`, in a mode."""

    left: Node
    right: Node


class ModeChange(NamedTuple):
    """`without shut` or `off E2`."""

    verb: Position
    target: Reference


class TitleStatement(NamedTuple):
    """`title "My plant"`."""

    text: Position


class SetStatement(NamedTuple):
    """`set C = methane, ethane`."""

    name: Position
    members: Sequence[Node]


class ParamStatement(NamedTuple):
    """`param cp[C] = 2.2, 1.7`."""

    references: Sequence[Reference]
    values: Sequence[Node]
    loops: Sequence[Loop]


class FunctionStatement(NamedTuple):
    """`function Psat[c](T) for c in C with inverse = Tsat`. Loops may stand before `with` and after it."""

    name: Reference
    arguments: Sequence[Reference]
    formula: Node | None
    early_loops: Sequence[Loop]
    identities: Sequence[Identity]
    late_loops: Sequence[Loop]

    @property
    def loops(self) -> Sequence[Loop]:
        return (*self.early_loops, *self.late_loops)


class EquationStatement(NamedTuple):
    """`balance[c]: F*z[c] = V*y[c] + L*x[c] for c in C`."""

    label: Reference | None
    left: Node
    right: Node
    loops: Sequence[Loop]


class StreamStatement(NamedTuple):
    """`stream s2: mixer -> drum`."""

    flow: Reference
    source: Reference | None
    arrow: Position
    target: Reference | None
    loops: Sequence[Loop]


class DeclarationStatement(NamedTuple):
    """`measured F with sigma = 2%`; likewise `variable`, `candidate` and `unmeasurable`."""

    keyword: Position
    references: Sequence[Reference]
    early_loops: Sequence[Loop]
    attributes: Sequence[Attribute]
    late_loops: Sequence[Loop]

    @property
    def loops(self) -> Sequence[Loop]:
        return (*self.early_loops, *self.late_loops)


class RequireStatement(NamedTuple):
    """`require sigma 2% F after 1 in summer`."""

    kind: Position
    number: Position | None
    percent: Position | None
    references: Sequence[Reference]
    after: Position | None
    failures: Position | None
    early_loops: Sequence[Loop]
    modes: InModes | None
    late_loops: Sequence[Loop]

    @property
    def loops(self) -> Sequence[Loop]:
        return (*self.early_loops, *self.late_loops)


class ModeStatement(NamedTuple):
    """`mode cleaning: off E2, without shut, Q = 0`."""

    name: Reference
    items: Sequence[ModeEquation | ModeChange]
    loops: Sequence[Loop]


class MarkingStatement(NamedTuple):
    """`fault leak`; likewise `constant` and `standalone`."""

    keyword: Position
    references: Sequence[Reference]
    loops: Sequence[Loop]


class CorrelationStatement(NamedTuple):
    """`correlation F1, "FI-102" = 0.4`."""

    first: Reference | Quoted
    second: Reference | Quoted
    coefficient: Node
    loops: Sequence[Loop]


class AssumeStatement(NamedTuple):
    """`assume 0 < x < 1`."""

    first: Node
    bounds: Sequence[Bound]
    loops: Sequence[Loop]


class IncludeStatement(NamedTuple):
    """`include energy` or `include "my_units.eqn"`."""

    name: Position


class FluidStatement(NamedTuple):
    """`fluid air(N2, O2): intake, blown`."""

    name: Position
    components: Sequence[Position]
    streams: Sequence[Reference]


class UnitStatement(NamedTuple):
    """`unit drum: many inlets -> top, bottom with Q = 0`, which begins a template."""

    name: Position
    inlets: Sequence[PortName]
    arrow: Position
    outlets: Sequence[PortName]
    settings: Sequence[SettingItem]


class OwnStatement(NamedTuple):
    """`own L, V`."""

    names: Sequence[Position]


class NeedsStatement(NamedTuple):
    """`needs "at least two stages": N >= 2`."""

    text: Position
    test: Test
    loops: Sequence[Loop]


class EndStatement(NamedTuple):
    """`end`, which closes a template."""

    keyword: Position


class InstanceStatement(NamedTuple):
    """`heater E1: feed -> hot with dP = 0.2`."""

    kind: Position
    name: Reference | None
    inlets: Sequence[Node]
    arrow: Position
    outlets: Sequence[Node]
    early_loops: Sequence[Loop]
    settings: Sequence[SettingItem]
    late_loops: Sequence[Loop]

    @property
    def loops(self) -> Sequence[Loop]:
        return (*self.early_loops, *self.late_loops)


DefinitionSyntax: TypeAlias = SetStatement | ParamStatement | FunctionStatement
StatementSyntax: TypeAlias = (
    TitleStatement
    | DefinitionSyntax
    | EquationStatement
    | StreamStatement
    | DeclarationStatement
    | RequireStatement
    | ModeStatement
    | MarkingStatement
    | CorrelationStatement
    | AssumeStatement
    | IncludeStatement
    | FluidStatement
    | UnitStatement
    | OwnStatement
    | NeedsStatement
    | EndStatement
    | InstanceStatement
)
