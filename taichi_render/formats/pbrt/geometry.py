"""The geometry of shapes, with pbrt's UVs, before their transforms."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from taichi_render.errors import errors_in
from taichi_render.formats import quadrics
from taichi_render.formats.pbrt.entities import Entity
from taichi_render.formats.ply import read_ply_mesh
from taichi_render.formats.quadrics import Arrays
from taichi_render.formats.shading_frames import (
    with_own_corners,
    with_right_handed_tangents,
    wound_by_normals,
)
from taichi_render.formats.subdivision import loop_surface
from taichi_render.rows import area_normals, unit_rows
from taichi_render.scene import Disk, Sphere
from taichi_render.scene.transforms import Matrix4, affine

# A few bytes can ask for any number of them.
MAX_MADE_TRIANGLES = 20_000_000
_MOST_SUBDIVIDED_TRIANGLES = 2_000_000
_PATCH_STEPS = 8
_TRIANGLE_UVS = np.array([[0, 0], [1, 0], [1, 1]], np.float32)


@dataclass(eq=False)
class Solid:
    make: Callable[[], Arrays]
    matrix: Matrix4 = field(default_factory=lambda: np.eye(4))
    """Acts before the shape's transform."""
    exact: type[Sphere | Disk] | None = None
    """A shape of ours that can stand in for the triangles."""
    pieces: int | None = 1
    """The number of shapes that pbrt makes of it; None is one for each triangle."""

    @cached_property
    def arrays(self) -> Arrays:
        return self.make()

    @cached_property
    def with_uvs(self) -> Arrays:
        """pbrt gives every triangle the same UVs, where a mesh has none."""
        if self.arrays.get("uvs") is not None:
            return self.arrays
        uvs = np.tile(_TRIANGLE_UVS, (len(self.arrays["faces"]), 1))
        return with_own_corners(self.arrays) | {"uvs": uvs}

    @cached_property
    def with_tangents(self) -> Arrays:
        return with_right_handed_tangents(self.with_uvs)

    def corners(self, to_world: Matrix4) -> NDArray[Any]:
        axes = (to_world @ self.matrix)[:3, :3]
        return np.asarray((self.arrays["vertices"] @ axes.T)[self.arrays["faces"]])

    def area_of_a_piece(self, to_world: Matrix4) -> float:
        areas = np.linalg.norm(area_normals(self.corners(to_world)), axis=1)
        return float(areas.sum()) / (self.pieces or len(areas))

    @cached_property
    def faces_inward(self) -> bool:
        if self.exact:
            return False
        corners = self.corners(np.eye(4))
        offsets = corners[:, 0] - corners.mean(axis=(0, 1))
        normals = area_normals(corners)
        return bool(
            (offsets * normals).sum() < -1e-3 * np.abs(offsets).max() * np.abs(normals).sum()
        )


