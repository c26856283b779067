"""The basic shapes. Spheres, cubes and planes are exact, and the rest become meshes."""

import functools
from typing import NamedTuple

import numpy as np

from taichi_render.formats.quadrics import Arrays, circle, grid
from taichi_render.formats.usd.prims import Prim
from taichi_render.rows import area_normals, unit_rows
from taichi_render.scene import Box, Mesh, Rectangle, Sphere
from taichi_render.scene.transforms import Matrix4, affine

SHAPES = ("Sphere", "Cube", "Plane", "Cylinder", "Cylinder_1", "Cone", "Capsule", "Capsule_1")

_SEGMENTS, _ROWS_OF_A_CAP = 96, 24
# Each takes +z to that axis. A plane's width and length then lie as the schema says.
_TURNS = {
    "X": np.array([[0, 0, 1], [0, 1, 0], [-1, 0, 0]]),
    "Y": np.array([[1, 0, 0], [0, 0, 1], [0, -1, 0]]),
}


class Shape(NamedTuple):
    kind: type[Sphere | Box | Rectangle | Mesh]
    arrays: Arrays
    matrix: Matrix4


def read_shape(prim: Prim) -> Shape:
    turn = _TURNS.get(prim.text("axis"), np.eye(3))
    if prim.kind == "Sphere":
        return Shape(Sphere, {}, affine(np.eye(3) * abs(prim.number("radius"))))
    if prim.kind == "Cube":
        return Shape(Box, {}, affine(np.eye(3) * abs(prim.number("size")) / 2))
    if prim.kind == "Plane":
        width, length = abs(prim.number("width")) / 2, abs(prim.number("length")) / 2
        return Shape(Rectangle, {}, affine(turn * (width, length, min(width, length))))
    names = ("radiusBottom", "radiusTop") if prim.kind.endswith("_1") else ("radius", "radius")
    bottom, top, height = (abs(prim.number(name)) for name in (*names, "height"))
    top = 0.0 if prim.kind == "Cone" else top
    arrays = _round_solid(bottom, top, height, is_capsule=prim.kind.startswith("Capsule"))
    return Shape(Mesh, arrays, affine(turn))


@functools.lru_cache(256)
def _round_solid(bottom: float, top: float, height: float, is_capsule: bool) -> Arrays:
    """Its outline from pole to pole is turned about z. Both that and its normals are r + iz."""
    ends = 0.5j * height * np.array([-1, 1])
    if is_capsule:
        # The side touches both spheres, at this latitude.
        touch = np.arcsin(np.clip((bottom - top) / max(height, 1e-30), -1, 1))
        latitudes = np.linspace([-np.pi / 2, touch], [touch, np.pi / 2], _ROWS_OF_A_CAP + 1).T
        normals = np.exp(1j * latitudes).round(15)
        outline = ends[:, None] + normals * [[bottom], [top]]
    else:
        side = height + 1j * (bottom - top)
        normals = np.array([-1j, -1j, side, side, 1j, 1j])
        outline = ends[:, None] + [[0, bottom, bottom], [top, top, 0]]
    uvs, faces = grid(_SEGMENTS, outline.size - 1)
    outward = circle(uvs[:, 0])
    vertices, directions = (
        outward * rows.real[:, None] + np.outer(rows.imag, (0, 0, 1))
        for rows in (outline.repeat(_SEGMENTS + 1), normals.repeat(_SEGMENTS + 1))
    )
    faces = faces[area_normals(vertices[faces]).any(axis=1)]
    return {"vertices": vertices, "faces": faces, "uvs": uvs, "normals": unit_rows(directions)}
