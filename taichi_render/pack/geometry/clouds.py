"""A resolved scene's `Points`, ready to pack."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from taichi_render.imaging.texels import linear_values
from taichi_render.kernels.lang.arrays import aligned_zeros
from taichi_render.kernels.layouts import PointColor
from taichi_render.pack.geometry.from_arrays import linear_colors
from taichi_render.rows import bounds_of, in_parts, split_rows
from taichi_render.scene import Points


@dataclass(eq=False)
class Cloud:
    positions: NDArray[Any]
    radii: NDArray[Any]
    colors: NDArray[Any] | None
    """As they were given."""
    bounds: NDArray[np.float64]
    has_vertex_alpha: bool


def cloud_of(points: Points) -> Cloud:
    positions, colors = points.positions, points.colors
    radii = np.broadcast_to(np.asarray(points.radius), len(positions))
    bounds = bounds_of(positions) + float(radii.max()) * np.array([[-1], [1]])
    has_alpha = colors is not None and (linear_values(colors[:, 3:], srgb=False) < 1).any()
    return Cloud(positions, radii, colors, bounds, bool(has_alpha))


def pack_point_colors(colors: list[NDArray[Any] | int]) -> NDArray[np.void]:
    """Of one cloud after another. One that has none gives its number of points."""
    if all(isinstance(each, int) for each in colors):
        return PointColor.zeros(0)
    counts = [each if isinstance(each, int) else len(each) for each in colors]
    levels = aligned_zeros((sum(counts), 4), np.uint16)
    levels[:] = 0xFFFF
    for given, rows in zip(colors, split_rows(levels, counts), strict=True):
        if isinstance(given, int):
            continue
        for part in in_parts(len(given)):
            rows[part, : given.shape[1]] = linear_colors(given[part]).clip(0, 1) * 0xFFFF + 0.5
    return levels.view(PointColor.dtype)[:, 0]
