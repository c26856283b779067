"""The triangles of a very small scene in pairs, which share the work on two corners."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from taichi_render.kernels.lang.arrays import aligned_copy
from taichi_render.kernels.layouts import NONE, Quad, QuadGroup
from taichi_render.pack.bvh.hierarchy import BOX_PADDING
from taichi_render.pack.geometry.arrays import Geometry
from taichi_render.rows import area_normals, unit_rows

_FLATNESS = 2.0**-22
"""Of the coordinates: what their rounding leaves of a flat quad."""
_WORTH_A_BOX = 3
"""An object of so many quads."""


def _code(triangle: int, order: list[int]) -> int:
    """`order` lists its corners as the quad has them."""
    places = np.argsort(np.mod(order, 3))
    return int(16 * triangle + 4 * places[1] + places[2])


def _row(corners: NDArray[Any], triangle: int, turn: int) -> dict[str, Any]:
    a, b, c = np.roll(corners[triangle], -turn, axis=0)
    return {"a": a, "b": b, "c": c, "d": a, "first": _code(triangle, [turn, turn + 1, turn + 2])}


def _quads(geometry: Geometry, delays: NDArray[Any]) -> NDArray[np.void]:
    corners, owners = geometry.corners(slice(None)), geometry.triangles["object"]
    normals = unit_rows(area_normals(corners.astype(float)))
    points = [[tuple(point) for point in triangle] for triangle in corners.tolist()]
    turns = [(index, turn) for index in range(len(points)) for turn in range(3)]
    edges = {(owners[i], points[i][turn], points[i][turn - 2]): (i, turn) for i, turn in turns}
    rows, unpaired = [], set(range(len(points)))
    for index, turn in turns:
        a, c = points[index][turn], points[index][turn - 1]
        other, its_turn = edges.get((owners[index], a, c), (index, 0))
        height = (corners[other, its_turn - 1] - corners[index, turn]) @ normals[index]
        is_flat = abs(height) <= _FLATNESS * np.abs(corners[[index, other]]).max()
        is_flat &= normals[index] @ normals[other] > 0.5
        if index != other and {index, other} <= unpaired and is_flat:
            unpaired -= {index, other}
            row = _row(corners, index, turn) | {"d": corners[other, its_turn - 1]}
            rows.append(row | {"second": _code(other, [its_turn, its_turn + 2, its_turn + 1])})
    quads = Quad.from_fields(rows + [_row(corners, index, 0) for index in sorted(unpaired)])
    quads["normal"] = normals[quads["first"] >> 4]
    quads["delays"] = delays[owners[quads["first"] >> 4]]
    return quads


def _group(quads: NDArray[np.void], first: int, count: int) -> dict[str, Any]:
    corners = np.concatenate([quads[name][first : first + count] for name in "abcd"])
    padding = 4 * BOX_PADDING * np.abs(corners).max()
    low, high = corners.min(axis=0) - padding, corners.max(axis=0) + padding
    return {"first": first, "stop": first + count, "low": low, "high": high}


def pack_quads(geometry: Geometry, delays: NDArray[Any]) -> dict[str, NDArray[np.void]]:
    """Each larger object is a group, and all the others are one."""
    quads = _quads(geometry, delays)
    owners = geometry.triangles["object"][quads["first"] >> 4]
    keys = np.where(np.bincount(owners)[owners] >= _WORTH_A_BOX, owners, NONE)
    order = np.argsort(keys, kind="stable")
    quads = aligned_copy(quads[order])
    _, firsts, counts = np.unique(keys[order], return_index=True, return_counts=True)
    groups = [_group(quads, first, count) for first, count in zip(firsts, counts, strict=True)]
    return {"quads": quads, "quad_groups": QuadGroup.from_fields(groups)}
