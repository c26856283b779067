"""Arrays of records, with the same field names in NumPy and in kernels.

Taichi's ndarrays cannot hold structs, so a record is a row of 32-bit words. On the host
`Vertex.zeros(n)["position"]` fills a column; in a kernel `scene.vertices[i].position` loads it.
"""

import inspect
from collections.abc import Mapping, Sequence
from typing import Any, ClassVar, Self

import numpy as np
import taichi as ti
from numpy.typing import NDArray

from taichi_render.kernels.lang import compiler
from taichi_render.kernels.lang.arrays import aligned_zeros
from taichi_render.kernels.lang.compiler import (
    CompileTimeObject,
    Expression,
    assign,
    components,
    element,
    vector,
)


def _numpy_field(name: str, kind: Any) -> tuple[str, type, tuple[int, ...]]:
    scalar = getattr(kind, "dtype", kind)
    shape = tuple(kind.get_shape()) if scalar is not kind else ()
    return name, np.float32 if scalar == ti.f32 else np.int32, shape


class Record(CompileTimeObject):
    """Subclasses list their fields as annotations. An instance reads one row, field by field."""

    dtype: ClassVar[np.dtype[np.void]]
    size: ClassVar[int]
    """In words. SIMD lanes load a record soonest if this is a multiple of `QUARTET`."""
    kinds: ClassVar[tuple[Any, ...]]
    """Of each word."""

    def __init_subclass__(cls, size: int | None = None) -> None:
        owners = reversed(cls.__mro__[: cls.__mro__.index(Record)])
        fields = [
            _numpy_field(*f) for each in owners for f in inspect.get_annotations(each).items()
        ]
        used = np.dtype(fields).itemsize // 4
        cls.size = size or used
        cls.dtype = np.dtype(fields + ([("padding", np.int32, (size - used,))] if size else []))
        cls.kinds = tuple(
            ti.f32 if field.base == np.float32 else ti.i32
            for field in (cls.dtype[name] for name in cls.dtype.names or ())
            for _ in range(field.itemsize // 4)
        )

    @classmethod
    def zeros(cls, count: int) -> NDArray[np.void]:
        return aligned_zeros((count,), cls.dtype)

    @classmethod
    def from_fields(cls, rows: Sequence[Mapping[str, Any]]) -> NDArray[np.void]:
        """Fields that a row leaves out are zero."""
        records = cls.zeros(len(rows))
        for index, row in enumerate(rows):
            for name, value in row.items():
                records[name][index] = value
        return records

    @classmethod
    def offset(cls, name: str) -> int:
        """Where a field starts, in words."""
        assert cls.dtype.fields is not None
        return int(cls.dtype.fields[name][1]) // 4

    def __init__(self, words: Expression) -> None:
        self.words = words

    def __getattr__(self, name: str) -> Expression:
        if name not in (self.dtype.names or ()):
            raise AttributeError(f"{type(self).__name__} has no field '{name}'")
        field, start = self.dtype[name], self.offset(name)
        values = compiler.builder.words(self.words, start, field.itemsize // 4, self.kinds)
        if field.ndim == 2:
            width = field.shape[1]
            values = [values[row : row + width] for row in range(0, len(values), width)]
        return vector(values) if field.ndim else values[0]

    def local_copy(self) -> Self:
        """A copy that a kernel may change. The record's size must be a power of two."""
        return type(self)(compiler.builder.room_for(self.words))

    def store(self, name: str, value: Expression) -> None:
        """Change a field. A single integer may also simply be assigned to."""
        field = self.dtype[name]
        for i, scalar in enumerate(components(value) if field.ndim else [value]):
            is_float = field.base == np.float32
            word = ti.bit_cast(ti.cast(scalar, ti.f32 if is_float else ti.i32), ti.i32)
            assign(element(self.words, self.offset(name) + i), word)


class FirstRow(CompileTimeObject):
    """The words of an array's first record, which are in reach in any scope and any routine."""

    def __init__(self, array: Expression) -> None:
        self.array = array

    def __getitem__(self, word: Expression) -> Expression:
        return compiler.scalars.element(compiler.scalars.element(self.array, 0), word)


class Records(CompileTimeObject):
    """A kernel's view of an array of records."""

    def __init__(self, layout: type[Record], array: Expression) -> None:
        self.layout, self.array = layout, array

    def __getitem__(self, index: Expression) -> Any:
        return self.layout(compiler.builder.row(self.array, index))
