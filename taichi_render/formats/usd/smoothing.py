"""USD's subdivision surfaces: which meshes are such, how finely to cut them, and their tags."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from taichi_render.formats.polygons import Integers, run_indices, run_starts
from taichi_render.formats.subdivision import (
    INFINITELY_SHARP,
    Cage,
    Scheme,
    limit_normals,
    limit_points,
    refined,
)
from taichi_render.formats.subdivision.cage import Floats, following_corners
from taichi_render.formats.surfaces import Indexed
from taichi_render.formats.usd.prims import Prim
from taichi_render.rows import rank_rows, sum_rows, unit_rows

BUDGETS = (1_500_000, 1_000_000, 500_000, 150_000)
"""For each level, how many triangles all the surfaces together may have for one to reach it."""
_SPARE = 0.05
"""A further share of each, so that one vast mesh does not leave the small ones coarse."""


def scheme_of(prim: Prim, counts: Integers, positions: Indexed) -> str | None:
    """None for plain polygons."""
    scheme = prim.text("subdivisionScheme")
    has_normals = prim.has("normals") or prim.has("primvars:normals")
    if scheme == "bilinear":
        return scheme if not has_normals and _is_twisted(counts, positions) else None
    if has_normals and not prim.has("subdivisionScheme") and not prim.has("creaseIndices"):
        prim.warn("a mesh with normals and no subdivisionScheme is taken for plain polygons")
        return None
    if scheme == "loop" and (counts != 3).any():
        prim.warn("Loop subdivision needs triangles, so Catmull–Clark's is used")
        return "catmullClark"
    if scheme not in ("catmullClark", "loop", "none"):
        prim.warn(f"the unknown subdivisionScheme '{scheme:.40}' is ignored")
    if scheme == "catmullClark" and prim.value("triangleSubdivisionRule") == "smooth":
        prim.warn("triangles are subdivided by the plain rule, not the 'smooth' one")
    return scheme if scheme in ("catmullClark", "loop") else None


def _is_twisted(counts: Integers, positions: Indexed) -> bool:
    corners = positions.indices[run_starts(counts)[counts > 3, None] + np.arange(4)]
    spokes = positions.rows[corners[:, 1:], :3] - positions.rows[corners[:, :1], :3]
    return bool((np.abs(np.linalg.det(unit_rows(spokes))) > 0.01).any())


def choose_levels(sizes: Sequence[Callable[[int], int]]) -> list[int]:
    """Given each surface's triangles at any level. The small gain most, so they go first."""
    levels, total = [0] * len(sizes), sum(size(0) for size in sizes)
    for level, budget in enumerate(BUDGETS, 1):
        for index in sorted(range(len(sizes)), key=lambda index: sizes[index](level)):
            more = sizes[index](level) - sizes[index](level - 1)
            has_room = total + more <= budget or more <= _SPARE * budget / len(sizes)
            if levels[index] == level - 1 and has_room:
                levels[index], total = level, total + more
    return levels


