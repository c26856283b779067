"""Sorting an OBJ file's faces into meshes."""

from collections import defaultdict
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from taichi_render.formats.obj.corners import MISSING
from taichi_render.formats.obj.libraries import find_definitions
from taichi_render.formats.obj.maps import Textures
from taichi_render.formats.obj.materials import convert_material
from taichi_render.formats.obj.mtl import Definition
from taichi_render.formats.obj.normals import (
    FLAT,
    UNSTATED,
    complete_normals,
    given_normals,
    smoothing_groups,
)
from taichi_render.formats.obj.statements import Statements, read_statements
from taichi_render.formats.options import ReadOptions
from taichi_render.formats.polygons import Integers
from taichi_render.formats.surfaces import Indexed, cut_polygons, mesh_arrays
from taichi_render.rows import rank_rows
from taichi_render.scene import Mesh, Scene

_MOST_SEPARATE_LAMPS = 256


def read_obj_mesh(path: Path) -> Mesh:
    """All the faces as one mesh, with no regard to materials and smoothing groups.

    Corners share a vertex exactly where their v/vt/vn are the same.
    """
    file = read_statements(path)
    attributes = _attributes(file)
    triangles = cut_polygons(str(path), attributes["vertices"], file.counts)
    normals = given_normals(file)
    if (normals.indices != MISSING).any():
        one_group, all_faces = np.full(len(file.counts), UNSTATED), np.ones(len(file.counts), bool)
        attributes["normals"] = complete_normals(file, triangles, normals, one_group, all_faces)
    [(_, arrays)] = mesh_arrays(triangles, attributes)
    return Mesh(**arrays)


def read_obj(path: Path, options: ReadOptions) -> Scene:
    """A mesh for each material. Faces that are shaded in different ways get separate meshes."""
    file = read_statements(path)
    attributes = _attributes(file)
    triangles = cut_polygons(str(path), attributes["vertices"], file.counts)

    groups, normals = smoothing_groups(file), given_normals(file)
    has = {
        "normals": _at_any_corner(file, normals.indices != MISSING) | (groups > FLAT),
        "uvs": _at_any_corner(file, file.indices[1] != MISSING),
        "colors": _at_any_corner(file, file.colored[file.indices[0]]),
    }
    if has["normals"].any():
        attributes["normals"] = complete_normals(file, triangles, normals, groups, has["normals"])
    flat = (groups == FLAT) & ~has["normals"]

    names, materials = file.in_force("usemtl")
    used = np.unique(materials[file.counts >= 3]).tolist()
    found = find_definitions(path, file, [names[material] for material in used])
    definitions = [found.get(name) for name in names]
    traits = flat + 2 * has["normals"] + 4 * has["colors"]
    _, parts = rank_rows(materials, _lamps(file, materials, definitions), traits)
    has["uvs"] = np.bincount(parts, has["uvs"]).astype(bool)[parts]

    meshes, users = [], defaultdict(list)
    for face, arrays in mesh_arrays(triangles, attributes, parts):
        keys = {key: rows for key, rows in arrays.items() if key not in has or has[key][face]}
        if flat[face]:
            keys["smooth"] = False
        meshes.append(Mesh(name=names[materials[face]] or None, **keys))
        if definition := definitions[materials[face]]:
            meshes[-1].material = definition.name
            users[definition].append(meshes[-1])

    textures = Textures(path.parent)
    converted = {
        definition.name: convert_material(definition, textures.maps(definition, uses))
        for definition, uses in users.items()
    }
    return Scene(objects=[*meshes], materials=converted, textures=textures.table)


def _attributes(file: Statements) -> dict[str, Indexed]:
    vertex_indices, uv_indices, _ = file.indices
    attributes = {"vertices": Indexed(file.positions, vertex_indices)}
    if file.colors is not None:
        attributes["colors"] = Indexed(file.colors, vertex_indices)
    if (uv_indices != MISSING).any():
        # MISSING is −1, and so picks the added row.
        uvs = np.concatenate([file.uvs, np.zeros((1, 2), dtype=np.float32)])
        attributes["uvs"] = Indexed(uvs, uv_indices)
    return attributes


def _at_any_corner(file: Statements, marked: NDArray[np.bool_]) -> NDArray[Any]:
    marked_so_far = np.concatenate([[0], np.cumsum(marked)])
    return np.diff(marked_so_far[np.cumsum(file.counts)], prepend=0) > 0


def _lamps(file: Statements, materials: Integers, definitions: list[Definition | None]) -> Integers:
    """The group of each face that glows, and 0 for the others.

    The classic integrators put one light at the centre of each emissive mesh, so two lamps of
    one material must not be merged.
    """
    glows = np.array([definition is not None and definition.glows for definition in definitions])
    lamps = np.where(glows[materials], file.in_force("g")[1], 0)
    few = np.count_nonzero(np.bincount(lamps)) <= _MOST_SEPARATE_LAMPS
    return lamps if few else np.zeros_like(lamps)
