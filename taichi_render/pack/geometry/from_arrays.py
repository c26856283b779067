"""A resolved scene's meshes as `TriangleMesh`es, with normals unless they are flat."""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from taichi_render.imaging.texels import linear_channels
from taichi_render.pack.geometry.meshes import TriangleMesh
from taichi_render.pack.geometry.normals import vertex_normals
from taichi_render.rows import (
    SMALL_MESH,
    Indices,
    bounds_of_runs,
    compact_positions,
    rounding_shows,
    split_rows,
)
from taichi_render.scene import Mesh
from taichi_render.scene.motion import vertices_at
from taichi_render.scene.objects import MESH_ARRAYS, VERTEX_ATTRIBUTES

_DEFAULT_CREASE_ANGLE = 30.0
_MOST_TOGETHER = 4096


def linear_colors(colors: NDArray[Any]) -> NDArray[np.float32]:
    if colors.dtype == np.uint8:
        colors = linear_channels(colors[None], srgb=True)[0]
    return np.asarray(colors, np.float32)


def from_arrays(mesh: Mesh, shutter: tuple[float, float] = (0.0, 0.0)) -> TriangleMesh:
    return _made(mesh, shutter, None)[0]


def _made(
    mesh: Mesh, shutter: tuple[float, float], parts: Indices | None
) -> tuple[TriangleMesh, Indices | None]:
    """`parts` labels each vertex with the mesh that it came from, and so does the second result."""
    positions = compact_positions(vertices_at(mesh, shutter[0]))
    faces = np.ascontiguousarray(mesh.faces, np.int32)
    polygons = None
    if mesh.polygon_ids is not None and len(faces):
        starts = np.diff(mesh.polygon_ids, prepend=mesh.polygon_ids[0]) != 0
        polygons = np.cumsum(starts, dtype=np.int32)
    given = {key: rows for key in VERTEX_ATTRIBUTES if (rows := getattr(mesh, key)) is not None}
    if mesh.end_vertices is not None and shutter[0] < shutter[1]:
        given["changes"] = vertices_at(mesh, shutter[1]) - vertices_at(mesh, shutter[0])
    attributes = {
        key: linear_colors(rows) if key == "colors" else np.asarray(rows, np.float32)
        for key, rows in given.items()
    }
    made = TriangleMesh(positions, faces, polygons, attributes)
    if mesh.smooth is False:
        attributes.pop("normals", None)
    elif "normals" not in attributes and len(faces):
        crease_angle = mesh.crease_angle
        if crease_angle is None:
            crease_angle = 180.0 if mesh.smooth else _DEFAULT_CREASE_ANGLE
        sources, faces, normals = vertex_normals(
            positions, faces, polygons, crease_angle, mesh.normal_weighting, parts
        )
        made, parts = _renumbered(made, sources, faces), None if parts is None else parts[sources]
        made.attributes["normals"] = normals
    if mesh.face_colors is not None:
        sources, faces = faces.ravel(), np.arange(faces.size, dtype=np.int32).reshape(-1, 3)
        made, parts = _renumbered(made, sources, faces), None if parts is None else parts[sources]
        made.attributes["colors"] = linear_colors(mesh.face_colors).repeat(3, axis=0)
    return made, parts


def _renumbered(mesh: TriangleMesh, sources: Indices, faces: Indices) -> TriangleMesh:
    """`sources` has the old vertex of each new one."""
    attributes = {key: rows.take(sources, axis=0) for key, rows in mesh.attributes.items()}
    return TriangleMesh(mesh.positions.take(sources, axis=0), faces, mesh.polygons, attributes)


def all_from_arrays(meshes: Sequence[Mesh], shutter: tuple[float, float]) -> list[TriangleMesh]:
    """Small ones of one kind are made together, as a call of NumPy costs more than they do."""
    kinds: dict[object, list[int]] = defaultdict(list)
    for index, mesh in enumerate(meshes):
        kinds[_kind_of(mesh) or index].append(index)
    made: dict[int, TriangleMesh] = {}
    for indices in kinds.values():
        for start in range(0, len(indices), _MOST_TOGETHER):
            some = indices[start : start + _MOST_TOGETHER]
            made |= zip(some, _together([meshes[index] for index in some], shutter), strict=True)
    return [made[index] for index in range(len(meshes))]


