"""Plant readings."""

from collections.abc import Sequence
from datetime import datetime
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray


class Part(NamedTuple):
    """The role that a column or some rows of the file were given."""

    sheet: str
    place: str
    heading: str
    role: str
    sensor: str = ""
    unit: str = ""


class Readings(NamedTuple):
    """`values` has a row for each time and a column for each of `sensors`, with NaN where there is no reading.

    A further sensor on the variable T is `T#2`. `sigmas`, if there are any, is NaN where the model's sigma holds.
    `times` are as given, and `timestamps` as understood. `shapes` has that of each block of the file.
    If the file has a column of `modes`, there is one for each row: "" where its cell is empty.
    """

    sensors: list[str]
    times: list[object]
    values: NDArray[np.float64]
    sigmas: NDArray[np.float64] | None
    warnings: list[str]
    file: str
    timestamps: Sequence[datetime | None]
    parts: tuple[Part, ...]
    shapes: tuple[str, ...]
    modes: Sequence[str] = ()

    def for_sensors(self, sensors: Sequence[str]) -> "Readings":
        """With just these columns. One that it lacks has no readings."""
        columns = [self.sensors.index(name) if name in self.sensors else -1 for name in sensors]

        def chosen(values: NDArray[np.float64]) -> NDArray[np.float64]:
            return np.column_stack([values, np.full(len(values), np.nan)])[:, columns]

        sigmas = None if self.sigmas is None else chosen(self.sigmas)
        return self._replace(sensors=list(sensors), values=chosen(self.values), sigmas=sigmas)

    def only(self, rows: Sequence[int]) -> "Readings":
        """These rows alone."""
        return self._replace(
            times=[self.times[row] for row in rows],
            values=self.values[list(rows)],
            sigmas=None if self.sigmas is None else self.sigmas[list(rows)],
            timestamps=[self.timestamps[row] for row in rows],
            modes=[self.modes[row] for row in rows] if self.modes else (),
        )
