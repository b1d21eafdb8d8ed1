"""The flowsheet of a Pyomo network, such as one of IDAES: its units from their ports, and its streams from the arcs."""

import re
from collections.abc import Collection
from typing import TYPE_CHECKING

from sdif.model.flowsheet import Flowsheet, Unit

if TYPE_CHECKING:
    from pyomo.core.base.block import BlockData
    from pyomo.network.port import PortData

# A port with no arc is a feed if its name says so, and else a product.
_INLET = re.compile(r"(?i)inlet|feed|(?:^|_)in(?:$|_|\d)")
_TOTAL_FLOW = re.compile(r"(?:^|\.)(?:flow|flow_mol|flow_mass|flow_vol|F)(?:\[[^,\]]*\])?$")


def flowsheet_from(model: "BlockData", variables: Collection[str]) -> Flowsheet | None:
    """None if there are no ports. A unit inside another, such as a tray, is part of that."""
    from pyomo.network import Arc, Port

    ports = list(model.component_data_objects(Port, descend_into=True))
    owners = {id(port.parent_block()): port.parent_block() for port in ports if port.parent_block() is not model}
    outermost = {key: block for key, block in owners.items() if not _is_inside(block, owners)}
    joined = {
        id(port): (arc.local_name, outlet)
        for arc in model.component_data_objects(Arc, descend_into=True, active=None)
        if all(id(port.parent_block()) in outermost for port in arc.ports)
        for port, outlet in zip(arc.ports, (True, False), strict=True)
    }
    units, on_stream, flows = [], {}, dict[str, str]()
    names = _short_names(list(outermost.values()))
    for key, block in outermost.items():
        sides: tuple[list[str], list[str]] = ([], [])
        for port in (port for port in ports if port.parent_block() is block):
            own = port.getname(fully_qualified=False)
            stream, outlet = joined.get(id(port), (f"{names[key]}.{own}", not _INLET.search(own)))
            sides[outlet].append(stream)
            for name in _variables_of(port, variables):
                on_stream[name] = stream
                if _TOTAL_FLOW.search(name):
                    flows.setdefault(stream, name)
        units.append(Unit(names[key], _kind(block, len(sides[1])), *map(tuple, sides)))
    prefixes = {f"{block.name}.": names[key] for key, block in outermost.items()}
    in_unit = {
        name: prefixes[name[: dot.end()]]
        for name in variables
        for dot in re.finditer(r"\.", name)
        if name[: dot.end()] in prefixes and name not in on_stream
    }
    return Flowsheet(tuple(units), on_stream, in_unit, flows) if units else None


def _is_inside(block: "BlockData", owners: Collection[int]) -> bool:
    parent = block.parent_block()
    return parent is not None and (id(parent) in owners or _is_inside(parent, owners))


def _short_names(blocks: list["BlockData"]) -> dict[int, str]:
    short = [block.getname(fully_qualified=False) for block in blocks]
    return {
        id(block): name if short.count(name) == 1 else block.name for block, name in zip(blocks, short, strict=True)
    }


def _variables_of(port: "PortData", variables: Collection[str]) -> list[str]:
    return [name for member in port.iter_vars() if (name := getattr(member, "name", "")) in variables]


def _kind(block: "BlockData", outlets: int) -> str:
    """IDAES calls a splitter a Separator."""
    kind = re.sub(r"^_?(Scalar|Indexed)|Data$", "", type(block).__name__)
    if kind == "Block":
        return str(block.getname(fully_qualified=False))
    basis = str(getattr(getattr(block, "config", None), "split_basis", ""))
    return "splitter" if kind == "Separator" and "totalFlow" in basis and outlets else kind
