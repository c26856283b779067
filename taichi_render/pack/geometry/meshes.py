"""Every shape made of triangles, in one form."""

import functools
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from taichi_render.rows import bounds_of, unit_rows

_MOST_FACES_CHECKED = 4096
_SQUARE = np.array([[-1, -1], [1, -1], [1, 1], [-1, 1]], np.float32)


@dataclass(eq=False)
class TriangleMesh:
    positions: NDArray[np.floating]
    """In float64 only where float32 would lose its detail."""
    faces: NDArray[np.int32]
    polygons: NDArray[np.int32] | None = None
    """The polygon of each triangle, numbered from 0; None where each is its own."""
    attributes: dict[str, NDArray[np.float32]] = field(default_factory=dict)
    """Those of `VERTEX_ATTRIBUTES` that it has; and `changes`, the way that each vertex goes while
    the shutter is open."""

    @functools.cached_property
    def has_vertex_alpha(self) -> bool:
        return "colors" in self.attributes and bool((self.attributes["colors"][:, 3:] < 1).any())

    @functools.cached_property
    def is_curved(self) -> bool:
        """Whether the normals differ within a face. A large mesh's are taken to."""
        normals = self.attributes.get("normals")
        if normals is None or len(self.faces) > _MOST_FACES_CHECKED:
            return normals is not None
        return bool(self.curved_faces().any())

    def curved_faces(self) -> NDArray[np.bool_]:
        normals = self.attributes["normals"][self.faces.T]
        return np.asarray((np.ptp(normals, axis=0) > 1e-4).any(axis=1))

    @functools.cached_property
    def bounds(self) -> NDArray[np.float64]:
        """(low and high, 3)."""
        if "changes" not in self.attributes:
            return bounds_of(self.positions)
        return bounds_of(np.stack([self.positions, self.positions + self.attributes["changes"]]))


def _from_quads(corners: NDArray[np.float32]) -> TriangleMesh:
    quads = np.arange(len(corners), dtype=np.int32)
    faces = 4 * quads[:, None, None] + np.array([[0, 1, 2], [0, 2, 3]], np.int32)
    uvs = np.tile((_SQUARE + 1) / 2, (len(quads), 1)).astype(np.float32)
    return TriangleMesh(
        corners.reshape(-1, 3), faces.reshape(-1, 3), np.repeat(quads, 2), {"uvs": uvs}
    )


@functools.cache
def rectangle() -> TriangleMesh:
    return _from_quads(np.pad(_SQUARE, ((0, 0), (0, 1)))[None])


@functools.cache
def box() -> TriangleMesh:
    """Seen from outside, with +y up (or −z, on the top), each face has its texture upright."""
    x, y, z = np.eye(3, dtype=np.float32)
    sides = np.array([(x, y), (-x, y), (-z, y), (z, y), (x, -z), (x, z)])
    return _from_quads(_SQUARE @ sides + np.cross(sides[:, 0], sides[:, 1])[:, None])


@functools.lru_cache(maxsize=8)
def tessellated_sphere(segments: int) -> TriangleMesh:
    """Quads between circles of latitude, and triangles at the poles."""
    rings = max(segments // 2, 2)
    v, u = np.mgrid[0 : 1 : (rings + 1) * 1j, 0 : 1 : (segments + 1) * 1j]
    longitude, level = 2 * np.pi * (u % 1 - 0.5), np.sin(np.pi * v)
    level[[0, -1]] = 0  # exactly, so that the poles close
    points = np.stack(
        [level * np.sin(longitude), -np.cos(np.pi * v), level * np.cos(longitude)], -1
    )
    positions = unit_rows(points.reshape(-1, 3)).astype(np.float32)

    index = np.arange(len(positions), dtype=np.int32).reshape(rings + 1, segments + 1)
    quads = np.stack([index[:-1, :-1], index[:-1, 1:], index[1:, 1:], index[1:, :-1]], axis=-1)
    has_area = np.ones((rings, segments, 2), bool)
    has_area[0, :, 0] = has_area[-1, :, 1] = False
    faces = quads[:, :, [[0, 1, 2], [0, 2, 3]]][has_area]
    polygons = (np.flatnonzero(has_area) // 2).astype(np.int32)
    uvs = np.stack([u, v], axis=-1).reshape(-1, 2).astype(np.float32)
    return TriangleMesh(positions, faces, polygons, {"normals": positions, "uvs": uvs})
