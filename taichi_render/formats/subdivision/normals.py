"""The normals of a subdivision surface: one for each fan of faces between sharp edges."""

import numpy as np
from numpy.typing import NDArray

from taichi_render.formats.polygons import Integers
from taichi_render.formats.subdivision.cage import Cage, Floats
from taichi_render.formats.subdivision.rules import Scheme
from taichi_render.formats.surfaces import Indexed
from taichi_render.rows import rank_rows, sum_rows, unit_rows


def limit_normals(cage: Cage, scheme: Scheme, limit: Floats) -> Indexed:
    """Exact where the surface is smooth; at a crease, the mean of the faces on one side.

    `limit` holds the `limit_points`.
    """
    firsts, steps, is_closed = _fans(cage)
    places, fans = rank_rows(firsts)
    sizes = np.bincount(fans)[fans]

    def spokes(points: Floats, to: Integers, corners: Integers | slice = slice(None)) -> Floats:
        ends = points[:, :3].take(cage.indices[to[corners]], axis=0)
        return ends - points[:, :3].take(cage.indices[corners], axis=0)

    # Halstead, Kass and DeRose's tangents (1993), as the two parts of one complex sum.
    turn = np.exp(2j * np.pi / np.arange(1, sizes.max() + 1))
    phases = np.exp(2j * np.pi * steps / sizes)
    terms = spokes(cage.points, cage.following) * phases[:, None]
    if scheme == "catmull_clark":
        gains = 1 + turn.real + np.sqrt((1 + turn.real) * (9 + turn.real))
        phases *= ((1 + turn) / np.maximum(gains, 1e-9))[sizes - 1]
        terms += spokes(cage.points, cage.following[cage.following]) * phases[:, None]
    along, across = (sum_rows(part, fans, len(places)) for part in (terms.real, terms.imag))
    normals = np.cross(along, across)

    rest = np.flatnonzero(~is_closed | (sizes < 3) | (cage.point_sharpness[cage.indices] > 0))
    areas = np.cross(spokes(limit, cage.following, rest), spokes(limit, cage.preceding, rest))
    normals[fans[rest]] = sum_rows(areas, fans[rest], len(places))[fans[rest]]
    return Indexed(unit_rows(normals).astype(np.float32), fans)


def _fans(cage: Cage) -> tuple[Integers, Integers, NDArray[np.bool_]]:
    """For each corner: its fan's first, how many steps it is from that, and if the fan closes."""
    corners = np.arange(len(cage.indices))
    pairs = np.bincount(cage.edges, corners).astype(np.intp)
    is_smooth = (cage.edge_sharpness[cage.edges] == 0) & (np.bincount(cage.edges) == 2)[cage.edges]
    previous = cage.following[np.where(is_smooth, pairs[cage.edges] - corners, corners)]
    # Faces that are wound against each other share no normal.
    has_previous = is_smooth & (cage.indices[previous] == cage.indices)
    previous = np.where(has_previous, previous, corners)

    # By pointer doubling. A fan begins at a sharp edge if it has one, else at its lowest corner.
    keys = np.where(has_previous, corners, corners - len(corners))
    steps, stride = np.zeros_like(corners), 1
    while (is_lower := (found := keys[previous]) < keys).any():
        steps = np.where(is_lower, steps[previous] + stride, steps)
        keys, previous, stride = np.minimum(found, keys), previous[previous], 2 * stride
    return keys % len(corners), steps, keys >= 0
