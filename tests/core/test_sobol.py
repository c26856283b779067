"""The sampler's numbers."""

import numpy as np
import pytest
import taichi as ti
from support.rendering import on_device, render, run_job

import taichi_render as tr
from taichi_render.kernels.lang.types import Ref, i32
from taichi_render.kernels.sampling.sampler import draw, start_sample


@ti.func
def draw_job(scene: Ref, index: i32):
    sampler = start_sample(scene, int(scene.launch.amount), scene.launch.first_sample + index)
    u = draw(scene, sampler, scene.launch.choice)
    for k in ti.static(range(4)):
        scene.rows[4 * index + k] = u[k]


def points(count, pixel=0, group=0, first=0, seed=0):
    device = on_device(tr.Scene(render=tr.RenderSettings(seed=seed), objects=[tr.Box()]))
    rows = np.zeros((count, 4))
    return run_job(device, draw_job, rows, amount=pixel, choice=group, first_sample=first)


@pytest.mark.parametrize("first", [0, 1024, 1 << 16, 5 << 20])
def test_points_fill_every_elementary_interval(first):
    u = points(1024, pixel=77, group=3, first=first)
    for dimension in range(4):
        assert len(set((u[:, dimension] * 1024).astype(int))) == 1024
    for columns in 2 ** np.arange(11):
        cells = (u[:, 0] * columns).astype(int) * 1024 + (u[:, 1] * (1024 // columns)).astype(int)
        assert len(set(cells)) == 1024
    assert (np.histogramdd(u, 4, [(0, 1)] * 4)[0] == 4).all()


@pytest.mark.parametrize("change", [{"pixel": 1}, {"group": 1}, {"seed": 1}, {"first": 1 << 16}])
def test_other_pixels_groups_seeds_and_runs_are_uncorrelated(change):
    correlations = np.corrcoef(points(4096).T, points(4096, **change).T)[:4, 4:]
    assert np.abs(correlations).max() < 0.1


def test_a_picture_depends_only_on_its_seed():
    scene = tr.load("cornell-box", {"film.width": 30, "film.height": 30})
    first = render(scene, spp=5, seed=3)
    np.testing.assert_array_equal(first, render(scene, spp=5, seed=3, threads=1))
    assert (first != render(scene, spp=5, seed=4)).mean() > 0.8
