"""What lies at given points, by a walk of the packed BVH on the host."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from taichi_render.kernels.bvh.packets import NOWHERE
from taichi_render.kernels.layouts import NONE
from taichi_render.pack.bvh.scene import SceneBvh
from taichi_render.pack.geometry.arrays import Geometry

_SLACK = 2.0**-18
_MOST_BOXES_PER_POINT = 64
"""On one level, on average. Only a thicket has more, and is not searched to its end."""


class Nearby(NamedTuple):
    """A row for each primitive in a leaf whose box holds a point."""

    point: NDArray[Any]
    object: NDArray[Any]
    triangle: NDArray[Any]
    """NONE for a sphere or a disk."""


def primitives_near(geometry: Geometry, bvh: SceneBvh, points: NDArray[Any]) -> Nearby:
    width = bvh.arrays["node_bounds"].shape[1]
    boxes = bvh.arrays["node_bounds"].reshape(-1, 3, 2, width)
    children = bvh.arrays["node_children"].reshape(-1, width)
    which: NDArray[Any] = np.arange(len(points))
    local: NDArray[Any] = points.astype(np.float32)
    node, instance, found = 0 * which, 0 * which + NONE, []
    while 0 < len(which) <= _MOST_BOXES_PER_POINT * len(points):
        low, high = boxes[node, :, 0], boxes[node, :, 1]
        outside = np.maximum(low - local[..., None], local[..., None] - high).max(axis=1)
        slack = _SLACK * (np.abs(local).max(axis=1, keepdims=True) + (high - low).max(axis=1))
        row, lane = np.nonzero((outside <= slack) & (low[:, 0] < NOWHERE / 2))
        which, instance, local, node = (
            which[row],
            instance[row],
            local[row],
            children[node[row], lane],
        )
        index, goes_on = ~node >> 1, node >= 0

        at = np.flatnonzero(~goes_on & (node & 1 == 1))
        row, lane = np.nonzero(bvh.triangles[index[at]] != NONE)
        triangles, within = bvh.triangles[index[at[row]], lane], instance[at[row]]
        owners = np.where(within == NONE, geometry.triangles["object"][triangles], within)
        found.append((which[at[row]], owners, triangles))

        at = np.flatnonzero(~goes_on & (node & 1 == 0))
        objects = geometry.objects[index[at]]
        is_shape = objects["root"] == NONE
        found.append((which[at[is_shape]], index[at[is_shape]], objects["root"][is_shape]))
        offsets = (local[at] - objects["translation"])[..., None]
        local[at] = (objects["object_from_world"] @ offsets)[..., 0]
        instance[at], node[at], goes_on[at] = index[at], objects["root"], ~is_shape
        which, instance, local, node = (c[goes_on] for c in (which, instance, local, node))
    return Nearby(*map(np.concatenate, zip(*found, strict=True)))
