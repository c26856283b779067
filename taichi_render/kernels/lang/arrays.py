"""Arrays that kernels read and write: NumPy's own memory on the CPU, and a copy on a GPU."""

import contextlib
import math
import mmap
import sys
from typing import TYPE_CHECKING, Any

import numpy as np
import taichi as ti
from numpy.typing import DTypeLike, NDArray

from taichi_render.kernels.lang import startup
from taichi_render.kernels.lang.scope import own_kernel
from taichi_render.kernels.lang.types import i32

# Whole vectors are loaded with instructions that need their natural alignment.
ALIGNMENT = 256
_LARGE_BYTES = 8 << 20
_LONGEST_ELEMENT = 256
"""In words. Even an empty array has room for one element, which a kernel may load and ignore."""


def _zero_bytes(size: int) -> NDArray[np.uint8]:
    """Large ones come straight from Linux, as its C library would keep them once they are freed."""
    if sys.platform == "linux" and size >= _LARGE_BYTES:
        with contextlib.suppress(OSError):  # NumPy then says if memory has run out
            memory = mmap.mmap(-1, size, mmap.MAP_PRIVATE)
            memory.madvise(mmap.MADV_HUGEPAGE)
            return np.frombuffer(memory, np.uint8)
    return np.zeros(size, np.uint8)


def aligned_zeros(shape: tuple[int, ...], dtype: DTypeLike) -> NDArray[Any]:
    size = math.prod(map(int, shape)) * np.dtype(dtype).itemsize
    memory = _zero_bytes(size + ALIGNMENT)
    start = -memory.ctypes.data % ALIGNMENT
    return memory[start : start + size].view(dtype).reshape(shape)


def aligned_copy(array: NDArray[Any]) -> NDArray[Any]:
    copy = aligned_zeros(array.shape, array.dtype)
    copy.view(np.int32)[...] = array.view(np.int32)  # NumPy would copy records field by field
    return copy


if TYPE_CHECKING:
    from taichi import Words
else:
    Words = ti.types.ndarray(ti.i32, 1)

_RECEIPT = 0x600DF00D


class DeviceWords(ti.ScalarNdarray):  # type: ignore[misc]  # Taichi is untyped
    def __init__(self, length: int) -> None:
        super().__init__(ti.i32, (length,))
        self._run = startup.present_run()

    def __del__(self) -> None:
        # After a restart, it would free the new array that has been given its address.
        if hasattr(self, "_run") and not sys.is_finalizing() and startup.is_running(self._run):
            super().__del__()


@own_kernel
def _download(words: Words, copy: Words, start: i32) -> None:
    for i in range(copy.shape[0]):
        copy[i] = _RECEIPT
        if i < copy.shape[0] - 1:
            copy[i] = words[start + i]


@own_kernel
def _upload(part: Words, words: Words, start: i32) -> None:
    for i in range(part.shape[0]):
        words[start + i] = part[i]


def compile_copies() -> None:
    """So that a GPU's first `read` or `write_part` need not."""
    _upload(np.zeros(1, np.int32), DeviceWords(1), 0)
    _download(DeviceWords(1), np.zeros(1, np.int32), 0)


class Array:
    """Only 32-bit words. Each kernel says of what type it takes the elements to be.

    Taichi never frees a GPU's arrays of vectors, so all of ours are arrays of integers.
    """

    def __init__(self, on_host: bool) -> None:
        self._on_host = on_host
        self.words: Any = None
        """A NumPy array on the host, otherwise one of Taichi's."""

    def write(self, values: NDArray[Any]) -> None:
        """On the host, kernels may then change `values` itself."""
        words = np.ascontiguousarray(values).reshape(-1).view(np.int32)
        if self._on_host and len(words) and not words.ctypes.data % ALIGNMENT:
            self._dtype, self._shape, self.words = values.dtype, values.shape, words
            return
        self.write_zeros(values.shape, values.dtype)
        if self._on_host:
            self.words[: len(words)] = words
        elif len(words):
            self.words.from_numpy(words)

    def write_part(self, start: int, values: NDArray[Any]) -> None:
        """From this word on."""
        part = np.ascontiguousarray(values).reshape(-1).view(np.int32)
        if self._on_host:
            self.words[start : start + len(part)] = part
        else:
            _upload(part, self.words, start)

    def write_zeros(self, shape: tuple[int, ...], dtype: DTypeLike) -> None:
        self._dtype, self._shape = np.dtype(dtype), shape
        assert self._dtype.kind == "V" or self._dtype.itemsize == 4
        length = self._length() or _LONGEST_ELEMENT
        if self._on_host:
            self.words = aligned_zeros((length,), np.int32)
        elif self.words is not None and self.words.shape == (length,):
            self.words.fill(0)
        else:
            self.words = None  # frees the old one first
            self.words = DeviceWords(length)

    def read(self, length: int | None = None, start: int = 0) -> NDArray[Any]:
        """In the type and shape that were written, or just so many words from `start` on.

        On the host, later launches change it. Taichi says nothing of a lost Vulkan device or a
        failed Metal command. So a copy ends with a word that only a kernel can have put there,
        and `RuntimeError` is raised without it.
        """
        words: NDArray[Any]
        count = self._length() if length is None else length
        if self._on_host:
            words = self.words[start:]
        else:
            _download(self.words, words := np.zeros(count + 1, np.int32), start)
            if words[-1] != _RECEIPT:
                raise RuntimeError("it has stopped running kernels")
        return words[:count] if length else words[:count].view(self._dtype).reshape(self._shape)

    def _length(self) -> int:
        return math.prod(self._shape) * self._dtype.itemsize // 4
