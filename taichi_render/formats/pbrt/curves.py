"""Curves as tubes and ribbons. Hair has millions, so those that are alike become one mesh."""

import numpy as np

from taichi_render.formats import quadrics
from taichi_render.formats.pbrt.entities import Entity
from taichi_render.formats.quadrics import Arrays
from taichi_render.formats.spectra import Vector
from taichi_render.rows import unit_rows
from taichi_render.scene.values import floats

# From the control points of a segment to those of the same cubic Bézier curve.
_TO_BEZIER = {
    ("bezier", 3): np.eye(4),
    ("bezier", 2): floats([[3, 0, 0], [1, 2, 0], [0, 2, 1], [0, 0, 3]]) / 3,
    ("bspline", 3): floats([[1, 4, 1, 0], [0, 4, 2, 0], [0, 2, 4, 0], [0, 1, 4, 1]]) / 6,
    ("bspline", 2): floats([[3, 3, 0], [1, 5, 0], [0, 5, 1], [0, 3, 3]]) / 6,
}
# Up to so many segments have so many steps along them, and so many sides.
_DETAIL = ((2_000, 16, 8), (500_000, 4, 3), (np.inf, 2, 3))


def is_ribbon(curve: Entity) -> bool:
    return curve.choice("type", "flat", {"flat": False, "cylinder": False, "ribbon": True})


def _segments(curve: Entity) -> Vector:
    """For each, four control points; then at both of its ends u, the width and a normal."""
    curve.skip("splitdepth")
    basis, degree = curve.text("basis", "bezier"), curve.integer("degree", 3)
    if (basis, degree) not in _TO_BEZIER:
        raise curve.error("its basis must be 'bezier' or 'bspline', of degree 2 or 3")
    points, stride = curve.rows("P", 3), degree if basis == "bezier" else 1
    count, rest = divmod(len(points) - 1 - degree + stride, stride)
    if count < 1 or rest:
        raise curve.error(f"{len(points)} control points make no whole number of segments")
    width = curve.number("width", 1)
    first, last = curve.number("width0", width), curve.number("width1", width)
    joints = np.zeros((count + 1, 5))
    joints[:, 0] = np.arange(count + 1) / count
    joints[:, 1] = first + (last - first) * joints[:, 0]
    if is_ribbon(curve):
        if len(normals := curve.rows("N", 3)) != count + 1:
            raise curve.error(f"a ribbon needs {count + 1} normals, one at each end of a segment")
        joints[:, 2:] = unit_rows(floats(normals))
    controls = points[np.add.outer(np.arange(count) * stride, np.arange(degree + 1))]
    bezier = (_TO_BEZIER[basis, degree] @ controls).reshape(count, 12)
    return np.concatenate([bezier, joints[:-1], joints[1:]], axis=1)


def curve_mesh(curves: list[Entity]) -> Arrays:
    """All are ribbons, or none is. u runs along a curve, and v across or round it."""
    rows = np.concatenate([_segments(curve) for curve in curves]).astype(np.float32)
    steps, sides = next(detail for most, *detail in _DETAIL if len(rows) <= most)
    t = np.linspace(0, 1, int(steps) + 1, dtype=np.float32)[:, None]
    controls = rows[:, :12].reshape(-1, 4, 3)
    centres = np.hstack([(1 - t) ** 3, 3 * t * (1 - t) ** 2, 3 * t**2 * (1 - t), t**3]) @ controls
    tangents = unit_rows(np.gradient(centres, axis=1))
    along = np.hstack([1 - t, t]) @ rows[:, 12:].reshape(-1, 2, 5)
    arrays: Arrays = {}
    if is_ribbon(curves[0]):
        uvs, faces = quadrics.grid(int(steps), 1)
        across = unit_rows(np.cross(along[..., 2:], tangents))
        outward = np.stack([-across, across], axis=1)
        normals = np.stack(2 * [np.cross(tangents, across)], axis=1)
    else:
        curves[0].warn("curves are approximated by tubes of triangles")
        uvs, faces = quadrics.grid(int(steps), int(sides))
        helpers = np.eye(3, dtype=np.float32)[np.abs(tangents).max(axis=1).argmin(axis=1)]
        across = unit_rows(np.cross(helpers[:, None], tangents))
        ring = quadrics.circle(np.linspace(0, 1, int(sides) + 1)).astype(np.float32)
        cos, sin = ring.T[:2, :, None, None]
        normals = outward = cos * across[:, None] + sin * np.cross(across, tangents)[:, None]
    vertices = centres[:, None] + outward * along[:, None, :, 1:2] / 2
    arrays["uvs"] = np.tile(uvs.astype(np.float32), (len(rows), 1))
    arrays["uvs"][:, 0] = np.broadcast_to(along[:, None, :, 0], vertices.shape[:3]).ravel()
    firsts = np.arange(len(rows), dtype=np.int32) * len(uvs)
    arrays["faces"] = np.add.outer(firsts, faces.astype(np.int32)).reshape(-1, 3)
    return arrays | {"vertices": vertices.reshape(-1, 3), "normals": normals.reshape(-1, 3)}
