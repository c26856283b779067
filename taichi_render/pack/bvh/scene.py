"""The BVHs that rays walk: one for the scene, and one for each instanced mesh."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from taichi_render.kernels.bvh.build import HIGH, LOW
from taichi_render.kernels.bvh.packets import BOX_ROWS, NOWHERE, TRIANGLE_ROWS
from taichi_render.kernels.features import DEFAULT_STACK_DEPTH, BvhLayout
from taichi_render.kernels.lang.arrays import aligned_zeros
from taichi_render.kernels.layouts import NONE
from taichi_render.pack.bvh.binary import BinaryForest, BuildForest, empty_boxes
from taichi_render.pack.bvh.wide import WideForest, collapse
from taichi_render.pack.geometry.arrays import Geometry

# The triangle test rounds by the size of its triangles, so it can claim a ray just outside them.
_BOX_PADDING = 2.0**-22
_AT_ONCE = 1 << 16


@dataclass(eq=False)
class SceneBvh:
    arrays: dict[str, NDArray[Any]]
    triangles: NDArray[np.int32]
    """(leaves, lanes)."""
    stack_depth: int
    bounds: NDArray[np.float32]
    """Of the whole scene: (low and high, 3)."""


def build_scene_bvh(geometry: Geometry, layout: BvhLayout, build: BuildForest) -> SceneBvh:
    instanced = [group for group in geometry.placed if group.instanced]
    ranges = [np.arange(geometry.rows[g].start, geometry.rows[g].stop) for g in instanced]
    objects = np.concatenate([np.zeros(0, int), *ranges])
    if not len(objects) + len(geometry.triangles):
        return _empty_bvh(layout)

    # The primitives are those objects, each filling a leaf, and then all triangles.
    boxes = empty_boxes(len(objects) + len(geometry.triangles))
    if instanced:
        swept = geometry.bounds[objects]
        slack = 4 * _BOX_PADDING * np.abs(swept).max(axis=(1, 2), keepdims=True)
        boxes[: len(objects), :, :3] = swept + slack * [[-1], [1]]
        boxes[: len(objects), LOW, 3] = layout.leaf_width
    _write_triangle_boxes(geometry, boxes[len(objects) :])
    sizes = [len(objects) + geometry.world_triangles]
    sizes += [len(mesh.faces) for mesh in geometry.instanced_meshes]
    binary = build(boxes, np.array(sizes, np.int32), layout.leaf_width)
    del boxes
    wide = collapse(binary, layout.node_width)

    children, packets = _link_leaves(binary, wide, objects)
    vertices, triangles = _leaves(geometry, binary, packets, len(objects), layout.leaf_width)
    arrays: dict[str, NDArray[Any]] = {
        "node_bounds": _node_bounds(binary, wide),
        "node_children": children.ravel(),
        "leaf_vertices": vertices,
    }
    depth, stack_depth = wide.depths[0] + wide.depths[1:].max(initial=0), DEFAULT_STACK_DEPTH
    while stack_depth < depth:
        stack_depth *= 2
    return SceneBvh(arrays, triangles, stack_depth, binary.bounds[0])


def _empty_bvh(layout: BvhLayout) -> SceneBvh:
    bounds = aligned_zeros((BOX_ROWS, layout.node_width), np.float32)
    bounds[:] = NOWHERE
    triangles, nothing = np.zeros((0, layout.leaf_width), np.int32), np.zeros((2, 3), np.float32)
    return SceneBvh({"node_bounds": bounds}, triangles, DEFAULT_STACK_DEPTH, nothing)


def _write_triangle_boxes(geometry: Geometry, boxes: NDArray[np.float32]) -> None:
    for start in range(0, len(boxes), _AT_ONCE):
        part = slice(start, start + _AT_ONCE)
        a, b, c = geometry.corners(part).transpose(1, 0, 2)
        boxes[part, LOW, :3] = np.minimum(np.minimum(a, b), c)
        boxes[part, HIGH, :3] = np.maximum(np.maximum(a, b), c)
    boxes[:, LOW, 3] = 1


def _node_bounds(binary: BinaryForest, wide: WideForest) -> NDArray[np.float32]:
    count, width = wide.sources.shape
    rows = aligned_zeros((count, 3, 2, width), np.float32)
    low, high = binary.bounds[wide.sources].transpose(2, 0, 3, 1)
    padding, empty = _BOX_PADDING * (high - low).max(axis=1, keepdims=True), wide.sources == NONE
    rows[:, :, LOW] = np.where(empty[:, None], NOWHERE, low - padding)
    rows[:, :, HIGH] = np.where(empty[:, None], NOWHERE, high + padding)
    return rows.reshape(-1, width)


def _link_leaves(
    binary: BinaryForest, wide: WideForest, objects: NDArray[Any]
) -> tuple[NDArray[np.int32], NDArray[Any]]:
    """Each lane's child, and the binary leaf of each packet of triangles."""
    is_leaf = (wide.sources != NONE) & (wide.children == NONE)
    leaves = wide.sources[is_leaf]
    first = binary.order[binary.starts[leaves]]
    is_object = first < len(objects)
    codes = 2 * (np.cumsum(~is_object) - 1)
    codes[is_object] = 2 * objects[first[is_object]] + 1
    children = wide.children.copy()
    children[is_leaf] = ~codes
    return children, leaves[~is_object]


def _leaves(
    geometry: Geometry, binary: BinaryForest, packets: NDArray[Any], first_triangle: int, width: int
) -> tuple[NDArray[np.float32], NDArray[np.int32]]:
    """Empty lanes hold a triangle of zeros, which no ray hits."""
    vertices = aligned_zeros((len(packets), TRIANGLE_ROWS, width), np.float32)
    triangles = np.empty((len(packets), width), np.int32)
    for start in range(0, len(packets), _AT_ONCE // width):
        part = slice(start, start + _AT_ONCE // width)
        places = binary.starts[packets[part], None] + np.arange(width)
        used = places < binary.stops[packets[part], None]
        triangles[part] = np.where(
            used, binary.order.take(places, mode="clip") - first_triangle, NONE
        )
        corners = geometry.corners(triangles[part]).reshape(-1, width, TRIANGLE_ROWS)
        vertices[part] = (corners * used[..., None]).transpose(0, 2, 1)
    return vertices.reshape(-1, width), triangles
