"""Placed shapes as the arrays of objects, triangles and vertices."""

import math
from dataclasses import dataclass
from itertools import pairwise, starmap
from typing import Any

import numpy as np
from numpy.typing import NDArray

from taichi_render.kernels.layouts import NONE, Motion, Object, ObjectFlag, Vertex
from taichi_render.pack.geometry.arrangement import Arrangement, face_counts, for_each_copy
from taichi_render.pack.geometry.meshes import TriangleMesh
from taichi_render.pack.geometry.placed import Placed, all_matrices, copies_in
from taichi_render.pack.geometry.vertices import MeshTables, Stored, Table, write_meshes
from taichi_render.scene.values import floats

_ATTRIBUTE_FLAGS = {
    "normals": int(ObjectFlag.SMOOTH),
    "colors": int(ObjectFlag.COLORS),
    "tangents": int(ObjectFlag.TANGENTS),
    "uvs2": int(ObjectFlag.UV2),
}
_FLIPPED, _ROUNDED = int(ObjectFlag.FLIPPED), int(ObjectFlag.ROUNDED)
_UNMOVED = np.eye(4)[None]


@dataclass(eq=False)
class Geometry:
    placed: list[Placed]
    rows: dict[Placed, slice]
    """Where in `objects` the copies of each stand."""
    objects: Table
    motions: Table
    tables: MeshTables
    """The meshes in world space first, then each instanced one."""
    world_triangles: int
    instanced_meshes: list[TriangleMesh]
    """The BVH of the first has its root at node 1, and so on."""
    shutter: tuple[float, float]
    bounds: NDArray[np.float64]
    """Of each object, while the shutter is open: (objects, low and high, 3)."""
    face_counts: NDArray[Any]
    """Of each object."""
    origin: NDArray[np.float64]
    """In the scene's own coordinates. All that is packed is measured from it."""
    longest_edge: float = 0.0
    """Near the origin."""

    @property
    def triangles(self) -> Table:
        return self.tables.triangles

    @property
    def vertices(self) -> Table:
        return self.tables.vertices

    def corners(self, triangles: Any) -> NDArray[np.float32]:
        """(..., 3, 3), in the space that they are stored in."""
        words = self.vertices.view(np.float32).reshape(len(self.vertices), Vertex.size)
        return np.asarray(words.take(self.triangles["vertices"][triangles], axis=0)[..., :3])

    def world_corners(self, objects: NDArray[Any], triangles: NDArray[Any]) -> NDArray[np.float64]:
        """(n, 3, 3), for a triangle of each of n objects, when the shutter opens."""
        corners = self.corners(triangles).astype(np.float64)
        is_instance = self.objects["root"][objects] != NONE
        corners[is_instance] = self.in_world(objects[is_instance], corners[is_instance])
        return corners

    def in_world(self, objects: NDArray[Any], points: NDArray[Any]) -> NDArray[np.float64]:
        """(n, points, 3), from the spaces of n objects."""
        rows = self.objects[objects]
        return floats(
            points @ rows["world_from_object"].swapaxes(1, 2) + rows["translation"][:, None]
        )


def spread_triangles(geometry: Geometry, objects: NDArray[Any], count: int) -> tuple[Any, Any]:
    """So many of each of these meshes' triangles, evenly spread: their objects and corners."""
    steps = ((np.arange(count) + 0.5) / count * geometry.face_counts[objects, None]).astype(int)
    triangles = (geometry.objects["first_triangle"][objects, None] + steps).ravel()
    owners = np.repeat(objects, count)
    return owners, geometry.world_corners(owners, triangles)


