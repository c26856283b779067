"""Subdivision surfaces against known values, and their limits against further subdivision."""

import numpy as np
import pytest

from taichi_render.formats.subdivision import (
    INFINITELY_SHARP,
    Cage,
    limit_normals,
    limit_points,
    loop_surface,
    refined,
)
from taichi_render.rows import area_normals, sum_rows, unit_rows

CORNERS = np.array([[x, y, z] for x in (-1, 1) for y in (-1, 1) for z in (-1, 1)], float)
QUADS = np.array(
    [[0, 1, 3, 2], [4, 6, 7, 5], [0, 4, 5, 1], [2, 3, 7, 6], [0, 2, 6, 4], [1, 5, 7, 3]]
)
TRIANGLES = QUADS[:, [0, 1, 2, 0, 2, 3]].reshape(-1, 3)
BENT = CORNERS + np.random.default_rng(1).uniform(-0.3, 0.3, CORNERS.shape)


def cage_of(points, faces, **sharpness):
    return Cage.of(points, np.full(len(faces), faces.shape[1]), faces.ravel(), **sharpness)


def test_one_level_of_a_cube_is_catmull_and_clarks():
    cage = refined(cage_of(CORNERS, QUADS), "catmull_clark", 1)
    expected = [[5 / 9] * 3] * 8 + [[0, 0.75, 0.75]] * 12 + [[0, 0, 1]] * 6
    np.testing.assert_allclose(np.sort(np.abs(cage.points)), expected)
    np.testing.assert_allclose(limit_points(cage, "catmull_clark")[:8], CORNERS / 2)


@pytest.mark.parametrize("scheme", ["catmull_clark", "loop", "warren"])
@pytest.mark.parametrize("faces", [TRIANGLES, TRIANGLES[2:]], ids=["closed", "open"])
def test_limits_are_what_further_levels_approach(scheme, faces):
    coarse = refined(cage_of(BENT, faces), scheme, 1)
    fine, count = refined(coarse, scheme, 4), len(coarse.points)
    limit = limit_points(coarse, scheme)
    np.testing.assert_allclose(limit, limit_points(fine, scheme)[:count], atol=1e-12)
    np.testing.assert_allclose(limit, fine.points[:count], atol=5e-3)

    around = np.stack([fine.indices, fine.indices[fine.following], fine.indices[fine.preceding]], 1)
    expected = unit_rows(sum_rows(area_normals(fine.points[around]), fine.indices, count))
    normals = limit_normals(coarse, scheme, limit)
    errors = np.linalg.norm(normals.rows[normals.indices] - expected[coarse.indices], axis=1)
    assert errors[~coarse.is_on_boundary()[coarse.indices]].max() < 0.02
    assert errors.max() < 0.5


def test_a_cube_with_sharp_edges_stays_one_and_has_six_normals():
    cage = refined(cage_of(CORNERS, QUADS, creases=INFINITELY_SHARP), "catmull_clark", 2)
    limit = limit_points(cage, "catmull_clark")
    np.testing.assert_allclose(np.abs(limit).max(axis=1), 1)
    normals = limit_normals(cage, "catmull_clark", limit)
    outward = np.repeat(CORNERS[QUADS].mean(axis=1), 16 * 4, axis=0)
    np.testing.assert_allclose(normals.rows[normals.indices], outward, atol=1e-6)


@pytest.mark.parametrize("feature", ["creases", "corners"])
def test_a_fractional_sharpness_lies_between_the_whole_ones(feature):
    def points(sharpness):
        return refined(cage_of(BENT, QUADS, **{feature: sharpness}), "catmull_clark", 3).points

    np.testing.assert_allclose(points(1.25), 0.75 * points(1.0) + 0.25 * points(2.0), atol=1e-12)
    assert np.abs(points(1.0) - points(2.0)).max() > 0.05


def test_a_boundary_is_a_cubic_b_spline():
    square = np.array([[1, 1, 0], [-1, 1, 0], [-1, -1, 0], [1, -1, 0]], float)
    cage = refined(cage_of(square, np.array([[0, 1, 2, 3]])), "catmull_clark", 2)
    np.testing.assert_allclose(limit_points(cage, "catmull_clark")[:4], square * 2 / 3)


def test_a_loop_surface_is_closed_and_faces_outwards():
    mesh = loop_surface(CORNERS, TRIANGLES, 2)
    assert (len(mesh["faces"]), len(mesh["vertices"])) == (192, 98)
    assert (np.sum(mesh["normals"] * unit_rows(mesh["vertices"]), axis=1) > 0.9).all()
    corners = mesh["vertices"][mesh["faces"]]
    assert (np.sum(area_normals(corners) * corners[:, 0], axis=1) > 0).all()


@pytest.mark.parametrize("scheme", ["catmull_clark", "loop"])
def test_any_tangle_of_faces_stays_within_its_points(scheme):
    random = np.random.default_rng(2)
    for _ in range(40):
        faces = random.integers(0, 8, (random.integers(1, 12), 3))
        cage = refined(cage_of(CORNERS, faces), scheme, 2)
        limit = limit_points(cage, scheme)
        assert np.abs(limit[cage.indices]).max() <= 1 + 1e-9
        assert np.isfinite(limit_normals(cage, scheme, limit).rows).all()
