"""A GPU that fails: one line and status 1, or under `auto` a warning and the next back end."""

import json
import re
import shutil
import sys

import numpy as np
import pytest
from gpu.stand_in import stand_in_driver
from support.needs import unavailable
from support.rendering import render, require_backend, run_command

import taichi_render as tr
from taichi_render.errors import DeviceError
from taichi_render.imaging.reading import read_pixels
from taichi_render.runtime import job
from taichi_render.runtime.device import backends
from taichi_render.runtime.device.scene import DeviceScene
from taichi_render.runtime.doctor import examining

SMALL = ("cornell-box", "--size", "32x32")
FAULTS = {
    "dead": "stopped running kernels",
    "memory": "out of memory",
    "lost": "CUDA_ERROR_LAUNCH_FAILED",
}


@pytest.fixture(scope="module")
def driver(tmp_path_factory):
    """Under the one name that WSL2 gives it."""
    if sys.platform != "linux" or not shutil.which("gcc"):
        unavailable("the stand-in CUDA driver needs Linux and gcc")
    return stand_in_driver(tmp_path_factory.mktemp("driver"), ["libcuda.so.1"])


@pytest.mark.parametrize("fault", FAULTS)
def test_a_named_device_fails_in_one_line_and_harms_no_file(fault, driver, tmp_path):
    scene = tr.load("cornell-box", {"film.width": 32, "film.height": 32})
    tr.render(scene, spp=2, backend="cpu", checkpoint=tmp_path / "box.npz").save(
        tmp_path / "box.png"
    )
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    done = run_command(
        "render", *SMALL, "--spp", 1024, "--backend", "cuda", "-o", "box.png",
        "--checkpoint", "box.npz", cwd=tmp_path, env=driver | {"STAND_IN_FAULT": fault},
    )  # fmt: skip
    assert done.returncode == 1
    *progress, line = done.stderr.splitlines()
    assert line.startswith("error:") and FAULTS[fault] in line
    assert not re.search(r"(?i)error|traceback", "".join(progress))
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


@pytest.mark.slow
@pytest.mark.parametrize("fault", FAULTS)
def test_auto_warns_and_gives_the_cpus_picture(fault, driver, tmp_path):
    done = run_command(
        "render", *SMALL, "--spp", 1024, "-o", "box.exr", "--stats", "box.json",
        cwd=tmp_path, env=driver | {"STAND_IN_FAULT": fault},
    )  # fmt: skip
    assert done.returncode == 0, done.stderr
    assert FAULTS[fault] in done.stderr and "going on with" in done.stderr
    assert json.loads((tmp_path / "box.json").read_text())["backend"] != "cuda"
    cpu = render(tr.load("cornell-box", {"film.width": 32, "film.height": 32}), spp=1024)
    assert np.abs(read_pixels(tmp_path / "box.exr", "box") - cpu).mean() < 1e-3 * cpu.mean()


@pytest.fixture
def forgetful_gpu(monkeypatch):
    """Vulkan stands for a real GPU, which silently drops the launches of samples from 8 on."""
    gpu, launch, choose = require_backend("vulkan"), DeviceScene.launch, backends.choose_backend

    def forgetting(device, *arguments, **numbers):
        if device.on_cpu or numbers.get("first_sample", 0) < 8:
            launch(device, *arguments, **numbers)

    monkeypatch.setenv("TAICHI_RENDER_GPU_KERNEL", "single")
    monkeypatch.setattr(DeviceScene, "launch", forgetting)
    monkeypatch.setattr(backends, "_failed", set())
    monkeypatch.setattr(job, "choose_backend", lambda name: gpu if name == "auto" else choose(name))
    return tr.load("cornell-box", {"film.width": 16, "film.height": 16})


def test_lost_samples_are_counted(forgetful_gpu):
    with pytest.raises(DeviceError, match=r"has lost [\d,]+ of 16,384 samples"):
        tr.render(forgetful_gpu, spp=64, backend="vulkan")


def test_lost_samples_are_made_up_on_the_next_back_end(forgetful_gpu, tmp_path):
    tr.render(forgetful_gpu, spp=4, backend="vulkan", checkpoint=tmp_path / "box.npz")
    with pytest.warns(tr.SceneWarning, match="has lost .* going on with"):
        result = tr.render(forgetful_gpu, spp=64, checkpoint=tmp_path / "box.npz")
    cpu = render(forgetful_gpu, spp=64)
    assert result.spp == 64
    assert np.abs(result.image - cpu).mean() < 1e-3 * cpu.mean()


def test_the_doctor_fails_a_device_that_does_nothing(driver, monkeypatch):
    monkeypatch.setenv("LD_LIBRARY_PATH", driver["LD_LIBRARY_PATH"])
    monkeypatch.setattr(examining, "SCENES", {"furnace": examining.SCENES["furnace"]})
    (finding,) = examining.examine(backends.Backend("cuda", "a stand-in"), {})
    assert not finding.is_right and FAULTS["dead"] in finding.failure
