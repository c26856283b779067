"""The polygons that the triangles were cut from, and how each object is shaded."""

import numpy as np
from numpy.typing import NDArray

from taichi_render.kernels.integrators.classic.tables import PolygonPart, ShadingMode
from taichi_render.pack.geometry.arrays import Geometry
from taichi_render.pack.geometry.meshes import TriangleMesh
from taichi_render.rows import number_rows
from taichi_render.scene import Scene

_WHOLE_OUTLINE = 0b111


def pack_shadings(geometry: Geometry, scene: Scene) -> NDArray[np.int32]:
    """An exact sphere or disk has no polygons, and is lit at each pixel."""
    modes = np.zeros(len(geometry.objects), np.int32)
    for group, rows in geometry.rows.items():
        if group.mesh is not None:
            own = scene.objects[group.source].shading if group.source < len(scene.objects) else None
            modes[rows] = ShadingMode[(own or scene.render.shading).upper()]
    return modes


def _parts_of(mesh: TriangleMesh) -> NDArray[np.void]:
    """With its triangles counted from 0."""
    parts = PolygonPart.zeros(len(mesh.faces))
    if mesh.polygons is None:
        parts["first_triangle"] = np.arange(len(parts))
        parts["triangle_count"], parts["outline"] = 1, _WHOLE_OUTLINE
        return parts
    parts["first_triangle"] = np.searchsorted(mesh.polygons, mesh.polygons)
    parts["triangle_count"] = np.bincount(mesh.polygons)[mesh.polygons]
    # An edge lies inside a polygon if two of its triangles have it, at the same two places.
    _, points = number_rows(*(mesh.positions + np.float32(0)).T)
    starts = points[mesh.faces]
    ends = np.roll(starts, -1, axis=1)
    _, edges = number_rows(
        np.repeat(mesh.polygons, 3),
        np.minimum(starts, ends).ravel(),
        np.maximum(starts, ends).ravel(),
    )
    parts["outline"] = (np.bincount(edges)[edges] == 1).reshape(-1, 3) @ (1, 2, 4)
    return parts


def pack_polygons(geometry: Geometry) -> NDArray[np.void]:
    """One record for each stored triangle."""
    parts = PolygonPart.zeros(len(geometry.triangles))
    first_triangles: dict[TriangleMesh, list[NDArray[np.int32]]] = {}
    for group, rows in geometry.rows.items():
        if group.mesh is not None:
            firsts = geometry.objects["first_triangle"][rows]
            first_triangles.setdefault(group.mesh, []).append(firsts)
    for mesh, copies in first_triangles.items():
        firsts = np.unique(np.concatenate(copies))[:, None]
        own, stored = _parts_of(mesh), firsts + np.arange(len(mesh.faces))
        parts[stored] = own
        parts["first_triangle"][stored] = firsts + own["first_triangle"]
    return parts
