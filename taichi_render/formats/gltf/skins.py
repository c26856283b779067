"""Linear blend skinning."""

from itertools import count, takewhile
from typing import Any

import numpy as np
from numpy.typing import NDArray

from taichi_render.formats.gltf.accessors import Accessors
from taichi_render.formats.gltf.entries import Entry
from taichi_render.formats.gltf.nodes import Nodes
from taichi_render.formats.gltf.primitives import Primitive
from taichi_render.formats.placing import Matrices
from taichi_render.rows import rounding_shows, unit_rows


def joint_matrices(skin: Entry, nodes: Nodes, accessors: Accessors) -> Matrices:
    """For each joint, the matrix from the mesh's space to the world's."""
    matrices = nodes.world_from_node[skin.indices("joints", "nodes")]
    if len(matrices) == 0:
        raise skin.error("it has no joints")
    if "inverseBindMatrices" not in skin:
        return matrices
    columns = accessors.floats(skin, "inverseBindMatrices", (16,))
    if len(columns) < len(matrices):
        raise skin.error(f"{len(columns)} inverse bind matrices for {len(matrices)} joints")
    bound: Matrices = matrices @ columns[: len(matrices)].reshape(-1, 4, 4).transpose(0, 2, 1)
    return bound


def _vertex_matrices(primitive: Primitive, joints: Matrices, size: float) -> NDArray[np.floating]:
    is_far = rounding_shows(np.abs(joints[:, :3, 3]).max(), size * np.abs(joints[:, :3, :3]).max())
    rows = joints[:, :3].astype(np.float64 if is_far else np.float32)
    blended = np.zeros((primitive.vertex_count, 3, 4), rows.dtype)
    total = np.zeros(primitive.vertex_count, rows.dtype)
    for number in takewhile(lambda number: f"JOINTS_{number}" in primitive, count()):
        weights = primitive.attribute(f"WEIGHTS_{number}")
        # Where the weight is 0, exporters leave any index.
        indices = np.where(weights != 0, primitive.attribute(f"JOINTS_{number}"), 0)
        if not ((indices >= 0) & (indices < len(joints))).all():
            raise primitive.entry.error(f"it uses a joint that its skin of {len(joints)} lacks")
        for weight, index in zip(weights.T, indices.astype(np.intp).T, strict=True):
            blended += weight[:, None, None] * rows[index]
            total += weight
    blended[total == 0], total[total == 0] = rows[0], 1
    return blended / total[:, None, None]


def skinned(arrays: dict[str, Any], primitive: Primitive, joints: Matrices) -> dict[str, Any]:
    """A mesh's arrays, moved into world space by its joints."""
    matrices = _vertex_matrices(primitive, joints, np.ptp(arrays["vertices"], axis=0).max())
    linear = matrices[:, :, :3]
    # Cofactors are the inverse transpose times the determinant, and exist for every matrix.
    cofactors = np.cross(linear[:, [1, 2, 0]], linear[:, [2, 0, 1]])
    mirrored = np.einsum("ij,ij->i", linear[:, 0], cofactors[:, 0]) < 0
    signs = np.where(mirrored, np.float32(-1), np.float32(1))[:, None]
    faces = arrays["faces"]
    moved = {
        "vertices": np.einsum("nij,nj->ni", linear, arrays["vertices"]) + matrices[:, :, 3],
        "faces": np.where(mirrored[faces[:, :1]], faces[:, ::-1], faces),
    }
    if "normals" in arrays:
        moved["normals"] = signs * unit_rows(np.einsum("nij,nj->ni", cofactors, arrays["normals"]))
    if "tangents" in arrays:
        along_u = unit_rows(np.einsum("nij,nj->ni", linear, arrays["tangents"][:, :3]))
        moved["tangents"] = np.hstack([along_u, signs * arrays["tangents"][:, 3:]])
    return arrays | moved
