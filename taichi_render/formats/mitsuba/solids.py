"""Triangles, with Mitsuba's UVs, for the shapes that we lack or map in another way."""

import numpy as np
from numpy.typing import NDArray

from taichi_render.formats.mitsuba.meshes import Arrays

# The polygon then lies within 0.008% of the circle's radius.
_SEGMENTS = 256
_DISK_RINGS = 16
# For each face of the cube, its normal and the way that its u runs.
_CUBE_FACES = (
    ((0, -1, 0), (0, 0, 1)),
    ((0, 1, 0), (-1, 0, 0)),
    ((1, 0, 0), (0, 1, 0)),
    ((0, 0, 1), (0, 1, 0)),
    ((-1, 0, 0), (0, 1, 0)),
    ((0, 0, -1), (0, -1, 0)),
)


def _grid(columns: int, rows: int) -> tuple[NDArray[np.float64], NDArray[np.int64]]:
    """UVs over the unit square, and triangles that are counter-clockwise in it."""
    u, v = np.meshgrid(np.linspace(0, 1, columns + 1), np.linspace(0, 1, rows + 1))
    first = np.arange(u.size).reshape(u.shape)[:-1, :-1].ravel()
    above = columns + 1
    faces = np.add.outer(first, [0, 1, above + 1, 0, above + 1, above])
    return np.column_stack([u.ravel(), v.ravel()]), faces.reshape(-1, 3)


def _circle(turns: NDArray[np.float64]) -> NDArray[np.float64]:
    angles = 2 * np.pi * (turns % 1)  # so that the seam closes exactly
    return np.column_stack([np.cos(angles), np.sin(angles), np.zeros_like(angles)])


def cube() -> Arrays:
    """From −1 to 1. On each face v runs along u × normal, so down an upright picture."""
    uvs, faces = _grid(1, 1)
    vertices = [
        normal + (2 * uvs - 1) @ np.array([along_u, np.cross(along_u, normal)])
        for normal, along_u in _CUBE_FACES
    ]
    return {
        "vertices": np.concatenate(vertices),
        "faces": np.concatenate([faces[:, ::-1] + 4 * side for side in range(6)]),
        "uvs": np.tile(uvs, (6, 1)),
        "smooth": False,
    }


def cylinder() -> Arrays:
    """An open tube of radius 1 from z = 0 to 1; u runs round it and v along it."""
    uvs, faces = _grid(_SEGMENTS, 1)
    normals = _circle(uvs[:, 0])
    vertices = normals + uvs[:, 1:] * (0, 0, 1)
    return {"vertices": vertices, "faces": faces, "uvs": uvs, "normals": normals}


def polar_disk() -> Arrays:
    """The unit disk, facing +z; u is the radius and v runs round it."""
    uvs, faces = _grid(_DISK_RINGS, _SEGMENTS)
    vertices = uvs[:, :1] * _circle(uvs[:, 1])
    at_centre = (uvs[faces, 0] == 0).sum(axis=1) == 2
    return {"vertices": vertices, "faces": faces[~at_centre], "uvs": uvs, "smooth": False}