class Solids:
    """Makes each once, so that the shapes that are alike share their arrays."""

    def __init__(self) -> None:
        self._of_statements: dict[int, tuple[Solid | None, tuple[str, ...]]] = {}
        self._of_files: dict[Path, Solid] = {}
        self._quadrics: dict[tuple[object, ...], Arrays] = {}
        self._made = 0

    def of_shape(self, shape: Entity) -> Solid | None:
        """A file that is included again gives shapes with the very same parameters."""
        if (key := id(shape.parameters)) not in self._of_statements:
            self._of_statements[key] = self._translate(shape), tuple(shape.read)
        solid, read = self._of_statements[key]
        shape.skip(*read)
        return solid

    def _translate(self, shape: Entity) -> Solid | None:
        shape.skip("faceIndices", "discarddegenerateUVs")
        if any(
            name in shape and not len(shape.parameters[name].values) for name in ("P", "indices")
        ):
            shape.replace("it is empty, and is left out")
            return None
        match shape.type:
            case "trianglemesh":
                return _solid(_shaded(_inline_mesh(shape, 3)))
            case "plymesh":
                return self._ply(shape)
            case "bilinearmesh":
                return self._patches(shape)
            case "loopsubdiv":
                return self._subdivided(shape)
            case "heightfield":
                return _solid(_height_field(shape))
            case "sphere" | "disk" | "cylinder" | "cone" | "paraboloid" | "hyperboloid":
                return self._quadric(shape)
        shape.replace("this shape is not supported, and is left out")
        return None

    def _count(self, shape: Entity, triangles: int) -> None:
        self._made += triangles
        if self._made > MAX_MADE_TRIANGLES:
            raise shape.error(f"curved shapes may make at most {MAX_MADE_TRIANGLES:,} triangles")

    def _ply(self, shape: Entity) -> Solid:
        shape.skip("edgelength")  # of the displacement, which gets the warning
        if (path := shape.file("filename")) not in self._of_files:
            with errors_in(shape.place):
                mesh = read_ply_mesh(path)
            arrays = {key: getattr(mesh, key) for key in ("vertices", "faces", "normals", "uvs")}
            self._of_files[path] = _solid(_shaded(arrays))
        return self._of_files[path]

    def _subdivided(self, shape: Entity) -> Solid:
        vertices = shape.rows("P", 3)
        faces = _faces(shape, 3, len(vertices))
        wanted = shape.integer(shape.either("levels", "nlevels"), 3)
        levels = min(wanted, max(int(math.log(_MOST_SUBDIVIDED_TRIANGLES / len(faces), 4)), 1))
        if levels < wanted:
            shape.warn(f"it is subdivided {levels} times, not {wanted}, to save memory")
        self._count(shape, len(faces) * 4**levels)
        return _solid(loop_surface(vertices, faces, levels))

    def _patches(self, shape: Entity) -> Solid:
        """A patch's corners are those at (u, v) = (0, 0), (1, 0), (0, 1) and (1, 1)."""
        mesh = _inline_mesh(shape, 4)
        patches = mesh.pop("faces")
        corners = mesh["vertices"][patches]
        twists = np.abs(corners[:, 0] - corners[:, 1] - corners[:, 2] + corners[:, 3]).max(axis=1)
        are_parallelograms = (twists <= 1e-4 * np.ptp(corners, axis=1).max(axis=1)).all()
        affordable = max(math.isqrt(_MOST_SUBDIVIDED_TRIANGLES // 2 // len(patches)), 1)
        steps = 1 if are_parallelograms else min(_PATCH_STEPS, affordable)
        self._count(shape, 2 * (steps**2 - 1) * len(patches))
        uvs, faces = quadrics.grid(steps, steps)
        u, v = uvs.T
        weights = np.column_stack([(1 - u) * (1 - v), u * (1 - v), (1 - u) * v, u * v])
        arrays = {"uvs": np.tile(uvs, (len(patches), 1))} | {
            key: (weights @ rows[patches]).reshape(-1, rows.shape[1]) for key, rows in mesh.items()
        }
        arrays["faces"] = np.add.outer(np.arange(len(patches)) * len(uvs), faces).reshape(-1, 3)
        if "normals" not in arrays and steps > 1:
            along_u = np.column_stack([v - 1, 1 - v, -v, v]) @ corners
            along_v = np.column_stack([u - 1, -u, 1 - u, u]) @ corners
            arrays["normals"] = unit_rows(np.cross(along_u, along_v)).reshape(-1, 3)
        return _solid(_shaded(arrays), len(patches))

    def _quadric(self, shape: Entity) -> Solid | None:
        """Made with a radius of 1, so that those of all sizes share their triangles."""
        degrees, radius = min(shape.number("phimax", 360), 360), shape.number("radius", 1)
        low, high = {"sphere": (-radius, radius), "paraboloid": (0, 1)}.get(shape.type, (-1, 1))
        scale, lift = np.full(3, radius), 0.0
        exact: type[Sphere | Disk] | None = None
        if shape.type in ("sphere", "cylinder", "paraboloid"):
            low, high = sorted((shape.number("zmin", low), shape.number("zmax", high)))
        if radius <= 0 or degrees <= 0 or low == high or (shape.type == "paraboloid" and high <= 0):
            shape.replace("it has no area, and is left out")
            return None
        make: tuple[Any, ...]
        match shape.type:
            case "sphere":
                make = quadrics.sphere, 1, max(low / radius, -1), min(high / radius, 1)
                exact = Sphere if (degrees, *make[2:]) == (360, -1, 1) else None
            case "disk":
                hole, lift = shape.number("innerradius", 0) / radius, shape.number("height", 0)
                make = quadrics.disk, 1, min(hole, 1), 0
                exact = Disk if (degrees, hole) == (360, 0) else None
            case "cylinder":
                make, lift, scale[2] = (quadrics.cylinder, 1, 0, 1), low, high - low
            case "cone":
                make, scale[2] = (quadrics.cone, 1, 1), shape.number("height", 1)
            case "paraboloid":
                make, scale[2] = (quadrics.paraboloid, 1, max(low / high, 0), 1), high
            case _:
                ends = shape.vector("p1", 0, 0, 0), shape.vector("p2", 1, 1, 1)
                if ends[0][2] == ends[1][2]:
                    raise shape.error("'p1' and 'p2' must differ in z")
                make, scale = (quadrics.hyperboloid, *map(tuple, ends)), np.ones(3)
        matrix = affine(np.diag(scale), (0, 0, lift))
        return Solid(partial(self._tessellated, shape, *make, degrees), matrix, exact)

    def _tessellated(self, shape: Entity, make: Callable[..., Arrays], *sizes: Any) -> Arrays:
        if (key := (make, *sizes)) not in self._quadrics:
            self._quadrics[key] = make(*map(np.array, sizes))
            self._count(shape, len(self._quadrics[key]["faces"]))
        return self._quadrics[key]


def _solid(arrays: Arrays, pieces: int | None = None) -> Solid:
    return Solid(lambda: arrays, pieces=pieces)


def _faces(shape: Entity, corners: int, vertices: int) -> NDArray[np.int32]:
    if "indices" not in shape and vertices == corners:
        return np.arange(corners, dtype=np.int32)[None]
    indices = shape.rows("indices", corners)
    is_whole = indices.dtype.kind == "i" or not (indices % 1).any()
    if indices.min() < 0 or indices.max() >= vertices or not is_whole:
        raise shape.error(f"its indices must be whole numbers from 0 to {vertices - 1:,}")
    return indices.astype(np.int32)


def _inline_mesh(shape: Entity, corners: int) -> Arrays:
    vertices = shape.rows("P", 3)
    arrays = {
        "vertices": vertices.astype(np.float32),
        "faces": _faces(shape, corners, len(vertices)),
    }
    for key, name, width in ("normals", "N", 3), ("uvs", shape.either("uv", "st"), 2):
        if (values := shape.numbers(name)) is not None and len(values):
            if len(values) == width * len(vertices):
                arrays[key] = values.reshape(-1, width).astype(np.float32)
            else:
                shape.warn(f"'{name}' is left out, since its length is not that of 'P'")
    return arrays


def _shaded(arrays: Arrays) -> Arrays:
    """With no normals a mesh is flat. With them, they say which side is the front."""
    if (normals := arrays.get("normals")) is None or not normals.any():
        return {key: rows for key, rows in arrays.items() if key != "normals"} | {"smooth": False}
    return arrays | {"faces": wound_by_normals(arrays["vertices"], arrays["faces"], normals)}


def _height_field(shape: Entity) -> Arrays:
    columns, rows = (shape.integer(name, 2, least=2) for name in ("nu", "nv"))
    heights = shape.rows("Pz", 1)
    if len(heights) != columns * rows:
        raise shape.error(f"'Pz' has {len(heights):,} values for {columns} × {rows} points")
    uvs, faces = quadrics.grid(columns - 1, rows - 1)
    return {"vertices": np.hstack([uvs, heights]), "faces": faces, "uvs": uvs, "smooth": False}
