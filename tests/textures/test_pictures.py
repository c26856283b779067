"""Textures in whole pictures."""

import functools

import numpy as np
import pytest
from support.rendering import on_device, render
from support.texturing import AREA_FILTERS, decoded, textured_scene

import taichi_render as tr

WIDTH, HEIGHT = 96, 48
SQUARES = np.kron([[0, 255], [255, 0]], np.ones((48, 48))).astype(np.uint8)
SOURCES = {"checker": {"type": "checker"}, "image": {"pixels": SQUARES}}
UNLIT = {"it": {"type": "unlit", "color": {"texture": "it"}}}
FRONT = {"position": (0, 0, 5), "look_at": (0, 0, 0), "projection": "orthographic", "height": 2}
SQUARE = {"type": "rectangle", "material": "it"}


def plane_to_the_horizon(texture, mirrored=False, **render_keys):
    """From 1 m up, with the horizon along the picture's top. Squares are 25 cm, turned by 20°."""
    floor = SQUARE | {"scale": 512, "rotate": (-90, 0, 0)}
    mirror = {"type": "rectangle", "material": "mirror", "translate": (0, 1, -0.01), "scale": 0.1}
    scene = textured_scene(
        {"it": texture | {"scale": 2048, "rotation": 20, "offset": (0.1, 0.2)}},
        UNLIT | {"mirror": {"type": "conductor", "color": 1, "roughness": 0}},
        [floor, mirror] if mirrored else [floor],
        camera={"position": (0, 1, 0), "look_at": (0, 1, -1), "fov": 40},
        film={"width": WIDTH, "height": 2 * HEIGHT},
        render=render_keys,
    )
    return render(scene)[HEIGHT + 1 :, :, 0]


@functools.cache
def supersampled(mirrored=False, each_way=32):
    """The same picture in NumPy."""
    random = np.random.default_rng(0)
    x, y = np.meshgrid(np.arange(WIDTH * each_way), np.arange(each_way, HEIGHT * each_way))
    x, y = ((axis + random.random(axis.shape)) / each_way for axis in (x, y))
    depth = HEIGHT / np.tan(np.radians(20)) / y
    place = 2 * ((x - WIDTH / 2) / y + 1j * (0.02 - depth if mirrored else depth)) + 1024 + 1024j
    place = place * np.exp(1j * np.radians(20)) + 0.1 + 0.2j
    white = 1 - (np.floor(2 * place.real) + np.floor(2 * place.imag)) % 2
    return white.reshape(HEIGHT - 1, each_way, WIDTH, each_way).mean(axis=(1, 3))


def error(texture, mirrored=False, **keys):
    difference = plane_to_the_horizon(texture, mirrored, **keys) - supersampled(mirrored)
    return np.sqrt(np.mean(difference**2))


@pytest.mark.parametrize("source", SOURCES.values(), ids=SOURCES)
@pytest.mark.parametrize(
    "keys",
    [{"filter": name} for name in AREA_FILTERS]
    + [{"filter": "stochastic", "pattern": name} for name in ("poisson", "poisson_disc")],
    ids=lambda keys: " ".join(keys.values()),
)
@pytest.mark.parametrize(
    "how",
    [{}, {"mirrored": True}, pytest.param({"sampler": "sobol"}, marks=pytest.mark.slow)],
    ids=["direct", "in a mirror", "off centre"],
)
def test_area_filters_halve_the_error_of_nearest_at_one_sample(source, keys, how):
    assert error(source | keys, **how) < 0.5 * error(source | {"filter": "nearest"}, **how)


@pytest.mark.parametrize("name", AREA_FILTERS)
def test_a_converged_picture_is_not_blurred_twice(name):
    # A second box of one pixel would leave an error of about 0.08.
    assert error({"type": "checker", "filter": name}, spp=256) < 0.01


