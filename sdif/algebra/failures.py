"""The fewest failures that lose each variable, where a device with several readings is one failure.

A set of failures loses variables if the columns of the redundancy matrix that it leaves unread are dependent. Among
single sensors, `Motions.weak_spots` finds the smallest such sets. Those with a device in them are grown from each
device: the members of a smallest set hang together, through a variable that they share or a redundancy equation.
"""

from collections.abc import Collection, Iterator
from functools import cache
from typing import TypeAlias

from sdif.algebra.arithmetic import Row
from sdif.algebra.elimination import Elimination, transpose
from sdif.algebra.motions import Motions
from sdif.algebra.relations import Relations
from sdif.model.instruments import Instruments
from sdif.model.runtime import progress

_Places: TypeAlias = frozenset[int]


def fewest_failures(
    motions: Motions, instruments: Instruments, targets: Collection[int], most: int, spare: bool = False
) -> dict[int, list[int]]:
    """For known targets, the instruments whose failure loses each: a place once for each instrument.

    Every target that `most` failures can lose is there, with a smallest set. With `spare`, so are others where that is
    cheap; a set of more than `most` + 1 may then not be the smallest.
    """
    spots = motions.weak_spots(instruments.readings, targets, most, spare)
    fewest = {j: instruments.on(columns) for j, columns in spots.items()}
    if instruments.shared:
        _with_devices(motions.jacobian.relations(instruments.readings), instruments, set(targets), most, fewest)
    return fewest


def _with_devices(
    relations: Relations, instruments: Instruments, targets: set[int], most: int, fewest: dict[int, list[int]]
) -> None:
    """Put into `fewest` the sets with a device in them that are smaller than those it has."""

    @cache
    def neighbours(place: int) -> _Places:
        own = instruments.columns(place)
        rows = {i for j in own for i in relations.columns.get(j, ())}
        return frozenset(instruments.on({*own, *(j for i in rows for j in relations.checks[i])}))

    def number(places: _Places) -> int:
        return sum([instruments.counts[place] for place in places])

    sets = {frozenset([place]) for place in instruments.shared}
    for size in range(1, most + 1):
        if not (open_ := {j for j in targets if j not in fewest or len(fewest[j]) > size}):
            return
        if size > 2:
            progress(f"looking for sets of {size} instruments that lose a variable")
        if size > 1:
            grown = (places | {other} for places in sets for place in places for other in neighbours(place) - places)
            sets = {places for places in grown if number(places) <= most}
        for places in sorted(sets, key=sorted):
            failed = [place for place in sorted(places) for _ in range(instruments.counts[place])]
            for motion in _unseen(relations, instruments, places):
                for j in open_.intersection(motion):
                    if j not in fewest or len(failed) < len(fewest[j]):
                        fewest[j] = failed


def _unseen(relations: Relations, instruments: Instruments, failed: _Places) -> Iterator[Row]:
    """A basis of the motions that these failures set free."""
    own = sorted({j for place in failed for j in instruments.columns(place)})
    unread = [j for j in own if failed.issuperset(instruments.places_on[j])]
    checks = transpose({j: relations.columns.get(j, {}) for j in unread})
    elimination, one = Elimination(checks, relations.arithmetic).eliminate(unread), relations.arithmetic.number(1)
    for j in unread:
        if j not in elimination.pivots:
            yield relations.elimination.motion(elimination.motion({j: one}))
