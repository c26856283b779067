"""Triangles, with Mitsuba's UVs, for the shapes that we lack or map in another way."""

import numpy as np

from taichi_render.formats.quadrics import SEGMENTS, Arrays, circle, grid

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


def cube() -> Arrays:
    """From −1 to 1. On each face v runs along u × normal, so down an upright picture."""
    uvs, faces = grid(1, 1)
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
    # Not that of `quadrics`: its last bits differ, and checkpoints hold a hash of these.
    uvs, faces = grid(SEGMENTS, 1)
    normals = circle(uvs[:, 0])
    vertices = normals + uvs[:, 1:] * (0, 0, 1)
    return {"vertices": vertices, "faces": faces, "uvs": uvs, "normals": normals}


def polar_disk() -> Arrays:
    """The unit disk, facing +z; u is the radius and v runs round it."""
    uvs, faces = grid(_DISK_RINGS, SEGMENTS)
    vertices = uvs[:, :1] * circle(uvs[:, 1])
    at_centre = (uvs[faces, 0] == 0).sum(axis=1) == 2
    return {"vertices": vertices, "faces": faces[~at_centre], "uvs": uvs, "smooth": False}
