"""What to tell the user when no witness is found: what is at fault, and what would help."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from sdif.algebra.evaluation import value_of
from sdif.model.errors import counted, listing
from sdif.model.expression import find, subtract
from sdif.model.plant import Model
from sdif.model.runtime import time_is_up
from sdif.structure.partition import partition, upstream
from sdif.witness.search import Search, Setback
from sdif.witness.start import origin_at

_NAMED_VARIABLES = 4
_NAMED_EQUATIONS = 12
_STARTS = 2
_TRIED_SPARES = 20


class Failure(NamedTuple):
    """`unclosed` has the rows of the equations that would not close."""

    message: str
    unclosed: list[int]


def failure_at(setback: Setback) -> Failure:
    """The message for a search that got no further than this, and the equations at fault."""
    problem, model = setback.problem, setback.problem.model
    if setback.collapsed:
        names = model.names(setback.collapsed)
        return Failure(
            f"no running solution was found: the equations closed only with {listing(names)} at zero. "
            f"Look for an equation too many; or, if that flow is meant to be zero, add '{names[0]} = 0'",
            [],
        )
    owners = sorted({problem.simplified.owner(row) for row in np.flatnonzero(setback.stuck).tolist()})
    rows = [i for i in owners if i < len(model.equations)]
    if limits := _limits_at_fault(setback):
        where = f", where {_unclosed(model, rows)}" if rows else ""
        return Failure(
            f"no solution was found within the bounds and assumptions{where}. "
            f"There is one that breaks {listing(limits)}. Check those, and widen them if they are too tight",
            rows,
        )
    if conflict := _conflict(model, rows):
        return Failure(
            f"no solution was found: {listing(model.labels(conflict), _NAMED_EQUATIONS)} are more equations than "
            "they have unknowns, and do not agree. Remove one, or make a constant in them a variable",
            conflict,
        )
    if not rows:
        assumed = [str(model.assumptions[i - len(model.equations)]) for i in owners]
        return Failure(f"no solution was found in which {listing(assumed)}. Check that, or give guesses", rows)
    rows = _without_neighbours(model, rows)
    return Failure(f"no solution was found: {_unclosed(model, rows)}. {_advice(setback, rows)}", rows)


def _unclosed(model: Model, rows: list[int]) -> str:
    return f"{counted(len(rows), 'equation')} would not close: {listing(model.labels(rows))}"


def _fail_by_themselves(model: Model, rows: list[int]) -> bool:
    if not rows or time_is_up():
        return False
    search = Search(model.part(rows, {j for i in rows for j in model.occurrence[i]}), 0)
    return not search.rough(len(search.styles)) and not time_is_up()


def _without_neighbours(model: Model, stuck: list[int]) -> list[int]:
    """If a few stuck equations have no solution by themselves: those of which none can be left out."""
    if not 1 < len(stuck) <= _NAMED_EQUATIONS or not _fail_by_themselves(model, stuck):
        return stuck
    needed = stuck
    for row in reversed(stuck):
        if _fail_by_themselves(model, others := [i for i in needed if i != row]):
            needed = others
    return needed


def _conflict(model: Model, stuck: list[int]) -> list[int]:
    """Equations that outnumber their unknowns, hold a stuck one, and have no solution by themselves.

    A descent spreads their misfit over their neighbours too, so the stuck rows alone would mislead.
    """
    parts = partition(model.occurrence, range(len(model.variables)))
    for spare in parts.redundant[:_TRIED_SPARES]:
        columns = upstream(model.occurrence, parts.blocks, [spare])
        rows = sorted([spare, *(i for block in parts.blocks if block.columns[0] in columns for i in block.rows)])
        if not set(rows).isdisjoint(stuck) and _fail_by_themselves(model, rows):
            return rows
    return []


def _limits_at_fault(setback: Setback) -> list[str]:
    """The bounds and assumptions that a solution breaks, if there is one once they are lifted."""
    model = setback.problem.model
    if not model.assumptions and all(a.min is None and a.max is None for a in model.attributes.values()):
        return []
    unbounded = {name: attributes._replace(min=None, max=None) for name, attributes in model.attributes.items()}
    search = Search(replace(model, attributes=unbounded, assumptions=()), 0)
    if not (found := search.rough(1, origin_at(setback.problem, setback.point)) or search.rough(_STARTS)):
        return []
    values, broken = origin_at(*found).values, []
    for name, (low, high, *_) in model.attributes.items():
        if low is not None and values[name] < low:
            broken.append(f"min = {low:g} on {name} ({values[name]:.4g})")
        elif high is not None and values[name] > high:
            broken.append(f"max = {high:g} on {name} ({values[name]:.4g})")
    for assumption in model.assumptions:
        if value_of(subtract(assumption.larger, assumption.smaller), values.__getitem__) <= 0:
            broken.append(f"'assume {assumption}'")
    return broken


def _advice(setback: Setback, rows: list[int]) -> str:
    problem, model = setback.problem, setback.problem.model
    sides = [side for i in rows for side in (model.equations[i].left, model.equations[i].right)]
    if any(node[1][0] == "/" for node in find(sides, "log".__eq__) if isinstance(node[1], tuple)):
        return "If that is a log-mean, write it with lmtd(a, b), which holds where a = b too. Else give guesses"
    columns = sorted({j for i in rows for j in model.occurrence[i]})
    if unguessed := model.names(j for j in columns if np.isnan(problem.unknowns.guess[j])):
        return (
            f"Check them, or give guesses for {listing(unguessed, _NAMED_VARIABLES)}, "
            f"as in 'variable {unguessed[0]} with guess = 350'"
        )
    return "Check them. Their variables have guesses; better ones, as from an initialised flowsheet, would help"
