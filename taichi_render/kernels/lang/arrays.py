"""Arrays that kernels read and write: NumPy's own memory on the CPU, and a copy on a GPU."""

from typing import Any

import numpy as np
import taichi as ti
from numpy.typing import DTypeLike, NDArray

# Whole vectors are loaded with instructions that need their natural alignment.
ALIGNMENT = 256
_LONGEST_ELEMENT = 256
"""In words. Even an empty array has room for one element, which a kernel may load and ignore."""


def aligned_zeros(shape: tuple[int, ...], dtype: DTypeLike) -> NDArray[Any]:
    size = int(np.prod(shape)) * np.dtype(dtype).itemsize
    memory = np.zeros(size + ALIGNMENT, np.uint8)
    start = -memory.ctypes.data % ALIGNMENT
    return memory[start : start + size].view(dtype).reshape(shape)


class Array:
    """Only 32-bit words. Each kernel says of what type it takes the elements to be."""

    def __init__(self, on_host: bool) -> None:
        self._on_host = on_host
        self.words: Any = None
        """A NumPy array on the host, otherwise one of Taichi's."""

    def write(self, values: NDArray[Any]) -> None:
        """On the host, kernels may then change `values` itself."""
        assert values.dtype.kind == "V" or values.dtype.itemsize == 4
        self._dtype, self._shape = values.dtype, values.shape
        words = np.ascontiguousarray(values).reshape(-1).view(np.int32)
        self._size = len(words)
        if not len(words):
            words = aligned_zeros((_LONGEST_ELEMENT,), np.int32)
        if not self._on_host:
            if self.words is None or self.words.shape != words.shape:
                self.words = None  # frees the old one first
                self.words = ti.ndarray(ti.i32, len(words))
            self.words.from_numpy(words)
        elif words.ctypes.data % ALIGNMENT:
            self.words = aligned_zeros(words.shape, np.int32)
            self.words[:] = words
        else:
            self.words = words

    def read(self) -> NDArray[Any]:
        """In the type and shape that were written. On the host, later launches change it."""
        words: NDArray[Any] = self.words if self._on_host else self.words.to_numpy()
        return words[: self._size].view(self._dtype).reshape(self._shape)
