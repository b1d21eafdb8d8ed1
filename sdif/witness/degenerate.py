"""Stage 4: leaving degenerate branches.

The plant runs where nothing is zero, and no two things are equal, unless the equations force it. A descent often
ends elsewhere: with a reactor that does nothing, or with a liquid that is its own vapour. So a variable that came out
as zero is held away from zero, and variables that came out equal are held apart. If the equations close again, the
accident was not forced, and the new point is the better one.
"""

import math
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import replace
from fractions import Fraction
from functools import partial
from itertools import cycle

import numpy as np
from scipy.sparse.csgraph import connected_components

from sdif.model.expression import multiply
from sdif.model.records import Assumption
from sdif.model.runtime import time_is_up
from sdif.numerics.arrays import Array
from sdif.witness.approach import approach
from sdif.witness.descend import Dependence, Descent, descend
from sdif.witness.effort import EFFORT
from sdif.witness.equals import Equals
from sdif.witness.problem import Point, SearchProblem
from sdif.witness.region import Region
from sdif.witness.simplify import Simplified, UnknownKind
from sdif.witness.system import System


def zeros_at(problem: SearchProblem, point: Point) -> Array:
    """A mask of the variables and factors that are free to move, but zero at this point."""
    own = problem.unknowns.of(UnknownKind.VARIABLE, UnknownKind.FACTOR)
    zero: Array = own & (point.reach > 0) & (abs(point.x) < EFFORT.equal * point.floor)
    return zero


def some_zero_is_free(problem: SearchProblem, point: Point, seed: int) -> bool:
    """Whether a motion at this solution takes any of its zeros along."""
    motion = Dependence(problem.system, point).motion(np.random.default_rng(seed))
    return bool((abs(motion) > EFFORT.equal * point.size)[zeros_at(problem, point)].any())


def without_zeros(problem: SearchProblem, point: Point, rng: np.random.Generator) -> Point | None:
    """A solution with fewer zeros than this one, if there are any and one is found."""
    system, best, allowance = problem.system, point, _Allowance()
    if EFFORT.has_regions(system.shape[0]):
        best = _moved_in_regions(problem, best, rng, allowance)
    whole = partial(descend, system, most_steps=EFFORT.holding_steps)
    best = _held_from_zero(problem, best, rng, partial(allowance.descend, whole, system.shape[0]))
    return None if best is point else best


def with_few_zeros_moved(problem: SearchProblem, point: Point, rng: np.random.Generator) -> Point:
    """In a large model, a few zeros are tried in their regions for far less than a proof over the whole would cost."""
    if not EFFORT.has_regions(problem.system.shape[0]) or zeros_at(problem, point).sum() > EFFORT.region_zeros:
        return point
    return _moved_in_regions(problem, point, rng, _Allowance())


class _Allowance:
    """The work that may go into moving zeros. Most that stay are forced, and a large model has hundreds of those."""

    def __init__(self) -> None:
        self.left = EFFORT.holding_work

    def descend(self, solve: Callable[[Point], Descent], height: int, point: Point) -> Descent | None:
        """A descent in so many rows. None if the work or the time is spent."""
        if self.left <= 0 or time_is_up():
            return None
        descent = solve(point)
        self.left -= (descent.steps + 1) * (height + EFFORT.rows_in_a_step)
        return descent


def _moved_in_regions(problem: SearchProblem, best: Point, rng: np.random.Generator, allowance: _Allowance) -> Point:
    """In a large model, a few zeros at a time are moved among the equations around them."""
    trials = np.zeros(len(best.x), int)
    while allowance.left > 0 and not time_is_up():
        waiting = np.flatnonzero(zeros_at(problem, best) & (trials < EFFORT.region_trials))
        if not len(waiting):
            break
        centres = np.zeros(len(trials), bool)
        centres[waiting[np.argsort(trials[waiting], kind="stable")[: EFFORT.region_zeros]]] = True
        trials += centres
        region = Region(problem, centres)
        best = _held_from_zero(
            problem, best, rng, partial(allowance.descend, region.descend, len(region.rows)), centres
        )
    return best


