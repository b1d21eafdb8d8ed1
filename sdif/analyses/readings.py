"""`sdif readings`: how a file was understood, and its clean table."""

import math
from dataclasses import dataclass

import numpy as np

from sdif.engine.long_table import Block, LongTable
from sdif.engine.result import Result, plain, time_fields
from sdif.model.errors import counted
from sdif.model.readings import Part, Readings


@dataclass(frozen=True, repr=False, eq=False)
class ReadingTable(Result):
    """Readings in the model's units, with a row for each time. Whatever takes readings takes this too."""

    readings: Readings

    @property
    def layout(self) -> tuple[Part, ...]:
        """The role of each column, and of each row that is no sample."""
        return self.readings.parts

    @property
    def counts(self) -> dict[str, int]:
        """The number of good readings of each sensor."""
        return dict(zip(self.readings.sensors, (~np.isnan(self.readings.values)).sum(axis=0).tolist(), strict=True))

    @property
    def summary(self) -> str:
        readings, shapes = self.readings, " and ".join(dict.fromkeys(self.readings.shapes))
        blocks = f"a {shapes} table" if len(readings.shapes) == 1 else f"{len(readings.shapes):,} {shapes} blocks"
        sizes = counted(len(readings.times), "row"), counted(len(readings.sensors), "sensor")
        return f"{counted(sum(self.counts.values()), 'reading')} in {sizes[0]} of {sizes[1]}, from {blocks}"

    def _table(self) -> tuple[list[str], LongTable]:
        readings, header, columns = self.readings, ["time" if "time" not in self.model.index else "timestamp"], []
        for k, name in enumerate(readings.sensors):
            attributes = self.model.attributes.get(name if name in self.model.index else name.rpartition("#")[0])
            header.append(f"{name} [{attributes.unit}]" if attributes and attributes.unit else name)
            columns.append(readings.values[:, k])
            if readings.sigmas is not None and not np.isnan(readings.sigmas[:, k]).all():
                header.append(f"{name} sigma")
                columns.append(readings.sigmas[:, k])

        def block(piece: slice) -> Block:
            stamps = zip(readings.timestamps[piece], readings.times[piece], strict=True)
            numbers = np.column_stack([column[piece] for column in columns])
            return Block(
                [[moment or label for moment, label in stamps]],
                numbers,
                [readings.modes[piece]] if readings.modes else [],
            )

        return header + ["operating mode"] * bool(readings.modes), LongTable(len(readings.times), len(header), block)

    def to_records(self) -> list[dict[str, object]]:
        header, rows = self._table()
        return [dict(zip(header, row, strict=True)) for row in rows]

    def _fields(self) -> dict[str, object]:
        readings = self.readings

        def by_sensor(row: list[float]) -> dict[str, float]:
            return {name: value for name, value in zip(readings.sensors, row, strict=True) if not math.isnan(value)}

        samples = (
            time_fields(time, moment)
            | ({"mode": readings.modes[t]} if readings.modes else {})
            | {"readings": by_sensor(readings.values[t].tolist())}
            | {"sigmas": {} if readings.sigmas is None else by_sensor(readings.sigmas[t].tolist())}
            for t, (time, moment) in enumerate(zip(readings.times, readings.timestamps, strict=True))
        )
        return {
            "shapes": list(readings.shapes),
            "layout": plain(self.layout),
            "counts": self.counts,
            "samples": samples,
        }
