"""How much a resolved scene holds, and where."""

from collections.abc import Iterable
from itertools import product
from typing import Any

import numpy as np
from numpy.typing import NDArray

from taichi_render.scene.motion import placements_of
from taichi_render.scene.objects import Box, Disk, Mesh, Object, Rectangle, Sphere
from taichi_render.scene.root import Scene
from taichi_render.scene.transforms import transformed
from taichi_render.scene.values import floats

_MOST_POINTS = 2_000_000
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
    return {Rectangle: 2, Box: 12}.get(type(item), 0)


def copies_of(item: Object) -> int:
    return 1 if item.instances is None else len(item.instances)


def triangle_count(scene: Scene) -> int:
    """Each instance counts."""
    return sum(triangles_in(item) * copies_of(item) for item in scene.objects)


def _own_points(item: Object) -> NDArray[Any]:
    if isinstance(item, Mesh):
        assert item.vertices is not None
        used = np.zeros(len(item.vertices), bool)
        used[np.asarray(item.faces)] = True
        return item.vertices if used.all() else item.vertices[used]
    if isinstance(item, Sphere):
        return _ON_SPHERE
    if isinstance(item, Disk):
        return floats(_ON_SPHERE[_ON_SPHERE[:, 2] == 0])
    return _CUBE if isinstance(item, Box) else _CUBE * (1, 1, 0)


def outline_of(objects: Iterable[Object], shutter: tuple[float, float]) -> NDArray[np.float64]:
    """World-space points whose hull is about that of the objects, while the shutter is open."""
    parts, objects = [np.zeros((0, 3))], list(objects)
    own_points: dict[object, NDArray[Any]] = {}
    share = _MOST_POINTS // max(sum(map(copies_of, objects)), 1)
    for item in objects:
        key = item.geometry_key() if isinstance(item, Mesh) else item.type
        if key not in own_points:
            points = _own_points(item)
            if len(points) > max(share, len(_CUBE)):
                points = box_corners(points.min(axis=0), points.max(axis=0))
            own_points[key] = points
        for time in set(shutter) if item.end else (0.0,):
            parts.append(transformed(own_points[key], placements_of(item, time)).reshape(-1, 3))
    return np.concatenate(parts)


def outline_points(scene: Scene) -> NDArray[np.float64]:
    return outline_of(scene.objects, scene.shutter())
