"""Fractions that are zero by the model's own words, and so are no news."""

from collections.abc import Collection

from sdif.model.plant import Model


def absent_fractions(model: Model, zeros: Collection[str], stated: Collection[str]) -> set[str]:
    """Of the variables that are `zeros`: the fractions that are `stated` to be, or that no inlet of their unit brings.

    Around a recycle, each inlet may be free of the component only because the others are. So all are taken to be, until
    a feed shows otherwise.
    """
    if not model.flowsheet:
        return set()
    source = {stream: unit for unit in model.flowsheet.units for stream in unit.outlets}
    absent = {name for name in zeros if name.startswith("x[") and name in model.flowsheet.on_stream}
    same = [(eq.left, eq.right) for eq in model.equations if eq.left in absent and eq.right in absent]
    meant = set(stated)
    while more := {name for pair in same if not meant.isdisjoint(pair) for name in map(str, pair)} - meant:
        meant |= more

    def is_brought(name: str) -> bool:
        stream, _, component = name[2:-1].rpartition(",")
        inlets = [f"x[{inlet},{component}]" for inlet in source[stream].inlets] if stream in source else [name]
        return any(inlet == name or (inlet in model.index and inlet not in absent) for inlet in inlets)

    while brought := {name for name in absent - meant if is_brought(name)}:
        absent -= brought
    return absent
