"""Each filter on given footprints, against brute force."""

import numpy as np
import pytest
import taichi as ti
from scipy import spatial
from support.rendering import run_job
from support.texturing import (
    AREA_FILTERS,
    WRAPS,
    box_mean,
    box_weights,
    decoded,
    device_with,
    interpolated,
    look_ups,
    wrapped,
)

from taichi_render.kernels.lang.types import Ref, i32, u32
from taichi_render.kernels.layouts import Pattern
from taichi_render.kernels.textures.lookup import TAPS, tap_place

TAP_PATTERNS = ["jittered", "poisson", "poisson_disc"]
CHECKER = decoded(np.array([[0.0, 1], [1, 0]]))


def random_pixels(shape, dtype):
    values = np.random.default_rng(1).random(shape)
    if dtype == np.float32:
        return (values * 3 - 1).astype(dtype)
    return (values * np.iinfo(dtype).max).astype(dtype)


IMAGES = {
    "rgba bytes": random_pixels((13, 22, 4), np.uint8),
    "grey bytes": random_pixels((16, 16), np.uint8),
    "grey-alpha shorts": random_pixels((7, 5, 2), np.uint16),
    "rgb floats": random_pixels((9, 31, 3), np.float32),
    "one row": random_pixels((1, 6, 3), np.uint8),
    "one texel": random_pixels((1, 1, 4), np.uint8),
}
every_image = pytest.mark.parametrize("pixels", IMAGES.values(), ids=IMAGES)


def footprints(count, shortest, longest):
    """Centres over several repeats, and two sides of any direction."""
    random = np.random.default_rng(2)
    lengths = np.exp(random.uniform(np.log(shortest), np.log(longest), (2, count, 1)))
    angles = random.uniform(0, 2 * np.pi, (2, count))
    sides = lengths * np.stack([np.cos(angles), np.sin(angles)], axis=-1)
    return np.array([random.uniform(-2, 3, (count, 2)), *sides], np.float32).astype(float)


def clipped(polygon, axis, limit, sign):
    """Sutherland and Hodgman's step."""
    kept = []
    for a, b in zip(polygon, polygon[1:] + polygon[:1], strict=True):
        inside_a, inside_b = sign * (a[axis] - limit), sign * (b[axis] - limit)
        kept += [a] * int(inside_a >= 0)
        if inside_a * inside_b < 0:
            kept.append(a + (b - a) * inside_a / (inside_a - inside_b))
    return kept


