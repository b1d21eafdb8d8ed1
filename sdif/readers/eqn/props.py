"""The texts of a call of `props`."""

from sdif.model.fluids import Spec, mistake_in
from sdif.readers.eqn.statement import Mistake, Statement
from sdif.readers.eqn.syntax import Call, Node, Quoted

_IS_TEXT = [True, True, False, True, False, True]


def read_props(call: Call, st: Statement) -> tuple[Spec, list[Node]]:
    """What the call asks for, and its two arguments."""
    if [isinstance(part, Quoted) for part in call.arguments] != _IS_TEXT:
        raise Mistake('write a property as in: props("H", "T", T, "P", P, "Water")', call.at)
    places = [part.at for part in call.arguments if isinstance(part, Quoted)]
    spec = Spec(*(st.tokens[at][1:-1] for at in places))
    if mistake := mistake_in(spec):
        which, message = mistake
        raise Mistake(message, places[which])
    return spec, [part for part in call.arguments if not isinstance(part, Quoted)]
