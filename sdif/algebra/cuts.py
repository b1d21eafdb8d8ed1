"""What the questions about sensors take and give: counts of sensors, and cuts."""

from collections.abc import Mapping
from typing import NamedTuple, TypeAlias

Counts: TypeAlias = Mapping[int, int]


class Cut(NamedTuple):
    """A minimal motion of `target`, given by the variables that it moves among those that can have a sensor."""

    target: int
    places: frozenset[int]
