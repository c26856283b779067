"""Placed shapes as the arrays of objects, triangles and vertices."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from taichi_render.kernels.layouts import (
    NONE,
    Motion,
    Object,
    ObjectFlag,
    Triangle,
    Vertex,
    VertexExtras,
)
from taichi_render.pack.geometry.arrangement import Arrangement, face_counts
from taichi_render.pack.geometry.meshes import TriangleMesh
from taichi_render.pack.geometry.placed import Placed
from taichi_render.rows import unit_rows
from taichi_render.scene.transforms import transformed
from taichi_render.scene.values import floats

Table = NDArray[np.void]

_ATTRIBUTE_FLAGS = {
    "normals": ObjectFlag.SMOOTH,
    "colors": ObjectFlag.COLORS,
    "tangents": ObjectFlag.TANGENTS,
    "uvs2": ObjectFlag.UV2,
}
_EXTRAS = {"uvs2", "colors", "tangents"}


@dataclass(eq=False)
class Geometry:
    placed: list[Placed]
    rows: dict[Placed, slice]
    """Where in `objects` the copies of each stand."""
    objects: Table
    motions: Table
    triangles: Table
    """Those in world space first, then those of each instanced mesh."""
    vertices: Table
    vertex_extras: Table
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


def write_geometry(arrangement: Arrangement) -> Geometry:
    """All but the objects' materials and emitters."""
    placed = arrangement.placed
    ends = np.cumsum([len(group.matrices) for group in placed], dtype=int).tolist()
    rows = {
        group: slice(end - len(group.matrices), end)
        for group, end in zip(placed, ends, strict=True)
    }
    objects = Object.zeros(ends[-1] if ends else 0)
    for group in placed:
        _write_object(objects[rows[group]], group)

    copied = [(g.mesh, g) for g in placed if g.mesh and not g.instanced]
    shared = list(dict.fromkeys(g.mesh for g in placed if g.mesh and g.instanced))
    stored = [(mesh, len(group.matrices)) for mesh, group in copied]
    stored += [(mesh, 1) for mesh in shared]
    writer = _MeshWriter(stored)
    for mesh, group in copied:
        own = objects[rows[group]]
        owners = np.arange(rows[group].start, rows[group].stop)
        own["first_triangle"], own["extras_shift"] = writer.write(mesh, owners, group.matrices)
    world_triangles = writer.triangle_count
    roots = {mesh: root for root, mesh in enumerate(shared, start=1)}
    places = {mesh: writer.write(mesh, np.array([NONE]), None) for mesh in shared}
    for group in placed:
        if group.mesh and group.instanced:
            own = objects[rows[group]]
            own["first_triangle"], own["extras_shift"] = places[group.mesh]
            own["root"] = roots[group.mesh]

    motions = _pack_motions(placed, rows, objects)
    return Geometry(
        placed, rows, objects, motions, writer.triangles, writer.vertices, writer.extras,
        world_triangles, shared, arrangement.shutter, arrangement.bounds, face_counts(placed),
        arrangement.origin,
    )  # fmt: skip


def _write_object(rows: Table, group: Placed) -> None:
    linear = group.matrices[:, :3, :3]
    determinants = np.linalg.det(linear)
    attributes = group.mesh.attributes if group.mesh else {}
    flags: int = sum(flag for key, flag in _ATTRIBUTE_FLAGS.items() if key in attributes)
    flags += ObjectFlag.ROUNDED * bool(group.mesh and group.mesh.is_curved)
    # Mirroring reverses the winding of stored triangles, but the front stays the front.
    flipped = ((determinants < 0) & (not group.instanced)) != group.item.flip_normals
    rows["flags"] = flags + flipped * int(ObjectFlag.FLIPPED)
    rows["shape"], rows["source"] = group.shape, group.source
    rows["root"] = rows["first_emitter"] = rows["motion"] = NONE
    rows["translation"], rows["world_from_object"] = group.matrices[:, :3, 3], linear
    invert = np.linalg.inv if np.abs(determinants).min() > 1e-60 else np.linalg.pinv
    most = np.finfo(np.float32).max  # reached only by what is scaled down to nothing
    rows["object_from_world"] = invert(linear).clip(-most, most)


class _MeshWriter:
    def __init__(self, stored: list[tuple[TriangleMesh, int]]) -> None:
        self.triangles = Triangle.zeros(sum(len(mesh.faces) * n for mesh, n in stored))
        sizes = [(len(mesh.positions) * n, _EXTRAS & mesh.attributes.keys()) for mesh, n in stored]
        self.vertices = Vertex.zeros(sum(size for size, _ in sizes))
        self.extras = VertexExtras.zeros(sum(size for size, extras in sizes if extras))
        self.triangle_count = self._vertex_count = self._extras_count = 0

    def write(
        self, mesh: TriangleMesh, owners: NDArray[Any], matrices: NDArray[np.float64] | None
    ) -> tuple[NDArray[Any], int]:
        """One copy for each owner. Returns their first triangles, and their `extras_shift`."""
        copy = np.arange(len(owners))
        size, face_count = len(mesh.positions), len(mesh.faces)
        first_vertex, first_triangle = self._vertex_count, self.triangle_count
        self._vertex_count += size * len(copy)
        self.triangle_count += face_count * len(copy)

        triangles = self.triangles[first_triangle : self.triangle_count].reshape(len(copy), -1)
        triangles["vertices"] = mesh.faces
        triangles["vertices"] += (first_vertex + size * copy).astype(np.int32)[:, None, None]
        triangles["object"] = owners[:, None]

        columns = _transformed(mesh, matrices)
        vertices = self.vertices[first_vertex : self._vertex_count].reshape(len(copy), -1)
        vertices["position"] = columns["positions"]
        vertices["normal"], vertices["uv"] = columns.get("normals", 0), columns.get("uvs", 0)

        shift = self._extras_count - first_vertex
        if _EXTRAS & columns.keys():
            self._extras_count += size * len(copy)
            extras = self.extras[first_vertex + shift : self._extras_count].reshape(len(copy), -1)
            extras["uv2"], extras["tangent"] = columns.get("uvs2", 0), columns.get("tangents", 0)
            extras["color"] = 1
            if "colors" in columns:
                colors = np.maximum(columns["colors"], 0)
                extras["color"][..., : colors.shape[1]] = colors
        return first_triangle + face_count * copy, shift


def _transformed(
    mesh: TriangleMesh, matrices: NDArray[np.float64] | None
) -> dict[str, NDArray[Any]]:
    columns: dict[str, NDArray[Any]] = {"positions": mesh.positions, **mesh.attributes}
    if matrices is not None and not (matrices == np.eye(4)).all():
        axes = matrices[:, :3, :3].transpose(0, 2, 1)
        columns["positions"] = transformed(mesh.positions, matrices)
        if "normals" in columns:
            # Cofactors, which a flattening transform has too. Kernels ignore a normal's sign.
            cofactors = np.cross(axes[:, [1, 2, 0]], axes[:, [2, 0, 1]])
            columns["normals"] = columns["normals"] @ cofactors
        if "tangents" in columns:
            handedness = columns["tangents"][:, 3:] * np.sign(np.linalg.det(axes))[:, None, None]
            along = unit_rows(columns["tangents"][:, :3] @ axes)
            columns["tangents"] = np.concatenate([along, handedness], axis=-1)
    if "normals" in columns:
        columns["normals"] = unit_rows(columns["normals"])
    return columns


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
