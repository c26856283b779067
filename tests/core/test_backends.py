"""One kernel source: Vulkan gives the CPU's picture, and CUDA compiles it."""

import dataclasses
import json
import re

import numpy as np
import pytest
from support.rendering import check_cuda_compiles, on_device, render, require_backend
from support.scenes import everything

import taichi_render as tr
from taichi_render.kernels.features import Features


def test_the_scene_of_everything_sets_every_flag():
    features = on_device(tr.Scene(**everything())).features
    flags = [field.name for field in dataclasses.fields(Features) if field.type is bool]
    assert [flag for flag in flags if not getattr(features, flag)] == []


@pytest.mark.parametrize(
    "name", ["cornell-box", pytest.param("everything", marks=pytest.mark.slow)]
)
def test_vulkan_gives_the_cpus_picture(name):
    require_backend("vulkan")
    small = {"film.width": 24, "film.height": 24}
    scene = tr.Scene(**everything()) if name == "everything" else tr.load(name, small)
    cpu, other_seed = (render(scene, spp=16, seed=seed) for seed in (0, 1))
    vulkan = render(scene, "vulkan", spp=16)
    # The same random numbers: only the few paths that rounding sends another way may differ.
    assert np.abs(vulkan - cpu).mean() < 0.05 * np.abs(other_seed - cpu).mean()


def test_an_array_too_large_for_the_device_is_refused():
    if require_backend("vulkan").largest_array > 1 << 30:
        pytest.skip("this device takes the largest picture")
    with pytest.raises(tr.SceneError, match=r"needs [\d,]+ MiB.*--backend cpu"):
        tr.render(
            tr.load("cornell-box", {"film.width": 16000, "film.height": 16000}), backend="vulkan"
        )


@pytest.mark.slow
@pytest.mark.parametrize("name", ["cornell-box", "starter", "everything.json"])
def test_cuda_compiles_it(tmp_path, monkeypatch, name):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "everything.json").write_text(json.dumps(everything()))
    report = check_cuda_compiles(tmp_path, name)
    if name != "everything.json":
        assert set(re.findall(r"(\d+) B spilled", report)) == {"0"}
