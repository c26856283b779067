"""The five sample patterns, at any count."""

import functools

import numpy as np
import pytest
import taichi as ti
from scipy import spatial, stats
from support.rendering import on_device, run_job

import taichi_render as tr
from taichi_render.kernels.lang.types import Ref, i32
from taichi_render.kernels.sampling.sampler import draw, start_sample
from taichi_render.pack.sampling.patterns import DISC_DISTANCE, grid_rows

PATTERNS = ["sobol", "regular", "jittered", "poisson", "poisson_disc"]
GROUPS = 3


@ti.func
def draw_groups(scene: Ref, row: i32):
    count = scene.launch.sample_count
    sampler = start_sample(scene, row // count, scene.launch.first_sample + row % count)
    for group in range(GROUPS):
        numbers = draw(scene, sampler, group)
        for i in ti.static(range(4)):
            scene.rows[(row * GROUPS + group) * 4 + i] = numbers[i]


def samples(pattern, spp, pixels=1, first=0, count=None, seed=0, backend="cpu"):
    """(pixels, samples, dimensions). The first two dimensions are the place in the pixel."""
    count = count or spp
    scene = tr.Scene(
        render={"sampler": pattern, "spp": spp, "seed": seed},
        environment={"color": 1},
        objects=[{"type": "rectangle"}],
    )
    rows = np.zeros((pixels * count, 4 * GROUPS))
    launch = {"first_sample": first, "sample_count": count}
    rows = run_job(on_device(scene, backend), draw_groups, rows, **launch)
    assert rows.min() >= 0 and rows.max() < 1
    return rows.reshape(pixels, count, -1).astype(float)


def pairs(points):
    return np.split(points, 2 * GROUPS, axis=-1)


def cells_of(points, count):
    """Rows of cells of equal area, with any longer rows first."""
    lengths = np.array([len(row) for row in np.array_split(range(count), grid_rows(count))])
    starts = np.cumsum(lengths) - lengths
    row = np.searchsorted(starts, points[..., 1] * count, side="right") - 1
    return starts[row] + (points[..., 0] * lengths[row]).astype(int)


def closest_on_torus(points):
    return spatial.KDTree(points, boxsize=1).query(points, k=2)[0][:, 1].min()


@pytest.mark.parametrize(("columns", "rows"), [(1, 1), (2, 1), (2, 2), (3, 2), (4, 2), (10, 10)])
def test_regular_is_the_centres_of_a_grid(columns, rows):
    centres = [((x + 0.5) / columns, (y + 0.5) / rows) for x in range(columns) for y in range(rows)]
    for points in samples("regular", columns * rows, pixels=3)[..., :2]:
        np.testing.assert_allclose(sorted(map(tuple, points)), centres, atol=1e-6)


@pytest.mark.parametrize("spp", [3, 7, 13, 97])
def test_regular_stays_centred_at_a_prime_count(spp):
    np.testing.assert_allclose(samples("regular", spp)[0, :, :2].mean(axis=0), 0.5, atol=1e-6)


@pytest.mark.parametrize("spp", [1, 7, 16])
def test_regular_fills_in_its_grid_when_a_render_goes_on(spp):
    points = samples("regular", spp, count=6400)[0, :, :2]
    counts = np.histogram2d(*points.T, bins=8, range=[(0, 1), (0, 1)])[0]
    assert np.abs(counts - 100).max() < 10  # one deviation of independent points


@pytest.mark.parametrize("pattern", ["regular", "jittered"])
@pytest.mark.parametrize("spp", [1, 2, 3, 5, 8, 13, 16, 97, 1000])
def test_each_cell_gets_one_point_in_each_run(pattern, spp):
    for run in (0, 3):
        for points in pairs(samples(pattern, spp, pixels=2, first=run * spp)):
            assert (np.sort(cells_of(points, spp)) == np.arange(spp)).all()


def test_jittered_points_move_apart_within_their_cells():
    within = samples("jittered", 1024)[0] * 32 % 1
    assert stats.kstest(within.ravel(), "uniform").pvalue > 0.01
    assert np.abs(np.corrcoef(within.T) - np.eye(4 * GROUPS)).max() < 4.5 / 32


@pytest.mark.parametrize("spp", [2, 3, 7, 16, 61, 256, 257, 1000, 5003])
def test_poisson_disc_points_keep_their_distance(spp):
    for first in (0, 2 * spp):
        for points in pairs(samples("poisson_disc", spp, first=first)[0]):
            assert closest_on_torus(points) > 0.99 * DISC_DISTANCE / np.sqrt(spp)


def test_poisson_points_do_not():
    assert closest_on_torus(samples("poisson", 256)[0, :, :2]) < 0.2 / 16


@functools.cache
def error_on_a_smooth_integrand(pattern, spp):
    x, y = np.moveaxis(pairs(samples(pattern, spp, pixels=256))[2], -1, 0)
    estimates = (np.exp(x) * np.sin(np.pi * y)).mean(axis=1)
    return np.sqrt(np.mean((estimates - (np.e - 1) * 2 / np.pi) ** 2))


@pytest.mark.parametrize("counts", [(16, 1024), (13, 1009)])
@pytest.mark.parametrize(
    ("pattern", "slowest", "fastest"),
    [("poisson", -0.45, -0.55), ("jittered", -0.93, -1.07), ("sobol", -0.9, -1.7)],
)
def test_error_falls_at_the_rate_of_theory(pattern, slowest, fastest, counts):
    """n^(−1/2) for independent points, n^(−1) for jittered ones, and up to n^(−3/2) for Sobol."""
    errors = [error_on_a_smooth_integrand(pattern, spp) for spp in counts]
    assert fastest < np.log(errors[1] / errors[0]) / np.log(counts[1] / counts[0]) < slowest


def test_poisson_disc_beats_poisson():
    disc, poisson = (error_on_a_smooth_integrand(name, 64) for name in ("poisson_disc", "poisson"))
    assert disc < 0.6 * poisson


@pytest.mark.parametrize("pattern", PATTERNS)
@pytest.mark.parametrize(("spp", "index"), [(1, 0), (3, 1), (16, 5), (7, 30), (5, 2**24 - 1)])
def test_one_sample_is_uniform_in_every_two_dimensions(pattern, spp, index):
    """Which makes the picture unbiased wherever a render stops."""
    numbers = samples(pattern, spp, pixels=8000, first=index, count=1)[:, 0]
    bins = (numbers[:, 2 if pattern == "regular" else 0 :] * 6).astype(int).T
    counts = [np.bincount(6 * a + b, minlength=36) for i, a in enumerate(bins) for b in bins[:i]]
    assert stats.chisquare(counts, axis=1).pvalue.min() > 0.01 / (25 * len(counts))


@pytest.mark.parametrize("pattern", PATTERNS)
@pytest.mark.parametrize("spp", [5, 16, 61, 256])
def test_dimensions_are_uncorrelated_within_a_pixel(pattern, spp):
    """Paired at random, n points have a correlation of variance 1/(n − 1); in step, of 1."""
    numbers = samples(pattern, spp, pixels=400)
    numbers -= numbers.mean(axis=1, keepdims=True)
    numbers /= np.linalg.norm(numbers, axis=1, keepdims=True)
    squares = np.mean(np.einsum("psi,psj->pij", numbers, numbers) ** 2, axis=0)
    pair = np.arange(4 * GROUPS) // 2
    # Owen's shuffle pairs whole strata, so Sobol's correlations have long tails.
    assert squares[pair[:, None] != pair].mean() * (spp - 1) < (1.5 if pattern == "sobol" else 1.1)


@pytest.mark.parametrize("pattern", PATTERNS)
def test_pixels_runs_and_seeds_get_other_numbers(pattern):
    first, neighbour = samples(pattern, 16, pixels=2)
    for other in (neighbour, samples(pattern, 16, first=16)[0], samples(pattern, 16, seed=1)[0]):
        assert not np.isin(first[:, 2:], other[:, 2:]).any()


@pytest.mark.slow
def test_vulkan_draws_the_same_numbers():
    drawn = {
        backend: [samples(name, 301, pixels=2, count=700, backend=backend) for name in PATTERNS]
        for backend in ("cpu", "vulkan")
    }
    np.testing.assert_allclose(drawn["vulkan"], drawn["cpu"], atol=1e-6)
