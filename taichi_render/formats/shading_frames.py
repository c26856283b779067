"""Fronts, tangents and the roughness along them, as Mitsuba and pbrt both take them."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from taichi_render.formats.quadrics import Arrays
from taichi_render.rows import area_normals, unit_rows
from taichi_render.scene.objects import VERTEX_ATTRIBUTES


def wound_by_normals(
    vertices: NDArray[Any], faces: NDArray[Any], normals: NDArray[Any]
) -> NDArray[Any]:
    """The triangles, each turned to face the side that its vertex normals point to."""
    shading = normals[faces[:, 0]] + normals[faces[:, 1]] + normals[faces[:, 2]]
    backwards = np.einsum("ij,ij->i", area_normals(vertices[faces]), shading) < 0
    return np.where(backwards[:, None], faces[:, ::-1], faces)


def with_right_handed_tangents(arrays: Arrays) -> Arrays:
    """For normal maps whose green runs along normal × ∂p/∂u, even where the UVs are mirrored."""
    if arrays.get("uvs") is None:
        return arrays
    faces = arrays["faces"]
    uvs, corners = arrays["uvs"][faces], arrays["vertices"][faces]
    (du1, dv1), (du2, dv2) = (uvs[:, 1] - uvs[:, 0]).T, (uvs[:, 2] - uvs[:, 0]).T
    uv_areas = du1 * dv2 - du2 * dv1
    if (uv_areas >= 0).all():
        return arrays
    edges = corners[:, 1:] - corners[:, :1]
    along_u = (dv2[:, None] * edges[:, 0] - dv1[:, None] * edges[:, 1]) * np.sign(uv_areas)[:, None]
    along_u[uv_areas == 0] = edges[uv_areas == 0, 0]
    tangents = np.column_stack([unit_rows(along_u), np.ones(len(faces))]).astype(np.float32)
    return with_own_corners(arrays) | {"tangents": tangents.repeat(3, axis=0)}


def with_own_corners(arrays: Arrays) -> Arrays:
    """The same triangles, of which none shares a vertex with another."""
    corners = arrays["faces"].ravel()
    split = {
        key: arrays[key][corners]
        for key in ("vertices", *VERTEX_ATTRIBUTES)
        if arrays.get(key) is not None
    }
    return arrays | split | {"faces": np.arange(len(corners), dtype=np.int32).reshape(-1, 3)}


def brushed(along: float, across: float) -> dict[str, float]:
    """A material's keys, for facets that have one α along u and another along v."""
    low, high = sorted((min(along, 1.0), min(across, 1.0)))
    anisotropy = ((high - low) / (1 - low)) ** 0.5 if low < 1 else 0.0
    turn = 90.0 * (across > along)
    return {"roughness": low**0.5, "anisotropy": anisotropy, "anisotropy_rotation": turn}