def _held_from_zero(
    problem: SearchProblem,
    best: Point,
    rng: np.random.Generator,
    solve: Callable[[Point], Descent | None],
    among: Array | bool = True,
) -> Point:
    """The point itself, if no zero `among` these will move. `solve` gives None once its effort is spent."""
    system = problem.system
    for sign in (1, -1):
        zero = zeros_at(problem, best)
        away = sign * EFFORT.away * best.size * rng.uniform(0.5, 1, len(zero))
        held = zero & among & (away > best.low) & (away < best.high)
        if not held.any():
            continue
        # Zeros that share an equation may be tied to each other, so only one of each group is held.
        links = system.matrix(1.0 * zero[system.cell_column])[:, np.flatnonzero(held)]
        groups = connected_components(links.T @ links, directed=False)[1]
        held[np.delete(np.flatnonzero(held), np.unique(groups, return_index=True)[1])] = False
        parameters = system.columns_in(system.rows_with(held)) & problem.unknowns.of(UnknownKind.PARAMETER)
        trial = best.copy()
        trial.release(parameters)
        trial.x = np.where(held, away, np.where(parameters & (sign > 0), _other_signs(problem, best), best.x))
        while held.any():
            trial.reach = np.where(held, 0, best.reach)
            if (descent := solve(trial)) is None:
                break
            if descent.closed and (idle := parameters & (abs(trial.x) < EFFORT.equal * trial.floor)).any():
                # Zero is a special value, and no parameter may be left at it.
                trial.x, parameters = np.where(idle, best.x, trial.x), parameters & ~idle
                continue
            if descent.closed:
                trial.reach = best.reach
                if not (zeros_at(problem, trial) & ~zero).any():
                    best = trial
                break
            # Give up the zeros near the rows that would not close, and go on with the others.
            near = system.columns_in(system.rows_with(system.columns_in(descent.stuck)))
            held &= ~near if (held & near).any() else False
            trial.x = np.where(near, best.x, trial.x)
    return best


def _other_signs(problem: SearchProblem, point: Point) -> Array:
    """Starts for the parameters with no value, which may have either sign.

    A descent seldom takes one through zero. So a plain factor of one equation starts there, and takes the sign that
    its own equation needs, whatever those beside it take. Any other starts with its sign turned.
    """
    equations = np.bincount(problem.system.cell_column, minlength=len(point.x))
    return np.where((equations == 1) & ~problem.curved, 0.0, -point.x)


def coincidences(problem: SearchProblem, x: Array, tolerance: float = EFFORT.equal) -> list[Array]:
    """Groups of variables that have one value, although no equation of the form `a = b` ties them."""
    unknowns = problem.unknowns
    own = np.flatnonzero(unknowns.variable & (unknowns.alias == np.arange(len(x))) & ~unknowns.fixed & (x != 0))
    return _of_one_value(own, x / problem.units, tolerance)


def _of_one_value(columns: Array, values: Array, tolerance: float) -> list[Array]:
    order = columns[np.argsort(values[columns], kind="stable")]
    same = abs(np.diff(values[order])) <= tolerance * abs(values[order][1:])
    edges = np.flatnonzero(np.diff(np.concatenate([[False], same, [False]])))
    return [np.sort(order[first : last + 1]) for first, last in edges.reshape(-1, 2)]


def learn_units(problem: SearchProblem, point: Point, x: Array, seed: int) -> None:
    """Note the variables that are one quantity in two units at the solution `x`, so that they count as equal.

    Such variables change by the same share in any motion. So do many that are simply tied, and therefore only those
    are looked at that could be two roots: curved, and in dependent rows.
    """
    rng, unknowns = np.random.default_rng(seed), problem.unknowns
    own = unknowns.variable & (unknowns.alias == np.arange(len(x))) & problem.curved & (x != 0)
    if own.sum() < 2 or (own := own & _in_dependent_rows(problem, point, rng)).sum() < 2:
        return
    shares = Dependence(problem.system, point).motion(rng) / x
    for group in _of_one_value(np.flatnonzero(own & (abs(shares) > EFFORT.unequal)), shares, EFFORT.same_share):
        if not np.allclose(x[group], x[group[0]], rtol=EFFORT.unequal, atol=0):
            problem.units[group] = abs(x[group] / x[group[0]])


