"""Parquet files as grids, by pyarrow."""

import io
from collections.abc import Iterator
from decimal import Decimal
from typing import TYPE_CHECKING

from sdif.model import limits
from sdif.model.errors import InputError, Problem
from sdif.model.runtime import progress_bar
from sdif.readers.tables.grid import Cell, Grid, check_size
from sdif.readers.tables.packed import BLOCK_ROWS, PackedRows

if TYPE_CHECKING:
    import pyarrow
    import pyarrow.parquet


def read_parquet(data: bytes, file: str) -> Grid:
    """Raises `InputError` if pyarrow is missing, or the file is damaged or too large."""
    try:
        from pyarrow import ArrowException, parquet
    except ImportError:
        raise InputError(Problem("reading Parquet needs the pyarrow package: pip install pyarrow", file, 1)) from None
    try:
        stored = parquet.ParquetFile(io.BytesIO(data))
        sizes = stored.metadata
        check_size(file, sizes.num_rows, sizes.num_rows * sizes.num_columns, len(data))
        if sum(sizes.row_group(k).total_byte_size for k in range(sizes.num_row_groups)) > limits.UNPACKED_BYTES:
            message = f"unpacked, this is past the limit of {limits.UNPACKED_BYTES // 10**6:,} MB"
            raise InputError(Problem(message, file, 1))
        rows = PackedRows(_rows(stored))
    except InputError:
        raise
    except (ArrowException, OSError, ValueError, OverflowError):
        raise InputError(Problem("this is not a readable Parquet file", file, 1)) from None
    return Grid(file, rows, range(1, len(rows) + 1))


def _rows(stored: "pyarrow.parquet.ParquetFile") -> Iterator[list[Cell]]:
    yield ["" if name.startswith("__index_level_") else name for name in stored.schema_arrow.names]
    for k, batch in enumerate(stored.iter_batches(BLOCK_ROWS)):
        progress_bar("reading the file", k * BLOCK_ROWS, stored.metadata.num_rows)
        yield from map(list, zip(*map(_cells, batch.columns), strict=True))


def _cells(column: "pyarrow.Array") -> list[Cell]:
    import pyarrow

    kind = column.type
    if pyarrow.types.is_float64(kind):
        return [value if value == value else "" for value in column.to_numpy(zero_copy_only=False).tolist()]
    # Python's times end at microseconds, and pyarrow would call on pandas for finer ones.
    if getattr(kind, "unit", "") == "ns":
        if pyarrow.types.is_timestamp(kind):
            column = column.cast(pyarrow.timestamp("us", kind.tz), safe=False)
        else:
            column = column.cast(
                (pyarrow.time64 if pyarrow.types.is_time(kind) else pyarrow.duration)("us"), safe=False
            )
    return list(map(plain_cell, column.to_pylist()))


def plain_cell(value: object) -> Cell:
    """Of a data frame."""
    if type(value) is float:
        return value if value == value else ""
    if isinstance(value, Decimal):
        return float(value)
    return "" if value is None or str(value) in ("nan", "<NA>", "NaT") else value
