"""How much a resolved scene holds, and where."""

from collections.abc import Iterable, Sequence
from itertools import compress, product
from typing import Any

import numpy as np
from numpy.typing import NDArray

from taichi_render.rows import SMALL_MESH, bounds_of
from taichi_render.scene.motion import all_placements, placements_of, vertices_at
from taichi_render.scene.objects import Box, Disk, Mesh, Object, Points, Sphere
from taichi_render.scene.root import Scene
from taichi_render.scene.transforms import each_transformed, transformed
from taichi_render.scene.values import floats

_MOST_POINTS = 2_000_000
_MOST_OF_A_CLOUD = 20_000
_CUBE = np.array(list(product((-1.0, 1.0), repeat=3)))
_STAR = np.array([point for point in product(range(-2, 3), repeat=3) if any(point)], float)
_ON_SPHERE = floats(_STAR / np.linalg.norm(_STAR, axis=1, keepdims=True))


def box_corners(low: NDArray[Any], high: NDArray[Any]) -> NDArray[np.float64]:
    return np.where(_CUBE < 0, low, high).astype(np.float64)


def triangles_in(item: Object) -> int:
    """Of one copy. An exact sphere or disk has none."""
    if isinstance(item, Mesh):
        return 0 if item.faces is None else len(item.faces)
    if isinstance(item, Sphere) and item.segments:
        return 2 * item.segments * (max(item.segments // 2, 2) - 1)
    return {"rectangle": 2, "box": 12}.get(item.type, 0)


def copies_of(item: Object) -> int:
    return 1 if item.instances is None else len(item.instances)


def point_count(scene: Scene) -> int:
    """Each instance counts."""
    clouds = (item for item in scene.objects if isinstance(item, Points))
    return sum(len(cloud.positions) * copies_of(cloud) for cloud in clouds)


def triangle_count(scene: Scene) -> int:
    """Each instance counts."""
    return sum(triangles_in(item) * copies_of(item) for item in scene.objects)


def _own_points(item: Object, shutter: tuple[float, float]) -> NDArray[Any]:
    if isinstance(item, Mesh):
        used = np.zeros(len(vertices_at(item, 0)), bool)
        used[np.asarray(item.faces)] = True
        poses = [vertices_at(item, time) for time in (set(shutter) if item.moves else (0,))]
        return (
            poses[0] if len(poses) == 1 and used.all() else np.concatenate([p[used] for p in poses])
        )
    if isinstance(item, Points):
        return _around_points(item)
    if isinstance(item, Sphere):
        return _ON_SPHERE
    if isinstance(item, Disk):
        return floats(_ON_SPHERE[_ON_SPHERE[:, 2] == 0])
    return _CUBE if isinstance(item, Box) else _CUBE * (1, 1, 0)


def _around_points(cloud: Points) -> NDArray[Any]:
    """The corners of the spheres that reach farthest, among some and along each axis."""
    centers, radii = cloud.positions, np.broadcast_to(floats(cloud.radius), len(cloud.positions))
    if not radii.all():
        centers, radii = centers[radii > 0], radii[radii > 0]
    if not len(centers):
        return np.zeros((0, 3))
    some = np.arange(0, len(centers), len(centers) // _MOST_OF_A_CLOUD + 1)
    some = some[(centers[some] @ _ON_SPHERE.T + radii[some, None]).argmax(axis=0)]
    ends = [(side * column + radii).argmax() for column in centers.T for side in (-1, 1)]
    chosen = np.union1d(some, ends)
    return floats(centers[chosen, None] + radii[chosen, None, None] * _ON_SPHERE).reshape(-1, 3)


def _is_small(item: Object, share: int) -> bool:
    if not isinstance(item, Mesh) or item.instances is not None or item.moves:
        return False
    return len(vertices_at(item, 0)) <= min(share, SMALL_MESH) and triangles_in(item) > 0


def _outline_of_small(meshes: Sequence[Object]) -> NDArray[np.float64]:
    vertices, faces = ([mesh.__dict__[key] for mesh in meshes] for key in ("vertices", "faces"))
    counts = np.array(list(map(len, vertices)))
    used = np.zeros(counts.sum(), bool)
    firsts = np.repeat(np.cumsum(counts) - counts, [rows.size for rows in faces])
    used[np.concatenate(faces, axis=None).astype(int) + firsts] = True
    matrices, owners = (
        np.concatenate(all_placements(meshes, 0)),
        np.repeat(range(len(meshes)), counts),
    )
    return each_transformed(np.concatenate(vertices)[used], matrices, owners[used])


def outline_of(objects: Iterable[Object], shutter: tuple[float, float]) -> NDArray[np.float64]:
    """World-space points whose hull is about that of the objects, while the shutter is open."""
    parts, objects = [np.zeros((0, 3))], list(objects)
    own_points: dict[object, NDArray[Any]] = {}
    share = max(_MOST_POINTS // max(sum(map(copies_of, objects)), 1), len(_CUBE))
    are_small = [_is_small(item, share) for item in objects]
    if any(are_small):
        parts.append(_outline_of_small(list(compress(objects, are_small))))
    others = [item for item, is_small in zip(objects, are_small, strict=True) if not is_small]
    for item, at_first in zip(others, all_placements(others, shutter[0]), strict=True):
        key = item.geometry_key() if isinstance(item, Mesh | Points) else item.type
        if key not in own_points:
            points = _own_points(item, shutter)
            own_points[key] = points if len(points) <= share else box_corners(*bounds_of(points))
        for matrices in [at_first, placements_of(item, shutter[1])] if item.end else [at_first]:
            parts.append(transformed(own_points[key], matrices).reshape(-1, 3))
    return np.concatenate(parts)


def outline_points(scene: Scene) -> NDArray[np.float64]:
    return outline_of(scene.objects, scene.shutter())
