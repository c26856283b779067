"""Cutting polygons into triangles.

Polygons of mixed sizes are two flat arrays: `counts`, the number of corners of each, and
`indices`, the vertex at each corner.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from taichi_render.rows import sum_rows

Integers = NDArray[np.integer[Any]]

# A triangle this small beside its polygon may face either way through rounding alone.
_NEGLIGIBLE_AREA = 1e-7


def run_starts(counts: Integers) -> NDArray[np.int64]:
    """Where each of consecutive runs of these lengths starts."""
    return np.cumsum(counts, dtype=np.int64) - counts


def run_indices(starts: Integers, counts: Integers) -> NDArray[np.int64]:
    """The ranges from each start to start + count, end to end."""
    shifts = np.repeat(starts - run_starts(counts), counts)
    return np.arange(len(shifts), dtype=np.int64) + shifts


def run_holding(counts: Integers, item: int | np.integer[Any]) -> int:
    """Which of consecutive runs of these lengths an item is in."""
    return int(np.searchsorted(np.cumsum(counts), item, side="right"))


def triangulate(
    vertices: NDArray[Any], counts: Integers, indices: Integers
) -> tuple[NDArray[np.int32], NDArray[np.int32]]:
    """Triangles as rows of vertex indices, and the polygon that each was cut from.

    Winding and order are kept. A polygon is fanned from its first corner (abcd gives abc, acd)
    if that covers it exactly, as it does a convex one. Fewer than three corners give nothing.
    """
    counts, indices = np.asarray(counts, dtype=np.int64), np.asarray(indices)
    corners, polygon_ids = triangulate_corners(vertices, counts, indices)
    return indices[corners].astype(np.int32, copy=False), polygon_ids


def triangulate_corners(
    vertices: NDArray[Any], counts: Integers, indices: Integers
) -> tuple[NDArray[np.int64], NDArray[np.int32]]:
    """As `triangulate`, but the triangles are rows of places in `indices`."""
    if (counts == 3).all():
        return np.arange(len(indices)).reshape(-1, 3), np.arange(len(counts), dtype=np.int32)
    starts, fan_sizes = run_starts(counts), np.maximum(counts - 2, 0)
    polygon_ids = np.repeat(np.arange(len(counts), dtype=np.int32), fan_sizes)
    second = run_indices(starts + 1, fan_sizes)
    corners = np.stack([starts[polygon_ids], second, second + 1], axis=1)
    if not (counts > 3).any():
        return corners, polygon_ids

    # The fan's signed areas add up to the polygon, so it is exact unless one of them is negative.
    areas = area_vectors(vertices, indices[corners])
    normals = sum_rows(areas, polygon_ids, len(counts))
    margins = _NEGLIGIBLE_AREA * np.einsum("ij,ij->i", normals, normals)
    backwards = np.einsum("ij,ij->i", areas, normals[polygon_ids]) < -margins[polygon_ids]
    concave = np.unique(polygon_ids[backwards])
    first_rows = run_starts(fan_sizes)

    quads = concave[counts[concave] == 4]
    corners[first_rows[quads]] = starts[quads, None] + (1, 2, 3)
    corners[first_rows[quads] + 1] = starts[quads, None] + (1, 3, 0)

    kept = np.ones(len(corners), dtype=bool)
    others = concave[counts[concave] > 4]
    outline_corners = run_indices(starts[others], counts[others])
    outlines = _flatten(vertices[indices[outline_corners]], normals[others], counts[others])
    for polygon, offset in zip(others.tolist(), run_starts(counts[others]).tolist(), strict=True):
        ears = _clip_ears(outlines[offset : offset + counts[polygon]])[: fan_sizes[polygon]]
        if len(ears):
            row = first_rows[polygon]
            corners[row : row + len(ears)] = starts[polygon] + ears
            # Corners that repeat or lie in line may need no triangle.
            kept[row + len(ears) : row + fan_sizes[polygon]] = False
    return corners[kept], polygon_ids[kept]


def area_vectors(vertices: NDArray[Any], triangles: Integers) -> NDArray[np.float64]:
    """Each triangle's normal, twice as long as its area."""
    a, b, c = (vertices.take(column, axis=0) for column in triangles.T)
    return np.cross(np.subtract(b, a, dtype=np.float64), np.subtract(c, a, dtype=np.float64))


def _flatten(points: NDArray[Any], normals: NDArray[Any], counts: Integers) -> NDArray[np.float64]:
    """Polygons' corners in 2D, seen along each normal's main axis from the front."""
    main_axes = np.abs(normals).argmax(axis=1)[:, None]
    from_front = np.take_along_axis(normals, main_axes, axis=1) > 0
    axes = (main_axes + np.where(from_front, (1, 2), (2, 1))) % 3
    return np.take_along_axis(points, np.repeat(axes, counts, axis=0), axis=1).astype(np.float64)


def _clip_ears(outline: NDArray[np.float64]) -> NDArray[np.int64]:
    """Earcut's triangles are counter-clockwise, as `_flatten` makes the outline."""
    from mapbox_earcut import triangulate_float64

    ears = triangulate_float64(outline, np.array([len(outline)], dtype=np.uint32))
    return np.asarray(ears, dtype=np.int64).reshape(-1, 3)
