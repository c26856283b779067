"""The polygons of a PLY file, from its faces and its triangle strips."""

import numpy as np
from numpy.typing import NDArray

from taichi_render.errors import SceneError
from taichi_render.formats.ply.records import Records
from taichi_render.formats.polygons import Integers, run_holding, run_starts

_RESTART = -1


def read_faces(faces: Records, vertex_count: int) -> tuple[Integers, NDArray[np.int32]]:
    """The number of corners of each polygon, and the vertex at each corner."""
    return _read_indices(faces, 0, vertex_count)


def read_strips(strips: Records, vertex_count: int) -> tuple[Integers, NDArray[np.int32]]:
    """As `read_faces`. In a strip every second triangle is reversed, and −1 starts another."""
    counts, indices = _read_indices(strips, _RESTART, vertex_count)
    indices = np.insert(indices, run_starts(counts), _RESTART)
    places = np.arange(len(indices))
    since_restart = places - np.maximum.accumulate(np.where(indices == _RESTART, places, 0))
    last = np.flatnonzero(since_restart >= 3)
    reversed_ = 1 - since_restart[last] % 2
    a, b, c = indices[last - 2 + reversed_], indices[last - 1 - reversed_], indices[last]
    # Strips are joined, and turned, by triangles that repeat a vertex.
    triangles = np.stack([a, b, c], axis=1)[(a != b) & (b != c) & (c != a)]
    return np.full(len(triangles), 3), triangles.ravel()


def _read_indices(
    records: Records, lowest: int, vertex_count: int
) -> tuple[Integers, NDArray[np.int32]]:
    wanted = records.find("vertex_indices", "vertex_index", "vertex_ids", is_list=True)
    if wanted is None:
        element = records.element
        raise SceneError(f"{element.place}: '{element.name}' has no list 'vertex_indices'")
    counts, indices = records.lists(wanted)
    valid = (indices >= lowest) & (indices < vertex_count)
    if indices.dtype.kind == "f":
        valid &= indices == np.floor(indices)
    if not valid.all():
        item = valid.argmin()
        cause = f"uses vertex {indices[item]:.15g}, but they are numbered 0 to {vertex_count - 1}"
        raise records.error(run_holding(counts, item), cause)
    return counts, indices.astype(np.int32)
