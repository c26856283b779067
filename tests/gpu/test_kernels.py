"""One kernel source: on Vulkan, both of a GPU's path tracers give the CPU's picture."""

import dataclasses
import gc

import numpy as np
import psutil
import pytest
from support.rendering import on_device, render, require_backend
from support.scenes import everything, misty, staged

import taichi_render as tr
from taichi_render.kernels.features import Features
from taichi_render.runtime.device.scene import SOFTWARE_THREADS


def test_the_checked_scenes_set_every_flag():
    features = [
        on_device(tr.Scene(**tables)).features for tables in (everything(), staged(), misty())
    ]
    flags = [field.name for field in dataclasses.fields(Features) if field.type is bool]
    of_integrators = ["learning", "radiance_cache", "caustic_photons", "in_lanes"]
    assert [flag for flag in flags if not any(getattr(f, flag) for f in features)] == of_integrators


def small_box():
    return tr.load("cornell-box", {"film.width": 24, "film.height": 24})


@pytest.fixture(params=["wavefront", "single"])
def either_gpu_kernel(request, monkeypatch):
    require_backend("vulkan")
    monkeypatch.setenv("TAICHI_RENDER_GPU_KERNEL", request.param)


@pytest.mark.parametrize(
    ("name", "either_gpu_kernel"),
    [
        ("cornell-box", "wavefront"),
        ("cornell-box", "single"),
        pytest.param("everything", "wavefront", marks=pytest.mark.slow),
        pytest.param("staged", "wavefront", marks=pytest.mark.slow),
        pytest.param("misty", "wavefront", marks=pytest.mark.slow),
    ],
    indirect=["either_gpu_kernel"],
)
def test_vulkan_gives_the_cpus_picture(name, either_gpu_kernel):
    tables = {"everything": everything, "staged": staged, "misty": misty}.get(name)
    scene = tr.Scene(**tables()) if tables else small_box()
    vulkan = render(scene, "vulkan", spp=16)
    cpu, other_seed = (render(scene, spp=16, seed=seed) for seed in (0, 1))
    # The same random numbers: only the few paths that rounding sends another way may differ.
    assert np.abs(vulkan - cpu).mean() < 0.05 * np.abs(other_seed - cpu).mean()


def test_the_wavefront_takes_more_pixels_than_it_has_slots_and_resumes(tmp_path):
    scene = tr.load("cornell-box", {"film.width": 67, "film.height": 41})
    assert SOFTWARE_THREADS // 2 < 67 * 41
    render(scene, "vulkan", spp=3, checkpoint=tmp_path / "box.npz")
    resumed = render(scene, "vulkan", spp=8, checkpoint=tmp_path / "box.npz")
    cpu = render(scene, spp=8)
    assert np.abs(resumed - cpu).mean() < 1e-3 * cpu.mean()


@pytest.mark.parametrize("transparent", [False, pytest.param(True, marks=pytest.mark.slow)])
def test_the_device_stops_the_pixels_that_the_host_would(transparent, tmp_path):
    require_backend("vulkan")
    size = {"film.width": 40, "film.height": 30, "film.transparent": transparent}
    scene = tr.load("cornell-box", size | {"camera.fov": 70})
    counts = {}
    for backend in ("vulkan", "cpu"):
        keys = {"noise": 0.08, "checkpoint": tmp_path / f"{backend}.npz", "aovs": ["samples"]}
        tr.render(scene, spp=40, backend=backend, **keys)  # so that there are earlier sums too
        counts[backend] = tr.render(scene, spp=128, backend=backend, **keys).layers["samples"]
    assert len(np.unique(counts["cpu"])) > 2
    assert (counts["vulkan"] == counts["cpu"]).mean() > 0.99


@pytest.mark.slow
def test_the_devices_memory_stays_flat_over_100_renders():
    """Software Vulkan's memory is the process's own."""
    require_backend("vulkan")
    ball = tr.Sphere(segments=256)
    scene = tr.Scene(objects=[ball], film=tr.Film(width=8, height=8))
    resident = []
    for _ in range(100):
        render(scene, "vulkan", spp=1)
        gc.collect()
        resident.append(psutil.Process().memory_info().rss)
    triangles = 256 * 256
    assert min(resident[-10:]) - min(resident[10:20]) < 10 * 36 * triangles


def test_an_array_too_large_for_the_device_is_refused():
    if require_backend("vulkan").largest_array > 1 << 30:
        pytest.skip("this device takes the largest picture")
    with pytest.raises(tr.SceneError, match=r"needs [\d,]+ MiB.*--backend cpu"):
        tr.render(
            tr.load("cornell-box", {"film.width": 16000, "film.height": 16000}), backend="vulkan"
        )
