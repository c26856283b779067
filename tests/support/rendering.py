"""Running the renderer, its kernels and its command line from tests."""

import functools
import os
import subprocess
import sys
from unittest.mock import patch

import numpy as np
import pytest
import taichi as ti

import taichi_render as tr
from support.needs import unavailable
from taichi_render.formats.preparing import prepare
from taichi_render.kernels.jobs import job
from taichi_render.runtime.device.backends import choose_backend
from taichi_render.runtime.device.scene import DeviceScene
from taichi_render.runtime.device.session import session_on
from taichi_render.runtime.job import RenderJob
from taichi_render.runtime.plan import Plan
from taichi_render.runtime.stopwatch import Stopwatch
from taichi_render.scene.overrides import with_overrides

COMMAND = [sys.executable, "-m", "taichi_render"]
# Switching back ends loses the compiled kernels, so keep Vulkan's tests together in a file.
BACKENDS = ["cpu", pytest.param("vulkan", marks=pytest.mark.slow)]


def require_backend(name):
    try:
        return choose_backend(name)
    except tr.SceneError as error:
        unavailable(str(error))


def render(scene, backend="cpu", integrator=None, **options):
    """The linear image; no sample may be discarded."""
    require_backend(backend)
    if integrator is not None:
        scene = with_overrides(scene, {"render.integrator": integrator})
    result = tr.render(scene, backend=backend, **options)
    assert result.stats["discarded_samples"] == 0
    return result.image


def on_device(scene, backend="cpu"):
    """For launching a test's own job: a `ti.func` of `(scene, index)`.

    The scene is not re-centred, so the job may use its coordinates.
    """
    device = DeviceScene(session_on(require_backend(backend)))
    with patch("taichi_render.pack.geometry.recentring._FAR_IN_SIZES", np.inf):
        device.load(prepare(scene))
    return device


def compiled_kernels():
    """Those of the running session on the CPU."""
    return set(session_on(choose_backend("cpu")).kernels)


def begin_job(scene, spp):
    """A `RenderJob` on the CPU, with a picture begun."""
    render_job = RenderJob(Plan(backend="cpu"), Stopwatch())
    render_job.begin(with_overrides(prepare(scene), {"render.spp": spp}))
    return render_job


@functools.cache
def _as_job(function):
    return job({"rows": ti.f32}, choice=ti.i32, amount=ti.f32)(function)


def run_job(device, function, rows, **numbers):
    """Give a `ti.func` one row of the floats `scene.rows` for each index, and return them after.

    It may also be given a `choice` and an `amount`, in `scene.launch`.
    """
    device.write("rows", np.array(rows, np.float32))
    device.launch(_as_job(function), 0, len(rows), **numbers)
    return device.read("rows")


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
