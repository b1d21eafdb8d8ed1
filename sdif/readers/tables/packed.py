"""The rows of a long table, in a tenth of the memory that lists of cells take."""

from array import array
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import lru_cache
from itertools import zip_longest
from math import nan
from typing import TypeAlias, overload

Cell: TypeAlias = object  # Text, or from a workbook also a number, a time or a boolean.
_Column: TypeAlias = "str | array[float] | tuple[Cell, ...]"

BLOCK_ROWS = 2048
_BETWEEN = "\0"
_COLUMNS_KEPT = 256  # Of blocks, unpacked.


class PackedRows(Sequence[list[Cell]]):
    """Full blocks of rows are held by column: texts joined into one, and numbers as an array.

    The last rows stay as they came, so a short table is a plain list, and the last row can be changed.
    """

    def __init__(self, rows: Iterable[list[Cell]]) -> None:
        self.widths = array("i")
        self._blocks: list[list[_Column]] = []
        self._tail: list[list[Cell]] = []
        for row in rows:
            if len(self._tail) == BLOCK_ROWS:
                self._blocks.append([_packed(column) for column in zip_longest(*self._tail, fillvalue="")])
                self._tail = []
            self._tail.append(row)
            self.widths.append(len(row))
        self._in_blocks = BLOCK_ROWS * len(self._blocks)
        # It must not refer back to this object, or the memory would wait for the garbage collector.
        blocks = self._blocks
        self._cells = lru_cache(max(_COLUMNS_KEPT, max(self.widths, default=0)))(lambda k, c: _unpacked(blocks[k], c))

    def __len__(self) -> int:
        return len(self.widths)

    @overload
    def __getitem__(self, index: int) -> list[Cell]: ...
    @overload
    def __getitem__(self, index: slice) -> list[list[Cell]]: ...
    def __getitem__(self, index: int | slice) -> list[Cell] | list[list[Cell]]:
        if isinstance(index, slice):
            return [self[r] for r in range(len(self))[index]]
        if (r := range(len(self))[index]) >= self._in_blocks:
            return self._tail[r - self._in_blocks]
        return [self._cells(r // BLOCK_ROWS, c)[r % BLOCK_ROWS] for c in range(self.widths[r])]

    def __iter__(self) -> Iterator[list[Cell]]:
        widths = iter(self.widths)
        for block in self._blocks:
            rows = zip(*(_unpacked(block, c) for c in range(len(block))), strict=True)
            yield from (list(row[:width]) for row, width in zip(rows, widths, strict=False))
        yield from self._tail

    def cell(self, row: int, column: int) -> Cell:
        """Empty past the end of its row."""
        if row < self._in_blocks:
            return self._cells(row // BLOCK_ROWS, column)[row % BLOCK_ROWS]
        return self._tail[row - self._in_blocks][column] if column < self.widths[row] else ""

    def column(self, column: int, rows: Sequence[int]) -> list[Cell]:
        """The cells of a column in these rows, which are in order."""
        if rows and rows[-1] - rows[0] + 1 == len(rows):
            blocks = self._blocks[rows[0] // BLOCK_ROWS : rows[-1] // BLOCK_ROWS + 1]
            cells: list[Cell] = []
            for block in blocks:
                cells += _unpacked(block, column)
            del cells[: rows[0] % BLOCK_ROWS]
            cells += [self.cell(r, column) for r in range(max(rows[0], self._in_blocks), rows[-1] + 1)]
            del cells[len(rows) :]
            return cells
        return [self.cell(r, column) for r in rows]

    def unless_plain(self, is_plain: Callable[[str], object]) -> Iterator[tuple[int, list[Cell]]]:
        """Each row with its number, but for blocks in which every column, as one text, `is_plain`."""
        for k, block in enumerate(self._blocks):
            if not all(isinstance(own, array) or (isinstance(own, str) and is_plain(own)) for own in block):
                yield from enumerate(self[k * BLOCK_ROWS : (k + 1) * BLOCK_ROWS], k * BLOCK_ROWS)
        yield from enumerate(self._tail, self._in_blocks)


def joined(cells: Sequence[Cell]) -> str | None:
    """The cells with a zero byte between them, if they are all texts that hold none."""
    try:
        text = _BETWEEN.join(cells)  # type: ignore[arg-type]
    except TypeError:
        return None
    return text if text.count(_BETWEEN) == len(cells) - 1 else None


def _packed(cells: tuple[Cell, ...]) -> _Column:
    if (text := joined(cells)) is not None:
        return text
    kinds = set(map(type, cells))
    if kinds <= {float, str} and not any(cell for cell in cells if type(cell) is str):
        return array("d", [cell if isinstance(cell, float) else nan for cell in cells])
    return cells


def _unpacked(block: list[_Column], column: int) -> Sequence[Cell]:
    if column >= len(block):
        return [""] * BLOCK_ROWS
    packed = block[column]
    if isinstance(packed, str):
        return packed.split(_BETWEEN)
    return [value if value == value else "" for value in packed] if isinstance(packed, array) else packed
