"""A mesh primitive's triangles and vertex attributes, as the file stores them."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from taichi_render.formats.gltf.accessors import Accessors
from taichi_render.formats.gltf.draco import decode_draco
from taichi_render.formats.gltf.entries import Entry

Rows = NDArray[np.float32]

_MODES = {0: "points", 1: "lines", 2: "lines", 3: "lines", 4: "list", 5: "strip", 6: "fan"}
_WIDTHS = {
    "POSITION": (3,),
    "NORMAL": (3,),
    "TANGENT": (4,),
    "TEXCOORD": (2,),
    "COLOR": (3, 4),
    "JOINTS": (4,),
    "WEIGHTS": (4,),
}


def is_points(primitive: Entry) -> bool:
    return primitive.choice("mode", _MODES, 4) == "points"


def stated_triangles(primitive: Entry) -> int:
    """About how many triangles or points the primitive claims, found without decoding anything."""
    mode, attributes = primitive.choice("mode", _MODES, 4), primitive.child("attributes")
    if mode == "lines":
        primitive.warn("lines have no area, and are left out")
        return 0
    if "POSITION" not in attributes:
        primitive.warn("a primitive with no POSITION is left out")
        return 0
    owner, key = (primitive, "indices") if "indices" in primitive else (attributes, "POSITION")
    corners = owner.follow(key, "accessors").integer("count")
    if mode == "points":
        return corners
    if corners < 3 or (mode == "list" and corners % 3):
        primitive.warn("vertices that do not make a whole triangle are left out")
    return corners // 3 if mode == "list" else max(corners - 2, 0)


class Primitive:
    """Attributes are decoded when they are asked for."""

    def __init__(self, entry: Entry, accessors: Accessors) -> None:
        self.entry = entry
        self._attributes = entry.child("attributes")
        self._accessors = accessors
        self._decoded: dict[str, Rows] = {}
        faces = None
        if unpacked := decode_draco(entry, accessors.buffers):
            faces, self._decoded = unpacked
        self.vertex_count = len(self._read("POSITION", None))
        if faces is None or is_points(entry):
            indices = (
                accessors.indices(entry) if "indices" in entry else np.arange(self.vertex_count)
            )
            faces = _triangles(indices, entry.choice("mode", _MODES, 4))
        if faces.size and faces.max() >= self.vertex_count:
            raise entry.error(f"it uses vertex {faces.max()}, but has {self.vertex_count:,}")
        self.faces = faces.astype(np.int32)

    def __contains__(self, name: str) -> bool:
        return name in self._attributes

    def attribute(self, name: str) -> Rows:
        return self._read(name, self.vertex_count)

    def _read(self, name: str, count: int | None) -> Rows:
        widths = _WIDTHS[name.partition("_")[0]]
        rows = self._decoded.get(name)
        if rows is None:
            return self._accessors.floats(self._attributes, name, widths, count)
        if rows.ndim != 2 or rows.shape[1] not in widths or count not in (None, len(rows)):
            raise self.entry.error(f"the compressed '{name}' has the wrong shape, {rows.shape}")
        return rows

    def morphed(self, name: str, weights: tuple[float, ...]) -> Rows:
        """An attribute plus the weighted displacements of the morph targets."""
        rows = original = self.attribute(name)
        for weight, target in zip(weights, self.entry.children("targets"), strict=False):
            if weight and name in target:
                widths = (3,) if name == "TANGENT" else (rows.shape[1], min(rows.shape[1], 3))
                displacements = self._accessors.floats(target, name, widths, len(rows))
                if rows is original:
                    rows = rows.copy()
                rows[:, : displacements.shape[1]] += weight * displacements
        return rows


def _triangles(indices: NDArray[Any], mode: str) -> NDArray[Any]:
    if mode == "points":
        return indices[:, None]
    if mode == "list":
        return indices[: len(indices) // 3 * 3].reshape(-1, 3)
    first = np.arange(len(indices) - 2)
    if mode == "fan":
        return indices[np.column_stack([first + 1, first + 2, np.zeros_like(first)])]
    odd = first % 2
    faces = indices[np.column_stack([first, first + 1 + odd, first + 2 - odd])]
    # Exporters join strips by repeating a vertex, which gives triangles of no area.
    joined: NDArray[Any] = faces[(faces != np.roll(faces, 1, axis=1)).all(axis=1)]
    return joined
