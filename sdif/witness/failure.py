"""What to tell the user when no witness is found: what is at fault, and what would help."""

from typing import NamedTuple

import numpy as np

from sdif.algebra.evaluation import value_of
from sdif.model.errors import counted, listing
from sdif.model.expression import find, subtract
from sdif.model.plant import Model
from sdif.witness.conflicts import Conflict, StartWithout, conflicts, has_limits, unlimited, without_neighbours
from sdif.witness.polish import to_a_double
from sdif.witness.search import Search, Setback
from sdif.witness.start import origin_at

_NAMED_VARIABLES = 4
_NAMED_EQUATIONS = 12
_NAMED_CONFLICTS = 3
_STARTS = 2


class Failure(NamedTuple):
    """`unclosed` has the rows of the equations that would not close; `in_conflict` if they were shown to disagree."""

    message: str
    unclosed: list[int]
    in_conflict: bool = False


def failure_at(setback: Setback, start_without: StartWithout | None = None) -> Failure:
    """The message for a search that got no further than this, and the equations at fault."""
    problem, model = setback.problem, setback.problem.model
    owners = sorted({problem.simplified.owner(row) for row in np.flatnonzero(setback.stuck).tolist()})
    rows = [i for i in owners if i < len(model.equations)]
    origin = None if setback.collapsed else origin_at(problem, setback.point)
    found = conflicts(model, rows, origin, start_without)
    disagreeing = sorted({i for conflict in found for i in conflict.rows})
    disagreement = ". Also, ".join(_described(model, conflict) for conflict in found[:_NAMED_CONFLICTS])
    if len(found) > _NAMED_CONFLICTS:
        disagreement += f". There are {len(found)} such sets in all"
    if setback.collapsed:
        names = model.names(setback.collapsed)
        advice = f"{disagreement}. Remove one" if found else "Look for an equation too many"
        return Failure(
            f"no running solution was found: the equations closed only with {listing(names)} at zero"
            f"{', since' if found else '.'} {advice}; or, if that flow is meant to be zero, add '{names[0]} = 0'",
            disagreeing,
        )
    if limits := _limits_at_fault(setback, strictly=bool(found)):
        where = f", where {_unclosed(model, rows)}" if rows else ""
        return Failure(
            f"no solution was found within the bounds and assumptions{where}. "
            f"There is one that breaks {listing(limits)}. Check those, and widen them if they are too tight",
            rows,
        )
    if found:
        message = f"no solution was found: {disagreement}. Remove one, or make a constant in them a variable"
        return Failure(message, disagreeing, in_conflict=True)
    if not rows:
        assumed = [str(model.assumptions[i - len(model.equations)]) for i in owners]
        return Failure(f"no solution was found in which {listing(assumed)}. Check that, or give guesses", rows)
    rows = without_neighbours(model, rows)
    return Failure(f"no solution was found: {_unclosed(model, rows)}. {_advice(setback, rows)}", rows)


def _described(model: Model, conflict: Conflict) -> str:
    labels = [model.equations[i].label for i in model.likeliest_first(conflict.rows)]
    text = f"{listing(labels, _NAMED_EQUATIONS)} are too many equations for their unknowns, and do not agree"
    if len(conflict.values) != 1:
        return text
    ((name, value),) = conflict.values.items()
    return f"{text}: without {model.equations[conflict.spare].label}, the others give {name} = {value:.7g}"


def _unclosed(model: Model, rows: list[int]) -> str:
    return f"{counted(len(rows), 'equation')} would not close: {listing(model.labels(rows))}"


def _limits_at_fault(setback: Setback, strictly: bool) -> list[str]:
    """The bounds and assumptions that a solution breaks, if there is one once they are lifted.

    With equations too many, a descent may all but close where some term has faded. `strictly`, that is no solution.
    """
    model = setback.problem.model
    if not has_limits(model):
        return []
    search = Search(unlimited(model), 0)
    if not (found := search.rough(1, origin_at(setback.problem, setback.point)) or search.rough(_STARTS)):
        return []
    with np.errstate(all="ignore"):
        if strictly and to_a_double(*found) is None:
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