def _suspects(problem: SearchProblem, point: Point, groups: list[Array], rng: np.random.Generator) -> list[Array]:
    """The groups that may be a trivial root, likeliest first.

    Equal values make several equations say the same thing, so such a root has dependent rows, unless the
    two meet in one equation and make it trivial. And other roots exist
    where the equations are most curved in the variables, as a cubic equation of state is in its Z.
    """
    system, alias = problem.system, problem.unknowns.alias
    dependent = _in_dependent_rows(problem, point, rng)
    places = np.bincount(alias[system.entry_column], minlength=len(alias)) * problem.curved
    if len(problem.model.equations) >= EFFORT.tiny:
        # Among thousands of equations many values meet that are forced to be equal, as at each dead end of a grid.
        meets = _meeting(problem, groups) & (EFFORT.rivals_for(len(problem.model.equations)) > 1)
        groups = [group[(dependent | meets)[group]] for group in groups]
        groups = [group for group in groups if len(group) > 1]
    groups = [group[np.argsort(-places[group], kind="stable")] for group in groups]
    groups = _not_proved_equal(problem, point, groups)
    return sorted(groups, key=lambda group: (not dependent[group].any(), -places[group[1]]))


def _not_proved_equal(problem: SearchProblem, point: Point, groups: list[Array]) -> list[Array]:
    """A proof holds at each solution with the same zeros, so it is kept."""
    names, own = np.array(problem.simplified.names, object), ~problem.unknowns.constant
    zero = zeros_at(problem, point) | (point.x == 0)
    zeros, forced = frozenset(names[zero]), frozenset(names[own & zero & (point.reach == 0)])
    if known := problem.equals.get((forced, zeros)):
        groups = [group for group in groups if not known.are_one(names[group])]
    if not groups:
        return []
    alike = _of_one_value(np.flatnonzero(own & ~zero), point.x, EFFORT.unequal)
    equals = Equals(problem.simplified.rows, names[np.concatenate([*alike, *groups])], forced, zeros)
    problem.equals[forced, zeros] = equals
    return [group for group in groups if not equals.are_one(names[group])]


def _meeting(problem: SearchProblem, groups: list[Array]) -> Array:
    """A mask of the variables that stand in one equation with another of their group, as the two phases do."""
    model, alias = problem.model, problem.unknowns.alias.tolist()
    group_of = {j: k for k, group in enumerate(groups) for j in group.tolist() if problem.curved[j]}
    meets = np.zeros(len(alias), bool)
    # A switch makes its result equal to one of its operands, and that is no accident.
    switching = {
        auxiliary.owner for auxiliary in problem.simplified.auxiliaries if auxiliary.kind is UnknownKind.SWITCH
    }
    for row in (row for i, row in enumerate(model.occurrence) if i not in switching):
        if len(members := group_of.keys() & {alias[j] for j in row}) > 1:
            times = Counter(group_of[j] for j in members)
            meets[[j for j in members if times[group_of[j]] > 1]] = True
    return meets


def equal_roots(problem: SearchProblem, point: Point, rng: np.random.Generator) -> list[int]:
    """Variables that look like a trivial root, if there are any: equal, curved, and in dependent rows."""
    groups = [group[problem.curved[group]] for group in coincidences(problem, point.x)]
    groups = [group for group in groups if len(group) > 1]
    dependent = _in_dependent_rows(problem, point, rng) if groups else np.zeros(0, bool)
    return next((group[dependent[group]].tolist() for group in groups if dependent[group].sum() > 1), [])


def meeting_equals(problem: SearchProblem, x: Array) -> set[int]:
    """The curved variables that equal another in one equation. Two phases can be so with no row dependent.

    `x` is polished, so values that are only very near each other do not count.
    """
    groups = coincidences(problem, x, EFFORT.identical)
    return set(np.flatnonzero(_meeting(problem, groups)).tolist()) if groups else set()


