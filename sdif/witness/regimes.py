"""Several witnesses, for models whose verdicts may depend on where the plant runs."""

from collections.abc import Callable, Iterable
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from sdif.model.plant import Model
from sdif.witness.finish import Witness
from sdif.witness.search import Search

_THOROUGH_WITNESSES = 4
_EVERY_COMBINATION_UP_TO = 4
_SINGLE_SWITCHES = 12


class Survey(NamedTuple):
    """`one_sided` lists the equations with an abs, min or max that no witness saw on its other side."""

    search: Search
    witnesses: list[Witness]
    one_sided: list[int]


def _first_witnesses(model: Model, seed: int, examine: Callable[[], Iterable[Any]]) -> tuple[Search, list[Witness]]:
    """Guesses for most variables are likely to be near a solution, as in an initialised flowsheet: start directly."""
    guessed = sum(attributes.guess is not None for attributes in model.attributes.values()) > 0.5 * len(model.variables)
    searches = []
    for direct in (guessed, not guessed):
        searches.append(search := Search(model, seed, examine, direct))
        if witnesses := search.find(attempts=13 if direct else 24):
            return search, witnesses
    return searches[0], []


def survey(model: Model, seed: int, examine: Callable[[], Iterable[Any]], thorough: bool) -> Survey:
    """A witness for each regime of the abs, min and max that can be reached; if `thorough`, more from other starts."""
    search, witnesses = _first_witnesses(model, seed, examine)
    if not witnesses:
        return Survey(search, [], [])
    for k in range(1, _THOROUGH_WITNESSES + 1 if thorough else 0):
        more = search.find(first_style=2 * k + 1, attempts=10)
        witnesses += [
            w for w in more if not any(known.special < w.special or known.tuned < w.tuned for known in witnesses)
        ]
    switches = np.flatnonzero(search.starts.kind == "switch").tolist()

    def signs(witness: Witness) -> dict[int, int]:
        return {j: 1 if witness.x[j] > 0 else -1 for j in switches}

    def visit(sides: dict[int, int]) -> None:
        if not any(sides.items() <= signs(witness).items() for witness in witnesses):
            witnesses.extend(search.find(sides, attempts=4))

    def unseen() -> dict[int, int]:
        first, *others = map(signs, witnesses)
        return {j: -side for j, side in first.items() if all(other[j] == side for other in others)}

    if len(switches) <= _EVERY_COMBINATION_UP_TO:
        for sides in product((1, -1), repeat=len(switches)):
            visit(dict(zip(switches, sides, strict=True)))
    else:
        visit(unseen())
        for j, side in list(unseen().items())[:_SINGLE_SWITCHES]:
            visit({j: side})
        for _ in range(_THOROUGH_WITNESSES):
            witnesses += search.find(attempts=4)
    first = len(search.model.variables)
    return Survey(search, witnesses, sorted({search.lifted.auxiliaries[j - first].owner for j in unseen()}))
