"""Moving a scene that stands far from the origin back to it, before it becomes float32."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from taichi_render.pack.geometry.placed import Placed
from taichi_render.scene import Scene
from taichi_render.scene.base import Table
from taichi_render.scene.lights import SpotLight
from taichi_render.scene.transforms import shift_by
from taichi_render.scene.values import floats

_FAR_IN_SIZES = 32.0
"""Nearer than this, rounding is a hundred-thousandth of a typical object, and nothing is moved."""
_POINT_KEYS = ("position", "look_at", "min", "max")


def _weighted_median(values: NDArray[Any], weights: NDArray[Any]) -> float:
    order = np.argsort(values)
    sums = np.cumsum(weights[order])
    return float(values[order[np.searchsorted(sums, sums[-1] / 2)]])


def origin_for(bounds: NDArray[Any], face_counts: NDArray[Any]) -> NDArray[np.float64]:
    """Amid the detail, given each object's box. It is round, so that small moves leave it alone."""
    if not len(bounds):
        return np.zeros(3)
    weights, sizes = np.maximum(face_counts, 1), np.ptp(bounds, axis=1).max(axis=1)
    center = floats([_weighted_median(axis, weights) for axis in bounds.mean(axis=1).T])
    size, reach = _weighted_median(sizes, weights), np.abs(center).max() / _FAR_IN_SIZES
    # A crowd of specks must not draw it away from something larger that stands there already.
    here, there = (np.abs(bounds - point).max(axis=(1, 2)) < reach for point in (0, center))
    presence = sizes * np.sqrt(weights)
    if not reach > size > 0 or presence[here].sum() > presence[there].sum():
        return np.zeros(3)
    step = 2.0 ** math.ceil(math.log2(size))
    return floats(np.round(center / step) * step)


def recentred_group(group: Placed, origin: NDArray[np.float64]) -> Placed:
    moved = replace(group, matrices=shift_by(-origin) @ group.matrices)
    if group.movement is not None:
        start, end = group.movement.pivot
        moved.movement = replace(group.movement, pivot=(start - start, end - start))
        outer = shift_by(-origin) @ group.outer_matrices() @ shift_by(start)
        moved.item = group.item.model_copy(update={"instances": outer})
    return moved


def _recentred_table(table: Table | None, origin: NDArray[np.float64], **others: Any) -> Any:
    points = {key: value for key, value in table or () if key in _POINT_KEYS and value is not None}
    moved = {key: tuple((floats(point) - origin).tolist()) for key, point in points.items()}
    return table and table.model_copy(update=moved | others)


def recentred_scene(scene: Scene, origin: NDArray[np.float64]) -> Scene:
    """With its camera, lights and ground plane measured from `origin`. Its objects are not."""
    if not origin.any():
        return scene
    lights = [
        _recentred_table(light, origin, flaps=_recentred_table(light.flaps, origin))
        if isinstance(light, SpotLight)
        else _recentred_table(light, origin)
        for light in scene.lights
    ]
    camera = _recentred_table(scene.camera, origin, end=_recentred_table(scene.camera.end, origin))
    plane = tuple((floats(scene.render.ground.plane) @ shift_by(origin)).tolist())
    ground = scene.render.ground.model_copy(update={"plane": plane})
    render = scene.render.model_copy(update={"ground": ground})
    return scene.model_copy(update={"camera": camera, "lights": lights, "render": render})
