"""Inside another Python program."""

import subprocess
import sys

import numpy as np
import pytest
from support.rendering import render, run_command

import taichi_render as tr

FORKS = """
import multiprocessing
import taichi_render as tr

def shade():
    scene = tr.load("cornell-box", {"film.width": 4, "film.height": 4})
    return tr.render(scene, spp=1, backend="cpu").spp

shade()
with multiprocessing.get_context("fork").Pool(1) as pool:
    try:
        pool.apply_async(shade).get(60)
    except tr.SceneError as error:
        print(error)
"""


@pytest.mark.skipif(sys.platform == "win32", reason="there is no fork")
def test_a_forked_child_is_told_to_use_spawn():
    done = subprocess.run(
        [sys.executable, "-c", FORKS], capture_output=True, text=True, timeout=200
    )
    assert done.returncode == 0 and "spawn" in done.stdout


def test_a_cache_folder_that_cannot_be_made_is_only_a_warning(tmp_path):
    (tmp_path / "file").touch()
    env = {"TAICHI_RENDER_CACHE": str(tmp_path / "file/cache")}
    done = run_command("render", "cornell-box", "--size", "4x4", "--spp", 1, cwd=tmp_path, env=env)
    assert done.returncode == 0 and "cannot write" in done.stderr


@pytest.mark.parametrize("source", [None, 3, b"a.glb", tr.Scene()])
def test_load_takes_only_a_path(source):
    with pytest.raises(tr.SceneError, match="expected the name of a file"):
        tr.load(source)


def test_bytes_are_srgb_colours():
    colors = np.full((3, 4), (188, 255, 0, 255), np.uint8)
    scene = tr.Scene(
        film={"width": 2, "height": 2},
        camera={"position": (1, 1, 1), "look_at": (0, 0, 0), "fov": 5},
        environment={"color": 1},
        objects=[tr.Mesh(vertices=np.eye(3), faces=[[0, 1, 2]], colors=colors)],
    )
    assert render(scene, spp=1)[0, 0] == pytest.approx((0.503, 1, 0), abs=1e-3)
