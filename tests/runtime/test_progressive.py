"""The progressive film, and use as a library."""

import gc
import signal
import subprocess
import sys
import tracemalloc
import weakref

import numpy as np
import pytest
import taichi as ti
from pytest import approx
from support.rendering import BACKENDS, compiled_kernels, render, require_backend

import taichi_render as tr
from taichi_render.kernels.film import add_sample, samples_due
from taichi_render.kernels.jobs import job
from taichi_render.kernels.lang.types import Ref, f32, i32, vec3
from taichi_render.runtime.device import scene as device
from taichi_render.runtime.integrators import guided, path


@job(block=1)
@ti.func
def known_samples(scene: Ref, item: i32) -> None:
    """Red is constant, green is the sample's index, and every tenth of pixel 17 is not finite."""
    pixel, first, stop = samples_due(scene, item)
    for index in range(first, stop):
        blue = 0.0
        if pixel == 17 and index % 10 == 3:
            blue = ti.select(index == 3, ti.math.inf, ti.math.nan)
        add_sample(scene, pixel, index, vec3(0.1, f32(index), blue), 1.0)


@pytest.fixture
def known(monkeypatch):
    monkeypatch.setenv("TAICHI_RENDER_SIMD", "off")
    monkeypatch.setenv("TAICHI_RENDER_GPU_KERNEL", "single")
    monkeypatch.setattr(path, "render_pixel", known_samples)
    monkeypatch.setattr(guided, "has_much_indirect_light", lambda _: False)


def test_no_precision_is_lost_in_100_000_samples(box, known):
    image = render(box(film__width=2, film__height=2), spp=100_000)
    assert image[..., 0] == approx(0.1, rel=1.5e-5)  # float32 alone would be 1.4e-4 off
    assert image[..., 1] == approx(49_999.5, rel=1.5e-5)


def test_samples_that_are_not_finite_are_counted_and_reported(box, known, tmp_path):
    for spp in (2000, 2040):  # the second run hears of most from the checkpoint
        message = rf"{spp // 10} samples were not finite.*sample \d*3 of pixel \(1, 1\)"
        with pytest.warns(tr.SceneWarning, match=message):
            result = tr.render(box(), spp=spp, checkpoint=tmp_path / "a.npz")
        assert result.stats["discarded_samples"] == spp // 10
        assert result.image[1, 1, 0] == approx(0.09, rel=1e-4)
        assert np.isfinite(result.image).all()


def test_the_picture_is_the_same_on_every_run(box, monkeypatch):
    scene = box(film__width=40, film__height=30)
    first = render(scene, spp=1100, noise=0.05)
    monkeypatch.setattr(device, "LAUNCH_SECONDS", 1e-6)
    assert np.array_equal(render(scene, spp=1100, noise=0.05), first)


def test_passes_carry_on_after_a_break(box):
    renderer = tr.Renderer(box(), spp=40)
    early = next(renderer.passes())
    kept = early.image.copy()
    counts = [result.spp for result in renderer.passes()]
    assert (early.spp, counts[0], counts[-1]) == (1, 2, 40)
    assert counts == sorted(set(counts))
    assert np.array_equal(early.image, kept)
    assert np.array_equal(renderer.render().image, render(box(), spp=40))


def test_a_keyboard_interrupt_loses_nothing(box, monkeypatch, tmp_path):
    launch, calls = device.DeviceScene.launch, []

    def interrupted(*arguments, **keys):
        launch(*arguments, **keys)
        calls.append(keys)
        if len(calls) == 3:
            signal.raise_signal(signal.SIGINT)

    renderer = tr.Renderer(box(), spp=32, checkpoint=tmp_path / "a.npz")
    monkeypatch.setattr(device.DeviceScene, "launch", interrupted)
    with pytest.raises(KeyboardInterrupt):
        renderer.render()
    assert 0 < np.load(tmp_path / "a.npz")["counts"].max() < 32
    assert np.array_equal(renderer.render().image, render(box(), spp=32))


