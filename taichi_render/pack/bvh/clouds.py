"""A BVH for each cloud of points, and its place behind the BVHs of triangles."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from taichi_render.kernels.bvh.build import HIGH, LOW
from taichi_render.kernels.features import DEFAULT_STACK_DEPTH, BvhLayout
from taichi_render.kernels.lang.arrays import aligned_zeros
from taichi_render.pack.bvh.binary import BuildForest, empty_boxes
from taichi_render.pack.bvh.hierarchy import Hierarchy, filled_lanes, hierarchy_of
from taichi_render.pack.bvh.scene import SceneBvh
from taichi_render.pack.geometry.clouds import Cloud
from taichi_render.rows import in_parts

_NO_OBJECTS = np.zeros((6, 0), np.float32)
_SLACK = 2.0**-22
"""Of a centre's coordinates, for the rounding of the sides of its box."""


@dataclass(eq=False)
class CloudBvh:
    """Points are numbered through all the clouds."""

    hierarchy: Hierarchy
    node_bounds: NDArray[np.float32]
    leaves: NDArray[np.float32]


def build_cloud_bvh(
    before: CloudBvh | None, clouds: list[Cloud], layout: BvhLayout, build: BuildForest
) -> CloudBvh | None:
    """The trees of `before` are refitted, if they are of as many points and do not degrade."""
    if not clouds:
        return None
    sizes, positions, radii = (
        [len(each.radii) for each in clouds],
        clouds[0].positions,
        clouds[0].radii,
    )
    if len(clouds) > 1:
        positions = np.concatenate([each.positions for each in clouds], dtype=np.float32)
        radii = np.concatenate([each.radii for each in clouds], dtype=np.float32)
    if before is not None and before.hierarchy.tree_sizes == sizes:
        bvh, has_degraded = _fitted(before.hierarchy, positions, radii)
        if not has_degraded:
            return bvh
        del bvh
    binary = build(_boxes(positions, radii), np.array(sizes, np.int32), layout.leaf_width)
    hierarchy = hierarchy_of(binary, layout, 0)
    del binary
    return _fitted(hierarchy, positions, radii)[0]


def _boxes(positions: NDArray[Any], radii: NDArray[Any]) -> NDArray[np.float32]:
    boxes = empty_boxes(len(positions))
    for part in in_parts(len(positions)):
        boxes[part, LOW, :3] = positions[part] - radii[part, None]
        boxes[part, HIGH, :3] = positions[part] + radii[part, None]
        boxes[part, LOW, 3] = 1
    return boxes


def _fitted(
    hierarchy: Hierarchy, positions: NDArray[Any], radii: NDArray[Any]
) -> tuple[CloudBvh, bool]:
    """Empty lanes hold a sphere of radius 0, which no ray hits."""
    count, width = hierarchy.primitives.shape
    leaves, boxes = aligned_zeros((count, 4, width), np.float32), np.empty((6, count), np.float32)
    for part in in_parts(count, 4096):
        points, is_used = filled_lanes(hierarchy.primitives[part])
        centers = np.ascontiguousarray(
            np.moveaxis(positions.take(points, axis=0), -1, 0), np.float32
        )
        own_radii = radii[points].astype(np.float32)
        reach = own_radii + _SLACK * np.abs(centers)
        boxes[:3, part], boxes[3:, part] = (
            (centers - reach).min(axis=1),
            -(centers + reach).max(axis=1),
        )
        leaves[part, :3], leaves[part, 3] = centers.transpose(2, 0, 1), (own_radii * is_used).T
    fit = hierarchy.fit(boxes, _NO_OBJECTS)
    return CloudBvh(hierarchy, fit.node_bounds, leaves.reshape(-1, width)), hierarchy.has_degraded(
        fit
    )


def join_bvhs(bvh: SceneBvh, points: CloudBvh | None) -> dict[str, NDArray[Any]]:
    """The clouds' nodes follow the others, and their leaves are numbered on from the others."""
    if points is None:
        return bvh.arrays
    children = points.hierarchy.children(np.zeros(0, int), node_count(bvh), len(bvh.triangles))
    arrays: dict[str, NDArray[Any]] = bvh.arrays | {
        "point_leaves": points.leaves,
        "point_indices": points.hierarchy.primitives,
    }
    added: dict[str, NDArray[Any]] = {"node_bounds": points.node_bounds, "node_children": children}
    more: NDArray[Any]
    for name, more in added.items():
        whole = aligned_zeros((len(arrays[name]) + len(more), *more.shape[1:]), more.dtype)
        arrays[name] = np.concatenate([arrays[name], more], out=whole)
    points.node_bounds = arrays["node_bounds"][-len(points.node_bounds) :]  # stored once
    return arrays


def node_count(bvh: SceneBvh) -> int:
    return len(bvh.arrays["node_bounds"]) // 6


def stack_depth(bvh: SceneBvh, points: CloudBvh | None) -> int:
    deepest = max(bvh.depths[1:].max(initial=0), points.hierarchy.depths.max() if points else 0)
    depth = DEFAULT_STACK_DEPTH
    while depth < bvh.depths[0] + deepest:
        depth *= 2
    return depth
