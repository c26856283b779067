"""Normals for meshes that have none."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import taichi_render as tr
from taichi_render.pack.geometry import meshes
from taichi_render.pack.geometry.from_arrays import from_arrays


def corner_normals(mesh):
    return mesh.attributes["normals"][mesh.faces]


@given(
    st.integers(0, 2**32), st.sampled_from([10, 50, 100, 180]), st.sampled_from(["angle", "equal"])
)
def test_against_a_plain_loop(seed, crease_angle, weighting):
    random = np.random.default_rng(seed)
    points = random.normal(size=(7, 3)).astype(np.float32)
    faces = np.array([random.choice(7, 3, replace=False) for _ in range(9)])
    corners = points[faces].astype(float)
    normals = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])
    normals /= np.linalg.norm(normals, axis=1, keepdims=True)
    expected = np.zeros((9, 3, 3))
    for face, corner in np.ndindex(9, 3):
        for other, shared in np.argwhere(faces == faces[face, corner]):
            if normals[face] @ normals[other] >= np.cos(np.radians(crease_angle)) - 1e-9:
                a, b = (corners[other, shared - k] - corners[other, shared] for k in (1, 2))
                angle = np.arccos(a @ b / np.linalg.norm(a) / np.linalg.norm(b))
                expected[face, corner] += normals[other] * (angle if weighting == "angle" else 1)
    lengths = np.linalg.norm(expected, axis=2)

    # Unwelded, as STL files are.
    keys = {"crease_angle": crease_angle, "normal_weighting": weighting}
    mesh = from_arrays(
        tr.Mesh(vertices=points[faces.ravel()], faces=np.arange(27).reshape(9, 3), **keys)
    )
    np.testing.assert_array_equal(mesh.positions[mesh.faces], points[faces])
    clear = lengths > 0.05
    np.testing.assert_allclose(
        corner_normals(mesh)[clear], expected[clear] / lengths[clear, None], atol=2e-4
    )


@pytest.mark.parametrize("weighting", ["angle", "equal"])
def test_a_polygon_counts_once_however_it_is_cut(weighting):
    box = meshes.box()
    keys = {"vertices": box.positions, "faces": box.faces, "polygon_ids": box.polygons}
    smooth = from_arrays(tr.Mesh(**keys, smooth=True, normal_weighting=weighting))
    np.testing.assert_allclose(smooth.attributes["normals"], smooth.positions / 3**0.5, atol=1e-6)
    assert (np.abs(corner_normals(from_arrays(tr.Mesh(**keys)))).max(axis=2) > 0.999999).all()


@pytest.mark.parametrize("mesh", [meshes.box(), meshes.tessellated_sphere(7)])
def test_built_in_solids_face_outward(mesh):
    a, b, c = mesh.positions[mesh.faces].transpose(1, 0, 2)
    assert (np.sum(np.cross(b - a, c - a) * a, axis=1) > 0).all()