class Surface:
    """Polygons after `level` rounds of subdivision, with their points on the limit surface."""

    def __init__(
        self, prim: Prim, scheme: str | None, level: int, counts: Integers, positions: Indexed
    ) -> None:
        self._prim, self._level, self._counts, self._points = prim, level, counts, positions.indices
        self._scheme: Scheme = "loop" if scheme == "loop" else "catmull_clark"
        self.counts, self.positions = counts, positions
        self.parents: Integers = np.arange(len(counts))
        """The file's face that each comes from."""
        self.is_hole = np.zeros(len(counts), bool)
        """For each of the file's faces."""
        self.normals: Indexed | None = None
        if scheme is None or (scheme == "bilinear" and level == 0):
            return
        if level == 0 and not prim.has("creaseIndices"):
            normals = _smooth_normals(counts, positions)
        else:
            self._cage = self._tagged_cage(positions, is_bilinear=scheme == "bilinear")
            normals = self._subdivide()
        sign = -1 if prim.value("orientation") == "leftHanded" else 1
        self.normals = Indexed(sign * normals.rows, normals.indices)

    def _tagged_cage(self, positions: Indexed, is_bilinear: bool) -> Cage:
        prim, count = self._prim, len(positions.rows)
        corners, sharp = np.zeros(count), prim.integers("cornerIndices", count)
        corners[sharp] = _sharpness(prim, "cornerSharpnesses", len(sharp))
        creases = _creases(prim, self._counts, positions)
        if is_bilinear:
            corners[:] = creases[:] = INFINITELY_SHARP
        cage = Cage.of(positions.rows, self._counts, self._points, creases, corners[self._points])
        boundary = prim.value("interpolateBoundary")
        if boundary == "edgeAndCorner":
            cage.point_sharpness[cage.faces_at_points() == 1] = INFINITELY_SHARP
        elif boundary == "none" and not is_bilinear:
            self.is_hole[cage.faces[cage.is_on_boundary()[cage.indices]]] = True
        return cage

    def _subdivide(self) -> Indexed:
        if self._level == 0:  # with every point a corner, the faces alone give the normals
            pinned = replace(self._cage, point_sharpness=np.ones(len(self._cage.points)))
            return limit_normals(pinned, self._scheme, pinned.points)
        cage = refined(self._cage, self._scheme, self._level)
        limit = limit_points(cage, self._scheme)
        children = np.full_like(self._counts, 4) if self._scheme == "loop" else self._counts
        self.parents = np.repeat(self.parents, children << 2 * (self._level - 1))
        self.counts, self.positions = cage.counts, Indexed(limit, cage.indices)
        return limit_normals(cage, self._scheme, limit)

    def refine(self, primvar: Indexed, interpolation: str) -> Indexed:
        """Its values at the new corners."""
        if self._level == 0:
            return primvar
        if interpolation in ("constant", "uniform"):
            of_faces = primvar.indices[run_starts(self._counts)]
            return Indexed(primvar.rows, np.repeat(of_faces[self.parents], self.counts))
        places, indices = rank_rows(self._points, primvar.indices)
        rule = self._prim.value("faceVaryingLinearInterpolation")
        rule = {"vertex": "none", "varying": "all"}.get(interpolation, rule)
        whole, rows = self._cage, primvar.rows[primvar.indices[places]]
        sharpness = whole.edge_sharpness[whole.edges], whole.point_sharpness[whole.indices]
        cage = Cage.of(rows, self._counts, indices, *sharpness)
        if rule == "all":
            cage.edge_sharpness[:] = cage.point_sharpness[:] = INFINITELY_SHARP
        elif rule != "none":
            values_at_point = np.bincount(self._points[places])[self._points[places]]
            is_pinned = cage.faces_at_points() == 1
            if rule == "boundaries":
                is_pinned |= cage.is_on_boundary()
            elif rule != "cornersOnly":
                is_pinned |= values_at_point > 2
                if rule == "cornersPlus2":
                    self._prim.warn("'cornersPlus2' is interpolated as 'cornersPlus1'")
            cage.point_sharpness[is_pinned] = INFINITELY_SHARP
        cage = refined(cage, self._scheme, self._level)
        return Indexed(limit_points(cage, self._scheme).astype(np.float32), cage.indices)


def _sharpness(prim: Prim, name: str, *counts: int) -> Floats:
    values = prim.checked(name, prim.value(name)).ravel().astype(np.float64)
    if len(values) not in counts:
        raise prim.error(f"'{name}' has {len(values)} values, where {counts[0]} are needed")
    return values.clip(0, INFINITELY_SHARP)


def _creases(prim: Prim, counts: Integers, positions: Indexed) -> Floats:
    """The sharpness of the edge from each corner."""
    chains = prim.integers("creaseIndices", len(positions.rows))
    lengths = prim.integers("creaseLengths")
    if len(chains) == 0:
        return np.zeros(len(positions.indices))
    if lengths.sum() != len(chains) or lengths.min() < 1:
        raise prim.error(f"'creaseLengths' do not divide the {len(chains)} 'creaseIndices'")
    firsts = run_indices(run_starts(lengths), lengths - 1)
    sharpness = _sharpness(prim, "creaseSharpnesses", len(lengths), len(firsts))
    if len(sharpness) == len(lengths):
        sharpness = np.repeat(sharpness, lengths - 1)
    starts = np.concatenate([chains[firsts], positions.indices])
    ends = np.concatenate([chains[firsts + 1], positions.indices[following_corners(counts)]])
    places, edges = rank_rows(np.minimum(starts, ends), np.maximum(starts, ends))
    of_edges = np.zeros(len(places))
    of_edges[edges[: len(firsts)]] = sharpness
    return of_edges[edges[len(firsts) :]]


def _smooth_normals(counts: Integers, positions: Indexed) -> Indexed:
    """The sum of the areas of the faces round each point, which needs no search for edges."""
    corners = positions.rows[:, :3].take(positions.indices, axis=0).astype(np.float64)
    corners -= np.repeat(corners[run_starts(counts)], counts, axis=0)
    sectors = np.cross(corners, corners.take(following_corners(counts), axis=0))
    areas = np.repeat(np.add.reduceat(sectors, run_starts(counts)), counts, axis=0)
    sums = sum_rows(areas, positions.indices, len(positions.rows))
    return Indexed(unit_rows(sums).astype(np.float32), positions.indices)
