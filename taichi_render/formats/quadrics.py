"""Open surfaces of revolution about +z, as the keys of a `Mesh`.

u runs round the axis from +x towards +y, through `degrees`. The fronts face away from the axis.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from taichi_render.rows import area_normals, unit_rows

Arrays = dict[str, Any]
"""The keys of a `Mesh` that describe its geometry."""

# Our exact sphere has its pole on y and its seam on −z; this turns them to z and +x.
SPHERE_TURN = np.array([[0.0, 0, -1], [-1, 0, 0], [0, 1, 0]])
# The polygon then lies within 0.008% of the circle's radius.
SEGMENTS = 256
_CURVED_ROWS = 64
# A row of thin triangles at a cone's tip or a disk's centre would shear the UVs.
_TAPERED_ROWS = 16


def grid(columns: int, rows: int) -> tuple[NDArray[np.float64], NDArray[np.int64]]:
    """UVs over the unit square, and triangles that are counter-clockwise in it."""
    u, v = np.meshgrid(np.linspace(0, 1, columns + 1), np.linspace(0, 1, rows + 1))
    first = np.arange(u.size).reshape(u.shape)[:-1, :-1].ravel()
    above = columns + 1
    faces = np.add.outer(first, [0, 1, above + 1, 0, above + 1, above])
    return np.column_stack([u.ravel(), v.ravel()]), faces.reshape(-1, 3)


def circle(turns: NDArray[np.float64]) -> NDArray[np.float64]:
    angles = 2 * np.pi * (turns % 1)  # so that the seam closes exactly
    return np.column_stack([np.cos(angles), np.sin(angles), np.zeros_like(angles)])


def _revolved(points: Any, normals: Any, degrees: float) -> Arrays:
    """A curve, given at even steps of v by its x + iy and its z, and likewise its normal."""
    uvs, faces = grid(SEGMENTS, len(points[0]) - 1)
    cos, sin, _ = circle(uvs[: SEGMENTS + 1, 0] * (degrees / 360)).T

    def swept(across: Any, z: Any) -> NDArray[np.float64]:
        across, z = (np.broadcast_to(part, len(points[0])) for part in (across, z))
        turned = np.outer(across, cos + 1j * sin).ravel()
        return np.column_stack([turned.real, turned.imag, z.repeat(SEGMENTS + 1)])

    vertices = swept(*points)
    faces = faces[area_normals(vertices[faces]).any(axis=1)]
    return {"vertices": vertices, "faces": faces, "uvs": uvs, "normals": unit_rows(swept(*normals))}


def cylinder(radius: float = 1, bottom: float = 0, top: float = 1, degrees: float = 360) -> Arrays:
    """v runs from the bottom to the top."""
    return _revolved(([radius, radius], [bottom, top]), (1, 0), degrees)


def cone(radius: float = 1, height: float = 1, degrees: float = 360) -> Arrays:
    """v runs from its base at z = 0 to its tip."""
    v = np.linspace(0, 1, _TAPERED_ROWS + 1)
    return _revolved((radius * (1 - v), height * v), (height, radius), degrees)


def disk(radius: float = 1, hole: float = 0, z: float = 0, degrees: float = 360) -> Arrays:
    """It faces +z, and v runs from the rim to the radius of the hole."""
    return _revolved((np.linspace(radius, hole, _TAPERED_ROWS + 1), z), (0, 1), degrees)


def sphere(radius: float, bottom: float, top: float, degrees: float = 360) -> Arrays:
    """The zone between two heights. v rises evenly with the latitude."""
    ends = (math.asin(min(max(z / radius, -1), 1)) for z in (bottom, top))
    latitudes = np.linspace(next(ends), next(ends), _CURVED_ROWS + 1)
    across, up = np.cos(latitudes).round(15), np.sin(latitudes)
    return _revolved((radius * across, radius * up), (across, up), degrees)


def paraboloid(radius: float, bottom: float, top: float, degrees: float = 360) -> Arrays:
    """Its apex is at the origin, and it has this radius at the top. v rises evenly with z."""
    across = np.linspace(radius * math.sqrt(bottom / top), radius, _CURVED_ROWS + 1)
    curvature = top / radius**2
    heights = curvature * across**2
    arrays = _revolved((across, heights), (2 * curvature * across, -1), degrees)
    arrays["uvs"][:, 1] = (arrays["vertices"][:, 2] - bottom) / (top - bottom)
    return arrays


def hyperboloid(start: NDArray[Any], end: NDArray[Any], degrees: float = 360) -> Arrays:
    """What the line from `start` to `end` sweeps, if it is nearest to the axis at z = 0.

    Otherwise it is, as in pbrt, the x² + y² = a + b·z² through `end` and a point farther along the
    line. That may have two sheets. If the line runs down, the fronts face the axis.
    """
    if end[2] == 0:
        start, end = end, start
    far = start + (4 if start[2] == 3 * end[2] else 2) * (end - start)
    b = (far[:2] @ far[:2] - end[:2] @ end[:2]) / (far[2] ** 2 - end[2] ** 2)
    x, y, z = np.linspace(start, end, _CURVED_ROWS + 1).T
    radii = np.sqrt(np.maximum(end[:2] @ end[:2] + b * (z**2 - end[2] ** 2), 0))
    across, sign = radii * np.exp(1j * np.arctan2(y, x)), np.sign(end[2] - start[2])
    return _revolved((across, z), (sign * across, -sign * b * z), degrees)
