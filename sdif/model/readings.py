"""Plant readings."""

from typing import Any, NamedTuple

from numpy.typing import NDArray


class Readings(NamedTuple):
    """`values` has a row for each time and a column for each of `sensors`, with NaN where there is no reading.

    A further sensor on the variable T is `T#2`. `sigmas`, if there are any, is NaN where the model's sigma holds.
    """

    sensors: list[str]
    times: list[Any]
    values: NDArray[Any]
    sigmas: NDArray[Any] | None
    warnings: list[str]
    file: str = ""
