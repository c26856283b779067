"""Finding objects that overlap in one plane and face the same way, such as a poster and its wall.

Each object is probed at a few points, so a small overlap may go unnoticed.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from taichi_render.kernels.layouts import NONE, ObjectFlag, Shape
from taichi_render.pack.bvh.nearby import primitives_near
from taichi_render.pack.bvh.scene import SceneBvh
from taichi_render.pack.geometry.arrays import Geometry, spread_triangles
from taichi_render.pack.geometry.grading import edge_lengths
from taichi_render.rows import area_normals, rank_rows, unit_rows

_MOST_PROBES, _MOST_PER_OBJECT, _AT_ONCE = 1 << 15, 32, 1 << 12
_GAP = 2.0**-19
"""Of the coordinates and the edges. Faces that are farther apart need no rule."""
_LEAST_COSINE = 1 - 1e-5
_SPHERES = (Shape.SPHERE, Shape.POINTS)
_R2_STEPS = (0.7548776662, 0.5698402910)
# A disk is probed within the first triangle, and met as the second, on its way to a test of radius.
_IN_DISK = np.array([[1, 0, 0], [-0.5, 0.86, 0], [-0.5, -0.86, 0]])
_DISK_AXES = np.array([[0.0, 0, 0], [1, 0, 0], [0, 1, 0]])


def _normals(geometry: Geometry, objects: NDArray[Any], corners: NDArray[Any]) -> NDArray[Any]:
    """Of the fronts."""
    rows = geometry.objects[objects]
    is_placed = (rows["root"] != NONE) | (rows["shape"] != Shape.MESH)
    is_mirrored = is_placed & (np.linalg.det(rows["world_from_object"].astype(float)) < 0)
    is_flipped = (rows["flags"] & int(ObjectFlag.FLIPPED) != 0) != is_mirrored
    return np.asarray(unit_rows(area_normals(corners)) * np.where(is_flipped, -1, 1)[:, None])


def _probes(geometry: Geometry, flat: NDArray[Any]) -> tuple[Any, Any, Any]:
    """Their objects, points and normals."""
    count = min(_MOST_PROBES // len(flat), _MOST_PER_OBJECT)
    is_disk = geometry.objects["shape"][flat] == Shape.DISK
    owners, corners = spread_triangles(geometry, flat[~is_disk], count)
    disks = np.repeat(flat[is_disk], count)
    owners = np.concatenate([owners, disks])
    corners = np.concatenate([corners, geometry.in_world(disks, _IN_DISK)])
    u = (np.outer(np.arange(len(owners)) % count, _R2_STEPS) + 0.3) % 1
    u = np.where(u.sum(axis=1, keepdims=True) > 1, 1 - u, u)
    points = corners[:, 0] + (u[..., None] * (corners[:, 1:] - corners[:, :1])).sum(axis=1)
    return owners, points, _normals(geometry, owners, corners)


def _pairs(geometry: Geometry, bvh: SceneBvh, owners: Any, points: Any, normals: Any) -> Any:
    near = primitives_near(geometry, bvh, points)
    is_sphere = np.isin(geometry.objects["shape"][near.object], _SPHERES)
    probes, others, triangles = (c[(near.object != owners[near.point]) & ~is_sphere] for c in near)
    corners, is_disk = np.zeros((len(others), 3, 3)), triangles == NONE
    corners[~is_disk] = geometry.world_corners(others[~is_disk], triangles[~is_disk])
    corners[is_disk] = geometry.in_world(others[is_disk], _DISK_AXES)

    offsets, facing = points[probes] - corners[:, 0], _normals(geometry, others, corners)
    gap = _GAP * (np.abs(points[probes]).max(axis=1) + edge_lengths(corners).max(axis=1))
    is_level = (facing * normals[probes]).sum(axis=1) > _LEAST_COSINE
    is_level &= np.abs((offsets * facing).sum(axis=1)) <= gap
    axes = corners[is_level, 1:] - corners[is_level, :1]
    u, v = (offsets[is_level, None] @ np.linalg.pinv(axes))[:, 0].T
    is_inside = np.where(is_disk[is_level], u * u + v * v < 1, (u > 0) & (v > 0) & (u + v < 1))
    return np.column_stack([owners[probes], others])[is_level][is_inside]


def coplanar_pairs(geometry: Geometry, bvh: SceneBvh) -> NDArray[Any]:
    """(pairs, 2) objects."""
    flat = np.flatnonzero(~np.isin(geometry.objects["shape"], _SPHERES))
    if not 1 < len(flat) <= _MOST_PROBES:
        return np.zeros((0, 2), int)
    probes = _probes(geometry, flat)
    parts = (slice(start, start + _AT_ONCE) for start in range(0, len(probes[0]), _AT_ONCE))
    pairs = np.concatenate([_pairs(geometry, bvh, *(c[part] for c in probes)) for part in parts])
    return np.asarray(pairs[rank_rows(*pairs.T)[0]])
