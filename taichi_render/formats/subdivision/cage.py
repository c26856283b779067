"""A control mesh: its points, how its faces join, and where it is sharp."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from taichi_render.formats.polygons import Integers, run_starts
from taichi_render.rows import rank_rows

Floats = NDArray[np.float64]

INFINITELY_SHARP = 10.0
"""Any lesser sharpness is the number of levels for which a crease stays sharp."""


@dataclass(frozen=True)
class Cage:
    points: Floats
    """Any number of columns. The first three are taken for positions where normals are wanted."""
    counts: Integers
    """Of each face's corners: three or more."""
    indices: Integers
    """The point at each corner."""
    edges: Integers
    """The edge from each corner to the next."""
    edge_sharpness: Floats
    point_sharpness: Floats

    @classmethod
    def of(
        cls,
        points: NDArray[Any],
        counts: Integers,
        indices: Integers,
        creases: Floats | float = 0.0,
        corners: Floats | float = 0.0,
    ) -> Self:
        """`creases` is the sharpness of the edge from each corner, `corners` that of its point.

        An edge that has not just two faces is infinitely sharp.
        """
        indices, following = indices.astype(np.intp), following_corners(counts)
        others = indices[following]
        places, edges = rank_rows(np.minimum(indices, others), np.maximum(indices, others))
        edge_sharpness, point_sharpness = np.zeros(len(places)), np.zeros(len(points))
        edge_sharpness[edges], point_sharpness[indices] = creases, corners
        edge_sharpness[np.bincount(edges) != 2] = INFINITELY_SHARP
        # No rule holds where a face doubles back along its own edge.
        point_sharpness[others[edges == edges[following]]] = INFINITELY_SHARP
        points = points.astype(np.float64)
        return cls(points, counts, indices, edges, edge_sharpness, point_sharpness)

    @cached_property
    def following(self) -> Integers:
        """For each corner, the next in its face."""
        return following_corners(self.counts)

    @cached_property
    def preceding(self) -> Integers:
        corners = np.empty_like(self.following)
        corners[self.following] = np.arange(len(corners))
        return corners

    @cached_property
    def faces(self) -> Integers:
        """The face of each corner."""
        return np.repeat(np.arange(len(self.counts)), self.counts)

    @cached_property
    def ends(self) -> Integers:
        """(2, edges): the points that each joins."""
        corners = np.zeros(len(self.edge_sharpness), np.intp)
        corners[self.edges] = np.arange(len(self.edges))
        return np.stack([self.indices[corners], self.indices[self.following[corners]]])

    def faces_at_points(self) -> Integers:
        """How many meet at each."""
        return np.bincount(self.indices, minlength=len(self.points))

    def is_on_boundary(self) -> NDArray[np.bool_]:
        """For each point."""
        is_on = np.zeros(len(self.points), bool)
        is_on[self.ends[:, np.bincount(self.edges) == 1]] = True
        return is_on


def following_corners(counts: Integers) -> Integers:
    starts = run_starts(counts)
    corners = np.arange(1, counts.sum() + 1)
    corners[starts + counts - 1] = starts
    return corners
