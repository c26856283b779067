import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import ndimage

from taichi_render.errors import SceneError, SceneWarning
from taichi_render.imaging.color import linear_to_srgb, srgb_to_linear
from taichi_render.imaging.halftone import halftone

METHODS = ["clustered", "bayer", "diffusion"]


def cells_of_a_ramp(method, side, levels):
    """The distinct cells, from dark to light, each as whole levels."""
    ramp = np.linspace(0, 1, 3 * side * side * levels)[:, None]
    dots = halftone(ramp, method, cell=side, levels=levels, expand=True)
    cells = np.rint(dots * (levels - 1)).reshape(-1, side, side)
    return cells[np.r_[True, np.diff(cells, axis=0).any(axis=(1, 2))]]


@pytest.mark.parametrize("levels", [2, 3, 4, 16])
@pytest.mark.parametrize(
    ("method", "side"),
    [*(("clustered", side) for side in (1, 2, 3, 4, 5, 8)), ("bayer", 2), ("bayer", 8)],
)
def test_a_ramp_has_every_tone_and_each_contains_the_last(method, side, levels):
    cells = cells_of_a_ramp(method, side, levels)
    assert_array_equal(cells.sum(axis=(1, 2)), np.arange(side * side * (levels - 1) + 1))
    assert (np.diff(cells, axis=0) >= 0).all()
    assert np.ptp(cells, axis=(1, 2)).max() <= 1


@pytest.mark.parametrize("side", range(3, 12))
def test_a_clustered_dot_grows_from_the_centre_in_one_lopsided_piece(side):
    cells = cells_of_a_ramp("clustered", side, 2)
    assert cells[1, side // 2, side // 2] == 1
    for cell in cells[2:-1]:
        assert ndimage.label(cell)[1] == 1
        assert not np.array_equal(cell, np.rot90(cell))
    assert cells[3].any(axis=0).sum() == cells[3].any(axis=1).sum() == 2  # a corner, not a line


def test_bayers_matrix():
    turns = 16 - cells_of_a_ramp("bayer", 4, 2).sum(axis=0)
    assert turns.tolist() == [[0, 8, 2, 10], [12, 4, 14, 6], [3, 11, 1, 9], [15, 7, 13, 5]]


def test_without_expand_the_cell_tiles_the_picture():
    cell = halftone([[0.4]], cell=3, expand=True)
    assert_array_equal(halftone(np.full((7, 11), 0.4), cell=3), np.tile(cell, (3, 4))[:7, :11])


def floyd_steinberg(image, steps):
    height, width = image.shape
    values = np.pad(image.astype(float) * steps, 1)
    for y in range(1, height + 1):
        for x in range(1, width + 1):
            level = np.clip(np.floor(values[y, x] + 0.5), 0, steps)
            error, values[y, x] = values[y, x] - level, level
            values[y, x + 1] += error * 7 / 16
            values[y + 1, x - 1 : x + 2] += error * np.array([3, 5, 1]) / 16
    return values[1:-1, 1:-1] / steps


@given(st.integers(1, 14), st.integers(1, 14), st.integers(2, 5), st.integers(0, 99))
def test_the_wavefront_equals_the_usual_scan(height, width, levels, seed):
    image = np.random.default_rng(seed).random((height, width, 3), np.float32)
    expected = np.dstack([floyd_steinberg(image[..., c], levels - 1) for c in range(3)])
    assert_allclose(halftone(image, "diffusion", levels=levels, color=True), expected, atol=1e-6)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("levels", [2, 4])
@pytest.mark.parametrize("linear", [False, True])
def test_the_mean_is_kept_in_values_or_in_light(method, levels, linear):
    dots = halftone([[0.55]], method, cell=128, levels=levels, expand=True, linear=linear)
    measure = srgb_to_linear if linear else np.asarray
    # Diffusion loses the error that falls off the edges: less than one row's and column's worth.
    tolerance = 1 / 256 if method == "diffusion" else 1 / 128**2
    assert measure(dots).mean() == pytest.approx(measure(0.55), abs=tolerance)


@pytest.mark.parametrize("method", METHODS)
def test_colour_is_halftoned_as_luminance_or_by_channel(rng, method):
    image = rng.integers(0, 256, (9, 9, 3), np.uint8)
    separate = np.dstack([halftone(image[..., c] / 255, method) for c in range(3)])
    assert_array_equal(halftone(image, method, color=True), separate, strict=True)
    green = halftone([[[0.0, 1, 0]]], method, cell=128, expand=True)
    assert green.ndim == 2 and green.mean() == pytest.approx(linear_to_srgb(0.7152), abs=1 / 256)


@pytest.mark.parametrize("method", METHODS)
def test_values_out_of_range_are_clipped_and_the_input_is_kept(method):
    image = np.float32([[np.nan, -1, 0, 1, 9, np.inf]])
    before = image.copy()
    assert halftone(image, method).tolist() == [[0, 0, 0, 1, 1, 1]]
    assert_array_equal(image, before)


def test_a_cell_that_diffusion_would_ignore():
    with pytest.warns(SceneWarning, match="no cell"):
        halftone([[0.5]], "diffusion", cell=3)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "stipple"}, "method must be"),
        ({"cell": 0}, "cell must be"),
        ({"cell": 2.5}, "whole number"),
        ({"levels": 1}, "levels must be"),
        ({"levels": 10**400}, "levels must be"),
        ({"method": "bayer", "cell": 6}, "power of two"),
        ({"cell": 1000, "expand": True}, "too large"),
        ({"image": np.zeros((2, 2, 4))}, "shape"),
        ({"image": [[0, 255]]}, "uint8"),
    ],
)
def test_bad_arguments(options, message):
    with pytest.raises(SceneError, match=message):
        halftone(**{"image": np.zeros((40, 40)), **options})
