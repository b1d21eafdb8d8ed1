"""Which equations of a model with no solution are in conflict.

A descent spreads their misfit over their neighbours too, so the rows at which it stuck would mislead. Instead, the
suspects are left out, and the slopes at a solution of the others show which suspects are spare: they follow from the
rest, as far as slopes go. Then only those are left out, with the specifications that play no part. A spare equation
that does not hold there is in conflict with the fewest equations from which its slopes follow.
"""

from collections.abc import Callable, Collection, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import NamedTuple, TypeAlias, TypeVar

import numpy as np

from sdif.algebra.arithmetic import Undecided
from sdif.algebra.derivation import Deriver
from sdif.algebra.elimination import Elimination
from sdif.algebra.jacobian import JacobianMotions
from sdif.model.expression import add, linear_form
from sdif.model.plant import Model
from sdif.model.runtime import time_is_up
from sdif.numerics.arrays import Array
from sdif.witness.descend import misfit_at
from sdif.witness.effort import EFFORT
from sdif.witness.jacobian import motions_at
from sdif.witness.polish import Witness
from sdif.witness.search import Search, collapsed
from sdif.witness.start import Origin, origin_at

T = TypeVar("T")
StartWithout: TypeAlias = Callable[[Collection[int]], Origin | None]  # Where to begin, with these rows left out.

_CHOICES = 3  # Of the spare equations. Each costs a search or two.
_MOST_PRUNED = 12


class Conflict(NamedTuple):
    """Equations of which none can be left out. The variables of the `spare` one have these `values` without it."""

    rows: list[int]
    spare: int
    values: dict[str, float]


class _Relaxed(NamedTuple):
    """A witness of a model in which some rows have a slack. `slacks` has its column; the `failing` rows need it.

    `scales` has the size of each row's terms.
    """

    witness: Witness
    slacks: dict[int, int]
    scales: Array
    failing: list[int]


def conflicts(
    model: Model, stuck: Sequence[int], origin: Origin | None, start_without: StartWithout | None = None
) -> list[Conflict]:
    """The sets of equations that are too many for their unknowns, and disagree. A descent stuck at the `origin`.

    The specifications alone are tried first. A descent from cold may stick at any hard equation, and without that
    one the others may agree.
    """
    stated = _specifications(model)
    start = start_without(stated) if start_without and stated else None
    if found := _among(model, stated, stated, start or origin):
        return found
    return _among(model, stated, sorted({*stated, *stuck}), origin) if set(stuck) - set(stated) else []


def _among(model: Model, stated: Collection[int], rows: Sequence[int], origin: Origin | None) -> list[Conflict]:
    """The conflicts in which some of these rows take part."""
    if not (loose := _relaxed(model, rows, origin)):
        return []
    leverage = _decided(loose.witness, partial(_leverage, loose)) or {}
    # To make up for an equation that has little effect, the plant may have to leave its bounds, or its regime.
    suspects = sorted(leverage, key=lambda i: (i not in stated, -leverage[i], -i))
    tried: list[list[int]] = []
    while len(tried) < _CHOICES:
        spares = _decided(loose.witness, partial(_spares, loose, suspects))
        if not spares or sorted(spares) in tried:
            break
        # A specification that is tied to no other plays no part, and would only be one more thing to reach.
        left_out = sorted({*spares, *(i for i in stated if i not in leverage)})
        tight = loose if len(left_out) == len(rows) else _relaxed(model, left_out, loose.witness.origin)
        # Equations that are too many are so whatever the bounds.
        tight = tight or (_relaxed(unlimited(model), left_out, loose.witness.origin) if has_limits(model) else None)
        if tight and (found := _decided(tight.witness, partial(_conflicts_at, tight))):
            return found
        tried.append(sorted(spares))
        suspects.sort(key=spares.__contains__)
    return []


def has_limits(model: Model) -> bool:
    """Whether it has any bound or assumption."""
    return bool(model.assumptions) or any((a.min, a.max) != (None, None) for a in model.attributes.values())


def unlimited(model: Model) -> Model:
    """The model with no bounds and no assumptions."""
    unbounded = {name: attributes._replace(min=None, max=None) for name, attributes in model.attributes.items()}
    return replace(model, attributes=unbounded, assumptions=())


def _specifications(model: Model) -> list[int]:
    """The equations that give one variable a value. A zero rather says what is absent or at rest."""
    single = (i for i, columns in enumerate(model.occurrence) if len(columns) == 1)
    return [i for i in single if 1 in (linear_form(model.equations[i].left, model.equations[i].right) or ())]


