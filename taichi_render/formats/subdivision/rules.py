"""One level of subdivision, and the limit of them all."""

from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from taichi_render.formats.polygons import Integers, run_starts
from taichi_render.formats.subdivision.cage import INFINITELY_SHARP, Cage, Floats
from taichi_render.rows import sum_rows

Scheme = Literal["catmull_clark", "loop", "warren"]
"""The last is Loop's with Warren's simpler weights. Both of those need triangles."""


def refined(cage: Cage, scheme: Scheme, levels: int) -> Cage:
    """The faces that come from one face stand together, in the order of their parents."""
    for _ in range(levels):
        cage = (
            _split_into_quads(cage) if scheme == "catmull_clark" else _split_in_four(cage, scheme)
        )
    return cage


def limit_points(cage: Cage, scheme: Scheme) -> Floats:
    """Where the points end after infinitely many levels. Catmull–Clark's faces must be quads."""
    valence, neighbours = _neighbours(cage)
    if scheme == "catmull_clark":
        across = cage.points.take(cage.indices[cage.following[cage.following]], axis=0)
        diagonals = sum_rows(across, cage.indices, len(cage.points))
        smooth = (valence**2 * cage.points + 4 * neighbours + diagonals) / (valence * (valence + 5))
    else:
        own = 3 / (8 * _loop_weight(valence, scheme))
        smooth = (own * cage.points + neighbours) / (own + valence)
    return _with_sharp_rules(cage, smooth, cage.edge_sharpness, cage.point_sharpness, 1 / 6)


def _split_into_quads(cage: Cage) -> Cage:
    points, edge_count = cage.points, len(cage.edge_sharpness)
    centres = np.add.reduceat(points.take(cage.indices, axis=0), run_starts(cage.counts))
    centres /= cage.counts[:, None]
    beside = centres.take(cage.faces, axis=0)
    valence, neighbours = _neighbours(cage)
    around = neighbours + sum_rows(beside, cage.indices, len(points))
    moved = _moved_points(cage, (valence - 2) / valence * points + around / valence**2)
    on_edges = _edge_points(cage, sum_rows(beside, cage.edges, edge_count) / 2, 1 / 2)

    middle, inner = len(points) + cage.edges, 2 * edge_count + np.arange(len(cage.edges))
    centre, before = len(points) + edge_count + cage.faces, cage.preceding
    leaving, arriving = _half_edges(cage)
    indices = np.stack([cage.indices, middle, centre, middle[before]], axis=1)
    edges = np.stack([leaving, inner, inner[before], arriving], axis=1)
    return _child(cage, np.concatenate([moved, on_edges, centres]), indices, edges)


def _split_in_four(cage: Cage, scheme: Scheme) -> Cage:
    points, edge_count, before = cage.points, len(cage.edge_sharpness), cage.preceding
    valence, neighbours = _neighbours(cage)
    weight = _loop_weight(valence, scheme)
    moved = _moved_points(cage, (1 - valence * weight) * points + weight * neighbours)
    opposite = sum_rows(points.take(cage.indices[before], axis=0), cage.edges, edge_count) / 2
    on_edges = _edge_points(cage, opposite, 1 / 4)

    def children(at_corners: list[Integers], central: Integers) -> Integers:
        outer = np.stack(at_corners, axis=1).reshape(-1, 9)
        return np.hstack([outer, central.reshape(-1, 3)]).reshape(-1, 3)

    middle, inner = len(points) + cage.edges, 2 * edge_count + np.arange(len(cage.edges))
    leaving, arriving = _half_edges(cage)
    indices = children([cage.indices, middle, middle[before]], middle)
    edges = children([leaving, inner, arriving], inner[cage.following])
    return _child(cage, np.concatenate([moved, on_edges]), indices, edges)


def _loop_weight(valence: NDArray[Any], scheme: Scheme) -> Floats:
    """Of each neighbour of a point."""
    if scheme == "warren":
        return np.where(valence == 3, 3 / 16, 3 / (8 * valence))
    return np.asarray((5 / 8 - (3 / 8 + np.cos(2 * np.pi / valence) / 4) ** 2) / valence)


def _half_edges(cage: Cage) -> tuple[Integers, Integers]:
    """For each corner, the numbers of the halves of edges that leave it and arrive at it."""
    leaving = 2 * cage.edges + (cage.ends[0][cage.edges] != cage.indices)
    return leaving, leaving[cage.preceding] ^ 1


def _child(cage: Cage, points: Floats, indices: Integers, edges: Integers) -> Cage:
    halves = np.repeat(_softened(cage.edge_sharpness), 2)
    old_points = _softened(cage.point_sharpness)
    return Cage(
        points,
        np.full(len(indices), indices.shape[1]),
        indices.ravel(),
        edges.ravel(),
        np.concatenate([halves, np.zeros(len(cage.edges))]),
        np.concatenate([old_points, np.zeros(len(points) - len(old_points))]),
    )


def _softened(sharpness: Floats) -> Floats:
    return np.where(sharpness < INFINITELY_SHARP, np.maximum(sharpness - 1, 0), sharpness)


def _neighbours(cage: Cage, among: Any = slice(None)) -> tuple[NDArray[Any], Floats]:
    """How many each point has along these edges, as a column, and their sum.

    A point with none counts 1, so that it can be divided by.
    """
    ends = cage.ends[:, among]
    valence = np.bincount(ends.ravel(), minlength=len(cage.points))
    sums = sum_rows(cage.points.take(ends[::-1].ravel(), axis=0), ends.ravel(), len(cage.points))
    return np.maximum(valence, 1)[:, None], sums


def _edge_points(cage: Cage, beside: Floats, pull: float) -> Floats:
    """The middle of each edge, pulled towards what is beside it as far as it is smooth."""
    middles = (cage.points.take(cage.ends[0], axis=0) + cage.points.take(cage.ends[1], axis=0)) / 2
    pulls = pull * np.maximum(1 - cage.edge_sharpness, 0)
    return np.asarray(middles + pulls[:, None] * (beside - middles))


def _moved_points(cage: Cage, smooth: Floats) -> Floats:
    """Where sharpness runs out in this level, the rules with it and without it are blended."""
    edges, points = cage.edge_sharpness, cage.point_sharpness
    sharp = _with_sharp_rules(cage, smooth, edges, points, 1 / 8)
    ending = np.concatenate([edges, edges, points])
    is_ending = (ending > 0) & (ending <= 1)
    if not is_ending.any():
        return sharp
    soft = _with_sharp_rules(cage, smooth, _softened(edges), _softened(points), 1 / 8)
    owners = np.concatenate([*cage.ends, np.arange(len(points))])[is_ending]
    totals = np.bincount(owners, ending[is_ending], len(points))
    shares = totals / np.maximum(np.bincount(owners, minlength=len(points)), 1)
    return soft + shares[:, None] * (sharp - soft)


def _with_sharp_rules(
    cage: Cage, smooth: Floats, edge_sharpness: Floats, point_sharpness: Floats, weight: float
) -> Floats:
    """A point on two sharp edges follows them as a B-spline does. One on more stays."""
    creases, along = _neighbours(cage, edge_sharpness > 0)
    points = np.where(creases == 2, (1 - 2 * weight) * cage.points + weight * along, smooth)
    return np.where((creases > 2) | (point_sharpness[:, None] > 0), cage.points, points)
