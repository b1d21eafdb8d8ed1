"""Telling whether a model is a carriage network, and drawing its graph if so."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple, TypeAlias

from sdif.model.expression import by_column, linear_form
from sdif.model.plant import Model
from sdif.model.records import Equation

_End: TypeAlias = tuple[int, bool]  # An equation that a variable stands in, and whether with a plus sign.


class Network(NamedTuple):
    """Stream j runs from node `sources[j]` to node `targets[j]`. Node i has equation i; the last is the environment."""

    sources: list[int]
    targets: list[int]
    environment: int


class Obstacle(NamedTuple):
    """An equation that is not a node balance, and why."""

    equation: Equation
    cause: str


def recognise(model: Model) -> Network | Obstacle:
    """The graph, if the equations can be scaled so that each variable stands at most once with +1 and once with -1."""
    environment = len(model.equations)
    if len(model.streams) == len(model.variables) and (network := _from_streams(model)):
        return network
    ends: list[list[_End]] = [[] for _ in model.variables]
    members, index = [], model.index
    for i, equation in enumerate(model.equations):
        form = linear_form(equation.left, equation.right)
        if form is None:
            return Obstacle(equation, "it is not linear with exact coefficients")
        if 1 in form:
            return Obstacle(equation, "it has a constant term")
        if len(set(map(abs, form.values()))) > 1:
            return Obstacle(equation, "its coefficients differ in size")
        members.append(by_column(form, index))
        for j, value in members[i].items():
            ends[j].append((i, value > 0))
            if len(ends[j]) > 2:
                return Obstacle(equation, f"'{model.variables[j]}' already stands in two other equations")
    flipped = _flipped(model, members, ends)
    if isinstance(flipped, Obstacle):
        return flipped
    sources, targets = [environment] * len(ends), [environment] * len(ends)
    for j, pairs in enumerate(ends):
        for i, positive in pairs:
            (targets if positive ^ flipped[i] else sources)[j] = i
    return Network(sources, targets, environment)


def _flipped(model: Model, members: Sequence[Iterable[int]], ends: list[list[_End]]) -> dict[int, bool] | Obstacle:
    """Which equations to negate so that each variable that stands in two has opposite signs: a two-colouring."""
    flipped: dict[int, bool] = {}
    for start in range(len(members)):
        stack = [] if start in flipped else [start]
        flipped.setdefault(start, False)
        while stack:
            i = stack.pop()
            for j in members[i]:
                if len(ends[j]) == 2:
                    (a, sign_a), (b, sign_b) = ends[j]
                    other, wanted = a + b - i, flipped[i] ^ (sign_a == sign_b)
                    if other not in flipped:
                        flipped[other] = wanted
                        stack.append(other)
                    elif flipped[other] != wanted:
                        cause = f"'{model.variables[j]}' would have to enter both of its nodes"
                        return Obstacle(model.equations[max(a, b)], cause)
    return flipped


def _from_streams(model: Model) -> Network | None:
    """The graph as the streams give it, if their balances are the only equations."""
    nodes: dict[str | None, int] = {None: len(model.equations)}
    sources, targets, index = [0] * len(model.streams), [0] * len(model.streams), model.index
    for name, source, target, _ in model.streams:
        j = index[name]
        sources[j] = nodes.setdefault(source, len(nodes) - 1)
        targets[j] = nodes.setdefault(target, len(nodes) - 1)
    return Network(sources, targets, len(model.equations)) if len(nodes) == len(model.equations) + 1 else None
