"""The rows of a table that is too long to be held as lists."""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple, overload

import numpy as np

from sdif.numerics.arrays import Array
from sdif.numerics.pieces import pieces


class Block(NamedTuple):
    """Some rows, by column: those `before` the `numbers`, and those `after`. A number that is not finite is no cell."""

    before: list[Sequence[object]]
    numbers: Array
    after: list[Sequence[object]]

    def rows(self) -> list[list[object]]:
        """With None for no cell."""
        cells = self.numbers.tolist()
        for row, column in np.argwhere(~np.isfinite(self.numbers)).tolist():
            cells[row][column] = None
        return [
            [*(own[k] for own in self.before), *row, *(own[k] for own in self.after)] for k, row in enumerate(cells)
        ]


class LongTable(Sequence[list[object]]):
    """`make` gives the rows of a slice, which have `width` cells each."""

    def __init__(self, size: int, width: int, make: Callable[[slice], Block]) -> None:
        self.size, self.width, self.make = size, width, make

    def __len__(self) -> int:
        return self.size

    @overload
    def __getitem__(self, index: int) -> list[object]: ...
    @overload
    def __getitem__(self, index: slice) -> list[list[object]]: ...
    def __getitem__(self, index: int | slice) -> list[object] | list[list[object]]:
        if isinstance(index, slice):
            return self.make(index).rows()
        row = range(self.size)[index]
        return self.make(slice(row, row + 1)).rows()[0]

    def __iter__(self) -> Iterator[list[object]]:
        for block in self.blocks():
            yield from block.rows()

    def blocks(self) -> Iterator[Block]:
        """All rows, a piece at a time."""
        return map(self.make, pieces(self.size, self.width))
