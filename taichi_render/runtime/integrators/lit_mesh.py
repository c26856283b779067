"""A radiosity solution as a binary PLY file. Two tables after a header need no library."""

from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from taichi_render.imaging.arrays import quantize
from taichi_render.imaging.atomic import atomic_write
from taichi_render.imaging.tonemap import tonemap
from taichi_render.pack.geometry.patches import PatchMesh
from taichi_render.rows import area_normals, unit_rows
from taichi_render.scene import Film

_VERTEX = np.dtype([("position", "<f4", 3), ("color", "u1", 3), ("radiance", "<f4", 3)])
_FACE = np.dtype([("corners", "u1"), ("vertices", "<i4", 3)])
_HEADER = """\
ply
format binary_little_endian 1.0
comment A radiosity solution from taichi-render
element vertex {vertices}
property float x
property float y
property float z
property uchar red
property uchar green
property uchar blue
property float radiance_red
property float radiance_green
property float radiance_blue
element face {faces}
property list uchar int vertex_indices
end_header
"""
_GAP = 1e-4
"""Between the two sides of a sheet, as a share of the mesh's size. Viewers would mix them up."""


def write_lit_mesh(
    path: Path,
    mesh: PatchMesh,
    radiance: NDArray[np.float32],
    reached: NDArray[np.bool_],
    film: Film,
) -> None:
    """Each side that light reaches, facing outward; of a piece in the dark, its front.

    `radiance` has the two sides of each vertex, and `reached` those of each piece.
    """
    front, back = reached[mesh.patches["piece"]].T
    sides = np.concatenate([2 * mesh.faces[front | ~back], 2 * mesh.faces[back, ::-1] + 1])
    used, numbers = np.unique(sides, return_inverse=True)
    positions = np.stack([mesh.positions, _set_back(mesh, mesh.faces[front & back])], axis=1)

    vertices, faces = np.zeros(len(used), _VERTEX), np.zeros(len(sides), _FACE)
    vertices["position"] = positions.reshape(-1, 3)[used]
    vertices["radiance"] = radiance.reshape(-1, 3)[used]
    if len(used):
        shown = tonemap(vertices["radiance"][:, None], film.tonemap, film.exposure)
        vertices["color"] = quantize(shown[:, 0], 8)
    faces["corners"], faces["vertices"] = 3, numbers.reshape(-1, 3)
    header = _HEADER.format(vertices=len(vertices), faces=len(faces))
    with atomic_write(path) as temporary:
        temporary.write_bytes(header.encode() + vertices.tobytes() + faces.tobytes())


def _set_back(mesh: PatchMesh, faces: NDArray[np.int32]) -> NDArray[np.float64]:
    """The positions, with those of these faces moved a little behind them."""
    positions = mesh.positions.astype(np.float64)
    if not len(faces):
        return positions
    normals = np.zeros_like(positions)
    np.add.at(normals, faces, area_normals(positions[faces])[:, None])
    return np.asarray(positions - unit_rows(normals) * (_GAP * np.ptp(positions, axis=0).max()))
