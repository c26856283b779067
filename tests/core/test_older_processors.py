"""The SIMD kernel on a processor without AVX-512."""

import os
import platform
import shutil
import subprocess

import numpy as np
import pytest
from support.needs import unavailable
from support.rendering import COMMAND, render

import taichi_render as tr
from taichi_render.imaging.reading import read_pixels


@pytest.mark.slow
def test_an_emulated_cpu_with_only_avx2_gives_the_same_picture(tmp_path):
    if platform.machine() != "x86_64" or not shutil.which("qemu-x86_64"):
        unavailable("qemu-x86_64 is not installed")
    line = "render cornell-box --size 24x24 --spp 8 --backend cpu -o box.exr"
    own = {"TAICHI_RENDER_SIMD": "on", "TAICHI_RENDER_CACHE": str(tmp_path / "cache")}
    command = ["qemu-x86_64", "-cpu", "Haswell", *COMMAND, *line.split()]
    subprocess.run(command, cwd=tmp_path, env=os.environ | own, check=True, timeout=900)
    native = render(tr.load("cornell-box", {"film.width": 24, "film.height": 24}), spp=8)
    assert np.abs(read_pixels(tmp_path / "box.exr", "box") - native).mean() < 1e-3 * native.mean()
