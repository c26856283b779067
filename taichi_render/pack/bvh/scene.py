"""The BVHs of triangles: one for the scene, with its objects, and one for each instanced mesh."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from taichi_render.kernels.bvh.build import HIGH, LOW
from taichi_render.kernels.bvh.packets import BOX_ROWS, NOWHERE, TRIANGLE_ROWS
from taichi_render.kernels.features import BvhLayout
from taichi_render.kernels.lang.arrays import aligned_copy, aligned_zeros
from taichi_render.pack.bvh.binary import BuildForest, empty_boxes
from taichi_render.pack.bvh.hierarchy import (
    BOX_PADDING,
    Boxes,
    Hierarchy,
    filled_lanes,
    hierarchy_of,
)
from taichi_render.pack.geometry.arrangement import for_each_copy
from taichi_render.pack.geometry.arrays import Geometry
from taichi_render.pack.geometry.vertices import MeshTables, Table
from taichi_render.rows import in_parts


@dataclass(eq=False)
class _Leaves:
    version: object
    """Of their `MeshTables`."""
    arrays: dict[str, NDArray[np.float32]]
    boxes: Boxes


@dataclass(eq=False)
class SceneBvh:
    arrays: dict[str, NDArray[Any]]
    triangles: NDArray[np.int32]
    """(leaves, lanes)."""
    depths: NDArray[np.int32]
    """Of each tree."""
    bounds: NDArray[np.float32]
    """Of the whole scene: (low and high, 3)."""
    refittable: tuple[Hierarchy, _Leaves] | None = None


def build_scene_bvh(
    before: SceneBvh | None, geometry: Geometry, layout: BvhLayout, build: BuildForest
) -> SceneBvh:
    """The trees of `before` are refitted, if they are of as many things and do not degrade."""
    objects = np.flatnonzero(for_each_copy(geometry.placed, [g.instanced for g in geometry.placed]))
    if not len(objects) + len(geometry.triangles):
        return _empty_bvh(layout)
    swept = geometry.bounds[objects]
    swept += 4 * BOX_PADDING * np.abs(swept).max(axis=(1, 2), keepdims=True) * [[-1], [1]]
    sizes = [len(objects) + geometry.world_triangles]
    sizes += [len(mesh.faces) for mesh in geometry.instanced_meshes]

    def fitted(hierarchy: Hierarchy, leaves: _Leaves) -> tuple[SceneBvh, bool]:
        fit = hierarchy.fit(leaves.boxes, (swept * [[1], [-1]]).reshape(-1, 6).T.astype(np.float32))
        nodes = {"node_bounds": fit.node_bounds, "node_children": hierarchy.children(objects)}
        bvh = SceneBvh(
            nodes | leaves.arrays, hierarchy.primitives, hierarchy.depths, fit.bounds,
            (hierarchy, leaves),
        )  # fmt: skip
        return bvh, hierarchy.has_degraded(fit)

    if before is not None and before.refittable is not None:
        hierarchy, leaves = before.refittable
        if (hierarchy.tree_sizes, hierarchy.object_count) == (sizes, len(objects)):
            bvh, has_degraded = fitted(hierarchy, _leaves(geometry.tables, hierarchy, leaves))
            if not has_degraded:
                return bvh
            del bvh
    binary = build(
        _boxes(geometry.tables, swept, layout), np.array(sizes, np.int32), layout.leaf_width
    )
    hierarchy = hierarchy_of(binary, layout, len(objects))
    del binary
    return fitted(hierarchy, _leaves(geometry.tables, hierarchy, None))[0]


def _empty_bvh(layout: BvhLayout) -> SceneBvh:
    bounds = aligned_zeros((BOX_ROWS, layout.node_width), np.float32)
    bounds[:] = NOWHERE
    triangles, nothing = np.zeros((0, layout.leaf_width), np.int32), np.zeros((2, 3), np.float32)
    return SceneBvh({"node_bounds": bounds}, triangles, np.ones(1, np.int32), nothing)


def _corners(table: Table, vertices: NDArray[Any]) -> NDArray[np.float32]:
    """(3, ...): the first three words of each of these rows."""
    words, stride = table.view(np.float32), table.itemsize // 4
    firsts, corners = (
        np.multiply(vertices, stride, dtype=np.intp, order="C"),
        np.empty((3, *vertices.shape), np.float32),
    )
    for axis, values in enumerate(corners):
        words[axis:].take(firsts, out=values, mode="clip")
    return corners


def _poses(tables: MeshTables, triangles: Any) -> tuple[dict[str, Any], Any, Any]:
    """Their rows of the leaves' arrays, each (axis, corner, ...); and the sides of their boxes."""
    vertices = np.moveaxis(
        tables.triangles.view(np.int32).reshape(-1, 4).take(triangles, 0), -1, 0
    )[:3]
    rows = {"leaf_vertices": (reach := _corners(tables.vertices, vertices))}
    if len(tables.changes):
        rows["leaf_changes"] = _corners(tables.changes, vertices)
        reach = np.concatenate([reach, reach + rows["leaf_changes"]], axis=1)
    return rows, reach.min(axis=1), reach.max(axis=1)


def _boxes(tables: MeshTables, objects: NDArray[Any], layout: BvhLayout) -> NDArray[np.float32]:
    """For the builder: the objects, each filling a leaf, and then all triangles."""
    boxes = empty_boxes(len(objects) + len(tables.triangles))
    boxes[: len(objects), :, :3], boxes[: len(objects), LOW, 3] = objects, layout.leaf_width
    own = boxes[len(objects) :]
    for part in in_parts(len(own)):
        _, low, high = _poses(tables, np.arange(*part.indices(len(own))))
        own[part, LOW, :3], own[part, HIGH, :3], own[part, LOW, 3] = low.T, high.T, 1
    return boxes


def _leaves(tables: MeshTables, hierarchy: Hierarchy, before: _Leaves | None) -> _Leaves:
    """Empty lanes hold a triangle of zeros, which no ray hits."""
    count, width = hierarchy.primitives.shape
    version, moved = tables.moved_since or (None, np.zeros(0, bool))
    if before is not None and before.version is version:
        if not moved.any():
            return replace(before, version=tables.version)
        has_moved = np.append(moved.repeat(np.diff(tables.starts[:, 0])), False)
        due = np.flatnonzero(has_moved.take(hierarchy.primitives.T).any(axis=0))
        arrays = {name: aligned_copy(rows) for name, rows in before.arrays.items()}
        boxes = before.boxes.copy()
    else:
        names = ["leaf_vertices", *["leaf_changes"] * bool(len(tables.changes))]
        arrays = {name: aligned_zeros((count * TRIANGLE_ROWS, width), np.float32) for name in names}
        due, boxes = np.arange(count), np.empty((6, count), np.float32)
    for leaves in (due[part] for part in in_parts(len(due), 1024)):
        triangles, is_used = filled_lanes(hierarchy.primitives.take(leaves, axis=0))
        rows, low, high = _poses(tables, triangles)
        boxes[:3, leaves], boxes[3:, leaves] = low.min(axis=1), -high.max(axis=1)
        for name, corners in rows.items():
            arrays[name].reshape(-1, 3, 3, width)[leaves] = (corners * is_used).transpose(
                3, 1, 0, 2
            )
    return _Leaves(tables.version, arrays, boxes)
