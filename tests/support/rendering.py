"""Running the renderer, its kernels and its command line from tests."""

import os
import subprocess
import sys

import numpy as np
import pytest

import taichi_render as tr
from support.needs import unavailable
from taichi_render.formats.preparing import prepare
from taichi_render.runtime.device.backends import choose_backend
from taichi_render.runtime.device.scene import DeviceScene, pack_for
from taichi_render.runtime.device.session import session_on

COMMAND = [sys.executable, "-m", "taichi_render"]
# Switching back ends loses the compiled kernels, so keep Vulkan's tests together in a file.
BACKENDS = ["cpu", pytest.param("vulkan", marks=pytest.mark.slow)]


def require_backend(name):
    try:
        return choose_backend(name)
    except tr.SceneError as error:
        unavailable(str(error))


def render(scene, backend="cpu", **options):
    """The linear image; no sample may be discarded."""
    require_backend(backend)
    result = tr.render(scene, backend=backend, **options)
    assert result.stats["discarded_samples"] == 0
    return result.image


def on_device(scene, backend="cpu"):
    """For launching a test's own job: a `ti.func` of `(scene, index)`."""
    session = session_on(require_backend(backend))
    return DeviceScene(session, pack_for(session, prepare(scene)))


def run_job(device, job, rows, **launch):
    """Give `job` one row of `scene.floats` for each index, and return the rows afterwards."""
    rows = np.array(rows, np.float32)
    device.write("floats", rows.ravel())
    device.launch(job, 0, len(rows), **launch)
    return device.read("floats").reshape(rows.shape)


def run_command(*arguments, cwd=None, env=None, timeout=300):
    """`taichi-render` in a process of its own."""
    return subprocess.run(
        [*COMMAND, *map(str, arguments)],
        cwd=cwd,
        env=os.environ | (env or {}),
        capture_output=True,
        text=True,
        timeout=timeout,
    )


def check_cuda_compiles(shared, tmp_path, *arguments):
    """Assemble for CUDA every kernel of `render ARGUMENTS`. Returns the tool's report."""
    command = [shared / "tools/cuda-compile-check", *COMMAND, "render", *arguments]
    command += ["--backend", "cuda", "--size", "8x8", "--spp", "1", "-o", tmp_path / "cuda.png"]
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, timeout=900)
    if done.returncode == 77:
        unavailable("ptxas, from the CUDA toolkit, is not on PATH")
    assert done.returncode == 0, done.stdout + done.stderr
    assert "run_job" in done.stdout
    return done.stdout
