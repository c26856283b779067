"""Textures that are mapped from space. Their coordinates become a mesh's second set of UVs."""

from typing import NamedTuple

import numpy as np

from taichi_render.formats.pbrt.entities import Entity
from taichi_render.formats.quadrics import Arrays
from taichi_render.formats.shading_frames import with_own_corners
from taichi_render.rows import unit_rows
from taichi_render.scene.transforms import Matrix4, transformed
from taichi_render.scene.values import floats

Rows = tuple[tuple[float, ...], ...]


def as_rows(matrix: object) -> Rows:
    """A matrix that can be compared and hashed."""
    return tuple(map(tuple, floats(matrix).tolist()))


class Projection(NamedTuple):
    mapping: str
    from_world: Rows
    is_v3: bool

    @classmethod
    def of(cls, texture: Entity, mapping: str) -> "Projection":
        if not abs(np.linalg.det(texture.to_world)) > 0:
            raise texture.error("its transform flattens space")
        matrix = np.linalg.inv(texture.to_world)
        if mapping == "planar":
            axes = floats([texture.vector("v1", 1, 0, 0), texture.vector("v2", 0, 1, 0)])
            matrix[:2] = axes @ (np.eye(4) if texture.is_v3 else matrix)[:3]
        return cls(mapping, as_rows(matrix), texture.is_v3)

    def onto(self, arrays: Arrays, to_world: Matrix4) -> Arrays:
        matrix = floats(self.from_world) @ to_world
        if self.mapping == "planar":
            return arrays | {"uvs2": transformed(arrays["vertices"], matrix)[:, :2]}
        arrays = with_own_corners(arrays)
        points = transformed(arrays["vertices"], matrix)
        heights = unit_rows(points)[:, 2].clip(-1, 1)
        turns = np.arctan2(points[:, 1], points[:, 0]).reshape(-1, 3) / (2 * np.pi)
        turns = turns % 1 if self.mapping == "spherical" else turns + 0.5
        turns -= np.round(turns - turns[:, :1])  # a triangle on the seam goes the short way
        if self.mapping == "spherical":
            uvs = np.arccos(heights) / np.pi, turns.ravel()
        else:
            uvs = turns.ravel(), heights if self.is_v3 else points[:, 2]
        return arrays | {"uvs2": np.column_stack(uvs)}