def test_a_time_lifts_the_scenes_limit_but_not_a_given_one(box):
    scene = box(render__spp=2)
    result = tr.render(scene, time=0.3)
    assert result.spp > 2
    assert 0.3 <= result.stats["seconds"]["render"] < 1.5
    assert tr.render(scene, time=100, spp=3).spp == 3
    assert tr.render(scene, time=1e-12).spp == 1


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"time": 0}, "positive number of seconds"),
        ({"time": "soon"}, "positive number of seconds"),
        ({"noise": float("nan")}, "noise level"),
        ({"noise": 0}, "noise level"),
        ({"checkpoint_every": -1}, "checkpoint interval"),
        ({"checkpoint": "a.png"}, r"must end in \.npz"),
        ({"workers": 0}, "workers must be"),
        ({"threads": 1.5}, "threads must be"),
        ({"workers": 2, "scheduler": "tcp://127.0.0.1:1"}, "not both"),
        ({"aovs": ["normals"]}, "did you mean 'normal'"),
    ],
)
def test_bad_options(box, keys, message):
    with pytest.raises(tr.SceneError, match=message):
        tr.Renderer(box(), **keys)


def test_another_scene_with_the_same_features_compiles_nothing(box):
    render(box(), spp=1)
    before = compiled_kernels()
    other = box(film__width=9, camera__fov=25, render__seed=5, render__bounces=2)
    other.objects.pop()
    render(other, spp=48, noise=0.1)
    assert before and compiled_kernels() == before


def test_a_renderer_is_freed_without_the_garbage_collector(box):
    gc.disable()
    try:
        renderer = tr.Renderer(box(), spp=4)
        next(renderer.passes())
        film = weakref.ref(renderer._job.loop.device.read("film").base)
        result = renderer.render()
        del renderer
        assert film() is None
        assert result.spp == 4
    finally:
        gc.enable()


def test_memory_grows_neither_with_samples_nor_with_scenes(box, known):
    def left_and_peak(spp):
        tracemalloc.reset_peak()
        tr.render(box(film__width=16, film__height=1), spp=spp)
        gc.collect()
        return tracemalloc.get_traced_memory()

    left_and_peak(1)
    tracemalloc.start()
    try:
        left, peak = left_and_peak(3000)
        assert left_and_peak(100_000)[1] < peak + 50_000
        assert [left_and_peak(1)[0] for _ in range(5)][-1] < left + 50_000
    finally:
        tracemalloc.stop()


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="it reads /proc")
def test_a_4k_picture_takes_under_2_gb_even_when_resumed(tmp_path):
    script = """
import taichi_render as tr
looking_away = {"film.width": 3840, "film.height": 2160, "camera.look_at": [0, 0, 9999]}
scene = tr.load("cornell-box", looking_away)
tr.render(scene, spp=1, checkpoint="a.npz", backend="cpu")
tr.render(scene, spp=34, noise=0.1, checkpoint="a.npz", backend="cpu").save("a.exr")
# Unlike ru_maxrss, this does not start from the parent's size.
print(open("/proc/self/status").read().split("VmHWM:")[1].split()[0])
"""
    kilobytes = subprocess.check_output([sys.executable, "-c", script], cwd=tmp_path)
    assert int(kilobytes) * 1024 < 2e9


@pytest.mark.parametrize("backend", BACKENDS)
def test_each_pixel_takes_each_sample_once_across_a_broken_pass(
    box, known, backend, monkeypatch, command
):
    require_backend(backend)
    monkeypatch.setenv("TAICHI_RENDER_GPU_KERNEL", "single")  # a wavefront ends its pass first
    monkeypatch.setattr(device, "LAUNCH_SECONDS", 1e-9)
    monkeypatch.setattr(device.DeviceScene, "affordable", lambda *_: 5)
    launch, calls = device.DeviceScene.launch, []

    def interrupted(*arguments, **keys):
        launch(*arguments, **keys)
        calls.append(keys)
        if len(calls) == 11:
            signal.raise_signal(signal.SIGTERM)

    monkeypatch.setattr(device.DeviceScene, "launch", interrupted)
    line = f"render cornell-box --size 4x4 --spp 9 --checkpoint a.npz --backend {backend}"
    assert command(line).status == 130
    assert np.ptp(np.load("a.npz")["counts"]) > 0
    assert command(line).status == 0
    saved = np.load("a.npz")
    assert (saved["counts"] == 9).all()
    assert (saved["color"][..., 1] == sum(range(9))).all()
