"""Telling a model's subject from its strays, its backdrop and the walls around it."""

import functools
import math
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from taichi_render.rows import area_normals, bounds_of, split_rows, sum_rows, unit_rows
from taichi_render.scene.extent import box_corners, copies_of, outline_of, triangles_in
from taichi_render.scene.materials import Material
from taichi_render.scene.motion import all_placements, vertices_at
from taichi_render.scene.objects import Mesh, Object
from taichi_render.scene.root import Scene
from taichi_render.scene.transforms import each_transformed

Points = NDArray[np.float64]

_TRIANGLES = 16_000
"""About so many stand for the model."""
_STRAY_GAP, _STRAY_SHARE = 3.0, 0.05
"""Strays lie so many times as far out as all the rest, and have so much of the area at most."""
_BACKDROP_SIZE = 4.0
"""Of what stands before it, at least."""
_OUTWARD_DOME_SIZE = 12.0
"""Likewise, for one whose backs are seen."""
_BOX_FACES = 12
_WALL_DEPTH = 0.12
"""Of a room's size: how far from its box a wall may be."""


@dataclass(frozen=True, eq=False)
class Subject:
    points: Points
    """Their hull is about the subject's."""
    has_backdrop: bool = False
    is_room: bool = False
    walls: frozenset[int] = frozenset()
    """The objects that surround it, or that make it a room."""
    sheets: dict[int, tuple[Points, Points]] = field(default_factory=dict)
    """Single-sided objects that are flat, or simpler than a box: points, and their normals."""
    shell: "_Shell | None" = None
    """Its outer objects, which make it a room for a camera that they shut in."""

    @functools.cached_property
    def corners(self) -> Points:
        """Of its box."""
        return box_corners(*bounds_of(self.points)) if len(self.points) else self.points

    def seen_from(self, eye: Points) -> "Subject":
        if self.is_room or self.shell is None or not self.shell.shuts_in(eye):
            return self
        return replace(self, is_room=True, walls=self.shell.owners)


class _Triangles(NamedTuple):
    corners: Points
    """In Fortran's order, in which NumPy is several times as quick over the short axes."""
    counts: NDArray[Any]
    """For how many each stands."""
    owners: NDArray[Any]

    def where(self, chosen: NDArray[Any]) -> "_Triangles":
        if chosen.all():
            return self
        return _Triangles(*(column.T.compress(chosen, axis=-1).T for column in self))

    def box(self) -> Points:
        return bounds_of(self.corners)

    def areas(self) -> Points:
        return np.asarray(np.linalg.norm(area_normals(self.corners), axis=1) * self.counts)

    def around(self, point: Points) -> Points:
        """The share of all directions that each fills; negative if its back is seen."""
        a, b, c = unit_rows(self.corners - point).transpose(1, 0, 2)
        volume, spread = (a * np.cross(b, c)).sum(axis=1), 1 + (a * b + b * c + c * a).sum(axis=1)
        return np.asarray(-np.arctan2(volume, spread) / (2 * math.pi) * self.counts)


class _Shell(NamedTuple):
    triangles: _Triangles
    owners: frozenset[int]
    box: Points

    def faces_middle(self) -> bool:
        return bool(self.triangles.around(self.box.mean(axis=0)).sum() > 0.6)

    def shuts_in(self, eye: Points) -> bool:
        is_inside = ((self.box[0] < eye) & (eye < self.box[1])).all()
        return bool(is_inside and np.abs(self.triangles.around(eye)).sum() > 0.8)


