"""Projections, lenses, pinholes, exposure and pixel filters, against optics."""

import numpy as np
import pytest
import taichi as ti
from scipy import integrate, special, stats
from support.rendering import on_device, render, run_job
from support.spots import glowing, moments, pixel_centers, spot_scene

import taichi_render as tr
from taichi_render.formats.preparing import prepare
from taichi_render.kernels.camera import camera_ray
from taichi_render.kernels.lang.types import Ref, i32
from taichi_render.kernels.sampling.sampler import start_sample
from taichi_render.scene.summary import summarize

WALL = [glowing((0, 0, -5), 100)]


@ti.func
def middle_ray(scene: Ref, index: i32):
    ray, _ = camera_ray(scene, 0, start_sample(scene, 0, index))
    for i in ti.static(range(3)):
        scene.rows[6 * index + i] = ray.origin[i]
        scene.rows[6 * index + 3 + i] = ray.direction[i]


def hits_at_depth(scene, depth, count=1 << 15):
    """Where the first pixel's rays cross a plane before the camera."""
    rays = run_job(on_device(scene), middle_ray, np.zeros((count, 6))).astype(float)
    return rays[:, :2] + rays[:, 3:5] * (depth / -rays[:, 5:])


@pytest.mark.parametrize(
    ("camera", "pixels_a_metre"),
    [
        ({"fov": 90}, 24 / 4),
        ({"fov": 90, "fov_axis": "horizontal"}, 32 / 4),
        ({"focal_length": 18}, 48 * (18 / 24) / 4),
        ({"projection": "orthographic", "height": 6}, 48 / 6),
    ],
)
@pytest.mark.parametrize("mirrored", [False, True])
def test_a_square_lands_where_the_projection_says(camera, pixels_a_metre, mirrored):
    scene = spot_scene(camera | {"mirrored": mirrored}, [glowing((2, 1, -4), 0.5)], size=(64, 48))
    area, centroid, _ = moments(render(scene, spp=64))
    assert area == pytest.approx(pixels_a_metre**2, rel=0.003)
    np.testing.assert_allclose(centroid / pixels_a_metre, (-2 if mirrored else 2, 1), atol=0.002)


@pytest.mark.parametrize(
    ("planes", "seen"), [({"near": 4.9, "far": 5.1}, 1), ({"near": 5.1}, 0), ({"far": 4.9}, 0)]
)
def test_near_and_far_are_planes(planes, seen):
    assert (render(spot_scene({"fov": 120} | planes, WALL, size=(8, 8)), spp=1) == seen).all()


@pytest.mark.parametrize("depth", [0.6, 3.0])
@pytest.mark.parametrize("lens", [{"f_stop": 0.5}, {"aperture_radius": 0.05}])
def test_the_blur_circle_has_the_diameter_of_the_formula(depth, lens):
    focal_length, aperture, focus, pixel = 0.05, 0.1, 1.0, 0.024 / 96
    diameter = aperture * focal_length * abs(depth - focus) / (depth * focus) / pixel
    point = glowing((0, 0, -depth), depth * pixel / focal_length)  # two pixels wide
    scene = spot_scene({"focal_length": 50} | lens, [point], size=(24, 96))
    image = render(scene, spp=1024)
    energy, _, variances = moments(image)
    # A disc's variance is d²/16; the point's own and the pixels' add to it.
    measured = 4 * np.sqrt(variances - 4 / 12 - 1 / 12)
    np.testing.assert_allclose(measured, diameter, rtol=0.02)
    assert energy == pytest.approx(4, rel=0.03)
    assert not image[np.hypot(*pixel_centers(image)) > diameter / 2 + 1.5 * 2**0.5].any()


@pytest.mark.parametrize("focus", [{"look_at": (0, 0, -3)}, {"focus_distance": 3}])
@pytest.mark.parametrize("view", [{"fov": 90}, {"projection": "orthographic", "height": 6}])
def test_the_focal_plane_stays_sharp_into_the_corners(focus, view):
    squares = [glowing((x, y, -3), 0.375) for x, y in ((0, 0), (2.25, 2.25), (-2.25, 0))]
    scene = spot_scene(view | focus | {"aperture_radius": 0.5}, squares, size=(16, 16))
    expected = np.zeros((16, 16))
    expected[7:9, 7:9] = expected[1:3, 13:15] = expected[7:9, 1:3] = 1
    np.testing.assert_allclose(render(scene, spp=256)[..., 0], expected, atol=1 / 256)


def pinhole_blur(diameter, depth):
    """Radii on the sensor, in millimetres. A narrow sensor makes the one pixel a point."""
    camera = {"focal_length": 50, "pinhole_diameter": diameter}
    scene = spot_scene(camera, WALL, size=(1, 1), sampler="regular", spp=1)
    device = on_device(scene)
    settings = device.read("settings")
    settings["half_view"] = 0
    device.write("settings", settings)
    rays = run_job(device, middle_ray, np.zeros((1 << 16, 6))).astype(float)
    return np.hypot(*(rays[:, :2] / depth - rays[:, 3:5] / rays[:, 5:]).T) * 50