def parallelogram_mean(rgba, center, dx, dy, wraps=("repeat", "repeat")):
    height, width = rgba.shape[:2]
    signs = ((-1, -1), (1, -1), (1, 1), (-1, 1))
    corners = [(center + (a * dx + b * dy) / 2) * (width, height) for a, b in signs]
    total, area = 0, 0
    for row in range(int(min(y for _, y in corners) // 1), int(max(y for _, y in corners)) + 1):
        strip = clipped(clipped(corners, 1, row, 1), 1, row + 1, -1)
        xs = [x for x, _ in strip]
        for column in range(int(min(xs) // 1), int(max(xs)) + 1) if xs else ():
            piece = [
                p - (column, row) for p in clipped(clipped(strip, 0, column, 1), 0, column + 1, -1)
            ]
            part = sum(piece[i - 1][0] * y - piece[i - 1][1] * x for i, (x, y) in enumerate(piece))
            total += part * rgba[wrapped(row, height, wraps[1]), wrapped(column, width, wraps[0])]
            area += part
    return total / area


@every_image
@pytest.mark.parametrize("wrap", WRAPS)
@pytest.mark.parametrize(("name", "order"), [("nearest", 0), ("bilinear", 1)])
def test_point_filters_match_scipy_and_ignore_the_footprint(pixels, wrap, name, order):
    center, dx, dy = footprints(200, 0.01, 2)
    values = look_ups({"pixels": pixels, "wrap": wrap, "filter": name}, center, dx, dy)
    np.testing.assert_allclose(
        values, interpolated(decoded(pixels), center, wrap, order), atol=3e-5
    )


@pytest.mark.parametrize("name", AREA_FILTERS)
def test_a_zero_footprint_is_bilinear(name):
    center, texture = footprints(200, 1, 1)[0], {"pixels": IMAGES["rgba bytes"]}
    bilinear = look_ups(texture | {"filter": "bilinear"}, center)
    np.testing.assert_array_equal(look_ups(texture | {"filter": name}, center), bilinear)


@pytest.mark.parametrize("name", ["trilinear", "area", "summed_area"])
def test_nothing_jumps_where_a_footprint_outgrows_a_texel(name):
    center, pixels = footprints(200, 1, 1)[0], IMAGES["grey bytes"]
    values = look_ups({"pixels": pixels, "filter": name}, center, (1.001 / 16, 0), (0, 0.3 / 16))
    np.testing.assert_allclose(values, interpolated(decoded(pixels), center), atol=2e-3)


@every_image
@pytest.mark.parametrize("wraps", [("repeat", "mirror"), ("mirror", "clamp"), ("clamp", "repeat")])
def test_summed_area_is_the_mean_of_the_bounding_rectangle(pixels, wraps):
    center, dx, dy = footprints(150, 0.01, 8)
    values = look_ups({"pixels": pixels, "wrap": wraps, "filter": "summed_area"}, center, dx, dy)
    rgba = decoded(pixels)
    expected = [box_mean(rgba, *box, wraps) for box in zip(center, abs(dx) + abs(dy), strict=True)]
    np.testing.assert_allclose(values, expected, atol=3e-5)


def test_summed_area_is_within_1e_4_on_a_4k_texture():
    """Bright noise, and small rectangles in the far corner too: the worst case for rounding."""
    pixels = np.random.default_rng(3).integers(128, 256, (4096, 4096, 3), np.uint8)
    center, dx, dy = footprints(60, 1 / 4096, 0.5)
    center[:20], dx[:20], dy[:20] = 1 - center[:20] % 1 / 256, (1.25 / 4096, 0), (0, 1 / 4096)
    center = center.astype(np.float32)
    dx[-1], dy[-1] = (1.25, 0), (0, 1)
    values = look_ups({"pixels": pixels, "filter": "summed_area"}, center, dx, dy)
    levels = decoded(np.arange(256, dtype=np.uint8)[None])[0, :, 0].astype(np.float32)
    rgb = levels[pixels[::-1]]
    expected = [box_mean(rgb, *box) for box in zip(center, abs(dx) + abs(dy), strict=True)]
    assert np.abs(values[:, :3] - expected).max() < 1e-4


def test_summed_area_keeps_dim_texels_beside_a_sun():
    pixels = np.random.default_rng(4).random((256, 256)).astype(np.float32)
    pixels[-1, 0] = 1e6
    center, widths = np.array([0.7, 0.8]), np.array([2.5, 1.5]) / 256
    values = look_ups({"pixels": pixels, "filter": "summed_area"}, center, *np.diag(widths))
    np.testing.assert_allclose(values[0], box_mean(decoded(pixels), center, widths), atol=1e-5)


@pytest.mark.parametrize("wraps", [("repeat", "mirror"), ("mirror", "clamp"), ("clamp", "repeat")])
def test_area_weighs_each_texel_by_what_is_covered(wraps):
    pixels = IMAGES["rgba bytes"]
    center, dx, dy = footprints(60, 0.1, 0.7)
    dx[:3], dy[:3] = (0.25, 0), (0, -0.5)
    a, b = dx * (22, 13), dy * (22, 13)
    area = abs(a[:, 0] * b[:, 1] - a[:, 1] * b[:, 0])
    thick = area > np.linalg.norm([a, b], axis=-1).max(axis=0)
    assert thick.sum() > 30
    chosen = center[thick], dx[thick], dy[thick]
    values = look_ups({"pixels": pixels, "wrap": wraps, "filter": "area"}, *chosen)
    expected = [parallelogram_mean(decoded(pixels), *f, wraps) for f in zip(*chosen, strict=True)]
    np.testing.assert_allclose(values, expected, atol=3e-5)


def test_area_stays_sharp_across_a_thin_diagonal_footprint():
    x, y = np.meshgrid(np.arange(64), np.arange(64)[::-1])
    texture = {"pixels": ((x - y + 4) // 8 % 2).astype(float)}
    area, box = (
        look_ups(texture | {"filter": name}, (0.5, 0.5), (0.5, 0.5))[0, 0]
        for name in ("area", "summed_area")
    )
    assert area == pytest.approx(0, abs=1e-6) and box == pytest.approx(0.5, abs=0.01)


def test_area_takes_a_mip_level_for_a_large_footprint():
    pixels = random_pixels((256, 256), np.float32)
    rgba, center = decoded(pixels), np.array([0.3, 0.6])
    dx, dy = np.array([0.3, 0.1]), np.array([-0.05, 0.25])  # 5,243 texels; 1,311; then 328
    level = rgba.reshape(64, 4, 64, 4, 4).mean(axis=(1, 3))
    value = look_ups({"pixels": pixels, "filter": "area"}, center, dx, dy)[0]
    np.testing.assert_allclose(value, parallelogram_mean(level, center, dx, dy), atol=1e-5)


@pytest.mark.parametrize("wrap", WRAPS)
@pytest.mark.parametrize("level", [0.5, 1, 2.25, 4.5])
def test_trilinear_blends_two_levels(wrap, level):
    pixels, center = random_pixels((16, 32, 4), np.float32), footprints(100, 1, 1)[0]

    def at_level(number):
        step, rows = 2**number, max(16 >> number, 1)
        means = decoded(pixels).reshape(rows, -1, 32 // step, step, 4).mean(axis=(1, 3))
        return interpolated(means, center, wrap)

    side = 2**level * np.array([0.6 / 32, 0.8 / 16])
    values = look_ups({"pixels": pixels, "wrap": wrap}, center, (0.01, 0), side)
    expected = at_level(int(level)) * (1 - level % 1) + at_level(int(level) + 1) * (level % 1)
    np.testing.assert_allclose(values, expected, atol=3e-5)


@every_image
@pytest.mark.parametrize("name", ["trilinear", "area", "summed_area"])
def test_a_vast_footprint_gives_the_mean_in_linear_light(pixels, name):
    values = look_ups({"pixels": pixels, "filter": name}, (0.3, 0.4), (3000, 0), (0, 3000))
    rounding = 0.0045 if pixels.dtype == np.uint8 and name != "summed_area" else 1e-5
    np.testing.assert_allclose(values[0], decoded(pixels).mean(axis=(0, 1)), atol=rounding)


@pytest.mark.parametrize("name", AREA_FILTERS)
@pytest.mark.parametrize("source", [{"pixels": IMAGES["rgba bytes"]}, {"type": "checker"}])
def test_degenerate_footprints_stay_within_the_textures_range(name, source):
    numbers = [0, 1e-30, -2e-6, 0.3, -7, 1e30, np.inf, np.nan]
    sides = np.stack(np.meshgrid(*[numbers] * 4), axis=-1).reshape(-1, 4)
    center = np.resize([(0, 0), (0.5, 1), (-0.3, 0.2), (1e5, -3e4), (1e20, 0)], (len(sides), 2))
    values = look_ups(source | {"filter": name}, center, sides[:, :2], sides[:, 2:])
    assert values.min() >= -1e-3 and values.max() <= 1 + 1e-3


def test_stochastic_taps_converge_to_the_footprints_mean():
    pixels = IMAGES["grey bytes"]
    center, dx, dy = np.array([(0.95, 0.1), (0.2, 0.05), (-0.1, 0.15)])
    a, b = np.meshgrid(*[(np.arange(200) + 0.5) / 200 - 0.5] * 2)
    taps = interpolated(decoded(pixels), center + a[..., None] * dx + b[..., None] * dy)[..., 0]
    deviations = {}
    for pattern in TAP_PATTERNS:
        texture = {"pixels": pixels, "filter": "stochastic", "pattern": pattern}
        values = look_ups(texture, np.tile(center, (10_000, 1)), dx, dy)[:, 0]
        assert abs(values.mean() - taps.mean()) < 4 * values.std() / 100
        deviations[pattern] = values.std()
    assert deviations["poisson"] == pytest.approx(taps.std() / np.sqrt(TAPS), rel=0.03)
    assert max(deviations["jittered"], deviations["poisson_disc"]) < 0.8 * deviations["poisson"]


@ti.func
def place_tap(scene: Ref, row: i32):
    place = tap_place(scene, scene.launch.choice, row % TAPS, u32(row // TAPS))
    scene.rows[2 * row], scene.rows[2 * row + 1] = place.x, place.y


def test_stochastic_taps_follow_their_pattern():
    device = device_with({"type": "checker"})
    jittered, disc = (
        run_job(device, place_tap, np.zeros((20 * TAPS, 2)), choice=pattern).reshape(20, TAPS, 2)
        for pattern in (Pattern.JITTERED, Pattern.POISSON_DISC)
    )
    assert ((jittered * 4).astype(int) @ (1, 4) == np.arange(TAPS)).all()
    assert min(spatial.distance.pdist(taps).min() for taps in disc) > 0.69 / 4


@pytest.mark.parametrize("name", ["nearest", "bilinear", *AREA_FILTERS])
def test_a_checker_is_sharp_at_a_point(name):
    center, colors = footprints(200, 1, 1)[0], [(1, 0.5, 0), (0, 0.25, 1)]
    values = look_ups({"type": "checker", "filter": name, "colors": colors}, center)
    squares = np.floor(2 * center).sum(axis=1).astype(int) % 2
    np.testing.assert_array_equal(values[:, :3], np.array(colors)[squares])


@pytest.mark.parametrize("name", ["trilinear", "summed_area"])
def test_a_checker_is_integrated_over_a_rectangle(name):
    center, dx, dy = footprints(300, 1e-4, 5)
    center[:50] = np.round(2 * center[:50]) / 2 + dx[:50] / 5  # astride a corner
    center = center.astype(np.float32).astype(float)
    widths = np.hypot(dx, dy) if name == "trilinear" else abs(dx) + abs(dy)
    expected = [
        box_weights(low[1], high[1], 2) @ CHECKER[..., 0] @ box_weights(low[0], high[0], 2)
        for low, high in zip(2 * center - widths, 2 * center + widths, strict=True)
    ]
    values = look_ups({"type": "checker", "filter": name}, center, dx, dy)
    np.testing.assert_allclose(values[:, 0], expected, atol=1e-5)


@pytest.mark.parametrize("size", [1e-3, 1, 4])
def test_area_integrates_a_checker_over_the_parallelogram(size):
    center, dx, dy = footprints(40, size / 3, size)
    center = (np.round(2 * center) / 2 + dx / 3).astype(np.float32).astype(float)
    values = look_ups({"type": "checker", "filter": "area"}, center, dx, dy)
    expected = [parallelogram_mean(CHECKER, *f) for f in zip(center, dx, dy, strict=True)]
    np.testing.assert_allclose(values, expected, atol=3e-4)


@pytest.mark.slow
def test_vulkan_filters_as_the_cpu_does():
    sources = [{"pixels": IMAGES["rgba bytes"], "wrap": ("mirror", "repeat")}, {"type": "checker"}]
    textures = [source | {"filter": name} for source in sources for name in AREA_FILTERS]
    textures += [{"type": "noise"}, {"pixels": IMAGES["rgb floats"], "filter": "summed_area"}]
    values = {
        backend: [look_ups(t, *footprints(200, 0.01, 4), backend=backend) for t in textures]
        for backend in ("cpu", "vulkan")
    }
    np.testing.assert_allclose(values["vulkan"], values["cpu"], atol=2e-4)