@pytest.mark.parametrize("name", ["area", "summed_area"])
@pytest.mark.parametrize("spp", [1, 4])
def test_regular_samples_tile_the_pixel_exactly(name, spp):
    pixels = np.random.default_rng(0).integers(0, 256, (60, 60, 3), np.uint8)
    film, keys = {"width": 12, "height": 12}, {"spp": spp}
    texture = {"it": {"pixels": pixels, "filter": name}}
    image = render(textured_scene(texture, UNLIT, [SQUARE], camera=FRONT, film=film, render=keys))
    means = decoded(pixels)[::-1, :, :3].reshape(12, 5, 12, 5, 3).mean(axis=(1, 3))
    np.testing.assert_allclose(image, means, atol=2e-5)


def test_distant_noise_does_not_alias():
    picture = plane_to_the_horizon({"type": "noise"})
    assert picture[:4].std() < 0.1 * picture[-4:].std()


def lit_square(texture, material, more=(), **tables):
    film = {"width": 8, "height": 8}
    scene = textured_scene(
        {"it": texture},
        {"it": material, "white": {"color": 1}},
        [SQUARE, *more],
        film=film,
        **{"camera": FRONT} | tables,
    )
    return render(scene)


@pytest.mark.parametrize(
    ("dtype", "space", "expected"),
    [
        (np.uint8, "auto", 0.21586),
        (np.uint8, "linear", 128 / 255),
        (np.uint16, "auto", 0.21586),
        (np.float32, "auto", 128 / 255),
        (np.float32, "srgb", 0.21586),
    ],
)
def test_colours_are_decoded_as_their_colour_space_says(dtype, space, expected):
    value = {np.uint8: 128, np.uint16: 128 * 257, np.float32: 128 / 255}[dtype]
    texture = {"pixels": np.full((40, 40, 3), value, dtype), "color_space": space}
    image = lit_square(texture, {"color": {"texture": "it", "factor": (1, 0.5, 0.25)}})
    np.testing.assert_allclose(image / (1, 0.5, 0.25), expected, rtol=1e-4)


@pytest.mark.parametrize(
    ("pixel", "keys", "passed"),
    [
        ((9, 9, 9, 64), {}, 1 - 64 / 255),
        ((64, 64, 64), {}, 1 - 64 / 255),
        ((0, 191, 0), {"opacity": {"texture": "it", "channel": "g"}}, 64 / 255),
        ((9, 9, 9, 64), {"opacity_cutoff": 0.5}, 1),
        ((9, 9, 9, 191), {"opacity_cutoff": 0.5}, 0),
    ],
)
@pytest.mark.parametrize("looked_through", [False, True])
def test_shadows_and_camera_rays_pass_a_cut_out(pixel, keys, passed, looked_through):
    """A black screen, whose right half is a hole, hangs before a white wall."""
    pixels = np.array([[pixel, (0,) * len(pixel)]], np.uint8)
    image = lit_square(
        {"pixels": pixels, "filter": "nearest"},
        {"color": 0, "opacity": {"texture": "it"}} | keys,
        [{"type": "rectangle", "material": "white", "translate": (0, 0, -2)}],
        camera=FRONT | {"near": 0 if looked_through else 6},
        render={"spp": 256, "bounces": 1},
    )
    expected = passed**2 if looked_through else passed
    assert image[:, :4].mean() == pytest.approx(expected, abs=4 * 0.5 / np.sqrt(32 * 256))
    np.testing.assert_allclose(image[:, 4:], 1, rtol=1e-5)


@pytest.mark.parametrize("name", ["nearest", "bilinear"])
def test_point_filters_cost_no_differentials_and_no_memory(name):
    textures = {"it": {"pixels": SQUARES, "filter": name}}
    packed = on_device(
        tr.Scene(textures=textures, materials=UNLIT, objects=[SQUARE], environment={"color": 0})
    ).packed
    assert not packed.features.footprints and packed.arrays["texels"].size == SQUARES.size
