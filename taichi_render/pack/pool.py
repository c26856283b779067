"""Many small arrays laid end to end in one."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike, NDArray

from taichi_render.errors import SceneError
from taichi_render.kernels.lang.arrays import aligned_zeros

_MOST_ELEMENTS = 2**31 - 1


class Pool:
    def __init__(self, contents: str, dtype: DTypeLike, alignment: int = 1) -> None:
        """Each part starts at a multiple of `alignment`."""
        self._contents, self._dtype, self._alignment = contents, dtype, alignment
        self._parts: list[NDArray[Any]] = []
        self._size = 0

    def add(self, values: ArrayLike) -> int:
        """Append the values, and return the index of the first."""
        part = np.asarray(values, self._dtype).ravel()
        padding = np.zeros(-part.size % self._alignment, self._dtype)
        start, self._size = self._size, self._size + part.size + padding.size
        if self._size > _MOST_ELEMENTS:
            raise SceneError(f"the scene's {self._contents} take more than 8 GiB")
        self._parts += [part, padding]
        return start

    def joined(self) -> NDArray[Any]:
        whole = aligned_zeros((self._size,), self._dtype)
        return np.concatenate(self._parts, out=whole) if self._parts else whole
