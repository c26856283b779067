"""Catmull–Clark and Loop subdivision surfaces, with creases of any sharpness.

The rules are those of DeRose, Kass and Truong, "Subdivision surfaces in character animation"
(1998). Data with seams, such as UVs, is subdivided as a cage of its own whose boundaries are the
seams; its faces come out in the same order as those of the positions.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from taichi_render.formats.polygons import Integers
from taichi_render.formats.subdivision.cage import INFINITELY_SHARP, Cage
from taichi_render.formats.subdivision.normals import limit_normals
from taichi_render.formats.subdivision.rules import Scheme, limit_points, refined
from taichi_render.rows import compact_positions

__all__ = [
    "INFINITELY_SHARP",
    "Cage",
    "Scheme",
    "limit_normals",
    "limit_points",
    "loop_surface",
    "refined",
]


def loop_surface(vertices: NDArray[Any], faces: Integers, levels: int) -> dict[str, Any]:
    """The keys of a `Mesh` on the limit surface, by Warren's weights as in pbrt.

    The caller checks the indices, and that `len(faces) * 4**levels` triangles are not too many.
    """
    cage = Cage.of(vertices, np.full(len(faces), 3), np.ravel(faces))
    cage = refined(cage, "warren", levels)
    points = limit_points(cage, "warren")
    normals = limit_normals(cage, "warren", points)
    owners = np.zeros(len(normals.rows), np.intp)
    owners[normals.indices] = cage.indices
    return {
        "vertices": compact_positions(points[owners]),
        "faces": normals.indices.reshape(-1, 3).astype(np.int32),
        "normals": normals.rows,
    }
