"""Vertex normals: the weighted sum of the normals of the faces round a vertex.

Readers put these into scenes, and checkpoints hash them. So the order of the arithmetic must stay.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from taichi_render.rows import Indices, sum_rows


def corner_angles(corners: Sequence[NDArray[Any]], twice_areas: NDArray[Any]) -> NDArray[Any]:
    """(faces, 3), from the positions of the faces' first corners, their second and their third."""
    along = [
        np.einsum("ij,ij->i", corners[i - 1] - corners[i], corners[i - 2] - corners[i])
        for i in range(3)
    ]
    return np.asarray(np.arctan2(twice_areas[:, None], np.stack(along, axis=1)))


def summed_normals(
    face_normals: NDArray[Any], weights: NDArray[Any], fans: Indices, count: int
) -> NDArray[Any]:
    """For each of `count` fans. `weights` and `fans` have a column for each corner of a face."""
    sums = np.zeros((count, 3))
    for weight, fan in zip(weights.T, fans.T, strict=True):
        sums += sum_rows(face_normals * weight[:, None], fan, count)
    return sums