def merged_guesses(problem: SearchProblem, x: Array) -> tuple[str, str] | None:
    """Two curved variables that are equal here, although their guesses are well apart: the larger guess first."""
    model = problem.model
    for group in coincidences(problem, x) if model.guesses else ():
        names = [name for name in model.names(group[problem.curved[group]].tolist()) if name in model.guesses]
        if names:
            high, low = max(names, key=model.guesses.__getitem__), min(names, key=model.guesses.__getitem__)
            if not math.isclose(model.guesses[high], model.guesses[low], rel_tol=EFFORT.guessed_apart):
                return high, low
    return None


def _in_dependent_rows(problem: SearchProblem, point: Point, rng: np.random.Generator) -> Array:
    system, alias = problem.system, problem.unknowns.alias
    return np.bincount(alias, system.columns_in(Dependence(system, point).rows(rng)), len(alias)) > 0


def _turns(suspects: int) -> Iterator[int]:
    """0, 0, 1, 1, 0, 0, 2, 2, ...: two trials for each suspect, and every other turn for the likeliest."""
    for other in cycle(range(1, suspects) or [0]):
        yield from (0, 0, other, other)


def partings(
    problem: SearchProblem,
    point: Point,
    groups: list[Array],
    rng: np.random.Generator,
    fresh: Callable[[], Point] | None,
    spend: Callable[[int], bool],
) -> Iterator[Point]:
    """Solutions in which two values that are equal at this one have parted, and none has turned negative.

    Their ratio is held away from 1 by a further equation, which is then let go. Where there are several roots may be
    far from here, so every other trial begins at a `fresh` start, if there is one. `spend` hears of the steps taken,
    and says whether more may be.
    """
    model, unknowns = problem.model, problem.unknowns
    curved = [group for group in groups if problem.curved[group].sum() > 1]
    trials = EFFORT.partings_for(len(model.equations), bool(curved))
    if not (groups and trials and spend(0)) or not (suspects := _suspects(problem, point, curved or groups, rng)):
        return
    reach = np.where(unknowns.constant, 0, point.reach)
    at = int((~unknowns.constant).sum())  # The margin of the ratio comes after the other auxiliaries.
    systems: dict[tuple[int, int], System] = {}
    turns = _turns(len(suspects))
    for attempt in range(trials):
        group = suspects[next(turns)]
        a, b = rng.permutation(group[:2] if attempt < len(group) else rng.choice(group, 2, replace=False)).tolist()
        factor = problem.units[b] / problem.units[a]
        if (a, b) not in systems:
            below = multiply([Fraction(factor), model.variables[a]])
            ratio = Assumption("", ("/", model.variables[b], below), 1)
            simplified = problem.simplified
            wider = Simplified(replace(model, assumptions=(*model.assumptions, ratio)), *simplified.formulation)
            systems[a, b] = System(wider.rows, wider.index)
        start, margin = fresh() if fresh and attempt % 2 else point.copy(), np.expm1(rng.uniform(*EFFORT.apart))
        halfway = ((start.x[a] + end[a]) / 2 for end in (start.low, start.high))
        lowered = np.clip(start.x[b] / (1 + margin) / factor, *halfway)
        start.x[unknowns.alias == a] = lowered
        start.reach = reach
        held = start.with_constant(at, margin)
        # A descent may always slide off to one limit, such as T = 0, so every other pair of trials keeps near its
        # start.
        steps = approach(systems[a, b], held, length=EFFORT.holding_steps) if attempt // 2 % 2 else 0
        steps += descend(systems[a, b], held, EFFORT.holding_steps, EFFORT.parting_caution).steps
        trial = replace(start, x=np.delete(held.x, at), floor=np.delete(held.floor, at))
        if (descent := descend(problem.system, trial, EFFORT.holding_steps)).closed:
            trial.reach = point.reach
            turned = unknowns.positive & (trial.x < 0) & (point.x > 0) & ~zeros_at(problem, point)
            if not np.isclose(factor * trial.x[a], trial.x[b], rtol=EFFORT.unequal, atol=0) and not turned.any():
                yield trial
        if not spend(steps + descent.steps):
            return
