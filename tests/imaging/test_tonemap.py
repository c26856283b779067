from typing import get_args

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from taichi_render.errors import SceneError
from taichi_render.imaging.choices import ToneMap
from taichi_render.imaging.color import linear_to_srgb, luminance, parse_color, srgb_to_linear
from taichi_render.imaging.tonemap import tonemap


def greys(*values):
    return np.float32(values).reshape(1, -1, 1).repeat(3, axis=2)


def test_srgb_has_the_standards_values():
    assert_allclose(linear_to_srgb([0, 0.002, 0.18, 0.5]), [0, 0.02584, 0.461356, 0.735357], 1e-6)
    assert_allclose(srgb_to_linear([0.02, 0.5, 1]), [0.02 / 12.92, 0.2140411, 1], 1e-6)
    assert linear_to_srgb(np.float32(1)) == 1


def test_every_16_bit_code_survives_the_round_trip_in_float32():
    codes = np.arange(65536, dtype=np.float32)
    again = linear_to_srgb(srgb_to_linear(codes / 65535))
    assert again.dtype == np.float32
    assert_array_equal(np.rint(again * 65535), codes)


def test_luminance():
    assert_allclose(luminance(np.eye(3)), [0.2126, 0.7152, 0.0722])


def test_colours_as_people_write_them():
    assert_allclose(parse_color("#FF8000", "key"), [1, 0.2158605, 0], 1e-6)
    assert parse_color("0, .5,2", "key") == parse_color([0, 0.5, 2], "key") == (0, 0.5, 2)
    for bad in ("blue", "#00f", "1,2", [0, -1, 0], [0, np.nan, 0], None, 0.5):
        with pytest.raises(SceneError, match="key must be"):
            parse_color(bad, "key")


def test_exposure_is_in_stops_and_comes_before_the_curve():
    assert_allclose(tonemap(greys(0.1, 0.4), "linear", 2), greys(0.4, 1))
    assert_allclose(tonemap(greys(1), "srgb", -1), greys(0.735357), 1e-6)
    assert_allclose(tonemap(greys(0.5, 1.5), "reinhard", 1), linear_to_srgb(greys(0.5, 0.75)), 1e-6)


def khronos_neutral(color):
    x = color.min()
    color = color - (x - x * x / 0.16 if x <= 0.08 else 0.04)
    p = color.max()
    if p <= 0.76:
        return color
    new = 1 - 0.24**2 / (p + 1 - 2 * 0.76)
    g = 1 / (0.15 * (p - new) + 1)
    return color * new / p * g + new * (1 - g)


def hill_aces(color):
    into = [[0.59719, 0.35458, 0.04823], [0.076, 0.90834, 0.01566], [0.0284, 0.13383, 0.83777]]
    back = [
        [1.60475, -0.53108, -0.07367],
        [-0.10208, 1.10813, -0.00605],
        [-0.00327, -0.07276, 1.07602],
    ]
    v = np.dot(into, color / 0.6)
    ratio = np.polyval([1, 0.0245786, -0.000090537], v) / np.polyval(
        [0.983729, 0.432951, 0.238081], v
    )
    return np.dot(back, ratio).clip(0, 1)


@pytest.mark.parametrize(("method", "formula"), [("neutral", khronos_neutral), ("aces", hill_aces)])
def test_curves_follow_their_published_formulas(rng, method, formula):
    colors = np.exp(rng.normal(-1, 2, (500, 3)))
    shown = srgb_to_linear(tonemap(colors[None], method)[0])
    assert_allclose(shown, [formula(color) for color in colors], atol=2e-6)


@pytest.mark.parametrize("method", get_args(ToneMap))
@pytest.mark.filterwarnings("error")
def test_any_value_gives_a_display_value(method):
    shown = tonemap(greys(np.nan, -np.inf, -1, 0, 3e38, np.inf), method, 64)
    assert shown.dtype == np.float32
    assert_allclose(shown, greys(0, 0, 0, 0, 1, 1), atol=1e-6)
    assert (np.diff(tonemap(greys(*np.geomspace(0.01, 0.99, 99)), method), axis=1) > 0).all()


def test_a_picture_of_many_strips(rng):
    image = rng.random((301, 400, 3), np.float32)
    assert_array_equal(tonemap(image, "linear"), image)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((greys(1), "filmic"), "one of srgb, linear"),
        ((greys(1), "srgb", np.nan), "exposure must be"),
        ((np.zeros((2, 2)),), "shape"),
        ((np.zeros((2, 2, 3), np.uint8),), "floating-point"),
        (("photo.png",), "array of numbers"),
        (([[1], [1, 2]],), "one length"),
    ],
)
def test_bad_arguments(arguments, message):
    with pytest.raises(SceneError, match=message):
        tonemap(*arguments)
