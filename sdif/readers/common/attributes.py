"""The attributes of variables and sensors, and the values that they may take."""

from collections.abc import Mapping
from typing import NamedTuple, TypeAlias, TypeVar

from sdif.model import limits
from sdif.model.records import Attributes, Candidate, Sensor
from sdif.readers.common.uncertainty import HALF_WIDTH


class Sigma(NamedTuple):
    """If it is `relative`, the `size` is a fraction of the reading, to which the `floor` is added."""

    size: float
    relative: bool
    floor: float = 0.0


AttributeValue: TypeAlias = str | float | Sigma
_Holder = TypeVar("_Holder", Attributes, Sensor, Candidate)

ALLOWED = {
    "variable": ("min", "max", "guess", "unit", "nominal", "period"),
    "measured": ("sigma", "half_width", "count", "failure_rate", "tag", "type", "device"),
    "candidate": ("cost", "max_count", "failure_rate", "sigma", "half_width", "tag", "type", "device"),
    "unmeasurable": (),
}
TEXTS = ("unit", "tag", "type", "device")


def check_attribute(key: str, value: float, percent: bool = False, floor: float | None = None) -> float | Sigma:
    """The value as the model holds it. A `floor` may follow a percentage. Raises ValueError with the cause."""
    if key == "half_width":
        if value <= 0:
            raise ValueError("half_width must be above zero")
        key, value, floor = "sigma", value / HALF_WIDTH, floor and floor / HALF_WIDTH
    if percent and key != "sigma":
        raise ValueError("only sigma can be a percentage")
    if key == "sigma":
        if value < 0 or (floor or 0) < 0:
            raise ValueError("sigma cannot be negative")
        return Sigma(value / 100, True, floor or 0.0) if percent and value else Sigma(value or floor or 0.0, False)
    if key == "period" and value <= 0:
        raise ValueError("period must be above zero")
    if key in ("count", "max_count"):
        if value != int(value) or not 1 <= value <= limits.SENSORS_ON_A_VARIABLE:
            raise ValueError(f"{key} must be a whole number from 1 to the limit of {limits.SENSORS_ON_A_VARIABLE}")
        return int(value)
    if key in ("cost", "failure_rate"):
        if value < 0:
            raise ValueError(f"{key} cannot be negative")
        if value and not 1e-15 <= value <= 1e15:
            raise ValueError(f"{key} is past the limit of 1e-15 to 1e15")
    return value


def record_of(holder: type[_Holder], values: Mapping[str, AttributeValue]) -> _Holder:
    """A record of the model, filled with those of the checked attributes for which it has a field."""
    fields: dict[str, object] = {"number" if key == "count" else key: value for key, value in values.items()}
    if isinstance(sigma := values.get("sigma"), Sigma):
        fields["sigma"], fields["relative"], fields["floor"] = sigma
    return holder._make(fields.get(key, default) for key, default in holder._field_defaults.items())


def bounds_cross(values: Mapping[str, AttributeValue]) -> bool:
    """Whether the min among these attributes is above the max."""
    low, high = values.get("min"), values.get("max")
    return isinstance(low, int | float) and isinstance(high, int | float) and low > high
