"""Ways to write a model differently that mean the same. None may change a class, a sigma or an estimate."""

import random
from collections.abc import Callable, Mapping
from dataclasses import replace
from fractions import Fraction
from typing import NamedTuple

import sdif
from sdif.model import expression as ex
from sdif.model.expression import Expr
from sdif.model.records import Equation
from sdif.model.rounded import constants_in, folded

Sides = tuple[Expr, Expr]
FACTOR = 1000


class Rewritten(NamedTuple):
    """`names` has the new name of each old variable, and `factors` what a value is multiplied by, if anything."""

    model: sdif.Model
    names: Mapping[str, str]
    factors: Mapping[str, int]


def _sides(model: sdif.Model) -> list[Sides]:
    return [model.unfolded_sides(equation) for equation in model.equations]


def _rebuilt(model: sdif.Model, sides: list[Sides], names=None, factors=None) -> Rewritten:
    """Through the text, so that the reader sees the model as it would a user's."""
    equations = tuple(Equation(f"e{k}", *map(folded, pair)) for k, pair in enumerate(sides))
    unfolded = {f"e{k}": pair for k, pair in enumerate(sides) if constants_in(pair)}
    bare = {"streams": (), "faults": (), "modes": {}, "requirements": (), "candidates": {}, "candidate_types": {}}
    text = sdif.to_eqn(replace(model, equations=equations, unfolded=unfolded, source="", **bare))
    return Rewritten(sdif.parse(text), names or {name: name for name in model.variables}, factors or {})


def reordered(model: sdif.Model, rng: random.Random) -> Rewritten:
    return _rebuilt(model, rng.sample(_sides(model), len(model.equations)))


def _substituted(model: sdif.Model, values: Mapping[str, Expr]) -> tuple[sdif.Model, list[Sides]]:
    assumptions = tuple(
        a._replace(larger=ex.substitute(a.larger, values), smaller=ex.substitute(a.smaller, values))
        for a in model.assumptions
    )
    sides = [(ex.substitute(left, values), ex.substitute(right, values)) for left, right in _sides(model)]
    return replace(model, assumptions=assumptions), sides


def renamed(model: sdif.Model, rng: random.Random) -> Rewritten:
    numbers = rng.sample(range(len(model.variables)), len(model.variables))
    names = {name: f"v{number}" for name, number in zip(model.variables, numbers, strict=True)}
    model, sides = _substituted(model, names)
    tables = {
        key: {names[name]: entry for name, entry in getattr(model, key).items()}
        for key in ("sensors", "attributes", "sensor_types")
    }
    lists = {"variables": tuple(names.values()), "constants": (), "correlations": (), "unmeasurable": frozenset()}
    return _rebuilt(replace(model, **tables, **lists), sides, names)


def moved_across(model: sdif.Model, rng: random.Random) -> Rewritten:
    sides = []
    for pair in _sides(model):
        terms = [ex.multiply([c, term]) for c, term in ex.signed_terms(*pair)]
        cut = rng.randint(1, max(1, len(terms)))
        sides.append((ex.add(terms[:cut]), ex.add([0, *map(ex.negate, terms[cut:])])) if terms else pair)
    return _rebuilt(model, sides)


def scaled(model: sdif.Model, rng: random.Random) -> Rewritten:
    factors = [rng.choice((1, -1, 7, FACTOR, Fraction(1, FACTOR))) for _ in model.equations]
    pairs = zip(factors, _sides(model), strict=True)
    return _rebuilt(model, [(ex.multiply([c, left]), ex.multiply([c, right])) for c, (left, right) in pairs])


def in_another_unit(model: sdif.Model, rng: random.Random) -> Rewritten:
    name = rng.choice([name for name in model.variables if name not in model.sensor_types])
    model, sides = _substituted(model, {name: ex.multiply([Fraction(1, FACTOR), name])})
    attributes, sensors = dict(model.attributes), dict(model.sensors)
    if old := attributes.get(name):
        numbers = {key: FACTOR * value for key, value in old._asdict().items() if isinstance(value, int | float)}
        attributes[name] = old._replace(**numbers, unit="")
    if (sensor := sensors.get(name)) and sensor.sigma:
        sigma = sensor.sigma * (1 if sensor.relative else FACTOR)
        sensors[name] = sensor._replace(sigma=sigma, floor=FACTOR * sensor.floor)
    return _rebuilt(replace(model, attributes=attributes, sensors=sensors), sides, factors={name: FACTOR})


def with_a_named_part(model: sdif.Model, rng: random.Random) -> Rewritten:
    sides = _sides(model)
    parts = [(i, node) for i, pair in enumerate(sides) for node in ex.find(pair, bool) if ex.variables_in(node)]
    if not parts:
        return _rebuilt(model, sides)
    i, part = rng.choice(parts)
    named = (ex.rebuilt(side, lambda node, new: "part" if node == part else (node[0], *new)) for side in sides[i])
    return _rebuilt(model, [*sides[:i], tuple(named), *sides[i + 1 :], ("part", part)])


def with_an_alias(model: sdif.Model, rng: random.Random) -> Rewritten:
    sides, i = _sides(model), rng.randrange(len(model.equations))
    name = rng.choice(ex.variables_in(*sides[i]))
    sides[i] = tuple(ex.substitute(side, {name: "alias"}) for side in sides[i])
    return _rebuilt(model, [*sides, ("alias", name)])


def with_a_sum(model: sdif.Model, rng: random.Random) -> Rewritten:
    sides = _sides(model)
    first, second = rng.choices(sides, k=2)
    return _rebuilt(model, [*sides, (ex.add([first[0], second[0]]), ex.add([first[1], second[1]]))])


REWRITINGS: tuple[Callable[[sdif.Model, random.Random], Rewritten], ...] = (
    reordered, renamed, moved_across, scaled, in_another_unit, with_a_named_part, with_an_alias, with_a_sum,
)  # fmt: skip


def changes(before: sdif.Analysis, rewritten: Rewritten) -> dict[str, tuple[str, str]]:
    """The variables that had a verified class, and now have another or an unverified one."""
    after = sdif.analyse(rewritten.model)
    pairs = {name: (before[name], after[new]) for name, new in rewritten.names.items() if before[name].verified}
    return {
        name: (old.kind, new.kind if new.verified else "unverified")
        for name, (old, new) in pairs.items()
        if not new.verified or new.kind != old.kind
    }
