"""What all results share."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from html import escape
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple, TypeAlias, TypeVar

from sdif.model.errors import InputError
from sdif.model.plant import Model

if TYPE_CHECKING:
    import pandas

T = TypeVar("T")
# What `json.loads` would give. Callers index it by the keys that docs/python.md lists, with no casts.
JsonObject: TypeAlias = dict[str, Any]
_HTML_ROWS = 200


class Strength(NamedTuple):
    """`weak` says, for each variable whose verdict is worth little at the operating point, why."""

    assessed: bool
    weak: Mapping[str, str]
    notes: tuple[str, ...]


@dataclass(frozen=True, repr=False, eq=False)
class Result(ABC):
    """`warnings` are what the command prints on standard error. `strength` is None where it does not apply."""

    model: Model
    warnings: tuple[str, ...]
    strength: Strength | None = field(default=None, kw_only=True)
    _columns: ClassVar[tuple[str, ...]] = ()  # For a main table that can be empty.

    @property
    @abstractmethod
    def summary(self) -> str:
        """The finding, in a line."""

    @property
    def ok(self) -> bool:
        """False if something needs attention; the command then exits with 1."""
        return True

    @abstractmethod
    def _fields(self) -> dict[str, object]:
        """The keys of `to_dict` that belong to this kind of result."""

    @abstractmethod
    def to_records(self) -> list[JsonObject]:
        """The main table, as one plain dictionary for each row."""

    def _table(self) -> tuple[list[str], Sequence[list[object]]]:
        records = self.to_records()
        return list(records[0] if records else self._columns), [list(record.values()) for record in records]

    def to_dict(self) -> JsonObject:
        """What the command prints under `--json`."""
        return {key: list(value) if isinstance(value, Iterator) else value for key, value in self._streamed().items()}

    def _streamed(self) -> dict[str, object]:
        """`to_dict`, in which a long list may be an iterator."""
        strength = {"strength": plain(self.strength)} if self.strength else {}
        return {"schema": 1, "title": self.model.name, **self._fields(), **strength, "warnings": list(self.warnings)}

    def to_dataframe(self) -> "pandas.DataFrame":
        """The main table as a pandas DataFrame."""
        try:
            import pandas
        except ImportError:
            raise ImportError("to_dataframe needs pandas: pip install pandas") from None
        header, rows = self._table()
        return pandas.DataFrame(list(rows), columns=header)

    def __repr__(self) -> str:
        return f"<{type(self).__name__} of {self.model.name!r}: {self.summary}>"

    def _repr_html_(self) -> str:
        records = self.to_records()
        head = "".join(f"<th>{escape(key)}</th>" for key in (records[0] if records else ()))
        rows = ("".join(f"<td>{escape(cell_text(v))}</td>" for v in record.values()) for record in records[:_HTML_ROWS])
        notes = [*self.warnings, *([f"The first {_HTML_ROWS} of {len(records):,} rows."] * (len(records) > _HTML_ROWS))]
        return (
            f"<p><b>{escape(self.model.name)}</b>: {escape(self.summary)}</p>"
            f"<table><tr>{head}</tr>{''.join(f'<tr>{row}</tr>' for row in rows)}</table>"
            + "".join(f"<p>{escape(note)}</p>" for note in notes)
        )

    def _lookup(self, table: Mapping[str, T], variable: object) -> T:
        try:
            return table[self.model.resolve(variable)]
        except InputError as error:
            raise KeyError(error.problems[0].message) from None


def cell_text(value: object) -> str:
    """A cell of a table, as a person reads it."""
    if isinstance(value, list | tuple):
        return ", ".join(map(cell_text, value))
    if isinstance(value, bool):
        return "yes" if value else "no"
    return "" if value is None else f"{value:.6g}" if isinstance(value, float) else str(value)


def plain(record: object) -> object:
    """A value, with each named tuple in it as a dictionary, each other tuple as a list, and NaN as None."""
    if isinstance(record, float):
        return None if math.isnan(record) else record
    if hasattr(record, "_asdict"):
        record = record._asdict()
    if isinstance(record, Mapping):
        return {key: plain(value) for key, value in record.items()}
    return [plain(value) for value in record] if isinstance(record, list | tuple) else record


def plain_fields(record: NamedTuple) -> dict[str, object]:
    """`plain`, of a named tuple."""
    return {key: plain(value) for key, value in record._asdict().items()}


def finite(value: float | None) -> float | str | None:
    """The value for JSON, which has no infinity."""
    return "unbounded" if value == math.inf else value


def time_fields(time: object, moment: datetime | None) -> dict[str, object]:
    """The JSON keys for a row's time: as it was given, and as it was understood."""
    return {"time": None if time is None else str(time), "timestamp": moment and moment.isoformat()}


def warnings_with_modes(written: Result, modes: Iterable[Result]) -> tuple[str, ...]:
    """The warnings for a model as written, and those of its modes that say something else."""
    said = dict.fromkeys(written.warnings)
    for result in modes:
        where = f"in the mode '{result.model.mode}': "
        said |= dict.fromkeys(warning for warning in result.warnings if warning.replace(where, "") not in said)
    return tuple(said)
