"""The levels of a mip map, and what they cost."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support.texturing import box_weights, decoded

from taichi_render.kernels.layouts import Encoding
from taichi_render.pack.textures.images import ImagePacker
from taichi_render.pack.textures.mip_map import smaller_levels

sides = st.integers(1, 70)


def shrinking(size, new_size):
    step = size / new_size
    edges = np.minimum(np.arange(new_size + 1) * step, size)
    return np.array([box_weights(edges[i], edges[i + 1], size) for i in range(new_size)])


@given(sides, sides, st.integers(1, 4))
def test_each_texel_is_the_mean_of_what_it_covers(height, width, channels):
    last = pixels = np.random.default_rng(0).random((height, width, channels))
    for number, level in enumerate(smaller_levels(pixels, srgb=False), start=1):
        nominal = np.maximum(np.array([height, width]) / 2**number, 1)
        assert np.abs(level.shape[:2] - nominal).max() <= 0.5
        down, across = map(shrinking, last.shape[:2], level.shape[:2])
        expected = np.einsum("ij,jkc,lk->ilc", down, last, across, optimize=True)
        np.testing.assert_allclose(level, expected, atol=1e-6)
        last = level
    np.testing.assert_allclose(last, pixels.mean(axis=(0, 1), keepdims=True), atol=1e-6)


@pytest.mark.parametrize(("srgb", "grey"), [(True, 188), (False, 128)])
def test_bytes_are_averaged_in_linear_light_and_alpha_is_never_encoded(srgb, grey):
    pixels = np.array([[[0] * 4, [255] * 4]], np.uint8)
    (level,) = smaller_levels(pixels, srgb)
    assert level.dtype == np.uint8 and level.tolist() == [[[grey, grey, grey, 128]]]


def test_rounding_does_not_add_up_from_level_to_level():
    pixels = np.random.default_rng(0).integers(0, 256, (300, 500, 3), np.uint8)
    *_, last = smaller_levels(pixels, srgb=True)
    levels = decoded(np.arange(256, dtype=np.uint8)[None])[0, :, 0]
    means = decoded(pixels).mean(axis=(0, 1))[:3]
    assert last[0, 0].tolist() == np.abs(levels[:, None] - means).argmin(axis=0).tolist()


def in_whole_quartets(words):
    return words + -words % 4


def test_a_mip_map_of_bytes_adds_a_third_and_is_stored_once():
    pixels, images = np.zeros((256, 256, 3), np.uint8), ImagePacker()
    images.add(pixels, srgb=False)
    assert images.add_mip_map(pixels, srgb=True) == images.add_mip_map(pixels, srgb=True) == (1, 9)
    assert (images.records()["encoding"][1:] == Encoding.SRGB_BYTES).all()
    assert len(images.texels.joined()) == in_whole_quartets(256 * 256 * 4 // 3)


@pytest.mark.parametrize("channels", [1, 3, 4])
def test_a_summed_area_table_takes_a_word_a_channel_and_one_more(channels):
    pixels, images = np.zeros((30, 40, channels), np.uint8), ImagePacker()
    assert images.add_summed_area(pixels, srgb=True) is images.add_summed_area(pixels, srgb=True)
    assert len(images.texels.joined()) == in_whole_quartets(31 * 41 * (channels + 1))
