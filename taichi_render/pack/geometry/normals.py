"""Vertex normals for meshes that have none, split at creases."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from taichi_render.normals import corner_angles, summed_normals
from taichi_render.rows import Indices, bounds_of, number_rows, sum_rows, unit_rows

Floats = NDArray[np.float32]

_PAIRS_AT_ONCE = 1 << 21


def _sum_by(groups: Indices, rows: NDArray[Any], count: int) -> Floats:
    return sum_rows(rows, groups, count, np.float32)


def _face_normals_and_weights(
    positions: Floats, faces: Indices, polygons: Indices | None, points: Indices, weighting: str
) -> tuple[Floats, Floats]:
    """Each triangle's polygon's normal, and the weight of each corner."""
    scale = np.float32(1 / max(float(np.ptp(bounds_of(positions), axis=0).max()), 1e-30))
    corners = [(positions[column] - positions[faces[:, 0]]) * scale for column in faces.T]
    normals = np.cross(corners[1], corners[2])
    if weighting == "angle":
        weights = corner_angles(corners, np.sqrt(np.einsum("ij,ij->i", normals, normals))).ravel()
    elif polygons is None:
        weights = np.ones(faces.size, np.float32)
    else:  # a polygon counts once at a vertex, however many of its triangles meet there
        _, meeting = number_rows(np.repeat(polygons, 3), points)
        weights = (1 / np.bincount(meeting)).astype(np.float32)[meeting]
    if polygons is not None:
        normals = _sum_by(polygons, normals, 0)[polygons]
    return unit_rows(normals), weights


def _sum_within_crease(
    points: Indices, normals: Floats, weights: Floats, least_cos: float
) -> Floats:
    """For corners sorted by point: the sum over those at the same point that are no crease away."""
    first = np.searchsorted(points, points, side="left")
    counts = np.searchsorted(points, points, side="right") - first
    ends = np.cumsum(counts)
    cuts = np.searchsorted(ends, np.arange(_PAIRS_AT_ONCE, ends[-1], _PAIRS_AT_ONCE))
    sums = np.empty_like(normals)
    for corners in np.split(np.arange(len(points)), np.unique(cuts)):
        own = np.repeat(np.arange(len(corners)), counts[corners])
        pair_starts = np.cumsum(counts[corners]) - counts[corners]
        other = (first[corners] - pair_starts)[own] + np.arange(len(own))
        neighbours = normals[other]
        joined = np.einsum("ij,ij->i", normals[corners][own], neighbours) >= least_cos
        sums[corners] = _sum_by(own, neighbours * (weights[other] * joined)[:, None], len(corners))
    return sums


def vertex_normals(
    positions: Floats, faces: Indices, polygons: Indices | None, crease_angle: float,
    weighting: str, parts: Indices | None = None,
) -> tuple[Indices, Indices, Floats]:  # fmt: skip
    """Vertices at one position, and in one of the `parts`, count as one. A crease splits them.

    Returns the old vertex of each new one, the faces in new vertices, and the normals.
    """
    columns = (positions + np.float32(0)).T  # −0 becomes 0
    point_rows, point_of_vertex = number_rows(*columns, *([] if parts is None else [parts]))
    points = point_of_vertex[faces].ravel()
    face_normals, weights = _face_normals_and_weights(positions, faces, polygons, points, weighting)
    sums = summed_normals(
        face_normals, weights.reshape(-1, 3), points.reshape(-1, 3), len(point_rows)
    )
    smooth = unit_rows(sums).astype(np.float32)
    sources, normals = np.arange(len(positions)), smooth[point_of_vertex]
    if crease_angle >= 180:
        return sources, faces, normals

    # Faces that are all within half the angle of their mean have no crease between them.
    creased, has_area = np.zeros(len(smooth), bool), face_normals.any(axis=1)
    for corner in range(3):
        cosines = np.einsum("ij,ij->i", face_normals, smooth[points[corner::3]])
        beyond = has_area & (cosines < math.cos(math.radians(crease_angle) / 2))
        creased[points[corner::3][beyond]] = True
    corners = np.flatnonzero(creased[points])
    if not len(corners):
        return sources, faces, normals
    corners = corners[np.argsort(points[corners], kind="stable")]
    least_cos = math.cos(math.radians(crease_angle)) - 1e-6
    split = _sum_within_crease(
        points[corners], face_normals[corners // 3], weights[corners], least_cos
    )
    old_vertices = faces.ravel()[corners]
    rows, numbers = number_rows(old_vertices, *split.T)

    kept = ~creased[point_of_vertex]
    new_faces = (np.cumsum(kept, dtype=np.int32) - 1)[faces]
    new_faces.ravel()[corners] = np.count_nonzero(kept) + numbers
    sources = np.concatenate([sources[kept], old_vertices[rows]])
    return sources, new_faces, np.concatenate([normals[kept], unit_rows(split[rows])])
