"""Where all the objects stand, before their triangles are written."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from taichi_render.errors import SceneError
from taichi_render.limits import MAX_COORDINATE
from taichi_render.pack.geometry.placed import Placed, all_swept_bounds, copies_in
from taichi_render.pack.geometry.placing import MeshCache, name_of, place_all
from taichi_render.pack.geometry.recentring import origin_for, recentred_group
from taichi_render.scene import Object
from taichi_render.scene.changes import same


@dataclass(eq=False)
class Arrangement:
    """Its fields are those of `Geometry`."""

    placed: list[Placed]
    shutter: tuple[float, float]
    bounds: NDArray[np.float64]
    origin: NDArray[np.float64]


def for_each_copy(placed: list[Placed], values: Any) -> NDArray[Any]:
    """From a whole number for each group to one for each object."""
    return np.repeat(np.array(values, int), copies_in(placed))


def face_counts(placed: list[Placed]) -> NDArray[Any]:
    return for_each_copy(placed, [len(group.mesh.faces) if group.mesh else 0 for group in placed])


def point_counts(placed: list[Placed]) -> NDArray[Any]:
    return for_each_copy(placed, [len(group.cloud.radii) if group.cloud else 0 for group in placed])


def _is_unchanged(group: Placed, earlier: Placed) -> bool:
    return (
        (group.mesh, group.cloud, group.instanced)
        == (earlier.mesh, earlier.cloud, earlier.instanced)
        and group.movement is earlier.movement is None
        and group.matrices.tobytes() == earlier.matrices.tobytes()
        and same(group.item, earlier.item)
    )


def arrange(
    before: Arrangement | None,
    shapes: dict[int, Object],
    shutter: tuple[float, float],
    cache: MeshCache,
) -> Arrangement:
    """A group that is as it was `before` stays that object."""
    placed = place_all(shapes, shutter, cache)
    bounds = all_swept_bounds(placed, shutter)
    if not np.abs(bounds).max(initial=0) <= MAX_COORDINATE:
        first = np.argmin(np.abs(bounds).max(axis=(1, 2)) <= MAX_COORDINATE)
        group = placed[for_each_copy(placed, range(len(placed)))[first]]
        raise SceneError(f"{name_of(group)} reaches beyond ±{MAX_COORDINATE:g}")
    origin = origin_for(bounds, face_counts(placed) + point_counts(placed))
    if origin.any():
        placed = [recentred_group(group, origin) for group in placed]
    for index, earlier in enumerate(before.placed[: len(placed)] if before else ()):
        if earlier.source == placed[index].source and _is_unchanged(placed[index], earlier):
            placed[index] = earlier
    return Arrangement(placed, shutter, bounds - origin, origin)
