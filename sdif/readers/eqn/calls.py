"""The calls that have a form of their own: `props` and `interp`."""

from collections.abc import Sequence
from fractions import Fraction
from itertools import pairwise

from sdif.model import limits
from sdif.model.curves import INTERP
from sdif.model.errors import counted
from sdif.model.expression import Expr, Number, checked
from sdif.model.fluids import Spec, mistake_in
from sdif.model.humid_air import HUMID_AIR
from sdif.readers.eqn.statement import Mistake, Statement
from sdif.readers.eqn.syntax import Call, Node, Quoted

_IS_TEXT = {2: [True, True, False, True, False, True], 3: [True, True, False, True, False, True, False, True]}
CURVE_FORM = "write a curve as in: interp(Q, flows, heads), with two families of parameters"


def read_props(call: Call, st: Statement) -> tuple[Spec, list[Node]]:
    """What the call asks for, and its arguments."""
    places = [part.at for part in call.arguments if isinstance(part, Quoted)]
    texts = [st.tokens[at][1:-1] for at in places]
    humid = HUMID_AIR.casefold() in map(str.casefold, texts)
    if [isinstance(part, Quoted) for part in call.arguments] != _IS_TEXT[3 if humid else 2]:
        example = '"R", R, "HumidAir"' if humid else '"Water"'
        raise Mistake(f'write a property as in: props("H", "T", T, "P", P, {example})', call.at)
    spec = Spec(texts[0], texts[1], texts[2], HUMID_AIR, texts[3]) if humid else Spec(*texts)
    if mistake := mistake_in(spec):
        which, message = mistake
        raise Mistake(message, places[which])
    return spec, [part for part in call.arguments if not isinstance(part, Quoted)]


def curve(x: Expr, xs: Sequence[Number], ys: Sequence[Number], at: int) -> Expr:
    """The curve through these points, which may come in either direction, at x. An error points to the token `at`."""
    if len(xs) != len(ys):
        raise Mistake(f"this curve has {counted(len(xs), 'value')} of x, but {len(ys)} of y", at)
    if not 2 <= len(xs) <= limits.CURVE_POINTS:
        raise Mistake(f"a curve has from 2 points to the limit of {limits.CURVE_POINTS}", at)
    if xs[0] > xs[-1]:
        xs, ys = xs[::-1], ys[::-1]
    if wrong := [b for a, b in pairwise(xs) if b <= a]:
        raise Mistake(f"the x of a curve's points must be in order, and differ; {float(wrong[0]):g} is not", at)
    if len(set(ys)) == 1:
        return ys[0]
    if isinstance(x, str | tuple):
        return (INTERP, x, *xs, *ys)
    k = min(max(sum(x > own for own in xs), 1), len(xs) - 1)
    share = Fraction(min(max(x, xs[0]), xs[-1]) - xs[k - 1], xs[k] - xs[k - 1])
    return checked(ys[k - 1] + share * (ys[k] - ys[k - 1]))
