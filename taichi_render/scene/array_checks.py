"""The values in a scene's arrays. They are checked as late as can be, as arrays can change."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from taichi_render.errors import Place
from taichi_render.limits import MAX_COORDINATE, MAX_GRID_VALUES, MAX_POINTS
from taichi_render.rows import SMALL_MESH
from taichi_render.scene.base import fail_at
from taichi_render.scene.objects import VERTEX_ATTRIBUTES, Mesh, Object, Points
from taichi_render.scene.values import NOT_AFFINE, is_affine

_REAL_ARRAYS = ("vertices", "end_vertices", "face_colors", *VERTEX_ATTRIBUTES)


def check_objects(objects: Sequence[Object]) -> None:
    meshes: dict[object, tuple[int, Mesh]] = {}
    for index, item in enumerate(objects):
        if item.instances is not None:
            _check_instances(("objects", index, "instances"), item.instances)
        if isinstance(item, Mesh):
            meshes.setdefault(item.geometry_key(), (index, item))
        elif isinstance(item, Points):
            _check_points(("objects", index), item)
    are_small_ones_sound = _are_sound([mesh for _, mesh in meshes.values() if _is_small(mesh)])
    for index, mesh in meshes.values():
        if not (are_small_ones_sound and _is_small(mesh)):
            _check_mesh(("objects", index), mesh)


def _is_small(mesh: Mesh) -> bool:
    faces, vertices = mesh.faces, mesh.vertices
    if vertices is None or not isinstance(faces, np.ndarray):
        return False
    return len(faces) > 0 and max(len(faces), len(vertices)) <= SMALL_MESH


def _are_sound(meshes: list[Mesh]) -> bool:
    """All at once, as a call of NumPy costs more than a small mesh does."""
    if not meshes:
        return True
    tables = [mesh.__dict__ for mesh in meshes]
    reals = [table[key] for key in _REAL_ARRAYS for table in tables if table[key] is not None]
    faces = [table["faces"] for table in tables]
    counts = np.repeat([len(table["vertices"]) for table in tables], [rows.size for rows in faces])
    indices = np.concatenate(faces, axis=None)
    is_indexed = ((indices >= 0) & (indices < counts)).all()
    return bool(is_indexed) and _is_finite(np.concatenate(reals, axis=None))


def _is_finite(rows: NDArray[Any]) -> bool:
    if not rows.size:
        return True
    return float(rows.min()) >= -MAX_COORDINATE and float(rows.max()) <= MAX_COORDINATE


def _check_finite(place: Place, rows: object) -> None:
    if isinstance(rows, np.ndarray) and not _is_finite(rows):
        row = int(np.argwhere(~(np.abs(rows) <= MAX_COORDINATE))[0][0])
        cause = f"must be finite numbers within ±{MAX_COORDINATE:g}, not {rows[row].tolist()}"
        raise fail_at((*place, row), cause)


def fault_in_grid(key: str, grid: NDArray[Any]) -> str | None:
    if grid.size > MAX_GRID_VALUES:
        return f"a grid may have at most {MAX_GRID_VALUES:,} values, not {grid.size:,}"
    most = 1 if key == "albedo" else MAX_COORDINATE
    if grid.min() >= 0 and float(grid.max()) <= most:
        return None
    at = np.unravel_index(np.argmin((grid >= 0) & (grid <= np.float64(most))), grid.shape)
    return f"must be from 0 to {most:g}, but is {grid[at]} at {list(map(int, at))}"


def check_grid(place: Place, grid: object) -> None:
    if isinstance(grid, np.ndarray) and (fault := fault_in_grid(str(place[-1]), grid)):
        raise fail_at(place, fault)


def _check_points(place: Place, points: Points) -> None:
    if len(points.positions) > MAX_POINTS:
        raise fail_at((*place, "positions"), f"there may be at most {MAX_POINTS:,} points")
    for key in "positions", "radius", "colors":
        _check_finite((*place, key), getattr(points, key))
    if isinstance(points.radius, np.ndarray) and points.radius.min(initial=0) < 0:
        raise fail_at((*place, "radius", int(points.radius.argmin())), "cannot be negative")


def _check_instances(place: Place, matrices: NDArray[Any] | None) -> None:
    _check_finite(place, matrices)
    if matrices is not None and not (fine := is_affine(matrices)).all():
        raise fail_at((*place, int(fine.argmin())), NOT_AFFINE)


def check_pixels(place: Place, pixels: object) -> None:
    if isinstance(pixels, np.ndarray) and pixels.dtype.kind == "f":
        most = np.finfo(np.float32).max
        if not -most <= pixels.min() <= pixels.max() <= most:
            raise fail_at(place, "holds NaN or infinity, in single precision")


def _check_mesh(place: Place, mesh: Mesh) -> None:
    if mesh.vertices is None or mesh.faces is None:
        return
    for key in _REAL_ARRAYS:
        _check_finite((*place, key), getattr(mesh, key))
    count = len(mesh.vertices)
    indices = mesh.faces if isinstance(mesh.faces, np.ndarray) else np.concatenate(mesh.faces)
    if indices.size and (indices.min() < 0 or indices.max() >= count):
        first = int(np.flatnonzero((indices < 0) | (indices >= count))[0])
        face_ends = np.cumsum([len(face) for face in mesh.faces])
        row = int(np.searchsorted(face_ends, first, side="right"))
        cause = f"vertex index {indices.flat[first]} is outside 0 to {count - 1}"
        raise fail_at((*place, "faces", row), cause)