@pytest.mark.parametrize("depth", [0.05, 0.2, 1000])
def test_a_wide_pinhole_blurs_by_its_width(depth):
    radius = 5 / 2 * (1 + 0.05 / depth)
    assert np.median(pinhole_blur(5, depth)) == pytest.approx(radius / 2**0.5, rel=0.01)


def test_a_narrow_pinhole_gives_the_airy_pattern():
    radii = pinhole_blur(0.01, 1000) / (600e-6 * 50 / 0.01)

    def rings(r):
        return special.j1(np.pi * r) ** 2 / r

    whole = integrate.quad(rings, 0, 32, limit=200)[0]
    for radius in (0.25, 0.5, 1.22, 1.8, 2.23, 10):
        inside = integrate.quad(rings, 0, radius, limit=200)[0] / whole
        assert np.mean(radii < radius) == pytest.approx(inside, abs=4 * 0.5 / 256)


def test_a_pinhole_is_sharpest_near_twice_the_root_of_f_lambda():
    diameters = np.arange(0.15, 0.6, 0.025)
    mean_radii = [pinhole_blur(diameter, 1000).mean() for diameter in diameters]
    assert diameters[np.argmin(mean_radii)] == pytest.approx(2 * np.sqrt(50 * 600e-6), rel=0.15)


@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        ({"f_stop": 4, "shutter": (0, 0.5), "physical_exposure": True}, 0.5 / 16),
        ({"aperture_radius": 0.0125, "shutter": (1, 3), "physical_exposure": True}, 2 / 4),
        ({"f_stop": 4, "shutter": (0, 0.5)}, 1),
    ],
)
def test_physical_exposure_is_time_over_the_f_stop_squared(keys, expected):
    scene = spot_scene({"focal_length": 50} | keys, WALL, size=(4, 4))
    np.testing.assert_allclose(render(scene, spp=2), expected, rtol=1e-6)


def test_physical_exposure_needs_an_opening():
    with pytest.raises(tr.SceneError, match=r"camera\.physical_exposure.*needs an opening"):
        prepare(spot_scene({"physical_exposure": True}, WALL))


def blackman_harris(x):
    turns = 2 * np.pi * (x / 3 + 0.5)
    terms = 0.48829 * np.cos(turns) - 0.14128 * np.cos(2 * turns) + 0.01168 * np.cos(3 * turns)
    return 0.35875 - terms


@pytest.mark.parametrize(
    ("name", "radius", "weight"),
    [
        ("box", 0.5, np.ones_like),
        ("tent", 1, lambda x: 1 - abs(x)),
        ("gaussian", 2, lambda x: stats.norm.pdf(x, scale=0.5) - stats.norm.pdf(2, scale=0.5)),
        ("blackman_harris", 1.5, blackman_harris),
    ],
)
def test_samples_are_spread_as_the_pixel_filter(name, radius, weight):
    camera = {"projection": "orthographic", "height": 1}
    offsets = hits_at_depth(spot_scene(camera, WALL, size=(1, 1), film={"filter": name}), 1)
    x = np.linspace(-radius, radius, 2001)
    cdf = integrate.cumulative_trapezoid(weight(x), x, initial=0)
    for along in offsets.T:
        assert stats.kstest(along, lambda a: np.interp(a, x, cdf / cdf[-1])).statistic < 1e-3
    assert np.abs(offsets).max() <= radius


@pytest.mark.parametrize("name", ["box", "tent", "gaussian", "blackman_harris"])
def test_one_regular_sample_is_the_pixels_centre_under_any_filter(name):
    keys = {"size": (2, 2), "film": {"filter": name}, "sampler": "regular", "spp": 1}
    scene = spot_scene({"fov": 90}, WALL, **keys)
    np.testing.assert_allclose(hits_at_depth(scene, 1, count=1), [(-0.5, 0.5)], atol=1e-6)


def optics(**camera):
    return summarize(prepare(spot_scene({"focal_length": 50} | camera, WALL)))["camera"]


def test_info_gives_the_image_distance_the_depth_of_field_and_the_best_pinhole():
    told = optics(f_stop=2.8, look_at=(0, 3, -4))
    assert told["focus_distance"] == 5
    assert 1 / 5000 + 1 / told["image_distance_mm"] == pytest.approx(1 / 50)
    assert told["sharpest_pinhole_mm"] == pytest.approx(0.35, abs=0.005)
    near, far = told["depth_of_field"].values()
    assert near < 5 < far
    for z in (near, far):
        assert 50 / 2.8 * 0.05 * abs(z - 5) / (z * 5) == pytest.approx(0.03)


def test_info_on_lenses_that_have_no_limit_or_no_image():
    assert optics(f_stop=16, focus_distance=6)["depth_of_field"]["far"] == "infinity"
    assert optics(f_stop=16, focus_distance=0.04)["image_distance_mm"] is None
    assert optics(pinhole_diameter=0.3).keys().isdisjoint({"focus_distance", "depth_of_field"})