def _kind_of(mesh: Mesh) -> tuple[object, ...] | None:
    """None for one that is to be made alone."""
    keys = mesh.__dict__
    if mesh.moves or not 0 < len(keys["faces"]) <= SMALL_MESH >= len(keys["vertices"]):
        return None
    arrays = [(key, a.shape[1:], a.dtype) for key in MESH_ARRAYS if (a := keys[key]) is not None]
    return *arrays, mesh.smooth, mesh.crease_angle, mesh.normal_weighting


def _together(meshes: list[Mesh], shutter: tuple[float, float]) -> list[TriangleMesh]:
    if len(meshes) == 1:
        return [from_arrays(meshes[0], shutter)]
    arrays = {
        key: np.concatenate([mesh.__dict__[key] for mesh in meshes])
        for key in MESH_ARRAYS
        if getattr(meshes[0], key) is not None
    }
    sizes, face_counts = np.array(
        [(len(m.__dict__["vertices"]), len(m.__dict__["faces"])) for m in meshes]
    ).T
    boxes = bounds_of_runs(arrays["vertices"], sizes)
    extents = np.ptp(boxes, axis=1).max(axis=1)
    is_far = rounding_shows(np.abs(boxes).max(axis=(1, 2)), extents).any()
    if is_far or extents.min() < 1e-6 * np.ptp(boxes, axis=(0, 1)).max():
        half = len(meshes) // 2  # in single precision, and on one scale, some would be spoilt
        return _together(meshes[:half], shutter) + _together(meshes[half:], shutter)

    numbers = np.arange(len(meshes), dtype=np.int32)
    owners = numbers.repeat(face_counts)
    arrays["faces"] = arrays["faces"].astype(np.int32) + (np.cumsum(sizes) - sizes)[owners, None]
    if "polygon_ids" in arrays:
        changes = np.diff(arrays["polygon_ids"], prepend=0) != 0
        arrays["polygon_ids"] = np.cumsum(changes | (np.diff(owners, prepend=0) != 0))
    whole, parts = _made(meshes[0].model_copy(update=arrays), shutter, numbers.repeat(sizes))
    assert parts is not None
    return _taken_apart(whole, parts, face_counts)


def _taken_apart(whole: TriangleMesh, parts: Indices, face_counts: Indices) -> list[TriangleMesh]:
    order, sizes = np.argsort(parts, kind="stable"), np.bincount(parts)
    places = np.empty(len(order), np.int32)
    places[order] = np.arange(len(order))
    whole = _renumbered(whole, order, places[whole.faces])
    first_faces = np.cumsum(face_counts) - face_counts
    faces = whole.faces - (np.cumsum(sizes) - sizes).astype(np.int32).repeat(face_counts)[:, None]
    polygons: Sequence[Any] = [None] * len(sizes)
    if whole.polygons is not None:
        polygons = split_rows(
            whole.polygons - whole.polygons[first_faces].repeat(face_counts), face_counts
        )
    attributes = {key: split_rows(rows, sizes) for key, rows in whole.attributes.items()}
    are_curved = np.zeros(len(sizes), bool)
    if "normals" in attributes:
        are_curved = np.logical_or.reduceat(whole.curved_faces(), first_faces)

    meshes, boxes = [], bounds_of_runs(whole.positions, sizes)
    columns = split_rows(whole.positions, sizes), split_rows(faces, face_counts), polygons
    for index, (positions, own_faces, own_polygons) in enumerate(zip(*columns, strict=True)):
        own = {key: rows[index] for key, rows in attributes.items()}
        meshes.append(mesh := TriangleMesh(positions, own_faces, own_polygons, own))
        mesh.bounds, mesh.is_curved = boxes[index], bool(are_curved[index])
    return meshes
