"""Accessors as arrays: interleaved, sparse and quantized."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from taichi_render.formats.gltf.buffers import Buffers
from taichi_render.formats.gltf.entries import Entry

# An accessor with no buffer view takes no room in the file, whatever its count.
MAX_ELEMENTS_WITHOUT_DATA = 1 << 20

_INDEX_TYPES = {5121: "<u1", 5123: "<u2", 5125: "<u4"}
_COMPONENT_TYPES = {5120: "<i1", 5122: "<i2", 5126: "<f4", **_INDEX_TYPES}
_WIDTHS = {"SCALAR": 1, "VEC2": 2, "VEC3": 3, "VEC4": 4, "MAT4": 16}


class Accessors:
    """Decodes each accessor once, so that the meshes that use it share one array."""

    def __init__(self, buffers: Buffers) -> None:
        self.buffers = buffers
        self._floats: dict[str, NDArray[np.float32]] = {}

    def floats(
        self, owner: Entry, key: str, widths: tuple[int, ...], count: int | None = None
    ) -> NDArray[np.float32]:
        """The rows of the accessor at `key`. It must have one of `widths`, and `count` rows."""
        accessor = _checked(owner, key, widths, count)
        if accessor.path not in self._floats:
            self._floats[accessor.path] = to_floats(accessor, self._rows(accessor, count))
        return self._floats[accessor.path]

    def indices(self, primitive: Entry) -> NDArray[Any]:
        accessor = _checked(primitive, "indices", (1,), None)
        accessor.choice("componentType", _INDEX_TYPES)
        return self._rows(accessor, None).ravel()

    def _rows(self, accessor: Entry, known_count: int | None) -> NDArray[Any]:
        dtype = np.dtype(accessor.choice("componentType", _COMPONENT_TYPES))
        shape = (accessor.integer("count"), accessor.choice("type", _WIDTHS))
        if "bufferView" in accessor:
            rows = self._stored(accessor, shape, dtype)
        elif known_count is not None or shape[0] <= MAX_ELEMENTS_WITHOUT_DATA:
            rows = np.zeros(shape, dtype)
        else:
            limit = f"{MAX_ELEMENTS_WITHOUT_DATA:,}"
            raise accessor.error(f"with no buffer view it may have at most {limit} elements")
        return self._patched(rows, accessor.child("sparse")) if "sparse" in accessor else rows

    def _stored(self, owner: Entry, shape: tuple[int, int], dtype: np.dtype[Any]) -> NDArray[Any]:
        data, start = self.buffers.view(owner), owner.integer("byteOffset", 0)
        row_size = shape[1] * dtype.itemsize
        stride = owner.follow("bufferView", "bufferViews").integer("byteStride", 0) or row_size
        if stride < row_size:
            raise owner.error(f"its elements take {row_size} bytes, but byteStride is {stride}")
        if shape[0] == 0:
            return np.zeros(shape, dtype)
        if start + (shape[0] - 1) * stride + row_size > len(data):
            raise owner.error(
                f"a buffer view of {len(data):,} bytes cannot hold {shape[0]:,} elements"
            )
        return np.ndarray(shape, dtype, data, start, (stride, dtype.itemsize))

    def _patched(self, rows: NDArray[Any], sparse: Entry) -> NDArray[Any]:
        count, source = sparse.integer("count"), sparse.child("indices")
        index_type = np.dtype(source.choice("componentType", _INDEX_TYPES))
        indices = self._stored(source, (count, 1), index_type).ravel()
        if count and indices.max() >= len(rows):
            raise sparse.error(f"it replaces element {indices.max()}, but there are {len(rows)}")
        patched = rows.copy()
        patched[indices] = self._stored(sparse.child("values"), (count, rows.shape[1]), rows.dtype)
        return patched


def _checked(owner: Entry, key: str, widths: tuple[int, ...], count: int | None) -> Entry:
    accessor = owner.follow(key, "accessors")
    if accessor.choice("type", _WIDTHS) not in widths:
        expected = " or ".join(name for name, width in _WIDTHS.items() if width in widths)
        raise owner.error(f"'{key}' must be {expected}, but {accessor.path} is not")
    if count is not None and accessor.integer("count") != count:
        raise owner.error(f"'{key}' has {accessor.integer('count'):,} elements, not {count:,}")
    return accessor


def to_floats(accessor: Entry, rows: NDArray[Any]) -> NDArray[np.float32]:
    """Normalized integers span 0..1, or −1..1 if they are signed; others keep their values."""
    values = np.require(rows, np.float32, ["C_CONTIGUOUS", "ALIGNED"])
    if rows.dtype.kind != "f" and accessor.flag("normalized"):
        values = np.maximum(values / np.float32(np.iinfo(rows.dtype).max), -1)
    return values
