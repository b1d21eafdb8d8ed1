"""The texts of a call of `props`."""

from sdif.model.fluids import Spec, mistake_in
from sdif.readers.eqn.statement import Mistake, Node, Statement

_IS_TEXT = [True, True, False, True, False, True]


def read_props(call: Node, st: Statement) -> tuple[Spec, list[Node]]:
    """What the call asks for, and the trees of its two arguments."""
    parts = call[3]
    if [part[0] == "string" for part in parts] != _IS_TEXT:
        raise Mistake('write a property as in: props("H", "T", T, "P", P, "Water")', call[1])
    places = [part[1] for part in parts if part[0] == "string"]
    spec = Spec(*(st.tokens[at][1:-1] for at in places))
    if mistake := mistake_in(spec):
        raise Mistake(mistake[1], places[mistake[0]])
    return spec, [part for part in parts if part[0] != "string"]
