"""Switching back ends restarts Taichi, while objects of the earlier run may still be about."""

import gc
import os
import subprocess
import sys

import numpy as np
import taichi as ti
from support.rendering import compiled_kernels

import taichi_render as tr
from taichi_render.kernels.lang.arrays import DeviceWords
from taichi_render.runtime.device.backends import choose_backend
from taichi_render.runtime.device.session import session_on


def test_an_array_of_an_earlier_run_frees_none_of_this_one():
    session_on(choose_backend("cpu"))
    old = DeviceWords(3)
    ti.reset()
    session_on(choose_backend("cpu"))
    new = DeviceWords(5)
    new.fill(7)
    old.arr = new.arr  # as when the allocator hands out the same address again
    del old
    others = [DeviceWords(9) for _ in range(8)]
    assert all(other.arr is not new.arr for other in others)
    np.testing.assert_array_equal(new.to_numpy(), [7] * 5)


def test_a_second_process_finds_the_simd_kernel_in_the_cache(tmp_path):
    cache = tmp_path / "cache"
    environment = os.environ | {"TAICHI_RENDER_CACHE": str(cache), "TAICHI_RENDER_SIMD": "on"}
    line = "render cornell-box --size 8x8 --spp 1 --backend cpu"
    kernels = []
    for _ in range(2):
        command = [sys.executable, "-m", "taichi_render", *line.split()]
        subprocess.run(command, cwd=tmp_path, env=environment, check=True, capture_output=True)
        kernels.append(set(cache.glob("*.tic")))
    assert kernels[0] and kernels[1] == kernels[0]


def test_a_kernel_outlives_the_scene_that_it_was_compiled_for(box):
    def kernels_after_a_render():
        tr.render(box(render__integrator="raycast"), spp=1, backend="cpu")
        gc.collect()
        return compiled_kernels()

    assert kernels_after_a_render() == kernels_after_a_render()
