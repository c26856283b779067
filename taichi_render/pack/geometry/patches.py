"""Cutting a scene's surfaces into the patches of `kernels.integrators.radiosity.patches`.

A triangle is halved across its longest edge until none is longer than the patch size. Whether an
edge is cut depends on that edge alone, so neighbours meet vertex to vertex, with no seam.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from taichi_render.errors import SceneError
from taichi_render.kernels.integrators.radiosity.patches import Patch, Split
from taichi_render.kernels.layouts import NONE, Shape
from taichi_render.pack.geometry.arrays import Geometry
from taichi_render.pack.geometry.grading import edge_lengths, halved
from taichi_render.pack.geometry.placed import Placed
from taichi_render.rows import area_normals, number_rows, unit_rows

MAX_PATCHES = 4_000_000
_PATCHES_ACROSS = 48
"""By default, along the scene's diagonal."""
_MOST_DEFAULT_PATCHES = 250_000
_PATCHES_PER_SQUARE = 6
"""In a square whose side is the patch size, about."""
_NORMAL_STEPS = 256
"""Faces share a vertex if their normals there agree to one part in this many."""

# What is interpolated along an edge: the columns of a corner.
_POSITION, _NORMAL, _BARYCENTRIC = slice(0, 3), slice(3, 6), slice(6, 8)
_OCTANT_SIGNS = 1 - 2 * (np.arange(8)[:, None] >> np.arange(3) & 1)
_ROUND_FACES = {
    Shape.SPHERE: _OCTANT_SIGNS[:, None] * np.eye(3),
    Shape.DISK: _OCTANT_SIGNS[:4, None] * np.diag([1.0, 1.0, 0.0]),
}
# Of a round shape's radius: its faces stretch as they are blown up, and must still look round.
_ROUND_STRETCH, _LONGEST_ROUND_EDGE = math.sqrt(3), 0.25


@dataclass
class PatchMesh:
    first_roots: NDArray[Any]
    splits: NDArray[np.void]
    patches: NDArray[np.void]
    positions: NDArray[np.floating]
    """Of the vertices, when the shutter opens."""
    faces: NDArray[np.int32]
    """Each patch's vertices, counter-clockwise from its front."""
    piece_count: int


def _face_count(group: Placed) -> int:
    return len(group.mesh.faces if group.mesh else _ROUND_FACES[group.shape])


def _corners_of(group: Placed) -> NDArray[np.float32]:
    """(copies × faces, 3, columns). Normals stay in object space, as they only tell creases."""
    mesh = group.mesh
    local = mesh.positions[mesh.faces] if mesh else _ROUND_FACES[group.shape]
    corners = np.zeros((len(group.matrices), len(local), 3, _BARYCENTRIC.stop), np.float32)
    linear, translation = group.matrices[:, None, :3, :3], group.matrices[:, None, None, :3, 3]
    corners[..., _POSITION] = local @ linear.swapaxes(-1, -2) + translation
    corners[..., _BARYCENTRIC] = np.eye(3)[:, 1:]
    if mesh:
        flat = unit_rows(area_normals(local))[:, None]
        smooth = mesh.attributes["normals"][mesh.faces] if "normals" in mesh.attributes else flat
        facing = np.sign(np.sum(smooth * flat, -1, keepdims=True))
        corners[..., _NORMAL] = unit_rows(smooth) * facing
    return corners.reshape(-1, *corners.shape[2:])


def _bisect(
    corners: NDArray[np.float32], longest: NDArray[Any], patch_size: float
) -> tuple[NDArray[np.void], NDArray[np.float32], NDArray[Any]]:
    """The trees by levels, and their leaves' corners and roots. Each root has its `longest`."""
    roots = np.arange(len(corners))
    levels, leaves, leaf_roots = [Split.zeros(0)], [corners[:0]], [roots[:0]]
    split_count = leaf_count = 0
    while len(roots):
        lengths = edge_lengths(corners[..., _POSITION])
        edge, cut = lengths.argmax(axis=1), lengths.max(axis=1) > longest[roots]
        level = Split.zeros(len(roots))
        split_count += len(roots)
        level["edge"] = np.where(cut, edge, NONE)
        level["child"] = np.where(
            cut, split_count + 2 * np.cumsum(cut) - 2, leaf_count + np.cumsum(~cut) - 1
        )
        levels.append(level)
        leaves.append(corners[~cut])
        leaf_roots.append(roots[~cut])
        leaf_count += len(leaves[-1])
        if leaf_count + 2 * np.count_nonzero(cut) > MAX_PATCHES:
            raise SceneError(
                f"render.patch_size: {patch_size:.3g} makes more than {MAX_PATCHES:,} patches; "
                "choose a larger one"
            )

        corners, roots = halved(corners[cut], edge[cut]), np.repeat(roots[cut], 2)
    return np.concatenate(levels), np.concatenate(leaves), np.concatenate(leaf_roots)


