"""Adaptive sampling."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx
from support.rendering import render

import taichi_render as tr
from taichi_render.runtime.film.convergence import NoiseTarget
from taichi_render.runtime.film.schedule import SampleSchedule
from taichi_render.runtime.film.sums import Sums


def sums_of(samples, alpha=1.0):
    """Of grey samples, shaped (count, height, width)."""
    color = np.repeat(samples.sum(axis=0)[..., None], 3, axis=2)
    counts = np.full(samples.shape[1:], len(samples))
    return Sums(color, alpha * counts, (samples**2).sum(axis=0), counts)


def test_judgements_come_later_for_a_lower_level():
    counts = [0]
    for _ in range(5):
        counts.append(NoiseTarget(0.05, 0).check_after(counts[-1]))
    assert counts == [0, 32, 48, 64, 96, 128]
    assert NoiseTarget(0.001, 0).check_after(0) == 512


@pytest.mark.parametrize("exposure", [0, 3])
def test_the_level_is_the_standard_error_over_the_shown_luminance(exposure):
    values = np.random.default_rng(0).exponential(0.3, 64)
    sums = sums_of(np.broadcast_to(values[:, None, None], (64, 3, 2)))
    shown = values * 2**exposure
    error = shown.std(ddof=1) / 8 / (shown.mean() + 0.1)
    assert NoiseTarget(error * 1.01, exposure).converged(sums, False).all()
    assert not NoiseTarget(error * 0.99, exposure).converged(sums, False).any()


def test_one_bright_sample_keeps_its_neighbourhood_going():
    samples = np.zeros((32, 21, 21))
    samples[5, 10, 10] = 100
    going = ~NoiseTarget(0.05, 0).converged(sums_of(samples), False)
    assert going[6:15, 6:15].all()
    assert going.sum() == 81


def test_a_black_edge_of_a_cut_out_is_noisy():
    sums = sums_of(np.zeros((32, 2, 2)), alpha=0.5)
    assert NoiseTarget(0.05, 0).converged(sums, False).all()
    assert not NoiseTarget(0.05, 0).converged(sums, True).any()


@given(st.lists(st.tuples(st.integers(0, 20), st.booleans()), min_size=1), st.integers(0, 25))
def test_demand_counts_the_samples_that_are_due(pixels, stop):
    counts, stopped = map(np.array, zip(*pixels, strict=True))
    schedule = SampleSchedule(len(counts), counts, stopped)
    due = np.maximum(stop - counts, 0)[~stopped].sum()
    assert schedule.work(0, stop) == approx(due)
    if due:
        assert schedule.reach(schedule.start, due) == approx(stop)


def test_the_error_is_below_the_level_and_easy_pixels_stop_first(box):
    scene = box(film__width=48, film__height=16)  # black on both sides of the box
    truth = render(scene, spp=8192, seed=1)
    result = tr.render(scene, noise=0.03, aovs=["samples"])
    counts = result.layers["samples"]
    assert (counts[:, :6] == 32).all()
    assert np.median(counts[:, 18:30]) > 200
    assert (result.spp, result.stats["mean_spp"]) == (counts.max(), approx(counts.mean()))
    ours, theirs = (image[:, 16:32] @ [0.2126, 0.7152, 0.0722] for image in (result.image, truth))
    assert np.sqrt(np.mean(((ours - theirs) / (theirs + 0.1)) ** 2)) < 0.03


def test_a_wire_that_most_first_samples_miss_is_not_lost(box):
    """It covers 1/200 of each pixel along it, so 32 samples miss it five times in six."""
    scene = box(film__width=64, film__height=9, render__bounces=0)
    scene.camera = tr.Camera(
        position=(0, 0, 1), look_at=(0, 0, 0), projection="orthographic", height=9
    )
    scene.lights = [tr.RectangleLight(size=(64, 0.005), direction=(0, 0, 1), intensity=200)]
    scene.objects = [item.model_copy(update={"translate": (0, 99, 0)}) for item in scene.objects]
    result = tr.render(scene, noise=0.05, spp=1024, aovs=["samples"])
    assert result.image[4, :, 0] == approx(1, abs=0.4)  # 5.12 stratified samples, give or take 2
    assert result.image[4, :, 0].mean() == approx(1, abs=0.04)


def test_breaks_do_not_change_the_picture(box, tmp_path):
    scene, keys = box(film__width=48), {"noise": 0.08, "spp": 300, "aovs": ["samples"]}
    whole = tr.render(scene, **keys)
    for _ in range(60):
        passes = tr.Renderer(scene, checkpoint=tmp_path / "a.npz", **keys).passes()
        for _ in zip(range(3), passes, strict=False):
            pass
        passes.close()
    resumed = tr.render(scene, checkpoint=tmp_path / "a.npz", **keys)
    assert np.ptp(whole.layers["samples"]) > 0
    assert np.array_equal(resumed.layers["samples"], whole.layers["samples"])
    assert resumed.image == approx(whole.image, rel=1e-4)


def test_a_checkpoint_goes_on_to_a_lower_level_and_then_to_even_sampling(box, tmp_path):
    scene, file = box(film__width=48), tmp_path / "a.npz"
    means = [
        tr.render(scene, spp=200, noise=level, checkpoint=file).stats["mean_spp"]
        for level in (0.3, 0.05, 0.3)
    ]
    assert means[0] < means[1] == means[2] < 200
    assert render(scene, spp=200, checkpoint=file) == approx(render(scene, spp=200), rel=1e-4)


def test_a_level_that_cannot_act_is_reported(box):
    with pytest.warns(tr.SceneWarning, match="no pixel stops before 64 samples"):
        tr.render(box(), noise=0.01, spp=16)


def test_light_tracing_is_refused_with_the_reason(box):
    with pytest.raises(tr.SceneError, match="light integrator cannot take a noise level: its"):
        tr.render(box(render__integrator="light"), noise=0.05)
