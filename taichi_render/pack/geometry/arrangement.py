"""Where all the objects stand, before their triangles are written."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from taichi_render.pack.geometry.placed import MeshCache, Placed, place_all
from taichi_render.pack.geometry.recentring import origin_for, recentred_group
from taichi_render.scene import Object


@dataclass(eq=False)
class Arrangement:
    """Its fields are those of `Geometry`."""

    placed: list[Placed]
    shutter: tuple[float, float]
    bounds: NDArray[np.float64]
    origin: NDArray[np.float64]


def for_each_copy(placed: list[Placed], values: Any) -> NDArray[Any]:
    """From a whole number for each group to one for each object."""
    return np.repeat(np.array(values, int), [len(group.matrices) for group in placed])


def face_counts(placed: list[Placed]) -> NDArray[Any]:
    return for_each_copy(placed, [len(group.mesh.faces) if group.mesh else 0 for group in placed])


def arrange(
    shapes: dict[int, Object], shutter: tuple[float, float], cache: MeshCache
) -> Arrangement:
    placed = place_all(shapes, shutter, cache)
    bounds = np.concatenate([np.zeros((0, 2, 3)), *(g.swept_bounds(shutter) for g in placed)])
    origin = origin_for(bounds, face_counts(placed))
    if origin.any():
        placed = [recentred_group(group, origin) for group in placed]
    return Arrangement(placed, shutter, bounds - origin, origin)
