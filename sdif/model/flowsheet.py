"""A plant's units and the streams between them. This only serves to draw it: the equations are the model."""

from collections.abc import Mapping
from typing import NamedTuple


class Unit(NamedTuple):
    """A piece of equipment, with the names of the streams that enter and leave it."""

    name: str
    kind: str
    inlets: tuple[str, ...]
    outlets: tuple[str, ...]


class Flowsheet(NamedTuple):
    """`on_stream` and `in_unit` say where variables belong; `flows` has the total flow of each stream that has one."""

    units: tuple[Unit, ...]
    on_stream: Mapping[str, str]
    in_unit: Mapping[str, str]
    flows: Mapping[str, str]
