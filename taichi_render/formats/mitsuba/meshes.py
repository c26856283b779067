"""Mesh files, shaded as Mitsuba shades them."""

from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from taichi_render.formats.mitsuba.plugins import Plugin
from taichi_render.formats.mitsuba.serialized import read_serialized
from taichi_render.formats.obj.reader import read_obj_mesh
from taichi_render.formats.ply.reader import read_ply_mesh
from taichi_render.formats.quadrics import Arrays
from taichi_render.formats.shading_frames import wound_by_normals
from taichi_render.formats.text import read_bytes
from taichi_render.normals import summed_normals
from taichi_render.rows import area_normals, unit_rows
from taichi_render.scene import Mesh


class MeshFiles:
    """Reads each file once, so that the shapes that name it share their arrays."""

    def __init__(self) -> None:
        self._containers: dict[Path, bytes] = {}
        self._meshes: dict[tuple[Path, str, int], Mesh] = {}
        self._shaded: dict[tuple[int, bool], Arrays] = {}

    def load(self, shape: Plugin) -> tuple[Arrays, bool]:
        """The shape's geometry, and whether its winding rather than its normals says "front"."""
        mesh = self._mesh(shape)
        flat = shape.flag("face_normals")
        if "max_smooth_angle" in shape and not flat:
            angle = shape.number("max_smooth_angle")
            return _geometry(mesh) | {"smooth": True, "crease_angle": angle}, True
        if (id(mesh), flat) not in self._shaded:
            self._shaded[id(mesh), flat] = _geometry(mesh) | _shading(mesh, flat)
        return self._shaded[id(mesh), flat], flat or mesh.normals is None

    def _mesh(self, shape: Plugin) -> Mesh:
        path = shape.file()
        index = shape.integer("shape_index", 0) if shape.type == "serialized" else 0
        key = (path, shape.type, index)
        if key not in self._meshes:
            if shape.type == "serialized":
                if path not in self._containers:
                    self._containers[path] = read_bytes(path)
                mesh = read_serialized(self._containers[path], index, str(path))
            else:
                mesh = read_obj_mesh(path) if shape.type == "obj" else read_ply_mesh(path)
            self._meshes[key] = mesh
        return self._meshes[key]


def _geometry(mesh: Mesh) -> Arrays:
    return {key: getattr(mesh, key) for key in ("vertices", "faces", "uvs", "colors")}


def _shading(mesh: Mesh, flat: bool) -> Arrays:
    if flat:
        return {"smooth": False}
    vertices, faces = np.asarray(mesh.vertices), np.asarray(mesh.faces)
    if mesh.normals is None:
        return {"normals": vertex_normals(vertices, faces)}
    # In Mitsuba the shading normal says which side is the front, whatever the winding.
    return {"normals": mesh.normals, "faces": wound_by_normals(vertices, faces, mesh.normals)}


def vertex_normals(vertices: NDArray[Any], faces: NDArray[Any]) -> NDArray[np.float32]:
    """Face normals weighted by angle. Vertices that merely coincide are not joined."""
    corners = vertices[faces].astype(np.float64)
    normals = unit_rows(area_normals(corners))
    edges = unit_rows(np.roll(corners, -1, axis=1) - corners)
    cosines = -np.einsum("ijk,ijk->ij", edges, np.roll(edges, 1, axis=1))
    # Not `corner_angles`: its last bits differ, and checkpoints hold a hash of these normals.
    angles = np.arccos(np.clip(cosines, -1, 1)).reshape(-1, 1)
    sums = summed_normals(normals.repeat(3, axis=0), angles, faces.reshape(-1, 1), len(vertices))
    return unit_rows(sums).astype(np.float32)
