"""The data after a PLY header, as a row of cells: the bytes of a binary file, or the numbers of
a text one. Through this one view both are cut into records by the same code.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from taichi_render.errors import SceneError
from taichi_render.formats.polygons import Integers
from taichi_render.formats.words import Source


class BinaryBody:
    def __init__(self, name: str, data: bytes, start: int) -> None:
        self.name, self._start = name, start
        self._data = memoryview(data)[start:]

    def __len__(self) -> int:
        return len(self._data)

    def cells(self, dtype: np.dtype[Any]) -> int:
        """How many cells a value takes."""
        return dtype.itemsize

    def values(self, dtype: np.dtype[Any]) -> NDArray[Any]:
        """The value that starts at each cell; these overlap, and nothing is copied."""
        return np.ndarray(max(len(self) - dtype.itemsize + 1, 0), dtype, self._data, strides=1)

    def place(self, cell: int) -> str:
        return f"{self.name}, byte {self._start + cell:,}"

    def is_padding(self, start: int) -> bool:
        """Whether there is nothing of substance from this cell on."""
        return not bytes(self._data[start:]).strip(b"\0\r\n\t \x1a")

    def check_records(self, starts: Integers, first: int, total: int) -> None:
        """Bytes have no structure to check the records against."""


class TextBody:
    def __init__(self, name: str, text: bytes, start: int) -> None:
        self.name, self._source, self._start = name, Source(name, text), start
        numbers, line_starts, count = [np.empty(0)], [np.empty(0, dtype=np.intp)], 0
        for words in self._source.blocks(start):
            numbers.append(words.numbers(np.arange(len(words))))
            line_starts.append(count + words.line_heads)
            count += len(words)
        self._numbers, self._line_starts = np.concatenate(numbers), np.concatenate(line_starts)

    def __len__(self) -> int:
        return len(self._numbers)

    def cells(self, dtype: np.dtype[Any]) -> int:
        return 1

    def values(self, dtype: np.dtype[Any]) -> NDArray[Any]:
        return self._numbers

    def place(self, cell: int) -> str:
        for words in self._source.blocks(self._start):
            if cell < len(words):
                return self._source.place(words.offsets(cell))
            cell -= len(words)
        return self._source.place(len(self._source.text.rstrip()))

    def is_padding(self, start: int) -> bool:
        return start == len(self)

    def check_records(self, starts: Integers, first: int, total: int) -> None:
        """Where there is a line for each of the `total` records, each must fill its own.

        `starts` are the cells at which the records from number `first` on begin.
        """
        if len(self._line_starts) == total:
            expected = np.append(self._line_starts, len(self))[first : first + len(starts)]
            if (wrong := np.flatnonzero(starts != expected)).size:
                place = self.place(int(self._line_starts[first + wrong[0] - 1]))
                raise SceneError(
                    f"{place}: the numbers here are not those that the header declares"
                )


Body = BinaryBody | TextBody