def _some_triangles(meshes: dict[int, Mesh]) -> _Triangles:
    items, share = list(meshes.values()), max(_TRIANGLES // len(meshes), 1)
    placements = all_placements(items, 0.0)
    sizes, copies = np.array([(triangles_in(m), copies_of(m)) for m in items]).T
    counts = np.minimum(sizes * copies, share)
    owners = np.repeat(np.arange(len(items)), counts)
    chosen = np.arange(len(owners)) - (np.cumsum(counts) - counts)[owners]
    totals = (sizes * copies)[owners]
    chosen = np.where(totals > share, np.random.default_rng(0).integers(totals), chosen)
    local = np.concatenate([
        vertices_at(mesh, 0).take(np.asarray(mesh.faces).take(faces, axis=0), axis=0)
        for mesh, faces in zip(items, split_rows(chosen % sizes[owners], counts), strict=True)
    ])  # fmt: skip
    matrices = np.concatenate(placements)
    copy = (np.cumsum(copies) - copies)[owners] + chosen // sizes[owners]
    is_flipped = np.repeat([mesh.flip_normals for mesh in items], copies)
    is_reversed = ((np.linalg.det(matrices) < 0) != is_flipped)[copy]
    local[is_reversed] = local[is_reversed, ::-1]
    corners = each_transformed(local.reshape(-1, 3), matrices, copy.repeat(3)).reshape(-1, 3, 3)
    return _Triangles(
        np.asfortranarray(corners), totals / counts[owners], np.array(list(meshes))[owners]
    )


def _are_strays(triangles: _Triangles) -> NDArray[np.bool_]:
    centers, areas = triangles.corners.mean(axis=1), triangles.areas()
    middle = np.quantile(centers, 0.5, axis=0, weights=areas, method="inverted_cdf")
    reach = np.linalg.norm(triangles.corners - middle, axis=-1).max(axis=1)
    order = np.argsort(reach)
    beyond = 1 - np.cumsum(areas[order])[:-1] / areas.sum()
    gaps = (reach[order][1:] > _STRAY_GAP * reach[order][:-1]) & (beyond < _STRAY_SHARE)
    return np.asarray(reach > (reach[order][gaps.argmax()] if gaps.any() else np.inf))


def _materials(scene: Scene, triangles: _Triangles) -> list[Material | None]:
    names = {scene.objects[owner].material_name for owner in np.unique(triangles.owners)}
    return [scene.materials[name] if name else None for name in names]


def _is_backdrop(scene: Scene, outer: _Triangles, inner: _Triangles, least: float) -> bool:
    """A ground, a sweep or a dome. A case is none, nor a board with something printed on it.

    `least` is the size of the smallest of the outer pieces.
    """
    box, own = outer.box(), inner.box()
    sides, size = np.sort(np.ptp(box, axis=0)), np.ptp(own, axis=0)
    if sides[1] < _BACKDROP_SIZE * size.max() or least < 0.75 * _BACKDROP_SIZE * size.max():
        return False
    spreads = np.linalg.eigvalsh(np.cov(inner.corners.reshape(-1, 3).T))
    if spreads[0] < 1e-4 * spreads[2]:  # a label
        return False
    is_one_mesh = np.isin(inner.owners, outer.owners).any()  # then only a bare ground counts
    if sides[0] < (1e-5 if is_one_mesh else 0.01) * sides[1]:
        height = size[np.ptp(box, axis=0).argmin()]
        return bool(height > 0.1 * size.max() and inner.counts.sum() > 0.02 * outer.counts.sum())
    is_clear = any(each and each.traits().transmits for each in _materials(scene, outer))
    if is_one_mesh or is_clear or all(each and each.emits() for each in _materials(scene, inner)):
        return False
    facing = outer.around(own.mean(axis=0)).sum()
    is_culled = any(each and each.backface == "cull" for each in _materials(scene, outer))
    is_vast = sides[0] > _OUTWARD_DOME_SIZE * size.max() and not is_culled
    is_sweep = facing > 0.3 and inner.counts.sum() > 0.25 * outer.counts.sum()
    return bool(is_sweep or facing > 0.9 or (abs(facing) > 0.3 and is_vast))


def _are_backdrop(scene: Scene, triangles: _Triangles) -> NDArray[np.bool_]:
    """Tries the largest objects, and then the largest faces."""
    lows, highs = triangles.corners.min(axis=1), triangles.corners.max(axis=1)
    starts = np.flatnonzero(np.diff(triangles.owners, prepend=-1))
    of_objects = (np.maximum.reduceat(highs, starts) - np.minimum.reduceat(lows, starts)).max(
        axis=1
    )
    for sizes in np.repeat(of_objects, np.diff(starts, append=len(lows))), (highs - lows).max(1):
        for steps in (2, 1):
            is_large = sizes > sizes.max() / _BACKDROP_SIZE**steps
            outer, inner = triangles.where(is_large), triangles.where(~is_large)
            if not is_large.all() and _is_backdrop(scene, outer, inner, sizes[is_large].min()):
                return np.asarray(is_large)
    return np.zeros(len(lows), bool)


def _shell(triangles: _Triangles) -> _Shell:
    """The objects that lie mostly along the sides of the box around all."""
    box, areas, centers = triangles.box(), triangles.areas(), triangles.corners.mean(axis=1)
    depths = np.minimum(centers - box[0], box[1] - centers)
    is_outer = (depths <= _WALL_DEPTH * np.ptp(box, axis=0).max()).any(axis=1)
    outer_areas = np.bincount(triangles.owners, areas * is_outer)
    is_wall = outer_areas > 0.5 * np.bincount(triangles.owners, areas)
    walls = triangles.where(is_wall[triangles.owners] & is_outer)
    return _Shell(walls, frozenset(np.flatnonzero(is_wall).tolist()), box)


def _sheets(scene: Scene, triangles: _Triangles) -> dict[int, tuple[Points, Points]]:
    normals = area_normals(triangles.corners)
    sums = sum_rows(normals, triangles.owners, 0)
    areas = np.bincount(triangles.owners, np.linalg.norm(normals, axis=1))
    sheets = {}
    counts = np.bincount(triangles.owners, triangles.counts)
    is_sheet = (np.linalg.norm(sums, axis=1) > 0.95 * areas) | (counts < _BOX_FACES)
    for index in np.flatnonzero(is_sheet & (areas > 0)).tolist():
        material = scene.material_of(scene.objects[index])
        if material is not None and material.backface == "cull":
            own = slice(*np.searchsorted(triangles.owners, [index, index + 1]))
            sheets[index] = triangles.corners[own, 0], normals[own]
    return sheets


def _outline_within(scene: Scene, objects: list[Object], box: Points) -> Points:
    points = outline_of(objects, scene.shutter())
    is_near = (np.abs(points - box.mean(axis=0)) <= 0.75 * np.ptp(box, axis=0).max()).all(axis=1)
    return points[is_near] if is_near.any() else box_corners(*box)


def find_subject(scene: Scene) -> Subject:
    """Of a resolved scene."""
    objects = {i: item for i, item in enumerate(scene.objects) if not item.shadow_catcher}
    meshes = {
        index: item
        for index, item in objects.items()
        if isinstance(item, Mesh) and triangles_in(item) and copies_of(item)
    }
    triangles = _some_triangles(meshes) if meshes else None
    if triangles is None or not triangles.areas().any():
        return Subject(outline_of(objects.values(), scene.shutter()))
    is_behind = _are_backdrop(scene, triangles)
    backdrop, rest = triangles.where(is_behind), triangles.where(~is_behind)
    is_stray = _are_strays(rest) if rest.areas().any() else np.zeros(len(rest.owners), bool)
    rest = rest.where(~is_stray)
    if is_behind.any() or is_stray.any():
        kept = _outline_within(scene, [objects[i] for i in np.unique(rest.owners)], rest.box())
        shapes = (item for index, item in objects.items() if index not in meshes)
        points = np.concatenate([kept, outline_of(shapes, scene.shutter())])
    else:
        points = outline_of(objects.values(), scene.shutter())
    if not is_behind.any():
        shell = _shell(rest)
        walls = shell.owners if shell.faces_middle() else frozenset()
        return Subject(points, False, bool(walls), walls, _sheets(scene, rest), shell)
    is_dome = np.ptp(backdrop.box(), axis=0).min() > np.ptp(rest.box(), axis=0).max()
    dome = set(backdrop.owners.tolist()) - set(rest.owners.tolist()) if is_dome else set()
    return Subject(points, has_backdrop=True, walls=frozenset(dome), sheets=_sheets(scene, rest))
