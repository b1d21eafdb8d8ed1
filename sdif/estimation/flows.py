"""Which variables are flows, told from the form of the equations, and which of those are at rest in a row."""

from collections import defaultdict

import numpy as np

from sdif.estimation.orifices import orifice_laws
from sdif.model.expression import Expr, LinearForm, find, linear_form, variables_in
from sdif.model.plant import Model
from sdif.numerics.arrays import Array

AT_REST = 3  # Sigmas from zero.
# With so much noise beside the largest flow, a flow near zero may as well be a large one that is poorly known.
_TELLING = 0.3
_ROUNDS = 20  # Of passing the mark along balances.


def flows_of(model: Model) -> list[str]:
    """The model's streams, what multiplies the state of a stream, what an orifice passes, and what adds up with those.

    Of the factors of a product, the flow is the one that also stands in a plain balance, or else multiplies the most.
    """
    forms = [linear_form(equation.left, equation.right) for equation in model.equations]
    balances = [form for form in forms if form and 1 not in form and len(set(map(abs, form.values()))) == 1]
    named = {stream.name for stream in model.streams} | set(model.flowsheet.flows.values() if model.flowsheet else ())
    if None not in forms:
        flows = named or {str(name) for form in balances if len(form) > 1 for name in form}
    else:
        through_orifices = {flow for _, flow, _ in orifice_laws(model)}
        flows = _spread(named | _multipliers(model, named, balances) | through_orifices, balances)
    return sorted(flows.difference(model.faults))


def _factors(expr: Expr) -> list[str]:
    """The variables with which an expression vanishes."""
    if not isinstance(expr, tuple):
        return [expr] if isinstance(expr, str) else []
    if expr[0] == "*":
        return [name for part in expr[1:] for name in _factors(part)]
    positive_power = expr[0] == "^" and not isinstance(expr[2], str | tuple) and expr[2] > 0
    return _factors(expr[1]) if expr[0] in ("-", "/", "abs", "sqrt") or positive_power else []


def _multipliers(model: Model, named: set[str], balances: list[LinearForm]) -> set[str]:
    summed = {str(name) for form in balances if len(form) > 2 for name in form}
    summed = _spread(summed, [form for form in balances if len(form) == 2])
    cofactors, multiplied = defaultdict[str, set[str]](set), defaultdict[str, set[str]](set)
    sides = (side for equation in model.equations for side in (equation.left, equation.right))
    for node in find(sides, ("*", "^", "abs").__contains__):
        factors, varying = _factors(node), variables_in(node)
        for name in factors:
            if len(varying) > 1 or node[0] == "abs" or name in summed:
                cofactors[name].update(factors)
                multiplied[name].update(varying)

    def rank(name: str) -> tuple[bool, bool, bool, int]:
        fraction = name in model.attributes and model.attributes[name].max == 1
        return name in named, not fraction, name in summed, len(multiplied[name])

    return {name for name, others in cofactors.items() if rank(name) >= max(map(rank, others))}


def _spread(flows: set[str], balances: list[LinearForm]) -> set[str]:
    """The parts of a flow are flows. One flow alone among the parts is no sign: so is dT in T1 = T2 + dT."""
    for _ in range(_ROUNDS):
        before = len(flows)
        for form in balances:
            known = [name for name in form if name in flows]
            if len(known) > 1 or (known and list(form.values()).count(form[known[0]]) == 1):
                flows.update(map(str, form))
        if len(flows) == before:
            break
    return flows


def idle_flows(flows: Array, value: Array, sigma: Array, read: Array) -> Array:
    """A mask of the flows whose estimates are within their noise of zero. `read` masks those that have a reading."""
    largest = np.nan_to_num(abs(value[:, flows])).max(axis=1, initial=0, keepdims=True)
    noise = AT_REST * sigma
    idle: Array = flows & ((value == 0) | ((abs(value) <= noise) & (read | (noise <= _TELLING * largest))))
    return idle
