import io
import struct

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image, ImageCms, ImageOps

from taichi_render.errors import SceneWarning
from taichi_render.imaging.color import srgb_to_linear
from taichi_render.imaging.pictures import read_picture
from taichi_render.imaging.png import png_bytes

GREY_128 = 0.2158605


def read(image, kind="PNG", **options):
    file = io.BytesIO()
    image.save(file, kind, **options)
    return read_picture(file.getvalue(), "photo")


@pytest.mark.parametrize("kind", ["PNG", "TIFF", "WEBP", "JPEG"])
@pytest.mark.parametrize("orientation", range(10))
def test_exif_orientation_as_pillow_applies_it(rng, kind, orientation):
    blocks = rng.integers(0, 256, (2, 3), np.uint8).repeat(8, axis=0).repeat(8, axis=1)
    image = Image.fromarray(blocks).convert("RGB")
    image.getexif()[0x0112] = orientation
    picture = read(image, kind, exif=image.getexif(), lossless=True, quality=100)
    assert_array_equal(picture.color, ImageOps.exif_transpose(image))


@pytest.mark.parametrize("mode", ["L", "P", "RGB", "CMYK"])
def test_any_mode_becomes_linear_rgb(mode):
    image = Image.new("L", (2, 1), 128).convert(mode)
    linear = read(image, "TIFF" if mode == "CMYK" else "PNG").linear()
    assert linear.dtype == np.float32
    assert_allclose(linear, np.full((1, 2, 3), GREY_128), 1e-6)


def test_every_kind_of_alpha_becomes_premultiplied(write_image):
    expected = [[[0.2 * GREY_128] * 3 + [0.2]]]
    assert_allclose(read(Image.new("LA", (1, 1), (128, 51))).linear(), expected, 1e-6)
    deep = png_bytes(np.uint16([[[128, 128, 128, 51]]]) * 257, {})
    assert_allclose(read_picture(deep, "a").linear(), expected, 1e-6)
    assert_allclose(
        read_picture(write_image("a.exr", np.float32(expected)), "a").linear(), expected
    )
    associated = write_image("a.tif", np.uint16([[[6579, 6579, 6579, 13107]]]))
    assert_allclose(read_picture(associated, "a").linear(), expected, 1e-4)


def swapped_profile():
    """sRGB's profile with its red and blue primaries exchanged, under another name."""
    data = ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes()
    data = data.replace(b"rXYZ", b"?XYZ").replace(b"bXYZ", b"rXYZ").replace(b"?XYZ", b"bXYZ")
    return data.replace("sRGB".encode("utf-16-be"), "BGR!".encode("utf-16-be"))


@pytest.mark.parametrize("kind", ["PNG", "TIFF"])
def test_a_colour_profile_is_applied(kind):
    picture = read(
        Image.new("RGBA", (1, 1), (200, 100, 0, 255)), kind, icc_profile=swapped_profile()
    )
    assert_allclose(picture.color[0, 0], [0, 100, 200], atol=1)


def test_a_profile_that_cannot_be_applied_is_warned_of():
    with pytest.warns(SceneWarning, match="read as sRGB"):
        picture = read(Image.new("RGB", (1, 1), (128, 0, 0)), icc_profile=b"nonsense")
    assert picture.color.tolist() == [[[128, 0, 0]]]
    deep = Image.frombytes("I;16", (1, 1), struct.pack("<H", 30_000))
    with pytest.warns(SceneWarning, match="only to 8-bit"):
        picture = read(deep, "TIFF", icc_profile=swapped_profile())
    assert_allclose(picture.linear(), srgb_to_linear(30_000 / 65_535), 1e-6)


@pytest.mark.parametrize("channel", ["Z", "ViewLayer.Depth.Z", "depth"])
def test_depth_is_infinite_outside_the_data_window(write_image, channel):
    values = np.float32([[[1, 2, 3, 7]]])
    path = write_image("a.exr", values, [*"RGB", channel], x=1, full_width=2)
    picture = read_picture(path, "a")
    assert picture.alpha is None and picture.layers["depth"].ravel().tolist() == [np.inf, 7]


def test_another_programs_tone_map_is_ignored(write_image):
    path = write_image("a.exr", np.float32([[[1, 1, 1]]]), attributes={"tonemap": "AgX"})
    with pytest.warns(SceneWarning, match="AgX"):
        assert read_picture(path, "a").display_settings(None, None) == ("srgb", 0)
