import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

from taichi_render.formats.polygons import triangulate


def in_space(outline):
    return np.pad(np.array(outline, dtype=float), ((0, 0), (0, 1)))


def signed_areas(flat, triangles):
    a, b, c = flat[triangles].transpose(1, 0, 2)
    return np.cross(b - a, c - a)[:, 2] / 2


def shoelace(flat):
    return np.cross(flat, np.roll(flat, -1, axis=0))[:, 2].sum() / 2


def test_convex_polygons_are_fanned_in_order():
    angles = np.arange(6) * np.pi / 3
    hexagon = in_space(np.stack([np.cos(angles), np.sin(angles)], axis=1))
    indices = [0, 1, 2, 3, 0, 1, 5, 4, 3, 1, 2, 3, 4, 5]
    triangles, ids = triangulate(hexagon, [4, 2, 3, 5], indices)
    assert triangles.tolist() == [[0, 1, 2], [0, 2, 3], [5, 4, 3], [1, 2, 3], [1, 3, 4], [1, 4, 5]]
    assert ids.tolist() == [0, 0, 2, 3, 3, 3]
    assert triangles.dtype == ids.dtype == np.int32


@pytest.mark.parametrize("first", range(4))
@pytest.mark.parametrize("winding", [1, -1])
def test_a_dart_is_cut_at_its_reflex_corner(first, winding):
    dart = in_space([(0, 0), (2, 1), (4, 0), (2, 4)])
    triangles, _ = triangulate(dart, [4], np.roll(np.arange(4), first)[::winding])
    assert signed_areas(dart, triangles).tolist() == [3 * winding, 3 * winding]


@given(st.lists(st.integers(3, 30), min_size=1, max_size=6), st.integers(0, 2**32 - 1))
def test_simple_polygons_in_any_plane_are_covered_exactly(counts, seed):
    random, outlines, placed = np.random.default_rng(seed), [], []
    for count in counts:
        angles = (np.arange(count) + random.uniform(0, 0.4, count)) * 2 * np.pi / count
        star = np.stack([np.cos(angles), np.sin(angles)], 1) * random.uniform(0.1, 1, (count, 1))
        outlines.append(in_space(star)[:: random.choice([1, -1])])
        placed.append(Rotation.random(rng=random).apply(outlines[-1]) + random.normal(size=3))
    triangles, ids = triangulate(np.concatenate(placed), counts, np.arange(sum(counts)))
    assert ids.tolist() == np.repeat(np.arange(len(counts)), np.array(counts) - 2).tolist()
    areas = signed_areas(np.concatenate(outlines), triangles)
    for polygon, outline in enumerate(outlines):
        assert areas[ids == polygon].sum() == pytest.approx(shoelace(outline))
        assert np.abs(areas[ids == polygon]).sum() == pytest.approx(abs(shoelace(outline)))


def test_a_hole_joined_by_a_bridge_stays_open():
    frame = in_space([(0, 0), (3, 0), (3, 3), (0, 3), (1, 1), (1, 2), (2, 2), (2, 1)])
    triangles, _ = triangulate(frame, [10], [0, 1, 2, 3, 0, 4, 5, 6, 7, 4])
    areas = signed_areas(frame, triangles)
    assert areas.min() >= 0
    assert areas.sum() == 8


def test_a_repeated_reflex_corner_is_still_seen():
    ell = in_space([(2, 0), (2, 1), (1, 1), (1, 2), (0, 2), (0, 0)])
    triangles, ids = triangulate(ell, [7, 3], [0, 1, 2, 2, 3, 4, 5, 0, 1, 2])
    assert np.abs(signed_areas(ell, triangles[ids == 0])).sum() == 3
    assert triangles[ids == 1].tolist() == [[0, 1, 2]]


def test_polygons_without_area_keep_their_count():
    line = in_space([(x, 0) for x in range(5)])
    assert len(triangulate(line, [5], np.arange(5))[0]) == 3
    assert triangulate(line, [], [])[0].shape == (0, 3)