def _relaxed(model: Model, rows: Sequence[int], origin: Origin | None) -> _Relaxed | None:
    """The other equations are solved first, since a slack has no size for a search to go by."""
    if not rows or time_is_up():
        return None
    slacks = {i: len(model.variables) + k for k, i in enumerate(rows)}
    if others := tuple(equation for i, equation in enumerate(model.equations) if i not in slacks):
        search = Search(replace(model, equations=others, streams=()), 0)
        found = search.find(None, origin, starts=len(EFFORT.warm)) if origin else []
        # The descent may have stuck on a degenerate branch, where equations look too many that are not.
        if not found or _degeneracy(found[0]):
            found += search.find(starts=len(search.styles))
        if not found:
            return None
        origin = min(found, key=_degeneracy).origin
    if origin is None:
        return None
    names, equations = [f"#slack {i}" for i in rows], list(model.equations)
    for i, name in zip(rows, names, strict=True):
        equations[i] = equations[i]._replace(right=add([equations[i].right, name]))
    search = Search(replace(model, variables=(*model.variables, *names), equations=tuple(equations), streams=()), 0)
    problem = search.problem(True, origin.pliable)
    with np.errstate(all="ignore"):
        origin = origin._replace(values={**origin.values, **dict.fromkeys(names, 0.0)})
        point, _ = search.start(problem, EFFORT.as_given, None, origin)
        here, misfit = misfit_at(problem.system, point)
    failing = [i for i in rows if misfit[i] > EFFORT.nearly]
    point.x[[slacks[i] for i in failing]] = problem.system.by_row(here.terms)[failing]
    witness = search.as_given(origin_at(problem, point), {})
    return _Relaxed(witness, slacks, problem.system.by_row(abs(here.terms)), failing) if witness else None


def _degeneracy(witness: Witness) -> int:
    """The number of flows and differences that are zero."""
    return len(collapsed(witness)) + len(witness.vanished)


def _decided(witness: Witness, question: Callable[[JacobianMotions], T]) -> T | None:
    for motions in motions_at(witness, 0):
        with suppress(Undecided):
            return question(motions)
    return None


def _leverage(relaxed: _Relaxed, motions: JacobianMotions) -> dict[int, float]:
    """For each row whose slack is tied to others: how much it counts there, against the one that counts most."""
    row_of = {j: i for i, j in relaxed.slacks.items()}
    ties = Elimination(motions.rows, motions.arithmetic).eliminate(range(min(row_of))).rest
    leverage: dict[int, float] = {}
    for tie in filter(None, ties.values()):
        weights = {row_of[j]: abs(float(entry)) * relaxed.scales[row_of[j]] for j, entry in tie.items()}
        largest = max(weights.values()) or 1
        leverage |= {i: max(weight / largest, leverage.get(i, 0)) for i, weight in weights.items()}
    return leverage


def _spares(relaxed: _Relaxed, suspects: list[int], motions: JacobianMotions) -> list[int]:
    """The rows whose slacks the other slacks determine. The earlier suspects are preferred."""
    variables, slacks = range(min(relaxed.slacks.values())), ([relaxed.slacks[i]] for i in suspects)
    pivots = Elimination(motions.rows, motions.arithmetic).eliminate(variables, *slacks).pivots
    return [i for i in suspects if relaxed.slacks[i] in pivots]


def _conflicts_at(relaxed: _Relaxed, motions: JacobianMotions) -> list[Conflict]:
    model, values = relaxed.witness.problem.model, relaxed.witness.values
    deriver, found = Deriver(motions.independent, motions.arithmetic), []
    for spare in relaxed.failing:
        if multiples := deriver.shortest(relaxed.slacks[spare], ()):
            columns = [j for j in model.occurrence[spare] if j != relaxed.slacks[spare]]
            found.append(Conflict(sorted(multiples), spare, {model.variables[j]: float(values[j]) for j in columns}))
    return found


def without_neighbours(model: Model, stuck: list[int]) -> list[int]:
    """If a few stuck equations have no solution by themselves: those of which none can be left out."""
    if not 1 < len(stuck) <= _MOST_PRUNED or not _fail_by_themselves(model, stuck):
        return stuck
    needed = stuck
    for row in reversed(stuck):
        if _fail_by_themselves(model, others := [i for i in needed if i != row]):
            needed = others
    return needed


def _fail_by_themselves(model: Model, rows: Collection[int]) -> bool:
    if not rows or time_is_up():
        return False
    search = Search(model.part(rows, {j for i in rows for j in model.occurrence[i]}), 0)
    return not search.find(starts=len(search.styles)) and not time_is_up()
