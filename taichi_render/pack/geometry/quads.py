"""The triangles of a very small scene in pairs, which share the work on two corners."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from taichi_render.kernels.layouts import Quad
from taichi_render.pack.geometry.arrays import Geometry
from taichi_render.rows import area_normals, unit_rows


def _code(triangle: int, order: list[int]) -> int:
    """`order` lists its corners as the quad has them."""
    places = np.argsort(np.mod(order, 3))
    return int(16 * triangle + 4 * places[1] + places[2])


def _row(corners: NDArray[Any], triangle: int, turn: int) -> dict[str, Any]:
    a, b, c = np.roll(corners[triangle], -turn, axis=0)
    return {"a": a, "b": b, "c": c, "d": a, "first": _code(triangle, [turn, turn + 1, turn + 2])}


def pack_quads(geometry: Geometry, delays: NDArray[Any]) -> NDArray[np.void]:
    corners, owners = geometry.corners(slice(None)), geometry.triangles["object"]
    normals = unit_rows(area_normals(corners))
    points = [[tuple(point) for point in triangle] for triangle in corners.tolist()]
    turns = [(index, turn) for index in range(len(points)) for turn in range(3)]
    edges = {(owners[i], points[i][turn], points[i][turn - 2]): (i, turn) for i, turn in turns}
    rows, unpaired = [], set(range(len(points)))
    for index, turn in turns:
        a, c = points[index][turn], points[index][turn - 1]
        other, its_turn = edges.get((owners[index], a, c), (index, 0))
        is_flat = np.abs(normals[index] - normals[other]).max() < 1e-5
        if index != other and {index, other} <= unpaired and is_flat:
            unpaired -= {index, other}
            row = _row(corners, index, turn) | {"d": corners[other, its_turn - 1]}
            rows.append(row | {"second": _code(other, [its_turn, its_turn + 2, its_turn + 1])})
    quads = Quad.from_fields(rows + [_row(corners, index, 0) for index in sorted(unpaired)])
    quads["delays"] = delays[owners[quads["first"] >> 4]]
    return quads