def write_geometry(arrangement: Arrangement, before: Geometry | None) -> Geometry:
    """All but the objects' materials and emitters, and the roots of their clouds."""
    placed = arrangement.placed
    copies = copies_in(placed)
    rows = dict(
        zip(placed, starmap(slice, pairwise([0, *np.cumsum(copies).tolist()])), strict=True)
    )
    objects = _objects(placed)

    copied = [(group.mesh, group) for group in placed if group.mesh and not group.instanced]
    shared = list(dict.fromkeys(g.mesh for g in placed if g.mesh and g.instanced))
    stored = [Stored(mesh, rows[group].start, group.matrices) for mesh, group in copied]
    stored += [Stored(mesh, NONE, _UNMOVED) for mesh in shared]
    tables = write_meshes(stored, before.tables if before else None)

    places: dict[object, int] = {group: place for place, (_, group) in enumerate(copied)}
    places |= {mesh: place for place, mesh in enumerate(shared, start=len(copied))}
    place = for_each_copy(placed, [places.get(g, places.get(g.mesh, NONE)) for g in placed])
    counts, is_shared = face_counts(placed), place >= len(copied)
    copy = np.arange(len(objects)) - (np.cumsum(copies) - copies).repeat(copies)
    first_triangles, first_vertices, first_extras = tables.starts[place].T * (place != NONE)
    objects["first_triangle"] = first_triangles + counts * copy * ~is_shared
    objects["extras_shift"] = first_extras - first_vertices
    objects["root"] = np.where(is_shared, place - len(copied) + 1, NONE)

    return Geometry(
        placed, rows, objects, _pack_motions(placed, rows, objects), tables,
        int(tables.starts[len(copied), 0]), shared, arrangement.shutter, arrangement.bounds, counts,
        arrangement.origin,
    )  # fmt: skip


def _flags(group: Placed) -> int:
    flags = _FLIPPED * group.item.flip_normals + _ATTRIBUTE_FLAGS["colors"] * group.has_colors
    if group.mesh is not None:
        for key in group.mesh.attributes:
            flags |= _ATTRIBUTE_FLAGS.get(key, 0)
        flags |= _ROUNDED * group.mesh.is_curved
    return flags


def _objects(placed: list[Placed]) -> Table:
    matrices = all_matrices(placed)
    rows, linear = Object.zeros(len(matrices)), matrices[:, :3, :3]
    determinants = np.linalg.det(linear)
    # Mirroring reverses the winding of stored triangles, but the front stays the front.
    is_reversed = (determinants < 0) & (for_each_copy(placed, [g.instanced for g in placed]) == 0)
    rows["flags"] = for_each_copy(placed, list(map(_flags, placed))) ^ is_reversed * _FLIPPED
    rows["shape"] = for_each_copy(placed, [group.shape for group in placed])
    rows["source"] = for_each_copy(placed, [group.source for group in placed])
    rows["first_emitter"] = rows["motion"] = NONE
    rows["translation"], rows["world_from_object"] = matrices[:, :3, 3], linear
    is_flat, inverses = np.abs(determinants) <= 1e-60, np.empty_like(linear)
    inverses[~is_flat], inverses[is_flat] = (
        np.linalg.inv(linear[~is_flat]),
        np.linalg.pinv(linear[is_flat]),
    )
    most = np.finfo(np.float32).max  # reached only by what is scaled down to nothing
    rows["object_from_world"] = inverses.clip(-most, most)
    return rows


def _pack_motions(placed: list[Placed], rows: dict[Placed, slice], objects: Table) -> Table:
    motions = Motion.zeros(sum(len(group.matrices) for group in placed if group.movement))
    start = 0
    for group in placed:
        if movement := group.movement:
            own = motions[start : start + len(group.matrices)]
            objects["motion"][rows[group]] = start + np.arange(len(own))
            start += len(own)
            first, change = movement.inner[0], movement.inner[1] - movement.inner[0]
            own["linear"], own["linear_change"] = first[:3, :3], change[:3, :3]
            own["shift"], own["shift_change"] = first[:3, 3], change[:3, 3]
            own["pivot"], own["pivot_change"] = (
                movement.pivot[0],
                movement.pivot[1] - movement.pivot[0],
            )
            own["axis"], own["angle"] = movement.axis, math.radians(movement.angle)
            outer = group.outer_matrices()
            own["outer_linear"], own["outer_translation"] = outer[:, :3, :3], outer[:, :3, 3]
    return motions
