"""`doctor` and `compile`."""

import numpy as np
import pytest
from support.rendering import BACKENDS, require_backend, run_command

from taichi_render.runtime.doctor import examining
from taichi_render.runtime.doctor.scenes import SCENES


@pytest.mark.slow
def test_the_doctor_finds_the_cpu_and_vulkan_right():
    require_backend("vulkan")
    done = run_command("doctor", "--backend", "vulkan")
    assert done.returncode == 0, done.stdout
    assert done.stdout.count(" ok ") == 2 * len(SCENES)


@pytest.mark.parametrize(("error", "is_right"), [(1.0, True), (1.03, False)])
def test_the_doctor_tells_a_wrong_picture_from_a_right_one(error, is_right, monkeypatch):
    class Device(examining._Patient):
        def render(self, name):
            result = self._render(SCENES[name]().scene, None)
            result.image[...] *= np.float32(error)
            return result, 1.0

    monkeypatch.setattr(examining, "Aside", lambda _, backend: Device(backend))
    findings = list(examining.examine(require_backend("cpu"), {}))
    assert [finding.is_right for finding in findings] == [is_right] * len(SCENES)


@pytest.mark.parametrize("backend", BACKENDS)
def test_after_compile_a_render_compiles_nothing(backend, tmp_path):
    require_backend(backend)
    cache = tmp_path / "cache"
    arguments = "cornell-box", "--size", "16x16", "--spp", 48, "--backend", backend
    arguments += "--noise", 0.1, "--aov", "depth"
    place = {"cwd": tmp_path, "env": {"TAICHI_RENDER_CACHE": str(cache)}}
    assert run_command("compile", *arguments, **place).returncode == 0
    kernels = set(cache.glob("*.tic"))
    assert kernels and list(tmp_path.iterdir()) == [cache]
    assert run_command("render", *arguments, "-o", "box.exr", **place).returncode == 0
    assert set(cache.glob("*.tic")) == kernels
