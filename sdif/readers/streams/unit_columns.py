"""The columns of a stream table that say what kind of unit each node is."""

import re
from collections.abc import Sequence

from sdif.model.errors import Problem, listing
from sdif.model.flowsheet import Flowsheet, Unit
from sdif.model.records import Stream
from sdif.readers.tables.grid import Cell, Grid, key_of, text_of
from sdif.resources import LEVELS

_HEADINGS = {
    "kind": "kind", "tokind": "kind", "unitkind": "kind", "unittype": "kind", "fromkind": "from kind",
    "with": "with", "settings": "with", "level": "level", "components": "components", "phase": "phase",
}  # fmt: skip
_PHASES = {"vapour": "Vapour", "vapor": "Vapour", "gas": "Vapour", "v": "Vapour", "twophase": "TwoPhase"}
_LIQUID = ("", "liquid", "l")


def columns_of_units(heads: Sequence[Cell]) -> dict[str, int]:
    """The columns of a stream table that describe units, by their keys; empty if none gives a kind."""
    found = {_HEADINGS[key]: c for c, head in reversed(list(enumerate(heads))) if (key := key_of(head)) in _HEADINGS}
    return found if "kind" in found or "from kind" in found else {}


class UnitColumns:
    """`kind` is that of the unit that the stream goes to, and needs to stand in only one of its rows."""

    def __init__(self, grid: Grid, header: int, rows: list[int], columns: dict[str, int]) -> None:
        self.grid, self.header, self.rows, self.columns = grid, header, rows, columns
        levels = {text.casefold() for r in rows if (text := self._text(r, "level"))} if "level" in columns else set()
        self.level = next(iter(levels)) if len(levels) == 1 and levels <= set(LEVELS) else ""

    @property
    def warnings(self) -> list[Problem]:
        """For a table with no level."""
        idle = [repr(text_of(self.grid.cell(self.header, c))) for key, c in self.columns.items() if "kind" not in key]
        cause = "they need a 'level' column that says flows, components or energy"
        return (
            [Problem(f"ignored the columns {listing(idle)}: {cause}", self.grid.file, severity="warning")]
            if idle
            else []
        )

    def _text(self, row: int, column: str) -> str:
        return text_of(self.grid.cell(row, self.columns.get(column)))

    def _units(self, streams: Sequence[Stream], strict: bool) -> dict[str, tuple[Unit, int]]:
        """Each unit, with the row that gives its kind. Its ports are in the order of the rows."""
        found: dict[str, tuple[Unit, int]] = {}
        for row, stream in zip(self.rows, streams, strict=True):
            for node, column in ((stream.source, "from kind"), (stream.target, "kind")):
                if node is None:
                    continue
                unit, first = found.get(node, (Unit(node, "", (), ()), row))
                if (kind := self._text(row, column).casefold().replace(" ", "_")) and not unit.kind:
                    unit, first = unit._replace(kind=kind), row
                elif strict and kind and kind != unit.kind:
                    message = f"'{node}' is already a {unit.kind}, on line {self.grid.lines[first]}"
                    raise self.grid.error(message, row, self.columns[column])
                inlets, outlets = ((stream.name,), ()) if column == "kind" else ((), (stream.name,))
                found[node] = unit._replace(inlets=unit.inlets + inlets, outlets=unit.outlets + outlets), first
        return found

    def flowsheet(self, streams: Sequence[Stream]) -> Flowsheet | None:
        """The units and streams to draw."""
        if not self.columns:
            return None
        flows = {stream.name: stream.name for stream in streams}
        return Flowsheet(tuple(unit for unit, _ in self._units(streams, strict=False).values()), flows, {}, flows)

    def text(self, streams: Sequence[Stream], whole: bool) -> str:
        """The statements, each on the line of its row, or on the next that is free. If `whole`, they are a model."""
        grid, lines = self.grid, dict[int, str]()
        if not self.columns:
            raise grid.error(
                "a stream table that is included needs a column 'kind', for the unit that each stream goes to",
                self.header,
            )

        def add(row: int, statement: str) -> None:
            line = grid.lines[row]
            while line in lines:
                line += 1
            lines[line] = statement

        settings = {s.target: text for r, s in zip(self.rows, streams, strict=True) if (text := self._text(r, "with"))}
        for unit, row in self._units(streams, strict=True).values():
            if not unit.kind:
                raise grid.error(f"no row gives the kind of '{unit.name}'", row, self.columns.get("kind"))
            ends = " -> ".join(", ".join(map(_spelt, side)) for side in (unit.inlets, unit.outlets))
            add(
                row,
                f"{_spelt(unit.kind)} {_spelt(unit.name)}: {ends}"
                + (f" with {settings[unit.name]}" if unit.name in settings else ""),
            )
        if whole:
            add(self.header, f"include {self.level}")
        sets = {
            "C": list(
                dict.fromkeys(
                    name for r in self.rows for name in re.split(r" ?[,;] ?", self._text(r, "components")) if name
                )
            )
        }
        for row, stream in zip(self.rows, streams, strict=True):
            if (phase := key_of(self._text(row, "phase"))) in _PHASES:
                sets.setdefault(_PHASES[phase], []).append(stream.name)
            elif phase not in _LIQUID:
                raise grid.error("a phase is liquid, vapour or two-phase", row, self.columns["phase"])
        for name, members in sets.items():
            if members:
                add(self.rows[-1], f"set {name} = {', '.join(map(_spelt, members))}")
        return "\n".join(lines.get(line, "") for line in range(1, max(lines, default=0) + 1))


def _spelt(name: str) -> str:
    plain = re.fullmatch(r"[A-Za-z]\w*|[1-9]\d{0,8}", name, re.ASCII) and name not in ("with", "for", "if", "in")
    return name if plain else "`" + name.replace("`", "'") + "`"