def _blow_up(geometry: Geometry, patches: NDArray[np.void], corners: NDArray[np.float32]) -> None:
    """Move the corners of spheres and disks from their flat faces to the true surface."""
    chosen = geometry.objects["shape"][patches["object"]] != Shape.MESH
    objects, shares = (
        geometry.objects[patches["object"][chosen]],
        corners[chosen][..., _BARYCENTRIC],
    )
    weights = np.concatenate([1 - shares.sum(axis=-1, keepdims=True), shares], axis=-1)
    weights[objects["shape"] == Shape.DISK, :, 2] = 0
    local = unit_rows(weights) * weights.sum(axis=-1, keepdims=True)
    local *= _OCTANT_SIGNS[patches["face"][chosen], None]
    corners[chosen, :, _POSITION] = (
        local @ objects["world_from_object"].swapaxes(1, 2) + objects["translation"][:, None]
    )


def _pieces(faces: NDArray[Any], vertex_count: int) -> NDArray[Any]:
    """Number the connected parts, for each face: join trees at their roots, then flatten them."""
    parents = np.arange(vertex_count)
    while ((roots := parents[faces]) != roots[:, :1]).any():
        np.minimum.at(parents, roots.ravel(), np.repeat(roots.min(axis=1), 3))
        while ((above := parents[parents]) != parents).any():
            parents = above
    return np.unique(roots[:, 0], return_inverse=True)[1]


def _default_size(corners: NDArray[np.float32], scene_size: float) -> float:
    area = np.linalg.norm(area_normals(corners[..., _POSITION]), axis=1).sum()
    by_area = math.sqrt(area * _PATCHES_PER_SQUARE / _MOST_DEFAULT_PATCHES)
    return max(scene_size / _PATCHES_ACROSS, by_area)


def pack_patches(geometry: Geometry, scene_size: float, patch_size: float | None) -> PatchMesh:
    objects = geometry.objects
    counts, is_reversed = np.zeros(len(objects), np.int64), np.zeros(len(objects), bool)
    for group, span in geometry.rows.items():
        counts[span] = _face_count(group)
        is_reversed[span] = (np.linalg.det(group.matrices) < 0) != group.item.flip_normals
    if counts.sum() > MAX_PATCHES:
        raise SceneError(
            f"'radiosity' needs a patch for each of the {counts.sum():,} triangles, instances "
            f"included, and can have {MAX_PATCHES:,}; use another integrator"
        )
    no_corners = np.zeros((0, 3, _BARYCENTRIC.stop), np.float32)
    corners = np.concatenate([no_corners, *map(_corners_of, geometry.placed)])
    owners, first_roots = np.repeat(np.arange(len(objects)), counts), np.cumsum(counts) - counts

    size, is_round = (
        patch_size or _default_size(corners, scene_size),
        objects["shape"] != Shape.MESH,
    )
    radii = np.linalg.norm(objects["world_from_object"], axis=1)
    radii = np.where(objects["shape"] == Shape.DISK, radii[:, :2].max(axis=1), radii.max(axis=1))
    longest = np.where(
        is_round, np.minimum(size / _ROUND_STRETCH, radii * _LONGEST_ROUND_EDGE), size
    )
    splits, corners, roots = _bisect(corners, longest[owners], size)

    patches, owners = Patch.zeros(len(roots)), owners[roots]
    patches["object"], patches["face"] = owners, roots - first_roots[owners]
    for corner, name in enumerate(("first_corner", "second_corner", "third_corner")):
        patches[name] = corners[:, corner, _BARYCENTRIC]
    rows = corners.reshape(-1, _BARYCENTRIC.stop)
    normals = np.rint(rows[:, _NORMAL] * _NORMAL_STEPS).astype(np.int32)
    positions = rows[:, _POSITION] + np.float32(0)  # −0 and 0 must have the same bits
    firsts, numbers = number_rows(np.repeat(patches["object"], 3), *positions.T, *normals.T)
    _blow_up(geometry, patches, corners)
    faces = patches["vertices"] = numbers.reshape(-1, 3)
    patches["piece"] = _pieces(faces, len(firsts))
    patches["area"] = np.linalg.norm(area_normals(corners[..., _POSITION]), axis=1)

    is_mirrored_face = is_round[owners] & (_OCTANT_SIGNS.prod(axis=1)[patches["face"] % 8] < 0)
    faces = np.where((is_reversed[owners] != is_mirrored_face)[:, None], faces[:, ::-1], faces)
    piece_count = int(patches["piece"].max(initial=-1)) + 1
    return PatchMesh(first_roots, splits, patches, rows[firsts, _POSITION], faces, piece_count)
